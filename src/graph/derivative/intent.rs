//! Derivatives that have a value, but seldom the one that was wanted.

use std::collections::BTreeMap;

use super::flow::{Budget, Flow, Search, vertex_count};
use super::request::{Request, Variable, is_derivative};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::nest::extents::ShapeRules;
use crate::graph::passes::dependence::{Control, levels};
use crate::graph::{Graph, Op, Site, Value};

/// How often the search for flat derivatives may go over the graph. It only serves a warning.
const MOST_SEARCHES: usize = 64;

/// Refuses the derivative of a reduction by a column, in which all rows would move together.
pub(super) fn check_reductions(
    graph: &Graph,
    flow: &mut Flow,
    request: &Request,
    rules: &ShapeRules,
    budget: &mut Budget,
) -> Result<()> {
    let reduction = |vertex: usize| match graph.nodes.get(vertex)?.op {
        Op::Reduce(_, _, site) => Some(site),
        _ => None,
    };
    let Flow { users, operands, .. } = flow;
    let read = operands.run(request.targets.iter().map(|target| target.index()), |_| true, budget)?;
    if !read.into_iter().any(|vertex| reduction(vertex).is_some()) {
        return Ok(());
    }
    let differs = levels(graph, Control::OverStores, |node, reached| match node.op {
        Op::Column { .. } | Op::Row | Op::Place(_) => 1,
        Op::Reduce(_, call, _) => u32::from(!rules.covers_all_axes(call)),
        _ => reached,
    });
    let is_column = |variable: &&Variable| variable.parts.iter().any(|part| differs[part.index()] > 0);
    for variable in request.variables.iter().filter(is_column) {
        users.run(variable.vertices(), |vertex| variable.can_change(graph, vertex), budget)?;
        let targets =
            variable.targets.as_ref().unwrap_or(&request.targets).iter().map(|target| target.index());
        let between = operands.run(targets, |vertex| users.has_reached(vertex), budget)?;
        if let Some(site) = between.into_iter().find_map(reduction) {
            return Err(moves_all_rows(variable.site, site));
        }
    }
    Ok(())
}

pub(super) fn moves_all_rows(site: Site, reduction: Site) -> Error {
    let message = "this is the derivative of a reduction by a column, which would move all rows together";
    Error::new(ErrorKind::Type, message).at(site).label(reduction, "this reduces the column").help(
        "for each row's own slope, differentiate inside the reduction, as in `diff(x^2, x)`, or ask for the \
         `gradient` of one number. To move all rows, add a parameter `s` that is 0, as in `diff(sum((x + s)^2), s)`",
    )
}

/// The derivatives that are 0 because the input reaches the value only through a comparison, each with that
/// input. Those that the caller asked for have no site, and count only if all by the input are 0.
pub(crate) fn flat_derivatives(graph: &Graph) -> Vec<(Site, u32)> {
    let (mut targets, mut diffs) = (BTreeMap::<Value, Vec<(Site, usize)>>::new(), Vec::new());
    for (value, node) in graph.iter() {
        if let Op::Diff(site) = node.op {
            targets.entry(node.args[1]).or_default().push((site, node.args[0].index()));
        }
        diffs.extend(is_derivative(node.op).then_some(value.index()));
    }
    let compares = |vertex: &usize| {
        graph.nodes.get(*vertex).is_some_and(|node| matches!(node.op, Op::Lt | Op::Le | Op::Eq))
    };
    if diffs.is_empty() || !(0..graph.nodes.len()).any(|vertex| compares(&vertex)) {
        return Vec::new();
    }
    let mut flow = Flow::new(graph);
    let operands = graph.iter().flat_map(|(value, node)| node.args.iter().map(move |arg| (arg.0, value.0)));
    let edges: Vec<_> = operands.chain(flow.edges.iter().copied()).collect();
    let mut dependents = Search::new(vertex_count(graph), edges.iter().copied());
    let (mut found, mut budget) = (Vec::new(), Budget { steps: MOST_SEARCHES * edges.len() });
    let _out_of_budget: Result<()> = targets.into_iter().try_for_each(|(leaf, mut targets)| {
        // An inner derivative has no edges yet, so it may be the way.
        flow.users.run(diffs.iter().copied().chain([leaf.index()]), |_| true, &mut budget)?;
        targets.sort_by_key(|(site, _)| (site.start, site.end));
        let mut flat: Vec<_> = targets.chunk_by(|a, b| a.0 == b.0).collect();
        flat.retain(|parts| parts.iter().all(|&(_, target)| !flow.users.has_reached(target)));
        if let (Op::Column { input, .. } | Op::Parameter { input, .. }, false) =
            (graph[leaf].op, flat.is_empty())
        {
            let reached = dependents.run([leaf.index()], |_| true, &mut budget)?;
            dependents.run(reached.into_iter().filter(compares), |_| true, &mut budget)?;
            flat.retain(|parts| parts.iter().any(|&(_, target)| dependents.has_reached(target)));
            found.extend(flat.into_iter().map(|parts| (parts[0].0, input)));
        }
        Ok(())
    });
    found
}
