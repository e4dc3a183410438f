//! Calls a kernel on the lines of a plane, and finds the lowest row that fails.

use smallvec::SmallVec;

use super::job::{Worker, moved};
use crate::codegen::abi::{LANES, LINES, Loops, MOST_GROUP_ROWS, PortStrides};
use crate::error::{Error, ErrorKind, Result};
use crate::runtime::call::context::{Context, Setting};
use crate::runtime::call::log::Logged;
use crate::runtime::call::scratch::Scratch;
use crate::runtime::code::kernel::Kernel;
use crate::runtime::code::launch::Launch;

/// The rows that one call of a kernel can have.
pub(super) struct Plane {
    /// Where each port has the first.
    pub addresses: SmallVec<[usize; 12]>,
    pub lens: [usize; 3],
    /// The first number and its strides, if an error names its row.
    pub numbers: Option<(usize, PortStrides)>,
}

#[inline]
fn at(first: usize, strides: PortStrides, index: [usize; 3]) -> usize {
    index
        .into_iter()
        .zip(strides)
        .fold(first, |address, (count, stride)| moved(address, count as isize, stride))
}

impl Plane {
    #[inline]
    pub fn address(&self, launch: &Launch, port: usize, index: [usize; 3]) -> usize {
        at(self.addresses[port], launch.strides[port], index)
    }

    #[inline]
    pub fn part(&self, launch: &Launch, first: [usize; 3], lens: [usize; 3]) -> Plane {
        let addresses = (0..self.addresses.len()).map(|port| self.address(launch, port, first)).collect();
        Plane {
            addresses,
            lens,
            numbers: self.numbers.map(|(number, strides)| (at(number, strides, first), strides)),
        }
    }

    /// Names a row in an error that is its own.
    pub fn blame(&self, index: [usize; 3], error: Error) -> Error {
        match self.numbers.filter(|_| !matches!(error.kind(), ErrorKind::Cancelled | ErrorKind::Unsupported))
        {
            Some((number, strides)) => error.in_row(at(number, strides, index) as u64),
            None => error,
        }
    }
}

/// The error of the lowest row so far. Rows that come later in memory may have lower numbers.
#[derive(Default)]
pub(super) struct Lowest(Option<Error>);

impl Lowest {
    pub fn is_at_most(&self, number: usize) -> bool {
        self.0.as_ref().and_then(Error::row).is_some_and(|row| row <= number as u64)
    }

    #[inline]
    pub fn precedes(&self, plane: &Plane) -> bool {
        plane.numbers.is_some_and(|(first, _)| self.is_at_most(first))
    }

    /// It gives back an error that is no row's, which ends the run.
    pub fn note(&mut self, error: Error) -> Result<()> {
        match error.row() {
            None => return Err(error),
            Some(row) if !self.is_at_most(row as usize) => self.0 = Some(error),
            Some(_) => {}
        }
        Ok(())
    }

    pub fn into_result(self) -> Result<()> {
        self.0.map_or(Ok(()), Err)
    }
}

impl Worker<'_> {
    /// Gives the line and the first lane of a group that fails.
    ///
    /// # Safety
    ///
    /// The kernel must be one of the launch's, the setting that of its stage, and each port must have the plane's
    /// rows. Nothing else may touch those of the outputs meanwhile.
    #[inline(always)]
    pub(super) unsafe fn call(
        &self,
        launch: &Launch,
        kernel: &Kernel,
        setting: Setting<'_>,
        plane: &Plane,
        word_stride: usize,
    ) -> Result<(), ([usize; 2], Error)> {
        let local_len = setting.local_len();
        let mut scratch = (local_len > 0).then(Scratch::take);
        let locals = scratch.as_mut().map(|it| it.floats.get(local_len.saturating_mul(kernel.group)));
        let locals = locals.transpose().map_err(|error| ([usize::MAX; 2], error))?.unwrap_or_default();
        let loops = Loops { word_stride, ..launch.loops(kernel, plane.lens, &plane.addresses) };
        // SAFETY: the plan has checked that the job has each value that the stage reads. The caller vouches for the rest.
        unsafe {
            let mut context = Context::new(setting, self.leave.stop, &self.job.words, locals);
            if !launch.stage.deposits {
                return context.run_loops(kernel, loops);
            }
            // Additions that must wait for their turn need the log. That kernel has the same groups.
            let kernel = match !launch.key.sums.is_empty()
                && self.leave.turn.is_some_and(|turn| !turn.is_on())
            {
                true => launch.variant(|key| key.sums.clear()).map_err(|error| ([usize::MAX; 2], error))?,
                false => kernel,
            };
            let rows = Logged::Groups { group: kernel.group, lanes: plane.lens[LANES] };
            context.logging(rows, self.leave.turn, |context| context.run_loops(kernel, loops))
        }
    }

    /// Runs a launch that does not fold.
    ///
    /// # Safety
    ///
    /// As for `call`.
    #[inline(always)]
    pub(super) unsafe fn run_plane(
        &mut self,
        launch: &Launch,
        setting: Setting<'_>,
        plane: &Plane,
    ) -> Result<()> {
        let Some(kernel) = &launch.kernel else {
            // SAFETY: the caller vouches for the plane.
            return unsafe { self.run_lines(launch, setting, plane, 0, Lowest::default()) };
        };
        self.poll(&launch.stage, plane.lens[LINES] * plane.lens[LANES])?;
        // SAFETY: as above.
        unsafe {
            self.call(launch, kernel, setting, plane, 0)
                .or_else(|failure| self.recover(launch, setting, plane, failure))
        }
    }

    /// A group counts the loop passes and the additions of its rows together, so it can pass a limit where no row does. Then this
    /// gives the results of the rest of the plane.
    ///
    /// # Safety
    ///
    /// As for `call`, whose failure this is.
    #[cold]
    unsafe fn recover(
        &mut self,
        launch: &Launch,
        setting: Setting<'_>,
        plane: &Plane,
        ([line, lane], error): ([usize; 2], Error),
    ) -> Result<()> {
        if error.kind() == ErrorKind::Cancelled || line >= plane.lens[LINES] {
            return Err(error);
        }
        let (rest, mut lowest) =
            (plane.part(launch, [line, 0, lane], [1, 1, plane.lens[LANES] - lane]), Lowest::default());
        // A last group that overlaps the one before starts with rows whose additions have been made.
        let repeated = launch.kernel.as_ref().map_or(0, |kernel| lane.next_multiple_of(kernel.group) - lane);
        // SAFETY: these are the rows of the plane that have not been stored.
        unsafe {
            match self.run_singly(launch, setting, &rest, repeated) {
                Err(own) => lowest.note(own)?,
                Ok(()) if error.kind() != ErrorKind::Limit => lowest.note(rest.blame([0; 3], error))?,
                Ok(()) => {}
            }
            self.run_lines(launch, setting, plane, line + 1, lowest)
        }
    }

    /// Runs the lines from `first` on, one by one.
    ///
    /// # Safety
    ///
    /// As for `call`.
    unsafe fn run_lines(
        &mut self,
        launch: &Launch,
        setting: Setting<'_>,
        plane: &Plane,
        first: usize,
        mut lowest: Lowest,
    ) -> Result<()> {
        for line in first..plane.lens[LINES] {
            let line = plane.part(launch, [line, 0, 0], [1, 1, plane.lens[LANES]]);
            // SAFETY: it is a part of the plane.
            let outcome = unsafe {
                match launch.kernel {
                    _ if lowest.precedes(&line) => break,
                    Some(_) => self.run_plane(launch, setting, &line),
                    None => self.run_singly(launch, setting, &line, 0),
                }
            };
            outcome.or_else(|error| lowest.note(error))?;
        }
        lowest.into_result()
    }

    /// As `run_plane`, for more rows than may run between two looks for a cancel.
    ///
    /// # Safety
    ///
    /// As for `call`.
    pub(super) unsafe fn run_slices(
        &mut self,
        launch: &Launch,
        setting: Setting<'_>,
        plane: &Plane,
    ) -> Result<()> {
        let ([lines, _, lanes], mut lowest) = (plane.lens, Lowest::default());
        let most = launch
            .stage
            .most_rows_between_polls()
            .max(launch.kernel.as_ref().map_or(MOST_GROUP_ROWS, |it| it.group));
        let (most_lines, slices) = ((most / lanes).max(1), (lanes / most).max(1));
        for (line, slice) in
            (0..lines).step_by(most_lines).flat_map(|line| (0..slices).map(move |slice| (line, slice)))
        {
            let lens = [
                most_lines.min(lines - line),
                1,
                if slice + 1 < slices { most } else { lanes - slice * most },
            ];
            let part = plane.part(launch, [line, 0, slice * most], lens);
            if !lowest.precedes(&part) {
                // SAFETY: it is a part of the plane, with at least a group of lanes if that has.
                unsafe { self.run_plane(launch, setting, &part) }.or_else(|error| lowest.note(error))?;
            }
        }
        lowest.into_result()
    }
}
