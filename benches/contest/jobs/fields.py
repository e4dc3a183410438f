"""Inner loops that read tables at computed places, or add to grids."""

import math
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.sparse

from ..engines import on_jax
from ..tools import Runs, njit, on_numlift, uniform, zeroed


def sample_field() -> Runs:
    """A 256 x 256 field at 30,000 scattered points, by bilinear interpolation."""
    field, (x, y) = uniform(0, 1, (256, 256)), uniform(0, 255, (2, 30_000))

    def sample(field: Any, x: Any, y: Any) -> Any:
        i, j = x.astype(int), y.astype(int)
        p, q = x - i, y - j
        return (1 - p) * ((1 - q) * field[i, j] + q * field[i, j + 1]) + p * (
            (1 - q) * field[i + 1, j] + q * field[i + 1, j + 1]
        )

    @njit
    def loops(field: Any, x: Any, y: Any, out: Any) -> Any:
        for n in range(x.size):
            i, j = int(x[n]), int(y[n])
            p, q = x[n] - i, y[n] - j
            out[n] = (1 - p) * ((1 - q) * field[i, j] + q * field[i, j + 1]) + p * (
                (1 - q) * field[i + 1, j] + q * field[i + 1, j + 1]
            )
        return out

    source = """i = floor(x); j = floor(y); p = x - i; q = y - j
        (1 - p)*((1 - q)*field[i, j] + q*field[i, j + 1]) + p*((1 - q)*field[i + 1, j] + q*field[i + 1, j + 1])"""
    return {
        "NumPy": partial(sample, field, x, y),
        "Numba": partial(loops, field, x, y, np.empty_like(x)),
        "JAX": on_jax(sample, field, x, y),
        "numlift": on_numlift(source, {"field": field, "x": x, "y": y}, np.empty_like(x)),
    }


def neighbours() -> Runs:
    """The Lennard-Jones force on each of 2,000 atoms from a list of its 40 neighbours."""
    r = uniform(0, 12, (2000, 3))
    near = ((np.arange(2000)[:, None] + uniform(1, 2000, (2000, 40))) % 2000).astype(np.int32)

    def force(r: Any, near: Any) -> Any:
        d = r[:, None] - r[near]
        w = 1 / (d * d).sum(axis=2, keepdims=True).clip(0.8)
        return (w**4 * (48 * w**3 - 24) * d).sum(axis=1)

    @njit
    def loops(r: Any, near: Any, out: Any) -> Any:
        for i in range(len(r)):
            fx = fy = fz = 0.0
            for j in near[i]:
                dx, dy, dz = r[i, 0] - r[j, 0], r[i, 1] - r[j, 1], r[i, 2] - r[j, 2]
                w = 1 / max(dx * dx + dy * dy + dz * dz, 0.8)
                f = w**4 * (48 * w**3 - 24)
                fx, fy, fz = fx + f * dx, fy + f * dy, fz + f * dz
            out[i, 0], out[i, 1], out[i, 2] = fx, fy, fz
        return out

    source = """force = zeros(3)
    for k in range(len(near))
        j = near[k]; d = p - [r[j, 0], r[j, 1], r[j, 2]]; w = 1/max(dot(d, d), 0.8)
        force += w^4*(48*w^3 - 24)*d
    end; force"""
    return {
        "NumPy": partial(force, r, near),
        "Numba": partial(loops, r, near, np.empty_like(r)),
        "JAX": on_jax(force, r, near),
        "numlift": on_numlift(
            source, {"p": r, "near": near, "r": r}, np.empty_like(r), row_shapes={"p": 3, "near": -1}
        ),
    }


def deposit() -> Runs:
    """Spreads the charges of 30,000 particles over the corners of their cells in a 64 x 64 grid."""
    x, y, w = uniform(0, 63, (3, 30_000))
    grid = np.empty((64, 64))

    def spread() -> Any:
        i, j = x.astype(int), y.astype(int)
        p, q, cell = x - i, y - j, 64 * i + j
        corners = {0: (1 - p) * (1 - q), 1: (1 - p) * q, 64: p * (1 - q), 65: p * q}
        return sum(np.bincount(cell + offset, w * share, 4096) for offset, share in corners.items())

    @njit
    def loops(x: Any, y: Any, w: Any, grid: Any) -> Any:
        for n in range(x.size):
            i, j = int(x[n]), int(y[n])
            p, q = x[n] - i, y[n] - j
            grid[i, j] += w[n] * (1 - p) * (1 - q)
            grid[i, j + 1] += w[n] * (1 - p) * q
            grid[i + 1, j] += w[n] * p * (1 - q)
            grid[i + 1, j + 1] += w[n] * p * q

    source = """i = floor(x); j = floor(y); p = x - i; q = y - j
        grid[i, j] += w*(1 - p)*(1 - q); grid[i, j + 1] += w*(1 - p)*q
        grid[i + 1, j] += w*p*(1 - q); grid[i + 1, j + 1] += w*p*q"""
    return {
        "NumPy": spread,
        "Numba": zeroed(grid, partial(loops, x, y, w, grid)),
        "numlift": zeroed(grid, on_numlift(source, {"x": x, "y": y, "w": w, "grid": grid})),
    }


def spectrum() -> Runs:
    """A histogram of the masses of those of 50,000 pairs of particles that pass a cut."""
    energy, rapidity, angle = uniform(5, 60, 50_000), uniform(-2, 2, 50_000), uniform(-3, 3, 50_000)
    counts = np.empty(200)

    def fill(xp: Any, energy: Any, rapidity: Any, angle: Any, **length: Any) -> Any:
        mass = energy * xp.sqrt(2 * (xp.cosh(rapidity) - xp.cos(angle)))
        return xp.bincount(mass.astype(int), 1.0 * (energy > 10), **length)

    @njit
    def loops(energy: Any, rapidity: Any, angle: Any, counts: Any) -> Any:
        for n in range(energy.size):
            if energy[n] > 10:
                counts[int(energy[n] * math.sqrt(2 * (math.cosh(rapidity[n]) - math.cos(angle[n]))))] += 1

    source = "if energy > 10; counts[energy*sqrt(2*(cosh(rapidity) - cos(angle)))] += 1; end"
    inputs = {"energy": energy, "rapidity": rapidity, "angle": angle, "counts": counts}
    return {
        "NumPy": partial(fill, np, energy, rapidity, angle, minlength=200),
        "Numba": zeroed(counts, partial(loops, *inputs.values())),
        "JAX": on_jax(partial(fill, jnp, length=200), energy, rapidity, angle),
        "numlift": zeroed(counts, on_numlift(source, inputs)),
    }


def sparse_product() -> Runs:
    """A sparse matrix of 10,000 rows, with 1 to 20 entries in each, times a vector."""
    starts = np.r_[0, uniform(1, 21, 10_000).astype(int).cumsum()].astype(np.int32)
    column, entry = uniform(0, 10_000, starts[-1]).astype(np.int32), uniform(-1, 1, starts[-1])
    x = uniform(-1, 1, 10_000)
    matrix = scipy.sparse.csr_array((entry, column, starts), shape=(10_000, 10_000))

    @njit
    def loops(starts: Any, column: Any, entry: Any, x: Any, out: Any) -> Any:
        for i in range(len(out)):
            total = 0.0
            for k in range(starts[i], starts[i + 1]):
                total += entry[k] * x[column[k]]
            out[i] = total
        return out

    source = "total = 0; for k in range(start, stop); total += entry[k]*x[column[k]]; end; total"
    inputs = {"start": starts[:-1], "stop": starts[1:], "column": column, "entry": entry, "x": x}
    return {
        "NumPy": partial(matrix.dot, x),
        "Numba": partial(loops, starts, column, entry, x, np.empty_like(x)),
        "numlift": on_numlift(source, inputs, np.empty_like(x)),
    }


JOBS = [sample_field, neighbours, deposit, spectrum, sparse_product]
