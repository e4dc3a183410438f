//! Plans the calls of one kernel on a piece: its staging, its key and its alignment.

use std::sync::Arc;

use super::builder::Builder;
use super::loops::{LoopAxes, Prices};
use super::steps::{Base, Convert, Operand, Step, Sweep, is_worth_aligning};
use crate::array::ElementType;
use crate::array::shape::{AxisSet, Shape, axes_where};
use crate::codegen::abi::LANES;
use crate::codegen::kernel::key::{KernelKey, sums};
use crate::costs::bits::{LATENCY, LEAF_STEPS};
use crate::costs::tuning::{
    CALL_ROWS, CHEAP_ROW, FAR_AHEAD_BYTES, HELD_ADDRESSES, NEXT_GROUP_BYTES, STREAMED_ROW,
};
use crate::graph::Kind;
use crate::runtime::code::launch::{Launch, PortLayout};
use crate::runtime::code::stage::{Port, Stage};

impl Builder<'_> {
    /// The axis for a kernel's lines among those that its lanes and its steps have not `taken`, and the others.
    pub fn lines(&self, stage: &Stage, axes: &[usize], taken: [usize; 2]) -> (usize, Shape) {
        let lens = &self.levels.inner().most;
        let mut others: Shape =
            axes.iter().copied().filter(|&axis| !taken.contains(&axis) && lens[axis] > 1).collect();
        let line = lens[taken[0]].saturating_mul(if taken[0] == taken[1] { 1 } else { lens[taken[1]] });
        let rows = |&at: &usize| {
            if stage.keeps_order() { 0 } else { line.saturating_mul(lens[others[at]]).min(CALL_ROWS) }
        };
        let best = (0..others.len()).max_by_key(rows);
        (best.map_or(self.space.unit(), |at| others.remove(at)), others)
    }

    /// The elements of a buffer for a port, if its kernel cannot reach it where it lies, and the error for an
    /// integer that is rounded on the way.
    pub fn staging(&self, port: &Port, operand: &Operand) -> Option<(ElementType, Option<crate::Error>)> {
        let element = operand.element?;
        let may_round =
            port.kind == Kind::Float && matches!(element, ElementType::Int64 | ElementType::UInt64);
        let refusal = match operand.base {
            Base::Array(input) if may_round && port.input.is_some() => {
                let stored = |other: usize| self.bindings.inputs()[other].element();
                self.nest.uses.check_rounded(&self.nest.engine.inputs, input, stored).err()
            }
            _ => None,
        };
        let is_taken = port.takes(element) && refusal.is_none();
        (!is_taken || operand.is_swapped).then_some((if is_taken { element } else { port.element }, refusal))
    }

    /// A stage's sweep over the axes of the present piece, with its staging. It folds if it has a `word_stride`.
    pub fn sweep(
        &mut self,
        stage: &Arc<Stage>,
        mut operands: Vec<Operand>,
        axes: &[usize],
        LoopAxes { lanes, steps, strands }: LoopAxes,
        word_stride: Option<usize>,
    ) -> Vec<Step> {
        let (mut before, mut after) = (Vec::new(), Vec::new());
        for (port, operand) in stage.ports.iter().zip(&mut operands) {
            let Some((element, refusal)) = self.staging(port, operand) else { continue };
            let mut moving: Shape = axes.iter().copied().filter(|&axis| operand.strides[axis] != 0).collect();
            moving.sort_by_key(|&axis| axis == lanes);
            let buffer = self.levels.buffer(self.levels.depth(), &moving, lanes, element);
            let own = std::mem::replace(operand, buffer.clone());
            let (list, from, to) =
                if port.input.is_some() { (&mut before, own, buffer) } else { (&mut after, buffer, own) };
            list.push(Step::Convert(Convert { from, to, axes: moving, refusal }));
        }

        let (lines, others) = self.lines(stage, axes, [lanes, steps]);
        let loop_axes = [lines, steps, lanes];
        let mut ports: Vec<PortLayout> =
            (0..operands.len()).map(|port| self.port_layout(stage, &operands, port, loop_axes)).collect();
        if let [.., levels, results] = &mut ports[..]
            && strands > 1
        {
            (levels.strides[LANES], results.strides[LANES]) = (0, 8);
        }
        if self.levels.inner().most[lanes] == 1 {
            ports.iter_mut().for_each(|port| port.strides[LANES] = 0);
        }
        let (level, folds) = (self.levels.inner(), word_stride.is_some());
        let key = KernelKey {
            largest_group: if strands > 1 {
                strands
            } else {
                Prices { stage, operands: &operands, lens: &level.least }.largest_group(
                    lanes,
                    level.most[lanes],
                    if folds { LATENCY } else { 0.0 },
                )
            },
            has_lines: lines != self.space.unit(),
            strands: folds.then_some(strands),
            has_leaves: level.most[steps] / strands > LEAF_STEPS,
            is_hasty: !stage.hasty_words.is_empty(),
            prefetch: match folds && strands == 1 {
                true => NEXT_GROUP_BYTES,
                false => FAR_AHEAD_BYTES * u16::from(self.is_distant),
            },
            sums: sums(&stage.graph, |array, _| self.bindings.geometry()[array].plain_sums()),
            ..KernelKey::default()
        };
        let all = axes_where(self.space.layout.shape.len(), |axis| self.space.layout.shape[axis] != 1);
        let names_rows = self.space.grid.axes(all).len() == axes.len();
        let numbers = stage.can_fail.then(|| (self.space.counter(Base::Zero, AxisSet::MAX, 0), names_rows));
        let aligned = if folds { None } else { self.aligned(stage, &ports, &operands, lanes) };
        let (launch, word_stride) = (Launch::without_kernel(stage, &ports, key), word_stride.unwrap_or(0));
        before.push(Step::Sweep(Sweep {
            launch,
            axes: loop_axes,
            others,
            operands,
            numbers,
            word_stride,
            aligned,
        }));
        before.extend(after);
        before
    }

    fn port_layout(&self, stage: &Stage, operands: &[Operand], port: usize, axes: [usize; 3]) -> PortLayout {
        let (operand, is_read) =
            (&operands[port], |port: usize| stage.ports.get(port).map(|it| it.input.is_some()));
        let follows = |earlier: &Operand| {
            let end = earlier.element.map(|element| earlier.offset.wrapping_add(element.size()));
            matches!(operand.base, Base::Array(_))
                && (earlier.base, end, is_read(port - 1))
                    == (operand.base, Some(operand.offset), is_read(port))
        };
        let output = if let Base::Array(array) = operand.base {
            array.checked_sub(self.space.layout.inputs.len())
        } else {
            None
        };
        PortLayout {
            element: operand.element,
            strides: axes.map(|axis| operand.strides[axis]),
            is_adjacent: port > 0 && follows(&operands[port - 1]),
            is_in_place: output.is_some_and(|output| {
                self.aliases
                    .binary_search_by_key(&output, |alias| alias.output)
                    .is_ok_and(|at| self.aliases[at].is_row_by_row)
            }),
        }
    }

    /// The dense port with the widest elements. An output wins a tie, since a store that straddles two cache lines
    /// costs more than a load. Stores that bypass the caches must be aligned.
    fn aligned(
        &self,
        stage: &Stage,
        ports: &[PortLayout],
        operands: &[Operand],
        lanes: usize,
    ) -> Option<(usize, bool)> {
        let outputs = stage.ports.partition_point(|port| port.input.is_some())..ports.len();
        let can_stream = |port: usize| {
            operands[port].is_dense(lanes)
                && matches!(operands[port].base, Base::Array(_))
                && !ports[port].is_in_place
        };
        let streams = self.is_distant
            && stage.cost <= STREAMED_ROW
            && outputs.len() <= HELD_ADDRESSES
            && outputs.clone().all(can_stream);
        let size = |port: usize| {
            Some((operands[port].element?.size(), port)).filter(|_| operands[port].is_dense(lanes))
        };
        let (size, port) = if streams { outputs } else { 0..ports.len() }.filter_map(size).max()?;
        let may_be_long = is_worth_aligning(self.levels.inner().most[lanes], size);
        (may_be_long
            && stage.machine.backend.lanes() > 2
            && !stage.can_fail
            && (streams || stage.cost <= CHEAP_ROW))
            .then_some((port, streams))
    }
}
