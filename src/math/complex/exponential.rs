//! `exp`, `exp2` and `expm1`: `e^x*(cos y + i sin y)`.

use std::f64::consts::{LN_2, LOG2_E, TAU};

use super::angle::{ANGLE_LIMIT, Wide, direction};
use super::{Complex, Pair, repair};
use crate::graph::Op;
use crate::graph::ir::expr::{Mask, Real};
use crate::math::real::{self, ordinary};

/// The reach of `ordinary::exp`.
pub(super) const EXP_LIMIT: f64 = 707.0;
/// What rounding took from `LN_2`.
const LN_2_REST: f64 = 2.3190468138462996e-17;

/// Whether `|x|` reaches `limit`, or `y` is too large for vector code, or either is NaN.
pub(super) fn is_beyond(z: Complex<'_>, limit: f64) -> Mask<'_> {
    !z.re.abs().lt(limit) | ordinary::is_huge(z.im.lesser(f64::INFINITY))
}

pub(super) fn exp(z: Complex<'_>) -> Complex<'_> {
    let [sin, cos] = ordinary::sin_cos(z.im);
    let size = if is_zero_or_nan(z.re, 8) { z.re.lift(1.0) } else { ordinary::exp(z.re) };
    repair!(is_beyond(z, EXP_LIMIT), Complex { re: cos, im: sin }.scale(size), slow_exp, z)
}

/// Recognises the real part of a phase such as `2i*pi*f*t`, up to `depth` operations deep.
fn is_zero_or_nan(x: Real<'_>, depth: u32) -> bool {
    let operand =
        |position| is_zero_or_nan(Real::new(x.builder, x.builder.arg(x.value, position)), depth - 1);
    match x.builder.op(x.value) {
        Op::Const(_) => x.constant() == Some(0.0),
        _ if depth == 0 => false,
        Op::Neg | Op::Div => operand(0),
        Op::Mul => operand(0) || operand(1),
        Op::Add | Op::Sub => operand(0) && operand(1),
        Op::Fma => operand(2) && (operand(0) || operand(1)),
        _ => false,
    }
}

pub(crate) fn slow_exp([x, y]: Pair) -> Pair {
    let (sin, cos) = libm::sincos(y);
    special_power(x, y).unwrap_or_else(|| [cos, sin].map(|factor| times_exp(factor, x, 0)))
}

/// The results that the product of a size and a direction would lose to NaN.
fn special_power(x: f64, y: f64) -> Option<Pair> {
    match x {
        _ if x.is_nan() && y == 0.0 => Some([x, y]),
        f64::INFINITY if !y.is_finite() => Some([x, f64::NAN]),
        f64::NEG_INFINITY if !y.is_finite() => Some([0.0, 0f64.copysign(y)]),
        _ => None,
    }
}

/// Past this, `e^x` and `2^x` carry any factor out of range.
const SATURATED: f64 = 2200.0;

/// `factor*e^x*2^shift`, with no overflow on the way.
pub(super) fn times_exp(factor: f64, x: f64, shift: i32) -> f64 {
    let x = x.clamp(-SATURATED, SATURATED);
    let twos = (x * LOG2_E).round();
    let rest = libm::fma(twos, -LN_2, x) - twos * LN_2_REST;
    scaled_product(factor, libm::exp(rest), twos as i32 + shift)
}

fn scaled_product(factor: f64, size: f64, twos: i32) -> f64 {
    let (fraction, exponent) = libm::frexp(factor);
    libm::scalbn(fraction * size, exponent + twos)
}

pub(super) fn expm1(z: Complex<'_>) -> Complex<'_> {
    let (size, [sin, cos]) = (ordinary::exp(z.re), ordinary::sin_cos(z.im));
    // Near the zeros, e^x*cos y - 1 = expm1(x)*cos y - sin(y)^2/(1 + cos y), which does not cancel.
    let is_near_zero = z.re.abs().lt(1.0) & cos.gt(0.5);
    let near_zero = real::expm1(z.re).fma(cos, -(sin * sin / (1.0 + cos)));
    let result = Complex { re: is_near_zero.select(near_zero, size.fma(cos, -1.0)), im: size * sin };
    repair!(is_beyond(z, EXP_LIMIT), result, slow_expm1, z)
}

pub(crate) fn slow_expm1(z: Pair) -> Pair {
    let ([x, y], [re, im]) = (z, slow_exp(z));
    if x.abs() < 1.0 {
        return [libm::expm1(x) * libm::cos(y) - 2.0 * libm::sin(0.5 * y).powi(2), im];
    }
    [re - 1.0, im]
}

pub(super) fn exp2(z: Complex<'_>) -> Complex<'_> {
    let angle = Wide { high: z.im.lift(LN_2), low: z.im.lift(LN_2_REST) }.times(z.im);
    let is_ordinary = z.re.abs().lt(1000.0) & z.im.abs().lt(ANGLE_LIMIT);
    repair!(!is_ordinary, direction(angle).scale(real::exp2(z.re)), slow_exp2, z)
}

pub(crate) fn slow_exp2([x, y]: Pair) -> Pair {
    special_power(x, y).unwrap_or_else(|| {
        let x = x.clamp(-SATURATED, SATURATED);
        let (sin, cos) = sincos_of_octaves(y);
        [cos, sin].map(|factor| scaled_product(factor, libm::exp2(x - x.round()), x.round() as i32))
    })
}

/// The binary digits of `ln 2/(2*pi)`, after a word of zeros.
const TURNS_PER_OCTAVE: [u64; 19] = [
    0,
    0x1c3dc98f7e969bbb,
    0x2d82160b957fbcf7,
    0x6384efb34752570d,
    0x875c804ebaa7e3f2,
    0x9dba19bf26d22f92,
    0x057d72dbf62fb884,
    0x40e536cc0835bad4,
    0x8c3fea6ba432f1cd,
    0x544d633b59f036cf,
    0x1243456f76468a7d,
    0x5a0900abd7a3e708,
    0xeffc572f1c7c17fb,
    0x7f82ec188aa323d9,
    0xdcc271169d408a0a,
    0xbab43090d71549ee,
    0xdd67cd178b418a3a,
    0x2c6958e894f98a46,
    0x3a97ff6afab0351e,
];

/// The sine and cosine of `y*ln 2`, for any `y`.
fn sincos_of_octaves(y: f64) -> (f64, f64) {
    if y.abs() < 1.0 || !y.is_finite() {
        return libm::sincos(y * LN_2);
    }
    // y is a whole number times a power of two. Digits before `first` give only whole turns.
    let (fraction, exponent) = libm::frexp(y);
    let (whole, first) = (libm::scalbn(fraction, 53) as i128, (exponent - 53 + 64) as usize);
    let digit = |at: usize| i128::from(TURNS_PER_OCTAVE[at / 64] >> (63 - at % 64) & 1 == 1);
    let digits = (first..first + 128).fold(0, |digits, at| digits << 1 | digit(at));
    // In units of 2^-128 of a turn. The nearest quarter turn is taken out exactly.
    let turns = digits.wrapping_mul(whole);
    let rest = turns << 2 >> 2;
    let (sin, cos) = libm::sincos(libm::scalbn(rest as f64, -128) * TAU);
    [(sin, cos), (cos, -sin), (-sin, -cos), (-cos, sin)][(turns.wrapping_sub(rest) >> 126 & 3) as usize]
}
