"""Two of the examples from the model to the answer, with compiling included.

Each contender runs in a new process, so that nothing is cached. Imports are not timed.
"""

import runpy
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numba
import numpy as np
import sympy
from numpy.testing import assert_allclose
from scipy.sparse import csc_array

from .timing import Lead, Settings, Table
from .workload import Array

EXAMPLES = Path(__file__).parents[2] / "bindings/python/examples"
MOST_ROUNDS = 3

Function = Callable[..., Any]


def fit_by_jax(x: Array, y: Array) -> Function:
    def loss(parameters: Any) -> Any:
        height, centre, width = parameters.reshape(-1, 3).T[:, :, None]
        return jnp.mean((y - jnp.sum(height * jnp.exp(-(((x - centre) / width) ** 2)), axis=0)) ** 2)

    both = jax.jit(jax.value_and_grad(loss))
    return lambda parameters: jax.device_get(both(parameters))


def model_by_sympy(state: list[Any], rates: list[Any], wrap: Function = lambda f: f) -> tuple[Any, Any]:
    """SymPy differentiates each rate by just the symbols that it has."""
    places = {symbol: place for place, symbol in enumerate(state)}
    entries = [(k, places[by], rate.diff(by)) for k, rate in enumerate(rates) for by in rate.free_symbols]
    rows, columns, slopes = zip(*entries, strict=True)
    y = sympy.IndexedBase("y")
    elements = {symbol: y[place] for symbol, place in places.items()}
    values, stored = (
        wrap(sympy.lambdify([y], [each.xreplace(elements).evalf(17) for each in formulas], "math"))
        for formulas in (rates, slopes)
    )
    return lambda t, y: np.array(values(y)), lambda t, y: csc_array((stored(y), (rows, columns)))


def model_by_numba(state: list[Any], rates: list[Any]) -> tuple[Any, Any]:
    return model_by_sympy(state, rates, numba.njit)


PEERS: dict[str, dict[str, Function]] = {
    "fit_peaks": {"JAX": fit_by_jax},
    "brusselator": {"SymPy": model_by_sympy, "Numba": model_by_numba},
}


def whole_run(example: str, contender: str) -> tuple[float, Array]:
    jax.config.update("jax_enable_x64", True)
    jax.devices()
    names = runpy.run_path(str(EXAMPLES / f"{example}.py"))
    is_fit = example == "fit_peaks"
    problem = names["spectrum" if is_fit else "model"]()
    prepare = PEERS[example].get(contender, names["compile_objective" if is_fit else "compile_model"])
    start = time.perf_counter()
    prepared = prepare(*problem)
    answer = names["fit"](prepared) if is_fit else names["solve"](*prepared)
    return time.perf_counter() - start, answer


def race(settings: Settings) -> Table:
    peers = ("SymPy", "Numba", "JAX")
    lead = Lead("against the best", "numlift", peers)
    table = Table("ms from the model to the answer, on 1 thread", [*peers, "numlift"], [lead])
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for example, rivals in PEERS.items():
            times, answers = table.times.setdefault(example, {}), []
            for contender in [*rivals, "numlift"] * min(settings.rounds, MOST_ROUNDS):
                seconds, answer = pool.submit(whole_run, example, contender).result()
                times[contender] = min(times.get(contender, np.inf), 1e3 * seconds)
                answers.append(answer)
                assert_allclose(answer, answers[0], rtol=1e-3)
    return table
