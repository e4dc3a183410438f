"""What Python's users expect: normalised names, tasks, nulls, labels, and limits on threads and sizes."""

import asyncio
import collections
import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import numlift

MICRO, MU = "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"


def test_a_name_is_tried_again_as_python_normalises_it():
    assert numlift.evaluate(f"2*{MICRO}", {MU: 4}) == 8
    assert numlift.evaluate(f"2*{MICRO}", {MU: 4}, {MICRO: 5}) == 10
    assert numlift.compile(f"2*{MICRO}")(**{MU: 4}) == 8
    assert numlift.compile(f"{MICRO} - {MU}")(**{MU: 4, MICRO: 5}) == 1


def default_threads(setting, prelude=""):
    script = f"import os, numlift\n{prelude}\nprint(numlift.get_num_threads())"
    environment = os.environ | {"OMP_NUM_THREADS": setting}
    return int(subprocess.check_output([sys.executable, "-c", script], env=environment))


def test_a_job_scheduler_bounds_the_default_threads():
    assert default_threads("1") == default_threads(" 1,8", "numlift.set_num_threads(0)") == 1
    assert default_threads("many") == default_threads("9999") <= os.cpu_count()
    assert default_threads("1", "numlift.set_num_threads(3)") == 3


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="the system has no affinity")
def test_affinity_bounds_the_default_threads():
    assert default_threads("2", "os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])") == 1


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="the system has no affinity")
def test_the_schedulers_bound_outlasts_a_narrow_affinity():
    narrow = "import os; cores = os.sched_getaffinity(0); os.sched_setaffinity(0, [min(cores)])"
    script = f"{narrow}; import numlift; os.sched_setaffinity(0, cores); print(numlift.get_num_threads())"
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    assert int(subprocess.check_output([sys.executable, "-c", script], env=environment)) == 1


def test_each_task_repeats_its_own_formula():
    async def task(k):
        numlift.evaluate(f"a*{k}", {"a": 1.0})
        await asyncio.sleep(0)
        return numlift.re_evaluate({"a": 10.0})

    async def both():
        return await asyncio.gather(task(1), task(2))

    assert asyncio.run(both()) == [10, 20]


def test_re_evaluate_follows_a_change_of_out_or_options():
    first, second = np.zeros(2), np.zeros(2)
    for out in (first, second, first):
        numlift.evaluate("7", out=out)
        assert numlift.re_evaluate() is out
    for shape in ((3,), (4,)):
        numlift.evaluate("7", shape=shape)
        assert numlift.re_evaluate().shape == shape


MASKED = np.ma.array([1.0, 100], mask=[0, 1])


@pytest.mark.filterwarnings("ignore:.*masked element")
@pytest.mark.parametrize(
    "value", [[MASKED] * 2, ([[1, 2], MASKED],), collections.deque([MASKED]), [1.0, np.ma.masked]]
)
def test_a_mask_inside_a_sequence_is_not_lost(value):
    with pytest.raises(numlift.WrongTypeError, match="`x` holds a masked array"):
        numlift.evaluate("sum(x)", {"x": value})


@pytest.mark.parametrize(
    "value",
    [
        pd.Series([True, None], dtype="boolean"),
        pd.array([True, None]),
        pd.DataFrame({"p": pd.array([True]), "k": pd.array([None], "Int64")}),
        pl.Series([True, None]),
    ],
)
def test_a_missing_truth_value_is_nan(value):
    assert_array_equal(numlift.evaluate("2*x", {"x": value}).ravel(), [2, np.nan])


def test_a_column_of_text_is_still_refused():
    with pytest.raises(numlift.WrongTypeError, match="must hold numbers"):
        numlift.evaluate("x", {"x": pd.Series(["1", None])})


def labelled(dimension, labels=None):
    return xr.DataArray([1.0, 2], dims=dimension, coords=labels and {dimension: list(labels)})


@pytest.mark.parametrize(
    "values",
    [
        [pd.Series([1.0, 2], ["p", "q"]), pd.Series([1.0, 2], ["q", "p"])],
        [pd.DataFrame([[1.0, 2]], columns=["p", "q"]), pd.Series([1.0, 2], ["q", "p"])],
        [labelled("time"), labelled("depth")],
        [labelled("time"), labelled("time", "pq"), labelled("time", "qp")],
        [labelled("time", "pq"), pd.Series([1.0, 2], ["q", "p"])],
    ],
)
def test_labels_that_differ_are_refused(values):
    names = dict(zip("abc", values, strict=False))
    source = " + ".join(names)
    for call in (lambda: numlift.evaluate(source, names), lambda: numlift.compile(source)(*values)):
        with pytest.raises(numlift.ArgumentError, match="`kernel.ufunc`"):
            call()


def test_labels_that_agree_are_taken():
    names = {
        "a": labelled("time"),
        "b": labelled("time", "pq"),
        "c": pd.Series([1, 2], ["p", "q"]),
        "d": [1, 2],
    }
    assert numlift.evaluate("a + b + c + d", names).tolist() == [4, 8]


@pytest.mark.parametrize(
    ("option", "source", "enough"),
    [
        ("max_steps", "y = 0; repeat 50*x; y++; end; y/50", 50),
        ("max_source_bytes", "x" + " " * 99, 100),
        ("max_nesting", "(" * 1500 + "x" + ")" * 1500, 2000),
        ("max_operations", "x" + " + sin(x) - sin(x)*x" * 3, 10_000),
        ("max_array_bytes", "v[9000000]; v[x] = x; v[1]", 80_000_000),
    ],
    ids=lambda value: str(value)[:16],
)
def test_each_limit_can_be_set(option, source, enough):
    assert numlift.evaluate(source, {"x": 1}, **{option: enough}) == pytest.approx(1)
    kernel = numlift.compile(source, **{option: enough})
    assert pickle.loads(pickle.dumps(kernel))(1) == pytest.approx(1)
    with pytest.raises(numlift.LimitError):
        numlift.evaluate(source, {"x": 1}, **{option: 3})
    with pytest.raises(numlift.LimitError):
        numlift.compile(source, **{option: 3})(1)
