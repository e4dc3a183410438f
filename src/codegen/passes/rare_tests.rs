//! Finds the tests that guard slow paths.

use crate::graph::{Graph, Op, Value};

/// Which nodes are the tests of repairs, without their exceptions.
pub(crate) fn rare_tests(graph: &Graph) -> Vec<bool> {
    let mut is_test = vec![false; graph.nodes.len()];
    let repairs = graph.nodes.iter().filter(|node| matches!(node.op, Op::Repair(_)));
    repairs.for_each(|node| is_test[without_exception(graph, node.args[0]).index()] = true);
    is_test
}

/// The first part of a test `rare & !exception`, or else the whole test. The exception is left to the
/// code that is out of line, so it costs the usual path nothing.
pub(crate) fn without_exception(graph: &Graph, test: Value) -> Value {
    let node = &graph[test];
    if node.op == Op::And && graph[node.args[1]].op == Op::Not { node.args[0] } else { test }
}
