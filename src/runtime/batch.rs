//! One run of a batch: finds its plan or makes it, numbers its rows, and words its errors.

use std::ops::Range;
use std::sync::Arc;

use smallvec::smallvec;

use super::call::cancel::CancelToken;
use super::call::lengths::Lengths;
use super::code::float_state::StandardModes;
use super::data::aliasing::{Alias, Aliases, find_aliases};
use super::data::bindings::Bindings;
use super::data::own_axes::Parted;
use super::data::shapes::{Outline, Shapes};
use super::host::function::contain;
use super::plan::layout::{Layout, Whole};
use super::plan::passes::Nest;
use super::plan::recent::RecentPlans;
use super::plan::steps::Plan;
use super::plan::{choose_passes, plan};
use super::run::{Job, Leave};
use super::totals::Totals;
use crate::array::shape::{Shape, unravel, with_first};
use crate::error::{Error, Result};

/// A batch's data and options.
pub(crate) struct Run<'a> {
    pub nest: &'a Arc<Nest>,
    pub recent: &'a RecentPlans,
    pub bindings: Bindings<'a>,
    pub first_row: Option<u64>,
    /// A seed other than the program's, and the rows that have drawn from it.
    pub seed: Option<(u64, u64)>,
    pub threads: usize,
    pub cancel: Option<&'a CancelToken>,
    pub stop_when: Option<&'a (dyn Fn() -> bool + Sync)>,
    pub totals: Option<&'a Totals>,
}

impl<'a> Run<'a> {
    #[inline(always)]
    pub fn new(nest: &'a Arc<Nest>, recent: &'a RecentPlans) -> Self {
        let engine = &*nest.engine;
        Self {
            nest,
            recent,
            bindings: Bindings::new(engine.inputs.len(), engine.outputs.len()),
            first_row: None,
            seed: None,
            threads: engine.options.threads,
            cancel: None,
            stop_when: None,
            totals: None,
        }
    }

    #[inline(always)]
    pub fn shapes(&self) -> Result<Shapes> {
        if self.nest.engine.has_arrays { self.shapes_with_arrays() } else { self.shapes_of_rows() }
    }

    #[inline(always)]
    fn shapes_of_rows(&self) -> Result<Shapes> {
        let found = self.recent.outlines.find(&self.bindings, &[]).filter(|_| self.totals.is_none());
        found.map_or_else(|| self.make_outline(), Ok).map(|(outline, length)| Shapes::new(outline, length))
    }

    fn shapes_with_arrays(&self) -> Result<Shapes> {
        let rows = Run { bindings: Parted::new(&self.nest.engine, &self.bindings)?.take_rows(), ..*self };
        Ok(rows.shapes_of_rows()?.with_own_axes(&self.nest.engine.outputs, Lengths(rows.bindings.geometry())))
    }

    #[cold]
    fn make_outline(&self) -> Result<(Arc<Outline>, usize)> {
        let whole = self.totals.map_or(Ok(Whole::Own), |totals| totals.whole(self.nest, true))?;
        let layout = Layout::new(self.nest, &self.bindings, whole)?;
        let outline = Outline::new(layout.shape.clone(), &layout.extents, layout.memory_order());
        Ok(self.recent.outlines.keep((&self.bindings, &layout, &[]), outline, layout.like_lengths()))
    }

    #[inline]
    pub fn run(&mut self) -> Result<()> {
        let (engine, _modes, mut aliases) = (&*self.nest.engine, StandardModes::enter(), Aliases::new());
        if engine.has_arrays {
            return self.run_with_arrays();
        }
        find_aliases(engine, &self.bindings, &mut aliases)?;
        self.run_rows(&aliases)
    }

    #[inline(never)]
    fn run_with_arrays(&mut self) -> Result<()> {
        let (engine, mut aliases) = (&*self.nest.engine, Aliases::new());
        let mut parted = Parted::new(engine, &self.bindings)?;
        // SAFETY: the bindings borrow the arrays.
        unsafe {
            parted.prepare(engine, &self.nest.uses, &mut aliases)?;
            parted.clear_sums(engine);
            let mut rows = Run { bindings: parted.take_rows(), ..*self };
            rows.run_rows(&aliases)?;
            self.seed = rows.seed;
            parted.finish();
        }
        Ok(())
    }

    #[inline(always)]
    fn run_rows(&mut self, aliases: &[Alias]) -> Result<()> {
        let engine = &*self.nest.engine;
        if let Some(totals) = self.totals {
            return self.write_from(totals, aliases);
        }
        let (prepared, length) = match self.recent.plans.find(&self.bindings, aliases) {
            Some(found) => found,
            None => self.prepare(aliases)?,
        };
        let (plan, common) = &*prepared;
        let shape = || {
            self.bindings.part.as_ref().map_or_else(|| with_first(common, length), |part| part.whole.clone())
        };
        let rows = if engine.single().draws { shape().iter().product::<usize>() as u64 } else { 0 };
        let first_draw =
            self.first_row.or(self.seed.map(|(_, drawn)| drawn)).unwrap_or_else(|| engine.claim_rows(rows));
        // SAFETY: the plan was made for this layout and these aliases, and serves this length.
        unsafe { self.execute(plan, length, first_draw, None) }
            .map_err(|error| self.with_place(error, &shape(), 0))?;
        if let (Some((_, drawn)), None, None) = (&mut self.seed, self.first_row, &self.bindings.part) {
            *drawn = drawn.wrapping_add(rows);
        }
        Ok(())
    }

    #[cold]
    fn prepare(&self, aliases: &[Alias]) -> Result<(Arc<(Plan, Shape)>, usize)> {
        let (nest, bindings) = (&**self.nest, &self.bindings);
        let mut layout = Layout::new(nest, bindings, Whole::Own)?;
        layout.add_outputs(nest, bindings)?;
        let passes = choose_passes(nest, bindings, &layout, aliases)?;
        let (plan, lengths) = plan(nest, bindings, &layout, passes, aliases, &[])?;
        Ok(self.recent.plans.keep((bindings, &layout, aliases), (plan, layout.shape.clone()), lengths))
    }

    /// Writes the outputs, with the states of the reductions taken from totals.
    fn write_from(&self, totals: &Totals, aliases: &[Alias]) -> Result<()> {
        let (nest, bindings) = (&**self.nest, &self.bindings);
        let mut layout = Layout::new(nest, bindings, totals.whole(self.nest, true)?)?;
        totals.check(&layout)?;
        layout.add_outputs(nest, bindings)?;
        if !nest.rules.is_reduction {
            totals.claim_rows(&mut layout);
        }
        let passes = choose_passes(nest, bindings, &layout, aliases)?;
        let (plan, _) = plan(nest, bindings, &layout, passes, aliases, &totals.duties(&layout, passes)?)?;
        // SAFETY: the plan was just made, and the totals outlive it.
        unsafe { self.execute_part(totals.first_number, &layout, &plan, None) }
    }

    pub fn accumulate(&self, totals: &mut Totals) -> Result<()> {
        if !self.nest.engine.has_arrays {
            return self.accumulate_rows(totals);
        }
        let mut parted = Parted::new(&self.nest.engine, &self.bindings)?;
        // SAFETY: the bindings borrow the arrays.
        unsafe { parted.pack_tables(&self.nest.engine, &self.nest.uses) }?;
        Run { bindings: parted.take_rows(), ..*self }.accumulate_rows(totals)
    }

    fn accumulate_rows(&self, totals: &mut Totals) -> Result<()> {
        let (nest, bindings, _modes) = (&**self.nest, &self.bindings, StandardModes::enter());
        let mut layout = Layout::new(nest, bindings, totals.whole(self.nest, false)?)?;
        totals.check(&layout)?;
        let passes = choose_passes(nest, bindings, &layout, &[])?;
        let first_number = totals.first_number;
        totals.accumulate(
            &mut layout,
            passes,
            &|layout, duties| plan(nest, bindings, layout, passes, &[], duties).map(|it| it.0),
            &|layout, plan, slice| {
                // SAFETY: the plan was just made. The totals keep what its duties name, and cut slices long enough.
                unsafe { self.execute_part(first_number, layout, plan, slice) }
            },
        )
    }

    /// # Safety
    ///
    /// As for `Job::run`.
    unsafe fn execute_part(
        &self,
        first_number: u64,
        layout: &Layout,
        plan: &Plan,
        slice: Option<(Range<usize>, usize)>,
    ) -> Result<()> {
        let position = if layout.is_stream { layout.origin[0] as u64 } else { 0 };
        let first_number = if self.seed.is_some() { 0 } else { first_number };
        let first_draw = self.first_row.map_or(first_number, |row| row.wrapping_sub(position));
        // SAFETY: the caller vouches for the plan.
        let outcome =
            unsafe { self.execute(plan, layout.shape.first().copied().unwrap_or(1), first_draw, slice) };
        outcome.map_err(|error| {
            self.with_place(error, if layout.is_stream { &[usize::MAX] } else { &layout.whole }, position)
        })
    }

    /// # Safety
    ///
    /// As for `Job::run`.
    #[inline(always)]
    unsafe fn execute(
        &self,
        plan: &Plan,
        length: usize,
        first_draw: u64,
        slice: Option<(Range<usize>, usize)>,
    ) -> Result<()> {
        let (engine, cancel) = (&*self.nest.engine, self.cancel);
        let stop_anywhere = || engine.is_cancelled() || cancel.is_some_and(CancelToken::is_cancelled);
        // It may be asked from inside a kernel, through which no panic can pass.
        let ask = |stop_when: &(dyn Fn() -> bool + Sync)| {
            contain(format_args!(""), || Ok(stop_when())).unwrap_or(true)
        };
        let stop = || stop_anywhere() || self.stop_when.is_some_and(ask);
        let seed = self.seed.map_or_else(|| engine.seed.get(), |(seed, _)| seed);
        let mut job = Job::new(engine, &self.bindings, length, seed, first_draw);
        // SAFETY: the caller vouches for the plan.
        unsafe {
            job.run(
                plan,
                slice,
                Leave { threads: self.threads, stop_anywhere: &stop_anywhere, stop: &stop, turn: None },
            )
        }
    }

    /// Counts an error's row as the caller does. `position` is the number of the batch's first.
    #[cold]
    fn with_place(&self, error: Error, whole: &[usize], position: u64) -> Error {
        let Some(number) = error.row() else { return error };
        let error =
            error.in_row(self.first_row.map_or(number, |first| first.wrapping_add(number - position)));
        let mut index: Shape = smallvec![0; whole.len()];
        unravel(number as usize, whole, &(0..whole.len()).collect::<Shape>(), &mut index);
        if self.bindings.is_shaped() { error.at_index(&index) } else { error }
    }
}
