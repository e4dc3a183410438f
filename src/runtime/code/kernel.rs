//! A compiled function, with everything that its code refers to.

use std::panic::{AssertUnwindSafe, catch_unwind};

use cranelift_codegen::ir;
use cranelift_codegen::isa::CallConv;

use super::cache::get_or_make;
use super::executable::Executable;
use super::float_state::StandardModes;
use crate::backend::{Backend, MachineCode, native, wide};
use crate::codegen::abi::{Entry, Frame};
use crate::codegen::kernel::key::KernelKey;
use crate::codegen::large::Section;
use crate::codegen::{KernelIr, Referents, preserving_caller};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::Graph;
use crate::graph::nest::fold::Fold;
use crate::graph::passes::single::superwords::Packed;
use crate::interface::Input;
use crate::pipeline::batch::{BatchPass, batch_ir};
use crate::pipeline::single::{pack_ir, plan_row, scalar_target};
use crate::pipeline::{Linkage, row_ir};
use crate::runtime::fork::OnceBox;
use crate::runtime::host::function::panic_message;

/// A frame up to this size is trusted to fit, like that of any other function.
const SMALL_FRAME: usize = 16 << 10;
/// The stack that the compiler, or a function that a kernel calls, may need.
const HEADROOM: usize = 256 << 10;

/// What a kernel is compiled for.
#[derive(Clone, Copy)]
pub(crate) struct Machine {
    pub backend: Backend,
    /// The address of the function that serves its requests.
    pub serve: usize,
}

/// What a kernel is to do with its graph.
#[derive(Clone, Copy)]
pub(crate) enum Purpose<'a> {
    Row(&'a [Input], Entry),
    Batch(&'a KernelKey, &'a [Fold]),
}

pub(crate) struct Kernel {
    pub code: Executable,
    /// The rows that one pass of a batch kernel covers.
    pub group: usize,
    frame_bytes: usize,
    _referents: Referents,
    _callees: Vec<Kernel>,
}

impl Kernel {
    pub fn compile(graph: &Graph, purpose: Purpose<'_>, machine: Machine) -> Result<Self> {
        compiling(|| {
            let (ir, backend, [_, group]) = generate(graph, purpose, machine)?;
            Ok(Self { group, ..Self::load(ir, backend, Vec::new())? })
        })
    }

    /// The `Entry::Packed` kernel of a large row, with those of its sections.
    pub fn compile_large(packed: &Packed, inputs: &[Input], machine: Machine) -> Result<Self> {
        compiling(|| {
            let (backend, wide) = (machine.backend, linkage(machine)?);
            let scalar = scalar_target(linkage(Machine { backend: Backend::Scalar, ..machine })?);
            let row = plan_row(packed, inputs.len());
            let compile = |section: &Section| match section {
                Section::Pack(pack) => {
                    Self::load(pack_ir(&packed.packs[*pack], backend, wide), backend, Vec::new())
                }
                Section::Segment(segment) => {
                    Self::load(row.generate_segment(segment, inputs, scalar), Backend::Scalar, Vec::new())
                }
            };
            let sections = row.sections.iter().map(compile).collect::<Result<Vec<_>>>()?;
            let addresses: Vec<usize> =
                sections.iter().map(|each| each.code.entry().expose_provenance()).collect();
            Self::load(row.generate_caller(&addresses, scalar), Backend::Scalar, sections)
        })
    }

    pub(super) fn load(ir: KernelIr, backend: Backend, callees: Vec<Kernel>) -> Result<Self> {
        let (code, referents) = assemble(ir, backend)?;
        let frame_bytes =
            code.frame_bytes + callees.iter().map(|callee| callee.frame_bytes).max().unwrap_or(0);
        Ok(Self {
            code: Executable::load(&code)?,
            group: 1,
            frame_bytes,
            _referents: referents,
            _callees: callees,
        })
    }

    #[inline]
    pub fn has_small_frame(&self) -> bool {
        self.frame_bytes <= SMALL_FRAME
    }

    /// Says whether it succeeded.
    ///
    /// # Safety
    ///
    /// It must be a batch kernel. The frame must have all that it reads, and its ports all the rows of the loops.
    /// If the kernel makes requests, the frame must be that of a `Context`.
    #[inline]
    pub unsafe fn run(&self, frame: *mut Frame) -> bool {
        // SAFETY: this is the signature of a batch kernel, and the caller vouches for the frame.
        self.with_stack(|| unsafe {
            let run: unsafe extern "C" fn(*mut Frame) -> usize = std::mem::transmute(self.code.entry());
            run(frame) == 0
        })
    }

    /// Runs `call` on a stack with room for the kernel's frame.
    #[inline]
    pub fn with_stack<T>(&self, call: impl FnOnce() -> T) -> T {
        let needed = self.frame_bytes + HEADROOM;
        if self.has_small_frame() { call() } else { stacker::maybe_grow(needed, needed + HEADROOM, call) }
    }
}

/// A kernel's IR and machine code as text, with the rows in one of its vectors and in one group.
pub(crate) fn listings(
    graph: &Graph,
    purpose: Purpose<'_>,
    machine: Machine,
) -> Result<([String; 2], [usize; 2])> {
    compiling(|| {
        let (ir, backend, rows) = generate(graph, purpose, machine)?;
        let text = ir.function.to_string();
        Ok(([text, assemble(ir, backend)?.0.to_string()], rows))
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

/// The IR, the back end that it is for, and the rows in one of its vectors and in one group.
fn generate(
    graph: &Graph,
    purpose: Purpose<'_>,
    machine: Machine,
) -> Result<(KernelIr, Backend, [usize; 2])> {
    Ok(match purpose {
        Purpose::Row(inputs, entry) => {
            let backend = Backend::Scalar;
            (row_ir(graph, inputs, entry, linkage(Machine { backend, ..machine })?), backend, [1, 1])
        }
        Purpose::Batch(key, folds) => {
            let (ir, backend, targets) =
                batch_ir(&[BatchPass { graph, key, folds }], machine.backend, linkage(machine)?);
            (ir, backend, [targets[0].lanes, targets[0].group()])
        }
    })
}

pub(super) fn linkage(Machine { backend, serve }: Machine) -> Result<Linkage> {
    let convention = native::host()?.default_call_conv();
    // The wide back end keeps its registers over a call by itself.
    let helper = match backend.wide() {
        Some(_) => (serve, convention),
        None => {
            static CALLER: OnceBox<Executable> = OnceBox::new();
            let caller = get_or_make(&CALLER, || load_function(preserving_caller(serve, convention)))?;
            (caller.entry().expose_provenance(), CallConv::PreserveAll)
        }
    };
    Ok(Linkage { convention, helper })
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

pub(crate) fn load_function(function: ir::Function) -> Result<Executable> {
    Executable::load(&compile_function(function)?)
}
