"""The page on simulations, and its examples against known answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from test_examples import example
from test_examples import test_manual as run_page


def test_the_page():
    run_page("docs/simulations.md")


def test_plasma():
    names = example("plasma")
    assert names["frequency"](0) == pytest.approx(1, rel=0.005)
    # The upper hybrid frequency.
    assert names["frequency"](0.75) == pytest.approx(1.25, rel=0.005)
    assert names["growth_rate"]() == pytest.approx(8**-0.5, rel=0.01)


def test_equilibrium():
    acidity = example("equilibrium")["acidity"]

    def charge(ph, carbon, sodium):
        h, k1, k2 = 10**-ph, 10**-6.35, 10**-10.33
        return sodium + h - 1e-14 / h - carbon * (k1 * h + 2 * k1 * k2) / (h * h + k1 * h + k1 * k2)

    carbon, sodium = np.geomspace(1e-6, 0.1, 31), np.r_[0, np.geomspace(1e-6, 0.1, 31)]
    roots = [[brentq(charge, 0, 15, (c, s), xtol=1e-13) for s in sodium] for c in carbon]
    assert_allclose(acidity(carbon[:, None], sodium), roots, atol=1e-9)
    # Water that has met air with 400 ppm of carbon dioxide.
    assert acidity(1.6e-5, 0) == pytest.approx(5.6, abs=0.02)
