//! Rewrites smooth functions whose formulas have corners, before any derivative is taken: the square
//! of `abs`, `hypot` or `norm`, and a product over rows, some of which may be zero.

use super::reductions::{Domain, factored_product};
use super::request::is_derivative;
use super::stand_in::with_slope_of;
use crate::error::Result;
use crate::graph::ir::expr::{Parts, Real};
use crate::graph::passes::dependence::{Control, levels};
use crate::graph::passes::rewrite::{Rewriter, rewrite};
use crate::graph::{Graph, Node, Op, Reduction, Value};

/// Derivatives nested more deeply than this would pass the default limit on operations.
const HIGHEST_ORDER: u32 = 16;
/// How many `hypot` inside one another are seen through.
const DEEPEST_NORM: u32 = 4;

/// `more_orders` counts the derivatives that will be taken beyond those which the graph holds.
pub(super) fn smooth_corners(graph: Graph, more_orders: u32, node_limit: usize) -> Result<Graph> {
    if !graph.nodes.iter().any(|node| is_product(node) || squared_norm(&graph, node).is_some()) {
        return Ok(graph);
    }
    let order = order(&graph) + more_orders;
    rewrite(
        &graph,
        node_limit,
        |_| false,
        |rewriter, value, node| {
            if is_product(node) {
                smooth_product(rewriter, value, order as usize);
            } else if let Some(norm) = squared_norm(&graph, node) {
                smooth_square(rewriter, value, norm);
            } else {
                rewriter.copy(value);
            }
            Ok(())
        },
    )
}

/// How deeply the graph's derivatives are nested.
fn order(graph: &Graph) -> u32 {
    let nesting = levels(graph, Control::Ignored, |node, reached| match node.op {
        op if is_derivative(op) => HIGHEST_ORDER.min(reached + 1),
        _ => reached,
    });
    nesting.into_iter().max().unwrap_or(0)
}

fn is_product(node: &Node) -> bool {
    matches!(node.op, Op::Reduce(Reduction::Product | Reduction::ComplexProduct, ..))
}

fn smooth_product(rewriter: &mut Rewriter<'_>, value: Value, order: usize) {
    let (builder, node) = (rewriter.builder, &rewriter.old[value]);
    let Op::Reduce(reduction, ..) = node.op else { unreachable!("it is a product") };
    let results = rewriter.copy_call(value);
    let kind = builder.kind(results[0]);
    if !kind.is_float() {
        return;
    }
    let operands = &node.args[..reduction.width()];
    let values: Parts = operands.iter().map(|&operand| real(rewriter, operand)).collect();
    let formula = factored_product(reduction, Domain::of(rewriter, node, kind), &values, order);
    let smooth =
        |(&result, part): (&Value, Real)| with_slope_of(Real::new(builder, result), part.to_kind(kind)).value;
    rewriter.replace_results(value, results.iter().zip(formula).map(smooth).collect());
}

/// The `abs`, `hypot` or `norm` that a node squares.
fn squared_norm(graph: &Graph, node: &Node) -> Option<Value> {
    let is_two =
        |exponent: &Node| matches!(exponent.op, Op::Const(bits) if exponent.kind.to_f64(bits) == 2.0);
    let base = match (node.op, call_of(graph, node, "pow")) {
        (Op::Mul, _) if node.args[0] == node.args[1] => node.args[0],
        (_, Some(&[base, exponent])) if is_two(&graph[exponent]) => base,
        _ => return None,
    };
    let norm = if let Op::NotAnalytic(_) = graph[base].op { graph[base].args[0] } else { base };
    let is_call = |name| call_of(graph, &graph[norm], name).is_some();
    (graph[norm].op == Op::Abs || is_call("hypot") || is_call("root_of")).then_some(base)
}

/// The arguments, if the node is the result of this routine.
fn call_of<'a>(graph: &'a Graph, node: &Node, name: &str) -> Option<&'a [Value]> {
    let Op::Part(_) = node.op else { return None };
    let call = &graph[node.args[0]];
    matches!(call.op, Op::Call(routine) if routine.name == name).then_some(&call.args[..])
}

fn smooth_square(rewriter: &mut Rewriter<'_>, value: Value, norm: Value) {
    rewriter.copy(value);
    let square = real(rewriter, value);
    let formula = sum_of_squares(rewriter, norm, DEEPEST_NORM);
    // `abs(x)*abs(x)` has the very bits of `x*x`.
    let is_exact = rewriter.old[value].op == Op::Mul && rewriter.old[norm].op == Op::Abs;
    rewriter.replace(value, if is_exact { formula } else { with_slope_of(square, formula) }.value);
}

fn sum_of_squares<'g>(rewriter: &Rewriter<'g>, norm: Value, depth: u32) -> Real<'g> {
    let (builder, node) = (rewriter.builder, &rewriter.old[norm]);
    let square = |operand| real(rewriter, operand) * real(rewriter, operand);
    match (node.op, call_of(rewriter.old, node, "hypot")) {
        (Op::Abs, _) => square(node.args[0]),
        (Op::NotAnalytic(_), _) if depth > 0 => {
            let mut args = rewriter.get_all(&node.args);
            args[0] = sum_of_squares(rewriter, node.args[0], depth - 1).value;
            Real::new(builder, builder.add(node.op, node.kind, &args))
        }
        (_, Some(&[x, y])) if depth > 0 => {
            sum_of_squares(rewriter, x, depth - 1) + sum_of_squares(rewriter, y, depth - 1)
        }
        _ if let Some(&[_, square]) = call_of(rewriter.old, node, "root_of") => real(rewriter, square),
        _ => square(norm),
    }
}

fn real<'g>(rewriter: &Rewriter<'g>, old: Value) -> Real<'g> {
    Real::new(rewriter.builder, rewriter.get(old))
}
