//! Finds the nodes that matter, and drops or reorders nodes without changing any.

use crate::graph::ir::verify::verified;
use crate::graph::{Graph, HostOp, Node, Op, Outcome, Storage, Value};

/// Which nodes the outputs and the effects need. Only effects that `counts` are considered.
pub(crate) fn live_nodes(graph: &Graph, counts: impl Fn(Value) -> bool) -> Vec<bool> {
    let count = graph.nodes.len();
    // What a node needs beyond its operands, as linked lists: `heads` point into `links`.
    let mut heads: Vec<Option<u32>> = vec![None; count + graph.arrays.len()];
    let mut links: Vec<(usize, Option<u32>)> = Vec::new();
    let mut needs = |from: usize, to: usize| {
        links.push((to, heads[from]));
        heads[from] = Some(links.len() as u32 - 1);
    };
    let mut work: Vec<usize> = graph.output_values().map(Value::index).collect();
    for outcome in &graph.outputs {
        if let Outcome::Array(array) = outcome {
            work.push(count + array.0 as usize);
        }
    }
    let mut regions: Vec<usize> = Vec::new();
    for (value, node) in graph.iter().filter(|(_, node)| !node.op.is_leaf()) {
        let at = value.index();
        if let Some(&region) = regions.last() {
            needs(at, region);
            if matches!(node.op, Op::Else | Op::EndIf | Op::While | Op::EndLoop) {
                needs(region, at);
            }
        }
        match node.op {
            Op::If | Op::Loop => regions.push(at),
            Op::EndIf | Op::EndLoop => _ = regions.pop(),
            Op::Next => needs(node.args[0].index(), at),
            Op::Load(array) | Op::Host(HostOp::Cursor { array, .. }, _) => {
                needs(at, count + array.0 as usize)
            }
            op if let Some(array) = op.written().filter(|_| counts(value)) => {
                needs(count + array.0 as usize, at)
            }
            _ => {}
        }
        if is_effect(graph, node) && counts(value) {
            work.push(at);
        }
    }
    let mut live = vec![false; heads.len()];
    while let Some(at) = work.pop() {
        if std::mem::replace(&mut live[at], true) {
            continue;
        }
        work.extend(graph.nodes.get(at).iter().flat_map(|node| &node.args).map(|arg| arg.index()));
        let mut link = heads[at];
        while let Some(position) = link {
            let (needed, next) = links[position as usize];
            work.push(needed);
            link = next;
        }
    }
    live.truncate(count);
    live
}

/// Whether a node must run even if nothing reads it.
pub(crate) fn is_effect(graph: &Graph, node: &Node) -> bool {
    match node.op {
        Op::Check(..) | Op::Step(_) | Op::Accumulate(..) | Op::Deposit(_) => true,
        Op::Store(array) | Op::Clear(array) => matches!(graph.storage(array), Storage::Output { .. }),
        Op::Host(call, _) => graph.is_impure(call),
        _ => false,
    }
}

/// The graph without the nodes that nothing needs.
pub(crate) fn eliminate_dead_code(graph: Graph, counts: impl Fn(Value) -> bool) -> Graph {
    let live = live_nodes(&graph, counts);
    if live.iter().all(|&is_live| is_live) {
        return graph;
    }
    let order: Vec<Value> =
        graph.iter().map(|(value, _)| value).filter(|value| live[value.index()]).collect();
    reorder(&graph, &order)
}

/// A graph of just these nodes, in this order.
pub(crate) fn reorder(graph: &Graph, order: &[Value]) -> Graph {
    let mut renamed = vec![Value(u32::MAX); graph.nodes.len()];
    let mut nodes = Vec::with_capacity(order.len());
    for &old in order {
        let mut node = graph[old].clone();
        node.args.iter_mut().for_each(|arg| *arg = renamed[arg.index()]);
        debug_assert!(node.args.iter().all(|arg| arg.index() < nodes.len()), "{old} precedes an operand");
        renamed[old.index()] = Value(nodes.len() as u32);
        nodes.push(node);
    }
    with_nodes(graph, nodes, &renamed)
}

/// The graph with other nodes, among which `renamed` says where each of its outputs now stands.
pub(crate) fn with_nodes(graph: &Graph, nodes: Vec<Node>, renamed: &[Value]) -> Graph {
    let mut outputs = graph.outputs.clone();
    for outcome in &mut outputs {
        if let Outcome::Parts(parts) = outcome {
            parts.iter_mut().for_each(|part| *part = renamed[part.index()]);
        }
    }
    verified(Graph { nodes, outputs, ..graph.emptied() })
}
