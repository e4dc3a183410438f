//! The arithmetic of every reduction over rows. Kernels, the interpreter, single calls and totals are all
//! built from these steps:
//!
//! | | gives |
//! | --- | --- |
//! | `start` | the state of one row |
//! | `step` | a state with one more row |
//! | `open` | what `start` gives, from one `step` of the empty state |
//! | `merge`, `merge_strands` | the state of the rows of two others |
//! | `finish` | the results |
//!
//! A state may have words of 32 bits within one call of a kernel. It is widened, exactly, when it leaves that.

use smallvec::{SmallVec, smallvec};

use crate::graph::ir::expr::{Bits, Mask, Real};
use crate::graph::{Builder, Kind, Op, Value, Values};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Fold {
    /// It has 32 bits only where each row is 0 or 1.
    Sum(Kind),
    /// A significand and a power of two, so that only the result can overflow.
    Product,
    ComplexProduct,
    IntProduct,
    /// Of a value and a weight, which is 1 or 0. The state is a pivot near the values, the sums of the
    /// distances from it and of their squares, and the count. So a large mean costs no digits.
    Variance,
    /// The same with no weight. Its first row is its pivot, so it has to `start` or to `open`.
    PlainVariance,
    Extreme {
        is_least: bool,
        kind: Kind,
    },
    /// Of a value and its position, which is -1 for a row that is left out. So is the state.
    Position {
        is_least: bool,
        kind: Kind,
        positions: Kind,
        is_masked: bool,
    },
}

/// The kind and the bits of each word.
pub(crate) type Words = SmallVec<[(Kind, u64); 4]>;

fn word(kind: Kind, number: f64) -> (Kind, u64) {
    (kind, kind.bits_of_f64(number))
}

impl Fold {
    /// The same fold with words of 64 bits.
    pub fn widened(self) -> Self {
        match self {
            Fold::Sum(kind) => Fold::Sum(kind.widened()),
            Fold::Extreme { is_least, kind } => Fold::Extreme { is_least, kind: kind.widened() },
            Fold::Position { is_least, kind, is_masked, .. } => {
                Fold::Position { is_least, kind: kind.widened(), positions: Kind::Int, is_masked }
            }
            other => other,
        }
    }

    /// Each fold that `widened` can give.
    pub fn all_widened() -> Vec<Self> {
        let mut all =
            vec![Fold::Product, Fold::ComplexProduct, Fold::IntProduct, Fold::Variance, Fold::PlainVariance];
        for kind in [Kind::Float, Kind::Int] {
            all.push(Fold::Sum(kind));
            for is_least in [false, true] {
                all.push(Fold::Extreme { is_least, kind });
                all.extend([false, true].map(|is_masked| Fold::Position {
                    is_least,
                    kind,
                    positions: Kind::Int,
                    is_masked,
                }));
            }
        }
        all
    }

    /// The state before any row.
    pub fn empty(self) -> Words {
        let worst = |kind, is_least| word(kind, if is_least { f64::INFINITY } else { f64::NEG_INFINITY });
        let [zero, one, no_shift] = [word(Kind::Float, 0.0), word(Kind::Float, 1.0), word(Kind::Int, 0.0)];
        match self {
            Fold::Sum(kind) => smallvec![word(kind, -0.0)],
            Fold::Product => smallvec![one, no_shift],
            Fold::ComplexProduct => smallvec![one, zero, no_shift],
            Fold::IntProduct => smallvec![word(Kind::Int, 1.0)],
            Fold::Variance => smallvec![zero; 4],
            Fold::PlainVariance => smallvec![zero, word(Kind::Float, -0.0), zero, zero],
            Fold::Extreme { is_least, kind } => smallvec![worst(kind, is_least)],
            Fold::Position { is_least, kind, positions, .. } => {
                smallvec![worst(kind, is_least), word(positions, -1.0)]
            }
        }
    }

    /// The operands of a row that changes nothing.
    pub fn neutral_row(self) -> Words {
        match self {
            Fold::Sum(kind) => smallvec![word(kind, 0.0)],
            _ => self.empty()[..self.operands()].into(),
        }
    }

    /// The words of its state.
    pub fn width(self) -> usize {
        match self {
            Fold::Sum(_) | Fold::IntProduct | Fold::Extreme { .. } => 1,
            Fold::Product | Fold::Position { .. } => 2,
            Fold::ComplexProduct => 3,
            Fold::Variance | Fold::PlainVariance => 4,
        }
    }

    pub fn operands(self) -> usize {
        if matches!(self, Fold::Position { .. } | Fold::Variance | Fold::ComplexProduct) { 2 } else { 1 }
    }

    /// About the work of a step and of a merge, in the units of `Op::cost`.
    pub fn costs(self) -> [usize; 2] {
        match self {
            Fold::Sum(_) => [1, 1],
            Fold::Extreme { .. } => [3, 3],
            Fold::Position { .. } => [6, 12],
            Fold::Variance => [6, 30],
            Fold::PlainVariance => [4, 14],
            Fold::IntProduct => [6, 6],
            Fold::Product => [16, 16],
            Fold::ComplexProduct => [40, 40],
        }
    }

    pub fn start(self, builder: &Builder, row: &[Value]) -> Values {
        match self {
            Fold::Product | Fold::ComplexProduct => {
                row.iter().copied().chain([builder.bits(0).value]).collect()
            }
            Fold::Variance => self.step(builder, &[builder.real(0.0).value; 4], row),
            Fold::PlainVariance => {
                let [value] = reals(builder, row);
                // It is NaN for an infinite value.
                #[expect(clippy::eq_op)]
                let distance = value - value;
                values([value, distance, distance, builder.real(1.0)])
            }
            _ => row.into(),
        }
    }

    /// Whether `open` does more than to empty the states with no row.
    pub fn must_open(self) -> bool {
        self == Fold::PlainVariance
    }

    /// Follows the first step of an empty state, which gives a kernel the same code for all its steps. Where that
    /// step had no row of its own, it had another of the leaf's, which is as good a pivot.
    pub fn open(self, state: &[Value], has_row: Mask<'_>) -> Values {
        let builder = has_row.builder;
        let empty: Values = self.empty().iter().map(|&(kind, bits)| builder.constant(kind, bits)).collect();
        if !self.must_open() {
            return choose(has_row, state, &empty);
        }
        // The row's distance from a pivot of 0 is its value.
        let mut started = self.start(builder, &state[1..2]);
        started[3] = choose(has_row, &started[3..], &empty[3..])[0];
        started
    }

    pub fn step(self, builder: &Builder, state: &[Value], row: &[Value]) -> Values {
        match self {
            Fold::Variance => {
                let ([pivot, distances, squares, count], [value, weight]) =
                    (reals(builder, state), reals(builder, row));
                let pivot = count.eq(0.0).select(value, pivot);
                let distance = (value - pivot) * weight;
                values([pivot, distances + distance, distance.fma(distance, squares), count + weight])
            }
            Fold::PlainVariance => {
                let ([pivot, distances, squares, count], [value]) =
                    (reals(builder, state), reals(builder, row));
                let distance = value - pivot;
                values([pivot, distances + distance, distance.fma(distance, squares), count + 1.0])
            }
            // A later row wins no tie. If every value is the worst, `finish` names the first row.
            Fold::Position { is_least, is_masked, .. } => {
                let is_better = beats(builder, is_least, row[0], state[0]);
                let is_first = || Bits::new(builder, state[1]).signed_lt(0);
                choose(if is_masked { is_better | is_first() } else { is_better }, row, state)
            }
            _ => self.merge(builder, state, &self.start(builder, row)),
        }
    }

    pub fn merge(self, builder: &Builder, a: &[Value], b: &[Value]) -> Values {
        let kind = builder.kind(a[0]);
        let combined = |op| smallvec![builder.add(op, kind, &[a[0], b[0]])];
        match self {
            Fold::Sum(_) => combined(if kind.is_float() { Op::Add } else { Op::IntAdd }),
            Fold::IntProduct => combined(Op::IntMul),
            Fold::Extreme { is_least, .. } if kind.is_integer() => {
                combined(if is_least { Op::IntMin } else { Op::IntMax })
            }
            Fold::Extreme { is_least, .. } => {
                let [a, b] = reals(builder, &[a[0], b[0]]);
                values([b.eq(b).select(if is_least { b.lesser(a) } else { b.greater(a) }, b)])
            }
            Fold::Position { is_least, .. } => {
                // As an unsigned number, the position of an empty state is the last.
                let [first, second] = [a[1], b[1]]
                    .map(|position| Bits::new(builder, position) ^ builder.kind(position).sign_bit());
                let wins_tie = second.signed_lt(first) & !beats(builder, is_least, a[0], b[0]);
                choose(beats(builder, is_least, b[0], a[0]) | wins_tie, b, a)
            }
            Fold::Variance | Fold::PlainVariance => {
                let (mut a, mut b) = (reals(builder, a), reals(builder, b));
                let mut count = a[3] + b[3];
                if self == Fold::Variance {
                    a[0] = a[3].eq(0.0).select(b[0], a[0]);
                    b[0] = b[3].eq(0.0).select(a[0], b[0]);
                    count = count.greater(1.0);
                }
                values(merge_variances(a, b, a[0] + (a[1] + b[1] + b[3] * (b[0] - a[0])) / count))
            }
            Fold::Product | Fold::ComplexProduct => merge_products(builder, a, b),
        }
    }

    /// For states that have had about as many steps. A pivot halfway between theirs needs no division.
    pub fn merge_strands(self, builder: &Builder, a: &[Value], b: &[Value]) -> Values {
        if self != Fold::PlainVariance {
            return self.merge(builder, a, b);
        }
        let (a, b) = (reals(builder, a), reals(builder, b));
        values(merge_variances(a, b, (b[0] - a[0]).fma(0.5, a[0])))
    }

    /// The results of a widened state that has had a row.
    pub fn finish(self, builder: &Builder, state: &[Value]) -> Values {
        match self {
            Fold::Sum(_) | Fold::IntProduct | Fold::Extreme { .. } => state.into(),
            Fold::Position { is_masked: true, .. } => smallvec![state[1]],
            Fold::Position { .. } => smallvec![Bits::new(builder, state[1]).max(0).value],
            Fold::Variance | Fold::PlainVariance => {
                let [_, distances, squares, count] = reals(builder, state);
                let about_mean = squares - distances * (distances / count);
                let has_overflowed = squares.eq(f64::INFINITY) & distances.abs().lt(f64::INFINITY);
                values([has_overflowed.select(squares, about_mean.lt(0.0).select(0.0, about_mean)) / count])
            }
            Fold::Product | Fold::ComplexProduct => {
                let (&exponent, parts) = state.split_last().expect("a product has an exponent");
                let part = |&part| scaled(Real::new(builder, part), Bits::new(builder, exponent)).value;
                parts.iter().map(part).collect()
            }
        }
    }
}

pub(super) fn reals<'g, const N: usize>(builder: &'g Builder, words: &[Value]) -> [Real<'g>; N] {
    std::array::from_fn(|word| Real::new(builder, words[word]))
}

fn values<const N: usize>(reals: [Real<'_>; N]) -> Values {
    reals.iter().map(|real| real.value).collect()
}

pub(crate) fn choose(mask: Mask<'_>, yes: &[Value], no: &[Value]) -> Values {
    let builder = mask.builder;
    yes.iter()
        .zip(no)
        .map(|(&yes, &no)| builder.add(Op::Select, builder.kind(yes), &[mask.value, yes, no]))
        .collect()
}

/// Whether `a` comes strictly before `b`. A NaN beats any number, and nothing beats a NaN.
fn beats(builder: &Builder, is_least: bool, a: Value, b: Value) -> Mask<'_> {
    let ranked = if is_least { [a, b] } else { [b, a] };
    if builder.kind(a).is_integer() {
        return Bits::new(builder, ranked[0]).signed_lt(Bits::new(builder, ranked[1]));
    }
    let [low, high, b] = reals(builder, &[ranked[0], ranked[1], b]);
    !high.le(low) & b.eq(b)
}

/// Both states move to a pivot near their joint mean. From a pivot `gap` lower, each distance `d` becomes
/// `d + gap`, so the squares gain `gap*(2*distances + count*gap)`. That product is fused, and so cannot overflow
/// to cancel squares that have.
fn merge_variances<'g>(a: [Real<'g>; 4], b: [Real<'g>; 4], pivot: Real<'g>) -> [Real<'g>; 4] {
    let [first, second] = [a, b].map(|[own_pivot, distances, squares, count]| {
        let gap = own_pivot - pivot;
        let moved = count.fma(gap, distances);
        [moved, gap.fma(distances + moved, squares)]
    });
    [pivot, first[0] + second[0], first[1] + second[1], a[3] + b[3]]
}

fn merge_products(builder: &Builder, a: &[Value], b: &[Value]) -> Values {
    let normalised = |state: &[Value]| {
        let (&exponent, parts) = state.split_last().expect("a product has an exponent");
        let [re, im] = reals(builder, &[parts[0], parts[parts.len() - 1]]);
        let (scale, shift) = scale_for(if parts.len() == 1 { re } else { re.abs().greater(im.abs()) });
        (re * scale, im * scale, Bits::new(builder, exponent) + shift)
    };
    let ((re_a, im_a, exponent_a), (re_b, im_b, exponent_b)) = (normalised(a), normalised(b));
    let exponent = (exponent_a + exponent_b).value;
    if a.len() == 2 {
        return smallvec![(re_a * re_b).value, exponent];
    }
    // A product with exactly 1 is the other factor, which keeps its infinities and signed zeros.
    let is_one = |state: &[Value]| {
        let [re, im] = reals(builder, state);
        re.eq(1.0) & (im.bits() | Bits::new(builder, state[2])).eq(0)
    };
    let product = [(re_a * re_b - im_a * im_b).value, (re_a * im_b + im_a * re_b).value, exponent];
    choose(is_one(a), b, &choose(is_one(b), a, &product))
}

/// A power of two that brings a size near to 1, and its exponent with the other sign. It is held to the
/// normal numbers whose reciprocal is normal, so zero, infinity and NaN stay what they are.
fn scale_for(size: Real<'_>) -> (Real<'_>, Bits<'_>) {
    let [least, greatest] = [1_u64, 2045].map(|field| f64::from_bits(field << 52));
    let power = (size.bits() & 0x7ff << 52).real().greater(least).lesser(greatest).bits();
    (((2046_u64 << 52) - power).real(), (power >> 52) - 1023)
}

/// `significand*2^exponent`. The first two products are exact, so it is rounded once.
fn scaled<'g>(significand: Real<'g>, exponent: Bits<'g>) -> Real<'g> {
    let (scale, shift) = scale_for(significand);
    let exponent = (exponent + shift).min(1900).max(exponent.lift(-1900)) + 2046;
    let half = exponent >> 1;
    significand * scale * (half << 52).real() * ((exponent - half) << 52).real()
}
