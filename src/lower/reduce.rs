//! Reductions, over an array's elements or over all rows.

use super::array::{Array, widened};
use super::frame::{Datum, Lowerer, each_part, map_parts, parts};
use crate::error::{Result, Span};
use crate::graph::expr::{Bits, Real};
use crate::graph::{Kind, Op, Reduction, Value, Values};
use crate::math::Number;
use crate::math::table::{Builtin, Form, Special};
use crate::syntax::ast::ExprId;
use crate::types::type_error;

/// The longest array that is walked without a loop.
const LONGEST_UNROLLED: f64 = 8.0;

impl<'g> Lowerer<'g> {
    pub fn reduction(&mut self, builtin: &Builtin, operand: ExprId, site: Span) -> Result<Number<'g>> {
        let reduction = match builtin.form {
            Form::Special(Special::Sum) => Reduction::Sum,
            Form::Special(Special::Prod) => Reduction::Product,
            Form::Special(Special::Mean) => Reduction::Mean,
            Form::Special(_) => Reduction::Variance,
            Form::Numeric(..) if builtin.name == "min" => Reduction::Min,
            Form::Numeric(..) => Reduction::Max,
        };
        let reduced = match self.expr(operand)? {
            Datum::Array(array) => self.over_elements(builtin, reduction, array, site),
            _ if self.open_regions > 0 => {
                let message = "a reduction covers every row, so it cannot stand under a branch or a loop";
                return Err(type_error(site, message)
                    .help("store it in a variable first, before any `if`, `?:`, `where`, `&`, `|`, loop or `return`"));
            }
            datum => self.over_rows(reduction, datum.number(), site),
        };
        let result = match (reduction, parts(reduced)) {
            (Reduction::Variance, (re, im)) => Number::Scalar(im.map_or(re, |im| re + im).sqrt()),
            (Reduction::Min | Reduction::Max, _) => reduced,
            _ => return Ok(reduced),
        };
        Ok(result.not_analytic(&[reduced], site))
    }

    fn over_rows(&self, reduction: Reduction, operand: Number<'g>, site: Span) -> Number<'g> {
        let reduce = |reduction, parts: &[Value]| {
            self.builder.call(Op::Reduce(reduction, site), parts, &[Kind::Float; 2][..parts.len()])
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
        builtin: &Builtin,
        reduction: Reduction,
        array: Array<'g>,
        site: Span,
    ) -> Number<'g> {
        let mean_of = |term: &dyn Fn(_) -> _| map_parts(self.sum(array, term), |sum| sum / array.len);
        let filled =
            |value| map_parts(widened(Number::Scalar(array.len), array.is_complex), |part| part.lift(value));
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
                let start =
                    filled(if reduction == Reduction::Min { f64::INFINITY } else { f64::NEG_INFINITY });
                let [best] = self
                    .fold(array, [start], |[best], element| [self.apply(builtin, &[best, element], site)]);
                map_parts(best, |part| array.len.eq(0.0).select(f64::NAN, part))
            }
        }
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
