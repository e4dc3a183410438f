//! Constant folding, and the identities that hold for every IEEE value (NaN payloads apart).

use smallvec::{SmallVec, smallvec};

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
            return op.evaluate([a, b, c]).map(|bits| self.constant(kind, bits));
        }
        match *args {
            [a] => self.simplify_unary(op, kind, a),
            [a, b] => self.simplify_binary(op, kind, a, b).or_else(|| {
                let commutes =
                    matches!(op, Op::Add | Op::Mul | Op::Eq | Op::IntAdd | Op::And | Op::Or | Op::Xor);
                if commutes { self.simplify_binary(op, kind, b, a) } else { None }
            }),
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
            (Op::Shl(0) | Op::Shr(0), _) => Some(a),
            _ => None,
        }
    }

    fn simplify_binary(&self, op: Op, kind: Kind, a: Value, b: Value) -> Option<Value> {
        const NEGATIVE_ZERO: u64 = 1 << 63;
        const ONE: u64 = 1f64.to_bits();
        const MINUS_ONE: u64 = (-1f64).to_bits();
        match (op, self.op(b)) {
            (Op::Add, Op::Const(NEGATIVE_ZERO))
            | (Op::Sub | Op::IntAdd | Op::IntSub | Op::Or | Op::Xor, Op::Const(0))
            | (Op::Mul, Op::Const(ONE))
            | (Op::And, Op::Const(u64::MAX)) => Some(a),
            (Op::And, Op::Const(0)) | (Op::Or, Op::Const(u64::MAX)) => Some(b),
            (Op::And | Op::Or, _) if a == b => Some(a),
            (Op::Mul, Op::Const(MINUS_ONE)) => Some(self.add(Op::Neg, kind, &[a])),
            (Op::Mul, Op::Const(bits)) if self.op(a) == Op::Neg => {
                Some(self.add(Op::Mul, kind, &[self.arg(a, 0), self.constant(kind, bits ^ NEGATIVE_ZERO)]))
            }
            (Op::Add, Op::Neg) => Some(self.add(Op::Sub, kind, &[a, self.arg(b, 0)])),
            (Op::Sub, Op::Neg) => Some(self.add(Op::Add, kind, &[a, self.arg(b, 0)])),
            (Op::Div, Op::Const(bits)) => {
                let divisor = f64::from_bits(bits);
                let is_power_of_two = bits << 12 == 0 && divisor.is_normal() && divisor.recip().is_normal();
                is_power_of_two
                    .then(|| self.add(Op::Mul, kind, &[a, self.constant(kind, divisor.recip().to_bits())]))
            }
            // A condition that was turned into 1 or 0 and is now tested.
            (Op::Eq, Op::Const(bits)) if self.op(a) == Op::Select => {
                let equal = |position| {
                    let arm = self.constant_bits(self.arg(a, position))?;
                    op.evaluate([arm, bits, 0]).map(|holds| self.constant(kind, holds))
                };
                Some(self.add(Op::Select, kind, &[self.arg(a, 0), equal(1)?, equal(2)?]))
            }
            _ => None,
        }
    }

    fn simplify_select(&self, kind: Kind, mask: Value, yes: Value, no: Value) -> Option<Value> {
        match self.op(mask) {
            _ if yes == no => return Some(yes),
            Op::Const(bits) => return Some(if bits != 0 { yes } else { no }),
            Op::Not => return Some(self.add(Op::Select, kind, &[self.arg(mask, 0), no, yes])),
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
        let known = |&value| self.constant_bits(value).map(f64::from_bits);
        let arguments: SmallVec<[f64; 4]> = arguments.iter().map(known).collect::<Option<_>>()?;
        let mut results: SmallVec<[f64; 4]> = smallvec![0.0; slow.results];
        (slow.run)(&arguments, &mut results);
        Some(results.iter().map(|result| self.constant(Kind::Float, result.to_bits())).collect())
    }
}
