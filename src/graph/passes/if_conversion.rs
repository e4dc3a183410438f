//! Turns branches with cheap, harmless arms into selects, and resolves constant ones.

use super::rewrite::rewrite;
use crate::error::Result;
use crate::graph::{Graph, Op, Value};

/// Both arms together may cost this much: about what a wrongly predicted branch does.
const CHEAP: u32 = 24;

pub(crate) fn convert_ifs(graph: Graph, node_limit: usize) -> Result<Graph> {
    if !graph.nodes.iter().any(|node| node.op == Op::If) {
        return Ok(graph);
    }
    let is_cheap = cheap_branches(&graph, CHEAP, |op| match op {
        Op::If | Op::NotAnalytic(_) => Some(0),
        Op::ChainMul | Op::ChainDiv | Op::Phi => Some(op.cost()),
        _ => (op.is_leaf() || op.is_primitive()).then(|| op.cost()),
    });
    rewrite(
        &graph,
        node_limit,
        |branch| is_cheap[branch.index()],
        |rewriter, value, _| {
            rewriter.copy(value);
            Ok(())
        },
    )
}

/// Marks each `If` whose arms cost at most `budget` together. An operation with no price must stay in its arm.
pub(super) fn cheap_branches(graph: &Graph, budget: u32, price: impl Fn(Op) -> Option<u32>) -> Vec<bool> {
    let mut is_cheap = vec![false; graph.nodes.len()];
    // Each open branch, and the running cost where it began.
    let mut open = Vec::new();
    let mut cost: u64 = 0;
    for (value, node) in graph.iter() {
        match node.op {
            Op::Else => {}
            Op::EndIf => {
                let (branch, start): (Value, u64) = open.pop().expect("a branch is open");
                is_cheap[branch.index()] = cost - start <= u64::from(budget);
            }
            op => {
                open.extend((op == Op::If).then_some((value, cost)));
                cost += u64::from(price(op).unwrap_or(budget + 1));
            }
        }
    }
    is_cheap
}
