//! A derivative that knows where it is zero because one value does not depend on the other.
//!
//! That is not the same as a slope of 0: it stays zero even times a NaN. Branches, loops and arrays
//! decide it row by row, so it is a mask. Straight code folds the mask away.

use crate::graph::ir::expr::{Mask, Real};
use crate::graph::{Builder, Kind, Value};

#[derive(Clone, Copy)]
pub(super) struct Tangent<'g> {
    /// Rubbish wherever `depends` is false.
    pub slope: Real<'g>,
    pub depends: Mask<'g>,
}

impl<'g> Tangent<'g> {
    pub fn zero(builder: &'g Builder) -> Self {
        Self { slope: builder.real(0.0), depends: builder.mask(false) }
    }

    pub fn certain(slope: Real<'g>) -> Self {
        Self { slope, depends: slope.builder.mask(true) }
    }

    pub fn join(builder: &'g Builder, [slope, depends]: [Value; 2]) -> Self {
        Self { slope: Real::new(builder, slope), depends: Mask::new(builder, depends) }
    }

    pub fn split(self) -> [Value; 2] {
        [self.slope.value, self.depends.value]
    }

    /// Whether it is zero in every row.
    pub fn is_zero(self) -> bool {
        self.slope.builder.constant_bits(self.depends.value) == Some(0)
    }

    /// Whether its slope counts in every row.
    pub fn is_certain(self) -> bool {
        matches!(self.slope.builder.constant_bits(self.depends.value), Some(1..))
    }

    /// The derivative as a number.
    pub fn value(self) -> Real<'g> {
        self.depends.select(self.slope, 0.0)
    }

    pub fn to_kind(self, kind: Kind) -> Self {
        Self { slope: self.slope.to_kind(kind), ..self }
    }

    /// Zero where `holds` is false.
    pub fn only_where(self, holds: Mask<'g>) -> Self {
        Self { depends: self.depends & holds, ..self }
    }

    pub fn map(self, function: impl FnOnce(Real<'g>) -> Real<'g>) -> Self {
        if self.is_zero() { self } else { Self { slope: function(self.slope), ..self } }
    }

    pub fn plus(self, other: Self) -> Self {
        if self.is_zero() || other.is_zero() {
            return if self.is_zero() { other } else { self };
        }
        if self.depends.value == other.depends.value {
            return Self { slope: self.slope + other.slope, ..self };
        }
        // Adding -0 changes nothing, not even the sign of a zero.
        let [first, second] = [self, other].map(|term| term.depends.select(term.slope, -0.0));
        Self { slope: first + second, depends: self.depends | other.depends }
    }

    pub fn select(condition: Mask<'g>, yes: Self, no: Self) -> Self {
        let slope = match (yes.is_zero(), no.is_zero()) {
            (true, _) => no.slope,
            (_, true) => yes.slope,
            _ => condition.select(yes.slope, no.slope),
        };
        if yes.depends.value == no.depends.value {
            return Self { slope, ..yes };
        }
        Self { slope, depends: (condition & yes.depends) | (!condition & no.depends) }
    }
}
