#!/usr/bin/env python3
"""Find the largest error of each real float32 function of one argument, over all 2^32 inputs.

The reference is the same function in float64, whose own error is under 1e-8 of a float32 ULP.
Needs numpy and the numlift package.
"""

import argparse
import sys

import numlift
import numpy as np

FUNCTIONS = """
exp log tanh exp2 expm1 log2 log10 log1p asin acos atan sinh cosh atanh cbrt erf acosh asinh sin cos tan
"""
BOUND = 2
# The inputs of one call, which have neighbouring bits and fit in the cache.
ROWS = 1 << 17
FRACTION_BITS = 23
# It is infinite for a wrong sign or a wrong NaN. An infinity counts as 2^128.
ERROR = """
exact = {function}(float64(x))
# Rounding leaves just the leading power of two in this difference.
scaled = clamp(abs(exact), 2.0^-126, 2.0^127)*(2.0^52 + 1)
unit = abs(scaled - scaled*(1 - 2.0^-53))*2.0^-23
distance = abs(clamp(float64(got), -2.0^128, 2.0^128) - clamp(exact, -2.0^128, 2.0^128))/unit
is_alike = (isnan(got) == isnan(exact)) & (signbit(got) == signbit(exact))
is_alike ? (isnan(exact) ? 0 : distance) : inf
"""


def worst(function: str, exponents: range) -> tuple[float, float]:
    """The largest error, and an input that has it, among the inputs with these biased exponents."""
    apply = numlift.compile(f"{function}(x)", typed=True, threads=1)
    measure = numlift.compile(ERROR.format(function=function), typed=True, threads=1)
    steps = np.arange(ROWS, dtype=np.uint32)
    bits, got, errors = np.empty_like(steps), np.empty(ROWS, np.float32), np.empty(ROWS)
    x = bits.view(np.float32)
    found = (0.0, 0.0)
    for size in range(exponents.start << FRACTION_BITS, exponents.stop << FRACTION_BITS, ROWS):
        for sign in (0, 1 << 31):
            np.add(steps, np.uint32(sign | size), out=bits)
            apply(x=x, out=got)
            measure(x=x, got=got, out=errors)
            row = errors.argmax()
            if not errors[row] <= found[0]:
                found = (float(np.nan_to_num(errors[row], nan=np.inf)), float(x[row]))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("functions", nargs="*", default=FUNCTIONS.split())
    parser.add_argument("--exponents", type=int, nargs=2, default=[0, 256], metavar=("FIRST", "END"))
    options = parser.parse_args()
    largest = 0.0
    for function in options.functions:
        error, x = worst(function, range(*options.exponents))
        print(f"{function}: {error:.3f} ULP at {x:.9g}", flush=True)
        largest = max(largest, error)
    sys.exit(largest > BOUND)


if __name__ == "__main__":
    main()
