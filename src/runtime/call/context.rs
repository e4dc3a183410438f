//! What surrounds a running kernel, or the interpreter in its place.

use std::marker::PhantomData;
use std::ops::Range;

use super::cancel::{Stop, cancelled};
use super::convert::{Elements, zero};
use super::lengths::Lengths;
use super::log::{Log, Logged, Turn};
use crate::array::ElementType;
use crate::backend::Backend;
use crate::codegen::abi::{
    Entry, Frame, Geometry, LogCursor, Loops, buckets_word, input_word, leaf_word, local_offsets,
};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::ir::interpret::{Environment, Interpreter, Words};
use crate::graph::{ArrayId, HostOp, Kind, Measure, Op, Site, Storage, buckets};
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

/// An error, with the line and the first lane of its group.
pub(crate) type Failure = ([usize; 2], Error);

/// What is the same for all rows of a run.
#[derive(Clone, Copy)]
pub(crate) struct Setting<'a> {
    pub hosts: &'a [HostFunction],
    pub limits: &'a Limits,
    pub stage: &'a Stage,
    pub seed: u64,
    /// The elements of the caller's tables, which one loop pass may go through.
    pub table_len: usize,
    /// See `Frame::geometry`.
    pub geometry: &'a [Geometry],
    /// The limit on steps. A part of a row has a share of it.
    pub loop_steps: u64,
    /// If there is one, loops poll early and often, and tell it which lanes are active.
    pub probe: Option<&'a Probe>,
}

impl Setting<'_> {
    /// Those of the stage's local arrays, if some length is open.
    fn open_offsets(&self) -> Vec<usize> {
        local_offsets(&self.stage.graph, |count| Lengths(self.geometry).of(count))
    }

    /// The elements of all local arrays, for one row.
    #[inline]
    pub fn local_len(&self) -> usize {
        let end = |offsets: &[usize]| offsets[offsets.len() - 1];
        self.stage.local_offsets.as_deref().map_or_else(|| end(&self.open_offsets()), end)
    }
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
    open_offsets: Vec<usize>,
    log: Option<Log<'a>>,
    buffers: PhantomData<(&'a [u64], &'a mut [f64])>,
}

impl<'a> Context<'a> {
    /// # Safety
    ///
    /// For each table that the stage reads, `words` must hold what `Value::words` gave for one that
    /// lives through `'a`. It must also have a place for each other word that the kernel reads, and
    /// `locals` must have the stage's local arrays for each row of a group. The setting's geometry must be that of
    /// arrays with the shapes and types that the stage is for, which also live through `'a`.
    #[inline(always)]
    pub unsafe fn new(setting: Setting<'a>, stop: Stop<'a>, words: &'a [u64], locals: &'a mut [f64]) -> Self {
        let Setting { limits, stage, seed, table_len, loop_steps, probe, .. } = setting;
        let most = if stage.calls_host { HOST_STEPS_BETWEEN_POLLS } else { u64::MAX };
        let steps_between_polls = (WORK_BETWEEN_POLLS >> (stage.worst_cost + table_len).ilog2()).min(most);
        let checkpoint =
            steps_between_polls.min(loop_steps).min(probe.map_or(u64::MAX, |probe| probe.first_poll));
        let open_offsets = if stage.local_offsets.is_some() { Vec::new() } else { setting.open_offsets() };
        let frame = Frame {
            local_offsets: open_offsets.as_ptr(),
            geometry: setting.geometry.as_ptr(),
            log: LogCursor::default(),
            words: words.as_ptr(),
            locals: locals.as_mut_ptr(),
            row_number: 0,
            seed,
            loops: Loops::default(),
            first_checkpoint: checkpoint,
            checkpoint,
        };
        let objects = Objects::new(limits.array_bytes);
        Self {
            frame,
            setting,
            stop,
            objects,
            failure: None,
            steps_between_polls,
            open_offsets,
            log: None,
            buffers: PhantomData,
        }
    }

    /// Does `run` with a log for the stage's additions, and then makes them. Those of a group that fails are dropped.
    ///
    /// # Safety
    ///
    /// `run` must run such rows. Without a turn, no other thread may add to the same arrays meanwhile.
    #[inline(never)]
    pub unsafe fn logging(
        &mut self,
        rows: Logged,
        turn: Option<&'a Turn<'a>>,
        run: impl FnOnce(&mut Self) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let log;
        (log, self.frame.log) = Log::new(rows, self.setting.geometry, turn);
        self.log = Some(log);
        let (outcome, group) = (run(self), self.running_group());
        let mut log = self.log.take().expect("it was just made");
        // SAFETY: the caller vouches for the rows.
        let flushed = unsafe { log.flush(self.frame.log, outcome.is_err().then_some(group), self.stop) };
        flushed.map_err(|error| (group, error))?;
        outcome
    }

    fn running_group(&self) -> [usize; 2] {
        [self.frame.loops.failed_line, self.frame.loops.failed_lane]
    }

    /// Answers a kernel whose log is full.
    pub fn make_room(&mut self) -> Result<()> {
        let (running, log) = (self.running_group(), self.log.as_mut().expect("a stage that adds has a log"));
        // SAFETY: the caller of `logging` vouches for the entries.
        unsafe { log.make_room(&mut self.frame.log, running, self.stop) }
    }

    /// Zeroes a row of the output at a position.
    ///
    /// # Safety
    ///
    /// One of its rows must start there, and be this thread's.
    pub unsafe fn clear_output(&self, position: u32, start: u64) {
        let Geometry { lengths, word_stride, imaginary: size, .. } = self.setting.geometry[position as usize];
        // SAFETY: the caller vouches for the row.
        unsafe { zero(start as usize, word_stride, size, lengths[0] as usize) }
    }

    fn local_range(&self, array: ArrayId) -> Range<usize> {
        let offsets = self.setting.stage.local_offsets.as_ref().unwrap_or(&self.open_offsets);
        offsets[array.0 as usize]..offsets[array.0 as usize + 1]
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
    pub unsafe fn run_loops(&mut self, kernel: &Kernel, loops: Loops) -> Result<(), Failure> {
        self.frame.loops = loops;
        // SAFETY: the caller vouches for the ports, and `new` for the rest of the frame, which comes first.
        match unsafe { kernel.run(std::ptr::from_mut(self).cast()) } {
            true => Ok(()),
            false => Err((self.running_group(), self.take_failure())),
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
        let Self { frame, setting, objects, open_offsets, .. } = self;
        let outcome = match op {
            HostOp::Function(index) => objects.call(&setting.hosts[index as usize], args),
            _ => objects.operate(op, args, |array| elements(frame, setting.stage, open_offsets, array)),
        };
        outcome.map_err(|error| error.at(site))
    }

    /// An array as it stands in a single row.
    pub fn elements(&self, array: ArrayId) -> &[f64] {
        elements(&self.frame, self.setting.stage, &self.open_offsets, array)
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

fn elements<'a>(frame: &'a Frame, stage: &'a Stage, open_offsets: &[usize], array: ArrayId) -> &'a [f64] {
    let (start, len) = match *stage.graph.storage(array) {
        Storage::Constant(ref values) => return values,
        Storage::Output { .. } => unreachable!("an output's words are reached by address"),
        Storage::Local(_) => {
            let offsets = &stage.local_offsets.as_deref().unwrap_or(open_offsets)[array.0 as usize..];
            (frame.locals.wrapping_add(offsets[0]).cast_const(), offsets[1] - offsets[0])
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
            Op::Measure(array, measure) => {
                let array = &self.context.setting.geometry[array as usize];
                match measure {
                    Measure::Start => array.start as u64,
                    Measure::Imaginary => array.imaginary as u64,
                    Measure::Length(axis) => array.lengths[usize::from(axis)].to_bits(),
                    Measure::Stride(axis) => array.strides[usize::from(axis)].to_bits(),
                }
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
        let range = self.context.local_range(array);
        // SAFETY: `Context::new` borrowed these elements, and the context is borrowed in turn.
        unsafe { std::slice::from_raw_parts_mut(self.context.frame.locals.add(range.start), range.len()) }
    }

    fn fetch(&mut self, address: u64, element: ElementType, kind: Kind) -> u64 {
        let place = Elements { address: address as usize, stride: 0, element, is_swapped: false };
        // SAFETY: a graph computes the addresses of elements alone, and `Context::new` requires their arrays.
        unsafe { place.read(0) }.to_slots(kind)[0]
    }

    fn output_word(&mut self, position: u32, start: u64, index: u64) -> u64 {
        start.wrapping_add(
            index.wrapping_mul(self.context.setting.geometry[position as usize].word_stride as u64),
        )
    }

    fn put(&mut self, address: u64, element: ElementType, bits: u64) {
        let place = std::ptr::with_exposed_provenance_mut(address as usize);
        // SAFETY: as in `fetch`, with an element of this row's output.
        unsafe { std::ptr::copy_nonoverlapping(bits.to_le_bytes().as_ptr(), place, element.size()) }
    }

    fn clear_output(&mut self, position: u32, start: u64) {
        // SAFETY: as in `put`.
        unsafe { self.context.clear_output(position, start) }
    }

    fn deposit(&mut self, array: u32, address: u64, value: u64) -> Result<()> {
        if self.context.frame.log.next > self.context.frame.log.last {
            self.context.make_room()?;
        }
        let (cursor, entry) = (&mut self.context.frame.log, [0, 0, array.into(), 0, address, value]);
        // SAFETY: the log has room for an entry of one row there.
        unsafe { std::ptr::write(std::ptr::with_exposed_provenance_mut(cursor.next), entry) };
        cursor.next += size_of_val(&entry);
        Ok(())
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
