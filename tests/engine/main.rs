//! The compiler's back ends, the runtime and the API, as a user of the crate meets them.

mod batches;
mod boundaries;
mod caller_arrays;
mod draws;
mod faults;
mod generated;
mod guarded;
mod host;
mod large_calls;
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod linux;
mod modes;
mod random_programs;
mod reductions;
mod rounding_modes;
mod same_bits;
mod shaped;
mod single_calls;
mod sizes;
mod system;
mod systems;
mod uneven_loops;
mod untaken_arms;
#[cfg(all(windows, target_arch = "x86_64"))]
mod windows;

use std::io::Write;
use std::sync::Once;

use numlift::{Backend, Program, ProgramBuilder};

/// Every back end that this processor has. It says once which it lacks.
fn backends() -> impl Iterator<Item = Backend> {
    static NOTICE: Once = Once::new();
    NOTICE.call_once(|| {
        for backend in [Backend::Avx2, Backend::Avx512].into_iter().filter(|backend| !backend.is_available())
        {
            skipped(&format!("the {backend} back end, which this processor lacks"));
        }
    });
    Backend::available()
}

/// Writes past the test harness, which hides the output of tests that pass.
fn skipped(what: &str) {
    std::io::stderr().write_all(format!("skipped: {what}\n").as_bytes()).unwrap();
}

fn on_each_backend(builder: ProgramBuilder) -> impl Iterator<Item = Program> {
    backends().map(move |backend| builder.clone().backend(backend).build().unwrap())
}

fn counting(rows: usize) -> Vec<f64> {
    (0..rows).map(|row| row as f64).collect()
}

/// All NaNs count as one.
fn bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| if value.is_nan() { u64::MAX } else { value.to_bits() }).collect()
}
