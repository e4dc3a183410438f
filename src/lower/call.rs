//! Calls of the source's functions, the host's and the library's.

use smallvec::SmallVec;

use super::array::{Array, Operand, Rule, Source, stored};
use super::datum::{Datum, from_parts};
use super::frame::{DRAWS, Lowerer};
use super::operator::Typed;
use super::{integer, operator};
use crate::array::count::Count;
use crate::error::{Result, Span};
use crate::graph::ir::expr::{Bits, Real};
use crate::graph::{Fault, HostOp, Kind, Op, Value, Values};
use crate::math::table::{Builtin, CallSite, Form, Special};
use crate::math::{Number, random};
use crate::syntax::ast::*;
use crate::types::{Callee, Dtype, Operation, Ty, own_axis, split_keywords};

impl<'g> Lowerer<'g> {
    pub fn call(&mut self, id: ExprId, name: Name, arguments: &[ExprId]) -> Result<Operand<'g>> {
        let callee = self.checked.callees.get(name);
        let (arguments, keywords) = split_keywords(self.ast, callee.reduces(1), arguments);
        match callee {
            Callee::Source(_) => {
                let arguments = self.arguments(arguments)?;
                self.expand(&self.checked.instances[self.frame.instance.calls[&id]], &arguments)
            }
            Callee::Host(index) => self.on_each(id, Rule::Host(index), arguments),
            Callee::Library(builtin) if callee.reduces(arguments.len()) => match self.hoisted.remove(&id) {
                Some(result) => Ok(result),
                None => self.reduction(id, builtin, arguments[0], keywords),
            },
            Callee::Library(builtin) => match builtin.form {
                Form::Numeric(..) | Form::Special(Special::Bitwise | Special::Shift) => {
                    let is_last_written =
                        arguments.last().is_some_and(|&last| self.ast.literal(last).is_some());
                    self.on_each(id, Rule::Function(builtin, is_last_written), arguments)
                }
                Form::Special(special) => self.special(id, special, arguments),
            },
        }
    }

    /// What a function in the source is given: a reference to an array that is of a variable, and else a value.
    pub fn arguments(&mut self, arguments: &[ExprId]) -> Result<Vec<Operand<'g>>> {
        let mut pass = |id: ExprId| match self.frame.instance.ty(id) {
            Ty::Array(..) if self.ast.is_place(id) => self.reference(id).map(Operand::Array),
            _ => match self.operand(id)? {
                // The function could change what it reads, and could read it many times.
                Operand::Array(array) if array.weight() > 0 || array.root().owner.is_some() => {
                    self.duplicate(&array).map(Operand::Array)
                }
                value => Ok(value),
            },
        };
        arguments.iter().map(|&argument| pass(argument)).collect()
    }

    /// A library function of numbers. A function of floats gets all its arguments in one width.
    pub fn function(
        &mut self,
        builtin: &Builtin,
        arguments: &[Typed<'g>],
        is_last_written: bool,
        site: Span,
    ) -> Result<Datum<'g>> {
        let (data, types): (SmallVec<[Datum; 3]>, SmallVec<[Dtype; 3]>) = arguments.iter().copied().unzip();
        let Operation { operands, result, overflow } = Operation::function(builtin, &types, is_last_written);
        let datum = if let Some(overflow) = overflow {
            self.builder.real(overflow).into()
        } else if builtin.name == "pow" && operands.is_exact() {
            operator::on_integers(BinaryOp::Pow, data[0], arguments[1], operands, site)?
        } else {
            let data = data
                .iter()
                .map(|datum| datum.coerce(operands, site))
                .collect::<Result<SmallVec<[_; 3]>>>()?;
            let datum = if operands.is_exact() {
                integer::function_of(builtin.name, &data)
            } else {
                let numbers: SmallVec<[Number; 3]> = data.iter().map(|datum| datum.number()).collect();
                Datum::Number(self.apply(builtin, &numbers, site))
            };
            if self.declarations.typed { datum.cast(result) } else { datum }
        };
        Ok(self.broadcast(datum, &data))
    }

    pub fn apply(&self, builtin: &Builtin, arguments: &[Number<'g>], site: Span) -> Number<'g> {
        let Form::Numeric(_, build) = builtin.form else { unreachable!("`{}` takes numbers", builtin.name) };
        build(arguments, CallSite { site, fast: self.declarations.fast })
    }

    pub fn host(&self, call: HostOp, arguments: &[Value], results: &[Kind], site: Span) -> Values {
        self.builder.call(Op::Host(call, site), arguments, results)
    }

    /// A question about a handle that a float answers.
    pub fn ask(&self, question: HostOp, handle: Bits<'g>, site: Span) -> Real<'g> {
        Real::new(self.builder, self.host(question, &[handle.value], &[Kind::Float], site)[0])
    }

    /// Every number travels as `f64`: an `int64` as its bits, and any other as its value.
    pub fn host_function(&mut self, index: u32, arguments: &[Typed<'g>], site: Span) -> Result<Datum<'g>> {
        let signature = &self.declarations.hosts[index as usize];
        let mut values = Values::new();
        for (&(argument, _), &ty) in arguments.iter().zip(&signature.parameters) {
            let dtype = Ty::of_one(ty).dtype();
            match argument.coerce(dtype, site)? {
                Datum::Handle(handle) => values.push(handle.value),
                Datum::Integer(integer) if dtype == Dtype::Int64 => values.push(integer.real().value),
                datum => values.extend(datum.parts_as(dtype.untyped())),
            }
        }
        let call = |results: &[Kind]| self.host(HostOp::Function(index), &values, results, site);
        let floats = || self.number_of(&call(&[Kind::Float; 2][..signature.result.slots()]));
        Ok(match Ty::of_one(signature.result) {
            Ty::Number(Dtype::Int64) => Datum::Integer(floats().promote().re.bits()),
            Ty::Number(dtype) => Datum::Number(floats()).cast(dtype),
            _ => Datum::Handle(Bits::new(self.builder, call(&[Kind::Int])[0])),
        })
    }

    /// The number with these one or two parts.
    pub fn number_of(&self, parts: &[Value]) -> Number<'g> {
        from_parts(Real::new(self.builder, parts[0]), parts.get(1).map(|&im| Real::new(self.builder, im)))
    }

    fn special(&mut self, id: ExprId, special: Special, arguments: &[ExprId]) -> Result<Operand<'g>> {
        let (site, ty) = (self.ast[id].span, self.frame.instance.ty(id));
        let dtype = ty.dtype();
        Ok(Operand::Single(match (special, arguments) {
            (Special::Where, &[test, yes, no]) => return self.choice(id, [test, yes, no]),
            (Special::Linear(function), _) => return self.linear(id, function, arguments),
            (Special::Interp, _) => return self.interp(id, arguments),
            (Special::Int32 | Special::Int64 | Special::Float32 | Special::Float64, _) => {
                return self.on_each(id, Rule::Conversion, arguments);
            }
            (Special::Zeros | Special::Eye, _) => {
                self.operands(arguments)?;
                let source = if special == Special::Zeros { Source::Zeros } else { Source::Identity };
                return self
                    .bounded(Array::new(self.checked.lengths(ty), dtype, source), site)
                    .map(Operand::Array);
            }
            (Special::Len, _) => {
                self.reference(arguments[0])?;
                let lengths = self.checked.lengths(self.frame.instance.ty(arguments[0]));
                let axis = arguments.get(1).and_then(|&axis| own_axis(self.ast, axis, lengths.len()));
                Datum::from(
                    self.length(&axis.map_or_else(|| Count::product(lengths), |axis| lengths[axis].clone())),
                )
                .cast(dtype)
            }
            (Special::Diff, &[y, x]) => return self.diff(id, y, x),
            (Special::Jacobian, &[call]) => return self.jacobian(id, call),
            (Special::Cursor, &[array]) => {
                let line = self.reference(array).and_then(|array| self.line(&array))?;
                let call = HostOp::Cursor { array: line.id, is_complex: dtype.is_complex() };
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
            (Special::Row, _) => {
                let axis = arguments.first().and_then(|&axis| self.ast.whole_literal(axis));
                let place = self.builder.add(Op::Place(axis.map(|axis| (axis as i8, site))), Kind::Int, &[]);
                Datum::Integer(Bits::new(self.builder, place)).cast(dtype)
            }
            (Special::Random, []) => random::uniform(self.next_draw()).into(),
            (Special::Gauss, []) => random::gauss(self.next_draw()).into(),
            _ => unreachable!("the count of arguments has been checked"),
        }))
    }

    /// An array that needs no memory, but fails the row if its open lengths are more than the memory would hold.
    fn bounded(&mut self, array: Array<'g>, site: Span) -> Result<Array<'g>> {
        let is_plain = |length: &Count| length.constant().is_some() || length.is_one_length();
        if !array.lengths.iter().all(is_plain) {
            let (one, most) = (self.builder.real(1.0), (self.declarations.limits.row_bytes() / 8) as f64);
            let lengths = || array.lengths.iter().map(|length| self.builder.count(length));
            let (least, size) =
                lengths().fold((one, one), |(least, size), it| (least.lesser(it), size * it.greater(one)));
            let shown = least.lt(0.0).select(least, size);
            self.require(shown.ge(0.0) & shown.le(most), Fault::Size, site, [shown, self.builder.real(most)]);
        }
        Ok(array)
    }

    fn next_draw(&mut self) -> Bits<'g> {
        let draw = Bits::new(self.builder, self.slots.get(DRAWS));
        self.slots.set(DRAWS, (draw + 1).value);
        draw
    }
}
