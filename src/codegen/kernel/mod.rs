//! A batch kernel: the loops around a graph, and the loads and stores of its ports.

mod fold;
pub(crate) mod key;
mod loops;
mod map;
mod merges;
pub(crate) mod ports;
mod records;
mod states;

use super::KernelIr;
use super::abi::Target;
use super::entry::generate_with;
use crate::codegen::abi::word_signature;
use crate::graph::passes::schedule::Schedule;
use key::KernelKey;
pub(crate) use states::State;

/// A kernel that stores a value for each row, and that folds if it has a `state`.
pub(crate) fn generate_batch(
    schedule: &Schedule,
    key: &KernelKey,
    state: Option<&State>,
    target: Target,
) -> KernelIr {
    let signature = word_signature(target.convention, 1, 1);
    generate_with(&schedule.graph, signature, Some(0), target, |generator, _| {
        generator.is_strided = key.has_lanes_apart();
        generator.lanes.has_silent_spare_lanes = true;
        match state {
            Some(state) => generator.fold_rows(key, state, schedule.row_start),
            None => generator.map_rows(key, schedule.row_start),
        }
    })
}
