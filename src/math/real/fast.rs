//! Fast mode's cheaper functions, which stay within 4 ULP.

use rustc_hash::FxHashSet;
use smallvec::smallvec;

use super::routines::{ACOS, ASIN, COS, ERF, EXP, HYPOT, LOG, POW, SIN, SINH, TAN, TANH};
use super::{
    algebraic, arc, error_function, exponential, hyperbolic, logarithm, ordinary, power, trigonometric,
};
use crate::graph::{Graph, Op, Routine, Static};

/// Pairs each routine with a copy of it that has another expansion.
macro_rules! replacements {
    ($($routine:path => |$arguments:ident| $expansion:expr,)*) => {
        &[$((&$routine, Routine { expand: |$arguments| smallvec![$expansion], ..$routine })),*]
    };
}

static CHEAPER: &[(&Routine, Routine)] = replacements! {
    EXP => |x| exponential::fast_exp(x[0]),
    LOG => |x| logarithm::fast_log(x[0]),
    POW => |x| power::fast_pow(x[0], x[1]),
    SIN => |x| trigonometric::fast_sin(x[0]),
    COS => |x| trigonometric::fast_cos(x[0]),
    TAN => |x| trigonometric::fast_tan(x[0]),
    ASIN => |x| arc::fast_asin(x[0]),
    ACOS => |x| arc::fast_acos(x[0]),
    HYPOT => |x| algebraic::fast_hypot(x[0], x[1]),
    SINH => |x| hyperbolic::fast_sinh(x[0]),
    TANH => |x| hyperbolic::fast_tanh(x[0]),
    ERF => |x| error_function::fast_erf(x[0]),
    ordinary::EXP => |x| exponential::fast_exp_in(x[0], 0.25),
};

static CHEAPER_SIN_COS: (&Routine, Routine) = (
    &ordinary::SIN_COS,
    Routine { expand: |x| trigonometric::fast_sin_cos(x[0]).into(), ..ordinary::SIN_COS },
);

/// For an angle whose sine and cosine are both taken: these two share most of their work.
static PAIRED: &[(&Routine, Routine)] = replacements! {
    SIN => |x| trigonometric::fast_pair(x[0])[0],
    COS => |x| trigonometric::fast_pair(x[0])[1],
};

/// Points each call at its cheaper routine. An expansion can add calls, so this precedes each round.
pub(crate) fn substitute(graph: &mut Graph) {
    let angles = |routine| -> FxHashSet<_> {
        let calls = graph.nodes.iter().filter(|node| node.op == Op::Call(Static(routine)));
        calls.map(|node| node.args[0]).collect()
    };
    let shared = &angles(&SIN) & &angles(&COS);
    for node in &mut graph.nodes {
        let Op::Call(called) = node.op else { continue };
        let paired = if shared.contains(&node.args[0]) { PAIRED } else { &[] };
        let mut candidates = paired.iter().chain(CHEAPER).chain([&CHEAPER_SIN_COS]);
        if let Some((_, cheaper)) = candidates.find(|(usual, _)| Static(*usual) == called) {
            node.op = Op::Call(Static(cheaper));
        }
    }
}
