"""`evaluate` and its companions: where names come from, the cache, and agreement with numexpr."""

import collections
import re
import threading
import warnings
import weakref
from pathlib import Path

import numexpr
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import numlift

scale = 10


def test_locals_come_before_globals():
    x = 2  # noqa: F841
    assert numlift.evaluate("x*scale") == 20
    assert numlift.evaluate("x*scale", {"x": 3}) == 30
    assert numlift.evaluate("x*scale", global_dict={"x": 4, "scale": 5}) == 10
    assert numlift.evaluate("x*scale", collections.ChainMap({"scale": 1}), {"x": 4}) == 4


def test_a_missing_name_is_a_key_error_that_shows_its_place():
    with pytest.raises(KeyError, match="unknown name `nowhere`") as caught:
        numlift.evaluate("1 + nowhere")
    assert (type(caught.value), caught.value.column) == (numlift.UnknownNameError, 5)


def test_a_variable_takes_the_place_of_a_constant():
    assert [numlift.evaluate("2*e", names) for names in ({}, {"e": 4}, {})] == [2 * np.e, 8, 2 * np.e]


def test_the_callers_variables_are_neither_kept_alive_nor_lost():
    a, out = np.ones(3), np.empty(3)
    references = weakref.ref(a), weakref.ref(out)
    numlift.evaluate("a + 1", out=out)
    del a, out
    assert [reference() for reference in references] == [None, None]

    held = locals()
    numlift.evaluate("1")
    assert "references" in held

    class Body:
        k = 4
        twice = numlift.evaluate("2*k")

    assert (Body.k, Body.twice) == (4, 8)
    names = {"k": 1}
    exec("twice = evaluate('2*k')", {"evaluate": numlift.evaluate}, names)
    assert names == {"k": 1, "twice": 2}


def test_the_text_is_not_python():
    calls = []
    with pytest.raises(numlift.Error):
        numlift.evaluate("record(1)", {"record": calls.append}, sanitize=False)
    assert not calls


def test_the_cache_keeps_recent_formulas_and_drops_old_ones():
    def compiles(source, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            numlift.validate(source, {"x": 1}, **options)
        return bool(caught)

    # Each compilation of these gives a warning.
    used, idle = "- - x + 101", "- - x + 102"
    assert [compiles(used), compiles(idle), compiles(idle)] == [True, True, False]
    for number in range(300):
        numlift.validate(str(number))
        assert not compiles(used)
    assert compiles(idle)
    assert compiles(used, disable_cache=True)


def test_validate_and_re_evaluate():
    a, out = np.arange(3.0), np.zeros(3)
    assert isinstance(numlift.validate("a +"), numlift.ParseError)
    assert isinstance(numlift.validate("a", out=np.empty(4)), numlift.ArgumentError)
    assert numlift.validate("2*a", out=out) is None
    assert not out.any()
    a = a + 1
    assert numlift.re_evaluate() is out
    assert_array_equal(out, [2, 4, 6])
    assert_array_equal(numlift.re_evaluate({"a": 5}), [10, 10, 10])

    errors = []
    thread = threading.Thread(
        target=lambda: errors.append(pytest.raises(numlift.RunError, numlift.re_evaluate))
    )
    thread.start()
    thread.join()
    assert errors


def test_thread_setting():
    cores = numlift.set_num_threads(5)
    assert (numlift.get_num_threads(), numlift.set_num_threads(0), numlift.get_num_threads()) == (5, 5, cores)


@pytest.mark.parametrize(
    "options",
    [{"order": "Z"}, {"casting": 1}, {"x": 1}, {"local_dict": 3}, {"shape": -1}, {"shape": [1] * 99}],
)
def test_bad_options(options):
    with pytest.raises(numlift.Error, match=f"`{next(iter(options))}`"):
        numlift.evaluate("scale", **options)


def variables():
    a, b, c = np.random.default_rng(1).uniform(-2, 2, (3, 60))
    special = np.resize([np.nan, np.inf, -np.inf, -0.0, 0.0, 2.5, -1.5], 60)
    others = {"p": a > 0, "q": b > 0, "k": np.arange(60), "m": c.reshape(3, 4, 5), "f": c.astype("f4")}
    return {"a": a, "b": b, "z": a + 1j * b, "w": c - 1j * a, "special": special} | others


EXPRESSIONS = """
    a + 1; a*b - 4.1*a > 2.5*b; sin(a) + arcsinh(a/b); 2*a + 3*b; 2*a + b**10; a**2 + b**2 + 2*a*b; -a**2
    2**-a; abs(a)**0.5; abs(a)**b; k/7; k % 7; k**2; k + f; +a; a - -b; a--b; 1e-3*a + .5 + 5. + 0x10
    (a > 0) & (b <= 1); (a >= 0) | ~(b < 0); p & ~q; p == q; p != True; where(p, True, False); p*a
    where(a != 0, b/a, 0); where(p, a, z); z*w + 2j; z/w; z**2; z**w; z == w; z.real + (z*w).imag; a.imag
    sum(a*b); prod(a); min(a); max(a + b); sum(z); prod(z); sum(m, axis=None); sum(m**2, axis=0)
    prod(m, axis=1); min(m, axis=2); max(m, axis=1)
"""


@pytest.mark.parametrize("text", [text.strip() for text in re.split("[;\n]", EXPRESSIONS.strip())])
def test_expressions_agree_with_numexpr(text):
    ours, theirs = numlift.evaluate(text, variables()), numexpr.evaluate(text, variables())
    assert (type(ours), ours.shape) == (type(theirs), theirs.shape)
    assert_allclose(ours, theirs, rtol=1e-6 if "f" in text else 1e-13)


@pytest.mark.parametrize("name", sorted(set(numexpr.expressions.functions) - {"contains", "where"}))
def test_functions_agree_with_numexpr(name):
    documented_differences = {"sign(z)", "min(special)", "max(special)"}
    compared = 0
    for text in (f"{name}({arguments})" for arguments in ["a", "special", "z", "a, b", "special, b"]):
        try:
            theirs = numexpr.evaluate(text, variables())
        except (TypeError, ValueError, NotImplementedError):
            continue
        if text not in documented_differences and not text.startswith("complex(special"):
            assert_allclose(numlift.evaluate(text, variables()), theirs, rtol=1e-12, err_msg=text)
            compared += 1
    assert compared


def differences():
    page = (Path(__file__).parents[3] / "docs/numexpr.md").read_text("utf-8")
    return re.findall(r"^\| `(.+?)` \| `(.+?)` \| (?:`(.+?)`|an error) \|", page, re.MULTILINE)


@pytest.mark.filterwarnings("ignore::numlift.SourceWarning")
@pytest.mark.parametrize(("text", "theirs", "ours"), differences())
def test_the_differences_are_as_the_manual_says(text, theirs, ours):
    text = text.replace("\\|", "|")
    names = {"i": np.array(-7), "p": np.array(True), "z": np.array(3 + 4j), "v": np.array([2, np.nan, 5])}
    names |= {"m": np.array([[0.5, 2]]), "big": np.array(2**53 + 1), "none": np.empty(0)}
    assert str(numexpr.evaluate(text, names).tolist()) == theirs
    if ours:
        assert str(numlift.evaluate(text, names).tolist()) == ours
    else:
        assert isinstance(numlift.validate(text, names), numlift.Error)
