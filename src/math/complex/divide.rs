//! Division: `z*conj(w)/|w|^2`.

use std::f64::consts::E;

use super::{Complex, Pair, repair};
use crate::graph::ir::expr::{Bits, Real};

/// The textbook formula, which overflows and underflows early.
pub(crate) fn plain_quotient<'g>(z: Complex<'g>, w: Complex<'g>) -> Complex<'g> {
    let product = Complex { re: z.re.fma(w.re, z.im * w.im), im: z.im.fma(w.re, -(z.re * w.im)) };
    product.scale(1.0 / w.norm())
}

pub(super) fn divide<'g>(z: Complex<'g>, w: Complex<'g>) -> Complex<'g> {
    // The real part is rounded like the norm and the imaginary part is not fused, so `z/z` is 1.
    let product = Complex { re: z.re.fma(w.re, z.im * w.im), im: z.im * w.re - z.re * w.im };
    let norm = w.norm();
    // Any overflow or harmful underflow shows in `size` or `norm`, so the test need not wait for the
    // divisions. The factor is irrational so that the parts of no ordinary product cancel.
    let size = product.re.fma(E, product.im);
    let rare = (window(norm) & window(size) & IN_WINDOW).eq(0);
    // Zeros are common in data, and this formula gets them right.
    let rare = rare & !(z.is_zero() & (window(norm) & IN_WINDOW).eq(IN_WINDOW));
    repair!(rare, product.map(|part| part / norm), slow_divide, z, w)
}

const IN_WINDOW: u64 = 1 << 62;

/// Has the bit `IN_WINDOW` set if the exponent of `x` is from -511 to 512.
fn window(x: Real<'_>) -> Bits<'_> {
    x.bits() + (512 << 52)
}

pub(crate) fn slow_divide(z: Pair, w: Pair) -> Pair {
    let is_finite = |pair: Pair| pair.iter().all(|part| part.is_finite());
    let is_infinite = |pair: Pair| pair.iter().any(|part| part.is_infinite());
    let direction = |pair: Pair| pair.map(|part| f64::from(part.is_infinite()).copysign(part));
    let signs = |[a, b]: Pair, [c, d]: Pair| [dot(a, c, b, d).0, dot(b, c, -a, d).0];
    let ([a, b], [c, d]) = (z, w);
    if w == [0.0; 2] {
        z.map(|part| part / w[0])
    } else if z == [0.0; 2] && is_finite(w) {
        // Zeros are common in data, and need no scaling.
        [a * c + b * d, b * c - a * d]
    } else if is_finite(z) && is_finite(w) {
        let (norm, scale) = dot(c, c, d, d);
        [dot(a, c, b, d), dot(b, c, -a, d)]
            .map(|(part, exponent)| libm::scalbn(part / norm, exponent - scale))
    } else if is_infinite(z) && is_finite(w) {
        signs(direction(z), w).map(|part| part * f64::INFINITY)
    } else if is_finite(z) && is_infinite(w) {
        signs(z, direction(w)).map(|part| part * 0.0)
    } else {
        [f64::NAN; 2]
    }
}

/// `a*b + c*d` as a fraction and a power of two, which cannot overflow or underflow.
fn dot(a: f64, b: f64, c: f64, d: f64) -> (f64, i32) {
    let products = [(a, b), (c, d)].map(|(x, y)| {
        let ((x, x_exponent), (y, y_exponent)) = (libm::frexp(x), libm::frexp(y));
        (x * y, if x * y == 0.0 { -5000 } else { x_exponent + y_exponent })
    });
    let highest = products[0].1.max(products[1].1);
    let [first, second] = products.map(|(fraction, exponent)| libm::scalbn(fraction, exponent - highest));
    (first + second, highest)
}
