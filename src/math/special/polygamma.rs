//! The derivatives of `digamma`.

use std::f64::consts::PI;

use smallvec::smallvec;

use super::control::branch;
use super::waves::HalfTurns;
use crate::graph::Routine;
use crate::graph::ir::expr::Real;
use crate::math::real::routines;
use crate::math::real::tools::polynomial;

routines! {
    /// The `n`th derivative. `n` counts nested derivatives, so it is a small constant.
    POLYGAMMA: polygamma(n, x) = with_reflection(n, x), |_| [None, polygamma(n + 1.0, x)];
}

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

/// digamma(x) = digamma(1 - x) - pi*cot(pi*x), differentiated `n` times.
fn with_reflection<'g>(n: Real<'g>, x: Real<'g>) -> Real<'g> {
    let n = n.constant().expect("the order of a derivative is constant") as u32;
    let factorial: f64 = (1..=n).map(f64::from).product();
    let size = hurwitz_zeta(n, x.lt(0.0).select(1.0 - x, x)) * factorial;
    let reflected = || {
        let wave = polynomial(HalfTurns::new(x).cotangent(), &cotangent_derivative(n));
        wave.fma(-libm::pow(PI, f64::from(n + 1)), -size)
    };
    branch(x.lt(0.0), reflected, || if n % 2 == 1 { size } else { -size })
}

/// The sum of 1/(x + k)^(n + 1) over k from 0: a few terms, and an asymptotic series for the others.
fn hurwitz_zeta<'g>(n: u32, x: Real<'g>) -> Real<'g> {
    let nth_power = |base: Real<'g>| (1..n).fold(base, |power, _| power * base);
    let (terms, order) = (8 + 2 * n, f64::from(n));

    let mut binomial = 1.0 / order;
    let series: Vec<f64> = std::iter::zip((0..).step_by(2).map(f64::from), BERNOULLI)
        .map(|(even, bernoulli)| {
            binomial *= (even + order) * (even + order + 1.0) / ((even + 1.0) * (even + 2.0));
            binomial * bernoulli
        })
        .collect();
    let inverse = 1.0 / (x + f64::from(terms));
    let tail = inverse.fma(inverse.fma(polynomial(inverse * inverse, &series), 0.5), 1.0 / order);

    (0..terms).rev().fold(nth_power(inverse) * tail, |sum, k| {
        let inverse = 1.0 / (x + f64::from(k));
        nth_power(inverse).fma(inverse, sum)
    })
}

/// The `n`th derivative of cot, which is a polynomial in cot, since the first is -1 - cot^2.
fn cotangent_derivative(n: u32) -> Vec<f64> {
    (0..n).fold(vec![0.0, 1.0], |coefficients, _| {
        let mut next = vec![0.0; coefficients.len() + 1];
        for (power, coefficient) in coefficients.iter().enumerate().skip(1) {
            next[power - 1] -= power as f64 * coefficient;
            next[power + 1] -= power as f64 * coefficient;
        }
        next
    })
}
