//! Typed AST to graph. Complex values become pairs here.

use crate::error::{Result, Warning};
use crate::graph::Graph;
use crate::interface::{Declarations, FreeName, Input, Output, Type};
use crate::limits::Limits;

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
    /// The axis that the reductions over rows name. They must all agree.
    pub axis: Option<i64>,
    pub warnings: Vec<Warning>,
}

/// Parses, checks and lowers a program.
pub(crate) fn translate(_source: &str, _declarations: &Declarations) -> Result<Lowered> {
    todo!()
}

/// The names that a caller could supply, in the order of their first use.
pub(crate) fn free_names(_source: &str, _limits: &Limits) -> Result<Vec<FreeName>> {
    todo!()
}
