//! Takes a planned run through its data: tile by tile if it has tiles, and pass by pass within each.

use std::ops::Range;
use std::ptr::with_exposed_provenance_mut;

use super::map::run_map;
use super::reduce::ReducePass;
use super::sweep::{Duty, Job, Nest, Operand, Sweep, Tile, chunking};
use super::threads::{Watch, spread};
use crate::array::nest::ReduceNest;
use crate::array::shape::Shape;
use crate::error::Result;
use crate::graph::split_reductions::Reducer;
use crate::runtime::call::cancel::Stop;
use crate::runtime::call::scratch::{Scratch, Shelf};
use crate::runtime::reduce::forest::Forest;

/// With fewer granules than this, threads share each pass of a tile, and not the tiles.
const ENOUGH_GRANULES: usize = 12;

#[derive(Clone, Copy)]
pub(super) struct Tiling {
    pub axis: usize,
    /// The most that a tile has of the axis, and the least that is worth one.
    pub len: usize,
    pub granule: usize,
    /// The words of one tile's temporaries.
    pub words: usize,
    /// The most rows that a pass has at one place of the axis, and the work of all passes there.
    pub rows: usize,
    pub work: usize,
}

pub(super) struct Plan {
    /// Those of the grid.
    pub lens: Shape,
    pub sweeps: Vec<Sweep>,
    pub temporaries: Vec<Operand>,
    /// The words of the temporaries that no tile holds.
    pub words: usize,
    pub tiling: Option<Tiling>,
    /// The shape that rows are numbered in, and its axes from the slowest to the fastest.
    pub whole: Shape,
    pub numbering: Shape,
}

impl Plan {
    /// # Safety
    ///
    /// The job must have valid arrays, of the layout that this was planned for and untangled, and
    /// room for the temporaries.
    #[inline]
    pub unsafe fn run(&self, job: &Job<'_>, threads: usize, watch: Watch<'_>) -> Result<()> {
        let whole = Tile::whole(&self.lens);
        for sweep in self.sweeps.iter().filter(|sweep| !sweep.is_tiled) {
            // SAFETY: the caller vouches for the arrays, and a pass outside the tiles needs none of theirs.
            unsafe { self.run_sweep(job, sweep, &whole, threads, watch) }?;
        }
        let Some(tiling @ Tiling { granule, rows, work, .. }) = self.tiling else { return Ok(()) };
        let len = self.lens[tiling.axis];
        if len < ENOUGH_GRANULES * granule {
            // SAFETY: as above.
            return unsafe { self.run_tiles(job, tiling, 0..len, threads, watch) };
        }
        let is_slow =
            self.sweeps.iter().any(|sweep| sweep.stage.is_open_ended || sweep.stage.runs_row_by_row());
        let run_chunk = |chunk: Range<usize>, stop: Stop<'_>| {
            // SAFETY: as above, and the chunks that run at one time have no row in common.
            unsafe {
                self.run_tiles(job, tiling, chunk, 1, Watch { anywhere: watch.anywhere, on_caller: stop })
            }
        };
        spread(0..len, chunking(threads, granule, rows, work, is_slow), watch, &run_chunk, |()| {})
    }

    /// # Safety
    ///
    /// As for `run`. Nothing else may run this stretch of the tiles' axis.
    unsafe fn run_tiles(
        &self,
        job: &Job<'_>,
        tiling: Tiling,
        stretch: Range<usize>,
        threads: usize,
        watch: Watch<'_>,
    ) -> Result<()> {
        let mut scratch = Scratch::take(Shelf::Tile);
        let temporaries = scratch.staged.get(tiling.words)?.as_mut_ptr().expose_provenance();
        let mut tile = Tile { axis: tiling.axis, temporaries, ..Tile::whole(&self.lens) };
        for start in stretch.clone().step_by(tiling.len) {
            (tile.start, tile.lens[tiling.axis]) = (start, tiling.len.min(stretch.end - start));
            for sweep in self.sweeps.iter().filter(|sweep| sweep.is_tiled) {
                // SAFETY: the tile lies within the grid, and its temporaries are this thread's.
                unsafe { self.run_sweep(job, sweep, &tile, threads, watch) }?;
            }
        }
        Ok(())
    }

    /// # Safety
    ///
    /// As for `run`. The passes before this one must have been through the tile.
    #[inline]
    unsafe fn run_sweep(
        &self,
        job: &Job<'_>,
        sweep: &Sweep,
        tile: &Tile,
        threads: usize,
        watch: Watch<'_>,
    ) -> Result<()> {
        match &sweep.nest {
            // SAFETY: the caller vouches for the tile.
            Nest::Map(nest) => unsafe { run_map(job, sweep, nest, tile, threads, watch) },
            // SAFETY: as above.
            Nest::Reduce(nest, reducers) => unsafe {
                self.run_reduction(job, sweep, (nest, reducers), tile, threads, watch)
            },
        }
    }

    /// # Safety
    ///
    /// As for `run_sweep`.
    unsafe fn run_reduction(
        &self,
        job: &Job<'_>,
        sweep: &Sweep,
        (nest, reducers): (&ReduceNest, &[Reducer]),
        tile: &Tile,
        threads: usize,
        watch: Watch<'_>,
    ) -> Result<()> {
        let deliver = |index: &[usize], results: usize, mut forest: Forest| {
            let partial = forest.fell(reducers, results);
            if let Some(Duty::Keep(kept)) = job.duties.get(sweep.pass) {
                let strides = &sweep.kept_strides;
                let first: usize = index.iter().zip(strides).map(|(&at, &stride)| at * stride as usize).sum();
                kept.lock().expect("no holder panics").place(&partial, first, strides[nest.kept] as usize);
                return Ok(());
            }
            partial.finish(reducers, |temporary, fill| {
                let first =
                    with_exposed_provenance_mut(self.temporaries[temporary].address_at(job, tile, index));
                // SAFETY: a reduction's temporary holds words, and is dense along the axis of its
                // panels. Each panel is delivered once, and nothing reads it before the next pass.
                fill(unsafe { std::slice::from_raw_parts_mut(first, results) });
            })
        };
        // SAFETY: the caller vouches for the tile.
        unsafe { ReducePass::new(job, sweep, nest, reducers, tile).run(threads, watch, &deliver) }
    }
}
