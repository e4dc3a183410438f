//! Reductions over the elements of an array, within one row. They step the same folds as those over rows.

use smallvec::smallvec;

use super::array::{Array, Operand};
use super::datum::{Datum, each_part, from_parts, map_parts, parts};
use super::frame::Lowerer;
use super::position::{Index, Indices};
use super::reduce::Reducing;
use super::walk::State;
use crate::array::count::Count;
use crate::array::shape::{AxisSet, has_axis};
use crate::error::Result;
use crate::graph::derivative::with_slope_of;
use crate::graph::ir::expr::{Mask, Real};
use crate::graph::nest::fold::{Fold, choose};
use crate::graph::{Fault, Kind, Reduction, Value, Values};
use crate::math::Number;
use crate::math::piecewise::{tally_tie, with_mean_slope};
use crate::math::table;
use crate::syntax::ast::ExprId;
use crate::types::shape::Nature;
use crate::types::{Dtype, Keywords};

/// The elements that make one result.
struct Terms<'a, 'g> {
    call: Reducing,
    array: &'a Array<'g>,
    /// Which elements count.
    counts: &'a Operand<'g>,
    reduced: AxisSet,
    /// The lengths along the reduced axes, and the indices along the others.
    lengths: &'a [Count],
    kept: Indices<'g>,
}

/// One of them.
#[derive(Clone, Copy)]
struct Term<'a, 'g> {
    value: Datum<'g>,
    counts: Mask<'g>,
    at: &'a [Index<'g>],
}

impl<'g> Lowerer<'g> {
    /// `ids` are the call and its argument.
    pub fn over_elements(
        &mut self,
        call: Reducing,
        ids: [ExprId; 2],
        keywords: Keywords,
        mut array: Array<'g>,
        mut counts: Operand<'g>,
    ) -> Result<Operand<'g>> {
        let [result, ty] = ids.map(|id| self.frame.instance.ty(id));
        if keywords.axis.is_none() && self.nature(ty) == Nature::Declared {
            if counts.as_array().is_some() {
                let mask = self.generate(&array.lengths, Dtype::Bool, |this, at| {
                    this.broadcast_element(&counts, at).map(|it| Datum::Truth(it.is_nonzero()))
                })?;
                counts = self.snapshot(&mask.into_array().transposed())?.into();
            }
            array = self.snapshot(&array.transposed())?;
        }
        if keywords.axis.is_none() && counts.as_array().is_none() {
            array = array.flattened().unwrap_or(array);
        }
        let array = self.for_walks(
            &array,
            self.is_small(&array.lengths),
            call.reduction == Reduction::Variance && array.weight() > 0,
        )?;
        let reduced =
            keywords.axes(self.ast)?.resolve(array.lengths.len()).expect("the axes have been checked");
        let along = array.lengths.iter().enumerate().filter(|&(axis, _)| has_axis(reduced, axis));
        let lengths: Vec<Count> = along.map(|(_, length)| length.clone()).collect();
        let keeps = keywords.keeps_dimensions(self.ast)?;
        self.generate(self.checked.lengths(result), result.dtype(), |this, at| {
            let kept = at
                .iter()
                .enumerate()
                .filter(|&(axis, _)| !(keeps && has_axis(reduced, axis)))
                .map(|it| *it.1);
            let terms = Terms {
                call,
                array: &array,
                counts: &counts,
                reduced,
                lengths: &lengths,
                kept: kept.collect(),
            };
            this.reduce(&terms).map(|reduced| call.finish(reduced))
        })
    }

    fn each_term(
        &mut self,
        terms: &Terms<'_, 'g>,
        first: State<'g>,
        step: impl Fn(&Self, Term<'_, 'g>, State<'g>) -> State<'g>,
    ) -> Result<State<'g>> {
        let unrolls = self.is_small(&terms.array.lengths) && self.is_small(terms.lengths);
        self.walk_shape(terms.lengths, unrolls, first, &mut |this, at, state| {
            let (mut inner, mut outer) = (at.iter(), terms.kept.iter());
            let index = |axis| if has_axis(terms.reduced, axis) { inner.next() } else { outer.next() };
            let indices: Indices = (0..terms.array.lengths.len()).filter_map(index).copied().collect();
            let counts = this.broadcast_element(terms.counts, &indices)?.is_nonzero();
            let value = terms.call.term(this.element(terms.array, &indices)?.as_type(terms.array.element));
            Ok(step(this, Term { value, counts, at }, state))
        })
    }

    fn reduce(&mut self, terms: &Terms<'_, 'g>) -> Result<Datum<'g>> {
        let (builder, Reducing { reduction, is_exact, site, .. }) = (self.builder, terms.call);
        let is_least = matches!(reduction, Reduction::Min | Reduction::ArgMin);
        let kind = if is_exact { Kind::Int } else { Kind::Float };
        match reduction {
            Reduction::ArgMin | Reduction::ArgMax => {
                self.fold(terms, Fold::Position { is_least, kind, positions: Kind::Int, is_masked: true })
            }
            Reduction::Sum if is_exact => self.fold(terms, Fold::Sum(kind)),
            Reduction::Product if is_exact => self.fold(terms, Fold::IntProduct),
            Reduction::Min | Reduction::Max => {
                let count = self.count_terms(terms)?;
                if is_exact {
                    self.require(count.gt(0.0), Fault::NoIntegers, site, [count; 2]);
                    return self.fold(terms, Fold::Extreme { is_least, kind });
                }
                let best = if terms.call.is_logical() {
                    self.fold(terms, Fold::Extreme { is_least, kind })?.number()
                } else {
                    self.extreme(terms, is_least)?
                };
                Ok(Datum::Number(map_parts(best, |part| count.eq(0.0).select(f64::NAN, part))))
            }
            Reduction::Sum => self.sum(terms, &|term| term).map(Datum::Number),
            Reduction::Mean | Reduction::Variance => {
                let count = self.count_terms(terms)?;
                let mut mean = map_parts(self.sum(terms, &|term| term)?, |sum| sum / count);
                if reduction == Reduction::Variance {
                    let squares =
                        self.sum(terms, &|term| map_parts(term.minus(mean), |distance| distance * distance))?;
                    mean = map_parts(squares, |sum| sum / count);
                }
                Ok(Datum::Number(mean))
            }
            // The fold over rows rescales its factors, and no slope would pass through that.
            Reduction::Product | Reduction::ComplexProduct => {
                let dtype = terms.array.element.untyped();
                let one = Datum::from(builder.real(1.0)).as_type(dtype);
                let product = self.each_term(terms, smallvec![one], |_, term, product| {
                    let next = Datum::Number(product[0].number().times(term.value.number()));
                    smallvec![Datum::select(term.counts, next, product[0], dtype)]
                })?;
                Ok(product[0])
            }
        }
    }

    /// A fold of real terms.
    fn fold(&mut self, terms: &Terms<'_, 'g>, fold: Fold) -> Result<Datum<'g>> {
        let builder = self.builder;
        let state = |words: &[Value]| -> State<'g> {
            words.iter().map(|&word| Datum::of_parts(builder, word, None)).collect()
        };
        let words = |state: &State<'g>| -> Values { state.iter().flat_map(|word| word.values()).collect() };
        let empty: Values = fold.empty().iter().map(|&(kind, bits)| builder.constant(kind, bits)).collect();
        let last = self.each_term(terms, state(&empty), |_, term, before| {
            let mut row = term.value.values();
            row.extend(
                (fold.operands() > 1)
                    .then(|| Index::flat(builder, terms.lengths, term.at).bits(builder).value),
            );
            let (before, after) = (words(&before), fold.step(builder, &words(&before), &row));
            state(&choose(term.counts, &after, &before))
        })?;
        Ok(state(&fold.finish(builder, &words(&last)))[0])
    }

    fn count_terms(&mut self, terms: &Terms<'_, 'g>) -> Result<Real<'g>> {
        if let Operand::Single(counts) = terms.counts {
            return Ok(counts.is_nonzero().select(self.builder.count(&Count::product(terms.lengths)), 0.0));
        }
        let none = smallvec![self.builder.real(0.0).into()];
        let count = self.each_term(terms, none, |_, term, count| {
            smallvec![(real(count[0]) + term.counts.select(1.0, 0.0)).into()]
        })?;
        Ok(real(count[0]))
    }

    /// A line of elements is one strand, with no tree to keep its error small. So the rounding error of each
    /// addition is found exactly, and added at the end. Fast mode does without.
    fn sum(&mut self, terms: &Terms<'_, 'g>, map: &dyn Fn(Number<'g>) -> Number<'g>) -> Result<Number<'g>> {
        let (dtype, is_plain) = (terms.array.element.untyped(), self.declarations.fast);
        let zero = Datum::zero(self.builder, dtype);
        let last = self.each_term(terms, smallvec![zero; 2], |_, term, state| {
            let term = Datum::select(term.counts, Datum::Number(map(term.value.number())), zero, dtype);
            let [sum, error, next] = [state[0], state[1], term].map(Datum::number);
            if state[0].values() == zero.values() {
                return smallvec![term, state[1]];
            }
            let (total, term) = (sum.plus(next), next);
            let added = total.minus(sum);
            let lost = sum.minus(total.minus(added)).plus(term.minus(added));
            smallvec![
                Datum::Number(total),
                Datum::Number(if state[1].values() == zero.values() { lost } else { error.plus(lost) })
            ]
        })?;
        let mut errors = each_part(last[1].number());
        Ok(map_parts(last[0].number(), |sum| match errors.next().filter(|_| !is_plain) {
            // Beside an infinity the error is NaN.
            Some(error) => with_slope_of(sum + error.is_nan().select(0.0, error), sum),
            None => sum,
        }))
    }

    /// The least or the greatest of each part, as `min` and `max` of several numbers give it, with the mean slope of the
    /// elements that tie for it.
    fn extreme(&mut self, terms: &Terms<'_, 'g>, is_least: bool) -> Result<Number<'g>> {
        let (builder, dtype) = (self.builder, terms.array.element.untyped());
        let builtin = table::find(if is_least { "min" } else { "max" }).expect("the library has both");
        let worst = builder.real(if is_least { f64::INFINITY } else { f64::NEG_INFINITY });
        let worst = Datum::Number(from_parts(worst, dtype.is_complex().then_some(worst)));
        let best = self.each_term(terms, smallvec![worst], |this, term, best| {
            let value = Datum::select(term.counts, term.value, worst, dtype);
            smallvec![Datum::Number(this.apply(
                builtin,
                &[best[0].number(), value.number()],
                terms.call.site
            ))]
        })?;
        let mut shared = |position: usize, extreme: Real<'g>| {
            let tally = self.each_term(terms, smallvec![builder.real(0.0).into(); 2], |_, term, tally| {
                let candidate =
                    each_part(term.value.number()).nth(position).expect("it has the parts of the extreme");
                let tally = [real(tally[0]), real(tally[1])];
                let counted = tally_tie(tally, candidate, extreme).into_iter().zip(tally);
                counted.map(|(after, before)| term.counts.select(after, before).into()).collect()
            })?;
            Ok(with_mean_slope(extreme, [real(tally[0]), real(tally[1])]))
        };
        let (re, im) = parts(best[0].number());
        Ok(from_parts(shared(0, re)?, im.map(|im| shared(1, im)).transpose()?))
    }
}

fn real(datum: Datum<'_>) -> Real<'_> {
    parts(datum.number()).0
}
