"""`numlift.jit`, which runs unchanged NumPy functions as fused kernels.

`_source` finds a function's text, and `_rewrite` turns its operators, subscripts, attributes and calls into
calls of the native helpers. Those ask `_rules` and `_callees` what is safe, and run the substitutes of
`_making`, `_shapes`, `_elements`, `_indexed`, `_reductions` and `_products` in place of NumPy's own functions.
"""

from ._decorator import Jitted, jit

__all__ = ["Jitted", "jit"]
