//! Polynomials, from the lowest power up, and constants in parts. Each number stands for the nearest
//! `f32`. `scripts/float32_coefficients.py` writes this file.

#![expect(clippy::approx_constant, reason = "some entries are well-known numbers, rounded to `f32`")]

/// log(2).
pub(super) const LN_2: [f64; 2] = [
    0.6931472, -1.9046542e-09,
];

/// (e^r - 1 - r)/r^2. Error 3.2e-09.
pub(super) const EXP: [f64; 5] = [
    0.49999994, 0.16666521, 0.04166829, 0.008368704, 0.0013818939,
];

/// The same. Error 4.4e-10.
pub(super) const EXPM1: [f64; 6] = [
    0.5, 0.16666666, 0.041666493, 0.008333543, 0.0013932365, 0.00019764336,
];

/// (2^r - 1)/r. Error 3.0e-09.
pub(super) const EXP2: [f64; 6] = [
    0.6931472, 0.24022648, 0.055503596, 0.009618506, 0.0013391025, 0.00015326793,
];

/// The same. Error 9.5e-08.
pub(super) const ROUGH_EXP2: [f64; 5] = [
    0.693147, 0.24022244, 0.055507116, 0.009671495, 0.0013269618,
];

/// (sinh(x) - x)/x^3, in x^2, up to 1.25. Error 4.9e-10.
pub(super) const SINH: [f64; 4] = [
    0.16666666, 0.008333397, 0.00019828732, 2.851921e-06,
];

/// (tanh(x) - x)/x^3, in x^2, up to 0.625. Error 4.5e-09.
pub(super) const TANH: [f64; 5] = [
    -0.3333328, 0.13331409, -0.053736918, 0.020629836, -0.005694468,
];

/// (log(1 + r) - r)/r^2. Error 3.0e-08.
pub(super) const LOG: [f64; 8] = [
    -0.4999999, 0.33333948, -0.25001785, 0.19962157, -0.1657003, 0.14916763,
    -0.14309868, 0.087405376,
];

/// log2(1 + r)/r. Error 2.8e-08.
pub(super) const LOG2: [f64; 9] = [
    1.442695, -0.7213474, 0.480909, -0.36070052, 0.28795245, -0.23901615,
    0.21549211, -0.20678112, 0.12580463,
];

/// log10(1 + r)/r, less log10(e) as it is rounded. Error 2.6e-08.
pub(super) const LOG10: [f64; 9] = [
    -2.1312529e-08, -0.21714719, 0.14476852, -0.10858275, 0.086671755, -0.07192763,
    0.06493217, -0.062403858, 0.037903085,
];

/// log10(2).
pub(super) const LOG10_2: [f64; 2] = [
    0.30103, -1.4320989e-08,
];

/// (atanh(s) - s)/s^3 in s^2, less 1/3 as it is rounded. Error 4.9e-12.
pub(super) const ATANH: [f64; 4] = [
    -1.5107497e-08, 0.20000169, 0.14268586, 0.117925026,
];

/// pi/2.
pub(super) const HALF_PI: [f64; 3] = [
    1.5707963, 7.5497894e-08, 5.390303e-15,
];

/// Their product is pi/2.
pub(super) const HALF_PI_FACTORS: [f64; 2] = [
    1.0004432, 1.5701004,
];

/// (sin(x) - x)/x^3, in x^2, up to pi/2. As it is rounded, it never passes 1.
pub(super) const SIN_WIDE: [f64; 4] = [
    -0.1666666, 0.008333066, -0.0001980933, 2.604637e-06,
];

/// (sin(x) - x)/x^3, in x^2, up to 0.791. Error 4.2e-09.
pub(super) const SIN: [f64; 3] = [
    -0.16666654, 0.008332107, -0.00019508041,
];

/// (cos(x) - 1)/x^2, in x^2. Error 1.3e-10.
pub(super) const COS: [f64; 4] = [
    -0.5, 0.041666646, -0.0013887301, 2.4430752e-05,
];

/// (tan(x) - x)/x^3, in x^2, up to 0.791. Error 2.0e-08.
pub(super) const TAN: [f64; 6] = [
    0.33333138, 0.13339312, 0.05336788, 0.024587747, 0.002863367, 0.009539207,
];

/// (asin(x) - x)/x^3, in x^2, up to 0.5. Error 4.9e-09.
pub(super) const ASIN: [f64; 5] = [
    0.16666752, 0.0749531, 0.04546902, 0.024185503, 0.042157013,
];

/// (atan(x) - x)/x^3, in x^2, up to 1. Error 1.7e-08.
pub(super) const ATAN: [f64; 8] = [
    -0.33333153, 0.19993769, -0.14211024, 0.10665893, -0.075519934, 0.043209426,
    -0.01636652, 0.0029203598,
];

/// (1 - e)^(-1/3). Error 3.8e-06.
pub(super) const CBRT: [f64; 4] = [
    0.9999962, 0.333324, 0.22432081, 0.17521845,
];

/// erf(x)/x - 1 in x^2, up to 1. Error 1.4e-09.
pub(super) const ERF: [f64; 7] = [
    0.12837917, -0.37612626, 0.11283579, -0.026853347, 0.005187162, -0.0007997853,
    7.806903e-05,
];

/// log2(erfc(1 + t)), for t up to 3. Error 6.5e-09.
pub(super) const ERFC: [f64; 7] = [
    -2.6684167, -3.8072214, -1.2164017, -0.059698768, 0.0139460135, -0.0023766863,
    0.0001954663,
];
