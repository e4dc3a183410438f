//! The few operations on complex values that `faddeeva` needs beyond the language's own.

use super::control::branch_parts;
use crate::graph::ir::expr::Mask;
use crate::math::Complex;

/// Zero, in the graph of `like`.
pub(super) fn zero(like: Complex<'_>) -> Complex<'_> {
    like.map(|part| part.lift(0.0))
}

pub(super) fn swapped(z: Complex<'_>) -> Complex<'_> {
    Complex { re: z.im, im: z.re }
}

pub(super) fn plus<'g>(z: Complex<'g>, w: Complex<'g>) -> Complex<'g> {
    Complex { re: z.re + w.re, im: z.im + w.im }
}

/// With one rounding fewer in each part than `z * w`.
pub(super) fn product<'g>(z: Complex<'g>, w: Complex<'g>) -> Complex<'g> {
    Complex { re: z.re.fma(w.re, -(z.im * w.im)), im: z.re.fma(w.im, z.im * w.re) }
}

/// `c[0] + c[1]*z + …`, by Horner's rule.
pub(super) fn polynomial<'g>(z: Complex<'g>, coefficients: &[f64]) -> Complex<'g> {
    let (&highest, rest) = coefficients.split_last().expect("a polynomial has a term");
    rest.iter().rev().fold(zero(z) + highest, |sum, &coefficient| Complex {
        re: sum.re.fma(z.re, (-sum.im).fma(z.im, coefficient)),
        im: sum.re.fma(z.im, sum.im * z.re),
    })
}

pub(super) fn select<'g>(condition: Mask<'g>, yes: Complex<'g>, no: Complex<'g>) -> Complex<'g> {
    Complex { re: condition.select(yes.re, no.re), im: condition.select(yes.im, no.im) }
}

/// `yes()` where `condition` holds, and `no()` elsewhere.
pub(super) fn branch<'g>(
    condition: Mask<'g>,
    yes: impl FnOnce() -> Complex<'g>,
    no: impl FnOnce() -> Complex<'g>,
) -> Complex<'g> {
    let parts = |z: Complex<'g>| [z.re, z.im];
    let [re, im] = branch_parts(condition, || parts(yes()), || parts(no()));
    Complex { re, im }
}
