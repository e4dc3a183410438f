//! The shapes of a batch, for a caller that has yet to make its outputs.

use std::sync::Arc;

use smallvec::SmallVec;

use crate::array::shape::{AxisSet, Shape, all_axes, axes_of, has_axis, with_first};
use crate::graph::nest::extents::{Extents, OwnAxes};
use crate::interface::Output;
use crate::runtime::call::lengths::Lengths;

/// What [`Batch::shapes`](crate::Batch::shapes) finds.
#[derive(Clone, Debug)]
pub struct Shapes {
    common: Shape,
    /// The distinct shapes that follow the length of the first axis, unless they are the common one.
    stretched: SmallVec<[Shape; 1]>,
    outline: Arc<Outline>,
    /// If the program has arrays: each output's whole shape, and how many of its axes are the rows'.
    wholes: Vec<(Shape, usize)>,
}

/// All of the shapes but the length of the first axis.
#[derive(Debug)]
pub(crate) struct Outline {
    common: Shape,
    outputs: Vec<(AxisSet, OutputShape)>,
    stretched: Vec<Shape>,
    memory_order: Shape,
    free: AxisSet,
}

#[derive(Debug)]
enum OutputShape {
    Common,
    Fixed(Shape),
    Stretched(usize),
}

/// The lengths of a value with these axes.
pub(crate) fn own_shape(OwnAxes { has, varies }: OwnAxes, common: &[usize]) -> Shape {
    axes_of(has).map(|axis| if has_axis(varies, axis) { common[axis] } else { 1 }).collect()
}

impl Outline {
    pub fn new(common: Shape, extents: &Extents, memory_order: Shape) -> Self {
        let (all, mut stretched) = (all_axes(common.len()), Vec::new());
        let output = |&own: &OwnAxes| match own_shape(own, &common) {
            shape if extents.domains.is_empty() || (own.has == all && shape == common) => {
                (all, OutputShape::Common)
            }
            shape if !has_axis(own.has & own.varies, 0) => (own.has, OutputShape::Fixed(shape)),
            shape => {
                let known = stretched.iter().position(|known| *known == shape);
                stretched.extend(known.is_none().then_some(shape));
                (own.has, OutputShape::Stretched(known.unwrap_or(stretched.len() - 1)))
            }
        };
        let outputs = extents.outputs.iter().map(output).collect();
        Self { common, outputs, stretched, memory_order, free: extents.free }
    }
}

impl Shapes {
    #[inline(always)]
    pub(crate) fn new(outline: Arc<Outline>, length: usize) -> Self {
        let stretched = match &outline.stretched[..] {
            [] => SmallVec::new(),
            shapes => shapes.iter().map(|shape| with_first(shape, length)).collect(),
        };
        Self { common: with_first(&outline.common, length), stretched, outline, wholes: Vec::new() }
    }

    /// Adds the own axes of each output.
    pub(crate) fn with_own_axes(self, outputs: &[Output], lengths: Lengths<'_>) -> Self {
        let whole = |(position, output): (usize, &Output)| {
            let rows = if output.is_shared { &[] } else { self.output(position) };
            (rows.iter().copied().chain(lengths.shape_of(output)).collect(), rows.len())
        };
        Self { wholes: outputs.iter().enumerate().map(whole).collect(), ..self }
    }

    /// The last axes of the output at a position, which belong to one row or to all.
    #[inline]
    pub fn own_shape(&self, output: usize) -> &[usize] {
        self.wholes.get(output).map_or(&[], |(shape, rows)| &shape[*rows..])
    }

    /// The shape that the inputs broadcast to. Each of its elements is a row.
    #[inline]
    pub fn common(&self) -> &[usize] {
        &self.common
    }

    /// The shape of the output at a position: that of its rows, and then [its own](Self::own_shape).
    #[inline]
    pub fn output(&self, output: usize) -> &[usize] {
        if let Some((shape, _)) = self.wholes.get(output) {
            return shape;
        }
        match self.outline.outputs.get(output) {
            None | Some((_, OutputShape::Common)) => &self.common,
            Some((_, OutputShape::Fixed(shape))) => shape,
            Some(&(_, OutputShape::Stretched(position))) => &self.stretched[position],
        }
    }

    /// Which of the common shape's axes an output has, in rising order. Along one that `keepdims=True` has kept,
    /// or that is only broadcast, its length is 1.
    #[inline]
    pub fn output_axes(&self, output: usize) -> impl Iterator<Item = usize> + Clone + use<> {
        let axes = self.outline.outputs.get(output).map_or(all_axes(self.common.len()), |&(axes, _)| axes);
        axes_of(if let Some((_, 0)) = self.wholes.get(output) { 0 } else { axes })
    }

    /// The common shape's axes as the data lies in memory, from the slowest to the fastest. An
    /// output is written most quickly if it has the same order.
    #[inline]
    pub fn memory_order(&self) -> &[usize] {
        &self.outline.memory_order
    }

    /// The axes that every reduction keeps, in rising order. Parts that are cut only along these
    /// need nothing from one another.
    pub fn free_axes(&self) -> impl Iterator<Item = usize> + Clone + use<> {
        axes_of(self.outline.free)
    }
}
