"""Robertson's stiff chemical kinetics, solved by SciPy with a compiled right-hand side and Jacobian."""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

import numlift

RATES = """
da = -0.04*a + 1e4*b*c
dc = 3e7*b^2
db = -da - dc
"""
STATE, SLOPES = ["a", "b", "c"], ["da", "db", "dc"]

slopes = numlift.compile(RATES, STATE, outputs=SLOPES)
slopes_and_jacobian = numlift.compile(RATES, STATE, outputs=SLOPES, derivatives=STATE)


def right_hand_side(_: float, state: NDArray[np.float64]) -> NDArray[np.float64]:
    # The solver keeps the arrays that it is given, so each call needs a new one.
    return np.asarray(slopes(*state, out=np.empty(3)))


def jacobian(_: float, state: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.reshape(slopes_and_jacobian(*state, out=np.empty(12))[3:], (3, 3))


def concentrations(time: float) -> NDArray[np.float64]:
    solution = solve_ivp(right_hand_side, (0, time), [1, 0, 0], "Radau", jac=jacobian, rtol=1e-9, atol=1e-13)
    return np.asarray(solution.y[:, -1])


if __name__ == "__main__":
    for time in (0.4, 40, 4000):
        print(f"t = {time:6}: {concentrations(time)}")
