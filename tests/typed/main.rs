//! Typed programs: their types, their values and their errors, on every back end.

mod batches;
mod calls;
mod cases;
mod float32;
mod lanes;
mod mixtures;
mod random;

use numlift::{Backend, Program, ProgramBuilder, Value};

use batches::in_a_batch;

fn on_each_backend(builder: ProgramBuilder) -> impl Iterator<Item = Program> {
    Backend::available().map(move |backend| builder.clone().backend(backend).build().unwrap())
}

fn typed(source: &str) -> ProgramBuilder {
    Program::builder(source).typed(true)
}

/// Whether the types and the bits agree. All NaN are alike.
fn is_same(got: &Value, wanted: &Value) -> bool {
    format!("{got:?}") == format!("{wanted:?}")
}
