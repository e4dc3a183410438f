//! The Faddeeva function w(z), and `erf` and `erfc` of a complex value.
//!
//! In the upper half plane, w(z) is i/pi times the integral of e^(-t^2)/(z - t). The trapezoid rule with
//! a step of 1/2 gives that to 1e-17, once the pole at t = z has been allowed for:
//!
//! ```text
//! w(z) = node_sum(z) + e^(-z^2)*pole(z)
//! ```
//!
//! The nodes are the even or else the odd multiples of 1/4, whichever keep further from z. No terms of
//! the real part cancel, so it is accurate by itself, as the wings of a Voigt profile need.

use std::f64::consts::{FRAC_2_SQRT_PI, PI, TAU};

use smallvec::smallvec;

use super::coefficients::faddeeva::{ERF_SERIES, NODE_WEIGHTS};
use super::complex_tools::{branch, plus, polynomial, product, select, swapped, zero};
use super::double_double::DoubleDouble;
use super::normal::{FAR, far_slope_series};
use super::waves::HalfTurns;
use crate::graph::Routine;
use crate::graph::ir::expr::{Mask, Real};
use crate::math::complex::{self, Complex, Pair, along_part, analytic, over, paired, repair};
use crate::math::piecewise::is_finite;
use crate::math::real::tools::{at_most, flip_sign, power_of_two, two_product, two_sum};
use crate::math::real::{self, ordinary};

analytic! {
    wofz(z) = faddeeva, |w| [faddeeva_slope(z, w)];
    erf(z) = error_function, |_| [complex::exp(-(z * z)).scale(FRAC_2_SQRT_PI)];
    erfc(z) = complementary, |_| [complex::exp(-(z * z)).scale(-FRAC_2_SQRT_PI)];
}

/// From this height on, the pole is too far from the nodes to count.
const POLE_REACH: f64 = TAU;

fn faddeeva(z: Complex<'_>) -> Complex<'_> {
    let (corner, is_lower) = (z.map(Real::abs), z.im.lt(0.0));
    let sum = node_sum(corner);
    // Below the real axis, w(z) = 2*e^(-z^2) - w(-z).
    let gaussian_term = || {
        let pole = Pole::new(corner).term();
        times_gaussian(select(is_lower, -pole + 2.0, pole), corner)
    };
    let has_term = (is_lower | corner.im.lt(POLE_REACH)) & !vanishes(corner);
    let term = branch(has_term, gaussian_term, || zero(z));
    let result = select(is_lower, plus(term, -sum).conj(), plus(term, sum));
    let result = Complex { re: result.re, im: flip_sign(result.im + 0.0, z.re) };
    repair!(is_special(z), result, special_faddeeva, z)
}

fn error_function(z: Complex<'_>) -> Complex<'_> {
    let corner = z.map(Real::abs);
    // 1 - erfc(z) would cancel near zero.
    let by_series = || corner * polynomial(corner * corner, &ERF_SERIES);
    let by_nodes = || plus(Pole::new(swapped(corner)).complement().conj(), -erfc_nodes(corner));
    let result = branch(corner.norm().lt(1.0), by_series, by_nodes);
    let result = Complex { re: flip_sign(result.re + 0.0, z.re), im: flip_sign(result.im + 0.0, z.im) };
    repair!(is_special(z), result, special_erf, z)
}

fn complementary(z: Complex<'_>) -> Complex<'_> {
    let corner = z.map(Real::abs);
    let result = plus(Pole::new(swapped(corner)).term().conj(), erfc_nodes(corner));
    let re = z.re.lt(0.0).select(2.0 - result.re, result.re);
    repair!(is_special(z), Complex { re, im: flip_sign(-(0.0 - result.im), z.im) }, special_erfc, z)
}

/// erfc(z) = e^(-z^2)*w(iz), but for the pole's term, in which the two exponentials cancel.
fn erfc_nodes(corner: Complex<'_>) -> Complex<'_> {
    branch(vanishes(corner), || zero(corner), || times_gaussian(node_sum(swapped(corner)).conj(), corner))
}

/// The real part in quarters. Both parts of `z` are positive or zero, here and below.
fn quarters(z: Complex<'_>) -> HalfTurns<'_> {
    HalfTurns::new(4.0 * at_most(z.re, 1e300))
}

/// The nodes t and -t together give weight*(y*(|z|^2 + t^2) + ix*(|z|^2 - t^2))/|z^2 - t^2|^2.
fn node_sum(z: Complex<'_>) -> Complex<'_> {
    let (x, y) = (z.re, z.im);
    let (takes_odd, y_squared) = (quarters(z).is_even(), y * y);
    let [mut plain, mut by_node, mut by_gap] = [x.lift(0.0); 3];
    for (pair, &[even_weight, odd_weight]) in NODE_WEIGHTS.as_chunks().0.iter().enumerate().rev() {
        let [even, odd] = [0.0, 0.25].map(|offset| 0.5 * pair as f64 + offset);
        let node_squared = takes_odd.select(odd * odd, even * even);
        let gap = x.fma(x, -node_squared) + y_squared;
        let term = takes_odd.select(odd_weight, even_weight) / gap.fma(gap, 4.0 * y_squared * node_squared);
        (plain, by_node, by_gap) = (plain + term, term.fma(node_squared, by_node), term.fma(gap, by_gap));
    }
    let sum = Complex { re: y * z.norm().fma(plain, by_node), im: x * by_gap };
    repair!(z.norm().gt(1e140), sum, distant_node_sum, z)
}

/// i/(sqrt(pi)*z)
fn distant_node_sum([x, y]: Pair) -> Pair {
    let half_size = libm::hypot(0.5 * x, 0.5 * y);
    [y, x].map(|part| part / half_size * (FRAC_2_SQRT_PI / 8.0) / half_size)
}

/// The pole's term is 2/(1 + growth*e^(-i*angle)), where growth = e^(4*pi*y), and the angle is 4*pi times
/// the distance of x from the middle between two nodes.
#[derive(Clone, Copy)]
struct Pole<'g> {
    /// growth^2 - 1
    excess: Real<'g>,
    /// Twice the conjugate of the divisor.
    numerator: Complex<'g>,
    is_near: Mask<'g>,
}

impl<'g> Pole<'g> {
    fn new(z: Complex<'g>) -> Self {
        let gain = real::expm1(4.0 * PI * at_most(z.im, POLE_REACH));
        let [sin, cos] = ordinary::sin_cos(PI * quarters(z).rest);
        let twice_growth = gain.fma(2.0, 2.0);
        let numerator = Complex { re: twice_growth.fma(cos, 2.0), im: twice_growth * sin };
        Self { excess: gain * (gain + 2.0), numerator, is_near: z.im.lt(POLE_REACH) }
    }

    fn over_norm(self, z: Complex<'g>) -> Complex<'g> {
        z.map(|part| part / (self.excess + self.numerator.re))
    }

    fn term(self) -> Complex<'g> {
        select(self.is_near, self.over_norm(self.numerator), zero(self.numerator))
    }

    /// 1 less the term, with no cancellation.
    fn complement(self) -> Complex<'g> {
        let near = self.over_norm(Complex { re: self.excess, im: -self.numerator.im });
        select(self.is_near, near, zero(near) + 1.0)
    }
}

/// Whether e^(-z^2) is far below the least float.
fn vanishes(z: Complex<'_>) -> Mask<'_> {
    ((z.im - z.re) * (z.im + z.re)).lt(-750.0)
}

/// `factor*e^(-z^2)`, where that does not vanish. The square is never rounded.
fn times_gaussian<'g>(factor: Complex<'g>, z: Complex<'g>) -> Complex<'g> {
    // The power is built this many doublings too large, so that only the last product underflows.
    const HEADROOM: i32 = 128;
    let ((x_squared, x_rest), (y_squared, y_rest)) = (two_product(z.re, z.re), two_product(z.im, z.im));
    let (exponent, exponent_rest) = two_sum(y_squared, -x_squared);
    let size = ordinary::biased_exp_of_sum(exponent, exponent_rest + (y_rest - x_rest), HEADROOM);

    let (angle, angle_rest) = two_product(-2.0 * z.re, z.im);
    let [sin, cos] = ordinary::sin_cos(angle);
    let direction = Complex { re: (-sin).fma(angle_rest, cos), im: cos.fma(angle_rest, sin) };

    let result = product(factor, direction).scale(size).scale(power_of_two(-HEADROOM));
    let is_extreme = exponent.gt(600.0) | z.norm().gt(power_of_two(24));
    repair!(is_extreme, result, slow_times_gaussian, factor, z)
}

fn slow_times_gaussian([re, im]: Pair, [x, y]: Pair) -> Pair {
    // Twice the greatest exponent that leaves a float.
    const SATURATED: f64 = 1419.0;
    let turn = |[re, im]: Pair, angle: f64| {
        let (sin, cos) = libm::sincos(angle);
        [libm::fma(re, cos, -im * sin), libm::fma(re, sin, im * cos)]
    };
    let angle = DoubleDouble::product(-2.0 * x, y);
    let exponent = if ((y - x) * (y + x)) < SATURATED {
        DoubleDouble::sum(y, -x) * DoubleDouble::sum(y, x)
    } else {
        DoubleDouble::from(SATURATED)
    };
    let root = libm::exp(0.5 * exponent.high);
    turn(turn([re, im], angle.high), angle.low).map(|part| libm::fma(part, exponent.low, part) * root * root)
}

/// The two terms of -2z*w + 2i/sqrt(pi) cancel for a large `z`, unless e^(-z^2) is large as well.
fn faddeeva_slope<'g>(z: Complex<'g>, w: Complex<'g>) -> Complex<'g> {
    let square = z * z;
    let is_far = z.norm().gt(FAR * FAR) & (z.im.ge(0.0) | square.re.gt(55.0));
    let inverse = over(1.0, select(is_far, z, zero(z) + FAR));
    let far = (inverse * inverse * polynomial(inverse * inverse, &far_slope_series())).times_i();
    let near = (z * w).scale(-2.0);
    select(is_far, far, Complex { re: near.re, im: near.im + FRAC_2_SQRT_PI })
}

fn is_special(z: Complex<'_>) -> Mask<'_> {
    !(is_finite(z.re) & is_finite(z.im))
}

fn special_faddeeva([x, y]: Pair) -> Pair {
    match y {
        f64::NEG_INFINITY if x == 0.0 => [f64::INFINITY, x],
        _ if x == 0.0 && y.is_nan() => [y, x],
        _ if x.is_nan() || y.is_nan() || y == f64::NEG_INFINITY => [f64::NAN; 2],
        _ => [0.0, 0f64.copysign(x)],
    }
}

fn special_erf([x, y]: Pair) -> Pair {
    if x.is_infinite() && y.is_finite() {
        [x.signum(), 0f64.copysign(y)]
    } else if x == 0.0 || y == 0.0 {
        [x, y]
    } else {
        [f64::NAN; 2]
    }
}

fn special_erfc(z: Pair) -> Pair {
    let [re, im] = special_erf(z);
    [1.0 - re, -im]
}
