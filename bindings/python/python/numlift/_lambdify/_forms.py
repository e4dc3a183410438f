"""SymPy's functions that numlift has, as text. `{}` is all the operands, and `{0}` one of them."""

from enum import Enum, auto
from typing import NamedTuple


class OnComplex(Enum):
    """What a function does with a complex operand."""

    SAME = auto()
    """The same text serves, or that in `ON_COMPLEX`."""
    SCIPY = auto()
    REAL_LINE = auto()
    """SymPy defines it only where the imaginary part is 0."""


class Gives(Enum):
    FRACTION = auto()
    """A real value, or a complex one from a complex operand."""
    SAME = auto()
    """Likewise, but integers stay integers."""
    PART = auto()
    """Never a complex value. Integers stay integers."""
    REAL = auto()
    TRUTH = auto()


class Form(NamedTuple):
    text: str
    on_complex: OnComplex = OnComplex.SAME
    gives: Gives = Gives.FRACTION
    escapes: bool = False
    """It is NaN at some real operands where SymPy has a value."""
    cut: str = "{0}"
    """Puts a complex operand that lies on the branch cut on SymPy's side of it."""


# SymPy has one zero, where we pick the side of a cut by the zero's sign. `z + 0` makes both parts' zeros
# positive, and `-(0 - z)` negative. So `asin(2)` is taken from below the real axis, and `asin(-2)` from above.
ABOVE = "{0} + 0"
_BY_REAL_PART = "real({0}) > 0 ? -(0 - {0}) : {0} + 0"
_BY_IMAGINARY_PART = "imag({0}) < 0 ? -(0 - {0}) : {0} + 0"

_SCIPY, _REAL_LINE = OnComplex.SCIPY, OnComplex.REAL_LINE


def _same_name(names: str, form: Form) -> dict[str, Form]:
    return {name: form._replace(text=name + "({})") for name in names.split()}


FORMS = {
    **_same_name("sin cos tan sinh cosh tanh exp exp2 expm1 erf erfc", Form("")),
    **_same_name("sqrt log log2 log10 log1p acosh", Form("", escapes=True, cut=ABOVE)),
    **_same_name("asin acos atanh", Form("", escapes=True, cut=_BY_REAL_PART)),
    **_same_name("atan asinh", Form("", cut=_BY_IMAGINARY_PART)),
    **_same_name("hypot logaddexp fma", Form("")),
    "erfinv": Form("erfinv({0})", _REAL_LINE),
    **_same_name("isnan isinf", Form("", gives=Gives.TRUTH)),
    # Our `cbrt` of a negative scalar is the real root, and SymPy's is the principal one.
    "cbrt": Form("imag({0}) == 0 & real({0}) < 0 ? {0}^(1/3) : cbrt({0})", escapes=True, cut=ABOVE),
    "cosm1": Form("-2*sin({0}/2)^2"),
    "cot": Form("1/tan({0})"),
    "sec": Form("1/cos({0})"),
    "csc": Form("1/sin({0})"),
    "coth": Form("1/tanh({0})"),
    "sech": Form("1/cosh({0})"),
    "csch": Form("1/sinh({0})"),
    "sinc": Form("sinc({0}/pi)", _SCIPY),
    "atan2": Form("atan2({0} + 0, {1})"),
    "erfcinv": Form("-ndtri({0}/2)/sqrt(2)", _REAL_LINE),
    "gamma": Form("gamma({0})", _SCIPY),
    "loggamma": Form("{0} < 0 ? nan : lgamma({0})", _SCIPY, escapes=True),
    "LambertW": Form("lambertw({0})", _SCIPY, escapes=True),
    "Abs": Form("abs({0})", gives=Gives.PART),
    "re": Form("real({0})", gives=Gives.PART),
    "im": Form("imag({0})", gives=Gives.PART),
    "arg": Form("arg({0} + 0)", gives=Gives.REAL),
    "conjugate": Form("conj({0})", gives=Gives.SAME),
    "floor": Form("floor({0})", gives=Gives.SAME),
    "ceiling": Form("ceil({0})", gives=Gives.SAME),
    "frac": Form("{0} - floor({0})", gives=Gives.SAME),
    "sign": Form("imag({0}) == 0 ? sgn({0}) : {0}/abs({0})", gives=Gives.SAME),
    "Max": Form("max({})", _REAL_LINE, Gives.PART),
    "Min": Form("min({})", _REAL_LINE, Gives.PART),
    "Mod": Form("mod({})", _REAL_LINE, Gives.PART),
    "Rem": Form("fmod({})", _REAL_LINE, Gives.PART),
    "Heaviside": Form("heaviside({})", _REAL_LINE),
    "StrictLessThan": Form("{0} < {1}", _REAL_LINE, Gives.TRUTH),
    "LessThan": Form("{0} <= {1}", _REAL_LINE, Gives.TRUTH),
    "StrictGreaterThan": Form("{0} > {1}", _REAL_LINE, Gives.TRUTH),
    "GreaterThan": Form("{0} >= {1}", _REAL_LINE, Gives.TRUTH),
    "Equality": Form("{0} == {1}", gives=Gives.TRUTH),
    # `!=` would need both parts of a complex value to differ.
    "Unequality": Form("!({0} == {1})", gives=Gives.TRUTH),
    "Not": Form("!{0}", gives=Gives.TRUTH),
    "Xor": Form("(!{0}) != (!{1})", gives=Gives.TRUTH),
}

# Where the operand is known to be real, these do less work. That of `sign` also keeps an integer.
ON_REALS = {"sign": "sgn({0})", "cbrt": "{0} < 0 ? nan : cbrt({0})"}

# Our own functions of these names take only scalars.
_BOTH_REAL = "imag({0}) == 0 & imag({1}) == 0"
ON_COMPLEX = {
    "fma": "{0}*{1} + {2}",
    "hypot": _BOTH_REAL + " ? hypot(real({0}), real({1})) : sqrt({0}^2 + {1}^2 + 0)",
    "logaddexp": _BOTH_REAL + " ? logaddexp(real({0}), real({1})) : log(exp({0}) + exp({1}) + 0)",
    "atan2": _BOTH_REAL + " | {0} == 0 ? atan2(real({0}) + 0, real({1}) + 0) "
    ": -1i*log(({1} + 1i*{0})/sqrt({0}^2 + {1}^2 + 0) + 0)",
}

# These take an order first. A form is for one order, or under `None` for any whole one.
BY_ORDER: dict[str, dict[int | None, Form]] = {
    "besselj": {
        0: Form("j0({1})", _SCIPY),
        1: Form("j1({1})", _SCIPY),
        None: Form("jn({})", _SCIPY, escapes=True),
    },
    "bessely": {
        order: Form(text, _SCIPY, escapes=True)
        for order, text in [(0, "y0({1})"), (1, "y1({1})"), (None, "yn({})")]
    },
    "besseli": {order: Form(f"i{order}({{1}})", _SCIPY) for order in (0, 1)},
    "besselk": {order: Form(f"k{order}({{1}})", _SCIPY, escapes=True) for order in (0, 1)},
    "polygamma": {0: Form("digamma({1})", _SCIPY)},
}
