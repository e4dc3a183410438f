//! Hands the element that one pass of a `for` leaves to the next, so that `y[k] = a*y[k - 1] + x[k]` waits for no load.

use super::array::{Array, Source};
use super::bounds::{is_below, is_ordered};
use super::datum::Datum;
use super::frame::{Cell, Lowerer};
use super::position::Index;
use super::range::Range;
use super::slots::Slot;
use crate::array::count::Count;
use crate::error::Result;
use crate::types::{LoopFacts, Ty};

/// A line, and the cell that holds its element at the last value of the counter.
pub(super) struct Recurrence<'g> {
    line: Array<'g>,
    cell: Cell,
    is_upwards: bool,
}

impl Recurrence<'_> {
    pub fn slots(&self) -> std::ops::Range<Slot> {
        self.cell.slots(Ty::Number(self.line.element))
    }
}

impl<'g> Lowerer<'g> {
    /// Those of a loop that is about to start. `counter` is the slot that counts through its range.
    pub fn recurrences(
        &mut self,
        facts: &LoopFacts,
        range: Range<'g>,
        counter: Slot,
    ) -> Result<Vec<Recurrence<'g>>> {
        let (builder, mut recurrences) = (self.builder, Vec::new());
        let (Some([low, high]), Some(step @ (1.0 | -1.0))) = (self.interval(range), range.step()) else {
            return Ok(recurrences);
        };
        for variable in facts.shifted.iter().filter(|variable| facts.written.binary_search(variable).is_ok())
        {
            let Some(line @ Array { source: Source::Memory(_), .. }) =
                self.frame.arrays.get(variable).cloned()
            else {
                continue;
            };
            if line.lengths.len() > 1
                || !is_ordered(&Count::fixed(0), &low)
                || !is_below(&high, &line.lengths[0])
            {
                continue;
            }
            let (ty, before) = (Ty::Number(line.element), range.start() - step);
            let cell = self.push_cell(ty);
            let exists = self.is_in_range(range, counter)
                & before.ge(0.0)
                & before.lt(builder.count(&line.lengths[0]));
            let load = |this: &mut Self| {
                this.element(&line, &[Index::of(before.into())]).map(|it| this.write(cell, ty, it))
            };
            self.branch(exists, load, |_| Ok(()))?;
            recurrences.push(Recurrence { line, cell, is_upwards: step > 0.0 });
        }
        Ok(recurrences)
    }

    /// Runs a pass in which the counter has this value.
    pub fn recur(
        &mut self,
        recurrences: &[Recurrence<'g>],
        counter: Datum<'g>,
        pass: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        for Recurrence { line, cell, is_upwards } in recurrences {
            // It is spelled as the source would, so that both are one value.
            let before = match Index::of(counter) {
                Index::Float(at) => Index::Float(if *is_upwards { at - 1.0 } else { at + 1.0 }),
                Index::Integer(at) => Index::Integer(if *is_upwards { at - 1 } else { at + 1 }),
                Index::Fixed(_) => unreachable!("a loop's counter changes"),
            };
            let id = line.whole_memory().expect("it is in memory");
            self.held.remember(
                id,
                before.bits(self.builder).value,
                self.read(*cell, Ty::Number(line.element)),
            );
        }
        pass(self)?;
        for Recurrence { line, cell, .. } in recurrences {
            let last = self.element(line, &[Index::of(counter)])?;
            self.write(*cell, Ty::Number(line.element), last);
        }
        Ok(())
    }
}
