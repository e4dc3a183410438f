"""Random formulas through kernels, Dask and the command, against NumPy.

Debug builds cut their chunks, tiles and buffers to the size that NUMLIFT_SHRINK gives. They read it once, so
each size has a process of its own. `NUMLIFT_SEEDS=1000..2000` tries other formulas.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from random_formulas import Case

import numlift

BINARY = Path(os.environ.get("NUMLIFT", Path(__file__).parents[3] / "target/debug/numlift")).resolve()
BACKENDS = ["auto", "auto", "auto", "auto", "scalar", "simd128"]
SEPARATORS = {"csv": ",", "tsv": "\t", "txt": " "}
TABLE_FORMATS = [*SEPARATORS, "npy", "npz", "parquet", "arrow", "arrows"]


def seeds(first, count):
    asked = os.environ.get("NUMLIFT_SEEDS")
    return range(*map(int, asked.split(".."))) if asked else range(first, first + count)


def shrunk_to(size):
    return os.environ | {"NUMLIFT_SHRINK": str(size)}


def kernel_of(case):
    backend = case.random.choice(BACKENDS)
    return numlift.compile(
        case.source, list(case.inputs), outputs=list(case.outputs), typed=case.is_typed, backend=backend
    )


def as_tuple(results):
    return results if isinstance(results, tuple) else (results,)


def laid_out(array, random):
    """The same values, perhaps transposed, spread out, reversed or in the other byte order."""
    if random.random() < 0.4:
        return array
    order = random.sample(range(array.ndim), array.ndim)
    steps = [random.choice([1, 1, 1, 2, -1]) for _ in order]
    dtype = array.dtype.newbyteorder(random.choice("====S"))
    room = np.zeros([array.shape[axis] * abs(step) for axis, step in zip(order, steps, strict=True)], dtype)
    view = room[tuple(slice(None, None, step) for step in steps)].transpose(np.argsort(order))
    view[...] = array
    return view


def through_a_kernel(case):
    arrays = [laid_out(array, case.random) for array in case.inputs.values()]
    case.check("a kernel", as_tuple(kernel_of(case)(*arrays, seed=case.seed)))


def through_dask(case):
    import dask.array as da

    import numlift.dask

    def cut(length):
        ends = {0, length, *(case.random.randint(0, length) for _ in range(1 + (len(case.shape) < 3)))}
        return tuple(np.diff(sorted(ends)).tolist())

    first, *others = (laid_out(array, case.random) for array in case.inputs.values())
    arrays = [da.from_array(first, tuple(map(cut, first.shape)))]
    arrays += [case.random.choice([array, da.from_array(array, -1)]) for array in others]
    results = as_tuple(numlift.dask.apply(kernel_of(case), *arrays, seed=case.seed))
    case.check(f"the blocks {arrays[0].chunks}", da.compute(*results, scheduler="synchronous"))


@pytest.mark.parametrize(("size", "most_rows"), [(3, 700), (37, 1500), (200, 3000), (10**9, 30_000)])
def test_kernels_and_dask(size, most_rows):
    pytest.importorskip("dask.array")
    command = [sys.executable, __file__, str(size % 1000 * 100), str(most_rows)]
    done = subprocess.run(command, env=shrunk_to(size), check=False, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-1000:] + done.stderr


def write_inputs(case, suffix):
    """Gives the command's arguments for them."""
    path = f"in.{suffix}"
    if suffix == "npy":
        for name, array in case.inputs.items():
            stored = array.astype(array.dtype.newbyteorder(case.random.choice("==S")))
            np.save(f"{name}.npy", stored.copy(order=case.random.choice("CCF")))
        return [f"{name}={name}.npy" for name in case.inputs]
    if suffix == "npz":
        case.random.choice([np.savez, np.savez_compressed])(path, **case.inputs)
    elif suffix in SEPARATORS:
        separator, rows = SEPARATORS[suffix], np.column_stack(list(case.inputs.values()))
        np.savetxt(path, rows, "%g", separator, header=separator.join(case.inputs), comments="")
    else:
        pa = pytest.importorskip("pyarrow")
        table, rows = pa.table(case.inputs), case.random.randint(20, 1000)
        if suffix == "parquet":
            pytest.importorskip("pyarrow.parquet").write_table(table, path, row_group_size=rows)
        else:
            with (pa.ipc.new_file if suffix == "arrow" else pa.ipc.new_stream)(path, table.schema) as writer:
                writer.write_table(table, max_chunksize=rows)
    return [path]


def read_outputs(path, names):
    suffix = path.partition(".")[2]
    if suffix in SEPARATORS:
        header, *lines = (line.split(SEPARATORS[suffix]) for line in Path(path).read_text().splitlines())
        words = {"true": 1, "false": 0, "": "nan"}
        rows = np.array([[float(words.get(cell.lower(), cell)) for cell in line] for line in lines])
        return [rows[:, header.index(name)] for name in names]
    if suffix == "npy":
        array = np.load(path)
        return [array[name] for name in names] if array.dtype.names else [array]
    if suffix == "npz":
        with np.load(path) as arrays:
            return [arrays[name] for name in names]
    pa = pytest.importorskip("pyarrow")
    if suffix == "parquet":
        table = pytest.importorskip("pyarrow.parquet").read_table(path)
    else:
        table = (pa.ipc.open_file if suffix == "arrow" else pa.ipc.open_stream)(path).read_all()
    return [table[name].to_numpy() for name in names]


def through_the_command(case, size, suffix, output):
    options = ["--out", ",".join(case.outputs), "--seed", str(case.seed), "-o", output]
    options += ["--backend", case.random.choice(BACKENDS), *["--typed"] * case.is_typed]
    command = [BINARY, "run", case.source, *write_inputs(case, suffix), *options]
    done = subprocess.run(command, env=shrunk_to(size), check=False, capture_output=True, text=True)
    assert done.returncode == 0, f"seed {case.seed}, shrunk to {size}: {command}\n{done.stderr}"
    results = zip(read_outputs(output, case.outputs), case.outputs.values(), strict=True)
    # A single reduction is a column of one row.
    results = [
        result.squeeze(0) if len(term.dropped) == len(case.shape) else result for result, term in results
    ]
    case.check(f"{suffix} to {output}, shrunk to {size}", results)


@pytest.fixture
def command(tmp_path, monkeypatch):
    if not BINARY.is_file():
        pytest.skip("needs the command: run `cargo build`, or set NUMLIFT")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("suffix", TABLE_FORMATS)
def test_the_command_on_tables(command, suffix):
    for seed in seeds(100 * TABLE_FORMATS.index(suffix), 8):
        size, most_rows = [(3, 300), (37, 1500), (200, 3000), (5000, 20_000)][seed % 4]
        case = Case(seed, most_rows, is_flat=True, **({"dtypes": "f8 i8"} if suffix in SEPARATORS else {}))
        through_the_command(case, size, suffix, f"out.{case.random.choice(TABLE_FORMATS)}")


@pytest.mark.parametrize("suffix", ["npy", "npz"])
def test_the_command_on_arrays(command, suffix):
    for seed in seeds(1000 + 100 * (suffix == "npz"), 32):
        size, most_rows = [(3, 300), (37, 1500), (350, 3000), (5000, 20_000)][seed % 4]
        case = Case(seed, most_rows)
        through_the_command(case, size, suffix, "out.npz" if len(case.outputs) > 1 else "out.npy")


if __name__ == "__main__":
    first_seed, most_rows = map(int, sys.argv[1:])
    for seed in seeds(first_seed, 30):
        case = Case(seed, most_rows)
        print(f"seed {seed}: {case.source}", flush=True)
        through_a_kernel(case)
        if seed % 2:
            through_dask(case)
