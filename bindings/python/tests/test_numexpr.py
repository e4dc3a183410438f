"""`numlift.numexpr`, beside the real numexpr and beside Python."""

import asyncio
import itertools
import os
import pickle
import subprocess
import sys
import weakref

import numexpr
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import numlift
import numlift.numexpr as ours

NAMES = {
    "p": np.array([True, False, True, True]),
    "i": np.array([2, 7, 1, 3], "i4"),
    "k": np.array([-3, 5, 2, 9]),
    "f": np.array([0.25, -1.5, 3, 0.75], "f4"),
    "d": np.array([0.5, 2.5, -4, 0.125]),
    "z": np.array([1 + 2j, -0.5j, 3, -2 + 0.25j]),
}
BINARY = "+ - * / // % ** << >> & | ^ < <= > >= == !=".split()  # noqa: SIM905


def compare(text, names=NAMES, **options):
    """Says whether numexpr gives a value. If it refuses the types, so must we."""
    try:
        expected = numexpr.evaluate(text, names, **options)
    except NotImplementedError:
        with pytest.raises(NotImplementedError):
            ours.evaluate(text, names, **options)
        return False
    got = ours.evaluate(text, names, **options)
    assert (type(got), got.dtype, got.shape) == (np.ndarray, expected.dtype, expected.shape), text
    tolerance = {"f": 1e-6, "d": 1e-13, "D": 1e-13}.get(got.dtype.char, 0)
    assert_allclose(got, expected, rtol=tolerance, atol=tolerance, err_msg=text)
    return True


@pytest.mark.parametrize("operator", BINARY)
def test_each_operator_on_each_pair_of_types(operator):
    pairs = itertools.product(NAMES, [*NAMES, "2", "1.25"])
    # numexpr's process dies of an integer divided by zero, and its powers below 1 vary.
    risky = {"//": "p", "%": "p", "**": "k"}.get(operator)
    texts = [f"{a} {operator} {b}" for a, b in pairs if b != risky and (a, operator) != ("p", "**")]
    assert sum(map(compare, texts)) >= 8


@pytest.mark.parametrize(
    "name", sorted(set(numexpr.expressions.functions) - {"contains", "where", "ones_like", "min", "max"})
)
def test_each_function_on_each_type(name):
    is_binary = name in {"arctan2", "complex", "copysign", "fmod", "hypot", "maximum", "minimum", "nextafter"}
    operands = (
        [f"{a}, {b}" for a in "kfdz" if (name, a) != ("complex", "k") for b in "ifd"] if is_binary else NAMES
    )
    # The two libraries take other sides of some branch cuts, where a part is zero.
    names = NAMES | {"z": NAMES["z"] + (0.1 + 0.1j)}
    assert sum(compare(f"{name}({each})", names) for each in operands) >= 3


@pytest.mark.parametrize("optimization", ["none", "aggressive"])
@pytest.mark.parametrize("exponent", [0, 1, 2, 2.0, 7, 0.5, -2.5, -3.0, 1.3])
def test_constant_powers(exponent, optimization):
    assert all(compare(f"{base}**{exponent}", optimization=optimization) for base in "ikfdz")


@pytest.mark.parametrize(
    "text",
    """-k; ~k; ~p; +p; -f; k.real + z.imag; f.imag; ones_like(i); ones_like(z); where(p, i, f); where(p, 1, 2.0)
    where(p, z, k); where(p, p, False); where(1 > 2, k, f); 2; 2**40; 7.0 < 5; cos(3) + f; ~True; i + 2**40; 3 - z
    d*2**64; 1_000 + 0b11 + 0o7 + i + 1J; 2**i; i*-2147483648; k**i; sum(i*1000000000); sum(p*f); prod(z, 0)
    (d**2.5 + 1)**1.5*f**1.5; k + -9223372036854775808; d*1e999; -0.0*d""".replace("\n", ";").split(";"),
)
def test_other_expressions(text):
    assert compare(text.strip())


@pytest.mark.parametrize("code", ["i1", "u1", "i2", ">u2", "u4", "u8", "f2", ">f8", "g", "c8"])
def test_other_types_of_input(code):
    assert compare("a*a + 1", {"a": np.arange(6).astype(code)[::-2]})


@pytest.mark.parametrize("number", [True, 3, 2**40, 0.5, 1j, np.float32(2), np.int8(3)])
def test_a_number_in_a_variable_is_not_weak(number):
    assert compare("f*a + i", NAMES | {"a": number}) and compare("i*a", NAMES | {"a": number})


@pytest.mark.parametrize(
    "text", ["k % 360", "k // 7", "(k & 4) | (k << 2)", "x*--k", "end - ne", "1 & k", "e*pi"]
)
def test_operators_and_names_are_pythons(text):
    names = {"k": np.array([-90, 12]), "x": np.array([0.5, 2]), "end": np.array([5, 6]), "ne": 2}
    names |= {"e": np.array([3, 4]), "pi": 1}
    assert_array_equal(ours.evaluate(text, names), eval(text, names), strict=True)


def test_integer_powers_are_exact():
    base, count = np.array([3, -7, 2, 1, -1, -1, 5]), np.array([39, 21, 70, -4, -3, -2, -1])
    assert ours.evaluate("base**count", {"base": base, "count": count}).tolist() == [
        3**39,
        (-7) ** 21,
        0,
        1,
        -1,
        1,
        0,
    ]


@pytest.mark.parametrize("axis", [None, 0, 1])
@pytest.mark.parametrize("name", ["sum", "prod", "min", "max"])
def test_reductions(name, axis):
    assert compare(f"{name}(m + 1, axis={axis})", {"m": np.array([[1, np.nan, 4], [2, 5, -3]])})
    m = np.array([[1, 7, 4], [2, 5, -3]], "i4")
    assert_array_equal(
        ours.evaluate(f"{name}(m, {axis})"), getattr(np, name)(m, axis).astype("i4"), strict=True
    )


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        *[
            (text, TypeError)
            for text in ["p and p", "not p", "0 < d < 1", "d if p else d", "nothing(d)", "d@d"]
        ],
        *[
            (text, TypeError)
            for text in ["None", "(d, d)", "sin(x=d)", "sum(d, axis=i)", "sum(d, axis=(0,))"]
        ],
        *[
            (text, ValueError)
            for text in ["d[0]", "d.T", "lambda: 1", "sum(d, axis=-1)", "sum(d, 1)", "i**-1"]
        ],
        *[(text, NotImplementedError) for text in ["p - p", "z < z", "where(i, d, d)", "sin(d, d)"]],
        ("2 +", SyntaxError),
        ("pi*d", KeyError),
        ("sum(d) + 1", RuntimeError),
        (3, ValueError),
    ],
)
def test_errors_have_numexprs_classes(text, kind):
    with pytest.raises(kind):
        numexpr.evaluate(text, NAMES, {})
    with pytest.raises(kind) as caught:
        ours.evaluate(text, NAMES, {})
    assert isinstance(caught.value, numlift.Error)


@pytest.mark.parametrize("text", ["s == s", "k == b'a'", "contains(k, k)"])
def test_byte_strings_are_refused(text):
    with pytest.raises(NotImplementedError, match="no byte strings"):
        ours.evaluate(text, NAMES | {"s": np.array([b"a"])})


@pytest.mark.parametrize(
    "text", ["record(1)", "record.append(1)", "9**9**9", "1 << 10**12", "-" * 100_000 + "1"]
)
def test_the_text_is_never_run(text):
    calls = []
    assert isinstance(ours.validate(text, {"record": calls}, sanitize=False), numlift.Error)
    assert not calls


def test_a_long_sum():
    assert ours.evaluate(" + ".join(["k"] * 1500), NAMES).tolist() == (1500 * NAMES["k"]).tolist()


def test_out_order_and_casting():
    m, out = np.arange(6.0).reshape(2, 3), np.empty((4, 2, 3), "f4")
    assert ours.evaluate("m + 1", out=out) is out
    assert_array_equal(out[3], m + 1)
    assert ours.evaluate("m + 1", order="F").flags.f_contiguous
    for wrong in [{"out": out, "casting": "safe"}, {"out": np.empty((2, 3), int)}, {"out": [0]}]:
        with pytest.raises(TypeError):
            ours.evaluate("m + 1", **wrong)
    with pytest.raises(TypeError, match="`a` cannot be cast"):
        ours.evaluate("a + 1", {"a": np.ones(2, "u8")}, casting="safe")
    with pytest.raises(ValueError, match="Unknown keyword"):
        ours.evaluate("m", fast=True)


def test_the_callers_variables_are_found_and_not_kept():
    a = np.ones(2)
    reference = weakref.ref(a)
    assert ours.validate("a + NAMES_LENGTH") is None
    assert ours.re_evaluate().tolist() == ours.evaluate("a + NAMES_LENGTH").tolist() == [7, 7]
    del a
    assert reference() is None


NAMES_LENGTH = 6


def test_each_task_repeats_its_own_expression():
    async def task(k):
        ours.evaluate(f"a*{k}", {"a": 1.0})
        await asyncio.sleep(0)
        return ours.re_evaluate({"a": 10.0})

    async def both():
        return await asyncio.gather(task(1), task(2))

    assert asyncio.run(both()) == [10, 20]


def test_a_compiled_expression():
    signature = [("b", float), ("a", np.int32)]
    compiled, theirs = ours.NumExpr("a - b", signature), numexpr.NumExpr("a - b", signature)
    assert (compiled.input_names, compiled.signature) == (theirs.input_names, theirs.signature)
    arguments = NAMES["f"], NAMES["i"].astype("i2")
    assert_array_equal(pickle.loads(pickle.dumps(compiled)).run(*arguments), theirs(*arguments), strict=True)
    assert_array_equal(ours.NumExpr("b/a")([1, 2], 3), [3, 1.5], strict=True)
    with pytest.raises(TypeError):
        compiled(NAMES["d"], NAMES["i"])
    with pytest.raises(ValueError, match="don't match"):
        ours.NumExpr("a + c", signature)


def python(script, **environment):
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)
    return done.stdout.strip() + done.stderr


def test_thread_settings():
    script = "import numlift.numexpr as n; print(n.nthreads, n.MAX_THREADS, n.set_num_threads(2), n.get_num_threads())"
    assert python(script, NUMEXPR_NUM_THREADS="3", OMP_NUM_THREADS="1", NUMEXPR_MAX_THREADS="4") == "3 4 3 2"
    with pytest.warns(RuntimeWarning):
        assert ours.set_num_threads(0) == -1


def test_pandas_runs_on_it():
    script = """if True:
        import numlift.numexpr; numlift.numexpr.install()
        import numpy, pandas, sys
        frame = pandas.DataFrame({"a": [1, 2, 3], "b": [2.5, 0, 9]})
        long = pandas.Series(numpy.arange(1_100_000))
        print(frame.query("a % 2 == 1 and b > 3", engine="numexpr").index.tolist(), (long*2 > long).sum())
        numlift.numexpr.install()
        print("numexpr.interpreter" in sys.modules)
    """
    assert python(script) == "[2] 1099999\nFalse"


def test_install_warns_if_it_comes_too_late():
    assert "before pandas is imported" in python("import pandas, numlift.numexpr as n; n.install()")


def each_way_in(text, **names):
    def repeated():
        ours.evaluate(text, dict.fromkeys(names, np.ones(2)))
        return ours.re_evaluate(names)

    return [lambda: ours.evaluate(text, names), repeated, lambda: ours.NumExpr(text)(*names.values())]


@pytest.mark.parametrize(
    "a", [np.ma.array([1.0, 2], mask=[0, 1]), [np.ma.array([1.0, 2], mask=[0, 1])], np.ma.masked]
)
def test_a_mask_is_refused(a):
    for call in each_way_in("a + 1", a=a):
        with pytest.raises(numlift.WrongTypeError, match="`a`.*filled"):
            call()
    assert isinstance(ours.validate("a + 1"), numlift.WrongTypeError)


def test_labels_that_differ_are_refused():
    a = pd.Series([1.0, 2], ["p", "q"])
    assert ours.evaluate("a - b", {"a": a, "b": 2 * a}).tolist() == [-1, -2]
    for call in each_way_in("a - b", a=a, b=a[::-1]):
        with pytest.raises(numlift.ArgumentError, match="labels"):
            call()


def test_an_unsigned_integer_wraps_only_if_asked():
    a = np.uint64([2**63])
    with pytest.raises(numlift.WrongTypeError, match="astype"):
        ours.evaluate("a > 0")
    assert ours.evaluate("a + 0", casting="unsafe") == a.astype(np.int64)


@pytest.mark.parametrize(
    "text",
    [
        "sum(ones_like(m)*d)",
        "sum(ones_like(m > 0)*d)",
        "sum(ones_like(1j*m)*d, axis=1)",
        "sum((m > 0)**0*d)",
        "sum(m**0*d, axis=0)",
        "sum(where(m > 0, d, d))",
        "sum(imag(m) + d)",
        "sum(where((m > 0) | True, 1, 2)*d)",
    ],
)
def test_an_operand_whose_values_do_not_matter_keeps_its_shape(text):
    m, d = np.ones((3, 4)), NAMES["d"]
    assert_allclose(ours.evaluate(text), eval(text, vars(np) | {"m": m, "d": d}))


def test_the_back_end_can_be_chosen():
    assert ours.evaluate("k + 1", NAMES, backend="interpreter").tolist() == [-2, 6, 3, 10]
    with pytest.raises(numlift.ArgumentError, match="interpreter"):
        ours.evaluate("k + 1", NAMES, backend="none")


def test_integers_beside_a_null_are_not_rounded():
    a = pd.Series([2**60 + 123, None], dtype="Int64")
    with pytest.raises(numlift.Error, match="null"):
        ours.evaluate("a - b", {"a": a, "b": 2**60})
    assert_array_equal(ours.evaluate("a + 1", {"a": a % 2}), [2, np.nan])
