//! The derivatives of `lgamma`, one lane at a time.

use std::f64::consts::PI;

/// The Bernoulli numbers B2, B4, …
const BERNOULLI: [f64; 8] = [
    1.0 / 6.0,
    -1.0 / 30.0,
    1.0 / 42.0,
    -1.0 / 30.0,
    5.0 / 66.0,
    -691.0 / 2730.0,
    7.0 / 6.0,
    -3617.0 / 510.0,
];

/// The `n`th derivative of the digamma function. `n` counts nested derivatives, so it is small.
pub(super) fn polygamma(n: f64, x: f64) -> f64 {
    if x > 0.0 {
        return by_series(n, x);
    }
    if x == x.floor() || x.is_nan() {
        return f64::NAN;
    }
    // digamma(x) = digamma(1 - x) - pi*cot(pi*x)
    let reflected = by_series(n, 1.0 - x);
    let reflected = if n % 2.0 == 0.0 { reflected } else { -reflected };
    reflected - libm::pow(PI, n + 1.0) * cotangent_derivative(n as usize, x - x.round())
}

/// Steps `x` up to where the asymptotic series is accurate, and sums that.
fn by_series(n: f64, mut x: f64) -> f64 {
    let mut steps = 0.0;
    while x < 12.0 + 2.0 * n {
        steps += if n == 0.0 { 1.0 / x } else { libm::pow(x, -n - 1.0) };
        x += 1.0;
    }
    let (mut factor, mut tail) = (1.0 / x, 0.5 / x);
    for (k, bernoulli) in (1..).zip(BERNOULLI) {
        let twice = f64::from(2 * k);
        factor *= if k == 1 { (n + 1.0) / (2.0 * x) } else { (n + twice - 1.0) / (twice * x) };
        tail += bernoulli * factor;
        factor *= (n + twice) / ((twice + 1.0) * x);
    }
    if n == 0.0 {
        return libm::log(x) - tail - steps;
    }
    let size = libm::tgamma(n + 1.0) * (steps + libm::pow(x, -n) * (1.0 / n + tail));
    if n % 2.0 == 0.0 { -size } else { size }
}

/// The `n`th derivative of cot at `pi*turns`, for `|turns| <= 1/2`. It is a polynomial in cot.
fn cotangent_derivative(n: usize, turns: f64) -> f64 {
    let cot = if turns.abs() < 0.25 {
        1.0 / libm::tan(PI * turns)
    } else {
        libm::tan(PI * (0.5f64.copysign(turns) - turns))
    };
    let mut coefficients = vec![0.0, 1.0];
    for _ in 0..n {
        let mut next = vec![0.0; coefficients.len() + 1];
        for (power, coefficient) in coefficients.iter().enumerate().skip(1) {
            next[power - 1] -= power as f64 * coefficient;
            next[power + 1] -= power as f64 * coefficient;
        }
        coefficients = next;
    }
    coefficients.iter().rev().copied().reduce(|sum, coefficient| sum * cot + coefficient).unwrap_or(0.0)
}
