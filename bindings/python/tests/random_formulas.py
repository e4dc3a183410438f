"""Random formulas with reductions, positions and draws, each with its data and its value from NumPy.

The data is whole numbers, so most values are exact and one row that is missed, or taken twice, shows.
"""

import math
import operator
import re
from dataclasses import dataclass, replace
from random import Random

import numpy as np

import numlift

# These jump when their argument changes a little, so they take only exact ones.
JUMPING_FOLDS = ["argmin", "argmax", "argmin", "argmax", "any", "all", "prod"]
SMOOTH_FOLDS = ["sum", "sum", "mean", "var", "std", "min", "max"]
OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul}


@dataclass
class Term:
    text: str
    value: np.ndarray
    """It has a length of 1 along the axes that are `dropped`."""
    bound: float
    """No value on the way to it is larger."""
    is_exact: bool = True
    dropped: tuple = ()


def reduced(name, values, axes, counts):
    """NumPy's reduction of the rows that count, with the language's values where there are none."""
    options = {"axis": axes, "keepdims": True}
    counts = np.broadcast_to(counts, values.shape)
    count = counts.sum(**options)
    if name in ("sum", "prod", "any", "all"):
        return getattr(np, name)(values, where=counts, **options).astype(float)
    if name in ("mean", "var", "std"):
        mean = np.sum(values, where=counts, **options) / count
        variance = np.sum((values - mean) ** 2, where=counts, **options) / count
        return {"mean": mean, "var": variance, "std": np.sqrt(variance)}[name]
    rows = np.where(counts, values, np.inf if name.endswith("min") else -np.inf)
    lines = np.moveaxis(rows, axes, range(-len(axes), 0)).reshape(*count.shape, -1)
    return np.where(count > 0, getattr(np, name)(lines, axis=-1), -1 if name.startswith("arg") else np.nan)


class Case:
    """A flat one has columns of one length, and names no axis."""

    def __init__(self, seed, most_rows, is_flat=False, dtypes="f8 f8 f8 f4 i8 i4 i2 u1 ?"):
        self.seed, self.random, self.is_flat = seed, Random(seed), is_flat
        self.is_typed = self.random.random() < 0.25
        self.shape = self.random_shape(most_rows)
        self.inputs = {name: self.array(name == "a" or is_flat, dtypes.split()) for name in "abc"}
        is_single = self.is_typed and any(array.dtype == "f4" for array in self.inputs.values())
        self.largest_exact, self.tolerance = (1e7, 1e-5) if is_single else (1e15, 1e-12)
        self.leaves = [Term(name, array.astype(float), 999) for name, array in self.inputs.items()]
        self.draws = self.random.random() < 0.35
        if self.draws:
            draws = numlift.compile("z + random()")(np.zeros(self.shape), seed=seed)
            self.leaves.append(Term("r", np.floor(100 * draws), 100))
        is_reduced = self.random.random() < 0.75
        with np.errstate(invalid="ignore", divide="ignore"):
            names = self.random.choice(["p", "p", "pq"])
            self.outputs = {name: self.result() if is_reduced else self.rows(2) for name in names}
        statements = [f"{name} = {term.text}" for name, term in self.outputs.items()]
        self.source = "; ".join(["r = floor(100*random())"] * self.draws + statements)
        self.inputs = {name: x for name, x in self.inputs.items() if re.search(rf"\b{name}\b", self.source)}

    def check(self, way, results):
        for term, result in zip(self.outputs.values(), results, strict=True):
            arrays = {name: (array.dtype.str, array.shape) for name, array in self.inputs.items()}
            expected = term.value.squeeze(term.dropped)
            about = f"seed {self.seed}, {way}, typed: {self.is_typed}\n{self.source}\n{arrays}"
            assert np.shape(result) == expected.shape, about
            allowed = 0 if term.is_exact else self.tolerance * term.bound
            np.testing.assert_allclose(np.asarray(result, float), expected, 0, allowed, err_msg=about)

    def random_shape(self, most_rows):
        shape = []
        for _ in range(0 if self.is_flat else self.random.choice([0, 1, 1, 1, 1, 2, 2, 3])):
            length = self.random.choice([1, 2, 3, 3, 3, 5, 5, 7, 11, 13, 17, 33, 35, 70])
            shape.append(length if 16 * length * math.prod(shape) <= most_rows else 2)
        longest = self.random.randint(1, most_rows // math.prod(shape))
        shape.insert(self.random.randint(0, len(shape)), longest)
        return tuple(shape)

    def array(self, is_whole, dtypes):
        shape = self.shape
        if not is_whole:
            shape = [self.random.choice([1, n, n]) for n in shape][self.random.randrange(len(shape)) :]
        largest, dtype = self.random.choice([3, 100, 999, 999]), self.random.choice(dtypes)
        whole = np.random.default_rng(self.random.getrandbits(32)).integers(-largest, largest + 1, shape)
        array = (whole > 0 if dtype == "?" else whole).astype(dtype)
        if array.dtype.kind == "f" and self.random.random() < 0.1:
            array.flat[self.random.randrange(array.size)] = np.nan
        return array

    def rows(self, depth):
        """A value of the common shape, with reductions nested up to `depth` deep."""
        term = self.leaves[0]
        for leaf in self.leaves[1:]:
            if self.random.random() < 0.75:
                term = self.combine(term, self.random.choice("+-*" if term.bound < 1000 else "+-"), leaf)
        if self.random.random() < 0.1:
            rows = np.arange(math.prod(self.shape), dtype=float).reshape(self.shape)
            term = self.combine(term, "+", Term("mod(row(), 7)", rows % 7, 7))
        if not self.is_flat and self.random.random() < 0.2:
            term = self.combine(term, "-", self.of_own_axes())
        if self.random.randint(0, depth):
            return self.combine(term, "-", self.reduction(depth - 1, self.axes()))
        return term

    def of_own_axes(self):
        """A reduction of an input that may lack some of the axes, or be broadcast along them."""
        leaf = self.random.choice(self.leaves[1:3])
        name, ndim = self.random.choice(["sum", "max", "argmin"]), leaf.value.ndim
        axis = self.random.choice([None, *range(-ndim, 0)])
        value = getattr(np, name)(leaf.value, axis=axis, keepdims=True).astype(float)
        return Term(f"{name}({leaf.text}, axis={axis}, keepdims=True)", value, 999 * leaf.value.size)

    def axes(self):
        count = min(self.random.choice([1, 1, 1, 1, 2, 4]), len(self.shape))
        return tuple(sorted(self.random.sample(range(len(self.shape)), count)))

    def result(self):
        """A reduction, two over the same axes, or one of another's results."""
        axes, choice = self.axes(), self.random.random()
        first = self.reduction(1, axes)
        if choice < 0.3:
            return self.combine(first, "-", self.reduction(0, axes))
        # An axis before the dropped ones has the same number with them and without.
        if choice < 0.5 and axes[0] > 0:
            return self.fold(self.fold_for(first), first, (self.random.randrange(axes[0]),))
        return first

    def fold_for(self, argument):
        return self.random.choice(SMOOTH_FOLDS + JUMPING_FOLDS * argument.is_exact)

    def reduction(self, depth, axes):
        argument = self.rows(depth)
        name = self.fold_for(argument)
        # A typed `min` or `max` must have a row.
        if self.random.random() < 0.35 and not (self.is_typed and name in ("min", "max")):
            return self.fold(name, argument, axes, self.comparison(self.random.choice(self.leaves), ">"))
        return self.fold(name, argument, axes)

    def comparison(self, term, sign):
        """Compares a term with one of its own values."""
        level = int(np.nan_to_num(term.value.flat[self.random.randrange(term.value.size)]))
        holds = {">": np.greater, "==": np.equal, "!=": np.not_equal}[sign](term.value, level)
        return replace(term, text=f"({term.text} {sign} {level})", value=holds.astype(float), bound=1)

    def fold(self, name, argument, axes, condition=None):
        if name in ("any", "all"):
            argument = self.comparison(argument, "==" if name == "any" else "!=")
        elif name == "prod":
            holds = self.comparison(argument, ">")
            argument = replace(holds, text=f"(1 - 2*{holds.text})", value=1 - 2 * holds.value)
        words, ndim = [argument.text], len(self.shape)
        if len(axes) < ndim or (not self.is_flat and self.random.random() < 0.5):
            from_end = ndim * (not argument.dropped and self.random.random() < 0.5)
            words.append(f"axis={axes if len(axes) > 1 else axes[0] - from_end}")
        if condition:
            words.append(f"where={condition.text}")
        rows = math.prod(argument.value.shape[axis] for axis in axes)
        bounds = {"sum": argument.bound * rows, "var": 4 * argument.bound**2, "argmin": rows, "argmax": rows}
        bound = bounds.get(name, 2 * argument.bound)
        return Term(
            f"{name}({', '.join(words)})",
            reduced(name, argument.value, axes, condition.value != 0 if condition else True),
            bound,
            argument.is_exact and name not in ("mean", "var", "std") and bound <= self.largest_exact,
            axes + argument.dropped,
        )

    def combine(self, left, sign, right):
        bound = left.bound * right.bound if sign == "*" else left.bound + right.bound
        is_exact = left.is_exact and right.is_exact and bound <= self.largest_exact
        value = OPERATORS[sign](left.value, right.value)
        return Term(f"({left.text} {sign} {right.text})", value, bound, is_exact, left.dropped)
