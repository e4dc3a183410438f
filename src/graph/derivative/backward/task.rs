//! One derivative to take backwards: of what, by what, through which nodes, and where it goes.

use std::collections::BTreeSet;

use super::nesting::Nesting;
use super::slice::Slice;
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::graph::derivative::entries::Readers;
use crate::graph::derivative::flow::{Budget, Flow};
use crate::graph::derivative::intent::moves_all_rows;
use crate::graph::derivative::partials::{analytic_break, asked_at, not_analytic};
use crate::graph::nest::extents::ShapeRules;
use crate::graph::{Graph, HostOp, Op, Outcome, Pullback, Site, Value};
use crate::interface::{Input, Role};

pub(super) struct Task {
    /// One `Gradient`, or all the `Slope` nodes of one target.
    pub nodes: Vec<Value>,
    pub site: Site,
    /// The target's own slice, and then that of each reduction on the way, from the last.
    pub slices: Vec<(Option<Value>, Slice)>,
}

impl Task {
    pub fn new(
        graph: &Graph,
        nesting: &Nesting,
        flow: &mut Flow,
        inputs: &[Input],
        nodes: Vec<Value>,
        budget: &mut Budget,
    ) -> Result<Self> {
        let (target, op) = (graph[nodes[0]].args[0], graph[nodes[0]].op);
        let site = if let Op::Gradient(_, site) = op { site } else { Site::default() };
        let (mut sources, mut complex) = (Vec::new(), Vec::new());
        budget.spend(graph.nodes.len())?;
        if let Op::Gradient(Pullback { input, .. }, _) = op {
            sources.extend(Readers::new(graph).of_input(input).iter().map(|reader| reader.index()));
            complex.extend(sources.iter().filter(|_| inputs[input as usize].ty.number().is_complex()));
        } else {
            for parts in nodes.iter().map(|&slope| &graph[slope].args[1..]) {
                sources.extend(parts.iter().map(|part| part.index()));
                complex.extend(parts.iter().filter(|_| parts.len() == 2).map(|part| part.index()));
            }
        }
        flow.users.run(sources, |_| true, budget)?;
        let changes = flow.users.reached();
        flow.users.run(complex, |_| true, budget)?;

        let (mut slices, mut reductions, mut next) = (Vec::new(), BTreeSet::new(), Some(None));
        while let Some(reduction) = next {
            let seeds = reduction.map_or(std::slice::from_ref(&target), |it: Value| &graph[it].args);
            let slice = Slice::new(graph, nesting, &flow.operands, &changes, seeds, budget)?;
            for &value in &slice.nodes {
                match (graph[value].op, analytic_break(graph, &graph[value])) {
                    (Op::Reduce(..), _) => _ = reductions.insert(value),
                    (Op::Host(HostOp::Item, item), _) => return Err(through_handle(item, site)),
                    (_, Some(place)) if flow.users.has_reached(value.index()) => {
                        return Err(not_analytic(place, site));
                    }
                    _ => {}
                }
            }
            slices.push((reduction, slice));
            next = reductions.pop_last().map(Some);
        }
        Ok(Self { nodes, site, slices })
    }

    pub fn pullback(&self, graph: &Graph) -> Option<Pullback> {
        if let Op::Gradient(pullback, _) = graph[self.nodes[0]].op { Some(pullback) } else { None }
    }

    /// The loops whose passes its sweeps go back through. One that it stands in may need none of that.
    pub fn loops(&self, graph: &Graph, nesting: &Nesting) -> Vec<Value> {
        let mut loops = Vec::new();
        for (_, slice) in &self.slices {
            let links =
                |&start: &Value| graph[start].op == Op::Loop && slice.links_passes(graph, nesting, start);
            let outermost = nesting.around(self.nodes[0]).filter(links).last();
            let is_needed = |&start: &Value| {
                let is_around = (start..nesting.end(start)).contains(&self.nodes[0]);
                graph[start].op == Op::Loop && (!is_around || outermost.is_some_and(|it| it <= start))
            };
            loops.extend(slice.nodes.iter().copied().filter(is_needed));
        }
        loops
    }

    /// The output that all rows add to, if it goes back through a reduction to an array that they share.
    /// `live` has the nodes that matter.
    pub fn shared_output(
        &self,
        graph: &Graph,
        nesting: &Nesting,
        (inputs, rules): (&[Input], &ShapeRules),
        live: &[bool],
    ) -> Result<Option<usize>> {
        let (Some(Pullback { input, into, moves_alone: false, .. }), Some(&(Some(reduction), _))) =
            (self.pullback(graph), self.slices.get(1))
        else {
            return Ok(None);
        };
        let input = &inputs[input as usize];
        if let (Op::Reduce(.., reduction), false) = (graph[reduction].op, input.is_parameter) {
            return Err(moves_all_rows(self.site, reduction));
        }
        let is_touched = graph.iter().any(|(value, node)| match node.op {
            Op::Load(array) | Op::Store(array) | Op::Host(HostOp::Cursor { array, .. }, _) => {
                array == into && live[value.index()]
            }
            Op::Gradient(Pullback { into: array, .. }, _) | Op::Clear(array) => {
                array == into && nesting.home(value).is_some()
            }
            _ => false,
        });
        let refusal = |problem: &str, help: &str| {
            let message =
                format!("the derivative of a reduction by the long array {} {problem}", quoted(&input.name));
            Err(Error::new(ErrorKind::Type, message).at(self.site).help(help).needs_fixed_lengths())
        };
        let output = graph.outputs.iter().position(|outcome| *outcome == Outcome::Array(into));
        let Some(output) = output.filter(|_| !is_touched) else {
            return refusal(
                "is complete only after the last row, so it must be an output as it is",
                "take it outside every branch and loop, give it back, and use it in another call",
            );
        };
        // A small table has a derivative in any case, so its length is worth knowing.
        let keeps_axes = |&value: &Value| matches!(graph[value].op, Op::Reduce(_, call, _) if !rules.covers_all_axes(call));
        let could_be_small = input.role == Role::Table && input.declared.is_some() && input.len().is_none();
        if rules.dependence(output).on_row
            || (could_be_small && self.slices[0].1.nodes.iter().any(keeps_axes))
        {
            return refusal(
                "cannot go back to each row",
                "differentiate one value that is reduced over all the rows, or compute the reduction in a call before",
            );
        }
        Ok(Some(output))
    }
}

fn through_handle(item: Site, site: Site) -> Error {
    let message =
        "a derivative by a long array, or by each element of a column, cannot pass through a cursor";
    asked_at(Error::new(ErrorKind::Type, message).at(item), site)
        .help("read the elements by their indices")
        .needs_fixed_lengths()
}
