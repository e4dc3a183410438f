//! Folds plain columns of operands, and merges states. These kernels depend on no program, so a process compiles
//! each only once.
//!
//! States lie word by word. Where several axes are reduced, each word has a *plane* of results for each place along
//! those that a kernel does not step through. Planes merge in pairs, as leaves do.

use std::sync::Arc;

use super::cache::Cache;
use super::kernel::{Machine, compiling};
use super::launch::{Launch, PortLayout};
use super::stage::Stage;
use crate::backend::Backend;
use crate::codegen::abi::{Frame, LANES, LINES, Loops, PortStrides, STEPS};
use crate::codegen::kernel::key::KernelKey;
use crate::costs::bits::LEAF_STEPS;
use crate::error::Result;
use crate::graph::ir::interpret::evaluate;
use crate::graph::nest::fold::Fold;
use crate::graph::nest::fold_graphs::Chore;
use crate::interface::{Input, Type};

/// States come in multiples of this many, so that a kernel which merges them has no tail.
pub(crate) const STATE_GROUP: usize = 4;

/// Those of the widest fold.
const MOST_WORDS: usize = 4;

/// The stage of a chore.
pub(crate) fn stage(machine: Machine, fold: Fold, chore: Chore) -> Result<&'static Arc<Stage>> {
    static STAGES: Cache<(Backend, Fold, Chore), Arc<Stage>> = Cache::new();
    let make = || {
        let (fold, graph) = (fold.widened(), chore.graph(&[fold.widened()]));
        let inputs = std::iter::repeat_n(Input::new("", Type::Scalar, false), graph.nodes.len()).collect();
        let folds = if chore == Chore::Operands { vec![fold] } else { Vec::new() };
        Ok(Arc::new(Stage::with_folds(graph, inputs, folds, machine)))
    };
    STAGES.get_or_make(&(machine.backend, fold.widened(), chore), || compiling(make))
}

fn merging(machine: Machine, fold: Fold) -> Result<&'static Launch> {
    static LAUNCHES: Cache<(Backend, Fold), Launch> = Cache::new();
    LAUNCHES.get_or_make(&(machine.backend, fold.widened()), || {
        let stage = stage(machine, fold, Chore::Merge)?;
        let ports: Vec<_> = stage.ports.iter().map(|port| PortLayout::new(port.element, [0, 0, 8])).collect();
        Launch::new(
            stage,
            &ports,
            KernelKey { largest_group: STATE_GROUP, has_lines: true, ..KernelKey::default() },
        )
    })
}

/// Merges the states of some folds. Its methods take the address of the first word, and the bytes to the next.
pub(crate) struct Merger {
    /// The words of all the folds.
    pub width: usize,
    folds: Vec<(usize, &'static Launch)>,
}

impl Merger {
    pub fn new(machine: Machine, folds: &[Fold]) -> Result<Self> {
        let launch = |&fold: &Fold| Ok((fold.width(), merging(machine, fold)?));
        let width = folds.iter().map(|fold| fold.width()).sum();
        Ok(Self { width, folds: folds.iter().map(launch).collect::<Result<_>>()? })
    }

    /// Merges two sets of states that have one plane each.
    pub fn merge(&self, states: &mut [u64], later: &[u64]) {
        let lanes = states.len() / self.width;
        assert!(states.len() == later.len() && lanes.is_multiple_of(STATE_GROUP));
        let addresses = [states.as_mut_ptr().expose_provenance(), later.as_ptr().expose_provenance()];
        // SAFETY: each slice has a line of whole groups for each word.
        unsafe { self.merge_pairs(addresses, 8 * lanes, [1, lanes], 0) };
    }

    /// Leaves all the planes in the first.
    ///
    /// # Safety
    ///
    /// Each word must have the planes, `plane_stride` bytes apart, each with the lanes rounded up to whole groups.
    #[inline]
    pub unsafe fn merge_planes(
        &self,
        address: usize,
        word_stride: usize,
        planes: usize,
        plane_stride: usize,
        lanes: usize,
    ) {
        let mut distance = 1;
        while distance < planes {
            let pairs = (planes + distance - 1) >> (distance.ilog2() + 1);
            let (addresses, lens) =
                ([address, address + distance * plane_stride], [pairs, lanes.next_multiple_of(STATE_GROUP)]);
            // SAFETY: the last pair's second plane is at most the last one.
            unsafe { self.merge_pairs(addresses, word_stride, lens, 2 * distance * plane_stride) };
            distance *= 2;
        }
    }

    /// # Safety
    ///
    /// Both sets must have these lines and lanes, in whole groups, for each word.
    unsafe fn merge_pairs(
        &self,
        mut sets: [usize; 2],
        word_stride: usize,
        [lines, lanes]: [usize; 2],
        line_stride: usize,
    ) {
        let strides = [[line_stride as isize, 0, 8]; 3 * MOST_WORDS];
        for &(width, launch) in self.folds.iter().filter(|_| lanes > 0) {
            let mut addresses = [0; 3 * MOST_WORDS];
            for word in 0..width {
                [addresses[word], addresses[width + word], addresses[2 * width + word]] =
                    [sets[0], sets[1], sets[0]];
                sets = sets.map(|address| address + word_stride);
            }
            // SAFETY: the caller vouches for the sets. A group is loaded before it is stored, and none overlaps.
            unsafe { run(launch, [lines, 1, lanes], &addresses[..3 * width], &strides[..3 * width], 0) };
        }
    }
}

/// Runs a chore on so many lines, steps and lanes.
///
/// # Safety
///
/// The launch must be of a chore's stage, and each port must have those rows as words.
#[inline]
pub(crate) unsafe fn run(
    launch: &Launch,
    lens: [usize; 3],
    addresses: &[usize],
    strides: &[PortStrides],
    word_stride: usize,
) {
    let Some(kernel) = &launch.kernel else {
        // SAFETY: the caller vouches for the ports.
        return unsafe { interpret(launch, lens, addresses, strides, word_stride) };
    };
    let loops = Loops { strides: strides.as_ptr(), word_stride, ..launch.loops(kernel, lens, addresses) };
    // SAFETY: a chore reads nothing of its frame but the loops, and cannot fail.
    unsafe { kernel.run(&mut Frame { loops, ..Frame::default() }) };
}

/// What the kernel does, a row at a time.
///
/// # Safety
///
/// As for `run`.
#[cold]
unsafe fn interpret(
    launch: &Launch,
    lens: [usize; 3],
    addresses: &[usize],
    strides: &[PortStrides],
    word_stride: usize,
) {
    let (own, strands) = (&launch.stage, launch.key.strands.unwrap_or(1));
    let place = |port: usize, index: [usize; 3]| -> *mut u64 {
        let distances = index.iter().zip(strides[port]).map(|(&count, stride)| count as isize * stride);
        std::ptr::with_exposed_provenance_mut(addresses[port].wrapping_add_signed(distances.sum()))
    };
    let columns = own.ports.iter().take_while(|port| port.input.is_some()).count();
    // SAFETY: the caller vouches for the rows.
    let row = |index| (0..columns).map(move |port| unsafe { place(port, index).read() });
    let lanes = if strands > 1 { 1 } else { lens[LANES] };
    for (line, lane) in (0..lens[LINES]).flat_map(|line| (0..lanes).map(move |lane| (line, lane))) {
        if own.folds.is_empty() {
            for (output, word) in
                evaluate(&own.graph, &row([line, 0, lane]).collect::<Vec<_>>()).into_iter().enumerate()
            {
                // SAFETY: as above.
                unsafe { place(columns + output, [line, 0, lane]).write(word) };
            }
            continue;
        }
        let state = fold_line(&own.folds, lens[STEPS], strands, &|step| row([line, step, lane]).collect());
        for (word, bits) in state.into_iter().enumerate() {
            // SAFETY: as above.
            unsafe { place(strides.len() - 1, [line, 0, lane]).byte_add(word * word_stride).write(bits) };
        }
    }
}

/// The state of so many rows, in the order of a kernel's operations.
fn fold_line(folds: &[Fold], rows: usize, strands: usize, row: &dyn Fn(usize) -> Vec<u64>) -> Vec<u64> {
    let [step, open, merge, merge_strands] =
        [Chore::Step, Chore::Open { is_masked: true }, Chore::Merge, Chore::MergeStrands]
            .map(|it| it.graph(folds));
    let apply = |graph, first: &[u64], second: &[u64]| evaluate(graph, &[first, second].concat());
    let empty: Vec<u64> = folds.iter().flat_map(|fold| fold.empty()).map(|(_, bits)| bits).collect();
    let (whole, leaf_rows) = (rows - rows % strands, LEAF_STEPS * strands);
    let leaf = |first: usize| {
        let end = if first + leaf_rows < whole { first + leaf_rows } else { rows };
        let opened = (end - first - 1) % strands + 1;
        let strand = |strand: usize| {
            let has_row = u64::from(strand < opened).wrapping_neg();
            let state = apply(&open, &apply(&step, &empty, &row(first + strand)), &[has_row]);
            (first + opened + strand..end)
                .step_by(strands)
                .fold(state, |state, at| apply(&step, &state, &row(at)))
        };
        let mut states: Vec<Vec<u64>> = (0..strands).map(strand).collect();
        while states.len() > 1 {
            let later = states.split_off(states.len() / 2);
            states = states.iter().zip(&later).map(|(a, b)| apply(&merge_strands, a, b)).collect();
        }
        states.remove(0)
    };
    let mut states: Vec<Vec<u64>> = (0..whole).step_by(leaf_rows).map(leaf).collect();
    while states.len() > 1 {
        let merged =
            |pair: &[Vec<u64>]| if let [a, b] = pair { apply(&merge, a, b) } else { pair[0].clone() };
        states = states.chunks(2).map(merged).collect();
    }
    states.remove(0)
}
