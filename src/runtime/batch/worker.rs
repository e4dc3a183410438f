//! Runs a range of rows on one thread.
//!
//! A kernel works on whole groups of rows, in slices. Anything else is staged: copied through a
//! buffer of the worker's, in which the last row is repeated up to the end of its group. So no
//! kernel touches memory past a column's end, and the extra lanes fail only if a real one does.
//! Where rows may run twice, a last group that overlaps the one before spares the copy.

use std::ops::Range;
use std::ptr::{with_exposed_provenance, with_exposed_provenance_mut};
use std::slice::{from_raw_parts, from_raw_parts_mut};

use smallvec::SmallVec;

use super::columns::{Memory, Sink, Source};
use crate::codegen::abi::{MOST_GROUP_ROWS, Traffic};
use crate::error::{Error, ErrorKind, Result};
use crate::runtime::call::cancel::Stop;
use crate::runtime::call::context::{Context, Setting};
use crate::runtime::call::scratch::{Buffers, Scratch};
use crate::runtime::call::single::push_slots;
use crate::runtime::code::kernel::Kernel;

/// The rows that are staged, or reduced, at a time. Every kernel's group divides it.
pub(crate) const BLOCK: usize = 512;
/// More than most processors keep in their caches.
const CACHE_BYTES: usize = 48 << 20;
/// Elements between staged columns, so that they fall in different sets of the cache.
const STAGGER: usize = 8;

/// What a run's row 0 is called.
#[derive(Clone, Copy)]
pub(crate) struct Numbering {
    pub in_draws: u64,
    pub in_errors: u64,
}

/// What all the workers of one pass share.
pub(crate) struct Job<'a> {
    pub setting: Setting<'a>,
    pub sources: &'a [Source<'a>],
    pub totals: &'a [f64],
    /// `None` if the stage runs row by row.
    pub kernel: Option<&'a Kernel>,
    pub numbering: Numbering,
}

/// Where a worker's results go.
#[derive(Clone, Copy)]
pub(crate) struct Sinks<'a> {
    pub list: &'a [Sink<'a>],
    /// The row that stands first in a slice.
    pub origin: usize,
    /// A row may run twice, which is quicker than staging the rows that are left over.
    pub may_repeat: bool,
    /// If they are streamed, all are slices that are aligned at the first row that is run.
    pub traffic: Traffic,
}

impl Job<'_> {
    pub fn group(&self) -> usize {
        self.kernel.map_or(1, |kernel| kernel.group)
    }

    /// `Distant` if its columns, with `more` bytes beside them, will not stay in the caches.
    pub fn traffic(&self, more: usize) -> Traffic {
        let bytes = |source: &Source<'_>| if let Source::Slice(memory) = source { memory.bytes() } else { 0 };
        if more + self.sources.iter().map(bytes).sum::<usize>() >= CACHE_BYTES {
            Traffic::Distant
        } else {
            Traffic::Cached
        }
    }

    /// # Safety
    ///
    /// The sources must have passed `Columns::check_inputs`, `totals` must have all that the stage
    /// reads, and there must be a sink of the right type for each of its outputs. All slices must
    /// have `rows`, and nothing else may touch those rows of the sinks meanwhile.
    pub unsafe fn run(&self, rows: Range<usize>, sinks: Sinks<'_>, stop: Stop<'_>) -> Result<()> {
        let stage = self.setting.stage;
        let buffers = &mut *Scratch::take();
        buffers.words.clear();
        buffers.words.resize(stage.words.total(0), 0);
        buffers.words.extend(self.totals.iter().map(|total| total.to_bits()));
        let mut is_direct = sinks.list.iter().all(|sink| matches!(sink, Sink::Slice(_)));
        let mut slots = stage.widths.iter().sum();
        for (position, (input, source)) in stage.inputs.iter().zip(self.sources).enumerate() {
            match source {
                Source::Value(value) if input.is_parameter => {
                    buffers.words[stage.words.input(position)..][..3]
                        .copy_from_slice(&value.words_as(input.ty));
                }
                _ if stage.reads[position] => {
                    is_direct &= matches!(source, Source::Slice(_));
                    slots += input.ty.slots();
                }
                _ => {}
            }
        }
        let mut worker = Worker { job: self, sinks, stop, buffers, slots };
        let whole_end = rows.end - (rows.len() & (self.group() - 1));
        let mut next = rows.start;
        while next < rows.end {
            if next == whole_end && next > rows.start && is_direct && sinks.may_repeat {
                worker.sinks.traffic = Traffic::Cached;
                return worker.run_block(rows.end - self.group()..rows.end, true);
            }
            let end = if is_direct && next < whole_end { whole_end } else { rows.end.min(next + BLOCK) };
            worker.run_block(next..end, is_direct)?;
            next = end;
        }
        Ok(())
    }

    /// Puts the stage's outputs in `operands`, which has `BLOCK` places for each, after `skipped` rows.
    ///
    /// # Safety
    ///
    /// The stage must be that of a pass, with sources and totals as `run` requires them.
    pub unsafe fn fill(
        &self,
        operands: &mut [f64],
        skipped: usize,
        rows: Range<usize>,
        traffic: Traffic,
        stop: Stop<'_>,
    ) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        let places = operands.chunks_mut(BLOCK).map(|column| &mut column[skipped..][..rows.len()]);
        let list: SmallVec<[_; 8]> = places.map(|place| Sink::Slice(Memory::of_mut(place))).collect();
        assert_eq!(list.len(), self.setting.stage.widths.len());
        let sinks = Sinks { list: &list, origin: rows.start, may_repeat: true, traffic };
        // SAFETY: each operand is a scalar, and has a place of its own for these rows.
        unsafe { self.run(rows, sinks, stop) }
    }
}

/// Only `Job::run` makes one, so its methods can rely on what that requires.
struct Worker<'w> {
    job: &'w Job<'w>,
    sinks: Sinks<'w>,
    stop: Stop<'w>,
    buffers: &'w mut Buffers,
    /// The parts in one row of all the columns.
    slots: usize,
}

impl Worker<'_> {
    fn run_block(&mut self, rows: Range<usize>, is_direct: bool) -> Result<()> {
        let stage = self.job.setting.stage;
        let (len, padded) = (rows.len(), rows.len().next_multiple_of(self.job.group()));
        let is_whole = len == padded;
        let Buffers { words, staged, .. } = &mut *self.buffers;
        let stride = padded.next_multiple_of(STAGGER) + STAGGER;
        let mut free = staged.get(if is_direct && is_whole { 0 } else { self.slots * stride })?;
        let mut place = |width: usize| {
            let place = free.split_off_mut(..width * stride).expect("each column was counted");
            &mut place[..width * padded]
        };
        for (position, (input, source)) in stage.inputs.iter().zip(self.job.sources).enumerate() {
            if stage.reads[position] && !input.is_parameter {
                words[stage.words.input(position)] = match source {
                    Source::Slice(memory) if is_whole => memory.address_of(rows.start),
                    _ => stage_column(source, rows.clone(), input.ty.slots(), place(input.ty.slots())),
                } as u64;
            }
        }
        for (position, (sink, &width)) in self.sinks.list.iter().zip(&stage.widths).enumerate() {
            words[stage.words.output(position)] = match sink {
                Sink::Slice(memory) if is_whole => memory.address_of(rows.start - self.sinks.origin),
                _ => place(width).as_mut_ptr().expose_provenance(),
            } as u64;
        }

        match self.job.kernel {
            Some(kernel) => self.run_groups(
                kernel,
                rows.start,
                len,
                if is_whole { self.sinks.traffic } else { Traffic::Cached },
            )?,
            None => self.run_singly(rows.start, 0..len)?,
        }

        for (position, (sink, &width)) in self.sinks.list.iter().zip(&stage.widths).enumerate() {
            if is_whole && matches!(sink, Sink::Slice(_)) {
                continue;
            }
            let address = self.buffers.words[stage.words.output(position)] as usize;
            // SAFETY: this is the place that was staged above, with room for `len` rows or more.
            let parts: &[f64] = unsafe { from_raw_parts(with_exposed_provenance(address), width * len) };
            match sink {
                Sink::Slice(memory) => {
                    let target =
                        with_exposed_provenance_mut(memory.address_of(rows.start - self.sinks.origin));
                    // SAFETY: the sink has these rows, and they are this worker's alone.
                    unsafe { from_raw_parts_mut(target, parts.len()) }.copy_from_slice(parts);
                }
                Sink::Writer(writer) => writer.write(rows.start, parts),
                Sink::Unbound => {}
            }
        }
        Ok(())
    }

    /// Runs the `len` rows that the words point at, of which the first is the job's row `first`.
    fn run_groups(&mut self, kernel: &Kernel, first: usize, len: usize, traffic: Traffic) -> Result<()> {
        let Job { setting, numbering, .. } = *self.job;
        let (group, padded) = (kernel.group, len.next_multiple_of(kernel.group));
        let mut next = 0;
        while next < len {
            // Repeated rows must repeat their draws too, so their group runs by itself.
            let end = if setting.stage.draws && next + group <= len { len / group * group } else { padded };
            let mut drawn = None;
            let numbers: &[u64] = if setting.stage.draws {
                let number =
                    |lane: usize| numbering.in_draws.wrapping_add((first + lane.min(len - 1 - next)) as u64);
                drawn.insert(std::array::from_fn::<_, MOST_GROUP_ROWS, _>(number))
            } else {
                &[]
            };
            let Buffers { words, locals, .. } = &mut *self.buffers;
            let locals = locals.get(setting.stage.local_len() * group)?;
            // SAFETY: the words have the job's tables, totals and parameters, and the addresses of
            // columns with `padded` rows. Only a stage that draws reads `numbers`.
            let outcome = unsafe {
                Context::new(setting, self.stop, words, locals).run_groups(
                    kernel,
                    next..end,
                    numbers,
                    traffic,
                )
            };
            next = match outcome {
                Ok(()) => end,
                Err((start, error)) => {
                    self.find_failing_row(first, start..len.min(start + group), error)?;
                    start + group
                }
            };
        }
        Ok(())
    }

    /// A group counts the loop passes of its rows together, so it can pass the limit where no row
    /// does. Then this gives the rows' results.
    #[cold]
    fn find_failing_row(&mut self, first: usize, rows: Range<usize>, error: Error) -> Result<()> {
        if error.kind() == ErrorKind::Cancelled {
            return Err(error);
        }
        self.run_singly(first, rows.clone())?;
        if error.kind() == ErrorKind::Limit { Ok(()) } else { Err(self.blame(error, first + rows.start)) }
    }

    /// Runs some of the rows that the words point at, one by one.
    fn run_singly(&mut self, first: usize, rows: Range<usize>) -> Result<()> {
        for row in rows {
            self.run_row(first, row).map_err(|error| self.blame(error, first + row))?;
        }
        Ok(())
    }

    fn run_row(&mut self, first: usize, row: usize) -> Result<()> {
        let Job { setting: setting @ Setting { stage, .. }, sources, numbering, .. } = *self.job;
        let Buffers { words, slots, locals, .. } = &mut *self.buffers;
        let cell = |word: usize, width: usize| {
            let column = with_exposed_provenance_mut::<u64>(words[word] as usize);
            std::ptr::slice_from_raw_parts_mut(column.wrapping_add(width * row), width)
        };
        // SAFETY: the words have the job's tables and totals.
        let mut context = unsafe { Context::new(setting, self.stop, words, locals.get(stage.local_len())?) };
        let mut run = || {
            slots.clear();
            for (position, (input, source)) in stage.inputs.iter().zip(sources).enumerate() {
                match source {
                    _ if !stage.reads[position] => slots.extend(&[0; 2][..input.ty.slots()]),
                    Source::Value(value) => push_slots(slots, input.ty, value, &mut context)?,
                    // SAFETY: the word is the address of a column that has this row.
                    _ => slots.extend(unsafe { &*cell(stage.words.input(position), input.ty.slots()) }),
                }
            }
            let count = slots.len();
            slots.resize(count + stage.widths.iter().sum::<usize>(), 0);
            let (arguments, mut results) = slots.split_at_mut(count);
            // SAFETY: both were just made to size.
            unsafe {
                context.run_row(numbering.in_draws.wrapping_add((first + row) as u64), arguments, results)
            }?;
            for (position, &width) in stage.widths.iter().enumerate() {
                let parts = results.split_off_mut(..width).expect("each output was counted");
                // SAFETY: the word is the address of a column in which this row is this worker's alone.
                unsafe { &mut *cell(stage.words.output(position), width) }.copy_from_slice(parts);
            }
            Ok(())
        };
        run().and(context.objects.release())
    }

    fn blame(&self, error: Error, row: usize) -> Error {
        match error.kind() {
            ErrorKind::Cancelled | ErrorKind::Unsupported => error,
            _ => error.in_row(self.job.numbering.in_errors.wrapping_add(row as u64)),
        }
    }
}

/// Copies rows into `place`, fills the rest of it with the last of them, and gives its address.
#[inline]
fn stage_column(source: &Source<'_>, rows: Range<usize>, width: usize, place: &mut [f64]) -> usize {
    let mut filled = width * rows.len();
    match source {
        Source::Slice(memory) => {
            let start = with_exposed_provenance(memory.address_of(rows.start));
            // SAFETY: the worker's sources have its rows, with this many parts in each.
            place[..filled].copy_from_slice(unsafe { from_raw_parts(start, filled) });
        }
        Source::Reader(reader) => reader.read(rows.start, &mut place[..filled]),
        Source::Value(value) => {
            filled = width;
            place[..width].copy_from_slice(&value.words().map(f64::from_bits)[..width]);
        }
        Source::Unbound => {}
    }
    let (given, rest) = place.split_at_mut(filled);
    match (width, &*given) {
        (2, &[.., re, im]) => rest.as_chunks_mut().0.fill([re, im]),
        (_, &[.., last]) => rest.fill(last),
        _ => {}
    }
    place.as_mut_ptr().expose_provenance()
}
