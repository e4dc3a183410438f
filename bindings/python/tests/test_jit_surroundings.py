"""`numlift.jit` where people work: at the prompt, in other processes and threads, with Ctrl-C, in little memory."""

import copy
import multiprocessing
import os
import pickle
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from jit_tools import assert_same, check, defined, grids, peak, python, script

import numlift


@numlift.jit(threads=1)
def smooth(a):
    return (a[1:] + a[:-1]) / 2


TYPED = """import numlift, numpy as np
@numlift.jit
def step(a):
    b = a*2
    return b + 1

print('fused', step.explain(np.ones(2000)).fused, numlift.jit(lambda a: -a).explain(np.ones(2000)).fused)
"""


def test_a_function_from_the_command_line_is_fused():
    assert python("-c", TYPED) == "fused 2 1\n"


def test_a_function_typed_at_the_prompt_is_fused(tmp_path):
    pty, _ = pytest.importorskip("pty"), pytest.importorskip("readline")
    ours, theirs = pty.openpty()
    settings = {**os.environ, "HOME": str(tmp_path), "PYTHON_BASIC_REPL": "1", "TERM": "dumb"}
    with subprocess.Popen(
        [sys.executable, "-q"], stdin=theirs, stdout=theirs, stderr=theirs, env=settings
    ) as child:
        os.write(ours, TYPED.encode() + b"print('en' + 'd')\n")
        shown = b""
        while b"end" not in shown:
            shown += os.read(ours, 4096)
        child.kill()
    os.close(ours)
    os.close(theirs)
    assert b"fused 2 1" in shown


def test_a_function_from_a_notebooks_cell_is_fused():
    pytest.importorskip("IPython")
    cell = f"from IPython import InteractiveShell; InteractiveShell.instance().run_cell({TYPED!r})"
    assert "fused 2 1" in python("-c", cell)


def test_it_is_pickled_and_copied_as_a_function_is():
    assert pickle.loads(pickle.dumps(smooth)) is copy.deepcopy(smooth) is smooth


@pytest.mark.parametrize(
    "method", [it for it in ("fork", "spawn") if it in multiprocessing.get_all_start_methods()]
)
def test_a_scripts_function_runs_in_a_pool(method, tmp_path):
    text = f"""
        import multiprocessing
        @numlift.jit
        def total(a):
            return (a*2).sum()
        if __name__ == "__main__":
            total(np.ones(2000))
            with multiprocessing.get_context({method!r}).Pool(1) as pool:
                print(*pool.map(total, [np.ones(2000)]))
    """
    assert script(tmp_path, text) == "4000.0\n"


def test_a_function_sent_by_value_is_fused_where_its_file_is_not(tmp_path):
    pytest.importorskip("cloudpickle")
    text = """
        import cloudpickle
        def doubled(a):
            return a*2
        @numlift.jit(fast=True)
        def step(a, times):
            return step(doubled(a), times - 1) if times else a + 1
        print(cloudpickle.dumps(step).hex())
    """
    sent = bytes.fromhex(script(tmp_path, text))
    (tmp_path / "script.py").unlink()
    told = pickle.loads(sent).explain(np.ones(2000), 2)
    assert (told.fused, told.passes, told.result[0]) == (3, 1, 5)


def test_dask_maps_it_over_blocks():
    array = pytest.importorskip("dask.array")
    (a,) = grids(1, shape=(40, 200))
    blocks = array.from_array(a, (40, 50)).map_blocks(smooth, chunks=(39, 50), dtype=float)
    np.testing.assert_array_equal(blocks.compute(), smooth.__wrapped__(a))


def test_threads_share_a_function():
    def run(a, k):
        u = a + k
        for _ in range(20):
            u[1:-1] += 0.1 * (u[2:] - u[:-2])
        return smooth(u)

    (a,), jitted = grids(1, shape=(200, 200)), numlift.jit(run)
    with ThreadPoolExecutor(4) as pool:
        for k, result in enumerate(pool.map(lambda k: jitted(a, k), range(12))):
            assert_same(result, run(a, k))


@pytest.mark.skipif(sys.platform == "win32", reason="it has no timer that signals")
def test_ctrl_c_stops_a_long_kernel(tmp_path):
    text = """
        import signal
        @numlift.jit
        def pairs(x):
            return np.sin(x[:, None] - x).sum()
        def interrupt(number, frame):
            # Only a kernel that is running calls a handler from this frame.
            if frame.f_code.co_name == "reduce":
                signal.setitimer(signal.ITIMER_REAL, 0)
                print(pairs(np.zeros(100)))
                raise KeyboardInterrupt
        pairs(np.zeros(100))
        signal.signal(signal.SIGALRM, interrupt)
        signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05)
        try:
            pairs(np.arange(1e6))
        except KeyboardInterrupt:
            print("stopped", pairs(np.zeros(100)))
    """
    assert script(tmp_path, text) == "0.0\nstopped 0.0\n"


def pairs(a):
    distance = np.abs(a[0, :, None] - a[1])
    return np.exp(-distance).sum(axis=1)


def summed(a):
    total = 0
    for k in range(12):
        total = total + np.cumsum(a, axis=k % 2)
    return total


def stepped(a):
    for _ in range(30):
        a = a + 0.1 * (np.roll(a, 1, 0) - a)
    return a


def updated(a):
    u = np.cumsum(a, axis=0)
    for _ in range(5):
        u[1:-1] += 0.1 * (u[2:] - u[:-2])
        u *= 0.5
    return u


@pytest.mark.parametrize(
    ("function", "share"), [(pairs, 0.05), (summed, 1.02), (stepped, 1.02), (updated, 1.02)]
)
def test_peak_memory_is_not_above_numpys(function, share):
    (a,), jitted = grids(1, shape=(700, 700)), numlift.jit(function)
    jitted(a[:50, :50])
    assert peak(jitted, a) < share * peak(function, a)


PEAKS = [
    "return [(a*k)[a > 99] for k in range(20)]",
    "return [np.sort(a)[a > 99] for k in range(20)]",
    "s = a[a > 99]; t = s*2 + 1; u = s*s; return t, u, t/u, s - 1",
    "return a[a > 70]*2 + 1",
    "s = a[a > 99]; a += 1; return s",
    "s = []\n    for k in range(20): s.append((a*k)[a > 99])",
    "i = np.arange(2000); return [(a*k)[i] for k in range(20)]",
    "i, t = np.arange(2000), 0\n    for k in range(20): t = t + (a*k)[i]\n    return t",
    "i, t = np.arange(len(a)), 0\n    for k in range(20): t = t + (a*k)[i]\n    return t",
    "with np.errstate(all='raise'): return (a*2 + 1)*3 - 4",
    "with np.errstate(all='raise'): return 2*-(a*2)**2/np.float64(3)",
    "a = a.astype('g'); return (a*a + a)*a",
    "a = a.astype('u8'); return ((a*3 + 1) >> 2) ^ 5",
    "return rebinding(np.cumsum(a))",
    "return rebinding(a*2)",
    "return sum(np.sort(a) for k in range(4))",
]


@pytest.mark.parametrize("body", PEAKS)
def test_what_waits_keeps_no_more_alive_than_numpy(body):
    text = "def rebinding(v):\n    v = np.sort(v); v = np.cumsum(v); return np.sort(v)\n"
    function, (a,) = defined(f"{text}def program(a):\n    {body}\n"), grids(1, shape=(400_000,))
    jitted = numlift.jit(function)
    check(function, a)
    # Blocks that an earlier call has left free would hide a part of the peak.
    numlift.jit(lambda: print(end=""))()
    assert peak(jitted, a) < peak(function, a) + a.nbytes / 4


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the resident pages from /proc")
def test_zeros_that_are_not_written_take_no_memory():
    def run():
        a = np.zeros((4000, 2000))
        a[:500] = 1
        return a

    def growth(function):
        before = int(Path("/proc/self/statm").read_text().split()[1])
        made = function()
        return int(Path("/proc/self/statm").read_text().split()[1]) - before, made

    (ours, got), (theirs, wanted) = growth(numlift.jit(run)), growth(run)
    assert ours < 2 * theirs
    assert_same(got, wanted)


def test_the_manual_shows_what_its_examples_print(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "jit.md").read_text("utf-8")
    blocks = re.findall(r"^```(python|text)\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    code, shown = ("".join(text for own, text in blocks if own == kind) for kind in ("python", "text"))
    (tmp_path / "example.py").write_text(code)
    assert python(tmp_path / "example.py") == shown
