//! The axes that a run really loops over: in the order of memory, and as few as can be.
//!
//! Take the shape (4, 1, 5, 6) with an array in C order, and a sum along axis 0. Axis 1 is dropped.
//! Axes 2 and 3 merge, since every array steps through them as through one axis of 30, and the sum
//! treats them alike. The grid is (4, 30).

use smallvec::SmallVec;

use super::shape::{AxisSet, Shape, has_axis};
use super::strided::Strided;

pub(crate) struct Grid {
    /// From the slowest axis in memory to the fastest. After those stands the unit axis, whose
    /// length is 1, for the loops that have no other axis to run along.
    pub lens: Shape,
    /// For each axis but the unit one, the fastest of the shape's axes that merged into it.
    pub sources: Shape,
}

impl Grid {
    /// `order` lists the shape's axes, slowest first. `may_merge(outer, inner)` says whether two
    /// neighbours in it can be run through as one.
    #[inline]
    pub fn new(shape: &[usize], order: &[usize], may_merge: impl Fn(usize, usize) -> bool) -> Self {
        let mut grid = Self { lens: Shape::new(), sources: Shape::new() };
        for &axis in order.iter().filter(|&&axis| shape[axis] != 1) {
            match (grid.lens.last_mut(), grid.sources.last_mut()) {
                (Some(len), Some(source)) if may_merge(*source, axis) => {
                    (*len, *source) = (*len * shape[axis], axis);
                }
                _ => {
                    grid.lens.push(shape[axis]);
                    grid.sources.push(axis);
                }
            }
        }
        grid.lens.push(1);
        grid
    }

    /// The grid's axes that stand for a set of the shape's, slowest first.
    #[inline]
    pub fn axes(&self, set: AxisSet) -> Shape {
        (0..self.sources.len()).filter(|&axis| has_axis(set, self.sources[axis])).collect()
    }
}

/// The axes sorted by the arrays' strides, slowest first. Where the arrays disagree or do not tell,
/// C order stays.
#[inline]
pub(crate) fn memory_order<'a>(ndim: usize, arrays: impl Iterator<Item = &'a Strided> + Clone) -> Shape {
    let mut order: Shape = (0..ndim).collect();
    for position in 1..ndim {
        let (axis, mut place) = (order[position], position);
        for earlier in (0..position).rev() {
            let strides = |array: &Strided| {
                [axis, order[earlier]].map(|axis| array.stride_along(axis, ndim).unsigned_abs())
            };
            let votes: SmallVec<[bool; 16]> = arrays
                .clone()
                .map(strides)
                .filter(|pair| !pair.contains(&0))
                .map(|[own, other]| own > other)
                .collect();
            if votes.contains(&false) {
                break;
            } else if !votes.is_empty() {
                place = earlier;
            }
        }
        order[place..=position].rotate_right(1);
    }
    order
}
