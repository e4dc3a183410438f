//! Cuts a pass that gives a value for each row into boxes.

use std::ops::Range;

use smallvec::smallvec;

use super::sweep::{Job, Sweep, Tile};
use super::threads::{Watch, spread};
use super::worker::{RowBox, Worker};
use crate::array::nest::MapNest;
use crate::array::shape::{Shape, unravel};
use crate::codegen::abi::MOST_GROUP_ROWS;
use crate::error::Result;
use crate::runtime::call::cancel::Stop;

/// Where faster axes lie inside the lanes', this many rows are covered before the lanes move on,
/// so that they stay in the nearest cache.
const INTERLEAVED_ROWS: usize = 1536;
/// A chunk holds whole lines if they are no longer than this.
const SHORT_LINE: usize = 2048;

/// # Safety
///
/// The sweep's operands must have the tile's rows, and nothing else may touch those of its outputs.
#[inline]
pub(super) unsafe fn run_map(
    job: &Job<'_>,
    sweep: &Sweep<'_>,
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
        ..=SHORT_LINE if units > len => len,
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
    sweep: &Sweep<'_>,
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
            let most = (INTERLEAVED_ROWS / (inner_count * tile.lens[nest.lines])).max(1);
            (tile.lens[nest.lines], left.min(len - lane).min(most.next_multiple_of(MOST_GROUP_ROWS)))
        } else if lane == 0 && left > len {
            ((left / len).min(tile.lens[nest.lines] - index[nest.lines]), len)
        } else {
            (1, left.min(len - lane))
        };
        for inner in 0..inner_count {
            unravel(inner, &tile.lens, &nest.inner, &mut index);
            let rows = RowBox {
                extents: [lines, 1, lanes],
                cursors: sweep.operands.iter().map(|operand| operand.cursor(tile, &index, loops)).collect(),
                numbers: sweep.numbers.cursor(tile, &index, loops),
                states: None,
            };
            // SAFETY: the box lies within these units.
            unsafe { worker.run(&rows) }?;
        }
        next += if nest.has_inner_lines { lanes } else { lines * lanes };
    }
    worker.finish()
}
