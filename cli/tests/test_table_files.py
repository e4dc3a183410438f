"""Files that pandas and pyarrow write make the round trip."""

import datetime
import decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

FRAME = pd.DataFrame({"name": ["a, b", 'say "é"', "two\nlines"], "n": [1, -2, 3], "x": [0.1, np.nan, 1e300]})
TABLE = pa.table(
    {
        "x": pa.array([1.5, None, -2], pa.float32()),
        "n": pa.array([1, 2, 3], pa.uint8()),
        "flag": [True, False, True],
        "price": [decimal.Decimal("1.25"), decimal.Decimal("0.50"), decimal.Decimal("-3.00")],
        "name": ["a", None, "é"],
        "when": pa.array([datetime.datetime(2024, 5, 3, 12)] * 3, pa.timestamp("us", "Europe/Paris")),
        "items": [[1, 2], [], None],
    }
)


def write_stream(table, path):
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table, max_chunksize=2)


ARROW_WRITERS = {
    **{
        f"parquet-{codec}": lambda table, path, codec=codec: pq.write_table(table, path, 2, compression=codec)
        for codec in ["none", "snappy", "gzip", "brotli", "lz4", "zstd"]
    },
    **{
        f"feather-{codec}": lambda table, path, codec=codec: pyarrow.feather.write_feather(table, path, codec)
        for codec in ["uncompressed", "lz4", "zstd"]
    },
    "stream": write_stream,
}
ARROW_READERS = {
    "parquet": pq.read_table,
    "arrow": lambda path: pa.ipc.open_file(path).read_all(),
    "arrows": lambda path: pa.ipc.open_stream(path).read_all(),
}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"index": False, "sep": "\t", "na_rep": "NA"},
        {"sep": ";", "decimal": ",", "encoding": "cp1252", "lineterminator": "\r\n"},
        {"encoding": "utf-16", "quoting": 1},
        {"encoding": "utf-8-sig", "compression": "gzip"},
    ],
)
def test_csv_from_pandas(run, options):
    FRAME.to_csv("in.csv", **options)
    done = run("y = n * x", "in.csv", "--keep", "-o", "out.csv")
    assert "1 cell in column `x`" in done.stderr
    out = pd.read_csv("out.csv")
    assert_frame_equal(out[["name", "n", "y"]], FRAME.assign(y=FRAME.n * FRAME.x).drop(columns="x"))


@pytest.mark.parametrize(
    ("name", "read"), [("out.parquet", pd.read_parquet), ("out.feather", pd.read_feather)]
)
def test_kept_text_gets_types(run, name, read):
    FRAME.to_csv("in.csv", index=False)
    run("y = n / 2", "in.csv", "--keep", "-o", name)
    assert_frame_equal(read(name), FRAME.assign(y=FRAME.n / 2))


def test_labels_that_look_like_numbers_stay_text(run):
    rows = "".join(f"01067,{row},{row}\n" for row in range(100_000))
    run("x", "-", "--keep", "-o", "out.parquet", input=f"zip,code,x\n{rows}10115,A7,0\n")
    assert pq.read_table("out.parquet").slice(0, 1).to_pylist() == [
        {"zip": "01067", "code": "0", "x": 0, "result": 0}
    ]


def test_a_frame_keeps_its_index_and_categories(run):
    frame = FRAME.assign(kind=pd.Categorical(["u", "v", "u"])).set_axis(pd.Index([7, 5, 9]))
    frame.to_parquet("in.parquet")
    run("y = n / 2", "in.parquet", "--keep", "-o", "out.parquet")
    assert_frame_equal(pd.read_parquet("out.parquet"), frame.assign(y=frame.n / 2))


@pytest.mark.parametrize("writer", ARROW_WRITERS)
def test_files_from_pyarrow(run, writer):
    ARROW_WRITERS[writer](TABLE, "in")
    done = run("x + n + flag + price", "in")
    assert done.stdout == "result\n4.75\nnan\n-1\n"
    assert "1 cell in column `x` is null" in done.stderr


@pytest.mark.parametrize("extension", ARROW_READERS)
def test_kept_columns_keep_their_types(run, extension):
    pyarrow.feather.write_feather(TABLE, "in.arrow")
    run("y = n / 2", "in.arrow", "--keep", "-o", f"out.{extension}")
    out = ARROW_READERS[extension](f"out.{extension}")
    assert out.select(TABLE.column_names).equals(TABLE)
    assert out["y"].to_pylist() == [0.5, 1, 1.5]


def test_typed_columns_as_text(run):
    pq.write_table(TABLE, "in.parquet")
    lines = run("n", "in.parquet", "--keep").stdout.splitlines()
    assert lines[1] == '1.5,1,true,1.25,a,2024-05-03T12:00:00Z,"[1, 2]",1'
    assert "`when`" in run("when", "in.parquet", status=1).stderr


def test_complex_columns_are_structs(run):
    pq.write_table(pa.table({"z": [{"real": 3.0, "imag": -4.0}]}), "in.parquet")
    run("w = 2*z", "in.parquet", "-o", "out.parquet")
    assert pq.read_table("out.parquet").to_pylist() == [{"w": {"re": 6, "im": -8}}]


@pytest.mark.parametrize("extension", ARROW_READERS)
def test_many_rows(run, extension):
    x = np.random.default_rng(1).normal(size=300_001)
    pyarrow.csv.write_csv(pa.table({"x": x}), "in.csv")
    run("y = x", "in.csv", "-o", f"middle.{extension}")
    run("y - max(y)", f"middle.{extension}", "-o", f"out.{extension}")
    assert_array_equal(ARROW_READERS[extension](f"out.{extension}")["result"], x - x.max())


@pytest.mark.parametrize("new", [pa.ipc.new_file, pa.ipc.new_stream])
def test_one_large_record_batch(run, new):
    n = np.arange(300_003)
    names = pa.array(n.astype(str), mask=n % 5 == 0)
    plain = {
        "x": pa.array(n / 4, mask=n % 7 == 0),
        "flag": n % 3 == 0,
        "a": names,
        "b": names.cast("large_utf8"),
    }
    others = {"none": pa.nulls(len(n)), "kind": names.dictionary_encode(), "view": names.cast("string_view")}
    others["pair"] = pa.StructArray.from_arrays([names, others["view"]], ["p", "q"])
    for columns, options in [(plain, ["--keep"]), (others | plain, [])]:
        table = pa.table(columns)
        with new("in", table.schema) as writer:
            writer.write_table(table)
        run("x + flag", "in", *options, "-o", "out.parquet")
        out = pq.read_table("out.parquet")
        assert_array_equal(out["result"], np.where(n % 7 == 0, np.nan, n / 4 + (n % 3 == 0)))
        assert not options or out.select(table.column_names).equals(table)
