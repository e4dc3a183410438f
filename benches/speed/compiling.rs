//! The time from text to a first result, and how time and memory grow with a program's size.

use peak_alloc::PeakAlloc;

use crate::by_hand::by_hand;
use crate::report::{Table, median, seconds};
use crate::workloads::{Column, Workload, bind};

#[global_allocator]
static MEMORY: PeakAlloc = PeakAlloc;

/// Fewer rows would get a smaller kernel than long batches do.
const BATCH_ROWS: usize = 64;

pub fn workloads(workloads: &[Workload]) {
    let mut table = Table::start("From text to a first result, in µs", &["workload", "batch", "single call"]);
    for workload in workloads {
        let (inputs, call) = (workload.draw(1), by_hand(&workload.name).numlift_calls);
        let rows = workload.draw(BATCH_ROWS);
        let build = || workload.builder().build().unwrap();
        let [mut output, mut results] = [1, BATCH_ROWS].map(|rows| Column::for_output(&build(), rows));
        let batch =
            median((0..51).map(|_| seconds(|| bind(&build(), &rows, &mut results).run().unwrap())).collect());
        let single = median((0..51).map(|_| seconds(|| call(&build(), &inputs, &mut output))).collect());
        table.row(&workload.name, vec![batch * 1e6, single * 1e6]);
    }
    table.finish("median", median);
}

/// A program of about this many nodes, and its value at `x = 1`.
type Shape = fn(usize) -> (String, f64);

fn flat_sum(nodes: usize) -> (String, f64) {
    let terms: Vec<String> = (1..=nodes / 4).map(|k| format!("{k}*x")).collect();
    (terms.join(" + "), (1..=nodes / 4).sum::<usize>() as f64)
}

/// Every variable is alive to the end, so nearly all are spilled.
fn live_variables(nodes: usize) -> (String, f64) {
    let count = nodes / 6;
    let steps: String = (1..=count).map(|k| format!("v{k} = v{} + x\n", k - 1)).collect();
    let terms: Vec<String> = (1..=count).rev().map(|k| format!("v{k}")).collect();
    (format!("v0 = 0\n{steps}{}", terms.join(" + ")), (1..=count).sum::<usize>() as f64)
}

/// A call of `sin` counts as the fifty operations that it takes.
fn sines(nodes: usize) -> (String, f64) {
    let terms: Vec<String> = (1..=nodes / 50).map(|k| format!("sin({k}*x)")).collect();
    (terms.join(" + "), (1..=nodes / 50).map(|k| (k as f64).sin()).sum())
}

fn branches(nodes: usize) -> (String, f64) {
    let steps: String =
        (1..=nodes / 20).map(|k| format!("if x > {}; s += sqrt(x*{}) / x; end\n", k % 2, k * k)).collect();
    (format!("s = 0\n{steps}s"), (1..=nodes / 20).filter(|k| k % 2 == 0).sum::<usize>() as f64)
}

pub fn scaling() {
    let headings = ["program, nodes", "batch, ms", "batch, MB", "single call, ms", "single call, MB"];
    let mut table = Table::start("Large programs, from text to a first result", &headings);
    let shapes: [(&str, Shape); 4] =
        [("sum", flat_sum), ("variables", live_variables), ("sines", sines), ("branches", branches)];
    for (name, shape) in shapes {
        for nodes in [1000, 10_000, 100_000] {
            let (source, expected) = shape(nodes);
            let measure = |is_batch: bool| {
                let before = MEMORY.current_usage();
                MEMORY.reset_peak_usage();
                let run = || {
                    let program = numlift::compile(&source).unwrap();
                    let value = if is_batch {
                        program.map(&[&[1.0; BATCH_ROWS]]).unwrap()[0]
                    } else {
                        program.eval(&[1.0]).unwrap()
                    };
                    assert!(
                        (value - expected).abs() <= 1e-9 * (1.0 + expected.abs()),
                        "{name} gave {value}, not {expected}"
                    );
                };
                let time = median((0..5).map(|_| seconds(run)).collect());
                [time * 1e3, (MEMORY.peak_usage() - before) as f64 / 1e6]
            };
            table.row(&format!("{name}, {nodes}"), [true, false].map(measure).concat());
        }
    }
}
