//! The arithmetic of reductions over rows: what is kept of a block, and how two such merge.
//!
//! The order of every operation is fixed here, so the bits do not depend on the processor.

use crate::graph::Reduction;

/// Independent running values in a block. The compiler packs them into vectors.
const STRANDS: usize = 32;
/// A complex product is rescaled when it leaves the range from the reciprocal of this to this.
const LARGE: f64 = 1e100;

/// A reduction over some rows:
///
/// - a sum, and the rounding errors that it has dropped;
/// - for a variance, one of the rows, the mean's distance from it, and the sum of squares;
/// - a least or greatest value;
/// - a product's real and imaginary parts, and a power of two to scale them by.
#[derive(Clone, Copy)]
pub(crate) struct Partial([f64; 3]);

impl Partial {
    /// `values` has one row or more. Only a complex product reads `imaginary`.
    pub fn of_block(reduction: Reduction, values: &[f64], imaginary: &[f64]) -> Self {
        #[cfg(target_arch = "x86_64")]
        {
            #[target_feature(enable = "avx512f")]
            fn on_avx512(reduction: Reduction, values: &[f64], imaginary: &[f64]) -> Partial {
                reduce_block(reduction, values, imaginary)
            }
            #[target_feature(enable = "avx2")]
            fn on_avx2(reduction: Reduction, values: &[f64], imaginary: &[f64]) -> Partial {
                reduce_block(reduction, values, imaginary)
            }
            if is_x86_feature_detected!("avx512f") {
                // SAFETY: the processor has the feature.
                return unsafe { on_avx512(reduction, values, imaginary) };
            }
            if is_x86_feature_detected!("avx2") {
                // SAFETY: the processor has the feature.
                return unsafe { on_avx2(reduction, values, imaginary) };
            }
        }
        reduce_block(reduction, values, imaginary)
    }

    /// `later` is for the rows after those of `self`, and `rows` has the two counts.
    pub fn merge(self, later: Self, reduction: Reduction, rows: [f64; 2]) -> Self {
        let (Self(a), Self(b)) = (self, later);
        Self(match reduction {
            Reduction::Sum | Reduction::Mean => {
                let sum = a[0] + b[0];
                let from_b = sum - a[0];
                [sum, a[1] + b[1] + ((a[0] - (sum - from_b)) + (b[0] - from_b)), 0.0]
            }
            Reduction::Variance => {
                let (gap, share) = ((b[0] - a[0]) + (b[1] - a[1]), rows[1] / (rows[0] + rows[1]));
                [a[0], a[1] + gap * share, a[2] + b[2] + gap * gap * (rows[0] * share)]
            }
            Reduction::Min => [least(a[0], b[0]), 0.0, 0.0],
            Reduction::Max => [greatest(a[0], b[0]), 0.0, 0.0],
            Reduction::ArgMin | Reduction::ArgMax => unreachable!("positions are refused"),
            Reduction::Product => real_product(a, b),
            Reduction::ComplexProduct => complex_product(a, b),
        })
    }

    /// The result, and for a complex product its imaginary part.
    pub fn finish(partial: Option<Self>, reduction: Reduction, rows: f64) -> [f64; 2] {
        let Some(Self([first, second, third])) = partial else {
            return match reduction {
                Reduction::Sum => [0.0, 0.0],
                Reduction::Product | Reduction::ComplexProduct => [1.0, 0.0],
                _ => [f64::NAN, 0.0],
            };
        };
        let sum = if second == 0.0 || !second.is_finite() { first } else { first + second };
        match reduction {
            Reduction::Sum => [sum, 0.0],
            Reduction::Mean => [sum / rows, 0.0],
            Reduction::Variance => [third / rows, 0.0],
            Reduction::Min | Reduction::Max | Reduction::ArgMin | Reduction::ArgMax => [first, 0.0],
            Reduction::Product | Reduction::ComplexProduct => {
                [first, second].map(|part| libm::scalbn(part, third as i32))
            }
        }
    }
}

#[inline(always)]
fn reduce_block(reduction: Reduction, values: &[f64], imaginary: &[f64]) -> Partial {
    let add = |a, b| a + b;
    Partial(match reduction {
        Reduction::Sum | Reduction::Mean => [fold(values, -0.0, |value| value, add), 0.0, 0.0],
        Reduction::Variance => {
            let pivot = values[0];
            let offset = fold(values, 0.0, |value| value - pivot, add) / values.len() as f64;
            [
                pivot,
                offset,
                fold(values, 0.0, |value| (value - pivot - offset) * (value - pivot - offset), add),
            ]
        }
        Reduction::Min => [fold(values, f64::INFINITY, |value| value, least), 0.0, 0.0],
        Reduction::Max => [fold(values, f64::NEG_INFINITY, |value| value, greatest), 0.0, 0.0],
        Reduction::ArgMin | Reduction::ArgMax => unreachable!("positions are refused"),
        Reduction::Product if values.iter().fold(true, |all, value| all & value.is_normal()) => {
            const EXPONENT: u64 = 0x7ff << 52;
            // Each is under 2, so a block of them cannot overflow.
            let significand = |value: f64| f64::from_bits(value.to_bits() & !EXPONENT | 1f64.to_bits());
            let exponents: i64 =
                values.iter().map(|value| ((value.to_bits() & EXPONENT) >> 52) as i64 - 1023).sum();
            [fold(values, 1.0, significand, |a, b| a * b), 0.0, exponents as f64]
        }
        Reduction::Product => {
            values.iter().map(|&value| [value, 0.0, 0.0]).fold([1.0, 0.0, 0.0], real_product)
        }
        Reduction::ComplexProduct => {
            let factors = values.iter().zip(imaginary).map(|(&re, &im)| [re, im, 0.0]);
            factors.reduce(complex_product).unwrap_or([1.0, 0.0, 0.0])
        }
    })
}

#[inline(always)]
fn fold(values: &[f64], neutral: f64, term: impl Fn(f64) -> f64, combine: impl Fn(f64, f64) -> f64) -> f64 {
    // The same operations as below, without those on the neutral value.
    match *values {
        [a] => return combine(neutral, term(a)),
        [a, b] => return combine(combine(neutral, term(a)), term(b)),
        [a, b, c] => return combine(combine(combine(neutral, term(a)), term(c)), term(b)),
        [a, b, c, d] => {
            return combine(combine(combine(neutral, term(a)), term(c)), combine(term(b), term(d)));
        }
        _ => {}
    }
    let mut strands = [neutral; STRANDS];
    let (whole, rest) = values.as_chunks::<STRANDS>();
    for values in whole {
        for strand in 0..STRANDS {
            strands[strand] = combine(strands[strand], term(values[strand]));
        }
    }
    let mut last = [neutral; STRANDS];
    last.iter_mut().zip(rest).for_each(|(last, &value)| *last = term(value));
    for strand in 0..STRANDS {
        strands[strand] = combine(strands[strand], last[strand]);
    }
    // Without this the compiler packs the loop above as narrowly as the end of the one below.
    let mut strands = std::hint::black_box(strands);
    for half in [16, 8, 4, 2, 1] {
        for strand in 0..half {
            strands[strand] = combine(strands[strand], strands[strand + half]);
        }
    }
    strands[0]
}

#[inline(always)]
fn least(a: f64, b: f64) -> f64 {
    if (b < a) | b.is_nan() { b } else { a }
}

#[inline(always)]
fn greatest(a: f64, b: f64) -> f64 {
    if (b > a) | b.is_nan() { b } else { a }
}

fn real_product(a: [f64; 3], b: [f64; 3]) -> [f64; 3] {
    let (a, b) = (rescaled(a), rescaled(b));
    [a[0] * b[0], 0.0, a[2] + b[2]]
}

#[inline]
fn complex_product(a: [f64; 3], b: [f64; 3]) -> [f64; 3] {
    let (a, b) = (rescaled(a), rescaled(b));
    [a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0], a[2] + b[2]]
}

/// Moves a factor's size into its exponent, so that only the final product can overflow.
#[inline]
fn rescaled(factor @ [re, im, exponent]: [f64; 3]) -> [f64; 3] {
    let size = re.abs().max(im.abs());
    if (1.0 / LARGE..LARGE).contains(&size) || size == 0.0 || !size.is_finite() {
        return factor;
    }
    let shift = libm::frexp(size).1;
    [libm::scalbn(re, -shift), libm::scalbn(im, -shift), exponent + f64::from(shift)]
}
