//! Conversions between kinds, and how operands of two widths are brought to one.

use super::{Builder, Kind, Op, Value};

impl Builder {
    /// The language's conversion between any two kinds. To an integer it cuts towards zero and
    /// saturates, and NaN gives 0. A mask is 1 or 0, and a number is true unless it is zero.
    pub fn convert(&self, value: Value, to: Kind) -> Value {
        let from = self.kind(value);
        let number = |kind: Kind, number: i64| self.constant(kind, kind.bits_of_i64(number));
        match (from, to) {
            _ if from == to => value,
            (Kind::Mask, _) => self.add(Op::Select, to, &[value, number(to, 1), number(to, 0)]),
            (_, Kind::Mask) => {
                let equal = if from.is_float() { Op::Eq } else { Op::IntEq };
                let is_zero = self.add(equal, to, &[value, number(from, 0)]);
                self.add(Op::Not, to, &[is_zero])
            }
            (Kind::Int, Kind::Int32) => {
                let capped = self.add(Op::IntMin, from, &[value, number(from, i32::MAX.into())]);
                let clamped = self.add(Op::IntMax, from, &[capped, number(from, i32::MIN.into())]);
                self.add(Op::Convert, to, &[clamped])
            }
            _ => self.add(Op::Convert, to, &[value]),
        }
    }

    /// Gives floats, or integers, one kind. A formula's literals are written in 64 bits, so they
    /// yield to an operand of 32. Anything else of 64 bits makes the others widen.
    pub fn agree(&self, operands: &mut [Value]) -> Kind {
        let first = self.kind(operands[0]);
        let Some(other) = operands[1..].iter().map(|&value| self.kind(value)).find(|&kind| kind != first)
        else {
            return first;
        };
        let (narrow, wide) = if first.is_32_bit() { (first, other) } else { (other, first) };
        let yields = |&value: &Value| self.kind(value) == narrow || self.is_literal(value);
        let kind = if operands.iter().all(yields) { narrow } else { wide };
        for operand in operands.iter_mut().filter(|operand| self.kind(**operand) != kind) {
            *operand = self.add(Op::Convert, kind, &[*operand]);
        }
        kind
    }

    /// Whether it is a constant, or a choice among a few.
    pub(super) fn is_literal(&self, value: Value) -> bool {
        const DEEPEST: u32 = 3;
        self.is_literal_within(value, DEEPEST)
    }

    fn is_literal_within(&self, value: Value, depth: u32) -> bool {
        match self.op(value) {
            Op::Const(_) => true,
            Op::Select if depth > 0 => {
                [1, 2].into_iter().all(|arm| self.is_literal_within(self.arg(value, arm), depth - 1))
            }
            _ => false,
        }
    }
}
