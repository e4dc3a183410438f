//! Each reduction over rows in terms of folds, with its `where=`, its count and its value over no rows.

use rustc_hash::FxHashSet;
use smallvec::smallvec;

use super::fold::{Fold, choose, reals};
use crate::error::Result;
use crate::graph::ir::expr::{Mask, Real};
use crate::graph::passes::rewrite::rewrite;
use crate::graph::{Builder, Fault, Graph, Kind, Node, Op, Reduction, Value, Values};

/// How the rows of a reduction come together.
pub(super) trait Rows {
    /// The count of all rows, as a `Float`.
    fn count(&mut self, builder: &Builder) -> Value;
    /// The narrowest kind that holds every position.
    fn positions(&self) -> Kind;
    /// The position of the row that stands `at` this place among the operands.
    fn position(&mut self, builder: &Builder, at: usize, kind: Kind) -> Value;
    /// The widened state of all rows.
    fn fold(&mut self, builder: &Builder, fold: Fold, rows: &[Values]) -> Values;
}

/// So many rows, each with operands of its own. They need no loop.
pub(super) struct Listed(pub usize);

impl Rows for Listed {
    fn count(&mut self, builder: &Builder) -> Value {
        builder.real(self.0 as f64).value
    }

    fn positions(&self) -> Kind {
        Kind::Int32
    }

    fn position(&mut self, builder: &Builder, at: usize, kind: Kind) -> Value {
        builder.integer(kind, at as i64).value
    }

    fn fold(&mut self, builder: &Builder, fold: Fold, rows: &[Values]) -> Values {
        // Two strands halve the wait for each step, where they cost nothing to merge.
        let [step, merge] = fold.costs();
        let strands = if rows.len() >= 8 && merge <= step { 2 } else { 1 };
        let mut states: Vec<Values> = rows[..strands].iter().map(|row| fold.start(builder, row)).collect();
        for (at, row) in rows.iter().enumerate().skip(strands) {
            states[at % strands] = fold.step(builder, &states[at % strands], row);
        }
        let state =
            states[1..].iter().fold(states[0].clone(), |state, later| fold.merge(builder, &state, later));
        state.iter().map(|&word| builder.convert(word, builder.kind(word).widened())).collect()
    }
}

/// Builds the results of a graph's `Reduce` nodes.
pub(super) struct Reducer {
    /// The call and the operands of each variance.
    variances: FxHashSet<(usize, Values)>,
}

impl Reducer {
    pub fn new(graph: &Graph) -> Self {
        let variance = |node: &Node| match node.op {
            Op::Reduce(Reduction::Variance, call, _) => Some((call.index(), node.args.clone())),
            _ => None,
        };
        Self { variances: graph.nodes.iter().filter_map(variance).collect() }
    }

    /// `operands` has the node's new operands for each listed row, or once for all the rows of a pass.
    pub fn results(
        &self,
        builder: &Builder,
        node: &Node,
        operands: &[Values],
        rows: &mut dyn Rows,
    ) -> Values {
        let Op::Reduce(reduction, call, site) = node.op else { unreachable!("it is a reduction") };
        let (kind, width) = (builder.kind(operands[0][0]), reduction.width());
        let is_masked = operands.iter().any(|row| builder.constant_bits(row[width]) != Some(!0));
        let narrow = operands.iter().map(|row| narrowest(builder, row[0], reduction == Reduction::Sum));
        let narrow = narrow.reduce(|a, b| if a == b { a } else { kind }).unwrap_or(kind);
        let is_least = matches!(reduction, Reduction::Min | Reduction::ArgMin);
        let one = builder.real(1.0).value;

        // `given` has a fold's operands before the mask, from the place and the node's operands.
        type Given<'a> = &'a dyn Fn(&mut dyn Rows, usize, &[Value]) -> Values;
        let state = |rows: &mut dyn Rows, fold: Fold, given: Given<'_>| {
            let constant = |&(kind, bits): &(Kind, u64)| builder.constant(kind, bits);
            let neutral: Values = fold.neutral_row().iter().map(constant).collect();
            let mut masked = Vec::new();
            for (at, row) in operands.iter().enumerate() {
                let narrowed = |(&operand, &like)| builder.add(Op::Convert, builder.kind(like), &[operand]);
                let own: Values = given(rows, at, row).iter().zip(&neutral).map(narrowed).collect();
                masked.push(choose(Mask::new(builder, row[width]), &own, &neutral));
            }
            rows.fold(builder, fold, &masked)
        };
        let plain: Given<'_> = &|_, _, row| row[..width].into();
        let weighted: Given<'_> = &|_, _, row| smallvec![row[0], one];
        let (variance, spread) =
            if is_masked { (Fold::Variance, weighted) } else { (Fold::PlainVariance, plain) };
        let placed = |positions| {
            move |rows: &mut dyn Rows, at, row: &[Value]| {
                smallvec![row[0], rows.position(builder, at, positions)]
            }
        };
        let count = |rows: &mut dyn Rows| {
            let fold = Fold::Sum(if narrow.is_32_bit() { Kind::Float32 } else { Kind::Float });
            let count =
                if is_masked { state(rows, fold, &|_, _, _| smallvec![one])[0] } else { rows.count(builder) };
            Real::new(builder, count)
        };
        let finished = |rows: &mut dyn Rows, fold: Fold, given: Given<'_>| {
            fold.finish(builder, &state(rows, fold, given))
        };

        match reduction {
            Reduction::Sum => finished(rows, Fold::Sum(narrow), plain),
            Reduction::Product if kind.is_integer() => finished(rows, Fold::IntProduct, plain),
            Reduction::Product => finished(rows, Fold::Product, plain),
            Reduction::ComplexProduct => finished(rows, Fold::ComplexProduct, plain),
            Reduction::Variance => finished(rows, variance, spread),
            Reduction::ArgMin | Reduction::ArgMax => {
                let positions = if narrow.is_32_bit() { rows.positions() } else { Kind::Int };
                finished(
                    rows,
                    Fold::Position { is_least, kind: narrow, positions, is_masked },
                    &placed(positions),
                )
            }
            Reduction::Mean => {
                let mean = Real::new(builder, finished(rows, Fold::Sum(kind), plain)[0]) / count(rows);
                if !self.variances.contains(&(call.index(), node.args.clone())) {
                    return smallvec![mean.value];
                }
                // Where the variance finds all values equal, the mean is that value. A rounded one would
                // give `(x - mean(x))/std(x)` an infinite score.
                let [pivot, distances, squares, count] = reals(builder, &state(rows, variance, spread));
                smallvec![(squares.eq(0.0) & distances.eq(0.0) & count.gt(0.0)).select(pivot, mean).value]
            }
            Reduction::Min | Reduction::Max => {
                let best = finished(rows, Fold::Extreme { is_least, kind: narrow }, plain)[0];
                let has_rows = if is_masked { count(rows).gt(0.0) } else { builder.mask(true) };
                if kind.is_float() {
                    return smallvec![has_rows.select(Real::new(builder, best), f64::NAN).value];
                }
                builder.effect(Op::Check(Fault::NoIntegers, site), &[has_rows.value, best, best]);
                smallvec![best]
            }
        }
    }

    /// The results over no rows, which are those of one row that is left out.
    pub fn of_no_rows(&self, builder: &Builder, graph: &Graph, node: &Node) -> Values {
        let zeros = node.args.iter().map(|&arg| builder.constant(graph[arg].kind, 0)).collect();
        self.results(builder, node, &[zeros], &mut Listed(1))
    }
}

/// The kind in which a value can be folded with the same result: the one that it was widened from, or that of
/// 32 bits if it is 0 or 1. Twice as many of those fit in a vector. A sum of any others needs all 64 bits.
fn narrowest(builder: &Builder, value: Value, is_summed: bool) -> Kind {
    let kind = builder.kind(value);
    let narrow = if kind.is_float() { Kind::Float32 } else { Kind::Int32 };
    let is_flag = |arm| {
        let bits = builder.constant_bits(builder.arg(value, arm));
        bits == Some(0) || bits == Some(kind.bits_of_i64(1))
    };
    match builder.op(value) {
        Op::Select if is_flag(1) && is_flag(2) => narrow,
        Op::Convert if !is_summed && builder.kind(builder.arg(value, 0)) == narrow => narrow,
        _ => kind,
    }
}

/// Whether a graph has anything that only a batch can resolve.
pub(crate) fn needs_rows(graph: &Graph) -> bool {
    graph.nodes.iter().any(|node| matches!(node.op, Op::Reduce(..) | Op::Place(_)))
}

/// The graph for a single call, which is a batch of one row.
pub(crate) fn for_one_row(graph: &Graph, node_limit: usize) -> Result<Graph> {
    let (reducer, mut graph) = (Reducer::new(graph), graph.clone());
    graph
        .nodes
        .iter_mut()
        .filter(|node| matches!(node.op, Op::Place(_)))
        .for_each(|node| node.op = Op::Const(0));
    rewrite(
        &graph,
        node_limit,
        |_| false,
        |rewriter, value, node| {
            if let Op::Reduce(..) = node.op {
                let results =
                    reducer.results(rewriter.builder, node, &[rewriter.get_all(&node.args)], &mut Listed(1));
                rewriter.replace_results(value, results);
            } else {
                rewriter.copy(value);
            }
            Ok(())
        },
    )
}
