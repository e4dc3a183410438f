//! Exact derivatives, in forward and in reverse mode.
//!
//! A round resolves every `Diff` that needs no other one, for all inputs together, so a gradient
//! shares its work with the values. A nested `Diff` waits for a later round. In each round
//! `request` picks the derivatives, `plan` picks the mode, and `forward` copies the graph with the
//! tangents added, asking `reverse` for those that a sweep gives more cheaply. Both modes apply the
//! one table in `partials`.

mod adjoint;
mod chain;
mod corners;
mod flow;
mod forward;
pub(crate) mod haste;
mod intent;
mod jacobian;
mod partials;
mod plan;
mod reductions;
mod request;
mod reverse;
mod shadows;
mod stand_in;
mod tangent;
mod tape;
mod zero_factors;

use super::{Graph, Op};
use crate::error::{ErrorKind, Result};
use corners::smooth_corners;
use flow::{Budget, Flow};
use plan::Plan;
use request::Request;

pub(crate) use intent::flat_derivatives;
pub(crate) use jacobian::{Sparsity, Unknown};
pub(crate) use stand_in::with_slope_of;
pub(crate) use zero_factors::guard_zero_factors;

/// Each round copies the whole graph, which grows as a power of the order. So the rounds after these get only
/// a part of the budget, and a tower of derivatives fails as soon as any other program that is too large.
const USUAL_ORDERS: usize = 4;
const HIGH_ORDERS_SHARE: usize = 10;

/// Replaces every `Diff` with the operations that compute it.
pub(crate) fn resolve_derivatives(graph: Graph, node_limit: usize) -> Result<Graph> {
    if !has_derivatives(&graph) {
        return Ok(graph);
    }
    resolve_rounds(smooth_corners(graph, 0, node_limit)?, node_limit)
}

/// The graph whose outputs are the entries of its Jacobian that can differ from zero.
pub(crate) fn resolve_jacobian(
    graph: Graph,
    unknowns: &[Unknown],
    node_limit: usize,
) -> Result<(Graph, Sparsity)> {
    let mut graph = resolve_rounds(smooth_corners(graph, 1, node_limit)?, node_limit)?;
    let (mut sparsity, request, plan) = jacobian::add_entries(&mut graph, unknowns, node_limit)?;
    let mut graph = match forward::add_tangents(&graph, &request, &plan, node_limit) {
        Err(error) if error.kind() == ErrorKind::Type => resolve_rounds(graph, node_limit)?,
        outcome => outcome?,
    };
    sparsity.drop_zeros(&mut graph);
    Ok((graph, sparsity))
}

fn has_derivatives(graph: &Graph) -> bool {
    graph.nodes.iter().any(|node| matches!(node.op, Op::Diff(_)))
}

fn resolve_rounds(mut graph: Graph, node_limit: usize) -> Result<Graph> {
    let mut budget = Budget::for_nodes(node_limit);
    let mut rounds = 0;
    while has_derivatives(&graph) {
        rounds += 1;
        if rounds == USUAL_ORDERS + 1 {
            budget.steps = budget.steps.min(Budget::for_nodes(node_limit).steps / HIGH_ORDERS_SHARE);
        }
        budget.spend_on_nodes(graph.nodes.len())?;
        let mut flow = Flow::new(&graph);
        let request = Request::innermost(&graph, &mut flow, &mut budget)?;
        intent::check_reductions(&graph, &mut flow, &request, &mut budget)?;
        let plan = Plan::cheapest(&graph, &mut flow, &request, &mut budget)?;
        graph = match forward::add_tangents(&graph, &request, &plan, node_limit) {
            // A sweep serves all inputs at once, so it may miss a partial that nobody asked for.
            // Forward mode either does without it, or knows which `diff` to blame.
            Err(error) if plan.has_sweeps() && error.kind() == ErrorKind::Type => {
                let plan = Plan::forward(&graph, &mut flow, &request, &mut budget)?;
                forward::add_tangents(&graph, &request, &plan, node_limit)?
            }
            outcome => outcome?,
        };
    }
    Ok(graph)
}
