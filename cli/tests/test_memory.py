"""Memory does not grow with the data."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

ROWS = 12_000_000
# A child's peak starts from its parent's, so a small process in between does the measuring.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
"""


def write_one_batch(path, x):
    with pa.ipc.new_file(path, pa.schema({"x": pa.float64()})) as writer:
        writer.write_table(pa.table({"x": x}))


WRITERS = {
    "x.npy": np.save,
    "x.npz": lambda path, x: np.savez(path, x=x),
    "x.parquet": lambda path, x: pq.write_table(pa.table({"x": x}), path, ROWS),
    "x.arrow": write_one_batch,
}


@pytest.mark.skipif(sys.platform != "linux", reason="the unit of peak memory differs between systems")
@pytest.mark.parametrize("name", WRITERS)
def test_less_memory_than_one_column(binary, name):
    x = np.arange(ROWS, dtype=float)
    WRITERS[name](name, x)
    command = [sys.executable, "-c", MEASURE, binary, "run", "x - max(x)", name, "-o", "out.npy"]
    assert int(subprocess.check_output(command)) < x.nbytes
    assert np.array_equal(np.load("out.npy"), x - x[-1])


@pytest.mark.skipif(sys.platform != "linux", reason="the unit of peak memory differs between systems")
def test_results_along_an_axis_are_not_held(binary):
    x = np.arange(2 * ROWS, dtype="f4").reshape(2, ROWS)
    np.save("x.npy", x)
    command = [sys.executable, "-c", MEASURE, binary, "run", "max(x, axis=0)", "x.npy", "-o", "out.npy"]
    assert int(subprocess.check_output(command)) < 8 * ROWS
    assert np.array_equal(np.load("out.npy"), x[1])


def one_long_line():
    Path("in").write_text("x,note\n1," + "a b " * 2_500_000 + "\n")
    return ["sum(x)", "in"]


def many_files():
    for number in range(100):
        Path(f"{number}.csv").write_text(f"c{number}\n" + f"{number}.5\n" * 30_000)
    return [
        "+".join(f"c{number}" for number in range(100)),
        *(f"{number}.csv" for number in range(100)),
        "-o",
        "out.npy",
    ]


def many_members():
    np.savez_compressed("in.npz", **{f"c{number}": [1.0] for number in range(5000)})
    return ["c0", "in.npz", "--keep", "-o", "out.csv"]


@pytest.mark.skipif(sys.platform != "linux", reason="the unit of peak memory differs between systems")
@pytest.mark.parametrize("arguments", [one_long_line, many_files, many_members])
def test_an_unusual_shape_takes_little_memory(binary, arguments):
    command = [sys.executable, "-c", MEASURE, binary, "run", *arguments()]
    assert int(subprocess.check_output(command).split()[-1]) < 150 << 20


def write_lists(path, x):
    table = pa.table({"x": pa.FixedSizeListArray.from_arrays(x.ravel(), x.shape[1])})
    with pa.ipc.new_file(path, table.schema) as writer:
        writer.write_table(table)


@pytest.mark.skipif(sys.platform != "linux", reason="the unit of peak memory differs between systems")
@pytest.mark.parametrize(
    ("write", "name", "length"),
    [(np.save, "x.npy", 3), (np.save, "x.npy", 200_000), (write_lists, "x.arrow", 3)],
)
def test_row_arrays_are_not_held(binary, write, name, length):
    x = np.arange(2 * ROWS, dtype=float).reshape(-1, length)
    write(name, x)
    command = [
        sys.executable,
        "-c",
        MEASURE,
        binary,
        "run",
        "x - x[0]",
        name,
        "--row-shape",
        "x=-1",
        "-o",
        "out.npy",
    ]
    assert int(subprocess.check_output(command)) < x.nbytes
    assert np.array_equal(np.load("out.npy"), x - x[:, :1])
    Path(name).unlink()
    Path("out.npy").unlink()
