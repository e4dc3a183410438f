"""With `--typed`, each format carries each type without loss."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

COLUMNS = {
    "bool": [True, False, True],
    "int32": [-(2**31), 2**31 - 1, 0],
    "int64": [-(2**63), 2**63 - 1, 2**53 + 1],
    "float32": [0.1, 3.4e38, 1e-45],
    "complex64": [0.1 - 3j, 1e30j, -0.0],
}


@pytest.mark.parametrize("middle", ["npy", "npz", "parquet", "arrow", "arrows", "csv"])
@pytest.mark.parametrize("dtype", COLUMNS)
def test_the_round_trip(run, dtype, middle):
    x = np.array(COLUMNS[dtype], dtype)
    np.save("x.npy", x)
    assert run("y = x", "x.npy", "--typed", "-o", f"middle.{middle}").stderr == ""
    assert run("y", f"y=middle.{middle}", "--typed", "-o", "out.npy").stderr == ""
    out = np.load("out.npy")
    # Text does not say how wide its numbers are.
    assert_array_equal(out.astype(dtype) if middle == "csv" else out, x, strict=True)
    assert out.dtype.kind == x.dtype.kind


@pytest.mark.parametrize(
    ("stored", "read"),
    [("i1", "i4"), (">u2", "i4"), ("u4", "i8"), ("f2", "f4"), (">f4", "f4"), (">c8", "c8")],
)
def test_narrow_types_are_widened(run, stored, read):
    np.save("x.npy", np.array([[1, 127], [2, 3]], stored))
    run("k*x - max(real(x), axis=0)", "x.npy", "--typed", "-D", "k=2", "-o", "out.npy")
    assert_array_equal(np.load("out.npy"), np.array([[0, 127], [2, -121]], read), strict=True)


def test_unsigned_integers_of_64_bits_are_refused(run):
    np.save("x.npy", np.array([1], "u8"))
    assert "--real x" in run("x", "x.npy", "--typed", status=1).stderr
    assert run("x/2", "x.npy", "--typed", "--real", "x").stdout == "result\n0.5\n"


def test_a_null_among_integers(run):
    pq.write_table(pa.table({"n": [1, None], "x": pa.array([0.1, None], pa.float32())}), "in")
    message = run("n + 1", "in", "--typed", status=1).stderr
    assert "row 1" in message
    assert "--real n" in message
    assert run("n + 1", "in", "--typed", "--real", "n").stdout == "result\n2\nnan\n"
    assert run("2*x", "in", "--typed", "--keep").stdout == "n,x,result\n1,0.1,0.2\n,,nan\n"


def test_rounding_that_matters_is_an_error(run):
    np.savez(
        "in.npz", a=np.full(300_000, 2**53 + 1), b=np.full(300_000, 2**53 + 3), c=np.full(300_000, 2**60)
    )
    assert "--typed" in run("max(b - a - mean(a))", "in.npz", status=1).stderr
    assert run("max(c)", "in.npz").stderr == ""
    assert run("sum(b - a)", "in.npz", "--typed").stdout == "result\n600000\n"
