//! Runs a plan: fills in its addresses and lengths, and calls its kernels.
//!
//! `cuts` goes through pieces, on `threads` if they take long. `sweeps` calls a kernel on the planes of a piece.

mod cuts;
pub(crate) mod forest;
mod job;
mod paused_rows;
mod planes;
mod pool;
mod row_by_row;
mod staggers;
mod sweeps;
mod threads;
mod uneven_loops;

pub(crate) use job::Job;
pub(crate) use threads::Leave;
