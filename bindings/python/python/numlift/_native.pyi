import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol, SupportsIndex, TypeAlias, final

import numpy as np
from numpy.typing import ArrayLike, NDArray
from typing_extensions import Self

from ._errors import Error

__all__ = [
    "_PICKLE_FORMAT",
    "Gradient",
    "Jacobian",
    "Kernel",
    "Table",
    "__version__",
    "compile",
    "evaluate",
    "get_num_threads",
    "re_evaluate",
    "set_num_threads",
    "validate",
]

__version__: str
_PICKLE_FORMAT: int

class _Variables(Protocol):
    def __getitem__(self, name: str, /) -> Any: ...

_Names: TypeAlias = str | Iterable[str]
_Shape: TypeAlias = SupportsIndex | Sequence[SupportsIndex]
_RowShapes: TypeAlias = Mapping[str, _Shape]
_Order: TypeAlias = Literal["K", "A", "C", "F"]
_Casting: TypeAlias = Literal["no", "equiv", "safe", "same_kind", "unsafe"]
_Backend: TypeAlias = Literal["auto", "interpreter", "scalar", "simd128", "avx2", "avx512"]

@final
class Table:
    def __new__(cls, values: ArrayLike) -> Table: ...
    def __len__(self) -> int: ...

@final
class Jacobian:
    @property
    def __name__(self) -> str: ...
    def __call__(self, *values: ArrayLike | Table, out: Any = None) -> Any: ...

@final
class Gradient:
    @property
    def __name__(self) -> str: ...
    @property
    def __signature__(self) -> inspect.Signature: ...
    def __call__(
        self,
        *inputs: ArrayLike | Table,
        out: NDArray[Any] | None = None,
        shape: _Shape | None = None,
        seed: int | None = None,
        first_row: int | None = None,
        **named_inputs: ArrayLike | Table,
    ) -> NDArray[Any]: ...

@final
class Kernel:
    @property
    def __name__(self) -> str: ...
    @property
    def __signature__(self) -> inspect.Signature: ...
    @property
    def source(self) -> str: ...
    @property
    def inputs(self) -> tuple[str, ...]: ...
    @property
    def outputs(self) -> tuple[str, ...]: ...
    def __call__(
        self,
        *inputs: ArrayLike | Table,
        out: NDArray[Any] | Sequence[NDArray[Any] | None] | None = None,
        shape: _Shape | None = None,
        seed: int | None = None,
        first_row: int | None = None,
        **named_inputs: ArrayLike | Table,
    ) -> Any: ...
    def packed(self, *values: ArrayLike | Table, out: NDArray[Any] | None = None) -> NDArray[Any]: ...
    def jacobian(self, names: _Names, sparse: bool = False) -> Jacobian: ...
    def gradient(self, names: _Names) -> Gradient: ...
    def low_level(self) -> Any: ...
    @property
    def ufunc(self) -> np.ufunc: ...

def compile(
    source: str,
    inputs: _Names | None = None,
    *,
    outputs: _Names | None = None,
    derivatives: _Names | None = None,
    row_shapes: _RowShapes | None = None,
    fast: bool = False,
    typed: bool = False,
    threads: int | None = None,
    seed: int | None = None,
    backend: _Backend | None = None,
    max_steps: int | None = None,
    max_source_bytes: int | None = None,
    max_nesting: int | None = None,
    max_operations: int | None = None,
    max_array_bytes: int | None = None,
) -> Kernel: ...
def evaluate(
    ex: str,
    local_dict: _Variables | None = None,
    global_dict: _Variables | None = None,
    out: NDArray[Any] | None = None,
    order: _Order = "K",
    casting: _Casting = "same_kind",
    sanitize: bool | None = None,
    *,
    row_shapes: _RowShapes | None = None,
    fast: bool = False,
    typed: bool = False,
    threads: int | None = None,
    backend: _Backend | None = None,
    shape: _Shape | None = None,
    seed: int | None = None,
    first_row: int | None = None,
    disable_cache: bool = False,
    optimization: str = ...,
    truediv: bool | Literal["auto"] = ...,
    max_steps: int | None = None,
    max_source_bytes: int | None = None,
    max_nesting: int | None = None,
    max_operations: int | None = None,
    max_array_bytes: int | None = None,
) -> NDArray[Any]: ...
def validate(
    ex: str,
    local_dict: _Variables | None = None,
    global_dict: _Variables | None = None,
    out: NDArray[Any] | None = None,
    order: _Order = "K",
    casting: _Casting = "same_kind",
    sanitize: bool | None = None,
    **options: Any,
) -> Error | None: ...
def re_evaluate(
    local_dict: _Variables | None = None, global_dict: _Variables | None = None
) -> NDArray[Any]: ...
def set_num_threads(threads: int) -> int: ...
def get_num_threads() -> int: ...

# The rest serves the package's own modules.

_Place: TypeAlias = tuple[
    Sequence[int], Sequence[Sequence[int] | None], Sequence[tuple[int, int]], tuple[int, int]
]

_Signature: TypeAlias = tuple[bytes, list[tuple[int, list[int]]]]

@final
class _Plan:
    shape: list[int]
    free_axes: list[int]
    outputs: list[tuple[np.dtype[Any], dict[int, int], list[int], bool]]
    gives_tuple: bool
    draws: tuple[int, int]
    signature: _Signature

class _NumberCall:
    def __new__(cls, *values: Any, **keywords: Any) -> Self: ...
    def _shortcut(self, kernel: Kernel, finish: Callable[[NDArray[Any]], Any] | None) -> None: ...
    def __call__(self, *values: Any, **keywords: Any) -> Any: ...

def _stored_kernel(source: str, options: dict[str, Any]) -> Kernel: ...
def _kernel_of(ufunc: np.ufunc) -> Kernel | None: ...
def _fold_type(kernel: Kernel, array: NDArray[Any], is_exact: bool) -> np.dtype[Any]: ...
def _variables(
    names: Sequence[str], local_dict: _Variables | None, global_dict: _Variables | None, depth: int
) -> list[Any]: ...
def _run(
    kernel: Kernel, inputs: Sequence[ArrayLike], out: NDArray[Any] | None, order: _Order, threads: int
) -> NDArray[Any]: ...
def _usages(kernel: Kernel) -> list[tuple[Literal["rows", "table", "accumulator"], int]]: ...
def _plan(kernel: Kernel, inputs: Sequence[Any], seed: int | None) -> _Plan: ...
def _start_totals(
    kernel: Kernel, signature: _Signature, whole: Sequence[int], cut_axes: Sequence[int]
) -> tuple[bytes, int]: ...
def _merge_totals(
    kernel: Kernel, signature: _Signature, first: bytes, others: Sequence[bytes], finishes: bool
) -> bytes: ...
def _accumulate_block(kernel: Kernel, inputs: Sequence[Any], place: _Place, totals: bytes) -> bytes: ...
def _run_block(kernel: Kernel, inputs: Sequence[Any], place: _Place, totals: bytes | None) -> Any: ...

# The helpers of `numlift.jit`, which only rewritten code and `numlift._jit` call.
jit: Any
