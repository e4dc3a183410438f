//! The nodes that one sweep goes back through.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::nesting::Nesting;
use crate::error::Result;
use crate::graph::derivative::flow::{Budget, Search};
use crate::graph::{ArrayId, Graph, Op, Value};

/// What some values depend on within their row, as far as that changes with the input.
#[derive(Default)]
pub(super) struct Slice {
    /// With the `If` or the `Loop` of each region that holds one of them.
    pub nodes: BTreeSet<Value>,
    /// The same without the leaves, by the opener of their scope.
    members: FxHashMap<Option<Value>, Vec<Value>>,
    /// The arrays that it reads, each with the count of its writes that it has.
    pub arrays: BTreeMap<u32, usize>,
}

impl Slice {
    /// `changes` tells for each vertex whether the input reaches it. The search ends at reductions.
    pub fn new(
        graph: &Graph,
        nesting: &Nesting,
        operands: &Search,
        changes: &[bool],
        seeds: &[Value],
        budget: &mut Budget,
    ) -> Result<Self> {
        let mut slice = Self::default();
        let is_changed = |value: &Value| changes[value.index()];
        let mut work: Vec<Value> = seeds.iter().copied().filter(is_changed).collect();
        while let Some(value) = work.pop() {
            budget.spend(1)?;
            if !slice.nodes.insert(value) || graph[value].op.is_leaf() {
                continue;
            }
            budget.spend_on_nodes(1)?;
            let node = &graph[value];
            work.extend(nesting.home(value).map(|opener| nesting.region(graph, opener)));
            work.extend(matches!(node.op, Op::Phi | Op::Exit).then(|| node.args[0]));
            match node.op {
                Op::Reduce(..) => {}
                Op::Load(array) => work.extend(slice.reach(array, nesting.writes_before(array, value))),
                Op::Store(_) => work.extend(Some(node.args[1]).filter(is_changed)),
                _ => {
                    let nodes = operands.neighbours(value.index()).iter().map(|&vertex| Value(vertex));
                    work.extend(nodes.filter(|it| it.index() < graph.nodes.len()).filter(is_changed));
                }
            }
        }
        for &value in slice.nodes.iter().filter(|&&value| !graph[value].op.is_leaf()) {
            slice.members.entry(nesting.home(value)).or_default().push(value);
        }
        Ok(slice)
    }

    /// Those of an array's first writes that are new to it.
    fn reach<'w>(&mut self, array: ArrayId, writes: &'w [Value]) -> &'w [Value] {
        let known = self.arrays.entry(array.0).or_default();
        let new = writes.get(*known..).unwrap_or_default();
        *known += new.len();
        new
    }

    pub fn contains(&self, value: Value) -> bool {
        self.nodes.contains(&value)
    }

    /// The nodes that stand directly in a scope, before `end`.
    pub fn members(&self, scope: Option<Value>, end: Value) -> &[Value] {
        let members = self.members.get(&scope).map_or(&[][..], Vec::as_slice);
        &members[..members.partition_point(|&member| member < end)]
    }

    /// Whether a change can travel from one pass of a loop to a later one.
    pub fn links_passes(&self, graph: &Graph, nesting: &Nesting, start: Value) -> bool {
        self.nodes.range(start..nesting.end(start)).any(|&value| match graph[value].op {
            Op::Carry => nesting.home(value) == Some(start),
            op => matches!(op, Op::Store(_)),
        })
    }
}
