//! Reductions: what each function asks of its terms, and the reductions over rows.

use super::array::{Array, Operand, Source};
use super::datum::{Datum, parts};
use super::frame::Lowerer;
use crate::error::{Result, Span};
use crate::graph::nest::extents::ReductionCall;
use crate::graph::{Kind, Op, Reduction, Values};
use crate::math::Number;
use crate::math::table::{Builtin, Form, Special};
use crate::syntax::ast::ExprId;
use crate::types::{Dtype, Keywords, type_error};

/// A call of a reduction.
#[derive(Clone, Copy)]
pub(super) struct Reducing {
    pub reduction: Reduction,
    special: Option<Special>,
    /// It works in integers.
    pub is_exact: bool,
    result: Dtype,
    pub site: Span,
}

impl Reducing {
    fn new(builtin: &Builtin, operand: Dtype, result: Dtype, site: Span) -> Self {
        let special = if let Form::Special(special) = builtin.form { Some(special) } else { None };
        let reduction = match special {
            Some(Special::Sum) => Reduction::Sum,
            Some(Special::Prod) => Reduction::Product,
            Some(Special::Mean) => Reduction::Mean,
            Some(Special::Var | Special::Std) => Reduction::Variance,
            Some(Special::ArgMin) => Reduction::ArgMin,
            Some(Special::ArgMax) => Reduction::ArgMax,
            _ if matches!(builtin.name, "min" | "all") => Reduction::Min,
            _ => Reduction::Max,
        };
        let is_float = matches!(
            special,
            Some(Special::Any | Special::All | Special::Mean | Special::Var | Special::Std)
        );
        Self { reduction, special, is_exact: operand.is_exact() && !is_float, result, site }
    }

    pub fn is_logical(self) -> bool {
        matches!(self.special, Some(Special::Any | Special::All))
    }

    /// What is reduced of a number, in 64 bits.
    pub fn term(self, datum: Datum<'_>) -> Datum<'_> {
        match datum {
            _ if self.is_exact => datum.cast(Dtype::Int64),
            _ if self.is_logical() => Datum::Number(Datum::Truth(datum.is_nonzero()).double()),
            _ => Datum::Number(datum.double()),
        }
    }

    /// The function's value, from the reduction of each part of its terms.
    pub fn finish(self, reduced: Datum<'_>) -> Datum<'_> {
        let Datum::Number(number) = reduced else { return reduced.cast(self.result) };
        let (re, im) = parts(number);
        let variance = || im.map_or(re, |im| re + im);
        match (self.special, self.reduction) {
            // Over no rows the extreme is NaN.
            (Some(Special::Any), _) => Datum::Truth(re.eq(1.0)),
            (Some(Special::All), _) => Datum::Truth(re.ne(0.0)),
            (Some(Special::Var), _) => {
                Datum::Number(Number::Scalar(variance()).not_analytic(&[number], self.site))
            }
            (Some(Special::Std), _) => {
                Datum::Number(Number::Scalar(variance().sqrt()).not_analytic(&[number], self.site))
            }
            (_, Reduction::Min | Reduction::Max) => Datum::Number(number.not_analytic(&[number], self.site)),
            _ => reduced,
        }
        .cast(self.result)
    }
}

impl<'g> Lowerer<'g> {
    pub fn reduction(
        &mut self,
        id: ExprId,
        builtin: &Builtin,
        operand: ExprId,
        keywords: Keywords,
    ) -> Result<Operand<'g>> {
        let (ty, site) = (self.frame.instance.ty(operand), self.ast[id].span);
        let call = Reducing::new(builtin, ty.dtype(), self.dtype(id), site);
        if !keywords.reduces_elements(ty) && self.open_regions > 0 {
            let message = "a reduction covers every row, so it cannot stand under a branch or a loop";
            return Err(type_error(site, message).help(
                "store it in a variable first, before any `if`, `?:`, `where`, `&`, `|`, loop or `return`",
            ));
        }
        let (value, counts) = self.filtered(operand, keywords)?;
        self.site = site;
        if keywords.reduces_elements(ty) {
            return self.over_elements(call, [id, operand], keywords, value.into_array(), counts);
        }
        let lengths = self.checked.lengths(ty);
        let (elements, masks) = (self.elements(&value, lengths)?, self.elements(&counts, lengths)?);
        if elements.is_empty() {
            return Err(type_error(site, "an array with no elements cannot be reduced over rows"));
        }
        let mut rows: Vec<Values> = Vec::new();
        for (&element, mask) in elements.iter().zip(masks) {
            let counted = self.broadcast(call.term(element), &[element]);
            rows.push(counted.values().into_iter().chain([mask.is_nonzero().value]).collect());
        }
        // All elements are one call, so that they count the same rows.
        let (axes, keeps_dimensions) = (keywords.axes(self.ast)?, keywords.keeps_dimensions(self.ast)?);
        let keyword = if keywords.rows.is_some() { "rows" } else { "axis" };
        let operands = rows.iter().flatten().copied().collect();
        let number = self.calls.number(
            self.builder,
            ReductionCall { axes, keyword, keeps_dimensions, operands },
            site,
        );
        let builder = self.builder;
        let reduce = |operands: &Values| {
            let (&is_counted, parts) = operands.split_last().expect("the mask comes last");
            let is_position = matches!(call.reduction, Reduction::ArgMin | Reduction::ArgMax);
            let kind = if is_position { Kind::Int } else { builder.kind(parts[0]) };
            let of_part = |&part| {
                builder.call(Op::Reduce(call.reduction, number, site), &[part, is_counted], &[kind])[0]
            };
            let results: Values = if call.reduction == Reduction::Product && parts.len() == 2 {
                builder.call(Op::Reduce(Reduction::ComplexProduct, number, site), operands, &[kind; 2])
            } else {
                parts.iter().map(of_part).collect()
            };
            call.finish(Datum::of_parts(builder, results[0], results.get(1).copied()))
        };
        if lengths.is_empty() {
            return Ok(reduce(&rows[0]).into());
        }
        self.reduces_arrays = true;
        Ok(Array::new(lengths, call.result, Source::Listed(rows.iter().map(reduce).collect())).into())
    }
}
