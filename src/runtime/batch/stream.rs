//! One pass of a reduction over flat rows that come in chunks of any length.
//!
//! Whole blocks are reduced as in one batch. The operands of a block that a chunk leaves unfinished
//! wait here for the rest, so the bits do not depend on where the chunks end.

use std::sync::Mutex;

use super::reduce::ReducePass;
use super::threads::Watch;
use crate::array::nest::STRANDS;
use crate::error::Result;
use crate::graph::split_reductions::Reducer;
use crate::runtime::reduce::block::{self, States};
use crate::runtime::reduce::forest::Forest;
use crate::runtime::reduce::partial::Partial;

const BLOCK: usize = block::rows(STRANDS);

#[derive(Clone, Default)]
pub(super) struct Stream {
    forest: Forest,
    /// A column of `BLOCK` places for each operand.
    waiting: Vec<f64>,
}

impl Stream {
    /// Takes in the `rows` of a pass, which stand from `position` on in the stream.
    ///
    /// # Safety
    ///
    /// As for `ReducePass::run`. The pass must have one result, and be made of these reducers.
    pub unsafe fn add(
        &mut self,
        pass: ReducePass<'_>,
        reducers: &[Reducer],
        position: u64,
        rows: usize,
        threads: usize,
        watch: Watch<'_>,
    ) -> Result<()> {
        self.waiting.resize(reducers.iter().map(|reducer| reducer.fold.operands() * BLOCK).sum(), 0.0);
        let filled = (position % BLOCK as u64) as usize;
        let head = rows.min((BLOCK - filled) % BLOCK);
        let tail = rows - (rows - head) % BLOCK;
        // SAFETY: the caller vouches for the pass, and the head fits in what is left of the block.
        unsafe { pass.operands_of(0..head, &mut self.waiting[filled..], BLOCK, watch.on_caller) }?;
        if filled + head == BLOCK {
            self.add_waiting(reducers, position / BLOCK as u64, BLOCK);
        }
        let (pass, forest) =
            (pass.only(head..tail, (position + head as u64) / BLOCK as u64), Mutex::new(&mut self.forest));
        let deliver = |_: &[usize], _, later| {
            forest.lock().expect("no holder panics").append(reducers, later);
            Ok(())
        };
        // SAFETY: as above, and the tail is less than a block.
        unsafe {
            pass.run(threads, watch, &deliver)?;
            pass.operands_of(tail..rows, &mut self.waiting, BLOCK, watch.on_caller)
        }
    }

    fn add_waiting(&mut self, reducers: &[Reducer], block: u64, rows: usize) {
        let mut area = vec![0.0; States::area(reducers, block::plane_count(rows, STRANDS) * STRANDS)];
        let partial = States::new(reducers, &mut area).reduce(rows, &self.waiting, BLOCK);
        self.forest.add_block(reducers, block, partial);
    }

    /// Ends a stream of so many rows, and leaves it empty.
    pub fn finish(&mut self, reducers: &[Reducer], rows: u64) -> Partial {
        if !rows.is_multiple_of(BLOCK as u64) {
            self.add_waiting(reducers, rows / BLOCK as u64, (rows % BLOCK as u64) as usize);
        }
        self.forest.fell(reducers, 1)
    }
}
