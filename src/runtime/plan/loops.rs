//! Gives the axes of a pass to the loops of its kernel.
//!
//! | job | shape | lanes | steps |
//! | --- | --- | --- | --- |
//! | `a + b` | (300, 300) | axis 1 | |
//! | `a + b`, parts of larger arrays | (9000, 2, 2) | axis 0, one lane at a time | |
//! | `sum(a, axis=0)` | (1000, 200) | axis 1: each lane has a sum of its own | axis 0 |
//! | `var(a, axis=1)` | (2000, 20) | axis 0, one lane at a time | axis 1 |
//! | `sum(a, axis=1)` | (200, 1000) | 16 strands of axis 1 | axis 1, 16 rows at a time |
//!
//! The choice for a reduction settles the order of its operations. So it looks at the lengths, the strides and the
//! program, and never at the processor.

use super::steps::Operand;
use crate::array::ElementType;
use crate::costs::bits::{APART, DENSE, LATENCY, LEAF, LEAF_STEPS, LINE, OPERATION, TURN, strands};
use crate::costs::tuning::CHEAP_ROW;
use crate::runtime::code::stage::{Port, Stage};

#[derive(Clone, Copy)]
pub(super) struct LoopAxes {
    pub lanes: usize,
    pub steps: usize,
    /// With more than one, the lanes and the steps have the same axis.
    pub strands: usize,
}

impl Operand {
    pub(super) fn is_dense(&self, axis: usize) -> bool {
        self.strides[axis] == self.element.map_or(1, ElementType::size) as isize
    }

    pub(super) fn is_apart(&self, axis: usize) -> bool {
        self.strides[axis] != 0 && !self.is_dense(axis)
    }
}

/// What the rows of a stage cost.
pub(super) struct Prices<'a> {
    pub stage: &'a Stage,
    /// One for each port that it reads, and for those that it writes whose layout is settled.
    pub operands: &'a [Operand],
    pub lens: &'a [usize],
}

impl Prices<'_> {
    /// The rows in a vector on a line of `len`, and the price of one with the lanes on an axis.
    fn vector(&self, axis: usize, len: usize) -> (usize, f64) {
        let lanes = if self.stage.can_be_narrow && len >= 8 { 8 } else { 4 };
        let access = |(operand, port): (&Operand, &Port)| {
            let is_output = usize::from(port.input.is_none());
            match operand.strides[axis] {
                0 => 0.0,
                _ if len < 4 => 2.0 * APART[is_output] * lanes as f64,
                _ if operand.is_dense(axis) => DENSE[is_output],
                _ => APART[is_output] * lanes as f64,
            }
        };
        let work = self.stage.cost + self.stage.folds.iter().map(|fold| fold.costs()[0]).sum::<usize>();
        (
            lanes,
            OPERATION * work as f64 + self.operands.iter().zip(&self.stage.ports).map(access).sum::<f64>(),
        )
    }

    /// `axes` has the slowest first, and the fastest wins a tie.
    pub fn map(&self, axes: &[usize], unit: usize) -> LoopAxes {
        let price = |axis: usize| {
            let len = self.lens[axis];
            let (lanes, vector) = self.vector(axis, len);
            (len.div_ceil(lanes) as f64 * (vector + TURN) + LINE) / len as f64
        };
        let choices = axes.iter().rev().take(if self.stage.keeps_order() { 1 } else { axes.len() });
        let lanes = choices.copied().min_by(|&a, &b| price(a).total_cmp(&price(b))).unwrap_or(unit);
        LoopAxes { lanes, steps: unit, strands: 1 }
    }

    pub fn fold(&self, kept: &[usize], reduced: &[usize], unit: usize) -> LoopAxes {
        let (lens, folds) = (self.lens, &self.stage.folds);
        let words = folds.iter().map(|fold| fold.width()).sum::<usize>() as f64;
        let merge = OPERATION * folds.iter().map(|fold| fold.costs()[1]).sum::<usize>() as f64;
        let steps =
            reduced.iter().copied().max_by_key(|&axis| lens[axis].min(2 * LEAF_STEPS)).unwrap_or(unit);
        let across = |&lanes: &usize| {
            let (len, leaf) = (lens[lanes], lens[steps].min(LEAF_STEPS) as f64);
            let (width, vector) = self.vector(lanes, len);
            let vectors = len.div_ceil(width) as f64;
            let price = (vectors * vector + TURN).max(LATENCY) + (LEAF + vectors * 2.0 * words) / leaf;
            (price / len as f64, LoopAxes { lanes, steps, strands: 1 })
        };
        let along = |&axis: &usize| {
            let (len, strands) = (lens[axis], strands(lens[axis]));
            let (width, vector) = self.vector(axis, strands);
            let step = ((strands / width) as f64 * vector + TURN).max(LATENCY / 2.0);
            let leaves = len.div_ceil(strands * LEAF_STEPS) as f64;
            let price = len.div_ceil(strands) as f64 * step
                + LINE
                + leaves * (words + (strands / 4 + 1) as f64 * (merge + words / 2.0));
            (price / len as f64, LoopAxes { lanes: axis, steps: axis, strands })
        };
        let along = reduced.iter().rev().filter(|&&axis| strands(lens[axis]) > 1).map(along);
        let cheapest = along.chain(kept.iter().rev().map(across)).min_by(|a, b| a.0.total_cmp(&b.0));
        cheapest.map_or(LoopAxes { lanes: unit, steps, strands: 1 }, |(_, loops)| loops)
    }

    /// The most rows in a group, where lines along an axis have up to `most` rows. The last group overlaps the one
    /// before. Lines whose length is open come in few sizes, since each size has a kernel of its own.
    pub fn largest_group(&self, axis: usize, most: usize, latency: f64) -> usize {
        let (least, words) = (self.lens[axis], self.stage.machine.backend.lanes());
        let (lanes, vector) = self.vector(axis, least);
        let price = |&group: &usize| {
            // A costly row needs a few copies to keep the processor busy.
            let chain = if self.stage.cost > CHEAP_ROW { 1.5 * vector } else { latency };
            least.div_ceil(group) as f64 * (group.div_ceil(lanes) as f64 * vector + TURN).max(chain)
        };
        let mut groups = [64, 32, 16, 8, 4, 2, 1].into_iter().filter(|&group| group <= least.min(8 * words));
        let group = if least == most {
            groups.min_by(|a, b| price(a).total_cmp(&price(b)))
        } else {
            groups.find(|&group| group != 16)
        };
        group.filter(|&group| group >= words.min(4)).unwrap_or(1)
    }
}
