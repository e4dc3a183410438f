"""Reaction and diffusion along a line: a stiff SymPy model, solved with its sparse Jacobian."""

from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

import numlift

CELLS = 200


def model() -> tuple[list[Any], list[Any]]:
    """The Brusselator's two species in each cell, and their rates. Both are fixed at the ends."""
    u = [1, *sympy.symbols(f"u:{CELLS}"), 1]
    v = [3, *sympy.symbols(f"v:{CELLS}"), 3]
    diffusion = 0.02 * (CELLS + 1) ** 2
    state, rates = [], []
    for k in range(1, CELLS + 1):
        reaction = u[k] ** 2 * v[k]
        state += [u[k], v[k]]
        rates += [
            1 + reaction - 4 * u[k] + diffusion * (u[k - 1] - 2 * u[k] + u[k + 1]),
            3 * u[k] - reaction + diffusion * (v[k - 1] - 2 * v[k] + v[k + 1]),
        ]
    return state, rates


def compile_model(state: list[Any], rates: list[Any]) -> tuple[Any, Any]:
    """SymPy differentiates nothing: the compiler finds the Jacobian's pattern and its entries."""
    function = numlift.lambdify([sympy.Symbol("t"), state], rates)
    return function.packed, function.jacobian(state, sparse=True)


def solve(right_hand_side: Any, jacobian: Any) -> NDArray[np.float64]:
    places = np.arange(1, CELLS + 1) / (CELLS + 1)
    start = np.column_stack([1 + np.sin(2 * np.pi * places), np.full(CELLS, 3)]).ravel()
    solution = solve_ivp(right_hand_side, (0, 10), start, "BDF", jac=jacobian, rtol=1e-8, atol=1e-8)
    return np.asarray(solution.y[:, -1])


if __name__ == "__main__":
    print("u at t = 10:", solve(*compile_model(*model()))[:: CELLS // 5].round(4))
