"""Grids, pairs of points, and reductions along axes."""

import math
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..engines import on_jax
from ..tools import Runs, njit, on_numexpr, on_numlift, uniform


def heat() -> Runs:
    """One explicit step of diffusion on a 300 x 300 grid."""
    u = uniform(0, 1, (302, 302))
    out = np.zeros_like(u)[1:-1, 1:-1]

    def step(u: Any) -> Any:
        c = u[1:-1, 1:-1]
        return c + 0.1 * (u[:-2, 1:-1] + u[2:, 1:-1] + u[1:-1, :-2] + u[1:-1, 2:] - 4 * c)

    @njit
    def loops(u: Any, v: Any) -> Any:
        for i in range(300):
            for j in range(300):
                c = u[i + 1, j + 1]
                v[i, j] = c + 0.1 * (u[i, j + 1] + u[i + 2, j + 1] + u[i + 1, j] + u[i + 1, j + 2] - 4 * c)
        return v

    text = "c + 0.1*(n + s + w + o - 4*c)"
    views = {"c": u[1:-1, 1:-1], "n": u[:-2, 1:-1], "s": u[2:, 1:-1], "w": u[1:-1, :-2], "o": u[1:-1, 2:]}
    return {
        "NumPy": partial(step, u),
        "numexpr": on_numexpr(text, out, **views),
        "Numba": partial(loops, u, np.empty((300, 300))),
        "JAX": on_jax(step, u),
        "numlift": on_numlift(text, views, out),
    }


def n_body() -> Runs:
    """The pull on each of 1,000 bodies from all the others."""
    x, y, z, m = uniform(0.1, 1, (4, 1000))

    def pull(xp: Any, x: Any, y: Any, z: Any, m: Any) -> Any:
        d = [c - c[:, None] for c in (x, y, z)]
        r2 = d[0] ** 2 + d[1] ** 2 + d[2] ** 2 + 1e-4
        f = m / (r2 * xp.sqrt(r2))
        return tuple((f * c).sum(axis=1) for c in d)

    @njit
    def loops(x: Any, y: Any, z: Any, m: Any) -> Any:
        out = np.empty((3, x.size))
        for i in range(x.size):
            ax = ay = az = 0.0
            for j in range(x.size):
                dx, dy, dz = x[j] - x[i], y[j] - y[i], z[j] - z[i]
                r2 = dx * dx + dy * dy + dz * dz + 1e-4
                f = m[j] / (r2 * math.sqrt(r2))
                ax, ay, az = ax + f * dx, ay + f * dy, az + f * dz
            out[0, i], out[1, i], out[2, i] = ax, ay, az
        return out

    source = """dx = x - p; dy = y - q; dz = z - r; r2 = dx^2 + dy^2 + dz^2 + 1e-4; f = m/(r2*sqrt(r2))
                ax = sum(f*dx, axis=1); ay = sum(f*dy, axis=1); az = sum(f*dz, axis=1)"""
    inputs = {"x": x, "y": y, "z": z, "m": m, "p": x[:, None], "q": y[:, None], "r": z[:, None]}
    return {
        "NumPy": partial(pull, np, x, y, z, m),
        "Numba": partial(loops, x, y, z, m),
        "JAX": on_jax(partial(pull, jnp), x, y, z, m),
        "numlift": on_numlift(source, inputs, outputs=["ax", "ay", "az"]),
    }


def density() -> Runs:
    """A Gaussian kernel density of 2,000 samples at 500 points."""
    at, samples = uniform(-3, 3, (500, 1)), uniform(-3, 3, 2000)

    def estimate(xp: Any, at: Any, samples: Any) -> Any:
        return xp.exp(-8 * (at - samples) ** 2).sum(axis=1)

    @njit
    def loops(at: Any, samples: Any) -> Any:
        out = np.empty(at.shape[0])
        for i in range(out.size):
            total = 0.0
            for sample in samples:
                total += math.exp(-8 * (at[i, 0] - sample) ** 2)
            out[i] = total
        return out

    text = "sum(exp(-8*(at - samples)**2), axis=1)"
    return {
        "NumPy": partial(estimate, np, at, samples),
        "numexpr": on_numexpr(text, at=at, samples=samples),
        "Numba": partial(loops, at, samples),
        "JAX": on_jax(partial(estimate, jnp), at, samples),
        "numlift": on_numlift(text, {"at": at, "samples": samples}),
    }


def column_sums() -> Runs:
    a = uniform(-1, 1, (1000, 200))

    @njit
    def loops(a: Any) -> Any:
        out = np.zeros(a.shape[1])
        for i in range(a.shape[0]):
            for j in range(a.shape[1]):
                out[j] += a[i, j] * a[i, j]
        return out

    text = "sum(a*a, axis=0)"
    return {
        "NumPy": lambda: (a * a).sum(axis=0),
        "numexpr": on_numexpr(text, a=a),
        "Numba": partial(loops, a),
        "JAX": on_jax(lambda a: (a * a).sum(axis=0), a),
        "numlift": on_numlift(text, {"a": a}),
    }


def norms() -> Runs:
    """The lengths of 100,000 vectors, stored as rows of three."""
    a = uniform(-1, 1, (100_000, 3))

    @njit
    def loops(a: Any, out: Any) -> Any:
        for i in range(out.size):
            out[i] = math.sqrt(a[i, 0] ** 2 + a[i, 1] ** 2 + a[i, 2] ** 2)
        return out

    return {
        "NumPy": lambda: np.sqrt((a * a).sum(axis=1)),
        "Numba": partial(loops, a, np.empty(len(a))),
        "JAX": on_jax(lambda a: jnp.sqrt((a * a).sum(axis=1)), a),
        "numlift": on_numlift("sqrt(sum(a*a, axis=1))", {"a": a}, np.empty(len(a))),
    }


def chi_square() -> Runs:
    x, y, w = uniform(0.5, 2, (3, 20_000))

    def total(x: Any, y: Any, w: Any) -> Any:
        return (w * (y - 1.5 * x - 0.2) ** 2).sum()

    @njit
    def loops(x: Any, y: Any, w: Any) -> Any:
        total = 0.0
        for i in range(x.size):
            total += w[i] * (y[i] - 1.5 * x[i] - 0.2) ** 2
        return total

    text = "sum(w*(y - 1.5*x - 0.2)**2)"
    return {
        "NumPy": partial(total, x, y, w),
        "numexpr": on_numexpr(text, x=x, y=y, w=w),
        "Numba": partial(loops, x, y, w),
        "JAX": on_jax(total, x, y, w),
        "numlift": on_numlift(text, {"x": x, "y": y, "w": w}),
    }


JOBS = [heat, n_body, density, column_sums, norms, chi_square]
