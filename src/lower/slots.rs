//! Whatever changes as a row runs is a slot that holds a graph value.

use crate::graph::Value;

/// A position in `Slots`.
pub(super) type Slot = usize;

/// A stack of slots. Those that a region pushes are popped before it ends.
#[derive(Default)]
pub(super) struct Slots {
    values: Vec<Value>,
    /// Each change, with the value before it, so that a region costs only what it changes.
    trail: Vec<(Slot, Value)>,
}

#[derive(Clone, Copy)]
pub(super) struct Mark {
    slots: usize,
    changes: usize,
}

impl Slots {
    pub fn push(&mut self, value: Value) -> Slot {
        self.values.push(value);
        self.values.len() - 1
    }

    /// Gives the first of them.
    pub fn push_many(&mut self, value: Value, count: usize) -> Slot {
        self.values.resize(self.values.len() + count, value);
        self.values.len() - count
    }

    /// Drops `slot` and all above it.
    pub fn pop(&mut self, slot: Slot) {
        self.values.truncate(slot);
    }

    pub fn get(&self, slot: Slot) -> Value {
        self.values[slot]
    }

    pub fn set(&mut self, slot: Slot, value: Value) {
        let old = std::mem::replace(&mut self.values[slot], value);
        if old != value {
            self.trail.push((slot, old));
        }
    }

    pub fn get_all(&self, slots: &[Slot]) -> Vec<Value> {
        slots.iter().map(|&slot| self.get(slot)).collect()
    }

    pub fn set_all(&mut self, slots: &[Slot], values: &[Value]) {
        slots.iter().zip(values).for_each(|(&slot, &value)| self.set(slot, value));
    }

    pub fn mark(&self) -> Mark {
        Mark { slots: self.values.len(), changes: self.trail.len() }
    }

    /// Undoes the changes since `mark`. Gives the slots that changed, in order, with their last values.
    pub fn rewind(&mut self, mark: Mark) -> Vec<(Slot, Value)> {
        let changes = self.trail.drain(mark.changes..).rev().filter(|&(slot, _)| slot < mark.slots);
        let undo = |(slot, old): (Slot, Value)| (slot, std::mem::replace(&mut self.values[slot], old));
        let mut changed: Vec<_> = changes.map(undo).collect();
        changed.sort_by_key(|&(slot, _)| slot);
        changed.dedup_by_key(|&mut (slot, _)| slot);
        changed
    }
}
