//! Each function as a call that stays whole until derivatives are taken, with its derivatives.

use std::f64::consts::{FRAC_2_SQRT_PI, LN_2, LOG2_E, LOG10_E};

use super::tools::per_lane;
use super::{bessel, digamma};
use crate::graph::expr::Real;

/// `name(arguments…) = expansion, |result| [derivative by each argument…];`
macro_rules! routines {
    ($($(#[$doc:meta])* $name:ident($($argument:ident),+) = $expansion:expr, |$result:pat_param| [$($partial:expr),+];)*) => {$(
        $(#[$doc])*
        pub(crate) fn $name<'g>($($argument: Real<'g>),+) -> Real<'g> {
            static ROUTINE: $crate::graph::Routine = $crate::graph::Routine {
                name: stringify!($name),
                results: 1,
                expand: |arguments| {
                    let [$($argument),+] = *arguments else { unreachable!("the call fixes the count") };
                    smallvec::smallvec![$expansion]
                },
                #[allow(unused_variables, reason = "a derivative need not use every argument")]
                partials: |arguments, results, by| {
                    let [$($argument),+] = *arguments else { unreachable!("the call fixes the count") };
                    let $result = results[0];
                    let partials: &[&dyn Fn() -> Option<_>] = &[$(&|| Option::<Real<'_>>::from($partial)),+];
                    partials[by]().map(|partial| smallvec::smallvec![Some(partial)])
                },
            };
            ROUTINE.call(&[$($argument),+])[0]
        }
    )*};
}

routines! {
    exp(x) = per_lane!(libm::exp, x), |y| [y];
    exp2(x) = per_lane!(libm::exp2, x), |y| [y * LN_2];
    expm1(x) = per_lane!(libm::expm1, x), |_| [exp(x)];
    log(x) = per_lane!(libm::log, x), |_| [1.0 / x];
    log2(x) = per_lane!(libm::log2, x), |_| [LOG2_E / x];
    log10(x) = per_lane!(libm::log10, x), |_| [LOG10_E / x];
    log1p(x) = per_lane!(libm::log1p, x), |_| [1.0 / (1.0 + x)];
    pow(x, y) = per_lane!(libm::pow, x, y), |power| [y * pow(x, lowered(x, y)), power * log_of_base(x)];

    sin(x) = per_lane!(libm::sin, x), |_| [cos(x)];
    cos(x) = per_lane!(libm::cos, x), |_| [-sin(x)];
    tan(x) = per_lane!(libm::tan, x), |y| [y.fma(y, 1.0)];
    asin(x) = per_lane!(libm::asin, x), |_| [1.0 / x.fma(-x, 1.0).sqrt()];
    acos(x) = per_lane!(libm::acos, x), |_| [-1.0 / x.fma(-x, 1.0).sqrt()];
    atan(x) = per_lane!(libm::atan, x), |_| [1.0 / x.fma(x, 1.0)];
    atan2(y, x) = per_lane!(libm::atan2, y, x),
        |_| [x / hypot(x, y) / hypot(x, y), -y / hypot(x, y) / hypot(x, y)];

    sinh(x) = per_lane!(libm::sinh, x), |_| [cosh(x)];
    cosh(x) = per_lane!(libm::cosh, x), |_| [sinh(x)];
    tanh(x) = per_lane!(libm::tanh, x), |_| [tanh_slope(x)];
    asinh(x) = per_lane!(libm::asinh, x), |_| [1.0 / hypot(x, x.lift(1.0))];
    acosh(x) = per_lane!(libm::acosh, x), |_| [1.0 / ((x - 1.0).sqrt() * (x + 1.0).sqrt())];
    atanh(x) = per_lane!(libm::atanh, x), |_| [1.0 / x.fma(-x, 1.0)];

    cbrt(x) = per_lane!(libm::cbrt, x), |y| [1.0 / (3.0 * y * y)];
    hypot(x, y) = per_lane!(libm::hypot, x, y), |length| [x / nonzero(length), y / nonzero(length)];
    /// The exact remainder, with the sign of `x`.
    fmod(x, y) = per_lane!(libm::fmod, x, y), |rest| [x.lift(1.0), ((rest - x) / y).nearest()];
    /// The remainder with the sign of `y`.
    modulo(x, y) = { let rest = per_lane!(libm::fmod, x, y);
        (rest.ne(0.0) & (rest.lt(0.0) ^ y.lt(0.0))).select(rest + y, rest.copysign(y)) },
        |rest| [x.lift(1.0), ((rest - x) / y).nearest()];

    erf(x) = per_lane!(libm::erf, x), |_| [FRAC_2_SQRT_PI * exp(-x * x)];
    erfc(x) = per_lane!(libm::erfc, x), |_| [-FRAC_2_SQRT_PI * exp(-x * x)];
    gamma(x) = per_lane!(libm::tgamma, x), |y| [y * polygamma(x.lift(0.0), x)];
    lgamma(x) = per_lane!(libm::lgamma, x), |_| [polygamma(x.lift(0.0), x)];
    polygamma(n, x) = per_lane!(digamma::polygamma, n, x), |_| [None, polygamma(n + 1.0, x)];

    j0(x) = per_lane!(libm::j0, x), |_| [-j1(x)];
    j1(x) = per_lane!(libm::j1, x), |_| [0.5 * (j0(x) - jn(x.lift(2.0), x))];
    jn(n, x) = per_lane!(bessel::jn, n, x), |_| [None, 0.5 * (jn(n - 1.0, x) - jn(n + 1.0, x))];
    y0(x) = per_lane!(libm::y0, x), |_| [-y1(x)];
    y1(x) = per_lane!(libm::y1, x), |y| [y0(x) - y / x];
    yn(n, x) = per_lane!(bessel::yn, n, x), |_| [None, 0.5 * (yn(n - 1.0, x) - yn(n + 1.0, x))];
}

/// `y - 1`, but 0 where that would turn the slope of `x^0` into `0*inf`.
fn lowered<'g>(x: Real<'g>, y: Real<'g>) -> Real<'g> {
    (y.eq(0.0) & !x.abs().ge(f64::MIN_POSITIVE)).select(0.0, y - 1.0)
}

/// `0^y` does not change with `y`.
fn log_of_base(x: Real<'_>) -> Real<'_> {
    log(nonzero(x))
}

fn nonzero(x: Real<'_>) -> Real<'_> {
    x.eq(0.0).select(1.0, x)
}

/// `1 - tanh(x)^2` would cancel. Past the clamp the slope is zero, and so are its own slopes.
fn tanh_slope(x: Real<'_>) -> Real<'_> {
    let inverse = 1.0 / cosh(x.lift(-400.0).greater(x.lift(400.0).lesser(x)));
    inverse * inverse
}
