//! The derivatives that one round is asked for.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::entries::Readers;
use super::flow::{Budget, Search};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::{Graph, Op, Site, Value, Values};

/// A number to differentiate by.
pub(super) struct Variable {
    /// One node for a scalar, and two for a complex.
    pub parts: Values,
    /// The other nodes that may read it, if it is an element of an array in memory.
    pub readers: Vec<Value>,
    /// The nodes that it can change. That of a `jacobian` changes none before it, not even in a loop's next pass.
    pub scope: Range<usize>,
    /// The first place that asks for a derivative by it.
    pub site: Site,
    /// The values to differentiate by it. `None` stands for all of the request's.
    pub targets: Option<Vec<Value>>,
}

impl Variable {
    pub fn new(graph: &Graph, readers: &Readers, parts: Values, site: Site) -> Self {
        let first = if graph[parts[0]].op == Op::Variable { parts[0].index() } else { 0 };
        Self { readers: readers.of(graph, parts[0]), parts, scope: first..usize::MAX, site, targets: None }
    }

    pub fn is_complex(&self) -> bool {
        self.parts.len() == 2
    }

    pub fn vertices(&self) -> impl Iterator<Item = usize> {
        self.parts.iter().chain(&self.readers).map(|part| part.index())
    }

    pub fn can_change(&self, graph: &Graph, vertex: usize) -> bool {
        vertex >= graph.nodes.len() || self.scope.contains(&vertex)
    }
}

#[derive(Default)]
pub(super) struct Request {
    pub variables: Vec<Variable>,
    /// The values to differentiate, by any variable.
    pub targets: Vec<Value>,
    /// The `Diff` nodes of this round, each with the position of its variable.
    pub diffs: FxHashMap<Value, usize>,
}

impl Request {
    /// That of the `Diff` nodes among these.
    pub fn new(graph: &Graph, ready: &[Value]) -> Self {
        let (mut request, mut positions, readers) =
            (Self::default(), FxHashMap::default(), Readers::new(graph));
        for &diff in ready {
            let Op::Diff(site) = graph[diff].op else { continue };
            let (target, parts) = (graph[diff].args[0], &graph[diff].args[1..]);
            let position = *positions.entry(parts[0]).or_insert_with(|| {
                request.variables.push(Variable::new(graph, &readers, parts.into(), site));
                request.variables.len() - 1
            });
            let variable = &mut request.variables[position];
            variable.targets.get_or_insert_default().push(target);
            if is_local(graph, diff) {
                variable.scope.end = diff.index();
            }
            request.targets.push(target);
            request.diffs.insert(diff, position);
        }
        request
    }
}

pub(super) fn is_derivative(op: Op) -> bool {
    matches!(op, Op::Diff(_) | Op::Gradient(..) | Op::Slope)
}

fn site_of(op: Op) -> Site {
    if let Op::Diff(site) | Op::Gradient(_, site) = op { site } else { Site::default() }
}

/// Whether a derivative is by a `Variable`.
fn is_local(graph: &Graph, derivative: Value) -> bool {
    matches!(graph[derivative].op, Op::Diff(_)) && graph[graph[derivative].args[1]].op == Op::Variable
}

/// The derivatives whose operand depends on no other, in order. Those that fill one array come together.
pub(super) fn innermost(graph: &Graph, users: &mut Search, budget: &mut Budget) -> Result<Vec<Value>> {
    let all: Vec<Value> = graph.iter().filter(|(_, node)| is_derivative(node.op)).map(|(it, _)| it).collect();
    let filled = |value: Value| if let Op::Gradient(it, _) = graph[value].op { Some(it.into) } else { None };
    // Among the nodes before `end`.
    let mut independent = |end: usize| -> Result<Vec<_>> {
        let all = &all[..all.partition_point(|value| value.index() < end)];
        users.run(
            all.iter().map(|value| value.index()),
            |at| !(end..graph.nodes.len()).contains(&at),
            budget,
        )?;
        let (mut ready, mut waiting) = (Vec::new(), FxHashSet::default());
        // The last derivative so far that comes from another place than the present one.
        let mut other = None;
        for (at, &value) in all.iter().enumerate() {
            let (args, site) = (&graph[value].args, site_of(graph[value].op));
            other = all[..at].last().filter(|&&last| site_of(graph[last].op) != site).copied().or(other);
            let waits = match is_local(graph, value) {
                true => other.is_some_and(|other| other > args[1]),
                false => users.has_reached(args[0].index()),
            };
            if waits { waiting.extend(filled(value)) } else { ready.push(value) }
        }
        ready.retain(|&value| filled(value).is_none_or(|array| !waiting.contains(&array)));
        Ok(ready)
    };
    let (first, ready) = (all[0], independent(graph.nodes.len())?);
    if !ready.is_empty() {
        return Ok(ready);
    }
    // An array seems to carry later stores back to earlier loads, but only a loop really does.
    let partners = graph.partners();
    let loops = graph.iter().take(first.index()).filter(|(_, node)| node.op == Op::Loop);
    let Some(end) = loops.map(|(start, _)| partners[start.index()]).find(|&end| end > first) else {
        let is_sibling =
            |&value: &Value| value == first || filled(first).is_some_and(|it| filled(value) == Some(it));
        return Ok(all.iter().copied().filter(is_sibling).collect());
    };
    let ready = independent(end.index())?;
    if ready.is_empty() {
        let message =
            "this `diff` depends on a derivative from the loop's pass before, so its order has no bound";
        return Err(Error::new(ErrorKind::Type, message)
            .at(site_of(graph[first].op))
            .help("write the derivative out as a formula, or take the `jacobian` of a function"));
    }
    Ok(ready)
}
