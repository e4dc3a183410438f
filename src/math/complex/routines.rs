//! Each function as a call that stays whole until derivatives are taken, with its derivatives.

use std::f64::consts::{LN_2, LOG2_E, LOG10_E};

use smallvec::smallvec;

use super::{Complex, exponential, hyperbolic, inverse, logarithm, power, roots};
use crate::graph::Routine;
use crate::graph::ir::expr::{Partials, Real};
use crate::math::real;

/// `name(arguments…) = expansion, |result| [complex derivative by each argument…];`
macro_rules! analytic {
    ($($(#[$doc:meta])* $name:ident($($argument:ident),+) = $expansion:path, |$result:pat_param| [$($slope:expr),+];)*) => {$(
        $(#[$doc])*
        pub(crate) fn $name<'g>($($argument: Complex<'g>),+) -> Complex<'g> {
            static ROUTINE: Routine = Routine {
                name: concat!("complex_", stringify!($name)),
                results: 2,
                expand: |arguments| {
                    let [$($argument),+] = paired(arguments);
                    let result = $expansion($($argument),+);
                    smallvec![result.re, result.im]
                },
                #[allow(unused_variables, reason = "a derivative need not use every argument")]
                partials: |arguments, results, by| {
                    let ([$($argument),+], [$result]) = (paired(arguments), paired(results));
                    let slopes: &[&dyn Fn() -> _] = &[$(&|| $slope),+];
                    Some(along_part(slopes[by / 2](), by % 2))
                },
            };
            let [result] = paired(&ROUTINE.call(&[$($argument.re, $argument.im),+]));
            result
        }
    )*};
}

pub(crate) use analytic;

analytic! {
    divide(z, w) = super::divide::divide, |quotient| [over(1.0, w), -divide(quotient, w)];
    sqrt(z) = roots::sqrt, |root| [over(0.5, root)];
    cbrt(z) = roots::cbrt, |root| [over(1.0, (root * root).scale(3.0))];
    pow(z, w) = power::pow, |power| [w * pow(z, lowered(z, w)), power * log_of_base(z)];
    /// `pow` where the exponent's imaginary part is a constant zero.
    scalar_power(z, w) = power::scalar_power,
        |power| [scalar_power(z, lowered(z, w)).scale(w.re), power * log_of_base(z)];
    /// `scalar_power` by way of the square root, for fast mode.
    half_power(z, w) = power::half_power, |power| [half_power(z, w + -1.0).scale(w.re), power * log_of_base(z)];

    exp(z) = exponential::exp, |power| [power];
    exp2(z) = exponential::exp2, |power| [power.scale(LN_2)];
    expm1(z) = exponential::expm1, |_| [exp(z)];
    log(z) = logarithm::log, |_| [over(1.0, z)];
    log2(z) = logarithm::log2, |_| [over(LOG2_E, z)];
    log10(z) = logarithm::log10, |_| [over(LOG10_E, z)];
    log1p(z) = logarithm::log1p, |_| [over(1.0, z + 1.0)];

    sinh(z) = hyperbolic::sinh, |_| [cosh(z)];
    cosh(z) = hyperbolic::cosh, |_| [sinh(z)];
    tanh(z) = hyperbolic::tanh, |_| [over(1.0, cosh(z)) * over(1.0, cosh(z))];
    asin(z) = inverse::asin, |_| [over(1.0, sqrt(-z + 1.0) * sqrt(z + 1.0))];
    acos(z) = inverse::acos, |_| [over(-1.0, sqrt(-z + 1.0) * sqrt(z + 1.0))];
    acosh(z) = inverse::acosh, |_| [over(1.0, sqrt(z + -1.0) * sqrt(z + 1.0))];
    atanh(z) = inverse::atanh, |_| [divide(over(1.0, -z + 1.0), z + 1.0)];
}

pub(crate) fn sin(z: Complex<'_>) -> Complex<'_> {
    sinh(z.swap()).swap()
}

pub(crate) fn cos(z: Complex<'_>) -> Complex<'_> {
    cosh(z.times_i())
}

pub(crate) fn tan(z: Complex<'_>) -> Complex<'_> {
    tanh(z.swap()).swap()
}

pub(crate) fn asinh(z: Complex<'_>) -> Complex<'_> {
    asin(z.swap()).swap()
}

pub(crate) fn atan(z: Complex<'_>) -> Complex<'_> {
    atanh(z.swap()).swap()
}

pub(crate) fn polar<'g>(radius: Real<'g>, angle: Real<'g>) -> Complex<'g> {
    Complex { re: radius * real::cos(angle), im: radius * real::sin(angle) }
}

pub(crate) fn paired<'g, const N: usize>(parts: &[Real<'g>]) -> [Complex<'g>; N] {
    std::array::from_fn(|at| Complex { re: parts[2 * at], im: parts[2 * at + 1] })
}

/// The Cauchy-Riemann equations: the slope along the imaginary axis is `i` times the derivative.
pub(crate) fn along_part(derivative: Complex<'_>, part: usize) -> Partials<'_> {
    let slope = if part == 0 { derivative } else { derivative.times_i() };
    smallvec![Some(slope.re), Some(slope.im)]
}

pub(crate) fn over(numerator: f64, z: Complex<'_>) -> Complex<'_> {
    divide(Complex { re: z.re.lift(numerator), im: z.re.lift(0.0) }, z)
}

/// `w - 1`, but 0 where that would turn the slope of `0^0` into `0*inf`.
fn lowered<'g>(z: Complex<'g>, w: Complex<'g>) -> Complex<'g> {
    (w + -1.0).unless(z.is_zero() & w.is_zero(), 0.0)
}

/// `0^w` does not change with `w`.
fn log_of_base(z: Complex<'_>) -> Complex<'_> {
    log(z.unless(z.is_zero(), 1.0))
}
