"""Functions that others wrote: SciPy's own, decorated from the installed package."""

import inspect

import numpy as np
import pytest
from jit_tools import check

scipy = pytest.importorskip("scipy")
from scipy import cluster, constants, integrate, optimize, signal, spatial, special, stats

random = np.random.default_rng(3)
x, y = random.uniform(0.05, 0.95, (2, 3000))
table = random.uniform(1, 9, (60, 50))
windows, distance = signal.windows, spatial.distance

CALLS = [
    (special.logsumexp, table, 1),
    (special.softmax, table, 0),
    (special.log_softmax, table, 1),
    (special.diric, x * 9, 5),
    (special.multigammaln, x + 4, 3),
    (optimize.rosen, x),
    (optimize.rosen_der, x),
    (optimize.rosen_hess_prod, x, y),
    (integrate.trapezoid, x, np.sort(y)),
    (integrate.cumulative_trapezoid, x, np.sort(y)),
    (integrate.simpson, x, np.arange(3000) + y),
    (integrate.romb, x[:2049]),
    (signal.sawtooth, x * 40, 0.3),
    (signal.square, x * 40),
    (signal.gausspulse, x / 900),
    (signal.chirp, x, 1, 2, 9, "logarithmic"),
    (signal.gauss_spline, x, 3),
    (signal.hilbert, x),
    (signal.wiener, table),
    (signal.detrend, table, 0, "constant"),
    (signal.vectorstrength, x, 0.2),
    (windows.general_cosine, 3000, [1, 0.4, 0.2]),
    (windows.tukey, 9000),
    (windows.bohman, 3000),
    (windows.gaussian, 3000, 500),
    (windows.kaiser, 3000, 5),
    (distance.minkowski, x, y, 3),
    (distance.canberra, x, y),
    (distance.braycurtis, x, y),
    (distance.correlation, x, y),
    (distance.jensenshannon, x, y),
    (distance.seuclidean, x, y, x + y),
    (cluster.vq.whiten, table),
    (constants.convert_temperature, x, "F", "K"),
    (stats.gmean, table),
    (stats.skew, table),
    (stats.kurtosis, table),
    (stats.zscore, table),
    (stats.circmean, x),
    (stats.entropy, x, y),
    (stats.yeojohnson, x - 0.5, 0.7),
    (type(stats.norm)._pdf, stats.norm, x),
    (type(stats.johnsonsu)._pdf, stats.johnsonsu, x, 2, 3),
    (type(stats.gamma)._logpdf, stats.gamma, x, 2.5),
    (type(stats.laplace)._cdf, stats.laplace, x - 0.5),
    (type(stats.genextreme)._logpdf, stats.genextreme, x, np.full(3000, 0.3)),
]


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call[0].__qualname__)
def test_scipys_function_gives_the_same(call):
    function, *arguments = call
    check(function, *arguments, ulps=2000)


def test_most_of_them_are_fused():
    # Their code changes between SciPy's versions, so no one of them is certain to be.
    fused = [
        check(inspect.unwrap(function), *arguments, ulps=2000).fused > 0
        for function, *arguments in CALLS[:30]
    ]
    assert sum(fused) >= 24
