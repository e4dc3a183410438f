//! Reductions, over an array's elements or over all rows.

use super::datum::{Array, Datum, each_part, from_parts, map_parts, parts, widened};
use super::frame::Lowerer;
use crate::error::{Result, Span};
use crate::graph::ir::expr::{Bits, Mask, Real};
use crate::graph::nest::extents::ReductionCall;
use crate::graph::{Fault, Kind, Op, Reduction, Value, Values};
use crate::math::Number;
use crate::math::piecewise::{tally_tie, with_mean_slope};
use crate::math::table::{self, Builtin, Form, Special};
use crate::syntax::ast::ExprId;
use crate::types::{Dtype, Keywords, type_error};

/// The longest array that is walked without a loop.
const LONGEST_UNROLLED: f64 = 8.0;

impl<'g> Lowerer<'g> {
    /// The result has 64 bits, whatever its type.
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
            |datum: Datum<'g>| if is_logical { Datum::Truth(datum.is_nonzero()) } else { datum }.double();
        let is_exact = self.dtype(operand).is_exact()
            && !is_logical
            && !matches!(reduction, Reduction::Mean | Reduction::Variance);
        let reduced = if self.frame.instance.ty(operand).is_array() {
            let array = self.array(operand)?;
            if is_exact {
                return Ok(Datum::Integer(self.over_integers(reduction, array, site)));
            }
            self.over_elements(reduction, array, &|element| term(Datum::Number(element)), site)
        } else if self.open_regions > 0 {
            let message = "a reduction covers every row, so it cannot stand under a branch or a loop";
            return Err(type_error(site, message).help(
                "store it in a variable first, before any `if`, `?:`, `where`, `&`, `|`, loop or `return`",
            ));
        } else {
            let (datum, is_counted) = self.filtered(operand, keywords)?;
            let counted = if is_exact { datum.cast(Dtype::Int64) } else { Datum::Number(term(datum)) };
            let counted = self.broadcast(counted, &[datum]);
            let mut operands = counted.values();
            operands.push(is_counted.value);
            let (axes, keeps_dimensions) = (keywords.axes(self.ast)?, keywords.keeps_dimensions(self.ast)?);
            match self.over_rows(reduction, ReductionCall { axes, keeps_dimensions, operands }, site) {
                Datum::Number(number) => number,
                integer => return Ok(integer),
            }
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

    fn over_rows(&mut self, reduction: Reduction, call: ReductionCall, site: Span) -> Datum<'g> {
        let (builder, operands) = (self.builder, call.operands.clone());
        let id = self.calls.number(builder, call, site);
        let (&is_counted, parts) = operands.split_last().expect("the mask comes last");
        let is_position = matches!(reduction, Reduction::ArgMin | Reduction::ArgMax);
        let kind = if is_position { Kind::Int } else { builder.kind(parts[0]) };
        let reduce = |part| builder.call(Op::Reduce(reduction, id, site), &[part, is_counted], &[kind])[0];
        let results: Values = if reduction == Reduction::Product && parts.len() == 2 {
            builder.call(Op::Reduce(Reduction::ComplexProduct, id, site), &operands, &[kind; 2])
        } else {
            parts.iter().copied().map(reduce).collect()
        };
        Datum::of_parts(builder, results[0], results.get(1).copied())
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
                let best = self.share_ties(array, best, term);
                map_parts(best, |part| array.len.eq(0.0).select(f64::NAN, part))
            }
            Reduction::ArgMin => self.position_of_least(array, &|element| element),
            Reduction::ArgMax => self.position_of_least(array, &|element| -element),
        }
    }

    fn over_integers(&self, reduction: Reduction, array: Array<'g>, site: Span) -> Bits<'g> {
        let builder = self.builder;
        if matches!(reduction, Reduction::Min | Reduction::Max) {
            self.require(array.len.gt(0.0), Fault::NoIntegers, site, [array.len; 2]);
        }
        let start = match reduction {
            Reduction::Product => 1,
            Reduction::Min => i64::MAX,
            Reduction::Max => i64::MIN,
            _ => 0,
        };
        let first = [start, -1].map(|start| builder.integer(Kind::Int, start).value);
        let last = self.walk(array, &first, |state, position| {
            let [total, winner] = [0, 1].map(|at| Bits::new(builder, state[at]));
            let element = self.element(array, position).cast(Dtype::Int64).integer();
            let contest = |is_better: Mask<'g>| {
                let wins = is_better | winner.signed_lt(0);
                [wins.select_bits(element, total), wins.select_bits(position, winner)]
            };
            let next = match reduction {
                Reduction::Product => [total * element, winner],
                Reduction::Min => [total.min(element), winner],
                Reduction::Max => [total.max(element), winner],
                Reduction::ArgMin => contest(element.signed_lt(total)),
                Reduction::ArgMax => contest(total.signed_lt(element)),
                _ => [total + element, winner],
            };
            next.iter().map(|number| number.value).collect()
        });
        Bits::new(builder, last[usize::from(matches!(reduction, Reduction::ArgMin | Reduction::ArgMax))])
    }

    /// Gives an array's extreme the mean slope of the elements that tie for it.
    fn share_ties(
        &self,
        array: Array<'g>,
        best: Number<'g>,
        term: &dyn Fn(Number<'g>) -> Number<'g>,
    ) -> Number<'g> {
        let shared = |position: usize, extreme: Real<'g>| {
            let tally = self.fold(array, [Number::Scalar(extreme.lift(0.0)); 2], |tally, element| {
                let candidate =
                    each_part(term(element)).nth(position).expect("it has the parts of the extreme");
                tally_tie(tally.map(|number| parts(number).0), candidate, extreme).map(Number::Scalar)
            });
            with_mean_slope(extreme, tally.map(|number| parts(number).0))
        };
        let (re, im) = parts(best);
        from_parts(shared(0, re), im.map(|im| shared(1, im)))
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

    /// Passes a state through each element in turn, as `f64`. Its numbers keep their types.
    pub fn fold<const N: usize>(
        &self,
        array: Array<'g>,
        first: [Number<'g>; N],
        step: impl Fn([Number<'g>; N], Number<'g>) -> [Number<'g>; N],
    ) -> [Number<'g>; N] {
        let flatten = |state: [Number<'g>; N]| -> Values {
            state.into_iter().flat_map(each_part).map(|part| part.value).collect()
        };
        let restore = |values: &[Value]| {
            let mut values = values.iter().map(|&value| Real::new(self.builder, value));
            first.map(|number| map_parts(number, |_| values.next().expect("each part has a value")))
        };
        let next = |state: &[Value], position| flatten(step(restore(state), self.load(array, position)));
        restore(&self.walk(array, &flatten(first), next))
    }

    /// Passes a state through each position in turn.
    fn walk(&self, array: Array<'g>, first: &[Value], step: impl Fn(&[Value], Bits<'g>) -> Values) -> Values {
        let builder = self.builder;
        if let Some(len) = array.len.constant().filter(|&len| len <= LONGEST_UNROLLED) {
            return (0..len as u64).fold(first.into(), |state: Values, at| step(&state, builder.bits(at)));
        }
        let len = array.len.to_index();
        let carries = builder.begin_loop(&[first, &[builder.bits(0).value]].concat());
        let (&position, state) = carries.split_last().expect("the position is carried");
        let position = Bits::new(builder, position);
        builder.loop_while(position.signed_lt(len).value);
        let nexts = step(state, position).into_iter().chain([(position + 1).value]);
        builder.end_loop(&carries.iter().copied().zip(nexts).collect::<Vec<_>>(), state).into()
    }
}
