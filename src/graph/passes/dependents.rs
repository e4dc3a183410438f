//! Which outputs an input reaches.

use super::dependence::{Control, levels};
use crate::graph::{Graph, Op, Outcome, Storage};

/// An output that is an array counts as reached, and so does every output for an input that is a table.
pub(crate) fn dependents(graph: &Graph, position: u32) -> Vec<bool> {
    let is_table =
        graph.arrays.iter().any(|array| matches!(*array, Storage::Table(input) if input == position));
    let levels = levels(graph, Control::Counts, |node, reached| match node.op {
        Op::Column { input, .. } | Op::Parameter { input, .. } | Op::Measure(input, _)
            if input == position =>
        {
            1
        }
        _ => reached,
    });
    let is_reached = |outcome: &Outcome| match outcome {
        Outcome::Parts(parts) => is_table || parts.iter().any(|part| levels[part.index()] > 0),
        Outcome::Array(_) | Outcome::Sums => true,
    };
    graph.outputs.iter().map(is_reached).collect()
}
