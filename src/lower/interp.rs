//! Linear interpolation in a table. The search takes the same steps for every `x`, so all lanes
//! stay together, and it stays inside the table whatever the table holds.

use super::datum::{Array, from_parts, parts};
use super::frame::Lowerer;
use crate::error::Span;
use crate::graph::expr::{Bits, Mask, Real};
use crate::graph::{Fault, Kind, Op};
use crate::math::Number;

impl<'g> Lowerer<'g> {
    pub fn interpolate(&self, x: Real<'g>, xs: Array<'g>, ys: Array<'g>, site: Span) -> Number<'g> {
        let lengths = [xs.len, ys.len];
        self.require(xs.len.eq(ys.len), Fault::Lengths, site, lengths);
        self.require(xs.len.gt(0.0), Fault::EmptyTable, site, lengths);
        self.require(self.is_sorted(xs), Fault::Unsorted, site, lengths);

        let last = xs.len.to_index() - 1;
        let left = self.find_segment(x, xs, last);
        let right = left.signed_lt(last).select_bits(left + 1, last);
        let [x0, x1] = [left, right].map(|at| parts(self.load(xs, at)).0);
        let line = |y0: Real<'g>, y1: Real<'g>| {
            let inside = (y1 - y0) / (x1 - x0) * (x - x0) + y0;
            // An infinite neighbour must not spoil a knot or a level segment.
            let is_y0 = x.lt(x0) | (inside.is_nan() & (x.eq(x0) | (y0.eq(y1) & !x.is_nan())));
            x.ge(x1).select(y1, is_y0.select(y0, inside))
        };
        let [(re0, im0), (re1, im1)] = [left, right].map(|at| parts(self.load(ys, at)));
        from_parts(line(re0, re1), im0.zip(im1).map(|(im0, im1)| line(im0, im1)))
    }

    fn is_sorted(&self, xs: Array<'g>) -> Mask<'g> {
        let builder = self.builder;
        if xs.is_table() {
            return Mask::new(builder, builder.add(Op::TableSorted(xs.id), Kind::Mask, &[]));
        }
        if let Some(&is_sorted) = self.arrays.is_sorted.get(&xs.id) {
            return builder.mask(is_sorted);
        }
        // The highest value so far, which turns NaN for good at the first that is out of order.
        let [highest] =
            self.fold(xs, [Number::Scalar(builder.real(f64::NEG_INFINITY))], |[highest], next| {
                let next = parts(next).0;
                [Number::Scalar(parts(highest).0.le(next).select(next, f64::NAN))]
            });
        !parts(highest).0.is_nan()
    }

    /// The last of the `segments` that starts at or before `x`, or else the first.
    fn find_segment(&self, x: Real<'g>, xs: Array<'g>, segments: Bits<'g>) -> Bits<'g> {
        let builder = self.builder;
        let halve = |first: Bits<'g>, count: Bits<'g>| {
            let middle = first + (count >> 1);
            (parts(self.load(xs, middle)).0.le(x).select_bits(middle, first), count - (count >> 1))
        };
        let (mut first, mut count) = (builder.bits(0), segments);
        while let Some(known) = builder.constant_bits(count.value) {
            if known <= 1 {
                return first;
            }
            (first, count) = halve(first, count);
        }
        let carries = builder.begin_loop(&[first.value, count.value]);
        let [first, count] = [0, 1].map(|at| Bits::new(builder, carries[at]));
        builder.loop_while(builder.bits(1).signed_lt(count).value);
        let next = halve(first, count);
        let exits =
            builder.end_loop(&[(first.value, next.0.value), (count.value, next.1.value)], &[first.value]);
        Bits::new(builder, exits[0])
    }
}
