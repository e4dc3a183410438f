"""A kernel's signature, for `curve_fit` and others that count a function's arguments."""

import keyword
from collections.abc import Sequence
from inspect import Parameter, Signature

_OPTIONS = ("out", "shape", "seed", "first_row")


def of_kernel(names: Sequence[str], required: int) -> Signature:
    """The names after the `required` ones are those that need no value, such as a constant's."""
    inputs, taken = [], {*names, *_OPTIONS}
    # A name that Python cannot spell has a stand-in, which only a position can fill.
    by_position = max((at + 1 for at in range(required) if not _is_spellable(names[at])), default=0)
    for at, name in enumerate(names[:required]):
        if not _is_spellable(name):
            name = f"input_{at}"
            while name in taken:
                name += "_"
        kind = Parameter.POSITIONAL_ONLY if at < by_position else Parameter.POSITIONAL_OR_KEYWORD
        inputs.append(Parameter(name, kind))
    optional = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=...)
        for name in filter(_is_spellable, names[required:])
    ]
    options = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None) for name in _OPTIONS if name not in names
    ]
    return Signature(inputs + optional + options)


def _is_spellable(name: str) -> bool:
    return name.isidentifier() and not keyword.iskeyword(name)
