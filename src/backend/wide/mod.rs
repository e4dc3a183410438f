//! Compiles Cranelift IR of 256 bits (AVX2 with FMA) or 512 bits (AVX-512) to x86-64 code.
//!
//! It knows nothing of the language. It takes the IR as `codegen` writes it: every block comes after
//! the blocks that dominate it, and a loop's blocks are adjacent.

mod allocate;
mod assemble;
mod intrinsics;
mod isa;
mod liveness;
mod logic;
mod machine;
mod memory_operands;
mod moves;
mod narrow;
mod narrow_codes;
mod register_pressure;
mod select;
mod table_rows;
mod value_numbering;

use crate::codegen::KernelIr;
use crate::error::Result;

use super::MachineCode;
pub(crate) use isa::Isa;
use machine::Class;

pub(crate) fn compile(kernel: &KernelIr, isa: Isa) -> Result<MachineCode> {
    let mut function = select::select_instructions(kernel, isa);
    value_numbering::share_shuffles(&mut function);
    memory_operands::absorb_loads(&mut function, isa);
    if isa == Isa::Avx2 {
        register_pressure::relieve_pressure(
            &mut function,
            isa.allocatable(Class::Vector).count_ones() as usize,
        );
        table_rows::load_rows(&mut function);
    }
    let allocation = allocate::allocate_registers(&function, isa);
    assemble::assemble(&function, &allocation, isa)
}
