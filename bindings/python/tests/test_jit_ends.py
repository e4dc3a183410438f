"""Python runs code with no call when an object ends or a signal comes. `numlift.jit` must not be caught out by it."""

import signal
import sys
import types
import weakref

import numpy as np
import pytest
from jit_tools import assert_same, check, defined, grids, peak, script

import numlift

needs_timer = pytest.mark.skipif(sys.platform == "win32", reason="it has no timer that signals")

CLEARERS = """import contextlib, weakref
class Box:
    def __init__(self, held=None):
        self.held = held
    def doubled(self, a):
        return a*2
class Clearer(Box):
    def __del__(self):
        self.held[:] = 0
def steps(a):
    try:
        yield a
    finally:
        a[:] = 0
def by_del(a):
    return Box([Clearer(a)])
def by_generator(a):
    made = steps(a)
    next(made)
    return Box(made)
def by_callback(a):
    made = Box()
    weakref.finalize(made, a.fill, 0)
    return made
def by_array(a):
    made = np.empty(3)
    weakref.finalize(made, a.fill, 0)
    return made
def with_local(make, a):
    h = make(a)
    return a*2
def with_argument(h, a):
    return a*2
def paired(make, a):
    return make(a), a*2
def closed(make, a):
    h = make(a)
    return lambda: (h, a*2)[1]
class Doubler(Box):
    @property
    def twice(self):
        return self.a*2
def doubler(make, a):
    made = Doubler(make(a))
    made.a = a
    return made
def failing(make, a):
    h = make(a)
    raise KeyError
"""
ENDS = [
    "h = make(a); y = a*2; h = None",
    "h = make(a); h = a*2; y = h",
    "h = k = make(a); y = a*2; h, k = 1, 2",
    "h = make(a); y = a*2; del h",
    "h = make(a); y = a*2; (h := 0)",
    "h = make(a); y = a*2\n    for h in range(2): pass",
    "h = make(a); return a*2",
    "global H; H = make(a); y = a*2; H = None",
    "box = Box(); box.held = make(a); y = a*2; box.held = None",
    "hs = [0]; hs[0] = make(a); y = a*2; hs[0] = None",
    "hs = {0: make(a)}; y = a*2; hs[0] = None",
    "hs = [make(a)]; y = a*2; hs.pop()",
    "for h in [make(a), 0]: y = a*2",
    "for h in range(1): h = make(a); y = a*2\n    h = 0",
    "y = with_local(make, a)",
    "y = with_argument(make(a), a)",
    "y = with_argument([make(a)], a)",
    "y = with_argument((make(a), 1), a)",
    "y = with_argument({0: make(a)}, a)",
    "y = with_argument(make(a) if a.ndim else a, a)",
    "y = with_argument(None or make(a), a)",
    "y = with_argument(*[make(a), a])",
    "y = with_argument(**{'h': make(a), 'a': a})",
    "y = Box(make(a)).doubled(*[a])",
    "y = closed(make, a)()",
    "y = paired(make, a)[1]",
    "y = [make(a), a*2][1]",
    "y = [doubler(make, a), a + 1][0].twice",
    "h = make(a); y = a*2\n    def h(): pass",
    "h = [make(a)]; k = [h[0]]; y = a*2; h, k = 1, 2",
    "y = Box(make(a)).doubled(a)",
    "try: failing(make, a)\n    except KeyError: y = a*2",
]


@pytest.mark.parametrize("make", ["by_del", "by_generator", "by_callback", "by_array"])
@pytest.mark.parametrize("statement", ENDS)
def test_a_value_is_computed_before_an_object_ends(statement, make):
    # Through `partial`, no rewritten code sees what is made.
    text = f"{CLEARERS}import functools\nmake = functools.partial({make})\n"
    text += f"def program(a):\n    {statement}\n    return y, a + 1\n"
    assert check(defined(text), grids()[0]).fused > 0


@pytest.mark.parametrize("way_out", ["return c*2", "y = c*2; break", "y = c*2; raise KeyError"])
def test_a_value_is_computed_before_a_loop_ends_its_generator(way_out):
    text = f"""def program(a):
    try:
        for c in steps(a):
            {way_out}
    except KeyError:
        pass
    return y
"""
    assert check(defined(CLEARERS + text), grids()[0]).fused == 1


@pytest.mark.parametrize(
    "statement",
    [
        "try: h = {}[0]\n    except KeyError: del h",
        "with contextlib.suppress(KeyError): h = {}[0]\n    del h",
        "try: h, k = [h]\n    except ValueError: del h",
        "global H; H = h; del h; H = forget(watch); return H",
    ],
)
def test_an_assignment_keeps_no_object_alive(statement):
    text = f"""def forget(watch):
    global H
    H = None
    return watch() is None
def program():
    h = Box(); watch = weakref.ref(h)
    {statement}
    return watch() is None, sorted(locals())
"""
    check(defined(CLEARERS + text))


def test_a_frame_that_an_error_has_left_in_a_loop_keeps_its_line():
    def failing(a):
        for _ in range(3):
            a = a * 2
            a = a + a[:5]

    def run(a):
        try:
            failing(a)
        except ValueError as error:
            return error.__traceback__.tb_next.tb_frame.f_lineno

    check(run, grids()[0])


def test_the_end_of_a_harmless_object_cuts_no_formula():
    text = """def program(a):
    for k in range(3):
        box = [Box]; y = with_argument(box, a); box = {"y": [y]}; a = y + 1
    return a
"""
    assert check(defined(CLEARERS + text), grids()[0]).passes == 1


def test_dead_locals_are_not_computed_for_the_end_of_an_object():
    def run(a):
        generator = np.random.default_rng(1)  # noqa: F841
        wide = a[:, None] - a
        return wide.max(axis=1) + 1

    (a,), jitted = grids(1, shape=(80, 80)), numlift.jit(run)
    check(run, a)
    assert peak(jitted, a) < peak(run, a) / 4


def test_shared_memory_is_not_read_after_its_holder_has_ended(tmp_path):
    text = """
        import gc
        from multiprocessing.shared_memory import SharedMemory
        class Holder:
            def __init__(self, name, has_cycle):
                self.memory, self.cycle = SharedMemory(name), has_cycle and self
                self.array = np.ndarray(2000, float, buffer=self.memory.buf)
        def doubled(name, has_cycle):
            holder = Holder(name, has_cycle)
            return holder.array*2 + 1
        def run(name, has_cycle):
            made = doubled(name, has_cycle)
            litter = [[[], [], [], [], [], [], [], [], []] for _ in range(3)]
            return made.sum()
        memory = SharedMemory(create=True, size=16000)
        gc.set_threshold(5, 1, 1)
        for has_cycle in (False, True):
            print(run(memory.name, has_cycle) == numlift.jit(run)(memory.name, has_cycle))
        memory.unlink()
    """
    assert script(tmp_path, text) == "True\nTrue\n"


@pytest.mark.parametrize("change", ["b += b'12345678'", "b[:] = b'12345678'"])
def test_a_buffer_is_let_go_with_its_array(change):
    text = f"def program(a):\n    b = bytearray(320)\n    s = (np.frombuffer(b) + a).max()\n    {change}\n    return s"
    assert check(defined(text), grids()[0]).fused == 2


@pytest.mark.parametrize("made", ["np.zeros(4)", "a*2", "np.sort(a)"])
def test_an_array_can_be_resized(made):
    text = f"""def program(a):
    c = {made}
    c.resize(2000)
    for k in range(3):
        c = c + 1
        c.resize(len(c) + 1)
    return c
"""
    check(defined(text), grids()[0])


@pytest.fixture
def alarm():
    def set_alarm(error):
        def handler(*_):
            raise error

        signal.signal(signal.SIGALRM, handler)
        signal.setitimer(signal.ITIMER_REAL, 0.01)

    earlier = signal.getsignal(signal.SIGALRM)
    yield set_alarm
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, earlier)


@needs_timer
@pytest.mark.parametrize("error", [TimeoutError, ValueError])
def test_a_signal_handlers_error_is_raised(error, alarm):
    def run(a, turns):
        for _ in range(turns):
            np.sum(np.sin(a))

    (a,), jitted = grids(1, shape=(150, 150)), numlift.jit(run)
    jitted(a, 1)
    for each in [run] + [jitted] * 8:
        with pytest.raises(error):
            alarm(error)
            each(a, 20_000)


@needs_timer
def test_a_closure_has_the_latest_state_after_ctrl_c(alarm):
    def run(u, getters):
        u = u * 1
        getters.append(lambda: u)
        while True:
            u = u * 0 + 7

    jitted = numlift.jit(run)
    with pytest.raises(TypeError):
        jitted(None, None)
    for each in (run, jitted):
        getters = []
        with pytest.raises(KeyboardInterrupt):
            alarm(KeyboardInterrupt)
            each(grids()[0], getters)
        assert_same(getters[0](), np.full((40, 40), 7.0))


@pytest.mark.parametrize(
    "statement", ["pool.append(a)", "pool += [(a,)]", "pool[0] = a", "box.a = a", "global A; A = a"]
)
def test_an_array_that_is_handed_to_another_thread_is_read_first(statement):
    function = defined(f"def program(a, pool, box):\n    y = a*2\n    {statement}\n    return y\n")
    (a,), earlier = grids(1), sys.gettrace()
    wanted = a * 2

    def refill(frame, event, _):
        """Does at the last line what the other thread could."""
        if (frame.f_code.co_name, event, frame.f_lineno) == ("program", "line", 4):
            a[:] = 0
        return refill

    sys.settrace(refill)
    try:
        got = numlift.jit(function)(a, [0], types.SimpleNamespace())
    finally:
        sys.settrace(earlier)
    assert_same((got, a.any()), (wanted, np.False_))


def test_a_temporary_that_is_handed_over_ends_with_its_last_name():
    def helper(given):
        watch, given = weakref.ref(given), None
        return watch() is None

    def run(a):
        return helper(np.sort(a)), helper(a * 2), helper(given=np.sort(a)), helper(a)

    check(run, *grids(1, shape=(200, 200)))
