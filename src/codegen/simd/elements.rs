//! Loads and stores of a vector's rows: as the elements of a dense array, or as words of 8 bytes.
//! None touches a byte beyond its rows, or needs alignment.

use cranelift_codegen::ir::types::{I8X16, I16X8, I32X4, I64};
use cranelift_codegen::ir::{InstBuilder, Value};

use super::lanes::{Lanes, MEMORY};
use crate::array::ElementType;
use crate::codegen::abi::{Narrow, Shuffle};
use crate::graph::{Kind, Op};

/// The kind that holds every value of an element, or of each of its parts.
pub(crate) fn exact_kind(element: ElementType) -> Option<Kind> {
    use ElementType::*;
    match element {
        Bool => Some(Kind::Mask),
        Int8 | Int16 | Int32 | UInt8 | UInt16 => Some(Kind::Int32),
        Int64 | UInt32 => Some(Kind::Int),
        Float16 | Float32 | Complex64 => Some(Kind::Float32),
        Float64 | Complex128 => Some(Kind::Float),
        UInt64 => None,
    }
}

/// The element that holds one value of a kind, or a complex pair of them, as it is.
pub(crate) fn own_element(kind: Kind, is_complex: bool) -> ElementType {
    match (kind, is_complex) {
        (Kind::Float32, true) => ElementType::Complex64,
        (_, true) => ElementType::Complex128,
        (_, false) => kind.element(),
    }
}

/// Whether a kernel can load such elements as this kind. A 32-bit kind or a mask may be part of a
/// narrow kernel, which has no room for rows of 64 bits.
pub(crate) fn can_load(element: ElementType, kind: Kind) -> bool {
    exact_kind(element).is_some_and(|exact| kind.is_64_bit() || !exact.is_64_bit())
}

/// Whether a kernel can store this kind as such elements.
pub(crate) fn can_store(element: ElementType, kind: Kind) -> bool {
    use ElementType::*;
    matches!(element, Bool | Int32 | Int64 | Float32 | Float64 | Complex64 | Complex128)
        && can_load(element, kind)
}

fn covered_kind(element: ElementType) -> Kind {
    exact_kind(element).expect("the element type is covered")
}

impl Lanes<'_> {
    /// One vector of real elements, converted as by `convert`.
    pub fn load_elements(
        &mut self,
        element: ElementType,
        kind: Kind,
        address: Value,
        offset: usize,
    ) -> Value {
        use ElementType::*;
        if self.count == 1 {
            return self.splat_element(element, kind, address, offset);
        }
        let (exact, size) = (covered_kind(element), element.size());
        let loaded_kind = if size < 4 { Kind::Int32 } else { exact };
        let bytes = self.load_bytes(size * self.count, loaded_kind, address, offset);
        let value = match element {
            Int64 | Float64 => bytes,
            Int32 | Float32 => self.spread(bytes),
            UInt32 => self.extend(bytes, size, false, Kind::Int),
            Bool => {
                let lane = self.lane_kind();
                let extended = self.extend(bytes, size, false, lane);
                self.convert(extended, lane, Kind::Mask)
            }
            _ => {
                let compact = self.extend(bytes, size, matches!(element, Int8 | Int16), Kind::Int32);
                let compact = if element == Float16 { self.float_from_half(compact) } else { compact };
                self.spread(compact)
            }
        };
        self.convert(value, exact, kind)
    }

    /// One real element, or the first part of a complex one, in every lane.
    pub fn splat_element(
        &mut self,
        element: ElementType,
        kind: Kind,
        address: Value,
        offset: usize,
    ) -> Value {
        use ElementType::*;
        let exact = covered_kind(element);
        let distance = offset as i32;
        let word = match element {
            Bool | UInt8 => self.ir.ins().uload8(I64, MEMORY, address, distance),
            Int8 => self.ir.ins().sload8(I64, MEMORY, address, distance),
            UInt16 | Float16 => self.ir.ins().uload16(I64, MEMORY, address, distance),
            Int16 => self.ir.ins().sload16(I64, MEMORY, address, distance),
            UInt32 => {
                let halves = self.load_splat(Kind::Int32, address, offset);
                let words = self.as_words(Kind::Int32, halves);
                return self.convert(words, Kind::Int, kind);
            }
            _ => {
                let value = self.load_splat(exact, address, offset);
                return self.convert(value, exact, kind);
            }
        };
        let words = self.splat(Kind::Int, word);
        let value = self.convert(words, Kind::Int, if element == Float16 { Kind::Int32 } else { exact });
        let value = if element == Float16 { self.float_from_half(value) } else { value };
        self.convert(value, exact, kind)
    }

    /// The real (0) or imaginary (1) parts of one vector of complex elements.
    pub fn load_part(
        &mut self,
        element: ElementType,
        part: u8,
        kind: Kind,
        address: Value,
        offset: usize,
    ) -> Value {
        let exact = covered_kind(element);
        let shuffle = if part == 0 { Shuffle::Even } else { Shuffle::Odd };
        let value = if self.count == 1 {
            self.load(exact, address, offset + usize::from(part) * element.size() / 2)
        } else if exact.is_32_bit() && !self.is_narrow {
            let pairs = self.load(exact, address, offset);
            self.half_of_words(pairs, part.into(), exact)
        } else {
            let [low, high] = [0, self.vector_bytes()].map(|next| self.load(exact, address, offset + next));
            if self.is_narrow {
                self.shuffle_halves(shuffle, low, high)
            } else {
                self.shuffle(shuffle, low, high)
            }
        };
        self.convert(value, exact, kind)
    }

    /// Stores one vector of real elements, converted as by `convert`.
    pub fn store_elements(
        &mut self,
        value: Value,
        kind: Kind,
        element: ElementType,
        address: Value,
        offset: usize,
    ) {
        let exact = covered_kind(element);
        let value = self.convert(value, kind, exact);
        if exact == Kind::Mask {
            self.store_masks(&[value], address, offset);
        } else if self.count == 1 || exact.is_64_bit() {
            self.store(value, address, offset);
        } else {
            let compact = self.compact(value);
            self.store_bytes(element.size() * self.count, compact, address, offset);
        }
    }

    /// Stores one vector of complex elements.
    pub fn store_parts(
        &mut self,
        parts: [Value; 2],
        kind: Kind,
        element: ElementType,
        address: Value,
        offset: usize,
    ) {
        let exact = covered_kind(element);
        let [re, im] = parts.map(|part| self.convert(part, kind, exact));
        if self.count > 1 && exact.is_32_bit() && !self.is_narrow {
            let [re, im] = [re, im].map(|part| self.compact(part));
            let pairs = self.shuffle_halves(Shuffle::ZipLow, re, im);
            return self.store(pairs, address, offset);
        }
        for (shuffle, next) in [(Shuffle::ZipLow, 0), (Shuffle::ZipHigh, self.count * element.size() / 2)] {
            let pairs = if self.is_narrow {
                self.shuffle_halves(shuffle, re, im)
            } else {
                self.shuffle(shuffle, re, im)
            };
            self.store(pairs, address, offset + next);
        }
    }

    /// Stores the rows of successive vectors as bytes of 1 and 0. Four at once cost little more than
    /// one. Their count is a power of two.
    pub fn store_masks(&mut self, masks: &[Value], address: Value, offset: usize) {
        let together = if self.count == 1 || self.is_avx512() { 1 } else { 4 };
        for (position, masks) in masks.chunks(together).enumerate() {
            let offset = offset + position * together * self.count;
            if self.count == 1 {
                self.store(masks[0], address, offset);
                continue;
            }
            let bytes = if self.is_wide() {
                self.narrow_intrinsic(Narrow::MaskBytes, masks, self.ty(Kind::Int))
            } else {
                self.mask_bytes(masks)
            };
            self.store_bytes(masks.len() * self.count, bytes, address, offset);
        }
    }

    /// Saturation keeps all ones and all zeros.
    fn mask_bytes(&mut self, masks: &[Value]) -> Value {
        let [a, b, c, d] = [0, 1, 2, 3].map(|position| self.cast(I32X4, masks[position % masks.len()]));
        let first = self.ir.ins().snarrow(a, b);
        let second = if masks.len() > 2 { self.ir.ins().snarrow(c, d) } else { first };
        let mut bytes = self.ir.ins().snarrow(first, second);
        if !self.is_narrow {
            let doubled = self.cast(I16X8, bytes);
            bytes = self.ir.ins().snarrow(doubled, doubled);
        }
        let ones = self.constant(Kind::Int, u64::from_le_bytes([1; 8]));
        let ones = self.cast(I8X16, ones);
        self.ir.ins().band(bytes, ones)
    }

    /// The fields of a half-precision float are moved into place, and a product mends the bias.
    fn float_from_half(&mut self, half: Value) -> Value {
        const INFINITY: u64 = 0x7c00;
        let (integers, floats) = (self.ty(Kind::Int32), self.ty(Kind::Float32));
        let [sign_bit, size_bits, largest, all_exponent] =
            [0x8000, 0x7fff, INFINITY - 1, 0x7f80_0000].map(|bits| self.constant(Kind::Int32, bits));
        let size = self.ir.ins().band(half, size_bits);
        let moved = self.ir.ins().ishl_imm_u(size, 13);
        let (moved, scale) = (self.cast(floats, moved), self.constant(Kind::Float32, (127 + 112) << 23));
        let scaled = self.ir.ins().fmul(moved, scale);
        let scaled = self.cast(integers, scaled);

        let room = self.ir.ins().isub(largest, size);
        let is_special = self.primitive(Op::Sar(31), Kind::Int32, [room; 3]);
        let exponent = self.ir.ins().band(is_special, all_exponent);
        let sign = self.ir.ins().band(half, sign_bit);
        let sign = self.ir.ins().ishl_imm_u(sign, 16);
        let marks = self.ir.ins().bor(exponent, sign);
        let bits = self.ir.ins().bor(scaled, marks);
        self.cast(floats, bits)
    }

    /// Stores each row as a word: its bits, zero-extended, or 1 and 0 for a mask.
    pub fn store_words(&mut self, kind: Kind, value: Value, address: Value, offset: usize) {
        if kind == Kind::Mask {
            let flags = self.convert(value, kind, self.lane_kind());
            return self.store_words(self.lane_kind(), flags, address, offset);
        }
        if !self.is_narrow {
            let words = if kind.is_32_bit() { self.as_words(kind, value) } else { value };
            return self.store(words, address, offset);
        }
        let halves = match kind.is_32_bit() {
            true => self.split_rows(value).map(|half| self.extend(half, 4, false, Kind::Int)),
            false => [value; 2],
        };
        self.store(halves[0], address, offset);
        self.store(halves[1], address, offset + self.vector_bytes());
    }

    /// The inverse of `store_words`. Any word but 0 is true.
    pub fn load_words(&mut self, kind: Kind, address: Value, offset: usize) -> Value {
        if kind == Kind::Mask {
            let flags = self.load_words(self.lane_kind(), address, offset);
            return self.convert(flags, self.lane_kind(), kind);
        }
        if kind.is_64_bit() {
            return self.load(kind, address, offset);
        }
        let bits = self.load_part(ElementType::Complex64, 0, Kind::Float32, address, offset);
        self.cast(self.ty(kind), bits)
    }

    /// The bits of a value that is in both halves of each lane, or of a scalar, as an `Int`.
    pub fn as_words(&mut self, kind: Kind, value: Value) -> Value {
        match (kind, self.count) {
            (Kind::Mask, _) => self.convert(value, kind, Kind::Int),
            (Kind::Float | Kind::Int, _) => self.cast(self.ty(Kind::Int), value),
            (_, 1) => {
                let bits = self.cast(self.ty(Kind::Int32), value);
                self.ir.ins().uextend(I64, bits)
            }
            _ => {
                let doubled = self.cast(self.ty(Kind::Int), value);
                self.ir.ins().ushr_imm_u(doubled, 32)
            }
        }
    }

    /// The inverse of `as_words`.
    pub fn of_words(&mut self, kind: Kind, words: Value) -> Value {
        let bits = self.convert(words, Kind::Int, if kind == Kind::Mask { kind } else { kind.integer() });
        self.cast(self.ty(kind), bits)
    }

    /// A single call's result, as the `f64` whose bits are its word.
    pub fn as_slot(&mut self, kind: Kind, value: Value) -> Value {
        let word = if kind == Kind::Float { value } else { self.as_words(kind, value) };
        self.cast(self.ty(Kind::Float), word)
    }

    /// The inverse of `as_slot`.
    pub fn of_slot(&mut self, kind: Kind, slot: Value) -> Value {
        if kind == Kind::Float {
            return slot;
        }
        let word = self.cast(self.ty(Kind::Int), slot);
        self.of_words(kind, word)
    }
}
