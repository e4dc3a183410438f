//! Turns branches with cheap, harmless arms into selects, and resolves constant ones.

use super::rewrite::rewrite;
use super::{Graph, Op};
use crate::error::Result;

/// Both arms together may cost this much: about what a wrongly predicted branch does.
const CHEAP: u32 = 24;

pub(crate) fn convert_ifs(graph: Graph, node_limit: usize) -> Result<Graph> {
    if !graph.nodes.iter().any(|node| node.op == Op::If) {
        return Ok(graph);
    }
    let mut is_cheap = vec![false; graph.nodes.len()];
    // Each open branch, and the running cost where it began.
    let mut open = Vec::new();
    let mut cost: u64 = 0;
    for (value, node) in graph.iter() {
        cost += u64::from(match node.op {
            Op::If => {
                open.push((value, cost));
                0
            }
            Op::EndIf => {
                let (branch, start) = open.pop().expect("a branch is open");
                is_cheap[branch.index()] = cost - start <= u64::from(CHEAP);
                0
            }
            Op::Else | Op::NotAnalytic(_) => 0,
            op @ (Op::ChainMul | Op::ChainDiv) => op.cost(),
            op if op.is_leaf() || op.is_primitive() || op == Op::Phi => op.cost(),
            _ => CHEAP + 1,
        });
    }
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
