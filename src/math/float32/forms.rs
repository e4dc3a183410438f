//! Which routine has which form, and the pass that puts the forms in.

use smallvec::smallvec;

use super::{algebraic, arc, complex, exponential, hyperbolic, logarithm, power, trigonometric};
use crate::error::Result;
use crate::graph::ir::expr::{Parts, Real};
use crate::graph::passes::rewrite::rewrite;
use crate::graph::{Graph, Kind, Node, Op, Routine};
use crate::math::Complex;

type Form = for<'g> fn(&[Real<'g>]) -> Parts<'g>;

/// Replaces the calls on `Float32` that have a form. A form can hold calls, so there may be rounds.
pub(crate) fn expand_float32_calls(mut graph: Graph, node_limit: usize) -> Result<Graph> {
    while graph.nodes.iter().any(|node| form_of(&graph, node).is_some()) {
        graph = rewrite(
            &graph,
            node_limit,
            |_| false,
            |rewriter, value, node| {
                let Some(form) = form_of(&graph, node) else {
                    rewriter.copy(value);
                    return Ok(());
                };
                let arguments: Parts =
                    node.args.iter().map(|&arg| Real::new(rewriter.builder, rewriter.get(arg))).collect();
                let results =
                    form(&arguments).iter().map(|result| result.to_kind(Kind::Float32).value).collect();
                rewriter.replace_results(value, results);
                Ok(())
            },
        )?;
    }
    Ok(graph)
}

fn form_of(graph: &Graph, node: &Node) -> Option<Form> {
    match node.op {
        Op::Call(routine) if graph[node.args[0]].kind == Kind::Float32 => form(&routine),
        _ => None,
    }
}

/// `real!(function, positions of its arguments…)`
macro_rules! real {
    ($function:path $(, $next:literal)?) => {
        |arguments| smallvec![$function(arguments[0] $(, arguments[$next])?)]
    };
}

macro_rules! complex {
    ($function:ident $(, $next:literal)?) => {
        |arguments| {
            let pair = |at: usize| Complex { re: arguments[2 * at], im: arguments[2 * at + 1] };
            let result = complex::$function(pair(0) $(, pair($next))?);
            smallvec![result.re, result.im]
        }
    };
}

fn form(routine: &Routine) -> Option<Form> {
    Some(match routine.name {
        // These are written for either width.
        "min" | "max" | "nextafter" | "xlogy" | "logaddexp" => routine.expand,

        "exp" => real!(exponential::exp),
        "exp2" => real!(exponential::exp2),
        "expm1" => real!(exponential::expm1),
        "expit" => real!(exponential::expit),
        "erf" => real!(exponential::erf),
        "log" => real!(logarithm::log),
        "log2" => real!(logarithm::log2),
        "log10" => real!(logarithm::log10),
        "log1p" => real!(logarithm::log1p),
        "pow" => real!(power::pow, 1),
        "sin" => real!(trigonometric::sin),
        "cos" => real!(trigonometric::cos),
        "tan" => real!(trigonometric::tan),
        "asin" => real!(arc::asin),
        "acos" => real!(arc::acos),
        "atan" => real!(arc::atan),
        "atan2" => real!(arc::atan2, 1),
        "sinh" => real!(hyperbolic::sinh),
        "cosh" => real!(hyperbolic::cosh),
        "tanh" => real!(hyperbolic::tanh),
        "asinh" => real!(hyperbolic::asinh),
        "acosh" => real!(hyperbolic::acosh),
        "atanh" => real!(hyperbolic::atanh),
        "cbrt" => real!(algebraic::cbrt),
        "hypot" => real!(algebraic::hypot, 1),
        "fmod" => real!(algebraic::fmod, 1),
        "modulo" => real!(algebraic::modulo, 1),
        "floordiv" => real!(algebraic::floordiv, 1),

        "complex_divide" => complex!(divide, 1),
        "complex_sqrt" => complex!(sqrt),
        "complex_cbrt" => complex!(cbrt),
        "complex_pow" => complex!(pow, 1),
        "complex_scalar_power" | "complex_half_power" => complex!(scalar_power, 1),
        "complex_exp" => complex!(exp),
        "complex_exp2" => complex!(exp2),
        "complex_expm1" => complex!(expm1),
        "complex_log" => complex!(log),
        "complex_log2" => complex!(log2),
        "complex_log10" => complex!(log10),
        "complex_log1p" => complex!(log1p),
        "complex_sinh" => complex!(sinh),
        "complex_cosh" => complex!(cosh),
        "complex_tanh" => complex!(tanh),
        "complex_asin" => complex!(asin),
        "complex_acos" => complex!(acos),
        "complex_acosh" => complex!(acosh),
        "complex_atanh" => complex!(atanh),
        _ => return None,
    })
}
