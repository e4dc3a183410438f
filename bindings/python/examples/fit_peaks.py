"""Fits twelve peaks to a noisy spectrum with `scipy.optimize`, from a compiled loss and gradient."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

import numlift

Vector = NDArray[np.float64]
Objective = Callable[[Vector], tuple[float, Vector]]

PEAKS = 12
# Each peak's height, centre and width.
TRUTH = np.array([[1 + k % 3, 1 + k, 0.2 + 0.05 * (k % 4)] for k in range(PEAKS)]).ravel()


def spectrum() -> tuple[Vector, Vector]:
    x = np.linspace(0, PEAKS + 1, 20_000)
    clean = sum(
        height * np.exp(-(((x - centre) / width) ** 2)) for height, centre, width in TRUTH.reshape(-1, 3)
    )
    return x, clean + np.random.default_rng(1).normal(0, 0.05, x.size)


def compile_objective(x: Vector, y: Vector) -> Objective:
    """The loss and all 36 of its slopes come from one pass over the points."""
    names = [f"{name}{k}" for k in range(PEAKS) for name in ("height", "centre", "width")]
    model = " + ".join(f"height{k}*exp(-((x - centre{k})/width{k})^2)" for k in range(PEAKS))
    kernel = numlift.compile(f"mean((y - ({model}))^2)", ["x", "y", *names], derivatives=names)

    def objective(parameters: Vector) -> tuple[float, Vector]:
        loss, *gradient = kernel(x, y, *parameters.tolist())
        return float(loss), np.array(gradient)

    return objective


def fit(objective: Objective) -> Vector:
    guess = np.array([[1.5, 1.1 + k, 0.3] for k in range(PEAKS)]).ravel()
    return np.asarray(minimize(objective, guess, jac=True, method="BFGS").x)


if __name__ == "__main__":
    print("height centre width", fit(compile_objective(*spectrum())).reshape(-1, 3).round(3), sep="\n")
