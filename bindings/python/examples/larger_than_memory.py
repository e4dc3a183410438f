"""Outliers in an array that is several times the memory of the Dask workers that go through it."""

from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.distributed import Client, LocalCluster

import numlift
from numlift.dask import apply

WORKERS, MEMORY_LIMIT = 2, 300_000_000
SAMPLES = 250_000_000

# A sawtooth with noise. The noise of a sample is the same in each pass, and for any chunks.
survey = numlift.compile(
    """
    x = k/1000 - floor(k/1000) + 0.1*(random() - 0.5)
    level = mean(x); spread = std(x); highest = argmax(x)
    outliers = sum(abs(x - level) > 1.8*spread)
    """,
    outputs=["level", "spread", "highest", "outliers"],
)


class Summary(NamedTuple):
    level: float
    spread: float
    highest: int
    outliers: int


def summarise(samples: int) -> Summary:
    k = da.arange(samples, chunks=2_500_000, dtype=np.float64)
    print(f"{k.nbytes / 1e9:.1f} GB of samples, on {WORKERS} workers of {MEMORY_LIMIT / 1e9} GB each")
    cluster = LocalCluster(
        n_workers=WORKERS,
        threads_per_worker=1,
        memory_limit=MEMORY_LIMIT,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster):
        level, spread, highest, outliers = da.compute(*apply(survey, k, seed=1))
    return Summary(float(level), float(spread), int(highest), int(outliers))


if __name__ == "__main__":
    print(summarise(SAMPLES))
