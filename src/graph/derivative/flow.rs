//! The ways that a change can travel through a graph, and searches along them.
//!
//! The vertices are the nodes, and then the arrays.

use super::stand_in::is_stand_in;
use crate::error::{Error, Result};
use crate::graph::{ArrayId, Graph, HostOp, Op, Reduction};
use crate::limits::Limit;

/// From a vertex to one that it changes.
pub(super) type Edge = (u32, u32);

pub(super) struct Flow {
    pub edges: Vec<Edge>,
    /// Along the edges.
    pub users: Search,
    /// Against them.
    pub operands: Search,
}

impl Flow {
    pub fn new(graph: &Graph) -> Self {
        let (count, edges) = (vertex_count(graph), edges(graph));
        Self {
            users: Search::new(count, edges.iter().copied()),
            operands: Search::new(count, edges.iter().map(|&(from, to)| (to, from))),
            edges,
        }
    }
}

pub(super) fn vertex_count(graph: &Graph) -> usize {
    graph.nodes.len() + graph.arrays.len()
}

/// Comparisons, rounding and integers stop a change. A cursor carries those of its array.
fn edges(graph: &Graph) -> Vec<Edge> {
    use Op::*;
    let vertex = |array: ArrayId| graph.nodes.len() as u32 + array.0;
    let mut edges = Vec::new();
    for (value, node) in graph.iter() {
        let args = &node.args[..];
        let sources = match node.op {
            Add | Sub | Mul | Div | ChainMul | ChainDiv | Fma | Sqrt | Neg | Abs | Lesser | Greater => args,
            Convert if node.kind.is_float() && graph[args[0]].kind.is_float() => args,
            Call(routine) if is_stand_in(routine) => &args[1..],
            Reduce(Reduction::ArgMin | Reduction::ArgMax, ..) => &[],
            Call(_) | Reduce(..) | Part(_) | NotAnalytic(_) | Variable | Carry => args,
            Host(HostOp::Function(_) | HostOp::Item, _) => args,
            Select | Phi | Exit => &args[1..],
            op => {
                edges.extend(match op {
                    Load(array) | Host(HostOp::Cursor { array, .. }, _) => Some((vertex(array), value.0)),
                    Store(array) => Some((args[1].0, vertex(array))),
                    Gradient(pullback, _) => Some((value.0, vertex(pullback.into))),
                    Next => Some((args[1].0, args[0].0)),
                    _ => None,
                });
                continue;
            }
        };
        edges.extend(sources.iter().map(|source| (source.0, value.0)));
    }
    edges
}

/// Finds what can be reached along edges, in time that does not depend on the rest of the graph.
pub(super) struct Search {
    /// The edges from a vertex end at `ends[starts[vertex]..starts[vertex + 1]]`.
    starts: Vec<u32>,
    ends: Vec<u32>,
    /// The number of the last run that reached each vertex.
    reached_in: Vec<u32>,
    runs: u32,
}

impl Search {
    pub fn new(count: usize, edges: impl Iterator<Item = Edge> + Clone) -> Self {
        let mut starts = vec![0; count + 1];
        edges.clone().for_each(|(from, _)| starts[from as usize] += 1);
        for vertex in 1..=count {
            starts[vertex] += starts[vertex - 1];
        }
        let mut ends = vec![0; starts[count] as usize];
        for (from, to) in edges {
            let start = &mut starts[from as usize];
            *start -= 1;
            ends[*start as usize] = to;
        }
        Self { starts, ends, reached_in: vec![0; count], runs: 0 }
    }

    /// The vertices that `sources` reach through `allowed` ones alone.
    pub fn run(
        &mut self,
        sources: impl IntoIterator<Item = usize>,
        allowed: impl Fn(usize) -> bool,
        budget: &mut Budget,
    ) -> Result<Vec<usize>> {
        self.run_until(sources, allowed, |_| false, budget)
    }

    /// The same, but it goes no further from a vertex that `stops` it.
    pub fn run_until(
        &mut self,
        sources: impl IntoIterator<Item = usize>,
        allowed: impl Fn(usize) -> bool,
        stops: impl Fn(usize) -> bool,
        budget: &mut Budget,
    ) -> Result<Vec<usize>> {
        self.runs += 1;
        let mut found = Vec::new();
        let mut work: Vec<usize> = sources.into_iter().filter(|&source| allowed(source)).collect();
        while let Some(vertex) = work.pop() {
            budget.spend(1)?;
            if self.has_reached(vertex) {
                continue;
            }
            self.reached_in[vertex] = self.runs;
            found.push(vertex);
            if !stops(vertex) {
                let ends = self.neighbours(vertex).iter().map(|&end| end as usize);
                work.extend(ends.filter(|&end| allowed(end)));
            }
        }
        Ok(found)
    }

    /// Where the edges from a vertex end.
    pub fn neighbours(&self, vertex: usize) -> &[u32] {
        &self.ends[self.starts[vertex] as usize..self.starts[vertex + 1] as usize]
    }

    /// Whether the last run reached a vertex.
    pub fn has_reached(&self, vertex: usize) -> bool {
        self.reached_in[vertex] == self.runs
    }

    /// The same for every vertex.
    pub fn reached(&self) -> Vec<bool> {
        self.reached_in.iter().map(|&run| run == self.runs).collect()
    }
}

/// Many rounds, or many inputs, can take far longer than the size of the result suggests.
pub(super) struct Budget {
    /// One step follows an edge.
    pub steps: usize,
}

impl Budget {
    /// What it costs to copy a node or to make a tangent.
    pub const STEPS_PER_NODE: usize = 16;

    pub fn for_nodes(node_limit: usize) -> Self {
        Self { steps: node_limit.saturating_mul(8 * Self::STEPS_PER_NODE) }
    }

    pub fn spend_on_nodes(&mut self, count: usize) -> Result<()> {
        self.spend(count.saturating_mul(Self::STEPS_PER_NODE))
    }

    pub fn spend(&mut self, steps: usize) -> Result<()> {
        self.steps = self.steps.checked_sub(steps).ok_or_else(Self::exhausted)?;
        Ok(())
    }

    pub fn exhausted() -> Error {
        let message = "the program is too large: its derivatives pass the limit on operations";
        Error::past(Limit::GraphNodes, message).help("nest `diff` less deeply, or take fewer derivatives")
    }
}
