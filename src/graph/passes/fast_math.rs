//! Fast mode's algebra on the program's own arithmetic. It runs before library calls are expanded,
//! because their steps depend on exact rounding.

use super::dependence::varying;
use super::rewrite::{Rewriter, rewrite};
use crate::error::Result;
use crate::graph::ir::expr::Real;
use crate::graph::{Graph, Op, Value};

/// Multiplies by reciprocals, gathers constant factors, and then fuses products into sums.
pub(crate) fn apply_fast_math(graph: Graph, node_limit: usize) -> Result<Graph> {
    let graph = super::dead_code::eliminate_dead_code(use_reciprocals(&graph, node_limit)?, |_| true);
    fuse(&graph, node_limit)
}

fn use_reciprocals(graph: &Graph, node_limit: usize) -> Result<Graph> {
    let varies = varying(graph);
    let mut divisions = vec![0_u32; graph.nodes.len()];
    for node in graph.nodes.iter().filter(|node| node.op == Op::Div) {
        divisions[unscaled(graph, node.args[1]).0.index()] += 1;
    }
    rewrite(
        graph,
        node_limit,
        |_| false,
        |rewriter, value, node| {
            let operand = |position: usize| real(rewriter, node.args[position]);
            let relaxed = match node.op {
                Op::Div => {
                    let (core, scale) = unscaled(graph, node.args[1]);
                    match operand(1).constant() {
                        Some(constant) => node
                            .kind
                            .is_normal(constant.recip())
                            .then(|| product(operand(0), 1.0 / operand(1))),
                        None if varies[node.args[0].index()] && !varies[core.index()] => {
                            Some(operand(0) * (1.0 / operand(1)))
                        }
                        None if divisions[core.index()] > 1 => {
                            Some(operand(0) * (1.0 / real(rewriter, core) * scale.recip()))
                        }
                        None => None,
                    }
                }
                Op::Mul => Some(product(operand(0), operand(1))),
                _ => None,
            };
            match relaxed {
                Some(relaxed) => rewriter.replace(value, relaxed.value),
                None => rewriter.copy(value),
            }
            Ok(())
        },
    )
}

/// A divisor without any moderate constant factor, and that factor.
fn unscaled(graph: &Graph, divisor: Value) -> (Value, f64) {
    let (Op::Mul, &[a, b]) = (graph[divisor].op, &graph[divisor].args[..]) else { return (divisor, 1.0) };
    let kind = graph[divisor].kind;
    let moderate = if kind.is_32_bit() { 1e-4..1e4 } else { 1e-30..1e30 };
    let scaled = |(core, factor): (Value, Value)| match graph[factor].op {
        Op::Const(bits) if moderate.contains(&kind.to_f64(bits).abs()) => Some((core, kind.to_f64(bits))),
        _ => None,
    };
    [(a, b), (b, a)].into_iter().find_map(scaled).unwrap_or((divisor, 1.0))
}

/// `a*b`, with `(x*c)*d` as `x*(c*d)` for constants whose product is an ordinary number.
fn product<'g>(a: Real<'g>, b: Real<'g>) -> Real<'g> {
    let builder = a.builder;
    for (scaled, outer) in [(a, b), (b, a)] {
        let (Some(outer), Op::Mul) = (outer.constant(), builder.op(scaled.value)) else { continue };
        let factors = [0, 1].map(|position| Real::new(builder, builder.arg(scaled.value, position)));
        for (rest, inner) in [(factors[0], factors[1]), (factors[1], factors[0])] {
            if let Some(joined) =
                inner.constant().map(|inner| inner * outer).filter(|&joined| rest.kind().is_normal(joined))
            {
                return rest * joined;
            }
        }
    }
    a * b
}

fn fuse(graph: &Graph, node_limit: usize) -> Result<Graph> {
    let varies = varying(graph);
    let uses = graph.use_counts();
    rewrite(
        graph,
        node_limit,
        |_| false,
        |rewriter, value, node| {
            // A product that leaves the row loop is cheaper there, and one with other uses stays anyway.
            let is_fusable = |position: &usize| {
                let term = node.args[*position];
                graph[term].op == Op::Mul && varies[term.index()] == varies[value.index()]
            };
            let position = match node.op {
                Op::Add | Op::Sub if node.args[0] != node.args[1] => [1, 0]
                    .into_iter()
                    .filter(is_fusable)
                    .min_by_key(|&position| uses[node.args[position].index()]),
                _ => None,
            };
            let Some(position) = position else {
                rewriter.copy(value);
                return Ok(());
            };
            let factors = &graph[node.args[position]].args;
            let [a, b, addend] =
                [factors[0], factors[1], node.args[1 - position]].map(|old| real(rewriter, old));
            let fused = match (node.op, position) {
                (Op::Add, _) => a.fma(b, addend),
                (_, 0) => a.fma(b, -addend),
                _ => (-a).fma(b, addend),
            };
            rewriter.replace(value, fused.value);
            Ok(())
        },
    )
}

fn real<'g>(rewriter: &Rewriter<'g>, old: Value) -> Real<'g> {
    Real::new(rewriter.builder, rewriter.get(old))
}
