//! Runs a kernel over a piece, plane by plane.

use std::ptr::with_exposed_provenance;

use smallvec::SmallVec;

use super::job::{Piece, Worker, moved};
use super::planes::{Lowest, Plane};
use crate::array::shape::Shape;
use crate::codegen::abi::{Bundles, LANES, LINES, Loops, MOST_GROUP_ROWS, STEPS};
use crate::costs::tuning::FEWEST_PACKED_ROWS;
use crate::error::Result;
use crate::runtime::call::context::Context;
use crate::runtime::code::chores;
use crate::runtime::plan::steps::{Joined, Sweep, is_worth_aligning};

impl Worker<'_> {
    /// # Safety
    ///
    /// As for `run_steps`.
    #[inline(always)]
    pub(super) unsafe fn sweep(&mut self, sweep: &Sweep, piece: &Piece<'_>) -> Result<()> {
        let ([lines, steps, lanes], addresses) = (sweep.axes, Default::default());
        let mut plane = Plane {
            addresses,
            lens: [piece.lens[lines], piece.lens[steps], piece.lens[lanes]],
            numbers: None,
        };
        for operand in &sweep.operands {
            plane.addresses.push(self.job.address(operand, piece));
        }
        if let Some((numbers, true)) = &sweep.numbers {
            plane.numbers =
                Some((self.job.address(numbers, piece), sweep.axes.map(|axis| numbers.strides[axis])));
        }
        debug_assert!({
            let axes: Shape = sweep.axes.iter().chain(&sweep.others).copied().collect();
            sweep.operands.iter().take(sweep.launch.stage.ports.len()).all(|it| piece.fits(it, &axes))
        });
        if sweep.others.is_empty() {
            // SAFETY: the plan gave each port the piece's rows.
            return unsafe { self.sweep_plane(sweep, &plane) };
        }
        // SAFETY: as above.
        unsafe { self.sweep_planes(sweep, piece, &mut plane) }
    }

    /// Runs a piece, and so many more like it that follow it in its cut.
    ///
    /// # Safety
    ///
    /// As for `run_steps`, with all those pieces.
    #[inline]
    pub(super) unsafe fn joined(&mut self, joined: &Joined, piece: &Piece<'_>, later: usize) -> Result<()> {
        let (mut addresses, mut passes) = (SmallVec::<[usize; 32]>::new(), SmallVec::<[Loops; 6]>::new());
        for sweep in &joined.sweeps {
            debug_assert!(
                sweep
                    .operands
                    .iter()
                    .zip(&sweep.launch.stage.ports)
                    .all(|(it, _)| piece.fits(it, &sweep.axes))
            );
            for operand in &sweep.operands {
                addresses.push(self.job.address(operand, piece));
            }
        }
        assert!(later == 0 || joined.advances.len() == addresses.len());
        let all = addresses.as_mut_ptr();
        let mut own = all.cast_const();
        for (sweep, &group) in joined.sweeps.iter().zip(&joined.kernel.groups) {
            let (launch, lens) = (&sweep.launch, sweep.axes.map(|axis| piece.lens[axis]));
            let lanes = if launch.key.strands > Some(1) { 1 } else { lens[LANES] };
            self.poll(&launch.stage, (1 + later) * lens[LINES] * lens[STEPS] * lanes)?;
            passes.push(Loops { word_stride: sweep.word_stride, ..launch.loops_in_groups(group, lens, own) });
            own = own.wrapping_add(sweep.operands.len());
        }
        let mut bundles =
            Bundles { passes: passes.as_ptr(), later, addresses: all, advances: joined.advances.as_ptr() };
        let (setting, loops) = (
            self.job.setting(&joined.sweeps[0].launch.stage),
            Loops { bundles: &raw mut bundles, ..Loops::default() },
        );
        // SAFETY: the plan has checked that the job has each value that the stages read, and gave each port the
        // rows of each piece. The stages have no local arrays, and make no request that depends on the setting's.
        let outcome = unsafe {
            Context::new(setting, self.leave.stop, &self.job.words, &mut [])
                .run_loops(&joined.kernel.kernel, loops)
        };
        outcome.map_err(|(_, error)| error)
    }

    /// # Safety
    ///
    /// The plane must be the sweep's first in the piece.
    #[inline(never)]
    unsafe fn sweep_planes(&mut self, sweep: &Sweep, piece: &Piece<'_>, plane: &mut Plane) -> Result<()> {
        let moves = |plane: &mut Plane, axis: usize, count| {
            let ports = plane.addresses.iter_mut().zip(&sweep.operands);
            let numbers =
                plane.numbers.iter_mut().map(|(first, _)| first).zip(sweep.numbers.iter().map(|(it, _)| it));
            ports
                .chain(numbers)
                .for_each(|(address, operand)| *address = moved(*address, count, operand.strides[axis]));
        };
        let mut lowest = Lowest::default();
        piece.for_each_place(&sweep.others, plane, moves, |plane| match lowest.precedes(plane) {
            true => Ok(()),
            // SAFETY: the plan gave each port the piece's rows.
            false => unsafe { self.sweep_plane(sweep, plane) }.or_else(|error| lowest.note(error)),
        })?;
        lowest.into_result()
    }

    /// # Safety
    ///
    /// The plane must be one of the sweep's in a piece.
    #[inline(always)]
    unsafe fn sweep_plane(&mut self, sweep: &Sweep, plane: &Plane) -> Result<()> {
        let (launch, stage, [lines, _, lanes]) = (&sweep.launch, &*sweep.launch.stage, plane.lens);
        let size = |port: usize| sweep.operands[port].element.map_or(1, |element| element.size());
        let is_long = |port| is_worth_aligning(lanes, size(port));
        // SAFETY: the caller vouches for the plane.
        unsafe {
            match sweep.aligned {
                _ if launch.key.strands.is_some() => self.fold(sweep, plane),
                Some((port, streams)) if is_long(port) => self.run_aligned(sweep, plane, port, streams),
                _ if stage.can_fail
                    && lines * lanes >= FEWEST_PACKED_ROWS
                    && let Some(uneven) = stage.uneven().filter(|_| launch.kernel.is_some()) =>
                {
                    self.run_unevenly(launch, plane, uneven)
                }
                _ => self.run_plane(launch, self.job.setting(stage), plane),
            }
        }
    }

    /// # Safety
    ///
    /// As for `sweep_plane`, with a sweep that folds.
    #[inline(always)]
    unsafe fn fold(&mut self, sweep: &Sweep, plane: &Plane) -> Result<()> {
        let (launch, [lines, steps, lanes]) = (&sweep.launch, plane.lens);
        self.poll(&launch.stage, lines * steps * if launch.key.strands == Some(1) { lanes } else { 1 })?;
        // SAFETY: the caller vouches for the plane. A fold starts its states anew, so it can run twice.
        unsafe {
            let Some(kernel) = &launch.kernel else {
                chores::run(launch, plane.lens, &plane.addresses, &launch.strides, sweep.word_stride);
                return Ok(());
            };
            let setting = self.job.setting(&launch.stage);
            self.call(launch, kernel, setting, plane, sweep.word_stride).map_err(|(_, error)| error)?;
            if launch.key.is_hasty && has_nan_state(sweep, plane) {
                let careful = launch.variant(|key| key.is_hasty = false)?;
                self.call(launch, careful, setting, plane, sweep.word_stride).map_err(|(_, error)| error)?;
            }
        }
        Ok(())
    }

    /// Runs the middle of each line with a port at the start of a vector. The ends are long enough for any kernel.
    ///
    /// # Safety
    ///
    /// As for `sweep_plane`. The lines must have room for both ends and a middle.
    #[inline(never)]
    unsafe fn run_aligned(&mut self, sweep: &Sweep, plane: &Plane, port: usize, streams: bool) -> Result<()> {
        let (launch, setting, lanes) =
            (&sweep.launch, self.job.setting(&sweep.launch.stage), plane.lens[LANES]);
        let (vector, size) =
            (8 * setting.stage.machine.backend.lanes(), launch.strides[port][LANES] as usize);
        for line in 0..plane.lens[LINES] {
            let part = |first: usize, end: usize| plane.part(launch, [line, 0, first], [1, 1, end - first]);
            let gap = moved(plane.addresses[port], line as isize, launch.strides[port][LINES]).wrapping_neg()
                & (vector - 1);
            let head = if gap == 0 { 0 } else { (gap >> size.ilog2()) + MOST_GROUP_ROWS };
            let mut rest = part(head, lanes);
            let mut outputs =
                setting.stage.ports.iter().zip(&rest.addresses).filter(|(port, _)| port.input.is_none());
            // SAFETY: these are parts of the plane. What is streamed is whole groups, and aligned.
            unsafe {
                if head > 0 {
                    self.run_plane(launch, setting, &part(0, head))?;
                }
                if streams && outputs.all(|(_, address)| address % vector == 0) {
                    let end = lanes - MOST_GROUP_ROWS - (lanes - head) % MOST_GROUP_ROWS;
                    let kernel = launch.variant(|key| key.streams = true)?;
                    let outcome = self.call(launch, kernel, setting, &part(head, end), 0);
                    // It puts the streamed stores before later ones.
                    #[cfg(target_arch = "x86_64")]
                    std::arch::x86_64::_mm_sfence();
                    outcome.map_err(|(_, error)| error)?;
                    rest = part(end, lanes);
                }
                self.run_plane(launch, setting, &rest)?;
            }
        }
        Ok(())
    }
}

/// # Safety
///
/// The plane must have just been folded.
unsafe fn has_nan_state(Sweep { launch, word_stride, .. }: &Sweep, plane: &Plane) -> bool {
    let port = plane.addresses.len() - 1;
    let lanes = if launch.key.strands == Some(1) { plane.lens[LANES] } else { 1 };
    (0..plane.lens[LINES]).any(|line| {
        launch.stage.hasty_words.iter().any(|word| {
            let start =
                with_exposed_provenance(plane.address(launch, port, [line, 0, 0]) + word * word_stride);
            // SAFETY: the kernel has stored this word of each result there.
            let sums: &[f64] = unsafe { std::slice::from_raw_parts(start, lanes) };
            sums.iter().fold(false, |any, sum| any | sum.is_nan())
        })
    })
}
