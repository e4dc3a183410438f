//! Computes the arguments of a slow path again, out of line, so that the usual path need not keep
//! them until its test. In `sin(2*a)` the rare code loads `a` and doubles it; without that, every
//! group would store `2*a` for a call that is hardly ever made.

use std::collections::BTreeSet;

use super::{Copies, Generator};
use crate::graph::{Node, Op, Value};

/// No more nodes than this are repeated for one slow path.
const MOST_REPEATED: usize = 64;

/// Where the present statements start, and how their leaves are loaded.
pub(super) struct Source<'s, 'g> {
    pub start: usize,
    pub leaf: &'s mut dyn FnMut(&mut Generator<'g>, &Node) -> Copies,
}

impl<'g> Generator<'g> {
    /// Makes anew those of `wanted` that come cheaply from the leaves. Gives the copies that these
    /// stand in for, which must be put back where the rare code ends.
    pub(super) fn rematerialize(&mut self, wanted: &[Value], source: Source<'_, 'g>) -> Vec<(Value, Copies)> {
        let mut repeated = BTreeSet::new();
        for &value in wanted {
            let mut with_this = repeated.clone();
            if self.collect(value, source.start, &mut with_this) {
                repeated = with_this;
            }
        }
        let graph = self.graph;
        let remake = |value: Value| {
            let node = &graph[value];
            let copies = if node.op.is_primitive() {
                self.primitive(value, Self::get)
            } else {
                (source.leaf)(self, node)
            };
            (value, std::mem::replace(&mut self.values[value.index()], copies))
        };
        repeated.into_iter().map(remake).collect()
    }

    /// Adds the nodes that `value` needs, or gives up. What is the same for all rows is kept anyway.
    fn collect(&self, value: Value, start: usize, nodes: &mut BTreeSet<Value>) -> bool {
        if value.index() < start || !self.divergent[value.index()] || !nodes.insert(value) {
            return true;
        }
        let node = &self.graph[value];
        match node.op {
            _ if nodes.len() > MOST_REPEATED => false,
            op if op.is_leaf() || op == Op::Ahead => true,
            op => op.is_primitive() && node.args.iter().all(|&arg| self.collect(arg, start, nodes)),
        }
    }
}
