//! The types of `@` and of the functions of vectors and matrices.

use super::infer::Checker;
use super::shape::product_shape;
use super::{Dtype, Ty, habits, type_error};
use crate::array::count::Count;
use crate::error::{Result, Span};
use crate::math::table::Linear;
use crate::syntax::ast::ExprId;

impl Checker<'_> {
    /// Checks that the operand of `name` has one or two dimensions.
    pub fn vector_or_matrix(&self, name: &str, ty: Ty, span: Span) -> Result<()> {
        if (1..=2).contains(&self.checked.lengths(ty).len()) {
            return Ok(());
        }
        let error = type_error(
            span,
            format!("`{name}` takes vectors or matrices, but this is {}", self.described(ty)),
        );
        Err(if ty.is_array() { error } else { error.help(habits::for_numbers(name)) })
    }

    pub fn product(&mut self, a: Ty, b: Ty, site: Span) -> Result<Ty> {
        let (left, right) = (self.lengths(a), self.lengths(b));
        if self.same_length(&left[left.len() - 1], &right[0], site).is_none() {
            let problem = "in a matrix product, the last axis of one array must match the first of the other";
            return Err(self.misfit(problem, [&left, &right], site));
        }
        self.computed(a.dtype().promote(b.dtype()).arithmetic(), product_shape(&left, &right), site)
    }

    pub fn linear(&mut self, function: Linear, name: &str, arguments: &[ExprId], site: Span) -> Result<Ty> {
        let mut types = Vec::new();
        for &argument in arguments {
            let ty = self.argument(argument)?;
            if !(function == Linear::Transpose && ty.is_array()) {
                self.vector_or_matrix(name, ty, self.ast[argument].span)?;
            }
            types.push(ty);
        }
        let (a, b) = (types[0], types[types.len() - 1]);
        let (left, right, common) = (self.lengths(a), self.lengths(b), a.dtype().promote(b.dtype()));
        let shown = self.shown(&left);
        let refuse = |wanted: &str| {
            type_error(site, format!("`{name}` takes {wanted}, but this has the shape {shown}"))
        };
        let is_square =
            |this: &mut Self| left.len() == 2 && this.same_length(&left[0], &left[1], site).is_some();
        let summed = if common.is_exact() { Dtype::Int64 } else { common.strong() };
        let (dtype, lengths) = match function {
            Linear::Dot => return self.product(a, b, site),
            Linear::Outer => (common.arithmetic(), vec![Count::product(&left), Count::product(&right)]),
            Linear::Cross => {
                let three = Count::fixed(3);
                if ![&left, &right]
                    .iter()
                    .all(|it| self.same_length(&it[it.len() - 1], &three, site).is_some())
                {
                    return Err(self.misfit("`cross` takes vectors of 3 elements", [&left, &right], site));
                }
                let rows = self.broadcast(&left[..left.len() - 1], &right[..right.len() - 1], site)?;
                (common.arithmetic(), [rows, vec![three]].concat())
            }
            Linear::Norm => (common.inexact().real(), Vec::new()),
            Linear::Transpose => (common, left.into_iter().rev().collect()),
            Linear::Trace if left.len() != 2 => return Err(refuse("a matrix")),
            Linear::Trace => (summed, Vec::new()),
            Linear::Cumsum if left.len() != 1 => return Err(refuse("a vector")),
            Linear::Cumsum => (summed, left),
            Linear::Det | Linear::Inv | Linear::Solve if !is_square(self) => {
                return Err(refuse("a square matrix"));
            }
            Linear::Det => (common.inexact(), Vec::new()),
            Linear::Inv => (common.inexact(), vec![side(&left); 2]),
            Linear::Solve if self.same_length(&side(&left), &right[0], site).is_none() => {
                return Err(self.misfit(
                    "`solve` needs a right side for each equation",
                    [&left, &right],
                    site,
                ));
            }
            Linear::Solve => (common.inexact(), [&[side(&left)], &right[1..]].concat()),
        };
        self.computed(dtype, lengths, site)
    }
}

/// The length of a square matrix along either axis.
pub(crate) fn side(lengths: &[Count]) -> Count {
    lengths[usize::from(lengths[0].constant().is_none() && lengths[1].constant().is_some())].clone()
}
