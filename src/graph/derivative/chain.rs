//! The products and quotients of the chain rule, in which an exact zero wins over an infinity.
//!
//! They differ from plain arithmetic only where that makes a NaN out of two numbers: `0*inf`, `0/0`
//! and `inf/inf`. They stay `ChainMul` and `ChainDiv` until `zero_factors` has chosen how to pay.

use crate::graph::ir::expr::Real;
use crate::graph::{Node, Op};

pub(super) fn times<'g>(a: Real<'g>, b: Real<'g>) -> Real<'g> {
    link(Op::ChainMul, a, b)
}

pub(super) fn over<'g>(a: Real<'g>, b: Real<'g>) -> Real<'g> {
    link(Op::ChainDiv, a, b)
}

fn link<'g>(op: Op, a: Real<'g>, b: Real<'g>) -> Real<'g> {
    let builder = a.builder;
    let mut args = [a.value, b.value];
    let kind = builder.agree(&mut args);
    let [a, b] = args.map(|arg| Real::new(builder, arg));
    // Signs move outwards, where they cancel or turn a sum into a difference.
    match (negation_of(a), negation_of(b)) {
        _ if is_ordinary(a) || is_ordinary(b) => plain(op, a, b),
        _ if a.constant().is_some() && b.constant().is_some() => careful(op, a, b),
        (Some(a), _) => -link(op, a, b),
        (_, Some(b)) => -link(op, a, b),
        _ => Real::new(builder, builder.add(op, kind, &args)),
    }
}

/// Whether it is a constant that is neither zero nor infinite.
fn is_ordinary(x: Real<'_>) -> bool {
    if let Op::NotAnalytic(_) = x.builder.op(x.value) {
        return is_ordinary(Real::new(x.builder, x.builder.arg(x.value, 0)));
    }
    x.constant().is_some_and(|number| number.is_finite() && number != 0.0)
}

/// `y`, where `x` is `-y`.
pub(super) fn negation_of(x: Real<'_>) -> Option<Real<'_>> {
    (x.builder.op(x.value) == Op::Neg).then(|| Real::new(x.builder, x.builder.arg(x.value, 0)))
}

/// Right wherever it is not NaN.
pub(super) fn plain<'g>(op: Op, a: Real<'g>, b: Real<'g>) -> Real<'g> {
    if op == Op::ChainMul { a * b } else { a / b }
}

/// Always right. The zero has the sign that finite factors would give it, and a NaN passes.
pub(super) fn careful<'g>(op: Op, a: Real<'g>, b: Real<'g>) -> Real<'g> {
    let bounded = |x: Real<'g>| x.lift(-1.0).greater(x.lift(1.0).lesser(x));
    let zero = if op == Op::ChainMul { bounded(a) * bounded(b) } else { 0.0 * bounded(a) * bounded(b) };
    let result = plain(op, a, b);
    result.is_nan().select(zero, result)
}

pub(super) fn is_link(op: Op) -> bool {
    matches!(op, Op::ChainMul | Op::ChainDiv)
}

/// Whether its value is NaN whenever that of an operand which it uses is.
pub(super) fn passes_nan_on(node: &Node) -> bool {
    use Op::*;
    node.kind.is_float() && matches!(node.op, Add | Sub | Mul | Div | Fma | Neg | Select | Convert)
}
