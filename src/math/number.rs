//! The language's numbers, and its arithmetic operators on them.

use crate::graph::Site;
use crate::graph::expr::Real;

#[derive(Clone, Copy)]
pub(crate) struct Complex<'g> {
    pub re: Real<'g>,
    pub im: Real<'g>,
}

#[derive(Clone, Copy)]
pub(crate) enum Number<'g> {
    Scalar(Real<'g>),
    Complex(Complex<'g>),
}

impl<'g> Number<'g> {
    /// A scalar gets an imaginary part of +0.
    pub fn promote(self) -> Complex<'g> {
        match self {
            Number::Scalar(re) => Complex { re, im: re.lift(0.0) },
            Number::Complex(z) => z,
        }
    }

    pub fn negate(self) -> Self {
        todo!()
    }
    pub fn plus(self, _other: Self) -> Self {
        todo!()
    }
    pub fn minus(self, _other: Self) -> Self {
        todo!()
    }
    pub fn times(self, _other: Self) -> Self {
        todo!()
    }
    /// `fast` allows the plain formula for a complex divisor.
    pub fn divide(self, _other: Self, _fast: bool) -> Self {
        todo!()
    }
    /// `%`, on the real parts.
    pub fn remainder(self, _other: Self, _site: Site) -> Self {
        todo!()
    }
    /// `^` with an exponent that is not written as a small whole number.
    pub fn power(self, _exponent: Self, _fast: bool) -> Self {
        todo!()
    }
    /// `^` by repeated multiplication; `exponent` is a whole number.
    pub fn whole_power(self, _exponent: f64, _fast: bool) -> Self {
        todo!()
    }
}
