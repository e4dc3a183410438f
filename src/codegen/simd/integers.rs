//! The integer operations that some processors lack. On those, each is a short sequence.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, Value};

use super::lanes::Lanes;
use crate::codegen::abi::{Intrinsic, Narrow, Shuffle};
use crate::graph::{Kind, Op};

const LOW_HALF: u64 = 0xffff_ffff;

impl Lanes<'_> {
    pub fn integer_primitive(&mut self, op: Op, kind: Kind, a: Value, b: Value) -> Value {
        let is_lacking = kind == Kind::Int && self.is_avx2();
        match op {
            Op::IntMul if is_lacking => self.multiply_by_halves(a, b),
            Op::IntMul => self.ir.ins().imul(a, b),
            Op::MulHigh if self.count == 1 => self.ir.ins().umulhi(a, b),
            Op::MulHigh if kind == Kind::Int32 => self.high_product_of_halves(a, b),
            Op::MulHigh if self.is_wide() => self.high_product_of_words(a, b),
            Op::IntMin | Op::IntMax if is_lacking => {
                let is_less = self.compare(Op::IntLt, a, b);
                let (yes, no) = if op == Op::IntMin { (a, b) } else { (b, a) };
                self.select(kind, is_less, yes, no)
            }
            Op::IntMin => self.ir.ins().smin(a, b),
            Op::IntMax => self.ir.ins().smax(a, b),
            Op::Sar(63) if is_lacking => self.signs(a),
            Op::Sar(count) if is_lacking => self.shift_in_signs(Op::Shr(count), a, b),
            Op::SarBy if is_lacking => self.shift_in_signs(Op::ShrBy, a, b),
            Op::Sar(count) => self.ir.ins().sshr_imm_u(a, i64::from(count)),
            Op::ShlBy | Op::ShrBy | Op::SarBy if self.is_wide() => {
                self.narrow_intrinsic(Narrow::Shift(op), &[a, b], self.ty(kind))
            }
            Op::ShlBy | Op::ShrBy | Op::SarBy if self.count == 1 => self.shift_scalar(op, kind, a, b),
            Op::IntDiv | Op::IntFloorDiv if self.count == 1 => self.divide_scalar(op, kind, a, b),
            _ => {
                debug_assert!(!self.is_wide(), "{op:?} is expanded for the wide back end");
                self.lane_by_lane(kind, &[a, b], |lane, pair| {
                    lane.integer_primitive(op, kind, pair[0], pair[1])
                })
            }
        }
    }

    /// All ones in the lanes of an `Int` that are negative.
    pub fn signs(&mut self, value: Value) -> Value {
        if !self.is_avx2() {
            return self.ir.ins().sshr_imm_u(value, 63);
        }
        let zero = self.constant(Kind::Int, 0);
        self.ir.ins().icmp(IntCC::SignedLessThan, value, zero)
    }

    /// A negative value is inverted before and after a shift that brings in zeros.
    fn shift_in_signs(&mut self, shift: Op, value: Value, count: Value) -> Value {
        let signs = self.signs(value);
        let positive = self.ir.ins().bxor(value, signs);
        let shifted = self.primitive(shift, Kind::Int, [positive, count, count]);
        self.ir.ins().bxor(shifted, signs)
    }

    /// Cranelift takes a count modulo the width.
    fn shift_scalar(&mut self, op: Op, kind: Kind, value: Value, count: Value) -> Value {
        let highest = self.constant(kind, u64::from(kind.width()) - 1);
        if op == Op::SarBy {
            let count = self.ir.ins().umin(count, highest);
            return self.ir.ins().sshr(value, count);
        }
        let shifted =
            if op == Op::ShlBy { self.ir.ins().ishl(value, count) } else { self.ir.ins().ushr(value, count) };
        let is_all_out = self.ir.ins().icmp(IntCC::UnsignedGreaterThan, count, highest);
        let zero = self.constant(kind, 0);
        self.ir.ins().select(is_all_out, zero, shifted)
    }

    /// The processor can trap on the divisors 0 and -1. For those, the product is the answer.
    fn divide_scalar(&mut self, op: Op, kind: Kind, a: Value, b: Value) -> Value {
        let one = self.constant(kind, 1);
        let successor = self.ir.ins().iadd(b, one);
        let may_trap = self.ir.ins().icmp(IntCC::UnsignedLessThanOrEqual, successor, one);
        let divisor = self.ir.ins().select(may_trap, one, b);
        let mut quotient = self.ir.ins().sdiv(a, divisor);
        if op == Op::IntFloorDiv {
            let covered = self.ir.ins().imul(quotient, divisor);
            let is_inexact = self.ir.ins().icmp(IntCC::NotEqual, covered, a);
            let signs = self.ir.ins().bxor(a, b);
            let step = self.ir.ins().sshr_imm_u(signs, i64::from(kind.width()) - 1);
            let lowered = self.ir.ins().iadd(quotient, step);
            quotient = self.ir.ins().select(is_inexact, lowered, quotient);
        }
        let product = self.ir.ins().imul(a, b);
        self.ir.ins().select(may_trap, product, quotient)
    }

    /// `low(a)*low(b) + (high(a)*low(b) + low(a)*high(b) << 32)`
    fn multiply_by_halves(&mut self, a: Value, b: Value) -> Value {
        let [a_high, b_high] = [a, b].map(|factor| self.high_half(factor));
        let [low, first, second] = [(a, b), (a_high, b), (a, b_high)].map(|(a, b)| self.low_product(a, b));
        let middle = self.ir.ins().iadd(first, second);
        let middle = self.ir.ins().ishl_imm_u(middle, 32);
        self.ir.ins().iadd(low, middle)
    }

    /// Long multiplication with digits of 32 bits. No sum overflows.
    fn high_product_of_words(&mut self, a: Value, b: Value) -> Value {
        let [a_high, b_high] = [a, b].map(|factor| self.high_half(factor));
        let [low, first, second, high] =
            [(a, b), (a_high, b), (a, b_high), (a_high, b_high)].map(|(a, b)| self.low_product(a, b));
        let carry = self.high_half(low);
        let first = self.ir.ins().iadd(first, carry);
        let low_half = self.constant(Kind::Int, LOW_HALF);
        let digit = self.ir.ins().band(first, low_half);
        let second = self.ir.ins().iadd(second, digit);
        let [first, second] = [first, second].map(|sum| self.high_half(sum));
        let carries = self.ir.ins().iadd(first, second);
        self.ir.ins().iadd(high, carries)
    }

    fn high_product_of_halves(&mut self, a: Value, b: Value) -> Value {
        let (words, halves) = (self.ty(Kind::Int), self.ty(Kind::Int32));
        if !self.is_wide() {
            let lows = [a, b].map(|factor| self.ir.ins().uwiden_low(factor));
            let highs = [a, b].map(|factor| self.ir.ins().uwiden_high(factor));
            let [low, high] = [lows, highs].map(|[a, b]| {
                let product = self.ir.ins().imul(a, b);
                self.cast(halves, product)
            });
            return self.shuffle_halves(Shuffle::Odd, low, high);
        }
        let [a, b] = [a, b].map(|factor| self.cast(words, factor));
        let even = self.low_product(a, b);
        if !self.is_narrow {
            return self.half_of_words(even, 1, Kind::Int32);
        }
        let [a_odd, b_odd] = [a, b].map(|factor| self.high_half(factor));
        let odd = self.low_product(a_odd, b_odd);
        let high_half = self.constant(Kind::Int, !LOW_HALF);
        let (even, odd) = (self.high_half(even), self.ir.ins().band(odd, high_half));
        let merged = self.ir.ins().bor(even, odd);
        self.cast(halves, merged)
    }

    fn high_half(&mut self, words: Value) -> Value {
        self.ir.ins().ushr_imm_u(words, 32)
    }

    fn low_product(&mut self, a: Value, b: Value) -> Value {
        self.intrinsic(Intrinsic::MulLow, &[a, b], Kind::Int)
    }
}
