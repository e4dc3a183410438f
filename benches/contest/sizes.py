"""Plain jobs at every size and line length, each beside a Numba loop that is written for it."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .timing import Lead, Table, checked_times
from .tools import Run, njit, on_numlift, uniform
from .workload import Array

# A job's name, Numba's call and ours.
Cell = tuple[str, Run, Run]
# The elements of each array that has lines.
ELEMENTS = 40_000
LEAD = Lead("against Numba", "numlift", ("Numba",))


@njit
def axpy(a: Array, b: Array, out: Array) -> Array:
    for i in range(a.size):
        out[i] = 2 * a[i] + 3 * b[i]
    return out


@njit
def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@njit
def count(a: Array, k: Array) -> int:
    total = 0
    for i in range(a.size):
        total += (a[i] > np.float32(0.5)) & (k[i] != 0)
    return total


@njit
def stencil(u: Array, out: Array) -> Array:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = u[i, j + 1] + u[i + 2, j + 1] + u[i + 1, j] + u[i + 1, j + 2]
    return out


@njit
def in_place(u: Array, spare: Array) -> Array:
    for i in range(spare.shape[0]):
        for j in range(spare.shape[1]):
            spare[i, j] = (u[i, j + 1] + u[i + 2, j + 1] + u[i + 1, j] + u[i + 1, j + 2]) / 4
    for i in range(spare.shape[0]):
        for j in range(spare.shape[1]):
            u[i + 1, j + 1] = spare[i, j]
    return u[1:-1, 1:-1]


@njit
def line_sums(a: Array, out: Array) -> Array:
    for i in range(a.shape[0]):
        total = 0.0
        for j in range(a.shape[1]):
            total += a[i, j] * a[i, j]
        out[i] = total
    return out


@njit
def column_sums(a: Array, out: Array) -> Array:
    out[:] = 0
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j] += a[i, j] * a[i, j]
    return out


@njit
def standardise(a: Array, out: Array) -> Array:
    n = a.shape[1]
    for i in range(a.shape[0]):
        total = spread = 0.0
        for j in range(n):
            total += a[i, j]
        for j in range(n):
            spread += (a[i, j] - total / n) ** 2
        for j in range(n):
            out[i, j] = (a[i, j] - total / n) / np.sqrt(spread / n)
    return out


def flat(rows: int) -> Iterator[Cell]:
    (a, b), out = uniform(0, 1, (2, rows)), np.empty(rows)
    single, k = a.astype(np.float32), uniform(0, 3, rows).astype(np.int32)
    yield "axpy", partial(axpy, a, b, out), on_numlift("2*a + 3*b", {"a": a, "b": b}, out)
    yield "dot", partial(dot, a, b), on_numlift("sum(a*b)", {"a": a, "b": b})
    counted = on_numlift("sum(a > 0.5 and k != 0)", {"a": single, "k": k}, typed=True)
    yield "count", partial(count, single, k), counted


def lines(length: int) -> Iterator[Cell]:
    height = max(ELEMENTS // length, 1)
    a, u = uniform(0, 1, (height, length)), uniform(0, 1, (height + 2, length + 2))
    out, for_lines, for_columns = np.empty_like(a), np.empty(height), np.empty(length)
    views = {"n": u[:-2, 1:-1], "s": u[2:, 1:-1], "w": u[1:-1, :-2], "o": u[1:-1, 2:]}
    yield "stencil", partial(stencil, u, out), on_numlift("n + s + w + o", views, out)
    # A steady state, so that repeated steps agree.
    u[:] = np.arange(length + 2)
    yield "in_place", partial(in_place, u.copy(), out), on_numlift("(n + s + w + o)/4", views, u[1:-1, 1:-1])
    for loop, source, result in [
        (line_sums, "sum(a*a, axis=1)", for_lines),
        (column_sums, "sum(a*a, axis=0)", for_columns),
        (standardise, "(a - mean(a, axis=1))*(1/std(a, axis=1))", out),
    ]:
        yield loop.__name__, partial(loop, a, result), on_numlift(source, {"a": a}, result)


def race(cells: Callable[[int], Iterator[Cell]], sizes: list[int], rounds: int) -> Table:
    """Each case is named by its job and its size."""
    table = Table("µs per job, on 1 thread", ["Numba", "numlift"], [LEAD])
    for size in sizes:
        for name, peer, ours in cells(size):
            case = f"{name} {size}"
            table.times[case] = checked_times(case, {"Numba": peer, "numlift": ours}, rounds)
    return table
