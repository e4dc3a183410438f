"""What the runtime needs of the process around it. Each test has a process of its own."""

import os
import subprocess
import sys
import textwrap

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")


def run(program):
    imports = "import os, resource, signal, threading, time, numlift, numpy as np\n"
    subprocess.run([sys.executable, "-c", imports + textwrap.dedent(program)], check=True, timeout=300)


def test_threads_follow_a_wider_affinity(monkeypatch):
    # A Dask cluster leaves it set.
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("needs two cores")
    run("""
        cores, kernel, a = os.sched_getaffinity(0), numlift.compile("sin(a)^a"), np.ones(5_000_000)
        os.sched_setaffinity(0, [min(cores)])
        kernel(a)
        before = len(os.listdir("/proc/self/task"))
        os.sched_setaffinity(0, cores)
        kernel(a)
        assert len(os.listdir("/proc/self/task")) > before""")


def test_a_child_that_is_forked_while_a_table_is_indexed():
    run("""
        knots = numlift.Table(np.sort(np.random.default_rng(0).random(1_000_000)))
        kernel = numlift.compile("interp(x, xs, xs)", ["x", "xs"], threads=1)
        at = np.broadcast_to(0.5, 2_000_200)
        kernel(at[:3000], knots)
        threading.Thread(target=kernel, args=(at, knots)).start()
        time.sleep(0.005)
        if not os.fork():
            signal.alarm(60)
            os._exit(0 if np.allclose(kernel(at[:10], knots), 0.5) else 1)
        assert os.wait()[1] == 0""")


def test_outputs_that_interleave_take_no_memory_for_each_pair():
    run("""
        names, out = [f"o{k}" for k in range(5000)], np.empty((100, 5000))
        source = ";".join(f"{name} = x*{k}" for k, name in enumerate(names))
        kernel = numlift.compile(source, outputs=names, threads=1, backend="interpreter")
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        for _ in range(2):
            kernel(np.ones(100), out=out.T)
        assert (out == np.arange(5000)).all()
        assert resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before < 100_000""")
