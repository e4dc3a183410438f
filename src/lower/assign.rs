//! Assignments, declarations, and additions to accumulators.

use super::array::{Array, Operand, Reading, Source};
use super::datum::{Datum, from_parts, parts};
use super::frame::Lowerer;
use super::index::Place;
use super::position::Index;
use crate::error::{Result, Span};
use crate::graph::{Addition, HostOp, Sink};
use crate::syntax::ast::*;
use crate::types::Dtype;
use crate::types::shape::Nature;

impl<'g> Lowerer<'g> {
    pub fn increment(
        &mut self,
        target: ExprId,
        op: BinaryOp,
        is_prefix: bool,
        site: Span,
    ) -> Result<Operand<'g>> {
        let place = self.place(target)?;
        if self.is_accumulator(target) {
            return self.accumulate(&place, op, &Datum::from(self.builder.real(1.0)).into(), site);
        }
        let old = self.fetch(&place)?;
        let new = match &old {
            &Operand::Single(Datum::Handle(handle)) => {
                self.host(HostOp::Advance, &[handle.value], &[], site);
                return Ok(old);
            }
            &Operand::Single(number) => stepped(number, op).into(),
            Operand::Array(array) => self.generate(&array.lengths, array.element, |this, at| {
                Ok(stepped(this.element(array, at)?, op))
            })?,
        };
        let old = match &old {
            Operand::Array(array) if !is_prefix => self.duplicate(array)?.into(),
            _ => old,
        };
        self.put(&place, &new, site)?;
        Ok(if is_prefix { new } else { old })
    }

    pub fn assignment(
        &mut self,
        target: ExprId,
        op: Option<BinaryOp>,
        value: ExprId,
        site: Span,
    ) -> Result<Operand<'g>> {
        let is_flat_list = matches!(&self.ast[value].kind, ExprKind::List(items) if self.frame.instance.ty(items[0]).is_number());
        if self.checked.names.declarations.contains(&target) {
            let given = self.operand(value)?;
            self.declare(target, &given)?;
            return Ok(if is_flat_list { Operand::NOTHING } else { given });
        }
        if op.is_none() && self.ast.is_name(target) {
            let given = self.operand(value)?;
            return self.assign_whole(target, given, site);
        }
        let place = self.place(target)?;
        let given = match (op, &place) {
            (Some(op), _) if self.is_accumulator(target) => {
                let added = self.operand(value)?;
                return self.accumulate(&place, op, &added, site);
            }
            (Some(op), _) => {
                let old = self.fetch_as(target, &place)?;
                self.binary((old, self.dtype(target)), op, value, site)?.0
            }
            (None, Place::Element(array, indices)) if is_flat_list => {
                let list = self.operand(value)?.into_array();
                return self.fill_from(target, array, indices, &list).map(|()| Operand::NOTHING);
            }
            (None, _) => self.operand(value)?,
        };
        self.put_and_give(&place, given, site)
    }

    fn assign_whole(&mut self, name: ExprId, value: Operand<'g>, site: Span) -> Result<Operand<'g>> {
        let Operand::Array(array) = &value else {
            return self.put(&Place::Variable(name), &value, site).map(|()| value);
        };
        let ty = self.frame.instance.ty(name);
        let is_flat = array.lengths.len() < self.checked.lengths(ty).len();
        if !is_flat && array.element.strong() == ty.dtype() && self.adopt(name, array)? {
            return Ok(value);
        }
        if self.leave_to_sweep(self.checked.names.variable(name), array)? {
            return Ok(value);
        }
        self.renew(name, array)?;
        let home = self.home(self.checked.names.variable(name))?;
        let target = if is_flat { self.in_flat_order(&home)? } else { home };
        self.put_and_give(&Place::Array(target), value, site)
    }

    /// Stores a value, and gives it as it was.
    fn put_and_give(&mut self, place: &Place<'g>, mut value: Operand<'g>, site: Span) -> Result<Operand<'g>> {
        if let (Place::Array(target), Operand::Array(array)) = (place, &value)
            && !self.is_small(&array.lengths)
        {
            if array.lengths == target.lengths && array.element.strong() == target.element {
                return self.put(place, &value, site).map(|()| target.clone().into());
            }
            if array.reading(target) != Reading::Nowhere {
                value = self.duplicate(array)?.into();
            }
        }
        self.put(place, &value, site).map(|()| value)
    }

    fn put(&mut self, place: &Place<'g>, value: &Operand<'g>, site: Span) -> Result<()> {
        self.site = site;
        match place {
            Place::Variable(name) => self.assign_variable(*name, value.datum()),
            Place::Element(array, indices) => self.store(array, indices, value.datum()),
            Place::Array(array) => self.copy(array, value),
        }
    }

    pub fn assign_variable(&mut self, name: ExprId, datum: Datum<'g>) -> Result<()> {
        let variable = self.checked.names.variable(name);
        let ty = self.frame.instance.variables[variable];
        let datum = if ty.is_number() { datum.coerce(ty.dtype(), self.ast[name].span)? } else { datum };
        self.write(self.frame.cell(variable), ty, datum);
        Ok(())
    }

    /// `m[2, 4]` on a new name: zeros, and then a number or a list from that element on.
    pub fn declare(&mut self, element: ExprId, last: &Operand<'g>) -> Result<()> {
        let home = self.home(self.checked.names.variable(self.ast.base(element)))?;
        let line = self.in_flat_order(&home)?;
        let values = match last {
            Operand::Single(Datum::Nothing) => Vec::new(),
            _ => self.elements(last, last.lengths())?,
        };
        let zeros = line.lengths[0].constant().expect("its bounds are literals") - values.len();
        if zeros > 0 {
            self.copy(&line, &Array::new(&line.lengths, line.element, Source::Zeros).into())?;
        }
        self.site = self.ast[element].span;
        (zeros..).zip(values).try_for_each(|(at, value)| self.store(&line, &[Index::Fixed(at)], value))
    }

    /// `v[k] = [a, b]` writes from that element on.
    fn fill_from(
        &mut self,
        element: ExprId,
        array: &Array<'g>,
        indices: &[Index<'g>],
        list: &Array<'g>,
    ) -> Result<()> {
        let (builder, line) = (self.builder, self.in_flat_order(array)?);
        let reversed: Vec<Index> = indices.iter().rev().map(|index| index.widened()).collect();
        let first = Index::flat(builder, &array.transposed().lengths, &reversed);
        let values = self.elements(&list.clone().into(), &list.lengths)?;
        self.checked_index(
            first.plus(builder, values.len() - 1).real(builder).into(),
            &line.lengths[0],
            element,
        );
        values
            .into_iter()
            .enumerate()
            .try_for_each(|(at, value)| self.store(&line, &[first.plus(builder, at)], value))
    }

    fn is_accumulator(&self, target: ExprId) -> bool {
        matches!(self.nature(self.frame.instance.ty(self.ast.base(target))), Nature::Accumulator(_))
    }

    fn accumulate(
        &mut self,
        place: &Place<'g>,
        op: BinaryOp,
        added: &Operand<'g>,
        site: Span,
    ) -> Result<Operand<'g>> {
        let add = |this: &mut Self, array: &Array<'g>, at: &[Index<'g>], value: Datum<'g>| {
            let (root, at) = this.in_root(array, at);
            let Source::Caller(input) = root.source else { unreachable!("an accumulator is the caller's") };
            let value = match (value, op) {
                (Datum::Number(number), BinaryOp::Sub) => Datum::Number(number.negate()),
                (Datum::Integer(integer), BinaryOp::Sub) => {
                    Datum::Integer(-integer.wrap_to(Dtype::Int64.kind()))
                }
                (Datum::Truth(holds), _) => {
                    holds.select(if op == BinaryOp::Sub { -1.0 } else { 1.0 }, 0.0).into()
                }
                _ => value,
            };
            let indices = this.callers_indices(&at);
            for (part, value) in (0..).zip(value.values()) {
                let addition = Addition { sink: Sink::Input(input as u32), part, over: None };
                this.builder.accumulate(addition, value, &indices, site);
            }
        };
        match place {
            Place::Element(array, indices) => add(self, array, indices, added.datum()),
            Place::Array(part) => self.for_each_element(&part.lengths, |this, at| {
                this.broadcast_element(added, at).map(|value| add(this, part, at, value))
            })?,
            Place::Variable(_) => unreachable!("an accumulator has indices"),
        }
        Ok(Operand::NOTHING)
    }
}

fn stepped(number: Datum<'_>, op: BinaryOp) -> Datum<'_> {
    if let Datum::Integer(old) = number {
        return Datum::Integer(if op == BinaryOp::Add { old + 1 } else { old - 1 });
    }
    let (re, im) = parts(number.number());
    Datum::Number(from_parts(if op == BinaryOp::Add { re + 1.0 } else { re - 1.0 }, im))
}
