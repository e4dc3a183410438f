//! Many rows: walks a loop nest, with its threads, conversion buffers, faults and cancelling.
//!
//! From the outside in: `run` checks a batch and finds its `arrays`; `plan` makes a `sweep` for each
//! pass; `tiles` takes them through the data; `map` and `reduce` cut a pass into boxes of rows; and
//! a `worker` calls a kernel on each box.

pub(crate) mod arrays;
mod broadcasts;
pub(crate) mod columns;
mod convert;
mod cursor;
mod duties;
mod map;
mod parts;
mod plan;
mod pool;
pub(crate) mod recent;
mod reduce;
mod row_box;
mod row_by_row;
pub(crate) mod run;
pub(crate) mod shapes;
mod stream;
mod sweep;
mod threads;
mod tiles;
pub(crate) mod totals;
pub(crate) mod view;
mod worker;
