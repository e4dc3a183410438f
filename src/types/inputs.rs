//! Gives each name that is read before it is assigned its value: an input or a constant.

use std::collections::HashMap;
use std::f64::consts::{E, PI};

use super::scope::{Names, Origin, Scope, Variable};
use super::shape::{Nature, Shapes};
use super::warnings::Warnings;
use super::{Ty, missing, name_error, needs_typing};
use crate::array::ElementType;
use crate::array::count::Count;
use crate::error::{Error, ErrorKind, Result, clipped, listed, nearest, quoted};
use crate::interface::{Declarations, DeclaredShape, FreeName, Input, MOST_OWN_AXES, Role, Type};
use crate::math::table;
use crate::syntax::ast::Ast;

const CONSTANTS: [(&str, Origin); 11] = [
    ("pi", Origin::Constant(PI, None)),
    ("PI", Origin::Constant(PI, None)),
    ("e", Origin::Constant(E, None)),
    ("inf", Origin::Constant(f64::INFINITY, None)),
    ("nan", Origin::Constant(f64::NAN, None)),
    ("true", Origin::Truth(true)),
    ("True", Origin::Truth(true)),
    ("TRUE", Origin::Truth(true)),
    ("false", Origin::Truth(false)),
    ("False", Origin::Truth(false)),
    ("FALSE", Origin::Truth(false)),
];

/// The names of the constants, such as `pi`.
pub fn constants() -> impl Iterator<Item = &'static str> {
    CONSTANTS.into_iter().map(|(name, _)| name)
}

pub(super) fn built_in_constant(name: &str) -> Option<Origin> {
    CONSTANTS.iter().find(|constant| constant.0 == name).map(|constant| constant.1)
}

pub(super) fn free(ast: &Ast, main: &Scope, declarations: &Declarations) -> Vec<FreeName> {
    let shapes = shapes_by_name(declarations);
    let describe = |variable: &Variable| {
        let name = ast.name(variable.name.symbol);
        let is_row_array = shapes.get(name).is_some_and(|shape| shape.is_row_shape);
        let is_array = variable.is_used_as_array && !is_row_array;
        // Where a name is assigned on some paths only, the compiler has the better error for its lack.
        let is_required =
            variable.starts_unassigned && (is_array || is_row_array || built_in_constant(name).is_none());
        FreeName {
            name: name.into(),
            is_required,
            is_array,
            is_accumulator: is_array && variable.is_only_added_to(),
        }
    };
    let mut free: Vec<_> =
        main.variables.iter().filter(|it| it.early_read.is_some() || it.may_be_table).collect();
    free.sort_by_key(|variable| variable.name.span.start);
    free.into_iter().map(describe).collect()
}

fn shapes_by_name(declarations: &Declarations) -> HashMap<&str, &DeclaredShape> {
    declarations.shapes.iter().map(|shape| (shape.name.as_str(), shape)).collect()
}

/// Sets the origin of every variable, and gives the inputs.
pub(super) fn bind(
    ast: &Ast,
    names: &mut Names,
    declarations: &Declarations,
    warnings: &mut Warnings,
) -> Result<Vec<Input>> {
    declarations.inputs.iter().try_for_each(|input| check_declared(input, declarations.typed))?;
    let mut inputs = declarations.inputs.clone();
    inputs.iter_mut().for_each(|input| input.is_used = false);
    let declared: HashMap<&str, usize> = declarations.inputs.iter().map(Input::name).zip(0..).collect();
    let constants =
        declarations.constants.iter().map(|(name, re, im)| (name.as_str(), Origin::Constant(*re, *im)));
    let constants: HashMap<&str, Origin> = constants.collect();
    let shapes = shapes_by_name(declarations);
    for (index, scope) in names.scopes.iter_mut().enumerate() {
        let is_main = index == ast.functions.len();
        let mut order: Vec<usize> = (0..scope.variables.len()).collect();
        order.sort_by_key(|&position| scope.variables[position].name.span.start);
        for position in order {
            let variable = &scope.variables[position];
            let name = ast.name(variable.name.symbol);
            let constant = constants.get(name).copied().or_else(|| built_in_constant(name));
            let shape = shapes.get(name).filter(|_| is_main);
            let constant = constant.filter(|_| !variable.is_used_as_array && shape.is_none());
            scope.variables[position].origin = match (declared.get(name).filter(|_| is_main), constant) {
                (Some(&input), _) => {
                    inputs[input].is_used = variable.early_read.is_some();
                    if let Some(read) =
                        variable.early_read.filter(|_| constant.is_some() && !inputs[input].is_parameter)
                    {
                        let message =
                            format!("the data column {} hides the constant of that name", quoted(name));
                        warnings
                            .add(read, || (message, "if the constant is meant, rename the column".into()));
                    }
                    Origin::Input(input)
                }
                _ if variable.early_read.is_none() => Origin::Nowhere,
                _ if !variable.starts_unassigned => return Err(sometimes_unassigned(name, variable)),
                (_, Some(constant)) => constant,
                _ if !is_main || declarations.only_declared_inputs => {
                    return Err(unknown(ast, scope, variable, is_main, declarations));
                }
                _ => {
                    let is_parameter = shape.map_or(variable.is_used_as_array, |shape| {
                        !shape.is_row_shape && !shape.lengths.is_empty()
                    });
                    let ty = if is_parameter { Type::Array } else { Type::Scalar };
                    inputs.push(Input { is_used: true, ..Input::new(name, ty, is_parameter) });
                    Origin::Input(inputs.len() - 1)
                }
            };
        }
    }
    note_storage(&mut inputs, &declarations.stored)?;
    note_shapes(&mut inputs, names.scope(None), shapes)?;
    Ok(inputs)
}

/// Gives each array its role and its axes.
fn note_shapes(inputs: &mut [Input], main: &Scope, mut shapes: HashMap<&str, &DeclaredShape>) -> Result<()> {
    let mut variables = vec![None; inputs.len()];
    for variable in &main.variables {
        if let Origin::Input(input) = variable.origin {
            variables[input] = Some(variable);
        }
    }
    for (input, variable) in inputs.iter_mut().zip(variables) {
        let shape = shapes.remove(input.name()).filter(|shape| !shape.lengths.is_empty());
        let refuse =
            |problem: &str| Error::new(ErrorKind::Argument, format!("{} {problem}", quoted(&input.name)));
        if shape.is_some_and(|shape| shape.is_row_shape) {
            let array = input
                .ty
                .number()
                .array()
                .ok_or_else(|| refuse("is a handle, and cannot have a row shape"))?;
            (input.role, input.ty) = (Role::RowArray, array);
        } else if !input.ty.is_array() {
            continue;
        } else if variable.is_some_and(Variable::is_only_added_to) {
            input.role = Role::Accumulator;
        }
        let indices = variable.map_or(1, |variable| variable.rank.clamp(1, MOST_OWN_AXES));
        input.shape = shape.map_or(vec![None; indices], |shape| shape.lengths.clone());
        if input.shape.len() > MOST_OWN_AXES {
            return Err(refuse(&format!(
                "has {} axes, but an array has at most {MOST_OWN_AXES}",
                input.shape.len()
            )));
        }
    }
    let Some(name) = shapes.into_values().filter(|it| it.is_row_shape).map(|it| &it.name).min() else {
        return Ok(());
    };
    let message = format!("{} is given a row shape, but it is no input", quoted(name));
    Err(missing(message, name, inputs.iter().map(Input::name)))
}

pub(super) fn types(inputs: &[Input], shapes: &mut Shapes) -> Vec<Ty> {
    let of_input = |(position, input): (usize, &Input)| {
        let one = Ty::of_one(input.ty).map_number(|dtype| if input.is_weak { dtype.weak() } else { dtype });
        let nature = match input.role {
            Role::Table => Nature::Table,
            Role::Accumulator => Nature::Accumulator(position),
            Role::RowArray => Nature::Value,
            _ => return one,
        };
        let length = |(axis, length): (usize, &Option<usize>)| {
            length.map_or(Count::open(position, axis), Count::fixed)
        };
        Ty::Array(
            one.dtype().strong(),
            shapes.intern(input.shape.iter().enumerate().map(length).collect(), nature),
        )
    };
    inputs.iter().enumerate().map(of_input).collect()
}

fn note_storage(inputs: &mut [Input], stored: &[(String, ElementType)]) -> Result<()> {
    let mut elements: HashMap<&str, ElementType> =
        stored.iter().map(|(name, element)| (name.as_str(), *element)).collect();
    inputs.iter_mut().for_each(|input| input.stored = elements.remove(input.name()));
    let Some(name) = elements.into_keys().min() else { return Ok(()) };
    let message = format!("the storage of {} is declared, but it is no input", quoted(name));
    Err(missing(message, name, inputs.iter().map(Input::name)))
}

fn check_declared(input: &Input, typed: bool) -> Result<()> {
    let (name, ty) = (|| quoted(&input.name), input.ty);
    if ty.needs_typing() && !typed {
        return Err(needs_typing(format_args!("the {ty} input {}", name())));
    }
    if input.is_weak && !matches!(ty, Type::Bool | Type::Int64 | Type::Scalar | Type::Complex) {
        let message = format!("the weak parameter {} cannot have the type {ty}", name());
        return Err(
            Error::new(ErrorKind::Argument, message).help("it is a bool, an int64, a scalar or a complex")
        );
    }
    Ok(())
}

fn sometimes_unassigned(name: &str, variable: &Variable) -> Error {
    let message = format!("{} may have no value here: it is assigned on only some paths", quoted(name));
    name_error(variable.early_read.unwrap_or_default(), message)
        .label(variable.first_assignment.unwrap_or_default(), "this does not always run first")
        .help("assign it before the branch or the loop")
        .about(name)
}

fn unknown(
    ast: &Ast,
    scope: &Scope,
    variable: &Variable,
    is_main: bool,
    declarations: &Declarations,
) -> Error {
    let name = ast.name(variable.name.symbol);
    let inputs = || declarations.inputs.iter().filter(|_| is_main).map(Input::name);
    let assigned = scope.variables.iter().filter(|other| other.first_assignment.is_some());
    let known = inputs()
        .chain(assigned.map(|other| ast.name(other.name.symbol)))
        .chain(declarations.constants.iter().map(|constant| constant.0.as_str()))
        .chain(CONSTANTS.map(|constant| constant.0));
    let help = match nearest(name, known) {
        _ if variable.first_assignment.is_some() && is_main => {
            "assign it first, or supply it as an input".into()
        }
        _ if matches!(name, "i" | "j") => format!("the imaginary unit is written `1{name}`"),
        Some(other) => format!("did you mean {}?", quoted(other)),
        None if !is_main => "a function sees only its parameters, its own variables and the constants".into(),
        None if variable.is_used_as_array => {
            format!(
                "declare the array with literal bounds, as in `{}[9]`, or supply it as a table",
                clipped(name)
            )
        }
        None if table::find(name).is_some() => format!("to call the function, write `{name}(...)`"),
        None if inputs().next().is_some() => format!("the inputs are {}", listed(inputs())),
        None => "assign it first, or supply it as an input".into(),
    };
    name_error(variable.name.span, format!("unknown name {}", quoted(name))).help(help).about(name)
}
