"""Jobs with special functions."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special

from ..engines import on_jax
from ..tools import Runs, on_numlift, uniform


def airy_disc() -> Runs:
    x = uniform(0.1, 30, 50_000)
    return {
        "NumPy": lambda: (2 * scipy.special.j1(x) / x) ** 2,
        "numlift": on_numlift("(2*j1(x)/x)^2", {"x": x}, np.empty_like(x)),
    }


def poisson() -> Runs:
    """The terms of a Poisson log-likelihood."""
    k, rate = uniform(0, 40, 50_000).round(), uniform(1, 30, 50_000)

    def terms(xp: Any, lgamma: Any, k: Any, rate: Any) -> Any:
        return k * xp.log(rate) - rate - lgamma(k + 1)

    return {
        "NumPy": partial(terms, np, scipy.special.gammaln, k, rate),
        "JAX": on_jax(partial(terms, jnp, jax.scipy.special.gammaln), k, rate),
        "numlift": on_numlift("k*log(rate) - rate - lgamma(k + 1)", {"k": k, "rate": rate}, np.empty_like(k)),
    }


JOBS = [airy_disc, poisson]
