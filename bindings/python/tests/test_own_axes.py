"""A formula with reductions has NumPy's value and shape, or is an error: from a kernel, and from Dask."""

import random

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import numlift
import numlift.dask

pytestmark = pytest.mark.filterwarnings("error")

uniform = np.random.default_rng(9).uniform
# The lengths are equal, so that a wrong axis gives a wrong value and not an error.
SHAPES = {"t": (3, 3, 3), "m": (3, 3), "c": (3, 1), "r": (1, 3), "w": (3,), "q": (3,), "one": (1,)}
ARRAYS = {name: uniform(1, 2, shape) for name, shape in SHAPES.items()}


def by_numpy(source, arrays=ARRAYS):
    return eval(source, vars(np) | arrays)


def at_once(kernel, arrays):
    return kernel(*arrays)


def in_blocks(*sizes):
    """`sizes` has the length of a block along each of the last three axes."""

    def run(kernel, arrays):
        lazy = numlift.dask.apply(kernel, *(da.from_array(each, sizes[3 - each.ndim :]) for each in arrays))
        lazy = lazy if isinstance(lazy, tuple) else (lazy,)
        results = da.compute(*lazy, scheduler="synchronous")
        assert [each.shape for each in lazy] == [each.shape for each in results]
        return results if len(results) > 1 else results[0]

    return run


WAYS = {"at once": at_once} | {
    f"blocks of {sizes}": in_blocks(*sizes)
    for sizes in [(1, 1, 1), (2, 2, 2), (3, 1, 3), (2, 3, 1), (3, 3, 3)]
}


@pytest.fixture(params=WAYS)
def run(request):
    def run(source, arrays=ARRAYS, **options):
        kernel = numlift.compile(source, **options)
        return WAYS[request.param](kernel, [arrays[name] for name in kernel.inputs])

    return run


@pytest.mark.parametrize(
    "source",
    [
        "m*w/sum(w)",
        "m/prod(c)",
        "m + argmax(c)",
        "t - std(r) - sum(one)",
        "sum(mean(m))",
        "sum(m - sum(w))",
        "sum(c*r)/sum(r)",
        "mean(m, axis=0) - q",
        "sum(w*mean(m, axis=0))",
        "sum((mean(t, axis=0) - m)**2)",
        "m - mean(w, axis=-1)",
        "m*sum(r, axis=0)",
        "sum(c, axis=1) + max(m, axis=1)",
        "sum(r, axis=1)*sum(m)",
        "w*sum(m)",
        "c - min(t)",
        "sum(m, keepdims=True)",
        "sum(m, axis=1, keepdims=True)",
        "sum(m, axis=1, keepdims=True)*w",
        "argmin(t, axis=1, keepdims=True) + sum(c, axis=-2, keepdims=True)",
        "sum(sum(t, axis=0, keepdims=True), axis=1, keepdims=True)",
        "sum(sum(t, axis=2), axis=1)",
    ],
)
def test_it_has_numpys_value(run, source):
    assert_allclose(run(source), by_numpy(source), rtol=1e-12, strict=True)


@pytest.mark.parametrize(
    "source",
    ["sum(m**0*w)", "m + sum(w**0)", "sum(where(m > 0, w, w))", "sum(imag(m) + w)", "sum(0*k + w)"],
)
@pytest.mark.parametrize("typed", [False, True])
def test_an_operand_whose_values_do_not_matter_keeps_its_axes(source, typed):
    arrays = ARRAYS | {"k": np.ones((3, 3), int)}
    assert_allclose(numlift.evaluate(source, arrays, typed=typed), by_numpy(source, arrays), strict=True)


@pytest.mark.parametrize(
    "source",
    ["m - mean(w, axis=0)", "t - mean(m, axis=1)", "sum(sum(t, axis=0), axis=1)", "sum(m, axis=1)*w"],
)
def test_axes_that_numpy_would_take_otherwise_are_an_error(run, source):
    with pytest.raises(numlift.ArgumentError, match="keepdims=True|axis=-1"):
        run(source)


def test_a_result_goes_back_along_its_axes(run):
    m = ARRAYS["m"]
    assert_allclose(run("m - mean(m, axis=1)"), m - m.mean(1, keepdims=True), strict=True)
    assert run("sum(1) + 0*max(m)") == 9


def test_each_output_has_its_own_shape(run):
    formulas = {
        "p": "sum(w)",
        "u": "m*w",
        "v": "w - mean(w)",
        "x": "max(m, axis=1, keepdims=True)",
        "y": "sum(m, axis=0)",
    }
    results = run("; ".join(f"{name} = {text}" for name, text in formulas.items()), outputs=list(formulas))
    for result, text in zip(results, formulas.values(), strict=True):
        assert_allclose(result, by_numpy(text), rtol=1e-12, strict=True)


@pytest.mark.parametrize(
    "source", ["sum(w) + sum(m)", "w*sum(w) + sum(m, axis=0)", "sum(m, axis=0, keepdims=True)"]
)
def test_an_axis_with_no_rows_takes_none_from_another_array(run, source):
    arrays = ARRAYS | {"m": np.empty((0, 3))}
    assert_allclose(run(source, arrays), by_numpy(source, arrays), strict=True)


def test_a_view_that_the_caller_has_broadcast_counts_in_full(run):
    assert_allclose(run("sum(m)", {"m": np.broadcast_to(ARRAYS["w"], (3, 3))}), 3 * ARRAYS["w"].sum())


def test_a_row_knows_its_place(run):
    arrays, numbers = ARRAYS | {"m": np.zeros((5, 7), order="F")}, np.arange(35.0).reshape(5, 7)
    assert_array_equal(run("m + row()", arrays), numbers, strict=True)
    assert_array_equal(run("m + 7*row(0) + row(-1)", arrays), numbers, strict=True)
    assert_array_equal(run("sum(m + row(), axis=0)", arrays), numbers.sum(0), strict=True)


def test_random_formulas(run):
    """A result meets only values with no more axes than its own, so none goes back along its axes."""
    chance, agreed = random.Random(1), 0
    for _ in range(60):
        source = chance.choice(["t", "t*w", "m*c", "c*r", "t + m"])
        for _ in range(chance.randint(1, 3)):
            ndim = np.ndim(by_numpy(source))
            keywords = f"axis={chance.choice([None, *range(-ndim, ndim)])}, keepdims={chance.random() < 0.3}"
            source = f"{chance.choice(['sum', 'mean', 'max'])}({source}, {keywords})"
            fewer = [name for name, array in ARRAYS.items() if array.ndim <= np.ndim(by_numpy(source))]
            source += chance.choice(["", *(f"*{name}" for name in fewer)])
        try:
            numlift.evaluate(source, ARRAYS)
        except numlift.ArgumentError:
            continue
        assert_allclose(run(source), by_numpy(source), rtol=1e-12, strict=True, err_msg=source)
        agreed += 1
    assert agreed > 25
