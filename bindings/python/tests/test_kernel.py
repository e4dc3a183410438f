"""`compile`, its options, the ways to call a kernel, and errors."""

import functools
import inspect
import math
import pickle
import traceback

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import numlift


def test_inputs_by_position_and_by_name():
    kernel = numlift.compile("b - 2*a")
    assert (kernel.source, kernel.inputs, kernel.outputs) == ("b - 2*a", ("b", "a"), ("result",))
    assert kernel(10, 1) == kernel(10, a=1) == kernel(a=1, b=10) == 8
    assert numlift.compile("b - 2*a", inputs=["a", "b"])(1, 10) == 8
    assert numlift.compile("`flow (l/s)`*θ")(**{"flow (l/s)": 2, "θ": 3}) == 6


def test_an_input_may_have_the_name_of_an_option_or_a_constant():
    kernel = numlift.compile("out + seed")
    assert kernel(out=1, seed=2) == 3
    assert_array_equal(kernel(1, 2, out=np.empty(2)), [3, 3])
    kernel = numlift.compile("e*x")
    assert (kernel.inputs, kernel(1), kernel(1, e=5)) == (("x",), math.e, 5)


@pytest.mark.parametrize(
    ("inputs", "named", "message"),
    [
        ((1,), {}, "lacks `b`"),
        ((1, 2, 3), {}, "got 3 inputs"),
        ((1, 2), {"a": 1}, "`a` both by position and by name"),
        ((1, 2), {"c": 1}, "no input `c`"),
    ],
)
def test_wrong_calls(inputs, named, message):
    with pytest.raises(numlift.WrongTypeError, match=f"{message}.*its inputs are `a`, `b`"):
        numlift.compile("a + b")(*inputs, **named)


def test_a_kernel_passes_for_a_function():
    kernel = numlift.compile("e*a - seed")
    assert str(inspect.signature(kernel)) == "(a, seed, *, e=Ellipsis, out=None, shape=None, first_row=None)"
    assert str(inspect.signature(numlift.compile("a*`b c`*input_1"))).startswith(
        "(a, input_1_, /, input_1, *"
    )
    assert functools.wraps(kernel)(lambda: None).__name__ == kernel.__name__
    a = xr.DataArray([1.0, 2]).chunk()
    lazy = xr.apply_ufunc(numlift.compile("a - 1"), a, dask="parallelized", output_dtypes=[float])
    assert lazy.values.tolist() == [0, 1]


def test_every_way_to_make_a_call():
    kernel, out = numlift.compile("a - b"), np.zeros(1)
    for call in (kernel, kernel.__call__, functools.partial(kernel)) * 2:
        assert call(*[5], **{"b": 2, "".join("out"): out}) is out
        assert out[0] == call(5, 2) == 3


def test_evaluate_takes_a_back_end():
    for backend in "interpreter", "scalar", None:
        assert numlift.evaluate("2*a", {"a": 3}, backend=backend) == 6
    with pytest.raises(numlift.ArgumentError, match="no back end"):
        numlift.evaluate("2*a", {"a": 3}, backend="gpu")


def test_each_set_of_types_has_its_own_program():
    kernel = numlift.compile("sqrt(a) + b + c + d")
    forms = [-4, -4 + 0j, np.array([-4.0]), np.array([-4 + 0j])]
    # More sets than a kernel keeps, and then the first ones again.
    for number in [*range(70), 0, 1]:
        a, b, c, d = (forms[number >> shift & 3] for shift in (0, 2, 4, 6))
        with np.errstate(invalid="ignore"):
            assert_array_equal(kernel(a, b, c, d), np.sqrt(a) + b + c + d, strict=True)


def test_a_program_that_needs_a_complex_input_or_a_table_compiles():
    assert numlift.compile("w = z; w *= 1i; w*atan2(0, x)")(2 + 0j, -1) == 2j * math.pi
    first = numlift.compile("function first(v); v[0]; endfunc; first(w)*x")
    assert first(numlift.Table([3, 4]), 2) == 6


def test_outputs():
    source = "p = a + 1; q = a*1i"
    assert numlift.compile(source, outputs=["q", "p"])(2) == (2j, 3)
    assert numlift.compile(source, outputs=["p"])(2) == (3,)
    assert numlift.compile(source, outputs="p")(2) == 3
    with pytest.raises(numlift.WrongTypeError, match="`h` has the type handle"):
        numlift.compile("v = [1, 2]; h = cursor(v)", outputs="h")()


def test_gradient_and_jacobian():
    x, y = np.linspace(0.5, 2, 50), 0.75
    gradient = numlift.compile("x^2*sin(y)", derivatives=["x", "y"])
    assert_allclose(gradient(x, y), [x**2 * np.sin(y), 2 * x * np.sin(y), x**2 * np.cos(y)], rtol=1e-14)
    jacobian = numlift.compile("p = x*y; q = x - y", outputs=["p", "q"], derivatives=["x", "y"])
    assert jacobian.outputs == ("p", "q", "dp/dx", "dp/dy", "dq/dx", "dq/dy")
    assert jacobian(3, 5) == (15, -2, 5, 3, 1, -1)


@pytest.mark.parametrize("wrap", [np.asarray, list, numlift.Table])
def test_tables(wrap):
    xs, ys, x = np.array([0, 1, 4]), np.array([5, -1, 2], ">f4")[::-1], np.linspace(-1, 5, 25)
    kernel = numlift.compile("interp(x, xs, ys) + len(xs)")
    assert_allclose(kernel(x, wrap(xs), wrap(ys)), np.interp(x, xs, ys) + 3, rtol=1e-15)
    assert_array_equal(numlift.evaluate("v[k]", {"v": wrap([1j, 2]), "k": [1, 0, 1]}), [2, 1j, 2])
    assert numlift.evaluate("len(v)", {"v": wrap([])}) == 0
    with pytest.raises(numlift.Error):
        kernel(x, wrap(xs[::-1]), wrap(ys))


def test_a_table_is_a_copy_that_all_rows_share():
    values = np.array([1.0, 2.0])
    w = numlift.Table(values)
    values[:] = 0
    assert_array_equal(numlift.evaluate("x*sum(w)", {"x": [1, 2, 3], "w": w}), [3, 6, 9])
    for shape in (), (1,) * 5:
        with pytest.raises(numlift.ArgumentError):
            numlift.Table(np.ones(shape))


@pytest.mark.parametrize("options", [{"backend": "interpreter"}, {"backend": "scalar"}, {"threads": 1}])
def test_options_that_change_no_bit(options):
    x = np.linspace(-3, 3, 1001)
    assert_array_equal(numlift.compile("exp(-x^2)", **options)(x), numlift.compile("exp(-x^2)")(x))


def test_only_fast_mode_fuses():
    values = {"a": np.full(9, 1 + 2**-30), "b": np.full(9, 1 - 2**-30), "c": -np.ones(9)}
    if not np.all(numlift.compile("a*b + c", fast=True)(**values) == -(2**-60)):
        pytest.skip("fast mode does not fuse on this processor")
    assert np.all(numlift.evaluate("a*b + c", values, fast=True) == -(2**-60))
    assert np.all(numlift.evaluate("a*b + c", values) == 0)
    assert np.all(numlift.compile("a*b + c")(**values) == 0)


@pytest.mark.parametrize(
    ("source", "options", "built_in", "message"),
    [
        ("2 +* x", {}, SyntaxError, "expected a value"),
        ("sine(x)", {}, NameError, "unknown function `sine`"),
        ("a + bb", {"inputs": ["a", "b"]}, NameError, "unknown name `bb`"),
        ("a + pi*bb", {"inputs": ["a"]}, NameError, "unknown name `bb`"),
        ("p = pi", {"outputs": ["q"]}, NameError, "`q`"),
        ("hypot(1i, 2) + x", {}, TypeError, "hypot"),
        ("(" * 100_000, {}, RuntimeError, "nest"),
        (b"x", {}, TypeError, "`source` must be a string"),
        ("\ud800", {}, ValueError, "not valid Unicode"),
        ("x", {"inputs": ["x", "x"]}, ValueError, "`x` twice"),
        ("x", {"inputs": [1]}, TypeError, r"`inputs\[0\]` must be a string"),
        ("x", {"outputs": []}, ValueError, "`outputs` is empty"),
        ("x", {"threads": -1}, ValueError, "`threads` must be from 0"),
        ("x", {"seed": 1.5}, TypeError, "`seed` must be an integer"),
        ("x", {"backend": "gpu"}, ValueError, "no back end `gpu`"),
        ("x", {"quick": None}, TypeError, "no option `quick`"),
    ],
    ids=lambda value: ascii(value)[:24],
)
def test_errors_of_compile(source, options, built_in, message):
    with pytest.raises(numlift.Error, match=message) as caught:
        numlift.compile(source, **options)
    assert isinstance(caught.value, built_in)


def test_an_error_shows_its_place_also_after_pickling():
    with pytest.raises(numlift.ParseError) as caught:
        numlift.compile("y = 1\nθ + * y")
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert (type(error), error.line, error.column) == (numlift.ParseError, 2, 5)
        assert "\n2 | θ + * y\n" in str(error)
        assert str(error) in "".join(traceback.format_exception_only(error))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("source", ["v[k]", "sum(v[k], axis=0)", "v[k] + random()"])
def test_a_failing_row_is_named_by_its_index(source, order):
    k = np.zeros((30, 40), order=order)
    kernel = numlift.compile(source, seed=1)
    kernel([1], k)
    k[17, 5] = 1
    with pytest.raises(numlift.RunError, match=r"at index \(17, 5\)") as caught:
        kernel([1], k)
    assert caught.value.index == (17, 5)


def test_max_steps():
    kernel = numlift.compile("while x > 0; x--; end; x", max_steps=100)
    assert kernel(50) == 0
    with pytest.raises(numlift.LimitError, match="in row 1,"):
        kernel([50, 500])


def test_a_warning_comes_once_and_points_at_the_caller():
    with pytest.warns(numlift.SourceWarning, match="- - a") as caught:
        numlift.compile("- - a + b + c")([1], 2, 3)
    assert [warning.filename for warning in caught] == [__file__]
