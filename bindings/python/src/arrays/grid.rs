//! The shape that a call's arrays broadcast to, and the order in which its rows are visited.

use pyo3::prelude::*;

use super::walk::Dimension;
use super::{Array, Shape};
use crate::errors::{ArgumentError, tuple_text};

/// The memory layout of new arrays, by NumPy's letters.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Order {
    /// As close to that of the other arrays as can be.
    #[default]
    K,
    /// `F` if they all have that, or else `C`.
    A,
    C,
    F,
}

/// Widens `shape` to take in an array. Says whether NumPy's rules allow that.
#[inline]
pub fn broadcast(shape: &mut Shape, array: &Array<'_>) -> bool {
    let mut pairs = shape.iter().rev().zip(array.dimensions.iter().rev());
    if pairs.any(|(&len, own)| len != own.len && len != 1 && own.len != 1) {
        return false;
    }
    while shape.len() < array.ndim() {
        shape.insert(0, 1);
    }
    for (len, own) in shape.iter_mut().rev().zip(array.dimensions.iter().rev()) {
        if *len == 1 {
            *len = own.len;
        }
    }
    true
}

/// Lines up to this long share one batch. A longer one is worth a batch of its own, with slices.
const SHORT_LINE: usize = 512;

/// A line is the rows along `axis`, or without one all the rows.
pub struct Grid {
    pub shape: Shape,
    pub axis: Option<usize>,
    /// The axes of a new array, from the slowest in memory to the fastest.
    pub layout: Shape,
    /// The axes as they are visited, slowest first: those that count lines, then those that count rows.
    visits: Shape,
    pub lines: usize,
    /// Of each line.
    pub rows: usize,
}

impl Grid {
    /// The `arrays` must broadcast to `shape`. Rows are visited as they lie in memory, or if their
    /// `numbers_matter` in C order.
    #[inline]
    pub fn new<'a, 'py: 'a>(
        shape: Shape,
        axis: Option<usize>,
        arrays: impl Iterator<Item = &'a Array<'py>> + Clone,
        order: Order,
        numbers_matter: bool,
    ) -> PyResult<Self> {
        let size = shape.iter().try_fold(1_isize, |size, &len| size.checked_mul(len.max(1).try_into().ok()?));
        if size.is_none() {
            return Err(ArgumentError::new_err(format!("the shape {} is too large", tuple_text(&shape))));
        }
        let mut layout = Shape::new();
        (0..shape.len()).for_each(|axis| layout.push(axis));
        let mut grid = Self { shape, axis, visits: Shape::from_slice(&layout), layout, lines: 1, rows: 1 };
        if grid.shape.len() > 1 {
            grid.arrange(arrays, order, numbers_matter);
        }
        let count = |axes: &[usize]| axes.iter().map(|&axis| grid.shape[axis]).product();
        (grid.lines, grid.rows) = (count(grid.line_axes()), count(grid.row_axes()));
        Ok(grid)
    }

    fn arrange<'a, 'py: 'a>(
        &mut self,
        arrays: impl Iterator<Item = &'a Array<'py>> + Clone,
        order: Order,
        numbers_matter: bool,
    ) {
        use numpy::PyUntypedArrayMethods;
        match order {
            Order::K => self.follow(arrays),
            Order::A if arrays.clone().all(|array| array.object.is_fortran_contiguous()) => {
                self.layout.reverse()
            }
            Order::F => self.layout.reverse(),
            Order::A | Order::C => {}
        }
        if !numbers_matter {
            self.visits.copy_from_slice(&self.layout);
        }
        if let Some(axis) = self.axis {
            self.visits.retain(|other| *other != axis);
            self.visits.push(axis);
        }
    }

    /// Sorts the layout by the arrays' strides. Where they disagree or do not tell, C order stays.
    fn follow<'a, 'py: 'a>(&mut self, arrays: impl Iterator<Item = &'a Array<'py>> + Clone) {
        for position in 1..self.layout.len() {
            let (axis, mut place) = (self.layout[position], position);
            for earlier in (0..position).rev() {
                let strides =
                    |array| [axis, self.layout[earlier]].map(|axis| self.dimension(array, axis).stride.abs());
                let mut votes = arrays.clone().map(strides).filter(|pair| !pair.contains(&0)).peekable();
                if votes.peek().is_some() {
                    if !votes.all(|[own, other]| own > other) {
                        break;
                    }
                    place = earlier;
                }
            }
            self.layout[place..=position].rotate_right(1);
        }
    }

    /// How an array steps along one of the grid's axes. Where it is broadcast, it stands still.
    #[inline]
    pub(super) fn dimension(&self, array: &Array<'_>, axis: usize) -> Dimension {
        let own = (axis + array.ndim()).checked_sub(self.shape.len()).map(|axis| array.dimensions[axis]);
        Dimension {
            len: self.shape[axis],
            stride: own.filter(|own| own.len != 1).map_or(0, |own| own.stride),
        }
    }

    #[inline]
    pub fn has_short_lines(&self) -> bool {
        self.lines > 1 && (1..=SHORT_LINE).contains(&self.rows)
    }

    /// The axes that count an array's rows in a batch, and those that count the batches. If it
    /// `is_reduced`, each of its lines has one row.
    #[inline]
    pub(super) fn batch_axes(&self, is_reduced: bool) -> [&[usize]; 2] {
        match (self.has_short_lines(), is_reduced) {
            (true, true) => [self.line_axes(), &[]],
            (true, false) => [&self.visits, &[]],
            (false, true) => [&[], self.line_axes()],
            (false, false) => [self.row_axes(), self.line_axes()],
        }
    }

    #[inline]
    pub(super) fn line_axes(&self) -> &[usize] {
        &self.visits[..self.axis.map_or(0, |_| self.visits.len() - 1)]
    }

    #[inline]
    pub(super) fn row_axes(&self) -> &[usize] {
        &self.visits[self.line_axes().len()..]
    }

    /// The shape and the layout that a reduction leaves.
    pub fn reduced(&self) -> (Shape, Shape) {
        let Some(axis) = self.axis else { return Default::default() };
        let mut shape = self.shape.clone();
        shape.remove(axis);
        let kept = self.layout.iter().filter(|&&other| other != axis);
        (shape, kept.map(|&other| other - usize::from(other > axis)).collect())
    }

    /// The index of the element that is visited at a position.
    pub fn index(&self, mut position: usize) -> Shape {
        let mut index = self.shape.clone();
        for &axis in self.visits.iter().rev() {
            let len = self.shape[axis].max(1);
            (index[axis], position) = (position % len, position / len);
        }
        index
    }
}
