"""SymPy's functions that numlift lacks, by SciPy. `_evalf` fills the gaps that it leaves."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_GOLDEN = (1 + math.sqrt(5)) / 2


class _Special(NamedTuple):
    function: Callable[..., Any]
    """Its first argument is `scipy.special`."""
    on_reals: Callable[..., Any] = lambda *_: True
    """Where its value at real operands is SymPy's, or NaN."""
    on_complex: Callable[..., Any] = lambda *_: True
    """Likewise where the last operand is complex. The others are always real."""


def _never(*_: Any) -> bool:
    return False


def _is_natural(n: Any, *_: Any) -> Any:
    return (n >= 0) & (n == np.floor(n))


def _named(name: str, which: int | None = None) -> Callable[..., Any]:
    """`which` picks one of several results."""

    def function(special: Any, *operands: Any) -> Any:
        result = getattr(special, name)(*operands)
        return result if which is None else result[which]

    return function


def _by_degree(name: str) -> Callable[..., Any]:
    """On real operands SciPy has a recurrence for a degree of integer type, which is more accurate."""
    return lambda special, n, *others: getattr(special, name)(n.astype("l"), *others)


def _binet(n: Any, sign: int, divisor: float) -> Any:
    value = (_GOLDEN**n + sign * np.cos(np.pi * n) * _GOLDEN**-n) / divisor
    return np.where(n == np.floor(n), np.rint(value), value)


def _regularized_beta(special: Any, a: Any, b: Any, start: Any, stop: Any) -> Any:
    return special.betainc(a, b, stop) - special.betainc(a, b, start)


def _are_positive(*operands: Any) -> Any:
    return np.min(operands, axis=0) > 0


def _is_last_positive(*operands: Any) -> Any:
    return operands[-1] > 0


# By SymPy's name and the count of operands.
_SPECIALS = {
    ("Ei", 1): _Special(_named("expi")),
    ("Si", 1): _Special(_named("sici", 0)),
    ("Ci", 1): _Special(_named("sici", 1), lambda x: x >= 0),
    ("Shi", 1): _Special(_named("shichi", 0)),
    ("Chi", 1): _Special(_named("shichi", 1), lambda x: x >= 0),
    ("expint", 2): _Special(_by_degree("expn"), _is_natural, _never),
    ("erfi", 1): _Special(_named("erfi")),
    ("fresnels", 1): _Special(_named("fresnel", 0)),
    ("fresnelc", 1): _Special(_named("fresnel", 1)),
    ("airyai", 1): _Special(_named("airy", 0)),
    ("airyaiprime", 1): _Special(_named("airy", 1)),
    ("airybi", 1): _Special(_named("airy", 2)),
    ("airybiprime", 1): _Special(_named("airy", 3)),
    ("besselj", 2): _Special(_named("jv")),
    ("bessely", 2): _Special(_named("yv")),
    ("besseli", 2): _Special(_named("iv")),
    ("besselk", 2): _Special(_named("kv")),
    ("hankel1", 2): _Special(_named("hankel1"), _never),
    ("hankel2", 2): _Special(_named("hankel2"), _never),
    ("jn", 2): _Special(_by_degree("spherical_jn"), _is_natural, _is_natural),
    ("yn", 2): _Special(_by_degree("spherical_yn"), _is_natural, _is_natural),
    ("sinc", 1): _Special(lambda _, x: np.sinc(x / np.pi)),
    ("gamma", 1): _Special(_named("gamma")),
    ("loggamma", 1): _Special(_named("loggamma")),
    ("polygamma", 2): _Special(
        lambda special, n, x: special.digamma(x) if np.iscomplexobj(x) else special.polygamma(n, x),
        lambda n, x: _is_natural(n) & ((n == 0) | (x > 0)),
        lambda n, _: n == 0,
    ),
    ("lowergamma", 2): _Special(lambda s, a, x: s.gamma(a) * s.gammainc(a, x), lambda a, _: a > 0, _never),
    ("uppergamma", 2): _Special(lambda s, a, x: s.gamma(a) * s.gammaincc(a, x), lambda a, _: a > 0, _never),
    ("beta", 2): _Special(_named("beta"), on_complex=_never),
    ("betainc", 4): _Special(
        lambda s, a, b, *bounds: s.beta(a, b) * _regularized_beta(s, a, b, *bounds),
        lambda a, b, *_: _are_positive(a, b),
        _never,
    ),
    ("betainc_regularized", 4): _Special(_regularized_beta, lambda a, b, *_: _are_positive(a, b), _never),
    ("binomial", 2): _Special(_named("binom"), on_complex=_never),
    ("RisingFactorial", 2): _Special(_named("poch"), on_complex=_never),
    ("FallingFactorial", 2): _Special(lambda s, x, k: s.poch(x - k + 1, k), lambda x, k: x - k > -1, _never),
    ("factorial2", 1): _Special(_by_degree("factorial2"), _is_natural, _never),
    ("catalan", 1): _Special(lambda s, n: s.binom(2 * n, n) / (n + 1), lambda n: n >= 0, _never),
    ("fibonacci", 1): _Special(lambda _, n: _binet(n, -1, math.sqrt(5)), on_complex=_never),
    ("lucas", 1): _Special(lambda _, n: _binet(n, 1, 1), on_complex=_never),
    ("harmonic", 1): _Special(lambda s, n: s.digamma(n + 1) - s.digamma(1), lambda n: n > -1),
    ("harmonic", 2): _Special(lambda s, n, m: s.zeta(m, 1) - s.zeta(m, n + 1), lambda n, _: n > -1, _never),
    ("bernoulli", 1): _Special(lambda s, n: -n * s.zeta(1 - n), on_complex=_never),
    ("zeta", 1): _Special(_named("zeta"), on_complex=_never),
    ("zeta", 2): _Special(_named("zeta"), _is_last_positive, _never),
    ("dirichlet_eta", 1): _Special(lambda s, x: -s.powm1(2, 1 - x) * s.zeta(x), on_complex=_never),
    ("LambertW", 1): _Special(_named("lambertw")),
    ("LambertW", 2): _Special(lambda s, z, k: s.lambertw(z, k.astype("l")), lambda _, k: k % 1 == 0, _never),
    ("elliptic_k", 1): _Special(_named("ellipk"), on_complex=_never),
    ("elliptic_f", 2): _Special(_named("ellipkinc"), on_complex=_never),
    ("elliptic_e", 1): _Special(_named("ellipe"), on_complex=_never),
    ("elliptic_e", 2): _Special(_named("ellipeinc"), on_complex=_never),
    ("powm1", 2): _Special(_named("powm1"), on_complex=_never),
    ("assoc_legendre", 3): _Special(
        lambda special, n, m, x: special.lpmv(m, n, x),
        lambda n, m, x: _is_natural(n) & _is_natural(m) & (abs(x) <= 1),
        _never,
    ),
    **{
        (name, count): _Special(
            _by_degree(f"eval_{theirs}"), _is_natural, _is_natural if takes_complex else _never
        )
        for name, theirs, count, takes_complex in [
            ("legendre", "legendre", 2, True),
            ("chebyshevt", "chebyt", 2, True),
            ("chebyshevu", "chebyu", 2, True),
            ("laguerre", "laguerre", 2, True),
            ("hermite", "hermite", 2, False),
            ("hermite_prob", "hermitenorm", 2, False),
            ("assoc_laguerre", "genlaguerre", 3, True),
        ]
    },
    # SciPy has other values where the weight has no integral.
    ("gegenbauer", 3): _Special(
        _by_degree("eval_gegenbauer"), *[lambda n, a, _: _is_natural(n) & (a > 0)] * 2
    ),
    ("jacobi", 4): _Special(
        _by_degree("eval_jacobi"), *[lambda n, a, b, _: _is_natural(n) & _are_positive(a + 1, b + 1)] * 2
    ),
}


def is_in_scipy(name: str, count: int) -> bool:
    return (name, count) in _SPECIALS


@cache
def _scipy_special() -> Any:
    try:
        import scipy.special
    except ImportError:
        return None
    return scipy.special


def by_scipy(name: str, operands: list[Any], tries_complex: bool) -> NDArray[Any]:
    """NaN where SciPy does not have SymPy's value, or is not installed."""
    # Adding 0 puts an operand that lies on a cut above it, as SymPy does.
    arrays = np.broadcast_arrays(
        *[np.add(operand, np.zeros(()), dtype=_wide(operand)) for operand in operands]
    )
    result = np.full(arrays[0].shape, np.nan, complex if tries_complex else float)
    found, special = _SPECIALS.get((name, len(operands))), _scipy_special()
    if found is None or special is None:
        return result

    def fill(rows: Any, values: list[Any]) -> None:
        if np.any(rows):
            part = found.function(special, *[value[rows] for value in values])
            result[rows] = part if tries_complex else real_or_nan(part)

    *others, last = arrays
    parts = [array.real for array in others]
    are_real = np.ones(result.shape, bool)
    for array in filter(np.iscomplexobj, others):
        are_real &= array.imag == 0
    with np.errstate(all="ignore"):
        fill(are_real & (last.imag == 0) & found.on_reals(*parts, last.real), [*parts, last.real])
        if tries_complex:
            fill(are_real & np.isnan(result) & found.on_complex(*parts, last), [*parts, last.astype(complex)])
    return result


def _wide(operand: Any) -> type:
    return complex if np.iscomplexobj(operand) else float


def real_or_nan(values: Any) -> Any:
    return np.where(values.imag == 0, values.real, np.nan) if np.iscomplexobj(values) else values
