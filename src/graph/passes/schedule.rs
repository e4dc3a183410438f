//! Puts the nodes in their final order: work that is the same for every row first, pure work
//! outside the loops that do not change it, and each column's load just before its first use.

use super::dead_code::{live_nodes, reorder};
use super::dependence::varying;
use crate::graph::{Graph, Node, Op, Value};

/// A graph that is ready for code generation. Its leaves stand where they are to be loaded.
pub(crate) struct Schedule {
    pub graph: Graph,
    /// The nodes before this position run once per batch, and the others once per row.
    pub row_start: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rows {
    /// No work moves, since it might raise an exception that the source would not.
    One,
    Many,
}

pub(crate) fn schedule(graph: &Graph, rows: Rows) -> Schedule {
    let live = live_nodes(graph, |_| true);
    let per_batch = match rows {
        Rows::Many => per_batch_nodes(graph, &live),
        Rows::One => vec![false; live.len()],
    };
    let alive = || graph.iter().filter(|(value, _)| live[value.index()]).map(|(value, _)| value);
    let mut order = Order { graph, nodes: Vec::with_capacity(live.len()), placed: vec![false; live.len()] };
    alive().filter(|&value| matches!(graph[value].op, Op::Const(_))).for_each(|value| order.place(value));
    let others = |wanted: bool| {
        let per_batch = &per_batch;
        alive().filter(move |&value| per_batch[value.index()] == wanted && !graph[value].op.is_leaf())
    };
    order.extend(&leave_loops(graph, others(true)));
    alive().filter(|value| per_batch[value.index()]).for_each(|leaf| order.place(leaf));
    let row_start = order.nodes.len();
    order.extend(&match rows {
        Rows::Many => leave_loops(graph, others(false)),
        Rows::One => others(false).collect(),
    });
    graph.output_values().for_each(|leaf| order.place(leaf));
    Schedule { graph: reorder(graph, &order.nodes), row_start }
}

/// The nodes that can run before the first row: whole statements that are the same for every row,
/// and pure nodes anywhere that need nothing else.
fn per_batch_nodes(graph: &Graph, live: &[bool]) -> Vec<bool> {
    let varies = varying(graph);
    // An effect that moved ahead of an impure call could stop that call from being made.
    let may_move_effects = !graph.has_impure_calls();
    let mut per_batch: Vec<bool> =
        graph.iter().map(|(value, node)| node.op.is_leaf() && !varies[value.index()]).collect();
    let order: Vec<Value> = (0..live.len() as u32)
        .map(Value)
        .filter(|&value| live[value.index()] && !graph[value].op.is_leaf())
        .collect();
    for statement in statements(graph, &order) {
        let can_move = |&value: &Value| {
            let node = &graph[value];
            let is_ready =
                |arg: &Value| per_batch[arg.index()] || *arg >= statement[0] && !graph[*arg].op.is_leaf();
            let is_allowed = match node.op {
                // A load's checks need no more than its index does, so they have moved before it.
                Op::Load(array) => !graph.storage(array).is_own(),
                Op::Store(_) | Op::Clear(_) | Op::Deposit(_) => false,
                _ => true,
            };
            is_allowed && !varies[value.index()] && node.args.iter().all(is_ready)
        };
        let moves_whole = may_move_effects && statement.iter().all(can_move);
        for &value in statement {
            let node = &graph[value];
            let is_ready = node.args.iter().all(|arg| per_batch[arg.index()]);
            per_batch[value.index()] = moves_whole || (is_ready && is_movable(graph, node));
        }
    }
    per_batch
}

pub(crate) fn is_movable(graph: &Graph, node: &Node) -> bool {
    node.op.is_pure() || matches!(node.op, Op::Part(_)) && graph[node.args[0]].op.is_pure()
}

/// Cuts a run of nodes into single nodes and whole outermost regions with their phis or exits.
pub(crate) fn statements<'a>(graph: &'a Graph, mut rest: &'a [Value]) -> impl Iterator<Item = &'a [Value]> {
    std::iter::from_fn(move || {
        let mut depth = 0;
        let last = (0..rest.len()).find(|&position| {
            match graph[rest[position]].op {
                Op::If | Op::Loop => depth += 1,
                Op::EndIf | Op::EndLoop => depth -= 1,
                _ => {}
            }
            depth == 0
                && !rest.get(position + 1).is_some_and(|&next| matches!(graph[next].op, Op::Phi | Op::Exit))
        })?;
        rest.split_off(..=last)
    })
}

/// The nodes, with each pure one ahead of the outermost loop that defines none of its operands.
fn leave_loops(graph: &Graph, nodes: impl Iterator<Item = Value>) -> Vec<Value> {
    // A node is sorted by its own position, or by that of the loop that it leaves.
    let mut anchors = vec![Value(0); graph.nodes.len()];
    let mut loops: Vec<Value> = Vec::new();
    let mut order = Vec::new();
    for value in nodes {
        let node = &graph[value];
        let mut anchor = Value(2 * value.0 + 1);
        if !loops.is_empty() && is_movable(graph, node) {
            let latest = node.args.iter().map(|arg| anchors[arg.index()]).max().unwrap_or(Value(0));
            let first_left = loops.partition_point(|start| 2 * start.0 < latest.0);
            anchor = loops.get(first_left).map_or(anchor, |start| Value(2 * start.0));
        }
        anchors[value.index()] = anchor;
        match node.op {
            Op::Loop => loops.push(value),
            Op::EndLoop => _ = loops.pop(),
            _ => {}
        }
        order.push(value);
    }
    order.sort_by_key(|value| anchors[value.index()]);
    order
}

struct Order<'g> {
    graph: &'g Graph,
    nodes: Vec<Value>,
    placed: Vec<bool>,
}

impl Order<'_> {
    fn place(&mut self, value: Value) {
        if !std::mem::replace(&mut self.placed[value.index()], true) {
            self.nodes.push(value);
        }
    }

    /// Places each statement, after the leaves that it reads.
    fn extend(&mut self, nodes: &[Value]) {
        let graph = self.graph;
        for statement in statements(graph, nodes) {
            let operands = statement.iter().flat_map(|&value| &graph[value].args);
            operands.filter(|&&arg| graph[arg].op.is_leaf()).for_each(|&leaf| self.place(leaf));
            statement.iter().for_each(|&value| self.place(value));
        }
    }
}
