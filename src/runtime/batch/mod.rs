//! Many rows: blocks, threads, conversion buffers, faults and cancelling.

pub(crate) mod columns;
pub(crate) mod lines;
pub(crate) mod pool;
pub(crate) mod run;
pub(crate) mod threads;
pub(crate) mod totals;
pub(crate) mod worker;
