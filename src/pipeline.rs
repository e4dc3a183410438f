//! The compiler's passes, in order: from text to a graph, and from a graph to a kernel's IR.

pub(crate) mod batch;
pub(crate) mod single;
#[cfg(test)]
mod snapshots;

use cranelift_codegen::isa::CallConv;

use crate::codegen::abi::{Entry, Target, check_array_sizes};
use crate::codegen::{KernelIr, generate};
use crate::error::Result;
use crate::graph::Graph;
use crate::graph::dead_code::eliminate_dead_code;
use crate::graph::derivative::{Sparsity, guard_zero_factors, resolve_derivatives, resolve_jacobian};
use crate::graph::fast_math::apply_fast_math;
use crate::graph::if_conversion::convert_ifs;
use crate::graph::integer_division::expand_integer_divisions;
use crate::graph::rewrite::expand_calls;
use crate::interface::{Declarations, Input};
use crate::lower::{Lowered, translate};
use crate::math::float32::expand_float32_calls;
use crate::math::real::fast;
use single::{Outline, schedule_one_row};

/// The program as primitive operations and reductions, and what its single calls are made from.
pub(crate) type Analysis = (Lowered, Outline);

pub(crate) fn analyse(source: &str, declarations: &Declarations) -> Result<Analysis> {
    let mut lowered = translate(source, declarations)?;
    lowered.graph = resolve_derivatives(lowered.graph, declarations.limits.graph_nodes)?;
    finish_analysis(lowered, declarations)
}

/// The same for the stored entries of the program's Jacobian by the inputs with these names.
pub(crate) fn analyse_jacobian(
    source: &str,
    declarations: &Declarations,
    names: &[String],
) -> Result<(Analysis, Sparsity)> {
    let mut lowered = translate(source, declarations)?;
    let unknowns = lowered.unknowns(names)?;
    let (graph, sparsity) = resolve_jacobian(lowered.graph, &unknowns, declarations.limits.graph_nodes)?;
    lowered.graph = graph;
    lowered.name_entries(&sparsity, names);
    Ok((finish_analysis(lowered, declarations)?, sparsity))
}

fn finish_analysis(lowered: Lowered, declarations: &Declarations) -> Result<Analysis> {
    let (limit, fast) = (declarations.limits.graph_nodes, declarations.fast);
    check_array_sizes(&lowered.graph)?;
    let outline = Outline { graph: lowered.graph.clone(), fast, node_limit: limit };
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

#[cfg(test)]
mod tests {
    use cranelift_codegen::isa;

    use super::*;
    use crate::Type;
    use crate::backend::{Backend, native, wide};
    use crate::codegen::key::{Access, Field, KernelKey, column_inputs};
    use crate::codegen::{forwarder, needs_frame, preserving_caller};
    use crate::graph::Op;
    use crate::graph::fold::Fold;

    const SOURCES: [&str; 4] = [
        "sin(x)^2.5 + exp(-x)*erf(x) % atan2(x, 2) + rint(x) + gamma(x)",
        "sqrt(z)/log(z + x)",
        "v[5]; k = 0; while k < x; if k % 2; v[k] = t[k]; continue; end; k += random(); end; v[x]",
        "interp(x, t, t) + gauss()",
    ];

    /// Compiles every kind of kernel for a machine that these tests do not run on.
    fn compile_for(triple: &str, features: &[&str], backends: &[Backend]) {
        use cranelift_codegen::settings::Configurable;
        let mut builder = isa::lookup_by_name(triple).unwrap();
        features.iter().for_each(|feature| builder.enable(feature).unwrap());
        let isa = native::configure(builder, "backtracking").unwrap();
        let convention = isa.default_call_conv();
        let to = crate::codegen::abi::Forward { callee: 8, data: 8 };
        for glue in [preserving_caller(8, convention), forwarder(to, [11, 2], convention)] {
            assert!(!native::compile(glue, isa.as_ref()).unwrap().bytes.is_empty());
        }
        let z = Input::new("z", Type::Complex, false);
        for source in SOURCES {
            let (Lowered { graph, inputs, .. }, _) =
                analyse(source, &Declarations { inputs: vec![z.clone()], ..Default::default() }).unwrap();
            let check = |ir: KernelIr, backend: Backend| {
                let code = match backend.wide() {
                    Some(wide) => wide::compile(&ir, wide),
                    None => native::compile(ir.function, isa.as_ref()),
                };
                assert!(
                    code.unwrap_or_else(|error| panic!("{source} on {backend}: {error}")).bytes.len() > 100
                );
            };
            let linkage = |backend: Backend| {
                let helper = (8, if backend.wide().is_some() { convention } else { CallConv::PreserveAll });
                Linkage { convention, helper }
            };
            for entry in [Entry::Packed, Entry::Direct(Some(to))]
                .into_iter()
                .take(2 - usize::from(needs_frame(&graph)))
            {
                check(row_ir(&graph, &inputs, entry, linkage(Backend::Scalar)), Backend::Scalar);
            }
            for &backend in backends {
                for (spread, folds) in [(1, false), (0, false), (-3, false), (1, true), (5, true)] {
                    let key = key_for(&graph, &inputs, spread, folds);
                    let sums = vec![Fold::Max; graph.output_values().count()];
                    if !folds || !needs_frame(&graph) {
                        check(batch::batch_ir(&graph, &key, &sums, backend, linkage(backend)).0, backend);
                    }
                }
            }
        }
    }

    /// With the inputs' lanes so many elements apart, and the outputs' at least one.
    fn key_for(graph: &Graph, inputs: &[Input], spread: i16, folds: bool) -> KernelKey {
        let access = |is_complex: bool, spread: i16| {
            let dense = Access::dense(if is_complex {
                crate::ElementType::Complex128
            } else {
                crate::ElementType::Float64
            });
            Access { lane_stride: spread * dense.lane_stride, steps_like: folds.then_some(0), ..dense }
        };
        let columns = (0..).zip(column_inputs(graph)).map(|(leader, input)| {
            let is_complex = inputs[input as usize].ty.is_complex();
            let field = (is_complex && spread > 1).then_some(Field { leader, word: 0, record_words: 2 });
            Access { field, ..access(is_complex, spread) }
        });
        let draws = graph.nodes.iter().any(|node| node.op == Op::Row);
        let numbers =
            draws.then_some(Access { element: None, lane_stride: 1, steps_like: None, field: None });
        let output = (!folds)
            .then(|| access(graph.output_values().count() == 2, if spread == 0 { 1 } else { spread }));
        KernelKey {
            is_hasty: false,
            ports: columns.chain(numbers).chain(output).collect(),
            largest_group: 32,
            folds,
            prefetch: 512,
        }
    }

    #[test]
    fn kernels_compile_for_aarch64() {
        for triple in ["aarch64-unknown-linux-gnu", "aarch64-apple-darwin"] {
            compile_for(triple, &[], &[Backend::Scalar, Backend::Simd128]);
        }
    }

    #[test]
    fn kernels_compile_for_the_windows_convention() {
        let features = ["has_sse3", "has_ssse3", "has_sse41", "has_sse42", "has_avx", "has_fma"];
        compile_for(
            "x86_64-pc-windows-msvc",
            &features,
            &[Backend::Scalar, Backend::Simd128, Backend::Avx2, Backend::Avx512],
        );
    }

    #[test]
    fn kernels_compile_for_the_oldest_x86_64() {
        compile_for("x86_64-unknown-linux-gnu", &[], &[Backend::Scalar, Backend::Simd128]);
    }
}
