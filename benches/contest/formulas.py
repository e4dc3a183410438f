"""The main race: every engine on every workload."""

import sys

import numpy as np

from .engines import ENGINES, RUN_TIME_PEERS, Task, numba_row, numpy_function, with_numba
from .timing import Lead, Settings, Table, per_row
from .workload import Array, Inexpressible, Workload

# The data then fits in the second-level cache.
DEFAULT_ROWS = 16_384
# A difference in the last bit can end a row's loop one pass sooner or later.
STRAY_ROWS_IN_LOOPS = 0.001

LEADS = [
    Lead("numlift against the best run-time peer", "numlift", tuple(RUN_TIME_PEERS), is_drawn=True),
    Lead("numlift against gcc -O3", "numlift", ("gcc -O3",)),
    Lead("numlift fast against gcc -Ofast", "numlift fast", ("gcc -Ofast",), is_drawn=True),
]


def expected_values(workload: Workload, columns: dict[str, Array]) -> Array:
    """From NumPy, or for a loop from Numba with strict floating point."""
    if not workload.has_loop:
        return np.asarray(numpy_function(workload)(*columns.values()))
    first = numba_row(workload, False, fastmath=False)(*(column[0] for column in columns.values()))
    out = np.empty_like(next(iter(columns.values())), np.result_type(first, float))
    with_numba(Task(workload, columns, out, threads=1), fastmath=False).run()
    return out


def race(workloads: list[Workload], settings: Settings) -> Table:
    rows = settings.rows or DEFAULT_ROWS
    table = Table(settings.describe(rows), list(ENGINES), LEADS, has_summary=True)
    for workload in workloads:
        print(f"timing {workload.name}", file=sys.stderr)
        columns = workload.sample(rows)
        expected = expected_values(workload, columns)
        task, runs = Task(workload, columns, np.empty_like(expected), settings.threads), {}
        for name, engine in ENGINES.items():
            task.out[:] = np.nan
            try:
                entry = engine(task)
            except Inexpressible:
                continue
            wrong = np.sum(~np.isclose(entry.finish(entry.run()), expected, rtol=1e-9, atol=1e-11))
            complaint = f"{name} is wrong in {wrong} rows of {workload.name}"
            if wrong <= STRAY_ROWS_IN_LOOPS * rows * workload.has_loop:
                runs[name] = entry.run
            elif name.startswith("numlift"):
                raise SystemExit(complaint)
            else:
                table.notes.append(f"{complaint}, so it has no time there.")
        table.times[workload.name] = per_row(runs, settings.rounds, rows)
    return table
