#!/usr/bin/env python3
"""Generate src/math/real/coefficients.rs: the polynomials and tables of the real functions.

Needs mpmath and numpy. The modules beside that file say how each item is used.
"""

import functools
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
# A count of turns comes from a rounded 1/pi, so a reduced angle passes its range by this share of the angle.
DRIFT = abs(float(1 / mp.pi) * mp.pi - 1) * MARGIN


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


def bits_of(value: Number) -> int:
    return int(struct.unpack("Q", struct.pack("d", float(value)))[0])


def from_bits(bits: int) -> float:
    return float(struct.unpack("d", struct.pack("Q", bits))[0])


def nearest_ending(value: Number, ending: int, length: int) -> float:
    """The nearest float whose last `length` bits are `ending`."""
    return from_bits(max(0, (bits_of(value) - ending + (1 << length >> 1)) >> length << length) + ending)


def less_index(values: Sequence[Number]) -> list[float]:
    """Each entry with `j << 48` taken from its bits, which adding the shifted count puts back."""
    return [from_bits(bits_of(value) - (j << 48)) for j, value in enumerate(values)]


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
    for name, base in (("LOG", mp.e), ("LOG2", 2), ("LOG10", 10)):
        slope = 1 / mp.log(base)
        yield array(
            f"{name}_STEP", "The logarithm of 2^(1/16): 38 bits, and the rest.", split(STEP * slope, 42)
        )
        offsets = [split((-mp.log(inverse) - j * STEP) * slope, 42) for j, inverse in enumerate(inverses, 1)]
        exact, tiny = zip(*offsets, strict=True)
        shared = [from_bits(bits_of(a) | bits_of(b) >> 20) for a, b in zip(inverses, tiny, strict=True)]
        about = (
            "The logarithm of 2^(-j/16)/inverse, split like the step; the rest follows the inverse's 20 bits."
        )
        yield tables(f"{name}_OFFSETS", about, [exact, shared])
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
    half = mp.pi / 16 + 8.5e14 * DRIFT
    yield polynomial("SIN", "(sin(r) - r)/r^3 in r^2, up to 0.25.", odd_series(mp.sin, 5, half))
    found = fit(lambda r: mp.cos(r) - 1, range(2, 12, 2), 0, half, lambda r: 1 - 3 * r)
    yield polynomial("COS", "(cos(r) - 1)/r^2 in r^2, up to 0.25.", found)
    yield polynomial("PAIRED_SIN", "As `SIN`, for fast mode.", odd_series(mp.sin, 4, half))
    yield polynomial("FAST_SIN", "(sin(r) - r)/r^3 in r^2, up to 1.68.", half_wave())
    half = mp.pi / 32 + 2**48 * DRIFT
    yield polynomial("TAN", "(tan(r) - r)/r^3 in r^2, up to 0.116.", odd_series(mp.tan, 5, half))
    ratios = list(zip(*map(tangent_ratio, ENTRIES), strict=True))
    yield tables("TANGENTS", "tan(j*pi/16) as a rise and a run, whose ratio is good to 90 bits.", ratios)


def half_wave() -> Fit:
    # The cosine's count is rounded once more, to 1/32 at the largest angles.
    high = mp.pi / 2 + 8.5e14 * DRIFT + mp.pi / 64
    return odd_series(mp.sin, 8, high)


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
    slopes = [0.0] * 16
    for place in range(-7, 8):
        low, high = (mp.atan(2 ** (p // 2) * (1 + p % 2 / 2) / 1.22) for p in (place, place + 1))
        middle = (low + (high if place < 7 else mp.pi / 2)) / 2
        slopes[(place - 2) % 16] = nearly_exact(mp.atan, mp.tan(middle))
    angles = [mp.atan(slope) for slope in slopes]
    yield tables("ATAN_DIRECTIONS", "The slope and the angle of 16 directions.", [slopes, angles])
    yield polynomial("ATAN", "(atan(r) - r)/r^3 in r^2, up to 0.14.", odd_series(mp.atan, 6, 0.14))


# A piece's terms go by their powers, and its centre by this number.
CENTRE = -1
# For a term that lives in the low bits of another's entry: that other, and the length of its own fraction.
Guests = dict[int, tuple[int, int]]


def piece(
    function: Function, whole: Function, low: Number, high: Number, degree: int, guests: Guests
) -> tuple[dict[int, float], float]:
    """The terms of a polynomial about a point where the function's value is a float, and its error beside `whole`.

    The terms that share entries are rounded first, from the highest down, and the rest make up for it.
    """
    centre = nearly_exact(function, min((low + high) / 2, 1.6 * low)) if low else 0.0
    if CENTRE in guests:
        centre = nearest_ending(centre, 0, 52 - guests[CENTRE][1])
    terms = {CENTRE: centre, 0: float(function(mp.mpf(centre)))}
    exact = functools.cache(lambda d: function(centre + d))
    size = functools.cache(lambda d: whole(centre + d))
    hosts = {host: guest for guest, (host, _) in guests.items()}

    def fit_below(power: int) -> Fit:
        known = [(k, term) for k, term in terms.items() if k != CENTRE]
        ends = low - centre, high - centre
        return fit(lambda d: exact(d) - sum(c * d**k for k, c in known), range(1, power), *ends, size, 80)

    for power in range(degree, min(hosts) - 1, -1):
        wanted = fit_below(power + 1).coefficients[-1]
        if power in guests:
            terms[power] = nearest_ending(wanted, 0, 52 - guests[power][1])
        else:
            length = 12 + guests[hosts[power]][1]
            terms[power] = nearest_ending(wanted, bits_of(terms[hosts[power]]) >> 64 - length, length)
    found = fit_below(min(hosts))
    return terms | dict(enumerate(found.coefficients, 1)), found.error


def pieces(
    name: str, about: str, functions: Sequence[Function], edges: Sequence[Number], degree: int, guests: Guests
) -> Iterator[str]:
    """A polynomial for each function, between two edges. Errors are relative to the last function."""
    spans = zip(functions, itertools.pairwise(edges), strict=True)
    found, errors = zip(
        *(piece(function, functions[-1], *span, degree, guests) for function, span in spans), strict=True
    )
    powers = range(CENTRE, degree + 1)
    stored = [power for power in powers if power not in guests]
    columns = [[terms[power] for terms in found] for power in stored]
    yield tables(name, f"The pieces of {about}. Error {max(errors):.1e}.", columns)
    homes = [guests.get(power, (power, 52)) for power in powers]
    places = ", ".join(f"({stored.index(host)}, {52 - length})" for host, length in homes)
    about = "The table and the shift of their centres, and of each coefficient."
    yield f"/// {about}\npub(super) const {name}_PLACES: [(usize, u8); {len(homes)}] = [\n    {places},\n];"


def error_functions() -> Iterator[str]:
    end, slope = 5.93, 4.42
    bend = (15.499 / end - slope) / end
    yield array("ERF_INDEX", "The piece of x is x times this polynomial, rounded.", [slope, bend])
    inner = [(mp.sqrt(slope**2 + 4 * bend * (j + 0.5)) - slope) / (2 * bend) for j in range(15)]
    edges = [0, *inner, end]
    functions = [lambda x: mp.erf(x) - x] * 3 + [mp.erf] * 13
    guests = {11: (6, 6), 10: (7, 11), 9: (8, 17)}
    yield from pieces("ERF", "erf(x), less x in the first three", functions, edges, 11, guests)
    guests = {10: (4, 3), 9: (5, 9), 8: (7, 16), CENTRE: (6, 7)}
    yield from pieces("FAST_ERF", "erf(x)", [mp.erf] * 16, edges, 10, guests)
    edges = [mp.mpf(min(2 ** (j // 4) * (2 + j % 4 / 2) - 2, 27.5)) for j in range(17)]
    guests = {14: (7, 6), 13: (8, 10), 12: (9, 14), 11: (10, 18)}
    yield from pieces(
        "ERFC", "erfc(x)*exp(x^2)", [lambda x: mp.erfc(x) * mp.exp(x * x)] * 16, edges, 14, guests
    )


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
