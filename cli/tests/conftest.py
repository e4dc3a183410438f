"""Runs the built command: the one that NUMLIFT names, or else the debug build."""

import os
import subprocess
from pathlib import Path

import pytest

BINARY = Path(os.environ.get("NUMLIFT", Path(__file__).parents[2] / "target/debug/numlift")).resolve()


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def binary():
    assert BINARY.is_file(), f"{BINARY} is missing: run `cargo build`, or set NUMLIFT"
    return str(BINARY)


@pytest.fixture
def run(binary):
    def run(*arguments, status=0, **options):
        done = subprocess.run(
            [binary, "run", *arguments], check=False, capture_output=True, text=True, timeout=120, **options
        )
        assert done.returncode == status, done.stderr
        return done

    return run
