//! Unrolls a short `for` over small arrays. Its counter is then a constant in each copy, so the arrays stay in slots.

use super::array::Source;
use super::frame::Lowerer;
use super::range::Range;
use super::slots::Slot;
use crate::error::{Result, Span};
use crate::graph::Op;
use crate::limits::Limits;
use crate::syntax::ast::StmtId;

/// Past this many passes, a loop's own cost is small beside the time to compile its copies.
const MOST_PASSES: usize = 16;

/// About the most operations in all copies of one nest of loops: enough for a 6 x 6 elimination.
const LARGEST_NEST: usize = 12_000;

/// Unrolling may add this share of the limit on a program's size, and so seldom takes one past it.
const SHARE_OF_LIMIT: usize = 32;

impl<'g> Lowerer<'g> {
    pub fn passes_to_unroll(&mut self, id: StmtId, range: Range<'g>) -> Option<usize> {
        let mut indexed =
            self.checked.names.loops[&id].indexed.iter().filter_map(|it| self.frame.arrays.get(it));
        let is_listed =
            indexed.any(|array| matches!(array.root().source, Source::Slots(_) | Source::Listed(_)));
        let limit = self.declarations.limits.graph_nodes;
        // A loop over a Jacobian's unknowns would make each entry depend on them all. Its work is overrated, since
        // a name that is indexed counts as a whole array.
        let [most_passes, largest_nest, most_added] = match self.declarations.jacobian.is_some() {
            true => [self.most_listed, 4 * limit, 4 * limit],
            false => [MOST_PASSES, LARGEST_NEST, limit / SHARE_OF_LIMIT],
        };
        let passes = range.passes().filter(|&passes| is_listed && (1..=most_passes).contains(&passes))?;
        let work = passes.saturating_mul(self.frame.instance.loop_work[&id]);
        let nest = work.saturating_mul(1 + self.unrolling.copies);
        let fits = nest <= largest_nest && self.unrolling.added.saturating_add(work) <= most_added;
        self.unrolling.added += if fits { work } else { 0 };
        fits.then_some(passes)
    }

    /// `ended` is the loop's flag, and `counter` the slot that counts through its range.
    pub fn unroll(
        &mut self,
        passes: usize,
        [ended, counter]: [Slot; 2],
        site: Span,
        pass: impl Fn(&mut Self) -> Result<()>,
    ) -> Result<()> {
        // The program's size bounds these passes. They are counted only for a caller who has set a limit.
        let is_counted = self.declarations.limits.loop_steps < Limits::default().loop_steps;
        let outer_copies = self.unrolling.copies;
        self.unrolling.copies = (1 + outer_copies) * passes - 1;
        self.open_regions += 1;
        self.frame.unrolled_loops += 1;
        let mut count = self.slots.get(counter);
        for _ in 0..passes {
            let mut run = |this: &mut Self| {
                this.set_flag(ended, false);
                this.slots.set(counter, count);
                if is_counted {
                    this.builder.effect(Op::Step(site), &[]);
                }
                pass(this)?;
                count = this.slots.get(counter);
                this.set_flag(this.frame.live, true);
                Ok(())
            };
            match self.builder.constant_bits(self.slots.get(ended)) {
                Some(0) => run(self)?,
                Some(_) => break,
                None => self.branch(!self.flag(ended), run, |this| {
                    this.set_flag(ended, true);
                    Ok(())
                })?,
            }
        }
        self.frame.unrolled_loops -= 1;
        self.open_regions -= 1;
        self.unrolling.copies = outer_copies;
        Ok(())
    }
}
