//! A compiled function, with everything that its code refers to.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;

use cranelift_codegen::ir;
use cranelift_codegen::isa::CallConv;

use super::executable::Executable;
use super::float_state::StandardModes;
use super::host::panic_message;
use super::serve::serve;
use crate::backend::{Backend, MachineCode, native, wide};
use crate::codegen::abi::{Entry, Target};
use crate::codegen::{KernelIr, Referents, preserving_caller};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::Graph;
use crate::interface::Input;
use crate::pipeline::{Linkage, kernel_ir};

/// A frame up to this size is trusted to fit, like that of any other function.
const SMALL_FRAME: usize = 16 << 10;
/// The stack that the compiler, or a function that a kernel calls, may need.
const HEADROOM: usize = 256 << 10;

pub(super) struct Kernel {
    pub code: Executable,
    /// The rows that one pass of a batch kernel covers.
    pub group: usize,
    frame_bytes: usize,
    _referents: Referents,
}

impl Kernel {
    /// The kernel holds the addresses of the graph's constant arrays, so it must not outlive them.
    pub fn compile(graph: &Graph, inputs: &[Input], entry: Entry, backend: Backend) -> Result<Self> {
        compiling(|| {
            let (ir, target) = generate(graph, inputs, entry, backend)?;
            let (code, referents) = assemble(ir, backend)?;
            let (group, frame_bytes) = (target.group(), code.frame_bytes);
            Ok(Self { code: Executable::load(&code)?, group, frame_bytes, _referents: referents })
        })
    }

    #[inline]
    pub fn has_small_frame(&self) -> bool {
        self.frame_bytes <= SMALL_FRAME
    }

    /// Runs `call` on a stack with room for the kernel's frame.
    #[inline]
    pub fn with_stack<T>(&self, call: impl FnOnce() -> T) -> T {
        let needed = self.frame_bytes + HEADROOM;
        if self.has_small_frame() { call() } else { stacker::maybe_grow(needed, needed + HEADROOM, call) }
    }
}

/// A kernel's IR and machine code as text, and the machine that they are for.
pub(crate) fn listings(
    graph: &Graph,
    inputs: &[Input],
    entry: Entry,
    backend: Backend,
) -> Result<([String; 2], Target)> {
    compiling(|| {
        let (ir, target) = generate(graph, inputs, entry, backend)?;
        let text = ir.function.to_string();
        Ok(([text, assemble(ir, backend)?.0.to_string()], target))
    })
}

/// Runs a part of the compiler with stack to spare. A bug in it fails the program, not the process.
pub(crate) fn compiling<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    let _modes = StandardModes::enter();
    catch_unwind(AssertUnwindSafe(|| stacker::maybe_grow(HEADROOM, 4 * HEADROOM, work))).unwrap_or_else(
        |payload| {
            Err(Error::new(
                ErrorKind::Internal,
                format!("a bug in numlift's compiler: {}", panic_message(payload)),
            ))
        },
    )
}

fn generate(graph: &Graph, inputs: &[Input], entry: Entry, backend: Backend) -> Result<(KernelIr, Target)> {
    let convention = native::host()?.default_call_conv();
    let serve = (serve as *const ()).expose_provenance();
    // The wide back end keeps its registers over a call by itself.
    let helper = match backend.wide() {
        Some(_) => (serve, convention),
        None => {
            static CALLER: OnceLock<Executable> = OnceLock::new();
            let caller = get_or_make(&CALLER, || load_function(preserving_caller(serve, convention)))?;
            (caller.entry().expose_provenance(), CallConv::PreserveAll)
        }
    };
    Ok(kernel_ir(graph, inputs, entry, backend, Linkage { convention, helper }))
}

fn assemble(ir: KernelIr, backend: Backend) -> Result<(MachineCode, Referents)> {
    let code = match backend.wide() {
        Some(isa) => wide::compile(&ir, isa)?,
        None => compile_function(ir.function)?,
    };
    Ok((code, ir.referents))
}

fn compile_function(function: ir::Function) -> Result<MachineCode> {
    let isa = native::host_for(&function)?;
    native::compile(function, isa.as_ref())
}

pub(super) fn load_function(function: ir::Function) -> Result<Executable> {
    Executable::load(&compile_function(function)?)
}

/// No lock is held while `make` runs, so a fork cannot strand one, and a failure is not kept.
#[inline]
pub(super) fn get_or_make<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(made) => Ok(made),
        None => make().map(|made| cell.get_or_init(|| made)),
    }
}
