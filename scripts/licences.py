"""Prints the licences of the crates that go into a package: `licences.py PACKAGE TARGET`."""

import json
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

NOTICE = re.compile(r"(un)?licen[cs]e|copying|copyright|notice", re.IGNORECASE)


def cargo(*arguments: str) -> str:
    return subprocess.run(
        ["cargo", *arguments, "--locked"], check=True, stdout=subprocess.PIPE
    ).stdout.decode()


def main(package: str, target: str) -> None:
    tree = cargo("tree", "-p", package, "--target", target, "-e", "normal,no-proc-macro", "--prefix", "none")
    linked = {tuple(line.split()[:2]) for line in tree.splitlines()}
    crates = json.loads(cargo("metadata", "--format-version", "1", "--filter-platform", target))["packages"]
    holders: defaultdict[str, list[str]] = defaultdict(list)
    lines = ["This package contains Rust's standard library (MIT OR Apache-2.0), and these crates:", ""]
    for crate in crates:
        if crate["source"] and (crate["name"], f"v{crate['version']}") in linked:
            name = f"{crate['name']} {crate['version']}"
            lines.append(f"{name}: {crate['license']}")
            # Fonts and C sources within a crate have licences of their own.
            for path in sorted(Path(crate["manifest_path"]).parent.rglob("*")):
                if NOTICE.match(path.name) and path.is_file() and path.suffix != ".rs":
                    holders[path.read_text("utf-8", "replace").strip()].append(name)
    for text, names in holders.items():
        lines += ["", "=" * 80, ", ".join(dict.fromkeys(names)), "", text]
    sys.stdout.buffer.write("\n".join([*lines, ""]).encode())


if __name__ == "__main__":
    main(*sys.argv[1:])
