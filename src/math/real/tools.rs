//! Polynomials, error-free sums and products, and the link to slow paths.

use crate::graph::ir::expr::{Mask, Operand, Real};

pub(crate) const SIGN: u64 = 1 << 63;
/// Adding this rounds a number below 2^51 to a whole one, which the sum's low bits then hold.
pub(crate) const ROUNDER: f64 = 1.5 * power_of_two(52);

/// For an exponent from -1022 to 1023.
pub(crate) const fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((exponent + 1023) as u64) << 52)
}

/// `x`, or `bound` if that is greater. NaN stays.
pub(crate) fn at_least(x: Real<'_>, bound: f64) -> Real<'_> {
    x.lift(bound).greater(x)
}

/// `x`, or `bound` if that is less. NaN stays.
pub(crate) fn at_most(x: Real<'_>, bound: f64) -> Real<'_> {
    x.lift(bound).lesser(x)
}

/// NaN stays.
pub(crate) fn clamp(x: Real<'_>, [low, high]: [f64; 2]) -> Real<'_> {
    at_most(at_least(x, low), high)
}

/// `value`, negated where the sign bit of `sign` is set.
pub(crate) fn flip_sign<'g>(value: Real<'g>, sign: Real<'g>) -> Real<'g> {
    (value.bits() ^ (sign.bits() & SIGN)).real()
}

/// `0 < size <= bound` in one comparison, for a `size` that is not negative: the bits of zero, less
/// one, are a NaN.
pub(crate) fn is_tiny(size: Real<'_>, bound: f64) -> Mask<'_> {
    (size.bits() - 1).real().lt(bound)
}

/// `c[0] + c[1]*x + …`, by Horner's rule.
pub(crate) fn polynomial<'g>(x: Real<'g>, coefficients: &[f64]) -> Real<'g> {
    let (&highest, rest) = coefficients.split_last().expect("a polynomial has a term");
    rest.iter().rev().fold(x.lift(highest), |sum, &coefficient| sum.fma(x, coefficient))
}

/// `x + x^3*series(x^2)`. The addend of 0 keeps the sign of a zero `x`.
pub(crate) fn odd_series<'g>(x: Real<'g>, series: &[f64]) -> Real<'g> {
    let square = x * x;
    square.fma(polynomial(square, series), 0.0).fma(x, x)
}

/// The rounded sum and its error.
pub(crate) fn two_sum<'g>(a: Real<'g>, b: Real<'g>) -> (Real<'g>, Real<'g>) {
    let sum = a + b;
    let from_b = sum - a;
    (sum, (a - (sum - from_b)) + (b - from_b))
}

/// `two_sum` at half the cost, where `large` is zero or has an exponent no less than `small`'s.
pub(crate) fn ordered_sum<'g>(large: Real<'g>, small: Real<'g>) -> (Real<'g>, Real<'g>) {
    let sum = large + small;
    (sum, (large - sum) + small)
}

/// The rounded product and its error.
pub(crate) fn two_product<'g>(a: Real<'g>, b: impl Operand<Real<'g>>) -> (Real<'g>, Real<'g>) {
    let product = a * b;
    (product, a.fma(b, -product))
}

/// `repair!(rare, fast, slow, arguments…)`: `fast`, but `slow(arguments…)` where `rare` holds.
/// A slow path that can cost more than is usual says so, with `; cost = …` at the end.
macro_rules! repair {
    ($rare:expr, $fast:expr, $slow:path, $($argument:ident),+) => {
        $crate::math::real::tools::repair!(
            $rare, $fast, $slow, $($argument),+; cost = $crate::graph::SlowPath::USUAL_COST
        )
    };
    ($rare:expr, $fast:expr, $slow:path, $($argument:ident),+; cost = $cost:expr) => {{
        static SLOW: $crate::graph::SlowPath = $crate::graph::SlowPath {
            name: stringify!($slow),
            results: 1,
            cost: $cost,
            run: |arguments, results| {
                if let [$($argument),+] = *arguments {
                    results[0] = $slow($($argument),+);
                }
            },
        };
        $rare.repair(&SLOW, &[$fast], &[$($argument),+])[0]
    }};
}

pub(crate) use repair;
