//! Replaces integer divisions, which no vector unit has, with multiplications.
//!
//! Each works on the sizes of its operands, as unsigned numbers of at most 2^(width - 1):
//!
//! | divisor | quotient |
//! | --- | --- |
//! | a constant | the high half of a product with its scaled reciprocal, which is exact |
//! | the same for all rows | the same with a reciprocal that is made once, and one correction |
//! | any other | estimates in `f64` |

use super::dependence::varying;
use super::rewrite::rewrite;
use crate::graph::ir::expr::{Bits, Real};
use crate::graph::{Graph, Kind, Op};

/// The graph with its divisions expanded, if it has any. Scalar code keeps those by a variable.
pub(crate) fn expand_integer_divisions(graph: &Graph, is_scalar: bool) -> Option<Graph> {
    let is_division = |op| matches!(op, Op::IntDiv | Op::IntFloorDiv);
    if !graph.nodes.iter().any(|node| is_division(node.op)) {
        return None;
    }
    let varies = varying(graph);
    let expanded = rewrite(
        graph,
        usize::MAX,
        |_| false,
        |rewriter, value, node| {
            if !is_division(node.op) || is_scalar && !matches!(graph[node.args[1]].op, Op::Const(_)) {
                rewriter.copy(value);
                return Ok(());
            }
            let [a, b] =
                [0, 1].map(|position| Bits::new(rewriter.builder, rewriter.get(node.args[position])));
            let is_shared = varies[value.index()] && !varies[node.args[1].index()];
            rewriter.replace(value, divide(a, b, node.op == Op::IntFloorDiv, is_shared).value);
            Ok(())
        },
    );
    Some(expanded.expect("there is no limit"))
}

fn divide<'g>(a: Bits<'g>, b: Bits<'g>, is_floor: bool, is_shared: bool) -> Bits<'g> {
    let unsigned = |n: Bits<'g>| match b.constant() {
        Some(constant) => by_constant(n, constant.unsigned_abs()),
        None if is_shared => by_shared(n, size(b)),
        None => by_any(n, size(b)),
    };
    let quotient = match (is_floor, b.constant()) {
        // Below zero, floor(a/b) is -1 - (-1 - a)/b, and `-1 - x` inverts the bits of `x`.
        (true, Some(1..)) => unsigned(a ^ signs(a)) ^ signs(a),
        (_, None) if !is_shared && a.kind() == Kind::Int32 => small_quotient(a, b, is_floor),
        (true, _) => {
            let is_negative = a.eq(0).select_bits(0, signs(a ^ b));
            unsigned(size(a) + is_negative) ^ is_negative
        }
        (false, divisor) => {
            let sign = if divisor.is_some_and(i64::is_positive) { signs(a) } else { signs(a ^ b) };
            (unsigned(size(a)) ^ sign) - sign
        }
    };
    b.eq(0).select_bits(0, quotient)
}

/// All ones for a negative number, or else 0.
fn signs(number: Bits<'_>) -> Bits<'_> {
    number.sar(number.kind().width() - 1)
}

fn size(number: Bits<'_>) -> Bits<'_> {
    (number ^ signs(number)) - signs(number)
}

/// The reciprocal is rounded up by less than one part in 2^(width - 1), which no `n` can show.
fn by_constant(n: Bits<'_>, divisor: u64) -> Bits<'_> {
    let shift = divisor.max(1).ilog2() as u8;
    if divisor.count_ones() <= 1 {
        return n >> shift;
    }
    let reciprocal = (1_u128 << (n.kind().width() + shift)).div_ceil(divisor.into());
    n.mul_high(reciprocal as u64) >> shift
}

/// The reciprocal is at most 2 below 2^width/divisor, so the estimate is at most 1 too low.
fn by_shared<'g>(n: Bits<'g>, divisor: Bits<'g>) -> Bits<'g> {
    let most = n.lift((n.kind().sign_bit() - 1) as i64);
    let half = match n.kind() {
        Kind::Int32 => small_quotient(most, divisor, false),
        _ => by_any(most, divisor),
    };
    let estimate = n.mul_high(half << 1);
    corrected(estimate, n - estimate * divisor, divisor)
}

/// For `Int`. The reciprocal is lowered by more than all rounding errors, so no estimate is too high.
/// The first is right to 49 bits, and the second, of what that leaves, at most 1 too low.
fn by_any<'g>(n: Bits<'g>, divisor: Bits<'g>) -> Bits<'g> {
    const NEARLY_ONE: f64 = 1.0 - 4.0 * f64::EPSILON;
    let float = |number: Bits<'g>| number.to_real(Kind::Float).abs();
    let reciprocal = NEARLY_ONE / float(divisor);
    let first = (float(n) * reciprocal).to_integer(Kind::Int);
    let rest = n - first * divisor;
    let second = low_bits((float(rest) * reciprocal).floor());
    corrected(first + second, rest - second * divisor, divisor)
}

/// Adds 1 to an estimate unless what it leaves is less than the divisor.
fn corrected<'g>(estimate: Bits<'g>, rest: Bits<'g>, divisor: Bits<'g>) -> Bits<'g> {
    estimate + 1 + signs(rest - divisor)
}

/// For `Int32`, with signs. A quotient in `f64` is too precise to be rounded to the next whole number.
fn small_quotient<'g>(a: Bits<'g>, b: Bits<'g>, is_floor: bool) -> Bits<'g> {
    let exact = a.to_real(Kind::Float) / b.to_real(Kind::Float);
    low_bits(if is_floor { exact.floor() } else { exact.trunc() }).wrap_to(Kind::Int32)
}

/// A whole number of less than 2^51 in size, as an `Int`.
fn low_bits(whole: Real<'_>) -> Bits<'_> {
    const SHIFT: f64 = (3_u64 << 51) as f64;
    (whole + SHIFT).bits() - SHIFT.to_bits()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Builder;
    use crate::graph::ir::samples::sample;

    /// Runs a straight graph whose leaves are the two operands.
    fn run(graph: &Graph, operands: [u64; 2]) -> u64 {
        let mut bits: Vec<u64> = Vec::new();
        for node in &graph.nodes {
            let arg = |position: usize| node.args.get(position).map_or(0, |arg| bits[arg.index()]);
            bits.push(match node.op {
                Op::Const(constant) => constant,
                Op::Column { input, .. } | Op::Parameter { input, .. } => operands[input as usize],
                op => op.evaluate(graph[node.args[0]].kind, node.kind, [0, 1, 2].map(arg)).unwrap(),
            });
        }
        bits[graph.output_values().next().unwrap().index()]
    }

    fn division(op: Op, kind: Kind, divisor: Op) -> Graph {
        let builder = Builder::new(Vec::new(), usize::MAX);
        let operands = [Op::Column { input: 0, part: 0 }, divisor].map(|leaf| builder.add(leaf, kind, &[]));
        let quotient = builder.add(op, kind, &operands);
        let graph = builder.finish(vec![crate::graph::Outcome::Parts([quotient][..].into())]);
        expand_integer_divisions(&graph, false).unwrap_or(graph)
    }

    #[test]
    fn quotients_are_exact_for_every_form_of_divisor() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for kind in [Kind::Int, Kind::Int32].repeat(150) {
            let b = sample(kind, rng);
            let divisors =
                [Op::Const(b), Op::Parameter { input: 1, part: 0 }, Op::Column { input: 1, part: 0 }];
            for (op, divisor) in
                [Op::IntDiv, Op::IntFloorDiv].into_iter().flat_map(|op| divisors.map(|d| (op, d)))
            {
                let graph = division(op, kind, divisor);
                assert!(graph.nodes.iter().all(|node| node.op != op));
                for _ in 0..25 {
                    let any = kind.to_i64(sample(kind, rng));
                    let multiple = any.wrapping_sub(any.checked_rem(kind.to_i64(b)).unwrap_or(0));
                    let a = kind.bits_of_i64(if rng.bool() {
                        any
                    } else {
                        multiple.wrapping_add(rng.i64(-1..=1))
                    });
                    let [n, d] = [a, b].map(|bits| i128::from(kind.to_i64(bits)));
                    let exact = match op {
                        _ if d == 0 => 0,
                        Op::IntDiv => n / d,
                        _ => (n * d.signum()).div_euclid(d.abs()),
                    };
                    let expected = kind.bits_of_i64(exact as i64);
                    assert_eq!(run(&graph, [a, b]), expected, "{op:?} of {n} by {d} as {divisor:?}");
                    assert_eq!(op.evaluate(kind, kind, [a, b, 0]), Some(expected));
                }
            }
        }
    }
}
