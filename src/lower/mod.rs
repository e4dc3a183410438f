//! Typed AST to graph. Complex values become pairs here, and each call of a function in the source
//! becomes a copy of its body.

mod array;
mod assign;
mod bounds;
mod broadcast;
mod call;
mod calls;
mod control;
mod cores;
mod datum;
mod derivative;
mod element;
mod elementwise;
mod elimination;
mod expr;
mod filter;
mod frame;
mod gradient;
mod held;
mod homes;
mod index;
mod integer;
mod interp;
mod jacobian;
mod linear;
mod narrow;
mod operator;
mod outputs;
mod position;
mod purity;
mod range;
mod recurrence;
mod reduce;
mod reduce_elements;
mod regions;
mod renewals;
mod slots;
mod unroll;
mod walk;

use rustc_hash::FxHashSet;

use crate::array::ElementType;
use crate::error::{Result, Warning};
use crate::graph::derivative::flat_derivatives;
use crate::graph::nest::extents::ShapeRules;
use crate::graph::{Builder, Graph};
use crate::interface::{Declarations, FreeName, Input, Output, SameLength, Type};
use crate::syntax::parse;
use crate::types::{self, Source, Uses};
use frame::Lowerer;

pub(crate) struct Lowered {
    /// It may hold `Call`, `Diff`, `NotAnalytic` and `Reduce` nodes.
    pub graph: Graph,
    /// The declared inputs in their order, then the others in the order of their first use.
    pub inputs: Vec<Input>,
    /// One for each of the graph's outputs.
    pub outputs: Vec<Output>,
    /// Whether the first output is the program's value.
    pub has_value: bool,
    /// The main program's variables, in the order of their first assignment.
    pub variables: Vec<(String, Type)>,
    pub rules: ShapeRules,
    pub uses: Uses,
    pub same_lengths: Vec<SameLength>,
    /// Each input with an element type that, if it were stored as that, would give another program or an error.
    pub sensitive: Vec<(usize, ElementType)>,
    pub warnings: Vec<Warning>,
}

/// Parses, checks and lowers a program.
pub(crate) fn translate(source: &str, declarations: &Declarations) -> Result<Lowered> {
    lower(source, declarations).map_err(|error| error.in_source(source))
}

fn lower(source: &str, declarations: &Declarations) -> Result<Lowered> {
    let ast = parse(source, &declarations.limits)?;
    let mut checked = types::check(&ast, declarations)?;
    let builders =
        [(); 2].map(|()| Builder::new(declarations.hosts.clone(), declarations.limits.graph_nodes));
    let mut lowerer = Lowerer::new(&ast, &checked, declarations, &builders[0], FxHashSet::default());
    let mut lowered = lowerer.program();
    // Only the lowering finds which indices are constant. It starts again with the other arrays in memory.
    let starts_again = !lowerer.wants_memory.is_empty();
    if starts_again {
        lowerer = Lowerer::new(
            &ast,
            &checked,
            declarations,
            &builders[1],
            std::mem::take(&mut lowerer.wants_memory),
        );
        lowered = lowerer.program();
    }
    let (mut outputs, outcomes) = lowered?;
    let are_listed: Vec<bool> = (0..checked.inputs.len()).map(|input| lowerer.is_listed(input)).collect();
    let (compared, calls) =
        (std::mem::take(&mut lowerer.narrow.sensitive).into_iter(), std::mem::take(&mut lowerer.calls.list));
    drop(lowerer);
    let compared =
        compared.flat_map(|input| [(input, ElementType::Float32), (input, ElementType::Complex64)]);
    let indices =
        (0..checked.inputs.len()).filter(|&at| checked.uses.is_index(at) && !checked.inputs[at].is_parameter);
    let sensitive = compared.chain(indices.map(|input| (input, ElementType::Bool))).collect();
    checked.inputs.iter_mut().zip(are_listed).for_each(|(input, is_listed)| input.is_listed = is_listed);
    for input in checked.inputs.iter_mut().filter(|input| input.ty.is_array()) {
        input.declared = declarations.shapes.iter().find(|shape| shape.name == input.name).cloned();
    }
    let [first, second] = builders;
    let mut graph = if starts_again { second } else { first }.finish(outcomes);
    purity::check_reductions(&graph)?;
    for (site, input) in flat_derivatives(&graph) {
        checked.warnings.flat_derivative(site, checked.inputs[input as usize].name());
    }
    if declarations.is_gradient {
        gradient::keep_derivatives(
            &mut graph,
            &checked.inputs,
            &mut outputs,
            declarations.derivatives.len(),
        )?;
    }
    let warnings = std::mem::take(&mut checked.warnings).finish(source);
    let variables = checked.assigned_variables().into_iter().filter_map(|(position, variable)| {
        Some((ast.name(variable.name.symbol).into(), checked.main.variables[position].public()?))
    });
    Ok(Lowered {
        rules: ShapeRules::new(&graph, calls),
        graph,
        outputs,
        has_value: !declarations.is_gradient
            && checked.outputs.first().is_some_and(|output| output.source == Source::Value),
        variables: variables.collect(),
        inputs: checked.inputs,
        uses: checked.uses,
        same_lengths: checked.same_lengths,
        sensitive,
        warnings,
    })
}

/// The names that a caller could supply, in the order of their first use.
pub(crate) fn free_names(source: &str, given: &Declarations) -> Result<Vec<FreeName>> {
    let declarations =
        Declarations { limits: given.limits, shapes: given.shapes.clone(), ..Declarations::default() };
    let names = parse(source, &given.limits).and_then(|ast| types::untyped_names(&ast, &declarations));
    names.map(|(_, free)| free).map_err(|error| error.in_source(source))
}
