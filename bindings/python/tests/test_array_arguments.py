"""How row arrays, tables and accumulators pass through a call."""

import inspect
import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import numlift

uniform = np.random.default_rng(7).uniform
u, v = uniform(-1, 1, (2, 4, 5, 3))


@pytest.mark.parametrize("shape", [3, (3,), [3], -1, np.int64(3), np.array([3]), (np.int8(-1),)])
def test_a_row_shape_may_be_spelt_in_any_way(shape):
    assert_allclose(numlift.compile("sum(u)", row_shapes={"u": shape})(u), u.sum(-1), strict=True)


@pytest.mark.parametrize("shape", [-2, 1.5, "3", (3, None), (1,) * 5, 2**70, 2**62, None])
def test_a_bad_row_shape_is_refused(shape):
    with pytest.raises(numlift.Error):
        numlift.compile("sum(u)", row_shapes={"u": shape})(u)


def test_a_misspelt_row_shape_is_refused():
    with pytest.raises(numlift.UnknownNameError, match="`U`"):
        numlift.compile("sum(u)", row_shapes={"U": 3})
    with pytest.raises(numlift.UnknownNameError, match="`U`"):
        numlift.evaluate("sum(u)", row_shapes={"U": 3})
    with pytest.raises(numlift.WrongTypeError, match="dict"):
        numlift.compile("sum(u)", row_shapes=[3])


def test_evaluate_keeps_row_shapes_apart_and_repeats_them():
    for shapes, axes in [
        ({"u": 3, "v": 3}, -1),
        (None, None),
        ({"u": (5, -1)}, (1, 2)),
        ({"u": ()}, None),
    ] * 2:
        assert_allclose(numlift.evaluate("sum(u)", row_shapes=shapes), u.sum(axes), strict=True)
        assert_allclose(numlift.re_evaluate({"u": v}), v.sum(axes), strict=True)


def test_one_kernel_serves_lengths_in_any_order():
    kernel = numlift.compile("cumsum(x)*len(x)", row_shapes={"x": -1})
    for length in 3, 200, 4, 3, 1, 64, 65, 1000, 0, 4:
        for x in uniform(0, 1, (2, length)), uniform(0, 1, length):
            assert_allclose(kernel(x), x.cumsum(-1) * length, strict=True)


def test_one_kernel_serves_tables_of_any_axes():
    kernel = numlift.compile("sum(t[i]*[1, 2])", ["t", "i"])
    for shape in (5,), (5, 2), (5, 3, 2), (7,), (9, 2):
        t = uniform(0, 1, shape)
        for table in t, numlift.Table(t), pickle.loads(pickle.dumps(numlift.Table(t))), t.tolist():
            assert_allclose(kernel(table, 4), (t[4] * np.array([1, 2])).sum())


@pytest.mark.parametrize("value", [1.0, np.float64(1), np.ones(2), np.ones((3, 2))])
def test_data_that_lacks_the_row_shape_is_named(value):
    out = np.zeros(3)
    with pytest.raises(numlift.ArgumentError, match="`u`"):
        numlift.compile("2*u", row_shapes={"u": 3})(value, out=out)
    assert not out.any()


def test_the_layout_of_an_array_result():
    columns = np.asfortranarray(u)
    shapes = {"columns": 3, "u": 3}
    assert numlift.evaluate("2*u", row_shapes=shapes).flags.c_contiguous
    assert numlift.evaluate("2*u", row_shapes=shapes, order="F").flags.f_contiguous
    result = numlift.evaluate("2*columns", row_shapes=shapes)
    assert result.strides == (24, 96, 8)
    assert_array_equal(result, 2 * columns)


def test_out_for_array_results():
    kernel = numlift.compile("p = u + v; q = cross(u, v)", outputs=["p", "q"], row_shapes={"u": 3, "v": 3})
    wanted = np.array([u + v, np.cross(u, v)])
    for out in np.empty(wanted.shape), np.empty(wanted.shape, "f4", order="F"):
        assert kernel(u, v, out=out) is out
        assert_allclose(out, wanted, rtol=1e-6)
    p = u.copy()
    assert_allclose(kernel(p, v, out=(p[..., ::-1], None)), wanted)
    with pytest.raises(numlift.ArgumentError, match=r"\(4, 5, 2\)"):
        kernel(u, v, out=(np.empty((4, 5, 2)), None))
    mask = numlift.compile("u > 0", row_shapes={"u": 3})(u, out=np.empty(u.shape, bool))
    assert_array_equal(mask, u > 0)


def test_labels_are_compared_along_the_rows():
    pd = pytest.importorskip("pandas")
    frame, mass = pd.DataFrame(u[0], list("abcde"), list("xyz")), pd.Series(v[0, :, 0], list("abcde"))
    kernel = numlift.compile("mass*p + q", row_shapes={"p": 3, "q": 3})
    assert_allclose(kernel(mass, frame, frame), v[0, :, :1] * u[0] + u[0])
    with pytest.raises(numlift.ArgumentError, match="different labels"):
        kernel(mass[::-1], frame, frame)
    with pytest.raises(numlift.ArgumentError, match="different orders"):
        kernel(mass, frame, frame[list("zyx")])


@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize("code", ["?", "i1", "u2", ">i4", "i8", "f2", "f4", ">f8", "c8", "c16"])
def test_a_table_of_any_type_is_read_where_it_lies(code, typed):
    table = (uniform(0, 3, (40, 30, 20, 10)) // 1).astype(code)[::2, ::-1].transpose(1, 0, 3, 2)
    i, kernel = np.arange(10), numlift.compile("t[i, 2*i, 9 - i, 1]", ["t", "i"], typed=typed)
    tracemalloc.start()
    result = kernel(table, i)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(result, table[i, 2 * i, 9 - i, 1])
    assert peak < table.size / 10


@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize("code", ["i1", "u8", ">i4", "f4", ">f8", "c16"])
def test_an_accumulator_of_any_type_and_layout(code, typed):
    i, j = uniform(0, 4, (2, 100)).astype(int)
    memory = np.ones((8, 4), code)
    grid, wanted = memory[::2].T, memory.copy()
    np.add.at(wanted[::2].T, (i, j), 2)
    assert numlift.evaluate("grid[i, j] += 2", {"grid": grid, "i": i, "j": j}, typed=typed) is None
    assert_array_equal(memory, wanted)


def test_each_way_to_call_adds_once():
    counts, k = np.zeros(2), np.array([0, 1, 1])
    assert numlift.validate("counts[k] += 1") is None
    assert not counts.any()
    numlift.evaluate("counts[k] += 1")
    numlift.re_evaluate()
    kernel = numlift.compile("counts[k] += 1", ["k", "counts"])
    kernel(counts=counts, k=k.astype("f4"))
    assert kernel.packed(0, counts) is None
    assert counts.tolist() == [4, 6]
    assert kernel.outputs == ()
    assert list(inspect.signature(kernel).parameters)[:2] == ["k", "counts"]


def test_what_cannot_be_an_accumulator():
    kernel, k = numlift.compile("grid[k] += 1", ["grid", "k"]), np.arange(2)
    for grid in [0.0, 0.0], 0.0, numlift.Table([0, 0]), np.ma.zeros(2), np.zeros(2, object):
        with pytest.raises(numlift.WrongTypeError, match="the accumulator `grid`"):
            kernel(grid, k)
    with pytest.raises(numlift.ArgumentError, match="the accumulator `grid` is read-only"):
        kernel(np.broadcast_to(0.0, 2), k)
    with pytest.raises(numlift.ArgumentError, match="no result"):
        kernel(np.zeros(2), k, out=np.zeros(2))
    grid = np.zeros(2)
    with pytest.raises(numlift.ArgumentError, match="overlap"):
        numlift.compile("grid[k] += 1; k", ["grid", "k"])(grid, k, out=grid)
    assert not grid.any()
