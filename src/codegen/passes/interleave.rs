//! Chooses how many independent vectors go through a kernel side by side.

use crate::codegen::abi::{has_open_locals, local_offsets};
use crate::graph::passes::dependence::divergent;
use crate::graph::passes::schedule::Schedule;
use crate::graph::{Kind, Op};

/// More operations than this in a row's code overflow the processor's cache of decoded ones.
const CODE_BUDGET: usize = 2400;
/// Local arrays beyond this many elements for a group of rows fall out of the nearer caches.
const ARRAY_BUDGET: usize = 1 << 15;

/// As many copies as the registers allow, and always a power of two.
pub(crate) fn copies(schedule: &Schedule, lanes: usize, registers: usize) -> usize {
    let graph = &schedule.graph;
    let operations = graph.nodes.len() - schedule.row_start;
    // A line of open length leaves room for two copies.
    let elements = local_offsets(graph, |_| 0)[graph.arrays.len()]
        .max(usize::from(has_open_locals(graph)) * ARRAY_BUDGET / 2 / lanes);
    let pressure = pressure(schedule);
    // Spills cost the wide back end less than they cost Cranelift, and at 4 lanes it takes the copies
    // out of step to avoid them. Arm's cores have more units to fill than the old x86 ones with 2 lanes.
    let room = match lanes {
        ..=2 if registers > 16 => 2 * registers,
        ..=2 => registers + registers / 2,
        4 => 6 * registers,
        _ => 3 * registers,
    };
    let fits = |copies: &usize| {
        copies * pressure <= room
            && copies * operations <= CODE_BUDGET
            && copies * lanes * elements <= ARRAY_BUDGET
    };
    // Four chains keep one unit busy, and are worth some spills. Eight keep two busy, but only pay
    // where all stays in registers.
    let has_masks = graph.nodes[schedule.row_start..].iter().any(|node| node.kind == Kind::Mask);
    let most = if !has_masks && 8 * pressure < registers + usize::from(lanes > 2) { 8 } else { 4 };
    [most, 4, 2].into_iter().find(fits).unwrap_or(1)
}

/// The most values that need a vector register for each copy at one time.
fn pressure(schedule: &Schedule) -> usize {
    let graph = &schedule.graph;
    let divergent = divergent(graph);
    let mut last_use = vec![0; graph.nodes.len()];
    for (value, node) in graph.iter() {
        // What only a slow path reads can wait in memory.
        let read = if let Op::Repair(slow) = node.op { &node.args[..=slow.results] } else { &node.args[..] };
        read.iter().for_each(|arg| last_use[arg.index()] = value.index());
    }
    graph.output_values().for_each(|value| last_use[value.index()] = graph.nodes.len());
    let mut ending = vec![0; graph.nodes.len() + 1];
    let (mut live, mut most) = (0, 1);
    for (value, node) in graph.iter() {
        live -= ending[value.index()];
        if divergent[value.index()] && node.kind.is_number() && last_use[value.index()] > 0 {
            live += 1;
            ending[last_use[value.index()]] += 1;
        }
        most = live.max(most);
    }
    most
}
