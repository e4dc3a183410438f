#!/usr/bin/env python3
"""Looks for cliffs at random: plain formulas on arrays of any type, shape and layout, beside NumPy on one core.

Where the processor has AVX-512, the default back end also races our own AVX2 one. It prints the worst cases.
"""

import argparse
import json
from dataclasses import asdict
from pathlib import Path
from statistics import geometric_mean

from race import keep_cores, positive

# A lead under this is a cliff.
BEHIND = 0.8
MOST_SHOWN = 8


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=1, help="picks the cases (default: 1)")
    add("--cases", type=positive, default=500, help="how many to draw (default: 500)")
    add("--rounds", type=positive, default=5, help="the turns that each contender gets (default: 5)")
    add("--json", type=Path, metavar="FILE", help="also write the figures here")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    keep_cores(1)
    from contest import cliffs
    from contest.report import figure, grid, machine, processor

    print(machine(["NumPy"]))
    table = cliffs.race(arguments.seed, arguments.cases, arguments.rounds, "AVX-512" in processor())
    for lead in table.leads:
        ratios = table.ratios(lead)
        worst = sorted(ratios, key=ratios.__getitem__)[:MOST_SHOWN]
        print("\n" + grid(["worst cases", lead.title], [[case, figure(ratios[case], "x")] for case in worst]))
        mean, behind = geometric_mean(ratios.values()), sum(ratio < BEHIND for ratio in ratios.values())
        print(f"\nGeometric mean {figure(mean, 'x')}; {behind} of {len(ratios)} cases are under {BEHIND}x.")
    if arguments.json:
        arguments.json.write_text(json.dumps(asdict(table), indent=1))


if __name__ == "__main__":
    main()
