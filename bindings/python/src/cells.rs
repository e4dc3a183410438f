//! Where each input lies among the numbers that a packed call joins.
//!
//! A number takes one cell, and a row array one for each element. An input whose size is the data's takes an
//! argument of its own, which counts as one cell. So `t`, `v` of 3 and a table end at the cells 1, 4 and 5.

use std::ops::Range;

use crate::name::Name;

pub struct Cells {
    ends: Vec<usize>,
    /// The count of the inputs that take an argument of their own.
    pub whole_inputs: usize,
}

impl Cells {
    pub fn new(inputs: &[Name]) -> Self {
        let end = |end: &mut usize, name: &Name| {
            *end = end.saturating_add(name.fixed_len().unwrap_or(1));
            Some(*end)
        };
        Self {
            ends: inputs.iter().scan(0, end).collect(),
            whole_inputs: inputs.iter().filter(|name| name.fixed_len().is_none()).count(),
        }
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.ends.last().copied().unwrap_or(0)
    }

    /// The position of the input that has a cell. Past the last cell, it is the count of the inputs.
    pub fn input_at(&self, cell: usize) -> usize {
        self.ends.partition_point(|&end| end <= cell)
    }

    pub fn of_input(&self, input: usize) -> Range<usize> {
        input.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[input]
    }
}
