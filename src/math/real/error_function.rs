//! `erf` and `erfc`, from 16 polynomial pieces whose coefficients are looked up.

use super::coefficients::{
    ERF, ERF_INDEX, ERF_PLACES, ERFC, ERFC_PLACES, EXP, EXP_POWERS, FAST_ERF, FAST_ERF_PLACES,
};
use super::exponential::Steps;
use super::tools::{ROUNDER, at_most, polynomial, power_of_two};
use crate::graph::LookupTable;
use crate::graph::ir::expr::{Bits, Real};

/// `places` has a table and a shift for the pieces' centres, and then for each coefficient.
///
/// A high coefficient needs few bits, so it lives in the low bits of another's entry, and a shift
/// costs less than a lookup. To the other they are noise, which the lower terms were fitted to.
fn piecewise<'g>(
    x: Real<'g>,
    index: Bits<'g>,
    tables: &'static [LookupTable],
    places: &[(usize, u8)],
) -> Real<'g> {
    let entry = |&(table, shift): &(usize, u8)| (index.lookup(&tables[table]).bits() << shift).real();
    let [centre, lower @ .., highest] = places else { unreachable!("a piece has a centre and a term") };
    let distance = x - entry(centre);
    lower.iter().rev().fold(entry(highest), |sum, place| sum.fma(distance, entry(place)))
}

/// |x|, and its piece plus `ROUNDER`. The pieces widen as the function flattens, and the last ends
/// where it has become 1.
fn erf_piece(x: Real<'_>) -> (Real<'_>, Real<'_>) {
    let size = at_most(x.abs(), 5.93);
    (size, size.fma(polynomial(size, &ERF_INDEX), ROUNDER))
}

pub(super) fn erf(x: Real<'_>) -> Real<'_> {
    let (size, piece) = erf_piece(x);
    // The first three pieces hold erf(x) - x, whose rounding errors are smaller.
    let linear = piece.lt(ROUNDER + 3.0).select(size, 0.0);
    (linear + piecewise(size, piece.bits(), &ERF, &ERF_PLACES)).copysign(x)
}

pub(super) fn fast_erf(x: Real<'_>) -> Real<'_> {
    let (size, piece) = erf_piece(x);
    piecewise(size, piece.bits(), &FAST_ERF, &FAST_ERF_PLACES).copysign(x)
}

/// e^(-x^2) times a slowly falling factor, which has four pieces to each binade of |x| + 2.
pub(super) fn erfc(x: Real<'_>) -> Real<'_> {
    // The power is built this many doublings too large, so that only the last product underflows.
    const HEADROOM: i32 = 56;
    // The result is zero from here on.
    let size = at_most(x.abs(), 27.3);
    let factor = piecewise(size, (size + 2.0).bits() >> 50, &ERFC, &ERFC_PLACES);
    let steps = Steps::natural(-(size * size), HEADROOM);
    let growth = steps.growth(steps.rest_of_product(-size, size), &EXP);
    let tail = steps.power(&EXP_POWERS) * (factor.fma(growth, factor) * power_of_two(-HEADROOM));
    x.lt(0.0).select(2.0 - tail, tail)
}
