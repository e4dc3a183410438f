//! Each function as a call that stays whole until derivatives are taken, with its derivatives.

use std::f64::consts::{FRAC_2_SQRT_PI, LN_2, LOG2_E, LOG10_E};

use smallvec::smallvec;

use super::{algebraic, arc, error_function, exponential, hyperbolic, logarithm, power, trigonometric};
use crate::graph::derivative::with_slope_of;
use crate::graph::ir::expr::Real;
use crate::graph::{Kind, Routine};

/// `ROUTINE: name(arguments…) = expansion, |result| [derivative by each argument…];`
macro_rules! routines {
    ($($(#[$doc:meta])* $routine:ident: $name:ident($($argument:ident),+) = $expansion:expr,
        |$result:pat_param| [$($partial:expr),+];)*) => {$(
        pub(super) static $routine: Routine = Routine {
            name: stringify!($name),
            results: 1,
            expand: |arguments| {
                let [$($argument),+] = *arguments else { unreachable!("the call fixes the count") };
                smallvec![$expansion]
            },
            #[allow(unused_variables, reason = "a derivative need not use every argument")]
            partials: |arguments, results, by| {
                let [$($argument),+] = *arguments else { unreachable!("the call fixes the count") };
                let $result = results[0];
                let partials: &[&dyn Fn() -> Option<_>] = &[$(&|| Option::<Real<'_>>::from($partial)),+];
                partials[by]().map(|partial| smallvec![Some(partial)])
            },
        };

        $(#[$doc])*
        pub(crate) fn $name<'g>($($argument: Real<'g>),+) -> Real<'g> {
            $routine.call(&[$($argument),+])[0]
        }
    )*};
}

pub(crate) use routines;

routines! {
    EXP: exp(x) = exponential::exp(x), |y| [y];
    EXP2: exp2(x) = exponential::exp2(x), |y| [y * LN_2];
    EXPM1: expm1(x) = exponential::expm1(x), |_| [exp(x)];
    LOG: log(x) = logarithm::log(x), |_| [1.0 / x];
    LOG2: log2(x) = logarithm::log2(x), |_| [LOG2_E / x];
    LOG10: log10(x) = logarithm::log10(x), |_| [LOG10_E / x];
    LOG1P: log1p(x) = logarithm::log1p(x), |_| [1.0 / (1.0 + x)];
    POW: pow(x, y) = power::pow(x, y), |power| [y * pow(x, lowered(x, y)), power * log(nonzero(x))];

    SIN: sin(x) = trigonometric::sin(x), |_| [cos(x)];
    COS: cos(x) = trigonometric::cos(x), |_| [-sin(x)];
    TAN: tan(x) = trigonometric::tan(x), |y| [y.fma(y, 1.0)];
    ASIN: asin(x) = arc::asin(x), |_| [1.0 / x.fma(-x, 1.0).sqrt()];
    ACOS: acos(x) = arc::acos(x), |_| [-1.0 / x.fma(-x, 1.0).sqrt()];
    ATAN: atan(x) = arc::atan(x), |_| [1.0 / x.fma(x, 1.0)];
    ATAN2: atan2(y, x) = arc::atan2(y, x),
        |_| [x / hypot(x, y) / hypot(x, y), -y / hypot(x, y) / hypot(x, y)];

    SINH: sinh(x) = hyperbolic::sinh(x), |_| [cosh(x)];
    COSH: cosh(x) = hyperbolic::cosh(x), |_| [sinh(x)];
    TANH: tanh(x) = hyperbolic::tanh(x), |y| [tanh_slope(x, y)];
    /// Only `tanh_slope` calls it, and that takes its slopes from elsewhere.
    DECAY: decay(x) = hyperbolic::decay(x), |_| [None];
    ASINH: asinh(x) = hyperbolic::asinh(x), |_| [1.0 / hypot(x, x.lift(1.0))];
    ACOSH: acosh(x) = hyperbolic::acosh(x), |_| [1.0 / ((x - 1.0).sqrt() * (x + 1.0).sqrt())];
    ATANH: atanh(x) = hyperbolic::atanh(x), |_| [1.0 / x.fma(-x, 1.0)];

    CBRT: cbrt(x) = algebraic::cbrt(x), |y| [1.0 / (3.0 * y * y)];
    HYPOT: hypot(x, y) = algebraic::hypot(x, y), |length| [x / nonzero(length), y / nonzero(length)];
    /// The exact remainder, with the sign of `x`.
    FMOD: fmod(x, y) = algebraic::fmod(x, y), |rest| [x.lift(1.0), ((rest - x) / y).nearest()];
    /// The remainder with the sign of `y`.
    MODULO: modulo(x, y) = algebraic::modulo(x, y), |rest| [x.lift(1.0), ((rest - x) / y).nearest()];

    ERF: erf(x) = error_function::erf(x), |_| [FRAC_2_SQRT_PI * exp(-x * x)];
    ERFC: erfc(x) = error_function::erfc(x), |_| [-FRAC_2_SQRT_PI * exp(-x * x)];
}

/// `y - 1`, but 0 where that would turn the slope of `x^0` into `0*inf`.
fn lowered<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    let least = if x.kind().is_32_bit() { f32::MIN_POSITIVE.into() } else { f64::MIN_POSITIVE };
    (y.eq(0.0) & !x.abs().ge(least)).select(0.0, y - 1.0)
}

/// 1 in place of 0, where a slope is zero though its formula is not: `0^y` does not change with `y`.
fn nonzero(x: Real<'_>) -> Real<'_> {
    x.eq(0.0).select(1.0, x)
}

/// `1 - y^2` would cancel. It equals `e^(-2|x|)*(1 + |y|)^2`, which has no division.
fn tanh_slope<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    let decay = if x.kind() == Kind::Float { decay(x) } else { exp(-2.0 * x.abs()) };
    let size = 1.0 + y.abs();
    with_slope_of(decay * (size * size), 1.0 - y * y)
}
