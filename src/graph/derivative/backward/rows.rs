//! Goes back through the reductions over rows, with one sweep for the rows of each.
//!
//! A value that those rows share gets the sum of what each gives it. For `sum(r^2)`, where `r = sum(w[k]*x, axis=1)`
//! and `k` and `x` have two axes:
//!
//! ```text
//! sweep          over        gives
//! the target     no axis     by_total = 1
//! outer sum      axis 0      by_r = 2*r*by_total, summed along the axes that `r` lacks
//! inner sum      both        by_w[k] += x*by_r
//! ```

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::nesting::Nesting;
use super::records::Records;
use super::sweep::{Adjoints, Sweep, results_of};
use super::task::Task;
use crate::array::count::Count;
use crate::error::Result;
use crate::graph::derivative::reductions::{self, Domain};
use crate::graph::derivative::tangent::Tangent;
use crate::graph::ir::expr::{Bits, Parts, Real};
use crate::graph::nest::extents::ShapeRules;
use crate::graph::nest::gatherings::{Gathering, Onto};
use crate::graph::passes::rewrite::Rewriter;
use crate::graph::{
    Addition, Builder, CallId, Graph, Kind, Op, Pullback, Reduction, Sink, Site, Value, Values,
};
use crate::interface::Input;

pub(super) struct Rows<'a> {
    pub nesting: &'a Nesting,
    pub inputs: &'a [Input],
    pub rules: &'a mut ShapeRules,
    /// The new value of each `Slope`.
    pub slopes: FxHashMap<Value, Value>,
}

impl Rows<'_> {
    /// `output` is the one that all rows add to, if there is one.
    pub fn differentiate<'g>(
        &mut self,
        mut rewriter: Rewriter<'g>,
        records: &mut Records<'_>,
        task: &Task,
        output: Option<usize>,
    ) -> Result<()> {
        let (builder, graph, first) = (rewriter.builder, rewriter.old, task.nodes[0]);
        let (pullback, place) = (task.pullback(graph), rewriter.get_all(&graph[first].args[1..]));
        let (mut totals, target) = (Adjoints::new(), graph[first].args[0]);
        for (reduction, slice) in &task.slices {
            let seeds = match *reduction {
                Some(reduction) => operand_adjoints(&rewriter, reduction, &totals),
                None => vec![(target, Tangent::certain(builder.float(graph[target].kind, 1.0)))],
            };
            let (over, site) = reduction.map_or((None, task.site), |it| call_of(graph, it));
            let mut call =
                |onto| self.rules.gather(Gathering { result: pullback.map(|it| it.into), over, onto }, site);
            let reads_input = slice.nodes.iter().any(|&value| matches!(graph[value].op, Op::Element { .. }));
            let shared = output.map(|output| (output, call(Onto::Output)));
            if let Some(Pullback { input, moves_alone: true, .. }) = pullback.filter(|_| reads_input) {
                call(Onto::RowArray(input));
            }
            let deposit = |reader: Value, operands: &[Value], adjoint: Tangent<'g>| {
                let Some(pullback) = pullback else { return };
                let input = &self.inputs[pullback.input as usize];
                let Some((indices, share)) = share_of(graph[reader].op, input, operands, adjoint) else {
                    return;
                };
                let share = share.value().to_kind(graph[target].kind);
                match shared {
                    Some((output, over)) => {
                        let indices: Parts =
                            place[1..].iter().chain(&indices).map(|&it| Real::new(builder, it)).collect();
                        let addition = Addition {
                            sink: Sink::Output(output as u32),
                            part: pullback.part,
                            over: Some(over),
                        };
                        builder.accumulate(addition, share.value, &indices, site);
                    }
                    None => add_in_row(pullback, input, Real::new(builder, place[0]), &indices, share),
                }
            };
            let sweep = Sweep::new(&mut rewriter, records, self.nesting, slice, &deposit, task.site);
            for (value, adjoint) in sweep.run(first, &seeds)? {
                let onto = match graph[value].op {
                    Op::Column { input, .. } => Onto::Column(input),
                    _ => Onto::Result(call_of(graph, graph[value].args[0]).0.expect("it is a reduction")),
                };
                let call = call(onto);
                let share = if over.is_some() { summed(builder, adjoint, call, site) } else { adjoint };
                totals.entry(value).and_modify(|total| *total = total.plus(share)).or_insert(share);
            }
        }
        for &slope in task.nodes.iter().filter(|_| pullback.is_none()) {
            let total = totals.get(&graph[slope].args[1]).copied().unwrap_or_else(|| Tangent::zero(builder));
            self.slopes.insert(slope, total.value().to_kind(graph[slope].kind).value);
        }
        Ok(())
    }
}

fn call_of(graph: &Graph, reduction: Value) -> (Option<CallId>, Site) {
    let Op::Reduce(_, call, site) = graph[reduction].op else { unreachable!("it is a reduction") };
    (Some(call), site)
}

/// The adjoint of each operand of a reduction in one of its rows, from those of its results.
fn operand_adjoints<'g>(
    rewriter: &Rewriter<'g>,
    reduction: Value,
    totals: &Adjoints<'g>,
) -> Vec<(Value, Tangent<'g>)> {
    let (builder, graph, node) = (rewriter.builder, rewriter.old, &rewriter.old[reduction]);
    let Op::Reduce(operation, ..) = node.op else { unreachable!("it is a reduction") };
    let (operands, results) = (&node.args[..operation.width()], results_of(graph, reduction));
    let total = |result| totals.get(result).copied().unwrap_or_else(|| Tangent::zero(builder));
    let totals: SmallVec<[Tangent; 2]> = results.iter().map(total).collect();
    let reals = |old: &[Value]| old.iter().map(|&it| Real::new(builder, rewriter.get(it))).collect::<Parts>();
    let domain = Domain::of(rewriter, node, graph[results[0]].kind);
    let adjoints = reductions::adjoints(operation, domain, &reals(operands), &reals(&results), &totals);
    operands.iter().copied().zip(adjoints).collect()
}

fn summed<'g>(builder: &'g Builder, adjoint: Tangent<'g>, call: CallId, site: Site) -> Tangent<'g> {
    let sum = |term: Real<'g>| {
        let args = [term.to_kind(Kind::Float).value, builder.mask(true).value];
        Real::new(builder, builder.call(Op::Reduce(Reduction::Sum, call, site), &args, &[Kind::Float])[0])
    };
    let slope = sum(adjoint.value()).to_kind(adjoint.slope.kind());
    if adjoint.is_certain() {
        return Tangent::certain(slope);
    }
    Tangent { slope, depends: sum(adjoint.depends.select(1.0, 0.0)).gt(0.0) }
}

/// The indices of the element that a node reads, and its share. An element moves along its real axis.
fn share_of<'g>(
    reader: Op,
    input: &Input,
    operands: &[Value],
    adjoint: Tangent<'g>,
) -> Option<(Values, Tangent<'g>)> {
    if let Op::Element { part, .. } = reader {
        let float = |&index: &Value| adjoint.slope.builder.convert(index, Kind::Float);
        return (part == 0).then(|| (operands[1..].iter().map(float).collect(), adjoint));
    }
    let word = Bits::new(adjoint.slope.builder, operands[0]);
    let (index, share) = match input.ty.number().is_complex() {
        true => (word >> 1, adjoint.only_where((word & 1).eq(0))),
        false => (word, adjoint),
    };
    Some((Values::from_slice(&[index.to_real(Kind::Float).value]), share))
}

/// Adds to the row's own derivative of the target that stands at `place` among the targets.
fn add_in_row<'g>(pullback: Pullback, input: &Input, place: Real<'g>, indices: &[Value], share: Real<'g>) {
    let builder = share.builder;
    let mut position = place;
    for (axis, (&index, length)) in indices.iter().zip(&input.shape).enumerate() {
        let length =
            builder.count(&length.map_or_else(|| Count::open(pullback.input as usize, axis), Count::fixed));
        let index = Real::new(builder, index);
        position = if position.constant() == Some(0.0) { index } else { position * length + index };
    }
    let word = (position.to_index() << u8::from(pullback.is_complex)) + u64::from(pullback.part);
    let sum = Real::new(builder, builder.add(Op::Load(pullback.into), share.kind(), &[word.value])) + share;
    builder.effect(Op::Store(pullback.into), &[word.value, sum.value]);
}
