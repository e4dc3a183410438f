//! The graphs that kernels are made from to step and to merge the states of folds.

use smallvec::smallvec;

use super::fold::Fold;
use crate::graph::passes::dead_code::reorder;
use crate::graph::passes::rewrite::rewrite_with_outputs;
use crate::graph::{Builder, Graph, Kind, Op, Outcome, Value, Values};

/// A small program on the words of one widened fold. It reads them as the columns from 0 on.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Chore {
    /// Gives its operands as they are, for a kernel that folds them.
    Operands,
    /// Takes a state and a row, and gives the next state.
    Step,
    /// Takes so many states, word by word, and merges them in halves.
    Merge(usize),
}

impl Chore {
    pub fn graph(self, fold: Fold) -> Graph {
        let builder = Builder::new(Vec::new(), usize::MAX);
        let column = |input: usize, kind| builder.add(Op::Column { input: input as u32, part: 0 }, kind, &[]);
        let columns = |words: &[(Kind, u64)], first: usize, spacing: usize| -> Values {
            words.iter().enumerate().map(|(word, &(kind, _))| column(first + word * spacing, kind)).collect()
        };
        let words = match self {
            Chore::Operands => columns(&fold.neutral_row(), 0, 1),
            Chore::Step => fold.step(
                &builder,
                &columns(&fold.empty(), 0, 1),
                &columns(&fold.neutral_row(), fold.width(), 1),
            ),
            Chore::Merge(count) => {
                merged(&builder, fold, &|state| columns(&fold.empty(), state, count), 0, 1, count)
            }
        };
        builder.finish(as_outputs(words))
    }
}

/// Merges the states `first`, `first + spacing`, and so on below `count`.
fn merged(
    builder: &Builder,
    fold: Fold,
    state: &dyn Fn(usize) -> Values,
    first: usize,
    spacing: usize,
    count: usize,
) -> Values {
    if spacing == count {
        return state(first);
    }
    let [a, b] =
        [first, first + spacing].map(|first| merged(builder, fold, state, first, 2 * spacing, count));
    fold.merge(builder, &a, &b)
}

fn as_outputs(values: impl IntoIterator<Item = Value>) -> Vec<Outcome> {
    values.into_iter().map(|value| Outcome::Parts(smallvec![value])).collect()
}

/// How many of a graph's outputs come before the operands of `folds`.
pub(crate) fn row_outputs(graph: &Graph, folds: &[Fold]) -> usize {
    graph.outputs.len() - folds.iter().map(|fold| fold.operands()).sum::<usize>()
}

/// Replaces the last outputs, which are the operands of `folds`, with what `replace` makes of each fold's.
fn replacing_operands(
    graph: &Graph,
    folds: &[Fold],
    mut replace: impl FnMut(&Builder, Fold, &[Value]) -> Values,
) -> Graph {
    let outputs = |builder: &Builder, mut outputs: Vec<Outcome>| {
        let operands = outputs.split_off(row_outputs(graph, folds));
        let mut operands = operands.iter().flat_map(Outcome::parts).copied();
        for &fold in folds {
            let row: Values = operands.by_ref().take(fold.operands()).collect();
            outputs.extend(as_outputs(replace(builder, fold, &row)));
        }
        outputs
    };
    let copied = rewrite_with_outputs(
        graph,
        usize::MAX,
        |_| false,
        |it, value, _| {
            it.copy(value);
            Ok(())
        },
        outputs,
    );
    copied.expect("it has no limit")
}

/// The graph with the operands that the widened folds take.
pub(crate) fn with_wide_operands(graph: &Graph, folds: &[Fold]) -> Graph {
    replacing_operands(graph, folds, |builder, _, row| {
        row.iter().map(|&operand| builder.convert(operand, builder.kind(operand).widened())).collect()
    })
}

/// The graph with the next states in place of the operands. It reads the present states as the columns from
/// `first_state` on. Each update stands right after its operands, so that those need no register for long.
pub(crate) fn with_running_states(graph: &Graph, folds: &[Fold], first_state: u32) -> Graph {
    let (mut inputs, mut first_new) = (first_state.., None);
    let graph = replacing_operands(graph, folds, |builder, fold, row| {
        let column = |((kind, _), input)| builder.add(Op::Column { input, part: 0 }, kind, &[]);
        let state: Values = fold.empty().into_iter().zip(&mut inputs).map(column).collect();
        first_new.get_or_insert(state[0]);
        fold.step(builder, &state, row)
    });
    let first_new = first_new.map_or(graph.nodes.len(), Value::index);
    let (mut ends, mut places) = (statement_ends(&graph), (0..graph.nodes.len()).collect::<Vec<_>>());
    for (value, node) in graph.iter().skip(first_new) {
        ends[value.index()] = node.args.iter().map(|arg| ends[arg.index()]).max().unwrap_or(0);
        places[value.index()] = ends[value.index()];
    }
    let mut order: Vec<Value> = graph.iter().map(|(value, _)| value).collect();
    order.sort_by_key(|value| places[value.index()]);
    reorder(&graph, &order)
}

/// For each node, the last one of the outermost branch or loop that holds it, or else itself.
fn statement_ends(graph: &Graph) -> Vec<usize> {
    let (mut ends, mut depth, mut is_joined) = (vec![0; graph.nodes.len()], 0, false);
    for (value, node) in graph.iter().rev() {
        let at = value.index();
        ends[at] = if depth > 0 || is_joined { ends[at + 1] } else { at };
        is_joined = matches!(node.op, Op::Phi | Op::Exit);
        match node.op {
            Op::EndIf | Op::EndLoop => depth += 1,
            Op::If | Op::Loop => depth -= 1,
            _ => {}
        }
    }
    ends
}
