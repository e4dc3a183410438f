//! Graphs that take no care over zero factors, for callers that can run a careful one afterwards.
//!
//! A plain product of the chain rule is wrong only where it is NaN. If that NaN must reach an
//! output, a caller that finds none has the right values, and has paid nothing for the rule.

use super::chain::{is_link, passes_nan_on, plain};
use crate::graph::ir::expr::Real;
use crate::graph::nest::fold::Fold;
use crate::graph::passes::dead_code::eliminate_dead_code;
use crate::graph::passes::rewrite::rewrite;
use crate::graph::{Graph, Kind, Node, Op, Outcome, Value};

/// For a graph whose products have not been guarded yet: the same with plain ones. Its outputs are
/// all `f64`, and right unless one is NaN.
pub(crate) fn with_plain_products(graph: &Graph) -> Option<Graph> {
    let is_f64 = |outcome: &Outcome| matches!(outcome, Outcome::Parts(parts) if parts.iter().all(|&part| graph[part].kind == Kind::Float));
    if !graph.outputs.iter().all(is_f64) {
        return None;
    }
    suspects(graph, |node| is_link(node.op))?;
    let hasty = rewrite(
        graph,
        usize::MAX,
        |_| false,
        |rewriter, value, node| {
            if is_link(node.op) {
                let [a, b] = [0, 1].map(|at| Real::new(rewriter.builder, rewriter.get(node.args[at])));
                rewriter.replace(value, plain(node.op, a, b).value);
            } else {
                rewriter.copy(value);
            }
            Ok(())
        },
    );
    hasty.ok()
}

/// For a guarded graph whose outputs are the operands of `folds`: the words of their state in which
/// a NaN would show that an alarm was due. `None` if it has no alarms, or cannot do without them.
pub(crate) fn words_behind_alarms(graph: &Graph, folds: &[Fold]) -> Option<Vec<usize>> {
    let is_repaired = |node: &Node| node.op == Op::Phi && graph[graph[node.args[0]].args[0]].op == Op::Alarm;
    let is_suspect = suspects(graph, is_repaired)?;
    let (mut operands, mut words, mut word) = (graph.output_values(), Vec::new(), 0);
    for &fold in folds {
        let suspect_operands =
            operands.by_ref().take(fold.operands()).filter(|value| is_suspect[value.index()]);
        match (fold, suspect_operands.count()) {
            (_, 0) => {}
            (Fold::Sum(Kind::Float), _) => words.push(word),
            _ => return None,
        }
        word += fold.width();
    }
    Some(words)
}

/// The graph as if no alarm ever went off.
pub(crate) fn without_alarms(graph: &Graph) -> Graph {
    let silent = rewrite(
        graph,
        usize::MAX,
        |_| false,
        |rewriter, value, node| {
            match node.op {
                Op::Alarm => rewriter.replace(value, rewriter.builder.mask(false).value),
                _ => rewriter.copy(value),
            }
            Ok(())
        },
    );
    eliminate_dead_code(silent.expect("it has no limit"), |_| true)
}

/// The nodes that a wrong NaN can reach from the sources. `None` if there are no sources, or if the
/// NaN could turn into a wrong number, a wrong path or a wrong effect.
fn suspects(graph: &Graph, is_source: impl Fn(&Node) -> bool) -> Option<Vec<bool>> {
    let mut is_suspect = vec![false; graph.nodes.len()];
    for (value, node) in graph.iter() {
        let is_fed = node.args.iter().any(|arg: &Value| is_suspect[arg.index()]);
        if is_fed && !(passes_nan_on(node) || is_link(node.op) || node.op == Op::Phi) {
            return None;
        }
        is_suspect[value.index()] = is_fed || is_source(node);
    }
    is_suspect.contains(&true).then_some(is_suspect)
}
