//! The types of calls.

use smallvec::SmallVec;

use super::callees::Callee;
use super::habits::BETWEEN_ROWS;
use super::infer::Checker;
use super::keywords::{Keywords, split_keywords, with_axis};
use super::outputs::BY_A_FLOAT;
use super::ty::with_article;
use super::{Dtype, Operation, Ty, needs_typing, type_error};
use crate::error::{ErrorKind, Result, Span, clipped, quoted};
use crate::graph::Axes;
use crate::math::table::{Builtin, Form, Special, Typing};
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
                Form::Numeric(Typing::Promoting | Typing::ToScalar | Typing::AnyToComplex, _) => {
                    let types = self.numbers(arguments)?;
                    Ok(self.function_result(builtin, arguments, &types))
                }
                Form::Numeric(..) | Form::Special(Special::Bitwise | Special::Shift) => {
                    let types = arguments.iter().map(|&argument| self.real_argument(name, builtin, argument));
                    let types = types.collect::<Result<SmallVec<[_; 4]>>>()?;
                    Ok(self.function_result(builtin, arguments, &types))
                }
                Form::Special(special) => match conversion(special) {
                    Some(dtype) => self.real_argument(name, builtin, arguments[0]).map(|_| Ty::Number(dtype)),
                    None => self.special_call(special, arguments),
                },
            },
        }
    }

    fn function_result(&self, builtin: &Builtin, arguments: &[ExprId], types: &[Dtype]) -> Ty {
        let is_last_written = arguments.last().is_some_and(|&last| self.ast.literal(last).is_some());
        Ty::Number(Operation::function(builtin, types, is_last_written).result)
    }

    fn real_argument(&mut self, name: Name, builtin: &Builtin, argument: ExprId) -> Result<Dtype> {
        let text = self.ast.name(name.symbol);
        let dtype = self.scalar(argument, format_args!("an argument of `{text}`"))?;
        if matches!(builtin.form, Form::Special(Special::Bitwise | Special::Shift)) && !dtype.is_exact() {
            let message = format!("`{text}` takes integers, but this is {}", with_article(dtype));
            let error =
                type_error(self.ast[argument].span, message).help("convert it with `int32()` or `int64()`");
            return Err(self.with_origin(error, argument, Ty::Number(dtype)));
        }
        Ok(dtype)
    }

    fn source_call(&mut self, id: ExprId, function: usize, arguments: &[ExprId]) -> Result<Ty> {
        let span = self.ast[id].span;
        let types = arguments.iter().map(|&argument| self.passed(argument)).collect::<Result<_>>()?;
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
        if let Some(ty) = host.parameters.iter().chain([&host.result]).find(|ty| ty.needs_typing())
            && !self.declarations.typed
        {
            return Err(
                needs_typing(format_args!("the {ty} in the signature of {}", quoted(text))).at(name.span)
            );
        }
        for (&argument, &parameter) in arguments.iter().zip(&host.parameters) {
            let Ty::Number(wanted) = Ty::from(parameter) else {
                self.handle(argument)?;
                continue;
            };
            let given = match wanted.is_complex() {
                true => self.number(argument)?,
                false => self.scalar(argument, format_args!("this argument of {}", quoted(text)))?,
            };
            if !wanted.holds(given) {
                let (wanted, given) = (with_article(wanted), with_article(given));
                let message = format!("{} takes {wanted} here, but this is {given}", quoted(text));
                return Err(type_error(self.ast[argument].span, message).help("convert it first"));
            }
        }
        Ok(host.result.into())
    }

    fn handle(&mut self, id: ExprId) -> Result<Ty> {
        let ty = self.passed(id)?;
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
            (Special::Len, &[array]) => self.array(array).map(|_| Ty::Number(Dtype::WeakInteger(None))),
            (Special::Interp, &[x, xs, ys]) => {
                let (x, knots) = (self.scalar(x, "the first argument of `interp`")?, self.array(xs)?);
                if knots.is_complex() {
                    return Err(type_error(
                        self.ast[xs].span,
                        "the x values of `interp` must be scalars, not complex",
                    )
                    .help("fill an array with the `real()` of each"));
                }
                Ok(Ty::Number(Dtype::common(&[x, knots, self.array(ys)?]).inexact()))
            }
            (Special::Diff, &[y, x]) => self.derivative(y, x),
            (Special::Cursor, &[array]) => self.array(array).map(Ty::Handle),
            (Special::Value, &[handle]) => self.handle(handle).map(|ty| Ty::Number(ty.dtype())),
            (Special::Remaining, &[handle]) => self.handle(handle).map(|_| Ty::Number(Dtype::Int64)),
            (Special::Row, []) => Ok(Ty::Number(Dtype::Int64)),
            (Special::Row, &[axis]) => self.place_along(axis),
            (Special::Random | Special::Gauss, []) => Ok(Ty::Number(Dtype::Float64)),
            _ => unreachable!("the count of arguments has been checked"),
        }
    }

    fn place_along(&mut self, axis: ExprId) -> Result<Ty> {
        let span = self.ast[axis].span;
        let Some(number) = self.ast.whole_literal(axis) else {
            return Err(type_error(span, "the axis of `row` must be an integer literal")
                .help("write `row(0)` or `row(-1)`, or `row()` for the row's number"));
        };
        with_axis(Axes::EMPTY, number as isize, span)?;
        if !self.declarations.shaped {
            return Err(type_error(span, "an axis of `row` needs data that has a shape")
                .help("write `row()` for the row's number"));
        }
        self.number(axis).map(|_| Ty::Number(Dtype::Int64))
    }

    /// An argument of a call that can take a handle.
    fn passed(&mut self, id: ExprId) -> Result<Ty> {
        match (self.argument(id)?, &self.ast[id].kind) {
            (Ty::Handle(_), &ExprKind::Increment { target, is_prefix: false, .. }) => {
                let name = clipped(self.ast.text(target));
                let message =
                    "this would read the next item: a handle has moved on by the time that it is passed";
                Err(type_error(self.ast[id].span, message).help(format!(
                    "pass `{name}`, and then write `{name}++`; or pass `++{name}` for the next item"
                )))
            }
            (ty, _) => Ok(ty),
        }
    }

    fn derivative(&mut self, y: ExprId, x: ExprId) -> Result<Ty> {
        let (of, by) = (self.number(y)?, self.number(x)?);
        if by.is_exact() && matches!(self.ast[x].kind, ExprKind::Name(_)) {
            let message =
                format!("there is no derivative by {}: it is {}", self.ast.quote(x), with_article(by));
            return Err(type_error(self.ast[x].span, message).help(BY_A_FLOAT));
        }
        let Some(input) = self.input_named(x) else { return Ok(Ty::Number(of.promote(by).inexact())) };
        let is_unassigned = |id| self.variable(self.checked.names.variable(id)).first_assignment.is_none();
        if self.input_named(y).is_some_and(|other| other != input && is_unassigned(y)) {
            let [of, by] = [y, x].map(|id| self.ast.quote(id));
            let message =
                format!("{of} and {by} are both inputs, so this is 0, and not a slope between rows");
            return Err(type_error(Span { end: self.ast[x].span.end, ..self.ast[y].span }, message)
                .help(BETWEEN_ROWS));
        }
        self.checked.inputs[input].is_used = true;
        Ok(Ty::Number(of.promote(by).inexact()))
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
        if let Some(keepdims) = keywords.keepdims.filter(|_| ty.is_array()) {
            let message = "`keepdims=` keeps axes of the rows, but this reduces the elements of an array";
            return Err(type_error(self.ast[keepdims.argument].span, message).help("leave it out"));
        }
        if !ty.is_array() {
            self.require_number(operand, ty)?;
            keywords.axes(self.ast)?;
            keywords.keeps_dimensions(self.ast)?;
            self.checked.reduces_rows = true;
        }
        let element = ty.dtype().strong();
        Ok(Ty::Number(match self.checked.callees.get(name).special() {
            Some(Special::ArgMin | Special::ArgMax) if element.is_complex() => {
                let text = self.ast.name(name.symbol);
                let message = format!("`{text}` needs scalars, since complex values have no order");
                return Err(type_error(self.ast[operand].span, message)
                    .help("take `abs()`, `real()` or `imag()` of each"));
            }
            Some(Special::ArgMin | Special::ArgMax) => Dtype::Int64,
            Some(Special::Sum | Special::Prod) if element.is_exact() => Dtype::Int64,
            Some(Special::Mean) => element.inexact(),
            Some(Special::Var | Special::Std) => element.inexact().real(),
            Some(Special::Any | Special::All) => Dtype::Bool,
            _ => element,
        }))
    }
}

/// The type that a function converts to, if that is what it does.
fn conversion(special: Special) -> Option<Dtype> {
    match special {
        Special::Int32 => Some(Dtype::Int32),
        Special::Int64 => Some(Dtype::Int64),
        Special::Float32 => Some(Dtype::Float32),
        Special::Float64 => Some(Dtype::Float64),
        _ => None,
    }
}
