"""Files that NumPy writes are read, and NumPy reads what is written."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

RANDOM = np.random.default_rng(7)
TYPES = ["?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8", "g", "c8", "c16", "G"]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", TYPES)
def test_every_numeric_type(run, code, order):
    dtype = np.dtype(code).newbyteorder(order)
    if dtype.kind in "iu":
        values = np.array([np.iinfo(dtype).min, 1, np.iinfo(dtype).max], dtype)
    else:
        values = np.array([0, -0.1, np.inf, np.nan, 1e-5, *([3 - 0.1j] if dtype.kind == "c" else [])], dtype)
    np.save("x.npy", values)
    run("1.0 * x", "x=x.npy", "-o", "out.npy")
    assert_array_equal(
        np.load("out.npy"), values.astype(complex if dtype.kind == "c" else float), strict=True
    )


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(), (0,), (1,), (3, 0), (4, 5), (2, 3, 4), (3, 1, 2, 5), (1100, 1001)])
def test_the_shape_is_kept(run, shape, order):
    x, y = np.array(RANDOM.normal(size=shape), order=order), RANDOM.normal(size=shape)
    np.save("x.npy", x)
    np.save("y.npy", y)
    run("x - y", "x=x.npy", "y=y.npy", "-o", "out.npy")
    assert_array_equal(np.load("out.npy"), x - y, strict=True)


def test_shapes_must_agree_but_a_single_value_serves_all(run):
    np.savez("all.npz", a=np.ones((2, 3)), b=np.ones((3, 2)), k=np.float64(4))
    assert "(2, 3)" in run("a + b", "all.npz", status=1).stderr
    run("a * k", "all.npz", "-o", "out.npy")
    assert_array_equal(np.load("out.npy"), np.full((2, 3), 4.0), strict=True)


def test_a_grid_is_that_of_linspace(run):
    run("cmplx(x, y)", "--range", "x=-1:0.3:701", "--range", "y=5:-2:303", "-o", "out.npy")
    x, y = np.meshgrid(np.linspace(-1, 0.3, 701), np.linspace(5, -2, 303), indexing="ij")
    assert_array_equal(np.load("out.npy"), x + 1j * y, strict=True)


def test_the_main_job(run):
    x, z = RANDOM.normal(size=300_001), RANDOM.normal(size=300_001) + 1j * RANDOM.normal(size=300_001)
    np.save("x.npy", x)
    np.save("z.npy", z)
    run("exp(-x^2) * sin(x) / (z + 1i)", "x=x.npy", "z=z.npy", "-o", "out.npy")
    assert_allclose(np.load("out.npy"), np.exp(-(x**2)) * np.sin(x) / (z + 1j), rtol=1e-14)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_archives(run, save):
    x, n = RANDOM.normal(size=(30, 7)), RANDOM.integers(9, size=(30, 7), dtype="i2")
    save("in.npz", x=x, n=n)
    run("a = x - max(n); b = x * 1i", "in.npz", "--out", "a,b", "--keep", "-o", "out.npz")
    with np.load("out.npz") as out:
        assert list(out) == ["x", "n", "a", "b"]
        for name, expected in zip(out, [x, n, x - n.max(), x * 1j], strict=True):
            assert_array_equal(out[name], expected, strict=True)


def test_structured_arrays(run):
    fields = [("name", "U4"), ("n", "i1"), ("θ", "f4"), ("day", "M8[D]")]
    table = np.array([("café", 1, 0.5, "2024-05-03"), ("b", -2, 4, "NaT")], np.dtype(fields, align=True))
    with pytest.warns(UserWarning, match="format 3.0"):
        np.save("in.npy", table)
    run("y = n * θ", "in.npy", "--keep", "-o", "out.npy")
    out = np.load("out.npy")
    for name, expected in [*((name, table[name]) for name, _ in fields), ("y", np.array([0.5, -8]))]:
        assert_array_equal(out[name], expected, strict=True)


@pytest.mark.parametrize("order", "CF")
def test_the_columns_of_a_matrix(run, order):
    np.save("in.npy", np.array([[1, 2], [3, 4], [5, 6]], order=order))
    assert run("10*a + b", "in.npy", "--columns", "a,b").stdout == "result\n12\n34\n56\n"


@pytest.mark.parametrize("axis", [0, 1, 2, -2])
def test_reductions_along_an_axis(run, axis):
    v = RANDOM.normal(size=(4, 50, 3)) + 1j * RANDOM.normal(size=(4, 50, 3))
    np.save("v.npy", v)
    run(f"sum(v, axis={axis})", "v.npy", "-o", "sum.npy")
    assert_allclose(np.load("sum.npy"), v.sum(axis), atol=1e-13, strict=True)
    run(f"(v - mean(v, axis={axis})) / std(v.real, axis={axis})", "v.npy", "-o", "score.npy")
    expected = (v - v.mean(axis, keepdims=True)) / v.real.std(axis, keepdims=True)
    assert_allclose(np.load("score.npy"), expected, rtol=1e-12, strict=True)


def test_tables(run):
    xs, ys = np.sort(RANDOM.normal(size=50)), RANDOM.normal(size=50).astype("f4")
    np.save("xs.npy", xs)
    np.save("ys.npy", ys)
    tables = ["--table", "xs=xs.npy", "--table", "ys=ys.npy"]
    run("interp(x, xs, ys)", *tables, "--range", "x=-3:3:99", "-o", "out.npy")
    assert_allclose(np.load("out.npy"), np.interp(np.linspace(-3, 3, 99), xs, ys), atol=1e-13)


def test_text_keeps_every_bit(run):
    values = RANDOM.integers(2**64, size=(5000, 2), dtype="u8").view("f8")
    np.savetxt("in.txt.gz", values, header="a b")
    run("c = a; d = b", "in.txt.gz", "--out", "c,d", "-o", "out.txt")
    assert_array_equal(np.loadtxt("out.txt", skiprows=1), values, strict=True)


def test_complex_text(run):
    z = np.array([1 + 2j, -0.1 - 3e-30j])
    np.savetxt("in.txt", z, header="z")
    run("z", "in.txt", "-o", "out.npy")
    assert_array_equal(np.load("out.npy"), z, strict=True)


def test_pickles_are_not_read(run):
    np.save("x.npy", np.array([1, None]), allow_pickle=True)
    assert "pickled" in run("x", "x=x.npy", status=1).stderr
