//! Whether arrays share memory. A doubt counts as sharing.

use std::ops::RangeInclusive;

use smallvec::SmallVec;

use super::strided::{Dimension, Strided};

/// The search for a shared byte gives up after this many steps.
const MOST_STEPS: u32 = 10_000;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Overlap {
    None,
    /// A row of one may share bytes with the same row of the other, but with no other row.
    RowByRow,
    Tangled,
}

/// Rows are the elements of `shape`, whose last axes line up with those of each array.
#[inline]
pub(crate) fn overlap(a: &Strided, b: &Strided, shape: &[usize]) -> Overlap {
    let (bytes_a, bytes_b) = (a.extent(), b.extent());
    if bytes_a.start.max(bytes_b.start) >= bytes_a.end.min(bytes_b.end) {
        return Overlap::None;
    }
    let steps = |array: &Strided| -> SmallVec<[Dimension; 4]> {
        let step = |(axis, &len)| Dimension { len, stride: array.stride_along(axis, shape.len()) };
        shape.iter().enumerate().map(step).collect()
    };
    let (end_a, end_b) = (a.address + a.element.size(), b.address + b.element.size());
    let (lower, higher) = (a.address.min(b.address), a.address.max(b.address));
    let firsts_meet = higher < end_a.min(end_b);
    if firsts_meet && steps(a) == steps(b) && keeps_apart(&steps(a), end_a.max(end_b) - lower) {
        Overlap::RowByRow
    } else if may_share_a_byte(a, b) {
        Overlap::Tangled
    } else {
        Overlap::None
    }
}

/// Whether two of its elements may lie in one place.
#[inline]
pub(crate) fn overlaps_itself(array: &Strided) -> bool {
    match array.dimensions[..] {
        [only] => only.len > 1 && only.stride.unsigned_abs() < array.element.size(),
        _ => !keeps_apart(&array.dimensions, array.element.size()) && !array.extent().is_empty(),
    }
}

/// Whether records of `size` bytes never meet, since each stride clears all that the smaller ones cover.
fn keeps_apart(dimensions: &[Dimension], size: usize) -> bool {
    let mut moving: SmallVec<[_; 4]> = dimensions.iter().filter(|dimension| dimension.len > 1).collect();
    moving.sort_unstable_by_key(|dimension| dimension.stride.unsigned_abs());
    let covered = moving.iter().try_fold(size, |covered, dimension| {
        let stride = dimension.stride.unsigned_abs();
        (stride >= covered).then(|| covered.saturating_add(stride.saturating_mul(dimension.len - 1)))
    });
    covered.is_some()
}

/// A stride that can be taken from 0 to `most` times.
#[derive(Clone, Copy)]
struct Term {
    stride: i128,
    most: i128,
}

/// Counts upwards from the lowest element of `a` and downwards from the highest of `b`. They meet if
/// the steps of both add up to the gap between those two, give or take an element.
///
/// Take `p[0..3].x` and `p[1..4].y` in records of two doubles. The gap is 56 bytes, so the steps
/// must add up to between 49 and 63. All are 16, and no multiple of that lies there.
fn may_share_a_byte(a: &Strided, b: &Strided) -> bool {
    let mut terms = SmallVec::<[Term; 8]>::new();
    for dimension in a.dimensions.iter().chain(&*b.dimensions) {
        let (stride, most) = (dimension.stride.unsigned_abs() as i128, dimension.len as i128 - 1);
        match terms.iter_mut().find(|term| term.stride == stride) {
            Some(term) => term.most += most,
            None if stride > 0 && most > 0 => terms.push(Term { stride, most }),
            None => {}
        }
    }
    terms.sort_unstable_by_key(|term| -term.stride);
    let [size_a, size_b] = [a, b].map(|array| array.element.size() as i128);
    let gap = b.extent().end as i128 - size_b - a.extent().start as i128;
    may_add_up(&terms, gap - size_a + 1..=gap + size_b - 1, &mut 0)
}

fn may_add_up(terms: &[Term], wanted: RangeInclusive<i128>, steps: &mut u32) -> bool {
    let (low, high) = wanted.into_inner();
    let Some((&Term { stride, most }, rest)) = terms.split_first() else { return low <= 0 && 0 <= high };
    let unit = terms.iter().fold(0, |unit, term| greatest_common_divisor(unit, term.stride as u64)) as i128;
    if high.div_euclid(unit) * unit < low {
        return false;
    }
    let reach: i128 = rest.iter().map(|term| term.stride * term.most).sum();
    let fewest = (low - reach + stride - 1).div_euclid(stride).max(0);
    (fewest..=most.min(high.div_euclid(stride))).any(|count| {
        *steps += 1;
        *steps > MOST_STEPS || may_add_up(rest, low - count * stride..=high - count * stride, steps)
    })
}

fn greatest_common_divisor(a: u64, b: u64) -> u64 {
    if a == 0 { b } else { greatest_common_divisor(b % a, a) }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::ElementType;

    fn bytes(array: &Strided) -> BTreeSet<usize> {
        let first: BTreeSet<usize> = (array.address..).take(array.element.size()).collect();
        array.dimensions.iter().fold(first, |bytes, &Dimension { len, stride }| {
            let moved = |count: usize| {
                bytes.iter().map(move |byte| byte.wrapping_add_signed(count as isize * stride))
            };
            (0..len).flat_map(moved).collect()
        })
    }

    #[test]
    fn sharing_agrees_with_a_list_of_every_byte() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut shared = 0;
        for _ in 0..3000 {
            let shape = [random.usize(1..4), random.usize(1..5)];
            let [a, b] = [(); 2].map(|()| {
                let element = [ElementType::Int16, ElementType::Float64][random.usize(..2)];
                let strides = [8 * random.isize(-9..10), 4 * random.isize(-6..7)];
                Strided::new(10_000 + 2 * random.usize(..40), element, &shape, &strides)
            });
            let shares = !bytes(&a).is_disjoint(&bytes(&b));
            assert_eq!(overlap(&a, &b, &shape) != Overlap::None, shares, "{a:?} {b:?}");
            shared += usize::from(shares);
        }
        assert!((500..2500).contains(&shared));
    }
}
