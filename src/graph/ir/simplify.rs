//! Constant folding, and the identities that hold for every IEEE value (NaN payloads apart).

use smallvec::{SmallVec, smallvec};

use super::builder::is_commutative;
use super::{Builder, Kind, Op, Value, Values};

impl Builder {
    /// A simpler value that equals the operation, if there is one.
    pub(super) fn simplify(&self, op: Op, kind: Kind, args: &[Value]) -> Option<Value> {
        if args.is_empty() || !op.is_primitive() {
            return None;
        }
        let mut known = [Some(0); 3];
        for (bits, &arg) in known.iter_mut().zip(args) {
            *bits = self.constant_bits(arg);
        }
        if let [Some(a), Some(b), Some(c)] = known {
            return op.evaluate(self.kind(args[0]), kind, [a, b, c]).map(|bits| self.constant(kind, bits));
        }
        match *args {
            [a] => self.simplify_unary(op, kind, a),
            [a, b] => self
                .simplify_binary(op, kind, a, b)
                .or_else(|| if is_commutative(op) { self.simplify_binary(op, kind, b, a) } else { None }),
            [mask, yes, no] if op == Op::Select => self.simplify_select(kind, mask, yes, no),
            _ => None,
        }
    }

    fn simplify_unary(&self, op: Op, kind: Kind, a: Value) -> Option<Value> {
        match (op, self.op(a)) {
            (Op::Neg, Op::Neg)
            | (Op::Not, Op::Not)
            | (Op::ToBits, Op::FromBits)
            | (Op::FromBits, Op::ToBits) => Some(self.arg(a, 0)),
            (Op::Abs, Op::Neg | Op::Abs) => Some(self.add(Op::Abs, kind, &[self.arg(a, 0)])),
            (Op::Floor | Op::Trunc, Op::Fetch(element, _)) if element.is_exact() => Some(a),
            (Op::Floor | Op::Trunc, Op::Convert) if self.kind(self.arg(a, 0)).is_integer() => Some(a),
            (Op::Shl(0) | Op::Shr(0) | Op::Sar(0), _) => Some(a),
            (Op::Convert, _) if self.kind(a) == kind => Some(a),
            (Op::Convert, Op::Select) if self.is_literal(a) => {
                let [yes, no] = [1, 2].map(|arm| self.add(op, kind, &[self.arg(a, arm)]));
                Some(self.add(Op::Select, kind, &[self.arg(a, 0), yes, no]))
            }
            // Widening is exact, so it can be left out.
            (Op::Convert, Op::Convert) if self.kind(a).is_64_bit() => {
                let source = self.arg(a, 0);
                let is_exact = matches!(
                    (self.kind(source), self.kind(a)),
                    (Kind::Int32, _) | (Kind::Float32, Kind::Float)
                );
                is_exact.then(|| self.add(op, kind, &[source]))
            }
            _ => None,
        }
    }

    fn simplify_binary(&self, op: Op, kind: Kind, a: Value, b: Value) -> Option<Value> {
        match (op, self.op(b)) {
            (Op::And | Op::Or | Op::IntMin | Op::IntMax, _) if a == b => Some(a),
            (Op::Add, Op::Neg) => Some(self.add(Op::Sub, kind, &[a, self.arg(b, 0)])),
            (Op::Sub, Op::Neg) => Some(self.add(Op::Add, kind, &[a, self.arg(b, 0)])),
            // A condition that was turned into 1 or 0 and is now tested.
            (Op::Eq | Op::IntEq, Op::Const(bits)) if self.op(a) == Op::Select => {
                let equal = |position| {
                    let arm = self.constant_bits(self.arg(a, position))?;
                    op.evaluate(self.kind(a), kind, [arm, bits, 0]).map(|holds| self.constant(kind, holds))
                };
                Some(self.add(Op::Select, kind, &[self.arg(a, 0), equal(1)?, equal(2)?]))
            }
            (_, Op::Const(bits)) if kind.is_float() => self.simplify_by_float(op, kind, a, bits),
            (_, Op::Const(bits)) => self.simplify_by_integer(op, kind, a, bits),
            _ => None,
        }
    }

    /// `a op constant`
    fn simplify_by_float(&self, op: Op, kind: Kind, a: Value, bits: u64) -> Option<Value> {
        let number = kind.to_f64(bits);
        match op {
            Op::Add if bits == kind.sign_bit() => Some(a),
            Op::Sub if bits == 0 => Some(a),
            Op::Mul if number == 1.0 => Some(a),
            Op::Mul if number == -1.0 => Some(self.add(Op::Neg, kind, &[a])),
            Op::Mul if self.op(a) == Op::Neg => {
                Some(self.add(Op::Mul, kind, &[self.arg(a, 0), self.constant(kind, bits ^ kind.sign_bit())]))
            }
            Op::Div => {
                let is_power_of_two = number.to_bits() << 12 == 0;
                let is_invertible = kind.is_normal(number) && kind.is_normal(number.recip());
                let inverse = || self.constant(kind, kind.bits_of_f64(number.recip()));
                (is_power_of_two && is_invertible).then(|| self.add(Op::Mul, kind, &[a, inverse()]))
            }
            _ => None,
        }
    }

    /// `a op constant`, for integers and masks.
    fn simplify_by_integer(&self, op: Op, kind: Kind, a: Value, bits: u64) -> Option<Value> {
        let width = u64::from(kind.width());
        let shifted = |shift: fn(u8) -> Op, count: u64| Some(self.add(shift(count as u8), kind, &[a]));
        let is_positive_power = bits.is_power_of_two() && bits != kind.sign_bit();
        match (op, bits) {
            (Op::IntAdd | Op::IntSub | Op::Or | Op::Xor, 0) | (Op::IntDiv, 1) => Some(a),
            (Op::And | Op::IntMul | Op::IntDiv | Op::IntFloorDiv, 0) => Some(self.constant(kind, 0)),
            (Op::And, _) if bits == kind.all_ones() => Some(a),
            (Op::Or, _) if bits == kind.all_ones() => Some(self.constant(kind, bits)),
            (Op::IntMul, _) if is_positive_power => shifted(Op::Shl, bits.ilog2().into()),
            (Op::IntFloorDiv, _) if is_positive_power => shifted(Op::Sar, bits.ilog2().into()),
            (Op::ShlBy | Op::ShrBy, _) if bits >= width => Some(self.constant(kind, 0)),
            (Op::ShlBy, _) => shifted(Op::Shl, bits),
            (Op::ShrBy, _) => shifted(Op::Shr, bits),
            (Op::SarBy, _) => shifted(Op::Sar, bits.min(width - 1)),
            _ => None,
        }
    }

    fn simplify_select(&self, kind: Kind, mask: Value, yes: Value, no: Value) -> Option<Value> {
        match self.op(mask) {
            _ if yes == no => return Some(yes),
            Op::Const(bits) => return Some(if bits != 0 { yes } else { no }),
            Op::Not => return Some(self.add(Op::Select, kind, &[self.arg(mask, 0), no, yes])),
            _ if self.op(yes) == Op::Select && self.arg(yes, 0) == mask => {
                return Some(self.add(Op::Select, kind, &[mask, self.arg(yes, 1), no]));
            }
            _ if self.op(no) == Op::Select && self.arg(no, 0) == mask => {
                return Some(self.add(Op::Select, kind, &[mask, yes, self.arg(no, 2)]));
            }
            _ if kind != Kind::Mask => return None,
            _ => {}
        }
        let logic = |op, a, b| self.add(op, kind, &[a, b]);
        let inverse = || self.add(Op::Not, kind, &[mask]);
        Some(match (self.constant_bits(yes), self.constant_bits(no)) {
            (Some(u64::MAX), _) => logic(Op::Or, mask, no),
            (_, Some(u64::MAX)) => logic(Op::Or, inverse(), yes),
            _ => logic(Op::Or, logic(Op::And, mask, yes), logic(Op::And, inverse(), no)),
        })
    }

    /// The results of a `Repair` whose outcome is known already.
    pub(super) fn fold_repair(&self, op: Op, args: &[Value]) -> Option<Values> {
        let Op::Repair(slow) = op else { return None };
        let (fast, arguments) = args[1..].split_at(slow.results);
        if self.constant_bits(args[0])? == 0 {
            return Some(fast.into());
        }
        let known = |&value| self.constant_bits(value).map(|bits| self.kind(value).to_f64(bits));
        let arguments: SmallVec<[f64; 4]> = arguments.iter().map(known).collect::<Option<_>>()?;
        let mut results: SmallVec<[f64; 4]> = smallvec![0.0; slow.results];
        (slow.run)(&arguments, &mut results);
        let kind = self.kind(fast[0]);
        Some(results.iter().map(|&result| self.constant(kind, kind.bits_of_f64(result))).collect())
    }
}
