"""A program means the same whether its arrays are short enough to be lists of values, or lie in memory."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import numlift

uniform = np.random.default_rng(9).uniform
LENGTHS = [3, 20, 70]
SQUARES = "function f(p); y = zeros(len(p)); for j in range(len(p)); y[j] = p[j]^2; end; sum(y); endfunc; "


def on(source, row_shapes=None, options=(), **names):
    return numlift.compile(source, list(names), row_shapes=row_shapes, **dict(options))(*names.values())


def norm(a):
    return np.linalg.norm(a, axis=-1)


# `m` has an axis of rows that `v` and `c` lack.
ASSIGNED = {
    SQUARES + "sum(f(m)) + sum(f(v))": lambda m, v, c: (m * m).sum() + (v * v).sum(),
    "d = m - 1; e = sum(norm(d)); d = v - 1; e + sum(norm(d))": (
        lambda m, v, c: norm(m - 1).sum() + norm(v - 1).sum()
    ),
    "d = m - 1; z = d[c]; d = v - 1; sum(z) + sum(d[c])": (
        lambda m, v, c: (m - 1)[:, range(3), c].sum() + (v - 1)[range(3), c].sum()
    ),
    "m = mean(m, rows=0); sum(m, rows=all)": lambda m, v, c: m.mean(axis=0).sum(axis=0),
    "m = mean(m, rows=0); m": lambda m, v, c: m.mean(axis=0),
    "d = 2*m; d = sum(d, rows=all); norm(d)": lambda m, v, c: norm(2 * m.sum(axis=(0, 1))),
    "d = m; e = sum(norm(d)); if c; d = v; else; d = 2*v; end; e + sum(norm(d))": (
        lambda m, v, c: norm(m).sum() + np.where(c, norm(v), 2 * norm(v)).sum()
    ),
    "d = v; if c; d = m; end; sum(norm(d))": lambda m, v, c: np.where(c, norm(m), norm(v)).sum(),
    "d = v; if c == 1; d += 1; elif c; d = 3*v; end; sum(norm(d))": (
        lambda m, v, c: np.choose(c, [norm(v), norm(v + 1), norm(3 * v)]).sum()
    ),
    "a = 0; b = 0; repeat c; d = m; a += norm(d); d = v; b += norm(d); end; sum(a) + sum(b)": (
        lambda m, v, c: (c * norm(m)).sum() + (c * norm(v)).sum()
    ),
    "d = v; b = 0; for k in range(5); b += norm(d); d = k*v; if k == c; break; end; end; sum(b + norm(d))": (
        lambda m, v, c: ((1 + c * (c - 1) / 2 + c) * norm(v)).sum()
    ),
    "d = 2*m; u = d = v*1; sum(d[0] + u[1])": lambda m, v, c: v[:, :2].sum(),
    "d = 2*m; dowhile 0; d = v*1; end; sum(d[0])": lambda m, v, c: v[:, 0].sum(),
    "d = v; k = 0; dowhile k < c; d = d[0]*v; k++; end; sum(d[1])": (
        lambda m, v, c: (v[:, 0] ** np.maximum(c, 1) * v[:, 1]).sum()
    ),
    # A store into a part keeps the array's axes.
    "d = 2*m; d[:] = v; sum(d[0])": lambda m, v, c: 4 * v[:, 0].sum(),
    "d = 2*m; for j in range(len(d)); d[j] = v[j]; end; sum(d[0])": lambda m, v, c: 4 * v[:, 0].sum(),
    "d = 2*v; d[0] = m[0]; sum(d[1])": lambda m, v, c: 8 * v[:, 1].sum(),
    "function f(y, x); y[:] = x; endfunc; d = zeros(len(v)); f(d, m); f(d, v); sum(d[0])": (
        lambda m, v, c: 4 * v[:, 0].sum()
    ),
    "sum([v, m][0, 1])": lambda m, v, c: 4 * v[:, 1].sum(),
}


@pytest.mark.parametrize("length", LENGTHS)
@pytest.mark.parametrize("source", ASSIGNED)
def test_an_array_has_the_axes_of_all_since_its_last_assignment(source, length):
    m, v, c = uniform(0, 1, (4, 3, length)), uniform(0, 1, (3, length)), np.arange(3)
    got = on(source, {"m": -1, "v": -1}, m=m, v=v, c=c)
    assert_allclose(got, ASSIGNED[source](m, v, c), rtol=1e-13, strict=True)


def test_long_lines_are_reduced_over_rows():
    v = uniform(0, 1, (4, 3000))
    assert_allclose(on("v - mean(v, rows=all)", {"v": -1}, v=v), v - v.mean(axis=0), atol=1e-15)
    with pytest.raises(numlift.Error, match="no elements cannot be reduced over rows"):
        on("sum(v, rows=all)", {"v": 0}, v=np.ones((5, 0)))
    with pytest.raises(numlift.Error, match="write `rows=-1`"):
        on("sum(v, rows=0) + m", {"v": 2, "m": 2}, v=np.ones((3, 2)), m=np.ones((4, 3, 2)))


@pytest.mark.parametrize("length", [*LENGTHS, 400])
@pytest.mark.parametrize(
    "source",
    [
        "d = -a*y*y; d[1:-1] += y[2:] - y[:-2]; d",
        "d = -a*y*y; for k in range(1, len(y) - 1); d[k] += y[k + 1] - y[k - 1]; end; d",
    ],
)
def test_the_jacobian_of_a_stencil_is_sparse(source, length):
    y, wanted = uniform(1, 2, length), np.eye(length, k=1) - np.eye(length, k=-1)
    wanted[[0, -1]] = 0
    wanted += np.diag(-4 * y)
    got = numlift.compile(source, ["y", "a"], row_shapes={"y": length}).jacobian("y", sparse=True)(y, 2.0)
    assert got.nnz == np.count_nonzero(wanted)
    assert_array_equal(got.toarray(), wanted)


@pytest.mark.parametrize(
    "index", ["(k + 1) % len(y)", "mod(k - 1, len(y))", "max(k - 1, 0)", "floordiv(k, 2)"]
)
def test_the_jacobian_is_sparse_at_any_boundary(index):
    source = f"d = zeros(len(y)); for k in range(len(y)); d[k] = y[{index}]; end; d"
    y = np.arange(100.0)
    kernel = numlift.compile(source, row_shapes={"y": 100})
    got = kernel.jacobian("y", sparse=True)(y)
    assert got.nnz == 100
    assert_array_equal(
        got @ y,
        [
            eval(index, vars(np) | {"k": k, "y": y, "max": max, "floordiv": np.floor_divide})
            for k in range(100)
        ],
    )


def test_a_long_product_of_float32_keeps_its_digits():
    v = np.full(1_000_000, 0.1, np.float32)
    got = on("dot(v, v)", {"v": -1}, {"typed": True}, v=v)
    assert_allclose(got, np.float32(v.astype(float) @ v.astype(float)), rtol=2e-7, strict=True)


def test_an_open_length_of_one_broadcasts():
    a, b = uniform(0, 1, (5, 100, 3)), uniform(0, 1, (5, 100, 1))
    assert_array_equal(on("a*b", {"a": (-1, -1), "b": (-1, -1)}, a=a, b=b), a * b)
