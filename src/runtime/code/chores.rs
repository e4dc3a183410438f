//! Folds plain columns of operands, and merges states. These kernels depend on no program, so a process compiles
//! each only once.
//!
//! States lie word by word. Each word has some *planes*, one for each leaf, and a plane has each strand of each
//! result. Planes merge in pairs, and strands in halves:
//!
//! ```text
//! planes    ((0 1) (2 3)) 4          strands   (0 2) (1 3)
//! ```

use std::sync::Arc;

use super::cache::Cache;
use super::kernel::{Machine, compiling};
use super::launch::{Launch, PortLayout};
use super::stage::Stage;
use crate::backend::Backend;
use crate::codegen::abi::{Frame, LANES, LINES, Loops, PortStrides, STEPS};
use crate::codegen::kernel::key::KernelKey;
use crate::costs::bits::{LEAF_STEPS, MOST_STRANDS};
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
        let (fold, graph) = (fold.widened(), chore.graph(fold.widened()));
        let inputs = std::iter::repeat_n(Input::new("", Type::Scalar, false), graph.nodes.len()).collect();
        let folds = if chore == Chore::Operands { vec![fold] } else { Vec::new() };
        Ok(Arc::new(Stage::with_folds(graph, inputs, folds, machine)))
    };
    STAGES.get_or_make(&(machine.backend, fold.widened(), chore), || compiling(make))
}

/// Merges two states that lie anywhere, or else so many strands that lie side by side.
fn merging(machine: Machine, fold: Fold, strands: Option<usize>) -> Result<&'static Launch> {
    static LAUNCHES: Cache<(Backend, Fold, Option<usize>), Launch> = Cache::new();
    LAUNCHES.get_or_make(&(machine.backend, fold.widened(), strands), || {
        let stage = stage(machine, fold, Chore::Merge(strands.unwrap_or(2)))?;
        let layout = |(position, port): (usize, &super::stage::Port)| {
            let record = strands.filter(|_| port.input.is_some()).unwrap_or(1);
            PortLayout {
                is_adjacent: position % record > 0,
                ..PortLayout::new(port.element, [0, 0, 8 * record as isize])
            }
        };
        let ports: Vec<PortLayout> = stage.ports.iter().enumerate().map(layout).collect();
        Launch::new(
            stage,
            &ports,
            KernelKey { largest_group: STATE_GROUP, has_lines: strands.is_none(), ..KernelKey::default() },
        )
    })
}

/// Merges the states of some folds. Its methods take the address of the first word, and the bytes to the next.
pub(crate) struct Merger {
    pub strands: usize,
    /// The words of all the folds.
    pub width: usize,
    folds: Vec<(usize, &'static Launch, Option<&'static Launch>)>,
}

impl Merger {
    pub fn new(machine: Machine, folds: &[Fold], strands: usize) -> Result<Self> {
        let launches = |&fold: &Fold| {
            let of_strands = (strands > 1).then(|| merging(machine, fold, Some(strands))).transpose()?;
            Ok((fold.width(), merging(machine, fold, None)?, of_strands))
        };
        let width = folds.iter().map(|fold| fold.width()).sum();
        Ok(Self { strands, width, folds: folds.iter().map(launches).collect::<Result<_>>()? })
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
        for &(width, launch, _) in self.folds.iter().filter(|_| lanes > 0) {
            let mut addresses = [0; 3 * MOST_WORDS];
            for word in 0..width {
                [addresses[2 * word], addresses[2 * word + 1], addresses[2 * width + word]] =
                    [sets[0], sets[1], sets[0]];
                sets = sets.map(|address| address + word_stride);
            }
            // SAFETY: the caller vouches for the sets. A group is loaded before it is stored, and none overlaps.
            unsafe { run(launch, [lines, 1, lanes], &addresses[..3 * width], &strides[..3 * width], 0) };
        }
    }

    /// Leaves one state for each result, side by side from the start of the first plane.
    ///
    /// # Safety
    ///
    /// Each word must have the strands of the results, rounded up to whole groups.
    #[inline]
    pub unsafe fn merge_strands(&self, mut address: usize, word_stride: usize, results: usize) {
        let mut addresses = [0; MOST_WORDS * (MOST_STRANDS + 1)];
        for &(width, _, launch) in &self.folds {
            let Some(launch) = launch else { return };
            // A kernel reads only the address of each record's first strand, and the interpreter all.
            let addresses = &mut addresses[..width * (self.strands + 1)];
            for word in 0..width {
                for strand in 0..if launch.kernel.is_some() { 1 } else { self.strands } {
                    addresses[word * self.strands + strand] = address + 8 * strand;
                }
                addresses[width * self.strands + word] = address;
                address += word_stride;
            }
            // SAFETY: the caller vouches for the states. A group is stored where it or an earlier one was loaded.
            unsafe {
                run(launch, [1, 1, results.next_multiple_of(STATE_GROUP)], addresses, &launch.strides, 0)
            };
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
    let lanes = if strands > 1 { strands } else { lens[LANES] };
    for (line, lane) in (0..lens[LINES]).flat_map(|line| (0..lanes).map(move |lane| (line, lane))) {
        let Some(fold) = own.folds.first() else {
            for (output, word) in
                evaluate(&own.graph, &row([line, 0, lane]).collect::<Vec<_>>()).into_iter().enumerate()
            {
                // SAFETY: as above.
                unsafe { place(columns + output, [line, 0, lane]).write(word) };
            }
            continue;
        };
        let (step, whole) = (Chore::Step.graph(*fold), lens[STEPS] / strands);
        for (leaf, first) in (0..whole).step_by(LEAF_STEPS).enumerate() {
            let steps = first..whole.min(first + LEAF_STEPS);
            let tail =
                (lens[STEPS] - strands + lane).checked_sub(whole * strands).filter(|_| steps.end == whole);
            let rows: Vec<[usize; 3]> = match strands {
                1 => steps.map(|step| [line, step, lane]).collect(),
                _ => steps
                    .map(|step| step * strands + lane)
                    .chain(tail.map(|at| whole * strands + at))
                    .map(|at| [line, at, 0])
                    .collect(),
            };
            let empty = fold.empty().iter().map(|&(_, bits)| bits).collect();
            let take = |state: Vec<u64>, index| {
                evaluate(&step, &state.into_iter().chain(row(index)).collect::<Vec<_>>())
            };
            for (word, bits) in rows.into_iter().fold(empty, take).into_iter().enumerate() {
                // SAFETY: as above.
                unsafe { place(columns, [line, leaf, lane]).byte_add(word * word_stride).write(bits) };
            }
        }
    }
}
