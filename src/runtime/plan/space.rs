//! The grid that a plan loops over, and where each array and counter lies in it.

use std::ops::RangeInclusive;

use super::layout::Layout;
use super::passes::StagedPasses;
use super::steps::{Base, Operand};
use crate::array::grid::Grid;
use crate::array::shape::{AxisSet, Shape, Strides, all_axes, axes_of, has_axis, packed_strides};
use crate::array::strided::Strided;
use crate::costs::bits::LONGEST_UNROLLED;
use crate::graph::nest::columns::Source;

pub(super) struct Space<'a> {
    pub layout: &'a Layout,
    pub grid: Grid,
    unrolled: Option<usize>,
    /// The lengths of the data's first axis that the plan serves, if it serves several. They have one highest bit.
    pub stretch: Option<RangeInclusive<usize>>,
}

impl<'a> Space<'a> {
    /// Two axes merge if every array and counter steps through them as one, and each pass treats them alike.
    pub fn new(layout: &'a Layout, passes: &StagedPasses) -> Self {
        let (mut shape, ndim, stages) =
            (layout.shape.clone(), layout.shape.len(), || passes.list.iter().map(|(_, it)| it));
        passes.unrolled.iter().for_each(|&axis| shape[axis] = 1);
        let order = if stages().any(|stage| stage.keeps_order()) {
            (0..ndim).collect()
        } else {
            layout.memory_order()
        };

        let counted = passes.columns.list.iter().filter_map(|column| match column.source {
            Source::Draws => Some(all_axes(ndim)),
            Source::Position(axes) => Some(axes),
            _ => None,
        });
        let counted = counted.chain(stages().any(|stage| stage.can_fail).then_some(all_axes(ndim)));
        let mut counts: Vec<Strides> =
            counted.map(|axes| packed_strides(&layout.whole, axes_of(axes), 1)).collect();
        let global = passes.list.iter().filter(|(pass, _)| pass.round.is_some());
        counts.extend(global.map(|(pass, _)| packed_strides(&shape, axes_of(pass.domain.kept()), 1)));
        let grid = Grid::new(&shape, &order, |outer, inner| {
            let is_alike = |set: AxisSet| has_axis(set, outer) == has_axis(set, inner);
            passes.list.iter().all(|(pass, _)| is_alike(pass.domain.axes) && is_alike(pass.domain.reduced))
                && layout.arrays().all(|array| array.continues(outer, inner, &shape))
                && counts
                    .iter()
                    .all(|strides| strides[inner].checked_mul(shape[inner] as isize) == Some(strides[outer]))
        });

        let shortest = if ndim == 1 { 4 } else { (LONGEST_UNROLLED + 1).next_power_of_two() };
        let is_slowest = order.iter().find(|&&axis| shape[axis] != 1) == Some(&0);
        let stretches = is_slowest
            && shape[0] >= shortest
            && shape.iter().map(|&len| len.max(1)).product::<usize>() < 1 << 61;
        let stretch = stretches.then(|| 1 << shape[0].ilog2()..=(2 << shape[0].ilog2()) - 1);
        Self { layout, grid, unrolled: passes.unrolled, stretch }
    }

    /// The grid's lengths for this length of the data's first axis, or else as they are.
    pub fn lens_at(&self, first: Option<usize>) -> Shape {
        let mut lens = self.grid.lens.clone();
        if let Some(first) = first {
            lens[0] = lens[0] / self.layout.shape[0] * first;
        }
        lens
    }

    /// The axis of length 1, for the loops that have no other.
    pub fn unit(&self) -> usize {
        self.grid.sources.len()
    }

    /// `stride` is along the axes of the shape.
    fn operand(&self, base: Base, place: usize, stride: impl Fn(usize) -> isize) -> Operand {
        let offset = self.unrolled.map_or(0, |axis| place.wrapping_mul(stride(axis) as usize));
        let strides = self.grid.sources.iter().map(|&axis| stride(axis)).chain([0]).collect();
        Operand { base, offset, strides, element: None, is_swapped: false }
    }

    /// The array at a position among the inputs and the outputs, at a place along the unrolled axis, or among its
    /// own elements if it is listed.
    pub fn array(&self, position: usize, array: &Strided, place: usize) -> Operand {
        let operand = self
            .operand(Base::Array(position), place, |axis| array.stride_along(axis, self.layout.shape.len()));
        let offset = self
            .layout
            .listed
            .get(position)
            .and_then(Option::as_ref)
            .map_or(operand.offset, |own| own.offset_of(place));
        Operand { element: Some(array.element), is_swapped: array.is_swapped, offset, ..operand }
    }

    /// It counts through the whole along these axes, in C order.
    pub fn counter(&self, base: Base, axes: AxisSet, place: usize) -> Operand {
        let strides =
            packed_strides(&self.layout.whole, axes_of(axes & all_axes(self.layout.shape.len())), 1);
        let operand = self.operand(base, place, |axis| strides[axis]);
        let origin: usize =
            self.layout.origin.iter().zip(&strides).map(|(&at, &stride)| at * stride as usize).sum();
        Operand { offset: operand.offset + origin, ..operand }
    }

    /// The count of rows along some axes of the whole.
    pub fn count(&self, axes: AxisSet) -> Operand {
        let Layout { whole, shape, .. } = self.layout;
        let count = |axes| axes_of(axes).map(|axis| whole[axis]).product();
        match self.stretch.is_some() && has_axis(axes, 0) && whole[0] == shape[0] {
            true => self.operand(Base::Length(count(axes & !1)), 0, |_| 0),
            false => Operand { offset: count(axes), ..self.operand(Base::Zero, 0, |_| 0) },
        }
    }

    /// Words at an address, in C order along these axes.
    pub fn words_at(&self, address: usize, axes: AxisSet) -> Operand {
        let strides = packed_strides(&self.layout.shape, axes_of(axes), 8);
        Operand { offset: address, ..self.operand(Base::Zero, 0, |axis| strides[axis]) }
    }
}
