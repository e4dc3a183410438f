//! Binary operators, on each type of number.

use super::datum::Datum;
use super::frame::Lowerer;
use super::integer;
use crate::error::{Result, Span};
use crate::graph::ir::expr::{Mask, Real};
use crate::math::Number;
use crate::syntax::ast::BinaryOp;
use crate::types::{Dtype, Operation};

/// The largest written exponent that multiplies a scalar base out.
const LARGEST_WHOLE_POWER: f64 = 16.0;

/// A value with its type, which says more than the value does: whether it is weak.
pub(super) type Typed<'g> = (Datum<'g>, Dtype);

impl<'g> Lowerer<'g> {
    /// `exponent` is the right side of a `^`, if that is written as a whole number.
    pub fn operate(
        &mut self,
        (left, left_type): Typed<'g>,
        op: BinaryOp,
        (right, right_type): Typed<'g>,
        exponent: Option<f64>,
        site: Span,
    ) -> Result<Typed<'g>> {
        if let (Datum::Handle(left), Datum::Handle(right)) = (left, right) {
            let same = left.eq(right);
            return Ok((Datum::Truth(if op == BinaryOp::Eq { same } else { !same }), Dtype::Bool));
        }
        let Operation { operands, result, overflow } =
            Operation::binary(op, left_type, right_type, exponent.is_some());
        let fast = self.declarations.fast;
        let datum = if let Some(overflow) = overflow {
            self.builder.real(overflow).into()
        } else if op.is_logical() {
            let [a, b] = [left, right].map(Datum::is_nonzero);
            Datum::Truth(if op == BinaryOp::And { a & b } else { a | b })
        } else if operands.is_exact() {
            on_integers(op, left, (right, right_type), operands, site)?
        } else {
            let base = left.cast(operands).number();
            match exponent.filter(|exponent| exponent.abs() <= LARGEST_WHOLE_POWER || left_type.is_complex())
            {
                Some(exponent) => Datum::Number(base.whole_power(exponent, fast)),
                None => {
                    let mut sides = [base, right.cast(operands).number()];
                    if op.is_comparison() && !self.declarations.typed {
                        let [left, right] = sides;
                        sides = [(right, left), (left, right)]
                            .map(|(data, other)| self.narrow.beside(data, other, &self.checked.inputs));
                    }
                    on_floats(op, sides[0], sides[1], fast, site)
                }
            }
        };
        Ok((self.broadcast(datum, &[left, right]), result))
    }
}

pub(super) fn on_integers<'g>(
    op: BinaryOp,
    left: Datum<'g>,
    (right, right_type): Typed<'g>,
    operands: Dtype,
    site: Span,
) -> Result<Datum<'g>> {
    Ok(match (op, right_type) {
        (BinaryOp::Pow, Dtype::WeakInteger(Some(exponent))) => {
            Datum::Integer(integer::power(left.cast(operands).integer(), exponent))
        }
        _ if op.is_comparison() && operands.kind().is_64_bit() => {
            let [a, b] = [left, right].map(|side| side.cast(operands).integer());
            Datum::Truth(integer::compare(op, a, b))
        }
        _ if op.is_comparison() => {
            Datum::Truth(integer::compare_in_32_bits(op, left.integer(), right.integer()))
        }
        _ => {
            let (a, b) = (left.coerce(operands, site)?, right.coerce(operands, site)?);
            Datum::Integer(integer::arithmetic(op, a.integer(), b.integer()))
        }
    })
}

fn on_floats<'g>(op: BinaryOp, left: Number<'g>, right: Number<'g>, fast: bool, site: Span) -> Datum<'g> {
    let compare = |holds: fn(Real<'g>, Real<'g>) -> Mask<'g>| {
        Datum::Truth(match (left, right) {
            (Number::Scalar(a), Number::Scalar(b)) => holds(a, b),
            _ => holds(left.promote().re, right.promote().re) & holds(left.promote().im, right.promote().im),
        })
    };
    match op {
        BinaryOp::Pow => Datum::Number(left.power(right, fast)),
        BinaryOp::Mul => Datum::Number(left.times(right)),
        BinaryOp::Div => Datum::Number(left.divide(right, fast)),
        BinaryOp::Rem => Datum::Number(left.remainder(right, site)),
        BinaryOp::Add => Datum::Number(left.plus(right)),
        BinaryOp::Sub => Datum::Number(left.minus(right)),
        BinaryOp::Lt => compare(Real::lt),
        BinaryOp::Le => compare(Real::le),
        BinaryOp::Gt => compare(Real::gt),
        BinaryOp::Ge => compare(Real::ge),
        BinaryOp::Eq => compare(Real::eq),
        BinaryOp::Ne => compare(Real::ne),
        BinaryOp::And | BinaryOp::Or | BinaryOp::MatMul => {
            unreachable!("`{}` is no arithmetic on numbers", op.symbol())
        }
    }
}
