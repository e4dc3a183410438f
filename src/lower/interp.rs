//! Linear interpolation in a table. The search takes the same steps for every `x`, so all lanes
//! stay together, and it stays inside the table whatever the table holds.

use smallvec::smallvec;

use super::array::{Array, Operand, Source, stored};
use super::datum::{Datum, from_parts, parts};
use super::element::MOST_SELECTED;
use super::frame::Lowerer;
use super::position::Index;
use crate::error::Result;
use crate::graph::ir::expr::{Bits, Mask, Real};
use crate::graph::{ArrayId, Fault, Kind, Op, Storage, buckets};
use crate::interface::Role;
use crate::math::Number;
use crate::syntax::ast::ExprId;
use crate::types::Dtype;

/// An array's elements in their flat order, as all of some memory.
#[derive(Clone, Copy)]
pub(super) struct Line<'g> {
    pub id: ArrayId,
    element: Dtype,
    len: Real<'g>,
}

impl<'g> Lowerer<'g> {
    pub fn line(&mut self, array: &Array<'g>) -> Result<Line<'g>> {
        let (builder, element) = (self.builder, array.element);
        if let Source::Caller(input) = array.source
            && self.checked.inputs[input].role() == Role::Table
        {
            let id = *self
                .held
                .tables
                .entry(input)
                .or_insert_with(|| builder.add_array(Storage::Table(input as u32)));
            return Ok(Line { id, element, len: builder.count(&array.lengths[0]) });
        }
        let flat = self.in_flat_order(array)?;
        let id = self.in_memory(&flat)?.whole_memory().expect("it is in memory");
        Ok(Line { id, element, len: builder.count(&flat.lengths[0]) })
    }

    pub fn interp(&mut self, id: ExprId, arguments: &[ExprId]) -> Result<Operand<'g>> {
        let (given, ty, site) = (self.operands(arguments)?, self.frame.instance.ty(id), self.ast[id].span);
        let [xs, ys] = [1, 2].map(|at| given[at].0.clone().into_array());
        let (xs, ys) = (self.line(&xs)?, self.line(&ys)?);
        let lengths = [xs.len, ys.len];
        self.require(xs.len.eq(ys.len), Fault::Lengths, site, lengths);
        self.require(xs.len.gt(0.0), Fault::EmptyTable, site, lengths);
        let is_sorted = self.is_sorted(xs)?;
        self.require(is_sorted, Fault::Unsorted, site, lengths);
        self.generate(self.checked.lengths(ty), ty.dtype(), |this, at| {
            let x = parts(this.broadcast_element(&given[0].0, at)?.double()).0;
            let result = Datum::Number(this.interpolate(x, xs, ys)).cast(ty.dtype());
            Ok(this.broadcast(result, &[x.into()]))
        })
    }

    /// An element of any type, in `f64`.
    fn point(&self, line: Line<'g>, position: Bits<'g>) -> Number<'g> {
        self.load(line.id, line.element, position).double()
    }

    fn interpolate(&mut self, x: Real<'g>, xs: Line<'g>, ys: Line<'g>) -> Number<'g> {
        let last = xs.len.to_index() - 1;
        let (first, count) = self.narrow_search(x, xs, last);
        let left = self.find_segment(x, xs, first, count);
        // A table of one point has no segment.
        let right = left + self.builder.bits(0).signed_lt(last).select_bits(1, 0);
        let [x0, x1] = [left, right].map(|at| parts(self.point(xs, at)).0);
        let line = |y0, y1| on_line(x, [x0, x1], [y0, y1]);
        let [(re0, im0), (re1, im1)] = [left, right].map(|at| parts(self.point(ys, at)));
        from_parts(line(re0, re1), im0.zip(im1).map(|(im0, im1)| line(im0, im1)))
    }

    fn is_sorted(&mut self, xs: Line<'g>) -> Result<Mask<'g>> {
        let builder = self.builder;
        match builder.storage(xs.id) {
            Storage::Table(_) => Ok(Mask::new(builder, builder.add(Op::TableSorted(xs.id), Kind::Mask, &[]))),
            Storage::Constant(words) => {
                let numbers = || words.iter().map(|word| stored(xs.element).kind().to_f64(word.to_bits()));
                let is_sorted = || numbers().is_sorted() && !numbers().any(f64::is_nan);
                Ok(builder.mask(*self.held.is_sorted.entry(xs.id).or_insert_with(is_sorted)))
            }
            _ => {
                // The highest value so far, which turns NaN for good at the first that is out of order.
                let (lowest, count) = (builder.real(f64::NEG_INFINITY), Index::of(xs.len.into()));
                let is_short = count.fixed().is_some_and(|count| count <= MOST_SELECTED);
                let last = self.walk(
                    [Index::Fixed(0), count],
                    is_short,
                    smallvec![lowest.into()],
                    &mut |this, at, highest| {
                        let next = parts(this.point(xs, at.bits(builder))).0;
                        Ok(smallvec![parts(highest[0].number()).0.le(next).select(next, f64::NAN).into()])
                    },
                )?;
                Ok(!parts(last[0].number()).0.is_nan())
            }
        }
    }

    /// The first and the count of those among the `segments` that can hold `x`.
    fn narrow_search(&mut self, x: Real<'g>, xs: Line<'g>, segments: Bits<'g>) -> (Bits<'g>, Bits<'g>) {
        let builder = self.builder;
        let Some(index) = self.buckets_of(xs) else { return (builder.bits(0), segments) };
        let load = |kind, position: Bits<'g>| builder.add(Op::Load(index), kind, &[position.value]);
        let field = |kind, position: usize| match builder.storage(index) {
            Storage::Constant(words) => builder.constant(kind, words[position].to_bits()),
            _ => load(kind, builder.bits(position as u64)),
        };
        let bucket = buckets::bucket(x, |position| Real::new(builder, field(Kind::Float, position)));
        let first = Bits::new(builder, load(Kind::Int, bucket + buckets::STARTS as u64));
        (first, Bits::new(builder, field(Kind::Int, buckets::SPAN)).min(segments))
    }

    fn buckets_of(&mut self, xs: Line<'g>) -> Option<ArrayId> {
        if let Some(&known) = self.held.buckets.get(&xs.id) {
            return known;
        }
        let storage = match self.builder.storage(xs.id) {
            Storage::Table(input) => Some(Storage::Buckets(input)),
            Storage::Constant(words) if self.held.is_sorted.get(&xs.id) == Some(&true) => {
                let kind = stored(xs.element).kind();
                let knots: Vec<f64> = words.iter().map(|word| kind.to_f64(word.to_bits())).collect();
                buckets::build_index(&knots).map(|index| Storage::Constant(index.into()))
            }
            _ => None,
        };
        let index = storage.map(|storage| self.builder.add_array(storage));
        self.held.buckets.insert(xs.id, index);
        index
    }

    /// The last of `count` segments that starts at or before `x`, or else the `first`.
    fn find_segment(&self, x: Real<'g>, xs: Line<'g>, mut first: Bits<'g>, mut count: Bits<'g>) -> Bits<'g> {
        let builder = self.builder;
        let halve = |first: Bits<'g>, count: Bits<'g>| {
            let middle = first + (count >> 1);
            (parts(self.point(xs, middle)).0.le(x).select_bits(middle, first), count - (count >> 1))
        };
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

/// The value at `x` of a segment that goes on level beyond its ends.
fn on_line<'g>(x: Real<'g>, [x0, x1]: [Real<'g>; 2], [y0, y1]: [Real<'g>; 2]) -> Real<'g> {
    let slope = (y1 - y0) / (x1 - x0);
    let [from_left, from_right] = [slope * (x - x0) + y0, slope * (x - x1) + y1];
    // An infinity at one end makes NaN of the line from there, and two equal ones of both lines.
    let inside = from_left.is_nan().select(from_right, from_left);
    let is_level = y0.eq(y1) & !x.is_nan();
    let is_y0 = x.lt(x0) | (from_left.is_nan() & (x.eq(x0) | is_level));
    x.ge(x1).select(y1, is_y0.select(y0, inside))
}
