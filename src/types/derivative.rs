//! The types of derivatives: `diff`, `jacobian`, and those that the caller asks for.

use std::collections::HashMap;

use super::habits::BETWEEN_ROWS;
use super::infer::Checker;
use super::shape::Nature;
use super::ty::with_article;
use super::{Checked, Ty, missing, type_error};
use crate::error::{Error, ErrorKind, Result, Span, quoted};
use crate::interface::{Input, MOST_OWN_AXES, Role};
use crate::syntax::ast::{ExprId, ExprKind};

pub(crate) const BY_A_FLOAT: &str = "supply it as a float: `2.0` in place of `2`";

impl Checker<'_> {
    pub fn derivative(&mut self, y: ExprId, x: ExprId, site: Span) -> Result<Ty> {
        let (of, by) = (self.operand(y)?, self.argument(x)?);
        if self.nature(by) != Nature::Table {
            self.require_operand(x, by)?;
        }
        if self.ast.is_name(x) {
            self.require_float(x, by)?;
        }
        if let Some(input) = self.input_named(x) {
            let is_unassigned = |id| self.variable(self.checked.names.variable(id)).is_settled();
            if self.input_named(y).is_some_and(|other| other != input && is_unassigned(y)) {
                let [of, by] = [y, x].map(|id| self.ast.quote(id));
                let message =
                    format!("{of} and {by} are both inputs, so this is 0, and not a slope between rows");
                return Err(type_error(Span { end: self.ast[x].span.end, ..self.ast[y].span }, message)
                    .help(BETWEEN_ROWS));
            }
            self.checked.inputs[input].is_used = true;
        }
        self.slopes(of, by, site)
    }

    /// `call` is the `f(p, …)` that `jacobian(f, p, …)` stands for.
    pub fn jacobian(&mut self, call: ExprId, site: Span) -> Result<Ty> {
        let (of, ExprKind::Call(_, arguments)) = (self.operand(call)?, &self.ast[call].kind) else {
            unreachable!("it has been checked to name a function")
        };
        let by = self.body.instance.ty(arguments[0]);
        if self.nature(by) == Nature::Table {
            let message = format!(
                "`jacobian` differentiates by a value, but {} is a table",
                self.ast.quote(arguments[0])
            );
            return Err(type_error(self.ast[arguments[0]].span, message)
                .help("write `diff(f(t), t)`, or give it a row shape"));
        }
        self.require_operand(arguments[0], by)?;
        self.require_float(arguments[0], by)?;
        let is_accumulator =
            |&&id: &&ExprId| matches!(self.nature(self.body.instance.ty(id)), Nature::Accumulator(_));
        if let Some(&id) = arguments.iter().find(is_accumulator) {
            let message = format!(
                "`jacobian` changes no argument, so it cannot take the accumulator {}",
                self.ast.quote(id)
            );
            return Err(type_error(self.ast[id].span, message));
        }
        self.slopes(of, by, site)
    }

    fn require_float(&self, id: ExprId, ty: Ty) -> Result<()> {
        if !ty.dtype().is_exact() {
            return Ok(());
        }
        let what = if ty.is_array() { ty.described() } else { with_article(ty.dtype()) };
        let message = format!("there is no derivative by {}: it is {what}", self.ast.quote(id));
        Err(type_error(self.ast[id].span, message).help(BY_A_FLOAT))
    }

    fn slopes(&mut self, of: Ty, by: Ty, site: Span) -> Result<Ty> {
        let lengths = [self.checked.lengths(of), self.checked.lengths(by)].concat();
        let dtype = of.dtype().promote(by.dtype()).inexact();
        // One that is only as large as the caller's table does not count against a row.
        if of.is_number() && self.nature(by) == Nature::Table {
            return Ok(self.shaped(dtype, lengths, Nature::Value));
        }
        self.computed(dtype, lengths, site)
    }
}

/// Finds the inputs that the outputs are differentiated by, and the type of each derivative.
pub(super) fn choose(names: &[String], checked: &mut Checked) -> Result<()> {
    if names.is_empty() {
        return Ok(());
    }
    let inputs = || checked.inputs.iter().map(Input::name);
    let positions: HashMap<&str, usize> = inputs().zip(0..).collect();
    let find = |name: &String| {
        let problem = |what: &str| format!("there is no derivative by {}: it is {what}", quoted(name));
        let &position =
            positions.get(name.as_str()).ok_or_else(|| missing(problem("not an input"), name, inputs()))?;
        let refusal = |what: &str| Error::new(ErrorKind::Type, problem(what));
        match checked.input_types[position] {
            _ if checked.inputs[position].role() == Role::Accumulator => Err(refusal("an accumulator")),
            ty if ty.is_handle() => Err(refusal(&ty.described())),
            ty if ty.dtype().is_exact() => Err(refusal(&ty.described()).help(BY_A_FLOAT)),
            _ => Ok(position),
        }
    };
    checked.derivatives = names.iter().map(find).collect::<Result<_>>()?;
    checked.derivatives.iter().for_each(|&input| checked.inputs[input].is_used = true);
    for output in &checked.outputs {
        let refusal = |why: String| {
            Err(Error::new(
                ErrorKind::Type,
                format!("the output {} has no derivative{why}", quoted(&output.name)),
            ))
        };
        if output.ty.is_handle() {
            return refusal(format!(": it is {}", output.ty.described()));
        }
        for &input in &checked.derivatives {
            let (of, by) = (output.ty, checked.input_types[input]);
            if checked.lengths(of).len() + checked.lengths(by).len() > MOST_OWN_AXES {
                let name = quoted(&checked.inputs[input].name);
                return refusal(format!(" by {name}: an array has at most {MOST_OWN_AXES} dimensions"));
            }
        }
    }
    Ok(())
}
