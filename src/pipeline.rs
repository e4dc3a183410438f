//! The compiler's passes, in order: from text to a graph, and from a graph to a kernel's IR.

pub(crate) mod batch;
pub(crate) mod single;
#[cfg(test)]
mod snapshots;
#[cfg(test)]
mod target_tests;

use cranelift_codegen::isa::CallConv;

use crate::codegen::abi::{Entry, Target, check_array_sizes};
use crate::codegen::{KernelIr, generate};
use crate::error::Result;
use crate::graph::derivative::{
    Setting, Sparsity, guard_zero_factors, resolve_derivatives, resolve_jacobian,
};
use crate::graph::passes::addresses::resolve_addresses;
use crate::graph::passes::dead_code::eliminate_dead_code;
use crate::graph::passes::fast_math::apply_fast_math;
use crate::graph::passes::if_conversion::convert_ifs;
use crate::graph::passes::integer_division::expand_integer_divisions;
use crate::graph::passes::rewrite::expand_calls;
use crate::graph::{Graph, Outcome};
use crate::interface::{Declarations, Input};
use crate::lower::{Lowered, translate};
use crate::math::float32::expand_float32_calls;
use crate::math::real::fast;
use single::{Outline, schedule_one_row};

/// The program as primitive operations and reductions, and what its single calls are made from.
pub(crate) type Analysis = (Lowered, Outline);

pub(crate) fn analyse(source: &str, declarations: &Declarations) -> Result<Analysis> {
    let mut lowered = translate(source, declarations)?;
    let setting = Setting { inputs: &lowered.inputs, rules: &mut lowered.rules, limits: declarations.limits };
    lowered.graph = resolve_derivatives(lowered.graph, setting)?;
    for (output, outcome) in lowered.outputs.iter_mut().zip(&lowered.graph.outputs) {
        output.is_shared = *outcome == Outcome::Sums;
    }
    finish_analysis(lowered, declarations)
}

/// The same for the stored entries of the program's Jacobian by the inputs with these names.
pub(crate) fn analyse_jacobian(
    source: &str,
    declarations: &Declarations,
    names: &[String],
) -> Result<(Analysis, Sparsity)> {
    let mut lowered = translate(source, declarations)?;
    let limits = declarations.limits;
    let (rows, unknowns) =
        (lowered.matrix_rows(limits.graph_nodes)?, lowered.unknowns(names, limits.graph_nodes)?);
    let setting = Setting { inputs: &lowered.inputs, rules: &mut lowered.rules, limits };
    let (graph, sparsity) = resolve_jacobian(lowered.graph, &rows, &unknowns, setting)?;
    lowered.graph = graph;
    lowered.name_entries(&sparsity, &rows, &unknowns);
    Ok((finish_analysis(lowered, declarations)?, sparsity))
}

fn finish_analysis(mut lowered: Lowered, declarations: &Declarations) -> Result<Analysis> {
    let (limit, fast) = (declarations.limits.graph_nodes, declarations.fast);
    check_array_sizes(&lowered.graph)?;
    lowered.rules.is_reduction &= !lowered.graph.accumulates();
    let outline = Outline {
        graph: resolve_addresses(lowered.graph.clone(), &lowered.inputs, &[])?,
        fast,
        node_limit: limit,
    };
    let graph = expand(simplify(convert_ifs(lowered.graph, limit)?, fast, limit)?, fast, limit)?;
    Ok((Lowered { graph, ..lowered }, outline))
}

/// The passes that see library calls whole. Batches and single calls share these, and `expand`.
fn simplify(graph: Graph, is_fast: bool, limit: usize) -> Result<Graph> {
    let graph = guard_zero_factors(eliminate_dead_code(graph, |_| true), limit)?;
    Ok(if is_fast { eliminate_dead_code(apply_fast_math(graph, limit)?, |_| true) } else { graph })
}

/// The passes that leave primitive operations in place of library calls.
fn expand(graph: Graph, is_fast: bool, limit: usize) -> Result<Graph> {
    let graph = expand_float32_calls(graph, limit)?;
    expand_calls(graph, limit, if is_fast { fast::substitute } else { |_| {} })
}

/// The calling conventions around a kernel.
#[derive(Clone, Copy)]
pub(crate) struct Linkage {
    pub convention: CallConv,
    /// See `Target::helper`.
    pub helper: (usize, CallConv),
}

/// The scalar IR for one row of a graph with no reductions left.
pub(crate) fn row_ir(
    graph: &Graph,
    inputs: &[Input],
    entry: Entry,
    Linkage { convention, helper }: Linkage,
) -> KernelIr {
    let expanded = expand_integer_divisions(graph, true);
    let schedule = schedule_one_row(expanded.as_ref().unwrap_or(graph));
    generate(&schedule, inputs, entry, Target { lanes: 1, is_narrow: false, copies: 1, convention, helper })
}
