//! Cranelift IR to machine code: by Cranelift at 1 and 2 lanes, and by `wide` at 4 and 8.

mod choice;
mod listing;
pub(crate) mod native;
mod neon;
pub(crate) mod wide;

use cranelift_module::ModuleReloc;

pub use choice::Backend;

/// A function's code, not yet in executable memory.
pub(crate) struct MachineCode {
    pub bytes: Vec<u8>,
    /// Where the instructions start. Constants come before.
    pub entry: usize,
    /// The stack that it needs.
    pub frame_bytes: usize,
    /// Calls for operations that the processor lacks, such as `fma`, and the address of the constants.
    pub relocations: Vec<ModuleReloc>,
}
