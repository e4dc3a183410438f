//! Numbers the reductions over rows. Those with the same axes and operands get one number, and so can share work.

use foldhash::HashMap;

use crate::graph::nest::extents::ReductionCall;
use crate::graph::{Builder, CallId, Node, Op, Site, Value};

#[derive(Default)]
pub(super) struct ReductionCalls {
    pub list: Vec<(ReductionCall, Site)>,
    numbers: HashMap<ReductionCall, CallId>,
    /// For each node so far, the first that is computed in the same way. The builder shares nothing between
    /// branches, so it has two nodes for the `x` of `mean(x, where=c)` and of `var(x, where=c)`.
    originals: Vec<Value>,
    known: HashMap<Node, Value>,
}

impl ReductionCalls {
    pub fn number(&mut self, builder: &Builder, call: ReductionCall, site: Site) -> CallId {
        let operands = call.operands.iter().map(|&operand| self.original(builder, operand)).collect();
        *self.numbers.entry(ReductionCall { operands, ..call }).or_insert_with(|| {
            self.list.push((call, site));
            CallId(self.list.len() as u32 - 1)
        })
    }

    fn original(&mut self, builder: &Builder, value: Value) -> Value {
        for next in (self.originals.len() as u32..=value.0).map(Value) {
            let mut node = builder.node(next);
            node.args.iter_mut().for_each(|arg| *arg = self.originals[arg.index()]);
            node.op = match node.op {
                Op::Reduce(reduction, call, _) => Op::Reduce(reduction, call, Site::default()),
                Op::NotAnalytic(_) => Op::NotAnalytic(Site::default()),
                op if op.is_pure() || matches!(op, Op::If | Op::Phi | Op::Part(_)) => op,
                _ => {
                    self.originals.push(next);
                    continue;
                }
            };
            self.originals.push(*self.known.entry(node).or_insert(next));
        }
        self.originals[value.index()]
    }
}
