//! Calls of the source's functions, the host's and the library's.

use smallvec::SmallVec;

use super::array::stored;
use super::datum::{Datum, each_part, from_parts, map_parts, widened};
use super::frame::{DRAWS, Lowerer};
use super::{integer, operator};
use crate::error::{Result, Span};
use crate::graph::ir::expr::{Bits, Real};
use crate::graph::{HostOp, Kind, Op, Value, Values};
use crate::math::table::{self, Builtin, CallSite, Form, Special};
use crate::math::{Number, random};
use crate::syntax::ast::*;
use crate::types::{BETWEEN_ROWS, Callee, Dtype, Operation, Origin, Ty, split_keywords, type_error};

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
                None => Ok(self.reduction(builtin, arguments[0], keywords, site)?.cast(self.dtype(id))),
            },
            Callee::Library(builtin) => match builtin.form {
                Form::Numeric(..) | Form::Special(Special::Bitwise | Special::Shift) => {
                    self.function(builtin, arguments, site)
                }
                Form::Special(special) => self.special(id, special, arguments),
            },
        }
    }

    /// A library function of numbers. A function of floats gets all its arguments in one width.
    fn function(&mut self, builtin: &Builtin, arguments: &[ExprId], site: Span) -> Result<Datum<'g>> {
        let data =
            arguments.iter().map(|&argument| self.expr(argument)).collect::<Result<SmallVec<[_; 3]>>>()?;
        self.function_of(builtin, arguments, &data, site).map(|result| self.broadcast(result, &data))
    }

    fn function_of(
        &self,
        builtin: &Builtin,
        arguments: &[ExprId],
        data: &[Datum<'g>],
        site: Span,
    ) -> Result<Datum<'g>> {
        let types: SmallVec<[Dtype; 3]> = arguments.iter().map(|&argument| self.dtype(argument)).collect();
        let is_last_written = arguments.last().is_some_and(|&last| self.ast.literal(last).is_some());
        let Operation { operands, result, overflow } = Operation::function(builtin, &types, is_last_written);
        if let Some(overflow) = overflow {
            return Ok(self.builder.real(overflow).into());
        }
        if builtin.name == "pow" && operands.is_exact() {
            return operator::on_integers(BinaryOp::Pow, data[0], (data[1], types[1]), operands, site);
        }
        let convert =
            |(datum, &argument): (Datum<'g>, &ExprId)| datum.coerce(operands, self.ast[argument].span);
        let data = data.iter().copied().zip(arguments).map(convert).collect::<Result<SmallVec<[_; 3]>>>()?;
        let datum = if operands.is_exact() {
            integer::function_of(builtin.name, &data)
        } else {
            let numbers: SmallVec<[Number; 3]> = data.iter().map(|datum| datum.number()).collect();
            Datum::Number(self.apply(builtin, &numbers, site))
        };
        Ok(if self.declarations.typed { datum.cast(result) } else { datum })
    }

    pub fn apply(&self, builtin: &Builtin, arguments: &[Number<'g>], site: Span) -> Number<'g> {
        let Form::Numeric(_, build) = builtin.form else { unreachable!("`{}` takes numbers", builtin.name) };
        build(arguments, CallSite { site, fast: self.declarations.fast })
    }

    pub fn part(&mut self, operand: ExprId, part: Part, site: Span) -> Result<Datum<'g>> {
        let builtin =
            table::find(if part == Part::Real { "real" } else { "imag" }).expect("the library has both");
        self.function(builtin, &[operand], site)
    }

    pub fn host(&self, call: HostOp, arguments: &[Value], results: &[Kind], site: Span) -> Values {
        self.builder.call(Op::Host(call, site), arguments, results)
    }

    /// A question about a handle that a float answers.
    pub fn ask(&self, question: HostOp, handle: Bits<'g>, site: Span) -> Real<'g> {
        Real::new(self.builder, self.host(question, &[handle.value], &[Kind::Float], site)[0])
    }

    /// Every number travels as `f64`: an `int64` as its bits, and any other as its value.
    fn host_function(&mut self, index: u32, arguments: &[ExprId], site: Span) -> Result<Datum<'g>> {
        let signature = &self.declarations.hosts[index as usize];
        let mut values = Values::new();
        for (&argument, &ty) in arguments.iter().zip(&signature.parameters) {
            let dtype = Ty::from(ty).dtype();
            match self.expr(argument)?.coerce(dtype, self.ast[argument].span)? {
                Datum::Handle(handle) => values.push(handle.value),
                Datum::Integer(integer) if dtype == Dtype::Int64 => values.push(integer.real().value),
                datum => values.extend(datum.parts_as(dtype.untyped())),
            }
        }
        let call = |results: &[Kind]| self.host(HostOp::Function(index), &values, results, site);
        let floats = || self.number_of(&call(&[Kind::Float; 2][..signature.result.slots()]));
        Ok(match Ty::from(signature.result) {
            Ty::Number(Dtype::Int64) => Datum::Integer(floats().promote().re.bits()),
            Ty::Number(dtype) => Datum::Number(floats()).cast(dtype),
            _ => Datum::Handle(Bits::new(self.builder, call(&[Kind::Int])[0])),
        })
    }

    /// The number with these one or two parts.
    pub fn number_of(&self, parts: &[Value]) -> Number<'g> {
        from_parts(Real::new(self.builder, parts[0]), parts.get(1).map(|&im| Real::new(self.builder, im)))
    }

    fn special(&mut self, id: ExprId, special: Special, arguments: &[ExprId]) -> Result<Datum<'g>> {
        let (site, dtype) = (self.ast[id].span, self.dtype(id));
        Ok(match (special, arguments) {
            (Special::Where, &[test, yes, no]) => self.choice(id, [test, yes, no])?,
            (Special::Len, &[array]) => Datum::from(self.array(array)?.len).cast(dtype),
            (Special::Interp, &[x, xs, ys]) => {
                let (x, xs, ys) = (self.scalar(x)?, self.array(xs)?, self.array(ys)?);
                let result = Datum::Number(self.interpolate(x, xs, ys, site)).cast(dtype);
                self.broadcast(result, &[x.into()])
            }
            (Special::Diff, &[y, x]) => {
                let (y, x) = (self.expr(y)?.cast(dtype).number(), self.independent(x)?);
                Datum::Number(self.derivative(y, x, site))
            }
            (Special::Cursor, &[array]) => {
                let array = self.array(array)?;
                let call = HostOp::Cursor { array: array.id, is_complex: array.is_complex };
                Datum::Handle(Bits::new(self.builder, self.host(call, &[], &[Kind::Int], site)[0]))
            }
            (Special::Value, &[handle]) => {
                let handle = self.handle(handle)?;
                let item = self.host(HostOp::Item, &[handle.value], &[stored(dtype).kind(); 2], site);
                Datum::of_parts(self.builder, item[0], dtype.is_complex().then_some(item[1])).cast(dtype)
            }
            (Special::Remaining, &[handle]) => {
                let handle = self.handle(handle)?;
                Datum::from(self.ask(HostOp::Remaining, handle, site)).cast(dtype)
            }
            (Special::Int32 | Special::Int64 | Special::Float32 | Special::Float64, &[x]) => {
                match self.expr(x)? {
                    Datum::Integer(x) => {
                        Datum::of_parts(self.builder, self.builder.convert(x.value, dtype.kind()), None)
                    }
                    datum => datum.cast(dtype),
                }
            }
            (Special::Row, _) => {
                let axis = arguments.first().and_then(|&axis| self.ast.whole_literal(axis));
                let place = self.builder.add(Op::Place(axis.map(|axis| (axis as i8, site))), Kind::Int, &[]);
                Datum::Integer(Bits::new(self.builder, place)).cast(dtype)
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
            let variable = &self.frame.scope.variables[self.checked.names.variable(id)];
            let passed = self.expr(id)?.number();
            let values = |number| each_part(number).map(|part| part.value).collect::<Values>();
            if let Origin::Input(input) = variable.origin {
                let given = self.input(input).number();
                let Some(assignment) = variable.first_assignment.filter(|_| values(given) != values(passed))
                else {
                    return Ok(given);
                };
                let message = format!(
                    "{} has been assigned, but `diff` differentiates by the input",
                    self.ast.quote(id)
                );
                return Err(type_error(self.ast[id].span, message)
                    .label(assignment, "assigned here")
                    .help("keep the input as it is, and assign the new value to another name"));
            }
            if self.frame.instance.function.is_some()
                && let Op::Column { input, .. } | Op::Parameter { input, .. } =
                    self.builder.op(values(passed)[0])
                && values(self.input(input as usize).number()) == values(passed)
            {
                return Ok(passed);
            }
        }
        let message = format!("`diff` differentiates by an input, and {} is not one", self.ast.quote(id));
        let help = if self.ast.literal(id).is_some() {
            BETWEEN_ROWS
        } else {
            "name a value that the caller supplies"
        };
        Err(type_error(self.ast[id].span, message).help(help))
    }

    pub fn derivative(&self, y: Number<'g>, x: Number<'g>, site: Span) -> Number<'g> {
        map_parts(widened(y, matches!(x, Number::Complex(_))), |part| {
            let arguments: Values = [part].into_iter().chain(each_part(x)).map(|it| it.value).collect();
            Real::new(self.builder, self.builder.add(Op::Diff(site), part.kind(), &arguments))
        })
    }
}
