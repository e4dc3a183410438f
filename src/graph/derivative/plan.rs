//! Chooses a round's derivatives, and finds what lies on a path from each input to them.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Budget;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::{ArrayId, Graph, HostOp, Op, Reduction, Site, Value};

/// An input to differentiate by.
pub(super) struct Variable {
    /// Its leaves: one for a scalar, and two for a complex.
    pub parts: Vec<Value>,
    /// The first place that asks for a derivative by it.
    pub site: Site,
}

pub(super) struct Plan {
    pub variables: Vec<Variable>,
    /// The `Diff` nodes of this round, each with the position of its variable.
    pub resolved: FxHashMap<Value, usize>,
    /// For each node, and then each array, the variables that it needs a tangent for.
    wanted: Vec<SmallVec<[u32; 4]>>,
    node_count: usize,
}

impl Plan {
    pub fn new(graph: &Graph, budget: &mut Budget) -> Result<Self> {
        let node_count = graph.nodes.len();
        let count = node_count + graph.arrays.len();
        let edges = edges(graph);
        let mut users = Search::new(count, edges.iter().copied());
        let mut operands = Search::new(count, edges.iter().map(|&(from, to)| (to, from)));

        let (mut variables, mut targets) = (Vec::new(), Vec::<Vec<usize>>::new());
        let (mut positions, mut resolved) = (FxHashMap::default(), FxHashMap::default());
        for (diff, site) in innermost(graph, &mut users, budget)? {
            let args = &graph[diff].args;
            let position = *positions.entry(args[1]).or_insert_with(|| {
                variables.push(Variable { parts: args[1..].to_vec(), site });
                targets.push(Vec::new());
                variables.len() - 1
            });
            targets[position].push(args[0].index());
            resolved.insert(diff, position);
        }

        let mut wanted = vec![SmallVec::new(); count];
        for (position, (variable, targets)) in (0..).zip(variables.iter().zip(targets)) {
            users.run(variable.parts.iter().map(|part| part.index()), |_| true, budget)?;
            let between = operands.run(targets, |vertex| users.has_reached(vertex), budget)?;
            budget.spend(between.len() * Budget::STEPS_PER_NODE)?;
            between.into_iter().for_each(|vertex| wanted[vertex].push(position));
        }
        Ok(Self { variables, resolved, wanted, node_count })
    }

    pub fn for_node(&self, value: Value) -> impl Iterator<Item = usize> {
        self.wanted[value.index()].iter().map(|&variable| variable as usize)
    }

    pub fn for_array(&self, array: ArrayId) -> impl Iterator<Item = usize> {
        self.wanted[self.node_count + array.0 as usize].iter().map(|&variable| variable as usize)
    }

    pub fn wants(&self, value: Value, variable: usize) -> bool {
        self.wanted[value.index()].binary_search(&(variable as u32)).is_ok()
    }
}

/// The ways that a change can travel. Comparisons and rounding stop it. An array counts as one
/// vertex, and a cursor carries its array's changes.
fn edges(graph: &Graph) -> Vec<(usize, usize)> {
    use Op::*;
    let vertex = |array: ArrayId| graph.nodes.len() + array.0 as usize;
    let mut edges = Vec::new();
    for (value, node) in graph.iter() {
        let (at, args) = (value.index(), &node.args);
        match node.op {
            Add | Sub | Mul | Div | Fma | Sqrt | Neg | Abs | Lesser | Greater => {}
            Reduce(Reduction::ArgMin | Reduction::ArgMax, ..) => continue,
            Call(_) | Reduce(..) | Part(_) | NotAnalytic(_) | Select | Phi | Carry | Exit => {}
            Host(HostOp::Function(_) | HostOp::Item, _) => {}
            op => {
                edges.extend(match op {
                    Load(array) | Host(HostOp::Cursor { array, .. }, _) => Some((vertex(array), at)),
                    Store(array) => Some((args[1].index(), vertex(array))),
                    Next => Some((args[1].index(), args[0].index())),
                    _ => None,
                });
                continue;
            }
        }
        edges.extend(args.iter().map(|arg| (arg.index(), at)));
    }
    edges
}

/// The `Diff` nodes whose operand depends on no `Diff`.
fn innermost(graph: &Graph, users: &mut Search, budget: &mut Budget) -> Result<Vec<(Value, Site)>> {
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

/// Finds what can be reached along edges, in time that does not depend on the rest of the graph.
struct Search {
    /// The edges from a vertex end at `ends[starts[vertex]..starts[vertex + 1]]`.
    starts: Vec<usize>,
    ends: Vec<usize>,
    /// The number of the last run that reached each vertex.
    reached_in: Vec<u32>,
    runs: u32,
}

impl Search {
    fn new(count: usize, edges: impl Iterator<Item = (usize, usize)> + Clone) -> Self {
        let mut starts = vec![0; count + 1];
        edges.clone().for_each(|(from, _)| starts[from] += 1);
        for vertex in 1..=count {
            starts[vertex] += starts[vertex - 1];
        }
        let mut ends = vec![0; starts[count]];
        for (from, to) in edges {
            starts[from] -= 1;
            ends[starts[from]] = to;
        }
        Self { starts, ends, reached_in: vec![0; count], runs: 0 }
    }

    /// The vertices that `sources` reach through `allowed` ones alone.
    fn run(
        &mut self,
        sources: impl IntoIterator<Item = usize>,
        allowed: impl Fn(usize) -> bool,
        budget: &mut Budget,
    ) -> Result<Vec<usize>> {
        self.runs += 1;
        let (mut found, mut work) = (Vec::new(), Vec::from_iter(sources));
        while let Some(vertex) = work.pop() {
            budget.spend(1)?;
            if allowed(vertex) && !self.has_reached(vertex) {
                self.reached_in[vertex] = self.runs;
                found.push(vertex);
                work.extend(&self.ends[self.starts[vertex]..self.starts[vertex + 1]]);
            }
        }
        Ok(found)
    }

    /// Whether the last run reached a vertex.
    fn has_reached(&self, vertex: usize) -> bool {
        self.reached_in[vertex] == self.runs
    }
}
