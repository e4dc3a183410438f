#!/usr/bin/env python3
"""Generate src/math/special/coefficients/: the polynomials and tables of the special functions.

Needs mpmath and numpy. Name the files to write, or none for all of them, which takes a few minutes.
The modules beside that folder say how each item is used.
"""

import functools
import itertools
import math
import sys
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path

import mpmath as mp
from minimax import Function, Number, fit
from pieces import NODES, Piece, array, even, geometric, numbers, table, tabulate

mp.mp.prec = 120

TARGET = Path(__file__).resolve().parent.parent / "src/math/special/coefficients"
HEADER = "//! `scripts/special_coefficients.py` writes this file. Polynomials start at the lowest power.\n"


def polynomial(
    name: str, about: str, target: Function, powers: range, high: Number, size: Function | None = None
) -> str:
    found = fit(target, powers, 0, high, size, 2 * NODES)
    return array(name, f"{about} Error {found.error:.1e}.", found.coefficients)


def two_parts(name: str, about: str, value: Number) -> str:
    return array(name, f"{about}, rounded, and what rounding took.", [value, value - float(value)])


def waves() -> Iterator[str]:
    about = "(sinc(x) - 1)/x^2 in x^2, up to 1/2."
    yield polynomial("SINC", about, lambda x: mp.sincpi(x) - 1, range(2, 18, 2), 0.5, mp.sincpi)


def gamma() -> Iterator[str]:
    def exponent(low: Number, high: Number) -> Piece:
        centre = (low + high) / 2
        value, slope = float(mp.loggamma(centre)), float(mp.digamma(centre))
        rest = fit(
            lambda d: mp.loggamma(centre + d) - value - slope * d,
            range(12),
            low - centre,
            high - centre,
            count=NODES,
        )
        return Piece([centre, value, slope, *rest.coefficients], rest.error)

    about = "log(gamma(x)): each piece's centre, a value and a slope there, and the polynomial that is left."
    yield table("GAMMA_EXPONENT", about, geometric(1, 192, 8), exponent)


def log_gamma() -> Iterator[str]:
    yield tabulate("LGAMMA", "log(gamma(x))", mp.loggamma, geometric(0.5, 128, 8), 11, anchors=[1, 2])
    yield f"/// (log(2*pi) - 1)/2\npub(crate) const STIRLING_OFFSET: f64 = {float((mp.log(2 * mp.pi) - 1) / 2)};"


def digamma() -> Iterator[str]:
    yield tabulate("DIGAMMA", "digamma(x)", mp.digamma, geometric(0.5, 128, 8), 11)


def first_kind(order: int) -> Iterator[str]:
    function = functools.partial(mp.besselj, order)
    yield tabulate(f"J{order}", f"J{order}(x)", function, even(49.8, 4 / math.pi), 12, anchors=[0])


def second_kind(order: int) -> Iterator[str]:
    function = functools.partial(mp.bessely, order)
    yield tabulate(f"Y{order}", f"Y{order}(x)", function, geometric(0.5, 32, 16, 0.476, 0.7625), 13)
    pole = -2 / mp.pi * order
    yield from near_zero(
        f"Y{order}", order, function, lambda x: 2 / mp.pi * mp.besselj(order, x), pole, 0.5, 7
    )


def near_zero(
    name: str, order: int, function: Function, factor: Function, pole: Number, high: float, terms: int
) -> Iterator[str]:
    """function(x) = pole/x + log(x)*factor(x) + a series. Both go in steps of x^2, from x^order."""
    powers = range(order, order + 2 * terms, 2)

    def regular(x: Number) -> Number:
        return function(x) - pole / x - mp.log(x) * factor(x)

    about = f"of {name}(x)/x^{order}, in x^2, up to {high}."
    yield polynomial(
        f"{name}_LOG", f"The factor of log(x) in the series {about}", factor, powers, high, factor
    )
    yield polynomial(
        f"{name}_REGULAR", f"The part with no log or pole {about}", regular, powers, high, factor
    )


def hankel() -> Iterator[str]:
    @functools.cache
    def envelope(order: int, t: Number) -> Number:
        """J + iY at 1/t, over the wave that it tends to."""
        with mp.extraprec(40):
            wave = mp.expj(1 / t - (2 * order + 1) * mp.pi / 4) * mp.sqrt(2 * t / mp.pi)
            return mp.mpc(mp.besselj(order, 1 / t), mp.bessely(order, 1 / t)) / wave

    def polar(order: int) -> Iterator[str]:
        about = f"x^2 times what x*(J{order}^2 + Y{order}^2) has over 2/pi, in 1/x^2, from 32 on."
        yield polynomial(
            f"MODULUS_{order}",
            about,
            lambda t: 2 / mp.pi * (abs(envelope(order, t)) ** 2 - 1),
            range(2, 12, 2),
            1 / 32,
        )
        about = f"x times what the phase of J{order} + iY{order} has over its asymptote, likewise."
        yield polynomial(
            f"PHASE_{order}", about, lambda t: mp.arg(envelope(order, t)), range(1, 13, 2), 1 / 32
        )

    yield from itertools.chain(polar(0), polar(1))
    yield two_parts("TWO_OVER_PI", "2/pi", 2 / mp.pi)
    yield two_parts("HALF_PI", "pi/2", mp.pi / 2)
    high = mp.pi / 4 + 0.025
    about = "(sin(r) - r)/r^3 in r^2, to a little past pi/4."
    yield polynomial("SINE", about, lambda r: mp.sin(r) - r, range(3, 15, 2), high, mp.sin)
    yield polynomial("COSINE", "(cos(r) - 1)/r^2 likewise.", lambda r: mp.cos(r) - 1, range(2, 16, 2), high)


def debye() -> Iterator[str]:
    """u[k+1](p) = p^2*(1 - p^2)*u[k]'(p)/2 + the integral of (1 - 5p^2)*u[k](p)/8 from 0."""
    terms, rows = [Fraction(1)], []
    for k in range(16):
        rows.append(f"&[{numbers(terms)}]")
        following = [Fraction(0)] * (k + 2)
        for place, term in enumerate(terms):
            power = k + 2 * place
            following[place] += term * (Fraction(power, 2) + Fraction(1, 8 * (power + 1)))
            following[place + 1] -= term * (Fraction(power, 2) + Fraction(5, 8 * (power + 3)))
        terms = following
    about = "Debye's polynomials u[k](p), over p^k, in p^2."
    yield f"/// {about}\npub(crate) static DEBYE: [&[f64]; {len(rows)}] = [{', '.join(rows)}];"


def modified_first_kind(order: int) -> Iterator[str]:
    def piece_function(low: Number) -> Function:
        return lambda x: mp.besseli(order, x) * (mp.exp(-x) if low > 2.9 else 1)

    about = f"I{order}(x), over e^x where the position is 2 or more"
    yield tabulate(f"I{order}", about, piece_function, geometric(0, 715, 8, 1 / 3, 1), 11, [0], by_piece=True)


def scaled_k(order: int, x: Number) -> Number:
    """e^x*K(x), by the trapezoid rule on its integral over t, which is far quicker than mpmath's."""
    step = min(mp.mpf(1) / 10, 0.4 / mp.sqrt(x))
    count = int(mp.acosh(1 + 90 / x) / step) + 1
    terms = (mp.exp(x - x * mp.cosh(k * step)) * mp.cosh(order * k * step) for k in range(1, count))
    return step * (0.5 + mp.fsum(terms))


def modified_second_kind(order: int) -> Iterator[str]:
    scaled = functools.partial(scaled_k, order)
    yield tabulate(f"K{order}", f"K{order}(x)*e^x", scaled, geometric(1, 746, 4), 13)
    sign = (-1) ** (order + 1)
    function = functools.partial(mp.besselk, order)
    yield from near_zero(f"K{order}", order, function, lambda x: sign * mp.besseli(order, x), order, 1, 8)


def scaled_erfc(x: Number) -> Number:
    return mp.erfc(x) * mp.exp(x * x)


def normal_tails() -> Iterator[str]:
    yield tabulate("ERFCX", "erfcx(x)", scaled_erfc, geometric(0, 510, 8, 0.5, 1), 11, anchors=[0])
    yield two_parts("INVERSE_ROOT_PI", "1/sqrt(pi)", 1 / mp.sqrt(mp.pi))
    layout = geometric(0, 39, 8, 0.38, 1)
    yield tabulate("NDTR", "ndtr(-x)*e^(x^2/2)", lambda x: scaled_erfc(x / mp.sqrt(2)) / 2, layout, 11, [0])


def inverse_erfc(depth: Number) -> Number:
    """The y with erfc(y) = e^-depth. Newton's method closes in on it from above."""
    y, step = mp.sqrt(depth), depth
    while abs(step) > y * mp.mpf(2) ** -50:
        scaled = scaled_erfc(y)
        step = (mp.log(scaled) - y * y + depth) * scaled * mp.sqrt(mp.pi) / 2
        y += step
    return y


def quantiles() -> Iterator[str]:
    # The nearest singularity is at w = -log(2), so that is where the position is zero.
    yield tabulate("ERFINV", "erfinv(1 - e^-w)", inverse_erfc, geometric(0, 37, 8, 1.44, 1), 11, anchors=[0])
    layout = geometric(0, 745, 4, 1.44, 1)
    yield tabulate("NDTRI", "-ndtri(e^-w/2)", lambda w: mp.sqrt(2) * inverse_erfc(w), layout, 13, anchors=[0])


def lambert() -> Iterator[str]:
    # The position is zero at the branch point, and a little over 1 at x = -1/3.
    layout = geometric(-0.4055, 710, 4, 18.9, 8.67)
    yield tabulate("LAMBERT", "W(e^v - 1)", lambda v: mp.lambertw(mp.expm1(v)), layout, 13, anchors=[0])
    yield two_parts("INVERSE_E", "1/e", 1 / mp.e)
    about = "(W(p^2 - 1/e) + 1)/p, up to W(-1/3)."
    yield polynomial(
        "BRANCH_POINT", about, lambda p: mp.lambertw(p * p - 1 / mp.e).real + 1, range(1, 15), 0.186
    )


def faddeeva() -> Iterator[str]:
    weights = [mp.exp(-mp.mpf(k * k) / 16) / mp.pi / (1 if k else 2) for k in range(26)]
    yield array("NODE_WEIGHTS", "e^(-t^2)/pi at t = k/4, but half of that at 0.", weights)
    series = [2 / mp.sqrt(mp.pi) * (-1) ** k / (mp.factorial(k) * (2 * k + 1)) for k in range(18)]
    yield array("ERF_SERIES", "erf(z)/z in z^2, by Taylor.", series)


FILES: dict[str, Callable[[], Iterator[str]]] = {
    **{family.__name__: family for family in (waves, gamma, log_gamma, digamma, hankel, debye)},
    **{family.__name__: family for family in (normal_tails, quantiles, lambert, faddeeva)},
    **{f"j{order}": functools.partial(first_kind, order) for order in (0, 1)},
    **{f"y{order}": functools.partial(second_kind, order) for order in (0, 1)},
    **{f"i{order}": functools.partial(modified_first_kind, order) for order in (0, 1)},
    **{f"k{order}": functools.partial(modified_second_kind, order) for order in (0, 1)},
}


def main() -> None:
    for name in sys.argv[1:] or FILES:
        items = "\n\n".join(FILES[name]())
        imports = "\nuse crate::graph::LookupTable;\nuse crate::math::special::pieces::Pieces;\n"
        (TARGET / f"{name}.rs").write_text(f"{HEADER}{imports if 'Pieces' in items else ''}\n{items}\n")


if __name__ == "__main__":
    main()
