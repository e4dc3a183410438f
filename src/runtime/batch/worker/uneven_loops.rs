//! Keeps the lanes full in a loop that a few rows stay in for long.
//!
//! The box goes through the three parts of a `SplitLoop`. The loop runs in rounds, each at least as
//! long as all before it, and only the live rows go on to the next. A row does the same operations as in
//! a plain group, so it keeps its bits and its draws. If anything fails, the box runs again plainly,
//! and so it keeps its errors too.

use std::sync::Arc;

use smallvec::SmallVec;

use super::paused_rows::PausedRows;
use super::{RowBox, Worker};
use crate::codegen::abi::{MOST_GROUP_ROWS, PortWords, Traffic};
use crate::codegen::key::{Access, KernelKey};
use crate::codegen::lane_width::can_be_narrow;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::split_loop::SplitLoop;
use crate::graph::{Kind, Op};
use crate::interface::{Input, Type};
use crate::runtime::batch::cursor::{Backing, Cursor, LANES, LINES};
use crate::runtime::call::aligned::Aligned;
use crate::runtime::call::context::{Context, Setting};
use crate::runtime::code::cache::get_or_make;
use crate::runtime::code::kernel::compiling;
use crate::runtime::code::stage::{Role, Stage};
use crate::runtime::code::uneven::{Course, LanePasses, Uneven};
use crate::shrink::shrunk;

/// Fewer rows than this have too few slow ones among them to fill a group.
pub(super) const FEWEST_ROWS: usize = 192;
/// The state of more rows than this would leave the nearer caches.
const MOST_ROWS: usize = 4096;
/// The work in the first round for each row, in the units of `Op::cost`.
const FIRST_ROUND_WORK: usize = 160;
/// A `Float32` can count this many passes.
const LONGEST_ROUND: u64 = 1 << 24;

type Split = SplitLoop<Stage>;

impl<'w> Worker<'w> {
    /// # Safety
    ///
    /// As for `run`, with no states.
    pub(super) unsafe fn run_unevenly(&mut self, rows: &RowBox, uneven: &'w Uneven<Stage>) -> Result<()> {
        let [lines, _, lanes] = rows.extents;
        let most_rows = shrunk(MOST_ROWS, FEWEST_ROWS);
        let most_lanes = lanes.div_ceil(lanes.div_ceil(most_rows)).next_multiple_of(MOST_GROUP_ROWS);
        let most_lines = (most_rows / lanes).max(1);
        for line in (0..lines).step_by(most_lines) {
            for lane in (0..lanes).step_by(most_lanes) {
                let extents = [most_lines.min(lines - line), 1, most_lanes.min(lanes - lane)];
                // SAFETY: it is a part of the box.
                unsafe { self.run_course(&rows.part([line, 0, lane], extents), uneven) }?;
            }
        }
        Ok(())
    }

    /// # Safety
    ///
    /// As for `run_unevenly`.
    unsafe fn run_course(&mut self, rows: &RowBox, uneven: &'w Uneven<Stage>) -> Result<()> {
        let (setting, count) = (self.setting, rows.extents[LINES] * rows.extents[LANES]);
        let course = if self.has_failed() { Course::Plain } else { uneven.next_course() };
        // SAFETY: the caller vouches for the box. A packed run that gives up can be made again.
        unsafe {
            match course {
                Course::Plain => self.run_plainly(rows),
                Course::Probed => {
                    self.run_as(Setting { probe: Some(&uneven.probe), ..setting }, rows)?;
                    uneven.learn(uneven.probe.take(), count);
                    Ok(())
                }
                Course::Packed => {
                    let mut memory = std::mem::take(&mut self.scratch.paused);
                    let passes = self.run_packed(rows, uneven, &mut memory);
                    self.scratch.paused = memory;
                    let passes = passes?;
                    uneven.learn(passes.unwrap_or_default(), count);
                    if passes.is_none() { self.run_plainly(rows) } else { Ok(()) }
                }
            }
        }
    }

    /// Gives the passes that plain groups would have taken, or none if it gives up.
    ///
    /// # Safety
    ///
    /// As for `run_unevenly`. No row may have failed yet.
    unsafe fn run_packed(
        &mut self,
        rows: &RowBox,
        uneven: &'w Uneven<Stage>,
        memory: &mut Aligned,
    ) -> Result<Option<LanePasses>> {
        let whole = self.setting;
        let Some(split) = split_of(whole.stage, uneven)? else { return Ok(None) };
        // Only a whole row can tell whether it passes the limit on steps, and that needs its inputs.
        let may_pass_limit = split.finish.graph.nodes.iter().any(|node| matches!(node.op, Op::Step(_)));
        if may_pass_limit && !self.job.may_repeat {
            return Ok(None);
        }
        let mut paused = PausedRows::new(split, rows.extents[LINES] * rows.extents[LANES], memory)?;
        // The loop has half of a row's steps, and what comes before and after it a quarter each.
        let part = |stage| Setting { stage, loop_steps: whole.loop_steps / 4, ..whole };

        let written = (0..split.read).chain([paused.flag()]);
        let mut start = self.box_for(&split.start, rows, &mut paused);
        start.cursors.extend(written.map(|column| home_cursor(&mut paused, column, rows)));
        // SAFETY: the inputs are the box's, and each home column has room for the box.
        unsafe { self.run_as(part(&split.start), &start) }?;
        if self.failure.take().is_some() {
            return Ok(None);
        }

        let passes = match self.run_rounds(split, uneven.pass_cost, &mut paused) {
            Err(error) if error.kind() == ErrorKind::Cancelled => return Err(error),
            Err(_) => return Ok(None),
            Ok(passes) => passes,
        };

        let mut finish = self.box_for(&split.finish, rows, &mut paused);
        finish.cursors.extend_from_slice(&rows.cursors[rows.cursors.len() - whole.stage.widths.len()..]);
        // SAFETY: as above, and the outputs are the box's.
        unsafe { self.run_as(part(&split.finish), &finish) }?;
        Ok(self.failure.take_if(|_| may_pass_limit).is_none().then_some(passes))
    }

    /// # Safety
    ///
    /// As for `run`, with the ports of the setting's stage.
    unsafe fn run_as(&mut self, setting: Setting<'w>, rows: &RowBox) -> Result<()> {
        let own = std::mem::replace(&mut self.setting, setting);
        // SAFETY: the caller vouches for the box.
        let outcome = unsafe { self.run_plainly(rows) };
        self.setting = own;
        outcome
    }

    /// The box with a cursor for each port that a part of the split reads.
    fn box_for(&self, part: &Stage, rows: &RowBox, paused: &mut PausedRows<'_, Stage>) -> RowBox {
        let whole = self.setting.stage;
        let read = part.ports.iter().filter(|port| !matches!(port.role, Role::Output(_)));
        let cursors =
            read.map(|port| match port.input().and_then(|input| input.checked_sub(whole.inputs.len())) {
                Some(column) => home_cursor(paused, column, rows),
                // The rows' numbers are the first port with no input.
                None => {
                    rows.cursors[whole
                        .ports
                        .iter()
                        .position(|own| own.input() == port.input())
                        .expect("a part reads no more than the whole")]
                }
            });
        RowBox { cursors: cursors.collect(), ..*rows }
    }

    fn run_rounds(
        &mut self,
        split: &'w Split,
        pass_cost: usize,
        paused: &mut PausedRows<'_, Stage>,
    ) -> Result<LanePasses> {
        let steps = split.advance.graph.nodes.iter().filter(|node| matches!(node.op, Op::Step(_)));
        let (has_inner_loops, limit) = (steps.count() > 1, self.setting.loop_steps);
        let (mut budget, mut made) = ((FIRST_ROUND_WORK / pass_cost.max(1)).max(2) as u64, 0);
        let mut steps_left = limit / 2;
        let mut passes = LanePasses::default();
        paused.keep_flagged();
        while paused.len > 0 {
            let before = paused.len;
            let allowed = if has_inner_loops { (limit / 64).max(1) } else { budget + 1 };
            steps_left = steps_left
                .checked_sub(allowed)
                .ok_or_else(|| Error::new(ErrorKind::Limit, "no steps are left"))?;
            let setting = Setting { stage: &split.advance, loop_steps: allowed, ..self.setting };
            let group = self.advance(setting, split, paused, budget)?;
            paused.send_home();
            paused.keep_flagged();

            // The rows that are still live would have held their plain groups through this round.
            let lanes = (group * paused.groups_at_home(group)) as u64;
            passes.all += budget * lanes;
            passes.idle += budget * (lanes - paused.len as u64);
            made += budget;
            let few_left = 8 * (before - paused.len) < before;
            budget = (if few_left { 3 * made } else { made }).min(LONGEST_ROUND);
        }
        Ok(passes)
    }

    /// Runs one round. Gives the rows in a whole group.
    fn advance(
        &mut self,
        setting: Setting<'w>,
        split: &Split,
        paused: &mut PausedRows<'_, Stage>,
        budget: u64,
    ) -> Result<usize> {
        let (stage, first_input) = (setting.stage, self.setting.stage.inputs.len());
        let mut given = (0..split.carries).chain(split.read..split.kinds.len());
        let mut budget_bits = 0;
        let mut key = KernelKey { largest_group: usize::MAX, ..KernelKey::default() };
        let mut ports: SmallVec<[(usize, usize); 8]> = SmallVec::new();
        for port in &stage.ports {
            let column = port.input().map(|input| input - first_input).or_else(|| given.next());
            let (address, stride) = match column.filter(|&column| column < split.kinds.len()) {
                Some(column) => (paused.address(column), port.element.size()),
                None => {
                    budget_bits = port.kind.bits_of_f64(budget as f64);
                    (0, 0)
                }
            };
            key.ports.push(Access { lane_stride: stride as i16, ..Access::dense(port.element) });
            ports.push((address, stride));
        }
        let budget_bytes = budget_bits.to_le();
        ports
            .iter_mut()
            .filter(|port| port.1 == 0)
            .for_each(|port| port.0 = (&raw const budget_bytes).expose_provenance());

        // The last few rows are often the slowest, so they get no more than one vector each.
        let wide = stage.batch_kernel(&key)?;
        let left = paused.len % wide.group;
        let is_few = left > 0 && 2 * left <= wide.group && budget >= 32;
        let last = if is_few { stage.batch_kernel(&KernelKey { largest_group: 1, ..key })? } else { wide };
        let (whole, padded) = (paused.len - left, paused.len - left + left.next_multiple_of(last.group));
        paused.pad(padded);

        let most = stage.most_rows_between_polls().max(wide.group);
        let pieces = (0..whole).step_by(most).map(|first| (wide, first..whole.min(first + most)));
        for (kernel, lanes) in pieces.chain((left > 0).then_some((last, whole..padded))) {
            self.poll(lanes.len())?;
            let buffers = &mut *self.scratch;
            let words = |&(address, stride)| PortWords {
                address: address + lanes.start * stride,
                line_stride: 0,
                step_stride: 0,
            };
            buffers.ports.clear();
            buffers.ports.extend(ports.iter().map(words));
            // SAFETY: the words have the job's parameters, and the loop has no local array. The lanes are
            // whole groups of rows that are live or repeat a live one, and the ports are as the key says.
            let outcome = unsafe {
                let mut context = Context::new(setting, self.stop, &buffers.words, &mut []);
                context.run_box(kernel, &mut buffers.ports, [1, 1, lanes.len()], Traffic::Cached)
            };
            outcome.map_err(|(_, error)| error)?;
        }
        Ok(wide.group)
    }
}

/// A home column, with a line of it for each line of the box.
fn home_cursor(paused: &mut PausedRows<'_, Stage>, column: usize, rows: &RowBox) -> Cursor {
    let element = paused.element(column);
    let size = element.size() as isize;
    let strides = [size * rows.extents[LANES] as isize, 0, size];
    Cursor { address: paused.home_address(column), strides, element, backing: Backing::Memory }
}

fn split_of<'s>(stage: &Stage, uneven: &'s Uneven<Stage>) -> Result<Option<&'s Split>> {
    let make = || {
        let counter = if can_be_narrow(&stage.graph) { Kind::Float32 } else { Kind::Float };
        let Some(split) = uneven.found.split(&stage.graph, stage.inputs.len(), counter) else {
            return Ok(None);
        };
        let state = std::iter::repeat_n(Input::new("", Type::Scalar, false), split.kinds.len() + 1);
        let inputs: Arc<[Input]> = stage.inputs.iter().cloned().chain(state).collect();
        Ok(Some(split.map(|graph| Stage::new(graph, inputs.clone(), stage.machine))))
    };
    get_or_make(&uneven.split, || compiling(make)).map(Option::as_ref)
}
