//! Chooses whether a kernel is narrow: whether its lanes have 32 bits, and are twice as many.

use crate::codegen::abi::local_offsets;
use crate::graph::passes::dependence::divergent;
use crate::graph::{Graph, Op};

/// With more elements in its local arrays, a group's positions in them would not fit in 32 bits.
const MOST_LOCAL_ELEMENTS: usize = 1 << 24;

/// A value of 64 bits may be part of a narrow kernel, if it is the same in all lanes and not stored.
pub(crate) fn can_be_narrow(graph: &Graph) -> bool {
    let stored = graph.nodes.iter().filter(|node| matches!(node.op, Op::Store(_))).map(|node| node.args[1]);
    if graph.output_values().chain(stored).any(|value| graph[value].kind.is_64_bit()) {
        return false;
    }
    let divergent = divergent(graph);
    let has_wide_rows = graph.iter().any(|(value, node)| divergent[value.index()] && node.kind.is_64_bit());
    !has_wide_rows
        && !graph.writes_by_address()
        && local_offsets(graph, |_| usize::MAX)[graph.arrays.len()] <= MOST_LOCAL_ELEMENTS
}
