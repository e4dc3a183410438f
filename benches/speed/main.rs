//! `cargo bench --bench speed` prints each table below as Markdown. A further `-- batches waves` picks tables
//! and workloads by name. Every timed result is checked against plain Rust.

mod by_hand;
mod calls;
mod compiling;
mod large_calls;
mod matrix_calls;
mod report;
mod throughput;
mod workloads;

use workloads::Workload;

type Section = (&'static str, fn(&[Workload]));

const SECTIONS: [Section; 8] = [
    ("batches", throughput::batches),
    ("fast", throughput::fast_mode),
    ("threads", throughput::threads),
    ("calls", calls::single_calls),
    ("matrices", |_| matrix_calls::beside_rust()),
    ("large", |_| large_calls::beside_c()),
    ("compile", compiling::workloads),
    ("scaling", |_| compiling::scaling()),
];

fn main() {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let mut workloads = workloads::load();
    if workloads.iter().any(|workload| words.contains(&workload.name)) {
        workloads.retain(|workload| words.contains(&workload.name));
    }
    let is_named = |(name, _): &Section| words.iter().any(|word| word == name);
    let wants_all = !SECTIONS.iter().any(is_named);
    SECTIONS.iter().filter(|section| wants_all || is_named(section)).for_each(|(_, run)| run(&workloads));
}
