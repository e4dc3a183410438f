//! Turns the changes to slots in a branch into phis, and those in a loop into carries.

use super::frame::Lowerer;
use super::slots::Slot;
use crate::error::Result;
use crate::graph::ir::expr::Mask;
use crate::graph::{Kind, Op, Value};

impl<'g> Lowerer<'g> {
    pub fn flag(&self, slot: Slot) -> Mask<'g> {
        Mask::new(self.builder, self.slots.get(slot))
    }

    pub fn set_flag(&mut self, slot: Slot, holds: bool) {
        self.slots.set(slot, self.builder.mask(holds).value);
    }

    pub fn is_certain(&self, condition: Mask<'g>) -> bool {
        self.builder.constant_bits(condition.value).is_some_and(|bits| bits != 0)
    }

    pub fn branch(
        &mut self,
        condition: Mask<'g>,
        yes: impl FnOnce(&mut Self) -> Result<()>,
        no: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let (builder, mark) = (self.builder, self.slots.mark());
        self.open_regions += 1;
        builder.begin_if(condition.value);
        let ((), left) = self.noting_moves(yes)?;
        let taken = self.swap_homes(&left);
        let first = self.slots.rewind(mark);
        self.held.forget_all();
        builder.begin_else();
        // A variable ends where the first arm has left it.
        let ((), mut homes) = self.noting_moves(no)?;
        homes.extend(taken);
        self.move_to(&homes)?;
        self.note_left(left);
        let second = self.slots.rewind(mark);
        self.held.forget_all();
        self.open_regions -= 1;

        let mut changed: Vec<Slot> = first.iter().chain(&second).map(|&(slot, _)| slot).collect();
        changed.sort_unstable();
        changed.dedup();
        let after = |arm: &[(Slot, Value)], slot| match arm.binary_search_by_key(&slot, |&(slot, _)| slot) {
            Ok(at) => arm[at].1,
            Err(_) => self.slots.get(slot),
        };
        // A flag that each arm settles is the condition itself, or its opposite.
        let is_settled = |value| builder.kind(value) == Kind::Mask && builder.constant_bits(value).is_some();
        let merges = changed.iter().map(|&slot| (slot, (after(&first, slot), after(&second, slot))));
        let (flags, others): (Vec<_>, Vec<_>) =
            merges.partition(|&(_, (yes, no))| is_settled(yes) && is_settled(no));
        let (slots, pairs): (Vec<_>, Vec<_>) = others.into_iter().unzip();
        self.slots.set_all(&slots, &builder.end_if(&pairs));
        for (slot, (yes, no)) in flags {
            self.slots.set(slot, builder.add(Op::Select, Kind::Mask, &[condition.value, yes, no]));
        }
        builder.check_size()
    }

    /// Runs `then` where the flag holds. Inside, and in the other arm, its value is known.
    pub fn guard(&mut self, flag: Slot, then: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let yes = |this: &mut Self| {
            this.set_flag(flag, true);
            then(this)
        };
        self.branch(self.flag(flag), yes, |this| {
            this.set_flag(flag, false);
            Ok(())
        })
    }

    /// `first & second`, where the second runs only if the first holds.
    pub fn both(
        &mut self,
        first: Mask<'g>,
        second: impl FnOnce(&mut Self) -> Result<Mask<'g>>,
    ) -> Result<Mask<'g>> {
        let flag = self.slots.push(first.value);
        self.guard(flag, |this| second(this).map(|holds| this.slots.set(flag, holds.value)))?;
        let both = self.flag(flag);
        self.slots.pop(flag);
        Ok(both)
    }

    /// A loop of `head`, which gives the test, and `body`. Only changes to `carried` outlast a pass.
    pub fn cycle(
        &mut self,
        carried: &[Slot],
        head: impl FnOnce(&mut Self) -> Result<Mask<'g>>,
        body: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let (builder, mark) = (self.builder, self.slots.mark());
        self.open_regions += 1;
        let carries = builder.begin_loop(&self.slots.get_all(carried));
        builder.check_size()?;
        self.slots.set_all(carried, &carries);
        self.held.forget_all();
        // A variable starts each pass where it was before the loop, and ends where the head has left it.
        let (goes_on, left) = self.noting_moves(head)?;
        let last = left.keys().map(|variable| (*variable, self.frame.arrays[variable].clone())).collect();
        let exits = self.slots.get_all(carried);
        builder.loop_while(goes_on.value);
        let ((), mut homes) = self.noting_moves(body)?;
        homes.extend(left.clone());
        self.move_to(&homes)?;
        self.swap_homes(&last);
        self.note_left(left);
        let nexts: Vec<_> = carries.into_iter().zip(self.slots.get_all(carried)).collect();
        self.slots.rewind(mark);
        self.held.forget_all();
        self.slots.set_all(carried, &builder.end_loop(&nexts, &exits));
        self.open_regions -= 1;
        builder.check_size()
    }
}
