//! Conversions of a vector from one kind to another.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, Value};

use super::lanes::Lanes;
use crate::codegen::abi::Narrow;
use crate::graph::{Kind, Op};

impl Lanes<'_> {
    /// `Op::Convert`. A mask is 1 or 0, and a number is true unless it is zero.
    pub fn convert(&mut self, value: Value, from: Kind, to: Kind) -> Value {
        use Kind::{Float, Float32, Int, Int32, Mask};
        let ty = self.ty(to);
        match (from, to) {
            _ if from == to => value,
            (Mask, _) => {
                let [one, zero] = [1, 0].map(|number| self.constant(to, to.bits_of_i64(number)));
                self.select(to, value, one, zero)
            }
            (_, Mask) => {
                let zero = self.constant(from, 0);
                let is_zero = self.compare(if from.is_float() { Op::Eq } else { Op::IntEq }, value, zero);
                self.not(is_zero)
            }
            _ if self.count == 1 => self.convert_scalar(value, from, to),
            (Float32, Int) => {
                let widened = self.convert(value, Float32, Float);
                self.convert(widened, Float, Int)
            }
            (Float32 | Int32, Float | Int) => {
                let compact = self.compact(value);
                self.widen(compact, from, to)
            }
            (Int, Int32) => self.half_of_words(value, 0, to),
            (Int, Float32) => {
                let exact = self.round_to_odd(value);
                let wide = self.convert(exact, Int, Float);
                self.convert(wide, Float, Float32)
            }
            (Float, Float32 | Int32) => {
                let half = self.demote(value, to);
                self.fill_from_low_half(half)
            }
            (Int, Float) if self.is_avx2() => self.float_from_halves(value),
            (Int, Float) | (Int32, Float32) => self.ir.ins().fcvt_from_sint(ty, value),
            (Float, Int) if self.is_avx2() => self.integer_from_fields(value),
            _ if self.is_wide() => self.truncate(value, from, to),
            (Float32, _) => self.ir.ins().fcvt_to_sint_sat(ty, value),
            _ => self.lane_by_lane(to, &[value], |lane, value| lane.convert_scalar(value[0], from, to)),
        }
    }

    fn convert_scalar(&mut self, value: Value, from: Kind, to: Kind) -> Value {
        let ty = self.ty(to);
        match (from.is_float(), to) {
            (true, Kind::Float) => self.ir.ins().fpromote(ty, value),
            (true, Kind::Float32) => self.ir.ins().fdemote(ty, value),
            (true, _) => self.ir.ins().fcvt_to_sint_sat(ty, value),
            (false, Kind::Int) => self.ir.ins().sextend(ty, value),
            (false, Kind::Int32) => self.ir.ins().ireduce(ty, value),
            (false, _) => self.ir.ins().fcvt_from_sint(ty, value),
        }
    }

    /// The low half of a vector of 32-bit numbers, exactly, as a vector of `Float` or `Int`.
    pub fn widen(&mut self, compact: Value, from: Kind, to: Kind) -> Value {
        let ty = self.ty(to);
        match (from, to) {
            (_, Kind::Int) => self.extend(compact, 4, true, to),
            _ if self.is_wide() => self.narrow_intrinsic(Narrow::Promote(from), &[compact], ty),
            (Kind::Float32, _) => self.ir.ins().fvpromote_low(compact),
            _ => {
                let extended = self.ir.ins().swiden_low(compact);
                self.ir.ins().fcvt_from_sint(ty, extended)
            }
        }
    }

    /// A `Float` as 32-bit numbers in the low half of a vector.
    fn demote(&mut self, value: Value, to: Kind) -> Value {
        let ty = self.ty(to);
        match (to, self.is_wide()) {
            (Kind::Float32, true) => self.narrow_intrinsic(Narrow::Demote, &[value], ty),
            (Kind::Float32, false) => self.ir.ins().fvdemote(value),
            (_, true) => {
                let most = self.constant(Kind::Float, f64::from(i32::MAX).to_bits());
                let capped = self.primitive(Op::Lesser, Kind::Float, [value, most, most]);
                let number = self.zero_for_nan(Kind::Float, value, capped);
                self.narrow_intrinsic(Narrow::Demote, &[number], ty)
            }
            (_, false) => {
                let words = self.ty(Kind::Int);
                let (whole, zero) =
                    (self.ir.ins().fcvt_to_sint_sat(words, value), self.constant(Kind::Int, 0));
                self.ir.ins().snarrow(whole, zero)
            }
        }
    }

    /// x86 gives the least integer for all that is out of range.
    fn truncate(&mut self, value: Value, from: Kind, to: Kind) -> Value {
        let whole = self.narrow_intrinsic(Narrow::Truncate, &[value], self.ty(to));
        let limit = self.constant(from, from.bits_of_f64(to.sign_bit() as f64));
        let is_too_large = self.compare(Op::Le, limit, value);
        let most = self.constant(to, to.sign_bit() - 1);
        let capped = self.select(to, is_too_large, most, whole);
        self.zero_for_nan(to, value, capped)
    }

    fn zero_for_nan(&mut self, kind: Kind, tested: Value, value: Value) -> Value {
        let (is_number, zero) = (self.compare(Op::Eq, tested, tested), self.constant(kind, 0));
        self.select(kind, is_number, value, zero)
    }

    /// An `Int` that a `Float` holds exactly, and that rounds to the same `Float32`: if it is large,
    /// its lowest 11 bits are gathered in the next one.
    fn round_to_odd(&mut self, value: Value) -> Value {
        let [low, high, bias, zero] = [0x7ff, !0x7ff, 1 << 53, 0].map(|bits| self.constant(Kind::Int, bits));
        let dropped = self.ir.ins().band(value, low);
        let sticky = self.ir.ins().iadd(dropped, low);
        let marked = self.ir.ins().bor(value, sticky);
        let odd = self.ir.ins().band(marked, high);
        let biased = self.ir.ins().iadd(value, bias);
        let excess = self.ir.ins().ushr_imm_u(biased, 54);
        let is_small = self.compare(Op::IntEq, excess, zero);
        self.select(Kind::Int, is_small, value, odd)
    }

    /// Each half becomes the last bits of a float. The offsets cancel exactly, and the sum rounds.
    fn float_from_halves(&mut self, value: Value) -> Value {
        /// 2^52, and 2^84 + 2^63, whose second term takes away the sign of the high half.
        const OFFSETS: [u64; 2] = [0x4330_0000_0000_0000, 0x4530_0000_8000_0000];
        let both = f64::from_bits(OFFSETS[0]) + f64::from_bits(OFFSETS[1]);
        let low_half = self.constant(Kind::Int, 0xffff_ffff);
        let halves = [self.ir.ins().band(value, low_half), self.ir.ins().ushr_imm_u(value, 32)];
        let [low, high] = [0, 1].map(|half| {
            let offset = self.constant(Kind::Int, OFFSETS[half]);
            let bits = self.ir.ins().bxor(halves[half], offset);
            self.cast(self.ty(Kind::Float), bits)
        });
        let both = self.constant(Kind::Float, both.to_bits());
        let high = self.ir.ins().fsub(high, both);
        self.ir.ins().fadd(high, low)
    }

    /// Shifts the significand by the exponent. A count out of range gives 0, as NaN needs.
    fn integer_from_fields(&mut self, value: Value) -> Value {
        const EXPONENT_OF_TOP_BIT: u64 = 1023 + 63;
        let words = self.ty(Kind::Int);
        let size = self.ir.ins().fabs(value);
        let [bits, size_bits] = [value, size].map(|float| self.cast(words, float));
        let [top_bit, top_exponent, most, zero] =
            [1 << 63, EXPONENT_OF_TOP_BIT, i64::MAX as u64, 0].map(|bits| self.constant(Kind::Int, bits));
        let fraction = self.ir.ins().ishl_imm_u(bits, 11);
        let significand = self.ir.ins().bor(fraction, top_bit);
        let exponent = self.ir.ins().ushr_imm_u(size_bits, 52);
        let count = self.ir.ins().isub(top_exponent, exponent);
        let magnitude = self.integer_primitive(Op::ShrBy, Kind::Int, significand, count);

        let signs = self.ir.ins().icmp(IntCC::SignedLessThan, bits, zero);
        let inverted = self.ir.ins().bxor(magnitude, signs);
        let whole = self.ir.ins().isub(inverted, signs);
        let limit = self.constant(Kind::Float, EXPONENT_OF_TOP_BIT << 52);
        let is_outside = self.compare(Op::Le, limit, size);
        let extreme = self.ir.ins().bxor(most, signs);
        self.select(Kind::Int, is_outside, extreme, whole)
    }
}
