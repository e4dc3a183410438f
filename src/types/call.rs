//! The types of calls.

use smallvec::SmallVec;

use super::callees::Callee;
use super::infer::Checker;
use super::keywords::{split_keywords, with_axis};
use super::ty::with_article;
use super::{Dtype, Operation, Ty, needs_typing, type_error};
use crate::error::{ErrorKind, Result, Span, clipped, quoted};
use crate::graph::Axes;
use crate::math::table::{Builtin, Form, Special, Typing};
use crate::syntax::ast::*;

impl Checker<'_> {
    pub fn call(&mut self, id: ExprId, name: Name, arguments: &[ExprId]) -> Result<Ty> {
        let (callee, site) = (self.checked.callees.get(name), self.ast[id].span);
        let (arguments, keywords) = split_keywords(self.ast, callee.reduces(1), arguments);
        if callee.reduces(arguments.len()) {
            return self.reduction(name, arguments[0], keywords, site);
        }
        let builtin = match callee {
            Callee::Source(function) => return self.source_call(id, function, arguments),
            Callee::Host(index) => return self.host_call(name, index, arguments, site),
            Callee::Library(builtin) => builtin,
        };
        let converted = callee.special().and_then(conversion);
        match builtin.form {
            Form::Special(Special::Linear(function)) => {
                return self.linear(function, builtin.name, arguments, site);
            }
            Form::Numeric(..) | Form::Special(Special::Bitwise | Special::Shift) => {}
            Form::Special(special) if converted.is_none() => {
                return self.special_call(special, arguments, site);
            }
            Form::Special(_) => {}
        }
        let types = arguments.iter().map(|&argument| self.numeric_argument(name, builtin, argument));
        let types = types.collect::<Result<SmallVec<[_; 4]>>>()?;
        let dtypes: SmallVec<[Dtype; 4]> = types.iter().map(|ty| ty.dtype()).collect();
        let is_last_written = arguments.last().is_some_and(|&last| self.ast.literal(last).is_some());
        let result =
            converted.unwrap_or_else(|| Operation::function(builtin, &dtypes, is_last_written).result);
        let ty = self.on_each(result, &types, site)?;
        let table = arguments[types.iter().position(|ty| ty.is_array()).unwrap_or(0)];
        self.require_shared(ty, arguments.iter().copied(), table).map(|()| ty)
    }

    fn numeric_argument(&mut self, name: Name, builtin: &Builtin, argument: ExprId) -> Result<Ty> {
        let (text, ty) = (self.ast.name(name.symbol), self.operand_or_table(argument)?);
        if !matches!(
            builtin.form,
            Form::Numeric(Typing::Promoting | Typing::ToScalar | Typing::AnyToComplex, _)
        ) {
            self.require_real(argument, ty.dtype(), format_args!("an argument of `{text}`"))?;
        }
        if matches!(builtin.form, Form::Special(Special::Bitwise | Special::Shift)) && !ty.dtype().is_exact()
        {
            let message = format!("`{text}` takes integers, but this is {}", with_article(ty.dtype()));
            let error =
                type_error(self.ast[argument].span, message).help("convert it with `int32()` or `int64()`");
            return Err(self.with_origin(error, argument, ty));
        }
        Ok(ty)
    }

    fn source_call(&mut self, id: ExprId, function: usize, arguments: &[ExprId]) -> Result<Ty> {
        let span = self.ast[id].span;
        let takes_counts = self.checked.names.scopes[function].takes_counts;
        let typed = |&argument: &ExprId| {
            Ok((self.passed(argument)?, takes_counts.then(|| self.known_count(argument)).flatten()))
        };
        let types = arguments.iter().map(typed).collect::<Result<_>>()?;
        for (&argument, parameter) in arguments.iter().zip(&self.checked.names.scopes[function].variables) {
            let is_part = self.ast.is_place(argument) && !self.ast.is_name(argument);
            if is_part && parameter.may_change() && self.body.instance.ty(argument).is_array() {
                self.require_writable_part(argument)?;
            }
        }
        let is_in_main = self.body.instance.function.is_none();
        let position = self.instantiate(function, types, span).map_err(|error| match error.kind() {
            ErrorKind::Type if is_in_main => error.label(span, "in this call"),
            _ => error,
        })?;
        self.body.instance.calls.insert(id, position);
        Ok(self.checked.instances[position].result)
    }

    fn host_call(&mut self, name: Name, index: u32, arguments: &[ExprId], site: Span) -> Result<Ty> {
        let (host, text) = (&self.declarations.hosts[index as usize], self.ast.name(name.symbol));
        if let Some(ty) = host.parameters.iter().chain([&host.result]).find(|ty| ty.needs_typing())
            && !self.declarations.typed
        {
            return Err(
                needs_typing(format_args!("the {ty} in the signature of {}", quoted(text))).at(name.span)
            );
        }
        let mut types = Vec::new();
        for (&argument, &parameter) in arguments.iter().zip(&host.parameters) {
            let Ty::Number(wanted) = Ty::of_one(parameter) else {
                self.handle(argument)?;
                continue;
            };
            let ty = match Ty::of_one(host.result).is_handle() {
                true => Ty::Number(self.number(argument)?),
                false => self.operand(argument)?,
            };
            let given = ty.dtype();
            types.push(ty);
            if !wanted.is_complex() {
                self.require_real(argument, given, format_args!("this argument of {}", quoted(text)))?;
            }
            if !wanted.holds(given) {
                let (wanted, given) = (with_article(wanted), with_article(given));
                let message = format!("{} takes {wanted} here, but this is {given}", quoted(text));
                return Err(type_error(self.ast[argument].span, message).help("convert it first"));
            }
        }
        match Ty::of_one(host.result) {
            Ty::Number(dtype) => self.on_each(dtype, &types, site),
            handle => Ok(handle),
        }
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

    fn special_call(&mut self, special: Special, arguments: &[ExprId], site: Span) -> Result<Ty> {
        match (special, arguments) {
            (Special::Where, &[test, yes, no]) => self.choice([test, yes, no], site),
            (Special::Zeros | Special::Eye, _) => {
                let lengths = arguments.iter().map(|&length| self.length(length, "the length of an array"));
                let mut lengths = lengths.collect::<Result<Vec<_>>>()?;
                if special == Special::Eye {
                    lengths.resize(2, lengths[0].clone());
                }
                self.computed(Dtype::WeakFloat, lengths, site)
            }
            (Special::Len, _) => self
                .len(arguments[0], arguments.get(1).copied())
                .map(|()| Ty::Number(Dtype::WeakInteger(None))),
            (Special::Interp, &[x, xs, ys]) => {
                let at = self.operand(x)?;
                self.require_real(x, at.dtype(), "the first argument of `interp`")?;
                let knots = self.flat_array(xs, "interp")?;
                if knots.is_complex() {
                    return Err(type_error(
                        self.ast[xs].span,
                        "the x values of `interp` must be scalars, not complex",
                    )
                    .help("take the `real()` of them"));
                }
                let dtype = Dtype::common(&[at.dtype(), knots, self.flat_array(ys, "interp")?]).inexact();
                self.on_each(dtype, &[at], site)
            }
            (Special::Diff, &[y, x]) => self.derivative(y, x, site),
            (Special::Jacobian, &[call]) => self.jacobian(call, site),
            (Special::Cursor, &[array]) => self.flat_array(array, "cursor").map(Ty::Handle),
            (Special::Value, &[handle]) => self.handle(handle).map(|ty| Ty::Number(ty.dtype())),
            (Special::Remaining, &[handle]) => self.handle(handle).map(|_| Ty::Number(Dtype::Int64)),
            (Special::Row, []) => Ok(Ty::Number(Dtype::Int64)),
            (Special::Row, &[axis]) => self.place_along(axis),
            (Special::Random | Special::Gauss, []) => Ok(Ty::Number(Dtype::Float64)),
            _ => unreachable!("the count of arguments has been checked"),
        }
    }

    /// The type of the elements of an array that `user` goes through one by one.
    fn flat_array(&mut self, id: ExprId, user: &str) -> Result<Dtype> {
        let ty = self.array(id)?;
        self.require_flat_order(id, ty, user).map(|()| ty.dtype().strong())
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
