//! Indices that have been checked, and their arithmetic.

use smallvec::SmallVec;

use super::datum::{Datum, parts};
use crate::array::count::Count;
use crate::graph::ir::expr::{Bits, Mask, Real};
use crate::graph::{Builder, Kind, Value};

/// A whole number from 0 up. It stays in the kind that it was computed in, since conversions are dear.
#[derive(Clone, Copy)]
pub(super) enum Index<'g> {
    Fixed(usize),
    Float(Real<'g>),
    Integer(Bits<'g>),
}

pub(super) type Indices<'g> = SmallVec<[Index<'g>; 4]>;

impl<'g> Index<'g> {
    pub fn of(datum: Datum<'g>) -> Self {
        match datum {
            Datum::Number(number) => {
                let float = parts(number).0;
                float.constant().map_or(Index::Float(float), |constant| Index::Fixed(constant as usize))
            }
            _ => {
                let integer = datum.integer();
                integer
                    .constant()
                    .map_or(Index::Integer(integer), |constant| Index::Fixed(constant.max(0) as usize))
            }
        }
    }

    pub fn of_count(builder: &'g Builder, count: &Count) -> Self {
        count.constant().map_or_else(|| Index::Float(builder.count(count)), Index::Fixed)
    }

    pub fn fixed(self) -> Option<usize> {
        if let Index::Fixed(index) = self { Some(index) } else { None }
    }

    /// The graph's value, in its own kind.
    pub fn value(self, builder: &'g Builder) -> Value {
        match self {
            Index::Integer(integer) => integer.value,
            _ => self.real(builder).value,
        }
    }

    pub fn real(self, builder: &'g Builder) -> Real<'g> {
        match self {
            Index::Fixed(index) => builder.real(index as f64),
            Index::Float(float) => float.to_kind(Kind::Float),
            Index::Integer(integer) => integer.to_real(Kind::Float),
        }
    }

    pub fn bits(self, builder: &'g Builder) -> Bits<'g> {
        match self {
            Index::Fixed(index) => builder.bits(index as u64),
            Index::Float(float) => float.to_index(),
            Index::Integer(integer) => integer,
        }
    }

    /// The same in 64 bits.
    pub fn widened(self) -> Self {
        if let Index::Integer(integer) = self { Index::Integer(integer.wrap_to(Kind::Int)) } else { self }
    }

    /// `self + step*steps`, which must not be negative.
    pub fn stepped(self, builder: &'g Builder, steps: Self, step: i64) -> Self {
        match (self, steps) {
            (Index::Fixed(start), Index::Fixed(steps)) => {
                Index::Fixed(start.saturating_add_signed((steps as isize).saturating_mul(step as isize)))
            }
            (_, Index::Fixed(0)) => self,
            (Index::Fixed(0), _) if step == 1 => steps,
            (Index::Float(_), _) | (_, Index::Float(_)) => {
                let distance = steps.real(builder) * step as f64;
                Index::Float(if self.fixed() == Some(0) { distance } else { self.real(builder) + distance })
            }
            _ => Index::Integer(self.bits(builder) + steps.bits(builder) * step as u64),
        }
    }

    pub fn plus(self, builder: &'g Builder, offset: usize) -> Self {
        self.stepped(builder, Index::Fixed(offset), 1)
    }

    pub fn eq(self, builder: &'g Builder, other: Self) -> Mask<'g> {
        match (self, other) {
            (Index::Fixed(a), Index::Fixed(b)) => builder.mask(a == b),
            (Index::Float(float), Index::Fixed(index)) => float.eq(index as f64),
            (Index::Integer(integer), Index::Fixed(index)) => integer.eq(index as u64),
            _ => self.real(builder).eq(other.real(builder)),
        }
    }

    /// An element's position in C order.
    pub fn flat(builder: &'g Builder, lengths: &[Count], indices: &[Self]) -> Self {
        let start = indices.first().copied().unwrap_or(Index::Fixed(0));
        lengths.iter().zip(indices).skip(1).fold(start, |line, (length, &index)| match length.constant() {
            _ if line.fixed() == Some(0) => index,
            Some(length) => index.stepped(builder, line, length as i64),
            None => index.stepped(builder, Index::Float(line.real(builder) * builder.count(length)), 1),
        })
    }
}
