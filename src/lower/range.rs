//! The counting of `for k in range(start, stop, step)`. One slot moves on by a step in each pass.
//!
//! In floats that slot is the distance from the start, which keeps counting where the start is too
//! large to change by one step. In integers it is the value itself, which stops short of wrapping round.

use super::bounds::Interval;
use super::datum::{Datum, parts};
use super::frame::Lowerer;
use super::integer::{compare, compare_in_32_bits};
use super::slots::Slot;
use crate::array::count::Count;
use crate::error::{Result, Span};
use crate::graph::ir::expr::{Bits, Mask, Real};
use crate::graph::{Fault, Kind, Op, Value};
use crate::syntax::ast::{BinaryOp, ExprId};
use crate::types::Dtype;

/// A range whose arguments have been read, cut to whole numbers and checked.
#[derive(Clone, Copy)]
pub(super) enum Range<'g> {
    Floats {
        start: Real<'g>,
        stop: Real<'g>,
        sign: Real<'g>,
        stride: Real<'g>,
        length: Real<'g>,
    },
    /// The stop may have 32 bits, so that one which differs between rows does not halve the lanes.
    Integers {
        start: Bits<'g>,
        stop: Bits<'g>,
        step: Bits<'g>,
    },
}

impl<'g> Range<'g> {
    pub fn start(self) -> Real<'g> {
        match self {
            Range::Floats { start, .. } => start,
            Range::Integers { start, .. } => start.to_real(Kind::Float),
        }
    }

    /// Its step, if that is a constant.
    pub fn step(self) -> Option<f64> {
        match self {
            Range::Floats { sign, stride, .. } => Some(sign.constant()? * stride.constant()?),
            Range::Integers { step, .. } => step.constant().map(|step| step as f64),
        }
    }

    /// Its count of passes, if that is a constant.
    pub fn passes(self) -> Option<usize> {
        let (length, stride) = match self {
            Range::Floats { stride, length, .. } => (length.constant()?, stride.constant()?),
            Range::Integers { start, stop, step } => {
                let [start, stop, step] =
                    [start.constant()?, stop.constant()?, step.constant()?].map(i128::from);
                return usize::try_from(
                    ((stop - start) * step.signum() + step.abs() - 1).checked_div(step.abs())?,
                )
                .ok();
            }
        };
        (length + stride < f64::from(u32::MAX)).then(|| (length / stride).ceil() as usize)
    }
}

impl<'g> Lowerer<'g> {
    /// The range, and a new slot that counts through it.
    pub fn range(&mut self, arguments: &[ExprId], site: Span) -> Result<(Range<'g>, Slot)> {
        let builder = self.builder;
        let mut bounds: [Datum; 3] = [0.0, 0.0, 1.0].map(|default| builder.real(default).into());
        for (position, &argument) in (usize::from(arguments.len() == 1)..).zip(arguments) {
            let bound = &mut bounds[position];
            *bound = self.expr(argument)?;
            if let Datum::Number(number) = *bound
                && self.bounds.of(builder, parts(number).0.value).is_none()
            {
                let number = parts(number).0;
                self.require(!number.is_nan(), Fault::RangeNan, self.ast[argument].span, [number; 2]);
                if position == 2 {
                    self.require(
                        number.trunc().eq(number),
                        Fault::RangeStep,
                        self.ast[argument].span,
                        [number; 2],
                    );
                }
                *bound = self.whole(number).into();
            }
        }
        self.require(bounds[2].is_nonzero(), Fault::RangeStep, site, [builder.real(0.0); 2]);
        let range = if self.declarations.typed {
            let [start, stop, step] = bounds.map(|bound| bound.cast(Dtype::Int64).integer());
            let stop = if let Datum::Integer(own_width) = bounds[1] { own_width } else { stop };
            Range::Integers { start, stop, step }
        } else {
            let [start, stop, step] = bounds.map(|bound| parts(bound.number()).0);
            let sign = step.gt(0.0).select(1.0, -1.0);
            // Adding 0 turns a start of -0 into 0.
            Range::Floats {
                start: start + 0.0,
                stop,
                sign,
                stride: step.abs(),
                length: (stop - start) * sign,
            }
        };
        let first = match range {
            Range::Floats { .. } => builder.real(0.0).value,
            Range::Integers { start, .. } => start.value,
        };
        Ok((range, self.slots.push(first)))
    }

    /// The same for a `repeat` whose count is an integer.
    pub fn range_to(&mut self, count: Bits<'g>, site: Span) -> (Range<'g>, Slot) {
        self.builder
            .effect(Op::Check(Fault::Repeat, site), &[(!count.signed_lt(0)).value, count.value, count.value]);
        let [start, step] = [0, 1].map(|number| self.builder.bits(number));
        (Range::Integers { start, stop: count, step }, self.slots.push(start.value))
    }

    /// Whether another pass is due.
    pub fn is_in_range(&self, range: Range<'g>, slot: Slot) -> Mask<'g> {
        let counter = self.slots.get(slot);
        match range {
            Range::Floats { length, .. } => Real::new(self.builder, counter).lt(length),
            Range::Integers { stop, step, .. } => {
                let (value, is_downwards) = (Bits::new(self.builder, counter), step.signed_lt(0));
                let compare = if stop.kind() == Kind::Int32 { compare_in_32_bits } else { compare };
                (is_downwards & compare(BinaryOp::Gt, value, stop))
                    | (!is_downwards & compare(BinaryOp::Lt, value, stop))
            }
        }
    }

    /// The value for the present pass. The slot moves on to the next.
    pub fn next_in_range(&mut self, range: Range<'g>, slot: Slot) -> Datum<'g> {
        let counter = self.slots.get(slot);
        match range {
            Range::Floats { start, sign, stride, .. } => {
                let distance = Real::new(self.builder, counter);
                self.slots.set(slot, (distance + stride).value);
                let is_plain = start.constant() == Some(0.0) && sign.constant() == Some(1.0);
                let value = if is_plain { distance } else { start + distance * sign };
                self.note_counter(value.value, range);
                value.into()
            }
            Range::Integers { step, .. } => {
                let value = Bits::new(self.builder, counter);
                let mut next = value + step;
                if !matches!(step.constant(), Some(1 | -1)) {
                    let is_downwards = step.signed_lt(0);
                    let furthest = is_downwards.select_bits(value.lift(i64::MIN), value.lift(i64::MAX));
                    next = (next.signed_lt(value) ^ is_downwards).select_bits(furthest, next);
                }
                self.slots.set(slot, next.value);
                self.note_counter(counter, range);
                Datum::Integer(value)
            }
        }
    }

    fn note_counter(&mut self, counter: Value, range: Range<'g>) {
        self.bounds.note_whole(counter);
        self.interval(range).into_iter().for_each(|interval| self.bounds.note(counter, interval));
    }

    /// In a pass, a counter lies between its start and its stop.
    pub fn interval(&self, range: Range<'g>) -> Option<Interval> {
        let ends = match range {
            Range::Floats { start, stop, .. } => [start.value, stop.value],
            Range::Integers { start, stop, .. } => [start.value, stop.value],
        };
        let [start, stop] = ends.map(|end| self.bounds.of(self.builder, end));
        let ([lowest_start, highest_start], [lowest_stop, highest_stop], one) =
            (start?, stop?, Count::fixed(1));
        Some(if range.step()? > 0.0 {
            [lowest_start, &highest_stop - &one]
        } else {
            [&lowest_stop + &one, highest_start]
        })
    }
}
