//! Finds the few pairs among many arrays that could share memory, in about n log n steps.
//!
//! The spans are sorted and swept. Arrays that interleave, such as the columns of a matrix, all have
//! spans that meet. So addresses are taken modulo a stride, which folds the matrix into one line:
//!
//! | array | span | modulo 24 |
//! | --- | --- | --- |
//! | `m[:, 0]` of a (100, 3) matrix | 0..2384 | 0..8 |
//! | `m[:, 1]` | 8..2392 | 8..16 |

use std::ops::Range;

use smallvec::SmallVec;

use super::strided::Strided;

/// Some bytes of the array at a position.
pub(crate) type Span = (Range<usize>, usize);

/// Sorts spans, and gives each run of two or more that meet, directly or through others.
#[inline]
pub(crate) fn clusters(spans: &mut [Span]) -> impl Iterator<Item = &[Span]> {
    spans.sort_unstable_by_key(|(bytes, position)| (bytes.start, *position));
    let mut end = 0;
    let meets = move |(earlier, _): &Span, (later, _): &Span| {
        end = earlier.end.max(end);
        later.start < end
    };
    spans.chunk_by(meets).filter(|cluster| cluster.len() > 1)
}

/// Gives `visit` the positions of each pair that shares a byte, the lower first, and perhaps those of
/// some others. The first `outputs` arrays are written, and a pair with none of those is left out.
pub(crate) fn for_each_neighbour<E>(
    arrays: &[&Strided],
    outputs: usize,
    mut visit: impl FnMut(usize, usize) -> Result<(), E>,
) -> Result<(), E> {
    let spans = arrays.iter().map(|array| array.extent()).zip(0..);
    let mut spans: SmallVec<[Span; 8]> = spans.filter(|(bytes, _)| !bytes.is_empty()).collect();
    for cluster in clusters(&mut spans) {
        // The spans that the sweep is still within: those of outputs, and those of inputs.
        let mut open: [SmallVec<[Span; 4]>; 2] = Default::default();
        for (bytes, position) in folded(arrays, cluster) {
            let is_input = position >= outputs;
            for others in &mut open[..if is_input { 1 } else { 2 }] {
                others.retain(|(other, _)| other.end > bytes.start);
                others.iter().try_for_each(|&(_, other)| visit(other.min(position), other.max(position)))?;
            }
            open[usize::from(is_input)].push((bytes, position));
        }
    }
    Ok(())
}

/// A cluster's spans, sorted, modulo the stride that leaves them the most room.
fn folded(arrays: &[&Strided], cluster: &[Span]) -> SmallVec<[Span; 8]> {
    let start = cluster[0].0.start;
    let whole = cluster.iter().map(|(bytes, _)| bytes.end - start).max().unwrap_or(1);
    let crowding = |period: usize| {
        let widths = cluster.iter().map(|&(_, position)| width(arrays[position], period) as f64);
        widths.sum::<f64>() / period as f64
    };
    let strides = [cluster.len() / 2, cluster.len() - 1]
        .into_iter()
        .flat_map(|at| &arrays[cluster[at].1].dimensions)
        .map(|dimension| dimension.stride.unsigned_abs());
    let periods = [whole].into_iter().chain(strides).filter(|&period| period > 0);
    let period = periods.min_by(|&a, &b| crowding(a).total_cmp(&crowding(b))).unwrap_or(whole);

    let mut spans = SmallVec::<[Span; 8]>::new();
    for &(ref bytes, position) in cluster {
        let first = (bytes.start - start) % period;
        let end = first + width(arrays[position], period);
        spans.push((first..end, position));
        if end > period {
            spans.push((0..end - period, position));
        }
    }
    spans.sort_unstable_by_key(|(bytes, _)| bytes.start);
    spans
}

/// The bytes that an array covers from its lowest on, modulo `period`.
fn width(array: &Strided, period: usize) -> usize {
    let reaches = array.dimensions.iter().map(|own| own.stride.unsigned_abs() % period * (own.len - 1));
    reaches.fold(array.element.size(), usize::saturating_add).min(period)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::ElementType::Float64;
    use crate::array::overlap::{Overlap, overlap};

    fn neighbours(arrays: &[Strided], outputs: usize) -> BTreeSet<(usize, usize)> {
        let mut pairs = BTreeSet::new();
        let add = |a, b| {
            pairs.insert((a, b));
            Ok::<(), ()>(())
        };
        for_each_neighbour(&arrays.iter().collect::<Vec<_>>(), outputs, add).unwrap();
        pairs
    }

    #[test]
    fn no_pair_that_shares_a_byte_is_missed() {
        let (mut random, mut shared) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..2000 {
            let (shape, line) = ([random.usize(1..5), random.usize(1..3)], 8 * random.isize(1..20));
            let arrays = [(); 5].map(|()| {
                let strides = [line * random.isize(-2..3), 4 * random.isize(-3..4)];
                Strided::new(10_000 + 4 * random.usize(..90), Float64, &shape, &strides)
            });
            let found = neighbours(&arrays, 3);
            assert!(found.iter().all(|&(a, b)| a < b && a < 3), "{found:?}");
            for (a, b) in (0..3).flat_map(|a| (a + 1..5).map(move |b| (a, b))) {
                let shares = overlap(&arrays[a], &arrays[b], &shape) != Overlap::None;
                assert!(!shares || found.contains(&(a, b)), "{arrays:?}");
                shared += usize::from(shares);
            }
        }
        assert!(shared > 1000);
    }

    #[test]
    fn each_column_of_a_matrix_in_place_meets_only_itself() {
        const COLUMNS: usize = 500;
        let line = 8 * COLUMNS as isize;
        for (step, strides) in [(8, [7 * line, line]), (56, [7 * line, 8]), (8, [-line, 3 * line])] {
            let column = |at| Strided::new((1 << 30) + step * (at % COLUMNS), Float64, &[3, 7], &strides);
            let arrays: Vec<_> = (0..2 * COLUMNS).map(column).collect();
            assert_eq!(neighbours(&arrays, COLUMNS), (0..COLUMNS).map(|at| (at, at + COLUMNS)).collect());
        }
    }
}
