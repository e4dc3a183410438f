#!/usr/bin/env python3
"""Hold numlift's functions against mpmath. Needs mpmath and numpy.

`measure` runs the numlift command and prints the tables of docs/accuracy.md.
`references` writes the exact values that tests/accuracy.rs reads.
"""

import argparse
import functools
import math
import random
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import mpmath as mp
import numpy as np
from minimax import Number

mp.mp.prec = 128

ROOT = Path(__file__).resolve().parent.parent
REFERENCES = ROOT / "tests/data/accuracy.txt"

Draw = Callable[[random.Random], Number]
Point = tuple[Number, ...]


def even(low: float, high: float) -> Draw:
    return lambda source: source.uniform(low, high)


def binades(low: float, high: float) -> Draw:
    return lambda source: 2 ** source.uniform(low, high)


def signed(size: Draw, centre: float = 0) -> Draw:
    return lambda source: centre + source.choice((-1, 1)) * size(source)


def whole(draw: Draw, unit: Number = 1) -> Draw:
    return lambda source: float(int(draw(source)) * unit)


def pair(part: Draw) -> Draw:
    return lambda source: complex(part(source), part(source))


def beside_unit_circle(source: random.Random) -> complex:
    return complex(BESIDE_ONE(source) * mp.expjpi(source.uniform(-1, 1)))


POSITIVE = binades(-1074, 1023.9)
ANY, SMALL, BESIDE_ONE = signed(POSITIVE), signed(binades(-60, 0)), signed(binades(-52, -2), centre=1)
ANGLES = [even(-7, 7), signed(binades(-30, 40)), ANY, whole(binades(0, 36), mp.pi / 2)]
UNIT = [even(-1, 1), SMALL, signed(lambda source: 1 - binades(-52, -1)(source))]
LOGARITHMS = [POSITIVE, even(0.5, 2), BESIDE_ONE]
GROWING = [even(-709.7, 709.7), even(-2, 2), SMALL]
BOUNDED = [even(-1, 1), even(-20, 20), SMALL, ANY]
MODERATE = [pair(even(-3, 3)), pair(signed(binades(-30, 8))), beside_unit_circle]
PLANE = [*MODERATE, pair(signed(binades(-1000, 1000)))]
ORDINARY = pair(even(-3, 3))
CHANCES = [even(0, 1), binades(-1074, -1), lambda source: 1 - binades(-53, -1)(source)]
ERROR_PLANE = [pair(even(-1.5, 1.5)), pair(even(-7, 7)), pair(even(-28, 28)), pair(signed(binades(-30, 14)))]


@dataclass
class Case:
    """A formula in x, or in x and y. A region is a draw for each of them."""

    source: str
    exact: Callable[..., Number]
    bound: float
    regions: Sequence[Draw | tuple[Draw, Draw]]
    floor: Callable[..., Number] = lambda *_: 0
    """Where a function crosses zero, its error is counted in ULP of at least this."""

    def samples(self, count: int) -> Iterator[tuple[Point, Number, float]]:
        """Seeded arguments, `count` from each region, with the finite result and the size of its ULP."""
        source = random.Random(self.source)
        for region in list(self.regions) * count:
            point = tuple(draw(source) for draw in (region if isinstance(region, tuple) else [region]))
            arguments = [mp.mpmathify(argument) for argument in point]
            # Some of mpmath's complex functions cancel when the parts differ greatly in size.
            spread = max(
                (abs(mp.mag(part)) for z in point if isinstance(z, complex) for part in parts(z)), default=0
            )
            try:
                with mp.extraprec(2 * spread):
                    value = self.exact(*arguments)
            except ValueError:  # a pole
                continue
            size = float(max(abs(value.real), abs(value.imag), self.floor(*arguments)))
            if math.isfinite(size):
                yield point, value, math.ulp(size)


def parts(number: Number) -> list[Number]:
    return [number.real, number.imag] if isinstance(number, complex | mp.mpc) else [number]


def family(names: str, bound: float, regions: Sequence[Draw]) -> list[Case]:
    renamed = {"exp2": lambda x: mp.power(2, x), "log2": lambda x: mp.log(x, 2), "abs": mp.fabs}
    return [
        Case(f"{name}(x)", renamed.get(name) or getattr(mp, name), bound, regions) for name in names.split()
    ]


def beside(place: Callable[[random.Random], Number]) -> Draw:
    """From the nearest float to a place, out to a sixteenth of its size."""
    return lambda source: float(place(source) * (1 + mp.mpf(signed(binades(-56, -4))(source))))


def bessel(kind: str, order: int, bound: float, regions: Sequence[Draw], relative_to: float) -> Case:
    """From `relative_to` on, the error is counted in ULP of at least the wave's amplitude."""

    def exact(x: Number) -> Number:
        return getattr(mp, f"bessel{kind}")(order, x, maxprec=20_000, maxterms=10**6)

    def amplitude(x: Number) -> Number:
        return mp.sqrt(2 / mp.pi / mp.sqrt(x * x - order**2)) if abs(x) >= relative_to else 0

    return Case(
        f"{kind}{order}(x)" if order < 2 else f"{kind}n({order}, x)", exact, bound, regions, amplitude
    )


def first_orders(kind: str, bound: float, table_end: float, zeros: int) -> list[Case]:
    def case(order: int) -> Case:
        zero = functools.cache(lambda count: getattr(mp, f"bessel{kind}zero")(order, count))
        beside_zero = beside(lambda source: zero(source.randint(1, zeros)))
        regions = [even(0, 4), even(0, 100), beside_zero, binades(-20, 50), POSITIVE]
        return bessel(kind, order, bound, regions, table_end)

    return [case(0), case(1)]


def higher_orders(order: int, bound: float) -> list[Case]:
    regions = [even(0, order), even(0.8 * order, 1.2 * order), even(order, 3 * order), binades(-20, 60)]
    return [bessel(kind, order, bound, regions, order + 0.5 * order ** (1 / 3)) for kind in "jy"]


def erfcx(z: Number) -> Number:
    """mpmath's erfc fails for a huge argument, where two terms of the asymptotic series are exact."""
    if z.real > 1e12:
        return (1 - 0.5 / (z * z)) / (z * mp.sqrt(mp.pi))
    with mp.extraprec(80):
        return mp.erfc(z) * mp.exp(z * z)


def ndtri(p: Number) -> Number:
    lesser = min(p, 1 - p)
    start = statistics.NormalDist().inv_cdf(float(lesser))
    # One step of Newton's method doubles the digits.
    return mp.sign(0.5 - p) * (start - (mp.ncdf(start) - lesser) / mp.npdf(start))


def constant_power(exponent: float) -> Case:
    return Case(f"x^{exponent}", lambda x: x**exponent, 2, [even(0, 4), binades(-240, 240), POSITIVE])


POWERS = [
    (even(0, 4), even(-20, 20)),
    (even(0.25, 4), even(-540, 540)),
    (POSITIVE, even(-1, 1)),
    (signed(binades(-24, -22), centre=1), even(-3e9, 3e9)),
    (even(-9, 9), whole(even(-40, 40))),
]
TINY = signed(binades(-1074, 0))
POLES = beside(whole(even(-170, -1)))
ROOTS = beside(lambda source: source.choice((1, 2, 1.4616321449683622)))
LOG_GAMMA = [even(0, 4), even(0, 300), even(-30, 0), ROOTS, POLES, POSITIVE, signed(binades(-60, 50))]
LAMBERT = [even(-0.3678, 0), even(0, 20), POSITIVE, lambda source: binades(-53, -3)(source) - 1 / math.e]
GROUPS = {
    "scalar": [
        *family("exp", 2, [*GROWING, even(-746, -700)]),
        *family("exp2", 2, [even(-1075, 1024), even(-2, 2), SMALL]),
        *family("expm1", 2, GROWING),
        *family("log log2 log10", 2, LOGARITHMS),
        *family("log1p", 2, [POSITIVE, even(-1, 1), SMALL]),
        Case("x^y", mp.power, 2, POWERS),
        *map(constant_power, (0.3, 2.4, -4.4)),
        *family("sin cos tan", 2, ANGLES),
        *family("asin acos", 2, UNIT),
        *family("atan", 2, BOUNDED),
        Case("atan2(x, y)", mp.atan2, 2, [(even(-4, 4), even(-4, 4)), (SMALL, SMALL), (ANY, ANY)]),
        *family("sinh cosh", 2, [*GROWING, even(709, 710.4)]),
        *family("tanh asinh", 2, BOUNDED),
        *family("acosh", 2, [even(1, 3), binades(0, 1023.9), lambda source: 1 + binades(-52, 0)(source)]),
        *family("atanh", 2, UNIT),
        Case("cbrt(x)", lambda x: mp.sign(x) * mp.cbrt(abs(x)), 2, [even(-8, 8), ANY]),
        Case("hypot(x, y)", mp.hypot, 2, [(even(-4, 4), even(-4, 4)), (ANY, ANY)]),
        *family("erf", 2, [even(-6, 6), even(-1, 1), SMALL]),
        *family("erfc", 4, [even(-6, 27.3), even(-1, 3), SMALL]),
    ],
    "complex": [
        *family("abs", 2, PLANE),
        *family("sqrt", 4, PLANE),
        Case("x/y", lambda x, y: x / y, 6, [(ORDINARY, ORDINARY), (MODERATE[1], MODERATE[1])]),
        *family("cbrt log log2 log10 log1p", 6, PLANE),
        *family("exp exp2 expm1 sin cos tan sinh cosh tanh", 6, MODERATE),
        *family("asin acos atan asinh acosh atanh", 6, PLANE),
        Case("x^2.4", lambda x: x**2.4, 6, MODERATE),
        Case("x^y", mp.power, 6, [(ORDINARY, ORDINARY)]),
        Case("x^100.5", lambda x: x**100.5, 128, [ORDINARY]),
    ],
    "gamma": [
        *family("gamma", 5, [even(0, 171.6), even(-184, 0), even(-5, 5), signed(binades(-1074, 0)), POLES]),
        Case(
            "lgamma(x)",
            lambda x: mp.loggamma(x).real,
            4,
            LOG_GAMMA,
            lambda x: max(1, mp.loggamma(-x)) if x < -2 else 0,
        ),
        Case("digamma(x)", mp.digamma, 8, LOG_GAMMA, lambda x: mp.log(2 - x) if x < 0 else 0),
        Case("diff(digamma(x), x)", lambda x: mp.psi(1, x), 12, [even(-30, 30), binades(-500, 500)]),
    ],
    "Bessel": [
        *first_orders("j", 3, 49.8, 15),
        *first_orders("y", 3, 32, 10),
        *higher_orders(2, 8),
        *higher_orders(5, 8),
        *higher_orders(100, 48),
        *higher_orders(101, 32),
        *higher_orders(1000, 32),
        Case("i0(x)", functools.partial(mp.besseli, 0), 3, [even(-10, 10), even(0, 714), SMALL]),
        Case("i1(x)", functools.partial(mp.besseli, 1), 3, [even(-10, 10), even(0, 714), TINY]),
        Case("k0(x)", functools.partial(mp.besselk, 0), 3, [even(0, 4), binades(0, 9.55), binades(-1074, 0)]),
        Case("k1(x)", functools.partial(mp.besselk, 1), 3, [even(0, 4), binades(0, 9.55), binades(-1074, 0)]),
    ],
    "normal distribution": [
        Case("erfcx(x)", erfcx, 3, [even(-26.7, 0), even(-2, 10), binades(0, 12), POSITIVE, SMALL]),
        Case("ndtr(x)", mp.ncdf, 3, [even(-38.6, 9), even(-3, 3), SMALL]),
        *family("erfinv", 3, [*UNIT, TINY]),
        Case("ndtri(x)", ndtri, 3, [*CHANCES, beside(lambda _: 0.5)]),
    ],
    "complex error functions": [
        Case(
            "wofz(x)", lambda z: erfcx(-1j * z), 12, ERROR_PLANE, lambda z: abs(erfcx(1j * z)) * (z.imag < 0)
        ),
        Case("erf(x)", mp.erf, 12, ERROR_PLANE, lambda z: int(abs(z) > 1)),
        Case("erfc(x)", mp.erfc, 12, ERROR_PLANE, lambda z: int(z.real < 0)),
    ],
    "others": [
        Case("expit(x)", mp.sigmoid, 3, [even(-746, 40), even(-4, 4), SMALL]),
        Case("logit(x)", lambda p: mp.log(p / (1 - p)), 3, [*CHANCES, beside(lambda _: 0.5)]),
        Case("sinc(x)", mp.sincpi, 3, [even(-2, 2), even(-100, 100), POLES, ANY]),
        Case("lambertw(x)", lambda x: mp.lambertw(x).real, 3, LAMBERT),
        Case("xlogy(x, y)", lambda x, y: x * mp.log(y), 3, [(even(-9, 9), draw) for draw in LOGARITHMS]),
        Case(
            "logaddexp(x, y)",
            lambda x, y: max(x, y) + mp.log1p(mp.exp(-abs(x - y))),
            3,
            [(even(-4, 4), even(-4, 4)), (even(-900, 900), even(-900, 900))],
            lambda x, y: int(abs(max(x, y)) < 1),
        ),
    ],
}
# mpmath takes long over these, so they get a tenth of the samples.
SLOW_GROUPS = ("Bessel", "complex error functions")


def run(command: Sequence[str], source: str, points: Sequence[Point]) -> list[Number]:
    with tempfile.TemporaryDirectory() as folder:
        data = []
        for name, column in zip("xy", zip(*points, strict=True), strict=False):
            np.save(Path(folder, name), np.array(column))
            data.append(f"{name}={Path(folder, name)}.npy")
        output = Path(folder, "result.npy")
        subprocess.run([*command, "-o", output, source, *data], check=True)
        return list(np.load(output).tolist())


def measure(numlift: str, count: int) -> None:
    for group, cases in GROUPS.items():
        print(f"\n| {group} | default | fast |\n| --- | ---: | ---: |")
        for case in cases:
            points, values, ulps = zip(
                *case.samples(count // 10 if group in SLOW_GROUPS else count), strict=True
            )
            cells = []
            for mode in ([], ["--fast"]):
                results = run([numlift, "run", *mode], case.source, points)
                errors = [
                    float(abs(got - value) / ulp)
                    for got, value, ulp in zip(results, values, ulps, strict=True)
                ]
                cells.append(f"{np.max(errors):.2f}")
            print(f"| `{case.source}` | {' | '.join(cells)} |", flush=True)


def references() -> Iterator[str]:
    yield "# Written by `scripts/accuracy.py references`. A block opens with a formula and its bound in ULP."
    yield "# A row has x and y; the result, rounded; what rounding took from it, in ULP; and that ULP."
    yield "# The two parts of a complex number have a comma between them."
    for group, cases in GROUPS.items():
        for case in cases:
            yield f"\n{case.source}; {case.bound}"
            for point, value, ulp in case.samples(8 if group == "scalar" else 4):
                arguments = " ".join(",".join(map(repr, parts(argument))) for argument in point)
                rounded = ",".join(repr(float(part)) for part in parts(value))
                rest = ",".join(f"{float((part - float(part)) / ulp):.2f}" for part in parts(value))
                yield f"{arguments}; {rounded}; {rest}; {ulp:.4g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["measure", "references"])
    parser.add_argument(
        "--numlift", default=str(ROOT / "target/release/numlift"), help="the command to measure"
    )
    parser.add_argument("--samples", type=int, default=5000, help="for each region")
    options = parser.parse_args()
    if options.action == "measure":
        measure(options.numlift, options.samples)
    else:
        REFERENCES.write_text("".join(f"{line}\n" for line in references()))


if __name__ == "__main__":
    main()
