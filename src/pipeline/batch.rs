//! The passes from a stage's graph to a batch kernel's IR, in order.

use super::Linkage;
use crate::backend::Backend;
use crate::codegen::KernelIr;
use crate::codegen::abi::{MOST_GROUP_ROWS, Target};
use crate::codegen::kernel::key::{KernelKey, specialise};
use crate::codegen::kernel::{KernelPass, State, generate_batch};
use crate::codegen::passes::counted_loops::hoist_bookkeeping;
use crate::codegen::passes::integer_indices::with_integer_indices;
use crate::codegen::passes::interleave;
use crate::codegen::passes::lane_width::can_be_narrow;
use crate::codegen::passes::list_scheduling::list_schedule;
use crate::codegen::passes::neighbour_checks::merge_neighbour_checks;
use crate::codegen::passes::software_pipelining::pipeline_divisions;
use crate::costs::tuning::CHEAP_ROW;
use crate::graph::derivative::haste::without_alarms;
use crate::graph::nest::fold::Fold;
use crate::graph::nest::fold_graphs::with_running_states;
use crate::graph::passes::integer_division::expand_integer_divisions;
use crate::graph::passes::schedule::{Rows, Schedule, schedule};
use crate::graph::{Graph, Op};

/// A longer kernel waits for its own instructions, and is slow enough to compile as it is.
const MOST_SCHEDULED_ALONE: usize = 5000;

/// A graph with no reductions left. If it folds, its last outputs are the operands of `folds`.
#[derive(Clone, Copy)]
pub(crate) struct BatchPass<'a> {
    pub graph: &'a Graph,
    pub key: &'a KernelKey,
    pub folds: &'a [Fold],
}

/// The IR of a kernel, its back end, which may have narrower vectors than `backend`, and the target of each pass.
pub(crate) fn batch_ir(
    passes: &[BatchPass<'_>],
    backend: Backend,
    linkage: Linkage,
) -> (KernelIr, Backend, Vec<Target>) {
    let schedules: Vec<Schedule> = passes.iter().map(|pass| in_order(pass, backend)).collect();
    let backend = widest_that_pays(passes, &schedules, backend);
    let fit = |(pass, schedule)| fitted(pass, schedule, backend, linkage);
    let passes: Vec<KernelPass<'_>> = passes.iter().zip(schedules).map(fit).collect();
    (generate_batch(&passes), backend, passes.iter().map(|pass| pass.target).collect())
}

fn in_order(&BatchPass { graph, key, folds }: &BatchPass<'_>, backend: Backend) -> Schedule {
    // The ports are numbered first, since an alarm may be all that reads one.
    let graph = specialise(graph, key);
    let graph = if key.is_hasty { without_alarms(&graph) } else { graph };
    let looks_up = graph.nodes.iter().any(|node| matches!(node.op, Op::Fetch(..)));
    let graph = match looks_up && backend.lanes() == 1 {
        true => hoist_bookkeeping(&schedule(&with_integer_indices(&graph, key), Rows::Many).graph),
        false => merge_neighbour_checks(&graph).unwrap_or(graph),
    };
    let graph =
        if folds.is_empty() { graph } else { with_running_states(&graph, folds, key.ports.len() as u32) };
    schedule(&expand_integer_divisions(&graph, backend.lanes() == 1).unwrap_or(graph), Rows::Many)
}

/// Chooses a pass's lanes and copies, and orders its operations for them.
fn fitted<'a>(
    &BatchPass { key, folds, .. }: &BatchPass<'a>,
    mut schedule: Schedule,
    backend: Backend,
    Linkage { convention, helper }: Linkage,
) -> KernelPass<'a> {
    let is_narrow = key.largest_group >= 2 * backend.lanes() && has_narrow_rows(&schedule, backend);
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
    KernelPass { schedule, key, state, target: Target { lanes, is_narrow, copies, convention, helper } }
}

fn is_cheap(Schedule { graph, row_start }: &Schedule) -> bool {
    graph.nodes[*row_start..].iter().map(|node| node.op.cost() as usize).sum::<usize>() <= CHEAP_ROW
}

fn is_gathering(schedule: &Schedule, key: &KernelKey) -> bool {
    key.has_lanes_apart() && is_cheap(schedule)
}

fn has_narrow_rows(schedule: &Schedule, backend: Backend) -> bool {
    backend.lanes() > 1 && can_be_narrow(&schedule.graph)
}

/// All back ends give the same bits.
fn widest_that_pays(passes: &[BatchPass<'_>], schedules: &[Schedule], backend: Backend) -> Backend {
    // A cheap row gains from AVX-512 only where its lines hold two vectors.
    let gains = |(BatchPass { key, .. }, schedule): (&BatchPass<'_>, &Schedule)| {
        let lanes = backend.lanes() << u8::from(has_narrow_rows(schedule, backend));
        key.largest_group >= lanes << u8::from(is_cheap(schedule)) && !is_gathering(schedule, key)
    };
    // Beside a fold or many lines, a single line has few rows.
    let has_many_rows = |pass: &BatchPass<'_>| pass.key.has_lines || !pass.folds.is_empty();
    let all_count = !passes.iter().any(has_many_rows);
    let counts = |&(pass, _): &(&BatchPass<'_>, _)| all_count || has_many_rows(pass);
    // A line that fills a vector of AVX2 may be too short for AVX-512, and yet too long for one of its vectors.
    let fit = || passes.iter().all(|pass| pass.key.largest_group != Backend::Avx2.lanes());
    match backend {
        Backend::Avx512 if !(fit() && passes.iter().zip(schedules).filter(counts).any(gains)) => {
            Backend::Avx2
        }
        _ => backend,
    }
}
