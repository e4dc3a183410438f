"""Polynomials with float coefficients whose largest weighted error is nearly the least possible."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import mpmath as mp
import numpy as np

Number = Any  # an mpmath number, or whatever converts to one
Function = Callable[[Number], Number]

POINTS = 240


@dataclass
class Fit:
    """Coefficients from the lowest power up, and the largest error that they leave."""

    coefficients: list[float]
    error: float


def fit(
    target: Function,
    powers: Sequence[int],
    low: Number,
    high: Number,
    size: Function | None = None,
    count: int = POINTS,
    rounded: Callable[[Number], float] = float,
) -> Fit:
    """Approximate `target` by the given powers of x, with the error divided by `size` (1 by default).

    The coefficients are rounded one at a time, and the later ones make up for each rounding.
    """
    middle, half = (mp.mpf(low) + high) / 2, (mp.mpf(high) - low) / 2
    points = [middle + half * mp.cospi(mp.mpf(2 * k + 1) / (2 * count)) for k in range(count)]
    weights = [1 / abs(size(x)) if size else mp.mpf(1) for x in points]
    columns = [[weight * x**power for x, weight in zip(points, weights, strict=True)] for power in powers]
    basis = np.array(columns, dtype=float).T
    misses = [weight * target(x) for x, weight in zip(points, weights, strict=True)]
    coefficients = [mp.mpf(0)] * len(powers)

    def move(index: int, change: Number) -> None:
        coefficients[index] += change
        misses[:] = [miss - change * term for miss, term in zip(misses, columns[index], strict=True)]

    # Each correction is found in floats, so the first few only close in on the answer.
    for first in [0, 0, *range(len(powers))]:
        for index, change in enumerate(correction(basis[:, first:], np.array(misses, dtype=float)), first):
            move(index, mp.mpf(change))
        move(first, rounded(coefficients[first]) - coefficients[first])
    return Fit([float(c) for c in coefficients], float(max(abs(miss) for miss in misses)))


def correction(basis: np.ndarray, misses: np.ndarray) -> list[float]:
    """Lawson's method: least squares, again and again, with more weight where the error is large."""
    scales = np.abs(basis).max(axis=0)
    orthogonal, triangle = np.linalg.qr(basis / scales)
    emphasis = np.ones(len(misses))
    for _ in range(60):
        weighted = orthogonal.T * emphasis
        solution = np.linalg.solve(weighted @ orthogonal, weighted @ misses)
        emphasis *= np.abs(misses - orthogonal @ solution)
        emphasis = emphasis / max(emphasis.max(), 1e-300) + 1e-9
    return [float(change) for change in np.linalg.solve(triangle, solution) / scales]
