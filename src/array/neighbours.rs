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
type Span = (Range<usize>, usize);

/// Sorts spans, and gives each run of two or more that meet, directly or through others.
fn clusters(spans: &mut [Span]) -> impl Iterator<Item = &[Span]> {
    spans.sort_unstable_by_key(|(bytes, position)| (bytes.start, *position));
    let mut end = 0;
    let meets = move |(earlier, _): &Span, (later, _): &Span| {
        end = earlier.end.max(end);
        later.start < end
    };
    spans.chunk_by(meets).filter(|cluster| cluster.len() > 1)
}

/// Gives `visit` the positions of each pair that shares a byte, the lower first, and perhaps those of
/// some others. The arrays from `first_output` on are written, and a pair with none of those is left out.
#[inline(always)]
pub(crate) fn for_each_neighbour<'a, E>(
    count: usize,
    first_output: usize,
    array: impl Fn(usize) -> Option<&'a Strided>,
    mut visit: impl FnMut(usize, usize) -> Result<(), E>,
) -> Result<(), E> {
    let span = |position| array(position).map_or(0..0, Strided::extent);
    // Outputs beside one another, and inputs beside them all, need no sorting.
    let (mut start, mut end, mut may_meet) = (usize::MAX, 0, false);
    for position in (0..count).rev() {
        let bytes = span(position);
        may_meet |= bytes.start < end && start < bytes.end;
        if position >= first_output && !bytes.is_empty() {
            (start, end) = (start.min(bytes.start), end.max(bytes.end));
        }
    }
    if may_meet { sweep(count, first_output, &array, &mut visit) } else { Ok(()) }
}

#[inline(never)]
fn sweep<'a, E>(
    count: usize,
    first_output: usize,
    array: impl Fn(usize) -> Option<&'a Strided>,
    mut visit: impl FnMut(usize, usize) -> Result<(), E>,
) -> Result<(), E> {
    let mut spans = SmallVec::<[Span; 8]>::new();
    for position in 0..count {
        if let Some(bytes) = array(position).map(Strided::extent).filter(|bytes| !bytes.is_empty()) {
            spans.push((bytes, position));
        }
    }
    let array = |position| array(position).expect("it has a span");
    for cluster in clusters(&mut spans) {
        let positions = cluster.iter().map(|&(_, position)| position);
        let mut outputs = positions.clone().filter(|&position| position >= first_output);
        let Some(output) = outputs.next() else { continue };
        // One output has too few pairs for folding to save any time.
        if outputs.next().is_none() {
            positions.filter(|&input| input != output).try_for_each(|input| visit(input, output))?;
            continue;
        }
        // The spans that the sweep is still within: those of outputs, and those of inputs.
        let mut open: [SmallVec<[Span; 4]>; 2] = Default::default();
        for (bytes, position) in folded(&array, cluster) {
            let is_input = position < first_output;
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
fn folded<'a>(array: &dyn Fn(usize) -> &'a Strided, cluster: &[Span]) -> SmallVec<[Span; 8]> {
    let start = cluster[0].0.start;
    let whole = cluster.iter().map(|(bytes, _)| bytes.end - start).max().unwrap_or(1);
    let crowding = |period: usize| {
        let widths = cluster.iter().map(|&(_, position)| width(array(position), period) as f64);
        widths.sum::<f64>() / period as f64
    };
    let strides = [cluster.len() / 2, cluster.len() - 1]
        .into_iter()
        .flat_map(|at| &*array(cluster[at].1).dimensions)
        .map(|dimension| dimension.stride.unsigned_abs());
    let periods = [whole].into_iter().chain(strides).filter(|&period| period > 0);
    let period = periods.min_by(|&a, &b| crowding(a).total_cmp(&crowding(b))).unwrap_or(whole);

    let mut spans = SmallVec::<[Span; 8]>::new();
    for &(ref bytes, position) in cluster {
        let first = (bytes.start - start) % period;
        let end = first + width(array(position), period);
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

    fn neighbours(arrays: &[Strided], first_output: usize) -> BTreeSet<(usize, usize)> {
        let mut pairs = BTreeSet::new();
        let add = |a, b| {
            pairs.insert((a, b));
            Ok::<(), ()>(())
        };
        for_each_neighbour(arrays.len(), first_output, |at| arrays.get(at), add).unwrap();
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
            let found = neighbours(&arrays, 2);
            assert!(found.iter().all(|&(a, b)| a < b && b >= 2), "{found:?}");
            for (a, b) in (2..5).flat_map(|b| (0..b).map(move |a| (a, b))) {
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
