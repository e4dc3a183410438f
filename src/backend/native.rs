//! Cranelift's own compiler, which takes 1 and 2 lanes on every processor that it knows.

use std::cell::OnceCell;

use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{CodegenError, Context, ir};
use cranelift_module::{FuncId, ModuleReloc};

use super::{MachineCode, neon};
use crate::codegen::abi::CACHE_LINE;
use crate::error::{Error, ErrorKind, Result};

/// Past this many instructions, the good register allocator's time grows faster than the code.
const HUGE: usize = 5000;

/// The processor that this runs on. Each thread finds it for itself, since a fork could strand a shared lock.
pub(crate) fn host() -> Result<OwnedTargetIsa> {
    let find = || detect("backtracking");
    thread_local!(static HOST: OnceCell<Result<OwnedTargetIsa>> = const { OnceCell::new() });
    HOST.try_with(|host| host.get_or_init(find).clone()).unwrap_or_else(|_| find())
}

/// The same, with the settings that suit a function's size.
pub(crate) fn host_for(function: &ir::Function) -> Result<OwnedTargetIsa> {
    if function.dfg.num_insts() > HUGE { detect("single_pass") } else { host() }
}

fn detect(allocator: &str) -> Result<OwnedTargetIsa> {
    configure(cranelift_native::builder().map_err(unsupported)?, allocator)
}

pub(crate) fn configure(builder: isa::Builder, allocator: &str) -> Result<OwnedTargetIsa> {
    let mut flags = settings::builder();
    // The graph is optimised already, and Cranelift's optimiser would undo the interleaving.
    for (name, value) in [
        ("opt_level", "none"),
        ("regalloc_algorithm", allocator),
        ("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" }),
        ("enable_probestack", "true"),
        ("probestack_strategy", "inline"),
        ("unwind_info", "false"),
        ("use_colocated_libcalls", "false"),
        ("is_pic", "false"),
    ] {
        flags.set(name, value).map_err(unsupported)?;
    }
    builder.finish(settings::Flags::new(flags)).map_err(unsupported)
}

fn unsupported(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Unsupported, format!("cannot compile for this processor: {cause}"))
}

pub(crate) fn compile(mut function: ir::Function, isa: &dyn TargetIsa) -> Result<MachineCode> {
    let mut bytes = if isa.name() == "aarch64" { neon::prepare(&mut function) } else { Vec::new() };
    let entry = bytes.len().next_multiple_of(CACHE_LINE);
    bytes.resize(entry, 0);
    let mut context = Context::for_function(function);
    context.compile(isa, &mut ControlPlane::default()).map_err(|error| match error.inner {
        CodegenError::ImplLimitExceeded | CodegenError::CodeTooLarge => {
            Error::new(ErrorKind::Limit, "the program is too large to compile")
        }
        cause => Error::new(ErrorKind::Internal, format!("Cranelift refused the kernel: {cause:?}")),
    })?;
    let buffer = &context.compiled_code().expect("it was just compiled").buffer;
    bytes.extend_from_slice(buffer.data());
    let relocate = |relocation| {
        let own = ModuleReloc::from_mach_reloc(relocation, &context.func, FuncId::from_u32(0));
        ModuleReloc { offset: own.offset + entry as u32, ..own }
    };
    Ok(MachineCode {
        bytes,
        entry,
        frame_bytes: buffer.frame_layout().map_or(0, |layout| layout.frame_to_fp_offset as usize),
        relocations: buffer.relocs().iter().map(relocate).collect(),
    })
}
