//! Single calls through a typed handle, beside a Rust function that is not inlined.

use crate::by_hand::by_hand;
use crate::report::{Table, geometric_mean};
use crate::throughput::{CACHED_ROWS, Contender, race};
use crate::workloads::Workload;

pub fn single_calls(workloads: &[Workload]) {
    let mut table = Table::start("Single calls, in ns", &["workload", "Rust", "numlift", "numlift / Rust"]);
    for workload in workloads {
        let (rust, program) = (by_hand(&workload.name), workload.builder().build().unwrap());
        let ours: Contender<'_> = Box::new(|inputs, output| (rust.numlift_calls)(&program, inputs, output));
        let times = race(workload, CACHED_ROWS, &[Box::new(rust.calls), ours]);
        table.row(&workload.name, vec![times[0], times[1], times[1] / times[0]]);
    }
    table.finish("geometric mean", geometric_mean);
}
