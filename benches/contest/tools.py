"""What the jobs share: seeded data, and each engine on one thread in its fastest mode."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numexpr
import numlift
import numpy as np

from .workload import Array, define

Run = Callable[[], Any]
# A call for each engine. The first one's result is the reference.
Runs = dict[str, Run]

uniform = np.random.default_rng(1).uniform


def njit(function: Callable[..., Any]) -> Any:
    return numba.njit(fastmath=True, error_model="numpy")(function)


def on_numexpr(text: str, out: Array | None = None, **inputs: Any) -> Run:
    numexpr.set_num_threads(1)
    return partial(numexpr.evaluate, text, inputs, out=out)


def on_numlift(source: str, inputs: dict[str, Any], out: Array | None = None, **options: Any) -> Run:
    return partial(numlift.compile(source, list(inputs), threads=1, **options), *inputs.values(), out=out)


def zeroed(accumulator: Array, fill: Run) -> Run:
    def run() -> Array:
        accumulator.fill(0)
        fill()
        return accumulator

    return run


def on_numba_text(inputs: list[str], formulas: list[str], y: Array, out: Array) -> Run:
    lines = [f"{name} = values[{k}]" for k, name in enumerate(inputs)]
    lines += [f"out[{k}] = {formula}" for k, formula in enumerate(formulas)]
    return partial(njit(define(["values", "out"], "\n".join([*lines, "return out"]), vars(math))), y, out)


def packed_call(source: str, inputs: list[str], outputs: list[str], y: Array, out: Array) -> Run:
    return partial(numlift.compile(source, inputs, outputs=outputs, threads=1).packed, y, out=out)
