//! The passes from a stage's graph to a batch kernel's IR, in order.

use super::Linkage;
use crate::backend::Backend;
use crate::codegen::abi::{MOST_GROUP_ROWS, Target};
use crate::codegen::key::{KernelKey, specialise};
use crate::codegen::lane_width::can_be_narrow;
use crate::codegen::list_scheduling::list_schedule;
use crate::codegen::software_pipelining::pipeline_divisions;
use crate::codegen::{KernelIr, State, generate_batch, interleave};
use crate::graph::Graph;
use crate::graph::derivative::haste::without_alarms;
use crate::graph::fold::Fold;
use crate::graph::integer_division::expand_integer_divisions;
use crate::graph::schedule::{Rows, schedule};

/// A longer kernel waits for its own instructions, and is slow enough to compile as it is.
const MOST_SCHEDULED_ALONE: usize = 5000;

/// The IR for a graph with no reductions left, and the machine that it is for. If the kernel folds,
/// the graph's outputs are the operands of `folds`.
pub(crate) fn batch_ir(
    graph: &Graph,
    key: &KernelKey,
    folds: &[Fold],
    backend: Backend,
    Linkage { convention, helper }: Linkage,
) -> (KernelIr, Target) {
    let (words, registers) = (backend.lanes(), backend.vector_registers());
    let hasty = key.is_hasty.then(|| without_alarms(graph));
    let graph = specialise(hasty.as_ref().unwrap_or(graph), key, folds);
    let graph = expand_integer_divisions(&graph, words == 1).unwrap_or(graph);
    let mut schedule = schedule(&graph, Rows::Many);
    let is_narrow = words > 1 && can_be_narrow(&schedule.graph);
    let lanes = if is_narrow { 2 * words } else { words };
    let copies = if lanes > 1 { interleave::copies(&schedule, words, registers) } else { 1 };
    // With no copies to overlap, only the order of its own operations can keep the processor busy.
    let is_alone = copies == 1 && schedule.graph.nodes.len() <= MOST_SCHEDULED_ALONE;
    let mut copies = copies.min(key.largest_group.min(MOST_GROUP_ROWS) / lanes).max(1);

    // A quarter of the registers is left to the rows. Running states are worth fewer copies, down to two.
    let state = key.folds.then(|| {
        let empty: Vec<u64> = folds.iter().flat_map(|fold| fold.empty()).copied().collect();
        let fitting = 3 * registers / 4 / empty.len();
        let is_in_memory = fitting < copies.min(2);
        copies = if is_in_memory { copies } else { copies.min(1 << fitting.ilog2()) };
        State { empty, is_in_memory }
    });
    if backend.wide().is_some() && (copies > 1 || is_alone) {
        let pipelined = if key.folds || is_alone { None } else { pipeline_divisions(&schedule) };
        schedule = list_schedule(&pipelined.unwrap_or(schedule), copies, registers);
    }
    let target = Target { lanes, is_narrow, copies, convention, helper };
    (generate_batch(&schedule, key, state.as_ref(), target), target)
}
