//! What reverse mode keeps while the graph is copied: each node's partials, as values of the new
//! graph. Those that are made in a branch leave it through phis, so that a later sweep can read them.

use rustc_hash::FxHashMap;

use super::partials::Linear;
use crate::graph::passes::rewrite::Rewriter;
use crate::graph::{Graph, Op, Value};

pub(super) enum Record {
    /// Of a node that sweeps pass through.
    Partials(Linear),
    /// Of a node at which they end: a slope and a mask for each variable that it has.
    Tangents(Vec<[Value; 2]>),
}

struct Entry {
    node: Value,
    record: Record,
    /// The region in which the record's values can be read.
    scope: Option<Region>,
}

/// An arm of a branch, or a loop, in the old graph.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Region {
    /// The `If` or the `Loop`.
    pub start: Value,
    pub is_second_arm: bool,
    /// The marker that closes it.
    pub end: Value,
}

pub(super) struct Tape {
    /// In the order of their nodes.
    entries: Vec<Entry>,
    /// For each old node, the position of its entry. It is out of range if there is none.
    positions: Vec<u32>,
    /// For each old node, the innermost region around it.
    regions: Vec<Option<Region>>,
}

impl Tape {
    pub fn new(graph: &Graph) -> Self {
        let partners = graph.partners();
        let (mut regions, mut open) = (Vec::with_capacity(graph.nodes.len()), Vec::new());
        for (value, node) in graph.iter() {
            regions.push(open.last().copied());
            let end = partners[value.index()];
            match (node.op, open.last_mut()) {
                (Op::If | Op::Loop, _) => open.push(Region { start: value, is_second_arm: false, end }),
                (Op::Else, Some(arm)) => (arm.is_second_arm, arm.end) = (true, end),
                (Op::EndIf | Op::EndLoop, _) => _ = open.pop(),
                _ => {}
            }
        }
        Self { entries: Vec::new(), positions: vec![u32::MAX; regions.len()], regions }
    }

    pub fn region(&self, node: Value) -> Option<Region> {
        self.regions[node.index()]
    }

    pub fn record(&mut self, node: Value, record: Record) {
        self.positions[node.index()] = self.entries.len() as u32;
        self.entries.push(Entry { node, record, scope: self.region(node) });
    }

    pub fn get(&self, node: Value) -> Option<&Record> {
        self.entries.get(self.positions[node.index()] as usize).map(|entry| &entry.record)
    }

    pub fn partials(&self, node: Value) -> Option<&Linear> {
        if let Record::Partials(linear) = self.get(node)? { Some(linear) } else { None }
    }

    /// Passes the records of a branch that has just ended out of it. The zeros of all kinds must
    /// have been made, since no constant may come between phis.
    pub fn leave_branch(&mut self, rewriter: &Rewriter<'_>, branch: Value) {
        let builder = rewriter.builder;
        let is_resolved = builder.constant_bits(rewriter.get(rewriter.old[branch].args[0])).is_some();
        let (outer, mut phis) = (self.region(branch), FxHashMap::default());
        let first = self.entries.partition_point(|entry| entry.node < branch);
        for entry in &mut self.entries[first..] {
            let Some(arm) = entry.scope.filter(|scope| scope.start == branch) else { continue };
            entry.scope = outer;
            if is_resolved {
                continue;
            }
            let start = rewriter.get(branch);
            let mut export = |value: &mut Value| {
                if *value < start || builder.op(*value).is_leaf() {
                    return;
                }
                *value = *phis.entry(*value).or_insert_with(|| {
                    let kind = builder.kind(*value);
                    let zero = builder.constant(kind, 0);
                    let [yes, no] = if arm.is_second_arm { [zero, *value] } else { [*value, zero] };
                    builder.add(Op::Phi, kind, &[start, yes, no])
                });
            };
            match &mut entry.record {
                Record::Partials(linear) => linear.values_mut().for_each(&mut export),
                Record::Tangents(tangents) => tangents.iter_mut().flatten().for_each(&mut export),
            }
        }
    }
}
