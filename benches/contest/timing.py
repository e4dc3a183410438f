"""How contenders are timed, and the table that holds their times."""

import timeit
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .workload import Array

# A quick call is repeated for about this long in each turn, which also warms the caches for it.
TURN_SECONDS = 0.002
LEAST_SAMPLE_SECONDS = 0.0001


@dataclass(frozen=True)
class Settings:
    rows: int | None
    threads: int
    rounds: int

    def describe(self, rows: int) -> str:
        return f"ns per row, for {rows:,} rows on {self.threads} thread{'s' * (self.threads > 1)}"


@dataclass(frozen=True)
class Lead:
    """How many times as fast one contender is as the best of some others."""

    title: str
    ours: str
    rivals: tuple[str, ...]
    is_drawn: bool = False


@dataclass
class Table:
    caption: str
    contenders: list[str]
    leads: list[Lead]
    has_summary: bool = False
    times: dict[str, dict[str, float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def ratios(self, lead: Lead) -> dict[str, float]:
        return {
            case: min(rivals) / times[lead.ours]
            for case, times in self.times.items()
            if lead.ours in times and (rivals := [times[name] for name in lead.rivals if name in times])
        }


def take_turns(
    timers: Mapping[str, timeit.Timer], rounds: int, calls: int, units_per_call: int
) -> dict[str, float]:
    """Each contender's best time in ns per unit, from samples of so many calls."""
    best = {name: timer.timeit(calls) for name, timer in timers.items()}
    for _ in range(rounds):
        for name, timer in timers.items():
            best[name] = min(best[name], *timer.repeat(1 + int(TURN_SECONDS / best[name]), calls))
    return {name: seconds * 1e9 / (calls * units_per_call) for name, seconds in best.items()}


def per_row(runs: Mapping[str, Callable[[], object]], rounds: int, rows: int) -> dict[str, float]:
    return take_turns({name: timeit.Timer(run) for name, run in runs.items()}, rounds, 1, rows)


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


def checked_times(case: str, runs: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Each contender's best time in µs, once its result is shown to agree with the first one's."""
    results = {name: flattened(run()) for name, run in runs.items()}
    wanted = next(iter(results.values()))
    if wrong := [name for name, got in results.items() if not agrees(got, wanted)]:
        raise SystemExit(f"{wrong[0]} disagrees on {case}")
    # Reading the clock takes as long as a small call, so a sample has several of those.
    quickest = min(timeit.timeit(run, number=1) for run in runs.values())
    timers = {name: timeit.Timer(run) for name, run in runs.items()}
    # A thousand units of a nanosecond each.
    return take_turns(timers, rounds, 1 + int(LEAST_SAMPLE_SECONDS / quickest), 1000)
