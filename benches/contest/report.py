"""Tables as Markdown, and the chart."""

import os
import platform
import re
import subprocess
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from statistics import geometric_mean

import numlift
import numpy as np

from .timing import Table

PEERS = ("NumPy", "SciPy", "numexpr", "Numba", "symjit", "JAX", "DrJit", "CasADi", "gcc")


def processor() -> str:
    """A virtual machine may hide the model, so the widest vectors are named too."""
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    model = re.search(r"model name\s*: (.*)", text)
    vectors = " with AVX-512" if "avx512f" in text else " with AVX2" if "avx2" in text else ""
    return (model[1] if model else platform.machine()) + vectors


def version_of(peer: str) -> str:
    if peer != "gcc":
        return version(peer)
    return subprocess.run(
        ["gcc", "-dumpfullversion"], capture_output=True, text=True, check=True
    ).stdout.strip()


def machine(peers: Sequence[str] = PEERS) -> str:
    versions = ", ".join(f"{name} {version_of(name)}" for name in peers)
    return (
        f"{processor()}, {os.cpu_count()} cores; Python {platform.python_version()}, "
        f"numlift {numlift.__version__}, {versions}."
    )


def figure(value: float | None, unit: str = "") -> str:
    return "" if value is None else f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f}{unit}"


def grid(header: list[str], rows: list[list[str]]) -> str:
    """Padded, so that it also reads well in a terminal."""
    first, *widths = (max(3, *map(len, column)) for column in zip(header, *rows, strict=True))
    rule = ["-" * first, *("-" * (width - 1) + ":" for width in widths)]
    padded = ([name.ljust(first), *map(str.rjust, cells, widths)] for name, *cells in [header, rule, *rows])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in padded)


def markdown(table: Table) -> str:
    """The leads are columns of the table. A summary averages them below it, and replaces several."""
    leads = {lead.title: ratios for lead in table.leads if (ratios := table.ratios(lead))}
    beside = {} if table.has_summary and len(leads) > 1 else leads
    rows = [
        [case, *(figure(times.get(name)) for name in table.contenders)]
        + [figure(ratios.get(case), "x") for ratios in beside.values()]
        for case, times in table.times.items()
    ]
    parts = [f"In {table.caption}:", grid(["", *table.contenders, *beside], rows)]
    if table.has_summary:
        summary = []
        for title, ratios in leads.items():
            worst = min(ratios, key=ratios.__getitem__)
            summary.append(
                [title, figure(geometric_mean(ratios.values()), "x"), figure(ratios[worst], "x"), worst]
            )
        parts.append(grid(["", "geometric mean", "worst", "on"], summary))
    return "\n\n".join(parts + table.notes)


def chart(tables: list[Table], path: Path) -> None:
    """One panel for each lead. A bar that points left is a case that a rival wins."""
    import matplotlib
    from matplotlib.figure import Figure

    # With these, the same figures give the same file.
    matplotlib.rcParams.update({"svg.hashsalt": "numlift", "svg.fonttype": "none", "font.size": 9})
    leads = [(table, lead) for table in tables for lead in table.leads if lead.is_drawn]
    height = 1.4 + 0.25 * max(len(table.times) for table in tables)
    drawing = Figure(figsize=(3.6 * len(leads), height), layout="constrained")
    panels = drawing.subplots(1, len(leads), squeeze=False)[0]
    for panel, (table, lead) in zip(panels, leads, strict=True):
        known = table.ratios(lead)
        ratios = np.array(list(known.values()))
        bars = panel.barh(list(known), np.log2(ratios), color=np.where(ratios < 1, "#d55e00", "#0072b2"))
        panel.bar_label(bars, [figure(ratio, "x") for ratio in ratios], padding=2)
        panel.set_title(f"{lead.title}\ngeometric mean {figure(geometric_mean(ratios), 'x')}", fontsize=9)
        panel.axvline(0, color="black", linewidth=0.8)
        panel.margins(y=0.01)
        panel.set(xticks=[], frame_on=False, xlim=(-1.5, 5))
        panel.tick_params(left=False)
        panel.invert_yaxis()
    captions = "; ".join(table.caption for table in tables)
    drawing.supxlabel(f"Times as fast, on a logarithmic scale. From {captions}. {processor()}.", fontsize=8)
    drawing.savefig(path, metadata={"Date": None, "Creator": None})
