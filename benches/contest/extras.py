"""The smaller races: the cost of a call, the features for simulation, and awkward arrays."""

import math
import timeit
from collections.abc import Callable
from typing import Any

import numexpr
import numlift
import numpy as np
from numpy.testing import assert_allclose

from .engines import numpy_function
from .timing import Lead, Settings, Table, per_row, take_turns
from .workload import Array, Workload

PEERS = ("NumPy", "numexpr")
LEADS = [Lead(f"against {peer}", "numlift", (peer,)) for peer in PEERS]


def calls(settings: Settings) -> Table:
    """The statements are timed as text, so that no Python call is added to them."""
    text, signature = "2*a + 3*b", [("a", np.double), ("b", np.double)]
    a, b = np.random.default_rng(1).random((2, 10))
    numexpr.set_num_threads(settings.threads)
    names = {"a": a, "b": b, "out": np.empty(10), "text": text, "numlift": numlift, "numexpr": numexpr}
    names |= {"kernel": numlift.compile(text), "compiled": numexpr.NumExpr(text, signature)}
    cases: dict[str, list[str | None]] = {
        "compiled": ["kernel(a, b)", text, "compiled(a, b, ex_uses_vml=False)"],
        "compiled, with `out`": ["kernel(a, b, out=out)", None, "compiled(a, b, out=out, ex_uses_vml=False)"],
        "`evaluate`": ["numlift.evaluate(text)", text, "numexpr.evaluate(text)"],
    }
    table = Table(f"ns per call of `{text}` on 10 rows", ["numlift", *PEERS], LEADS)
    for case, statements in cases.items():
        timers = {}
        for name, statement in zip(table.contenders, statements, strict=True):
            if statement:
                assert_allclose(eval(statement, names), 2 * a + 3 * b, rtol=1e-15)
                timers[name] = timeit.Timer(statement, globals=names)
        table.times[case] = take_turns(timers, settings.rounds, calls=1000, units_per_call=1)
    return table


def formula(text: str, arrays: dict[str, Any], settings: Settings, rows: int) -> dict[str, float]:
    """Times a formula that all three engines read, each of which allocates its result."""
    code, library = compile(text, "formula", "eval"), {"sum": np.sum}
    numexpr.set_num_threads(settings.threads)
    runs: dict[str, Callable[[], Any]] = {
        "numlift": lambda: numlift.evaluate(text, arrays, threads=settings.threads),
        "NumPy": lambda: eval(code, library, arrays),
        "numexpr": lambda: numexpr.evaluate(text, arrays),
    }
    # The peers compute float32 in single precision.
    is_single = runs["NumPy"]().dtype == np.float32
    for name in PEERS:
        assert_allclose(runs["numlift"](), runs[name](), rtol=1e-6 if is_single else 1e-9)
    return per_row(runs, settings.rounds, rows)


def features(option: Workload | None, settings: Settings) -> Table:
    rows = settings.rows or 10_000_000
    cost = Lead("cost over the value alone", "value alone", ("numlift",))
    table = Table(settings.describe(rows), ["numlift", *PEERS, "value alone"], [*LEADS, cost])
    generator = np.random.default_rng(1)
    columns = {name: generator.random(rows) for name in "xyz"}
    table.times["`sum(x*y + z)`"] = formula("sum(x*y + z)", columns, settings, rows)

    out, gauss = columns["x"], numlift.compile("gauss()", seed=1, threads=settings.threads)
    draws: dict[str, Callable[[], Any]] = {
        "numlift": lambda: gauss(out=out),
        "NumPy": lambda: generator.standard_normal(out=out),
    }
    for draw in draws.values():
        out[:] = np.nan
        moments = [np.mean(draw() ** power) for power in (1, 2, 4)]
        assert_allclose(moments, [0, 1, 3], atol=50 / math.sqrt(rows))
    table.times["`gauss()`"] = per_row(draws, settings.rounds, rows)

    if option:
        table.times[f"{option.name} with {len(option.inputs)} derivatives"] = derivatives(
            option, settings, rows
        )
    return table


def derivatives(workload: Workload, settings: Settings, rows: int) -> dict[str, float]:
    names, columns = list(workload.inputs), list(workload.sample(rows).values())
    value = numlift.compile(workload.source, names, threads=settings.threads)
    gradient = numlift.compile(workload.source, names, derivatives=names, threads=settings.threads)
    out = tuple(np.empty(rows) for _ in gradient.outputs)
    result, *slopes = gradient(*columns, out=out)

    reference, some, step = numpy_function(workload), np.array([each[:1000] for each in columns]), 1e-5
    assert_allclose(result[:1000], reference(*some), rtol=1e-9, atol=1e-11)
    for slope, nudge in zip(slopes, step * np.eye(len(names))[:, :, None], strict=True):
        difference = (reference(*(some + nudge)) - reference(*(some - nudge))) / (2 * step)
        assert_allclose(slope[:1000], difference, rtol=1e-6, atol=1e-7)
    runs = {
        "numlift": lambda: gradient(*columns, out=out),
        "value alone": lambda: value(*columns, out=out[0]),
    }
    return per_row(runs, settings.rounds, rows)


def layouts(settings: Settings) -> Table:
    side = math.isqrt(settings.rows or 1_000_000)
    rows = side * side
    a, b = np.random.default_rng(1).uniform(1, 100, (2, side, side))
    triples = np.resize(a, (rows // 3 + 1, 3))
    pairs: dict[str, tuple[Array, Array]] = {
        "contiguous": (a, b),
        "Fortran order": (a.T, b.T),
        "one of each order": (a, b.T),
        "every other element": (a.repeat(2, 1)[:, ::2], b.repeat(2, 1)[:, ::2]),
        "a broadcast row": (a, b[0]),
        "a column by a row": (a[:, :1], b[0]),
        "a broadcast row of 3": (triples, triples[0]),
    }
    pairs |= {code: (a.astype(code), b.astype(code)) for code in ["float32", "int32", "int64"]}
    pairs["the other byte order"] = a.astype(a.dtype.newbyteorder()), b.astype(b.dtype.newbyteorder())

    caption = f"{settings.describe(rows)}; `2*a + 3*b` where no formula is named"
    table = Table(caption, ["numlift", *PEERS], LEADS)
    for case, (first, second) in pairs.items():
        table.times[case] = formula("2*a + 3*b", {"a": first, "b": second}, settings, rows)
    for case, axis, array in [("", 0, a), ("", 1, a), (" of 3 columns", 1, triples)]:
        text = f"sum(a*a, axis={axis})"
        table.times[f"`{text}`{case}"] = formula(text, {"a": array}, settings, rows)
    return table
