"""Expressions as a flat list of steps. It has no depth to recurse through, and is what a pickle stores."""

from typing import Any, NamedTuple


class Source(NamedTuple):
    """Where an input's value comes from."""

    position: int
    """Among the arguments, laid out flat. The variable of a sum or an integral has a negative one."""
    part: str = ""
    """Empty for the whole argument. Else it is indexed, and this is `element` or `table`, or it is a `matrix`."""
    numbers: tuple[int, ...] = ()
    """The element's indices, the count of the table's axes, or the matrix's shape."""

    @property
    def row_shape(self) -> tuple[int, ...]:
        return self.numbers if self.part == "matrix" else ()


class Step(NamedTuple):
    """A function, under SymPy's name for it, of the values of earlier steps. There are also these:

    | name | operands | detail |
    | `input` | | its `Source` |
    | `number` | | a `bool`, `int`, `Fraction`, `float` or `complex` |
    | `Mul` | the factors, then the divisors | the count of factors |
    | `element` | the table or the matrix, then each index | |
    | `matrix` | the entries, row by row | the shape |
    | `entry` | the matrix | the two indices |
    | `solve` | a matrix, and the one that its inverse multiplies | |
    | `Identity`, `ZeroMatrix` | | the shape |
    | `Sum`, `Product`, `Integral` | the two bounds, then the body's inputs but the first | the body's `Graph` |
    | `call` | | the user's Python function |

    The detail of a function that numlift may lack is what makes SymPy's expression of it.
    """

    name: str
    operands: tuple[int, ...] = ()
    detail: Any = None


class Graph(NamedTuple):
    inputs: dict[Source, str]
    """With their names in a program."""
    steps: list[Step]
    outputs: list[int]


RANGES = ("Sum", "Product", "Integral")


def to_tuples(graph: Graph) -> Any:
    """So that a pickle names none of these classes."""

    def plain(step: Step) -> Any:
        if step.name in RANGES:
            return to_tuples(step.detail)
        return tuple(step.detail) if step.name == "input" else step.detail

    inputs = {tuple(source): name for source, name in graph.inputs.items()}
    return inputs, [(step.name, step.operands, plain(step)) for step in graph.steps], graph.outputs


def from_tuples(stored: Any) -> Graph:
    def restored(name: str, detail: Any) -> Any:
        if name in RANGES:
            return from_tuples(detail)
        return Source(*detail) if name == "input" else detail

    inputs, steps, outputs = stored
    return Graph(
        {Source(*source): name for source, name in inputs.items()},
        [Step(name, operands, restored(name, detail)) for name, operands, detail in steps],
        outputs,
    )
