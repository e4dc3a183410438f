//! `erf` and `erfc`, from 16 polynomial pieces whose coefficients are looked up.

use super::coefficients::{ERF, ERF_INDEX, ERFC, EXP, EXP_POWERS, FAST_ERF};
use super::exponential::Steps;
use super::tools::{ROUNDER, at_most, polynomial, power_of_two};
use crate::graph::LookupTable;
use crate::graph::expr::{Bits, Real};

/// The first table holds the pieces' centres, and the others their coefficients.
fn piecewise<'g>(x: Real<'g>, index: Bits<'g>, tables: &'static [LookupTable]) -> Real<'g> {
    let [centres, lower @ .., highest] = tables else { unreachable!("a piece has a centre and a term") };
    let distance = x - index.lookup(centres);
    lower.iter().rev().fold(index.lookup(highest), |sum, table| sum.fma(distance, index.lookup(table)))
}

/// The pieces widen as the function flattens. The last ends where it has become 1.
fn erf_from<'g>(x: Real<'g>, tables: &'static [LookupTable]) -> Real<'g> {
    let size = at_most(x.abs(), 5.93);
    let index = size.fma(polynomial(size, &ERF_INDEX), ROUNDER).bits();
    piecewise(size, index, tables).copysign(x)
}

pub(super) fn erf(x: Real<'_>) -> Real<'_> {
    erf_from(x, &ERF)
}

pub(super) fn fast_erf(x: Real<'_>) -> Real<'_> {
    erf_from(x, &FAST_ERF)
}

/// e^(-x^2) times a slowly falling factor, which has four pieces to each binade of |x| + 2.
pub(super) fn erfc(x: Real<'_>) -> Real<'_> {
    // The power is built this many doublings too large, so that only the last product underflows.
    const HEADROOM: i32 = 56;
    // The result is zero from here on.
    let size = at_most(x.abs(), 27.3);
    let factor = piecewise(size, (size + 2.0).bits() >> 50, &ERFC);
    let steps = Steps::natural(-(size * size), HEADROOM);
    let growth = steps.growth(steps.rest_of_product(-size, size), &EXP);
    let tail = steps.power(&EXP_POWERS) * (factor.fma(growth, factor) * power_of_two(-HEADROOM));
    x.lt(0.0).select(2.0 - tail, tail)
}
