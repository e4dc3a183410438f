//! Each pass alone: a small graph before it and after it.
//!
//! After a deliberate change, `INSTA_UPDATE=always cargo test --lib snapshots` writes the files anew.

use crate::Type;
use crate::codegen::passes::list_scheduling::list_schedule;
use crate::codegen::passes::software_pipelining::pipeline_divisions;
use crate::graph::Graph;
use crate::graph::derivative::{Setting, guard_zero_factors, resolve_derivatives};
use crate::graph::nest::reductions::for_one_row;
use crate::graph::passes::dead_code::eliminate_dead_code;
use crate::graph::passes::fast_math::apply_fast_math;
use crate::graph::passes::if_conversion::convert_ifs;
use crate::graph::passes::integer_division::expand_integer_divisions;
use crate::graph::passes::rewrite::expand_calls;
use crate::graph::passes::schedule::{Rows, Schedule, schedule};
use crate::graph::passes::single::guarded_hoisting::hoist_with_guards;
use crate::graph::passes::single::guarded_if_conversion::{Arms, convert_ifs_with_guards};
use crate::interface::{Declarations, Input};
use crate::lower::translate;
use crate::math::float32::expand_float32_calls;

const NO_LIMIT: usize = usize::MAX;

/// The graph of a source in which `p` is a parameter. With a type for `x`, the program is typed.
fn lowered(source: &str, ty: Option<Type>) -> Graph {
    let input = |name, is_parameter| Input::new(name, ty.unwrap_or(Type::Scalar), is_parameter);
    let inputs = vec![input("x", false), input("p", true)];
    translate(source, &Declarations { inputs, typed: ty.is_some(), ..Default::default() }).unwrap().graph
}

fn without_dead_code(graph: Graph) -> Graph {
    eliminate_dead_code(graph, |_| true)
}

fn graph_of(source: &str) -> Graph {
    without_dead_code(lowered(source, None))
}

fn snapshot(name: &str, before: &dyn std::fmt::Display, after: &dyn std::fmt::Display) {
    insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
        insta::assert_snapshot!(name, format!("{before}\n=>\n\n{after}"));
    });
}

/// What a pass leaves unused is not shown.
fn check(name: &str, graph: Graph, pass: impl FnOnce(Graph) -> Graph) {
    snapshot(name, &graph.clone(), &without_dead_code(pass(graph)));
}

fn shown(Schedule { graph, row_start, .. }: &Schedule) -> String {
    format!("rows start at v{row_start}\n{graph}")
}

#[test]
fn lowering() {
    let source = "y = x*1 + 2*3; while y > p; y = y/2; end; y*y + y*y";
    snapshot("lowering", &format!("{source}\n"), &lowered(source, None));
}

#[test]
fn dead_code() {
    check("dead_code", lowered("v[1]; unused = sqrt(x); v[x] = p; x + p", None), |graph| graph);
}

fn differentiated(graph: Graph) -> Graph {
    let setting = Setting { inputs: &[], rules: &mut Default::default(), limits: Default::default() };
    resolve_derivatives(graph, setting).unwrap()
}

#[test]
fn derivatives() {
    check("derivatives", graph_of("diff(p*x*x + sin(x), x)"), differentiated);
}

#[test]
fn zero_factors() {
    let graph = without_dead_code(differentiated(graph_of("diff(sqrt(x*x), x)")));
    check("zero_factors", graph, |graph| guard_zero_factors(graph, NO_LIMIT).unwrap());
}

#[test]
fn if_conversion() {
    let graph = graph_of("if x > 0; y = x + p; else; y = -x; end; y > 1 ? exp(y) : y");
    check("if_conversion", graph, |graph| convert_ifs(graph, NO_LIMIT).unwrap());
}

#[test]
fn guarded_if_conversion() {
    let graph = graph_of("if x > 0; y = p/x; else; y = 0; end; y");
    check("guarded_if_conversion", graph, |graph| {
        convert_ifs_with_guards(graph, Arms::Guarded, NO_LIMIT).unwrap()
    });
}

#[test]
fn guarded_hoisting() {
    let graph = graph_of("y = 0; while y < x; y += 1/p; end; y");
    check("guarded_hoisting", graph, |graph| hoist_with_guards(&graph).unwrap());
}

#[test]
fn fast_math() {
    check("fast_math", graph_of("x/p + 3*(2*x)"), |graph| apply_fast_math(graph, NO_LIMIT).unwrap());
}

#[test]
fn call_expansion() {
    check("call_expansion", graph_of("min(x, p)"), |graph| expand_calls(graph, NO_LIMIT, |_| {}).unwrap());
}

#[test]
fn float32_expansion() {
    let graph = without_dead_code(lowered("hypot(x, p) + erfc(x)", Some(Type::Float32)));
    check("float32_expansion", graph, |graph| expand_float32_calls(graph, NO_LIMIT).unwrap());
}

#[test]
fn integer_division() {
    let graph = without_dead_code(lowered("floordiv(x, 10)", Some(Type::Int32)));
    check("integer_division", graph, |graph| expand_integer_divisions(&graph, false).unwrap());
}

#[test]
fn reductions_of_one_row() {
    check("reductions_of_one_row", graph_of("sum(x, where=x > p)"), |graph| {
        for_one_row(&graph, NO_LIMIT).unwrap()
    });
}

#[test]
fn scheduling() {
    let graph = graph_of("y = x; while y > 1; y = y - sqrt(p)*(x + 1); end; y");
    snapshot("scheduling", &graph, &shown(&schedule(&graph, Rows::Many)));
}

#[test]
fn software_pipelining() {
    let before = schedule(&graph_of("y = p/x; ((y + 1)*y + 2)*y + x"), Rows::Many);
    snapshot("software_pipelining", &shown(&before), &shown(&pipeline_divisions(&before).unwrap()));
}

#[test]
fn list_scheduling() {
    let before = schedule(&graph_of("(p/x + 1)*((x + 2)*x + 3)"), Rows::Many);
    snapshot("list_scheduling", &shown(&before), &shown(&list_schedule(&before, 2, 32)));
}
