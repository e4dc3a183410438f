"""Whole jobs, as users bring them.

Each peer is written as its own users would write it, with its data already in its own form. NumPy's
column includes SciPy and SymPy. numlift runs in its default mode.
"""

import sys

from ..timing import Lead, Settings, Table, checked_times
from . import shaped, simulation, special, typed

JOBS = {job.__name__: job for group in (shaped, typed, simulation, special) for job in group.JOBS}
PEERS = ("NumPy", "numexpr", "Numba", "JAX", "symjit", "CasADi")


def race(names: list[str], settings: Settings) -> Table:
    lead = Lead("whole jobs against the best peer", "numlift", PEERS, is_drawn=True)
    table = Table("µs per job, on 1 thread", [*PEERS, "numlift"], [lead], has_summary=True)
    for name in names:
        print(f"timing {name}", file=sys.stderr)
        table.times[name] = checked_times(name, JOBS[name](), settings.rounds)
    return table
