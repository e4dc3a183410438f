//! Exact derivatives, in forward mode.
//!
//! A round resolves every `Diff` that needs no other one, for all inputs together, so a gradient
//! shares its work with the values. `plan` finds the nodes that need a tangent, and `forward` copies
//! the graph with those tangents added. A nested `Diff` waits for a later round.

mod forward;
mod plan;
mod reductions;
mod rules;
mod tangent;

use super::{Graph, Op};
use crate::error::{Error, ErrorKind, Result};

/// Replaces every `Diff` with the operations that compute it.
pub(crate) fn resolve_derivatives(mut graph: Graph, node_limit: usize) -> Result<Graph> {
    let mut budget = Budget { steps: node_limit.saturating_mul(4 * Budget::STEPS_PER_NODE) };
    while graph.nodes.iter().any(|node| matches!(node.op, Op::Diff(_))) {
        if graph.nodes.iter().any(|node| node.kind == super::Kind::Float32) {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "derivatives of float32 values cannot be taken yet",
            ));
        }
        budget.spend(graph.nodes.len() * Budget::STEPS_PER_NODE)?;
        let plan = plan::Plan::new(&graph, &mut budget)?;
        graph = forward::add_tangents(&graph, &plan, node_limit)?;
    }
    Ok(graph)
}

/// Many rounds, or many inputs, can take far longer than the size of the result suggests.
struct Budget {
    steps: usize,
}

impl Budget {
    /// What it costs to copy a node or to make a tangent, where one step follows an edge.
    const STEPS_PER_NODE: usize = 16;

    fn spend(&mut self, steps: usize) -> Result<()> {
        self.steps = self.steps.checked_sub(steps).ok_or_else(|| {
            let message = "the program is too large: its derivatives pass the limit on operations";
            Error::new(ErrorKind::Limit, message).help("nest `diff` less deeply, or take fewer derivatives")
        })?;
        Ok(())
    }
}
