//! Cuts a pass that reduces into *panels* of results and blocks of rows, and merges the blocks.

use std::ops::Range;
use std::sync::Mutex;

use smallvec::{SmallVec, smallvec};

use super::cursor::{Backing, Cursor, LANES, LINES, STEPS};
use super::row_box::RowBox;
use super::sweep::{Job, Region, Sweep, Tile};
use super::threads::{Watch, spread};
use super::worker::Worker;
use crate::array::ElementType;
use crate::array::nest::{ReduceNest, STRANDS};
use crate::array::shape::{Shape, unravel};
use crate::codegen::key::state_capacity;
use crate::error::{Error, Result};
use crate::graph::split_reductions::Reducer;
use crate::runtime::call::aligned::Aligned;
use crate::runtime::call::cancel::Stop;
use crate::runtime::call::scratch::{Buffers, Scratch, Shelf};
use crate::runtime::reduce::block::{self, Piece, States, pieces, plane_count};
use crate::runtime::reduce::forest::Forest;
use crate::runtime::reduce::partial::{Partial, state_words};
use crate::shrink::shrunk;

/// The most lanes of a kernel that folds across results.
pub(super) const WIDEST_GROUP: usize = 32;
/// The most results in a panel whose operands go through memory.
const BUFFERED_PANEL: usize = 128;
/// Each plane goes through all the lines of a panel, so they should stay in the second cache.
const PANEL_BYTES: usize = 128 << 10;

/// Takes a panel's first index, its count of results, and all its blocks.
pub(super) type Deliver<'a> = &'a (dyn Fn(&[usize], usize, Forest) -> Result<()> + Sync);

pub(super) struct ReducePass<'a> {
    job: &'a Job<'a>,
    sweep: &'a Sweep,
    nest: &'a ReduceNest,
    reducers: &'a [Reducer],
    tile: &'a Tile,
    strands: usize,
    /// The rows of the reduced axis that it covers, and the position of their first block.
    rows: Range<usize>,
    first_block: u64,
    /// The most results in a panel.
    panel: usize,
    /// The most planes in a block.
    most_planes: usize,
    /// The lowest row that has failed. Blocks are not in the order of rows, so a failure ends none of them.
    failure: Mutex<Option<(usize, Error)>>,
}

impl<'a> ReducePass<'a> {
    pub fn new(
        job: &'a Job<'a>,
        sweep: &'a Sweep,
        nest: &'a ReduceNest,
        reducers: &'a [Reducer],
        tile: &'a Tile,
    ) -> Self {
        let (strands, len) = (if nest.has_strands { STRANDS } else { 1 }, tile.lens[nest.reduced]);
        let most_planes = plane_count(len.min(block::rows(strands) - 1), strands).max(1);
        let room = state_capacity(state_words(reducers)) / (most_planes * strands);
        let room = if nest.has_strands { room } else { room / WIDEST_GROUP * WIDEST_GROUP };
        let mut panel = if sweep.stage.can_fold() { room } else { room.min(shrunk(BUFFERED_PANEL, 1)) };
        if !nest.has_strands && most_planes > 1 {
            let strides = sweep.operands.iter().map(|operand| operand.strides[nest.kept].unsigned_abs());
            let fitting = shrunk(PANEL_BYTES, 1 << 10) / strides.max().unwrap_or(0).max(1);
            panel = panel.min(fitting.max(1).next_multiple_of(WIDEST_GROUP));
        }
        Self {
            job,
            sweep,
            nest,
            reducers,
            tile,
            strands,
            rows: 0..len,
            first_block: 0,
            panel,
            most_planes,
            failure: Mutex::new(None),
        }
    }

    /// Covers only these rows, which start a block that has this position.
    pub fn only(self, rows: Range<usize>, first_block: u64) -> Self {
        Self { rows, first_block, ..self }
    }

    /// # Safety
    ///
    /// The sweep's operands must have the tile's rows.
    pub unsafe fn run(&self, threads: usize, watch: Watch<'_>, deliver: Deliver<'_>) -> Result<()> {
        let (results, block_rows) = (self.tile.lens[self.nest.kept], block::rows(self.strands));
        let panels = self.tile.count(&self.nest.other_kept) * results.div_ceil(self.panel);
        let blocks = self.tile.count(&self.nest.other_reduced) * self.rows.len().div_ceil(block_rows);
        let mut index: Shape = smallvec![0; self.tile.lens.len()];
        let mut deliver_panel = |panel, forest| {
            let results = self.locate_panel(panel, &mut index);
            deliver(&index, results, forest)
        };
        if blocks == 0 {
            return (0..panels).try_for_each(|panel| deliver_panel(panel, Forest::default()));
        }
        // SAFETY: the caller vouches for the tile.
        let work = |units, stop: Stop<'_>| unsafe { self.run_units(units, blocks, stop, deliver) };
        let (mut open, mut outcome) = (Forest::default(), Ok(()));
        let gather = |unfinished: SmallVec<[(usize, Forest); 1]>| {
            for (panel, forest) in unfinished {
                open.append(self.reducers, forest);
                if open.blocks() == blocks as u64 && outcome.is_ok() && self.lowest_failure().is_none() {
                    outcome = deliver_panel(panel, std::mem::take(&mut open));
                }
            }
        };
        let unit_rows = self.panel.min(results) * block_rows.min(self.rows.len());
        spread(0..panels * blocks, self.sweep.chunking(threads, unit_rows, 1), watch, &work, gather)?;
        self.lowest_failure().take().map_or(outcome, |failure| Err(self.sweep.blame(self.job, failure)))
    }

    fn lowest_failure(&self) -> std::sync::MutexGuard<'_, Option<(usize, Error)>> {
        self.failure.lock().expect("no holder panics")
    }

    fn plane_len(&self, results: usize) -> usize {
        if self.nest.has_strands { results * STRANDS } else { results.next_multiple_of(WIDEST_GROUP) }
    }

    /// Sets the index of a panel's first result, and gives its count of them.
    fn locate_panel(&self, panel: usize, index: &mut [usize]) -> usize {
        let results = self.tile.lens[self.nest.kept];
        let per_line = results.div_ceil(self.panel);
        unravel(panel / per_line, &self.tile.lens, &self.nest.other_kept, index);
        let first = panel % per_line * self.panel;
        // Both axes may be the unit one, whose index is always 0.
        index[self.nest.reduced] = 0;
        index[self.nest.kept] = first;
        self.panel.min(results - first)
    }

    /// A unit is one block of one panel. It delivers the panels that lie wholly within these units,
    /// and gives what it has of the others.
    ///
    /// # Safety
    ///
    /// As for `run`.
    unsafe fn run_units(
        &self,
        units: Range<usize>,
        blocks: usize,
        stop: Stop<'_>,
        deliver: Deliver<'_>,
    ) -> Result<SmallVec<[(usize, Forest); 1]>> {
        let (mut worker, mut scratch) =
            (Worker::new(self.job, self.sweep, stop), Scratch::take(Shelf::Reduction));
        if self.sweep.stage.can_fail {
            worker.compare_failures(&mut self.lowest_failure());
        }
        let Buffers { locals, staged, .. } = &mut *scratch;
        let used = self.most_planes * self.plane_len(self.panel.min(self.tile.lens[self.nest.kept]));
        let mut states = States::new(self.reducers, locals.get(States::area(self.reducers, used))?);
        let block_rows = block::rows(self.strands);
        let per_line = self.rows.len().div_ceil(block_rows);
        let (mut index, mut unfinished): (Shape, _) = (smallvec![0; self.tile.lens.len()], SmallVec::new());
        for panel in units.start / blocks..units.end.div_ceil(blocks) {
            let results = self.locate_panel(panel, &mut index);
            let own = units.start.saturating_sub(panel * blocks)..blocks.min(units.end - panel * blocks);
            let mut forest = Forest::default();
            for block in own.clone() {
                unravel(block / per_line, &self.tile.lens, &self.nest.other_reduced, &mut index);
                let first = self.rows.start + block % per_line * block_rows;
                let rows = first..self.rows.end.min(first + block_rows);
                // SAFETY: the block lies within the tile.
                let partial =
                    unsafe { self.run_block(&mut worker, &mut states, staged, &mut index, results, rows) }?;
                forest.add_block(self.reducers, self.first_block + block as u64, partial);
            }
            if own.len() < blocks {
                unfinished.push((panel, forest));
            } else if !worker.has_failed() {
                self.locate_panel(panel, &mut index);
                deliver(&index, results, forest)?;
            }
        }
        if worker.has_failed() {
            worker.compare_failures(&mut self.lowest_failure());
        }
        Ok(unfinished)
    }

    /// # Safety
    ///
    /// The operands must have these rows of the panel at `index`.
    unsafe fn run_block(
        &self,
        worker: &mut Worker<'_>,
        states: &mut States<'_>,
        operands: &mut Aligned,
        index: &mut [usize],
        results: usize,
        rows: Range<usize>,
    ) -> Result<Partial> {
        let plane_len = self.plane_len(results);
        for piece in pieces(rows.len(), self.strands) {
            let (first_row, first_state) = (rows.start + piece.first_row, piece.first_plane * plane_len);
            let missing = self.strands - piece.width;
            let firsts = (0..results).map(|result| first_state + result * STRANDS);
            // Rather than pad a tail, the kernel takes the rows before it again, and those are dropped.
            let repeats = missing > 0 && first_row >= missing && self.sweep.stage.can_fold();
            let (first_row, width) =
                if repeats { (first_row - missing, STRANDS) } else { (first_row, piece.width) };
            let one_call = if self.nest.has_strands && results > 1 { 1 } else { piece.planes };
            for plane in (0..piece.planes).step_by(one_call) {
                index[self.nest.reduced] = first_row + plane * block::STEPS * self.strands;
                let (region, line_states) =
                    self.region_of(index, results, Piece { planes: one_call, width, ..piece }, plane_len);
                // SAFETY: the box lies within the block, and the panel is such that its states fit.
                unsafe {
                    self.fold(worker, states, operands, region, first_state + plane * plane_len, line_states)
                }?;
            }
            if missing > 0 {
                if !repeats {
                    states.shift(firsts.clone(), piece.width, missing);
                }
                states.clear(firsts, missing);
            }
        }
        Ok(states.merge(rows.len(), self.strands, results, plane_len))
    }

    /// The rows of a piece, and the distance between the states of two lines. The lines are its
    /// planes, or its results if it has strands and several of those.
    #[inline]
    fn region_of<'r>(
        &'r self,
        index: &'r [usize],
        results: usize,
        piece: Piece,
        plane_len: usize,
    ) -> (Region<'r>, usize) {
        let ReduceNest { kept, reduced, has_strands, .. } = *self.nest;
        let (line_loop, lines, line_states) = match has_strands && results > 1 {
            true => ((kept, 1), results, STRANDS),
            false => ((reduced, block::STEPS * self.strands), piece.planes, plane_len),
        };
        let (lane_loop, lanes) = if has_strands { ((reduced, 1), piece.width) } else { ((kept, 1), results) };
        let loops = [line_loop, (reduced, self.strands), lane_loop];
        (
            Region { tile: self.tile, index, loops, extents: [lines, piece.steps, lanes], states: None },
            line_states,
        )
    }

    /// Fills the states of a box: in a kernel if the stage allows, or else from its operands in Rust.
    ///
    /// # Safety
    ///
    /// The cursors must have the box, and the states room for it.
    #[inline]
    unsafe fn fold(
        &self,
        worker: &mut Worker<'_>,
        states: &mut States<'_>,
        operands: &mut Aligned,
        mut region: Region<'_>,
        first_state: usize,
        line_states: usize,
    ) -> Result<()> {
        if self.sweep.stage.can_fold() {
            region.states = Some(words_at(states.address_of(first_state), line_states, ElementType::Float64));
            // SAFETY: the caller vouches for the region and the states.
            return unsafe { worker.run_region(&region) };
        }
        let (rows, [lines, steps, lanes]) = (self.sweep.rows_in(self.job, &region), region.extents);
        let stride = (steps * lanes).next_multiple_of(8) + 8;
        let operands = operands.get(self.sweep.stage.widths.len() * stride)?;
        for line in 0..lines {
            let steps_as_lines = |cursor: &Cursor| Cursor {
                strides: [cursor.strides[STEPS], 0, cursor.strides[LANES]],
                ..cursor.moved([line, 0, 0])
            };
            let (cursors, numbers) =
                (rows.cursors.iter().map(steps_as_lines).collect(), steps_as_lines(&rows.numbers));
            // SAFETY: this is one line of the box, and each operand has room for it.
            unsafe {
                self.fill(
                    worker,
                    RowBox { extents: [steps, 1, lanes], cursors, numbers, states: None },
                    operands,
                    stride,
                )
            }?;
            if !worker.has_failed() {
                states.fold(first_state + line * line_states, lanes, steps, operands, stride);
            }
        }
        Ok(())
    }

    /// Writes the operands of a box, each to its column.
    ///
    /// # Safety
    ///
    /// The cursors must have the box, and each column room for it.
    unsafe fn fill(
        &self,
        worker: &mut Worker<'_>,
        mut rows: RowBox,
        columns: &mut [f64],
        stride: usize,
    ) -> Result<()> {
        let outputs = self.sweep.stage.ports[rows.cursors.len()..].iter();
        let (first, lanes) = (columns.as_mut_ptr().expose_provenance(), rows.extents[LANES]);
        debug_assert!((outputs.len() - 1) * stride + rows.extents[LINES] * lanes <= columns.len());
        rows.cursors.extend(
            outputs
                .enumerate()
                .map(|(output, port)| words_at(first + 8 * output * stride, lanes, port.element)),
        );
        // SAFETY: the caller vouches for the box and the columns.
        unsafe { worker.run(&rows) }
    }

    /// Writes the operands of some rows of the only result, each to its column.
    ///
    /// # Safety
    ///
    /// As for `run`. Each column must have room for the rows.
    pub unsafe fn operands_of(
        &self,
        rows: Range<usize>,
        columns: &mut [f64],
        stride: usize,
        stop: Stop<'_>,
    ) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let mut index: Shape = smallvec![0; self.tile.lens.len()];
        index[self.nest.reduced] = rows.start;
        let piece = Piece { first_row: 0, first_plane: 0, planes: 1, steps: 1, width: rows.len() };
        let mut worker = Worker::new(self.job, self.sweep, stop);
        let rows = self.sweep.rows_in(self.job, &self.region_of(&index, 1, piece, 0).0);
        // SAFETY: the caller vouches for the rows and the columns.
        unsafe { self.fill(&mut worker, rows, columns, stride) }?;
        worker.finish()
    }
}

/// Lines of words, `line_len` apart.
fn words_at(address: usize, line_len: usize, element: ElementType) -> Cursor {
    Cursor { address, strides: [8 * line_len as isize, 0, 8], element, backing: Backing::Memory }
}
