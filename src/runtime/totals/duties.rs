//! What a batch owes to totals, or takes from them, pass by pass.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::stream::{Stream, Waiting};
use super::{Place, States, Totals, pitch, unfit};
use crate::array::shape::{all_axes, axes_of, axes_where, shape_text};
use crate::error::Result;
use crate::graph::nest::fold::Fold;
use crate::graph::nest::passes::{Destination, Pass};
use crate::runtime::call::aligned::zeroed;
use crate::runtime::plan::layout::{Layout, Whole};
use crate::runtime::plan::passes::{Nest, StagedPasses};
use crate::runtime::plan::steps::{Duty, Plan};

type MakePlan<'a> = &'a dyn Fn(&Layout, &[Duty]) -> Result<Plan>;
/// It may be given some rows of a stream, and the address at which the operands of row 0 would be collected.
type RunPlan<'a> = &'a dyn Fn(&Layout, &Plan, Option<(Range<usize>, usize)>) -> Result<()>;

impl Totals {
    /// What they know of the data, if they can serve a program now.
    pub(crate) fn whole(&self, nest: &Arc<Nest>, must_be_finished: bool) -> Result<Whole<'_>> {
        let (done, passes) = (self.passes_done, self.passes);
        match (&self.failure, &self.parts) {
            _ if !Arc::ptr_eq(nest, &self.nest) => Err(unfit("belong to another program")),
            (Some(failure), _) => Err(failure.clone()),
            _ if must_be_finished != (done == passes) => {
                Err(unfit(&format!("have had {done} of the {passes} passes that the program needs")))
            }
            (_, Some((_, cut))) => Ok(Whole::Parts { cut: *cut, inputs: self.input_axes.as_deref() }),
            (_, None) => Ok(Whole::Stream { len: self.stream_len }),
        }
    }

    pub(crate) fn check(&self, layout: &Layout) -> Result<()> {
        let Some((whole, cut)) = &self.parts else { return Ok(()) };
        if *whole != layout.whole
            || axes_where(whole.len(), |axis| layout.shape[axis] != whole[axis]) & !cut != 0
        {
            let (shape, cut) = (shape_text(whole), axes_of(*cut).collect::<Vec<_>>());
            return Err(unfit(&format!(
                "are for parts of the shape {shape}, cut only along the axes {cut:?}"
            )));
        }
        self.check_extents(&layout.extents)
    }

    /// Puts flat rows after those that this round has had.
    pub(crate) fn claim_rows(&self, layout: &mut Layout) {
        if layout.is_stream {
            layout.origin[0] = self.rows.fetch_add(layout.shape[0], Relaxed);
        }
    }

    /// What each pass does in the present round. The one after the last gives the outputs. A pass whose states
    /// are to be kept has `Duty::Run`.
    pub(crate) fn duties(&self, layout: &Layout, passes: &StagedPasses) -> Result<Vec<Duty>> {
        let (mut duties, round) = (vec![Duty::Skip; passes.list.len()], self.passes_done);
        for (position, (pass, stage)) in passes.list.iter().enumerate().rev() {
            let is_output = |destination: &Destination| matches!(destination, Destination::Output(..));
            let is_final = pass.destinations.iter().any(is_output)
                || (pass.destinations.is_empty() && pass.folds.is_empty());
            duties[position] = match (pass.round, duties[position]) {
                (Some(own), _) if own == round => {
                    if counts(pass, layout) {
                        Duty::Run
                    } else {
                        Duty::Skip
                    }
                }
                (Some(_), Duty::Run) => self.given(pass, layout)?,
                (None, _) if is_final && round == self.passes => Duty::Run,
                (_, duty) => duty,
            };
            if duties[position] == Duty::Run {
                passes
                    .temporaries_of(stage)
                    .for_each(|read| duties[passes.temporaries[read].maker] = Duty::Run);
            }
        }
        Ok(duties)
    }

    fn given(&self, pass: &Pass, layout: &Layout) -> Result<Duty> {
        let place = place_of(pass, layout);
        let pitch = pitch(&place).unwrap_or(usize::MAX);
        match self.finished.get(&place).filter(|states| states.folds == widened(pass)) {
            Some(states) => Ok(Duty::Given(states.words.as_ptr().expose_provenance(), 8 * pitch)),
            None if pitch == 0 => Ok(Duty::Skip),
            None => Err(unfit("lack the results for this part")
                .help("accumulate every part once in each pass, and cut them in the same places each time")),
        }
    }

    pub(crate) fn accumulate(
        &mut self,
        layout: &mut Layout,
        passes: &StagedPasses,
        make: MakePlan<'_>,
        run: RunPlan<'_>,
    ) -> Result<()> {
        let duties = self.duties(layout, passes)?;
        let is_kept = |&(position, pass): &(usize, &Pass)| {
            duties[position] == Duty::Run && pass.round == Some(self.passes_done) && !pass.folds.is_empty()
        };
        let kept: Vec<_> = passes.list.iter().map(|(pass, _)| pass).enumerate().filter(is_kept).collect();
        // It stays so after an error, or a panic in a host's function.
        self.failure = Some(unfit("are incomplete, because a chunk failed"));
        self.claim_rows(layout);
        match layout.is_stream {
            true => self.add_rows(layout, &kept, duties, make, run)?,
            false => self.add_part(layout, &kept, duties, make, run)?,
        }
        self.failure = None;
        Ok(())
    }

    fn add_part(
        &mut self,
        layout: &Layout,
        kept: &[(usize, &Pass)],
        mut duties: Vec<Duty>,
        make: MakePlan<'_>,
        run: RunPlan<'_>,
    ) -> Result<()> {
        let mut partials = Vec::new();
        for &(position, pass) in kept {
            let place = place_of(pass, layout);
            let pitch = pitch(&place).unwrap_or(usize::MAX);
            let rows = [&layout.shape, &layout.whole]
                .map(|lens| axes_of(pass.domain.reduced).map(|axis| lens[axis]).product());
            let mut words: Vec<u64> = zeroed(pitch.saturating_mul(pass.states.len()))?;
            duties[position] = Duty::Keep(words.as_mut_ptr().expose_provenance(), 8 * pitch);
            partials.push((place, States { folds: widened(pass), rows, words }));
        }
        run(layout, &make(layout, &duties)?, None)?;
        self.input_axes.get_or_insert_with(|| layout.input_axes.clone());
        partials.into_iter().try_for_each(|(place, states)| self.add_partial(place, states))
    }

    fn add_rows(
        &mut self,
        layout: &Layout,
        kept: &[(usize, &Pass)],
        mut duties: Vec<Duty>,
        make: MakePlan<'_>,
        run: RunPlan<'_>,
    ) -> Result<()> {
        let stream = |&(_, pass): &(usize, &Pass)| {
            let place = place_of(pass, layout);
            self.streams.remove_entry(&place).unwrap_or_else(|| (place, Stream::new(widened(pass))))
        };
        let (places, mut streams): (Vec<Place>, Vec<Stream>) = kept.iter().map(stream).unzip();
        let mut waiting = Waiting::new(&mut streams, layout.shape[0], self.nest.engine.single().machine)?;
        for (&(position, _), (offset, stride)) in kept.iter().zip(waiting.columns()) {
            duties[position] = Duty::Collect(offset, stride);
        }
        let plan = make(layout, &duties)?;
        waiting.take_rows(|rows, address| run(layout, &plan, Some((rows, address))))?;
        self.streams.extend(places.into_iter().zip(streams));
        Ok(())
    }
}

fn widened(pass: &Pass) -> Vec<Fold> {
    pass.folds.iter().map(|fold| fold.widened()).collect()
}

fn place_of(pass: &Pass, layout: &Layout) -> Place {
    (
        pass.states[0],
        axes_of(pass.domain.kept()).map(|axis| [layout.origin[axis], layout.shape[axis]]).collect(),
    )
}

/// Whether a part has rows for a pass. Along an axis that the pass lacks, every part has the same ones, and the
/// first counts them.
fn counts(pass: &Pass, Layout { shape, whole, origin, .. }: &Layout) -> bool {
    let is_first = |axis: usize| origin[axis] == 0 && (shape[axis] > 0 || whole[axis] == 0);
    axes_of(all_axes(shape.len()) & !pass.domain.axes).all(is_first)
        && axes_of(pass.domain.axes).all(|axis| shape[axis] > 0)
}
