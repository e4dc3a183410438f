//! The state of reductions over rows, from chunk to chunk and from pass to pass.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use smallvec::SmallVec;

use super::threads::{Plan, Watch, spread};
use super::worker::{BLOCK, Job};
use crate::error::Result;
use crate::runtime::call::cancel::Stop;
use crate::runtime::call::engine::{Engine, Pass};
use crate::runtime::call::scratch::Scratch;
use crate::runtime::reduce::forest::Forest;

/// A stream's length is not known ahead, so this many row numbers are set aside for its draws.
const STREAM_ROWS: u64 = 1 << 40;

/// A program's reductions over rows that come in chunks, as from a file.
///
/// The result has the same bits as one batch of all the rows would give.
///
/// ```
/// let program = numlift::compile("x - mean(x)")?;
/// let chunks = [[1.0, 2.0], [4.0, 9.0]];
/// let mut totals = program.totals();
/// for _ in 0..program.reduction_passes() {
///     for chunk in &chunks {
///         program.batch().input("x", chunk).accumulate(&mut totals)?;
///     }
///     totals.finish_pass();
/// }
/// let mut centred = [0.0; 2];
/// program.batch().input("x", &chunks[1]).output(0, &mut centred).totals(&totals).run()?;
/// assert_eq!(centred, [0.0, 5.0]);
/// # Ok::<(), numlift::Error>(())
/// ```
pub struct Totals {
    pub(crate) engine: Arc<Engine>,
    /// The results of the passes that are done.
    pub(crate) values: SmallVec<[f64; 8]>,
    passes_done: usize,
    /// A chunk failed, so the results would be wrong.
    pub(crate) is_spoilt: bool,
    pub(crate) first_number: u64,
    /// The rows of this pass so far.
    rows: AtomicU64,
    forest: Forest,
    /// The operands of the last block, while it is not full.
    pending: Vec<f64>,
}

impl Totals {
    pub(crate) fn new(engine: &Arc<Engine>) -> Self {
        Self::numbered_from(engine, engine.claim_rows(STREAM_ROWS))
    }

    pub(crate) fn numbered_from(engine: &Arc<Engine>, first_number: u64) -> Self {
        Self {
            engine: engine.clone(),
            values: SmallVec::new(),
            passes_done: 0,
            is_spoilt: false,
            first_number,
            rows: AtomicU64::new(0),
            forest: Forest::default(),
            pending: Vec::new(),
        }
    }

    /// Says that all the rows have been accumulated once more. After the last pass it does nothing.
    pub fn finish_pass(&mut self) {
        let Some(Pass { reductions, .. }) = self.engine.passes.get(self.passes_done) else { return };
        let rows = std::mem::take(self.rows.get_mut());
        let (blocks, left) = (rows / BLOCK as u64, (rows % BLOCK as u64) as usize);
        if left > 0 && !self.is_spoilt {
            self.forest.add_block(reductions, blocks, left, &self.pending);
        }
        self.forest.finish(reductions, &mut self.values);
        self.passes_done += 1;
    }

    pub(crate) fn passes_done(&self) -> usize {
        self.passes_done
    }

    /// Counts some more rows into this pass, and gives the position of the first.
    pub(crate) fn claim_rows(&self, count: usize) -> u64 {
        self.rows.fetch_add(count as u64, Ordering::Relaxed)
    }

    /// Reduces the job's rows, which stand from `position` on in the pass.
    ///
    /// # Safety
    ///
    /// The job must be for the present pass, with sources as `Job::run` requires them for `rows`.
    pub(crate) unsafe fn add(
        &mut self,
        job: &Job<'_>,
        position: u64,
        rows: usize,
        plan: Plan,
        watch: Watch<'_>,
    ) -> Result<()> {
        let reductions = &self.engine.passes[self.passes_done].reductions;
        let size = job.setting.stage.widths.len() * BLOCK;
        let block_of = |row: usize| (position + row as u64) / BLOCK as u64;
        let filled = (position % BLOCK as u64) as usize;
        let traffic = job.traffic(0);
        // SAFETY: the caller vouches for the job, and no range here goes past `rows`.
        let fill = |operands: &mut [f64], skipped, rows, stop: Stop<'_>| unsafe {
            job.fill(operands, skipped, rows, traffic, stop)
        };
        self.pending.resize(size, 0.0);

        let head = rows.min((BLOCK - filled) % BLOCK);
        fill(&mut self.pending, filled, 0..head, watch.on_caller)?;
        if filled + head == BLOCK {
            self.forest.add_block(reductions, block_of(0), BLOCK, &self.pending);
        }
        let tail = rows - (rows - head) % BLOCK;
        let reduce_chunk = |rows: Range<usize>, stop: Stop<'_>| {
            let (mut forest, mut scratch) = (Forest::default(), Scratch::take_for_operands());
            let operands = scratch.staged.get(size)?;
            for start in rows.step_by(BLOCK) {
                fill(operands, 0, start..start + BLOCK, stop)?;
                forest.add_block(reductions, block_of(start), BLOCK, operands);
            }
            Ok(forest)
        };
        let plan = Plan { granule: BLOCK, ..plan };
        spread(head..tail, plan, watch, &reduce_chunk, |forest| self.forest.append(reductions, &forest))?;
        fill(&mut self.pending, 0, tail..rows, watch.on_caller)
    }
}

impl fmt::Debug for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Totals").field("passes_done", &self.passes_done).finish_non_exhaustive()
    }
}
