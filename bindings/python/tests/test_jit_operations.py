"""Each operation that `numlift.jit` fuses, against NumPy and SciPy on the values where they could differ."""

import itertools
import sys

import numpy as np
import pytest
import scipy.special
from jit_tools import check, defined, grids

import numlift

FLOATS = [
    0.0,
    -0.0,
    1,
    -1,
    2,
    -2,
    0.5,
    -0.5,
    2.5,
    -3.5,
    7,
    0.3,
    1e-3,
    30,
    -30,
    1e10,
    -1e19,
    np.inf,
    -np.inf,
    np.nan,
]
INTEGERS = [
    0,
    1,
    -1,
    2,
    -2,
    3,
    7,
    -7,
    31,
    32,
    63,
    64,
    100,
    2**31 - 1,
    -(2**31),
    2**40 + 5,
    2**63 - 1,
    -(2**63),
]
EXACT = """add subtract multiply divide floor_divide remainder fmod negative positive absolute fabs sign square
    reciprocal sqrt maximum minimum fmax fmin floor ceil trunc rint heaviside less less_equal greater greater_equal
    equal not_equal isnan isinf isfinite logical_and logical_or logical_xor logical_not bitwise_and bitwise_or
    bitwise_xor invert left_shift right_shift conjugate"""
ROUNDED = """power deg2rad radians rad2deg degrees exp log sin cos tan sinh cosh tanh exp2 expm1 log2 log10 log1p
    cbrt arcsin arccos arctan arcsinh arccosh arctanh arctan2 hypot logaddexp"""
SPECIAL = "expit logit xlogy erf erfc erfcx erfinv ndtr ndtri gamma gammaln psi j0 j1 y0 y1 i0 i1 k0 k1"


def skip_on_windows(reason):
    if sys.platform == "win32":
        pytest.skip(f"on Windows, NumPy's {reason}")


def values(code):
    # On Windows, "i" is a type of its own beside `int32`.
    code = np.int32 if code == "i" else code
    with np.errstate(all="ignore"):
        if np.dtype(code).kind == "c":
            parts = [0.0, -0.0, 1, -2.5, 0.3, np.inf, np.nan]
            return np.array([complex(*pair) for pair in itertools.product(parts, parts)]).astype(code)
        return np.array(FLOATS if np.dtype(code).kind == "f" else INTEGERS).astype(code)


def pairs(first, second):
    """Each value of one type beside each of the other, in arrays that are large enough to fuse."""
    one, other = np.meshgrid(values(first), values(second))
    return np.resize(one, 2500), np.resize(other, 2500)


def attempts(expressions):
    lines = [
        f"try: found.append({it})\n    except Exception as error: found.append(repr(error))"
        for it in expressions
    ]
    return defined(
        "def program(x, y):\n    x, y, found = x[::-1], y[::-1], []\n    "
        + "\n    ".join(lines)
        + "\n    return found\n"
    )


def calls(module, names):
    owner = np if module == "np" else scipy.special
    return [f"{module}.{name}({', '.join('xy'[: getattr(owner, name).nin])})" for name in names.split()]


def agree(expressions, first, second, tolerance=0):
    """Compares each element on its own, and gives the count of operations that were fused."""
    function, (x, y) = attempts(expressions), pairs(first, second)
    if not tolerance:
        return check(function, x, y).fused
    with np.errstate(all="ignore"):
        told = numlift.jit(function).explain(x, y)
        for expression, got, wanted in zip(expressions, told.result, function(x, y), strict=True):
            if isinstance(wanted, str) or wanted.dtype.kind not in "fc":
                np.testing.assert_array_equal(got, wanted, expression, strict=True)
                continue
            info = np.finfo(wanted.dtype)
            bounds = {"rtol": tolerance * info.eps, "atol": info.tiny}
            np.testing.assert_allclose(got, wanted, **bounds, err_msg=expression, strict=True)
    return told.fused


@pytest.mark.parametrize("types", ["dd", "ff", "ll", "ii", "??", "if", "Bd", "?i"])
def test_exact_operations_have_numpys_bits(types):
    assert agree(calls("np", EXACT.replace("fmax fmin", "")), *types) >= 20
    if types == "ff":
        skip_on_windows("`fmax` and `fmin` pick the other zero")
    assert agree(calls("np", EXACT), *types) >= 20


@pytest.mark.parametrize("types", ["dd", "ff", "id"])
def test_functions_are_within_their_bounds(types):
    assert agree(calls("np", ROUNDED), *types, tolerance=8) == len(ROUNDED.split())


@pytest.mark.parametrize("code", "df")
def test_scipys_functions_have_its_values_at_the_edges(code):
    # Far out, SciPy's Bessel functions lose most of their digits.
    expressions = [
        it.replace("(x", "(np.where(abs(x) < 1e9, x, x*np.inf)") for it in calls("special", SPECIAL)
    ]
    assert agree(expressions, code, code, tolerance=2000) >= len(SPECIAL.split())


@pytest.mark.parametrize("types", ["DD", "FF", "Dd"])
def test_complex_operations_follow_numpy(types):
    names = (
        "add subtract multiply divide negative absolute conjugate square equal not_equal isnan isinf isfinite"
    )
    names += " sqrt exp log sin sinh cosh logical_and less sign maximum"
    assert agree([*calls("np", names), "(x + 0).real * 2", "np.angle(x)"], *types, tolerance=16) >= 20
    skip_on_windows("`cos(0.3 + inf*1j)` has the wrong sign")
    assert agree(["np.cos(x)"], *types, tolerance=16) == 1


@pytest.mark.parametrize("code", "dfliB?")
def test_numbers_meet_arrays_as_in_numpy(code):
    numbers = ["2", "-1", "0.5", "300", "2**40", "True", "2j", "np.float32(3)", "np.int8(2)", "np.array(4.0)"]
    forms = ["x*{}", "{} - x", "x/{}", "x == {}", "np.where(y, x, {})"]
    assert agree([form.format(number) for form in forms for number in numbers], code, code, tolerance=2) > 20


@pytest.mark.parametrize("code", "dfl?")
def test_powers_by_numbers(code):
    exponents = [0, 1, 2, 3, 8, 9, -1, -2, -3, 0.5, 1.5, -0.5, -1.5, 2.0, 0.3, "np.float64(2)"]
    assert agree([f"x**{it}" for it in exponents], code, code, tolerance=8) >= (code != "?") * 10


@pytest.mark.parametrize("code", "dfliBh?D")
def test_casts_are_numpys_for_nan_and_out_of_range(code):
    assert agree([f"x.astype({to!r})" for to in "dfli?DFB"], code, code) >= 3


@pytest.mark.parametrize(
    "expression",
    [
        "(a*2).sum(keepdims=True).max(0).squeeze(0), np.squeeze((a*2)[0, :1], axis=0)",
        "(-0.0*a).sum(), (-0.0*a).mean(0), (-0.0*a)[:, None, :3].repeat(20, 1).mean(2), (-0.0*a).astype('f').sum(1)",
        "np.signbit(np.sum(-(a*0j)).imag), (-0.0*a).reshape(400, 4).repeat(2, 0) @ np.ones(4)",
        "np.clip(-0.0*a, np.array(0.0), np.array([1.0])), np.clip(-0.0*a, 0*a[:, :1], a[:, :1])",
        "np.nan_to_num(wide), np.nanmean(wide, -1) > 0, np.nanstd(wide, -1) > 0, np.prod(wide, -1, float)",
        "np.full(2000, None), np.full_like(a, None), np.pad(a, 1, constant_values=None)",
    ],
)
def test_corners_of_shapes_zeros_and_orders(expression):
    wide = "np.broadcast_to(a[:, :3], (40, 40, 3))"
    check(defined(f"def program(a):\n    wide = {wide}\n    return {expression}\n"), grids()[0])
