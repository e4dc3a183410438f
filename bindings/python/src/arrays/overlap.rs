//! Whether arrays share memory. A doubt counts as sharing.

use std::ops::Range;

use smallvec::SmallVec;

use super::walk::Dimension;
use super::{Array, Grid};

#[derive(PartialEq, Eq)]
pub enum Overlap {
    None,
    /// A row of one may share bytes with the same row of the other, but with no other row.
    RowByRow,
    Tangled,
}

/// Both arrays must broadcast to the grid.
#[inline]
pub fn overlap(a: &Array<'_>, b: &Array<'_>, grid: &Grid) -> Overlap {
    if !meet(&extent(a), &extent(b)) {
        return Overlap::None;
    }
    let steps = |array| (0..grid.shape.len()).map(move |axis| grid.dimension(array, axis));
    let (first_a, first_b) = (first_element(a), first_element(b));
    let record = first_a.end.max(first_b.end) - first_a.start.min(first_b.start);
    if steps(a).zip(steps(b)).any(|(a, b)| a.stride != b.stride) || !keeps_apart(steps(a), record) {
        Overlap::Tangled
    } else if meet(&first_a, &first_b) {
        Overlap::RowByRow
    } else {
        Overlap::None
    }
}

/// Whether two of its elements may lie in one place.
#[inline]
pub fn overlaps_itself(array: &Array<'_>) -> bool {
    match array.dimensions[..] {
        [only] => only.len > 1 && only.stride.unsigned_abs() < array.format.size(),
        _ => !keeps_apart(array.dimensions.iter().copied(), array.format.size()) && !extent(array).is_empty(),
    }
}

/// Whether records of `size` bytes never meet, since each stride clears all that the smaller ones cover.
fn keeps_apart(dimensions: impl Iterator<Item = Dimension>, size: usize) -> bool {
    let mut dimensions: SmallVec<[_; 4]> = dimensions.filter(|dimension| dimension.len > 1).collect();
    dimensions.sort_unstable_by_key(|dimension| dimension.stride.unsigned_abs());
    let covered = dimensions.iter().try_fold(size, |covered, dimension| {
        let stride = dimension.stride.unsigned_abs();
        (stride >= covered).then(|| covered + stride * (dimension.len - 1))
    });
    covered.is_some()
}

#[inline]
fn meet(a: &Range<usize>, b: &Range<usize>) -> bool {
    a.start.max(b.start) < a.end.min(b.end)
}

#[inline]
fn first_element(array: &Array<'_>) -> Range<usize> {
    array.data.addr()..array.data.addr() + array.format.size()
}

/// From its lowest byte to its highest.
#[inline]
fn extent(array: &Array<'_>) -> Range<usize> {
    let mut bytes = first_element(array);
    for &Dimension { len, stride } in &array.dimensions {
        if len == 0 {
            return 0..0;
        }
        let bound = if stride < 0 { &mut bytes.start } else { &mut bytes.end };
        *bound = bound.wrapping_add_signed(stride.wrapping_mul(len as isize - 1));
    }
    bytes
}
