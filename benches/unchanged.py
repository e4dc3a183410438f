#!/usr/bin/env python3
"""Times unchanged NumPy functions under `numlift.jit` and, where it is installed and takes them, `jax.jit`."""

import argparse
import importlib.util
import os
import time
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import numlift
from contest.report import machine, markdown
from contest.timing import Lead, Table, checked_times
from contest.unchanged import GAINS, NO_GAINS, Case

HAS_JAX = importlib.util.find_spec("jax") is not None
LEADS = [Lead("against NumPy", "numlift", ("NumPy",)), Lead("against JAX", "numlift", ("JAX",))]


def on_jax(case: Case) -> Callable[[], Any]:
    """The same function and helpers, with JAX's `np`."""
    import jax

    jax.config.update("jax_enable_x64", True)
    own = case.function.__globals__
    scope = own | {"np": jax.numpy}
    helpers = {name: it for name, it in own.items() if getattr(it, "__globals__", None) is own}
    scope |= {name: FunctionType(helper.__code__, scope) for name, helper in helpers.items()}
    compiled = jax.jit(FunctionType(case.function.__code__, scope))
    data = [jax.numpy.array(argument) for argument in case.arguments]
    return lambda: jax.block_until_ready(compiled(*data))


def race(jobs: list[Callable[[], Case]], rounds: int) -> Table:
    table = Table("µs per call, on 1 thread", ["NumPy", "JAX", "numlift"], LEADS, has_summary=True)
    first_calls = {}
    for job in jobs:
        case, name = job(), job.__name__
        ours = partial(numlift.jit(case.function, threads=1), *case.arguments)
        start = time.perf_counter()
        ours()
        first = time.perf_counter() - start
        runs = {"NumPy": partial(case.function, *case.arguments), "numlift": ours}
        peers = {"JAX": on_jax(case)} if HAS_JAX and case.is_pure else {}
        table.times[name] = checked_times(name, runs | peers, rounds)
        first_calls[name] = first * 1e3 - table.times[name]["numlift"] / 1e3
    slowest = max(first_calls, key=first_calls.__getitem__)
    table.notes.append(f"A first call took up to {first_calls[slowest]:.0f} ms longer, on {slowest}.")
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="jobs to run (default: all)")
    parser.add_argument("--rounds", type=int, default=9)
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    for group in (GAINS, NO_GAINS):
        if jobs := [job for job in group if job.__name__ in options.names or not options.names]:
            print(markdown(race(jobs, options.rounds)), end="\n\n")
    print(machine(["NumPy", "SciPy", *["JAX"] * HAS_JAX]))


if __name__ == "__main__":
    main()
