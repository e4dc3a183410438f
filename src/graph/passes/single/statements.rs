//! A scheduled graph as statements that may run in any order which their needs allow.
//!
//! A statement is one node, or an outermost branch or loop with its phis or exits. It goes by the
//! name of its first node, its head.

use crate::graph::passes::schedule::{is_movable, statements};
use crate::graph::{Graph, Op, Value};

pub(crate) struct Statements<'g> {
    pub graph: &'g Graph,
    heads: Vec<Value>,
    /// For each head, where its statement ends.
    ends: Vec<u32>,
    /// For the head of a statement with effects, the last such statement before it.
    earlier_effects: Vec<Option<Value>>,
    pub last_effect: Option<Value>,
}

impl<'g> Statements<'g> {
    /// No leaf may stand in a region, as none does in a schedule.
    pub fn new(graph: &'g Graph) -> Self {
        let mut heads: Vec<Value> = graph.iter().map(|(value, _)| value).collect();
        let (mut ends, mut earlier_effects) = (vec![0; heads.len()], vec![None; heads.len()]);
        let mut last_effect = None;
        for statement in statements(graph, &heads.clone()) {
            let head = statement[0];
            ends[head.index()] = head.0 + statement.len() as u32;
            heads[head.index()..][..statement.len()].fill(head);
            if statement.iter().any(|&value| has_place_in_order(graph, value)) {
                earlier_effects[head.index()] = last_effect.replace(head);
            }
        }
        Self { graph, heads, ends, earlier_effects, last_effect }
    }

    pub fn heads(&self) -> impl Iterator<Item = Value> {
        self.graph.iter().map(|(value, _)| value).filter(|&value| self.head(value) == value)
    }

    pub fn head(&self, value: Value) -> Value {
        self.heads[value.index()]
    }

    pub fn nodes(&self, head: Value) -> impl ExactSizeIterator<Item = Value> + use<> {
        (head.0..self.ends[head.index()]).map(Value)
    }

    /// The values from outside that a statement reads, once for each use.
    pub fn operands(&self, head: Value) -> impl Iterator<Item = Value> {
        self.nodes(head).flat_map(|value| &self.graph[value].args).copied().filter(move |&arg| arg < head)
    }

    /// The statements that must run before it.
    pub fn needs(&self, head: Value) -> impl Iterator<Item = Value> {
        self.operands(head).map(|operand| self.head(operand)).chain(self.earlier_effects[head.index()])
    }

    /// For each head, the greatest sum of weights along a chain of needs that ends in it.
    pub fn depths(&self, weight: impl Fn(Value) -> u32) -> Vec<u32> {
        let mut depths = vec![0; self.heads.len()];
        for head in self.heads() {
            let deepest = self.needs(head).map(|need| depths[need.index()]).max();
            depths[head.index()] = deepest.unwrap_or(0) + weight(head);
        }
        depths
    }
}

/// Whether a node has an effect, or depends on one.
fn has_place_in_order(graph: &Graph, value: Value) -> bool {
    use Op::*;
    let node = &graph[value];
    let is_control =
        matches!(node.op, If | Else | EndIf | Phi | Loop | Carry | While | Next | EndLoop | Exit);
    !is_control && !is_movable(graph, node) && !matches!(node.op, Part(_))
}
