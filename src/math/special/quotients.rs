//! Bessel functions over a power of their argument, as derivatives need them.
//!
//! The slope of j1 is j0(x) - j1(x)/x, which is 0/0 at zero, and whose own slopes cancel near there.
//! But the quotients Q[n](x) = J[n](x)/x^n are smooth, and the slope of each is -x times the next. The
//! same holds for the spherical functions, of which sinc is the first, and with +x for I[n].

use super::control::branch;
use crate::graph::ir::expr::Real;
use crate::math::real::tools::polynomial;

pub(super) struct Family {
    /// What is added to n to give the order of the Bessel function: 1/2 for the spherical ones.
    pub order_offset: f64,
    /// -1 for J, and +1 for I.
    pub sign: f64,
}

impl Family {
    /// Q[n](x), where Q[0](0) is 1. `first` builds Q[0] and Q[1]. `n` counts nested derivatives, so
    /// it is a small constant.
    pub fn quotient<'g>(&self, n: Real<'g>, x: Real<'g>, first: impl FnOnce() -> [Real<'g>; 2]) -> Real<'g> {
        let n = n.constant().expect("the order of a derivative is constant") as u32;
        let square = x * x;
        let by_recurrence = || {
            let step = |[lower, upper]: [Real<'g>; 2], k| {
                [upper, upper.fma(-2.0 * self.order(k), lower) * self.sign / x / x]
            };
            (1..n).fold(first(), step)[1]
        };
        // The recurrence cancels below about the order.
        branch(x.abs().lt(self.order(n) + 1.0), || polynomial(square, &self.series(n)), by_recurrence)
    }

    fn order(&self, n: u32) -> f64 {
        f64::from(n) + self.order_offset
    }

    /// Taylor's series of Q[n], in x^2.
    fn series(&self, n: u32) -> Vec<f64> {
        let mut terms = vec![(1..=n).map(|k| 2.0 * self.order(k)).product::<f64>().recip()];
        for k in 1..12 + n {
            terms.push(terms[terms.len() - 1] * self.sign / (4.0 * f64::from(k) * self.order(n + k)));
        }
        terms
    }
}
