//! Generated programs, types, shapes and arrays, on every back end, against plain Rust.

#![no_main]
// The tests use more of their modules than is tried here.
#![allow(dead_code)]

#[path = "../../tests/engine/generated/mod.rs"]
mod generated;
#[path = "../../tests/engine/guarded.rs"]
mod guarded;
#[path = "../../tests/engine/shaped"]
mod shaped {
    pub mod arrays;
    pub mod layouts;
    mod memory;
    mod plain;
}
#[path = "../../tests/typed/support.rs"]
mod support;
#[path = "../../tests/typed/random/mod.rs"]
mod typed;

use libfuzzer_sys::fuzz_target;
use support::on_each_backend;

fuzz_target!(|bytes: &[u8]| {
    let [family, rest @ ..] = bytes else { return };
    let seed = rest.iter().fold(0_u64, |seed, &byte| seed.rotate_left(9) ^ u64::from(byte));
    match family % 11 {
        0 | 1 => typed::check(seed),
        2 => shaped::layouts::check_layouts(seed),
        3 => shaped::layouts::check_overlaps(seed),
        4 => shaped::layouts::check_parts(seed),
        5 | 6 => _ = shaped::arrays::check_values(seed),
        7 => _ = shaped::arrays::check_derivatives(seed),
        _ => {
            let mut bytes = rest.iter();
            let mut choose = |count: usize| bytes.next().map_or(0, |&byte| usize::from(byte) % count);
            generated::check(&mut generated::Choices::new(&mut choose), 6);
        }
    }
});
