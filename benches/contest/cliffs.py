"""Plain formulas on random arrays of any type, shape and layout, beside NumPy and our own AVX2."""

from collections.abc import Callable
from functools import partial
from math import prod
from random import Random
from typing import Literal

import numlift
import numpy as np

from .timing import Lead, Table, checked_times
from .workload import Array

# The elements of each case.
ELEMENTS = 60_000
BACKENDS: dict[str, Literal["auto", "avx2"]] = {"numlift": "auto", "our AVX2": "avx2"}
LENGTHS = [2, 3, 4, 5, 6, 7, 9, 12, 15, 17, 24, 31, 40, 64, 100, 250]
LAYOUTS: dict[str, Callable[[Array], Array]] = {
    "C": np.ascontiguousarray,
    "Fortran": np.asfortranarray,
    "inner part": lambda a: np.pad(a, [(0, 0)] * (a.ndim - 1) + [(1, 1)])[..., 1:-1],
    "every other": lambda a: a.repeat(2, axis=-1)[..., ::2],
    "reversed": lambda a: a[..., ::-1],
}
FORMULAS: dict[str, Callable[[Array, Array, int], Array]] = {
    "a*b + 2*a": lambda a, b, axis: a * b + 2 * a,
    "where(a > b, a - b, b)": lambda a, b, axis: np.where(a > b, a - b, b),
    "sum(a*b, axis={})": lambda a, b, axis: (a * b).sum(axis),
    "max(a + b, axis={})": lambda a, b, axis: (a + b).max(axis),
    "argmin(a - b, axis={})": lambda a, b, axis: (a - b).argmin(axis),
    "a - b*min(a, axis={})": lambda a, b, axis: a - b * a.min(axis, keepdims=True),
}


def random_case(chance: Random, backends: list[str]) -> tuple[str, dict[str, Callable[[], object]]]:
    """Its description, and a call for each contender."""
    shape = [chance.choice(LENGTHS) for _ in range(chance.choice([0, 1, 1, 1, 2, 2, 3]))]
    while prod(shape) > ELEMENTS // 2:
        shape.pop()
    shape.insert(chance.choice([0, 0, len(shape)]), ELEMENTS // prod(shape))
    other = [length if chance.random() < 0.7 else 1 for length in shape]
    dtype, text = chance.choice(["f8", "f8", "f4", "f4", "i4"]), chance.choice(list(FORMULAS))
    axis = chance.randrange(len(shape))
    layouts = [chance.choice(["C", "C", "C", *LAYOUTS]) for _ in range(2)]
    uniform = np.random.default_rng(chance.getrandbits(32)).uniform
    a, b = (LAYOUTS[name](uniform(1, 100, own).astype(dtype)) for name, own in zip(layouts, (shape, other)))

    source = text.format(axis)
    runs: dict[str, Callable[[], object]] = {"NumPy": partial(FORMULAS[text], a, b, axis)}
    for name in backends:
        kernel = numlift.compile(source, ["a", "b"], typed=True, threads=1, backend=BACKENDS[name])
        runs[name] = partial(kernel, a, b)
    return f"`{source}`, {dtype}, a: {shape} {layouts[0]}, b: {other} {layouts[1]}", runs


def race(seed: int, cases: int, rounds: int, has_avx512: bool) -> Table:
    backends, chance = list(BACKENDS) if has_avx512 else ["numlift"], Random(seed)
    leads = [Lead(f"against {rival}", "numlift", (rival,)) for rival in ["NumPy", *backends[1:]]]
    table = Table("µs per call, on 1 thread", ["NumPy", *backends], leads)
    for _ in range(cases):
        case, runs = random_case(chance, backends)
        table.times[case] = checked_times(case, runs, rounds)
    return table
