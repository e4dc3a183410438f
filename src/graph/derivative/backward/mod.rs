//! Reverse mode through whole programs: loops, arrays and reductions over rows. It serves the derivatives by more
//! numbers than a graph can list, which are the elements of an array in memory (`Gradient`) and those of a column
//! (`Slope`), at a few times the cost of the target.
//!
//! A `task` finds the nodes on the way, as a `slice` for each reduction. `records` copies the graph, and keeps what
//! cannot be computed again. `rows` then goes through the reductions, from the last, with a `sweep` for each.

mod nesting;
mod open_loops;
mod records;
mod rows;
mod slice;
mod sweep;
mod task;
mod trips;

use rustc_hash::{FxHashMap, FxHashSet};

use super::flow::{Budget, Flow};
use crate::array::count::Count;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::nest::extents::ShapeRules;
use crate::graph::passes::dead_code::{eliminate_dead_code, live_nodes};
use crate::graph::passes::rewrite::rewrite;
use crate::graph::{ArrayId, Graph, HostOp, Op, Outcome, Storage, Value};
use crate::interface::Input;
use crate::limits::Limit;
use nesting::Nesting;
use records::Records;
use rows::Rows;
use task::Task;

/// Replaces these `Gradient` and `Slope` nodes, which depend on no other derivative.
pub(super) fn resolve(
    graph: &Graph,
    flow: &mut Flow,
    ready: &[Value],
    (inputs, rules): (&[Input], &mut ShapeRules),
    node_limit: usize,
    budget: &mut Budget,
) -> Result<Graph> {
    let (nesting, live) = (Nesting::new(graph), live_nodes(graph, |_| true));
    let mut groups: Vec<Vec<Value>> = Vec::new();
    let mut of_target = FxHashMap::default();
    for &value in ready.iter().filter(|value| live[value.index()]) {
        let mut group = groups.len();
        if graph[value].op == Op::Slope {
            group = *of_target.entry(graph[value].args[0]).or_insert(group);
        }
        groups.resize(groups.len().max(group + 1), Vec::new());
        groups[group].push(value);
    }
    let (mut tasks, mut shared) = (FxHashMap::default(), FxHashMap::default());
    for nodes in groups {
        let task = Task::new(graph, &nesting, flow, inputs, nodes, budget)?;
        if let Some(pullback) = task.pullback(graph).filter(|it| !shared.contains_key(&it.into)) {
            let output = task.shared_output(graph, &nesting, (inputs, rules), &live)?;
            shared.extend(output.map(|output| (pullback.into, output)));
        }
        tasks.insert(task.nodes[0], task);
    }

    let mut records =
        Records::new(graph, &nesting, tasks.values().flat_map(|it| it.loops(graph, &nesting)).collect());
    let mut rows = Rows { nesting: &nesting, inputs, rules, slopes: FxHashMap::default() };
    let mut resolved = rewrite(
        graph,
        node_limit,
        |_| false,
        |rewriter, value, node| {
            if let Some(task) = tasks.get(&value) {
                let output = task.pullback(graph).and_then(|pullback| shared.get(&pullback.into).copied());
                rows.differentiate(rewriter.clone(), &mut records, task, output)?;
            }
            if ready.binary_search(&value).is_err() {
                records.copy(rewriter, value);
            } else if node.op == Op::Slope {
                let slope = rows.slopes.get(&value).copied();
                rewriter.replace(value, slope.unwrap_or_else(|| rewriter.builder.constant(node.kind, 0)));
            }
            Ok(())
        },
    )?;
    shared.into_values().for_each(|output| resolved.outputs[output] = Outcome::Sums);

    let live = live_nodes(&resolved, |_| true);
    let culprit =
        resolved.iter().filter(|(value, _)| live[value.index()]).find_map(|(_, node)| match node.op {
            Op::Load(array) => records.unbounded.get(&array),
            _ => None,
        });
    culprit.map_or(Ok(resolved), |&start| Err(unbounded(graph, &nesting, start)))
}

/// Gives up the arrays that nothing reads, and checks the size of the others.
pub(super) fn without_dead_records(graph: Graph, array_bytes: usize) -> Result<Graph> {
    let mut graph = eliminate_dead_code(graph, |_| true);
    let used: FxHashSet<ArrayId> = graph
        .nodes
        .iter()
        .filter_map(|node| {
            if let Op::Load(array) | Op::Host(HostOp::Cursor { array, .. }, _) = node.op {
                Some(array)
            } else {
                node.op.written()
            }
        })
        .collect();
    let mut words = 0_usize;
    for (array, storage) in (0..).map(ArrayId).zip(&mut graph.arrays) {
        if let (Storage::Local(count), false) = (storage, graph.outputs.contains(&Outcome::Array(array))) {
            if !used.contains(&array) {
                *count = Count::fixed(0);
            }
            words = words.saturating_add(count.constant().unwrap_or(0));
        }
    }
    if words.saturating_mul(8) <= array_bytes {
        return Ok(graph);
    }
    let message = format!(
        "the arrays are too large: with those of a derivative, they pass the limit of {array_bytes} bytes for one row"
    );
    Err(Error::past(Limit::ArrayBytes, message))
}

fn unbounded(graph: &Graph, nesting: &Nesting, start: Value) -> Error {
    let message = "the count of this loop is not constant, so a derivative by a long array, or by each element \
                   of a column, cannot go back through it";
    let site = (start.0..nesting.end(start).0).map(Value).find_map(|value| match graph[value].op {
        Op::Step(site) if nesting.home(value) == Some(start) => Some(site),
        _ => None,
    });
    Error::new(ErrorKind::Type, message)
        .at(site.unwrap_or_default())
        .help(
            "use `repeat` or `for` with a constant or a `len` as the count, and leave it early with `break`",
        )
        .needs_fixed_lengths()
}
