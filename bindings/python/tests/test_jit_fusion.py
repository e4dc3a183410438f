"""`numlift.jit` gives what NumPy gives, and fuses what the manual says. A fall back to NumPy would fail here."""

import copy

import numpy as np
import pytest
from jit_tools import SIDE, assert_same, check, defined, grids

import numlift

# Each expression with the passes over memory that it takes. `a` and `b` are squares, and `i` holds indices.
EXACT = {
    "a*b + a/3 - np.sqrt(b)": 1,
    "np.where(a > b, a, 0) + np.clip(b, 5, 50) + a.clip(max=b)": 1,
    "(a*2).astype(np.float32) + (b > 9)": 1,
    "(a + b)[1:, ::-2] - (a*b).T[:-1, ::2]": 1,
    "(a + b)[:, None, 2] * np.flip(a - 1, 1)": 1,
    "np.broadcast_to(a[:, :1] + b, (2, 40, 40)) + np.expand_dims(np.swapaxes(a + 1, 0, 1), 0)": 1,
    "np.moveaxis((a + 1).reshape(40, 1, 40), 1, 2).squeeze() + np.transpose(b*2)": 1,
    "np.roll(a, 1, 0) + np.roll(a*b, (-1, 3), (0, 1))": 1,
    "np.diff(a, axis=0)[:, 2:] * np.diff(b, 2)[1:]": 1,
    "np.pad(a + b, 1) * 2": 1,
    "np.pad(a, ((2, 0), (1, 1)), 'edge') - np.pad(b, ((0, 2), (1, 1)), 'symmetric')": 1,
    "np.pad(a.T, 2, 'wrap') + np.pad(b.T, 2, 'reflect')": 1,
    "np.concatenate([a, b*2], axis=1) + np.hstack((a, a))": 1,
    "np.vstack([a, b[0]]) + 1": 1,
    "np.stack([a + b, a - b], axis=-1)": 1,
    "np.column_stack([a.ravel(), b.ravel()]) * 2": 1,
    "np.append(a.ravel(), 0) - np.concatenate(([1], b.ravel()))": 1,
    "np.zeros_like(a) + np.ones(a.shape, order='F') * np.full_like(b, 3, int)": 1,
    "np.arange(1600) * 2 + np.arange(0.1, 160.05, 0.1) + np.linspace(-1, 0.7, 1600)": 1,
    "np.subtract(*np.meshgrid(a[0], b[0])) + np.subtract(*np.meshgrid(a[1], b[1], indexing='ij'))": 1,
    "np.outer(a[0], b[0]) + np.subtract.outer(a[1], b[1])": 1,
    "np.round(a/3) + np.nan_to_num(b/(a > 50))": 1,
    "np.polyval([1, 2, 3], a) + np.gradient(b, axis=0)": None,
    "sum(k*np.roll(a, k) for k in range(0)), sum(k*b[k : k + 30] for k in range(4))": 1,
    "(a - b).max()": 1,
    "(a - b).argmin(axis=0)": 1,
    "np.ptp(a*b, 1)": 2,
    "a - a.min(axis=1, keepdims=True)": 1,
    "np.any(a + b > 199), np.all(a + b > 0, 0)": 2,
    "np.count_nonzero(a > b), np.maximum.reduce(a + b)": 2,
    "(a[a > b] > 70).sum()": 1,
    "np.cross(np.stack([a, b, a], -1), b[0, :3])": 1,
    "a.ravel()[i] + b.ravel()[i - 1600]": 3,
    "a[i // 40, i % 40] * 2": 3,
    "a[:, :3][i % 40] + b[i % 40, 1, None][:, :1]": None,
    "np.take(a + b, i % 40, axis=1)[:2], a.ravel().take(i // 2) + 1": None,
    "np.bincount(i % 7), np.bincount(i, a.ravel()*2, 1700)": 4,
}
ROUNDED = {
    "np.exp(-a/50)*np.sin(b)**2 + special.erf(a/b) + a**0.3": 1,
    "(a*b).sum(), np.mean(a + b)": 2,
    "(a*b).sum(axis=0, dtype=np.float64) + np.std(a, 0) + a.var(0, ddof=1)": 2,
    "(a - a.mean(1, keepdims=True))/np.sqrt(a.var(1, keepdims=True) + 1)": 1,
    "np.nansum(np.sqrt(a - 9), 1), np.nanmax(np.sqrt(a - 9)), np.nanargmin(np.sqrt(a - 9), 0)": None,
    "np.nanmean(np.sqrt(a - 9)), np.nanstd(np.sqrt(a - 9), axis=0, ddof=1)": None,
    "np.linalg.norm(a[:, None, :3] - b[:, :3], axis=2).argmin(1)": 1,
    "np.linalg.norm(a - b), np.linalg.norm(a + 1j*b, axis=0), np.linalg.norm(a, 1, 1)": 4,
    "(a[a > b]*b[a > b]).sum(), a[a > b].mean()": 2,
    "np.stack([a, b], -1) @ b[0, :2] + np.dot(np.stack([a, b], -1), a[0, :2])": 1,
    "a.reshape(400, 2, 2) @ b.reshape(400, 2, 2) + 1": 1,
    "np.vdot(a + 1j, b), np.einsum('ij,ij->i', a, b)": 2,
    "np.arange(20_000.0) @ np.linspace(0, 1, 20_000)": 1,
    "np.abs(np.exp(1j*a)/(b + 2j))**2 + (a*1j + b).real": 1,
    "np.trapezoid(a*b), np.sinc(a/99)": None,
}


@pytest.mark.parametrize("expression", [*EXACT, *ROUNDED])
def test_an_expression_is_fused(expression):
    function = defined(f"def program(a, b, i):\n    return {expression}\n")
    told = check(function, *grids(), np.arange(SIDE**2) * 7 % SIDE**2, ulps=200 * (expression in ROUNDED))
    passes = {**EXACT, **ROUNDED}[expression]
    assert told.fused > 0
    assert passes is None or (told.passes, told.notes) == (passes, [])


STORES = {
    "a[1:-1] += 0.1*(b[2:] - b[:-2])": 1,
    "a[1:-1] += 0.1*(a[2:] - a[:-2])": 1,
    "a[::-1, 2:] = b[:, 2:]*2; a[:, :-2] = a[:, :-2] + 1": 2,
    "a += a.T*2": 1,
    "a[:] = a/a[1]": None,
    "a -= (a*2).max(axis=0)": None,
    "a[a > 50] = 0": 1,
    "return np.divide(a, b - 9, out=np.zeros_like(a), where=b > 50) + 1": 1,
    "return np.add(a, b[0], out=a, where=b > 50), np.sqrt(b - 9, out=b, where=b > 9)": None,
    "np.multiply(i, 3, out=i, where=i > 9); np.subtract(a, 1, out=a.astype('f4'), where=b > 9)": None,
    "np.copyto(a, 1, where=b > 50)": 1,
    "c = a*2; np.copyto(c, b[0], where=a > b); return c + 1": 1,
    "np.copyto(a, a.T, where=b > 50); np.copyto(i, 7, where=i % 3 == 0)": None,
    "np.copyto(a[::2], b[::2], where=b[0] > 9); np.copyto(a, b.astype('f4'), where=b > 70)": None,
    "a[a > b] += np.sqrt(b[a > b])": 1,
    "np.multiply(a + 1, b, out=b); np.sqrt(b + a, b)": 2,
    "np.add.at(a, (i % 40, i % 7), b.ravel()*2)": 3,
    "c = a.copy(); c[1:] = b[1:]; c[:, :-1] *= 2; c[c > 90] = 1; return c": 1,
    "c = np.empty((2, 40, 40)); c[0] = a + b; c[1] = a*b; return c": 1,
    "c = a*2; a[:] = 0; return c": 1,
    "c = a + b; view = c[::-1, 3:]; view *= 2; return c, view, view.base is c": 1,
    "z = a + 1j*b; z.imag[0] = 0; return z, (z*2).real": None,
}


@pytest.mark.parametrize("statement", STORES)
def test_a_store_is_fused(statement):
    function = defined(f"def program(a, b, i):\n    {statement}\n")
    told = check(function, *grids(), np.arange(SIDE**2))
    assert told.fused > 0
    assert STORES[statement] is None or (told.passes, told.notes) == (STORES[statement], [])


@pytest.mark.parametrize(
    "statement",
    [
        "np.copyto(i, 1.5, where=a > 9)",
        "np.copyto(i.astype('i4'), 2**40, where=a > 9)",
        "np.copyto(a, 2**70, where=a > 9)",
        "np.copyto(a, 1, where=i*1)",
        "np.copyto(a[0], a*2, where=a > 9)",
        "np.copyto(a, a[a > 9], where=a > 9)",
        "np.copyto(np.broadcast_to(a, a.shape), 1, where=a > 9)",
        "np.divide(i, 2, out=i, where=a > 9)",
        "np.add(a, 1, a, out=a, where=a > 9)",
        "np.add(a, 1, out=(a,), where=a > 9)",
        "np.sqrt(a*2, out=a, where=False)",
    ],
)
def test_an_odd_store_with_where_is_numpys(statement):
    text = f"def program(a, i):\n    try: {statement}\n    except Exception as error: return repr(error)\n"
    check(defined(text), grids()[0], grids(dtype=int)[0])


def laplacian(u):
    return np.roll(u, 1, 0) + np.roll(u, -1, 0) + np.roll(u, 1, 1) + np.roll(u, -1, 1) - 4 * u


def test_a_time_loop_through_a_helper_takes_one_pass_for_each_step():
    def run(u, v):
        for _ in range(12):
            reaction = u * v * v / 1e6
            u, v = u + 0.1 * laplacian(u) - reaction, v + 0.05 * laplacian(v) + reaction
        return u, v

    told = check(run, *grids(shape=(100, 100)))
    assert (told.passes, told.notes) == (12, [])


class Rod:
    def __init__(self, u):
        self.__u = u

    @property
    def slope(self):
        return self.__u[1:] - self.__u[:-1]

    @staticmethod
    def flux(slope):
        return 0.1 * slope

    def step(self):
        self.__u[1:-1] += np.diff(self.flux(self.slope), axis=0)
        return self.__u


class CooledRod(Rod):
    @numlift.jit
    def step(self, rate=0.5):
        """Steps and cools."""
        return super().step() * rate


def test_methods_and_closures_are_fused():
    def run(u, scale):
        def scaled(value, power=2):
            return value**power * scale

        rod, (shrunk,) = Rod(u), [lambda value: value / scale]
        early = u + 1
        return scaled(rod.step() + early) + shrunk(u)

    assert check(run, grids()[0], 3).notes == []


def test_a_decorated_method_is_a_method():
    rod, u = CooledRod(grids()[0]), Rod(grids()[0]).step()
    assert rod.step == rod.step and rod.step.__self__ is rod
    assert (rod.step.__name__, rod.step.__doc__) == ("step", "Steps and cools.")
    told = rod.step.explain(rate=2)
    np.testing.assert_array_equal(told.result, 2 * u)
    assert told.fused > 0
    np.testing.assert_array_equal(rod.step(), Rod(u).step() / 2)


def test_a_costly_value_is_computed_once_and_a_cheap_one_is_not_stored():
    def costly(a):
        e = np.exp(a / 100)
        return e[1:] - e[:-1]

    def cheap(a):
        e = a * 2
        return e[1:] - e[:-1]

    assert [check(function, grids()[0], ulps=4000).passes for function in (costly, cheap)] == [2, 1]


def test_a_sparse_selection_is_made_before_a_costly_function():
    def run(a, limit):
        return np.exp(a[a < limit]).sum()

    a = grids(shape=(200, 200))[0]
    assert [check(run, a, limit, ulps=200).fused for limit in (2, 90)] == [1, 4]


def test_loops_that_gain_nothing_run_as_plain_python():
    def run(a):
        scaled, total = a * 2 + 1, 0.0
        for k in range(500):
            total += scaled[k % SIDE, 0] * k
        while total > 1:
            total /= 1.1
        return total, scaled - 1

    told = check(run, grids()[0])
    rested = [count for line in told.lines.values() for note, count in line.notes.items() if "plain" in note]
    assert told.fused == 3 and len(rested) == 2 and min(rested) > 100


def test_explain_says_by_line_what_was_left_and_why():
    def run(a, small):
        scaled = a * 2 + 1
        ordered = np.sort(scaled)
        waiting = ordered / 3
        print(end="")
        return waiting, small + small, np.add(a, a, dtype="f4")

    told, first = check(run, grids()[0], grids(dtype="u1")[0]), run.__code__.co_firstlineno
    lines = [told.lines[__file__, first + offset] for offset in range(1, 6)]
    assert [(line.fused, line.passes) for line in lines] == [(2, 0), (0, 1), (1, 0), (0, 1), (0, 0)]
    for words in ["scaled = a * 2 + 1", "`sort`, because numlift has no kernel", "`print` may run", "uint8"]:
        assert words in told
    with np.errstate(all="raise"):
        assert "errstate" in numlift.jit(run).explain(*grids())
    assert "source was not found" in numlift.jit(eval("lambda a: a + 1")).explain(grids()[0])
    assert "no plain `ndarray` of 1024" in numlift.jit(lambda a: a + 1).explain(np.ones(5))


def test_fast_mode_reaches_the_kernels():
    def run(a, b):
        return a * b - a * 0.1

    exact, fast = (numlift.jit(fast=fast, threads=1)(run)(*grids()) for fast in (False, True))
    np.testing.assert_array_equal(exact, run(*grids()))
    np.testing.assert_allclose(fast, exact, rtol=1e-15)
    assert (fast != exact).any()
    with pytest.raises(numlift.ArgumentError):
        numlift.jit(run, threads=-1)


@pytest.mark.filterwarnings("error")
def test_arithmetic_on_small_arrays_is_numpys():
    def run(a, b):
        kept = a + 0
        a[1:] += a[:-1]
        b[::2, ::-1] /= np.float32(3)
        found = [kept * 2 - a / kept, 1 - b[1:, 1:], b.T * b.T, b.T + b, (b - b[0]) * b, kept]
        found += [np.concatenate((a[::-2], b[:, 1], a[:0])), np.concatenate([b, b]), np.concatenate([a, [1]])]
        try:
            kept /= a - a
        except RuntimeWarning:
            found.append("raised")
        return found

    arguments = (*grids(1, shape=(30,)), *grids(1, shape=(6, 6)))
    check(run, *copy.deepcopy(arguments))
    assert numlift.jit(run)(*arguments)[-1] == "raised"


def test_arrays_of_many_axes_are_left_to_numpy():
    def run(a, many):
        wide = (a + 1)[None, None, None, None, None]
        many[0] = 1
        return wide * 2, many + 1, np.roll(many, 1, 0).sum(0), np.zeros(many.shape), many[many > 0], a[many]

    check(run, grids()[0], np.zeros((3,) * 7, int))


def test_what_numpy_does_sooner_is_left_to_it():
    def run(a, few, many):
        a[few] = 0
        a[many] += 1
        return few | many

    (a,) = grids(1, shape=(100, 100))
    told = check(run, a, a < 1.2, a > 50)
    assert [line.fused > 0 for line in told.lines.values()] == [False, True, False]


def test_a_result_takes_over_the_memory_of_an_operand_that_has_ended():
    def run(a):
        ordered = np.sort(a)
        address, kept = ordered.ctypes.data, np.sort(a)
        ordered, other = ordered * 2 + 1, kept * 2
        return ordered.ctypes.data == address, other, kept

    (a,) = grids(1)
    is_reused, *others = numlift.jit(run)(a)
    assert is_reused
    np.testing.assert_array_equal(others, run(a)[1:])


def test_a_large_stencil_in_place_reads_the_old_values():
    def run(u):
        u[1:-1, 1:-1] += 0.1 * (u[2:, 1:-1] + u[:-2, 1:-1] - u[1:-1, 2:] * u[-2:0:-1, :-2])
        u[1:-1] = u[2:] + u[:-2] + np.roll(u[1:-1], 1, 0)
        u[1:-1] = u[2:] - u[:-2]

    assert check(run, *grids(1, shape=(530, 530))).passes == 3


def rests(told):
    return sum(count for line in told.lines.values() for note, count in line.notes.items() if "plain" in note)


@pytest.mark.parametrize(
    "statement",
    [
        "for k in range(50): s = 0.5*(s + 2/s)",
        "s = [((s - k)**2).max() for k in range(50)]",
        "for k in range(50): s *= 0.5",
    ],
)
def test_work_on_a_sparse_selection_is_done_on_its_elements(statement):
    function = defined(f"def program(a):\n    s = a[a > 99]\n    {statement}\n    return s\n")
    assert check(function, *grids(1, shape=(200, 200))).fused < 8


def test_plain_lookups_are_left_to_numpy():
    def jump(p):
        for _ in range(100):
            p = p[p]
            p.tobytes()
        return p

    i = np.arange(2000) * 7 % 2000
    assert rests(check(jump, i)) > 80
    assert (
        check(
            lambda a, i: (a.take(i, axis=0), a.argmax(), i // 7), *grids(1, shape=(2000, 8)), i.astype("i4")
        ).fused
        == 0
    )


def test_an_empty_array_is_not_written():
    def run(a, make):
        # This leaves a free block of that size.
        first = (a + 1)[a > 99.9].tolist()
        return first, make(a.shape)

    (a,), jitted = grids(1), numlift.jit(run)
    assert_same(jitted(a, np.zeros), run(a, np.zeros))
    assert_same(jitted(a, np.empty)[1], a + 1)


def test_numpys_own_python_is_no_barrier():
    def run(a, b):
        waiting = a * 2
        return waiting + np.gradient(b, axis=0) + np.sinc(b) + np.trapezoid(b, axis=1) + np.polyval([1, 2], b)

    assert [note for note in check(run, *grids(), ulps=200).notes if "other code" in note] == []


# The bits of each may not be NumPy's. `x` is in memory, and `y` waits at first.
ROUNDING = [
    "np.exp(x)",
    "np.sum(x)",
    "p @ p[0]",
    "np.mean(y), np.std(y, 0), np.sum(y*x), np.sum(y), (p*2).reshape(11, 100, 3) @ p[0]",
    "np.linalg.norm(y)",
    "np.vdot(y, y)",
    "np.exp(means)",
    "chosen.sum()",
]
SAMPLES = [np.random.default_rng(1).normal(size=shape) for shape in (1100, (1100, 3))]


@pytest.mark.parametrize("expression", ROUNDING)
def test_each_turn_of_a_loop_gives_the_same_bits(expression):
    text = f"""def program(x, p):
    found, y, means, chosen = set(), x*1.1, p.reshape(11, 300).mean(0), x[x > -1]
    for k in range(40):
        found.add(np.concatenate([{expression}], None).tobytes())
    return len(found)
"""
    check(defined(text), *SAMPLES)


def test_a_sum_over_two_axes_keeps_its_bits_when_its_operand_is_stored():
    def run(a):
        found, y = set(), np.exp(a) * a[0] + 1
        for _ in range(3):
            found.add((y.sum(), (y * a).sum()))
            y.tobytes()
        return len(found)

    for seed in range(8):
        check(run, np.random.default_rng(seed).normal(size=(300, 301)))


@pytest.mark.parametrize("expression", ROUNDING[:3])
def test_each_call_gives_the_same_bits(expression):
    jitted = numlift.jit(defined(f"def program(x, p):\n    return {expression}\n"))
    assert len({jitted(*SAMPLES).tobytes() for _ in range(12)}) == 1


@pytest.mark.parametrize("size", [3000, 40_000])
@pytest.mark.parametrize(
    "expression",
    [
        "s.sum()",
        "s.mean()",
        "s.std()",
        "np.nanvar(s)",
        "np.exp(s).sum()",
        "np.linalg.norm(s*2)",
        "(s*2)@s",
        "np.add.reduce(s)",
    ],
)
def test_each_reduction_of_a_selection_gives_the_same_bits(expression, size):
    text = f"""def program(x):
    s, found = x[x > 0.3], []
    for k in range(3):
        found.append({expression})
        s.tobytes()
    return len(set(found)), found
"""
    function = defined(text)
    for seed in range(6):
        check(function, np.random.default_rng(seed).random(size), ulps=200)


def test_each_function_of_a_sparse_selection_gives_the_same_bits():
    def run(a):
        s = a[a < 5]
        return np.array_equal(np.tanh(s), np.tanh(s))

    check(run, *grids(1, shape=(200, 200)))


def test_a_loop_that_mostly_idles_rests_after_a_sum():
    def run(a):
        found, u = [], 1.0
        for k in range(300):
            if k == 0:
                found.append(np.exp(a / 99).sum())
            u *= 0.99
        return found, u

    assert rests(check(run, grids()[0], ulps=200)) > 250


def test_idle_turns_and_calls_do_not_spoil_later_ones():
    def step(a, dt):
        return np.exp(a * dt).sum() if dt else 0.0

    def run(a):
        return [np.exp(a / k).sum() if k > 2 else 0.0 for k in range(20)]

    (a,), jitted = grids(1), numlift.jit(step)
    for _ in range(3):
        jitted(a, 0.0)
    told = jitted.explain(a, 0.01)
    assert_same(told.result, step(a, 0.01), ulps=200)
    assert told.fused == 3 and check(run, a, ulps=200).fused >= 3 * 15


def test_an_empty_array_has_one_value():
    def run(a):
        # This leaves a free block of that size.
        (a + 1)[a > 99.9].tolist()
        unset = np.empty(a.shape)
        copied, zeros = unset.copy(), (unset == 0).sum()
        return unset.tobytes() == copied.tobytes(), zeros == (unset == 0).sum()

    check(run, grids()[0])


def test_explain_gives_no_reason_of_an_earlier_call():
    def run(a, mask):
        np.zeros(3)
        np.putmask(a, mask, 1.0)
        np.zeros(3)
        np.copyto(a, 2.0, where=mask)

    (a,) = grids(1)
    notes = check(run, a, a > 50).notes
    assert "left to NumPy: `putmask`, because numlift has no kernel for it" in notes
    assert not any("small" in note for note in notes)


def test_small_arguments_do_not_spoil_later_large_ones():
    def run(rod):
        return np.exp(rod.slope).sum()

    jitted = numlift.jit(run)
    for _ in range(9):
        jitted(Rod(np.ones(5)))
    assert jitted.explain(Rod(np.ones(5000))).fused == 2
