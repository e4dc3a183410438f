"""What the manuals of the releases 356ba03 and 0570eef show, used as a program that followed them would.

A change that fails here needs an upgrade step in the changelog.
"""

import copy
import math
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sympy
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad, solve_ivp

import numlift
import numlift.dask
from numlift import (
    ArgumentError,
    Error,
    LimitError,
    ParseError,
    RunError,
    SourceWarning,
    Table,
    UnknownNameError,
    WrongTypeError,
    compile,
    evaluate,
    get_num_threads,
    re_evaluate,
    set_num_threads,
    validate,
)

offset = 100
GRID = np.arange(6.0).reshape(2, 3)


def test_evaluate_finds_its_variables():
    a = np.array([1.0, 2.0])
    assert_array_equal(evaluate("a + offset"), a + offset, strict=True)
    assert evaluate("a + b", {"a": 1}, {"a": 5, "b": 2}) == 3
    assert evaluate(ex="a + b", local_dict={"a": 1}, global_dict={"b": 2j}) == 1 + 2j
    assert_array_equal(evaluate("2^3 + -7 % 3"), np.array(7.0), strict=True)
    assert_allclose(evaluate("exp(-a)*sin(pi/a)"), np.exp(-a) * np.sin(np.pi / a), rtol=1e-14)


def test_evaluate_takes_numexprs_arguments():
    out = np.empty((2, 3), np.float32)
    assert evaluate("GRID/4", None, None, out, "K", "same_kind", None) is out
    assert_array_equal(out, GRID / 4)
    ignored = {"sanitize": True, "optimization": "moderate", "truediv": False, "disable_cache": True}
    assert evaluate("1/2", **ignored) == 0.5


@pytest.mark.parametrize("given", "CF")
@pytest.mark.parametrize("order", "KACF")
def test_order(order, given):
    a = GRID.copy(given)
    result = evaluate("-a", order=order)
    assert_array_equal(result, -a)
    assert result.strides == np.negative(a, order=order).strides


@pytest.mark.parametrize(
    ("casting", "taken", "refused"),
    [("no", "f8", "f4"), ("equiv", "f8", "f4"), ("safe", "c16", "f4"), ("same_kind", "f4", "i8")],
)
def test_casting(casting, taken, refused):
    assert_array_equal(evaluate("GRID", out=np.empty((2, 3), taken), casting=casting), GRID)
    with pytest.raises(WrongTypeError):
        evaluate("GRID", out=np.empty((2, 3), refused), casting=casting)


def test_unsafe_casting_cuts_and_saturates():
    names = {"a": [1.75, -1.75, 1e30]}
    assert evaluate("a", names, out=np.empty(3, "i2"), casting="unsafe").tolist() == [1, -1, 32767]


def test_evaluate_takes_a_kernels_options():
    assert_allclose(evaluate("GRID/3 + 1", fast=True, threads=2), GRID / 3 + 1, rtol=1e-15)
    whole = evaluate("random()", shape=(2, 5), seed=3)
    assert_array_equal(evaluate("random()", shape=4, seed=3, first_row=6), whole.ravel()[6:])
    assert len(np.unique(whole)) == 10 and 0 <= whole.min() and whole.max() < 1


def test_validate_and_re_evaluate():
    out = np.zeros(2)
    assert isinstance(validate("a +"), ParseError)
    assert validate("2*a", {"a": [1, 2]}, {}, out, "K", "same_kind", None, fast=True, threads=1) is None
    assert not out.any()
    assert re_evaluate({"a": [3, 4]}) is out
    assert out.tolist() == [6, 8]
    names = {"local_dict": {}, "global_dict": {"a": 1}}
    assert validate(ex="3*a", out=None, order="C", casting="safe", sanitize=None, **names) is None
    assert re_evaluate(**names) == re_evaluate({}, {"a": 1}) == 3


def test_the_thread_setting():
    default = set_num_threads(3)
    assert get_num_threads() == set_num_threads(0) == 3
    assert get_num_threads() == default >= 1


def test_a_kernel_and_its_description():
    kernel = compile("b - 2*a")
    assert (kernel.source, kernel.inputs) == ("b - 2*a", ("b", "a"))
    assert kernel(10, 1) == kernel(10, a=1) == compile("b - 2*a", ["a", "b"])(1, 10) == 8
    assert type(kernel(10, 1)) is np.float64
    assert compile("out + seed + e*shape")(out=1, seed=2, shape=3, e=4) == 15


def test_the_options_of_compile():
    kernel = compile(
        "p = x*y; q = x - y",
        inputs=["x", "y"],
        outputs=["p", "q"],
        derivatives=["x", "y"],
        fast=False,
        threads=1,
        seed=1,
        backend="auto",
        max_steps=10,
    )
    assert kernel.outputs == ("p", "q", "dp/dx", "dp/dy", "dq/dx", "dq/dy")
    assert kernel(3, 5) == (15, -2, 5, 3, 1, -1)
    assert compile("p = x^2; 0", "x", outputs="p", derivatives="x")(3) == (9, 6)
    assert compile("p = x^2; 0", outputs="p")(3) == 9
    defaults = dict.fromkeys(["inputs", "outputs", "derivatives", "threads", "seed", "backend", "max_steps"])
    assert compile("x/4", fast=True, **defaults)(2) == 0.5


@pytest.mark.parametrize("backend", ["auto", "interpreter", "scalar", "simd128", "avx2", "avx512"])
def test_back_ends(backend):
    try:
        kernel = compile("exp(x)", backend=backend)
    except RunError:
        assert backend in ("avx2", "avx512")
        pytest.skip(f"the processor lacks {backend}")
    assert_allclose(kernel(GRID), np.exp(GRID), rtol=1e-15)


@pytest.mark.parametrize("code", ["?", "i1", "u2", ">i4", "i8", "u8", "f2", "f4", ">f8", "g", "c8", "c16"])
def test_inputs_of_any_type_broadcast(code):
    a = GRID.astype(code)[:, ::-1]
    wide = a.astype(complex if code[0] == "c" else float)
    assert_array_equal(compile("a*b + c")(a, [[2], [3]], True), wide * [[2], [3]] + 1, strict=True)


def test_the_forms_of_out():
    step = compile("v -= x*dt; x += v*dt", ["x", "v", "dt"], outputs=["x", "v"])
    x, v = np.ones(2), np.zeros(2)
    step(x, v, 0.5, out=(x, v))
    assert (x.tolist(), v.tolist()) == ([0.75] * 2, [-0.5] * 2)
    assert step(1, 0, 0.5, out=np.empty(2)).tolist() == [0.75, -0.5]
    new, same = step([1, 1], 0, 0.5, out=[None, v])
    assert same is v and new.tolist() == [0.75] * 2
    assert compile("x > 1")([1, 2], out=np.empty(2, bool)).tolist() == [False, True]
    a = np.arange(5.0)
    compile("10*x")(a[:-1], out=a[1:])
    assert a.tolist() == [0, 0, 10, 20, 30]


@pytest.mark.parametrize("name", ["sum", "prod", "mean", "std", "min", "max"])
def test_reductions(name):
    reduce = getattr(np, name)
    assert_allclose(evaluate(f"{name}(GRID)"), reduce(GRID), rtol=1e-14, strict=True)
    assert_allclose(evaluate(f"{name}(GRID, axis=0)"), reduce(GRID, 0), rtol=1e-14, strict=True)
    expected = GRID - reduce(GRID, -1, keepdims=True)
    assert_allclose(evaluate(f"GRID - {name}(GRID, axis=-1)"), expected, rtol=1e-14, strict=True)


def test_a_seeded_kernel_goes_on_from_its_last_call():
    noise = compile("gauss()", seed=1)
    first, second = noise(shape=3), noise(shape=[2])
    assert_array_equal([*first, *second], noise(shape=5, seed=1))
    assert_array_equal(noise(out=np.empty(2), first_row=3), second)


def test_tables():
    table = Table([100, 200])
    assert compile("interp(x, xs, ys)")([1, 20], [0, 10], table).tolist() == [110, 200]
    assert evaluate("v[1]", {"v": pickle.loads(pickle.dumps(Table([1, 2j])))}) == 2j


def test_pickles():
    kernel = compile("p = a*b^2", ["b", "a"], outputs=["p"], derivatives=["b"])
    assert pickle.loads(pickle.dumps(kernel))(3, 2) == copy.deepcopy(kernel)(3, 2) == (18, 12)


@pytest.mark.parametrize(
    ("call", "classes"),
    [
        (lambda: compile("1 +"), [ParseError, SyntaxError]),
        (lambda: evaluate("nowhere"), [UnknownNameError, NameError, KeyError]),
        (lambda: compile("a + b")(1), [WrongTypeError, TypeError]),
        (lambda: compile("x")(np.ma.array([1.0])), [WrongTypeError, TypeError]),
        (lambda: compile("a + b")([1, 2], [1, 2, 3]), [ArgumentError, ValueError]),
        (lambda: compile("while x; end; x", max_steps=9)(1), [LimitError, RuntimeError]),
        (lambda: compile("v[k]")([1], 2), [RunError, RuntimeError]),
    ],
)
def test_the_classes_of_errors(call, classes):
    with pytest.raises(Error) as caught:
        call()
    assert all(isinstance(caught.value, each) for each in classes)


def test_the_place_of_an_error():
    with pytest.raises(RunError) as caught:
        compile("y = 1\ny + v[k]")([math.pi], [[0, 0], [1, 0]])
    assert (caught.value.line, caught.value.column, caught.value.index) == (2, 5, (1, 0))
    error = validate("x", {"x": "text"})
    assert (error.line, error.column, error.index) == (None, None, None)


def test_doubtful_source_warns():
    with pytest.warns(SourceWarning):
        compile("x + 1; x")


def test_the_first_examples():
    a, b = np.array([1.0, 2.0]), 10
    assert_array_equal(evaluate("2*a + 3*b"), 2 * a + 3 * b)
    assert compile("2*a + 3*b", inputs=["a", "b"])(a, b=1j).tolist() == [2 + 3j, 4 + 3j]
    names = {"a": a, "xs": [0, 10], "ys": Table([100, 200])}
    assert evaluate("interp(a, xs, ys) - mean(ys)", names).tolist() == [-40, -30]


def test_a_kernel_maps_over_dask_blocks():
    t = da.linspace(0, 1, 1000, chunks=250)
    damped = compile("exp(-k*t)*cos(20*t)", ["t", "k"], threads=1)
    assert da.map_blocks(damped, t, 3.0).max().compute() == 1
    noisy = compile("t + gauss()", seed=1, threads=1)

    def add_noise(block, block_info):
        return noisy(block, first_row=block_info[0]["array-location"][0][0])

    assert_array_equal(t.map_blocks(add_noise, dtype=float).compute(), noisy(t.compute(), first_row=0))


# The rest came with 0570eef.


def test_typed_programs():
    names = {"stamps": np.array([1_760_000_000_000_000_123]), "start": 1_760_000_000_000_000_000}
    assert_array_equal(evaluate("stamps - start", names, typed=True), np.array([123]), strict=True)
    assert_array_equal(
        compile("gain*x", typed=True)(0.5, np.float32([1, 3])), np.float32([0.5, 1.5]), strict=True
    )
    assert_array_equal(evaluate("GRID > 1", typed=True), GRID > 1, strict=True)


@pytest.mark.parametrize("limit", ["max_source_bytes", "max_nesting", "max_operations", "max_array_bytes"])
def test_limits(limit):
    with pytest.raises(LimitError):
        compile("v[99]; v[x] = (((((x))))); v[1]", **{limit: 3})(1)


def test_where_and_a_tuple_of_axes():
    assert evaluate("min(GRID, where=GRID > 2)") == 3
    assert evaluate("sum(GRID, axis=(0, 1))") == 15


def test_solvers():
    rates = compile("dx = v; dv = mu*(1 - x^2)*v - x", ["t", "x", "v", "mu"], outputs=["dx", "dv"])
    assert rates.packed(0, [2, 1], 3).tolist() == [1, -11]
    slopes = rates.jacobian(["x", "v"], sparse=True)
    assert solve_ivp(rates.packed, (0, 5), [2, 0], "BDF", jac=slopes, args=(50,)).success
    assert quad(compile("x^n", ["x", "n"]).low_level(), 0, 1, args=(3,))[0] == pytest.approx(0.25)


def test_lambdify():
    p, q = sympy.symbols("p q")
    field = numlift.lambdify([p, q], sympy.Matrix([p * q, sympy.exp(p) - q]))
    assert field(0, 3).tolist() == [[0], [-2]]
    assert field.packed(0, 3).tolist() == list(field.kernel(0, 3)) == [0, -2]
    assert field.jacobian([p, q])(0, 3).tolist() == [[3, 0], [1, -1]]


def test_ufuncs():
    mix = compile("a + 10*b").ufunc
    assert mix(pd.Series([1, 2], ["p", "q"]), pd.Series([3, 4], ["q", "p"])).to_dict() == {"p": 41, "q": 32}
    assert mix(np.ma.array([1, 2], mask=[False, True]), 1).tolist() == [11, None]
    assert (mix.reduce([1, 2, 3]), mix.accumulate([1, 2, 3]).tolist()) == (51, [1, 21, 51])


@pytest.mark.parametrize("recompute", [True, False])
def test_apply_on_dask(recompute):
    t, peak = da.linspace(0, 1, 1000, chunks=250), compile("argmax(t - mean(t) + gauss())")
    assert numlift.dask.apply(peak, t, seed=1, recompute=recompute).compute() == peak(t.compute(), seed=1)
