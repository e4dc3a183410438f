//! Takes the bookkeeping out of loops that count in integers, for a kernel of one lane.
//!
//! ```text
//!                                  check start..stop within n;  step stop - start
//! for k in start..stop             for k in start..stop
//!     step;  check k below n           s += t[k]
//!     s += t[k]
//! ```
//!
//! A row then fails sooner than it would have. Nobody sees that: the runtime runs it again to word the error.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::graph::ir::expr::{Bits, Mask};
use crate::graph::passes::dead_code::eliminate_dead_code;
use crate::graph::passes::rewrite::{Rewriter, rewrite};
use crate::graph::{Fault, Graph, Kind, Op, Value};

/// A loop with more work than this runs in the kernel of a single row, which looks for a cancel as it goes.
const MOST_UNWATCHED_WORK: u64 = 1 << 29;

/// A loop whose counter goes up by 1, and which ends only when that reaches `stop`.
struct Counted {
    counter: Value,
    stop: Value,
    /// The steps, and the checks of the counter, that each pass makes.
    chores: Vec<Value>,
    pass_cost: u64,
}

/// Whatever a loop does not change must stand before it, as in a schedule.
pub(crate) fn hoist_bookkeeping(graph: &Graph) -> Graph {
    let partners = graph.partners();
    let starts = graph.iter().filter(|(_, node)| node.op == Op::Loop);
    let loops: FxHashMap<Value, Counted> =
        starts.filter_map(|(start, _)| Some((start, counted(graph, &partners, start)?))).collect();
    let hoisted: FxHashSet<Value> = loops.values().flat_map(|it| it.chores.iter().copied()).collect();
    let visit = |rewriter: &mut Rewriter<'_>, value, _: &_| {
        loops.get(&value).into_iter().for_each(|it| do_chores(rewriter, it));
        if !hoisted.contains(&value) {
            rewriter.copy(value);
        }
        Ok(())
    };
    eliminate_dead_code(rewrite(graph, usize::MAX, |_| false, visit).expect("it has no limit"), |_| true)
}

fn counted(graph: &Graph, partners: &[Value], start: Value) -> Option<Counted> {
    let (mut own, mut at) = (Vec::new(), Value(start.0 + 1));
    while at < partners[start.index()] {
        own.push(at);
        // Only an innermost loop is worth it.
        match graph[at].op {
            Op::Loop => return None,
            Op::If => at = partners[partners[at.index()].index()],
            _ => at.0 += 1,
        }
    }
    let is_outside = |value: Value| value < start || graph[value].op.is_leaf();
    let test = own.iter().position(|&value| graph[value].op == Op::While)?;
    let condition = &graph[graph[own[test]].args[0]];
    let (Op::IntLt, &[counter, stop]) = (condition.op, &condition.args[..]) else { return None };
    let goes_up = |&next: &Value| {
        let is_one_more = |sum: Value| {
            let terms = &graph[sum].args;
            graph[sum].op == Op::IntAdd
                && terms.contains(&counter)
                && terms.iter().any(|&it| graph[it].op == Op::Const(1))
        };
        graph[next].op == Op::Next && graph[next].args[0] == counter && is_one_more(graph[next].args[1])
    };
    let is_chore = |&value: &Value| match (graph[value].op, &graph[value].args[..]) {
        (Op::Step(_), _) => true,
        (Op::Check(..), &[test, _, length]) => {
            graph[test].op == Op::Below && graph[test].args[..] == [counter, length] && is_outside(length)
        }
        _ => false,
    };
    let pass_cost =
        graph.nodes[start.index()..at.index()].iter().map(|node| u64::from(node.op.worst_cost())).sum();
    let chores = own[test..].iter().copied().filter(is_chore).collect();
    let is_counted = graph[counter].kind == Kind::Int && is_outside(stop) && own.iter().any(goes_up);
    is_counted.then_some(Counted { counter, stop, chores, pass_cost })
}

fn do_chores(rewriter: &Rewriter<'_>, Counted { counter, stop, chores, pass_cost }: &Counted) {
    let (graph, builder) = (rewriter.old, rewriter.builder);
    let [first, stop] = [graph[*counter].args[0], *stop].map(|it| Bits::new(builder, rewriter.get(it)));
    let last = stop - 1;
    let below = |a: Bits<'_>, b: Bits<'_>| {
        Mask::new(builder, builder.add(Op::Below, Kind::Mask, &[a.value, b.value]))
    };
    builder.begin_if(first.signed_lt(stop).value);
    for node in chores.iter().map(|&chore| &graph[chore]) {
        let require = |op, index: Bits<'_>, end: Bits<'_>| {
            builder.effect(op, &[below(index, end).value, index.value, end.value])
        };
        if let Op::Step(site) = node.op {
            require(
                Op::Check(Fault::LongLoop, site),
                stop - first,
                builder.bits(MOST_UNWATCHED_WORK / pass_cost),
            );
            builder.effect(node.op, &[(stop - first).value]);
        } else {
            let length = Bits::new(builder, rewriter.get(node.args[2]));
            [first, last].into_iter().for_each(|index| require(node.op, index, length));
        }
    }
    builder.begin_else();
    builder.end_if(&[]);
}
