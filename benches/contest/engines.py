"""Each engine, set up for speed as its own manual advises.

The peers may relax floating point and use AVX-512. All write into an array that exists already,
apart from NumPy, whose expressions allocate.
"""

import cmath
import ctypes
import math
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import drjit
import jax
import numba
import numexpr
import numlift
import numpy as np
import scipy.special
import symjit
import sympy

from .workload import C_PRELUDE, Array, Inexpressible, Workload, define

jax.config.update("jax_enable_x64", True)

NUMPY_NAMES = {
    name: f"arc{name[1:]}" for name in ["asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh"]
}


@dataclass
class Task:
    workload: Workload
    columns: dict[str, Array]
    out: Array
    threads: int


@dataclass
class Entry:
    run: Callable[[], Any]
    """What is timed."""
    finish: Callable[[Any], Array] = np.asarray
    """Makes an array of what `run` returned."""


def numpy_function(workload: Workload) -> Callable[..., Any]:
    if workload.has_loop:
        raise Inexpressible
    renamed = {old: getattr(np, new) for old, new in NUMPY_NAMES.items()}
    return workload.function(vars(scipy.special) | vars(np) | renamed)


def with_numpy(task: Task) -> Entry:
    function, columns = numpy_function(task.workload), list(task.columns.values())
    return Entry(lambda: function(*columns))


def with_numexpr(task: Task) -> Entry:
    types = [
        (name, complex if np.iscomplexobj(column) else np.double) for name, column in task.columns.items()
    ]
    try:
        compiled = numexpr.NumExpr(task.workload.expression(NUMPY_NAMES), types)
    except TypeError as error:
        # It takes a function that it lacks for a variable, which cannot be called.
        raise Inexpressible from error
    numexpr.set_num_threads(task.threads)
    columns = list(task.columns.values())
    return Entry(lambda: compiled(*columns, out=task.out, ex_uses_vml=False))


def numba_row(workload: Workload, is_complex: bool, fastmath: bool) -> Any:
    jit = numba.njit(inline="always", fastmath=fastmath, error_model="numpy")
    where = jit(lambda test, yes, no: yes if test else no)
    return jit(workload.function(vars(math) | (vars(cmath) if is_complex else {}) | {"where": where}))


def with_numba(task: Task, fastmath: bool = True) -> Entry:
    row = numba_row(task.workload, np.iscomplexobj(task.out), fastmath)
    names = [f"column_{position}" for position in range(len(task.columns))]
    body = f"for i in prange(len(out)):\n    out[i] = row({', '.join(f'{name}[i]' for name in names)})"
    loop = define(["out", *names], body, {"row": row, "prange": numba.prange})
    compiled = numba.njit(fastmath=fastmath, error_model="numpy", parallel=task.threads > 1)(loop)
    if task.threads > 1:
        numba.set_num_threads(min(task.threads, numba.get_num_threads()))
    arrays = [task.out, *task.columns.values()]
    return Entry(lambda: compiled(*arrays), lambda _: task.out)


def with_symjit(task: Task) -> Entry:
    """It keeps real and imaginary parts in separate arrays. Splitting and joining them is not timed."""
    if task.workload.has_loop:
        raise Inexpressible
    is_complex = np.iscomplexobj(task.out)
    symbols = [sympy.Symbol(name) for name in task.columns]
    library = vars(sympy) | {"where": lambda test, yes, no: sympy.Piecewise((yes, test), (no, True))}
    options = {"dtype": task.out.dtype.name, "enable_simd512": True, "use_threads": task.threads > 1}
    compiler = symjit.compile_func(symbols, [task.workload.function(library)(*symbols)], **options).compiler

    def planes(*arrays: Array) -> list[Array]:
        return (
            [part.copy() for each in arrays for part in (each.real, each.imag)] if is_complex else [*arrays]
        )

    inputs, outputs = planes(*task.columns.values()), planes(task.out)
    # Each pointer keeps its array alive.
    sources, sinks = ([np.ctypeslib.as_ctypes(plane) for plane in side] for side in (inputs, outputs))
    rows = len(task.out)

    # Calling the compiled function would allocate and zero a result, so this goes one level down.
    def run() -> None:
        with symjit.engine.Matrix() as taken, symjit.engine.Matrix() as given:
            for source in sources:
                taken.lib.add_row(taken.p, source, rows)
            for sink in sinks:
                given.lib.add_row(given.p, sink, rows)
            compiler.execute_matrix(taken, given)

    return Entry(run, lambda _: outputs[0] + 1j * outputs[1] if is_complex else task.out)


def on_jax(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """The data is JAX's own already, and each call reuses the memory of the last result."""
    data = [jax.numpy.array(argument) for argument in arguments]
    kernel = jax.jit(lambda _, *data: function(*data), donate_argnums=0, keep_unused=True)
    result = jax.jit(function)(*data)

    def run() -> Any:
        nonlocal result
        result = jax.block_until_ready(kernel(result, *data))
        return result

    return run


def with_jax(task: Task) -> Entry:
    def loop(state: Any, test: Callable[..., Any], step: Callable[..., Any]) -> Any:
        return jax.lax.while_loop(lambda now: test(*now), lambda now: step(*now), state)

    row = task.workload.traced_function(vars(jax.numpy) | {"erf": jax.scipy.special.erf, "loop": loop})
    return Entry(on_jax(jax.vmap(row), *task.columns.values()))


def with_drjit(task: Task) -> Entry:
    """The data is Dr.Jit's own already, and the trace is recorded once."""
    real, pair = drjit.llvm.Float64, drjit.llvm.Complex2f64
    drjit.set_thread_count(task.threads)
    row = task.workload.traced_function(vars(drjit) | {"where": drjit.select, "loop": drjit.while_loop})
    columns = [
        pair(real(column.real.copy()), real(column.imag.copy())) if np.iscomplexobj(column) else real(column)
        for column in task.columns.values()
    ]
    try:
        row(*columns)
    except (NameError, TypeError, RuntimeError) as error:
        raise Inexpressible from error
    kernel = drjit.freeze(row)

    def run() -> Any:
        result = kernel(*columns)
        drjit.sync_thread()
        return result

    def finish(result: Any) -> Array:
        if isinstance(result, pair):
            result = np.asarray(result.real) + 1j * np.asarray(result.imag)
        return np.asarray(result)

    return Entry(run, finish)


def c_source(task: Task) -> str:
    def declare(array: Array, name: str) -> str:
        return f"double complex {name}" if np.iscomplexobj(array) else f"double {name}"

    values = [declare(column, name) for name, column in task.columns.items()]
    columns = [declare(column, f"const *restrict {name}") for name, column in task.columns.items()]
    return "\n".join(
        [
            C_PRELUDE,
            f"static inline {declare(task.out, 'one_row')}({', '.join(values)}) {{",
            task.workload.c_statements(),
            "}",
            f"void all_rows({declare(task.out, '*restrict results')}, {', '.join(columns)}, long count) {{",
            f"#pragma omp parallel for num_threads({task.threads})" * (task.threads > 1),
            "for (long row = 0; row < count; row++)",
            f"results[row] = one_row({', '.join(f'{name}[row]' for name in task.columns)});",
            "}",
        ]
    )


def with_gcc(task: Task, *flags: str) -> Entry:
    with tempfile.TemporaryDirectory() as folder:
        code, library = Path(folder, "rows.o"), Path(folder, "rows.so")
        target = ["-march=native", "-mprefer-vector-width=512", "-fopenmp", "-fPIC"]
        compiling = ["gcc", *flags, *target, "-c", "-o", str(code), "-x", "c", "-"]
        subprocess.run(compiling, input=c_source(task), text=True, check=True)
        # The linker must not see -Ofast, or loading the library would flush subnormals in all engines.
        subprocess.run(["gcc", "-shared", "-fopenmp", "-o", str(library), str(code), "-lm"], check=True)
        all_rows = ctypes.CDLL(str(library)).all_rows
    arrays = [task.out, *task.columns.values()]
    arguments = [*(ctypes.c_void_p(array.ctypes.data) for array in arrays), ctypes.c_long(len(task.out))]
    return Entry(lambda: all_rows(*arguments), lambda _: task.out)


def with_numlift(task: Task, fast: bool = False) -> Entry:
    kernel = numlift.compile(task.workload.source, list(task.columns), fast=fast, threads=task.threads)
    columns = list(task.columns.values())
    return Entry(lambda: kernel(*columns, out=task.out))


RUN_TIME_PEERS: dict[str, Callable[[Task], Entry]] = {
    "NumPy": with_numpy,
    "numexpr": with_numexpr,
    "Numba": with_numba,
    "symjit": with_symjit,
    "JAX": with_jax,
    "Dr.Jit": with_drjit,
}
ENGINES: dict[str, Callable[[Task], Entry]] = {
    **RUN_TIME_PEERS,
    "gcc -O3": lambda task: with_gcc(
        task, "-O3", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off"
    ),
    "gcc -Ofast": lambda task: with_gcc(task, "-Ofast"),
    "numlift": with_numlift,
    "numlift fast": lambda task: with_numlift(task, fast=True),
}
