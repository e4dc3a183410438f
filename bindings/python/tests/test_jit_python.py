"""`numlift.jit` keeps Python's meaning: no other code can tell that an array waited."""

import collections
import contextlib
import functools
import gc
import inspect
import sys
import traceback
import warnings
import weakref

import numpy as np
import pandas as pd
import pytest
import scipy.special
from jit_tools import SIDE, assert_same, check, defined, grids

import numlift


class Meddler:
    """Changes an array in each of its special methods, and so shows a value that was computed too late."""

    def __init__(self, array):
        object.__setattr__(self, "array", array)

    def meddle(self, *_, result=1):
        self.array[:] += 1
        return result

    __call__ = __getitem__ = __setitem__ = __delitem__ = __setattr__ = __delattr__ = __exit__ = meddle
    __add__ = __radd__ = __iadd__ = __neg__ = __lt__ = __eq__ = __contains__ = __hash__ = meddle
    __len__ = __index__ = __abs__ = meddle
    __bool__ = functools.partialmethod(meddle, result=True)
    __format__ = __str__ = functools.partialmethod(meddle, result="")
    __float__ = functools.partialmethod(meddle, result=1.0)
    __array_ufunc__ = lambda self, *_, **__: self.meddle()
    __enter__ = lambda self: self
    level = property(meddle)

    def __iter__(self):
        for _ in range(2):
            yield self.meddle()


MEDDLINGS = """m()
m[0]
m[0] = 1
m[0] += 1
del m[0]
m.level
m.other = 1
m.other, k = 1, 2
del m.other
m + 1; 1 + m; -m
a + m
np.exp(m)
k = m; k += 1
m < 1
0 < 1 < 2 == m
1 in m
1 in [m]
k = 1; k in m
{m: 1}
{m}
{1: 2}.get(m)
len(m); abs(m); float(m)
range(m)
a[m:]
[1, 2][m]
not m
m and 1
k = 1 if m else 2
if m: pass
while m: break
assert m
f"{m}"
"%s" % m
k, l = m
(k, l), n = m, 1
for k, l in [m]: pass
for k, (l, n) in enumerate([m]): pass
for k in m: early = early + a
for k in zip(m, range(2)): early = early + a
[early + a for _ in m]
for k, (l, n) in {0: m}.items(): pass
early = sum(a + k for k in m)
sum(k for k in [1, m])
(*m,)
max(1, *m)
sum(k for k in m)
max([1], key=m)
np.sum([[[[[[m]]]]]], dtype=float)
np.frompyfunc(m, 1, 1)(0)
np.frompyfunc(m, 2, 1).outer([0], [0])
k = np.empty(1, object); k[0] = m; early = a*2; k + 1
with m: early = early + a
np.negative(b, a)
np.cumsum(b, 0, None, a)
np.dot(b, b, out=a)
np.divmod(b, 7, out=(a, None))
np.copyto(a, b)
np.nan_to_num(a, False, 0, 0, 0); np.median(a, overwrite_input=True)
a.sort(); a.flat[3] = 0
a.real = 4
a.view("u1")[::8] = 0
a.view(">f8")[0] += 1
a[[1, 2]] = 0
memoryview(a)[0, 0] = 5.0""".splitlines()


@pytest.mark.parametrize("statement", MEDDLINGS)
def test_a_value_is_that_of_its_moment(statement):
    text = (
        f"def program(a, b, make):\n    m = make(a)\n    early = a*2 + 1\n    {statement}\n    return early\n"
    )
    assert check(defined(text), *grids(), Meddler).fused >= 2


class Clearer:
    def __init__(self, array):
        self.array = array

    def __del__(self):
        self.array[:] = 0


def test_the_end_of_an_object_runs_no_code_too_early():
    def clearing(array):
        try:
            yield
        finally:
            array[:] = 0

    def run(a, b):
        steps = clearing(b)
        next(steps)
        first = b * 2
        del steps
        clearer = Clearer(a)  # noqa: F841
        return first, a * 2

    told = check(run, *grids())
    assert told.fused == 1 and "`__del__`" in told


SEEN = None


def test_what_leaves_is_a_true_array_at_once():
    def run(a, box, items, table):
        global SEEN
        SEEN = a + 1
        box.value = a + 2
        items.append(a + 3)
        table["k"] = [(a + 4,)]
        # This reads them as another thread would, with no barrier.
        return [type(it) for it in (SEEN, box.value, items[0], table["k"][0][0])]

    kinds = []

    def spy(frame, event, _):
        if (
            frame.f_code.co_name == "run"
            and event == "line"
            and frame.f_lineno == run.__code__.co_firstlineno + 7
        ):
            seen = frame.f_locals
            kinds.extend(map(type, (SEEN, seen["box"].value, seen["items"][0], seen["table"]["k"][0][0])))
        return spy

    earlier = sys.gettrace()
    sys.settrace(spy)
    try:
        numlift.jit(run)(grids()[0], type("Box", (), {})(), [], {})
    finally:
        sys.settrace(earlier)
    assert set(kinds) == {np.ndarray}


def test_a_debugger_can_use_what_waits():
    def run(a):
        waiting = a * 2
        return waiting + 1

    seen = []

    def spy(frame, event, _):
        if frame.f_code.co_name == "run" and event == "line" and "waiting" in frame.f_locals:
            waiting = frame.f_locals["waiting"]
            seen.extend([type(waiting).__name__, (waiting - 1)[0, 0], type(waiting)])
        return spy

    earlier, (a,) = sys.gettrace(), grids(1)
    sys.settrace(spy)
    try:
        result = numlift.jit(run)(a)
    finally:
        sys.settrace(earlier)
    assert seen == ["Deferred", a[0, 0] * 2 - 1, np.ndarray]
    assert_same(result, run(a))


def test_locals_are_read_by_name_and_there_are_no_others():
    def run(a):
        total = a * 2
        pair = (total, total[1:])
        frame = pd.DataFrame({"x": a.ravel()})
        limit = (a + 1).ravel()
        return sorted(locals()), eval("pair[0] is total"), frame.eval("x + @limit").to_numpy(), pair

    assert check(run, grids()[0]).fused == 2


def test_a_result_owns_its_memory_as_numpys_does():
    result = numlift.jit(lambda a: a * 2 + 1)(grids()[0])
    assert result.base is None and result.flags.owndata and result.flags.aligned
    result.resize(2 * SIDE, SIDE)
    watch = weakref.ref(result)
    del result
    assert watch() is None


def test_nothing_is_kept_alive_after_a_call():
    (a,) = grids(1)
    function, count = numlift.jit(lambda a: (a[1:] + 1)[::2]), sys.getrefcount(a)
    function(a)
    assert sys.getrefcount(a) == count
    watch = weakref.ref(function)
    function.cycle = function
    del function
    gc.collect()
    assert watch() is None


@pytest.mark.parametrize(
    "statement",
    [
        "c + a[:5]",
        "c[40]",
        "c[0, 0, 0]",
        "c[::0]",
        "c[1.5]",
        "c[..., ...]",
        "c.ravel()[np.arange(1601)]",
        "c[:] = a[:5]",
        "c[0] = 'x'",
        "c += 1j",
        "i = c.astype(int); i[:] = np.nan",
        "i = c.astype('i4'); i + 2**40",
        "i = c.astype(int); i ** -1",
        "c[c > 9] = c[c > 50]",
        "(c > 1) - (c > 2)",
        "c.sum(axis=2)",
        "c.sum(axis=(0, 0))",
        "c.nonsense",
        "np.broadcast_to(c, (2, 40, 40))[:] = 0",
        "np.concatenate([c, a[:, :5]])",
        "np.stack([c, a[:5]])",
        "np.bincount((c - 50).astype(int).ravel())",
        "np.add.at(c, (c.astype(int), c.astype(int)), 1)",
        "np.zeros((-40, -40))",
        "np.exp(c, c, c)",
        "k, l = c",
        "if c > 1: pass",
        "with c: pass",
        "hash(c)",
        "(c\n     .T\n     .reshape(7))",
    ],
)
def test_an_error_is_numpys_at_its_line_and_earlier_writes_stand(statement):
    function = defined(f"def program(a):\n    a *= a + 1\n    c = a/100\n    {statement}\n    a *= 2\n")
    found = []
    for each in (function, numlift.jit(function)):
        (a,) = grids(1)
        with pytest.raises(Exception) as caught, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            each(a)
        frame, line = list(traceback.walk_tb(caught.tb))[1]
        found.append([repr(caught.value), frame.f_code.co_name, line, a, frame.f_locals["c"]])
    assert_same(*found)


@pytest.mark.parametrize(
    ("setting", "error"),
    [
        (lambda: np.errstate(divide="raise"), FloatingPointError),
        (lambda: warnings.simplefilter("error") or contextlib.nullcontext(), RuntimeWarning),
        (lambda: scipy.special.errstate(singular="raise"), scipy.special.SpecialFunctionError),
    ],
)
def test_floating_point_errors_are_raised_where_they_are_asked_for(setting, error):
    def run(a):
        quiet = 1 / (a - a)
        with setting():
            return quiet, scipy.special.gammaln(a - a), 1 / (a - a)

    with warnings.catch_warnings(), pytest.raises(error):
        warnings.simplefilter("ignore")
        numlift.jit(run)(grids()[0])


def test_errstate_alone_stops_no_fusing():
    def run(a):
        shifted = a - 50
        with np.errstate(invalid="ignore"):
            root = np.sqrt(shifted)
        return root + 1

    assert check(run, grids()[0]).passes == 1


def test_the_function_looks_like_itself():
    def run(a: int, /, b=2, *rest, c=3, **more) -> str:
        """Its own words."""
        warnings.warn("careful", stacklevel=2)
        return a, b, rest, c, more, sys._getframe(1).f_code.co_name

    jitted = numlift.jit(run)
    assert (jitted.__name__, jitted.__doc__) == ("run", "Its own words.")
    assert inspect.signature(jitted) == inspect.signature(run)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert jitted(1, 5, 6, a=7) == run(1, 5, 6, a=7)
        run.__defaults__ = (9,)
        assert jitted(1)[1] == 9
    assert {warning.filename for warning in caught} == {__file__}
    with pytest.raises(TypeError, match="run.. missing 1"):
        jitted()


Pair = collections.namedtuple("Pair", "x y")


def test_the_rest_of_python_runs():
    def run(a, pair):
        import math

        class Local:
            factor = 2

        log, (first, *others) = [], [a + k for k in range(3)]
        count: int = 0
        for k, line in enumerate(others):
            if k == 5:
                break
            count += k
            first += line * Local.factor
        else:
            log.append(f"{(first / 2).max():.{count}f} {len(first)!r:>5}")
        while (step := first / 3).max() > 10:
            first = step
            continue
        match count:
            case 1 if isinstance(first, np.ndarray):
                log.append({"sum": first + pair.x * math.pi, **pair._asdict()})
        try:
            del line
            raise KeyError(count)
        except (KeyError, ValueError) as error:
            log.append(error.args)
        finally:
            log += [first - 1]
        return log, {k: (a * k).max() for k in range(2)}

    assert check(run, grids()[0], Pair(1, 2)).fused > 8


def test_generators_recursion_and_other_callables_work():
    def halves(a):
        yield a / 2

    def descend(a, depth):
        return descend(a + 1, depth - 1) if depth else a

    (a,) = grids(1)
    assert_same(next(numlift.jit(halves)(a)), a / 2)
    assert check(descend, a, 600).fused > 0
    assert_same(numlift.jit(functools.partial(descend, depth=1))(a), a + 1)
    assert_same(numlift.jit(np.negative)(a), -a)
    with pytest.raises(TypeError, match="takes a function"):
        numlift.jit("a + b")


def test_a_file_that_has_changed_is_not_believed(tmp_path):
    path, scope = tmp_path / "edited.py", {}
    exec(compile("def run(a):\n    return a + 1\n", str(path), "exec"), scope)
    path.write_text("def run(a):\n    return a - 1\n")
    assert check(scope["run"], grids()[0]).fused == 0


def test_subclasses_keep_their_own_rules():
    def run(a, b):
        return (b + 1) * a

    a, b = grids()
    masked, jitted = np.ma.masked_greater(a, 50), numlift.jit(run)
    assert_same(jitted(masked, b).mask, masked.mask)
    assert jitted(pd.DataFrame(a), b).equals(run(pd.DataFrame(a), b))
    for dtype in (">f8", "q", "g", "e", object, np.dtype(float, metadata={"unit": "m"})):
        got, wanted = jitted(a.astype(dtype), b), run(a.astype(dtype), b)
        assert_same(got, wanted)
        assert got.dtype.char == wanted.dtype.char


class Typed:
    """Says what it is added to."""

    def __rmul__(self, _):
        return self

    __radd__ = __rmul__

    def __add__(self, other):
        return type(other).__name__


@pytest.mark.parametrize("first", [np.float64(3), 1.5, Typed()])
def test_a_sum_may_start_with_any_term(first):
    assert check(lambda a, first: sum(2 * term for term in [first, a]), grids()[0], first).fused == 1


@pytest.mark.parametrize("caught", ["MemoryError", "(KeyError, Exception)", ""])
def test_an_array_that_is_too_large_fails_inside_its_try(caught):
    text = f"""def program(a):
    line = np.broadcast_to(a[0, 0], 10**6)
    try:
        table = line[:, None] - line
        a += 1
    except {caught}:
        return "in parts"
    return table
"""
    try:
        np.empty((10**6, 10**6))
    except MemoryError:
        check(defined(text), grids()[0])
    else:
        pytest.skip("this system promises any amount of memory")


@pytest.mark.parametrize(
    "call", ["np.sum(*5)", "len(**a)", "Pair(x=1, **{'x': 2})", "a.sum(*5)", "np.arange(start=5000)"]
)
def test_an_error_in_a_call_names_the_function(call):
    text = f"def program(a, Pair):\n    try: {call}\n    except TypeError as error: return str(error)\n"
    assert check(defined(text), grids()[0], Pair).result


def test_methods_that_python_takes_for_class_methods_are():
    class Base:
        @numlift.jit
        def __init_subclass__(cls, size):
            cls.size = size

        @numlift.jit
        def __class_getitem__(cls, key):
            return cls, key

    class Derived(Base, size=3):
        pass

    assert (Derived.size, Derived[1]) == (3, (Derived, 1))


def test_new_defaults_reach_the_calls():
    jitted = numlift.jit(lambda a, k=1, *, n=1: a * k * n)
    jitted.__defaults__, jitted.__kwdefaults__ = (5,), {"n": 2}
    assert jitted(1) == 10
