//! Keeps the axes of an operand that folding drops. `ones_like(w)` is the constant 1, but its sum counts `w`.
//!
//! A value has the axes of all that it depends on. So such a result is made to depend on the operand again, as
//! `operand < operand ? result : result`. The branch is gone once the shapes have been read off the graph.
//!
//! The same gives all elements of a short array one set of axes, as those in memory have, and as NumPy's do.

use super::array::{Array, Source, width};
use super::datum::Datum;
use super::frame::Lowerer;
use super::slots::Slot;
use crate::graph::{Kind, Op, Value, Values};
use crate::types::shape::fixed_size;

impl<'g> Lowerer<'g> {
    /// The result of an operation, with the axes of all its operands.
    pub fn broadcast(&mut self, result: Datum<'g>, operands: &[Datum<'g>]) -> Datum<'g> {
        let parts = result.values();
        if !self.checked.reduces_rows || parts.is_empty() {
            return result;
        }
        let operands: Values = operands.iter().flat_map(|&operand| operand.values()).collect();
        let dropped = self.cores.dropped(self.builder, &parts, &operands);
        self.beside(result, dropped)
    }

    /// The same number, with the axes of these values too.
    pub fn beside(&self, number: Datum<'g>, others: impl IntoIterator<Item = Value>) -> Datum<'g> {
        let (builder, mut parts) = (self.builder, number.values());
        for other in others.into_iter().filter(|&other| builder.constant_bits(other).is_none()) {
            let test = match builder.kind(other) {
                Kind::Mask => other,
                kind => {
                    builder.add(if kind.is_float() { Op::Lt } else { Op::IntLt }, Kind::Mask, &[other; 2])
                }
            };
            let branch = builder.add(Op::If, Kind::None, &[test]);
            builder.begin_else();
            builder.end_if(&[]);
            for part in &mut parts {
                *part = builder.add(Op::Phi, builder.kind(*part), &[branch, *part, *part]);
            }
        }
        Datum::of_parts(builder, parts[0], parts.get(1).copied())
    }

    /// The slot after the elements of a small variable. Its value has the axes of all that the variable has been given
    /// since it was last assigned whole.
    pub fn axes_slot(&self, array: &Array<'g>) -> Option<Slot> {
        let (Source::Slots(first), Some(_)) = (&array.source, array.owner) else { return None };
        self.checked.reduces_rows.then(|| Some(first + fixed_size(&array.lengths)? * width(array.element)))?
    }

    /// The items of a list, each with the axes of them all.
    pub fn stacked(&self, items: Vec<Datum<'g>>) -> Vec<Datum<'g>> {
        if !self.checked.reduces_rows {
            return items;
        }
        let all = self.beside(self.builder.real(0.0).into(), items.iter().flat_map(|item| item.values()));
        items.into_iter().map(|item| self.beside(item, all.values())).collect()
    }
}
