//! Moves pure work out of the loop that does not change it, but only where the loop would run it.
//!
//! ```text
//! while k < n          if k < n; step = 1/n; end
//!     x += 1/n         while k < n
//!     k++                  x += step; k++
//! end                  end
//! ```
//!
//! Work under a branch in the loop stays where it is.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::graph::passes::rewrite::{Rewriter, rewrite};
use crate::graph::passes::schedule::is_movable;
use crate::graph::{Graph, Kind, Node, Op, Value};

/// `None` if the graph has no loop.
pub(crate) fn hoist_with_guards(graph: &Graph) -> Option<Graph> {
    graph.nodes.iter().find(|node| node.op == Op::Loop)?;
    let partners = graph.partners();
    let mut hoisted = FxHashSet::default();
    let visit = |rewriter: &mut Rewriter<'_>, value: Value, node: &Node| {
        if node.op == Op::Loop {
            hoist(rewriter, value, &own_nodes(graph, &partners, value), &mut hoisted);
        }
        if !hoisted.contains(&value) {
            rewriter.copy(value);
        }
        Ok(())
    };
    rewrite(graph, usize::MAX, |_| false, visit).ok()
}

/// The nodes of a loop that stand in no region within it.
fn own_nodes(graph: &Graph, partners: &[Value], start: Value) -> Vec<Value> {
    let mut nodes = Vec::new();
    let mut at = Value(start.0 + 1);
    while at < partners[start.index()] {
        match graph[at].op {
            Op::If => at = partners[partners[at.index()].index()],
            Op::Loop => at = partners[at.index()],
            _ => nodes.push(at),
        }
        at.0 += 1;
    }
    nodes
}

fn hoist(rewriter: &mut Rewriter<'_>, start: Value, nodes: &[Value], hoisted: &mut FxHashSet<Value>) {
    let (graph, builder) = (rewriter.old, rewriter.builder);
    let test = nodes.iter().position(|&value| graph[value].op == Op::While).expect("a loop has a test");
    let (head, body) = nodes.split_at(test);
    let mut take_invariants = |nodes: &[Value]| {
        let mut invariants = Vec::new();
        for &value in nodes {
            let node = &graph[value];
            let is_outside = |arg: &Value| *arg < start || graph[*arg].op.is_leaf() || hoisted.contains(arg);
            if is_movable(graph, node) && !node.op.is_leaf() && node.args.iter().all(is_outside) {
                hoisted.insert(value);
                invariants.push(value);
            }
        }
        invariants
    };

    let from_head = take_invariants(head);
    from_head.iter().for_each(|&value| rewriter.copy(value));
    let Some(is_entered) = first_test(rewriter, start, head, &from_head, graph[body[0]].args[0]) else {
        return;
    };
    let from_body = take_invariants(body);
    if builder.constant_bits(is_entered) == Some(!0) || from_body.is_empty() {
        return from_body.iter().for_each(|&value| rewriter.copy(value));
    }

    builder.begin_if(is_entered);
    from_body.iter().for_each(|&value| rewriter.copy(value));
    builder.begin_else();
    // The loop reads these only if it is entered, so otherwise any value will do.
    let values: Vec<Value> = from_body.into_iter().filter(|&value| graph[value].kind != Kind::None).collect();
    let either = |&value: &Value| (rewriter.get(value), builder.constant(graph[value].kind, 0));
    let pairs: Vec<(Value, Value)> = values.iter().map(either).collect();
    for (value, merged) in values.into_iter().zip(builder.end_if(&pairs)) {
        rewriter.replace(value, merged);
    }
}

/// The loop's test as its first pass will find it, if primitive operations alone lead to it.
fn first_test(
    rewriter: &Rewriter<'_>,
    start: Value,
    head: &[Value],
    hoisted: &[Value],
    test: Value,
) -> Option<Value> {
    let graph = rewriter.old;
    let mut firsts: FxHashMap<Value, Value> = hoisted
        .iter()
        .filter(|&&value| graph[value].kind != Kind::None)
        .map(|&value| (value, rewriter.get(value)))
        .collect();
    let first = |firsts: &FxHashMap<Value, Value>, value: Value| {
        let is_outside = value < start || graph[value].op.is_leaf();
        if is_outside { Some(rewriter.get(value)) } else { firsts.get(&value).copied() }
    };
    for &value in head {
        let node = &graph[value];
        let copy = match node.op {
            Op::Carry => first(&firsts, node.args[0]),
            op if op.is_primitive() => {
                let operands: Option<Vec<Value>> = node.args.iter().map(|&arg| first(&firsts, arg)).collect();
                operands.map(|operands| rewriter.builder.add(op, node.kind, &operands))
            }
            _ => None,
        };
        firsts.extend(copy.map(|copy| (value, copy)));
    }
    first(&firsts, test)
}
