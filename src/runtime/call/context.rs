//! What surrounds a running kernel, or the interpreter in its place.

use std::marker::PhantomData;

use super::cancel::{Stop, cancelled};
use crate::backend::Backend;
use crate::codegen::abi::{Entry, Frame, Loops, buckets_word, input_word, leaf_word};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::ir::interpret::{Environment, Interpreter, Words};
use crate::graph::{ArrayId, HostOp, Op, Site, Storage, buckets};
use crate::limits::{Limit, Limits};
use crate::runtime::code::kernel::Kernel;
use crate::runtime::code::stage::Stage;
use crate::runtime::code::uneven::Probe;
use crate::runtime::host::HostFunction;
use crate::runtime::host::objects::Objects;

/// A loop looks for a reason to stop after about this much work.
const WORK_BETWEEN_POLLS: u64 = 1 << 22;
/// The host's functions can take any time, so a loop that calls them looks this often.
const HOST_STEPS_BETWEEN_POLLS: u64 = 64;

/// What is the same for all rows of a run.
#[derive(Clone, Copy)]
pub(crate) struct Setting<'a> {
    pub hosts: &'a [HostFunction],
    pub limits: &'a Limits,
    pub stage: &'a Stage,
    pub seed: u64,
    /// The elements of the caller's tables, which one loop pass may go through.
    pub table_len: usize,
    /// The limit on steps. A part of a row has a share of it.
    pub loop_steps: u64,
    /// If there is one, loops poll early and often, and tell it which lanes are active.
    pub probe: Option<&'a Probe>,
}

#[repr(C)]
pub(crate) struct Context<'a> {
    /// It comes first, so that `serve` can find the context from the frame's address.
    frame: Frame,
    pub setting: Setting<'a>,
    stop: Stop<'a>,
    pub objects: Objects,
    /// Why the kernel returned a failure.
    pub failure: Option<Error>,
    steps_between_polls: u64,
    buffers: PhantomData<(&'a [u64], &'a mut [f64])>,
}

impl<'a> Context<'a> {
    /// # Safety
    ///
    /// For each table that the stage reads, `words` must hold what `Value::words` gave for one that
    /// lives through `'a`. It must also have a place for each other word that the kernel reads, and
    /// `locals` must have the stage's local arrays for each row of a group.
    #[inline(always)]
    pub unsafe fn new(setting: Setting<'a>, stop: Stop<'a>, words: &'a [u64], locals: &'a mut [f64]) -> Self {
        let Setting { limits, stage, seed, table_len, loop_steps, probe, .. } = setting;
        let most = if stage.calls_host { HOST_STEPS_BETWEEN_POLLS } else { u64::MAX };
        let steps_between_polls = (WORK_BETWEEN_POLLS >> (stage.worst_cost + table_len).ilog2()).min(most);
        let checkpoint =
            steps_between_polls.min(loop_steps).min(probe.map_or(u64::MAX, |probe| probe.first_poll));
        let frame = Frame {
            words: words.as_ptr(),
            locals: locals.as_mut_ptr(),
            row_number: 0,
            seed,
            loops: Loops::default(),
            first_checkpoint: checkpoint,
            checkpoint,
        };
        let objects = Objects::new(limits.array_bytes);
        Self { frame, setting, stop, objects, failure: None, steps_between_polls, buffers: PhantomData }
    }

    /// Runs one row of a batch, whose number for draws is among its arguments.
    ///
    /// # Safety
    ///
    /// `arguments` and `results` must have the slots of all inputs and of all the stage's outputs.
    #[inline]
    pub unsafe fn run_row(&mut self, arguments: &[u64], results: &mut [u64]) -> Result<()> {
        let Setting { stage, .. } = self.setting;
        let has_code = stage.machine.backend != Backend::Interpreter;
        let kernel = has_code.then(|| stage.kernel(Entry::Packed)).transpose()?;
        // SAFETY: the caller vouches for the slots.
        unsafe { self.run_row_with(kernel, 0, arguments, results) }
    }

    /// Runs one row with a kernel, or else with the interpreter.
    ///
    /// # Safety
    ///
    /// As for `run_row`. The kernel's entry must be `Packed`, with the stage's slots, words and arrays.
    #[inline]
    pub unsafe fn run_row_with(
        &mut self,
        kernel: Option<&Kernel>,
        number: u64,
        arguments: &[u64],
        results: &mut [u64],
    ) -> Result<()> {
        let Some(kernel) = kernel else { return self.interpret(number, arguments, results) };
        self.frame.row_number = number;
        // SAFETY: this is the signature of `Entry::Packed`. The caller vouches for the slots, and
        // `new` for the frame.
        let status = kernel.with_stack(|| unsafe {
            let run: unsafe extern "C" fn(*const u64, *mut u64, *mut Self) -> usize =
                std::mem::transmute(kernel.code.entry());
            run(arguments.as_ptr(), results.as_mut_ptr(), self)
        });
        if status == 0 { Ok(()) } else { Err(self.take_failure()) }
    }

    /// A failure comes with the line and the first lane of its group, of which nothing was stored.
    ///
    /// # Safety
    ///
    /// `kernel` must be one of the stage's batch kernels, and the ports must have the rows of the loops.
    #[inline(always)]
    pub unsafe fn run_loops(&mut self, kernel: &Kernel, loops: Loops) -> Result<(), ([usize; 2], Error)> {
        self.frame.loops = loops;
        // SAFETY: the caller vouches for the ports, and `new` for the rest of the frame, which comes first.
        match unsafe { kernel.run(std::ptr::from_mut(self).cast()) } {
            true => Ok(()),
            false => Err(([self.frame.loops.failed_line, self.frame.loops.failed_lane], self.take_failure())),
        }
    }

    #[cold]
    fn take_failure(&mut self) -> Error {
        self.failure
            .take()
            .unwrap_or_else(|| Error::new(ErrorKind::Internal, "a kernel failed for no reason"))
    }

    /// Answers a loop that has made `steps` passes. `active` has a flag for each lane.
    pub fn poll(&mut self, steps: u64, site: Site, active: &[u64]) -> Result<()> {
        let limit = self.setting.loop_steps;
        if steps > limit {
            let message = format!("the loops made more than the limit of {limit} steps");
            return Err(Error::past(Limit::LoopSteps, message).at(site));
        }
        self.frame.checkpoint = steps.saturating_add(self.steps_between_polls).min(limit);
        if let Some(probe) = self.setting.probe.filter(|_| steps < self.steps_between_polls) {
            probe.note(steps, active);
            self.frame.checkpoint = self.frame.checkpoint.min(2 * steps);
            // A look for a cancel may be slow, and none is due yet.
            if 2 * steps < self.steps_between_polls {
                return Ok(());
            }
        }
        if (self.stop)() { Err(cancelled()) } else { Ok(()) }
    }

    pub fn call_host(&mut self, op: HostOp, site: Site, args: &[u64]) -> Result<Words> {
        let Self { frame, setting, objects, .. } = self;
        let outcome = match op {
            HostOp::Function(index) => objects.call(&setting.hosts[index as usize], args),
            _ => objects.operate(op, args, |array| elements(frame, setting.stage, array)),
        };
        outcome.map_err(|error| error.at(site))
    }

    /// An array as it stands in a single row.
    pub fn elements(&self, array: ArrayId) -> &[f64] {
        elements(&self.frame, self.setting.stage, array)
    }

    fn interpret(&mut self, number: u64, arguments: &[u64], results: &mut [u64]) -> Result<()> {
        let graph = &self.setting.stage.graph;
        self.frame.checkpoint = self.frame.first_checkpoint;
        let mut row = InterpretedRow { context: self, number, arguments, steps: 0 };
        results.copy_from_slice(&Interpreter::new(graph).run(&mut row)?);
        Ok(())
    }
}

fn word(frame: &Frame, position: usize) -> u64 {
    // SAFETY: only words that the stage reads are asked for, and `Context::new` requires those.
    unsafe { *frame.words.add(position) }
}

fn elements<'a>(frame: &'a Frame, stage: &'a Stage, array: ArrayId) -> &'a [f64] {
    let (start, len) = match *stage.graph.storage(array) {
        Storage::Constant(ref values) => return values,
        Storage::Output(_) => return &[],
        Storage::Local(ref len) => {
            let len = len.constant().unwrap_or(0);
            (frame.locals.wrapping_add(stage.local_offsets[array.0 as usize]).cast_const(), len)
        }
        Storage::Buckets(input) => {
            let address = word(frame, buckets_word(input));
            let start: *const f64 = std::ptr::with_exposed_provenance(address as usize);
            // SAFETY: a graph reads buckets only after it has checked that their table is sorted, and
            // then they live as long as the table. Each index has this word.
            (start, unsafe { start.add(buckets::LEN).read() }.to_bits() as usize)
        }
        Storage::Table(input) => {
            let [address, len] = [0, 1].map(|offset| word(frame, input_word(input) + offset));
            (std::ptr::with_exposed_provenance(address as usize), f64::from_bits(len) as usize)
        }
    };
    // SAFETY: `Context::new` requires these arrays, and no kernel runs while the frame is borrowed.
    unsafe { std::slice::from_raw_parts(start, len) }
}

struct InterpretedRow<'c, 'a> {
    context: &'c mut Context<'a>,
    number: u64,
    arguments: &'c [u64],
    steps: u64,
}

impl Environment for InterpretedRow<'_, '_> {
    fn leaf(&mut self, op: Op) -> u64 {
        let (Setting { stage, seed, .. }, frame) = (self.context.setting, &self.context.frame);
        match op {
            Op::Column { input, part } | Op::Parameter { input, part } => {
                let first: usize = stage.inputs[..input as usize].iter().map(|input| input.slots()).sum();
                self.arguments[first + part as usize]
            }
            Op::Row => self.number,
            Op::Seed => seed,
            Op::TableSorted(_) => u64::from(word(frame, leaf_word(op, &stage.graph)) != 0).wrapping_neg(),
            _ => word(frame, leaf_word(op, &stage.graph)),
        }
    }

    fn load(&mut self, array: ArrayId, index: usize) -> f64 {
        self.context.elements(array)[index]
    }

    fn local(&mut self, array: ArrayId) -> &mut [f64] {
        let Context { frame, setting: Setting { stage, .. }, .. } = self.context;
        // SAFETY: `Context::new` borrowed this many elements, and the context is borrowed in turn.
        let locals = unsafe { std::slice::from_raw_parts_mut(frame.locals, stage.local_len()) };
        &mut locals[stage.local_offsets[array.0 as usize]..stage.local_offsets[array.0 as usize + 1]]
    }

    fn host(&mut self, call: HostOp, site: Site, args: &[u64]) -> Result<Words> {
        self.context.call_host(call, site, args)
    }

    fn step(&mut self, site: Site) -> Result<()> {
        self.steps += 1;
        if self.steps > self.context.frame.checkpoint {
            self.context.poll(self.steps, site, &[])
        } else {
            Ok(())
        }
    }
}
