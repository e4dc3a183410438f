#!/usr/bin/env python3
"""Generate src/math/real/coefficients.rs: the polynomials and tables of the real functions.

Needs mpmath and numpy. The modules beside that file say how each item is used.
"""

import itertools
import math
import struct
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path

import mpmath as mp
from minimax import Fit, Function, Number, fit

mp.mp.prec = 200

TARGET = Path(__file__).resolve().parent.parent / "src/math/real/coefficients.rs"
HEADER = """\
//! Polynomials, from the lowest power up, and tables. `scripts/coefficients.py` writes this file.

#![expect(clippy::approx_constant, reason = "some entries happen to be well-known numbers")]

use crate::graph::LookupTable;
"""
ENTRIES = range(16)
# An index is rounded from an inexact product, so a reduced argument can pass its range a little.
MARGIN = mp.mpf("1.0001")
STEP = mp.ln2 / 16


def rows(values: Sequence[Number]) -> str:
    texts = [repr(float(value)).replace("e+", "e") + "," for value in values]
    return "".join(f"\n    {' '.join(texts[k : k + 4])}" for k in range(0, len(texts), 4)) + "\n"


def array(name: str, about: str, values: Sequence[Number]) -> str:
    return f"/// {about}\npub(super) const {name}: [f64; {len(values)}] = [{rows(values)}];"


def polynomial(name: str, about: str, found: Fit) -> str:
    return array(name, f"{about} Error {found.error:.1e}.", found.coefficients)


def lookup(name: str, values: Sequence[Number]) -> str:
    return f'LookupTable {{ name: "{name.lower()}", entries: &[{rows(values)}] }}'


def table(name: str, about: str, values: Sequence[Number]) -> str:
    return f"/// {about}\npub(super) static {name}: LookupTable = {lookup(name, values)};"


def tables(name: str, about: str, columns: Sequence[Sequence[Number]]) -> str:
    items = ", ".join(lookup(f"{name}_{k}", column) for k, column in enumerate(columns))
    return f"/// {about}\npub(super) static {name}: [LookupTable; {len(columns)}] = [{items}];"


def split(value: Number, grid: int) -> list[Number]:
    """The nearest multiple of 2^-grid, and the rest."""
    high = mp.ldexp(mp.nint(mp.ldexp(value, grid)), -grid)
    return [high, value - high]


def nearly_exact(function: Function, near: Number) -> float:
    """A float beside `near` at which the function's value is a float, to a hundredth of an ULP."""
    ulp = math.ulp(float(function(near)))
    stride = max(1001 * math.ulp(float(near)), 0.0137 * ulp / abs(float(mp.diff(function, near))))
    candidates = (float(near) + k * stride for k in itertools.count())
    return next(x for x in candidates if abs(function(mp.mpf(x)) - float(function(mp.mpf(x)))) < ulp / 100)


def less_index(values: Sequence[Number]) -> list[float]:
    """Each entry with `j << 48` taken from its bits, which adding the shifted count puts back."""
    bits = [
        struct.unpack("Q", struct.pack("d", float(value)))[0] - (j << 48) for j, value in enumerate(values)
    ]
    return [struct.unpack("d", struct.pack("Q", entry))[0] for entry in bits]


def exponentials() -> Iterator[str]:
    powers = [mp.exp(j * STEP) for j in ENTRIES]
    yield table("EXP_POWERS", "2^(j/16), with `j << 48` taken from its bits.", less_index(powers))
    yield table(
        "EXP_TAILS", "The relative rounding errors of those powers.", [mp.log(p / float(p)) for p in powers]
    )
    half = STEP / 2 * MARGIN
    yield polynomial("EXP", "(e^r - 1)/r.", fit(mp.expm1, range(1, 7), -half, half))
    found = fit(lambda r: 2**r - 1, range(1, 7), -MARGIN / 32, MARGIN / 32)
    yield polynomial("EXP2", "(2^r - 1)/r.", found)
    found = fit(lambda r: mp.expm1(r) - r, range(2, 8), -half, half, mp.expm1)
    yield polynomial("EXPM1", "(e^r - 1 - r)/r^2.", found)


def fast_exponentials() -> Iterator[str]:
    rest = float(1 / mp.ln2 - float(1 / mp.ln2))
    yield f"/// What rounding took from log2(e).\npub(super) const LOG2_E_REST: f64 = {rest};"
    # Near 720/log(2)^6, with a reciprocal that is all but a float, so that whole powers of two are exact.
    factor = nearly_exact(lambda x: 1 / x, 720 / mp.ln2**6)
    found = fit(
        lambda r: factor * (2**r - 1) - r**6, range(1, 6), -MARGIN / 32, MARGIN / 32, lambda _: factor
    )
    about = "2^r times the first coefficient, less r^6."
    yield polynomial("FAST_EXP2", about, Fit([factor, *found.coefficients], found.error))
    powers = less_index([mp.exp(j * STEP) / factor for j in ENTRIES])
    yield table("FAST_EXP2_POWERS", "As `EXP_POWERS`, over that coefficient.", powers)


def short_inverse(j: int) -> tuple[Number, Number, Number]:
    """An inverse for the mantissas around 1 + j/16, so short that r = m*inverse - 1 is exact; r's ends."""
    if j == 16:
        return mp.mpf(0.5), mp.mpf(-1) / 64, mp.mpf(1) / 32
    choices = []
    for length in (5, 6, 7):
        for numerator in range(2 ** (length - 1), 2**length):
            inverse = mp.ldexp(numerator, -length)
            low, high = ((1 + mp.mpf(2 * j + side) / 32) * inverse - 1 for side in (-1, 1))
            if max(-low, high) <= mp.ldexp(1, 1 - length):
                choices.append((inverse, low, high))
    return min(choices, key=lambda choice: max(-choice[1], choice[2]))


def logarithms() -> Iterator[str]:
    inverses, lows, highs = zip(*(short_inverse(j + 1) for j in ENTRIES), strict=True)
    low, high = min(lows), max(highs)
    yield table("LOG_INVERSES", "Short floats near 1/(1 + j/16), for j from 1 to 16.", inverses)
    for name, base in (("LOG", mp.e), ("LOG2", 2), ("LOG10", 10)):
        slope = 1 / mp.log(base)
        yield array(
            f"{name}_STEP", "The logarithm of 2^(1/16): 38 bits, and the rest.", split(STEP * slope, 42)
        )
        offsets = [split((-mp.log(inverse) - j * STEP) * slope, 42) for j, inverse in enumerate(inverses, 1)]
        about = "The logarithm of 2^(-j/16)/inverse, in two parts like the step."
        yield tables(f"{name}_OFFSETS", about, list(zip(*offsets, strict=True)))
        yield polynomial(
            name, "The logarithm of 1 + r, over r, less its rounded slope.", log_series(slope, low, high)
        )
    found = fit(lambda r: -2 * (mp.log1p(r) - r + r * r / 2), range(3, 12), low, high, lambda r: 2 * r)
    yield polynomial("LOG_EXTENDED", "(log(1 + r) - r + r^2/2)/(-r^3/2).", found)


def log_series(slope: Number, low: Number, high: Number) -> Fit:
    rounded = float(slope)
    found = fit(lambda r: slope * (mp.log1p(r) - r), range(2, 10), low, high, lambda r: slope * r)
    return Fit([float(slope - rounded), *found.coefficients], found.error)


def fast_logarithms() -> Iterator[str]:
    def inverse_near(j: int) -> float:
        """Its base-2 logarithm is all but a multiple of 2^-40."""
        start = split(mp.log(1 + mp.mpf(2 * j + 1) / 32, 2), 40)[0]
        exact = (2 ** -(start + mp.ldexp(k, -40)) for k in itertools.count(step=1001))
        return next(float(inverse) for inverse in exact if abs(float(inverse) / inverse - 1) < 2e-19)

    inverses = [1.0, *map(inverse_near, range(1, 15)), 0.5]
    yield table("FAST_LOG_INVERSES", "Near 1/(1 + (j + 1/2)/16), but exact on both sides of 1.", inverses)
    # Measured with the rounded step, from the nearer power of two, so that nothing is lost beside 1.
    offsets = [-mp.log(inverses[j] * (1 + j // 8)) - (j - j // 8 * 16) * mp.mpf(float(STEP)) for j in ENTRIES]
    yield table("FAST_LOG_OFFSETS", "log(2^(-j/16)/inverse).", offsets)
    found = fit(lambda r: mp.log1p(r) - r, range(2, 11), -1 / 32, 1 / 16, mp.log1p)
    yield polynomial("FAST_LOG", "log(1 + r)/r.", Fit([1.0, *found.coefficients], found.error))
    offsets = [mp.ldexp(split(-mp.log(inverses[j], 2) - mp.mpf(j) / 16, 40)[0], 975) for j in ENTRIES]
    yield table("FAST_POW_OFFSETS", "log2(2^(-j/16)/inverse), times 2^975.", offsets)
    yield polynomial(
        "FAST_POW", "log2(1 + r)/r.", fit(lambda r: mp.log(1 + r, 2), range(1, 10), -1 / 32, 1 / 16)
    )


def odd_series(function: Function, terms: int, high: Number, size: Function | None = None) -> Fit:
    """(function(r) - r)/r^3, as a polynomial in r^2."""
    return fit(lambda r: function(r) - r, range(3, 3 + 2 * terms, 2), 0, high, size or function)


def trigonometry() -> Iterator[str]:
    first = float(mp.pi)
    second = math.nextafter(float(mp.pi - first), 0)
    about = "Pi as a sum. Each part is positive, so that reducing -0 leaves -0."
    yield array("PI_PARTS", about, [first, second, mp.pi - first - second])
    yield table("SINES", "sin(j*pi/8).", [float(mp.sinpi(mp.mpf(j) / 8)) or -0.0 for j in ENTRIES])
    yield table("COSINES", "cos(j*pi/8).", [mp.cospi(mp.mpf(j) / 8) for j in ENTRIES])
    half = mp.pi / 16 * MARGIN
    yield polynomial("SIN", "(sin(r) - r)/r^3 in r^2, up to pi/16.", odd_series(mp.sin, 4, half))
    for name, terms in (("COS", 5), ("FAST_COS", 4)):
        found = fit(lambda r: mp.cos(r) - 1, range(2, 2 + 2 * terms, 2), 0, half, lambda r: 1 - 3 * r)
        yield polynomial(name, "(cos(r) - 1)/r^2 in r^2, up to pi/16.", found)
    yield polynomial("FAST_SIN", "(sin(r) - r)/r^3 in r^2, up to pi/2.", half_wave())
    yield polynomial("TAN", "(tan(r) - r)/r^3 in r^2, up to pi/32.", odd_series(mp.tan, 5, half / 2))
    ratios = list(zip(*map(tangent_ratio, ENTRIES), strict=True))
    yield tables("TANGENTS", "tan(j*pi/16) as a rise and a run, whose ratio is good to 90 bits.", ratios)


def half_wave() -> Fit:
    """The error is relative, and counts heavily at the crest, where the result must be exactly 1."""
    high = mp.pi / 2 * MARGIN
    return odd_series(mp.sin, 7, high, lambda r: mp.sin(r) * (1 - 0.9 * (r / high) ** 200))


def tangent_ratio(j: int) -> tuple[float, float]:
    if j % 8 == 0:
        return (1.0, 0.0) if j else (-0.0, 1.0)
    ratio = Fraction(int(mp.ldexp(mp.tan(j * mp.pi / 16), 150)), 2**150).limit_denominator(2**49)
    scale = 2.0 ** -ratio.denominator.bit_length()
    return ratio.numerator * scale, ratio.denominator * scale


def inverse_trigonometry() -> Iterator[str]:
    found = odd_series(mp.asin, 12, 0.5)
    quartered = [c / 4 ** (k + 1) for k, c in enumerate(found.coefficients)]
    yield polynomial("ASIN", "(asin(r) - r)/(4*r^3) in 4*r^2, up to 1/2.", Fit(quartered, found.error))
    # Entry j serves the slopes whose estimate, 1.22 times the slope, starts with j in bits 51 to 54.
    rises, runs, angles = [0.0] * 16, [1.0] * 16, [mp.mpf(0)] * 16
    for place in range(-7, 8):
        low, high = (2 ** (p // 2) * (1 + p % 2 / 2) / 1.22 for p in (place, place + 1))
        j = (place - 2) % 16
        rises[j] = (
            nearly_exact(mp.atan, mp.tan((mp.atan(low) + mp.atan(high)) / 2))
            if place % 7 or place < 0
            else 1.0
        )
        runs[j] = 0.0 if place == 7 else 1.0
        angles[j] = mp.atan2(rises[j], runs[j])
    yield tables(
        "ATAN_DIRECTIONS", "The rise, the run and the angle of 16 directions.", [rises, runs, angles]
    )
    yield polynomial("ATAN", "(atan(r) - r)/r^3 in r^2, up to 0.14.", odd_series(mp.atan, 6, 0.14))


def pieces(name: str, about: str, function: Function, edges: Sequence[Number], degree: int) -> str:
    """A polynomial between each two edges, about a point where the function's value is a float."""

    def piece(low: Number, high: Number) -> tuple[list[float], float]:
        centre = nearly_exact(function, min((low + high) / 2, 1.6 * low)) if low else 0.0
        value = float(function(mp.mpf(centre)))
        found = fit(
            lambda d: function(centre + d) - value,
            range(1, degree + 1),
            low - centre,
            high - centre,
            lambda d: function(centre + d),
        )
        return [centre, value, *found.coefficients], found.error

    entries, errors = zip(*itertools.starmap(piece, itertools.pairwise(edges)), strict=True)
    about = f"{about}: each piece's centre, then its polynomial. Error {max(errors):.1e}."
    return tables(name, about, list(zip(*entries, strict=True)))


def error_functions() -> Iterator[str]:
    end, slope = 5.93, 4.42
    bend = (15.499 / end - slope) / end
    yield array("ERF_INDEX", "The piece of x is x times this polynomial, rounded.", [slope, bend])
    inner = [(mp.sqrt(slope**2 + 4 * bend * (j + 0.5)) - slope) / (2 * bend) for j in range(15)]
    yield pieces("ERF", "erf(x)", mp.erf, [0, *inner, end], 11)
    yield pieces("FAST_ERF", "erf(x)", mp.erf, [0, *inner, end], 10)
    edges = [mp.mpf(min(2 ** (j // 4) * (2 + j % 4 / 2) - 2, 27.5)) for j in range(17)]
    yield pieces("ERFC", "erfc(x)*exp(x^2)", lambda x: mp.erfc(x) * mp.exp(x * x), edges, 14)


def roots() -> Iterator[str]:
    yield polynomial("CBRT", "(1 - e)^(-1/3).", fit(lambda e: 1 / mp.cbrt(1 - e), range(7), -0.11, 0.11))


def main() -> None:
    families = [
        exponentials,
        fast_exponentials,
        logarithms,
        fast_logarithms,
        trigonometry,
        inverse_trigonometry,
        error_functions,
        roots,
    ]
    TARGET.write_text("\n".join([HEADER, *(item + "\n" for family in families for item in family())]))


if __name__ == "__main__":
    main()
