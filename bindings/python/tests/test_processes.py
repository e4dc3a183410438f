"""Threads, signals, forks, pickles and Dask."""

import copy
import os
import pickle
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_array_equal

import numlift


def run_script(code):
    """In a process of its own, so that a hang or a stray signal fails only one test."""
    command = [sys.executable, "-c", "import numpy as np, numlift\n" + textwrap.dedent(code)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


def interrupt(setup, call, then=""):
    """Sends Ctrl-C once the call has let go of the GIL, since no other thread gets that any sooner."""
    return run_script(f"""
        import signal, sys, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)
        {setup}
        sys.setswitchinterval(1000)
        is_due = threading.Event()
        threading.Thread(target=lambda: is_due.wait() and signal.raise_signal(signal.SIGINT)).start()
        try:
            is_due.set()
            {call}
        except KeyboardInterrupt:
            print("interrupted", {then})
    """)


def test_threads_share_a_kernel():
    kernel = numlift.compile("a*k + 1")

    def work(k):
        a = np.arange([10, 50_000][k % 2], dtype=["f8", "f4", "c16"][k % 3])
        for _ in range(10):
            assert_array_equal(kernel(a, k), a * k + 1)
            assert_array_equal(numlift.evaluate("a - k"), a - k)

    with ThreadPoolExecutor(16) as pool:
        list(pool.map(work, range(48)))


@pytest.mark.parametrize(
    ("source", "shape"),
    [
        ("while x > 0; end; x", ()),
        ("while x > 0; end; x", (10,)),
        ("while x > 0; end; x", (100_000,)),
        ("sum(sin(x*random()))", (10**15,)),
        ("sum(x*sin(gauss()), axis=1)", (10**6, 10**9)),
    ],
)
def test_another_thread_runs_meanwhile_and_ctrl_c_interrupts(source, shape):
    setup = (
        f"kernel = numlift.compile({source!r}, max_steps=2**63); kernel(small := np.zeros([1]*{len(shape)}))"
    )
    call = f"kernel(np.broadcast_to(1.0, {shape}))"
    assert interrupt(setup, call, "kernel(small).sum()") == ["interrupted", "0.0"]


@pytest.mark.parametrize(("form", "x"), [("packed", "1"), ("ufunc", "1"), ("ufunc", "np.ones(100_000)")])
def test_ctrl_c_interrupts_a_kernels_other_forms(form, x):
    setup = f"f, x = numlift.compile('while x > 0; end; x', max_steps=2**63).{form}, {x}; f(0*x)"
    assert interrupt(setup, "f(x)") == ["interrupted"]


def test_the_process_ends_cleanly_while_a_daemon_thread_runs():
    assert run_script("""
        import sys, threading
        kernel = numlift.compile("while x > 0; end; 0", max_steps=2**63)
        kernel(0)
        # The thread then keeps the GIL until its endless call lets go of it.
        sys.setswitchinterval(1000)
        threading.Thread(target=kernel, args=(1,), daemon=True).start()
        print("done")
    """) == ["done"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the system has no fork")
def test_forked_children_compute_and_draw_for_themselves():
    lines = run_script("""
        import os
        x = np.linspace(0, 1, 2_000_000)
        kernel, draw = numlift.compile("sin(x)^2"), numlift.compile("random()")
        expected = kernel(x)
        draw()
        for _ in range(2):
            if os.fork() == 0:
                is_right = (kernel(x) == expected).all() and (numlift.evaluate("2*x") == 2*x).all()
                print(is_right, draw(), flush=True)
                os._exit(0)
            assert os.wait()[1] == 0
        print(True, draw())
    """)
    assert lines[::2] == ["True"] * 3
    assert len(set(lines[1::2])) == 3


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the system has no fork")
def test_a_child_that_is_forked_while_another_thread_makes_a_ufunc():
    assert run_script("""
        import os, signal, sys, threading
        kernel = numlift.compile(" + ".join(f"{k}*x" for k in range(500)), backend="interpreter")
        # The thread then keeps the GIL until the making of the ufunc lets go of it.
        sys.setswitchinterval(100)
        threading.Thread(target=getattr, args=(kernel, "ufunc")).start()
        if os.fork() == 0:
            signal.alarm(20)
            print(kernel.ufunc(2.0), flush=True)
            os._exit(0)
        assert os.wait()[1] == 0
    """) == ["249500.0"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the system has no fork")
def test_children_that_are_forked_during_another_threads_first_calls():
    assert run_script("""
        import os, signal, sys, threading, time
        def first_calls():
            a = [1.0, 2]
            numlift.evaluate("a + a"), numlift.validate("a +"), numlift.compile("2*a").packed(1.0, out=np.ones(1))
            numlift.compile("2*a").ufunc(a)
        sys.setswitchinterval(100)
        thread = threading.Thread(target=first_calls)
        thread.start()
        children = 0
        while thread.is_alive() and children < 40:
            if os.fork() == 0:
                signal.alarm(60)
                first_calls()
                os._exit(0)
            children += 1
            # The thread goes on to where it next lets go of the GIL.
            time.sleep(1e-6)
        assert not any(os.wait()[1] for _ in range(children))
        print("done")
    """) == ["done"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_evaluate_works_where_executable_memory_is_denied():
    words = run_script("""
        import ctypes
        PR_SET_MDWE = 65
        if ctypes.CDLL(None).prctl(PR_SET_MDWE, 1, 0, 0, 0) == 0:
            a = np.ones(3)
            try:
                numlift.evaluate("2*a")
            except numlift.RunError as error:
                print("interpreter" in str(error), numlift.evaluate("2*a", backend="interpreter").sum())
        else:
            print("unsupported")
    """)
    if words == ["unsupported"]:
        pytest.skip("this kernel cannot deny executable memory")
    assert words == ["True", "6.0"]


def test_a_subinterpreter():
    """As under mod_wsgi. NumPy loads in only one interpreter, so the main one imports neither."""
    pytest.importorskip("_testcapi")
    code = """if 1:
        import numlift, numpy as np
        kernel = numlift.compile("v = [5, 6]; v[k]")
        for call in kernel, kernel.ufunc:
            for rows in 3, 50_000:
                print(call(np.ones(rows, "i4"))[-1], flush=True)
                try:
                    call(np.full(rows, 2.0))
                except numlift.RunError:
                    print("refused", flush=True)"""
    command = [sys.executable, "-c", f"import _testcapi; assert _testcapi.run_in_subinterp({code!r}) == 0"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
    assert result.stdout.split() == ["6.0", "refused"] * 4, result.stderr


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
@pytest.mark.parametrize("outputs", [None, "p", ["p"]])
def test_pickles_keep_the_options(outputs, protocol):
    kernel = numlift.compile(
        "repeat n; end; p = x + random(); 2*p", ["x", "n"], outputs=outputs, seed=3, max_steps=9
    )
    copies = pickle.loads(pickle.dumps(kernel, protocol)), copy.deepcopy(kernel)
    expected = kernel(1, 2)
    for restored in copies:
        assert restored(1, 2) == expected
        with pytest.raises(numlift.LimitError):
            restored(1, 20)


@pytest.mark.parametrize("values", [[1, 2], [1, 2j]])
def test_tables_pickle(values):
    v = pickle.loads(pickle.dumps(numlift.Table(values)))
    assert_array_equal(numlift.evaluate("v[k]", {"v": v, "k": [0, 1]}), values)


def test_dask_cluster():
    x = np.linspace(0, 4, 10_000)
    blocks = da.from_array(x, chunks=1500)
    kernel = numlift.compile("a*a + b", threads=1)
    noisy = numlift.compile("x + gauss()", seed=5, threads=1)

    def add_noise(block, block_info):
        return noisy(block, first_row=block_info[0]["array-location"][0][0])

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(processes=True, **options) as cluster, Client(cluster) as client:
        assert len(set(client.run(os.getpid).values()) - {os.getpid()}) == 2
        assert_array_equal(da.map_blocks(kernel, blocks, 2 * blocks).compute(), x * x + 2 * x)
        assert_array_equal(blocks.map_blocks(add_noise, dtype=float).compute(), noisy(x, first_row=0))
        with pytest.raises(numlift.RunError, match="index"):
            blocks.map_blocks(
                numlift.compile("v[x]", ["x", "v"]), v=numlift.Table([1]), dtype=float
            ).compute()
