//! One pass of a run, planned: where each port's rows lie in the grid, and which loops go where.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use smallvec::SmallVec;

use super::columns::Columns;
use super::cursor::{Backing, Cursor};
use super::threads::Chunking;
use crate::array::ElementType;
use crate::array::nest::{MapNest, ReduceNest};
use crate::array::shape::{Shape, Strides};
use crate::codegen::abi::Traffic;
use crate::error::Error;
use crate::graph::split_reductions::Reducer;
use crate::runtime::call::engine::Engine;
use crate::runtime::code::stage::Stage;

/// The work in a pass's first chunk, in the units of `Op::cost`: some tens of microseconds.
const FIRST_CHUNK_WORK: usize = 1 << 19;
/// The work of moving one element, in the same units.
const ELEMENT_WORK: usize = 8;
/// Where rows can turn far slower than those before them, a chunk has no more rows than this.
const LARGEST_OPEN_CHUNK: usize = 4096;

/// What all the passes of a run share.
pub(super) struct Job<'a> {
    pub engine: &'a Engine,
    pub columns: &'a Columns<'a>,
    pub seed: u64,
    /// The elements of the caller's tables.
    pub table_len: usize,
    /// What row 0 is called in errors.
    pub first_row: u64,
    /// No output is an input, so a row may run twice. That is quicker than padding a group.
    pub may_repeat: bool,
    /// The lowest input of which an integer was rounded, or `usize::MAX`.
    pub rounded: AtomicUsize,
}

impl Job<'_> {
    pub fn note_rounding(&self, input: usize) {
        self.rounded.fetch_min(input, Relaxed);
    }
}

/// A stretch of one axis of the grid, through which all passes go before the next.
#[derive(Clone)]
pub(super) struct Tile {
    pub lens: Shape,
    pub axis: usize,
    pub start: usize,
    /// The address of its temporaries.
    pub temporaries: usize,
}

impl Tile {
    #[inline]
    pub fn whole(lens: &[usize]) -> Self {
        Self { lens: Shape::from_slice(lens), axis: 0, start: 0, temporaries: 0 }
    }

    #[inline]
    pub fn count(&self, axes: &[usize]) -> usize {
        axes.iter().map(|&axis| self.lens[axis]).product()
    }
}

/// An array, or a counter, over the grid.
#[derive(Clone)]
pub(super) struct Operand {
    pub address: usize,
    /// One for each axis of the grid.
    pub strides: Strides,
    pub element: ElementType,
    pub backing: Backing,
    /// It holds just one tile, and its address counts from the tile's temporaries.
    pub is_in_tile: bool,
}

impl Operand {
    #[inline]
    pub fn address_at(&self, tile: &Tile, index: &[usize]) -> usize {
        let origin = match self.is_in_tile {
            true => tile.temporaries,
            false => tile.start.wrapping_mul(self.strides[tile.axis] as usize),
        };
        let step = |address: usize, (&index, &stride): (&usize, &isize)| {
            address.wrapping_add(index.wrapping_mul(stride as usize))
        };
        index.iter().zip(&self.strides).fold(self.address.wrapping_add(origin), step)
    }

    /// Lines, steps and lanes each run along an axis, so many rows at a time.
    #[inline]
    pub fn cursor(&self, tile: &Tile, index: &[usize], loops: [(usize, usize); 3]) -> Cursor {
        let strides = loops.map(|(axis, rows)| self.strides[axis].wrapping_mul(rows as isize));
        Cursor {
            address: self.address_at(tile, index),
            strides,
            element: self.element,
            backing: self.backing,
        }
    }
}

pub(super) enum Nest<'a> {
    Map(MapNest),
    Reduce(ReduceNest, &'a [Reducer]),
}

pub(super) struct Sweep<'a> {
    /// Its position among the passes.
    pub pass: usize,
    pub stage: &'a Stage,
    /// One for each port, but for the outputs of a pass that reduces.
    pub operands: SmallVec<[Operand; 6]>,
    /// The rows' numbers, from 0.
    pub numbers: Operand,
    /// Its rows are those of the data, so an error can name one.
    pub names_rows: bool,
    pub nest: Nest<'a>,
    pub largest_group: usize,
    pub traffic: Traffic,
    pub prefetch: u16,
}

impl Sweep<'_> {
    /// The error of the row with this number.
    pub fn blame(&self, job: &Job<'_>, (row, error): (usize, Error)) -> Error {
        if self.names_rows { error.in_row(job.first_row.wrapping_add(row as u64)) } else { error }
    }

    /// The work in one row, in the units of `Op::cost`.
    #[inline]
    pub fn row_work(&self) -> usize {
        self.stage.cost.saturating_add(ELEMENT_WORK * self.stage.ports.len())
    }

    /// For units of so many rows. Impure calls are made in order, on the caller's thread.
    #[inline]
    pub fn chunking(&self, threads: usize, unit_rows: usize, granule: usize) -> Chunking {
        let threads = if self.stage.is_impure { 1 } else { threads };
        let is_slow = self.stage.is_open_ended || self.stage.runs_row_by_row();
        chunking(threads, granule, unit_rows, self.row_work().saturating_mul(unit_rows), is_slow)
    }
}

#[inline]
pub(super) fn chunking(
    threads: usize,
    granule: usize,
    unit_rows: usize,
    unit_work: usize,
    is_slow: bool,
) -> Chunking {
    Chunking {
        threads,
        granule,
        first_chunk: if is_slow { 1 } else { FIRST_CHUNK_WORK >> unit_work.max(1).ilog2() },
        largest_chunk: if is_slow { LARGEST_OPEN_CHUNK / unit_rows.max(1) } else { usize::MAX / 2 },
    }
}
