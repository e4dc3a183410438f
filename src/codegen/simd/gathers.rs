//! Vectors whose lanes come from different places: tables, arrays, and rows that lie apart.

use cranelift_codegen::ir::types::{F32, F64, I64};
use cranelift_codegen::ir::{InstBuilder, Value};

use super::lanes::{Lanes, MEMORY};
use crate::codegen::abi::{Intrinsic, Narrow};
use crate::graph::{Kind, Op};

/// Gives a vector that has one lane's value in every lane.
type Splat<'s, 'f> = &'s mut dyn FnMut(&mut Lanes<'f>, usize) -> Value;

impl<'f> Lanes<'f> {
    /// A vector of numbers, made a lane at a time. Loads and blends are quicker than the processor's gathers.
    pub fn assemble(&mut self, kind: Kind, splat: Splat<'_, 'f>) -> Value {
        self.assemble_lanes(kind, 0, self.count, splat)
    }

    fn assemble_lanes(&mut self, kind: Kind, first: usize, count: usize, splat: Splat<'_, 'f>) -> Value {
        if count == 1 {
            return splat(self, first);
        }
        let [low, high] =
            [0, count / 2].map(|start| self.assemble_lanes(kind, first + start, count / 2, splat));
        let is_high = |lane: usize| lane & (count / 2) != 0;
        if self.is_avx2() {
            let halves = (0..8).map(|half| u8::from(is_high(half * self.count / 8)) << half).sum();
            let pair = [low, high].map(|vector| self.cast(self.ty(Kind::Float), vector));
            let blended = self.intrinsic(Intrinsic::Blend(halves), &pair, Kind::Float);
            return self.cast(self.ty(kind), blended);
        }
        let (flags, zero) =
            (self.vector(self.lane_kind(), |lane| is_high(lane).into()), self.constant(self.lane_kind(), 0));
        let is_low = self.compare(Op::IntEq, flags, zero);
        self.select(kind, is_low, low, high)
    }

    /// The integers from `first` on, one for each lane.
    pub fn rising(&mut self, kind: Kind, first: u64) -> Value {
        if self.count == 1 {
            self.constant(kind, first)
        } else {
            self.vector(kind, |lane| first + lane as u64)
        }
    }

    /// The values at `base + (index << shift)`. The indices are of `lane_kind`, and not negative.
    /// Only a narrow kernel has a shift other than 3.
    pub fn gather_values(&mut self, kind: Kind, base: Value, indices: Value, shift: u32) -> Value {
        if !self.is_narrow {
            let floats = self.gather(base, indices);
            if kind == Kind::Float {
                return floats;
            }
            let words = self.cast(self.ty(Kind::Int), floats);
            return self.of_words(kind, words);
        }
        if self.is_wide() {
            return self.narrow_intrinsic(Narrow::Gather(1 << shift), &[base, indices], self.ty(kind));
        }
        self.lane_by_lane(kind, &[indices], |lane, index| {
            let index = lane.ir.ins().uextend(I64, index[0]);
            let address = lane.address(base, index, shift);
            lane.load(kind, address, 0)
        })
    }

    /// `Op::Lookup` for `Float32`.
    pub fn lookup_halves(&mut self, entries: &'static [f64], indices: Value) -> Value {
        if self.is_wide() {
            return self.lookup_in_registers(entries, indices);
        }
        let base = self.word(entries.as_ptr().expose_provenance());
        self.lane_by_lane(Kind::Float32, &[indices], |lane, index| {
            let index = lane.ir.ins().band_imm_u(index[0], entries.len() as i64 - 1);
            let index = lane.ir.ins().uextend(I64, index);
            let address = lane.address(base, index, 3);
            let entry = lane.ir.ins().load(F64, MEMORY, address, 0);
            lane.ir.ins().fdemote(F32, entry)
        })
    }

    fn lookup_in_registers(&mut self, entries: &[f64], indices: Value) -> Value {
        let kind = Kind::Float32;
        if entries.len() <= 2 * self.words() {
            let table = self.vector_of_halves(kind, |lane| kind.bits_of_f64(entries[lane % entries.len()]));
            return self.narrow_intrinsic(Narrow::Permute, &[indices, table], self.ty(kind));
        }
        let (low, high) = entries.split_at(entries.len() / 2);
        let [bit, zero] = [low.len() as u64, 0].map(|bits| self.constant(Kind::Int32, bits));
        let [low, high] = [low, high].map(|half| self.lookup_in_registers(half, indices));
        let chosen = self.ir.ins().band(indices, bit);
        let is_low = self.compare(Op::IntEq, chosen, zero);
        self.select(kind, is_low, low, high)
    }
}
