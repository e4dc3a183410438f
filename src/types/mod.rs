//! What the names of a program mean, and what type each expression has.
//!
//! `callees` and `names` need no types, so they also serve a caller who has yet to choose the
//! inputs. `infer` then checks the main program, and each function once for each set of argument
//! types. `names`, `infer` and the lowering all walk a body in the order in which it runs.

mod assign;
mod brackets;
mod call;
mod callees;
mod counts;
mod derivative;
mod dtype;
mod expr;
mod fit;
mod flow;
mod habits;
mod index;
mod infer;
mod inputs;
mod keywords;
mod linear;
mod names;
mod operation;
mod outputs;
mod reduce;
mod scope;
pub(crate) mod shape;
mod sweeps;
mod tables;
mod trace;
mod ty;
mod uses;
mod warnings;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::array::count::Count;
use crate::error::{Error, ErrorKind, Result, Span};
use crate::interface::{Declarations, FreeName, Input, Role, SameLength};
use crate::limits::Limit;
use crate::syntax::ast::{Ast, ExprId, StmtId};
use callees::Callees;
use shape::{Cut, Shapes};
use sweeps::Sweeps;
use uses::ASK_FOR_TYPING;
use warnings::Warnings;

pub(crate) use callees::Callee;
pub(crate) use counts::own_axis;
pub(crate) use derivative::BY_A_FLOAT;
pub(crate) use dtype::Dtype;
pub(crate) use habits::BETWEEN_ROWS;
pub use inputs::constants;
pub(crate) use keywords::{Keywords, split_keywords};
pub(crate) use linear::side;
pub(crate) use names::jump_target;
pub(crate) use operation::Operation;
pub(crate) use outputs::{Source, Wanted, missing};
pub(crate) use scope::{LoopFacts, Names, Origin, Scope, Variable};
pub(crate) use ty::Ty;
pub(crate) use uses::Uses;

/// The main program, or a function with one set of argument types.
#[derive(Default)]
pub(crate) struct Instance {
    pub function: Option<usize>,
    /// The type that each variable ends with.
    pub variables: Vec<Ty>,
    /// The instance that each call of a function in the source stands for.
    pub calls: FxHashMap<ExprId, usize>,
    pub result: Ty,
    /// The integers that a variable which is a float only by default takes in. None may be rounded.
    pub unrounded: FxHashSet<ExprId>,
    /// What each slice takes.
    pub cuts: FxHashMap<ExprId, Cut>,
    /// About the count of operations in one pass of each loop.
    pub loop_work: FxHashMap<StmtId, usize>,
    pub sweeps: Sweeps,
    /// Its count of `return` statements, and one for a last expression.
    pub exits: usize,
    /// About its count of operations, with its calls expanded.
    work: usize,
    first_expr: usize,
    types: Vec<Ty>,
    /// An exit that gives no value, where others give one.
    gap: Option<Span>,
    /// Its count of expressions and statements, and its nesting, with its calls expanded.
    size: usize,
    depth: usize,
}

impl Instance {
    /// Its own, and for the main program those of the functions too.
    fn exprs(&self) -> impl Iterator<Item = ExprId> {
        (self.first_expr..self.first_expr + self.types.len()).map(|id| ExprId(id as u32))
    }

    /// For the target of an assignment, this is the variable's type after it.
    pub fn ty(&self, id: ExprId) -> Ty {
        self.types[id.0 as usize - self.first_expr]
    }
}

/// A program that has passed every check that needs no graph.
pub(crate) struct Checked {
    pub callees: Callees,
    pub names: Names,
    pub main: Instance,
    pub instances: Vec<Instance>,
    pub inputs: Vec<Input>,
    pub input_types: Vec<Ty>,
    pub shapes: Shapes,
    pub same_lengths: Vec<SameLength>,
    pub outputs: Vec<Wanted>,
    /// The positions of the inputs that each output is differentiated by.
    pub derivatives: Vec<usize>,
    /// Its text takes a derivative, or the caller does.
    pub has_derivatives: bool,
    pub reduces_rows: bool,
    pub uses: Uses,
    pub warnings: Warnings,
}

impl Checked {
    /// Only an array has any.
    pub fn lengths(&self, ty: Ty) -> &[Count] {
        if let Ty::Array(_, shape) = ty { &self.shapes[shape].lengths } else { &[] }
    }

    pub fn accumulates(&self) -> bool {
        self.inputs.iter().any(|input| input.role() == Role::Accumulator)
    }
}

pub(crate) fn check(ast: &Ast, declarations: &Declarations) -> Result<Checked> {
    assign::check_targets(ast)?;
    let callees = Callees::new(ast, &declarations.hosts);
    brackets::check(ast, &callees)?;
    callees.check(ast, declarations)?;
    let mut names = names::resolve(ast, &callees, declarations)?;
    let mut warnings = Warnings::default();
    let inputs = inputs::bind(ast, &mut names, declarations, &mut warnings)?;
    let mut shapes = Shapes::default();
    let input_types = inputs::types(&inputs, &mut shapes);
    let mut checked = Checked {
        has_derivatives: callees.has_derivative()
            || declarations.jacobian.is_some()
            || !declarations.derivatives.is_empty(),
        callees,
        names,
        inputs,
        input_types,
        shapes,
        same_lengths: Vec::new(),
        main: Instance::default(),
        instances: Vec::new(),
        outputs: Vec::new(),
        derivatives: Vec::new(),
        reduces_rows: false,
        uses: Uses::default(),
        warnings: Warnings::default(),
    };
    infer::infer(ast, declarations, &mut checked, &mut warnings)?;
    warnings.inspect(ast, &checked, &declarations.hosts);
    outputs::choose(ast, declarations, &mut checked)?;
    derivative::choose(&declarations.derivatives, &mut checked)?;
    checked.uses = trace::trace(ast, &checked, declarations.typed)?;
    for (input, condition) in checked.inputs.iter_mut().zip(&checked.uses.conditions) {
        input.is_condition = condition.is_some();
    }
    checked.warnings = warnings;
    Ok(checked)
}

/// What is known with no types, and the names that a caller could supply, in the order of their first use.
pub(crate) fn untyped_names(ast: &Ast, declarations: &Declarations) -> Result<(Names, Vec<FreeName>)> {
    assign::check_targets(ast)?;
    let names = names::resolve(ast, &Callees::new(ast, &[]), declarations)?;
    let free = inputs::free(ast, names.scope(None), declarations);
    Ok((names, free))
}

pub(crate) fn type_error(span: Span, message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Type, message).at(span)
}

/// The error for something that an untyped program lacks.
fn needs_typing(what: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Type, format!("{what} needs a typed program")).help(ASK_FOR_TYPING)
}

fn name_error(span: Span, message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Name, message).at(span)
}

pub(crate) fn too_many_bytes(span: Span, limit: usize) -> Error {
    let message = format!("the arrays are too large: they pass the limit of {limit} bytes for one row");
    Error::past(Limit::ArrayBytes, message).at(span)
}

pub(crate) fn too_large(span: Span, limit: usize) -> Error {
    let message = format!("the program is too large: expanded, it passes the limit of {limit} operations");
    Error::past(Limit::GraphNodes, message).at(span)
}
