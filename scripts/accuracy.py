#!/usr/bin/env python3
"""Hold numlift's functions against mpmath. Needs mpmath and numpy.

`measure` runs the numlift command and prints the tables of docs/accuracy.md.
`references` writes the exact values that tests/accuracy.rs reads.
"""

import argparse
import math
import random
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
DISTANCES = [even(0, 30), binades(-20, 20)]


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
            with mp.extraprec(2 * spread):
                value = self.exact(*arguments)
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


def bessel(source: str, function: Callable[[int, Number], Number], order: int, bound: float) -> Case:
    def amplitude(x: Number) -> Number:
        return mp.sqrt(2 / (mp.pi * x)) if x > order + 0.5 else 0

    return Case(source, lambda x: function(order, x), bound, DISTANCES, amplitude)


def constant_power(exponent: float) -> Case:
    return Case(f"x^{exponent}", lambda x: x**exponent, 2, [even(0, 4), binades(-240, 240), POSITIVE])


POWERS = [
    (even(0, 4), even(-20, 20)),
    (even(0.25, 4), even(-540, 540)),
    (POSITIVE, even(-1, 1)),
    (signed(binades(-24, -22), centre=1), even(-3e9, 3e9)),
    (even(-9, 9), whole(even(-40, 40))),
]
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
    "gamma and Bessel": [
        *family("gamma", 16, [even(0, 171), even(-170, 0), even(-5, 5), SMALL]),
        Case("lgamma(x)", lambda x: mp.loggamma(x).real, 16, [even(-30, 30), POSITIVE], lambda x: int(x < 0)),
        bessel("j0(x)", mp.besselj, 0, 16),
        bessel("j1(x)", mp.besselj, 1, 16),
        bessel("jn(5, x)", mp.besselj, 5, 16),
        bessel("y0(x)", mp.bessely, 0, 16),
        bessel("y1(x)", mp.bessely, 1, 16),
        bessel("yn(5, x)", mp.bessely, 5, 16),
    ],
}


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
            # mpmath's Bessel functions are slow.
            points, values, ulps = zip(
                *case.samples(count // 10 if case.regions is DISTANCES else count), strict=True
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
