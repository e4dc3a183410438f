//! The `numlift` command.
//!
//! A run flows from a reader in `formats` through `data` (columns by name, side by side) and `job` (the
//! compiled formula) to a writer or a plot, one chunk of rows at a time. The modules build on each other in
//! this order: `wording`, `words`, `values`, `terminal`, `io`, `formats`, `args`, `data`, `job`, `commands`.

mod args;
mod commands;
mod data;
mod formats;
mod io;
mod job;
mod terminal;
mod values;
mod wording;

use std::process::ExitCode;

use args::Command;
use commands::{eval, listings, plot, prompt, run};
use terminal::{interrupt, report};

/// glibc gives each chunk's memory back to the system, and faults it in again for the next, until it
/// has seen a larger block freed. The block is never touched.
fn keep_freed_memory() {
    drop(std::hint::black_box(Vec::<u8>::with_capacity(16 << 20)));
}

fn main() -> ExitCode {
    keep_freed_memory();
    let command = args::parse();
    interrupt::install();
    let result = match command {
        None => return prompt::run(),
        Some(Command::Eval(args)) => eval::eval(args),
        Some(Command::Run(args)) => run::run(args),
        Some(Command::Plot(args)) => plot::run(args),
        Some(Command::Explain(args)) => listings::explain(args),
        Some(Command::Functions { search }) => listings::functions(search.as_deref()),
        Some(Command::Completions { shell }) => listings::completions(shell),
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    report::error(&error);
    ExitCode::from(if error.is::<report::Usage>() { 2 } else { 1 })
}
