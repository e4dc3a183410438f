//! The check of every index, and the position that an element's indices stand for.

use smallvec::{SmallVec, smallvec};

use super::datum::{Array, Datum, parts};
use super::frame::Lowerer;
use crate::error::{Result, Span};
use crate::graph::ir::expr::{Bits, Real};
use crate::graph::{Fault, Kind, Op};
use crate::syntax::ast::ExprId;
use crate::types::{Dtype, type_error};

/// The least count that an `int32` cannot hold.
const PAST_INT32: f64 = 2_147_483_648.0;

/// A position among all elements of an array: a whole float, or an integer.
#[derive(Clone, Copy)]
pub(super) struct Position<'g>(pub Datum<'g>);

impl<'g> Position<'g> {
    pub fn index(self) -> Bits<'g> {
        match self.0 {
            Datum::Integer(index) => index,
            float => parts(float.number()).0.to_index(),
        }
    }
}

impl<'g> Lowerer<'g> {
    /// Evaluates and checks an element's indices.
    pub fn position(
        &mut self,
        element: ExprId,
        array: Array<'g>,
        indices: &[ExprId],
    ) -> Result<Position<'g>> {
        let span = self.ast[element].span;
        let extents: SmallVec<[Real; 3]> = match array.shape {
            Some(shape) => shape.extents().map(|extent| self.builder.real(extent)).collect(),
            None => smallvec![array.len],
        };
        if extents.len() != indices.len() {
            let wanted = ["one dimension, so it takes one index", "two dimensions, so it takes two indices"];
            let wanted =
                wanted.get(extents.len() - 1).unwrap_or(&"three dimensions, so it takes three indices");
            return Err(type_error(
                span,
                format!("the array {} has {wanted}", self.ast.quote(self.ast.base(element))),
            ));
        }
        if indices.iter().any(|&index| self.dtype(index).kind() == Kind::Float) {
            let (mut position, mut stride) = (self.builder.real(-0.0), self.builder.real(1.0));
            for (&index, extent) in indices.iter().zip(extents) {
                let index = self.scalar(index)?;
                self.require(
                    index.ge(0.0) & index.lt(extent),
                    Fault::Index(self.builder.name(self.ast.text(self.ast.base(element)))),
                    span,
                    [index, extent],
                );
                (position, stride) = (position + index.trunc() * stride, stride * extent);
            }
            return Ok(Position(position.into()));
        }
        let kind = self.position_kind(array, indices);
        let (mut position, mut stride) = (self.builder.integer(kind, 0), self.builder.integer(kind, 1));
        for (&index, extent) in indices.iter().zip(extents) {
            let index = self.expr(index)?;
            let index = self.checked_integer(index, extent, span).wrap_to(kind);
            (position, stride) = (position + index * stride, stride * extent.to_integer(kind));
        }
        Ok(Position(Datum::Integer(position)))
    }

    /// 32 bits if they are enough, so that a program of 32-bit values keeps its lanes.
    fn position_kind(&self, array: Array<'g>, indices: &[ExprId]) -> Kind {
        let types = || indices.iter().map(|&index| self.dtype(index)).filter(|dtype| !dtype.is_weak());
        let has_room = match array.len.constant() {
            Some(len) => 2.0 * len < PAST_INT32,
            // The position in a real table is the one index itself.
            None => !array.is_complex,
        };
        let is_narrow = types().next().is_some() && types().all(|dtype| dtype != Dtype::Int64);
        if has_room && is_narrow { Kind::Int32 } else { Kind::Int }
    }

    /// An integer, `bool` or `float32` index, as an integer that is below `extent`.
    fn checked_integer(&self, index: Datum<'g>, extent: Real<'g>, site: Span) -> Bits<'g> {
        let (integer, is_from_zero, shown) = match index {
            Datum::Number(number) => {
                let float = parts(number).0;
                (float.to_integer(Kind::Int32), float.ge(0.0) & float.lt(PAST_INT32), float.value)
            }
            _ => (index.integer(), !index.integer().signed_lt(0), index.integer().value),
        };
        let highest = (extent - 1.0).to_integer(integer.kind());
        let is_inside = is_from_zero & !highest.signed_lt(integer);
        self.builder.effect(
            Op::Check(Fault::Index(self.builder.name("the array")), site),
            &[is_inside.value, shown, extent.value],
        );
        integer
    }
}
