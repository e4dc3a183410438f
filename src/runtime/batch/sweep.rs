//! One pass of a run, planned: where each port's rows lie in the grid, and which loops go where.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use super::columns::Columns;
use super::cursor::{Backing, Cursor, Extents};
use super::row_box::RowBox;
use super::threads::Chunking;
use crate::array::ElementType;
use crate::array::nest::{MapNest, ReduceNest};
use crate::array::shape::{Shape, Strides};
use crate::codegen::abi::Traffic;
use crate::error::Error;
use crate::graph::split_reductions::Reducer;
use crate::runtime::call::engine::Engine;
use crate::runtime::code::kernel::Kernel;
use crate::runtime::code::stage::Stage;
use crate::runtime::fork::OnceBox;
use crate::runtime::reduce::partial::Partial;
use crate::shrink::shrunk;

/// The work in a pass's first chunk, in the units of `Op::cost`: some tens of microseconds.
const FIRST_CHUNK_WORK: usize = 1 << 19;
/// The work of moving one element, in the same units.
const ELEMENT_WORK: usize = 8;
/// Where rows can turn far slower than those before them, a chunk has no more rows than this.
const LARGEST_OPEN_CHUNK: usize = 4096;

/// What is to be done with a pass, where the data comes in parts.
#[derive(Clone, Copy)]
pub(super) enum Duty<'a> {
    Skip,
    Run,
    /// Run it, and leave its results unfinished here, in C order.
    Keep(&'a Mutex<Partial>),
    /// Its temporaries are these, one after another, each in C order.
    Given(&'a [f64]),
}

/// What all the passes of a run share.
pub(super) struct Job<'a> {
    pub engine: &'a Engine,
    pub columns: &'a Columns<'a>,
    /// That of each input and then of each output.
    pub addresses: &'a [usize],
    /// One for each pass, or none if all are to run.
    pub duties: &'a [Duty<'a>],
    /// The address of the temporaries that no tile holds.
    pub temporaries: usize,
    pub seed: u64,
    /// The elements of the caller's tables.
    pub table_len: usize,
    /// What row 0 is called in draws, and in errors.
    pub first_number: u64,
    pub first_row: u64,
    /// The rows of a stream that came before, from which `argmin` and `argmax` count on.
    pub first_position: u64,
    /// No output is an input, so a row may run twice. That is quicker than padding a group.
    pub may_repeat: bool,
    /// The inputs of which an integer was rounded.
    pub rounded: Mutex<BTreeSet<usize>>,
}

impl Job<'_> {
    pub fn note_rounding(&self, input: usize) {
        self.rounded.lock().expect("no holder panics").insert(input);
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

/// Where a box lies in the grid.
pub(super) struct Region<'a> {
    pub tile: &'a Tile,
    pub index: &'a [usize],
    /// Lines, steps and lanes each run along an axis, so many rows at a time.
    pub loops: [(usize, usize); 3],
    pub extents: Extents,
    /// Where the states go, if the kernel folds.
    pub states: Option<Cursor>,
}

/// What an operand's address counts from.
#[derive(Clone, Copy)]
pub(super) enum Base {
    Zero,
    /// The address at this position among the job's.
    Array(usize),
    FirstNumber,
    FirstPosition,
    Temporaries,
    /// The tile's temporaries, which hold nothing of other tiles.
    Tile,
}

/// An array, or a counter, over the grid.
#[derive(Clone)]
pub(super) struct Operand {
    pub base: Base,
    pub offset: usize,
    /// One for each axis of the grid.
    pub strides: Strides,
    pub element: ElementType,
    pub backing: Backing,
}

impl Operand {
    #[inline(always)]
    pub fn address_at(&self, job: &Job<'_>, tile: &Tile, index: &[usize]) -> usize {
        let strides = &self.strides[..];
        let to_tile = tile.start.wrapping_mul(strides[tile.axis] as usize);
        let base = match self.base {
            Base::Zero => 0,
            Base::Array(position) => job.addresses[position],
            Base::FirstNumber => job.first_number as usize,
            Base::FirstPosition => job.first_position as usize,
            Base::Temporaries => job.temporaries,
            Base::Tile => tile.temporaries.wrapping_sub(to_tile),
        };
        let steps = index.iter().zip(strides).map(|(&at, &stride)| at.wrapping_mul(stride as usize));
        steps.fold(base.wrapping_add(to_tile).wrapping_add(self.offset), usize::wrapping_add)
    }

    #[inline(always)]
    pub fn cursor(&self, job: &Job<'_>, &Region { tile, index, loops, .. }: &Region<'_>) -> Cursor {
        let (own, address) = (&self.strides[..], self.address_at(job, tile, index));
        let stride = |(axis, rows): (usize, usize)| own[axis].wrapping_mul(rows as isize);
        let strides = [stride(loops[0]), stride(loops[1]), stride(loops[2])];
        Cursor { address, strides, element: self.element, backing: self.backing }
    }
}

pub(super) enum Nest {
    Map(MapNest),
    Reduce(ReduceNest, Vec<Reducer>),
}

pub(super) struct Sweep {
    /// Its position among the passes.
    pub pass: usize,
    pub stage: Arc<Stage>,
    /// One for each port, but for the outputs of a pass that reduces.
    pub operands: Vec<Operand>,
    /// The rows' numbers, from 0.
    pub numbers: Operand,
    /// Its rows are those of the data, so an error can name one.
    pub names_rows: bool,
    pub is_tiled: bool,
    /// The strides of its results in C order.
    pub kept_strides: Strides,
    pub nest: Nest,
    pub largest_group: usize,
    pub traffic: Traffic,
    pub prefetch: u16,
    /// The kernel for plain boxes, if they can go straight to one. The first of them finds out.
    pub direct: OnceBox<Option<Arc<Kernel>>>,
}

impl Sweep {
    pub fn rows_in(&self, job: &Job<'_>, region: &Region<'_>) -> RowBox {
        RowBox {
            extents: region.extents,
            cursors: self.operands.iter().map(|operand| operand.cursor(job, region)).collect(),
            numbers: self.numbers.cursor(job, region),
            states: region.states,
        }
    }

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
    // A thread on its own has no need to learn early how long the rest will take.
    let first_work = if threads == 1 { 32 * FIRST_CHUNK_WORK } else { FIRST_CHUNK_WORK };
    Chunking {
        threads,
        granule,
        first_chunk: if is_slow { 1 } else { first_work >> unit_work.max(1).ilog2() },
        largest_chunk: shrunk(
            if is_slow { LARGEST_OPEN_CHUNK / unit_rows.max(1) } else { usize::MAX / 2 },
            1,
        ),
    }
}
