//! The C library. `include/numlift.h` is generated from these files, so their comments speak to C.
//!
//! Names, signatures and constants are kept for ever, and every type is opaque.

mod array;
mod batch;
mod bindings;
mod builder;
mod error;
mod host;
mod jacobian;
mod pointer;
mod program;
mod types;
mod values;

use std::ffi::c_char;

/// The library's version, as in "1.2.3".
#[unsafe(no_mangle)]
pub extern "C" fn numlift_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
