"""Runs a function with and without `numlift.jit`, and compares all that a caller could tell apart."""

import copy
import itertools
import linecache
import subprocess
import sys
import textwrap
import tracemalloc
import warnings

import numpy as np
import scipy.special
from numpy.testing import assert_allclose, assert_array_equal

import numlift

SIDE = 40


def grids(count=2, dtype=float, shape=(SIDE, SIDE)):
    values = np.random.default_rng(5).uniform(1, 100, (count, *shape))
    return [part.astype(dtype) for part in values]


_numbers = itertools.count()


def defined(text, name="program"):
    """A function whose source can be found, as that of a notebook's cell can."""
    path = f"<program {next(_numbers)}>"
    linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
    scope = {"np": np, "special": scipy.special, "__name__": "programs"}
    exec(compile(text, path, "exec"), scope)
    return scope[name]


def python(*arguments):
    done = subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, timeout=200, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def script(path, text):
    (path / "script.py").write_text("import numlift, numpy as np\n" + textwrap.dedent(text))
    return python(path / "script.py")


def arrays_in(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, tuple | list):
        return [array for part in value for array in arrays_in(part)]
    return [value] if isinstance(value, np.ndarray) else []


def layout(array):
    return [stride for length, stride in zip(array.shape, array.strides) if length > 1 and array.size]


def assert_same(got, wanted, ulps=0):
    assert type(got) is type(wanted)
    if isinstance(wanted, dict):
        assert list(got) == list(wanted)
        got, wanted = list(got.values()), list(wanted.values())
    if isinstance(wanted, tuple | list):
        for one, other in zip(got, wanted, strict=True):
            assert_same(one, other, ulps)
        return
    if isinstance(wanted, np.ndarray):
        assert (got.dtype, got.shape) == (wanted.dtype, wanted.shape)
        assert (layout(got), got.flags.writeable) == (layout(wanted), wanted.flags.writeable)
    got, wanted = np.asarray(got), np.asarray(wanted)
    if wanted.dtype.kind in "fc" and ulps:
        scale = ulps * np.finfo(wanted.dtype).eps
        typical = np.median(np.abs(wanted[np.isfinite(wanted)])) if np.isfinite(wanted).any() else 0
        assert_allclose(got, wanted, rtol=scale, atol=scale * typical)
    else:
        assert_array_equal(got, wanted, strict=True)
        if wanted.dtype.kind == "f":
            assert_array_equal(np.signbit(got) & (got == 0), np.signbit(wanted) & (wanted == 0))


def sharing(value):
    pairs = itertools.combinations(arrays_in(value), 2)
    return [(one is other, np.shares_memory(one, other)) for one, other in pairs]


def check(function, *arguments, ulps=0):
    """Asserts that results, arguments and shared memory are NumPy's. Gives the explanation."""
    plain, ours = copy.deepcopy(arguments), copy.deepcopy(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        wanted, told = function(*plain), numlift.jit(function).explain(*ours)
        assert_same([told.result, arrays_in(ours)], [wanted, arrays_in(plain)], ulps)
    assert sharing([told.result, ours]) == sharing([wanted, plain])
    return told


def peak(function, *arguments):
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
