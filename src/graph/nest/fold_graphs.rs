//! The graphs that kernels are made from to step and to merge the states of folds.

use smallvec::smallvec;

use super::fold::{Fold, Words};
use crate::graph::ir::expr::Mask;
use crate::graph::passes::dead_code::{eliminate_dead_code, reorder};
use crate::graph::passes::rewrite::rewrite_with_outputs;
use crate::graph::{Builder, Graph, Kind, Op, Outcome, Value, Values};

/// A small program on the words of some folds. It reads them as the columns from 0 on.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Chore {
    /// Gives their operands as they are, for a kernel that folds them.
    Operands,
    /// Takes their states and a row, and gives the next states.
    Step,
    /// Takes their states after one step, and perhaps whether that had a row.
    Open {
        is_masked: bool,
    },
    /// These take two sets of states.
    Merge,
    MergeStrands,
}

impl Chore {
    pub fn graph(self, folds: &[Fold]) -> Graph {
        let (builder, mut inputs) = (Builder::new(Vec::new(), usize::MAX), 0..);
        let mut columns = |words: fn(Fold) -> Words| -> Vec<Values> {
            let mut column =
                |(kind, _)| builder.add(Op::Column { input: inputs.next().unwrap_or(0), part: 0 }, kind, &[]);
            folds.iter().map(|&fold| words(fold).into_iter().map(&mut column).collect()).collect()
        };
        let first = columns(if self == Chore::Operands { Fold::neutral_row } else { Fold::empty });
        let second = match self {
            Chore::Step => columns(Fold::neutral_row),
            Chore::Merge | Chore::MergeStrands => columns(Fold::empty),
            Chore::Operands | Chore::Open { .. } => Vec::new(),
        };
        let words = |(at, (fold, first)): (usize, (&Fold, &Values))| match self {
            Chore::Operands => first.clone(),
            Chore::Step => fold.step(&builder, first, &second[at]),
            Chore::Open { is_masked: false } => fold.open(first, builder.mask(true)),
            Chore::Open { is_masked: true } => {
                let has_row = builder.add(Op::Column { input: inputs.start, part: 0 }, Kind::Mask, &[]);
                fold.open(first, Mask::new(&builder, has_row))
            }
            Chore::Merge => fold.merge(&builder, first, &second[at]),
            Chore::MergeStrands => fold.merge_strands(&builder, first, &second[at]),
        };
        let outputs = as_outputs(folds.iter().zip(&first).enumerate().flat_map(words));
        builder.finish(outputs)
    }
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

/// The graph with operands of 32 bits, where they were widened from those.
pub(crate) fn with_narrow_operands(graph: &Graph, folds: &[Fold]) -> Graph {
    let narrow = |builder: &Builder, _, row: &[Value]| row.iter().map(|&it| narrowed(builder, it)).collect();
    eliminate_dead_code(replacing_operands(graph, folds, narrow), |_| true)
}

/// The same number in 32 bits, if it was widened, and so is the constant that stands for a row that is left out.
fn narrowed(builder: &Builder, value: Value) -> Value {
    let (kind, arg) = (builder.kind(value), |position| builder.arg(value, position));
    match builder.op(value) {
        Op::Convert
            if matches!(
                (builder.kind(arg(0)), kind),
                (Kind::Int32, Kind::Int | Kind::Float) | (Kind::Float32, Kind::Float)
            ) =>
        {
            arg(0)
        }
        Op::Select if builder.constant_bits(arg(2)).is_some() => {
            let yes = if builder.op(arg(1)) == Op::Convert { narrowed(builder, arg(1)) } else { arg(1) };
            let is_literal = builder.constant_bits(yes).is_some() && kind.is_float();
            let narrow = if is_literal { Kind::Float32 } else { builder.kind(yes) };
            let arms = [arg(1), arg(2)].map(|arm| builder.add(Op::Convert, narrow, &[arm]));
            let is_exact = arms.map(|arm| builder.add(Op::Convert, kind, &[arm])) == [arg(1), arg(2)];
            if is_exact { builder.add(Op::Select, narrow, &[arg(0), arms[0], arms[1]]) } else { value }
        }
        _ => value,
    }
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
