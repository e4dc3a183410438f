"""numexpr's types, and pieces of a typed program that have them."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from .._errors import ArgumentError, Error


class UnsupportedError(Error, NotImplementedError):
    """numexpr has no such operation on these types, or it is one on byte strings."""


class Kind(IntEnum):
    """Two kinds meet in the higher one. So, unlike in NumPy, `int64` beside `float32` gives `float32`."""

    bool = 0
    int32 = 1
    int64 = 2
    float32 = 3
    float64 = 4
    complex128 = 5


INTEGERS = (Kind.int32, Kind.int64)
DTYPES = {kind: np.dtype(kind.name) for kind in Kind}


def no_strings() -> UnsupportedError:
    return UnsupportedError("numlift.numexpr has no byte strings: compare them with NumPy")


def kind_of(dtype: np.dtype[Any]) -> Kind:
    """The kind that an array is read as."""
    match dtype.kind:
        case "b":
            return Kind.bool
        case "i":
            return Kind.int32 if dtype.itemsize <= 4 else Kind.int64
        case "u":
            return Kind.int32 if dtype.itemsize < 4 else Kind.int64
        case "f":
            return Kind.float32 if dtype.itemsize <= 4 else Kind.float64
        case "c":
            return Kind.complex128
        case "S":
            raise no_strings()
    raise ArgumentError(f"unknown type {dtype.name}: an operand must hold numbers")


@dataclass(frozen=True)
class Term:
    """A value that depends on variables."""

    text: str
    """It needs no brackets around it."""
    kind: Kind
    variables: frozenset[str]

    def text_as(self, kind: Kind) -> str:
        if kind == self.kind:
            return self.text
        if kind == Kind.complex128:
            return f"cmplx({self.text_as(Kind.float64)}, 0)"
        return f"{kind.name}({self.text})"


@dataclass(frozen=True)
class Constant:
    """A value that Python or NumPy has worked out from literals."""

    value: Any
    variables: frozenset[str] = frozenset()

    @property
    def kind(self) -> Kind:
        match self.value:
            case np.generic() | np.ndarray():
                return kind_of(self.value.dtype)
            case bool():
                return Kind.bool
            case int():
                return Kind.int32 if -(2**31) <= self.value < 2**31 else Kind.int64
            case float():
                return Kind.float64
        return Kind.complex128

    def text_as(self, kind: Kind) -> str:
        if kind == Kind.bool:
            return "true" if self.value else "false"
        if kind == Kind.complex128:
            number = complex(self.value)
            return f"cmplx({_float(number.real, Kind.float64)}, {_float(number.imag, Kind.float64)})"
        if kind in INTEGERS:
            if not -(2**63) <= int(self.value) < 2**63:
                raise OverflowError("an integer constant does not fit in 64 bits")
            return f"{kind.name}({int(self.value)})"
        return _float(float(self.value), kind)


def _float(number: float, kind: Kind) -> str:
    return f"{kind.name}({'nan' if math.isnan(number) else repr(number)})"


Operand = Term | Constant


def common_kind(*operands: Operand) -> Kind:
    return max(operand.kind for operand in operands)


def derived(text: str, kind: Kind, *operands: Operand) -> Term:
    return Term(text, kind, frozenset().union(*(operand.variables for operand in operands)))


def unsupported(operation: str, *operands: Operand) -> UnsupportedError:
    kinds = ", ".join(operand.kind.name for operand in operands)
    return UnsupportedError(f"couldn't find matching opcode for '{operation}' on ({kinds})")
