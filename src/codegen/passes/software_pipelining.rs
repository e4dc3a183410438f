//! Starts the divisions and roots of the next group of rows while this group is being finished, so
//! that nothing waits for them.
//!
//! The row's nodes are split into an early part and a late part. The early part runs once before
//! the loop over rows, and then in each pass for the group after:
//!
//! ```text
//! early  |  Carry(first)*  early on Ahead(leaf)  late on the carries  Next(carry, value)*
//! ```
//!
//! For `exp(a/b)`, where `a[n]` is group `n` of the column:
//!
//! ```text
//! given                    pipelined
//!                          q = a[0]/b[0]
//! for each n               for each n
//!     q = a[n]/b[n]            next = a[n + 1]/b[n + 1]    the divider works on this…
//!     out[n] = exp(q)          out[n] = exp(q)             …while the other units work on this
//!                              q = next
//! ```
//!
//! The last group has no successor, so it divides its own rows again and drops the result.

use smallvec::smallvec;

use crate::graph::passes::dead_code::with_nodes;
use crate::graph::passes::schedule::{Schedule, is_movable};
use crate::graph::{Kind, Node, Op, Value};

/// Each takes a register for every copy, all through the loop.
const MOST_CARRIED: usize = 6;
/// The processor looks past a chain that costs less than this by itself.
const LONG_CHAIN: u32 = 4;

/// The schedule with an early part, if its rows have no control flow and that would pay.
pub(crate) fn pipeline_divisions(schedule: &Schedule) -> Option<Schedule> {
    let Schedule { graph, row_start } = schedule;
    let row = || graph.iter().skip(*row_start);
    if !row().all(|(_, node)| is_movable(graph, node)) {
        return None;
    }
    let is_early = early_nodes(schedule);
    let mut is_carried = vec![false; graph.nodes.len()];
    let late = || row().filter(|(value, node)| !is_early[value.index()] || node.op.is_leaf());
    for read in late().flat_map(|(_, node)| node.args.iter().copied()).chain(graph.output_values()) {
        is_carried[read.index()] = is_early[read.index()] && !graph[read].op.is_leaf();
    }
    let carried: Vec<Value> =
        row().map(|(value, _)| value).filter(|value| is_carried[value.index()]).collect();
    if !(1..=MOST_CARRIED).contains(&carried.len()) {
        return None;
    }

    let mut nodes = graph.nodes[..*row_start].to_vec();
    let [mut first, mut ahead, mut present] =
        [(); 3].map(|()| graph.iter().map(|(value, _)| value).collect::<Vec<_>>());
    let early = || row().filter(|(value, _)| is_early[value.index()]);
    early().for_each(|(value, node)| first[value.index()] = push_renamed(&mut nodes, node, &first));
    let row_start = nodes.len();
    for &value in &carried {
        let carry = Node { op: Op::Carry, kind: graph[value].kind, args: smallvec![value] };
        present[value.index()] = push_renamed(&mut nodes, &carry, &first);
    }
    for (value, node) in early() {
        ahead[value.index()] = match node.op.is_leaf() {
            true => push_renamed(
                &mut nodes,
                &Node { op: Op::Ahead, kind: node.kind, args: smallvec![value] },
                &first,
            ),
            false => push_renamed(&mut nodes, node, &ahead),
        };
    }
    late().for_each(|(value, node)| present[value.index()] = push_renamed(&mut nodes, node, &present));
    let next = |value: &Value| Node {
        op: Op::Next,
        kind: Kind::None,
        args: smallvec![present[value.index()], ahead[value.index()]],
    };
    nodes.extend(carried.iter().map(next));
    Some(Schedule { graph: with_nodes(graph, nodes, &present), row_start })
}

fn push_renamed(nodes: &mut Vec<Node>, node: &Node, names: &[Value]) -> Value {
    nodes.push(Node { args: node.args.iter().map(|arg| names[arg.index()]).collect(), ..*node });
    Value(nodes.len() as u32 - 1)
}

/// The first slow operations, if a long chain waits for them, and all that they need.
fn early_nodes(Schedule { graph, row_start }: &Schedule) -> Vec<bool> {
    let is_slow = |value: Value| value.index() >= *row_start && matches!(graph[value].op, Op::Div | Op::Sqrt);
    let mut waits = vec![false; graph.nodes.len()];
    for (value, node) in graph.iter().skip(*row_start) {
        waits[value.index()] = node.args.iter().any(|&arg| waits[arg.index()] || is_slow(arg));
    }
    let mut chain_after = vec![0; graph.nodes.len()];
    let mut is_early = vec![false; graph.nodes.len()];
    for (value, node) in graph.iter().rev().take(graph.nodes.len() - row_start) {
        let chain = chain_after[value.index()];
        is_early[value.index()] |= is_slow(value) && !waits[value.index()] && chain >= LONG_CHAIN;
        for arg in node.args.iter().filter(|arg| arg.index() >= *row_start) {
            is_early[arg.index()] |= is_early[value.index()];
            chain_after[arg.index()] = chain_after[arg.index()].max(chain + node.op.cost());
        }
    }
    // A call cannot be carried, but its results can.
    for (value, node) in graph.iter().skip(*row_start) {
        is_early[value.index()] |= matches!(node.op, Op::Part(_)) && is_early[node.args[0].index()];
    }
    is_early
}
