//! Settles what the program gives back, and checks that every exit gives it.

use std::collections::HashMap;

use super::scope::{Origin, Variable};
use super::shape::Nature;
use super::{Checked, Ty, name_error, type_error};
use crate::error::{Error, ErrorKind, Result, Span, listed, nearest, quoted};
use crate::interface::{Declarations, Input};
use crate::syntax::ast::{Ast, ExprKind};

pub(crate) struct Wanted {
    pub name: String,
    pub ty: Ty,
    pub source: Source,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Source {
    Value,
    Variable(usize),
    /// An input that the program does not mention.
    Input(usize),
}

impl Checked {
    /// The main program's variables, in the order of their first assignment.
    pub fn assigned_variables(&self) -> Vec<(usize, &Variable)> {
        let variables = self.names.scope(None).variables.iter().enumerate();
        let mut assigned: Vec<_> =
            variables.filter(|(_, variable)| variable.first_assignment.is_some()).collect();
        assigned.sort_by_key(|(_, variable)| variable.first_assignment.map(|span| span.start));
        assigned
    }
}

pub(super) fn choose(ast: &Ast, declarations: &Declarations, checked: &mut Checked) -> Result<()> {
    let mut outputs = Vec::new();
    if declarations.all_variables || declarations.outputs.is_empty() {
        outputs.extend(value(ast, checked, declarations.all_variables || checked.accumulates())?);
    }
    if !declarations.outputs.is_empty() {
        outputs.extend(named(ast, checked, &declarations.outputs)?);
    }
    if declarations.all_variables {
        let certain = checked.assigned_variables().into_iter().filter(|(_, variable)| has_value(variable));
        outputs.extend(certain.map(|(position, _)| variable(ast, checked, position)));
    }
    for output in &outputs {
        if matches!(output.ty, Ty::Array(_, shape) if matches!(checked.shapes[shape].nature, Nature::Accumulator(_)))
        {
            let message = format!(
                "{} is an accumulator, which is changed in place and is no output",
                quoted(&output.name)
            );
            return Err(Error::new(ErrorKind::Type, message));
        }
        let variables = &checked.names.scope(None).variables;
        match output.source {
            Source::Input(input) => checked.inputs[input].is_used = true,
            Source::Variable(position) => {
                if let Variable { origin: Origin::Input(input), is_certain: false, .. } = variables[position]
                {
                    checked.inputs[input].is_used = true;
                }
            }
            Source::Value => {}
        }
    }
    checked.outputs = outputs;
    Ok(())
}

fn has_value(variable: &Variable) -> bool {
    variable.is_certain || !matches!(variable.origin, Origin::Nowhere)
}

fn variable(ast: &Ast, checked: &Checked, position: usize) -> Wanted {
    let name = ast.name(checked.names.scope(None).variables[position].name.symbol).into();
    Wanted { name, ty: checked.main.variables[position], source: Source::Variable(position) }
}

fn value(ast: &Ast, checked: &Checked, is_optional: bool) -> Result<Option<Wanted>> {
    const HELP: &str = "end it with an expression or a `return`, or name the variables to give back";
    let (ty, tail) = (checked.main.result, ast.tail(&ast.main));
    if let Some(gap) = checked.main.gap {
        return Err(type_error(gap, "the program gives no value on the path that ends here").help(HELP));
    }
    if ty == Ty::Nothing {
        let last = ast.main.last().map_or(Span::default(), |&last| ast[last].span);
        let declares = tail.is_some_and(|tail| checked.names.declarations.contains(&tail));
        let help =
            if declares { "on a new name this declares an array; a table must be supplied" } else { HELP };
        return if is_optional {
            Ok(None)
        } else {
            Err(type_error(last, "the program gives no value").help(help))
        };
    }
    let mut name = "result";
    if let Some(tail) = tail
        && let ExprKind::Assign(target, ..) = ast[tail].kind
        && let ExprKind::Name(symbol) = ast[target].kind
    {
        name = ast.name(symbol);
    }
    Ok(Some(Wanted { name: name.into(), ty, source: Source::Value }))
}

fn named(ast: &Ast, checked: &Checked, names: &[String]) -> Result<Vec<Wanted>> {
    let variables = &checked.names.scope(None).variables;
    let inputs = checked.inputs.iter().map(Input::name).zip((0..).map(Source::Input));
    let own = || variables.iter().map(|variable| ast.name(variable.name.symbol));
    let sources: HashMap<&str, Source> = inputs.chain(own().zip((0..).map(Source::Variable))).collect();
    let find = |name: &String| match sources.get(name.as_str()) {
        Some(&Source::Variable(position)) if has_value(&variables[position]) => {
            Ok(variable(ast, checked, position))
        }
        Some(&Source::Variable(position)) => {
            let message = format!("the output {} is not assigned at every exit", quoted(name));
            Err(name_error(variables[position].first_assignment.unwrap_or_default(), message)
                .help("assign it before the first branch, loop or `return`"))
        }
        Some(&source @ Source::Input(input)) => {
            Ok(Wanted { name: name.clone(), ty: checked.input_types[input], source })
        }
        _ => {
            Err(missing(format!("the output {} is not a variable of the program", quoted(name)), name, own()))
        }
    };
    names.iter().map(find).collect()
}

pub(crate) fn missing<'n>(
    message: String,
    name: &str,
    known: impl Iterator<Item = &'n str> + Clone,
) -> Error {
    let error = Error::new(ErrorKind::Name, message).about(name);
    match nearest(name, known.clone()) {
        Some(other) => error.help(format!("did you mean {}?", quoted(other))),
        None if known.clone().next().is_some() => error.help(format!("there are {}", listed(known))),
        None => error,
    }
}
