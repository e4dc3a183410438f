//! Splits a graph with reductions over rows into passes. Each pass gives the operands of the
//! reductions that need only the totals of the passes before it.

use smallvec::smallvec;

use super::dead_code::{eliminate_dead_code, is_effect};
use super::dependence::{Control, levels, varying};
use super::expr::{Mask, Real};
use super::rewrite::rewrite;
use super::{Builder, Graph, Kind, Node, Op, Outcome, Reduction, Value, Values};
use crate::error::{Error, ErrorKind, Result};

/// The level of whatever depends on an impure call, which can run only in the last pass.
const IMPURE: u32 = u32::MAX;
/// Each pass reads all the rows and compiles a kernel.
const MOST_PASSES: u32 = 64;

pub(crate) struct Pass {
    /// Its outputs are the operands of `reductions`, one scalar each.
    pub graph: Graph,
    /// Their results are numbered in order, through all passes, as `Op::Total` reads them.
    pub reductions: Vec<Reduction>,
}

pub(crate) struct Passes {
    pub passes: Vec<Pass>,
    /// Gives the program's outputs once all totals are known.
    pub last: Graph,
    /// `last` depends on the totals but on no row, so it runs once.
    pub is_reduction: bool,
}

impl Reduction {
    /// Its count of operands, which is also its count of results.
    pub fn width(self) -> usize {
        if self == Reduction::ComplexProduct { 2 } else { 1 }
    }
}

pub(crate) fn has_reductions(graph: &Graph) -> bool {
    graph.nodes.iter().any(|node| matches!(node.op, Op::Reduce(..)))
}

pub(crate) fn split_reductions(graph: &Graph) -> Result<Passes> {
    let level = levels(graph, Control::Counts, |node, reached| match node.op {
        Op::Reduce(..) => reached.saturating_add(1),
        Op::Host(call, _) if graph.is_impure(call) => IMPURE,
        _ => reached,
    });
    let mut reductions = Vec::new();
    for (value, node) in graph.iter() {
        let Op::Reduce(reduction, axes, site) = node.op else { continue };
        let is_plain = graph[node.args[reduction.width()]].op == Op::Const(!0)
            && !matches!(reduction, Reduction::ArgMin | Reduction::ArgMax)
            && graph[node.args[0]].kind == Kind::Float
            && (axes == super::Axes::ALL || axes.single().is_some());
        if !is_plain || graph.has_mixed_axes() {
            return Err(Error::new(ErrorKind::Unsupported, "this form of reduction cannot run yet").at(site));
        }
        match level[value.index()] {
            IMPURE => {
                let message = "a reduction over rows cannot depend on a handle or an impure function";
                return Err(Error::new(ErrorKind::Type, message).at(site));
            }
            pass if pass > MOST_PASSES => {
                let message =
                    format!("the reductions need more than the limit of {MOST_PASSES} passes over the rows");
                return Err(Error::new(ErrorKind::Limit, message).at(site));
            }
            pass => reductions.push((pass - 1, value, reduction)),
        }
    }
    reductions.sort_by_key(|&(pass, ..)| pass);
    let resolved = read_totals(graph, &reductions);
    let with_outputs = |outputs| Graph { outputs, ..resolved.clone() };

    let mut passes = Vec::new();
    for group in reductions.chunk_by(|a, b| a.0 == b.0) {
        let operands =
            group.iter().flat_map(|&(_, value, reduction)| &graph[value].args[..reduction.width()]);
        let outputs = operands.map(|&operand| Outcome::Parts(smallvec![operand])).collect();
        let graph = eliminate_dead_code(with_outputs(outputs), |value| level[value.index()] <= group[0].0);
        passes.push(Pass { graph, reductions: group.iter().map(|&(.., reduction)| reduction).collect() });
    }

    let varies = varying(graph);
    let has_array = graph.outputs.iter().any(|outcome| matches!(outcome, Outcome::Array(_)));
    let is_reduction = !has_array
        && graph.output_values().all(|value| !varies[value.index()])
        && graph.output_values().any(|value| level[value.index()] > 0);
    let is_unseen = |(value, node): (Value, &Node)| {
        is_effect(graph, node) && varies[value.index()] && level[value.index()] >= passes.len() as u32
    };
    if is_reduction && graph.iter().any(is_unseen) {
        passes.push(Pass {
            graph: eliminate_dead_code(with_outputs(Vec::new()), |_| true),
            reductions: Vec::new(),
        });
    }
    let last = eliminate_dead_code(resolved, |value| !is_reduction || !varies[value.index()]);
    Ok(Passes { passes, last, is_reduction })
}

/// The graph with each reduction's results read from the totals.
fn read_totals(graph: &Graph, reductions: &[(u32, Value, Reduction)]) -> Graph {
    let mut first_total = vec![None; graph.nodes.len()];
    let mut count = 0;
    for &(_, value, reduction) in reductions {
        first_total[value.index()] = Some(count);
        count += reduction.width() as u32;
    }
    let mut resolved = graph.clone();
    for node in &mut resolved.nodes {
        if let Op::Part(part) = node.op
            && let Some(first) = first_total[node.args[0].index()]
        {
            *node = Node { op: Op::Total(first + u32::from(part)), kind: Kind::Float, args: Values::new() };
        }
    }
    resolved
}

/// The graph for a single call, where each reduction covers just the one row.
pub(crate) fn reduce_one_row(graph: &Graph, node_limit: usize) -> Result<Graph> {
    rewrite(
        graph,
        node_limit,
        |_| false,
        |rewriter, value, node| {
            match node.op {
                Op::Reduce(reduction, ..) => {
                    let results = of_one_row(rewriter.builder, reduction, &rewriter.get_all(&node.args));
                    rewriter.replace_results(value, results);
                }
                _ => rewriter.copy(value),
            }
            Ok(())
        },
    )
}

fn of_one_row(builder: &Builder, reduction: Reduction, args: &[Value]) -> Values {
    let (&is_counted, parts) = args.split_last().expect("a reduction has a mask");
    let is_counted = Mask::new(builder, is_counted);
    let result = |(position, &part): (usize, &Value)| {
        let part = Real::new(builder, part);
        match reduction {
            Reduction::Sum => is_counted.select(part, 0.0),
            Reduction::Product | Reduction::ComplexProduct => is_counted.select(part, [1.0, 0.0][position]),
            Reduction::Mean | Reduction::Min | Reduction::Max => is_counted.select(part, f64::NAN),
            Reduction::Variance => is_counted.select((part * 0.0).abs(), f64::NAN),
            Reduction::ArgMin | Reduction::ArgMax => is_counted.select(0.0, -1.0),
        }
    };
    parts.iter().enumerate().map(result).map(|result| result.value).collect()
}
