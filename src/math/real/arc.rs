//! The inverse trigonometric functions.

use std::f64::consts::{FRAC_PI_2, PI};

use super::coefficients::{ASIN, ATAN, ATAN_DIRECTIONS, PI_PARTS};
use super::tools::{at_least, at_most, is_tiny, odd_series, ordered_sum, polynomial, repair};
use crate::graph::ir::expr::{Mask, Real};

/// Above 1/2, asin(a) = pi/2 - 2*asin(sqrt((1 - a)/2)), so one series up to 1/2 serves both halves.
struct Arc<'g> {
    is_steep: Mask<'g>,
    /// Four times the square of the series' argument.
    square: Real<'g>,
    /// Twice its argument in the steep half. It is NaN past 1.
    chord: Real<'g>,
}

impl<'g> Arc<'g> {
    fn new(x: Real<'g>) -> Self {
        let twice = x.abs() + x.abs();
        let square = (twice * twice).lesser(2.0 - twice);
        Self { is_steep: twice.gt(1.0), square, chord: square.sqrt() }
    }

    /// `start` plus the series that begins with `first`. `start` is a rounded multiple of pi.
    fn angle(&self, start: Real<'g>, first: Real<'g>) -> Real<'g> {
        let (sum, error) = ordered_sum(start, first);
        let errors = start.fma(PI_PARTS[1] / PI, error);
        // Taking a float's bits from these gives a half over it, to 6%, and something finite for zero.
        const HALF_INVERSE: u64 = 0x7fce_6238_0000_0000;
        // In the steep half `first` is a rounded root, which one step of Newton's method corrects.
        let residual = self.is_steep.select((-first).fma(first, self.square), 0.0);
        sum + self.series(first, residual.fma((HALF_INVERSE - first.bits()).real(), errors))
    }

    /// `addend` plus the terms after the first.
    fn series(&self, first: Real<'g>, addend: Real<'g>) -> Real<'g> {
        (first * self.square).fma(polynomial(self.square, &ASIN), addend)
    }

    /// The start and the first term for `acos(x)`.
    fn complement(&self, x: Real<'g>) -> (Real<'g>, Real<'g>) {
        let start = self.is_steep.select(x.lt(0.0).select(PI, 0.0), FRAC_PI_2);
        (start, self.is_steep.select(self.chord.copysign(x), -x))
    }
}

pub(super) fn asin(x: Real<'_>) -> Real<'_> {
    let arc = Arc::new(x);
    // The negative of the result, which needs no negation of the chord.
    arc.angle(arc.is_steep.select(-FRAC_PI_2, 0.0), arc.is_steep.select(arc.chord, x)).copysign(x)
}

pub(super) fn fast_asin(x: Real<'_>) -> Real<'_> {
    let arc = Arc::new(x);
    let first = arc.is_steep.select(arc.chord, x);
    let series = arc.series(first, first);
    arc.is_steep.select(FRAC_PI_2 - series, series).copysign(x)
}

pub(super) fn acos(x: Real<'_>) -> Real<'_> {
    let arc = Arc::new(x);
    let (start, first) = arc.complement(x);
    arc.angle(start, first)
}

pub(super) fn fast_acos(x: Real<'_>) -> Real<'_> {
    let arc = Arc::new(x);
    let (start, first) = arc.complement(x);
    start + arc.series(first, first)
}

/// The angle of a point in the first quadrant, as that of the nearest of 16 directions and a small
/// rest. `estimate` is 1.22 times its slope, give or take 6%.
fn first_quadrant<'g>(y: Real<'g>, x: Real<'g>, estimate: Real<'g>) -> [Real<'g>; 2] {
    let index = estimate.greater(0.0625).lesser(15.0).bits() >> 51;
    let [slope, angle] = ATAN_DIRECTIONS.each_ref().map(|table| index.lookup(table));
    [angle, odd_series((-slope).fma(x, y) / slope.fma(y, x), &ATAN)]
}

pub(super) fn atan(x: Real<'_>) -> Real<'_> {
    let slope = at_most(x.abs(), 1e30);
    let [coarse, fine] = first_quadrant(slope, x.lift(1.0), slope * 1.22);
    (coarse + fine).copysign(x)
}

pub(super) fn atan2<'g>(y: Real<'g>, x: Real<'g>) -> Real<'g> {
    let size = y.abs() + x.abs();
    repair!(is_tiny(size, 1e-280) | size.gt(1e300), ordinary_atan2(y, x), libm::atan2, y, x)
}

/// Where |x| + |y| is zero, or from 1e-280 to 1e300.
pub(crate) fn ordinary_atan2<'g>(y: Real<'g>, x: Real<'g>) -> Real<'g> {
    // Taking a float's bits from these gives about 1.22 over it.
    const RECIPROCAL: u64 = 0x7fe2_6000_0000_0000;
    // The bound gives the origin an angle of zero.
    let (height, width) = (y.abs(), at_least(x.abs(), f64::MIN_POSITIVE));
    let [coarse, fine] = first_quadrant(height, width, height * (RECIPROCAL - width.bits()).real());
    // On the left this gives the angle less pi, whose sign is then replaced. The sign of a NaN may
    // pick either arm, since both are NaN.
    let is_left = x.bits().signed_lt(0);
    let angle = coarse + (fine - is_left.select(PI_PARTS[1], 0.0));
    (angle - is_left.select(PI, 0.0)).copysign(y)
}
