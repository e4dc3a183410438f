//! What is chosen and reordered for a kernel before any IR is made.

pub(crate) mod counted_loops;
pub(crate) mod integer_indices;
pub(crate) mod interleave;
pub(crate) mod lane_width;
pub(crate) mod list_scheduling;
pub(crate) mod neighbour_checks;
pub(crate) mod rare_tests;
pub(crate) mod software_pipelining;
