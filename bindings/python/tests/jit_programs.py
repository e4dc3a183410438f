"""Seeded random NumPy programs: views that alias, stores, masks, branches, loops, errors and mixed types.

They use only operations that have NumPy's bits, so that a branch on data goes the same way. Each statement
catches its own error and logs it, so a program goes on after one.
"""

import random

import numpy as np

NAMES = "abcde"
TYPES = ["float64", "float64", "float64", "float32", "int64", "int32", "bool", "uint8"]


class Writer:
    def __init__(self, seed, side):
        self.random, self.side = random.Random(seed), side
        self.pick = self.random.choice

    def number(self):
        return self.pick(["2", "3", "0.5", "-1.25", "7", "0", "True", "np.float32(1.5)", "np.int64(4)", "k"])

    def square_view(self):
        return self.pick(["", "", "", "", ".T", "[::-1]", "[:, ::-1]", "[...]", ".T[::-1]"])

    def inner_view(self):
        parts = ["1:-1", "2:", ":-2", "-2:0:-1"]
        return f"[{self.pick(parts)}, {self.pick(parts)}]" + self.pick(["", "", "", ".T"])

    def line(self, value):
        k = self.pick([0, 3, -1])
        fold = self.pick(["max", "min", "argmax", "argmin", "any"])
        return self.pick(
            [
                f"{value}[{k}]",
                f"{value}[:, {k}, None]",
                f"{value}.{fold}(axis={self.pick([0, 1, -1])}, keepdims={self.pick([True, False])})",
                f"({value} > 9).sum({self.pick([0, 1])}, keepdims=True)",
            ]
        )

    def square(self, depth):
        """An expression of the programs' usual shape."""
        if depth <= 0:
            return self.pick(NAMES) + self.square_view()
        x, y, axis = self.square(depth - 1), self.square(self.pick(range(depth))), self.pick([0, 1])
        cut, n = self.pick([1, 5, self.side // 2]), self.side
        operator = self.pick("+++---**")
        return self.pick(
            [
                *[f"({x} {operator} {y})"] * 5,
                *[f"({x} {operator} {self.number()})", f"({self.number()} {operator} {x})"] * 2,
                f"({x} {operator} {self.line(y)})",
                f"({x} / {self.pick([y, '4', '3.0'])})",
                f"({x} {self.pick(['//', '%'])} {self.pick([y, '7'])})",
                f"({x} {self.pick(['<', '>=', '==', '!='])} {self.pick([y, '20'])})",
                f"(({x} > 30) {self.pick('&|^')} ~({y} > 60))",
                f"np.{self.pick(['minimum', 'maximum', 'fmax', 'add', 'logical_or'])}({x}, {y})",
                f"np.{self.pick(['abs', 'negative', 'sign', 'floor', 'square', 'zeros_like', 'copy'])}({x})",
                f"np.where({x} > 40, {y}, {self.pick([self.number(), self.square(0)])})",
                f"np.clip({x}, 5, {self.pick(['70', '70.5', 'None'])})",
                f"np.clip({x}, -200, 200).astype(np.{self.pick(TYPES)})",
                f"({x}){self.square_view()}",
                f"np.roll({x}, {self.pick([1, -1, 7])}, {axis})",
                f"np.concatenate([{x}[:{cut}], {y}[{cut}:]])",
                f"np.hstack([{x}[:, {cut}:], {y}[:, :{cut}]])",
                f"np.pad({self.inner(depth - 1)}, 1, {self.pick(['constant', 'edge', 'wrap', 'reflect'])!r})",
                f"np.diff(np.pad({x}, 1), 2, {axis})[{'1:-1' if axis else ':, 1:-1'}]",
                f"np.stack([{x}, {y}], {2 * axis}).max({2 * axis})",
                f"({x} + np.arange({n}){self.pick(['', '[:, None]', '[::-1]'])})",
                f"({x} * np.linspace(0, 3, {n * n}).reshape({n}, {n}))",
                f"np.broadcast_to({self.line(x)}, ({n}, {n}))",
                f"({x}[:, :, None] - {y}[:, None, :5]).min(2)",
                f"{x}[order]",
                f"({x}.ravel()[places] + 1)",
                f"{x}[places % {n}, places.T // {n}]",
                f"{x}[:, :2][places % {n}].max(2)",
                f"{x}[:3][:, places % {n}].min(0)",
                f"sum({x} * j for j in range(2))",
                f"blend({x}, {y})",
                f"np.sort({x})",
            ]
        )

    def inner(self, depth):
        """One that is two shorter along each axis."""
        if depth <= 0 or self.random.random() < 0.3:
            return f"{self.square(depth)}{self.inner_view()}"
        return f"({self.inner(depth - 1)} {self.pick('+-*')} {self.pick([self.inner(0), self.number()])})"

    def statement(self, depth):
        name, other, value = self.pick(NAMES), self.pick(NAMES), self.square(self.pick([1, 2, 2, 3]))
        sign, part, mask = self.pick(["", "", "+", "-", "*"]), self.inner(2), f"{self.square(0)} > 50"
        simple = [
            *[f"{name} = {value}"] * 5,
            *[f"{name}{self.inner_view()}[...] {sign}= {part}", f"{name}[1:-1, 1:-1] {sign}= {part}"] * 2,
            f"{name} {sign}= {value}",
            f"{name}[:] = {self.pick([value, self.number(), self.line(value)])}",
            f"{name} = {other}{self.pick([self.square_view(), '.copy()'])}",
            f"{name} = np.zeros({other}.shape, order={self.pick('CF')!r})",
            f"{name}, {other} = {other}, {value}",
            f"{name}[{mask}] {sign}= {self.number()}",
            f"m = {mask}; {name}[m] {sign}= {other}[m] * 2 - {self.square(1)}[m]",
            f"{name}[{self.pick([0, -1, 4])}] {sign}= {other}[:, 2] * 2",
            f"{name}[:, {self.pick([0, -1])}] = {name}[:, 1]",
            f"{name}[::2, 1::3] {sign}= {value}[::2, 1::3]",
            f"{name}[3, 4] = {other}[4, 3]",
            f"{name}[order[:4]] = 1",
            f"np.{self.pick(['add', 'multiply', 'subtract'])}({value}, {self.square(0)}, out={name})",
            f"{name}.fill(3)",
            f"np.add.at({name}, (order % 3, order % 2), 1)",
            f"log.append({self.pick([value, self.line(value), value + '.max()', f'{name}[{mask}] + 1'])})",
            f"log.append(({name}[{mask}] > 70).sum())",
            f"np.add.at({name}, (places % {self.side}, places // {self.side}), {self.square(1)} > 50)",
            f"log.append({self.square(1)}[:, :3][{self.pick(['places', 'places.T'])} % {self.side}])",
            f"log.append({self.square(1)}[:2][:, {self.pick(['places', 'places.T'])} % {self.side}])",
            f"scramble({name})",
            f"{name} = {other} + {name}[:5]",
        ]
        if depth and self.random.random() < 0.2:
            head = self.pick(
                [f"if ({other} * 1.5).max() > 150:", "for k in range(3):", "for k in iter((1, 2)):"]
            )
            return [head, *("    " + line for _ in range(3) for line in self.statement(depth - 1))]
        return [
            "try:",
            f"    {self.pick(simple)}",
            "except Exception as error:",
            "    log.append(repr(error))",
        ]


def program(seed, side, statements=14):
    """The text of `program(a, b, c, order, places)`."""
    writer = Writer(seed, side)
    lines = ["log, k = [], 1", "d, e = a + b, np.ones(a.shape)"]
    lines += [line for _ in range(statements) for line in writer.statement(2)]
    lines.append(f"return log, {', '.join(writer.random.sample(NAMES, 3))}")
    helpers = "def blend(x, y):\n    return x * 0.5 + y\n\nscramble = eval('lambda x: x.sort(axis=0)')\n\n"
    return helpers + "def program(a, b, c, order, places):\n" + "".join(f"    {line}\n" for line in lines)


def arguments(seed, side):
    generator = np.random.default_rng(seed)
    a, b, c = generator.uniform(0, 100, (3, side, side))
    b = np.asfortranarray(b) if seed % 4 == 1 else b.copy()
    places = generator.integers(-side * side, side * side, (side, side))
    return a.copy(), b, c.astype(TYPES[seed % len(TYPES)]), generator.permutation(side), places
