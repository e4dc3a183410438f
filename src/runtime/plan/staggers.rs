//! Plans a stencil in place, whose outputs wait in a temporary of only a few lines.
//!
//! A row reads only near where it is written. So once a piece has been computed, nothing needs the old values of the
//! one before, which is then copied out:
//!
//! ```text
//! compute 0     compute 1, copy 0     compute 2, copy 1     copy 2
//! ```

use smallvec::smallvec;

use super::builder::{Builder, Planned};
use super::pieces::rows;
use super::steps::{Pace, Step};
use crate::array::shape::Shape;
use crate::costs::tuning::{CACHED_ROWS, TILE_ROWS, WHOLE_TEMPORARY_ROWS};
use crate::error::Result;
use crate::graph::nest::passes::Destination;
use crate::shrink::shrunk;

impl<'a> Builder<'a> {
    /// None unless `copy` only writes out what `compute` gives, and a few pieces can hold all that is needed.
    pub fn staggered(&mut self, compute: &Planned<'a>, copy: &Planned<'a>) -> Result<Option<Step>> {
        let (own, most) = (self.space.grid.axes(copy.pass.domain.axes), &self.levels.inner().most);
        let is_made = |temporary| self.made_by(compute.pass).any(|made| made == temporary);
        // After a failure, other rows are tried to find the lowest that fails. Those need the old values.
        let follows = copy.pass.is_last
            && compute.pass.domain == copy.pass.domain
            && !(compute.stage.can_fail || compute.stage.graph.writes_by_address())
            && rows(most, &own) > shrunk(WHOLE_TEMPORARY_ROWS, 1)
            && own.len() == self.space.unit()
            && self.passes.temporaries_of(copy.stage).all(is_made);
        let Some(reach) = follows.then(|| self.reach(copy)).flatten() else {
            return Ok(None);
        };
        let (line, mut wishes): (_, Shape) = (rows(most, &own[1..]), smallvec![1; most.len()]);
        wishes[0] = reach.max(compute.wishes[0]).max(copy.wishes[0]).next_power_of_two();
        let axes = self.levels.pieces(&own[..1], &wishes, shrunk(CACHED_ROWS, 1) / line);
        if axes.is_empty() || wishes[0].saturating_mul(line) > 2 * TILE_ROWS {
            return Ok(None);
        }
        let piece = axes[0].extent * line;
        let pace = Pace::default().with(compute.stage, piece).with(copy.stage, piece);

        self.levels.enter(&axes, 1);
        let steps = self.pass(compute, &|_| false)?;
        // What it writes over has just been read.
        self.is_distant = false;
        let copies = self.pass(copy, &|_| false)?;
        let cut = self.levels.leave(axes, 1, pace, steps).ok().expect("it has an axis");
        Ok(Some(Step::Staggered(Box::new(cut), copies)))
    }

    /// The most places along the first axis between a row of an output and a row that reads its bytes.
    fn reach(&self, copy: &Planned<'_>) -> Option<usize> {
        let of_output = |&destination: &Destination| {
            let Destination::Output(output, _) = destination else { return None };
            let alias =
                self.aliases[self.aliases.binary_search_by_key(&output, |alias| alias.output).ok()?];
            let stride = self.output(destination)?.strides[0].unsigned_abs();
            // With fewer axes, it could have an input's strides and yet run along other axes than that.
            let (layout, array) = (self.space.layout, &self.space.layout.outputs[output].0);
            (array.dimensions.len() == layout.shape.len()).then_some(())?;
            let width = array.extent().len() - stride * (self.space.grid.lens[0] - 1);
            alias.shift.checked_add(width - 1)?.checked_div(stride).filter(|&reach| reach <= TILE_ROWS)
        };
        copy.pass.destinations.iter().try_fold(1, |most, destination| Some(of_output(destination)?.max(most)))
    }
}
