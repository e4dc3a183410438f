//! The cuts around the step that is being planned: how large their pieces can be, and the buffers that they hold.

use super::steps::{Base, Cut, CutAxis, Operand, Pace, Step};
use crate::array::ElementType;
use crate::array::shape::{Shape, packed_strides};
use crate::codegen::abi::{CACHE_LINE, MOST_GROUP_ROWS};

/// The shortest and the longest that a piece can be along each axis of the grid.
#[derive(Clone)]
pub(super) struct Level {
    pub least: Shape,
    pub most: Shape,
    words: usize,
}

/// From the whole box inwards.
#[derive(Clone)]
pub(super) struct Levels(Vec<Level>);

pub(super) fn rows(lens: &[usize], axes: &[usize]) -> usize {
    axes.iter().fold(1, |rows, &axis| rows.saturating_mul(lens[axis]))
}

impl Levels {
    pub fn new(least: Shape, most: Shape) -> Self {
        Self(vec![Level { least, most, words: 0 }])
    }

    pub fn depth(&self) -> usize {
        self.0.len() - 1
    }

    pub fn inner(&self) -> &Level {
        &self.0[self.depth()]
    }

    pub fn words(&self) -> usize {
        self.inner().words
    }

    /// Room in each piece of the cut at a depth. It gives the base and the offset.
    pub fn allocate(&mut self, depth: usize, bytes: usize) -> (Base, usize) {
        let words = &mut self.0[depth].words;
        let offset = words.wrapping_mul(8);
        // One more cache line puts large buffers in different sets of the cache.
        let stagger = if bytes >= 16 * CACHE_LINE { CACHE_LINE / 8 } else { 0 };
        *words = words.saturating_add(bytes.div_ceil(CACHE_LINE).saturating_mul(CACHE_LINE / 8) + stagger);
        (Base::Buffer { depth, bytes }, offset)
    }

    /// An array over these axes of each piece at a depth, which is dense along `dense` if that is among them.
    pub fn buffer(&mut self, depth: usize, axes: &[usize], dense: usize, element: ElementType) -> Operand {
        let (lens, mut order) = (&self.0[depth].most, Shape::from_slice(axes));
        order.sort_by_key(|&axis| axis == dense);
        let strides = packed_strides(lens, order.iter().copied(), element.size());
        let (base, offset) = self.allocate(depth, rows(lens, axes).saturating_mul(element.size()));
        Operand { base, offset, strides, element: Some(element), is_swapped: false }
    }

    /// Pieces of about `budget` rows over these axes, slowest first. Each axis gets at least its `wishes`, and then
    /// the fastest get more.
    pub fn pieces(&self, axes: &[usize], wishes: &[usize], budget: usize) -> Vec<CutAxis> {
        let most = &self.inner().most;
        let mut extents: Shape =
            wishes.iter().zip(most).map(|(&wish, &most)| wish.clamp(1, most.max(1))).collect();
        for &axis in axes.iter().rev() {
            let across = rows(&extents, axes) / extents[axis];
            extents[axis] = (budget / across).clamp(extents[axis], most[axis]);
        }
        let cut = |&axis: &usize| {
            let least = 1 << extents[axis].min(MOST_GROUP_ROWS).ilog2();
            let extent = if extents[axis] < most[axis] { extents[axis] / least * least } else { most[axis] };
            CutAxis { axis, extent, least }
        };
        self.needed(axes.iter().map(cut))
    }

    /// Those that can give more than one piece.
    pub fn needed(&self, axes: impl Iterator<Item = CutAxis>) -> Vec<CutAxis> {
        axes.filter(|cut| self.inner().most[cut.axis] >= cut.extent.saturating_add(cut.least)).collect()
    }

    /// Goes into a cut, unless it has no axes.
    pub fn enter(&mut self, axes: &[CutAxis], together: usize) {
        let Some(last) = axes.last() else { return };
        let mut level = Level { words: 0, ..self.inner().clone() };
        for &CutAxis { axis, extent, least } in axes {
            let extent = extent.saturating_mul(if axis == last.axis { together } else { 1 });
            level.least[axis] = level.least[axis].min(least);
            level.most[axis] = level.most[axis].min(extent.saturating_add(least - 1));
        }
        self.0.push(level);
    }

    /// Leaves what `enter` went into, and gives the cut around these steps.
    pub fn leave(
        &mut self,
        axes: Vec<CutAxis>,
        together: usize,
        pace: Pace,
        steps: Vec<Step>,
    ) -> Result<Cut, Vec<Step>> {
        if axes.is_empty() {
            return Err(steps);
        }
        let words = self.0.pop().expect("it was entered").words;
        Ok(Cut { axes, together, bundles: 1, words, steps, pace, numbers: None, blocks: None })
    }

    /// The lengths of a usual piece of a cut that has not been entered.
    pub fn usual(&self, axes: &[CutAxis]) -> Shape {
        let mut lens = self.inner().most.clone();
        axes.iter().for_each(|cut| lens[cut.axis] = cut.extent);
        lens
    }
}
