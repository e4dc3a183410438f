//! The `numlift` command.
//!
//! A run flows from `read` (each format) through `data` (columns by name, side by side) and `job`
//! (the compiled formula) to `write` or `plot`, one chunk of rows at a time.

mod args;
mod column;
mod commands;
mod data;
mod formula;
mod interrupt;
mod job;
mod npy;
mod origin;
mod parse;
mod plot;
mod print;
mod progress;
mod prompt;
mod read;
mod report;
mod transpose;
mod words;
mod workers;
mod write;

use std::process::ExitCode;

use args::Command;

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
        Some(Command::Eval(args)) => commands::eval(args),
        Some(Command::Run(args)) => commands::run(args),
        Some(Command::Plot(args)) => plot::run(args),
        Some(Command::Explain(args)) => commands::explain(args),
        Some(Command::Functions { search }) => commands::functions(search.as_deref()),
        Some(Command::Completions { shell }) => commands::completions(shell),
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    report::error(&error);
    ExitCode::from(if error.is::<report::Usage>() { 2 } else { 1 })
}
