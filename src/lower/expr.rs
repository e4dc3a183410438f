//! Expressions and assignments.

use super::datum::{Array, Datum, from_parts, parts};
use super::frame::Lowerer;
use crate::error::{Result, Span};
use crate::graph::ir::expr::{Bits, Mask, Real};
use crate::graph::{HostOp, Kind};
use crate::syntax::ast::*;
use crate::syntax::descend;
use crate::types::Dtype;

/// What an assignment stores to.
#[derive(Clone, Copy)]
enum Place<'g> {
    Variable(ExprId),
    /// With the element's position, which has been checked.
    Element(Array<'g>, Bits<'g>),
}

impl<'g> Lowerer<'g> {
    pub fn expr(&mut self, id: ExprId) -> Result<Datum<'g>> {
        let datum = descend(|| self.evaluate(id))?;
        if self.declarations.typed && self.frame.instance.unrounded.contains(&id) {
            datum.forbid_rounding(self.ast[id].span);
        }
        self.builder.check_size().map(|()| datum)
    }

    /// A real number of any type, in `f64`.
    pub fn scalar(&mut self, id: ExprId) -> Result<Real<'g>> {
        self.expr(id).map(|datum| parts(datum.double()).0)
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
            Datum::Handle(handle) => self.ask(HostOp::HasItem, handle, self.ast[id].span).ne(0.0),
            datum => self.broadcast(Datum::Truth(datum.is_nonzero()), &[datum]).is_nonzero(),
        })
    }

    fn evaluate(&mut self, id: ExprId) -> Result<Datum<'g>> {
        let Expr { kind, span, .. } = &self.ast[id];
        Ok(match kind {
            ExprKind::Number(value, _) => match self.dtype(id) {
                Dtype::WeakInteger(Some(exact)) => Datum::Integer(self.builder.integer(Kind::Int, exact)),
                _ => self.builder.real(*value).into(),
            },
            ExprKind::Imaginary(value) => {
                Datum::Number(from_parts(self.builder.real(0.0), Some(self.builder.real(*value))))
            }
            ExprKind::Name(_) => self.fetch(Place::Variable(id)),
            ExprKind::List(items) => Datum::Array(self.list(id, items)?),
            ExprKind::Tuple(_) | ExprKind::Range(..) => unreachable!("it has no value"),
            ExprKind::Call(name, arguments) => self.call(id, *name, arguments)?,
            ExprKind::Index(..) if self.checked.names.declarations.contains(&id) => {
                self.declare(id, &[]).map(|()| Datum::Nothing)?
            }
            ExprKind::Index(..) => self.place(id, false).map(|place| self.fetch(place))?,
            ExprKind::Part(operand, part) => self.part(*operand, *part, *span)?,
            ExprKind::Unary(UnaryOp::Not, operand) => Datum::Truth(!self.condition(*operand)?),
            ExprKind::Unary(UnaryOp::Minus, operand) => self.negation(*operand, self.dtype(id))?,
            ExprKind::Unary(UnaryOp::Plus, operand) => self.expr(*operand)?,
            ExprKind::Chain(first, links) if links[0].0.is_logical() => {
                Datum::Truth(self.logic(*first, links)?)
            }
            ExprKind::Chain(first, links) => {
                let first = self.typed(*first)?;
                links.iter().try_fold(first, |left, &(op, right)| self.binary(left, op, right, *span))?.0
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
            let both = self.both(all, |this| this.condition(operand).map(oriented))?;
            all = self.broadcast(Datum::Truth(both), &[Datum::Truth(all)]).is_nonzero();
        }
        Ok(oriented(all))
    }

    pub fn choice(&mut self, id: ExprId, [test, yes, no]: [ExprId; 3]) -> Result<Datum<'g>> {
        let (condition, ty) = (self.condition(test)?, self.frame.instance.ty(id));
        let cell = self.push_cell(ty);
        let arm = |value| move |this: &mut Self| this.evaluate_into(cell, ty, value);
        self.branch(condition, arm(yes), arm(no))?;
        let chosen = self.read(cell, ty);
        self.slots.pop(cell.0);
        Ok(self.broadcast(chosen, &[Datum::Truth(condition)]))
    }

    fn negation(&mut self, operand: ExprId, result: Dtype) -> Result<Datum<'g>> {
        Ok(match (self.expr(operand)?.cast(result), result) {
            (_, Dtype::WeakInteger(Some(value))) => Datum::Integer(self.builder.integer(Kind::Int, value)),
            (Datum::Integer(integer), _) => Datum::Integer(-integer),
            (datum, _) => Datum::Number(datum.number().negate()),
        })
    }

    fn increment(&mut self, target: ExprId, op: BinaryOp, is_prefix: bool, site: Span) -> Result<Datum<'g>> {
        let place = self.place(target, true)?;
        let old = self.fetch(place);
        if let Datum::Handle(handle) = old {
            self.host(HostOp::Advance, &[handle.value], &[], site);
            return Ok(old);
        }
        let new = match old {
            Datum::Integer(old) => Datum::Integer(if op == BinaryOp::Add { old + 1 } else { old - 1 }),
            _ => {
                let (re, im) = parts(old.number());
                Datum::Number(from_parts(if op == BinaryOp::Add { re + 1.0 } else { re - 1.0 }, im))
            }
        };
        self.put(place, new, site)?;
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
            let datum = self.expr(value)?;
            let stored = datum.coerce(self.dtype(self.ast.base(target)), site)?;
            return self.declare(target, &[stored]).map(|()| datum);
        }
        let place = self.place(target, true)?;
        let datum = match op {
            Some(op) => self.binary((self.fetch(place), self.dtype(target)), op, value, site)?.0,
            None => self.expr(value)?,
        };
        self.put(place, datum, site).map(|()| datum)
    }

    fn place(&mut self, id: ExprId, writes: bool) -> Result<Place<'g>> {
        let ExprKind::Index(name, indices) = &self.ast[id].kind else { return Ok(Place::Variable(id)) };
        let array = if writes { self.writable(*name)? } else { self.array(*name)? };
        Ok(Place::Element(array, self.position(id, array, indices)?.index()))
    }

    fn fetch(&self, place: Place<'g>) -> Datum<'g> {
        match place {
            Place::Variable(name) => {
                self.read_variable(self.checked.names.variable(name), self.frame.instance.ty(name))
            }
            Place::Element(array, position) => self.element(array, position),
        }
    }

    fn put(&mut self, place: Place<'g>, datum: Datum<'g>, site: Span) -> Result<()> {
        match place {
            Place::Variable(name) => self.assign_variable(name, datum),
            Place::Element(array, position) => {
                datum.coerce(array.element, site).map(|datum| self.store(array, position, datum))
            }
        }
    }

    pub fn assign_variable(&mut self, name: ExprId, datum: Datum<'g>) -> Result<()> {
        let variable = self.checked.names.variable(name);
        let ty = self.frame.instance.variables[variable];
        let datum = if ty.is_number() { datum.coerce(ty.dtype(), self.ast[name].span)? } else { datum };
        self.write(self.frame.cell(variable), ty, datum);
        Ok(())
    }
}
