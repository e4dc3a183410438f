//! Unrolls a short axis that a reduction covers. Each of its places becomes a column of its own, so
//! the reduction becomes plain arithmetic and needs no pass.
//!
//! ```text
//! v/sqrt(sum(v*v, axis=1)), v of (n, 3)     r = sqrt(v0*v0 + v1*v1 + v2*v2); outputs v0/r, v1/r, v2/r
//! ```
//!
//! With `n` inputs, place `k` of input `i` is input `k*n + i`.

use smallvec::{SmallVec, smallvec};

use super::dead_code::eliminate_dead_code;
use super::expr::{Mask, Real};
use super::reduction_axes::{NodeAxes, Rank};
use super::{Builder, Graph, Kind, Node, Op, Outcome, Reduction, Value, Values};
use crate::array::shape::{AxisSet, has_axis};
use crate::error::Result;

pub(crate) const LONGEST_UNROLLED: usize = 16;
/// More operations than this overflow the processor's cache of decoded ones.
const MOST_NODES: usize = 1200;

pub(crate) struct Unrolled {
    pub graph: Graph,
    /// For each of its outputs, the program's output and the place along the axis.
    pub outputs: Vec<(usize, usize)>,
}

pub(crate) struct Unroller<'a> {
    pub ndim: usize,
    /// The axes of two rows or more.
    pub long: AxisSet,
    /// The axes along which each input moves.
    pub input_axes: &'a [AxisSet],
    /// The axes of each output, if they are reduced.
    pub output_axes: Option<&'a [AxisSet]>,
}

/// A value at each place along the axis, or one for all.
type Places = SmallVec<[Value; 4]>;

fn at(places: &Places, place: usize) -> Value {
    places[place.min(places.len() - 1)]
}

impl Unroller<'_> {
    /// `None` unless the graph is straight code, and some reduction covers just this axis.
    pub fn unroll(&self, graph: &Graph, axis: usize, len: usize) -> Result<Option<Unrolled>> {
        let axes = NodeAxes::new(graph, Rank::Axes(self.ndim))?;
        let covers =
            |node: &Node| matches!(node.op, Op::Reduce(..)) && has_axis(axes.domain(node).reduced, axis);
        let is_allowed = |node: &Node| match node.op {
            Op::Reduce(..) if covers(node) => {
                axes.domain(node).reduced & self.long == 1 << axis && can_inline(graph, node)
            }
            Op::Reduce(..) | Op::Part(_) => true,
            op => op.is_pure() && op != Op::Row,
        };
        let is_small = graph.nodes.len() * len <= MOST_NODES;
        if !is_small || !graph.nodes.iter().any(covers) || !graph.nodes.iter().all(is_allowed) {
            return Ok(None);
        }

        let builder = Builder::like(graph, usize::MAX);
        let mut places: Vec<Places> = Vec::with_capacity(graph.nodes.len());
        for node in &graph.nodes {
            let args_at = |place: usize| -> Values {
                node.args.iter().map(|arg| at(&places[arg.index()], place)).collect()
            };
            let count = node.args.iter().map(|arg| places[arg.index()].len()).max().unwrap_or(1);
            let own = match node.op {
                Op::Column { input, part } if has_axis(self.input_axes[input as usize], axis) => {
                    let column =
                        |place| Op::Column { input: (place * self.input_axes.len()) as u32 + input, part };
                    (0..len).map(|place| builder.add(column(place), node.kind, &[])).collect()
                }
                Op::Reduce(reduction, ..) if covers(node) => {
                    smallvec![inline(&builder, reduction, &(0..len).map(args_at).collect::<Vec<_>>())]
                }
                Op::Part(_) if covers(&graph[node.args[0]]) => args_at(0).into_iter().collect(),
                op => (0..count).map(|place| builder.add(op, node.kind, &args_at(place))).collect(),
            };
            places.push(own);
        }

        let (mut outputs, mut outcomes) = (Vec::new(), Vec::new());
        for (output, outcome) in graph.outputs.iter().enumerate() {
            let Outcome::Parts(parts) = outcome else { return Ok(None) };
            let keeps_axis = self.output_axes.is_none_or(|kept| has_axis(kept[output], axis));
            for place in 0..if keeps_axis { len } else { 1 } {
                outputs.push((output, place));
                outcomes.push(Outcome::Parts(
                    parts.iter().map(|part| at(&places[part.index()], place)).collect(),
                ));
            }
        }
        Ok(Some(Unrolled { graph: eliminate_dead_code(builder.finish(outcomes), |_| true), outputs }))
    }
}

/// A product would overflow on the way, which a pass does not.
fn can_inline(graph: &Graph, node: &Node) -> bool {
    let is_plain = graph[node.args[0]].kind == Kind::Float && graph[node.args[1]].op == Op::Const(!0);
    match node.op {
        Op::Reduce(Reduction::Product | Reduction::ComplexProduct, ..) => false,
        Op::Reduce(Reduction::Sum, ..) => true,
        _ => is_plain,
    }
}

/// `rows` has the operands of the reduction at each place: a value and a mask.
fn inline(builder: &Builder, reduction: Reduction, rows: &[Values]) -> Value {
    let kind = builder.kind(rows[0][0]);
    if reduction == Reduction::Sum {
        let add = if kind == Kind::Int { Op::IntAdd } else { Op::Add };
        let terms = rows
            .iter()
            .map(|row| builder.add(Op::Select, kind, &[row[1], row[0], builder.constant(kind, 0)]));
        return terms.reduce(|sum, term| builder.add(add, kind, &[sum, term])).expect("the axis has places");
    }
    let values: Vec<Real<'_>> = rows.iter().map(|row| Real::new(builder, row[0])).collect();
    let (first, rest, count) = (values[0], values[1..].iter().copied(), values.len() as f64);
    let is_least = matches!(reduction, Reduction::Min | Reduction::ArgMin);
    let result = match reduction {
        Reduction::Mean => rest.fold(first, |sum, value| sum + value) / count,
        Reduction::Variance => {
            // Distances from the first value cost no digits where the mean is large.
            let offset = rest.fold(first.lift(0.0), |sum, value| sum + (value - first)) / count;
            let squares =
                values.iter().map(|&value| value - first - offset).map(|distance| distance * distance);
            squares.reduce(|sum, square| sum + square).expect("the axis has places") / count
        }
        Reduction::Min | Reduction::Max => rest.fold(first, |best, value| {
            let better = if is_least { value.lesser(best) } else { value.greater(best) };
            value.eq(value).select(better, value)
        }),
        _ => {
            let mut best = (first, first.lift(0.0));
            for (place, value) in (1..).zip(rest) {
                let is_no_better: Mask<'_> = if is_least { best.0.le(value) } else { value.le(best.0) };
                let takes = !is_no_better & best.0.eq(best.0);
                best = (takes.select(value, best.0), takes.select(f64::from(place), best.1));
            }
            best.1
        }
    };
    result.value
}
