//! Statements. The graph has no jumps, so `break`, `continue` and `return` set flags:
//!
//! | slot | set by a jump | read by |
//! | --- | --- | --- |
//! | `live` | cleared | a guard around the statements that follow |
//! | the innermost loop's flag | set, unless the jump continues that loop | that loop's test |
//! | `target` | where the jump leads | the code after each loop that the jump leaves |
//!
//! Guards follow one another and do not nest, so a long body with many jumps stays flat.

use std::collections::BTreeMap;

use super::array::{Operand, Source, width};
use super::frame::{DRAWS, Lowerer};
use super::recurrence::Recurrence;
use super::slots::Slot;
use crate::error::{Result, Span};
use crate::graph::ir::expr::{Bits, Mask, Real};
use crate::graph::{Fault, Op};
use crate::syntax::ast::*;
use crate::syntax::descend;
use crate::types::shape::fixed_size;
use crate::types::{LoopFacts, jump_target};

/// The most arms of one `if` that nest in the graph. Further ones follow under a guard.
const NESTED_ARMS: usize = 8;

type Arm = (ExprId, Block);

impl<'g> Lowerer<'g> {
    /// `is_body` makes a last expression the result.
    pub fn block(&mut self, block: &[StmtId], is_body: bool) -> Result<()> {
        let (mut rest, dead) = (block, &self.checked.names.dead);
        let is_reached = |rest: &[StmtId]| rest.first().is_some_and(|next| !dead.contains(next));
        let run_until_jump = |this: &mut Self, rest: &mut &[StmtId]| {
            while is_reached(rest) && this.is_certain(this.flag(this.frame.live)) {
                let id = *rest.split_off_first().expect("a statement is left");
                this.statement(id, is_body && rest.is_empty())?;
            }
            Ok(())
        };
        descend(|| {
            run_until_jump(self, &mut rest)?;
            while is_reached(rest) {
                self.guard(self.frame.live, |this| run_until_jump(this, &mut rest))?;
            }
            Ok(())
        })
    }

    fn statement(&mut self, id: StmtId, gives_result: bool) -> Result<()> {
        let temporaries = self.held.temporaries.len();
        (self.site, self.frame.first_temporary) = (self.ast[id].span, temporaries);
        self.frame.statement = Some(id);
        let depth_of = |count: f64| self.frame.loops.len() + 1 - count as usize;
        match &self.ast[id].kind {
            StmtKind::Expr(value) | StmtKind::Return(Some(value)) if gives_result => {
                return self.set_result(*value);
            }
            StmtKind::Expr(value) => _ = self.operand(*value)?,
            StmtKind::If(arms, otherwise) => self.selection(arms, otherwise)?,
            StmtKind::Loop(kind, head, body) => self.repetition(id, *kind, *head, body)?,
            StmtKind::Break(count) => self.jump(jump_target(depth_of(*count), false)),
            StmtKind::Continue(count) => self.jump(jump_target(depth_of(*count), true)),
            StmtKind::Return(value) => {
                value.map_or(Ok(()), |value| self.set_result(value))?;
                self.jump(0);
            }
            StmtKind::Function(_) => {}
        }
        self.held.release(temporaries);
        Ok(())
    }

    fn set_result(&mut self, id: ExprId) -> Result<()> {
        let ty = self.frame.instance.result;
        match (self.coerced(id, ty)?, self.frame.array_result.clone()) {
            (Operand::Single(datum), _) => self.write(self.frame.result, ty, datum),
            (value, Some(meeting)) => self.copy(&meeting, &value)?,
            (Operand::Array(array), None) => self.frame.array_result = Some(array),
        }
        Ok(())
    }

    fn jump(&mut self, target: u64) {
        self.set_flag(self.frame.live, false);
        let Some(&ended) = self.frame.loops.last() else { return };
        let own_end = jump_target(self.frame.loops.len(), false);
        if target <= own_end {
            self.set_flag(ended, true);
        }
        if target < own_end {
            self.slots.set(self.frame.target, self.builder.bits(target).value);
        }
    }

    fn selection(&mut self, arms: &[Arm], otherwise: &Block) -> Result<()> {
        if arms.len() <= NESTED_ARMS {
            return self.nested_arms(arms, &|this| this.block(otherwise, false));
        }
        let undecided = self.slots.push(self.builder.mask(true).value);
        // Where no arm has run yet, no jump is under way.
        let live = self.frame.live;
        for group in arms.chunks(NESTED_ARMS) {
            self.guard(undecided, |this| {
                this.set_flag(live, true);
                this.set_flag(undecided, false);
                this.nested_arms(group, &|this| {
                    this.set_flag(undecided, true);
                    Ok(())
                })
            })?;
        }
        self.guard(undecided, |this| {
            this.set_flag(live, true);
            this.block(otherwise, false)
        })?;
        self.slots.pop(undecided);
        Ok(())
    }

    fn nested_arms(&mut self, arms: &[Arm], otherwise: &dyn Fn(&mut Self) -> Result<()>) -> Result<()> {
        let Some(((test, body), later)) = arms.split_first() else { return otherwise(self) };
        let condition = self.condition(*test)?;
        self.branch(condition, |this| this.block(body, false), |this| this.nested_arms(later, otherwise))
    }

    fn repetition(&mut self, id: StmtId, kind: LoopKind, head: ExprId, body: &Block) -> Result<()> {
        let facts = &self.checked.names.loops[&id];
        let site = Span { end: self.ast[head].span.end, ..self.ast[id].span };
        let ended = self.slots.push(self.builder.mask(false).value);
        let mut carried = self.carried_slots(facts);
        if facts.breaks && kind != LoopKind::DoWhile {
            carried.push(ended);
        }
        self.frame.loops.push(ended);
        let own_end = jump_target(self.frame.loops.len(), false);
        if facts.escapes {
            self.slots.set(self.frame.target, self.builder.bits(own_end).value);
        }
        let pass = |this: &mut Self| {
            this.builder.effect(Op::Step(site), &[]);
            this.block(body, false)
        };
        let test = |this: &mut Self| match facts.breaks {
            true => this.both(!this.flag(ended), |this| this.condition(head)),
            false => this.condition(head),
        };
        match kind {
            LoopKind::While => self.cycle(&carried, test, pass)?,
            LoopKind::DoWhile => {
                let pass_and_test = |this: &mut Self| {
                    pass(this)?;
                    if facts.completes_a_pass { test(this) } else { Ok(this.builder.mask(false)) }
                };
                self.cycle(&carried, pass_and_test, |_| Ok(()))?;
            }
            LoopKind::Repeat if !self.dtype(head).is_exact() => {
                let count = self.scalar(head)?;
                self.require(count.ge(0.0), Fault::Repeat, site, [count, count]);
                let number = self.slots.push(self.builder.real(1.0).value);
                carried.push(number);
                self.cycle(&carried, |this| Ok(this.count_pass(number, count) & !this.flag(ended)), pass)?;
            }
            LoopKind::Repeat | LoopKind::For => {
                let (counter, (range, slot)) = match &self.ast[head].kind {
                    ExprKind::Range(counter, arguments) => (Some(*counter), self.range(arguments, site)?),
                    _ => (None, self.expr(head).map(|count| self.range_to(count.integer(), site))?),
                };
                let count = |this: &mut Self| {
                    let value = this.next_in_range(range, slot);
                    counter.map_or(Ok(()), |counter| this.assign_variable(counter, value)).map(|()| value)
                };
                if let Some(passes) = self.passes_to_unroll(id, range) {
                    self.unroll(passes, [ended, slot], site, |this| {
                        count(this).and_then(|_| this.block(body, false))
                    })?;
                } else {
                    let recurrences = self.recurrences(facts, range, slot)?;
                    carried.push(slot);
                    carried.extend(recurrences.iter().flat_map(Recurrence::slots));
                    let goes_on = |this: &mut Self| Ok(this.is_in_range(range, slot) & !this.flag(ended));
                    self.cycle(&carried, goes_on, |this| {
                        count(this).and_then(|value| this.recur(&recurrences, value, pass))
                    })?;
                }
            }
        }
        self.frame.loops.pop();
        self.slots.pop(ended);
        if facts.escapes {
            self.go_on_jumping(own_end);
        }
        Ok(())
    }

    /// Whether the pass with this number is due. The slot moves on to the next.
    fn count_pass(&mut self, slot: Slot, count: Real<'g>) -> Mask<'g> {
        let number = Real::new(self.builder, self.slots.get(slot));
        self.slots.set(slot, (number + 1.0).value);
        number.le(count)
    }

    fn carried_slots(&self, facts: &LoopFacts) -> Vec<Slot> {
        let frame = &self.frame;
        let slots = |&variable: &usize| frame.cell(variable).slots(frame.instance.variables[variable]);
        let mut carried: Vec<Slot> = facts.assigned.iter().flat_map(slots).collect();
        carried.extend(facts.draws.then_some(DRAWS));
        carried.extend(facts.escapes.then_some(frame.target));
        if facts.returns {
            carried.extend(frame.result.slots(frame.instance.result));
        }
        let arrays =
            facts.assigned.iter().chain(&facts.written).filter_map(|variable| frame.arrays.get(variable));
        // Two parameters can be one array.
        let mut homes = BTreeMap::new();
        for home in
            arrays.chain(frame.array_result.iter().filter(|_| facts.returns)).map(|array| array.root())
        {
            if let (Source::Slots(first), Some(size @ 1..)) = (&home.source, fixed_size(&home.lengths)) {
                homes
                    .insert(*first, size * width(home.element) + usize::from(self.axes_slot(home).is_some()));
            }
        }
        carried.extend(homes.into_iter().flat_map(|(first, count)| first..first + count));
        carried
    }

    /// Passes a jump that has left a loop on to what surrounds that loop.
    fn go_on_jumping(&mut self, loop_end: u64) {
        let target = Bits::new(self.builder, self.slots.get(self.frame.target));
        self.slots.set(self.frame.live, (!target.signed_lt(loop_end)).value);
        if let Some(&ended) = self.frame.loops.last() {
            let next_pass = jump_target(self.frame.loops.len(), true);
            self.slots.set(ended, target.signed_lt(next_pass).value);
        }
    }

    /// Fails the row unless `ok`.
    pub fn require(&self, ok: Mask<'g>, fault: Fault, site: Span, [a, b]: [Real<'g>; 2]) {
        self.builder.effect(Op::Check(fault, site), &[ok.value, a.value, b.value]);
    }
}
