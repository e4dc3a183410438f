//! The check of every index, and the element or the part that indices pick.

use super::array::{Array, Operand, Pick};
use super::bounds::{is_below, is_ordered};
use super::datum::{Datum, parts};
use super::frame::Lowerer;
use super::position::{Index, Indices};
use crate::array::count::Count;
use crate::error::{Result, Span, clipped};
use crate::graph::ir::expr::Real;
use crate::graph::{Fault, Kind, Op};
use crate::syntax::ast::{ExprId, ExprKind};
use crate::syntax::descend;
use crate::types::Dtype;
use crate::types::shape::Cut;

/// The least count that an `int32` cannot hold.
const PAST_INT32: f64 = 2_147_483_648.0;

/// What can be read, and assigned if it is of a variable.
#[derive(Clone)]
pub(super) enum Place<'g> {
    /// The name of a number or a handle.
    Variable(ExprId),
    Element(Array<'g>, Indices<'g>),
    Array(Array<'g>),
}

impl<'g> Lowerer<'g> {
    /// Evaluates and checks the indices of a name or of any array, but reads no element.
    pub fn place(&mut self, id: ExprId) -> Result<Place<'g>> {
        let ExprKind::Index(base, indices) = &self.ast[id].kind else {
            return Ok(match self.frame.instance.ty(id).is_array() {
                true => Place::Array(self.home(self.checked.names.variable(id))?),
                false => Place::Variable(id),
            });
        };
        let mut array = descend(|| self.reference(*base))?;
        if !self.ast.is_place(*base) {
            array = self.kept(array.into(), self.ast[*base].span.end..self.ast[id].span.end)?.into_array();
        }
        let (mut picks, is_narrow) = (Vec::new(), self.has_narrow_indices(&array, indices));
        for (&index, length) in indices.iter().zip(array.lengths.iter()) {
            picks.push(match &self.ast[index].kind {
                ExprKind::Slice(bounds) => {
                    bounds.iter().flatten().try_for_each(|&bound| self.expr(bound).map(drop))?;
                    self.slice(&self.frame.instance.cuts[&index], length, id)
                }
                _ => {
                    let given = self.expr(index)?;
                    Pick::At(match self.checked_index(given, length, id) {
                        Index::Integer(integer) if is_narrow => Index::Integer(integer.wrap_to(Kind::Int32)),
                        index => index,
                    })
                }
            });
        }
        let lengths = self.checked.lengths(self.frame.instance.ty(id));
        if !lengths.is_empty() {
            return Ok(Place::Array(array.part(lengths, picks)));
        }
        Ok(Place::Element(
            array,
            picks.iter().map(|&(Pick::At(index) | Pick::From(index, _))| index).collect(),
        ))
    }

    /// An array as a view of its variable, if it is of one.
    pub fn reference(&mut self, id: ExprId) -> Result<Array<'g>> {
        if !matches!(self.ast[id].kind, ExprKind::Name(_) | ExprKind::Index(..)) {
            return self.operand(id).map(Operand::into_array);
        }
        let Place::Array(array) = self.place(id)? else { unreachable!("it has been checked to be an array") };
        Ok(array)
    }

    pub fn fetch(&mut self, place: &Place<'g>) -> Result<Operand<'g>> {
        Ok(match place {
            &Place::Variable(name) => self
                .read(self.frame.cell(self.checked.names.variable(name)), self.frame.instance.ty(name))
                .into(),
            Place::Element(array, indices) => self.element(array, indices)?.into(),
            Place::Array(array) => self.snapshot(array)?.into(),
        })
    }

    /// Whether a weak index is to have the 32 bits of the others.
    fn has_narrow_indices(&self, array: &Array<'g>, indices: &[ExprId]) -> bool {
        let numbers = indices.iter().filter(|&&index| !self.ast.is_slice(index));
        let types = || numbers.clone().map(|&index| self.dtype(index)).filter(|dtype| !dtype.is_weak());
        let has_room =
            array.lengths.iter().all(|length| length.constant().is_some_and(|it| (it as f64) < PAST_INT32));
        has_room && types().next().is_some() && types().all(|dtype| dtype != Dtype::Int64)
    }

    /// A length as a number of the program.
    pub fn length(&mut self, count: &Count) -> Real<'g> {
        let length = self.builder.count(count);
        self.bounds.note(length.value, [count.clone(), count.clone()]);
        length
    }

    /// The fault of an index in `element`.
    fn index_fault(&self, element: ExprId) -> (Fault, Span) {
        let name = clipped(match self.ast[self.ast.base(element)].kind {
            ExprKind::Name(symbol) => self.ast.name(symbol),
            _ => self.ast.text(self.ast.base(element)),
        });
        (Fault::Index(self.builder.name(&name)), self.ast[element].span)
    }

    /// Fails the row unless a number of any type, without its fraction, is below `length`.
    pub fn checked_index(&mut self, index: Datum<'g>, length: &Count, element: ExprId) -> Index<'g> {
        let (builder, extent) = (self.builder, self.length(length));
        let index = if let (Datum::Truth(_), false) = (index, self.declarations.typed) {
            Datum::Number(index.number())
        } else {
            index
        };
        let (whole, shown, [is_from_zero, is_short]) = match index {
            Datum::Number(number) if parts(number).0.kind() == Kind::Float => {
                let float = parts(number).0;
                (self.whole(float).into(), float.value, [float.ge(0.0), float.lt(extent)])
            }
            _ => {
                let (integer, shown, is_from_zero) = match index {
                    Datum::Number(number) => {
                        let float = parts(number).0;
                        (float.to_integer(Kind::Int32), float.value, float.ge(0.0) & float.lt(PAST_INT32))
                    }
                    _ => (index.integer(), index.integer().value, !index.integer().signed_lt(0)),
                };
                let is_short = !(extent - 1.0).to_integer(integer.kind()).signed_lt(integer);
                (Datum::Integer(integer), shown, [is_from_zero, is_short])
            }
        };
        let known = self
            .bounds
            .of(builder, shown)
            .map_or([false; 2], |[low, high]| [is_ordered(&Count::fixed(0), &low), is_below(&high, length)]);
        let is_inside = (is_from_zero | known[0]) & (is_short | known[1]);
        if !self.is_certain(is_inside) {
            let (fault, site) = self.index_fault(element);
            builder.effect(Op::Check(fault, site), &[is_inside.value, shown, extent.value]);
        }
        // The code after a check that always fails is built too.
        if builder.constant_bits(is_inside.value) == Some(0) { Index::Fixed(0) } else { Index::of(whole) }
    }

    /// A float without its fraction.
    pub fn whole(&self, float: Real<'g>) -> Real<'g> {
        if self.bounds.is_whole(self.builder, float.value) { float } else { float.trunc() }
    }

    /// Where the length is open, a slice cannot be cut to fit, so the row fails if it does not.
    fn slice(&mut self, cut: &Cut, length: &Count, part: ExprId) -> Pick<'g> {
        let Cut { first, step, length: taken } = cut;
        let last = first + &(&(taken - &Count::fixed(1)) * &Count::whole(*step));
        let (low, high) = if *step > 0 { (first, &last) } else { (&last, first) };
        let fits = is_ordered(&Count::fixed(0), low) && is_below(high, length);
        if taken.constant() != Some(0) && !(fits && is_ordered(&Count::fixed(0), taken)) {
            let [low, high, taken, extent] =
                [low, high, taken, length].map(|count| self.builder.count(count));
            let (fault, site) = self.index_fault(part);
            let is_inside = taken.eq(0.0) | (taken.gt(0.0) & low.ge(0.0) & high.lt(extent));
            self.require(is_inside, fault, site, [low.greater(high), extent]);
        }
        Pick::From(
            if taken.constant() == Some(0) { Index::Fixed(0) } else { Index::of_count(self.builder, first) },
            *step,
        )
    }
}
