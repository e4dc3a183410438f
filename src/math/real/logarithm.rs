//! Logarithms, as log(x) = n*log(2)/16 + offset[j] + log(1 + r), where j is the first four bits of
//! the mantissa m, n counts sixteenths of a binade, and r = m*inverse[j] - 1.

use std::f64::consts::{LN_2, LOG2_E, LOG10_E};

use super::coefficients::{
    FAST_LOG, FAST_LOG_INVERSES, FAST_LOG_OFFSETS, LOG, LOG_EXTENDED, LOG_OFFSETS, LOG_STEP, LOG2,
    LOG2_OFFSETS, LOG2_STEP, LOG10, LOG10_OFFSETS, LOG10_STEP,
};
use super::tools::{ordered_sum, polynomial, power_of_two, repair};
use crate::graph::LookupTable;
use crate::graph::ir::expr::{Bits, Real};

/// What `Split::count` must be multiplied by.
pub(super) const COUNT_UNIT: f64 = power_of_two(-971);
/// This many doublings lift every subnormal number to where the least normal one is lost beside it.
pub(super) const BOOST: i32 = 108;
/// Above this the boost would overflow.
pub(super) const HIGHEST: f64 = power_of_two(1023 - BOOST);

/// A positive normal number, taken apart.
#[derive(Clone, Copy)]
pub(super) struct Split<'g> {
    /// n, in units of 2^971. It is NaN for a negative number or a quiet NaN, and is not finite for
    /// the very largest numbers.
    pub count: Real<'g>,
    /// j in the low bits.
    pub index: Bits<'g>,
    /// r
    pub rest: Real<'g>,
}

impl<'g> Split<'g> {
    /// Of `x/2^boost`, with j cut off: r is between -1/32 and 1/16.
    pub fn truncated(x: Real<'g>, boost: i32) -> Self {
        Self::new(x, 0, 16 * boost, |index| index.lookup(&FAST_LOG_INVERSES))
    }

    fn new(x: Real<'g>, shift: u64, excess: i32, inverse: impl Fn(Bits<'g>) -> Real<'g>) -> Self {
        const ONE: u64 = 1f64.to_bits();
        const FRACTION: u64 = (1 << 52) - 1;
        // Added to the top 16 bits, this turns them into one of the last floats below infinity. The
        // bits of a negative number or a NaN go past it, and so give NaN with no test.
        const BRINK: u64 = f64::INFINITY.to_bits() - 0x7fef;
        let shifted = x.bits() - shift;
        let index = shifted >> 48;
        let mantissa = (((shifted & FRACTION) | ONE) + shift).real();
        let origin = f64::from_bits((BRINK + (ONE >> 48)).wrapping_add_signed(excess.into()));
        Self { count: (index + BRINK).real() - origin, index, rest: mantissa.fma(inverse(index), -1.0) }
    }
}

struct Base {
    step: [f64; 2],
    /// Each offset's exact part; and the inverse, with the offset's tiny part in the bits that it leaves.
    offsets: &'static [LookupTable; 2],
    slope: f64,
    series: [f64; 9],
}

static NATURAL: Base = Base { step: LOG_STEP, offsets: &LOG_OFFSETS, slope: 1.0, series: LOG };
static BINARY: Base = Base { step: LOG2_STEP, offsets: &LOG2_OFFSETS, slope: LOG2_E, series: LOG2 };
static DECIMAL: Base = Base { step: LOG10_STEP, offsets: &LOG10_OFFSETS, slope: LOG10_E, series: LOG10 };

impl Base {
    /// For `x/2^boost`, all but log(1 + r) as an exact part and a tiny one, and then r. Here j is
    /// rounded, so r is exact and hardly over 1/32.
    fn reduce<'g>(&self, x: Real<'g>, boost: i32) -> [Real<'g>; 3] {
        const INVERSE_BITS: u8 = 20;
        let shared = |index: Bits<'g>| index.lookup(&self.offsets[1]).bits();
        // Taking half a step away, unlike adding it, cannot carry a NaN round to zero.
        let Split { count, index, rest } = Split::new(x, 1 << 47, 16 * boost - 1, |index| {
            (shared(index) & !(u64::MAX >> INVERSE_BITS)).real()
        });
        let offsets = [index.lookup(&self.offsets[0]), (shared(index) << INVERSE_BITS).real()];
        let [high, low] = [0, 1].map(|part| count.fma(self.step[part] * COUNT_UNIT, offsets[part]));
        [high, low, rest]
    }

    /// The logarithm plus a tiny `correction`.
    fn log<'g>(&self, [high, low, r]: [Real<'g>; 3], correction: Option<Real<'g>>) -> Real<'g> {
        let low = correction.map_or(low, |correction| low + correction);
        let series = polynomial(r, &self.series);
        if self.slope != 1.0 {
            return high + r.fma(self.slope, r.fma(series, low));
        }
        let (linear, linear_error) = ordered_sum(high, r);
        linear + r.fma(series, low + linear_error)
    }

    /// For any `x` up to `HIGHEST`.
    fn log_of_any<'g>(&self, x: Real<'g>) -> Real<'g> {
        with_pole(x, self.log(self.reduce(boosted(x), BOOST), None))
    }
}

/// `x*2^BOOST`, but the least normal number for a zero. It is never subnormal or a signalling NaN.
pub(super) fn boosted(x: Real<'_>) -> Real<'_> {
    x.fma(power_of_two(BOOST), f64::MIN_POSITIVE)
}

/// `log`, but minus infinity where `x` is zero. Taking two from the exponent's bits turns a boosted
/// zero into that, and leaves any other positive number above its logarithm.
fn with_pole<'g>(x: Real<'g>, log: Real<'g>) -> Real<'g> {
    (boosted(x).bits() - (2 << 52)).real().lesser(log)
}

pub(super) fn log(x: Real<'_>) -> Real<'_> {
    repair!(x.gt(HIGHEST), NATURAL.log_of_any(x), libm::log, x)
}

pub(super) fn log2(x: Real<'_>) -> Real<'_> {
    repair!(x.gt(HIGHEST), BINARY.log_of_any(x), libm::log2, x)
}

pub(super) fn log10(x: Real<'_>) -> Real<'_> {
    repair!(x.gt(HIGHEST), DECIMAL.log_of_any(x), libm::log10, x)
}

pub(super) fn log1p(x: Real<'_>) -> Real<'_> {
    let sum = x + 1.0;
    let result = corrected_log(sum, (x - (sum - 1.0)) / sum);
    repair!(x.gt(HIGHEST), sum.eq(0.0).select(f64::NEG_INFINITY, result.copysign(x)), libm::log1p, x)
}

pub(super) fn fast_log(x: Real<'_>) -> Real<'_> {
    let Split { count, index, rest } = Split::truncated(boosted(x), BOOST);
    let coarse = count.fma(LN_2 / 16.0 * COUNT_UNIT, index.lookup(&FAST_LOG_OFFSETS));
    let result = rest.fma(polynomial(rest, &FAST_LOG), coarse);
    repair!(x.gt(HIGHEST), with_pole(x, result), libm::log, x)
}

/// log(x*(1 + error)), for an error of an ULP or so. `x` is normal, or negative, or a quiet NaN.
pub(crate) fn corrected_log<'g>(x: Real<'g>, error: Real<'g>) -> Real<'g> {
    NATURAL.log(NATURAL.reduce(x, 0), Some(error))
}

/// log(x) to 63 bits, as a sum whose second part is under a thousandth of the first. The sum is not
/// finite if `x` is negative, NaN or nearly infinite, and is wrong if `x` is zero or subnormal.
pub(crate) fn extended_log(x: Real<'_>) -> (Real<'_>, Real<'_>) {
    extended_log_of_boosted(x, 0)
}

/// The same for `x/2^boost`.
pub(super) fn extended_log_of_boosted(x: Real<'_>, boost: i32) -> (Real<'_>, Real<'_>) {
    let [coarse, low, r] = NATURAL.reduce(x, boost);
    let (linear, linear_error) = ordered_sum(coarse, r);
    let half = r * -0.5;
    let high = half.fma(r, linear);
    let errors = (low + linear_error) + half.fma(r, linear - high);
    (high, (half * r * r).fma(polynomial(r, &LOG_EXTENDED), errors))
}
