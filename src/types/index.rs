//! Lists, and the elements and parts that indices pick.

use smallvec::SmallVec;

use super::infer::Checker;
use super::shape::{Nature, is_within};
use super::{Dtype, Ty, habits, type_error};
use crate::array::count::Count;
use crate::error::{Result, clipped};
use crate::interface::{Role, SMALL_ARRAY};
use crate::syntax::ast::*;

impl Checker<'_> {
    pub fn list(&mut self, id: ExprId, items: &[ExprId]) -> Result<Ty> {
        let span = self.ast[id].span;
        let types = items.iter().map(|&item| self.operand(item)).collect::<Result<SmallVec<[_; 4]>>>()?;
        let &first = types.first().ok_or_else(|| type_error(span, "an array needs at least one element"))?;
        for (&ty, &item) in types.iter().zip(items).filter(|&(&ty, _)| ty.is_array() || first.is_array()) {
            if !self.is_same_shape(first, ty, span) {
                let shapes = [first, ty].map(|ty| self.checked.lengths(ty));
                return Err(self.misfit(
                    "the items of a list must have one shape",
                    shapes,
                    self.ast[item].span,
                ));
            }
        }
        let dtypes: SmallVec<[Dtype; 4]> = types.iter().map(|ty| ty.dtype()).collect();
        let lengths = [&[Count::fixed(items.len())], self.checked.lengths(first)].concat();
        self.computed(Dtype::common(&dtypes), lengths, span)
    }

    /// Whether it has been checked, and is a list of numbers.
    pub fn is_flat_list(&self, id: ExprId) -> bool {
        matches!(&self.ast[id].kind, ExprKind::List(items) if self.body.instance.ty(items[0]).is_number())
    }

    pub fn indexed(&mut self, id: ExprId, array: ExprId, indices: &[ExprId]) -> Result<Ty> {
        let (ty, span) = (self.array(array)?, self.ast[id].span);
        let (lengths, nature) = (self.lengths(ty), self.nature(ty));
        if !(1..=lengths.len()).contains(&indices.len()) {
            let count = ["one", "two", "three", "four"][lengths.len() - 1];
            let wanted = match lengths.len() {
                1 => "one dimension, so it takes one index".into(),
                _ => format!("{count} dimensions, so it takes from one to {count} indices"),
            };
            let message = format!("the array {} has {wanted}", self.ast.quote(array));
            return Err(type_error(span, message).help(format!("its shape is {}", self.shown(&lengths))));
        }
        let mut kept = Vec::new();
        for (&index, length) in indices.iter().zip(&lengths) {
            match self.ast[index].kind {
                ExprKind::Slice(_) if nature == Nature::Table => {
                    let message = format!("{} is a table, which takes no slice", self.ast.quote(array));
                    return Err(type_error(self.ast[index].span, message).help(
                        "cut the array before you supply it, give it a row shape, or loop over its elements with `for k in range(start, stop)`",
                    ));
                }
                ExprKind::Slice(bounds) => kept.push(self.slice(index, bounds, length)?),
                _ if nature == Nature::Table && self.is_mask(index) => {
                    let message = "a test is no index of a caller's array: it would pick element 0 or 1";
                    return Err(type_error(self.ast[index].span, message)
                        .help(habits::for_mask(self.ast.text(index))));
                }
                _ => _ = self.scalar(index, "an index")?,
            }
        }
        let rest = &lengths[indices.len()..];
        if nature == Nature::Table && !is_within(rest, SMALL_ARRAY) {
            let (text, shape) = (clipped(self.ast.text(array)), self.shown(&lengths));
            let message = format!(
                "a part of a table has a fixed shape of up to {SMALL_ARRAY} elements, but `{text}` has the shape {shape}"
            );
            return Err(type_error(span, message).help(format!("give it {} indices", lengths.len())));
        }
        kept.extend_from_slice(rest);
        let nature = if let Nature::Accumulator(_) = nature { nature } else { Nature::Value };
        Ok(self.shaped(ty.dtype().strong(), kept, nature))
    }

    /// Whether it is a test of the caller's arrays, which in NumPy picks the elements that pass.
    fn is_mask(&self, id: ExprId) -> bool {
        let is_test = match &self.ast[id].kind {
            ExprKind::Chain(_, links) => links[0].0.is_comparison() || links[0].0.is_logical(),
            kind => matches!(kind, ExprKind::Unary(UnaryOp::Not, _)),
        };
        let mut due = Vec::from_iter(is_test.then_some(id));
        while let Some(id) = due.pop() {
            match &self.ast[id].kind {
                ExprKind::Chain(first, links) => due.extend(links.iter().map(|link| link.1).chain([*first])),
                ExprKind::Unary(_, operand) => due.push(*operand),
                ExprKind::Call(name, arguments) if self.checked.callees.get(*name).maps(arguments.len()) => {
                    due.extend(arguments);
                }
                _ if self
                    .input_named(id)
                    .is_some_and(|at| self.checked.inputs[at].role() != Role::Parameter) =>
                {
                    return true;
                }
                _ => {}
            }
        }
        false
    }
}
