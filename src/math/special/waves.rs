//! `sinc`, and the sine and cosine of pi*x, whose reduction is exact.

use std::f64::consts::PI;

use smallvec::smallvec;

use super::coefficients::waves::SINC as SINC_SERIES;
use super::quotients::Family;
use crate::graph::Routine;
use crate::graph::ir::expr::{Mask, Real};
use crate::math::real::routines;
use crate::math::real::tools::polynomial;

routines! {
    SINC: sinc(x) = cardinal_sine(x), |_| [spherical_slope(x.lift(0.0), x)];
    /// The spherical Bessel function of order `n` at pi*x, over (pi*x)^n.
    SPHERICAL: spherical(n, x) = spherical_quotient(n, x), |_| [None, spherical_slope(n, x)];
}

/// x as a whole number of half turns and an exact rest, from -1/2 to 1/2.
#[derive(Clone, Copy)]
pub(super) struct HalfTurns<'g> {
    whole: Real<'g>,
    pub rest: Real<'g>,
}

impl<'g> HalfTurns<'g> {
    pub fn new(x: Real<'g>) -> Self {
        let whole = x.nearest();
        Self { whole, rest: x - whole }
    }

    pub fn is_even(self) -> Mask<'g> {
        let half = self.whole * 0.5;
        half.floor().eq(half)
    }

    /// `value`, negated if the whole number is odd.
    pub fn signed(self, value: Real<'g>) -> Real<'g> {
        self.is_even().select(value, -value)
    }

    /// sin(pi*rest)/pi
    pub fn sine(self) -> Real<'g> {
        times_sinc(self.rest, self.rest)
    }

    /// cos(pi*rest)/pi
    fn cosine(self) -> Real<'g> {
        let complement = 0.5 - self.rest.abs();
        times_sinc(complement, complement)
    }

    /// cot(pi*x)
    pub fn cotangent(self) -> Real<'g> {
        self.cosine() / self.sine()
    }
}

/// `factor*sinc(x)`, for |x| up to 1/2.
fn times_sinc<'g>(factor: Real<'g>, x: Real<'g>) -> Real<'g> {
    let square = x * x;
    factor.fma(square * polynomial(square, &SINC_SERIES), factor)
}

fn cardinal_sine(x: Real<'_>) -> Real<'_> {
    let turns = HalfTurns::new(x);
    // A host that traps on 0/0 must not see one.
    let ratio = x.eq(0.0).select(1.0, turns.signed(turns.rest)) / x.eq(0.0).select(1.0, x);
    // Adding 0 gives every zero the same sign.
    times_sinc(ratio, turns.rest) + 0.0
}

fn spherical_slope<'g>(n: Real<'g>, x: Real<'g>) -> Real<'g> {
    x * spherical(n + 1.0, x) * -(PI * PI)
}

fn spherical_quotient<'g>(n: Real<'g>, x: Real<'g>) -> Real<'g> {
    let angle = x * PI;
    Family { order_offset: 0.5, sign: -1.0 }.quotient(n, angle, || {
        let (sinc, turns) = (cardinal_sine(x), HalfTurns::new(x));
        [sinc, turns.signed(turns.cosine()).fma(-PI, sinc) / angle / angle]
    })
}
