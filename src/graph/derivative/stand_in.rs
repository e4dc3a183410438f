//! A value that takes its derivatives from another formula.

use smallvec::smallvec;

use crate::graph::ir::expr::Real;
use crate::graph::{Routine, Static};

static STAND_IN: Routine = Routine {
    name: "stand_in",
    results: 1,
    expand: |arguments| smallvec![arguments[0]],
    partials: |arguments, _, by| Some(smallvec![(by == 1).then(|| arguments[0].lift(1.0))]),
};

/// `value`, with the derivatives of `formula`, which equals it but for rounding. Where no
/// derivative is taken, `formula` is dead code.
pub(crate) fn with_slope_of<'g>(value: Real<'g>, formula: Real<'g>) -> Real<'g> {
    STAND_IN.call(&[value, formula])[0]
}

static ROOT_OF: Routine = Routine {
    name: "root_of",
    results: 1,
    expand: |arguments| smallvec![arguments[0]],
    partials: |arguments, _, by| Some(smallvec![(by == 0).then(|| arguments[0].lift(1.0))]),
};

/// `root`, whose square takes the derivatives of `square`, as that has no corner at 0.
pub(crate) fn root_of<'g>(root: Real<'g>, square: Real<'g>) -> Real<'g> {
    ROOT_OF.call(&[root, square.to_kind(root.kind())])[0]
}

pub(super) fn is_stand_in(routine: Static<Routine>) -> bool {
    routine == Static(&STAND_IN)
}
