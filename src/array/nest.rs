//! Gives the axes of a grid to the loops of a kernel.
//!
//! A kernel has up to three loops. The outermost runs over *lines*. Within a line, groups of rows
//! go side by side in the *lanes* of vectors. A kernel that reduces takes *steps* along a reduced
//! axis for each group, with the running values in registers.
//!
//! | job | shape | lanes | lines | steps |
//! | --- | --- | --- | --- | --- |
//! | `a + b` | (300, 300) | axis 1 | axis 0 | |
//! | `v*gain` | (100000, 3) and (3,) | 128 lines as one, with `gain` repeated | axis 0 | |
//! | `v*scale` | (100000, 3) and (100000, 1) | axis 0, strided | axis 1 | |
//! | `sum(a, axis=0)` | (1000, 200) | axis 1: each lane has a sum of its own | pieces of axis 0 | axis 0 |
//! | `sum(v*v, axis=1)` | (2500, 40) | axis 0, strided | | axis 1 |
//! | `sum(a, axis=1)` | (200, 1000) | 16 strands of axis 1 | axis 0 | axis 1, 16 rows at a time |
//!
//! The choice for a reduction settles the order of its additions. So it looks at the shape, the
//! strides and the program, and never at the processor.

use super::shape::Shape;

/// The running values of a reduction whose lanes run along a reduced axis.
pub(crate) const STRANDS: usize = 16;
/// A kernel reads lanes up to this many bytes apart by itself. Others go through a buffer.
pub(crate) const LONGEST_LANE_STRIDE: usize = i16::MAX as usize;

/// An axis of fewer rows than this leaves too many lanes empty.
const SHORT_AXIS: usize = 12;

/// The axes of a pass that gives a value for each row.
pub(crate) struct MapNest {
    /// The axes that are slower than the lanes', and those that are faster.
    pub outer: Shape,
    pub inner: Shape,
    pub lanes: usize,
    /// The last of `outer`, unless there are inner axes. Then it is the longest of those, and is not
    /// listed with them.
    pub lines: usize,
    pub has_inner_lines: bool,
    /// So many lines run as one, with the operands that are the same on every line repeated.
    pub period: usize,
}

impl MapNest {
    /// The lanes take the fastest axis that is long enough, or the very fastest if `keeps_order`.
    #[inline]
    pub fn new(lens: &[usize], axes: &[usize], keeps_order: bool) -> Self {
        let unit = lens.len() - 1;
        let Some(fastest) = axes.len().checked_sub(1) else {
            return Self {
                outer: Shape::new(),
                inner: Shape::new(),
                lanes: unit,
                lines: unit,
                has_inner_lines: false,
                period: 1,
            };
        };
        let best = (0..axes.len()).max_by_key(|&position| lens[axes[position]].min(SHORT_AXIS));
        let position = best.filter(|_| !keeps_order).unwrap_or(fastest);
        let (outer, mut inner) =
            (Shape::from_slice(&axes[..position]), Shape::from_slice(&axes[position + 1..]));
        let longest = (0..inner.len()).max_by_key(|&position| lens[inner[position]]);
        let lines = longest.map(|position| inner.remove(position)).or(outer.last().copied()).unwrap_or(unit);
        Self { outer, inner, lanes: axes[position], lines, has_inner_lines: longest.is_some(), period: 1 }
    }
}

/// The axes of a pass that reduces.
pub(crate) struct ReduceNest {
    /// The kernel runs along one kept axis and one reduced axis.
    pub kept: usize,
    pub reduced: usize,
    pub other_kept: Shape,
    pub other_reduced: Shape,
    /// The lanes run along the reduced axis, in strands. Otherwise they run across the results.
    pub has_strands: bool,
}

impl ReduceNest {
    /// `row_cost` is the price of one row with the lanes on an axis, in the units of `Op::cost`.
    /// The running values have so many `words`.
    pub fn new(
        lens: &[usize],
        kept: &[usize],
        reduced: &[usize],
        words: usize,
        row_cost: impl Fn(usize) -> f64,
    ) -> Self {
        /// Storing, merging and finishing one running value.
        const STATE_COST: f64 = 6.0;
        /// Starting a set of strands, and merging one word of it.
        const STRANDS_COST: f64 = 300.0;
        let unit = lens.len() - 1;
        let longest =
            |axes: &[usize]| axes.iter().copied().max_by_key(|&axis| lens[axis].min(64)).unwrap_or(unit);
        let price = |axis: usize, granule: usize, overhead: f64| {
            let len = lens[axis].max(1);
            let padding =
                if len < granule { 3 * granule } else { len.next_multiple_of(granule) } as f64 / len as f64;
            row_cost(axis) * padding + overhead
        };
        let steps = lens[longest(reduced)].max(1) as f64;
        let across = kept.iter().map(|&axis| (price(axis, STRANDS / 2, STATE_COST / steps), axis, false));
        let along = reduced.iter().map(|&axis| {
            // Rows that are left over need a second set.
            let sets = 1 + usize::from(!lens[axis].is_multiple_of(STRANDS));
            let overhead = STRANDS_COST * (sets * (1 + words)) as f64 / lens[axis].max(1) as f64;
            (price(axis, STRANDS, overhead), axis, true)
        });
        let cheapest = across.chain(along).min_by(|a, b| a.0.total_cmp(&b.0));
        let (axis, has_strands) = cheapest.map_or((unit, true), |(_, axis, has_strands)| (axis, has_strands));
        let (kept_axis, reduced_axis) =
            if has_strands { (longest(kept), axis) } else { (axis, longest(reduced)) };
        let others = |axes: &[usize], taken| axes.iter().copied().filter(|&axis| axis != taken).collect();
        Self {
            kept: kept_axis,
            reduced: reduced_axis,
            other_kept: others(kept, kept_axis),
            other_reduced: others(reduced, reduced_axis),
            has_strands,
        }
    }

    pub fn lanes(&self) -> usize {
        if self.has_strands { self.reduced } else { self.kept }
    }
}

/// The price of bringing one element into a lane, in the units of `Op::cost`.
pub(crate) fn lane_cost(stride: isize, size: usize) -> f64 {
    match stride.unsigned_abs() {
        0 => 0.5,
        _ if stride == size as isize => 1.0,
        // Such lanes fall in the same sets of the cache, and evict one another.
        distance if distance.is_multiple_of(2048) => 40.0,
        distance if distance <= LONGEST_LANE_STRIDE && size >= 8 => 7.0,
        distance if distance <= LONGEST_LANE_STRIDE => 16.0,
        _ => 40.0,
    }
}

/// The most rows that a group may have on lines of `len`, so that the last group, which overlaps
/// the one before, repeats few of them.
#[inline]
pub(crate) fn largest_group(len: usize) -> usize {
    let wastes_little = |&group: &usize| {
        let allowed = if group > STRANDS { len / 16 } else { len / 3 };
        len >= group && len.next_multiple_of(group) - len <= allowed
    };
    if len >= 1024 { usize::MAX } else { [32, 16, 8].into_iter().find(wastes_little).unwrap_or(4) }
}
