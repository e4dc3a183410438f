"""Whole jobs, as users bring them.

Each peer is written as its own users would write it, with its data already in its own form. NumPy's
column includes SciPy and SymPy. numlift runs in its default mode.
"""

import sys
from collections.abc import Callable, Mapping

from ..timing import Lead, Settings, Table, checked_times
from ..tools import Runs
from . import fields, row_arrays, shaped, simulation, special, typed

JOBS = {job.__name__: job for group in (shaped, typed, simulation, special) for job in group.JOBS}
LOOPS = {job.__name__: job for group in (row_arrays, fields) for job in group.JOBS}
PEERS = ("NumPy", "numexpr", "Numba", "JAX", "symjit", "CasADi")


def race(names: list[str], settings: Settings) -> Table:
    return timed("whole jobs", JOBS, PEERS, names, settings)


def race_loops(names: list[str], settings: Settings) -> Table:
    return timed("inner loops", LOOPS, ("NumPy", "Numba", "JAX"), names, settings)


def timed(
    title: str,
    jobs: Mapping[str, Callable[[], Runs]],
    peers: tuple[str, ...],
    names: list[str],
    settings: Settings,
) -> Table:
    """Those of the `jobs` that are named."""
    lead = Lead(f"{title} against the best peer", "numlift", peers, is_drawn=True)
    table = Table("µs per job, on 1 thread", [*peers, "numlift"], [lead], has_summary=True)
    for name in filter(jobs.__contains__, names):
        print(f"timing {name}", file=sys.stderr)
        table.times[name] = checked_times(name, jobs[name](), settings.rounds)
    return table
