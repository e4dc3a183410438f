//! Vectors of 32-bit values.
//!
//! Every vector fills a register. A narrow kernel has a row in each 32 bits, and its 64-bit values
//! are the same in all rows. Any other kernel has a row in each 64 bits, and keeps a 32-bit value in
//! both halves, so that its masks suit either width. Memory and conversions want it compact:
//!
//! ```text
//! narrow    a b c d e f g h
//! doubled   a a b b c c d d
//! compact   a b c d . . . .
//! ```

use cranelift_codegen::ir::types::{I8, I8X16, I16, I32, I64};
use cranelift_codegen::ir::{InstBuilder, Type, Value};

use super::lanes::{Lanes, MEMORY};
use crate::codegen::abi::{Intrinsic, Narrow, Shuffle};
use crate::graph::{Kind, Op};

impl Lanes<'_> {
    /// The rows of a 32-bit value, side by side from the start of a vector.
    pub fn compact(&mut self, value: Value) -> Value {
        if self.is_narrow {
            return value;
        }
        let lanes = 2 * self.count;
        match self.compacts.get(&value) {
            Some(&compact) => compact,
            None => self.permute(value, |lane| 2 * lane % lanes),
        }
    }

    /// The inverse of `compact`.
    pub fn spread(&mut self, compact: Value) -> Value {
        if self.is_narrow {
            return compact;
        }
        let doubled = self.permute(compact, |lane| lane / 2);
        self.compacts.insert(doubled, compact);
        doubled
    }

    /// Arithmetic on the compact forms of 32-bit operands, if each has one or `is_uniform`. That saves
    /// doubling the operands and compacting the result, unless something else needs those forms.
    pub fn compact_primitive(
        &mut self,
        op: Op,
        kind: Kind,
        operands: [Value; 3],
        is_uniform: [bool; 3],
    ) -> Option<Value> {
        use Op::*;
        let is_plain = matches!(op, Add | Sub | Mul | Div | Fma | Sqrt | Neg | Abs | Lesser | Greater)
            || matches!(
                op,
                IntAdd | IntSub | IntMul | IntMin | IntMax | And | Or | Xor | Shl(_) | Shr(_) | Sar(_)
            );
        if !(self.has_silent_spare_lanes && is_plain && kind.is_32_bit() && is_uniform.contains(&false)) {
            return None;
        }
        let form = |at: usize| {
            if is_uniform[at] { Some(operands[at]) } else { self.compacts.get(&operands[at]).copied() }
        };
        let compact = [form(0)?, form(1)?, form(2)?];
        let result = self.primitive(op, kind, compact);
        Some(self.spread(result))
    }

    /// The 32-bit value whose rows a conversion from 64 bits has left in the low half of a vector.
    pub fn fill_from_low_half(&mut self, half: Value) -> Value {
        if self.is_narrow { self.permute(half, |_| 0) } else { self.spread(half) }
    }

    /// The low (0) or the high (1) half of each 64 bits, as a 32-bit value of this kind.
    pub fn half_of_words(&mut self, words: Value, half: usize, kind: Kind) -> Value {
        let halves = self.cast(self.ty(kind), words);
        self.permute(halves, |lane| lane & !1 | half)
    }

    /// A narrow kernel's 32-bit value as two compact ones: the first half of its rows, and the rest.
    pub fn split_rows(&mut self, value: Value) -> [Value; 2] {
        let lanes = self.count;
        [value, self.permute(value, |lane| (lane + lanes / 2) % lanes)]
    }

    /// Exchanges the rows that are this far apart, a power of two.
    pub fn swap_lanes(&mut self, value: Value, distance: usize) -> Value {
        let halves = distance * 2 * self.words() / self.count;
        if self.is_avx2() && halves == 4 {
            return self.typed_intrinsic(Intrinsic::SwapPairs, &[value], self.type_of(value));
        }
        self.permute(value, |lane| lane ^ halves)
    }

    /// Each 32-bit lane from the one that `source` names.
    fn permute(&mut self, value: Value, source: impl Fn(usize) -> usize) -> Value {
        let ty = self.type_of(value);
        if !self.is_wide() {
            return self.shuffle_bytes([value; 2], source);
        }
        let repeats_in_fours =
            (0..2 * self.words()).all(|lane| source(lane) == source(lane % 4) + lane / 4 * 4);
        if repeats_in_fours {
            let pattern = (0..4).map(|lane| (source(lane) as u8) << (2 * lane)).sum();
            return self.narrow_intrinsic(Narrow::PermuteFours(pattern), &[value], ty);
        }
        let sources = self.vector_of_halves(Kind::Int32, |lane| source(lane) as u64);
        self.narrow_intrinsic(Narrow::Permute, &[sources, value], ty)
    }

    /// `shuffle`, on lanes of 32 bits.
    pub fn shuffle_halves(&mut self, shuffle: Shuffle, a: Value, b: Value) -> Value {
        if self.is_wide() {
            self.narrow_intrinsic(Narrow::Shuffle(shuffle), &[a, b], self.type_of(a))
        } else {
            self.shuffle_bytes([a, b], |lane| shuffle.source(lane, 4))
        }
    }

    pub(super) fn shuffle_bytes(&mut self, pair: [Value; 2], source: impl Fn(usize) -> usize) -> Value {
        let bytes: Vec<u8> = (0..16).map(|byte| (4 * source(byte / 4) + byte % 4) as u8).collect();
        let pattern = self.ir.func.dfg.immediates.push(bytes.into());
        let first = self.cast(I8X16, pair[0]);
        let second = if pair[0] == pair[1] { first } else { self.cast(I8X16, pair[1]) };
        let shuffled = self.ir.ins().shuffle(first, second, pattern);
        self.cast(self.type_of(pair[0]), shuffled)
    }

    /// A constant with a value for each 32 bits.
    pub fn vector_of_halves(&mut self, kind: Kind, half: impl Fn(usize) -> u64) -> Value {
        let halves = 0..2 * self.words();
        let bytes: Vec<u8> = halves.flat_map(|index| (half(index) as u32).to_le_bytes()).collect();
        let constant = self.ir.func.dfg.constants.insert(bytes.into());
        let ty = self.ty(kind);
        self.ir.ins().vconst(ty, constant)
    }

    /// Widens the first integers of a vector, which have `bytes` each, until they fill it.
    pub fn extend(&mut self, value: Value, bytes: usize, is_signed: bool, to: Kind) -> Value {
        let ty = self.ty(to);
        if self.is_wide() {
            return self.narrow_intrinsic(Narrow::Extend { bytes: bytes as u8, is_signed }, &[value], ty);
        }
        let mut value = self.cast(self.filled_with(integer_of_bytes(bytes)), value);
        while self.type_of(value) != ty {
            value = if is_signed { self.ir.ins().swiden_low(value) } else { self.ir.ins().uwiden_low(value) };
        }
        value
    }

    /// A vector that starts with these bytes of memory. No others are read.
    pub fn load_bytes(&mut self, bytes: usize, kind: Kind, address: Value, offset: usize) -> Value {
        let ty = self.ty(kind);
        if bytes == self.vector_bytes() {
            return self.load(kind, address, offset);
        }
        if self.is_wide() {
            let address = self.ir.ins().iadd_imm_u(address, offset as i64);
            return self.narrow_intrinsic(Narrow::Load(bytes as u8), &[address], ty);
        }
        let mut scalar = self.ir.ins().load(integer_of_bytes(bytes), MEMORY, address, offset as i32);
        if bytes < 4 {
            scalar = self.ir.ins().uextend(I32, scalar);
        }
        let filled = self.filled_with(self.type_of(scalar));
        let vector = self.ir.ins().scalar_to_vector(filled, scalar);
        self.cast(ty, vector)
    }

    /// Stores the first bytes of a vector.
    pub fn store_bytes(&mut self, bytes: usize, value: Value, address: Value, offset: usize) {
        if bytes == self.vector_bytes() {
            self.store(value, address, offset);
        } else if self.is_wide() {
            let address = self.ir.ins().iadd_imm_u(address, offset as i64);
            self.call_intrinsic(Intrinsic::Narrow(Narrow::Store(bytes as u8)), &[value, address], None);
        } else {
            let lanes = self.cast(self.filled_with(integer_of_bytes(bytes)), value);
            let first = self.ir.ins().extractlane(lanes, 0);
            self.store(first, address, offset);
        }
    }

    /// Stores the first row of a vector of numbers that have so many bytes.
    pub fn store_first(&mut self, value: Value, bytes: usize, address: Value) {
        if self.count == 1 {
            self.store(value, address, 0)
        } else {
            self.store_bytes(bytes, value, address, 0)
        }
    }

    pub fn narrow_intrinsic(&mut self, operation: Narrow, args: &[Value], result: Type) -> Value {
        self.typed_intrinsic(Intrinsic::Narrow(operation), args, result)
    }
}

fn integer_of_bytes(bytes: usize) -> Type {
    [I8, I16, I32, I64][bytes.ilog2() as usize]
}
