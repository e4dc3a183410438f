//! Generated programs, on every back end, against a plain evaluator of their trees.

#![no_main]

#[path = "../../tests/engine/generated/mod.rs"]
mod generated;

use libfuzzer_sys::fuzz_target;

fuzz_target!(|bytes: &[u8]| {
    let mut bytes = bytes.iter();
    let mut choose = |count: usize| bytes.next().map_or(0, |&byte| usize::from(byte) % count);
    generated::check(&mut generated::Choices::new(&mut choose), 6);
});
