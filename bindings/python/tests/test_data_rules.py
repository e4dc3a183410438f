"""Reading data as float64 never changes an answer, by any way in."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import numlift
import numlift.dask

STAMP = 1_760_000_000_000_000_123
START = STAMP - 123


def on_dask(kernel, *values):
    lazy = [da.from_array(each, chunks=1) if isinstance(each, np.ndarray) else each for each in values]
    return numlift.dask.apply(kernel, *lazy).compute()


WAYS = {
    "call": lambda kernel, *values: kernel(*values),
    "evaluate": lambda kernel, *values: numlift.evaluate(kernel.source, dict(zip(kernel.inputs, values))),
    "ufunc": lambda kernel, *values: kernel.ufunc(*values),
    "packed": lambda kernel, *values: kernel.packed(*values),
    "dask": on_dask,
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("make", [int, np.int64, np.uint64, np.array, np.atleast_1d, lambda t: [t]])
def test_a_rounded_integer_is_an_error_unless_numpy_rounds_it_too(make, way):
    call, difference = WAYS[way], numlift.compile("t - start")
    for start in 2**60, np.array([2**60]), 2**60:
        assert call(difference, make(2**61), start) == 2**60
        with pytest.raises(numlift.ArgumentError, match="`t`.*typed"):
            call(difference, make(STAMP), start)
    assert call(difference, make(STAMP), 1e18) == STAMP - 1e18
    assert call(numlift.compile("t/1e9"), make(STAMP)) == STAMP / 1e9


def test_an_integer_beyond_int64():
    assert numlift.evaluate("n*x", {"n": 10**23 + 1, "x": 2.0}) == (10**23 + 1) * 2.0
    assert numlift.evaluate("n - 1", {"n": 10**20}) == 1e20
    with pytest.raises(numlift.ArgumentError, match="typed"):
        numlift.evaluate("n - m", {"n": 10**20 + 1, "m": 10**20})


def pickled_table(values):
    return pickle.loads(pickle.dumps(numlift.Table(values)))


@pytest.mark.parametrize("wrap", [np.array, numlift.Table, pickled_table])
@pytest.mark.parametrize("code", ["i8", "u8"])
def test_a_rounded_table(code, wrap):
    table = wrap(np.array([START, STAMP], code))
    # A plain array is read where it lies, so the row that reads the element finds the fault.
    with pytest.raises(numlift.RunError if wrap is np.array else numlift.ArgumentError, match="typed"):
        numlift.compile("v[1] - v[0]")(table)
    assert numlift.compile("v[1]/2")(table) == STAMP / 2


INTEGER_COLUMNS = {
    "pandas": lambda values: pd.Series(values, dtype="Int64"),
    "pandas unsigned": lambda values: pd.array(values, "UInt64"),
    "pandas on Arrow": lambda values: pd.Series(values, dtype="int64[pyarrow]"),
    "pandas objects": lambda values: pd.Series(values, dtype=object),
    "pandas categories": lambda values: pd.Series(values, dtype="Int64").astype("category"),
    "pandas frame": lambda values: pd.DataFrame({"k": pd.array(values, "Int64")}),
    "Polars": pl.Series,
    "Polars frame": lambda values: pl.DataFrame({"k": values}),
    "Arrow": pa.array,
    "Arrow chunks": lambda values: pa.chunked_array([values]),
}


@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize("column", INTEGER_COLUMNS)
def test_integers_beside_a_null(column, typed):
    make, difference = INTEGER_COLUMNS[column], numlift.compile("t - start", typed=typed)
    for call in WAYS["call"], on_dask:
        assert_array_equal(call(difference, make([2**60, None]), 2**59).ravel(), [2**59, np.nan])
        with pytest.raises(numlift.Error, match="`t`"):
            call(difference, make([STAMP, None]), 2**60)
    seconds = numlift.compile("t/1e9", typed=typed)(make([STAMP, None]))
    assert_array_equal(seconds.ravel(), [STAMP / 1e9, np.nan])
    assert seconds.dtype.metadata is None


@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize("column", ["pandas", "pandas on Arrow", "Polars", "Arrow", "Arrow chunks"])
def test_integers_beside_a_null_through_a_ufunc(column, typed):
    t, difference = INTEGER_COLUMNS[column]([STAMP, None]), numlift.compile("t - start", typed=typed).ufunc
    if typed and column in ("pandas", "Polars"):
        assert difference(t, START)[0] == 123
    else:
        with pytest.raises(numlift.Error, match="`t`"):
            difference(t, 2**60)
    assert numlift.compile("t/1e9", typed=typed).ufunc(t)[0] == STAMP / 1e9


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_integers_in_a_frame_with_floats(frame):
    with pytest.raises(numlift.Error, match="typed"):
        numlift.evaluate("m - start", {"m": frame({"t": [STAMP], "x": [0.5]}), "start": 2**60})


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("fill", [1e20, -999.9, 2**24 + 1])
def test_a_fill_value_is_found_in_float32(fill, way):
    for value in 1, fill:
        for x in np.float32([value]), np.float32(value):
            assert WAYS[way](numlift.compile(f"x != {fill}"), x) == (value == 1)
            assert WAYS[way](numlift.compile("x != fill"), x, fill) == (value == 1)
            assert WAYS[way](numlift.compile("x != fill"), x, np.float64(fill))


@pytest.mark.parametrize("wrap", [np.array, numlift.Table, pickled_table])
def test_a_fill_value_is_found_in_a_table(wrap):
    assert numlift.compile("v[k] == 1e20")(wrap(np.float32([1, 1e20])), [0, 1]).tolist() == [0, 1]


def test_a_fill_value_is_found_beside_a_null():
    for x in pl.Series([1e20, None, 3], dtype=pl.Float32), pd.Series([1e20, None, 3], dtype="Float32"):
        assert numlift.evaluate("x == 1e20", {"x": x}).tolist() == [1, 0, 0]


CONDITIONS = {
    "pandas": lambda values: pd.Series(values, dtype="boolean"),
    "pandas objects": lambda values: pd.Series([np.nan if each is None else each for each in values]),
    "pandas floats": lambda values: pd.Series(values, dtype="boolean").astype("Float64"),
    "Polars": pl.Series,
    "Polars bytes": lambda values: pl.Series(values).cast(pl.Int8),
    "Polars floats": lambda values: pl.Series(values).cast(pl.Float64),
    "Arrow": pa.array,
}


@pytest.mark.parametrize("typed", [False, True])
@pytest.mark.parametrize("column", CONDITIONS)
def test_a_null_is_no_condition(column, typed):
    make, v = CONDITIONS[column], np.array([1.0, 10, 100])
    for call in WAYS["call"], on_dask:
        for source in "sum(v, where=on)", "sum(on ? v : 0)", "sum(v*(on and v > 0))":
            kernel = numlift.compile(source, ["v", "on"], typed=typed)
            assert call(kernel, v, make([True, True, False])) == 11
            with pytest.raises(numlift.Error, match="`on`.*null"):
                call(kernel, v, make([True, None, False]))
        assert call(numlift.compile("sum(v, where=on == 1)", typed=typed), v, make([True, None, False])) == 1


def test_a_null_is_no_condition_through_a_ufunc():
    choose = numlift.compile("on ? 1 : 2").ufunc
    assert choose(pd.array([True, None])).tolist() == [1, pd.NA]
    assert choose(pl.Series([0, None])).to_list() == [2, None]
    for on in pa.array([1, None]), pd.Series([1, None], dtype="int64[pyarrow]"):
        with pytest.raises(numlift.Error, match="null"):
            choose(on)


def test_a_null_inside_a_row_of_polars_is_no_condition():
    with pytest.raises(numlift.Error, match="null"):
        numlift.compile("on ? 1 : 2")(pl.Series([[1.0, None]], dtype=pl.Array(pl.Float64, 2)))


def test_a_null_in_a_table_or_a_packed_row_is_no_condition():
    on = pl.Series([True, None])
    for table in on, numlift.Table(on), pickled_table(on):
        with pytest.raises(numlift.Error, match="null"):
            numlift.compile("on[k] ? 1 : 2")(table, 1)
    assert np.isnan(numlift.compile("p ? q : 2").packed(on)[0])
    with pytest.raises(numlift.Error, match="null"):
        numlift.compile("q ? p : 2", ["p", "q"]).packed(on)


DATA = {"u": np.ones(3), "v": np.arange(3.0), "mask": np.arange(3) > 0}


@pytest.mark.parametrize("source", ["sum(v[mask])", "v[0] = 0; sum(v)", "diff(v, u)", "diff(sum(v^2), v)"])
def test_text_that_is_an_error_over_the_callers_arrays(source):
    with pytest.raises(numlift.Error):
        numlift.evaluate(source, DATA, {})


@pytest.mark.parametrize(
    "v", [[1, 2], pd.Series([1, 2]), pl.Series([1, 2]), pa.array([1]), range(2), numlift.Table([1])]
)
def test_no_array_of_the_callers_is_declared_anew(v):
    with pytest.raises(numlift.Error, match="v = "):
        numlift.evaluate("v[0] = 0; sum(v)", {"v": v}, {})


@pytest.mark.parametrize("v", [3, "text", None, np.array(1.0), np, np.ndarray])
def test_a_name_that_holds_no_array_may_be_declared(v):
    assert numlift.evaluate("v[1] = 7; sum(v)", {"v": v}, {}) == 7
