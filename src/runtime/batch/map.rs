//! Cuts a pass that gives a value for each row into boxes.

use std::ops::Range;

use smallvec::smallvec;

use super::cursor::{Backing, Cursor, LANES, LINES};
use super::row_box::RowBox;
use super::sweep::{Job, Operand, Region, Sweep, Tile};
use super::threads::{Watch, spread};
use super::worker::Worker;
use crate::array::nest::MapNest;
use crate::array::shape::{Shape, unravel};
use crate::codegen::abi::MOST_GROUP_ROWS;
use crate::error::Result;
use crate::runtime::call::cancel::Stop;
use crate::runtime::call::scratch::{Scratch, Shelf};
use crate::shrink::shrunk;

/// Where faster axes lie inside the lanes', this many rows are covered before the lanes move on,
/// so that they stay in the nearest cache.
const INTERLEAVED_ROWS: usize = 1536;
/// A chunk holds whole lines if they are no longer than this.
const SHORT_LINE: usize = 2048;

/// Short lines run as one of about this many rows.
const JOINED_ROWS: usize = 384;

/// How many lines can run as one, if they are short and each operand either runs on through them or
/// is the same on every one.
pub(super) fn period<'a>(
    nest: &MapNest,
    lens: &[usize],
    mut operands: impl Iterator<Item = &'a Operand>,
) -> Option<usize> {
    let len = lens[nest.lanes];
    let joins = |operand: &Operand| {
        let (line, lane) = (operand.strides[nest.lines], operand.strides[nest.lanes]);
        lane.checked_mul(len as isize) == Some(line)
            || (line == 0 && matches!(operand.backing, Backing::Memory))
    };
    let period = (shrunk(JOINED_ROWS, 1) / len.max(1))
        .max(1)
        .next_multiple_of(MOST_GROUP_ROWS >> len.trailing_zeros().min(5));
    ((2..MOST_GROUP_ROWS).contains(&len) && lens[nest.lines] >= 2 * period && operands.all(joins))
        .then_some(period)
}

/// # Safety
///
/// The sweep's operands must have the tile's rows, and nothing else may touch those of its outputs.
#[inline]
pub(super) unsafe fn run_map(
    job: &Job<'_>,
    sweep: &Sweep,
    nest: &MapNest,
    tile: &Tile,
    threads: usize,
    watch: Watch<'_>,
) -> Result<()> {
    let len = tile.lens[nest.lanes];
    // A unit is one lane, with all the rows of the faster axes.
    let unit_rows = tile.count(&nest.inner) * if nest.has_inner_lines { tile.lens[nest.lines] } else { 1 };
    let units = if unit_rows == 0 { 0 } else { tile.count(&nest.outer) * len };
    let granule = match len {
        _ if sweep.stage.most_rows_between_polls() < MOST_GROUP_ROWS => 8,
        _ if len <= shrunk(SHORT_LINE, MOST_GROUP_ROWS) && units > len => len * nest.period,
        _ => MOST_GROUP_ROWS,
    };
    // SAFETY: the caller vouches for the tile, and the chunks that run at one time do not overlap.
    let work =
        |units: Range<usize>, stop: Stop<'_>| unsafe { run_units(job, sweep, nest, tile, units, stop) };
    spread(0..units, sweep.chunking(threads, unit_rows, granule), watch, &work, |()| {})
}

/// # Safety
///
/// As for `run_map`, for these units.
unsafe fn run_units(
    job: &Job<'_>,
    sweep: &Sweep,
    nest: &MapNest,
    tile: &Tile,
    units: Range<usize>,
    stop: Stop<'_>,
) -> Result<()> {
    let mut worker = Worker::new(job, sweep, stop);
    let (len, inner_count) = (tile.lens[nest.lanes], tile.count(&nest.inner));
    let loops = [(nest.lines, 1), (nest.lines, 0), (nest.lanes, 1)];
    let mut index: Shape = smallvec![0; tile.lens.len()];
    let mut next = units.start;
    while next < units.end {
        let (line, lane) = if next < len { (0, next) } else { (next / len, next % len) };
        unravel(line, &tile.lens, &nest.outer, &mut index);
        index[nest.lanes] = lane;
        let left = units.end - next;
        let (lines, lanes) = if nest.has_inner_lines {
            let most = (shrunk(INTERLEAVED_ROWS, 1) / (inner_count * tile.lens[nest.lines])).max(1);
            (tile.lens[nest.lines], left.min(len - lane).min(most.next_multiple_of(MOST_GROUP_ROWS)))
        } else if lane == 0 && left > len {
            ((left / len).min(tile.lens[nest.lines] - index[nest.lines]), len)
        } else {
            (1, left.min(len - lane))
        };
        for inner in 0..inner_count {
            unravel(inner, &tile.lens, &nest.inner, &mut index);
            let region = Region { tile, index: &index, loops, extents: [lines, 1, lanes], states: None };
            // SAFETY: the region lies within these units.
            unsafe {
                match nest.period {
                    1 => worker.run_region(&region),
                    period => run_periods(job, &mut worker, sweep.rows_in(job, &region), period),
                }
            }?;
        }
        next += if nest.has_inner_lines { lanes } else { lines * lanes };
    }
    worker.finish()
}

/// Runs a box with each `period` lines joined.
///
/// # Safety
///
/// As for `Worker::run`, with cursors as `period` requires them.
unsafe fn run_periods(job: &Job<'_>, worker: &mut Worker<'_>, rows: RowBox, period: usize) -> Result<()> {
    let [lines, _, lanes] = rows.extents;
    let (periods, mut joined) = (lines / period, rows.clone());
    let repeats = |cursor: &Cursor| cursor.strides[LINES] == 0 && cursor.strides[LANES] != 0;
    let (words, mut scratch) = ((2 * period * lanes).next_multiple_of(8), Scratch::take(Shelf::Reduction));
    let room = scratch.staged.get(words * rows.cursors.iter().filter(|cursor| repeats(cursor)).count())?;
    let mut places = room.chunks_mut(words);
    for cursor in joined.cursors.iter_mut().filter(|cursor| periods > 0 && repeats(cursor)) {
        let (address, size) = (
            places.next().expect("each was counted").as_mut_ptr().expose_provenance(),
            cursor.element.size() as isize,
        );
        let buffer = Cursor { address, strides: [lanes as isize * size, 0, size], ..*cursor };
        // SAFETY: the cursor has the line, and its place has room for `period` of them.
        unsafe { buffer.scatter(job.columns, cursor, period, lanes) };
        *cursor = Cursor { strides: [0, 0, size], ..buffer };
    }
    for cursor in joined.cursors.iter_mut().chain([&mut joined.numbers]) {
        cursor.strides[LINES] *= period as isize;
    }
    joined.extents = [periods, 1, period * lanes];
    let rest = rows.part([periods * period, 0, 0], [lines % period, 1, lanes]);
    // SAFETY: the two have the rows of the box between them.
    [joined, rest]
        .iter()
        .filter(|rows| rows.extents[LINES] > 0)
        .try_for_each(|rows| unsafe { worker.run(rows) })
}
