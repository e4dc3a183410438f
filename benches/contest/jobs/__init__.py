"""Whole jobs, as users bring them.

Each peer is written as its own users would write it, with its data already in its own form. NumPy's
column includes SciPy and SymPy. numlift runs in its default mode.
"""

import sys
from typing import Any

import numpy as np

from ..timing import Lead, Settings, Table, per_row
from ..workload import Array
from . import shaped, simulation, special, typed

JOBS = {job.__name__: job for group in (shaped, typed, simulation, special) for job in group.JOBS}
PEERS = ("NumPy", "numexpr", "Numba", "JAX", "symjit", "CasADi")


def flattened(result: Any) -> Array:
    parts = result if isinstance(result, (tuple, list)) else [result]
    return np.concatenate([np.ravel(part) for part in parts])


def agrees(got: Array, wanted: Array) -> bool:
    if (got.shape, got.dtype) != (wanted.shape, wanted.dtype):
        return False
    if wanted.dtype.kind in "bi":
        return np.array_equal(got, wanted)
    tolerance = 1e-4 if wanted.dtype == np.float32 else 1e-8
    return np.allclose(got, wanted, rtol=tolerance, atol=tolerance * np.abs(wanted).mean())


def race(names: list[str], settings: Settings) -> Table:
    lead = Lead("whole jobs against the best peer", "numlift", PEERS, is_drawn=True)
    table = Table("µs per job, on 1 thread", [*PEERS, "numlift"], [lead], has_summary=True)
    for name in names:
        print(f"timing {name}", file=sys.stderr)
        runs = JOBS[name]()
        results = {engine: flattened(run()) for engine, run in runs.items()}
        wanted = next(iter(results.values()))
        if wrong := [engine for engine, got in results.items() if not agrees(got, wanted)]:
            raise SystemExit(f"{wrong[0]} disagrees on {name}")
        # A thousand units of a nanosecond each.
        table.times[name] = per_row(runs, settings.rounds, 1000)
    return table
