//! The shapes of a batch, for a caller that has yet to make its outputs.

use smallvec::SmallVec;

use crate::array::shape::{AxisSet, Shape, axes_of};

/// What [`Batch::shapes`](crate::Batch::shapes) finds.
#[derive(Clone, Debug)]
pub struct Shapes {
    pub(super) common: Shape,
    /// Each output's axes and shape, if they are reduced.
    pub(super) reduced: SmallVec<[(AxisSet, Shape); 1]>,
    pub(super) memory_order: Shape,
    pub(super) all: AxisSet,
    pub(super) free: AxisSet,
}

impl Shapes {
    /// The shape that the inputs broadcast to. Each of its elements is a row.
    pub fn common(&self) -> &[usize] {
        &self.common
    }

    /// The shape of the output at a position.
    pub fn output(&self, output: usize) -> &[usize] {
        self.reduced.get(output).map_or(&self.common, |(_, shape)| shape)
    }

    /// Which of the common shape's axes an output has, in rising order.
    pub fn output_axes(&self, output: usize) -> impl Iterator<Item = usize> + Clone + use<> {
        axes_of(self.reduced.get(output).map_or(self.all, |&(axes, _)| axes))
    }

    /// The common shape's axes as the data lies in memory, from the slowest to the fastest. An
    /// output is written most quickly if it has the same order.
    pub fn memory_order(&self) -> &[usize] {
        &self.memory_order
    }

    /// The axes that no reduction covers, in rising order. Parts that are cut only along these
    /// need nothing from one another.
    pub fn free_axes(&self) -> impl Iterator<Item = usize> + Clone + use<> {
        axes_of(self.free)
    }
}
