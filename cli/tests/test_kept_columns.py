"""`--keep` changes no data, or says what it had to change; and damage is not read as data."""

import datetime
import decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal

DAY = datetime.datetime(2024, 5, 6)


def write_arrow(table, path="in", new=pa.ipc.new_file):
    with new(path, table.schema) as writer:
        writer.write_table(table)


def kept_cells(run, cells):
    run("x", "-", "--keep", "-o", "out.parquet", input="id,x\n" + "".join(f"{cell},1\n" for cell in cells))
    return pq.read_table("out.parquet")["id"].to_pylist()


@pytest.mark.parametrize(
    "cells",
    [
        ["12E345", "7"],
        ["1e-400", "7"],
        ["1D5", "2"],
        ["12E3", "2"],
        ["4711e8", "2"],
        ["12J", "3"],
        ["12j", "3"],
        ["+4900000000001", "4"],
        ["9007199254740993", "1.5"],
        ["0.12345678901234567890123", "1"],
        ["1e999+1i", "1"],
    ],
    ids=str,
)
def test_a_label_stays_text(run, cells):
    assert kept_cells(run, cells) == cells


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["0.10", "+6", "1.5D+03", "1e5", "inf"], [0.1, 6, 1500, 1e5, np.inf]),
        (["1.000000000000000056e-01", "0.30000000000000004", "5e-324"], [0.1, 0.1 + 0.2, 5e-324]),
        (["9007199254740993", "1"], [2**53 + 1, 1]),
        (["3-4i", "2i"], [{"re": 3, "im": -4}, {"re": 0, "im": 2}]),
    ],
    ids=str,
)
def test_a_number_stays_a_number(run, cells, values):
    assert kept_cells(run, cells) == values


@pytest.mark.parametrize(
    "values",
    [
        pa.array([DAY], pa.timestamp("s")),
        pa.array([DAY], pa.timestamp("s", "UTC")),
        pa.array([DAY], pa.date64()),
        pa.array([datetime.time(9, 30)], pa.time32("s")),
        pa.array([datetime.timedelta(3)], pa.duration("s")),
        pa.array([[DAY]], pa.list_(pa.timestamp("s"))),
    ],
    ids=lambda values: str(values.type),
)
def test_times_stay_times_in_parquet(run, values):
    write_arrow(pa.table({"when": values, "x": [1.0]}))
    run("x", "in", "--keep", "-o", "out.parquet")
    assert pq.read_table("out.parquet")["when"].to_pylist() == values.to_pylist()


def test_times_of_96_bits(run):
    near = pa.array([1_000_000_001], pa.timestamp("ns"))
    table = pa.table({"far": [datetime.datetime(9999, 12, 31)], "near": near, "x": [1.0]})
    pq.write_table(table, "in", use_deprecated_int96_timestamps=True, store_schema=False)
    assert (
        run("x", "in", "--keep").stdout.split()[1] == "9999-12-31T00:00:00,1970-01-01T00:00:01.000000001,1,1"
    )


def test_a_nested_time_with_a_zone_goes_to_text(run):
    pq.write_table(pa.table({"event": [{"at": DAY.replace(tzinfo=datetime.timezone.utc)}], "x": [1.0]}), "in")
    assert "2024-05-06T00:00:00Z" in run("x", "in", "--keep").stdout


def test_a_frame_with_numbered_columns(run):
    pd.DataFrame(np.eye(2)).to_parquet("in")
    run("`0` + 2*`1`", "in", "--keep", "-o", "out.parquet")
    assert pd.read_parquet("out.parquet")["result"].tolist() == [1, 2]


def test_replacing_a_column_keeps_the_index(run):
    frame = pd.DataFrame({"x": pd.array([1, 2], "Int64")}, pd.Index(["p", "q"], name="site"))
    frame.to_parquet("in")
    run("x = x/4", "in", "--keep", "-o", "out.parquet")
    assert_frame_equal(pd.read_parquet("out.parquet"), frame.assign(x=[0.25, 0.5]))


@pytest.mark.parametrize("target", ["feather", "parquet"])
@pytest.mark.parametrize("source", ["feather", "parquet"])
def test_categories_keep_their_order(run, source, target):
    sizes = pd.Categorical(["large", None, "small"] * 50_000, ["small", "medium", "large"], ordered=True)
    frame = pd.DataFrame({"size": sizes, "x": 1.0})
    options = {"row_group_size": 40_000} if source == "parquet" else {}
    getattr(frame, f"to_{source}")("in", **options)
    run("y = x", "in", "--keep", "-o", f"out.{target}")
    assert_frame_equal(getattr(pd, f"read_{target}")(f"out.{target}"), frame.assign(y=1.0))


@pytest.mark.parametrize("target", ["feather", "parquet"])
def test_batches_with_other_categories(run, target):
    parts = [pa.array(part).dictionary_encode() for part in (["a", "b"], ["c", None, "a"], ["b"])]
    write_arrow(pa.table({"kind": pa.chunked_array(parts), "x": [1.0] * 6}), new=pa.ipc.new_stream)
    run("x", "in", "--keep", "-o", f"out.{target}")
    kinds = getattr(pd, f"read_{target}")(f"out.{target}")["kind"]
    assert (list(kinds.cat.categories), list(kinds.cat.codes)) == (["a", "b", "c"], [0, 1, 2, -1, 0, 1])


@pytest.mark.parametrize(
    ("values", "expected", "words"),
    [
        ([7, None], np.array([7, np.nan]), "as floats"),
        ([2**53 + 1, None], np.array(["9007199254740993", ""]), "as text"),
        ([decimal.Decimal("0.1234567890123456789")] * 2, np.array(["0.1234567890123456789"] * 2), "as text"),
        (["a", None], np.array(["a", ""]), "empty text"),
    ],
)
def test_what_numpy_cannot_hold_gets_a_warning(run, values, expected, words):
    write_arrow(pa.table({"id": values, "x": [1.0, 2.0]}))
    assert words in run("x", "in", "--keep", "-o", "out.npz").stderr
    with np.load("out.npz") as out:
        np.testing.assert_array_equal(out["id"], expected)


@pytest.mark.parametrize(
    ("field", "cells"),
    [
        ((("Place", "at"), "f8"), "1"),
        (("at", "f8", (3,)), "1,1,1"),
        (("at", "M8[m]"), "1970-01-01T00:01:00"),
        (("at", "m8[D]"), "PT86400S"),
    ],
    ids=str,
)
def test_unusual_fields(run, field, cells):
    np.save("in.npy", np.ones(1, [field, ("x", "f8")]))
    assert run("2*x", "in.npy", "--keep").stdout.split()[1] == f"{cells},1,2"


def replace_bytes(path, old, new):
    content = Path(path).read_bytes()
    assert old in content
    Path(path).write_bytes(content.replace(old, new))


def test_a_page_that_fails_its_checksum(run):
    plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    pq.write_table(pa.table({"x": [1.25, 2.0]}), "in", write_page_checksum=True, **plain)
    replace_bytes("in", np.float64(1.25).tobytes(), np.float64(9).tobytes())
    assert "checksum" in run("sum(x)", "in", status=1).stderr


@pytest.mark.parametrize("claimed", [0, 2, 9])
def test_rows_are_counted_by_their_groups(run, claimed):
    pq.write_table(pa.table({"x": [1.0, 2, 4]}), "in")
    replace_bytes("in", b"\x16\x06\x19\x1c\x19", b"\x16%c\x19\x1c\x19" % (2 * claimed))
    assert pq.read_metadata("in").num_rows == claimed
    run("x", "in", "-o", "out.npy")
    assert np.load("out.npy").tolist() == [1, 2, 4]
