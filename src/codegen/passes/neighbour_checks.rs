//! Checks the indices of neighbouring cells together.
//!
//! ```text
//! check 0 <= i     and i     < n          check 1 <= i and i < n - 2
//! check 0 <= i + 2 and i + 2 < n
//! check 0 <= i - 1 and i - 1 < n
//! ```
//!
//! A row then fails sooner than it would have. Nobody sees that: the runtime runs it again to word the error.

use rustc_hash::FxHashMap;

use crate::graph::ir::expr::Real;
use crate::graph::passes::dead_code::eliminate_dead_code;
use crate::graph::passes::rewrite::{Rewriter, rewrite};
use crate::graph::{Fault, Graph, Kind, Node, Op, Value};

/// A whole number, and the least and the most that is added to it.
struct Reach {
    base: Value,
    offsets: [f64; 2],
}

pub(super) fn constant(graph: &Graph, value: Value) -> Option<f64> {
    let Node { op: Op::Const(bits), kind: Kind::Float, .. } = graph[value] else { return None };
    Some(f64::from_bits(bits))
}

/// The index and the length of a check which says no more than that the one is from 0 to below the other.
pub(super) fn checked_range(graph: &Graph, check: &Node) -> Option<[Value; 2]> {
    let (Op::Check(Fault::Index(_), _), &[test, index, length]) = (check.op, &check.args[..]) else {
        return None;
    };
    let is_side = |test: Value| match (graph[test].op, &graph[test].args[..]) {
        (Op::Le, &[zero, other]) => other == index && constant(graph, zero) == Some(0.0),
        (Op::Lt, &[other, end]) => (other, end) == (index, length),
        _ => false,
    };
    let is_range =
        is_side(test) || graph[test].op == Op::And && graph[test].args.iter().all(|&it| is_side(it));
    (graph[index].kind == Kind::Float && is_range).then_some([index, length])
}

/// An index as a whole number and a small whole offset, whose sum is exact wherever it is in range.
fn split(graph: &Graph, index: Value) -> Option<(Value, f64)> {
    let small = |value| constant(graph, value).filter(|&it| it == f64::from(it as i16));
    let (base, offset) = match (graph[index].op, &graph[index].args[..]) {
        (Op::Add, &[a, b]) => small(b).map(|it| (a, it)).or(small(a).map(|it| (b, it)))?,
        (Op::Sub, &[a, b]) => (a, -small(b)?),
        _ => (index, 0.0),
    };
    matches!(graph[base].op, Op::Floor | Op::Trunc).then_some((base, offset))
}

/// `None` if no two checks are neighbours.
pub(crate) fn merge_neighbour_checks(graph: &Graph) -> Option<Graph> {
    // The first check of each run of statements has the reach of those that are sure to follow, and those `None`.
    let (mut firsts, mut merged) = (FxHashMap::default(), FxHashMap::<Value, Option<Reach>>::default());
    for (check, node) in graph.iter() {
        if matches!(node.op, Op::If | Op::Else | Op::EndIf | Op::Loop | Op::While | Op::EndLoop) {
            firsts.clear();
        } else if let Some([index, length]) = checked_range(graph, node)
            && let Some((base, offset)) = split(graph, index)
        {
            let (first, own) = *firsts.entry((base, length)).or_insert((check, offset));
            if first != check {
                merged.insert(check, None);
                let reach = merged.entry(first).or_default().get_or_insert(Reach { base, offsets: [own; 2] });
                reach.offsets = [reach.offsets[0].min(offset), reach.offsets[1].max(offset)];
            }
        }
    }
    let visit = |rewriter: &mut Rewriter<'_>, value, node: &Node| {
        match merged.get(&value) {
            None => rewriter.copy(value),
            Some(None) => {}
            Some(&Some(Reach { base, offsets: [least, most] })) => {
                let builder = rewriter.builder;
                let [base, length] = [base, node.args[2]].map(|it| Real::new(builder, rewriter.get(it)));
                let fits = builder.real(-least).le(base) & base.lt(length - most);
                builder.effect(node.op, &[fits.value, base.value, length.value]);
            }
        }
        Ok(())
    };
    let rewritten = || rewrite(graph, usize::MAX, |_| false, visit).expect("it has no limit");
    (!merged.is_empty()).then(rewritten).map(|graph| eliminate_dead_code(graph, |_| true))
}
