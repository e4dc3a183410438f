"""Kernels on Dask arrays, with reductions and random draws over the whole of them.

Each pass of a kernel's reductions is a tree: every block gives partial totals as bytes, and those
are merged along the axes that the reductions cover. Blocks never leave their workers for that.
"""

import operator
import pickle
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.graph_manipulation import bind
from dask.layers import ArraySliceDep
from numpy.typing import NDArray

from . import _native
from ._errors import ArgumentError, WrongTypeError
from ._inputs import as_array, compare_labels

__all__ = ["apply"]

_Chunks = tuple[tuple[int, ...], ...]
_Totals = NDArray[np.object_]
"""Bytes, in an array whose axes all have the length 1, which is how Dask wants a block."""


class _Work(NamedTuple):
    """What all tasks of one call share."""

    pickled: bytes
    is_typed: bool
    signature: bytes
    shape: list[int]
    draws: tuple[int, int]
    declared: list[tuple[np.dtype[Any], tuple[int, ...]] | None]
    """The type and the shape of each input that is a Dask array."""


def apply(kernel: _native.Kernel, *arrays: Any, seed: int | None = None, recompute: bool = True) -> Any:
    """What `kernel(*arrays, seed=seed)` gives, as a lazy Dask array, or a tuple of them.

    The inputs are Dask arrays, other arrays, numbers or tables. No result depends on the chunks, but for
    the rounding of sums and products. Without a seed, the draws are fixed by this call.

    `x - mean(x)` and `std(x)` go through the data twice. With `recompute`, Dask makes the blocks anew
    for each pass, so that they need not fit in memory. Turn it off if they are costly to make, or would
    come out differently.
    """
    if not isinstance(kernel, _native.Kernel):
        raise WrongTypeError(f"`kernel` must be from numlift.compile, not a `{type(kernel).__name__}`")
    if len(arrays) != len(kernel.inputs):
        raise WrongTypeError(f"the kernel has the inputs {kernel.inputs}, but got {len(arrays)} arrays")
    job = _Job(kernel, arrays, seed, recompute)
    spans = [job.spanned(lengths) for _, lengths in job.plan.outputs]
    by_span = {span: job.last_pass(span) for span in set(spans)}
    results = []
    for position, (dtype, lengths) in enumerate(job.plan.outputs):
        tuples = by_span[spans[position]]
        meta = np.empty((0,) * tuples.ndim, dtype)
        result = tuples.map_blocks(operator.getitem, position, meta=meta)
        results.append(result[tuple(slice(None) if axis in lengths else 0 for axis in range(result.ndim))])
    return tuple(results) if job.plan.gives_tuple else results[0]


class _Job:
    def __init__(
        self, kernel: _native.Kernel, values: Sequence[Any], seed: int | None, recompute: bool
    ) -> None:
        tables = _native._tables(kernel)
        compare_labels(
            [(name, value) for name, value, is_table in zip(kernel.inputs, values, tables) if not is_table]
        )
        inputs = [_input(*each) for each in zip(values, kernel.inputs, tables, strict=True)]
        self.plan = _native._plan(kernel, [_stand_in(each) for each in inputs], seed)
        declared = [(each.dtype, each.shape) if isinstance(each, da.Array) else None for each in inputs]
        options: Any = kernel.__reduce__()[1][-1]
        self._work = _Work(
            pickle.dumps(kernel),
            bool(options.get("typed")),
            self.plan.signature,
            self.plan.shape,
            self.plan.draws,
            declared,
        )
        self._recompute = recompute
        self._axes = tuple(range(len(self.plan.shape)))
        self._chunks, self._inputs = self._align(inputs, tables)
        self._tables = tables

        cuts = [axis for axis in self._axes if len(self._chunks[axis]) > 1]
        self._covered = tuple(axis for axis in self._axes if axis not in self.plan.free_axes)
        self._totals: Any = None
        if set(cuts) & set(self._covered):
            start, passes = _native._start_totals(kernel, self.plan.signature, self.plan.shape, cuts)
            for _ in range(passes):
                self._totals = self._reduce(start)

    def _align(self, inputs: list[Any], tables: list[bool]) -> tuple[_Chunks, list[Any]]:
        """Gives all arrays the same cuts along the axes that they share. A table stays whole."""
        shaped = {k: each for k, each in enumerate(inputs) if isinstance(each, da.Array) and not tables[k]}
        pairs = [item for array in shaped.values() for item in (array, self._axes_of(array))]
        chunks, arrays = da.unify_chunks(*pairs)
        aligned = dict(zip(shaped, arrays, strict=True))
        return tuple(chunks[axis] for axis in self._axes), [aligned.get(*each) for each in enumerate(inputs)]

    def _axes_of(self, array: Any) -> tuple[int, ...]:
        return self._axes[len(self._axes) - array.ndim :]

    def _reduce(self, start: bytes) -> Any:
        """One pass. It gives totals for each block along the free axes."""
        task = partial(_accumulate, self._work, start)
        partials = self._map(task, self._axes, ones=self._axes)
        merge = partial(_merge, self._work)
        return da.reduction(
            partials,
            chunk=_unchanged,
            combine=partial(merge, False),
            aggregate=partial(merge, True),
            axis=self._covered,
            keepdims=True,
            dtype=object,
            meta=partials._meta,
            name="numlift-merge",
        )

    def spanned(self, lengths: dict[int, int]) -> tuple[int, ...]:
        """The axes along which an output has all the rows. Along the others, the first block gives it."""
        return tuple(axis for axis, length in lengths.items() if length == self.plan.shape[axis])

    def last_pass(self, span: tuple[int, ...]) -> Any:
        """Each block is a tuple, which has the outputs that span just these axes."""
        ones = tuple(axis for axis in self._axes if axis not in span)
        lacking = [
            tuple(axis for axis in ones if axis not in lengths) if self.spanned(lengths) == span else None
            for _, lengths in self.plan.outputs
        ]
        return self._map(partial(_finish, self._work, lacking), span, ones)

    def _map(self, task: Callable[..., Any], walked: tuple[int, ...], ones: Sequence[int]) -> Any:
        """Runs a task on the blocks along the `walked` axes. Its results have the length 1 along `ones`."""

        def chosen(array: Any) -> Any:
            if len(walked) == len(self._axes) or array.ndim == 0:
                return array
            return array.blocks[tuple(slice(None if axis in walked else 1) for axis in self._axes_of(array))]

        chunks = tuple(self._chunks[axis][: None if axis in walked else 1] for axis in self._axes)
        operands = [ArraySliceDep(chunks), self._axes] if chunks else [(), None]
        operands += [None, None] if self._totals is None else [chosen(self._totals), self._axes]
        for each, is_table in zip(self._inputs, self._tables, strict=True):
            if not isinstance(each, da.Array):
                operands += [each, None]
            elif is_table:
                operands += [each.to_delayed()[0], None]
            else:
                if self._recompute and self._totals is not None:
                    # Without a seed, the copies of the tasks would get random names.
                    each = bind(each, self._totals, seed=self._totals.name)
                operands += [chosen(each), self._axes_of(each)]
        return da.blockwise(
            task,
            self._axes,
            *operands,
            adjust_chunks=dict.fromkeys(ones, 1),
            align_arrays=False,
            meta=np.empty((0,) * len(self._axes), object),
            token="numlift",
        )


def _input(value: Any, name: str, is_table: bool) -> Any:
    """A Dask array, or a value that is the same for every block."""
    if not isinstance(value, da.Array) and isinstance(getattr(value, "data", None), da.Array):
        value = value.data
    if isinstance(value, da.Array):
        if any(np.isnan(value.shape)):
            raise ArgumentError(f"`{name}` has chunks of unknown size: call its `compute_chunk_sizes()`")
        # Totals know a block by where it starts, which an empty one shares with the next.
        chunks = tuple(tuple(filter(None, sizes)) or (0,) for sizes in value.chunks)
        return value.rechunk(-1 if is_table else chunks)
    if isinstance(value, (int, float, complex, np.generic, _native.Table)):
        return value
    array = as_array(value, name)
    if is_table:
        return _native.Table(array)
    return da.from_array(array) if array.ndim else array[()]


def _stand_in(value: Any) -> Any:
    """It has the type and the shape, and takes no memory."""
    return np.broadcast_to(np.zeros((), value.dtype), value.shape) if isinstance(value, da.Array) else value


@lru_cache(32)
def _kernel(pickled: bytes) -> Any:
    """A worker compiles a kernel once, and not for each task."""
    return pickle.loads(pickled)


def _wrapped(totals: bytes, ndim: int) -> _Totals:
    block = np.empty((1,) * ndim, object)
    block[(0,) * ndim] = totals
    return block


def _place(work: _Work, box: tuple[slice, ...]) -> Any:
    shapes = [declared and declared[1] for declared in work.declared]
    return work.shape, shapes, [(side.start, side.stop) for side in box], work.draws


def _as_declared(work: _Work, box: tuple[slice, ...], inputs: Sequence[Any]) -> list[Any]:
    """Dask holds no block to its array's type or chunks, but all blocks must run one program."""
    kernel, blocks = _kernel(work.pickled), list(inputs)
    for position, (name, is_table) in enumerate(zip(kernel.inputs, _native._tables(kernel))):
        if (declared := work.declared[position]) is None:
            continue
        (dtype, whole), block = declared, as_array(inputs[position], name)
        sides = zip(whole, box[len(box) - len(whole) :])
        shape = (
            whole if is_table else tuple(1 if size == 1 else side.stop - side.start for size, side in sides)
        )
        if block.shape != shape:
            raise ArgumentError(
                f"a block of `{name}` has the shape {block.shape}, but its chunks say {shape}: "
                "give the right `chunks` where the array is made"
            )
        # A program that is not typed computes alike on all real types.
        is_read_alike = not work.is_typed and (block.dtype.kind == "c") == (dtype.kind == "c")
        blocks[position] = block if is_read_alike or block.dtype == dtype else _converted(block, dtype, name)
    return blocks


def _converted(block: NDArray[Any], dtype: np.dtype[Any], name: str) -> NDArray[Any]:
    def cast(array: NDArray[Any], to: np.dtype[Any]) -> NDArray[Any]:
        return (array if to.kind == "c" else array.real).astype(to)

    with np.errstate(all="ignore"):
        converted = cast(block, dtype)
        # Each comparison alone would miss something: an integer that wraps round, or one that is rounded.
        is_exact = all(
            np.array_equal(each, block, equal_nan=True) for each in (converted, cast(converted, block.dtype))
        )
    if not is_exact:
        raise WrongTypeError(
            f"`{name}` is declared as {dtype}, but a block has {block.dtype} values which that cannot hold: "
            f"give `dtype='{np.result_type(dtype, block.dtype)}'` where the array is made"
        )
    return converted


def _accumulate(
    work: _Work, start: bytes, box: tuple[slice, ...], earlier: _Totals | None, *inputs: Any
) -> _Totals:
    totals, blocks = start if earlier is None else earlier.item(), _as_declared(work, box, inputs)
    return _wrapped(
        _native._accumulate_block(_kernel(work.pickled), blocks, _place(work, box), totals), len(box)
    )


def _unchanged(partials: _Totals, **_: Any) -> _Totals:
    return partials


def _merge(work: _Work, finishes: bool, partials: _Totals, **_: Any) -> _Totals:
    if partials.size == 0:
        return partials
    first, *others = partials.ravel().tolist()
    merged = _native._merge_totals(_kernel(work.pickled), work.signature, first, others, finishes)
    return _wrapped(merged, partials.ndim)


def _finish(
    work: _Work,
    lacking: list[tuple[int, ...] | None],
    box: tuple[slice, ...],
    totals: _Totals | None,
    *inputs: Any,
) -> tuple[NDArray[Any] | None, ...]:
    """`lacking` has, for each output that is wanted, the common axes that it does not have."""
    finished, blocks = None if totals is None else totals.item(), _as_declared(work, box, inputs)
    results = _native._run_block(_kernel(work.pickled), blocks, _place(work, box), finished)
    pairs = zip(results if isinstance(results, tuple) else [results], lacking, strict=True)
    return tuple(None if axes is None else np.expand_dims(result, axes) for result, axes in pairs)
