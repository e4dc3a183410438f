"""Large systems, gradients, tables and loops."""

from functools import partial
from typing import Any

import casadi
import jax
import jax.numpy as jnp
import numpy as np
import symjit
import sympy
from sympy.physics.mechanics.models import n_link_pendulum_on_cart

from ..engines import on_jax
from ..tools import Runs, njit, on_numba_text, on_numlift, packed_call, uniform


def kinetics() -> Runs:
    """One call of a large right-hand side, as an ODE solver makes it: 100 species in 400 reactions."""
    y, out = uniform(0.1, 1, 100), np.empty(100)
    reactions = list(
        zip(uniform(0.1, 2, 400).round(3).tolist(), uniform(0, 100, (400, 3)).astype(int).tolist())
    )
    terms = [[f"-0.1*y{k}"] for k in range(100)]
    for rate, (a, b, c) in reactions:
        for species, sign in ((a, "-"), (b, "-"), (c, "+")):
            terms[species].append(f"{sign} {rate}*y{a}*y{b}")
    names, rates = [f"y{k}" for k in range(100)], [" ".join(each) for each in terms]

    def formulas(symbols: Any) -> Any:
        return [eval(text, dict(zip(names, symbols))) for text in rates]

    symbols, vector = sympy.symbols(names), casadi.SX.sym("y", 100)
    by_symjit = symjit.compile_ode(sympy.Symbol("t"), list(symbols), formulas(symbols))
    buffer, by_casadi = casadi.Function(
        "f", [vector], [casadi.vertcat(*formulas(casadi.vertsplit(vector)))]
    ).buffer()
    buffer.set_arg(0, y.data)
    buffer.set_res(0, out.data)

    def through_buffer(keep_alive: object = buffer) -> Any:
        by_casadi()
        return out

    source = "\n".join(f"d{k} = {text}" for k, text in enumerate(rates))
    return {
        "Numba": on_numba_text(names, rates, y, out),
        "symjit": partial(by_symjit, 0.0, y),
        "CasADi": through_buffer,
        "numlift": packed_call(source, names, [f"d{k}" for k in range(100)], y, out),
    }


def linkage() -> Runs:
    """One call of the mass matrix and forces of a pendulum of 8 links, as SymPy derives them."""
    system = n_link_pendulum_on_cart(8, cart_force=False)
    model = sympy.Matrix([*system.mass_matrix, *system.forcing])
    model = model.xreplace({moving: sympy.Symbol(moving.name) for moving in [*system.q, *system.u]})
    symbols = sorted(model.free_symbols, key=str)
    y, out = uniform(0.1, 1, len(symbols)), np.empty(len(model))
    source = "\n".join(f"d{k} = {formula}" for k, formula in enumerate(model))
    return {
        "NumPy": partial(sympy.lambdify(symbols, list(model), "math", cse=True), *y.tolist()),
        "Numba": on_numba_text([*map(str, symbols)], [*map(str, model)], y, out),
        "symjit": partial(symjit.compile_func(symbols, list(model)).apply, y),
        "numlift": packed_call(source, [*map(str, symbols)], [f"d{k}" for k in range(len(model))], y, out),
    }


def network() -> Runs:
    """The loss of a 1-8-8-1 network over 5,000 points, and its gradient by all 97 weights."""
    x, y, p = uniform(-1, 1, 5000), uniform(-1, 1, 5000), uniform(-1, 1, 97)

    def loss(p: Any, x: Any, y: Any) -> Any:
        first = jnp.tanh(x[:, None] * p[:8] + p[8:16])
        second = jnp.tanh(first @ p[16:80].reshape(8, 8) + p[80:88])
        return ((second @ p[88:96] + p[96] - y) ** 2).sum()

    lines = [f"a{i} = tanh(x*p{i} + p{8 + i})" for i in range(8)]
    lines += [
        f"b{j} = tanh(p{80 + j}" + "".join(f" + a{i}*p{16 + 8 * i + j}" for i in range(8)) + ")"
        for j in range(8)
    ]
    lines += ["loss = sum((p96 - y" + "".join(f" + b{j}*p{88 + j}" for j in range(8)) + ")^2)"]
    names = [f"p{k}" for k in range(97)]
    inputs = {"x": x, "y": y} | dict(zip(names, p.tolist()))
    return {
        "JAX": on_jax(jax.value_and_grad(loss), p, x, y),
        "numlift": on_numlift("\n".join(lines), inputs, outputs=["loss"], derivatives=names),
    }


def fit() -> Runs:
    """The loss of 12 peaks over 20,000 points, and its gradient by their 36 parameters."""
    x, y, p = uniform(0, 10, 20_000), uniform(0, 1, 20_000), uniform(1, 9, 36)

    def loss(p: Any, x: Any, y: Any) -> Any:
        model = sum(p[k] * jnp.exp(-(((x - p[k + 1]) / p[k + 2]) ** 2)) for k in range(0, 36, 3))
        return ((y - model) ** 2).sum()

    names = [f"p{k}" for k in range(36)]
    model = " + ".join(f"p{k}*exp(-((x - p{k + 1})/p{k + 2})^2)" for k in range(0, 36, 3))
    inputs = {"x": x, "y": y} | dict(zip(names, p.tolist()))
    return {
        "JAX": on_jax(jax.value_and_grad(loss), p, x, y),
        "numlift": on_numlift(f"loss = sum((y - ({model}))^2)", inputs, outputs=["loss"], derivatives=names),
    }


def uneven() -> Runs:
    """A loop that most rows leave at once, and a few after hundreds of passes."""
    rate = 0.01 ** (1 / np.minimum(1 / uniform(0, 1, 50_000) ** 1.5, 2000))

    @njit
    def loops(rate: Any) -> Any:
        out = np.empty(rate.size)
        for i in range(rate.size):
            term, total = 1.0, 0.0
            while term > 0.01:
                total += term / (1 + term)
                term *= rate[i]
            out[i] = total
        return out

    source = "term = 1; total = 0; while term > 0.01; total += term/(1 + term); term *= rate; end; total"
    return {"Numba": partial(loops, rate), "numlift": on_numlift(source, {"rate": rate})}


def ensemble() -> Runs:
    """100 midpoint steps of the Lorenz system from each of 4,000 starts."""
    x, y, z = uniform(1, 2, (3, 4000))

    def step(x: Any, y: Any, z: Any) -> Any:
        a, b, c = x + 0.005 * (10 * (y - x)), y + 0.005 * (x * (28 - z) - y), z + 0.005 * (x * y - 2.5 * z)
        return x + 0.01 * (10 * (b - a)), y + 0.01 * (a * (28 - c) - b), z + 0.01 * (a * b - 2.5 * c)

    one = njit(step)

    @njit
    def loops(x: Any, y: Any, z: Any) -> Any:
        out = np.empty(x.size)
        for i in range(x.size):
            now = x[i], y[i], z[i]
            for _ in range(100):
                now = one(*now)
            out[i] = now[0]
        return out

    source = """repeat 100
        a = x + 0.005*(10*(y - x)); b = y + 0.005*(x*(28 - z) - y); c = z + 0.005*(x*y - 2.5*z)
        x += 0.01*(10*(b - a)); y += 0.01*(a*(28 - c) - b); z += 0.01*(a*b - 2.5*c)
    end; x"""
    return {
        "Numba": partial(loops, x, y, z),
        "JAX": on_jax(lambda *start: jax.lax.fori_loop(0, 100, lambda _, now: step(*now), start)[0], x, y, z),
        "numlift": on_numlift(source, {"x": x, "y": y, "z": z}),
    }


def lookup() -> Runs:
    """Linear interpolation in an uneven table of 1,000 points."""
    xs, ys, x = np.sort(uniform(0, 1, 1000)), uniform(0, 1, 1000), uniform(0, 1, 50_000)
    return {
        "NumPy": partial(np.interp, x, xs, ys),
        "Numba": partial(njit(lambda *a: np.interp(*a)), x, xs, ys),
        "JAX": on_jax(jnp.interp, x, xs, ys),
        "numlift": on_numlift("interp(x, xs, ys)", {"x": x, "xs": xs, "ys": ys}, np.empty_like(x)),
    }


JOBS = [kinetics, linkage, network, fit, uneven, ensemble, lookup]
