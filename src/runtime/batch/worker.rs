//! Calls a stage's kernels on boxes of rows, on one thread.
//!
//! A kernel works on whole groups of rows, and its last group on a line may overlap the one before.
//! What it cannot reach where it lies is *staged*: copied through a buffer. So is a line that is
//! shorter than a group, with its last row repeated. No kernel touches memory outside its arrays,
//! and the extra lanes fail only if a real one does.

mod direct;
mod paused_rows;
mod records;
mod uneven_loops;

use std::sync::Arc;

use smallvec::SmallVec;

use super::columns::Source;
use super::cursor::{Backing, Cursor, Extents, LANES, LINES, STEPS};
use super::row_box::RowBox;
use super::row_by_row::run_row;
use super::sweep::{Job, Sweep};
use crate::array::nest::{LONGEST_LANE_STRIDE, STRANDS};
use crate::codegen::abi::{CACHE_LINE, MOST_GROUP_ROWS, Traffic};
use crate::codegen::key::{Access, KernelKey, state_capacity};
use crate::error::{Error, ErrorKind, Result};
use crate::runtime::call::cancel::{Stop, cancelled};
use crate::runtime::call::context::{Context, Setting};
use crate::runtime::call::scratch::{Scratch, Shelf};
use crate::runtime::code::kernel::Kernel;
use crate::runtime::code::stage::Port;
use crate::shrink::shrunk;

/// The rows that are staged at a time.
const STAGED_ROWS: usize = 1024;
/// From this many rows on, it pays to run the first few of a line apart so that the rest are aligned.
const WORTH_ALIGNING: usize = 2048;
/// Rows that cost more than this hide the price of stores that are not aligned.
const CHEAP_ROW: usize = 48;

/// How a kernel gets at a box.
struct Route<'a> {
    kernel: &'a Arc<Kernel>,
    /// A buffer for each port that is staged.
    buffers: SmallVec<[(usize, Cursor); 4]>,
}

pub(super) struct Worker<'w> {
    job: &'w Job<'w>,
    sweep: &'w Sweep,
    setting: Setting<'w>,
    stop: Stop<'w>,
    scratch: Scratch,
    rows_since_poll: usize,
    /// Whether its folds still skip the alarms for zero factors.
    is_hasty: bool,
    /// The lowest row that has failed so far. Only lower ones are still run.
    failure: Option<(usize, Error)>,
}

impl<'w> Worker<'w> {
    #[inline]
    pub fn new(job: &'w Job<'w>, sweep: &'w Sweep, stop: Stop<'w>) -> Self {
        let (stage, mut scratch) = (&*sweep.stage, Scratch::take(Shelf::Worker));
        scratch.words.clear();
        for (input, source) in stage.inputs.iter().zip(job.columns.sources()) {
            let words = if let Source::Value(value) = source { value.words_as(input.ty) } else { [0; 3] };
            scratch.words.extend(words);
        }
        let setting = job.engine.setting(stage, job.seed, job.table_len);
        let is_hasty = job.may_repeat && !stage.hasty_words.is_empty();
        Self { job, sweep, setting, stop, scratch, is_hasty, rows_since_poll: 0, failure: None }
    }

    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    /// Trades failures with the other workers of a pass, so that both know the lowest.
    pub fn compare_failures(&mut self, lowest: &mut Option<(usize, Error)>) {
        let row = |failure: &Option<(usize, Error)>| failure.as_ref().map_or(usize::MAX, |&(row, _)| row);
        if row(&self.failure) < row(lowest) {
            lowest.clone_from(&self.failure)
        } else {
            self.failure.clone_from(lowest)
        }
    }

    #[inline]
    pub fn finish(self) -> Result<()> {
        self.failure.map_or(Ok(()), |failure| Err(self.sweep.blame(self.job, failure)))
    }

    /// Runs a box. A row that fails is kept for `finish`.
    ///
    /// # Safety
    ///
    /// It must have a cursor for each port of the kernel, and each must have the box's rows. Nothing
    /// else may touch those of the outputs meanwhile. If there are states, the stage must be able
    /// to fold, and each of their lines must have room for a whole last group.
    pub unsafe fn run(&mut self, rows: &RowBox) -> Result<()> {
        // SAFETY: the caller vouches for the box. A fold starts its states anew, and writes them all.
        unsafe {
            self.run_once(rows)?;
            if self.is_hasty && self.has_nan_state(rows) {
                self.is_hasty = false;
                self.run_once(rows)?;
            }
        }
        Ok(())
    }

    /// # Safety
    ///
    /// The box must have just been run.
    unsafe fn has_nan_state(&self, rows: &RowBox) -> bool {
        let (Some(states), stage) = (&rows.states, self.setting.stage) else { return false };
        let capacity = state_capacity(stage.folds.iter().map(|fold| fold.width()).sum());
        (0..rows.extents[LINES]).any(|line| {
            stage.hasty_words.iter().any(|&word| {
                let start = states.address_at([line, 0, 0]) + 8 * word * capacity;
                // SAFETY: the kernel has stored this word of each lane's state there.
                let sums: &[f64] = unsafe {
                    std::slice::from_raw_parts(std::ptr::with_exposed_provenance(start), rows.extents[LANES])
                };
                sums.iter().fold(false, |any, sum| any | sum.is_nan())
            })
        })
    }

    /// # Safety
    ///
    /// As for `run`.
    unsafe fn run_once(&mut self, rows: &RowBox) -> Result<()> {
        let joined = rows.joined();
        let rows = joined.as_ref().unwrap_or(rows);
        let ([lines, _, lanes], stage) = (rows.extents, self.setting.stage);
        if stage.runs_row_by_row() {
            // SAFETY: the caller vouches for the box.
            return unsafe { self.run_singly(rows, [0; 3]) };
        }
        if stage.is_open_ended
            && lines * lanes >= uneven_loops::FEWEST_ROWS
            && rows.states.is_none()
            && let Some(uneven) = stage.uneven()
        {
            // SAFETY: as above.
            return unsafe { self.run_unevenly(rows, uneven) };
        }
        // SAFETY: as above.
        unsafe { self.run_plainly(rows) }
    }

    /// Runs a box in pieces that suit the buffers, and the looks for a cancel.
    ///
    /// # Safety
    ///
    /// As for `run`.
    unsafe fn run_plainly(&mut self, rows: &RowBox) -> Result<()> {
        let ([lines, steps, lanes], stage) = (rows.extents, self.setting.stage);
        let is_reached =
            |(port, cursor): (&Port, &Cursor)| cursor.strides[LANES] == 0 || self.reaches(port, cursor);
        let is_direct = stage.ports.iter().zip(&rows.cursors).all(is_reached);
        let most = stage.most_rows_between_polls();
        let most = if is_direct { most } else { most.min(shrunk(STAGED_ROWS, 1)) };
        // States have room for whole groups from a line's start, so a piece that is padded must start at one.
        let whole_groups = (most / steps / MOST_GROUP_ROWS).max(1) * MOST_GROUP_ROWS;
        let most_lanes = if rows.states.is_some() { whole_groups } else { most };
        let most_lines = (most_lanes / lanes.min(most_lanes)).max(1);
        // SAFETY: the caller vouches for the box, and these are parts of it.
        unsafe {
            if lanes <= most_lanes && lines <= most_lines {
                return self.run_aligned(rows, is_direct);
            }
            for lane in (0..lanes).step_by(most_lanes) {
                for line in (0..lines).step_by(most_lines) {
                    let extents = [most_lines.min(lines - line), steps, most_lanes.min(lanes - lane)];
                    self.run_aligned(&rows.part([line, 0, lane], extents), is_direct)?;
                }
            }
        }
        Ok(())
    }

    /// Runs the middle of each long line with its first output at the start of a cache line.
    ///
    /// # Safety
    ///
    /// As for `run`.
    unsafe fn run_aligned(&mut self, rows: &RowBox, is_direct: bool) -> Result<()> {
        let ([lines, steps, lanes], stage) = (rows.extents, self.setting.stage);
        self.poll(lines * steps * lanes)?;
        // The parts of a split loop pass their rows on in the caches.
        let is_whole = std::ptr::eq(stage, &*self.sweep.stage);
        let (traffic, may_repeat) =
            (if is_whole { self.sweep.traffic } else { Traffic::Cached }, self.job.may_repeat);
        let first_output = stage.ports.len() - stage.widths.len();
        // Where a cheap row may repeat, the kernel aligns it by itself.
        let is_needed = traffic != Traffic::Cached || (stage.cost <= CHEAP_ROW && !may_repeat);
        let is_worth_it = is_direct && lanes >= shrunk(WORTH_ALIGNING, 2 * MOST_GROUP_ROWS) && is_needed;
        let is_dense = |cursor: &&Cursor| cursor.strides[LANES] == cursor.element.size() as isize;
        let Some(output) = rows.cursors.get(first_output).filter(is_dense).filter(|_| is_worth_it) else {
            // SAFETY: the caller vouches for the box.
            return unsafe { self.run_whole_groups(rows, traffic) };
        };
        for line in 0..lines {
            let lead = output.address_at([line, 0, 0]).wrapping_neg() % CACHE_LINE / output.element.size();
            let is_aligned = |cursor: &Cursor| {
                is_dense(&cursor) && cursor.address_at([line, 0, lead]).is_multiple_of(CACHE_LINE)
            };
            let streams = traffic == Traffic::Distant
                && may_repeat
                && rows.cursors[first_output..].iter().all(is_aligned);
            let end = if streams { lanes - (lanes - lead) % MOST_GROUP_ROWS } else { lanes };
            let part = |first: usize, end: usize| rows.part([line, 0, first], [1, 1, end - first]);
            // SAFETY: these are parts of the box. What is streamed is whole groups, and aligned.
            unsafe {
                if lead > 0 {
                    self.run_whole_groups(
                        &part(0, if may_repeat { MOST_GROUP_ROWS } else { lead }),
                        Traffic::Cached,
                    )?;
                }
                self.run_whole_groups(&part(lead, end), if streams { Traffic::Streamed } else { traffic })?;
                if end < lanes {
                    self.run_whole_groups(&part(lanes - MOST_GROUP_ROWS, lanes), Traffic::Cached)?;
                }
            }
        }
        Ok(())
    }

    /// Runs what the kernel can cover with its own groups, and pads the rest.
    ///
    /// # Safety
    ///
    /// As for `run`, with the outputs aligned as `traffic` says.
    unsafe fn run_whole_groups(&mut self, rows: &RowBox, traffic: Traffic) -> Result<()> {
        if self.failure.as_ref().is_some_and(|&(row, _)| row <= rows.numbers.address) {
            return Ok(());
        }
        let ([lines, steps, lanes], route) = (rows.extents, self.route(rows, false)?);
        let group = route.kernel.group;
        // A fold writes no output, so its rows can always run twice.
        let may_repeat = self.job.may_repeat || rows.states.is_some();
        let left = if lanes < group || !may_repeat { lanes & (group - 1) } else { 0 };
        // SAFETY: these are parts of the box, each with its route.
        unsafe {
            if left < lanes {
                self.call(rows, &route, lanes - left, traffic)?;
            }
            let most_lines = (shrunk(STAGED_ROWS, 1) / MOST_GROUP_ROWS / steps).max(1);
            for line in (0..if left > 0 { lines } else { 0 }).step_by(most_lines) {
                let rest = rows.part([line, 0, lanes - left], [most_lines.min(lines - line), steps, left]);
                let route = self.route(&rest, true)?;
                self.call(&rest, &route, left, Traffic::Cached)?;
            }
        }
        Ok(())
    }

    /// Whether a kernel can load or store a port's rows where they lie.
    #[inline]
    fn reaches(&self, port: &Port, cursor: &Cursor) -> bool {
        let (stride, element) = (cursor.strides[LANES], cursor.element);
        let has_word_stride = || {
            let is_near = stride % 8 == 0 && stride.unsigned_abs() <= LONGEST_LANE_STRIDE;
            is_near
                && element == port.element
                && port.kind.is_64_bit()
                && !self.setting.stage.has_many_kernels()
        };
        match cursor.backing {
            Backing::Counter => matches!(stride, 0 | 1),
            Backing::Memory => {
                port.takes(element) && (stride == 0 || stride == element.size() as isize || has_word_stride())
            }
            _ => false,
        }
    }

    /// Gives a buffer to each port that needs one, and finds the kernel for the result.
    #[inline]
    fn route(&mut self, rows: &RowBox, is_padded: bool) -> Result<Route<'w>> {
        let (stage, folds) = (self.setting.stage, rows.states.is_some());
        let Sweep { largest_group, prefetch, .. } = *self.sweep;
        let mut key = KernelKey {
            ports: SmallVec::new(),
            largest_group,
            folds,
            is_hasty: folds && self.is_hasty,
            prefetch: if folds { prefetch } else { 0 },
        };
        let (mut buffers, mut bytes) = (SmallVec::<[(usize, Cursor); 4]>::new(), 0);
        let mut step_strides = SmallVec::<[(isize, u32); 4]>::new();
        for (position, (port, cursor)) in stage.ports.iter().zip(&rows.cursors).enumerate() {
            let mut reached = cursor;
            if !self.reaches(port, cursor) || (is_padded && cursor.strides[LANES] != 0) {
                let pitch =
                    rows.extents[LANES].next_multiple_of(largest_group.clamp(STRANDS, MOST_GROUP_ROWS));
                let (buffer, len) =
                    buffer_for(port, cursor, [rows.extents[LINES], rows.extents[STEPS], pitch]);
                buffers.push((position, Cursor { address: bytes, ..buffer }));
                // One more cache line puts the buffers in different sets of the cache.
                bytes += len.next_multiple_of(CACHE_LINE) + CACHE_LINE;
                reached = &buffers[buffers.len() - 1].1;
            }
            let steps_like = (folds && reached.strides[STEPS] != 0).then(|| {
                let leader =
                    step_strides.iter().find(|&&(stride, _)| stride == reached.strides[STEPS]).copied();
                step_strides.extend(leader.is_none().then_some((reached.strides[STEPS], position as u32)));
                leader.map_or(position as u32, |(_, leader)| leader)
            });
            let element = (!matches!(reached.backing, Backing::Counter)).then_some(reached.element);
            let lane_stride = reached.strides[LANES] as i16;
            key.ports.push(Access { element, lane_stride, steps_like, field: None });
        }
        let inputs = stage.ports.len() - stage.widths.len();
        records::find_records(&mut key.ports[..inputs], &rows.cursors, &self.sweep.operands);
        if bytes > 0 {
            let start = self.scratch.staged.get(bytes / 8)?.as_mut_ptr().expose_provenance();
            buffers.iter_mut().for_each(|(_, buffer)| buffer.address += start);
        }
        Ok(Route { kernel: stage.batch_kernel(&key)?, buffers })
    }

    /// Calls the kernel on the first `lanes` of a box.
    ///
    /// # Safety
    ///
    /// As for `run_whole_groups`. The route must be the last one made, for this box. It must be a
    /// padded one, unless there is a group of lanes and they are whole groups or may repeat.
    unsafe fn call(
        &mut self,
        rows: &RowBox,
        route: &Route<'w>,
        lanes: usize,
        traffic: Traffic,
    ) -> Result<()> {
        let (stage, kernel) = (self.setting.stage, route.kernel);
        let (first_output, [lines, steps, _]) = (stage.ports.len() - stage.widths.len(), rows.extents);
        let padded = lanes.max(kernel.group);
        let buffers = &mut *self.scratch;
        buffers.ports.clear();
        buffers.ports.extend(rows.cursors.iter().chain(&rows.states).map(Cursor::words));
        for (port, buffer) in &route.buffers {
            buffers.ports[*port] = buffer.words();
            let (cursor, columns) = (&rows.cursors[*port], self.job.columns);
            // SAFETY: the cursor has the box, and `route` made the buffer for it and any padding.
            let gather = || unsafe { cursor.gather(columns, buffer, [lines, steps, lanes], padded) };
            if *port < first_output && gather() {
                self.job.note_rounding(stage.ports[*port].input().unwrap_or(0));
            }
        }
        // SAFETY: the ports are as the kernel's key says, and each has the box with `padded` lanes.
        let outcome = unsafe { self.call_with_ports(kernel, [lines, steps, padded], traffic) }?;
        if let Err(([line, lane], error)) = outcome {
            let mut staged = rows.lanes(0, lanes);
            route.buffers.iter().for_each(|&(port, buffer)| staged.cursors[port] = buffer);
            // SAFETY: the buffers hold the same rows as the cursors that they replace.
            unsafe { self.find_failing_row(&staged, [line, 0, lane], error) }?;
        }
        for (port, buffer) in
            route.buffers.iter().filter(|(port, _)| *port >= first_output && self.failure.is_none())
        {
            // SAFETY: as above, and the caller vouches for the output.
            unsafe { rows.cursors[*port].scatter(self.job.columns, buffer, lines, lanes) };
        }
        Ok(())
    }

    /// The inner error has the line and the first lane of the group that failed.
    ///
    /// # Safety
    ///
    /// The scratch's ports must have these extents, as the kernel's key and `traffic` say.
    #[inline]
    unsafe fn call_with_ports(
        &mut self,
        kernel: &Kernel,
        extents: Extents,
        traffic: Traffic,
    ) -> Result<Result<(), ([usize; 2], Error)>> {
        let (stage, buffers) = (self.setting.stage, &mut *self.scratch);
        let locals = buffers.locals.get(stage.local_len().saturating_mul(kernel.group))?;
        // SAFETY: the words have the job's parameters, and the caller vouches for the ports.
        unsafe {
            let mut context = Context::new(self.setting, self.stop, &buffers.words, locals);
            // Streamed stores must stay aligned, and the kernel would align a wider input in their place.
            let may_shift = self.job.may_repeat && traffic != Traffic::Streamed;
            if may_shift && stage.cost <= CHEAP_ROW && extents[LANES] >= 8 * kernel.group {
                context.allow_overlap();
            }
            Ok(context.run_box(kernel, &mut buffers.ports, extents, traffic))
        }
    }

    /// A group counts the loop passes of its rows together, so it can pass the limit where no row
    /// does. Then this gives the results of the rest of the box.
    ///
    /// # Safety
    ///
    /// As for `run`.
    #[cold]
    unsafe fn find_failing_row(&mut self, rows: &RowBox, first: Extents, error: Error) -> Result<()> {
        if error.kind() == ErrorKind::Cancelled {
            return Err(error);
        }
        // SAFETY: the caller vouches for the box.
        unsafe { self.run_singly(rows, first) }?;
        if error.kind() != ErrorKind::Limit {
            self.failure.get_or_insert((rows.numbers.address_at(first), error));
        }
        Ok(())
    }

    /// Runs a box from `first` on, one row at a time.
    ///
    /// # Safety
    ///
    /// As for `run`, with no states.
    unsafe fn run_singly(&mut self, rows: &RowBox, first: Extents) -> Result<()> {
        for line in first[LINES]..rows.extents[LINES] {
            for lane in if line == first[LINES] { first[LANES] } else { 0 }..rows.extents[LANES] {
                let (place, number) = ([line, 0, lane], rows.numbers.address_at([line, 0, lane]));
                if self.failure.as_ref().is_some_and(|&(row, _)| row <= number) {
                    break;
                }
                self.poll(MOST_GROUP_ROWS)?;
                // SAFETY: the caller vouches for the box, and `new` filled in the words.
                match unsafe {
                    run_row(self.job, self.setting, self.stop, &mut self.scratch, &rows.cursors, place)
                } {
                    Err(error) if matches!(error.kind(), ErrorKind::Cancelled | ErrorKind::Unsupported) => {
                        return Err(error);
                    }
                    Err(error) => self.failure = Some((number, error)),
                    Ok(()) => {}
                }
            }
        }
        Ok(())
    }

    /// Looks for a reason to stop if these rows would make too many since the last look.
    #[inline]
    fn poll(&mut self, rows: usize) -> Result<()> {
        self.rows_since_poll += rows;
        if self.rows_since_poll > self.setting.stage.most_rows_between_polls() {
            self.rows_since_poll = rows;
            if (self.stop)() {
                return Err(cancelled());
            }
        }
        Ok(())
    }
}

/// A packed buffer for a port's box, at address 0, and its bytes. It holds only once what is the
/// same along an axis. The kernel converts its elements if it can.
fn buffer_for(port: &Port, cursor: &Cursor, extents: Extents) -> (Cursor, usize) {
    let element = if port.takes(cursor.element) { cursor.element } else { port.element };
    let (mut strides, mut bytes) = ([0; 3], element.size());
    for axis in [LANES, STEPS, LINES].into_iter().filter(|&axis| cursor.strides[axis] != 0) {
        strides[axis] = bytes as isize;
        bytes *= extents[axis];
    }
    (Cursor { address: 0, strides, element, backing: Backing::Memory }, bytes)
}
