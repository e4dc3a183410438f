"""Jobs on float32, integers and truth values."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..engines import on_jax
from ..tools import Runs, njit, on_numexpr, on_numlift, uniform


def blend32() -> Runs:
    """Plain arithmetic on float32 pixels."""
    a, b, alpha = uniform(0, 1, (3, 40_000)).astype(np.float32)
    out, one = np.empty_like(a), np.float32(1)

    @njit
    def loops(a: Any, b: Any, alpha: Any, out: Any) -> Any:
        for i in range(a.size):
            out[i] = a[i] * alpha[i] + b[i] * (one - alpha[i])
        return out

    def mix(a: Any, b: Any, alpha: Any) -> Any:
        return a * alpha + b * (1 - alpha)

    text, inputs = "a*alpha + b*(1 - alpha)", {"a": a, "b": b, "alpha": alpha}
    return {
        "NumPy": partial(mix, a, b, alpha),
        "numexpr": on_numexpr(text, out, **inputs),
        "Numba": partial(loops, a, b, alpha, out),
        "JAX": on_jax(mix, a, b, alpha),
        "numlift": on_numlift(text, inputs, out, typed=True),
    }


def tone32() -> Runs:
    """Functions of float32 values."""
    a = uniform(0.01, 4, 100_000).astype(np.float32)

    def curve(xp: Any, a: Any) -> Any:
        return xp.tanh(a) * xp.exp(-a / 4) + xp.log(1 + a)

    text, out = "tanh(a)*exp(-a/4) + log(1 + a)", np.empty_like(a)
    return {
        "NumPy": partial(curve, np, a),
        "numexpr": on_numexpr(text, out, a=a),
        "JAX": on_jax(partial(curve, jnp), a),
        "numlift": on_numlift(text, {"a": a}, out, typed=True),
    }


def select_rows() -> Runs:
    """A mask from time stamps in nanoseconds, flag bits and a price."""
    t = 1_790_000_000_000_000_000 + uniform(0, 1000, 100_000).astype(np.int64)
    flags, price = uniform(0, 256, 100_000).astype(np.int32), uniform(0, 100, 100_000)
    t0, out = int(t[0]), np.empty(t.size, bool)

    def keep(t: Any, flags: Any, price: Any) -> Any:
        return (t >= t0) & ((flags & 4) != 0) & (price < 50)

    @njit
    def loops(t: Any, flags: Any, price: Any, out: Any) -> Any:
        for i in range(t.size):
            out[i] = (t[i] >= t0) & ((flags[i] & 4) != 0) & (price[i] < 50)
        return out

    inputs = {"t": t, "flags": flags, "price": price, "t0": t0}
    return {
        "NumPy": partial(keep, t, flags, price),
        "numexpr": on_numexpr("(t >= t0) & ((flags & 4) != 0) & (price < 50)", out, **inputs),
        "Numba": partial(loops, t, flags, price, out),
        "JAX": on_jax(keep, t, flags, price),
        "numlift": on_numlift("t >= t0 and bitand(flags, 4) != 0 and price < 50", inputs, out, typed=True),
    }


JOBS = [blend32, tone32, select_rows]
