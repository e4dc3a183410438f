"""A formula with reductions has NumPy's value and shape, or is an error, wherever the data is cut."""

import random
import subprocess
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal

uniform = np.random.default_rng(9).uniform
# Equal lengths, so that a wrong axis gives a wrong value and not an error.
SHAPES = {"t": (3, 3, 3), "m": (3, 3), "c": (3, 1), "w": (3,), "q": (3,), "u": (1,)}
ARRAYS = {name: uniform(1, 2, shape) for name, shape in SHAPES.items()}


@pytest.fixture(autouse=True, params=[None, 1, 2, 7], ids="room={}".format)
def room(request, monkeypatch):
    """A debug build cuts the data into parts of so many rows."""
    if request.param:
        monkeypatch.setenv("NUMLIFT_SHRINK", str(request.param))


def by_numpy(source):
    return eval(
        source, {name: getattr(np, name) for name in ["sum", "mean", "max", "prod", "argmax"]} | ARRAYS
    )


def files(source):
    names = [name for name in ARRAYS if name in compile(source, "", "eval").co_names]
    for name in names:
        np.save(f"{name}.npy", ARRAYS[name])
    return [f"{name}.npy" for name in names]


def agrees(binary, source):
    """Whether it gives a result, which must then be NumPy's."""
    command = [binary, "run", source, *files(source), "-o", "out.npy"]
    done = subprocess.run(command, check=False, capture_output=True, text=True, timeout=120)
    if done.returncode == 0:
        assert done.stderr == ""
        assert_allclose(np.load("out.npy"), np.atleast_1d(by_numpy(source)), strict=True, err_msg=source)
    else:
        assert done.returncode == 1 and "axis" in done.stderr and "help" in done.stderr, done.stderr
    return done.returncode == 0


@pytest.mark.parametrize(
    "source",
    [
        "m*w/sum(w)",
        "m/prod(c)",
        "m + argmax(c)",
        "w*sum(u)",
        "w - mean(w)",
        "sum(w)",
        "sum(w, keepdims=True)",
        "sum(t, keepdims=True)",
        "sum(mean(m))",
        "sum(m - sum(w))",
        "c - sum(m)",
        "mean(m, axis=0) - q",
        "sum(w*mean(m, axis=0))",
        "sum((mean(t, axis=0) - m)**2)",
        "m - mean(w, axis=-1)",
        "sum(m, axis=1, keepdims=True)",
        "sum(m, axis=1, keepdims=True)*w",
        "sum(sum(t, axis=0, keepdims=True), axis=1, keepdims=True)",
        "sum(sum(t, axis=2), axis=1)",
    ],
)
def test_it_has_numpys_value(binary, source):
    assert agrees(binary, source)


@pytest.mark.parametrize(
    "source",
    [
        "m - mean(w, axis=0)",
        "t - mean(m, axis=1)",
        "sum(sum(m, axis=0), axis=0)",
        "sum(sum(t, axis=0), axis=1)",
        "sum(sum(t, axis=2), axis=-2)",
        "sum(m, axis=1)*w",
        "sum(sum(m, axis=1)*w)",
    ],
)
def test_it_has_numpys_value_or_is_an_error(binary, source):
    agrees(binary, source)


def test_random_formulas(binary):
    """Results meet only values with no more axes than their own, so none goes back along its axes."""
    chance, agreed = random.Random(1), 0
    for _ in range(60):
        source = chance.choice(["t", "t*w", "m*c", "t + m"])
        for _ in range(chance.randint(1, 3)):
            axes = np.ndim(by_numpy(source))
            axis = chance.choice([None, *range(-axes, axes)])
            source = f"{chance.choice(['sum', 'mean', 'max'])}({source}, axis={axis})"
            fewer = [name for name, value in ARRAYS.items() if value.ndim <= np.ndim(by_numpy(source))]
            source += chance.choice(["", *(f"*{name}" for name in fewer)])
        agreed += agrees(binary, source)
    assert agreed > 15


def test_a_result_goes_back_along_its_axes(run):
    m = ARRAYS["m"]
    run("m - mean(m, axis=1)", *files("m"), "-o", "out.npy")
    assert_allclose(np.load("out.npy"), m - m.mean(1, keepdims=True), strict=True)
    assert run("sum(1) + 0*max(m)", "m.npy").stdout == "result\n9\n"


def test_only_an_archive_keeps_a_result_beside_larger_ones_in_its_own_shape(run):
    m, q = ARRAYS["m"], ARRAYS["q"]
    arguments = ["s = sum(m); d = mean(m, axis=0) - q", *files("m, q"), "--out", "s,d"]
    expected = {"s": np.atleast_1d(m.sum()), "d": m.mean(0) - q}
    for options, shape in [(["out.npz"], None), (["out.npy"], m.shape), (["out.npz", "--keep"], m.shape)]:
        run(*arguments, "-o", *options)
        out = np.load(options[0])
        for name, value in expected.items():
            assert_allclose(out[name], np.broadcast_to(value, shape or value.shape), strict=True)


@pytest.mark.parametrize("name", ["in.csv", "in.parquet"])
def test_the_results_of_a_table_are_columns(run, name):
    np.savetxt("in.csv", [1, 2, 6], header="x", comments="")
    pq.write_table(pa.table({"x": [1.0, 2, 6]}), "in.parquet")
    for source in ["sum(x)", "sum(x, keepdims=True)"]:
        run(source, name, "-o", "out.npy")
        assert_array_equal(np.load("out.npy"), [9.0], strict=True)
    run("s = sum(x); d = x - s", name, "--out", "s,d", "-o", "out.npz")
    assert_array_equal(np.load("out.npz")["s"], [9.0, 9, 9], strict=True)


@pytest.mark.parametrize("order", "CF")
def test_a_row_knows_its_place_in_an_array(run, order):
    np.save("m.npy", np.zeros((5, 37), order=order))
    run("m + row()", "m.npy", "-o", "out.npy")
    assert_array_equal(np.load("out.npy"), np.arange(185).reshape(5, 37))
    run("m + 100*row(0) + row(-1)", "m.npy", "-o", "out.npy")
    assert_array_equal(np.load("out.npy"), 100 * np.arange(5)[:, None] + np.arange(37))


@pytest.mark.parametrize(
    ("source", "expected"),
    [("x + row()", np.arange(40)), ("x + row() - max(row())", np.arange(40) - 39), ("sum(x + row())", [780])],
)
def test_rows_count_through_the_whole_input(run, source, expected):
    for data in [["-"], ["--range", "x=0:0:40"]]:
        printed = run(source, *data, input="x\n" + "0\n" * 40).stdout.split()[1:]
        assert_array_equal(np.array(printed, float), expected)


def test_a_plot_follows_the_shape_of_the_result(binary):
    def has_labels(arguments, labels):
        subprocess.run([binary, "plot", *arguments, "--title", "T", "-o", "out.svg"], check=True, timeout=120)
        words = {text.strip() for text in ElementTree.parse("out.svg").getroot().itertext()}
        return words & {"row", "column", "x", "y"} == labels

    grid = ["--range", "x=0:1:2", "--range", "y=0:1:3"]
    assert has_labels(["mean(m, axis=0) - q", *files("m, q")], {"row"})
    assert has_labels(["x - mean(x)", *grid], {"x", "y"})
    assert has_labels(["sum(x*y, axis=1, keepdims=True)", *grid], {"row", "column"})
