//! Finds the operands of an operation that folding has dropped.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use crate::graph::{Builder, Value};

/// More nodes than an operation builds for each operand. A search that passes them is past the operation.
const NODES_PER_OPERAND: usize = 1000;

/// For each node so far, the earliest of which it is a function with constants alone: `x` for `-abs(x)*2`.
/// Folding may look through such nodes, and that drops no axis.
#[derive(Default)]
pub(super) struct Cores(Vec<Value>);

impl Cores {
    fn of(&mut self, builder: &Builder, value: Value) -> Value {
        for next in (self.0.len() as u32..=value.0).map(Value) {
            let node = builder.node(next);
            let mut cores = variable(builder, &node.args).map(|arg| self.0[arg.index()]);
            let only = cores.next().filter(|&first| cores.all(|core| core == first));
            self.0.push(only.filter(|_| node.op.is_primitive()).unwrap_or(next));
        }
        self.0[value.index()]
    }

    /// The operands on which no result depends.
    pub fn dropped(&mut self, builder: &Builder, results: &[Value], operands: &[Value]) -> Vec<Value> {
        let mut lost: Vec<Value> = variable(builder, operands).map(|part| self.of(builder, part)).collect();
        let (mut sought, mut seen): (FxHashSet<Value>, _) =
            (lost.iter().copied().collect(), FxHashSet::default());
        let mut pending: VecDeque<Value> = results.iter().copied().collect();
        while let Some(value) = pending.pop_front()
            && !sought.is_empty()
            && seen.len() < NODES_PER_OPERAND * operands.len()
        {
            let core = self.of(builder, value);
            if seen.insert(core) {
                sought.remove(&core);
                pending.extend(builder.node(core).args);
            }
        }
        lost.retain(|core| sought.remove(core));
        lost
    }
}

fn variable<'a>(builder: &'a Builder, values: &'a [Value]) -> impl Iterator<Item = Value> {
    values.iter().copied().filter(|&value| builder.constant_bits(value).is_none())
}
