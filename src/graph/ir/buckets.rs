//! An index into a sorted table, which cuts `interp`'s search to a step or two.
//!
//! A rising function sends each `x` to one of a row of buckets. The index says at which segment to
//! start for each bucket, and how many segments must be searched from there. For the knots
//! `0 1 1.5 4`, and buckets that round to whole numbers:
//!
//! ```text
//! bucket          0    1    2    3    4
//! its knots       0    1    1.5       4
//! first segment   0    0    1    1    1       the span is 2, so no search may start at segment 2
//! ```
//!
//! It never changes which segment is found, so a table gives the same bits with it and without.

use super::expr::{Bits, Real};

/// The positions of the index's words. `LEN`, `SPAN` and the starts are integers.
pub(crate) const LEN: usize = 0;
/// The most segments that a bucket touches. It may exceed those that the table has.
pub(crate) const SPAN: usize = 1;
/// 1 if the buckets are even in the bits of `x`, and so nearly in its logarithm, or else 0.
const IS_LOGARITHMIC: usize = 2;
/// The first knot's key, the buckets in a unit of the key, and the number of the last bucket.
const ORIGIN: usize = 3;
const SCALE: usize = 4;
const TOP: usize = 5;
pub(crate) const STARTS: usize = 6;

/// One bucket, which suits any table.
pub(crate) static NO_INDEX: [f64; STARTS + 1] =
    [word(STARTS + 1), word(1 << 30), 0.0, 0.0, 0.0, 0.0, word(0)];

/// Shorter tables take no more steps without an index.
const SHORTEST: usize = 6;
/// Past this many buckets, more than two for each knot cost more in cache misses than they save.
const CACHED_BUCKETS: usize = 1 << 14;
/// 2^52: its sum with a smaller number has that number, rounded, in its low bits.
const SHIFT: f64 = 4_503_599_627_370_496.0;

const fn word(integer: usize) -> f64 {
    f64::from_bits(integer as u64)
}

/// The bucket of `x`, given how to read the index. `Layout::bucket` is the same in Rust.
pub(crate) fn bucket<'g>(x: Real<'g>, read: impl Fn(usize) -> Real<'g>) -> Bits<'g> {
    let logarithm = ((x.greater(0.0).bits() >> 12) | SHIFT.to_bits()).real();
    let key = read(IS_LOGARITHMIC).gt(0.0).select(logarithm, x);
    ((key - read(ORIGIN)) * read(SCALE)).greater(0.0).lesser(read(TOP)).to_index()
}

/// The index of sorted knots, unless it would not help.
pub(crate) fn build_index(knots: &[f64]) -> Option<Vec<f64>> {
    if !(SHORTEST..1 << 30).contains(&knots.len()) {
        return None;
    }
    let steps = |span: usize| span.next_power_of_two().ilog2();
    let segments = knots.len() - 1;
    let counts = [2, 4, 8].map(|density| density * knots.len());
    let counts = counts.into_iter().filter(|&count| count <= CACHED_BUCKETS.max(counts[0]));
    // Reading the index is as dear as a step.
    let (mut fewest, mut best) = (steps(segments) - 1, None);
    for is_logarithmic in [false, true] {
        for count in counts.clone().take_while(|_| !is_logarithmic || knots[1] > 0.0) {
            let layout = Layout::new(knots, is_logarithmic, count);
            let span = layout.span(knots);
            if steps(span) < fewest {
                (fewest, best) = (steps(span), Some((layout, span)));
            }
            if fewest <= 1 {
                break;
            }
        }
        if fewest <= 2 {
            break;
        }
    }
    best.and_then(|(layout, span)| layout.index(knots, span))
}

#[derive(Clone, Copy)]
struct Layout {
    is_logarithmic: bool,
    origin: f64,
    scale: f64,
    top: f64,
}

impl Layout {
    /// The first and the last knot are left outside, since either is often far off: 0, or infinite.
    fn new(knots: &[f64], is_logarithmic: bool, count: usize) -> Self {
        let blank = Self { is_logarithmic, origin: 0.0, scale: 0.0, top: (count - 1) as f64 };
        let (low, high) = (blank.key(knots[1]), blank.key(knots[knots.len() - 2]));
        let scale = (blank.top - 2.0) / (high - low);
        let origin = low - 1.0 / scale;
        if scale.is_normal() && origin.is_finite() { Self { origin, scale, ..blank } } else { blank }
    }

    fn key(self, x: f64) -> f64 {
        let positive = if x > 0.0 { x } else { 0.0 };
        if self.is_logarithmic { f64::from_bits(positive.to_bits() >> 12 | SHIFT.to_bits()) } else { x }
    }

    fn bucket(self, x: f64) -> usize {
        let position = ((self.key(x) - self.origin) * self.scale).max(0.0).min(self.top);
        ((position + SHIFT).to_bits() - SHIFT.to_bits()) as usize
    }

    /// A bucket touches one segment more than it has knots.
    fn span(self, knots: &[f64]) -> usize {
        let (mut previous, mut run, mut longest) = (usize::MAX, 0, 0);
        for bucket in knots.iter().map(|&knot| self.bucket(knot)) {
            run = if bucket == previous { run + 1 } else { 1 };
            (previous, longest) = (bucket, longest.max(run));
        }
        longest + 1
    }

    fn index(self, knots: &[f64], span: usize) -> Option<Vec<f64>> {
        let len = STARTS + self.top as usize + 1;
        let mut index = Vec::new();
        index.try_reserve_exact(len).ok()?;
        index.extend([
            word(len),
            word(span),
            f64::from(self.is_logarithmic),
            self.origin,
            self.scale,
            self.top,
        ]);
        index.resize(len, word(0));
        // First the count of knots in each bucket, and then the segment that enters it.
        let starts = &mut index[STARTS..];
        for &knot in knots {
            let count = &mut starts[self.bucket(knot)];
            *count = f64::from_bits(count.to_bits() + 1);
        }
        let (mut before, latest) = (0_usize, knots.len() - 1 - span);
        for start in starts {
            let count = start.to_bits() as usize;
            *start = word(before.saturating_sub(1).min(latest));
            before += count;
        }
        Some(index)
    }
}
