//! Functions of complex values, as graph operations.
//!
//! `routines` keeps each function whole until derivatives are taken. The other modules hold the
//! expansions: vector code for ordinary arguments, and a slow path in plain Rust for the extremes,
//! which follows C99 Annex G.

mod angle;
mod divide;
mod exponential;
mod hyperbolic;
mod inverse;
mod logarithm;
mod power;
mod roots;
mod routines;

use std::ops::{Add, Mul, Neg};

use crate::graph::ir::expr::{Mask, Operand, Real};

pub(super) use divide::plain_quotient;
pub(super) use power::is_small_half;
pub(super) use routines::*;

/// What the forms for `float32` use too.
pub(super) mod shared {
    pub(crate) use super::angle::Wide;
    pub(crate) use super::divide::slow_divide;
    pub(crate) use super::exponential::{slow_exp, slow_exp2, slow_expm1};
    pub(crate) use super::hyperbolic::{slow_cosh, slow_sinh, slow_tanh};
    pub(crate) use super::inverse::{slow_atanh, slow_ellipse};
    pub(crate) use super::logarithm::{slow_log, slow_log1p, slow_log2, slow_log10, wide_norm};
    pub(crate) use super::power::slow_pow;
    pub(crate) use super::roots::{slow_cbrt, slow_sqrt};
}

#[derive(Clone, Copy)]
pub(crate) struct Complex<'g> {
    pub re: Real<'g>,
    pub im: Real<'g>,
}

impl<'g> Complex<'g> {
    pub(super) fn map(self, function: impl Fn(Real<'g>) -> Real<'g>) -> Self {
        Self { re: function(self.re), im: function(self.im) }
    }

    pub(super) fn conj(self) -> Self {
        Self { re: self.re, im: -self.im }
    }

    pub(super) fn scale(self, factor: impl Operand<Real<'g>>) -> Self {
        self.map(|part| part * factor)
    }

    pub(super) fn times_i(self) -> Self {
        Self { re: -self.im, im: self.re }
    }

    /// Swapping before and after an odd function turns it from hyperbolic to circular, or back.
    fn swap(self) -> Self {
        Self { re: self.im, im: self.re }
    }

    /// `|self|^2`, which may overflow or underflow.
    pub(super) fn norm(self) -> Real<'g> {
        self.re.fma(self.re, self.im * self.im)
    }

    fn is_zero(self) -> Mask<'g> {
        self.re.eq(0.0) & self.im.eq(0.0)
    }

    /// `self`, but the real number `other` where `condition` holds.
    fn unless(self, condition: Mask<'g>, other: f64) -> Self {
        Self { re: condition.select(other, self.re), im: condition.select(0.0, self.im) }
    }
}

/// Moves the real part. The imaginary part keeps even the sign of its zero.
impl Add<f64> for Complex<'_> {
    type Output = Self;

    fn add(self, shift: f64) -> Self {
        Self { re: self.re + shift, im: self.im }
    }
}

impl Mul for Complex<'_> {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self { re: self.re * other.re - self.im * other.im, im: self.re * other.im + self.im * other.re }
    }
}

impl Neg for Complex<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.map(|part| -part)
    }
}

/// Whether a sum of squares may have lost bits to underflow, is close to overflow, or is NaN.
fn is_extreme(norm: Real<'_>) -> Mask<'_> {
    !(norm.gt(1e-270) & norm.lt(1e270))
}

/// What a slow path takes and gives: a real part and an imaginary part.
pub(super) type Pair = [f64; 2];

/// `repair!(rare, fast, slow, arguments…)`: `fast`, but `slow(arguments…)` where `rare` holds.
macro_rules! repair {
    ($rare:expr, $fast:expr, $slow:path, $($argument:ident),+) => {{
        static SLOW: $crate::graph::SlowPath = $crate::graph::SlowPath {
            name: stringify!($slow),
            results: 2,
            cost: $crate::graph::SlowPath::USUAL_COST,
            run: |arguments, results| {
                if let [$($argument),+] = *arguments.as_chunks().0 {
                    // Back ends differ in the sign of a NaN, so no slow path may see it.
                    let unsigned = |part: f64| if part.is_nan() { f64::NAN.abs() } else { part };
                    results[..2].copy_from_slice(&$slow($($argument.map(unsigned)),+));
                }
            },
        };
        let fast: Complex<'_> = $fast;
        let parts = $rare.repair(&SLOW, &[fast.re, fast.im], &[$($argument.re, $argument.im),+]);
        Complex { re: parts[0], im: parts[1] }
    }};
}

pub(super) use repair;
