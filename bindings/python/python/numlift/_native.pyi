from collections.abc import Iterable, Sequence
from typing import Any, Literal, Protocol, SupportsIndex, TypeAlias, final

from numpy.typing import ArrayLike, NDArray

from ._errors import Error

__all__ = [
    "_PICKLE_FORMAT",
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
_Order: TypeAlias = Literal["K", "A", "C", "F"]
_Casting: TypeAlias = Literal["no", "equiv", "safe", "same_kind", "unsafe"]
_Backend: TypeAlias = Literal["auto", "interpreter", "scalar", "simd128", "avx2", "avx512"]

@final
class Table:
    def __new__(cls, values: ArrayLike) -> Table: ...
    def __len__(self) -> int: ...

@final
class Kernel:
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
    def low_level(self) -> Any: ...

def compile(
    source: str,
    inputs: _Names | None = None,
    *,
    outputs: _Names | None = None,
    derivatives: _Names | None = None,
    fast: bool = False,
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
    fast: bool = False,
    threads: int | None = None,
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
