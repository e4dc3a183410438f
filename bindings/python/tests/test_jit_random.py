"""`numlift.jit` against NumPy on random programs. `NUMLIFT_SEEDS=0..5000` runs more of them."""

import os

import pytest
from jit_programs import arguments, program
from jit_tools import check, defined

SEEDS = range(*map(int, os.environ.get("NUMLIFT_SEEDS", "0..16").split("..")))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_program_agrees_with_numpy(seed):
    # From 256 KiB on, NumPy writes results over its temporaries, which changes their order in memory.
    side = {0: 190, 1: 12}.get(seed % 7, 36)
    text = program(seed, side)
    print(text)
    assert check(defined(text), *arguments(seed, side)).fused > 0 or side == 12
