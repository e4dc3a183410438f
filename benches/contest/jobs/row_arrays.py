"""Inner loops with a vector, a matrix or a line in each row."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.signal

from ..engines import on_jax
from ..tools import Runs, njit, on_numlift, uniform


def boris() -> Runs:
    """Turns the velocities of 20,000 particles, stored as rows of three, in their electric and magnetic fields."""
    v, e, b = uniform(-1, 1, (3, 20_000, 3))

    def push(xp: Any, v: Any, e: Any, b: Any) -> Any:
        t, before = 0.05 * b, v + 0.05 * e
        s = 2 * t / (1 + (t * t).sum(axis=1, keepdims=True))
        return before + xp.cross(before + xp.cross(before, t), s) + 0.05 * e

    @njit
    def cross(p: Any, q: Any) -> Any:
        return p[1] * q[2] - p[2] * q[1], p[2] * q[0] - p[0] * q[2], p[0] * q[1] - p[1] * q[0]

    @njit
    def loops(v: Any, e: Any, b: Any, out: Any) -> Any:
        for i in range(len(v)):
            t = 0.05 * b[i, 0], 0.05 * b[i, 1], 0.05 * b[i, 2]
            u = v[i, 0] + 0.05 * e[i, 0], v[i, 1] + 0.05 * e[i, 1], v[i, 2] + 0.05 * e[i, 2]
            c = cross(u, t)
            d = cross((u[0] + c[0], u[1] + c[1], u[2] + c[2]), t)
            f = 2 / (1 + t[0] ** 2 + t[1] ** 2 + t[2] ** 2)
            out[i, 0] = u[0] + f * d[0] + 0.05 * e[i, 0]
            out[i, 1] = u[1] + f * d[1] + 0.05 * e[i, 1]
            out[i, 2] = u[2] + f * d[2] + 0.05 * e[i, 2]
        return out

    source = "t = 0.05*b; u = v + 0.05*e; u + 2/(1 + dot(t, t))*cross(u + cross(u, t), t) + 0.05*e"
    return {
        "NumPy": partial(push, np, v, e, b),
        "Numba": partial(loops, v, e, b, np.empty_like(v)),
        "JAX": on_jax(partial(push, jnp), v, e, b),
        "numlift": on_numlift(
            source, {"v": v, "e": e, "b": b}, np.empty_like(v), row_shapes={"v": 3, "e": 3, "b": 3}
        ),
    }


def stress() -> Runs:
    """The neo-Hookean stress at 10,000 points, as the derivative of the energy by each 3 x 3 deformation."""
    f = np.eye(3) + uniform(-0.2, 0.2, (10_000, 3, 3))

    def by_hand(f: Any) -> Any:
        g = np.linalg.inv(f).transpose(0, 2, 1)
        return f - g + 2 * np.log(np.linalg.det(f))[:, None, None] * g

    def energy(f: Any) -> Any:
        volume = jnp.log(jnp.linalg.det(f))
        return (f * f).sum() / 2 - volume + volume**2

    @njit
    def loops(f: Any, out: Any) -> Any:
        c = np.empty((3, 3))
        for n in range(len(f)):
            for i in range(3):
                for j in range(3):
                    p, q, r, s = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
                    c[i, j] = f[n, p, r] * f[n, q, s] - f[n, p, s] * f[n, q, r]
            det = f[n, 0, 0] * c[0, 0] + f[n, 0, 1] * c[0, 1] + f[n, 0, 2] * c[0, 2]
            factor = (2 * math.log(det) - 1) / det
            for i in range(3):
                for j in range(3):
                    out[n, i, j] = f[n, i, j] + factor * c[i, j]
        return out

    source = "volume = log(det(f)); diff(sum(f*f)/2 - volume + volume^2, f)"
    return {
        "NumPy": partial(by_hand, f),
        "Numba": partial(loops, f, np.empty_like(f)),
        "JAX": on_jax(jax.vmap(jax.grad(energy)), f),
        "numlift": on_numlift(source, {"f": f}, np.empty_like(f), row_shapes={"f": (3, 3)}),
    }


def small_systems() -> Runs:
    """5,000 linear systems of 5 unknowns, each with its own pivots."""
    a = uniform(-0.2, 0.2, (5000, 5, 5)) + np.eye(5)[uniform(0, 1, (5000, 5)).argsort()]
    b = uniform(-1, 1, (5000, 5))

    def solve(xp: Any, a: Any, b: Any) -> Any:
        return xp.linalg.solve(a, b[..., None])[..., 0]

    @njit
    def loops(a: Any, b: Any, out: Any) -> Any:
        m = np.empty((5, 6))
        for n in range(len(a)):
            for i in range(5):
                for j in range(5):
                    m[i, j] = a[n, i, j]
                m[i, 5] = b[n, i]
            for k in range(5):
                best = k
                for i in range(k + 1, 5):
                    best = i if abs(m[i, k]) > abs(m[best, k]) else best
                for j in range(k, 6):
                    m[k, j], m[best, j] = m[best, j], m[k, j]
                for i in range(k + 1, 5):
                    factor = m[i, k] / m[k, k]
                    for j in range(k + 1, 6):
                        m[i, j] -= factor * m[k, j]
            for i in range(4, -1, -1):
                rest = m[i, 5]
                for j in range(i + 1, 5):
                    rest -= m[i, j] * out[n, j]
                out[n, i] = rest / m[i, i]
        return out

    return {
        "NumPy": partial(solve, np, a, b),
        "Numba": partial(loops, a, b, np.empty_like(b)),
        "JAX": on_jax(partial(solve, jnp), a, b),
        "numlift": on_numlift(
            "solve(a, b)", {"a": a, "b": b}, np.empty_like(b), row_shapes={"a": (5, 5), "b": 5}
        ),
    }


def orbits() -> Runs:
    """1,000 Kepler orbits by Runge-Kutta steps whose length each orbit sets for itself."""
    y = np.zeros((1000, 4))
    y[:, 0], y[:, 3] = 1, uniform(0.5, 1.1, 1000)

    @njit
    def slope(y: Any) -> Any:
        r2 = y[0] * y[0] + y[1] * y[1]
        f = -1 / (r2 * math.sqrt(r2))
        return y[2], y[3], f * y[0], f * y[1]

    @njit
    def along(y: Any, h: Any, k: Any) -> Any:
        return y[0] + h * k[0], y[1] + h * k[1], y[2] + h * k[2], y[3] + h * k[3]

    @njit
    def loops(start: Any, out: Any) -> Any:
        for i in range(len(start)):
            y, t = (start[i, 0], start[i, 1], start[i, 2], start[i, 3]), 0.0
            while t < 3:
                h = min(0.03 * (y[0] * y[0] + y[1] * y[1]), 3 - t)
                a = slope(y)
                b = slope(along(y, h / 2, a))
                c = slope(along(y, h / 2, b))
                d = slope(along(y, h, c))
                y, t = along(y, h / 6, along(along(along(a, 2, b), 2, c), 1, d)), t + h
            out[i, 0], out[i, 1], out[i, 2], out[i, 3] = y
        return out

    source = """function slope(y)
        r2 = y[0]^2 + y[1]^2; f = -1/(r2*sqrt(r2))
        [y[2], y[3], f*y[0], f*y[1]]
    endfunc
    t = 0
    while t < 3
        h = min(0.03*(y[0]^2 + y[1]^2), 3 - t)
        a = slope(y); b = slope(y + h/2*a); c = slope(y + h/2*b); d = slope(y + h*c)
        y += h/6*(a + 2*b + 2*c + d); t += h
    end; y"""
    return {
        "Numba": partial(loops, y, np.empty_like(y)),
        "numlift": on_numlift(source, {"y": y}, row_shapes={"y": 4}),
    }


def channels() -> Runs:
    """A recursive filter of second order along each of 64 signals of 2,000 samples."""
    x = uniform(-1, 1, (64, 2000))

    @njit
    def loops(x: Any, out: Any) -> Any:
        for c in range(len(x)):
            p = q = 0.0
            for k in range(x.shape[1]):
                out[c, k] = y = 0.2 * x[c, k] + p
                p, q = 0.4 * x[c, k] + 0.5 * y + q, 0.2 * x[c, k] - 0.3 * y
        return out

    source = """y = zeros(len(x)); p = 0; q = 0
    for k in range(len(x))
        y[k] = 0.2*x[k] + p; p = 0.4*x[k] + 0.5*y[k] + q; q = 0.2*x[k] - 0.3*y[k]
    end; y"""
    return {
        "NumPy": partial(scipy.signal.lfilter, [0.2, 0.4, 0.2], [1, -0.5, 0.3], x),
        "Numba": partial(loops, x, np.empty_like(x)),
        "numlift": on_numlift(source, {"x": x}, np.empty_like(x), row_shapes={"x": -1}),
    }


def columns() -> Runs:
    """Implicit diffusion in each of 1,000 columns of 60 levels: a tridiagonal solve."""
    k, t = uniform(0.1, 1, (2, 1000, 60))

    @njit
    def loops(k: Any, t: Any, out: Any) -> Any:
        c = np.empty(60)
        for n in range(len(k)):
            above = last = 0.0
            for z in range(60):
                pivot = 1 / (1 + 2 * k[n, z] - k[n, z] * above)
                c[z] = above = k[n, z] * pivot
                out[n, z] = last = (t[n, z] + k[n, z] * last) * pivot
            for z in range(58, -1, -1):
                out[n, z] += c[z] * out[n, z + 1]
        return out

    source = """c = zeros(len(t)); above = 0; last = 0
    for z in range(len(t))
        pivot = 1/(1 + 2*k[z] - k[z]*above)
        c[z] = above = k[z]*pivot; t[z] = last = (t[z] + k[z]*last)*pivot
    end
    for z in range(len(t) - 2, -1, -1); t[z] += c[z]*t[z + 1]; end; t"""
    return {
        "Numba": partial(loops, k, t, np.empty_like(t)),
        "numlift": on_numlift(source, {"k": k, "t": t}, np.empty_like(t), row_shapes={"k": -1, "t": -1}),
    }


JOBS = [boris, stress, small_systems, orbits, channels, columns]
