//! Batches: each back end beside Rust, fast mode, and threads.

use std::cell::RefCell;

use numlift::{Backend, Program};

use crate::by_hand::by_hand;
use crate::report::{Table, best_times, geometric_mean};
use crate::workloads::{Column, Workload, bind};

/// Every workload's columns fit in a level-2 cache.
pub const CACHED_ROWS: usize = 16_384;

pub type Contender<'a> = Box<dyn Fn(&[Column], &mut Column) + 'a>;

fn batch_of<'a>(program: Program) -> Contender<'a> {
    Box::new(move |inputs, output| bind(&program, inputs, output).run().unwrap())
}

/// Nanoseconds per row of each contender, once its results have been checked.
pub fn race(workload: &Workload, rows: usize, contenders: &[Contender<'_>]) -> Vec<f64> {
    let (inputs, blank) =
        (workload.draw(rows), Column::for_output(&workload.builder().build().unwrap(), rows));
    let mut expected = blank.clone();
    (by_hand(&workload.name).plain)(&inputs, &mut expected);
    for contender in contenders {
        let mut output = blank.clone();
        contender(&inputs, &mut output);
        output.check(&expected, &workload.name);
    }
    let output = RefCell::new(blank);
    let mut runs: Vec<_> =
        contenders.iter().map(|contender| || contender(&inputs, &mut output.borrow_mut())).collect();
    let mut runs: Vec<&mut dyn FnMut()> = runs.iter_mut().map(|run| run as _).collect();
    best_times(&mut runs).into_iter().map(|seconds| seconds * 1e9 / rows as f64).collect()
}

pub fn batches(workloads: &[Workload]) {
    let backends: Vec<Backend> =
        Backend::available().filter(|&backend| backend != Backend::Interpreter).collect();
    let names: Vec<String> = backends.iter().map(Backend::to_string).collect();
    let mut headings = vec!["workload", "plain Rust", "native Rust"];
    headings.extend(names.iter().map(String::as_str));
    headings.extend(["scalar / simd128", "simd128 / widest", "native Rust / widest"]);
    let mut table = Table::start("Batches, in ns per row, on one thread", &headings);
    for workload in workloads {
        let rust = by_hand(&workload.name);
        let mut contenders: Vec<Contender<'_>> = vec![Box::new(rust.plain), Box::new(rust.native)];
        contenders.extend(
            backends.iter().map(|&backend| batch_of(workload.builder().backend(backend).build().unwrap())),
        );
        let mut row = race(workload, CACHED_ROWS, &contenders);
        let widest = row[row.len() - 1];
        row.extend([row[2] / row[3], row[3] / widest, row[1] / widest]);
        table.row(&workload.name, row);
    }
    table.finish("geometric mean", geometric_mean);
}

/// Times two builds of each workload, and gives their ratio too.
fn compare(
    title: &str,
    headings: [&str; 2],
    rows: usize,
    workloads: &[Workload],
    build: fn(&Workload, bool) -> Program,
) {
    let mut table = Table::start(title, &["workload", headings[0], headings[1], "ratio"]);
    for workload in workloads {
        let times =
            race(workload, rows, &[false, true].map(|is_second| batch_of(build(workload, is_second))));
        table.row(&workload.name, vec![times[0], times[1], times[0] / times[1]]);
    }
    table.finish("geometric mean", geometric_mean);
}

pub fn fast_mode(workloads: &[Workload]) {
    let build = |workload: &Workload, fast| workload.builder().fast(fast).build().unwrap();
    compare("Fast mode, in ns per row, on one thread", ["default", "fast"], CACHED_ROWS, workloads, build);
}

pub fn threads(workloads: &[Workload]) {
    let build = |workload: &Workload, two| workload.builder().threads(1 + usize::from(two)).build().unwrap();
    compare("Four million rows, in ns per row", ["one thread", "two threads"], 4_000_000, workloads, build);
}
