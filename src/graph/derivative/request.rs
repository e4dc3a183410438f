//! The derivatives that one round is asked for.

use rustc_hash::FxHashMap;

use super::flow::{Budget, Flow, Search};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::{Graph, Op, Site, Value, Values};

/// An input to differentiate by.
pub(super) struct Variable {
    /// Its leaves: one for a scalar, and two for a complex.
    pub parts: Values,
    /// The first place that asks for a derivative by it.
    pub site: Site,
    /// The values to differentiate by it. `None` stands for all of the request's.
    pub targets: Option<Vec<Value>>,
}

impl Variable {
    pub fn is_complex(&self) -> bool {
        self.parts.len() == 2
    }

    pub fn vertices(&self) -> impl Iterator<Item = usize> {
        self.parts.iter().map(|part| part.index())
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
    /// The `Diff` nodes whose operand depends on no `Diff`.
    pub fn innermost(graph: &Graph, flow: &mut Flow, budget: &mut Budget) -> Result<Self> {
        let mut request = Self::default();
        let mut positions = FxHashMap::default();
        for (diff, site) in ready_diffs(graph, &mut flow.users, budget)? {
            let (target, parts) = (graph[diff].args[0], &graph[diff].args[1..]);
            let position = *positions.entry(parts[0]).or_insert_with(|| {
                request.variables.push(Variable { parts: parts.into(), site, targets: None });
                request.variables.len() - 1
            });
            request.variables[position].targets.get_or_insert_default().push(target);
            request.targets.push(target);
            request.diffs.insert(diff, position);
        }
        Ok(request)
    }
}

fn ready_diffs(graph: &Graph, users: &mut Search, budget: &mut Budget) -> Result<Vec<(Value, Site)>> {
    let site_of = |op| if let Op::Diff(site) = op { Some(site) } else { None };
    let diffs: Vec<_> = graph.iter().filter_map(|(value, node)| Some((value, site_of(node.op)?))).collect();
    let (first, site) = diffs[0];
    let mut independent = |diffs: &[(Value, Site)]| -> Result<Vec<_>> {
        users.run(diffs.iter().map(|(diff, _)| diff.index()), |_| true, budget)?;
        Ok(diffs
            .iter()
            .copied()
            .filter(|&(diff, _)| !users.has_reached(graph[diff].args[0].index()))
            .collect())
    };
    let ready = independent(&diffs)?;
    if !ready.is_empty() {
        return Ok(ready);
    }
    // An array seems to carry later stores back to earlier loads, but only a loop really does.
    let partners = graph.partners();
    let loops = graph.iter().take(first.index()).filter(|(_, node)| node.op == Op::Loop);
    let Some(end) = loops.map(|(start, _)| partners[start.index()]).find(|&end| end > first) else {
        return Ok(vec![(first, site)]);
    };
    let ready = independent(&diffs[..diffs.partition_point(|&(diff, _)| diff < end)])?;
    if ready.is_empty() {
        let message =
            "this `diff` depends on a `diff` from the loop's pass before, so its order has no bound";
        return Err(Error::new(ErrorKind::Type, message)
            .at(site)
            .help("write the derivative out as a formula"));
    }
    Ok(ready)
}
