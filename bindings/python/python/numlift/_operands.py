"""A call's inputs as NumPy has them, for code that looks at their types before a kernel runs."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from ._inputs import as_array, compare_labels

_NUMBERS = (float, int, complex, np.generic)


def read_all(names: Iterable[str], values: Iterable[Any], own_axes: Iterable[int] = ()) -> list[Any]:
    """Numbers stay as they are. As in a kernel's call, masks and labels that differ are refused.

    `own_axes` counts each value's last axes that belong to one row.
    """
    read, others = [], []
    for name, value, own in zip(names, values, own_axes or itertools.repeat(0)):
        is_plain = type(value) is np.ndarray or isinstance(value, _NUMBERS)
        read.append(value if is_plain else as_array(value, name))
        if not is_plain:
            others.append((name, value, own))
    if len(others) > 1:
        compare_labels(others)
    return read
