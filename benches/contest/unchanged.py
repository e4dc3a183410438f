"""NumPy functions as their authors would write them, for `numlift.jit`. Every engine gets the same text."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.special

uniform = np.random.default_rng(1).uniform


class Case(NamedTuple):
    function: Callable[..., Any]
    arguments: list[Any]
    #: It has no store and no branch on data, so JAX can take it.
    is_pure: bool = False


def plate() -> Case:
    """Twenty steps of diffusion, in place, with boundary conditions."""

    def run(start: Any) -> Any:
        u = start.copy()
        for _ in range(20):
            u[1:-1, 1:-1] += 0.2 * (
                u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2] - 4 * u[1:-1, 1:-1]
            )
            u[0, :] = 1
            u[:, -1] = u[:, -2]
        return u

    return Case(run, [uniform(0, 1, (300, 300))])


def laplacian(a: Any) -> Any:
    return np.roll(a, 1, 0) + np.roll(a, -1, 0) + np.roll(a, 1, 1) + np.roll(a, -1, 1) - 4 * a


def patterns() -> Case:
    """Ten steps of a reaction with diffusion on a periodic grid, through a helper."""

    def run(u: Any, v: Any) -> Any:
        for _ in range(10):
            reaction = u * v**2
            u, v = (
                u + 0.16 * laplacian(u) - reaction + 0.035 * (1 - u),
                v + 0.08 * laplacian(v) + reaction - 0.1 * v,
            )
        return u, v

    return Case(run, [*uniform(0, 1, (2, 256, 256))], is_pure=True)


def shock() -> Case:
    """Burgers' equation with limited slopes: temporaries that are sliced again, and a step that depends on the data."""

    def run(start: Any) -> Any:
        u, slope = start.copy(), np.zeros(start.size)
        for _ in range(10):
            dt = 0.4 / np.abs(u).max()
            d = u[1:] - u[:-1]
            slope[1:-1] = np.where(
                d[1:] * d[:-1] > 0, np.sign(d[1:]) * np.minimum(np.abs(d[1:]), np.abs(d[:-1])), 0.0
            )
            left, right = (u + slope / 2)[:-1], (u - slope / 2)[1:]
            flux = (left**2 + right**2) / 4 - np.maximum(np.abs(left), np.abs(right)) * (right - left) / 2
            u[1:-1] -= dt * (flux[1:] - flux[:-1])
        return u

    return Case(run, [uniform(-1, 1, 50_000)])


def options() -> Case:
    """A long formula with a function of SciPy's, and two results."""

    def run(spot: Any, strike: Any, years: Any) -> Any:
        spread = 0.3 * np.sqrt(years)
        d = (np.log(spot / strike) + 0.065 * years) / spread
        discounted = strike * np.exp(-0.02 * years)
        call = spot * scipy.special.ndtr(d) - discounted * scipy.special.ndtr(d - spread)
        return call, call - spot + discounted

    return Case(run, [*uniform(0.5, 2, (3, 100_000))])


def layer() -> Case:
    """A layer norm, an activation and a softmax in float32."""

    def run(x: Any, gain: Any) -> Any:
        x = gain * (x - x.mean(axis=-1, keepdims=True)) / np.sqrt(x.var(axis=-1, keepdims=True) + 1e-5)
        x = 0.5 * x * (1 + np.tanh(0.8 * (x + 0.045 * x * x * x)))
        weights = np.exp(x - x.max(axis=-1, keepdims=True))
        return weights / weights.sum(axis=-1, keepdims=True)

    return Case(
        run,
        [uniform(-3, 3, (2000, 96)).astype(np.float32), uniform(1, 2, 96).astype(np.float32)],
        is_pure=True,
    )


def clusters() -> Case:
    """One step of k-means."""

    def run(points: Any, centres: Any) -> Any:
        nearest = np.linalg.norm(points[:, None] - centres, axis=2).argmin(axis=1)
        sums = [np.bincount(nearest, points[:, k], len(centres)) for k in range(3)]
        return np.stack(sums, axis=1) / np.bincount(nearest, minlength=len(centres))[:, None]

    return Case(run, [uniform(0, 1, (20_000, 3)), uniform(0, 1, (10, 3))])


def charges() -> Case:
    """The energy of all pairs of 500 charges within a cut-off, picked by masks."""

    def run(r: Any, q: Any) -> Any:
        distance = np.sqrt(((r[:, None] - r) ** 2).sum(axis=-1))
        close = (distance > 0) & (distance < 0.6)
        screened = np.zeros_like(distance)
        screened[close] = np.exp(-distance[close]) / distance[close]
        return (np.outer(q, q) * screened).sum() / 2

    return Case(run, [uniform(0, 1, (500, 3)), uniform(0, 1, 500)])


def until_converged() -> Case:
    """Newton's method on Kepler's equation, with a loop that the data ends."""

    def run(mean: Any, eccentricity: Any) -> Any:
        anomaly, change = mean + 0.0, 1.0
        while change > 1e-10:
            step = (anomaly - eccentricity * np.sin(anomaly) - mean) / (1 - eccentricity * np.cos(anomaly))
            anomaly -= step
            change = np.abs(step).max()
        return anomaly

    return Case(run, [uniform(0, 6, 50_000), uniform(0, 0.7, 50_000)])


class Cavity:
    """Electromagnetic waves, with the fields kept on an object."""

    def __init__(self, start: Any) -> None:
        self.ez, self.hx, self.hy = start.copy(), np.zeros_like(start), np.zeros_like(start)

    def step(self) -> None:
        self.hx[:, :-1] -= 0.5 * (self.ez[:, 1:] - self.ez[:, :-1])
        self.hy[:-1] += 0.5 * (self.ez[1:] - self.ez[:-1])
        self.ez[1:, 1:] += 0.5 * (self.hy[1:, 1:] - self.hy[:-1, 1:] - self.hx[1:, 1:] + self.hx[1:, :-1])


def waves() -> Case:
    def run(start: Any) -> Any:
        cavity = Cavity(start)
        for _ in range(20):
            cavity.step()
        return cavity.ez

    return Case(run, [uniform(0, 1, (300, 300))])


def split_step() -> Case:
    """Formulas between Fourier transforms, which stay with NumPy."""

    def run(psi: Any, k: Any) -> Any:
        for _ in range(5):
            psi = np.fft.ifft(np.exp(-0.005j * k**2) * np.fft.fft(psi * np.exp(0.01j * np.abs(psi) ** 2)))
        return psi

    return Case(run, [uniform(0, 1, 16_384) + 0j, uniform(-9, 9, 16_384)], is_pure=True)


def tiny() -> Case:
    """Arrays of 40 numbers, where only the cost of each operation counts."""

    def run(x: Any) -> Any:
        for _ in range(100):
            wide = np.concatenate((x[-2:], x, x[:1]))
            x = x + 0.001 * ((wide[3:] - wide[:-3]) * wide[1:-2] - x + 8)
        return x

    return Case(run, [uniform(0, 1, 40)])


def elements() -> Case:
    """A factorisation by loops over single elements, where there is nothing to fuse."""

    def run(start: Any) -> Any:
        a = start.copy()
        for i in range(len(a)):
            for j in range(i):
                a[i, j] = (a[i, j] - np.dot(a[i, :j], a[j, :j])) / a[j, j]
            a[i, i] = np.sqrt(a[i, i] - np.dot(a[i, :i], a[i, :i]))
        return a

    return Case(run, [uniform(0, 1, (80, 80)) + 100 * np.eye(80)])


def products() -> Case:
    """Nearly all of its time is BLAS's."""

    def run(a: Any, b: Any) -> Any:
        return 0.5 * a @ b + a

    return Case(run, [*uniform(0, 1, (2, 300, 300))], is_pure=True)


GAINS = [plate, patterns, shock, options, layer, clusters, charges, until_converged, waves, split_step, tiny]
NO_GAINS = [elements, products]
