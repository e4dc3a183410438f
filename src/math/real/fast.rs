//! The functions that fast mode replaces with cheaper ones, within 4 ULP.

use std::f64::consts::FRAC_2_SQRT_PI;

use rustc_hash::FxHashSet;
use smallvec::smallvec;

use super::routines::{lowered, nonzero, routines, tanh_slope};
use super::{arc, error_function, exponential, hyperbolic, logarithm, power, trigonometric};
use crate::graph::expr::Real;
use crate::graph::{Graph, Op, Routine, Static};

routines! {
    exp(x) = exponential::fast_exp(x), |y| [y];
    log(x) = logarithm::fast_log(x), |_| [1.0 / x];
    pow(x, y) = power::fast_pow(x, y), |power| [y * pow(x, lowered(x, y)), power * log(nonzero(x))];
    tan(x) = trigonometric::fast_tan(x), |y| [y.fma(y, 1.0)];
    asin(x) = arc::fast_asin(x), |_| [1.0 / x.fma(-x, 1.0).sqrt()];
    tanh(x) = hyperbolic::fast_tanh(x), |_| [tanh_slope(x)];
    erf(x) = error_function::fast_erf(x), |_| [FRAC_2_SQRT_PI * exp(-x * x)];
}

static SIN: Routine = Routine {
    name: "sin",
    results: 1,
    expand: |x| smallvec![trigonometric::fast_sin(x[0])],
    partials: |x, _, _| Some(smallvec![Some(cos(x[0]))]),
};
static COS: Routine = Routine {
    name: "cos",
    results: 1,
    expand: |x| smallvec![trigonometric::fast_cos(x[0])],
    partials: |x, _, _| Some(smallvec![Some(-sin(x[0]))]),
};
static PAIRED_SIN: Routine = Routine { expand: |x| smallvec![trigonometric::fast_sin_cos(x[0])[0]], ..SIN };
static PAIRED_COS: Routine = Routine { expand: |x| smallvec![trigonometric::fast_sin_cos(x[0])[1]], ..COS };

pub(crate) fn sin(x: Real<'_>) -> Real<'_> {
    SIN.call(&[x])[0]
}

pub(crate) fn cos(x: Real<'_>) -> Real<'_> {
    COS.call(&[x])[0]
}

/// Where a graph takes both the sine and the cosine of an angle, makes the two share their work.
pub(crate) fn pair_sines_with_cosines(graph: &mut Graph) {
    let is_call = |op, routine| op == Op::Call(Static(routine));
    let angles = |routine| -> FxHashSet<_> {
        graph.nodes.iter().filter(|node| is_call(node.op, routine)).map(|node| node.args[0]).collect()
    };
    let shared = &angles(&SIN) & &angles(&COS);
    for node in &mut graph.nodes {
        for (alone, paired) in [(&SIN, &PAIRED_SIN), (&COS, &PAIRED_COS)] {
            if is_call(node.op, alone) && shared.contains(&node.args[0]) {
                node.op = Op::Call(Static(paired));
            }
        }
    }
}
