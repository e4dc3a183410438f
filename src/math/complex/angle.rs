//! Angles to twice the precision, for functions that multiply one and then take its direction.

use std::f64::consts::{FRAC_PI_2, PI};

use super::Complex;
use crate::graph::ir::expr::Real;
use crate::math::real::ordinary;
use crate::math::real::tools::{ordered_sum, two_product, two_sum};

/// What rounding took from `PI`.
const PI_REST: f64 = 1.2246467991473532e-16;
/// Up to here, the square of an angle's low part is lost beside 1.
pub(super) const ANGLE_LIMIT: f64 = 1e7;

/// A number as the sum of two, of which `low` is a few ULP of `high` at most.
#[derive(Clone, Copy)]
pub(crate) struct Wide<'g> {
    pub high: Real<'g>,
    pub low: Real<'g>,
}

impl<'g> Wide<'g> {
    pub fn times(self, factor: Real<'g>) -> Self {
        let (high, error) = two_product(self.high, factor);
        Self { high, low: self.low.fma(factor, error) }
    }

    /// Where the two cancel, `low` stays as large as it was.
    pub fn plus(self, other: Self) -> Self {
        let (high, error) = two_sum(self.high, other.high);
        Self { high, low: error + (self.low + other.low) }
    }
}

/// The angle of a `z` whose norm is not extreme. Only its distance from the nearest axis is rounded.
pub(super) fn wide_angle(z: Complex<'_>) -> Wide<'_> {
    let Complex { re: width, im: height } = z.map(Real::abs);
    let (is_steep, is_left) = (height.gt(width), z.re.lt(0.0));
    let axis = is_steep.select(FRAC_PI_2, is_left.select(PI, 0.0));
    let distance = match height.constant() {
        Some(0.0) => height,
        _ => ordinary::atan2(height.lesser(width), height.greater(width)),
    };
    let (high, error) = ordered_sum(axis, (is_steep ^ is_left).select(-distance, distance));
    let sign = z.im.bits() & (1 << 63);
    let [high, low] = [high, axis.fma(PI_REST / PI, error)].map(|part| (part.bits() ^ sign).real());
    Wide { high, low }
}

/// The point of the unit circle at an angle below `ANGLE_LIMIT`.
pub(super) fn direction(angle: Wide<'_>) -> Complex<'_> {
    let [sin, cos] = ordinary::sin_cos(angle.high);
    // A zero keeps its sign.
    let im = angle.low.eq(0.0).select(sin, cos.fma(angle.low, sin));
    Complex { re: sin.fma(-angle.low, cos), im }
}
