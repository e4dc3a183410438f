//! What a node's bits stand for.

use crate::array::ElementType;
use crate::interface::Type;

/// What a node's 64 bits hold. A value of 32 bits is zero-extended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    /// `f64`
    Float,
    Float32,
    /// A wrapping integer of 64 bits: a number, the bits of a float, an index, or a handle (0 is
    /// the empty one).
    Int,
    Int32,
    /// True (all ones) or false (zero).
    Mask,
    /// No value: a marker, an effect, or a call whose results are read with `Part`.
    None,
}

impl Type {
    /// The kind that each of its slots has in a graph.
    pub(crate) fn kind(self) -> Kind {
        match self.number() {
            Type::Bool => Kind::Mask,
            Type::Int32 => Kind::Int32,
            Type::Int64 | Type::Handle => Kind::Int,
            Type::Float32 | Type::Complex64 => Kind::Float32,
            _ => Kind::Float,
        }
    }
}

impl Kind {
    /// The element that holds one of its values as it is.
    pub fn element(self) -> ElementType {
        match self {
            Kind::Float32 => ElementType::Float32,
            Kind::Int => ElementType::Int64,
            Kind::Int32 => ElementType::Int32,
            Kind::Mask => ElementType::Bool,
            Kind::Float | Kind::None => ElementType::Float64,
        }
    }

    pub fn is_float(self) -> bool {
        matches!(self, Kind::Float | Kind::Float32)
    }

    pub fn is_integer(self) -> bool {
        matches!(self, Kind::Int | Kind::Int32)
    }

    pub fn is_number(self) -> bool {
        self.is_float() || self.is_integer()
    }

    pub fn is_32_bit(self) -> bool {
        matches!(self, Kind::Float32 | Kind::Int32)
    }

    pub fn is_64_bit(self) -> bool {
        matches!(self, Kind::Float | Kind::Int)
    }

    /// The count of bits that a value uses.
    pub fn width(self) -> u8 {
        if self.is_32_bit() { 32 } else { 64 }
    }

    pub fn all_ones(self) -> u64 {
        u64::MAX >> (64 - self.width())
    }

    pub fn sign_bit(self) -> u64 {
        1 << (self.width() - 1)
    }

    /// The kind of 64 bits that holds all its numbers.
    pub fn widened(self) -> Kind {
        if self.is_float() { Kind::Float } else { Kind::Int }
    }

    /// The float kind of the same width.
    pub fn float(self) -> Kind {
        if self.is_32_bit() { Kind::Float32 } else { Kind::Float }
    }

    /// The integer kind of the same width.
    pub fn integer(self) -> Kind {
        if self.is_32_bit() { Kind::Int32 } else { Kind::Int }
    }

    /// Whether a number is neither zero, subnormal, infinite nor NaN as a float of this kind.
    pub fn is_normal(self, number: f64) -> bool {
        if self.is_32_bit() { (number as f32).is_normal() } else { number.is_normal() }
    }

    /// The nearest `f64` to the number that these bits stand for. A mask is 1 or 0.
    pub fn to_f64(self, bits: u64) -> f64 {
        match self {
            Kind::Float => f64::from_bits(bits),
            Kind::Float32 => f32::from_bits(bits as u32).into(),
            Kind::Int | Kind::Int32 => self.to_i64(bits) as f64,
            Kind::Mask | Kind::None => u8::from(bits != 0).into(),
        }
    }

    /// The bits of an integer, with their sign.
    pub fn to_i64(self, bits: u64) -> i64 {
        if self.is_32_bit() { (bits as i32).into() } else { bits as i64 }
    }

    /// A float is rounded. An integer is cut towards zero and saturates, and NaN gives 0.
    pub fn bits_of_f64(self, number: f64) -> u64 {
        match self {
            Kind::Float => number.to_bits(),
            Kind::Float32 => (number as f32).to_bits().into(),
            Kind::Int => number as i64 as u64,
            Kind::Int32 => (number as i32 as u32).into(),
            Kind::Mask | Kind::None => mask_bits(number != 0.0),
        }
    }

    /// A float is rounded, and an integer wraps.
    pub fn bits_of_i64(self, number: i64) -> u64 {
        match self {
            Kind::Float => (number as f64).to_bits(),
            Kind::Float32 => (number as f32).to_bits().into(),
            Kind::Int | Kind::Int32 => number as u64 & self.all_ones(),
            Kind::Mask | Kind::None => mask_bits(number != 0),
        }
    }
}

pub(super) fn mask_bits(holds: bool) -> u64 {
    u64::from(holds).wrapping_neg()
}
