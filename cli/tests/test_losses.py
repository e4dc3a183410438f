"""Typed files lose nothing on their way through the command, and other programs read what it writes."""

import datetime
import decimal
import os
import struct
import subprocess
import sys
import tempfile
import uuid
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

READERS = {"parquet": pl.read_parquet, "arrow": pl.read_ipc, "arrows": pl.read_ipc_stream}


def write_arrow(table, path="in", new=pa.ipc.new_file):
    with new(path, table.schema) as writer:
        writer.write_table(table)


def column(done):
    return [line.split(",")[0] for line in done.stdout.splitlines()[1:]]


@pytest.mark.parametrize(
    "kind",
    [
        pa.decimal32(9, 4),
        pa.decimal64(18, 12),
        pa.decimal128(38, 18),
        pa.decimal128(38, 30),
        pa.decimal256(76, 50),
        pa.decimal128(38, -25),
    ],
    ids=str,
)
def test_a_decimal_is_rounded_once(run, kind):
    cells = [decimal.Decimal(cents).scaleb(-2 if kind.scale > 0 else 25) for cents in range(76_000, 77_000)]
    write_arrow(pa.table({"c": pa.array(cells, kind)}))
    assert list(map(float, column(run("c", "in")))) == list(map(float, cells))


@pytest.mark.parametrize("write", ["write_parquet", "write_ipc", "write_ipc_stream"])
def test_a_column_that_is_not_read_stops_nothing(run, write):
    wide = pl.Series([1, 2**100], dtype=pl.Int128)
    frame = pl.DataFrame({"wide": wide, "x": [1.0, 2]}).with_columns(inner=pl.struct("wide"), y="x")
    getattr(frame, write)("in")
    assert run("sum(x + y)", "in").stdout == "result\n6\n"
    assert "`wide`" in run("x", "in", "--keep", status=1).stderr


@pytest.mark.parametrize("target", READERS)
def test_polars_reads_kept_categories(run, target):
    rows = np.arange(200_000)
    sites = pl.Series((rows // 1000).astype(str), dtype=pl.Categorical)
    frame = pl.DataFrame({"site": sites, "x": rows * 1.0})
    frame.write_parquet("in", row_group_size=30_000)
    run("y = x", "in", "--keep", "-o", f"out.{target}")
    assert READERS[target](f"out.{target}")["site"].to_list() == sites.to_list()


@pytest.mark.parametrize("target", READERS)
def test_nested_categories_are_kept(run, target):
    def batch(*names):
        kinds = pa.array(names).dictionary_encode()
        lists = pa.ListArray.from_arrays(list(range(len(names) + 1)), kinds)
        return pa.table(
            {"a": lists, "b": pa.StructArray.from_arrays([kinds], ["k"]), "x": [1.0] * len(names)}
        )

    table = pa.concat_tables([batch("p", "q"), batch("r", None, "p")])
    write_arrow(table, new=pa.ipc.new_stream)
    run("x", "in", "--keep", "-o", f"out.{target}")
    assert READERS[target](f"out.{target}").drop("result").to_dicts() == table.to_pylist()


def test_floats_have_statistics_that_others_use(run):
    values = [np.nan, -0.0, 1.0, 3.0]
    write_arrow(pa.table({"v": values, "none": [np.nan] * 4, "single": np.float32(values)}))
    run("z = v * 1i", "in", "--keep", "-o", "out.parquet")
    statistics = pq.read_metadata("out.parquet").row_group(0).column(0).statistics
    assert (statistics.has_min_max, statistics.min, statistics.max) == (True, 0, 3)
    assert len(pq.read_table("out.parquet", filters=[("v", ">", 2)])) == 1
    assert len(pq.read_table("out.parquet", filters=[("none", "!=", 2)])) == 4
    assert len(pl.scan_parquet("out.parquet").filter(pl.col("none").is_nan()).collect()) == 4


@pytest.mark.parametrize("nest", [lambda kind: kind, pa.list_], ids=["plain", "in a list"])
def test_kept_parquet_has_its_zones_and_its_footer(run, nest):
    kind = nest(pa.timestamp("s", "Europe/Berlin"))
    pq.write_table(pa.table({"at": pa.nulls(1, kind), "x": [1.0]}, metadata={"geo": "{}"}), "in")
    run("y = x", "in", "--keep", "-o", "out.parquet")
    assert "Europe/Berlin" in str(pq.read_table("out.parquet").schema.field("at").type)
    assert pq.read_metadata("out.parquet").metadata[b"geo"] == b"{}"


def test_categories_of_truth_values(run):
    frame = pd.DataFrame({"on": pd.Categorical([True, False, True])})
    for write in frame.to_parquet, frame.to_feather:
        write("in")
        run("y = on", "in", "--keep", "-o", "out.parquet")
        assert pq.read_table("out.parquet").to_pydict() == {"on": [True, False, True], "y": [1, 0, 1]}


def test_a_union_is_kept_or_named(run):
    either = pa.UnionArray.from_sparse(pa.array([0, 1], pa.int8()), [pa.array([1, 2]), pa.array(["a", "b"])])
    write_arrow(pa.table({"either": either, "x": [1.0, 2]}))
    assert "`either`" in run("x", "in", "--keep", "-o", "out.parquet", status=1).stderr
    for target in "csv", "npz", "arrow":
        run("x", "in", "--keep", "-o", f"out.{target}")
    assert pa.ipc.open_file("out.arrow").read_all()["either"].to_pylist() == [1, "b"]


@pytest.mark.parametrize("frequency", ["Y", "Q", "M", "W", "D", "h", "min", "s"])
def test_periods_keep_their_meaning(run, frequency):
    periods = pd.PeriodIndex(["1969-03-04", "2024-11-30 09:41:07"], freq=frequency)
    pd.DataFrame({"when": periods, "x": 1.0}).to_parquet("in")
    assert column(run("x", "in", "--keep")) == list(map(str, periods))
    assert "periods" in run("when", "in", status=1).stderr
    run("x", "in", "--keep", "-o", "out.parquet")
    assert pd.read_parquet("out.parquet")["when"].tolist() == periods.tolist()


def test_other_extension_types_keep_their_meaning(run):
    name = uuid.UUID(int=2**100 + 7)
    truths = pa.ExtensionArray.from_storage(pa.bool8(), pa.array([0, 1, -3], pa.int8()))
    write_arrow(pa.table({"on": truths, "id": pa.array([name.bytes] * 3, pa.uuid())}))
    assert run("sum(on)", "in").stdout == "result\n2\n"
    assert run("on", "in", "--keep").stdout.splitlines()[3] == f"true,{name},1"
    pd.DataFrame({"bin": pd.interval_range(0, 1, closed="left"), "x": 1.0}).to_parquet("in")
    assert run("x", "in", "--keep").stdout.splitlines()[1] == '"[0, 1)",1,1'
    pd.DataFrame({"bin": pd.cut([1], [0, 2]), "x": 1.0}).to_feather("in")
    assert run("x", "in", "--keep").stdout.splitlines()[1] == '"(0, 2]",1,1'


def test_bytes_stay_bytes(run):
    cells = [b"caf\xe9", "café".encode(), b"caf\\xe9"]
    np.savez("in.npz", b=cells, x=[1, 2, 3])
    run("x", "in.npz", "--keep", "-o", "out.parquet")
    run("x", "out.parquet", "--keep", "-o", "out.npz")
    assert np.load("out.npz")["b"].tolist() == cells
    assert column(run("x", "in.npz", "--keep", encoding="utf-8")) == ["caf\\xe9", "café", "caf\\\\xe9"]


@pytest.mark.parametrize(
    "cells",
    [
        ["250.1", "250.10"],
        ["250.10", "7.25", "250.1"],
        ["1.50", "2.50", "3", "1.5"],
        ["1", "1.0"],
        ["0.1", "0.10000000000000001"],
        ["+6", "6"],
        ["1e3", "1000"],
        ["true", "TRUE"],
        ["NA", "NA"],
        ["NA", "1", "null"],
    ],
    ids=str,
)
def test_kept_cells_do_not_merge_or_vanish(run, cells):
    run("x", "-", "--keep", "-o", "out.parquet", input="id,x\n" + "".join(f"{cell},1\n" for cell in cells))
    assert pq.read_table("out.parquet")["id"].to_pylist() == cells


def test_a_null_stays_a_null(run):
    pq.write_table(pa.table({"v": [1.0, None, np.nan], "w": [1.0, np.nan, 2]}), "in")
    Path("in.csv").write_text("v,w\n1,1\n,nan\nnan,2\n")
    for data in "in", "in.csv":
        run("a = 2*v; b = w; c = isnan(v); z = v*1i", data, "--out", "a,b,c,z", "-o", "out.parquet")
        nulls = [own.is_null().to_pylist() for own in pq.read_table("out.parquet").columns]
        assert nulls == [[False, True, False], [False] * 3, [False] * 3, [False, True, False]]
        run("a = sum(v); b = sum(w)", data, "--out", "a,b", "-o", "out.parquet")
        assert [own.null_count for own in pq.read_table("out.parquet").columns] == [1, 0]


@pytest.mark.parametrize("name", ["../../up", "/etc/x", "a\\b", "C:x"])
def test_a_name_is_no_path_in_an_archive(run, name):
    assert "path" in run("v", "-", "--keep", "-o", "out.npz", input=f"{name},v\n1,2\n").stderr
    assert not any(
        part in member for member in zipfile.ZipFile("out.npz").namelist() for part in ["..", *"/\\:"]
    )


def test_numpy_reads_many_names_in_another_script(run):
    names = [f"температура_{number}" for number in range(150)]
    Path("in.csv").write_text(",".join(names) + "\n" + ",".join("1" * 150) + "\n", encoding="utf-8")
    run("2", "in.csv", "--keep", "-o", "out.npy")
    assert np.load("out.npy").dtype.names == (*names, "result")


def test_an_array_of_arrays_in_a_field(run):
    records = np.zeros(1, [("at", ("f8", (2,)), (3,))])
    records["at"][0, 2, 1] = 7
    np.save("in.npy", records)
    assert run("`at[2][1]`", "in.npy").stdout == "result\n7\n"


@pytest.mark.parametrize(
    ("descr", "shape", "status"), [("'<f8'", "(1L,)", 0), ("[" * 200 + "]" * 200, "(1,)", 1)]
)
def test_headers_of_python_2_and_of_no_program(run, descr, shape, status):
    header = f"{{'descr': {descr}, 'fortran_order': False, 'shape': {shape}, }}\n".encode()
    Path("x.npy").write_bytes(b"\x93NUMPY\1\0" + struct.pack("<H", len(header)) + header + bytes(8))
    run("x", "x.npy", status=status)


def test_an_arrow_stream_of_the_other_byte_order(run):
    # A schema of one float64 column `v`, with its `endianness` set to `Big`, and the end of the stream.
    message = struct.pack("<I6HihBxI", 16, 10, 12, 4, 6, 8, 0, 12, 4, 1, 12)
    message += struct.pack("<4HihxxI", 8, 12, 4, 8, 8, 1, 4) + struct.pack("<I", 0) + bytes(4)
    Path("in").write_bytes(b"\xff" * 4 + struct.pack("<I", len(message)) + message + b"\xff" * 4 + bytes(4))
    assert "byte order" in run("1", "in", status=1).stderr


@pytest.mark.parametrize("change", ["shrink", "rewrite", "append"])
@pytest.mark.parametrize("name", ["x.csv", "x.npy", "x.parquet"])
def test_a_file_that_changes_gives_no_result(binary, name, change):
    x = np.arange(1_500_000.0)
    if name == "x.csv":
        Path(name).write_text("x\n" + "1.5\n" * 3_000_000)
    elif name == "x.npy":
        np.save(name, x)
    else:
        pq.write_table(pa.table({"x": x}), name, row_group_size=100_000)
    os.utime(name, (0, 0))
    command = [binary, "run", "x", name, "--threads", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        # The run now waits for its output to be read.
        process.stdout.readline()
        with open(name, "r+b") as file:
            if change == "shrink":
                file.truncate(os.path.getsize(name) - 4000)
            else:
                file.seek(0 if change == "append" else -4000, os.SEEK_END)
                file.write(b"2.5\n")
        assert b"has changed" in process.communicate()[1]
    assert process.returncode == 1


@pytest.mark.skipif(sys.platform != "linux" or os.geteuid() != 0, reason="needs to change a file's owner")
def test_a_replaced_file_keeps_its_owner_and_its_access_list(run):
    out = Path("out.csv")
    out.write_text("earlier")
    os.chown(out, 1234, 1235)
    entries = [(1, 6, -1), (2, 4, 77), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    rights = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    os.setxattr(out, "system.posix_acl_access", rights)
    run("1", "-o", "out.csv")
    assert (out.stat().st_uid, out.stat().st_gid, out.stat().st_mode & 0o777) == (1234, 1235, 0o640)
    assert (out.read_text(), os.getxattr(out, "system.posix_acl_access")) == ("result\n1\n", rights)


@pytest.mark.skipif(sys.platform != "linux" or os.geteuid() != 0, reason="needs to run as another user")
@pytest.mark.parametrize("earlier", ["short", "a much longer text"])
def test_the_file_of_another_user_stays_theirs(binary, earlier):
    with tempfile.TemporaryDirectory() as folder, open(binary, "rb") as program:
        out = Path(folder, "out.csv")
        out.write_text(earlier)
        out.chmod(0o666)
        os.chmod(folder, 0o777)
        command = [f"/proc/self/fd/{program.fileno()}", "run", "1", "-o", out]
        subprocess.run(command, check=True, user=1234, cwd=folder, pass_fds=[program.fileno()])
        assert (out.read_text(), out.stat().st_uid, os.listdir(folder)) == ("result\n1\n", 0, ["out.csv"])


def test_a_typed_input_is_replaced_only_if_all_of_it_is_carried_over(run):
    pq.write_table(pa.table({"day": [datetime.date(2024, 5, 3)], "x": [1.0]}), "in.parquet")
    run("y = 2*x", "in.parquet", "--keep", "-o", "in.parquet")
    assert pq.read_table("in.parquet").column_names == ["day", "x", "y"]
    for other in np.array([None]), np.ones(1, "g"):
        np.savez("in.npz", x=[1.0], other=other)
        assert "--overwrite" in run("y = x", "in.npz", "--keep", "-o", "in.npz", status=1).stderr


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("rows", ["9", "1e5"])
@pytest.mark.parametrize("form", ["csv", "npy", "npz", "parquet", "arrow", "arrows"])
def test_a_failed_write_is_reported_once(run, form, rows):
    message = run("x", "--range", f"x=0:1:{rows}", "-o", "/dev/full", "--format", form, status=1).stderr
    assert message == "error: cannot write /dev/full: No space left on device (os error 28)\n"
