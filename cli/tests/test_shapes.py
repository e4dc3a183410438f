"""Arrays broadcast and are reduced along axes as in NumPy, however they are cut into tiles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

RANDOM = np.random.default_rng(11)
# One tile; then cuts in the first axis, the first two, and all three.
SHAPES = [(3, 4, 5), (70, 40, 60), (3, 300, 500), (2, 2, 140_000)]

REDUCTIONS = {
    "sum(v, axis=0)": lambda v: v.sum(0),
    "var(v, axis=-1)": lambda v: v.var(-1),
    "mean(v, axis=(0, 2))": lambda v: v.mean((0, 2)),
    "argmax(v, axis=1)": lambda v: v.argmax(1),
    "argmin(v, axis=None)": lambda v: [v.argmin()],
    "sum(v, axis=1, where=v > 0)": lambda v: v.sum(1, where=v > 0),
    "argmin(sum(v^2, axis=2), axis=0)": lambda v: (v**2).sum(2).argmin(0),
    "v - mean(v, axis=0)": lambda v: v - v.mean(0),
    "v - max(v, axis=1) - min(v, axis=2)": lambda v: v - v.max(1, keepdims=True) - v.min(2, keepdims=True),
}


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("source", REDUCTIONS)
def test_reductions(run, source, shape):
    v = RANDOM.normal(size=shape)
    np.save("v.npy", v)
    assert run(source, "v.npy", "-o", "out.npy").stderr == ""
    assert_allclose(np.load("out.npy"), np.asarray(REDUCTIONS[source](v), float), atol=1e-10, strict=True)


@pytest.mark.parametrize("shape", SHAPES[:3], ids=str)
def test_arrays_broadcast_and_are_kept(run, shape):
    a = np.asfortranarray(RANDOM.normal(size=(shape[0], 1, shape[2])))
    b = RANDOM.integers(9, size=(shape[1], 1)).astype(">i2")
    np.savez_compressed("in.npz", a=a, b=b, k=3.0)
    run("c = a*b + k - max(a*b, axis=0)", "in.npz", "--keep", "-o", "out.npz")
    with np.load("out.npz") as out:
        assert_array_equal(out["c"], a * b + 3 - (a * b).max(0), strict=True)
        assert_array_equal(out["b"], np.broadcast_to(b, shape))


def test_an_array_broadcasts_with_a_grid(run):
    np.save("w.npy", np.array([1.0, 10, 100]))
    done = run("sum(w*x*y, axis=1)", "w.npy", "--range", "x=1:2:2", "--range", "y=1:3:3")
    assert done.stdout == "result\n321\n642\n"


@pytest.mark.parametrize("columns", [3, 200_000])
def test_a_range_is_counted_once(run, columns):
    done = run("sum(weight > 0)", "--range", "x=0:1:2", "--range", f"weight=1:2:{columns}")
    assert (done.stdout.split(), done.stderr) == (["result", str(columns)], "")


def test_results_of_several_shapes_need_an_archive(run):
    v = RANDOM.normal(size=(3, 150_000))
    np.save("v.npy", v)
    arguments = ["p = max(v, axis=0); q = min(v, axis=1)", "v.npy", "--out", "q,p"]
    assert ".npz" in run(*arguments, status=1).stderr
    run(*arguments, "-o", "out.npz")
    with np.load("out.npz") as out:
        assert_array_equal(out["p"], v.max(0), strict=True)
        assert_array_equal(out["q"], v.min(1), strict=True)


def test_an_empty_axis(run):
    np.save("v.npy", np.zeros((0, 3)))
    assert run("sum(v, axis=0)", "v.npy").stdout == "result\n0\n0\n0\n"
    assert run("sum(v, axis=1)", "v.npy").stdout == "result\n"


def test_text_takes_the_shape_of_the_data_beside_it(run):
    grid = ["--range", "x=1:2:2", "--range", "y=1:2:2"]
    done = run("v - x - min(v, axis=0)", "-", *grid, "--keep", input="v\n1\n2\n5\n9\n")
    assert done.stdout == "v,x,y,result\n1,1,1,-1\n2,1,2,-1\n5,2,1,2\n9,2,2,5\n"
    assert "3 rows" in run("v*x", "-", *grid, input="v\n1\n2\n5\n", status=1).stderr


def test_draws_do_not_depend_on_the_tiles(run):
    grid = ["--range", "x=0:1:3", "--range", "y=0:1:150000"]
    run("random() + 0*x", *grid, "--seed", "1", "-o", "grid.npy")
    run("random()", "--rows", "450000", "--seed", "1", "-o", "rows.npy")
    assert_array_equal(np.load("grid.npy").ravel(), np.load("rows.npy"))
