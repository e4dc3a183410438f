//! The compiler's passes, in order: from text to a graph, and from a graph to a kernel's IR.

use cranelift_codegen::isa::CallConv;

use crate::backend::Backend;
use crate::codegen::abi::{Entry, Target};
use crate::codegen::{KernelIr, generate, interleave};
use crate::error::Result;
use crate::graph::Graph;
use crate::graph::derivative::resolve_derivatives;
use crate::graph::flatten::flatten_branches;
use crate::graph::prune::prune;
use crate::graph::relax::relax;
use crate::graph::rewrite::expand_calls;
use crate::graph::schedule::{Rows, schedule};
use crate::interface::{Declarations, Input};
use crate::lower::{Lowered, translate};
use crate::math::real::fast;

/// The program as primitive operations and reductions.
pub(crate) fn analyse(source: &str, declarations: &Declarations) -> Result<Lowered> {
    let limit = declarations.limits.graph_nodes;
    let lowered = translate(source, declarations)?;
    let graph = resolve_derivatives(lowered.graph, limit)?;
    let graph = prune(flatten_branches(graph, limit)?, |_| true);
    let graph = if declarations.fast { prune(relax(graph, limit)?, |_| true) } else { graph };
    let graph = expand_calls(graph, limit, if declarations.fast { fast::substitute } else { |_| {} })?;
    Ok(Lowered { graph, ..lowered })
}

/// The calling conventions around a kernel.
#[derive(Clone, Copy)]
pub(crate) struct Linkage {
    pub convention: CallConv,
    /// See `Target::helper`.
    pub helper: (usize, CallConv),
}

/// The IR for a graph with no reductions left, and the machine that it is for.
pub(crate) fn kernel_ir(
    graph: &Graph,
    inputs: &[Input],
    entry: Entry,
    backend: Backend,
    Linkage { convention, helper }: Linkage,
) -> (KernelIr, Target) {
    let schedule = schedule(graph, if entry == Entry::Batch { Rows::Many } else { Rows::One });
    let lanes = backend.lanes();
    let copies = if lanes > 1 { interleave::copies(&schedule, lanes, backend.vector_registers()) } else { 1 };
    let target = Target { lanes, copies, convention, helper };
    (generate(&schedule, inputs, entry, target), target)
}
