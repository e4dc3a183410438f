//! Calls of the source's functions, the host's and the library's.

use super::array::widened;
use super::frame::{DRAWS, Datum, Lowerer, each_part, from_parts, map_parts};
use crate::error::{Result, Span};
use crate::graph::expr::{Bits, Real};
use crate::graph::{HostOp, Kind, Op, Value, Values};
use crate::math::table::{self, Builtin, CallSite, Form, Special};
use crate::math::{Number, random};
use crate::syntax::ast::*;
use crate::types::{Callee, Origin, Ty, split_keywords, type_error};

impl<'g> Lowerer<'g> {
    pub fn call(&mut self, id: ExprId, name: Name, arguments: &[ExprId]) -> Result<Datum<'g>> {
        let (callee, site) = (self.checked.callees.get(name), self.ast[id].span);
        let (arguments, keywords) = split_keywords(self.ast, callee.reduces(1), arguments);
        match callee {
            Callee::Source(_) => {
                let arguments =
                    arguments.iter().map(|&argument| self.expr(argument)).collect::<Result<Vec<_>>>()?;
                self.expand(&self.checked.instances[self.frame.instance.calls[&id]], &arguments)
            }
            Callee::Host(index) => self.host_function(index, arguments, site),
            Callee::Library(builtin) if callee.reduces(arguments.len()) => match self.hoisted.remove(&id) {
                Some(result) => Ok(result),
                None => self.reduction(builtin, arguments[0], keywords, site),
            },
            Callee::Library(builtin) => match builtin.form {
                Form::Special(special) => self.special(id, special, arguments),
                Form::Numeric(..) => {
                    let arguments = self.numbers(arguments)?;
                    Ok(Datum::Number(self.apply(builtin, &arguments, site)))
                }
            },
        }
    }

    pub fn apply(&self, builtin: &Builtin, arguments: &[Number<'g>], site: Span) -> Number<'g> {
        let Form::Numeric(_, build) = builtin.form else { unreachable!("`{}` takes numbers", builtin.name) };
        build(arguments, CallSite { site, fast: self.declarations.fast })
    }

    pub fn part(&mut self, operand: ExprId, part: Part, site: Span) -> Result<Number<'g>> {
        let builtin =
            table::find(if part == Part::Real { "real" } else { "imag" }).expect("the library has both");
        self.number(operand).map(|number| self.apply(builtin, &[number], site))
    }

    pub fn host(&self, call: HostOp, arguments: &[Value], results: &[Kind], site: Span) -> Values {
        self.builder.call(Op::Host(call, site), arguments, results)
    }

    /// A question about a handle that a float answers.
    pub fn ask(&self, question: HostOp, handle: Bits<'g>, site: Span) -> Real<'g> {
        Real::new(self.builder, self.host(question, &[handle.value], &[Kind::Float], site)[0])
    }

    fn host_function(&mut self, index: u32, arguments: &[ExprId], site: Span) -> Result<Datum<'g>> {
        let signature = &self.declarations.hosts[index as usize];
        let mut values = Values::new();
        for (&argument, &ty) in arguments.iter().zip(&signature.parameters) {
            match self.expr(argument)? {
                Datum::Handle(handle) => values.push(handle.value),
                datum => {
                    let number = widened(datum.number(), Ty::from(ty) == Ty::Complex);
                    values.extend(each_part(number).map(|part| part.value));
                }
            }
        }
        let call = |results: &[Kind]| self.host(HostOp::Function(index), &values, results, site);
        Ok(match Ty::from(signature.result) {
            Ty::Scalar => Datum::Number(self.number_of(&call(&[Kind::Float]))),
            Ty::Complex => Datum::Number(self.number_of(&call(&[Kind::Float; 2]))),
            _ => Datum::Handle(Bits::new(self.builder, call(&[Kind::Int])[0])),
        })
    }

    /// The number with these one or two parts.
    pub fn number_of(&self, parts: &[Value]) -> Number<'g> {
        from_parts(Real::new(self.builder, parts[0]), parts.get(1).map(|&im| Real::new(self.builder, im)))
    }

    fn special(&mut self, id: ExprId, special: Special, arguments: &[ExprId]) -> Result<Datum<'g>> {
        let site = self.ast[id].span;
        Ok(match (special, arguments) {
            (Special::Where, &[test, yes, no]) => self.choice(id, [test, yes, no])?,
            (Special::Len, &[array]) => self.array(array)?.len.into(),
            (Special::Interp, &[x, xs, ys]) => {
                let (x, xs, ys) = (self.scalar(x)?, self.array(xs)?, self.array(ys)?);
                Datum::Number(self.interpolate(x, xs, ys, site))
            }
            (Special::Diff, &[y, x]) => {
                let (y, x) = (self.number(y)?, self.independent(x)?);
                Datum::Number(self.derivative(y, x, site))
            }
            (Special::Cursor, &[array]) => {
                let array = self.array(array)?;
                let call = HostOp::Cursor { array: array.id, is_complex: array.is_complex };
                Datum::Handle(Bits::new(self.builder, self.host(call, &[], &[Kind::Int], site)[0]))
            }
            (Special::Value, &[handle]) => {
                let handle = self.handle(handle)?;
                let item = self.host(HostOp::Item, &[handle.value], &[Kind::Float; 2], site);
                let parts = if self.frame.instance.ty(id) == Ty::Complex { 2 } else { 1 };
                Datum::Number(self.number_of(&item[..parts]))
            }
            (Special::Remaining, &[handle]) => {
                let handle = self.handle(handle)?;
                self.ask(HostOp::Remaining, handle, site).into()
            }
            (Special::Random, []) => random::uniform(self.next_draw()).into(),
            (Special::Gauss, []) => random::gauss(self.next_draw()).into(),
            _ => unreachable!("the count of arguments has been checked"),
        })
    }

    fn next_draw(&mut self) -> Bits<'g> {
        let draw = Bits::new(self.builder, self.slots.get(DRAWS));
        self.slots.set(DRAWS, (draw + 1).value);
        draw
    }

    /// The input that the second argument of `diff` names, or that a function has been passed.
    fn independent(&mut self, id: ExprId) -> Result<Number<'g>> {
        if let ExprKind::Name(_) = self.ast[id].kind {
            if let Origin::Input(input) = self.frame.scope.variables[self.checked.names.variable(id)].origin {
                return Ok(self.input(input).number());
            }
            let passed = self.number(id)?;
            let values = |number| each_part(number).map(|part| part.value).collect::<Values>();
            if self.frame.instance.function.is_some()
                && let Op::Column { input, .. } | Op::Parameter { input, .. } =
                    self.builder.op(values(passed)[0])
                && values(self.input(input as usize).number()) == values(passed)
            {
                return Ok(passed);
            }
        }
        let message = format!("`diff` differentiates by an input, and {} is not one", self.ast.quote(id));
        Err(type_error(self.ast[id].span, message).help("name a value that the caller supplies"))
    }

    pub fn derivative(&self, y: Number<'g>, x: Number<'g>, site: Span) -> Number<'g> {
        map_parts(widened(y, matches!(x, Number::Complex(_))), |part| {
            let arguments: Values = [part].into_iter().chain(each_part(x)).map(|it| it.value).collect();
            Real::new(self.builder, self.builder.add(Op::Diff(site), Kind::Float, &arguments))
        })
    }
}
