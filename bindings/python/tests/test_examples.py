"""The examples against known answers, and every example in the manual."""

import doctest
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from scipy.stats import norm

import numlift
import numlift.numexpr

PACKAGE = Path(__file__).parents[1]
ROOT = PACKAGE.parents[1]


def example(name):
    return runpy.run_path(PACKAGE / "examples" / f"{name}.py", run_name="__main__")


def test_stiff_ode():
    names = example("stiff_ode")
    b, c = 2e-5, 0.25
    by_hand = [[-0.04, 1e4 * c, 1e4 * b], [0.04, -1e4 * c - 6e7 * b, -1e4 * b], [0, 6e7 * b, 0]]
    assert_allclose(names["jacobian"](0, np.array([0.75, b, c])), by_hand, rtol=1e-14)
    # The well-known solution of Robertson's problem at t = 40.
    assert_allclose(names["concentrations"](40), [0.7158270687, 9.185534765e-6, 0.2841637457], rtol=1e-7)


def test_fit_peaks():
    names = example("fit_peaks")
    assert_allclose(names["fit"](names["compile_objective"](*names["spectrum"]())), names["TRUTH"], rtol=0.02)


def test_brusselator():
    names = example("brusselator")
    cells = names["CELLS"]

    def by_hand(t, y):
        u, v = np.r_[1, y[::2], 1], np.r_[3, y[1::2], 3]
        spread = [0.02 * (cells + 1) ** 2 * np.diff(each, 2) for each in (u, v)]
        u, v = u[1:-1], v[1:-1]
        return np.column_stack([1 + u * u * v - 4 * u + spread[0], 3 * u - u * u * v + spread[1]]).ravel()

    rates, jacobian = names["compile_model"](*names["model"]())
    y = np.random.default_rng(1).uniform(1, 3, 2 * cells)
    assert_allclose(rates(0, y), by_hand(0, y), atol=1e-11)
    # A complex step gives each column of a polynomial's Jacobian to rounding.
    columns = [by_hand(0, y + 1e-30j * unit).imag * 1e30 for unit in np.eye(2 * cells)]
    assert_allclose(jacobian(0, y).toarray(), np.transpose(columns), rtol=1e-13)


def test_option_price():
    spot, strike, rate, volatility, years = market = 100, 95, 0.02, 0.3, 2
    result = example("option_price")["estimate"](*market)
    width = volatility * years**0.5
    d1 = (np.log(spot / strike) + rate * years) / width + width / 2
    black_scholes = spot * norm.cdf(d1) - strike * np.exp(-rate * years) * norm.cdf(d1 - width)
    assert abs(result.price - black_scholes) < 4 * result.standard_error < 0.12
    assert result.delta == pytest.approx(norm.cdf(d1), abs=0.002)


def test_rlc_response():
    response = example("rlc_response")["response"]
    r, inductance, c = 50, 10e-3, 100e-9
    f = np.geomspace(10, 1e6, 501)
    _, expected = signal.freqs([r * c, 0], [inductance * c, r * c, 1], 2 * np.pi * f)
    h, decibels, degrees, _ = response(f, r, inductance, c)
    assert_allclose(h, expected, rtol=1e-13)
    assert_allclose([decibels, degrees], [20 * np.log10(abs(expected)), np.angle(expected, True)], atol=1e-11)
    h, _, _, delay = response(1 / (2 * np.pi * np.sqrt(inductance * c)), r, inductance, c)
    assert_allclose([h, delay], [1, 2 * inductance / r], rtol=1e-13)


def test_larger_than_memory():
    """A smaller array, on the same cluster."""
    summary = runpy.run_path(PACKAGE / "examples" / "larger_than_memory.py")["summarise"](6_000_000)
    # The sum of two even distributions, of the widths 1 and 0.1, whose density falls off in a line.
    spread = np.sqrt((1 + 0.01) / 12)
    assert_allclose([summary.level, summary.spread], [0.4995, spread], rtol=1e-3)
    assert summary.highest % 1000 >= 995
    assert summary.outliers == pytest.approx(6e6 * (0.55 - 1.8 * spread) ** 2 / 0.1, rel=0.02)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/numexpr.md"])
def test_manual(page):
    """A `python` block is run, and a `pycon` block is a doctest. Those of one page share their variables."""
    names = {"__name__": "manual"}
    blocks = re.findall(
        r"^```(python|pycon)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.MULTILINE | re.DOTALL
    )
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        else:
            test = doctest.DocTestParser().get_doctest(code, {}, page, page, 0)
            test.globs = names
            assert not doctest.DocTestRunner(verbose=False).run(test, clear_globs=False).failed


@pytest.mark.parametrize("module", [numlift, numlift.numexpr])
def test_docstring(module):
    failed, attempted = doctest.testmod(module, verbose=False)
    assert attempted and not failed
