//! What a plan is: a tree of steps, each of which works on a box of the grid.
//!
//! `(m - mean(m, axis=1))*w` on a large matrix with the other byte order:
//!
//! ```text
//! cut into tiles of lines
//!     convert m                     into a buffer
//!     two sweeps in one kernel      the sums, and the means
//!     convert m, sweep              the result
//! ```

use std::sync::Arc;

use crate::array::ElementType;
use crate::array::shape::{Shape, Strides};
use crate::codegen::abi::MOST_GROUP_ROWS;
use crate::costs::tuning::WORTH_ALIGNING;
use crate::error::Error;
use crate::runtime::code::chores::Merger;
use crate::runtime::code::joined::JoinedKernel;
use crate::runtime::code::launch::Launch;
use crate::shrink::shrunk;

pub(crate) struct Plan {
    /// Of the grid. That of its first axis is for one place along the data's first axis, if the plan `stretches`.
    pub lens: Shape,
    pub stretches: bool,
    /// The words of the buffers that no cut holds.
    pub words: usize,
    pub steps: Vec<Step>,
    /// The inputs that `interp` searches.
    pub searched_tables: Vec<usize>,
}

pub(crate) enum Step {
    Cut(Box<Cut>),
    /// A cut along one axis, and more steps for each piece, which wait until its neighbours have had the cut's own.
    Staggered(Box<Cut>, Vec<Step>),
    Convert(Convert),
    Sweep(Sweep),
    Joined(Joined),
    MergePlanes(Merge),
}

/// What an operand's address counts from.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Base {
    Zero,
    /// The array at this position among the inputs and the outputs.
    Array(usize),
    /// Where a stream's operands are collected.
    Collected,
    /// The number that row 0 has in draws.
    FirstDraw,
    /// So many times the length of the data's first axis.
    Length(usize),
    /// The buffers of the cut at this depth, which hold just its present piece. The operand has so many bytes.
    Buffer {
        depth: usize,
        bytes: usize,
    },
}

/// An array, or a counter, over the grid.
#[derive(Clone)]
pub(crate) struct Operand {
    pub base: Base,
    pub offset: usize,
    pub strides: Strides,
    /// `None` for a counter, whose address is its value.
    pub element: Option<ElementType>,
    pub is_swapped: bool,
}

/// Pieces of `extent` along an axis. The last one also takes a rest of less than `least`.
#[derive(Clone, Copy)]
pub(crate) struct CutAxis {
    pub axis: usize,
    pub extent: usize,
    pub least: usize,
}

impl CutAxis {
    /// The pieces of a box.
    #[inline]
    pub fn count(&self, lens: &[usize]) -> usize {
        lens[self.axis].saturating_sub(self.least) / self.extent + 1
    }
}

/// Runs its steps on each piece of a box, on several threads if that takes long enough.
pub(crate) struct Cut {
    /// The slowest first.
    pub axes: Vec<CutAxis>,
    /// The most pieces along the last of them that may run as one.
    pub together: usize,
    /// Or the most that its one kernel goes through in a call, as bundles.
    pub bundles: usize,
    /// The words of its buffers.
    pub words: usize,
    pub steps: Vec<Step>,
    pub pace: Pace,
    /// The rows' numbers, if a row can fail and a later piece can have a lower one.
    pub numbers: Option<Operand>,
    /// If it cuts a reduction's rows: the states of each piece, and where they go once they are merged.
    pub blocks: Option<[Merge; 2]>,
}

/// How long a piece takes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Pace {
    pub rows: usize,
    pub work: usize,
    /// It may take far longer than its work says.
    pub is_open_ended: bool,
    /// Its rows must run in order, on the caller's thread.
    pub is_impure: bool,
    /// Its additions must be made in order, on any thread.
    pub deposits: bool,
}

/// Copies what a kernel cannot reach where it lies, such as the other byte order.
pub(crate) struct Convert {
    pub from: Operand,
    pub to: Operand,
    /// The last is that of a line.
    pub axes: Shape,
    /// The error for an integer that it rounds.
    pub refusal: Option<Error>,
}

/// Calls a kernel on each plane of a box.
pub(crate) struct Sweep {
    pub launch: Launch,
    /// The axes of its lines, steps and lanes, and the others.
    pub axes: [usize; 3],
    pub others: Shape,
    /// One for each port.
    pub operands: Vec<Operand>,
    /// The rows' numbers, if a row can fail, and whether an error names one.
    pub numbers: Option<(Operand, bool)>,
    /// The bytes from one word of its states to the next.
    pub word_stride: usize,
    /// The port to align on a long line, and whether the outputs then bypass the caches.
    pub aligned: Option<(usize, bool)>,
}

/// Whether a line of so many rows and such elements has room for both ends and a middle, and gains from them.
#[inline]
pub(crate) fn is_worth_aligning(rows: usize, size: usize) -> bool {
    rows >= 4 * MOST_GROUP_ROWS && rows.saturating_mul(size) >= shrunk(WORTH_ALIGNING, 1)
}

/// Sweeps that share a kernel.
pub(crate) struct Joined {
    pub kernel: Arc<JoinedKernel>,
    pub sweeps: Vec<Sweep>,
    /// If it is all that a cut does: how far each operand moves from one piece to the next.
    pub advances: Vec<isize>,
}

/// The states of a pass, for the results of one tile.
#[derive(Clone)]
pub(crate) struct Merge {
    pub merger: Arc<Merger>,
    /// The results in the first plane of the first word.
    pub states: Operand,
    pub kept: Shape,
    /// The reduced axes other than that of the steps.
    pub others: Shape,
    pub plane_stride: usize,
    pub word_stride: usize,
}

/// What is to be done with a pass, where the data comes in parts. An address is that of some columns of words,
/// and comes with the bytes from one to the next.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Duty {
    Skip,
    Run,
    /// Run it, and leave its states here, each in C order.
    Keep(usize, usize),
    /// Its states are these.
    Given(usize, usize),
    /// Leave the operands of its folds so far after `Base::Collected`.
    Collect(usize, usize),
}
