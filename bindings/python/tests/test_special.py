"""The special functions mean what SciPy's and NumPy's of the same names do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import numlift

random = np.random.default_rng(15)
ROWS = 4000

# A range for each argument, and the size below which SciPy's own error is only absolute.
CASES = {
    "gamma": ([(-30, 170)], 0),
    "digamma": ([(-30, 200)], 1),
    "j0": ([(-80, 80)], 0.1),
    "j1": ([(-80, 80)], 0.1),
    "y0": ([(0, 80)], 0.1),
    "y1": ([(0, 80)], 0.1),
    "i0": ([(-50, 50)], 0),
    "i1": ([(-50, 50)], 0),
    "k0": ([(0, 50)], 0),
    "k1": ([(0, 50)], 0),
    "erfinv": ([(-1.1, 1.1)], 0),
    "erfcx": ([(-6, 60)], 0),
    "ndtr": ([(-9, 9)], 0),
    "ndtri": ([(-0.1, 1.1)], 0),
    "expit": ([(-700, 50)], 0),
    "logit": ([(-0.1, 1.1)], 0),
    "sinc": ([(-20, 20)], 0.1),
    "lambertw": ([(-0.36, 10)], 0),
    "xlogy": ([(-5, 5), (-1, 9)], 0),
    "logaddexp": ([(-50, 50), (-50, 50)], 1),
    "heaviside": ([(-1, 1), (0, 1)], 0),
}


@pytest.mark.parametrize("name", CASES)
def test_real_functions(name: str) -> None:
    ranges, floor = CASES[name]
    arguments = [random.uniform(low, high, ROWS) for low, high in ranges]
    reference = getattr(np if name in ("sinc", "logaddexp", "heaviside") else special, name)
    got = numlift.compile(f"{name}({', '.join('xy'[: len(ranges)])})")(*arguments)
    assert_allclose(got, reference(*arguments).real, rtol=1e-13, atol=1e-13 * floor)


@pytest.mark.parametrize("name", ["wofz", "erf", "erfc"])
def test_complex_functions(name: str) -> None:
    z = random.uniform(-8, 8, ROWS) + 1j * random.uniform(-8, 8, ROWS)
    assert_allclose(numlift.evaluate(f"{name}(z)", {"z": z}), getattr(special, name)(z), rtol=1e-12)


def test_wofz_of_a_scalar_is_complex() -> None:
    x = np.linspace(-9, 9, 101)
    assert_allclose(numlift.evaluate("wofz(x)", {"x": x}), special.wofz(x), rtol=1e-13)


def test_floordiv_is_numpys() -> None:
    x = random.normal(size=ROWS) * 10.0 ** random.integers(-3, 20, ROWS)
    y = random.normal(size=ROWS)
    assert_array_equal(numlift.evaluate("floordiv(x, y)", {"x": x, "y": y}), x // y)
