"""Piecewise polynomials, written as the `Pieces` of src/math/special/pieces.rs."""

import functools
import itertools
import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import mpmath as mp
from minimax import Function, Number, fit

NODES = 40
ROUNDER = 1.5 * 2**52


@dataclass
class Layout:
    """The bits of the position x*factor + offset, shifted, pick the piece between two edges."""

    factor: float
    offset: float
    shift: int
    edges: list[Number]

    def index(self, x: Number) -> int:
        bits: int = struct.unpack("Q", struct.pack("d", float(x * self.factor + self.offset)))[0]
        return bits >> self.shift


@dataclass
class Piece:
    row: list[Number]
    error: float


def even(high: float, density: float) -> Layout:
    """Pieces of one width from 0, about the multiples of 1/density."""
    inner = [(mp.mpf(k) + 0.5) / density for k in range(round(high * density))]
    return Layout(density, ROUNDER, 0, [mp.mpf(0), *inner, mp.mpf(high)])


def geometric(low: float, high: float, per_binade: int, factor: float = 1, offset: float = 0) -> Layout:
    """Equal pieces within each binade of the position."""
    positions = (
        mp.ldexp(1 + mp.mpf(k) / per_binade, binade) for binade in range(-8, 16) for k in range(per_binade)
    )
    inner = [edge for edge in ((position - offset) / factor for position in positions) if low < edge < high]
    return Layout(factor, offset, 53 - per_binade.bit_length(), [mp.mpf(low), *inner, mp.mpf(high)])


def centre_of(function: Function, low: Number, high: Number) -> float:
    """Where to expand so that adding the constant term cancels least: at a zero, if there is one."""
    first, last = function(low), function(high)
    if first * last < 0:
        return float(mp.findroot(function, (low, high), solver="anderson", tol=1e-50))
    share = first / (first + last) if not 0.5 < first / last < 2 else 0.5
    return nearly_exact(function, low + (high - low) * share, high - low)


def nearly_exact(function: Function, near: Number, width: Number) -> float:
    """A short float beside `near` at which the function's value is a float, to a fiftieth of an ULP."""
    grid = mp.ldexp(1, mp.mag(width) - 40)
    start, step = mp.nint(near / grid) * grid, grid * 2**14
    before, value, after = (function(start + side * step) for side in (-1, 0, 1))
    slope, bend = (after - before) / (2 * step), (after + before - 2 * value) / (2 * step**2)
    for k in itertools.count():
        distance = k * (k + 100) * grid
        estimate = value + distance * (slope + distance * bend)
        if abs(estimate - float(estimate)) < math.ulp(float(estimate)) / 50:
            break
    return float(start + distance)


def expansion(function: Function, low: Number, high: Number, degree: int, anchors: Sequence[float]) -> Piece:
    """A centre and a polynomial about it, of least relative error. An anchor in the piece is its centre."""
    function = functools.cache(function)
    centre = next((float(anchor) for anchor in anchors if low <= anchor <= high), None)
    centre = centre_of(function, low, high) if centre is None else centre
    value = float(function(mp.mpf(centre)))
    found = fit(
        lambda d: function(centre + d) - value,
        range(1, degree + 1),
        low - centre,
        high - centre,
        lambda d: function(centre + d),
        NODES,
    )
    return Piece([centre, value, *found.coefficients], found.error)


def numbers(values: Sequence[Number]) -> str:
    texts = [repr(float(value)).replace("e+", "e") + "," for value in values]
    return "".join(f"\n    {' '.join(texts[k : k + 4])}" for k in range(0, len(texts), 4)) + "\n"


def array(name: str, about: str, values: Sequence[Number]) -> str:
    return f"/// {about}\npub(crate) const {name}: [f64; {len(values)}] = [{numbers(values)}];"


def table(name: str, about: str, layout: Layout, make: Callable[[Number, Number], Piece]) -> str:
    """Each piece stands in the row that the low bits of its index pick. Other rows are zero."""
    spans = list(itertools.pairwise(layout.edges))
    pieces = [make(low, high) for low, high in spans]
    count = 1 << (len(pieces) - 1).bit_length()
    rows = [[0.0] * len(pieces[0].row)] * count
    for (low, high), piece in zip(spans, pieces, strict=True):
        rows[layout.index((low + high) / 2) % count] = piece.row
    columns = ", ".join(
        f'LookupTable {{ name: "{name.lower()}_{k}", entries: &[{numbers(column)}] }}'
        for k, column in enumerate(zip(*rows, strict=True))
    )
    reach = f"From {float(layout.edges[0]):g} to {float(layout.edges[-1]):g}"
    fields = f"factor: {float(layout.factor)!r}, offset: {float(layout.offset)!r}, shift: {layout.shift}"
    return (
        f"/// {about}\n/// {reach}. Error {max(piece.error for piece in pieces):.1e}.\n"
        f"pub(crate) static {name}: Pieces = Pieces {{ {fields}, columns: &[{columns}] }};"
    )


def tabulate(
    name: str,
    about: str,
    function: Function,
    layout: Layout,
    degree: int,
    anchors: Sequence[float] = (),
    by_piece: bool = False,
) -> str:
    """With `by_piece`, `function` takes a piece's lower edge and gives the function to fit there."""

    def make(low: Number, high: Number) -> Piece:
        return expansion(function(low) if by_piece else function, low, high, degree, anchors)

    return table(name, f"{about}.", layout, make)
