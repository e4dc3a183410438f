#!/usr/bin/env python3
"""Times numlift's Python package beside its peers, once their results are shown to agree.

    formulas   workloads.toml, against NumPy, numexpr, Numba, symjit, JAX, Dr.Jit and gcc
    jobs       whole jobs: grids, pairs, reductions, other types, gradients and large systems
    loops      inner loops of simulations: vectors and matrices in each row, fields, deposits and lines
    solvers    a fit and a stiff system from start to end, with compiling
    calls      what one small call costs
    features   reductions, random numbers and derivatives
    layouts    arrays that are strided, broadcast or of another type

All contenders run in this process. They take turns and each keeps its best time, so that noise on the
machine moves the ratios little. The tables are printed as Markdown.
"""

import argparse
import json
import os
from dataclasses import asdict
from pathlib import Path

SUITES = ["formulas", "jobs", "loops", "solvers", "calls", "features", "layouts"]
DRAWN = {"formulas", "jobs", "loops"}


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)


def keep_cores(count: int) -> None:
    """JAX takes every core that it may use."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:count])


def parse_arguments(suite: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("names", nargs="*", metavar="WORKLOAD", help="the formulas or jobs to run (default: all)")
    add("--suite", action="append", choices=SUITES, help=f"may be repeated (default: {suite})")
    add("--workloads", type=Path, default=Path(__file__).with_name("workloads.toml"), metavar="FILE")
    add(
        "--rows",
        type=positive,
        help="default: 16384 for formulas, 10 million for features, 1 million for layouts",
    )
    add("--threads", type=positive, default=1, help="for each engine that can use them (default: 1)")
    add("--rounds", type=positive, default=15, help="the turns that each contender gets (default: 15)")
    add("--markdown", type=Path, metavar="FILE", help="also write the tables here")
    add("--json", type=Path, metavar="FILE", help="also write the figures here")
    add("--svg", type=Path, metavar="FILE", help="draw numlift's lead on each formula and job")
    arguments = parser.parse_args()
    arguments.suite = arguments.suite or [suite]
    if (arguments.svg or arguments.names) and not DRAWN & set(arguments.suite):
        parser.error("--svg and the names of workloads need the suite `formulas`, `jobs` or `loops`")
    if {"jobs", "loops", "solvers"} & set(arguments.suite) and arguments.threads > 1:
        parser.error("the jobs, the loops and the solvers run on one thread")
    return arguments


def main(suite: str = "formulas") -> None:
    arguments = parse_arguments(suite)
    # OpenMP reads this as it loads. Its idle threads would otherwise spin through the next engine's turn.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    keep_cores(arguments.threads)
    from contest import extras, formulas, jobs, report, solvers
    from contest.timing import Settings
    from contest.workload import load

    workloads = load(arguments.workloads)
    known = [*workloads, *jobs.JOBS, *jobs.LOOPS]
    if unknown := set(arguments.names) - set(known):
        raise SystemExit(f"no workload is named {min(unknown)}: there are {', '.join(known)}")
    names = arguments.names or known
    chosen = [workloads[name] for name in names if name in workloads]
    settings = Settings(arguments.rows, arguments.threads, arguments.rounds)
    suites = {
        "formulas": lambda: formulas.race(chosen, settings),
        "jobs": lambda: jobs.race(names, settings),
        "loops": lambda: jobs.race_loops(names, settings),
        "solvers": lambda: solvers.race(settings),
        "calls": lambda: extras.calls(settings),
        "features": lambda: extras.features(workloads.get("black-scholes"), settings),
        "layouts": lambda: extras.layouts(settings),
    }
    tables = {suite: suites[suite]() for suite in arguments.suite}

    text = "\n\n".join([report.machine(), *map(report.markdown, tables.values())]) + "\n"
    print(text, end="")
    if arguments.markdown:
        arguments.markdown.write_text(text, "utf-8")
    if arguments.json:
        arguments.json.write_text(
            json.dumps({name: asdict(table) for name, table in tables.items()}, indent=1)
        )
    if arguments.svg:
        report.chart([table for name, table in tables.items() if name in DRAWN], arguments.svg)


if __name__ == "__main__":
    main()
