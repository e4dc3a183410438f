//! The passes from a stage's graph to a batch kernel's IR, in order.

use super::Linkage;
use crate::backend::Backend;
use crate::codegen::KernelIr;
use crate::codegen::abi::{MOST_GROUP_ROWS, Target};
use crate::codegen::kernel::key::{KernelKey, specialise};
use crate::codegen::kernel::{State, generate_batch};
use crate::codegen::passes::interleave;
use crate::codegen::passes::lane_width::can_be_narrow;
use crate::codegen::passes::list_scheduling::list_schedule;
use crate::codegen::passes::software_pipelining::pipeline_divisions;
use crate::costs::tuning::CHEAP_ROW;
use crate::graph::Graph;
use crate::graph::derivative::haste::without_alarms;
use crate::graph::nest::fold::Fold;
use crate::graph::nest::fold_graphs::with_running_states;
use crate::graph::passes::integer_division::expand_integer_divisions;
use crate::graph::passes::schedule::{Rows, Schedule, schedule};

/// A longer kernel waits for its own instructions, and is slow enough to compile as it is.
const MOST_SCHEDULED_ALONE: usize = 5000;

/// The IR for a graph with no reductions left, and the machine that it is for, which may have narrower vectors
/// than `backend`. If the kernel folds, the graph's last outputs are the operands of `folds`.
pub(crate) fn batch_ir(
    graph: &Graph,
    key: &KernelKey,
    folds: &[Fold],
    backend: Backend,
    Linkage { convention, helper }: Linkage,
) -> (KernelIr, Backend, Target) {
    let hasty = key.is_hasty.then(|| without_alarms(graph));
    let graph = specialise(hasty.as_ref().unwrap_or(graph), key);
    let graph =
        if folds.is_empty() { graph } else { with_running_states(&graph, folds, key.ports.len() as u32) };
    let graph = expand_integer_divisions(&graph, backend.lanes() == 1).unwrap_or(graph);
    let mut schedule = schedule(&graph, Rows::Many);

    let (backend, is_narrow) = vectors(&schedule, key, backend);
    let (words, registers) = (backend.lanes(), backend.vector_registers());
    let lanes = if is_narrow { 2 * words } else { words };
    let copies = if lanes > 1 { interleave::copies(&schedule, words, registers) } else { 1 };
    // With no copies to overlap, only the order of its own operations can keep the processor busy.
    let is_alone = copies == 1 && schedule.graph.nodes.len() <= MOST_SCHEDULED_ALONE;
    // Where lanes are filled one by one, the loads bound a cheap kernel, and more copies are only more code.
    let most = if is_gathering(&schedule, key) { 2 } else { MOST_GROUP_ROWS / lanes };
    let mut copies = copies.min(most).min(key.largest_group / lanes).max(1);

    // A quarter of the registers is left to the rows. Running states are worth fewer copies, down to two.
    let state = (!folds.is_empty()).then(|| {
        let empty: Vec<_> = folds.iter().flat_map(|fold| fold.empty()).collect();
        let fitting = 3 * registers / 4 / empty.len();
        let is_in_memory = fitting < copies.min(2);
        copies = if is_in_memory { copies } else { copies.min(1 << fitting.ilog2()) };
        State { folds: folds.to_vec(), empty, is_in_memory }
    });
    if backend.wide().is_some() && (copies > 1 || is_alone) {
        let pipelined = if state.is_some() || is_alone { None } else { pipeline_divisions(&schedule) };
        schedule = list_schedule(&pipelined.unwrap_or(schedule), copies, registers);
    }
    let target = Target { lanes, is_narrow, copies, convention, helper };
    (generate_batch(&schedule, key, state.as_ref(), target), backend, target)
}

fn is_cheap(Schedule { graph, row_start }: &Schedule) -> bool {
    graph.nodes[*row_start..].iter().map(|node| node.op.cost() as usize).sum::<usize>() <= CHEAP_ROW
}

fn is_gathering(schedule: &Schedule, key: &KernelKey) -> bool {
    key.has_lanes_apart() && is_cheap(schedule)
}

/// The back end with the widest vectors that pay, and whether their lanes have 32 bits. All give the same bits.
fn vectors(schedule: &Schedule, key: &KernelKey, backend: Backend) -> (Backend, bool) {
    let can_be_narrow = backend.lanes() > 1 && can_be_narrow(&schedule.graph);
    let lanes = |backend: Backend| backend.lanes() << u8::from(can_be_narrow);
    // A cheap row gains from AVX-512 only where its lines hold two vectors.
    let wanted = lanes(backend) << u8::from(is_cheap(schedule));
    let is_too_wide =
        backend == Backend::Avx512 && (key.largest_group < wanted || is_gathering(schedule, key));
    let backend = if is_too_wide { Backend::Avx2 } else { backend };
    (backend, can_be_narrow && key.largest_group >= lanes(backend))
}
