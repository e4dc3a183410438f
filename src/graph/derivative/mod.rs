//! Exact derivatives, in forward and in reverse mode.
//!
//! A round resolves every `Diff` that needs no other one, for all inputs together, so a gradient
//! shares its work with the values. A nested `Diff` waits for a later round. In each round
//! `request` picks the derivatives, `plan` picks the mode, and `forward` copies the graph with the
//! tangents added, asking `reverse` for those that a sweep gives more cheaply. Both modes apply the
//! one table in `partials`. So does `backward`, whose rounds resolve `Gradient` and `Slope`.

mod adjoint;
mod backward;
mod chain;
mod corners;
mod entries;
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

use super::nest::extents::ShapeRules;
use super::passes::rewrite::rewrite;
use super::{Graph, Op};
use crate::error::{ErrorKind, Result};
use crate::interface::Input;
use crate::limits::Limits;
use corners::smooth_corners;
use flow::{Budget, Flow};
use plan::Plan;
use request::{Request, is_derivative};

pub(crate) use intent::flat_derivatives;
pub(crate) use jacobian::{Rows, Sparsity, Unknown};
pub(crate) use stand_in::{root_of, with_slope_of};
pub(crate) use zero_factors::guard_zero_factors;

/// Each round copies the whole graph, which grows as a power of the order. So the rounds after these get only
/// a part of the budget, and a tower of derivatives fails as soon as any other program that is too large.
const USUAL_ORDERS: usize = 4;
const HIGH_ORDERS_SHARE: usize = 10;

/// The program whose graph is differentiated.
pub(crate) struct Setting<'a> {
    pub inputs: &'a [Input],
    pub rules: &'a mut ShapeRules,
    pub limits: Limits,
}

/// Replaces every derivative with the operations that compute it.
pub(crate) fn resolve_derivatives(graph: Graph, mut setting: Setting<'_>) -> Result<Graph> {
    if !graph.nodes.iter().any(|node| is_derivative(node.op) || node.op == Op::Variable) {
        return Ok(graph);
    }
    let graph = smooth_corners(graph, 0, setting.limits.graph_nodes)?;
    let goes_backward = goes_backward(&graph);
    tidy(resolve_rounds(graph, &mut setting)?, goes_backward, setting.limits)
}

/// The graph whose outputs are the entries of its Jacobian that can differ from zero.
pub(crate) fn resolve_jacobian(
    graph: Graph,
    rows: &[Rows],
    unknowns: &[Unknown],
    mut setting: Setting<'_>,
) -> Result<(Graph, Sparsity)> {
    let (node_limit, goes_backward) = (setting.limits.graph_nodes, goes_backward(&graph));
    let mut graph = resolve_rounds(smooth_corners(graph, 1, node_limit)?, &mut setting)?;
    let (mut sparsity, request, plan) =
        jacobian::add_entries(&mut graph, rows, (setting.inputs, unknowns), node_limit)?;
    let mut graph = match forward::add_tangents(&graph, &request, &plan, node_limit) {
        Err(error) if error.kind() == ErrorKind::Type => resolve_rounds(graph, &mut setting)?,
        outcome => outcome?,
    };
    sparsity.drop_zeros(&mut graph);
    Ok((tidy(graph, goes_backward, setting.limits)?, sparsity))
}

fn goes_backward(graph: &Graph) -> bool {
    graph.nodes.iter().any(|node| matches!(node.op, Op::Gradient(..) | Op::Slope))
}

/// Drops what only derivatives needed. Without its `Variable`, a `jacobian` shares its work with the function's value.
fn tidy(mut graph: Graph, has_records: bool, limits: Limits) -> Result<Graph> {
    if graph.nodes.iter().any(|node| node.op == Op::Variable) {
        graph = rewrite(
            &graph,
            limits.graph_nodes,
            |_| false,
            |rewriter, value, node| {
                match node.op {
                    Op::Variable => rewriter.replace(value, rewriter.get(node.args[0])),
                    _ => rewriter.copy(value),
                }
                Ok(())
            },
        )?;
    }
    if has_records { backward::without_dead_records(graph, limits.array_bytes) } else { Ok(graph) }
}

fn resolve_rounds(mut graph: Graph, setting: &mut Setting<'_>) -> Result<Graph> {
    let (inputs, node_limit) = (setting.inputs, setting.limits.graph_nodes);
    let mut budget = Budget::for_nodes(node_limit);
    let mut rounds = 0;
    while graph.nodes.iter().any(|node| is_derivative(node.op)) {
        rounds += 1;
        if rounds == USUAL_ORDERS + 1 {
            budget.steps = budget.steps.min(Budget::for_nodes(node_limit).steps / HIGH_ORDERS_SHARE);
        }
        budget.spend_on_nodes(graph.nodes.len())?;
        let mut flow = Flow::new(&graph);
        let ready = request::innermost(&graph, &mut flow.users, &mut budget)?;
        let request = Request::new(&graph, &ready);
        if request.diffs.is_empty() {
            graph = backward::resolve(
                &graph,
                &mut flow,
                &ready,
                (inputs, setting.rules),
                node_limit,
                &mut budget,
            )?;
            continue;
        }
        intent::check_reductions(&graph, &mut flow, &request, setting.rules, &mut budget)?;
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
