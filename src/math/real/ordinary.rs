//! Functions with no clamp and no slow path, for a caller that tests the range itself.
//!
//! They have no derivatives, so only a routine's expansion may use them.

use smallvec::smallvec;

pub(crate) use super::arc::ordinary_atan2 as atan2;
pub(crate) use super::exponential::{biased_exp_of_sum, exp_of_sum};
pub(crate) use super::hyperbolic::sinh_cosh;
pub(crate) use super::logarithm::{corrected_log, extended_log};
pub(crate) use super::trigonometric::is_huge;
use super::{exponential, trigonometric};
use crate::graph::Routine;
use crate::graph::ir::expr::Real;

// These two are calls, so that fast mode can replace them.
pub(super) static EXP: Routine = Routine {
    name: "ordinary_exp",
    results: 1,
    expand: |x| smallvec![exponential::biased_exp(x[0], 0)],
    partials: |_, _, _| None,
};
pub(super) static SIN_COS: Routine = Routine {
    name: "ordinary_sin_cos",
    results: 2,
    expand: |x| trigonometric::sin_cos(x[0]).into(),
    partials: |_, _, _| None,
};

/// For |x| up to 707.
pub(crate) fn exp(x: Real<'_>) -> Real<'_> {
    EXP.call(&[x])[0]
}

/// For an angle that is not [huge](is_huge).
pub(crate) fn sin_cos(x: Real<'_>) -> [Real<'_>; 2] {
    let results = SIN_COS.call(&[x]);
    [results[0], results[1]]
}
