//! Operators and assignments.

use super::array::Array;
use super::frame::{Datum, Lowerer, from_parts, is_nonzero, parts};
use crate::error::{Result, Span};
use crate::graph::HostOp;
use crate::graph::expr::{Bits, Mask, Real};
use crate::math::Number;
use crate::syntax::ast::*;
use crate::syntax::descend;

/// The largest written exponent that multiplies a scalar base out.
const LARGEST_WHOLE_POWER: f64 = 16.0;

/// What an assignment stores to.
#[derive(Clone, Copy)]
enum Place<'g> {
    Variable(ExprId),
    /// With the element's position, which has been checked.
    Element(Array<'g>, Real<'g>),
}

impl<'g> Lowerer<'g> {
    pub fn expr(&mut self, id: ExprId) -> Result<Datum<'g>> {
        let datum = descend(|| self.evaluate(id))?;
        self.builder.check_size().map(|()| datum)
    }

    pub fn number(&mut self, id: ExprId) -> Result<Number<'g>> {
        self.expr(id).map(Datum::number)
    }

    pub fn scalar(&mut self, id: ExprId) -> Result<Real<'g>> {
        self.number(id).map(|number| parts(number).0)
    }

    pub fn handle(&mut self, id: ExprId) -> Result<Bits<'g>> {
        let Datum::Handle(handle) = self.expr(id)? else {
            unreachable!("it has been checked to be a handle")
        };
        Ok(handle)
    }

    pub fn array(&mut self, id: ExprId) -> Result<Array<'g>> {
        let Datum::Array(array) = self.expr(id)? else { unreachable!("it has been checked to be an array") };
        Ok(array)
    }

    pub fn condition(&mut self, id: ExprId) -> Result<Mask<'g>> {
        Ok(match self.expr(id)? {
            Datum::Truth(holds) => holds,
            Datum::Handle(handle) => self.ask(HostOp::HasItem, handle, self.ast[id].span).ne(0.0),
            datum => is_nonzero(datum.number()),
        })
    }

    fn evaluate(&mut self, id: ExprId) -> Result<Datum<'g>> {
        let Expr { kind, span, .. } = &self.ast[id];
        Ok(match kind {
            ExprKind::Number(value) => self.builder.real(*value).into(),
            ExprKind::Imaginary(value) => {
                Datum::Number(from_parts(self.builder.real(0.0), Some(self.builder.real(*value))))
            }
            ExprKind::Name(_) => self.fetch(Place::Variable(id)),
            ExprKind::List(items) => Datum::Array(self.list(id, items)?),
            ExprKind::Tuple(_) => unreachable!("only `axis=` takes a tuple"),
            ExprKind::Call(name, arguments) => self.call(id, *name, arguments)?,
            ExprKind::Index(..) if self.checked.names.declarations.contains(&id) => {
                self.declare(id, &[]).map(|()| Datum::Nothing)?
            }
            ExprKind::Index(..) => self.place(id, false).map(|place| self.fetch(place))?,
            ExprKind::Part(operand, part) => Datum::Number(self.part(*operand, *part, *span)?),
            ExprKind::Unary(UnaryOp::Not, operand) => Datum::Truth(!self.condition(*operand)?),
            ExprKind::Unary(UnaryOp::Minus, operand) => Datum::Number(self.number(*operand)?.negate()),
            ExprKind::Unary(UnaryOp::Plus, operand) => self.expr(*operand)?,
            ExprKind::Chain(first, links) if links[0].0.is_logical() => {
                Datum::Truth(self.logic(*first, links)?)
            }
            ExprKind::Chain(first, links) => {
                let first = self.expr(*first)?;
                links.iter().try_fold(first, |left, &(op, right)| self.binary(left, op, right, *span))?
            }
            ExprKind::Conditional(operands) => self.choice(id, *operands)?,
            ExprKind::Increment { target, .. } if self.checked.names.signed_constants.contains(target) => {
                self.expr(*target)?
            }
            ExprKind::Increment { target, op, is_prefix } => {
                self.increment(*target, *op, *is_prefix, *span)?
            }
            ExprKind::Assign(target, op, value) => self.assignment(*target, *op, *value, *span)?,
        })
    }

    fn logic(&mut self, first: ExprId, links: &[(BinaryOp, ExprId)]) -> Result<Mask<'g>> {
        // `a | b` is `!(!a & !b)`.
        let oriented = |holds: Mask<'g>| if links[0].0 == BinaryOp::Or { !holds } else { holds };
        let mut all = oriented(self.condition(first)?);
        for &(_, operand) in links {
            all = self.both(all, |this| this.condition(operand).map(oriented))?;
        }
        Ok(oriented(all))
    }

    pub fn choice(&mut self, id: ExprId, [test, yes, no]: [ExprId; 3]) -> Result<Datum<'g>> {
        let (condition, ty) = (self.condition(test)?, self.frame.instance.ty(id));
        let cell = self.push_cell(ty);
        let arm = |value| move |this: &mut Self| this.expr(value).map(|datum| this.write(cell, ty, datum));
        self.branch(condition, arm(yes), arm(no))?;
        let chosen = self.read(cell, ty);
        self.slots.pop(cell.0);
        Ok(chosen)
    }

    fn binary(&mut self, left: Datum<'g>, op: BinaryOp, right: ExprId, site: Span) -> Result<Datum<'g>> {
        if let Datum::Handle(left) = left {
            let same = left.eq(self.handle(right)?);
            return Ok(Datum::Truth(if op == BinaryOp::Eq { same } else { !same }));
        }
        let (left, fast) = (left.number(), self.declarations.fast);
        if op == BinaryOp::Pow
            && let Some(exponent) = self.ast.whole_literal(right)
            && (exponent.abs() <= LARGEST_WHOLE_POWER || matches!(left, Number::Complex(_)))
        {
            return Ok(Datum::Number(left.whole_power(exponent, fast)));
        }
        let right = self.number(right)?;
        let compare = |holds: fn(Real<'g>, Real<'g>) -> Mask<'g>| {
            Datum::Truth(match (left, right) {
                (Number::Scalar(a), Number::Scalar(b)) => holds(a, b),
                _ => {
                    holds(left.promote().re, right.promote().re)
                        & holds(left.promote().im, right.promote().im)
                }
            })
        };
        Ok(match op {
            BinaryOp::Pow => Datum::Number(left.power(right, fast)),
            BinaryOp::Mul => Datum::Number(left.times(right)),
            BinaryOp::Div => Datum::Number(left.divide(right, fast)),
            BinaryOp::Rem => Datum::Number(left.remainder(right, site)),
            BinaryOp::Add => Datum::Number(left.plus(right)),
            BinaryOp::Sub => Datum::Number(left.minus(right)),
            BinaryOp::Lt => compare(Real::lt),
            BinaryOp::Le => compare(Real::le),
            BinaryOp::Gt => compare(Real::gt),
            BinaryOp::Ge => compare(Real::ge),
            BinaryOp::Eq => compare(Real::eq),
            BinaryOp::Ne => compare(Real::ne),
            BinaryOp::And | BinaryOp::Or => unreachable!("these may skip their right side"),
        })
    }

    fn increment(&mut self, target: ExprId, op: BinaryOp, is_prefix: bool, site: Span) -> Result<Datum<'g>> {
        let place = self.place(target, true)?;
        let old = self.fetch(place);
        if let Datum::Handle(handle) = old {
            self.host(HostOp::Advance, &[handle.value], &[], site);
            return Ok(old);
        }
        let (re, im) = parts(old.number());
        let new = Datum::Number(from_parts(if op == BinaryOp::Add { re + 1.0 } else { re - 1.0 }, im));
        self.put(place, new);
        Ok(if is_prefix { new } else { old })
    }

    fn assignment(
        &mut self,
        target: ExprId,
        op: Option<BinaryOp>,
        value: ExprId,
        site: Span,
    ) -> Result<Datum<'g>> {
        if let ExprKind::List(items) = &self.ast[value].kind {
            return self.assign_list(target, items).map(|()| Datum::Nothing);
        }
        if self.checked.names.declarations.contains(&target) {
            let number = self.number(value)?;
            return self.declare(target, &[number]).map(|()| Datum::Number(number));
        }
        let place = self.place(target, true)?;
        let datum = match op {
            Some(op) => self.binary(self.fetch(place), op, value, site)?,
            None => self.expr(value)?,
        };
        self.put(place, datum);
        Ok(datum)
    }

    fn place(&mut self, id: ExprId, writes: bool) -> Result<Place<'g>> {
        let ExprKind::Index(name, indices) = &self.ast[id].kind else { return Ok(Place::Variable(id)) };
        let array = if writes { self.writable(*name)? } else { self.array(*name)? };
        Ok(Place::Element(array, self.position(id, array, indices)?))
    }

    fn fetch(&self, place: Place<'g>) -> Datum<'g> {
        match place {
            Place::Variable(name) => {
                self.read_variable(self.checked.names.variable(name), self.frame.instance.ty(name))
            }
            Place::Element(array, position) => Datum::Number(self.load(array, position.to_index())),
        }
    }

    fn put(&mut self, place: Place<'g>, datum: Datum<'g>) {
        match place {
            Place::Variable(name) => {
                let variable = self.checked.names.variable(name);
                self.write(self.frame.cell(variable), self.frame.instance.variables[variable], datum);
            }
            Place::Element(array, position) => self.store(array, position.to_index(), datum.number()),
        }
    }
}
