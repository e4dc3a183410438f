"""SymPy's `lambdify`, with compiled kernels behind it. SymPy is imported when it is called.

`_reader` turns the expressions into a graph. For each choice of the arguments' kinds, `_writer` turns that
into programs, and `_evaluator` runs them, with calls of SciPy between them where numlift lacks a function.
"""

from ._function import Lambdified, lambdify

# Stored pickles name `_Matrix` here.
from ._results import _Matrix

__all__ = ["Lambdified", "_Matrix", "lambdify"]
