"""Times a formula over a large CSV file, from reading it to writing the result: numlift, pandas and Polars.

Each runs as a process of its own, so that its peak memory is known. The times of pandas and Polars leave
out starting Python and importing them. The results are compared before any time is shown.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

FORMULA = "r = sqrt(x*x + y*y) * exp(-z)"
LEAST_RATIO = 5
MOST_MEGABYTES = 200

# On Linux a child's peak memory starts from its parent's, so this process never holds any data.
MAKE_DATA = """
import numpy as np, polars as pl
values = np.random.default_rng(1).normal(size=(3, {rows}))
pl.DataFrame(dict(zip("xyz", values))).write_csv("data.csv")
"""
TIMED = "import time, {library}\nstart = time.perf_counter()\n{work}\nprint(time.perf_counter() - start)"
PEERS = {
    "pandas": f"pandas.read_csv('data.csv').eval({FORMULA!r})[['r']].to_csv('pandas.csv', index=False)",
    "polars": """
x, y, z = map(polars.col, "xyz")
polars.scan_csv("data.csv").select(r=(x*x + y*y).sqrt() * (-z).exp()).sink_csv("polars.csv")
""",
}
COMPARE = """
import numpy as np, polars as pl
ours, theirs = (pl.read_csv(name + ".csv")["r"].to_numpy() for name in ("numlift", "{peer}"))
assert len(ours) == {rows}
np.testing.assert_allclose(ours, theirs, rtol=1e-11)
"""


class Result(NamedTuple):
    seconds: float
    megabytes: float


def measure(command: list[str], folder: Path) -> Result:
    """Runs a command. What it prints, if anything, is the time that it took."""
    start = time.perf_counter()
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as process:
        assert process.stdout
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{command[0]} failed")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Result(float(printed or time.perf_counter() - start), peak_bytes / 1e6)


def python(code: str) -> list[str]:
    return [sys.executable, "-c", code]


def race(binary: Path, rows: int, repeats: int, folder: Path) -> dict[str, Result]:
    measure(python(MAKE_DATA.format(rows=rows)), folder)
    print(f"{FORMULA} over {rows:,} rows ({(folder / 'data.csv').stat().st_size / 1e6:.0f} MB)")
    commands = {"numlift": [str(binary), "run", FORMULA, "data.csv", "-o", "numlift.csv"]}
    commands |= {peer: python(TIMED.format(library=peer, work=work)) for peer, work in PEERS.items()}
    runs: dict[str, list[Result]] = {name: [] for name in commands}
    for _ in range(repeats):
        for name, command in commands.items():
            (folder / f"{name}.csv").unlink(missing_ok=True)
            runs[name].append(measure(command, folder))
    for peer in PEERS:
        measure(python(COMPARE.format(peer=peer, rows=rows)), folder)
    return {
        name: Result(min(r.seconds for r in own), max(r.megabytes for r in own)) for name, own in runs.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3, help="the best time counts")
    options = parser.parse_args()
    binary = Path(os.environ.get("NUMLIFT", Path(__file__).parents[1] / "target/release/numlift")).resolve()
    if not binary.is_file():
        raise SystemExit(f"{binary} is missing: run `cargo build --release`, or set NUMLIFT")
    with tempfile.TemporaryDirectory() as folder:
        results = race(binary, options.rows, options.repeats, Path(folder))
    ours = results["numlift"]
    print(f"{'':8}{'seconds':>9}{'ratio':>8}{'peak MB':>9}")
    for name, (seconds, megabytes) in results.items():
        print(f"{name:8}{seconds:9.2f}{seconds / ours.seconds:8.2f}{megabytes:9.0f}")
    if results["pandas"].seconds < LEAST_RATIO * ours.seconds or ours.megabytes >= MOST_MEGABYTES:
        raise SystemExit(f"missed the goal of {LEAST_RATIO} times pandas in under {MOST_MEGABYTES} MB")


if __name__ == "__main__":
    main()
