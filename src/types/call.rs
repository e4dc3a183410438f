//! The types of calls.

use super::callees::Callee;
use super::infer::Checker;
use super::keywords::{Keywords, split_keywords};
use super::scope::Origin;
use super::{Ty, type_error};
use crate::error::{ErrorKind, Result, clipped, quoted};
use crate::math::table::{Form, Special, Typing};
use crate::syntax::ast::*;

impl Checker<'_> {
    pub fn call(&mut self, id: ExprId, name: Name, arguments: &[ExprId]) -> Result<Ty> {
        let callee = self.checked.callees.get(name);
        let (arguments, keywords) = split_keywords(self.ast, callee.reduces(1), arguments);
        if callee.reduces(arguments.len()) {
            return self.reduction(name, arguments[0], keywords);
        }
        match callee {
            Callee::Source(function) => self.source_call(id, function, arguments),
            Callee::Host(index) => self.host_call(name, index, arguments),
            Callee::Library(builtin) => match builtin.form {
                Form::Numeric(Typing::Promoting, _) => self.widest(arguments),
                Form::Numeric(Typing::ToScalar, _) => self.widest(arguments).map(|_| Ty::Scalar),
                Form::Numeric(Typing::AnyToComplex, _) => self.widest(arguments).map(|_| Ty::Complex),
                Form::Numeric(typing, _) => {
                    for &argument in arguments {
                        self.scalar(
                            argument,
                            format_args!("an argument of `{}`", self.ast.name(name.symbol)),
                        )?;
                    }
                    Ok(if typing == Typing::ToComplex { Ty::Complex } else { Ty::Scalar })
                }
                Form::Special(special) => self.special_call(special, arguments),
            },
        }
    }

    fn source_call(&mut self, id: ExprId, function: usize, arguments: &[ExprId]) -> Result<Ty> {
        let span = self.ast[id].span;
        let types = arguments.iter().map(|&argument| self.argument(argument)).collect::<Result<_>>()?;
        let is_in_main = self.body.instance.function.is_none();
        let position = self.instantiate(function, types, span).map_err(|error| match error.kind() {
            ErrorKind::Type if is_in_main => error.label(span, "in this call"),
            _ => error,
        })?;
        self.body.instance.calls.insert(id, position);
        Ok(self.checked.instances[position].result)
    }

    fn host_call(&mut self, name: Name, index: u32, arguments: &[ExprId]) -> Result<Ty> {
        let (host, text) = (&self.declarations.hosts[index as usize], self.ast.name(name.symbol));
        for (&argument, &parameter) in arguments.iter().zip(&host.parameters) {
            match Ty::from(parameter) {
                Ty::Scalar => self.scalar(argument, format_args!("this argument of {}", quoted(text)))?,
                Ty::Complex => _ = self.number(argument)?,
                _ => _ = self.handle(argument)?,
            }
        }
        Ok(host.result.into())
    }

    fn handle(&mut self, id: ExprId) -> Result<Ty> {
        let ty = self.argument(id)?;
        if ty.is_handle() {
            return Ok(ty);
        }
        let error = type_error(
            self.ast[id].span,
            format!("{} is {}, not a handle", self.ast.quote(id), ty.described()),
        );
        Err(self.with_origin(error, id, ty).help("a handle comes from `cursor(v)` or from the host"))
    }

    fn special_call(&mut self, special: Special, arguments: &[ExprId]) -> Result<Ty> {
        match (special, arguments) {
            (Special::Where, &[test, yes, no]) => self.choice([test, yes, no]),
            (Special::Len, &[array]) => self.array(array).map(|_| Ty::Scalar),
            (Special::Interp, &[x, xs, ys]) => {
                self.scalar(x, "the first argument of `interp`")?;
                if self.array(xs)? == Ty::ComplexArray {
                    return Err(type_error(
                        self.ast[xs].span,
                        "the x values of `interp` must be scalars, not complex",
                    )
                    .help("fill an array with the `real()` of each"));
                }
                self.array(ys).map(Ty::element)
            }
            (Special::Diff, &[y, x]) => self.derivative(y, x),
            (Special::Cursor, &[array]) => {
                Ok(if self.array(array)? == Ty::Array { Ty::Handle } else { Ty::ComplexHandle })
            }
            (Special::Value, &[handle]) => self.item(handle),
            (Special::Remaining, &[handle]) => self.handle(handle).map(|_| Ty::Scalar),
            (Special::Random | Special::Gauss, []) => Ok(Ty::Scalar),
            _ => unreachable!("the count of arguments has been checked"),
        }
    }

    fn item(&mut self, handle: ExprId) -> Result<Ty> {
        if let ExprKind::Increment { target, is_prefix: false, .. } = self.ast[handle].kind {
            self.warnings.add(self.ast[handle].span, || {
                let name = clipped(self.ast.text(target));
                let message = "this reads the next item: a handle has moved on by the time that it is passed";
                (message.into(), format!("write `value({name})`, and then `{name}++`"))
            });
        }
        self.handle(handle).map(Ty::element)
    }

    fn derivative(&mut self, y: ExprId, x: ExprId) -> Result<Ty> {
        let ty = self.widest(&[y, x])?;
        if let ExprKind::Name(_) = self.ast[x].kind
            && let variable = self.variable(self.checked.names.variable(x))
            && let Origin::Input(input) = variable.origin
        {
            let span = self.ast[x].span;
            if variable.first_assignment.is_some() {
                self.warnings.add(span, || {
                    let name = self.ast.quote(x);
                    let message = format!(
                        "{name} is assigned, but the derivative is by the value that the caller gave"
                    );
                    (message, "assign the new value to another name".into())
                });
            }
            self.checked.inputs[input].is_used = true;
        }
        Ok(ty)
    }

    fn reduction(&mut self, name: Name, operand: ExprId, keywords: Keywords) -> Result<Ty> {
        keywords.filter.map(|filter| self.value(filter.value)).transpose()?;
        let ty = self.argument(operand)?;
        if let Some(axis) = keywords.axis.filter(|_| ty.is_array() || !self.declarations.shaped) {
            return Err(type_error(self.ast[axis.argument].span, "`axis=` needs data that has a shape")
                .help("leave it out to reduce all rows, or all elements of an array"));
        }
        if let Some(filter) = keywords.filter.filter(|_| ty.is_array()) {
            let message = "`where=` leaves out rows, but this reduces the elements of an array";
            return Err(type_error(self.ast[filter.argument].span, message).help("write a loop over them"));
        }
        if !ty.is_array() {
            self.require_number(operand, ty)?;
            let axis = keywords.axes(self.ast)?.single().map(|axis| axis as i64);
            self.checked.axis = axis.filter(|_| !self.has_reduction || self.checked.axis == axis);
            self.has_reduction = true;
        }
        match self.checked.callees.get(name).special() {
            Some(Special::ArgMin | Special::ArgMax) if ty.element() == Ty::Complex => {
                let text = self.ast.name(name.symbol);
                let message = format!("`{text}` needs scalars, since complex values have no order");
                Err(type_error(self.ast[operand].span, message)
                    .help("take `abs()`, `real()` or `imag()` of each"))
            }
            Some(Special::Var | Special::Std | Special::Any | Special::All) => Ok(Ty::Scalar),
            _ => Ok(ty.element()),
        }
    }
}
