#!/usr/bin/env python3
"""Looks for cliffs: plain jobs at every size and line length, beside a Numba loop written for each.

It prints numlift's lead on one core, in its default mode. Numba has `fastmath`, so it may fuse and reorder.
"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path
from statistics import geometric_mean

from race import keep_cores, positive


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--rows", type=positive, nargs="+", default=[1, 10, 100, 1000, 10_000, 100_000, 3_000_000])
    add("--lengths", type=positive, nargs="+", default=[3, 8, 13, 17, 24, 33, 50, 100, 300, 2000])
    add("--rounds", type=positive, default=9, help="the turns that each contender gets (default: 9)")
    add("--json", type=Path, metavar="FILE", help="also write the figures here")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    keep_cores(1)
    from contest import sizes
    from contest.report import figure, grid, machine

    print(machine(["NumPy", "Numba"]), end="\n\n")
    tables = {}
    leads: dict[str, float] = {}
    for title, cells, counts in [
        ("rows", sizes.flat, arguments.rows),
        ("line length", sizes.lines, arguments.lengths),
    ]:
        table = tables[title] = sizes.race(cells, counts, arguments.rounds)
        leads |= table.ratios(sizes.LEAD)
        jobs = dict.fromkeys(case.split()[0] for case in table.times)
        rows = [[job, *(figure(leads[f"{job} {count}"], "x") for count in counts)] for job in jobs]
        print(grid([title, *(f"{count:,}" for count in counts)], rows), end="\n\n")
    worst = min(leads, key=leads.__getitem__)
    mean = figure(geometric_mean(leads.values()), "x")
    print(f"Against Numba: geometric mean {mean}, worst {figure(leads[worst], 'x')} ({worst}).")
    if arguments.json:
        figures = {title: asdict(table) for title, table in tables.items()}
        arguments.json.write_text(json.dumps(figures, indent=1))


if __name__ == "__main__":
    main()
