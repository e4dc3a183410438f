//! Reductions, over an array's elements or over all rows.

use super::array::{Array, widened};
use super::frame::{Datum, Lowerer, each_part, is_nonzero, map_parts, parts};
use crate::error::{Result, Span};
use crate::graph::expr::{Bits, Mask, Real};
use crate::graph::{Axes, Kind, Op, Reduction, Value, Values};
use crate::math::Number;
use crate::math::table::{self, Builtin, Form, Special};
use crate::syntax::ast::ExprId;
use crate::types::{Keywords, type_error};

/// The longest array that is walked without a loop.
const LONGEST_UNROLLED: f64 = 8.0;

impl<'g> Lowerer<'g> {
    pub fn reduction(
        &mut self,
        builtin: &Builtin,
        operand: ExprId,
        keywords: Keywords,
        site: Span,
    ) -> Result<Datum<'g>> {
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
        let is_logical = matches!(special, Some(Special::Any | Special::All));
        let term =
            |number: Number<'g>| if is_logical { Datum::Truth(is_nonzero(number)).number() } else { number };
        let reduced = if self.frame.instance.ty(operand).is_array() {
            let array = self.array(operand)?;
            self.over_elements(reduction, array, &term, site)
        } else if self.open_regions > 0 {
            let message = "a reduction covers every row, so it cannot stand under a branch or a loop";
            return Err(type_error(site, message).help(
                "store it in a variable first, before any `if`, `?:`, `where`, `&`, `|`, loop or `return`",
            ));
        } else {
            let (datum, is_counted) = self.filtered(operand, keywords)?;
            let axes = keywords.axes(self.ast)?;
            self.over_rows(reduction, axes, term(datum.number()), is_counted, site)
        };
        let (re, im) = parts(reduced);
        let variance = || im.map_or(re, |im| re + im);
        let result = match (special, reduction) {
            // Over no rows the extreme is NaN.
            (Some(Special::Any), _) => return Ok(Datum::Truth(re.eq(1.0))),
            (Some(Special::All), _) => return Ok(Datum::Truth(re.ne(0.0))),
            (Some(Special::Var), _) => Number::Scalar(variance()),
            (Some(Special::Std), _) => Number::Scalar(variance().sqrt()),
            (_, Reduction::Min | Reduction::Max) => reduced,
            _ => return Ok(Datum::Number(reduced)),
        };
        Ok(Datum::Number(result.not_analytic(&[reduced], site)))
    }

    fn over_rows(
        &self,
        reduction: Reduction,
        axes: Axes,
        operand: Number<'g>,
        is_counted: Mask<'g>,
        site: Span,
    ) -> Number<'g> {
        let reduce = |reduction, parts: &[Value]| {
            let args = [parts, &[is_counted.value]].concat();
            self.builder.call(Op::Reduce(reduction, axes, site), &args, &[Kind::Float; 2][..parts.len()])
        };
        match (reduction, operand) {
            (Reduction::Product, Number::Complex(z)) => {
                self.number_of(&reduce(Reduction::ComplexProduct, &[z.re.value, z.im.value]))
            }
            _ => map_parts(operand, |part| Real::new(self.builder, reduce(reduction, &[part.value])[0])),
        }
    }

    fn over_elements(
        &self,
        reduction: Reduction,
        array: Array<'g>,
        term: &dyn Fn(Number<'g>) -> Number<'g>,
        site: Span,
    ) -> Number<'g> {
        let mean_of = |term: &dyn Fn(_) -> _| map_parts(self.sum(array, term), |sum| sum / array.len);
        let sample = term(widened(Number::Scalar(array.len), array.is_complex));
        let filled = |value| map_parts(sample, |part| part.lift(value));
        match reduction {
            Reduction::Sum => self.sum(array, &|element| element),
            Reduction::Mean => mean_of(&|element| element),
            Reduction::Variance => {
                let mean = mean_of(&|element| element);
                mean_of(&|element: Number<'g>| map_parts(element.minus(mean), |distance| distance * distance))
            }
            Reduction::Product | Reduction::ComplexProduct => {
                let one = widened(Number::Scalar(self.builder.real(1.0)), array.is_complex);
                self.fold(array, [one], |[product], element| [product.times(element)])[0]
            }
            Reduction::Min | Reduction::Max => {
                let name = if reduction == Reduction::Min { "min" } else { "max" };
                let builtin = table::find(name).expect("the library has both");
                let start =
                    filled(if reduction == Reduction::Min { f64::INFINITY } else { f64::NEG_INFINITY });
                let [best] = self.fold(array, [start], |[best], element| {
                    [self.apply(builtin, &[best, term(element)], site)]
                });
                map_parts(best, |part| array.len.eq(0.0).select(f64::NAN, part))
            }
            Reduction::ArgMin => self.position_of_least(array, &|element| element),
            Reduction::ArgMax => self.position_of_least(array, &|element| -element),
        }
    }

    fn position_of_least(&self, array: Array<'g>, key: &dyn Fn(Real<'g>) -> Real<'g>) -> Number<'g> {
        let first = [0.0, -1.0, 0.0].map(|start| Number::Scalar(self.builder.real(start)));
        let [_, winner, _] = self.fold(array, first, |state, element| {
            let [least, winner, position] = state.map(|number| parts(number).0);
            let key = key(parts(element).0);
            let wins = winner.lt(0.0) | (!least.le(key) & !least.is_nan());
            [wins.select(key, least), wins.select(position, winner), position + 1.0].map(Number::Scalar)
        });
        winner
    }

    /// A compensated sum: the rounding error of each addition is found exactly, and added at the end.
    fn sum(&self, array: Array<'g>, term: &dyn Fn(Number<'g>) -> Number<'g>) -> Number<'g> {
        let zero = widened(Number::Scalar(self.builder.real(0.0)), array.is_complex);
        let [sum, error] = self.fold(array, [zero; 2], |[sum, error], element| {
            let term = term(element);
            let next = sum.plus(term);
            let added = next.minus(sum);
            [next, error.plus(sum.minus(next.minus(added)).plus(term.minus(added)))]
        });
        // Beside an infinity the error is NaN.
        sum.plus(map_parts(error, |error| error.is_nan().select(0.0, error)))
    }

    /// Passes a state through each element in turn. Its numbers keep their types.
    pub fn fold<const N: usize>(
        &self,
        array: Array<'g>,
        first: [Number<'g>; N],
        step: impl Fn([Number<'g>; N], Number<'g>) -> [Number<'g>; N],
    ) -> [Number<'g>; N] {
        let builder = self.builder;
        if let Some(len) = array.len.constant().filter(|&len| len <= LONGEST_UNROLLED) {
            return (0..len as u64).fold(first, |state, at| step(state, self.load(array, builder.bits(at))));
        }
        let flatten = |state: [Number<'g>; N], position: Bits<'g>| -> Values {
            state.into_iter().flat_map(each_part).map(|part| part.value).chain([position.value]).collect()
        };
        let restore = |values: &[Value]| {
            let mut values = values.iter().map(|&value| Real::new(builder, value));
            first.map(|number| map_parts(number, |_| values.next().expect("each part has a value")))
        };
        let len = array.len.to_index();
        let carries = builder.begin_loop(&flatten(first, builder.bits(0)));
        let (&position, state) = carries.split_last().expect("the position is carried");
        let position = Bits::new(builder, position);
        builder.loop_while(position.signed_lt(len).value);
        let nexts = flatten(step(restore(state), self.load(array, position)), position + 1);
        restore(&builder.end_loop(&carries.iter().copied().zip(nexts).collect::<Vec<_>>(), state))
    }
}
