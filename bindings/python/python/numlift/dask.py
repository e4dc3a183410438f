"""Kernels on Dask arrays, with reductions and random draws over the whole of them.

Each pass of a kernel's reductions is a tree: every block gives partial totals as bytes, and those
are merged along the axes that the reductions cover. Blocks never leave their workers for that.
Each block adds to accumulators of its own, which start from zeros, so a task may run twice.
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


class _Input(NamedTuple):
    name: str
    usage: str
    """`rows`, `table` or `accumulator`."""
    own_axes: int
    """The last axes of a row array, which are never cut."""
    declared: tuple[np.dtype[Any], tuple[int, ...]] | None
    """Its type and its shape, if it is a Dask array."""


class _Result(NamedTuple):
    """An output or an accumulator."""

    dtype: np.dtype[Any]
    lengths: dict[int, int]
    """Along each of the common axes that it has."""
    own_shape: list[int]
    is_sum: bool
    """It is the sum of what all blocks give."""


class _Work(NamedTuple):
    """What all tasks of one call share."""

    pickled: bytes
    is_typed: bool
    signature: Any
    shape: list[int]
    draws: tuple[int, int]
    inputs: list[_Input]


def apply(kernel: _native.Kernel, *arrays: Any, seed: int | None = None, recompute: bool = True) -> Any:
    """What `kernel(*arrays, seed=seed)` gives, as a lazy Dask array, or a tuple of them.

    The inputs are Dask arrays, other arrays, numbers or tables. No result depends on the chunks, but for
    the rounding of sums and products. Without a seed, the draws are fixed by this call. Each accumulator's new
    contents follow the outputs, and its argument stays as it was.

    `x - mean(x)` and `std(x)` go through the data twice. With `recompute`, Dask makes the blocks anew
    for each pass, so that they need not fit in memory. Turn it off if they are costly to make, or would
    come out differently.
    """
    if not isinstance(kernel, _native.Kernel):
        raise WrongTypeError(f"`kernel` must be from numlift.compile, not a `{type(kernel).__name__}`")
    if len(arrays) != len(kernel.inputs):
        raise WrongTypeError(f"the kernel has the inputs {kernel.inputs}, but got {len(arrays)} arrays")
    job = _Job(kernel, arrays, seed, recompute)
    spans = [job.spanned(result) for result in job.results]
    by_span = {span: job.last_pass(span) for span in set(spans)}
    lazy = [_picked(by_span[spans[position]], position, each) for position, each in enumerate(job.results)]
    outputs = len(job.plan.outputs)
    lazy[outputs:] = [start + added for start, added in zip(job.accumulators, lazy[outputs:], strict=True)]
    return tuple(lazy) if job.plan.gives_tuple or len(lazy) > 1 else lazy[0]


def _picked(tuples: Any, position: int, result: _Result) -> Any:
    """One result, from the blocks that have several."""
    common, own = tuple(range(tuples.ndim)), range(tuples.ndim, tuples.ndim + len(result.own_shape))
    array = da.blockwise(
        operator.getitem,
        (*common, *own),
        *(tuples, common, position, None),
        new_axes=dict(zip(own, result.own_shape)),
        adjust_chunks=dict.fromkeys(common, 1) if result.is_sum else None,
        meta=np.empty((0,) * own.stop, result.dtype),
    )
    if result.is_sum:
        return array.sum(common, dtype=result.dtype)
    return array[tuple(slice(None) if axis in result.lengths else 0 for axis in common)]


class _Job:
    def __init__(
        self, kernel: _native.Kernel, values: Sequence[Any], seed: int | None, recompute: bool
    ) -> None:
        bare = [_Input(name, *usage, None) for name, usage in zip(kernel.inputs, _native._usages(kernel))]
        compare_labels(
            [(each.name, value, each.own_axes) for each, value in zip(bare, values) if each.usage == "rows"]
        )
        values = [_argument(value, each) for value, each in zip(values, bare, strict=True)]
        inputs = [
            each._replace(declared=(value.dtype, value.shape)) if isinstance(value, da.Array) else each
            for each, value in zip(bare, values)
        ]
        self.plan = _native._plan(kernel, list(map(_stand_in, values, inputs)), seed)
        options: Any = kernel.__reduce__()[1][-1]
        self._work = _Work(
            pickle.dumps(kernel),
            bool(options.get("typed")),
            self.plan.signature,
            self.plan.shape,
            self.plan.draws,
            inputs,
        )
        self.accumulators = [value for value, each in zip(values, inputs) if each.usage == "accumulator"]
        self.results = [_Result(*output) for output in self.plan.outputs]
        self.results += [_Result(each.dtype, {}, list(each.shape), True) for each in self.accumulators]
        self._recompute = recompute
        self._axes = tuple(range(len(self.plan.shape)))
        self._chunks, self._values = self._align(values)

        cuts = [axis for axis in self._axes if len(self._chunks[axis]) > 1]
        self._covered = tuple(axis for axis in self._axes if axis not in self.plan.free_axes)
        self._totals: Any = None
        if set(cuts) & set(self._covered):
            start, passes = _native._start_totals(kernel, self.plan.signature, self.plan.shape, cuts)
            for _ in range(passes):
                self._totals = self._reduce(start)

    def _align(self, values: list[Any]) -> tuple[_Chunks, list[Any]]:
        """Gives all arrays the same cuts along the axes that they share. A table stays whole."""
        cut = [k for k, each in enumerate(self._work.inputs) if each.declared and each.usage == "rows"]
        chunks, arrays = da.unify_chunks(
            *[item for k in cut for item in (values[k], self._axes_of(values[k], k))]
        )
        aligned = dict(zip(cut, arrays, strict=True))
        return tuple(chunks[axis] for axis in self._axes), [aligned.get(*each) for each in enumerate(values)]

    def _axes_of(self, array: Any, position: int) -> tuple[Any, ...]:
        """Those of an input: some of the common ones, and then others that no other input has."""
        own = self._work.inputs[position].own_axes
        return *self._axes[len(self._axes) - (array.ndim - own) :], *range(-own - 8 * position, -8 * position)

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

    def spanned(self, result: _Result) -> tuple[int, ...]:
        """The axes along which a result has all the rows. Along the others, the first block gives it."""
        if result.is_sum:
            return self._axes
        return tuple(axis for axis, length in result.lengths.items() if length == self.plan.shape[axis])

    def last_pass(self, span: tuple[int, ...]) -> Any:
        """Each block is a tuple, which has the results that span just these axes."""
        ones = tuple(axis for axis in self._axes if axis not in span)
        lacking = [
            tuple(axis for axis in self._axes if axis not in each.lengths)
            if self.spanned(each) == span
            else None
            for each in self.results
        ]
        return self._map(partial(_finish, self._work, lacking), span, ones)

    def _map(self, task: Callable[..., Any], walked: tuple[int, ...], ones: Sequence[int]) -> Any:
        """Runs a task on the blocks along the `walked` axes. Its results have the length 1 along `ones`."""

        def chosen(array: Any, axes: tuple[Any, ...]) -> list[Any]:
            if len(walked) < len(self._axes) and array.ndim > 0:
                array = array.blocks[tuple(slice(None if axis in walked else 1) for axis in axes)]
            return [array, axes]

        chunks = tuple(self._chunks[axis][: None if axis in walked else 1] for axis in self._axes)
        operands = [ArraySliceDep(chunks), self._axes] if chunks else [(), None]
        operands += [None, None] if self._totals is None else chosen(self._totals, self._axes)
        for position, (value, each) in enumerate(zip(self._values, self._work.inputs, strict=True)):
            if each.usage == "accumulator":
                operands += [None, None]
            elif not each.declared:
                operands += [value, None]
            elif each.usage == "table":
                operands += [value.to_delayed().item(0), None]
            else:
                if self._recompute and self._totals is not None:
                    # Without a seed, the copies of the tasks would get random names.
                    value = bind(value, self._totals, seed=self._totals.name)
                operands += chosen(value, self._axes_of(value, position))
        return da.blockwise(
            task,
            self._axes,
            *operands,
            adjust_chunks=dict.fromkeys(ones, 1),
            align_arrays=False,
            concatenate=any(each.own_axes for each in self._work.inputs) or None,
            meta=np.empty((0,) * len(self._axes), object),
            token="numlift",
        )


def _argument(value: Any, input: _Input) -> Any:
    """A Dask array, or a value that is the same for every block."""
    if not isinstance(value, da.Array) and isinstance(getattr(value, "data", None), da.Array):
        value = value.data
    if not isinstance(value, da.Array):
        if isinstance(value, (int, float, complex, np.generic, _native.Table)):
            return value
        array = as_array(value, input.name)
        if array.ndim == 0:
            return array[()]
        # `interp` then checks it once, and not for each block.
        if input.usage == "table" and array.ndim == 1:
            return _native.Table(array)
        value = da.from_array(array, "auto" if input.usage == "rows" else -1)
    if any(np.isnan(value.shape)):
        raise ArgumentError(f"`{input.name}` has chunks of unknown size: call its `compute_chunk_sizes()`")
    # Totals know a block by where it starts, which an empty one shares with the next.
    chunks = [tuple(filter(None, sizes)) or (0,) for sizes in value.chunks]
    cut = max(value.ndim - input.own_axes, 0) if input.usage == "rows" else 0
    return value.rechunk((*chunks[:cut], *value.shape[cut:]))


def _stand_in(value: Any, input: _Input) -> Any:
    """It has the type and the shape, and touches no memory."""
    if not input.declared:
        return value
    dtype, shape = input.declared
    return (
        np.empty(shape, dtype)
        if input.usage == "accumulator"
        else np.broadcast_to(np.zeros((), dtype), shape)
    )


@lru_cache(32)
def _kernel(pickled: bytes) -> Any:
    """A worker compiles a kernel once, and not for each task."""
    return pickle.loads(pickled)


def _wrapped(totals: bytes, ndim: int) -> _Totals:
    block = np.empty((1,) * ndim, object)
    block[(0,) * ndim] = totals
    return block


def _place(work: _Work, box: tuple[slice, ...]) -> Any:
    shapes = [each.declared[1] if each.declared and each.usage == "rows" else None for each in work.inputs]
    return work.shape, shapes, [(side.start, side.stop) for side in box], work.draws


def _as_declared(work: _Work, box: tuple[slice, ...], inputs: Sequence[Any]) -> list[Any]:
    """Dask holds no block to its array's type or chunks, but all blocks must run one program."""
    blocks = list(inputs)
    for position, (name, usage, own_axes, declared) in enumerate(work.inputs):
        if declared is None:
            continue
        dtype, whole = declared
        if usage == "accumulator":
            blocks[position] = np.zeros(whole, dtype)
            continue
        block, cut = as_array(inputs[position], name), len(whole) - own_axes if usage == "rows" else 0
        sides = zip(whole[:cut], box[len(box) - cut :])
        shape = *(1 if size == 1 else side.stop - side.start for size, side in sides), *whole[cut:]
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
    """`lacking` has, for each result that is wanted, the common axes that it does not have."""
    finished, blocks = None if totals is None else totals.item(), _as_declared(work, box, inputs)
    given = _native._run_block(_kernel(work.pickled), blocks, _place(work, box), finished)
    outputs = given if isinstance(given, tuple) else () if given is None else (given,)
    added = [block for block, each in zip(blocks, work.inputs) if each.usage == "accumulator"]
    pairs = zip([*outputs, *added], lacking, strict=True)
    return tuple(None if axes is None else np.expand_dims(result, axes) for result, axes in pairs)
