//! The types of reductions, over an array's elements or over rows.

use super::infer::Checker;
use super::keywords::Keywords;
use super::shape::{Nature, fixed_size};
use super::{Dtype, Ty, type_error};
use crate::array::count::Count;
use crate::array::shape::has_axis;
use crate::error::{Error, Result, Span, clipped};
use crate::graph::Axes;
use crate::math::table::Special;
use crate::syntax::ast::*;

impl Checker<'_> {
    pub fn reduction(&mut self, name: Name, operand: ExprId, keywords: Keywords, site: Span) -> Result<Ty> {
        let filter =
            keywords.filter.map(|filter| self.argument(filter.value).map(|ty| (filter, ty))).transpose()?;
        let ty = self.argument(operand)?;
        if let Some((filter, mask)) = filter.filter(|&(_, mask)| !self.fills(mask, ty, site)) {
            let shapes = [mask, ty].map(|ty| self.checked.lengths(ty));
            let problem = "`where=` must broadcast to the shape of what is reduced";
            return Err(self.misfit(problem, shapes, self.ast[filter.argument].span));
        }
        let (text, element) = (self.ast.name(name.symbol), ty.dtype().strong());
        let special = self.checked.callees.get(name).special();
        let lengths = match keywords.reduces_elements(ty) {
            true => self.over_elements(name, operand, keywords)?,
            false => self.over_rows(operand, keywords)?,
        };
        let dtype = match special {
            Some(Special::ArgMin | Special::ArgMax) if element.is_complex() => {
                let message = format!("`{text}` needs scalars, since complex values have no order");
                return Err(type_error(self.ast[operand].span, message)
                    .help("take `abs()`, `real()` or `imag()` of each"));
            }
            Some(Special::ArgMin | Special::ArgMax) => Dtype::Int64,
            Some(Special::Sum | Special::Prod) if element.is_exact() => Dtype::Int64,
            Some(Special::Mean) => element.inexact(),
            Some(Special::Var | Special::Std) => element.inexact().real(),
            Some(Special::Any | Special::All) => Dtype::Bool,
            _ => element,
        };
        self.computed(dtype, lengths, site)
    }

    /// Gives the result's own shape.
    fn over_rows(&mut self, operand: ExprId, keywords: Keywords) -> Result<Vec<Count>> {
        let ty = self.body.instance.ty(operand);
        self.require_operand(operand, ty)?;
        let unshaped = |given: ExprId, name, help| {
            type_error(self.ast[given].span, format!("`{name}=` needs data that has a shape")).help(help)
        };
        if let Some(axis) = keywords.axis.filter(|_| !self.declarations.shaped) {
            return Err(unshaped(axis.argument, "axis", "leave it out to reduce all rows"));
        }
        let names_axes = keywords.axes(self.ast)? != Axes::ALL;
        if let Some(rows) = keywords.rows.filter(|_| names_axes && !self.declarations.shaped) {
            return Err(unshaped(rows.argument, "rows", "write `rows=all` to reduce all rows"));
        }
        keywords.keeps_dimensions(self.ast)?;
        let lengths = self.lengths(ty);
        if fixed_size(&lengths).is_none() {
            let message = format!(
                "`rows=` needs an array of a fixed shape, but this has the shape {}",
                self.shown(&lengths)
            );
            return Err(type_error(self.ast[operand].span, message)
                .help("give the row shape a fixed length")
                .needs_fixed_lengths());
        }
        self.checked.reduces_rows = true;
        Ok(lengths)
    }

    fn over_elements(&mut self, name: Name, operand: ExprId, keywords: Keywords) -> Result<Vec<Count>> {
        let (ty, axes) = (self.body.instance.ty(operand), keywords.axes(self.ast)?);
        let (lengths, text) = (self.lengths(ty), self.ast.name(name.symbol));
        let span = keywords.axis.map_or(self.ast[operand].span, |axis| self.ast[axis.argument].span);
        if let Some(axis) = keywords.axis.filter(|_| axes.from_start != 0 || axes == Axes::EMPTY) {
            return Err(self.either_axis(text, operand, axis.value, span));
        }
        let reduced = axes.resolve(lengths.len()).map_err(|_| {
            type_error(span, format!("an array of the shape {} has no such axis", self.shown(&lengths)))
        })?;
        if keywords.axis.is_none() && matches!(text, "argmin" | "argmax") {
            self.require_flat_order(operand, ty, text)?;
        }
        let keeps = keywords.keeps_dimensions(self.ast)?;
        let kept = |(axis, length)| {
            if has_axis(reduced, axis) { keeps.then(|| Count::fixed(1)) } else { Some(length) }
        };
        Ok(lengths.into_iter().enumerate().filter_map(kept).collect())
    }

    fn either_axis(&self, function: &str, operand: ExprId, axis: ExprId, span: Span) -> Error {
        let (array, rank) =
            (clipped(self.ast.text(operand)), self.lengths(self.body.instance.ty(operand)).len());
        let own = self.ast.whole_literal(axis).map_or(-1.0, |axis| (axis - rank as f64).min(-1.0));
        let rows = if self.ast.is_name(axis) { "all".into() } else { clipped(self.ast.text(axis)) };
        type_error(span, "on an array, this `axis=` could mean one of its own axes or one of the rows").help(format!(
            "write `{function}({array}, axis={own})` for its own axis, which is always negative, or `{function}({array}, rows={rows})` for the rows"
        ))
    }

    /// `user` goes through the elements one by one.
    pub fn require_flat_order(&self, array: ExprId, ty: Ty, user: &str) -> Result<()> {
        if self.checked.lengths(ty).len() == 1 || self.nature(ty) == Nature::Declared {
            return Ok(());
        }
        let (text, described) = (self.ast.quote(array), self.described(ty));
        let message = format!("`{user}` needs a flat order, and {text} has none: it is {described}");
        let help = match user {
            "argmin" | "argmax" => "name one of its axes, as in `axis=-1`",
            _ => "take a part of one dimension, as in `m[0]`",
        };
        Err(type_error(self.ast[array].span, message).help(help))
    }
}
