//! Operators and functions on the integers of a typed program. They wrap round, and none can fail.

use super::datum::Datum;
use crate::graph::Kind;
use crate::graph::ir::expr::{Bits, Mask};
use crate::syntax::ast::BinaryOp;

/// `+`, `-`, `*` or `%`, on two integers of one width.
pub(super) fn arithmetic<'g>(op: BinaryOp, a: Bits<'g>, b: Bits<'g>) -> Bits<'g> {
    match op {
        BinaryOp::Add => a + b,
        BinaryOp::Sub => a - b,
        BinaryOp::Mul => a * b,
        BinaryOp::Rem => a.remainder(b),
        _ => unreachable!("`{}` is not integer arithmetic", op.symbol()),
    }
}

/// Squares and multiplies, from the highest bit of the exponent down.
pub(super) fn power(base: Bits<'_>, exponent: i64) -> Bits<'_> {
    let Some(highest_bit) = exponent.checked_ilog2() else { return base.lift(1) };
    (0..highest_bit).rev().fold(base, |power, bit| {
        let square = power * power;
        if exponent >> bit & 1 != 0 { square * base } else { square }
    })
}

pub(super) fn compare<'g>(op: BinaryOp, a: Bits<'g>, b: Bits<'g>) -> Mask<'g> {
    match op {
        BinaryOp::Lt => a.signed_lt(b),
        BinaryOp::Gt => b.signed_lt(a),
        BinaryOp::Le => !b.signed_lt(a),
        BinaryOp::Ge => !a.signed_lt(b),
        BinaryOp::Eq => a.eq(b),
        _ => !a.eq(b),
    }
}

/// Compares an `int32` with a weak integer, exactly and without widening the rows. A weak one that does
/// not fit lies beyond every `int32`, so it compares with each of them as it does with 0.
pub(super) fn compare_in_32_bits<'g>(op: BinaryOp, a: Bits<'g>, b: Bits<'g>) -> Mask<'g> {
    let is_wide = |side: Bits<'g>| side.kind() == Kind::Int;
    let narrow = compare(op, a.wrap_to(Kind::Int32), b.wrap_to(Kind::Int32));
    let Some(weak) = [a, b].into_iter().find(|&side| is_wide(side)) else { return narrow };
    let fits = weak.wrap_to(Kind::Int32).wrap_to(Kind::Int).eq(weak);
    let [a, b] = [a, b].map(|side| if is_wide(side) { side } else { weak.lift(0) });
    (fits & narrow) | (!fits & compare(op, a, b))
}

/// A library function that keeps integers or truth values, with arguments of one type.
pub(super) fn function_of<'g>(name: &str, arguments: &[Datum<'g>]) -> Datum<'g> {
    if let Datum::Truth(_) = arguments[0] {
        let truths: Vec<Mask> = arguments.iter().map(|argument| argument.is_nonzero()).collect();
        if let Some(holds) = logic(name, &truths) {
            return Datum::Truth(holds);
        }
    }
    let integers: Vec<Bits> = arguments.iter().map(|argument| argument.integer()).collect();
    Datum::Integer(function(name, &integers))
}

fn function<'g>(name: &str, arguments: &[Bits<'g>]) -> Bits<'g> {
    match (name, arguments) {
        ("floor" | "ceil" | "int" | "rint" | "real" | "conj" | "copy", &[x]) => x,
        ("imag", &[x]) => x.lift(0),
        ("ones_like", &[x]) => x.lift(1),
        ("abs", &[x]) => x.abs(),
        ("sgn", &[x]) => x.sign(),
        ("min", &[first, ref others @ ..]) => others.iter().fold(first, |least, &next| least.min(next)),
        ("max", &[first, ref others @ ..]) => others.iter().fold(first, |most, &next| most.max(next)),
        ("clamp", &[x, low, high]) => x.max(low).min(high),
        ("fmod", &[x, y]) => x.remainder(y),
        ("mod", &[x, y]) => x.modulo(y),
        ("floordiv", &[x, y]) => x.floor_quotient(y),
        ("bitand", &[x, y]) => x & y,
        ("bitor", &[x, y]) => x | y,
        ("bitxor", &[x, y]) => x ^ y,
        ("bitnot", &[x]) => !x,
        ("shl", &[x, count]) => x.shl_by(count),
        ("shr", &[x, count]) => x.sar_by(count),
        _ => unreachable!("`{name}` does not keep integers"),
    }
}

fn logic<'g>(name: &str, arguments: &[Mask<'g>]) -> Option<Mask<'g>> {
    match (name, arguments) {
        ("bitand" | "min", _) => arguments.iter().copied().reduce(|all, next| all & next),
        ("bitor" | "max", _) => arguments.iter().copied().reduce(|any, next| any | next),
        ("bitxor", &[p, q]) => Some(p ^ q),
        ("bitnot", &[p]) => Some(!p),
        _ => None,
    }
}
