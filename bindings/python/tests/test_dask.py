"""`numlift.dask.apply`: any chunks must give what the whole arrays give."""

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import numlift
from numlift.dask import apply

CUBE = np.random.default_rng(1).normal(5, 2, (9, 7, 4))
EXPECTED = {
    "2*x": 2 * CUBE,
    "(x - mean(x))/std(x)": (CUBE - CUBE.mean()) / CUBE.std(),
    "x - max(x, axis=1)": CUBE - CUBE.max(1, keepdims=True),
    "var(x, axis=(0, 2))": CUBE.var((0, 2)),
    "argmax(x)": CUBE.argmax(),
    "argmin(rint(x), axis=0)": CUBE.round().argmin(0),
    "argmin(sum(x^2, axis=2), axis=1)": (CUBE**2).sum(2).argmin(1),
    "sum(max(x, axis=1))": CUBE.max(1).sum(),
    "mean(x, where=x > 5)": CUBE[CUBE > 5].mean(),
}


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize("chunks", [(4, 3, 3), (2, -1, -1), -1, ((5, 0, 4), 7, 2)], ids=str)
@pytest.mark.parametrize("source", EXPECTED)
def test_against_numpy(source, chunks):
    lazy = apply(numlift.compile(source), da.from_array(CUBE, chunks))
    assert (type(lazy), lazy.shape, lazy.dtype) == (da.Array, np.shape(EXPECTED[source]), float)
    assert_allclose(lazy.compute(), EXPECTED[source], rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("source", ["x + gauss()", "max(x*random(), axis=1)", "x - min(random())"])
def test_draws_do_not_depend_on_the_chunks(source):
    kernel = numlift.compile(source)
    assert_array_equal(apply(kernel, da.from_array(CUBE, 3), seed=7).compute(), kernel(CUBE, seed=7))


def test_draws_without_a_seed_of_the_calls_own():
    zeros, seeded = da.zeros(6, chunks=2), numlift.compile("x + random()", seed=2)
    parts = [apply(seeded, zeros).compute() for _ in range(2)]
    assert_array_equal(np.concatenate(parts), seeded(np.zeros(12), seed=2))
    first, second = (apply(numlift.compile("x + random()"), zeros) for _ in range(2))
    assert_array_equal(first.compute(), first.compute())
    assert len(np.unique(dask.compute(first, second))) == 12


def test_outputs_with_different_axes():
    kernel = numlift.compile("p = sum(x, axis=0); q = sum(x, axis=2); r = min(x)", outputs=["p", "q", "r"])
    results = dask.compute(*apply(kernel, da.from_array(CUBE, 3)))
    for got, expected in zip(results, [CUBE.sum(0), CUBE.sum(2), CUBE.min()], strict=True):
        assert_allclose(got, expected, rtol=1e-13, strict=True)


@pytest.mark.parametrize("recompute", [True, False])
def test_inputs_of_all_kinds_broadcast(recompute):
    x, column, row = da.from_array(CUBE, 4), CUBE[0, :, :1], CUBE[0, 0]
    kernel = numlift.compile("y = x*a + b + c + d + v[1] + w[0]; y - mean(y, axis=1)")
    lazy = apply(
        kernel,
        x,
        da.from_array(column, 2),
        row,
        1j,
        x.max(),
        [1, 2],
        da.ones(5, chunks=2),
        recompute=recompute,
    )
    y = CUBE * column + row + 1j + CUBE.max() + 3
    assert_allclose(lazy.compute(), y - y.mean(1, keepdims=True), atol=1e-12)
    assert apply(numlift.compile("a + b"), 1, x.min()).compute() == 1 + CUBE.min()


def test_a_typed_kernel():
    t = 2**60 + np.arange(10)
    lazy = apply(numlift.compile("t - min(t) + k", typed=True), da.from_array(t, 3), 1)
    assert_array_equal(lazy.compute(), np.arange(1, 11), strict=True)


def test_errors():
    with pytest.raises(numlift.ArgumentError, match="`b`"):
        apply(numlift.compile("a + b"), da.ones(3), da.ones(4))
    with pytest.raises(numlift.WrongTypeError, match="got 1"):
        apply(numlift.compile("a + b"), da.ones(3))
    with pytest.raises(numlift.ArgumentError, match="compute_chunk_sizes"):
        apply(numlift.compile("a"), da.ones(3)[da.ones(3) > 0])
    k = np.zeros((6, 6))
    k[4, 5] = 9
    with pytest.raises(numlift.RunError) as caught:
        apply(numlift.compile("v[k]"), [1], da.from_array(k, 2)).compute()
    assert caught.value.index == (4, 5)
