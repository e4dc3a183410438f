//! Keeps the lanes full in a loop that a few rows stay in for long.
//!
//! The plane goes through the three parts of a `SplitLoop`. The loop runs in rounds, each at least as
//! long as all before it, and only the live rows go on to the next. A row does the same operations as in
//! a plain group, so it keeps its bits and its draws. If anything fails, the plane runs again plainly,
//! and so it keeps its errors too.

use std::sync::Arc;

use super::job::Worker;
use super::paused_rows::PausedRows;
use super::planes::Plane;
use crate::codegen::abi::{LANES, LINES, MOST_GROUP_ROWS};
use crate::codegen::kernel::key::KernelKey;
use crate::costs::tuning::FIRST_ROUND_WORK;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::passes::split_loop::SplitLoop;
use crate::graph::{Kind, Op};
use crate::interface::{Input, Type};
use crate::runtime::call::context::Setting;
use crate::runtime::call::scratch::Scratch;
use crate::runtime::code::cache::get_or_make;
use crate::runtime::code::kernel::compiling;
use crate::runtime::code::launch::{Launch, PortLayout};
use crate::runtime::code::stage::Stage;
use crate::runtime::code::uneven::{Course, LanePasses, Uneven};

/// A `Float32` can count this many passes.
const LONGEST_ROUND: u64 = 1 << 24;

type Split = SplitLoop<Arc<Stage>>;
/// A port of a part: its first address, and its layout.
type Placed = (usize, PortLayout);

impl Worker<'_> {
    /// # Safety
    ///
    /// As for `call`, with the stage's own watch.
    #[inline(never)]
    pub(super) unsafe fn run_unevenly(
        &mut self,
        launch: &Launch,
        plane: &Plane,
        uneven: &Uneven<Arc<Stage>>,
    ) -> Result<()> {
        let (setting, count) = (self.job.setting(&launch.stage), plane.lens[LINES] * plane.lens[LANES]);
        // SAFETY: the caller vouches for the plane. A packed run that gives up can be made again.
        unsafe {
            match uneven.next_course() {
                Course::Plain => self.run_slices(launch, setting, plane),
                Course::Probed => {
                    self.run_slices(launch, Setting { probe: Some(&uneven.probe), ..setting }, plane)?;
                    uneven.learn(uneven.probe.take(), count);
                    Ok(())
                }
                Course::Packed => {
                    let passes = self.run_packed(launch, plane, uneven)?;
                    uneven.learn(passes.unwrap_or_default(), count);
                    if passes.is_none() { self.run_slices(launch, setting, plane) } else { Ok(()) }
                }
            }
        }
    }

    /// Gives the passes that plain groups would have taken, or none if it gives up.
    ///
    /// # Safety
    ///
    /// As for `run_unevenly`.
    unsafe fn run_packed(
        &mut self,
        launch: &Launch,
        plane: &Plane,
        uneven: &Uneven<Arc<Stage>>,
    ) -> Result<Option<LanePasses>> {
        let whole = self.job.setting(&launch.stage);
        let Some(split) = split_of(whole.stage, uneven)? else { return Ok(None) };
        // Only a whole row can tell whether it passes the limit on steps, and that needs its inputs.
        let may_pass_limit = split.finish.graph.nodes.iter().any(|node| matches!(node.op, Op::Step(_)));
        if may_pass_limit && launch.ports.iter().any(|port| port.is_in_place) {
            return Ok(None);
        }
        let mut scratch = Scratch::take();
        let mut paused = PausedRows::new(split, plane.lens[LINES] * plane.lens[LANES], &mut scratch.floats)?;
        let home = |column: usize| {
            let size = paused.element(column).size() as isize;
            let layout =
                PortLayout::new(paused.element(column), [size * plane.lens[LANES] as isize, 0, size]);
            (paused.home_address(column), layout)
        };
        let homes: Vec<Placed> = (0..split.kinds.len()).map(home).collect();
        let gives_up =
            |error: Error| if error.kind() == ErrorKind::Cancelled { Err(error) } else { Ok(None) };

        let written = homes[..split.read].iter().chain([&homes[paused.flag()]]).copied().collect();
        // SAFETY: the inputs are the plane's, and each home column has room for the plane.
        let started = unsafe { self.run_part(launch, plane, &split.start, &homes, written) };
        let passes = match started.and_then(|()| self.run_rounds(whole, split, uneven.pass_cost, &mut paused))
        {
            Ok(passes) => passes,
            Err(error) => return gives_up(error),
        };
        let outputs = (launch.ports.len() - whole.stage.widths.len()..launch.ports.len())
            .map(|port| own_port(launch, plane, port));
        // SAFETY: as above, and the outputs are the plane's.
        match unsafe { self.run_part(launch, plane, &split.finish, &homes, outputs.collect()) } {
            Err(error) if may_pass_limit => gives_up(error),
            outcome => outcome.map(|()| Some(passes)),
        }
    }

    /// Runs what comes before the loop or after it. Each has a quarter of a row's steps, and the loop half.
    ///
    /// # Safety
    ///
    /// As for `run_unevenly`. The homes and the outputs must have the plane's rows.
    unsafe fn run_part(
        &mut self,
        whole: &Launch,
        plane: &Plane,
        part: &Arc<Stage>,
        homes: &[Placed],
        outputs: Vec<Placed>,
    ) -> Result<()> {
        let place = |input: usize| match whole.stage.ports.iter().position(|own| own.input == Some(input)) {
            Some(port) => own_port(whole, plane, port),
            None => homes[input - whole.stage.inputs.len()],
        };
        let (addresses, ports): (_, Vec<_>) =
            part.ports.iter().filter_map(|port| port.input).map(place).chain(outputs).unzip();
        let launch = Launch::new(part, &ports, KernelKey { ports: Vec::new(), ..whole.key.clone() })?;
        let setting = self.job.setting(part);
        // SAFETY: the caller vouches for the ports.
        unsafe {
            self.run_slices(
                &launch,
                Setting { loop_steps: setting.loop_steps / 4, ..setting },
                &Plane { addresses, ..*plane },
            )
        }
    }

    fn run_rounds(
        &mut self,
        whole: Setting<'_>,
        split: &Split,
        pass_cost: usize,
        paused: &mut PausedRows<'_, Arc<Stage>>,
    ) -> Result<LanePasses> {
        let steps = split.advance.graph.nodes.iter().filter(|node| matches!(node.op, Op::Step(_)));
        let (has_inner_loops, limit) = (steps.count() > 1, whole.loop_steps);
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
            let setting = Setting { stage: &split.advance, loop_steps: allowed, ..whole };
            let group = self.advance(setting, split, whole.stage.inputs.len(), paused, budget)?;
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

    /// Runs one round. The columns are the loop's inputs from `first_input` on. Gives the rows in a whole group.
    fn advance(
        &mut self,
        setting: Setting<'_>,
        split: &Split,
        first_input: usize,
        paused: &mut PausedRows<'_, Arc<Stage>>,
        budget: u64,
    ) -> Result<usize> {
        let (stage, mut given) = (&split.advance, (0..split.carries).chain(split.read..split.kinds.len()));
        let budget_port = stage.ports.iter().find(|port| port.input == Some(first_input + split.kinds.len()));
        let budget_bits = budget_port.map_or(0, |port| port.kind.bits_of_f64(budget as f64).to_le());
        let place = |port: &crate::runtime::code::stage::Port| {
            let column = port.input.map(|input| input - first_input).or_else(|| given.next());
            let (address, stride) = match column.filter(|&column| column < split.kinds.len()) {
                Some(column) => (paused.address(column), port.element.size() as isize),
                None => ((&raw const budget_bits).expose_provenance(), 0),
            };
            (address, PortLayout::new(port.element, [0, 0, stride]))
        };
        let (addresses, ports): (_, Vec<_>) = stage.ports.iter().map(place).unzip();
        let launch =
            Launch::new(stage, &ports, KernelKey { largest_group: MOST_GROUP_ROWS, ..KernelKey::default() })?;
        let all = Plane { addresses, lens: [1, 1, paused.len], numbers: None };

        // The last few rows are often the slowest, so they get no more than one vector each.
        let wide = launch.kernel.as_deref().expect("a stage with lanes has kernels");
        let left = paused.len % wide.group;
        let is_few = left > 0 && 2 * left <= wide.group && budget >= 32;
        let vector = stage.machine.backend.lanes() << u8::from(stage.can_be_narrow);
        let last = if is_few { launch.variant(|key| key.largest_group = vector)? } else { wide };
        let (whole, padded) = (paused.len - left, paused.len - left + left.next_multiple_of(last.group));
        paused.pad(padded);

        let most = stage.most_rows_between_polls().max(wide.group);
        let pieces = (0..whole).step_by(most).map(|first| (wide, first..whole.min(first + most)));
        for (kernel, lanes) in pieces.chain((left > 0).then_some((last, whole..padded))) {
            self.poll(stage, lanes.len())?;
            let rows = all.part(&launch, [0, 0, lanes.start], [1, 1, lanes.len()]);
            // SAFETY: the lanes are whole groups of rows that are live or repeat a live one.
            unsafe { self.call(&launch, kernel, setting, &rows, 0) }.map_err(|(_, error)| error)?;
        }
        Ok(wide.group)
    }
}

/// A part may read only some fields of a record.
fn own_port(launch: &Launch, plane: &Plane, port: usize) -> Placed {
    (plane.addresses[port], PortLayout { is_adjacent: false, ..launch.ports[port] })
}

fn split_of<'s>(stage: &Stage, uneven: &'s Uneven<Arc<Stage>>) -> Result<Option<&'s Split>> {
    let make = || {
        let counter = if stage.can_be_narrow { Kind::Float32 } else { Kind::Float };
        let Some(split) = uneven.found.split(&stage.graph, stage.inputs.len(), counter) else {
            return Ok(None);
        };
        let state = std::iter::repeat_n(Input::new("", Type::Scalar, false), split.kinds.len() + 1);
        let inputs: Arc<[Input]> = stage.inputs.iter().cloned().chain(state).collect();
        Ok(Some(split.map(|graph| Arc::new(Stage::new(graph, inputs.clone(), stage.machine)))))
    };
    get_or_make(&uneven.split, || compiling(make)).map(Option::as_ref)
}
