//! All that a program's passes depend on. It holds no length, stride or address, so few patterns serve all data.

use super::extents::Domain;
use crate::array::shape::AxisSet;
use crate::graph::passes::stored_types::Stored;

#[derive(Clone, PartialEq)]
pub(crate) struct Pattern {
    pub ndim: usize,
    /// The axes whose length is not 1, and those whose length is 0.
    pub long: AxisSet,
    pub empty: AxisSet,
    /// The axes along which the data comes in parts.
    pub cut: AxisSet,
    /// The axes along which each input moves, unless it is one value.
    pub inputs: Vec<Option<AxisSet>>,
    pub outputs: Vec<OutputPattern>,
    /// For each input and then each output that is reached by address. It is empty if the program has no arrays.
    pub stored: Vec<Option<Stored>>,
    /// That of each call of a reduction.
    pub domains: Vec<Domain>,
    /// An axis to unroll, and its length.
    pub unrolled: Option<(usize, usize)>,
    /// Lines are short enough to keep a costly value of each row from one pass to the next.
    pub keeps_values: bool,
    /// Every position fits in 32 bits.
    pub has_small_positions: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct OutputPattern {
    pub axes: AxisSet,
    /// It overlaps an input, so it waits in a temporary until all has been read.
    pub is_deferred: bool,
}
