//! Whether shapes fit together, and the errors that show both where they do not.

use super::infer::Checker;
use super::shape::{Nature, broadcast, common_length, fixed_size};
use super::{Dtype, Ty, too_many_bytes, type_error};
use crate::array::count::{Count, OpenLength};
use crate::error::{Error, Result, Span, clipped};
use crate::interface::{MOST_OWN_AXES, SameLength};

impl Checker<'_> {
    /// A number has none.
    pub fn lengths(&self, ty: Ty) -> Vec<Count> {
        self.checked.lengths(ty).to_vec()
    }

    pub fn nature(&self, ty: Ty) -> Nature {
        if let Ty::Array(_, shape) = ty { self.checked.shapes[shape].nature } else { Nature::Value }
    }

    /// An array with these lengths, or a number if there are none.
    pub fn shaped(&mut self, dtype: Dtype, lengths: Vec<Count>, nature: Nature) -> Ty {
        if lengths.is_empty() {
            return Ty::Number(dtype);
        }
        // The elements of an array are not one constant.
        let dtype = if dtype.is_weak() { dtype.weak() } else { dtype };
        Ty::Array(dtype, self.checked.shapes.intern(lengths, nature))
    }

    /// The same for an array that the program computes, which must be within the limits.
    pub fn computed(&mut self, dtype: Dtype, lengths: Vec<Count>, site: Span) -> Result<Ty> {
        if lengths.len() > MOST_OWN_AXES {
            let message = format!("an array has at most {MOST_OWN_AXES} dimensions, but this has the shape");
            return Err(type_error(site, format!("{message} {}", self.shown(&lengths))));
        }
        // An axis of length 0 does not make the others free to loop over.
        let known: Vec<Count> =
            lengths.iter().filter(|it| it.constant().is_some_and(|it| it > 0)).cloned().collect();
        let limit = self.declarations.limits.row_bytes();
        if !lengths.is_empty() && fixed_size(&known).is_some_and(|size| size > limit / 8) {
            return Err(too_many_bytes(site, limit));
        }
        Ok(self.shaped(dtype, lengths, Nature::Value))
    }

    /// What `=` or `return` makes of a value.
    pub fn copied(&mut self, ty: Ty) -> Ty {
        if ty.is_array() { self.shaped(ty.dtype(), self.lengths(ty), Nature::Value) } else { ty }
    }

    /// A shape as NumPy prints it.
    pub fn shown(&self, lengths: &[Count]) -> String {
        let name = |OpenLength { input, axis }| {
            let input = input as usize;
            let name = clipped(&self.checked.inputs[input].name);
            match self.checked.lengths(self.checked.input_types[input]).len() {
                1 => format!("len({name})"),
                _ => format!("len({name}, {axis})"),
            }
        };
        let each: Vec<String> = lengths.iter().map(|length| length.written(name)).collect();
        format!("({}{})", each.join(", "), if each.len() == 1 { "," } else { "" })
    }

    pub fn described(&self, ty: Ty) -> String {
        match ty {
            Ty::Array(..) => {
                format!("{} of the shape {}", ty.described(), self.shown(self.checked.lengths(ty)))
            }
            _ => ty.described(),
        }
    }

    /// One of two lengths that must be equal. Where the data decides that, the runtime is told to check.
    pub fn same_length(&mut self, a: &Count, b: &Count, site: Span) -> Option<Count> {
        let common = common_length(a, b)?.clone();
        let lengths = [a.clone(), b.clone()];
        if a != b && self.equated.insert(lengths.clone()) {
            self.checked.same_lengths.push(SameLength { lengths, site });
        }
        Some(common)
    }

    pub fn is_same_shape(&mut self, a: Ty, b: Ty, site: Span) -> bool {
        let (a, b) = (self.lengths(a), self.lengths(b));
        a.len() == b.len() && a.iter().zip(&b).all(|(a, b)| self.same_length(a, b, site).is_some())
    }

    pub fn broadcast(&mut self, a: &[Count], b: &[Count], site: Span) -> Result<Vec<Count>> {
        broadcast(a, b, |a, b| self.same_length(a, b, site)).ok_or_else(|| {
            self.misfit("these arrays do not broadcast together", [a, b], site)
                .help("their last axes line up, and each pair of lengths must be equal or have a 1")
        })
    }

    /// The type of an operation on each element, which gives a `dtype`.
    pub fn on_each(&mut self, dtype: Dtype, operands: &[Ty], site: Span) -> Result<Ty> {
        let mut lengths = Vec::new();
        for &operand in operands.iter().filter(|operand| operand.is_array()) {
            lengths = self.broadcast(&lengths, &self.lengths(operand), site)?;
        }
        let mut arrays = operands.iter().filter(|operand| operand.is_array());
        let is_table = arrays.all(|&operand| self.nature(operand) == Nature::Table);
        let ty = self.computed(dtype, lengths, site)?;
        Ok(if is_table && ty.is_array() { self.shaped(dtype, self.lengths(ty), Nature::Table) } else { ty })
    }

    /// Whether a value broadcasts to the shape of a target.
    pub fn fills(&mut self, value: Ty, target: Ty, site: Span) -> bool {
        let (value, target) = (self.lengths(value), self.lengths(target));
        let mut pairs = value.iter().rev().zip(target.iter().rev());
        value.len() <= target.len()
            && pairs.all(|(given, wanted)| {
                given.constant() == Some(1) || self.same_length(wanted, given, site).is_some()
            })
    }

    pub fn misfit(&self, problem: &str, [a, b]: [&[Count]; 2], site: Span) -> Error {
        type_error(site, format!("{problem}: the shapes are {} and {}", self.shown(a), self.shown(b)))
    }

    /// The type that can hold both, if there is one.
    pub fn join(&mut self, a: Ty, b: Ty, site: Span) -> Option<Ty> {
        match (a, b) {
            (Ty::Array(first, shape), Ty::Array(second, _)) => {
                self.is_same_shape(a, b, site).then(|| Ty::Array(first.promote(second), shape))
            }
            _ => a.join(b),
        }
    }
}
