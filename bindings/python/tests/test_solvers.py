"""The forms of a kernel that SciPy's solvers take."""

import gc
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal

import numlift

OSCILLATOR = numlift.compile("dx = v; dv = mu*(1 - x^2)*v - x", ["t", "x", "v", "mu"], outputs=["dx", "dv"])


@pytest.mark.parametrize(
    "values",
    [
        (0.0, np.array([2.0, 1.0]), 3),
        (np.array([0.0, 2, 1, 3]),),
        (0, 2, True, np.float32(3)),
        ([0, 2], (), np.array([3, 9, 1], ">i2")[::-2], []),
        (np.array(0.0), np.array([[2.0, 7], [1, 7]])[:, 0], np.empty(0), np.float64(3)),
    ],
)
def test_packed_joins_its_arguments(values):
    assert_array_equal(OSCILLATOR.packed(*values), [1.0, -11.0], strict=True)


@pytest.mark.parametrize("out", [np.empty(2), np.empty(4)[::-2], np.empty(2, "f4"), np.empty(2, complex)])
def test_packed_writes_to_out(out):
    assert OSCILLATOR.packed(0, [2, 1], 3, out=out) is out
    assert_array_equal(out, [1, -11])


def test_packed_may_overwrite_its_inputs():
    names = [f"y{k}" for k in range(600)]
    source = "\n".join(f"d{k} = y{599 - k} + 1" for k in range(600))
    y = np.arange(600.0)
    numlift.compile(source, names, outputs=[f"d{k}" for k in range(600)]).packed(y, out=y)
    assert_array_equal(y, np.arange(600, 0, -1))


def test_only_the_inputs_from_a_complex_argument_are_complex():
    kernel = numlift.compile("p = t > 0; q = a*b; r = t", ["t", "a", "b"], outputs=["p", "q", "r"])
    assert_array_equal(kernel.packed(2, np.array([1j, 3])), [1, 3j, 2], strict=True)
    assert_array_equal(kernel.packed(2, 4, 3), [1.0, 12, 2], strict=True)
    assert_array_equal(kernel.packed([2, 4], 1j), [1, 4j, 2], strict=True)


@pytest.mark.parametrize("wrap", [np.array, numlift.Table])
def test_a_table_is_one_input(wrap):
    forced = numlift.compile("sum(interp(t, ts, forces) - x)", ["t", "x", "ts", "forces"])
    assert_array_equal(forced.packed(1, [3], wrap([0.0, 2]), wrap([10.0, 20])), [12.0], strict=True)


def test_packed_draws_as_a_call_does():
    noise = numlift.compile("gauss()", seed=3)
    assert_array_equal([*noise.packed(), *noise.packed()], noise(shape=2, seed=3))


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        ((0.0, np.ones(2)), {}, "has 4 inputs.* hold 3"),
        ((np.ones(9),), {}, "has 4 inputs.* hold 9"),
        ((np.ones(4), 1), {}, "has 4 inputs"),
        ((np.ones((2, 2)),), {}, "one dimension"),
        ((0, 1, 2, "3"), {}, "`mu` must hold numbers"),
        ((np.ma.ones(4),), {}, "masked"),
        ((0, 1, 2), {"mu": 3}, "by position"),
        ((np.ones(4),), {"out": np.empty(3)}, "shape"),
        ((np.ones(4),), {"out": np.empty(2, int)}, "type `int"),
        ((np.ones(4),), {"out": [0, 0]}, "NumPy array"),
        ((np.ones(4),), {"out": np.broadcast_to(0.0, 2)}, "read-only"),
    ],
)
def test_wrong_packed_calls(values, keywords, message):
    with pytest.raises(numlift.Error, match=message):
        OSCILLATOR.packed(*values, **keywords)


def test_a_packed_call_that_fails():
    with pytest.raises(numlift.RunError, match="index"):
        numlift.compile("v = [1, 2]; v[k]").packed(2)


def test_packed_pickles():
    assert_array_equal(pickle.loads(pickle.dumps(OSCILLATOR.packed))(0, 2, 1, 3), [1, -11])


def test_the_gradient_of_a_long_chain():
    names = [f"w{k}" for k in range(60)]
    source = "h = 0.3\n" + "".join(f"h = sin(h + {name}) + h\n" for name in names) + "h"
    w = np.random.default_rng(1).uniform(-1, 1, len(names))
    h, slopes = 0.3, []
    for each in w:
        slopes.append(np.cos(h + each))
        h += np.sin(h + each)
    later = np.append(np.cumprod(1 + np.array(slopes)[:0:-1])[::-1], 1)
    got = numlift.compile(source, names, derivatives=names).packed(w)
    assert_allclose(got[[0, *range(-10, 0)]], [h, *(slopes * later)[-10:]], rtol=1e-6)


@pytest.mark.parametrize("sparse", [False, True])
def test_a_stiff_solver_takes_the_kernel_and_its_jacobian(sparse):
    jacobian = pickle.loads(pickle.dumps(OSCILLATOR.jacobian(["x", "v"], sparse=sparse)))
    at = jacobian(0, [2, 1], 3)
    assert_array_equal(at.toarray() if sparse else at, [[0.0, 1], [-13, -9]], strict=True)
    assert not sparse or (at.format, at.nnz) == ("csc", 3)

    def solve(function, **options):
        options |= {"args": (50,), "rtol": 1e-9, "atol": 1e-9}
        return scipy.integrate.solve_ivp(function, (0, 5), [2, 0], "BDF", **options).y[:, -1]

    expected = solve(lambda t, y, mu: [y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]])
    assert_allclose(solve(OSCILLATOR.packed, jac=jacobian), expected, rtol=1e-6)


@pytest.mark.parametrize("sparse", [False, True])
def test_jacobians_of_other_shapes_and_types(sparse):
    def matrix(kernel, names, *values):
        result = kernel.jacobian(names, sparse)(*values)
        return result.toarray() if sparse else result

    assert_array_equal(matrix(OSCILLATOR, ["mu", "t", "v"], 0, 2, 1, 3), [[0, 0, 1], [-3, 0, -9]])
    assert_array_equal(matrix(OSCILLATOR, "t", 0, 2, 1, 3), [[0], [0]])
    assert_array_equal(matrix(numlift.compile("x*z + y"), ["x", "y"], 2, 1j, 0), [[1j, 1]])
    assert_array_equal(matrix(numlift.compile("v[1]*x^2"), ["x"], [0, 5], 3), [[30]])
    typed = numlift.compile("x*y", typed=True)
    assert_array_equal(matrix(typed, ["x", "y"], np.float32([2, 3])), [[3, 2]])


def test_a_jacobian_writes_to_out():
    out = np.ones((2, 2))
    assert OSCILLATOR.jacobian(["x", "v"])(0, 2, 1, 3, out=out) is out
    assert_array_equal(out, [[0, 1], [-13, -9]])
    sparse = OSCILLATOR.jacobian(["x", "v"], sparse=True)
    out = sparse(0, 0, 0, 0)
    assert sparse(0, 2, 1, 3, out=out) is out
    assert_array_equal(out.toarray(), [[0, 1], [-13, -9]])
    pruned = sparse(0, 0, 0, 0)
    pruned.eliminate_zeros()
    assert (pruned.nnz, sparse(0, 0, 0, 0).nnz) == (2, 3)
    with pytest.raises(numlift.ArgumentError, match="pattern"):
        sparse(0, 2, 1, 3, out=pruned)


def test_a_jacobian_by_an_unknown_input():
    with pytest.raises(numlift.UnknownNameError, match="`y`"):
        OSCILLATOR.jacobian(["x", "y"])


def test_quad_calls_native_code_that_outlives_the_kernel():
    integrand = numlift.compile("exp(-a*x^2)", ["x", "a"]).low_level()
    gc.collect()
    assert integrand.signature == "double (int, double *)"
    assert_allclose(scipy.integrate.quad(integrand, 0, np.inf, args=(4,))[0], np.sqrt(np.pi) / 4)
    assert_allclose(
        scipy.integrate.nquad(numlift.compile("x*y^2", ["x", "y"]).low_level(), [(0, 1), (0, 3)])[0], 4.5
    )


@pytest.mark.parametrize(
    ("source", "inputs", "message"),
    [("a*x", ["x", "a"], "expected 2"), ("v = [1, 2]; v[9*x]", ["x"], "index")],
)
def test_a_low_level_call_that_fails_raises_its_error(source, inputs, message):
    integrand = numlift.compile(source, inputs).low_level()
    with ThreadPoolExecutor(1) as pool:
        for quad in (scipy.integrate.quad, lambda *all: pool.submit(scipy.integrate.quad, *all).result()) * 2:
            with pytest.raises(numlift.Error, match=message):
                quad(integrand, 0, 1)


def test_quad_does_not_guess_its_variable():
    with pytest.raises(numlift.WrongTypeError, match="inputs="):
        numlift.compile("a*x^2").low_level()
    assert scipy.integrate.quad(numlift.compile("pi*x").low_level(), 0, 1)[0] == pytest.approx(np.pi / 2)


def test_a_seed_reaches_a_low_level_call():
    def integral(seed):
        integrand = numlift.compile("x*random()", seed=seed).low_level()
        return scipy.integrate.quad(integrand, 0, 1, limit=1, full_output=True)[0]

    assert integral(1) == integral(1) != integral(2)
    assert integral(None) != integral(None)


@pytest.mark.parametrize("slope", ["slope", "lambda", "`flow (l/s)`", "out"])
def test_curve_fit_counts_a_kernels_inputs(slope):
    t, line = np.linspace(0, 1, 9), numlift.compile(f"t*{slope} - e*b")
    assert_allclose(scipy.optimize.curve_fit(line, t, 3 * t - np.e)[0], [3, 1])


@pytest.mark.parametrize("source", ["x*1i", "v[x]"])
def test_an_integrand_is_a_real_function_of_numbers(source):
    with pytest.raises(numlift.WrongTypeError, match="integrand"):
        numlift.compile(source).low_level()
