//! Division and the square root.

use crate::graph::ir::expr::{Mask, Real};
use crate::math::complex::shared::{slow_divide, slow_sqrt};
use crate::math::complex::{Complex, repair};

/// Whether a sum of products may have lost bits to underflow, is close to overflow, or is NaN.
pub(super) fn is_extreme(size: Real<'_>) -> Mask<'_> {
    !(size.gt(1e-30) & size.lt(1e30))
}

pub(crate) fn divide<'g>(z: Complex<'g>, w: Complex<'g>) -> Complex<'g> {
    // The real part is rounded like the norm and the imaginary part is not fused, so `z/z` is 1.
    let product = Complex { re: z.re.fma(w.re, z.im * w.im), im: z.im * w.re - z.re * w.im };
    let norm = w.re.fma(w.re, w.im * w.im);
    let is_lost = is_extreme(product.re.abs() + product.im.abs()) & !(z.re.abs() + z.im.abs()).eq(0.0);
    repair!(is_extreme(norm) | is_lost, product.map(|part| part / norm), slow_divide, z, w)
}

pub(crate) fn sqrt(z: Complex<'_>) -> Complex<'_> {
    // The larger part is sqrt((|z| + |x|)/2), and the product of the parts is y/2.
    let larger = (0.5 * (z.norm().sqrt() + z.re.abs())).sqrt();
    let smaller = z.im.abs() / (larger + larger);
    let is_left = z.re.lt(0.0);
    let root =
        Complex { re: is_left.select(smaller, larger), im: is_left.select(larger, smaller).copysign(z.im) };
    repair!(is_extreme(z.norm()), root, slow_sqrt, z)
}
