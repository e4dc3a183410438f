#!/usr/bin/env python3
"""Models the race's kernels on Arm cores with llvm-mca, beside clang's code for the same loops.

It counts the usual path through each kernel's loop, and assumes that all data is in the nearest cache. clang calls
the C library for functions, which cannot be modelled, so it has figures only for plain arithmetic.
"""

import argparse
import re
import shlex
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from contest.workload import C_PRELUDE, Workload, load

CORES = ["apple-m1", "neoverse-n1", "neoverse-v2"]
TURNS = 50
BRANCH = re.compile(r"(b|b\.\w+|cbn?z|tbn?z)\s.*?(0x[0-9a-f]+)")


@dataclass
class Loop:
    instructions: list[str]
    rows: int

    def cycles_per_row(self, core: str, llvm: str) -> float:
        # The model has no addresses, so any label will do.
        lines = [re.sub(r"0x[0-9a-f]+ <.*", "start", line) for line in self.instructions]
        options = [
            "-mtriple=aarch64",
            f"-mcpu={core}",
            f"-iterations={TURNS}",
            "-all-views=0",
            "-summary-view",
        ]
        report = output([f"llvm-mca{llvm}", *options], "\n".join(["start:", *lines, ""]))
        return int(re.findall(r"Total Cycles: *(\d+)", report)[0]) / TURNS / self.rows


def output(command: list[str], text: str = "") -> str:
    return subprocess.run(command, input=text, text=True, check=True, stdout=subprocess.PIPE).stdout


def first_loop(code: Path, llvm: str) -> list[str] | None:
    """The instructions up to the first jump back. Rare paths lie after it, or are jumped over."""
    listing = output(
        [f"llvm-objdump{llvm}", "-D", "-j", ".text", "--no-show-raw-insn", "--mattr=+all", str(code)]
    )
    lines = {
        int(at, 16): text
        for at, text in re.findall(r"^ *([0-9a-f]+): *\t(.*?) *(?://.*)?$", listing, re.MULTILINE)
    }
    for at, text in lines.items():
        if (jump := BRANCH.match(text)) and int(jump[2], 16) <= at:
            return [lines[each] for each in range(int(jump[2], 16), at + 4, 4)]
    return None


def numlift_loop(workload: Workload, command: list[str], folder: Path, llvm: str) -> Loop:
    np.savez(folder / "data.npz", allow_pickle=False, **workload.sample(16))
    text = output([*command, "explain", workload.source, str(folder / "data.npz")])
    rows = int(re.findall(r"(\d+) rows? in each pass", text)[0])
    code = bytes.fromhex("".join(re.findall(r"^ *\w+  \[(.*)\]$", text, re.MULTILINE)).replace(",", ""))
    words = "".join(f".inst {word}\n" for word in np.frombuffer(code, "<u4"))
    output([f"llvm-mc{llvm}", "-triple=aarch64", "-filetype=obj", "-o", str(folder / "code.o")], words)
    instructions = first_loop(folder / "code.o", llvm)
    assert instructions, f"{workload.name} has no loop"
    return Loop(instructions, rows)


def clang_loop(workload: Workload, core: str, folder: Path, llvm: str) -> Loop | None:
    if workload.complex:
        return None
    source = f"""{C_PRELUDE}
    static inline double one_row({", ".join(f"double {name}" for name in workload.inputs)}) {{
        {workload.c_statements()}
    }}
    void all_rows(double *restrict out, {", ".join(f"const double *{name}" for name in workload.inputs)}) {{
        for (long row = 0; row < 1 << 14; row++) out[row] = one_row({"[row], ".join(workload.inputs)}[row]);
    }}"""
    options = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off", f"-mcpu={core}+nosve"]
    target = ["--target=aarch64-linux-gnu", "-c", "-o", str(folder / "code.o"), "-x", "c", "-"]
    output([f"clang{llvm}", *options, *target], source)
    instructions = first_loop(folder / "code.o", llvm)
    if not instructions or any(line.startswith("bl\t") for line in instructions):
        return None
    stored = " ".join(line for line in instructions if line.startswith("st"))
    return Loop(instructions, 2 * len(re.findall(r"\bq\d", stored)) + len(re.findall(r"\bd\d", stored)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "numlift", type=shlex.split, help="the command for AArch64, such as 'qemu-aarch64 numlift'"
    )
    parser.add_argument("--llvm", default="", help="what follows the names of LLVM's tools, such as -19")
    parser.add_argument("--show", metavar="NAME", help="print this workload's loop in place of the table")
    arguments = parser.parse_args()
    workloads = load(Path(__file__).with_name("workloads.toml"))
    with tempfile.TemporaryDirectory() as name:
        folder, llvm = Path(name), arguments.llvm
        if arguments.show:
            loop = numlift_loop(workloads[arguments.show], arguments.numlift, folder, llvm)
            print(*loop.instructions, sep="\n")
            return
        print("Modelled cycles for each row, with clang's in brackets.\n")
        print(
            "| formula | rows in a turn | instructions for a row | of them on the stack |",
            *(f"{c} |" for c in CORES),
        )
        print("| --- |" + " ---: |" * (3 + len(CORES)))
        # The count of a formula's own turns depends on the data.
        for workload in (each for each in workloads.values() if not each.has_loop):
            loop = numlift_loop(workload, arguments.numlift, folder, llvm)
            on_stack = sum("[sp" in line for line in loop.instructions)
            cells = [
                workload.name,
                str(loop.rows),
                *(f"{n / loop.rows:.1f}" for n in (len(loop.instructions), on_stack)),
            ]
            for core in CORES:
                theirs = clang_loop(workload, core, folder, llvm)
                beside = f" ({theirs.cycles_per_row(core, llvm):.2f})" if theirs else ""
                cells.append(f"{loop.cycles_per_row(core, llvm):.2f}{beside}")
            print("|", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
