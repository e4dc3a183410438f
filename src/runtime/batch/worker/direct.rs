//! The short way from a region to its kernel, for rows that cannot fail and that lie where the kernel
//! reaches them. A batch that takes a few microseconds would otherwise spend half of them on the way.

use std::sync::Arc;

use super::Worker;
use crate::codegen::abi::Traffic;
use crate::error::Result;
use crate::runtime::batch::cursor::{Backing, LANES, LINES};
use crate::runtime::batch::sweep::{Operand, Region};
use crate::runtime::code::cache::get_or_make;
use crate::runtime::code::kernel::Kernel;

impl Worker<'_> {
    /// Runs a region of the sweep. A row that fails is kept for `finish`.
    ///
    /// # Safety
    ///
    /// As for `run`, with the sweep's operands.
    #[inline]
    pub unsafe fn run_region(&mut self, region: &Region<'_>) -> Result<()> {
        let (job, sweep, [lines, steps, lanes]) = (self.job, self.sweep, region.extents);
        // SAFETY: the caller vouches for the region.
        if unsafe { self.copy_temporaries(region) } {
            return Ok(());
        }
        let is_plain = job.may_repeat
            && lines * steps * lanes <= sweep.stage.most_rows_between_polls()
            && (region.states.is_some()
                || (sweep.traffic == Traffic::Cached && !self.could_join_lines(region)));
        let direct =
            if is_plain { get_or_make(&sweep.direct, || self.direct_kernel(region))? } else { &None };
        let Some(kernel) = direct.as_ref().filter(|kernel| lanes >= kernel.group) else {
            // SAFETY: as above.
            return unsafe { self.run(&sweep.rows_in(job, region)) };
        };
        self.poll(lines * steps * lanes)?;
        let ports = &mut self.scratch.ports;
        ports.clear();
        ports.extend(sweep.operands.iter().map(|operand| operand.cursor(job, region).words()));
        ports.extend(region.states.map(|states| states.words()));
        // SAFETY: the kernel was made for a region of this sweep, and all those step alike along the
        // lanes and the steps. The caller vouches for this one.
        unsafe { self.call_with_ports(kernel, region.extents, Traffic::Cached) }?.map_err(|(_, error)| error)
    }

    #[inline]
    fn could_join_lines(&self, &Region { loops, extents: [lines, _, lanes], .. }: &Region<'_>) -> bool {
        let continues = |Operand { strides, .. }: &Operand| {
            strides[loops[LINES].0] == strides[loops[LANES].0].wrapping_mul(lanes as isize)
        };
        lines > 1 && self.sweep.operands.iter().all(continues)
    }

    #[cold]
    fn direct_kernel(&mut self, region: &Region<'_>) -> Result<Option<Arc<Kernel>>> {
        let stage = self.setting.stage;
        if stage.can_fail || stage.runs_row_by_row() || !stage.hasty_words.is_empty() {
            return Ok(None);
        }
        let rows = self.sweep.rows_in(self.job, region);
        if !stage.ports.iter().zip(&rows.cursors).all(|(port, cursor)| self.reaches(port, cursor)) {
            return Ok(None);
        }
        self.route(&rows, false).map(|route| route.buffers.is_empty().then(|| route.kernel.clone()))
    }

    /// Does the region with no kernel, if its outputs are just temporaries as they stand.
    ///
    /// # Safety
    ///
    /// As for `run_region`.
    #[inline]
    unsafe fn copy_temporaries(&self, region: &Region<'_>) -> bool {
        let (Some(ports), None) = (&self.setting.stage.copied_ports, &region.states) else { return false };
        let (job, operands, [lines, _, lanes]) = (self.job, &self.sweep.operands, region.extents);
        let pairs =
            || ports.iter().map(|&port| &operands[port]).zip(&operands[operands.len() - ports.len()..]);
        let fits =
            pairs().all(|(from, to)| from.element == to.element && matches!(to.backing, Backing::Memory));
        for (from, to) in pairs().filter(|_| fits) {
            // SAFETY: the caller vouches for the region, and no output overlaps a temporary.
            unsafe { to.cursor(job, region).scatter(job.columns, &from.cursor(job, region), lines, lanes) };
        }
        fits
    }
}
