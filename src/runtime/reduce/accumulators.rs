//! The arithmetic of each `Fold` on one state. Integers travel as the bits of floats.
//!
//! It has no branch that the compiler could not turn into a select, so that loops over many states
//! become vector code.

use crate::graph::fold::Fold;

/// The words beyond a fold's width are 0, and are never stored.
pub(super) type State = [f64; 4];

pub(super) trait Accumulator {
    const FOLD: Fold;
    /// Whether `seal` changes a state.
    const SEALS: bool = false;

    /// Takes in a row's operands, as `graph::fold` does in a kernel.
    #[inline(always)]
    fn add(state: State, row: [f64; 2]) -> State {
        Self::merge(state, [row[0], row[1], 0.0, 0.0])
    }

    /// Brings a state that has taken its last row into the form that merges.
    #[inline(always)]
    fn seal(state: State) -> State {
        state
    }

    fn merge(a: State, b: State) -> State;

    /// `rows` is 0 only if no row was taken in. It is exact for a fold that `needs_count`.
    #[inline(always)]
    fn finish(state: State, _rows: f64) -> [f64; 2] {
        [state[0], 0.0]
    }
}

/// Runs `$work` with `$A` as the accumulator of a fold.
macro_rules! with_accumulator {
    ($fold:expr, $A:ident => $work:expr) => {
        with_accumulator!(@ $fold, $A, $work, [
            Sum Sum, Mean Mean, Variance Variance, Product Product, ComplexProduct ComplexProduct,
            IntSum IntSum, IntProduct IntProduct,
            Min Extreme<true, false>, Max Extreme<false, false>,
            IntMin Extreme<true, true>, IntMax Extreme<false, true>,
            ArgMin Position<true, false>, ArgMax Position<false, false>,
            IntArgMin Position<true, true>, IntArgMax Position<false, true>
        ])
    };
    (@ $fold:expr, $A:ident, $work:expr, [$($variant:ident $name:ident $(<$($flag:literal),*>)?),*]) => {
        match $fold {
            $(Fold::$variant => {
                type $A = super::accumulators::$name $(<$($flag),*>)?;
                $work
            })*
        }
    };
}
pub(super) use with_accumulator;

#[inline(always)]
fn integer(word: f64) -> i64 {
    word.to_bits() as i64
}

#[inline(always)]
fn word(integer: i64) -> f64 {
    f64::from_bits(integer as u64)
}

pub(super) struct Sum;

impl Accumulator for Sum {
    const FOLD: Fold = Fold::Sum;

    #[inline(always)]
    fn merge(a: State, b: State) -> State {
        [a[0] + b[0], 0.0, 0.0, 0.0]
    }

    #[inline(always)]
    fn finish(state: State, rows: f64) -> [f64; 2] {
        [if rows == 0.0 { 0.0 } else { state[0] }, 0.0]
    }
}

pub(super) struct Mean;

impl Accumulator for Mean {
    const FOLD: Fold = Fold::Mean;

    #[inline(always)]
    fn merge(a: State, b: State) -> State {
        Sum::merge(a, b)
    }

    #[inline(always)]
    fn finish(state: State, rows: f64) -> [f64; 2] {
        [state[0] / rows, 0.0]
    }
}

/// Once sealed, its state is one of the values, the mean's distance from that, the sum of squares
/// about the mean, and the count. So a large mean costs no digits.
pub(super) struct Variance;

impl Accumulator for Variance {
    const FOLD: Fold = Fold::Variance;
    const SEALS: bool = true;

    #[inline(always)]
    fn add([pivot, distances, squares, count]: State, [value, weight]: [f64; 2]) -> State {
        let pivot = if count == 0.0 { value } else { pivot };
        let distance = (value - pivot) * weight;
        [pivot, distances + distance, squares + distance * distance, count + weight]
    }

    #[inline(always)]
    fn seal([pivot, distances, squares, count]: State) -> State {
        let offset = distances / if count == 0.0 { 1.0 } else { count };
        let about_mean = squares - distances * offset;
        let overflowed = (squares == f64::INFINITY) & distances.is_finite();
        let about_mean = if about_mean < 0.0 { 0.0 } else { about_mean };
        [pivot, offset, if overflowed { squares } else { about_mean }, count]
    }

    #[inline(always)]
    fn merge(a: State, b: State) -> State {
        let (gap, count) = ((b[0] - a[0]) + (b[1] - a[1]), a[3] + b[3]);
        let share = b[3] / count;
        let merged = [a[0], a[1] + gap * share, a[2] + b[2] + gap * gap * (a[3] * share), count];
        let pick = |at: usize| {
            let unless_first_is_empty = if b[3] == 0.0 { a[at] } else { merged[at] };
            if a[3] == 0.0 { b[at] } else { unless_first_is_empty }
        };
        [pick(0), pick(1), pick(2), count]
    }

    #[inline(always)]
    fn finish(state: State, _rows: f64) -> [f64; 2] {
        [state[2] / state[3], 0.0]
    }
}

/// Whether `a` comes strictly before `b`. No NaN does.
#[inline(always)]
fn precedes<const IS_LEAST: bool, const IS_INTEGER: bool>(a: f64, b: f64) -> bool {
    let (low, high) = if IS_LEAST { (a, b) } else { (b, a) };
    if IS_INTEGER { integer(low) < integer(high) } else { low < high }
}

pub(super) struct Extreme<const IS_LEAST: bool, const IS_INTEGER: bool>;

impl<const IS_LEAST: bool, const IS_INTEGER: bool> Accumulator for Extreme<IS_LEAST, IS_INTEGER> {
    const FOLD: Fold =
        [[Fold::Max, Fold::Min], [Fold::IntMax, Fold::IntMin]][IS_INTEGER as usize][IS_LEAST as usize];

    #[inline(always)]
    fn merge(a: State, b: State) -> State {
        let takes = precedes::<IS_LEAST, IS_INTEGER>(b[0], a[0]) | (!IS_INTEGER & b[0].is_nan());
        [if takes { b[0] } else { a[0] }, 0.0, 0.0, 0.0]
    }

    #[inline(always)]
    fn finish(state: State, rows: f64) -> [f64; 2] {
        [if rows == 0.0 { f64::NAN } else { state[0] }, 0.0]
    }
}

pub(super) struct Position<const IS_LEAST: bool, const IS_INTEGER: bool>;

impl<const IS_LEAST: bool, const IS_INTEGER: bool> Position<IS_LEAST, IS_INTEGER> {
    #[inline(always)]
    fn beats(a: f64, b: f64) -> bool {
        precedes::<IS_LEAST, IS_INTEGER>(a, b) | (!IS_INTEGER & a.is_nan() & !b.is_nan())
    }
}

impl<const IS_LEAST: bool, const IS_INTEGER: bool> Accumulator for Position<IS_LEAST, IS_INTEGER> {
    const FOLD: Fold = [[Fold::ArgMax, Fold::ArgMin], [Fold::IntArgMax, Fold::IntArgMin]]
        [IS_INTEGER as usize][IS_LEAST as usize];

    /// An empty state holds the worst value, and as an unsigned number its position is the last.
    #[inline(always)]
    fn merge(a: State, b: State) -> State {
        let is_earlier = b[1].to_bits() < a[1].to_bits();
        let takes = Self::beats(b[0], a[0]) | (is_earlier & !Self::beats(a[0], b[0]));
        [if takes { b[0] } else { a[0] }, if takes { b[1] } else { a[1] }, 0.0, 0.0]
    }

    #[inline(always)]
    fn finish(state: State, _rows: f64) -> [f64; 2] {
        [integer(state[1]) as f64, 0.0]
    }
}

/// A power of two that brings a size near to 1, and its exponent with the other sign. Sizes at the
/// ends of the range get within 2^52 of it, and zero, infinity and NaN stay what they are.
#[inline(always)]
fn scale_for(size: f64) -> (f64, i64) {
    let exponent = (integer(size) >> 52 & 0x7ff).clamp(1, 2045) - 1023;
    (word((1023 - exponent) << 52), exponent)
}

fn scaled(significand: f64, exponent: f64) -> f64 {
    libm::scalbn(significand, integer(exponent).clamp(-10_000, 10_000) as i32)
}

pub(super) struct Product;

impl Accumulator for Product {
    const FOLD: Fold = Fold::Product;

    #[inline(always)]
    fn merge(a: State, b: State) -> State {
        let ((scale_a, shift_a), (scale_b, shift_b)) = (scale_for(a[0]), scale_for(b[0]));
        let exponent = integer(a[1]).wrapping_add(integer(b[1])).wrapping_add(shift_a + shift_b);
        [(a[0] * scale_a) * (b[0] * scale_b), word(exponent), 0.0, 0.0]
    }

    #[inline(always)]
    fn finish(state: State, _rows: f64) -> [f64; 2] {
        [scaled(state[0], state[1]), 0.0]
    }
}

pub(super) struct ComplexProduct;

impl Accumulator for ComplexProduct {
    const FOLD: Fold = Fold::ComplexProduct;

    /// A product with exactly 1 is the other factor, which keeps its infinities and signed zeros.
    #[inline(always)]
    fn merge(a: State, b: State) -> State {
        let normalised = |[re, im, ..]: State| {
            let (scale, shift) = scale_for(if re.abs() > im.abs() { re } else { im });
            (re * scale, im * scale, shift)
        };
        let ((re_a, im_a, shift_a), (re_b, im_b, shift_b)) = (normalised(a), normalised(b));
        let exponent = integer(a[2]).wrapping_add(integer(b[2])).wrapping_add(shift_a + shift_b);
        let product = [re_a * re_b - im_a * im_b, re_a * im_b + im_a * re_b, word(exponent)];
        let is_one = |state: State| (state[0] == 1.0) & (state[1].to_bits() | state[2].to_bits() == 0);
        let pick = |at: usize| {
            let unless_first_is_one = if is_one(b) { a[at] } else { product[at] };
            if is_one(a) { b[at] } else { unless_first_is_one }
        };
        [pick(0), pick(1), pick(2), 0.0]
    }

    #[inline(always)]
    fn finish(state: State, _rows: f64) -> [f64; 2] {
        [scaled(state[0], state[2]), scaled(state[1], state[2])]
    }
}

pub(super) struct IntSum;

impl Accumulator for IntSum {
    const FOLD: Fold = Fold::IntSum;

    #[inline(always)]
    fn merge(a: State, b: State) -> State {
        [word(integer(a[0]).wrapping_add(integer(b[0]))), 0.0, 0.0, 0.0]
    }
}

pub(super) struct IntProduct;

impl Accumulator for IntProduct {
    const FOLD: Fold = Fold::IntProduct;

    #[inline(always)]
    fn merge(a: State, b: State) -> State {
        [word(integer(a[0]).wrapping_mul(integer(b[0]))), 0.0, 0.0, 0.0]
    }
}
