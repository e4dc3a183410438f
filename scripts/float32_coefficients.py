#!/usr/bin/env python3
"""Generate src/math/float32/coefficients.rs: the polynomials of the float32 functions.

Needs mpmath and numpy. The modules beside that file say how each item is used.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import mpmath as mp
import numpy as np
from minimax import Function, Number, fit

mp.mp.prec = 100

TARGET = Path(__file__).resolve().parent.parent / "src/math/float32/coefficients.rs"
HEADER = """\
//! Polynomials, from the lowest power up, and constants in parts. Each number stands for the nearest
//! `f32`. `scripts/float32_coefficients.py` writes this file.

#![expect(clippy::approx_constant, reason = "some entries are well-known numbers, rounded to `f32`")]
"""
# A count of steps is rounded from an inexact product, so a reduced argument can pass its range a little.
MARGIN = mp.mpf("1.002")


def single(value: Number) -> float:
    return float(np.float32(float(value)))


def array(name: str, about: str, values: Sequence[Number]) -> str:
    texts = [str(np.float32(float(value))).replace("e+", "e") + "," for value in values]
    rows = "".join(f"\n    {' '.join(texts[k : k + 6])}" for k in range(0, len(texts), 6))
    return f"/// {about}\npub(super) const {name}: [f64; {len(values)}] = [{rows}\n];"


def polynomial(
    name: str, about: str, target: Function, powers: range, ends: tuple[Number, Number], size: Function
) -> str:
    found = fit(target, powers, *ends, size, rounded=single)
    return array(name, f"{about} Error {found.error:.1e}.", found.coefficients)


def odd_series(name: str, function: Function, terms: int, end: Number) -> str:
    about = f"({name.lower().split('_')[0]}(x) - x)/x^3, in x^2, up to {float(end):.3g}."
    return polynomial(name, about, lambda x: function(x) - x, range(3, 3 + 2 * terms, 2), (0, end), function)


def parts(value: Number, count: int, downwards: bool = False) -> list[float]:
    """Floats whose sum is nearly the value. Rounded downwards, they are all positive."""
    first = single(value)
    if downwards and first > value and count > 1:
        first = float(np.nextafter(np.float32(first), np.float32(0)))
    return [first] + (parts(value - first, count - 1, downwards) if count > 1 else [])


def factors(value: Number) -> list[float]:
    """Two floats whose exact product is far nearer to the value than any one float."""
    firsts = (1 + k / 2**23 for k in range(4096))
    return min(([a, single(value / a)] for a in firsts), key=lambda pair: abs(pair[0] * pair[1] - value))


def at_most_one(series: list[float]) -> list[float]:
    """A sine's odd series, with its last term lowered until no float near pi/2 gives more than 1."""

    def rounded(exact: np.ndarray) -> np.ndarray:
        return exact.astype(np.float32).astype(float)

    x = single(mp.pi / 2) + np.arange(-8000, 8000) / 2**23
    square = rounded(x * x)
    while True:
        total = np.full_like(x, series[-1])
        for coefficient in series[-2::-1]:
            total = rounded(total * square + coefficient)
        if rounded(rounded(total * square) * x + x).max() <= 1:
            return series
        series = [*series[:-1], single(series[-1] * (1 - 1e-6))]


def exponentials() -> Iterator[str]:
    half = mp.ln2 / 2 * MARGIN
    reduced, unit = (-half, half), (-MARGIN / 2, MARGIN / 2)
    yield array("LN_2", "log(2).", parts(mp.ln2, 2))
    yield polynomial("EXP", "(e^r - 1 - r)/r^2.", lambda r: mp.expm1(r) - r, range(2, 7), reduced, mp.exp)
    yield polynomial("EXPM1", "The same.", lambda r: mp.expm1(r) - r, range(2, 8), reduced, mp.expm1)
    yield polynomial("EXP2", "(2^r - 1)/r.", lambda r: 2**r - 1, range(1, 7), unit, lambda r: 2**r)
    yield polynomial("ROUGH_EXP2", "The same.", lambda r: 2**r - 1, range(1, 6), unit, lambda r: 2**r)
    yield odd_series("SINH", mp.sinh, 4, 1.25)
    yield odd_series("TANH", mp.tanh, 5, 0.625)


def logarithms() -> Iterator[str]:
    ends = (mp.sqrt(0.5) - 1, mp.sqrt(2) - 1)
    yield polynomial("LOG", "(log(1 + r) - r)/r^2.", lambda r: mp.log1p(r) - r, range(2, 10), ends, mp.log1p)

    def log2(r: Number) -> Number:
        return mp.log(1 + r, 2)

    def log10(r: Number) -> Number:
        return mp.log10(1 + r)

    yield polynomial("LOG2", "log2(1 + r)/r.", log2, range(1, 10), ends, log2)
    slope = single(1 / mp.ln10)
    about = "log10(1 + r)/r, less log10(e) as it is rounded."
    yield polynomial("LOG10", about, lambda r: log10(r) - slope * r, range(1, 10), ends, log10)
    yield array("LOG10_2", "log10(2).", parts(mp.log10(2), 2))
    third, end = single(mp.mpf(1) / 3), (3 - 2 * mp.sqrt(2)) * MARGIN
    about = "(atanh(s) - s)/s^3 in s^2, less 1/3 as it is rounded."
    yield polynomial(
        "ATANH", about, lambda s: mp.atanh(s) - s - third * s**3, range(3, 11, 2), (0, end), mp.atanh
    )


def trigonometry() -> Iterator[str]:
    yield array("HALF_PI", "pi/2.", parts(mp.pi / 2, 3, downwards=True))
    yield array("HALF_PI_FACTORS", "Their product is pi/2.", factors(mp.pi / 2))
    # The margins are for angles up to 2^17, whose count of turns is least exact.
    found = fit(lambda x: mp.sin(x) - x, range(3, 11, 2), 0, mp.pi / 2 + 0.012, mp.sin, rounded=single)
    about = "(sin(x) - x)/x^3, in x^2, up to pi/2. As it is rounded, it never passes 1."
    yield array("SIN_WIDE", about, at_most_one(found.coefficients))
    end = mp.pi / 4 + 0.006
    yield odd_series("SIN", mp.sin, 3, end)
    about = "(cos(x) - 1)/x^2, in x^2."
    yield polynomial("COS", about, lambda x: mp.cos(x) - 1, range(2, 10, 2), (0, end), mp.cos)
    yield odd_series("TAN", mp.tan, 6, end)
    yield odd_series("ASIN", mp.asin, 5, 0.5)
    yield odd_series("ATAN", mp.atan, 8, 1)


def others() -> Iterator[str]:
    def inverse_root(e: Number) -> Number:
        return 1 / mp.cbrt(1 - e)

    yield polynomial("CBRT", "(1 - e)^(-1/3).", inverse_root, range(4), (-0.12, 0.12), inverse_root)
    about = "erf(x)/x - 1 in x^2, up to 1."
    yield polynomial("ERF", about, lambda x: mp.erf(x) - x, range(1, 15, 2), (0, 1), mp.erf)
    about = "log2(erfc(1 + t)), for t up to 3."
    yield polynomial(
        "ERFC", about, lambda t: mp.log(mp.erfc(1 + t), 2), range(7), (0, 3), lambda t: 1 / mp.erfc(1 + t)
    )


def main() -> None:
    families = [exponentials, logarithms, trigonometry, others]
    TARGET.write_text("\n".join([HEADER, *(item + "\n" for family in families for item in family())]))


if __name__ == "__main__":
    main()
