"""`numlift.dask.apply`: any chunks must give what the whole arrays give."""

import subprocess
import sys
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from test_examples import test_manual as run_page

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


def declared_as(dtype, *blocks):
    return da.concatenate([da.from_delayed(dask.delayed(block), np.shape(block), dtype) for block in blocks])


@pytest.mark.parametrize("source", ["sum(x)", "max(x)", "x - min(x)", "2*x"])
@pytest.mark.parametrize(
    ("dtype", "odd"),
    [
        ("i8", [1.5, 2]),
        ("i8", [np.nan]),
        ("i4", [2**40]),
        ("f8", [2**53 + 1]),
        ("f8", [1j]),
        ("i8", np.uint64([2**63])),
    ],
)
def test_a_block_that_its_declared_type_cannot_hold(source, dtype, odd):
    x = declared_as(dtype, np.array(odd), np.array([3, 4], dtype))
    with pytest.raises(numlift.WrongTypeError, match="`x`"):
        apply(numlift.compile(source, typed=True), x).compute()


@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize("other", ["?", "i4", "i8", "f4", "c16"])
def test_a_block_of_another_type_that_fits(typed, other):
    x = declared_as(float, np.ones(2, other), np.array([3.5, 4]))
    kernel = numlift.compile("p = sum(x); q = x*x", outputs=["p", "q"], typed=typed)
    total, squares = dask.compute(*apply(kernel, x))
    assert np.all(total == 9.5)
    assert_array_equal(squares, np.array([1, 1, 12.25, 16]), strict=True)


def test_an_untyped_kernel_reads_a_block_as_it_is():
    assert apply(numlift.compile("sum(x)"), declared_as(int, np.array([1.5]), np.array([2]))).compute() == 3.5
    with pytest.raises(numlift.WrongTypeError, match="dtype='complex128'"):
        apply(numlift.compile("sum(x)"), declared_as(float, np.array([1j]), np.ones(1))).compute()


def test_a_table_and_a_single_number_are_held_to_their_types():
    kernel, ones = (
        numlift.compile("sum(x*v[0]*c)", ["x", "v", "c"], typed=True),
        da.ones(4, chunks=2, dtype=int),
    )
    whole, half = (da.from_delayed(dask.delayed(number), (), int) for number in (2.0, 0.5))
    assert_array_equal(apply(kernel, ones, declared_as(int, np.ones(1)), whole).compute(), 8, strict=True)
    for table, number in [(declared_as(int, np.array([0.5])), 1), ([1], half)]:
        with pytest.raises(numlift.WrongTypeError, match="declared as int64"):
            apply(kernel, ones, table, number).compute()


def test_a_block_of_another_shape():
    x = da.ones(6, chunks=3).map_blocks(lambda block: block[:1])
    with pytest.raises(numlift.ArgumentError, match="`chunks`"):
        apply(numlift.compile("sum(x + y)"), x, da.ones(6, chunks=3)).compute()


def test_a_masked_block_is_refused():
    with pytest.raises(numlift.WrongTypeError, match="mask"):
        apply(numlift.compile("sum(x)"), da.ma.masked_less(da.arange(6, chunks=3), 2)).compute()


def many_calls():
    x = da.arange(12.0, chunks=5)
    numbers = [1, 1.0, True, 0.0, -0.0, np.float32(1), np.float64(1), np.ones(12), np.zeros(12), x, x.max()]
    return [
        *(apply(numlift.compile("std(x) + copysign(x, c)*c", typed=True), x, c) for c in numbers),
        *(apply(numlift.compile("sum(x + v[0])"), x, v) for v in ([1], numlift.Table([2]), x)),
        *(apply(numlift.compile("sum(x*random())"), x, seed=seed) for seed in (1, 2)),
        *(apply(numlift.compile("x - mean(x)", fast=fast), x) for fast in (False, True)),
        *(apply(numlift.compile("x - y", inputs), x, 1) for inputs in (["x", "y"], ["y", "x"])),
        *apply(numlift.compile("p = min(x); q = max(x)", outputs=["p", "q"]), x),
        apply(numlift.compile("x - mean(x)"), x, recompute=False),
        apply(numlift.compile("x - mean(x)"), x.rechunk(4)),
    ]


def test_equal_calls_have_equal_task_names_and_others_differ():
    first, second = many_calls(), many_calls()
    assert [set(each.dask) for each in first] == [set(each.dask) for each in second]
    assert len({each.name for each in first}) == len(first)
    for together, alone in zip(dask.compute(*first), second, strict=True):
        assert_array_equal(together, alone.compute())


def test_task_names_are_the_same_in_another_process():
    script = "import test_dask; print([each.name for each in test_dask.many_calls()])"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=Path(__file__).parent, capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == str([each.name for each in many_calls()])


def test_labels_that_differ_are_refused():
    kernel, a = numlift.compile("a - b"), xr.DataArray(np.eye(2), {"p": [0, 1]}, ["p", "q"]).chunk(1)
    assert not apply(kernel, a, a).compute().any()
    for pair in [(a, a.T), (a, a[::-1]), (pd.Series([1, 2], ["p", "q"]), pd.Series([1, 2], ["q", "p"]))]:
        with pytest.raises(numlift.ArgumentError, match="labels"):
            apply(kernel, *pair)


def test_the_manual():
    run_page("docs/dask.md")
