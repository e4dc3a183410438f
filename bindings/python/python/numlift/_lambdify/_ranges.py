"""Integrals, and the sums and products that no kernel can loop over. Each is for one row."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .._errors import UnknownNameError

_TERMS_AT_ONCE = 1 << 16
_TOLERANCE = 1e-10


def sum_or_product(
    is_sum: bool, term: Callable[[Any], Any], first: Any, last: Any, one_by_one: bool
) -> complex:
    """NaN unless the bounds are whole. From 5 to 1, it undoes the terms from 2 to 4."""
    if first % 1 or last % 1:
        return math.nan
    low, high = sorted([int(first), int(last) + 1])
    batches = (
        np.arange(start, min(start + _TERMS_AT_ONCE, high)) for start in range(low, high, _TERMS_AT_ONCE)
    )
    combine = np.sum if is_sum else np.prod
    with np.errstate(all="ignore"):
        total = combine(
            [combine(1.0 * term(index)) for index in (range(low, high) if one_by_one else batches)]
        )
        return complex(total if last >= first else -total if is_sum else 1 / total)


def integral(integrand: Callable[[float], Any], start: Any, stop: Any) -> complex:
    """NaN unless it converges."""
    try:
        from scipy.integrate import quad
    except ImportError:
        raise UnknownNameError("an `Integral` needs SciPy: install it, or call `doit()` first") from None
    at = cache(integrand)

    def of(part: Callable[[Any], Any], absolute: float, relative: float) -> float:
        options = {"epsabs": absolute, "epsrel": relative, "limit": 200, "full_output": True}
        value, _, _, *complaint = quad(lambda t: part(at(t)), start, stop, **options)
        return math.nan if complaint else float(value)

    def converged(part: Callable[[Any], Any]) -> float:
        value = of(part, 0, _TOLERANCE)
        # One that cancels to 0 has no relative accuracy, so it is measured against the integrand's size.
        size = abs(of(abs, 0, 1e-3)) if math.isnan(value) else math.nan
        return of(part, _TOLERANCE * size, _TOLERANCE) if size > 0 else value

    return (
        math.nan if math.isnan(start) or math.isnan(stop) else complex(converged(np.real), converged(np.imag))
    )
