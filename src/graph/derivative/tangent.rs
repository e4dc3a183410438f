//! A value's derivative, which knows where it is zero because the value does not depend on the input.
//!
//! That is not the same as a slope of 0: times an infinite factor it must stay zero. Branches, loops
//! and arrays decide it row by row, so it is a mask. Straight code folds the mask away.

use crate::graph::expr::{Mask, Real};
use crate::graph::{Builder, Op};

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

    /// Whether it is zero in every row.
    pub fn is_zero(self) -> bool {
        self.slope.builder.constant_bits(self.depends.value) == Some(0)
    }

    /// The derivative as a number.
    pub fn value(self) -> Real<'g> {
        self.depends.select(self.slope, 0.0)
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

    /// The chain rule. A partial that selects a constant 0 says that the argument is not used there.
    pub fn through(self, partial: Real<'g>) -> Self {
        let builder = partial.builder;
        if builder.op(partial.value) == Op::Select {
            let condition = Mask::new(builder, builder.arg(partial.value, 0));
            let [yes, no] = [1, 2].map(|position| Real::new(builder, builder.arg(partial.value, position)));
            for (is_used, factor, unused) in [(condition, yes, no), (!condition, no, yes)] {
                if unused.constant() == Some(0.0) {
                    return Self { depends: self.depends & is_used, ..self }.map(|slope| slope * factor);
                }
            }
        }
        self.map(|slope| slope * partial)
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
