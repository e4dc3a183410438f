//! The language's numbers, and its arithmetic operators on them.

use super::{Complex, complex, real};
use crate::graph::ir::expr::Real;
use crate::graph::{Op, Site};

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

    pub(super) fn real_part(self) -> Real<'g> {
        self.promote().re
    }

    pub(super) fn map_parts(self, function: impl Fn(Real<'g>) -> Real<'g>) -> Self {
        match self {
            Number::Scalar(x) => Number::Scalar(function(x)),
            Number::Complex(z) => Number::Complex(z.map(function)),
        }
    }

    pub(super) fn zip_parts(self, other: Self, function: fn(Real<'g>, Real<'g>) -> Real<'g>) -> Self {
        if let (Number::Scalar(a), Number::Scalar(b)) = (self, other) {
            return Number::Scalar(function(a, b));
        }
        let (z, w) = (self.promote(), other.promote());
        Number::Complex(Complex { re: function(z.re, w.re), im: function(z.im, w.im) })
    }

    /// A function of all the real parts, and if any number is complex, of all the imaginary ones.
    pub(super) fn merge_parts(numbers: &[Self], function: impl Fn(&[Real<'g>]) -> Real<'g>) -> Self {
        let of_all = |part: fn(Complex<'g>) -> Real<'g>| {
            function(&numbers.iter().map(|number| part(number.promote())).collect::<Vec<_>>())
        };
        if numbers.iter().all(|number| matches!(number, Number::Scalar(_))) {
            return Number::Scalar(of_all(|z| z.re));
        }
        Number::Complex(Complex { re: of_all(|z| z.re), im: of_all(|z| z.im) })
    }

    /// Marks `self` as having no complex derivative by those of `sources` that are complex.
    pub fn not_analytic(self, sources: &[Self], site: Site) -> Self {
        let parts = sources.iter().flat_map(|source| match *source {
            Number::Complex(z) => Some([z.re, z.im]),
            Number::Scalar(_) => None,
        });
        let varying: Vec<_> =
            parts.flatten().filter(|part| part.constant().is_none()).map(|part| part.value).collect();
        if varying.is_empty() {
            return self;
        }
        self.map_parts(|part| {
            let args = [&[part.value], varying.as_slice()].concat();
            Real::new(part.builder, part.builder.add(Op::NotAnalytic(site), part.kind(), &args))
        })
    }

    /// 1, of the same type.
    pub(super) fn one(self) -> Self {
        self.zip_parts(Number::Scalar(self.real_part().lift(1.0)), |_, part| part)
    }

    pub fn negate(self) -> Self {
        self.map_parts(|part| -part)
    }

    pub fn plus(self, other: Self) -> Self {
        self.zip_parts(other, |a, b| a + b)
    }

    pub fn minus(self, other: Self) -> Self {
        self.zip_parts(other, |a, b| a - b)
    }

    pub fn times(self, other: Self) -> Self {
        match (self, other) {
            (Number::Complex(z), Number::Complex(w)) => Number::Complex(z * w),
            (number, Number::Scalar(factor)) | (Number::Scalar(factor), number) => {
                number.map_parts(|part| part * factor)
            }
        }
    }

    /// `fast` allows the plain formula for a complex divisor.
    pub fn divide(self, other: Self, fast: bool) -> Self {
        match other {
            Number::Scalar(divisor) => self.map_parts(|part| part / divisor),
            Number::Complex(w) if fast => Number::Complex(complex::plain_quotient(self.promote(), w)),
            Number::Complex(w) => Number::Complex(complex::divide(self.promote(), w)),
        }
    }

    /// `%`, on the real parts.
    pub fn remainder(self, other: Self, site: Site) -> Self {
        Number::Scalar(real::fmod(self.real_part(), other.real_part())).not_analytic(&[self, other], site)
    }

    /// `^` with an exponent that is not written as a small whole number.
    pub fn power(self, exponent: Self, fast: bool) -> Self {
        match (self, exponent) {
            (Number::Scalar(x), Number::Scalar(y)) => Number::Scalar(real::pow(x, y)),
            (Number::Complex(z), Number::Scalar(y))
                if fast && y.constant().is_some_and(complex::is_small_half) =>
            {
                Number::Complex(complex::half_power(z, exponent.promote()))
            }
            (Number::Complex(z), Number::Scalar(_)) => {
                Number::Complex(complex::scalar_power(z, exponent.promote()))
            }
            (_, Number::Complex(w)) => Number::Complex(complex::pow(self.promote(), w)),
        }
    }

    /// `^` by repeated multiplication; `exponent` is a whole number.
    pub fn whole_power(self, exponent: f64, fast: bool) -> Self {
        if exponent == 0.0 {
            return self.one();
        }
        let is_set = |bit: i32| libm::scalbn(exponent.abs(), -bit) % 2.0 >= 1.0;
        let highest_bit = libm::ilogb(exponent).min(f64::MAX_EXP);
        let power = (0..highest_bit).rev().fold(self, |power, bit| {
            let square = power.times(power);
            if is_set(bit) { square.times(self) } else { square }
        });
        if exponent < 0.0 { self.one().divide(power, fast) } else { power }
    }
}
