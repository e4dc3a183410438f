//! Takes a planned run through its data: tile by tile if it has tiles, and pass by pass within each.

use std::ops::Range;
use std::ptr::with_exposed_provenance_mut;

use super::map::run_map;
use super::reduce::ReducePass;
use super::sweep::{Nest, Sweep, Tile, chunking};
use super::threads::{Watch, spread};
use super::walk::{Duty, Tiling, Walk};
use crate::array::nest::ReduceNest;
use crate::array::shape::has_axis;
use crate::error::Result;
use crate::graph::split_reductions::Reducer;
use crate::runtime::call::cancel::Stop;
use crate::runtime::call::scratch::{Scratch, Shelf};
use crate::runtime::reduce::forest::Forest;

/// With fewer granules than this, threads share each pass of a tile, and not the tiles.
const ENOUGH_GRANULES: usize = 12;

impl Walk<'_> {
    /// # Safety
    ///
    /// The arrays that it was planned for must be valid, and untangled.
    #[inline]
    pub unsafe fn run(&self, threads: usize, watch: Watch<'_>) -> Result<()> {
        let whole = Tile::whole(&self.grid.lens);
        for sweep in self.sweeps.iter().filter(|sweep| !self.is_tiled(sweep)) {
            // SAFETY: the caller vouches for the arrays, and a pass outside the tiles needs none of theirs.
            unsafe { self.run_sweep(sweep, &whole, threads, watch) }?;
        }
        let Some(tiling) = self.tiling else { return Ok(()) };
        let len = self.grid.lens[tiling.axis];
        if len < ENOUGH_GRANULES * tiling.granule {
            // SAFETY: as above.
            return unsafe { self.run_tiles(tiling, 0..len, threads, watch) };
        }
        let (mut rows, mut work, mut is_slow) = (0_usize, 0_usize, false);
        for sweep in self.sweeps.iter().filter(|sweep| self.is_tiled(sweep)) {
            let own = whole.count(&self.grid.axes(self.passes.list[sweep.pass].domain.axes)) / len;
            (rows, work) = (rows.max(own), work.saturating_add(own.saturating_mul(sweep.row_work())));
            is_slow |= sweep.stage.is_open_ended || sweep.stage.runs_row_by_row();
        }
        let run_chunk = |chunk: Range<usize>, stop: Stop<'_>| {
            // SAFETY: as above, and the chunks that run at one time have no row in common.
            unsafe { self.run_tiles(tiling, chunk, 1, Watch { anywhere: watch.anywhere, on_caller: stop }) }
        };
        spread(0..len, chunking(threads, tiling.granule, rows, work, is_slow), watch, &run_chunk, |()| {})
    }

    #[inline]
    fn is_tiled(&self, sweep: &Sweep<'_>) -> bool {
        let axes = self.passes.list[sweep.pass].domain.axes;
        self.tiling.is_some_and(|tiling| has_axis(axes, self.grid.sources[tiling.axis]))
    }

    /// # Safety
    ///
    /// As for `run`. Nothing else may run this stretch of the tiles' axis.
    unsafe fn run_tiles(
        &self,
        tiling: Tiling,
        stretch: Range<usize>,
        threads: usize,
        watch: Watch<'_>,
    ) -> Result<()> {
        let mut scratch = Scratch::take(Shelf::Tile);
        let temporaries = scratch.staged.get(tiling.words)?.as_mut_ptr().expose_provenance();
        let mut tile = Tile { axis: tiling.axis, temporaries, ..Tile::whole(&self.grid.lens) };
        for start in stretch.clone().step_by(tiling.len) {
            (tile.start, tile.lens[tiling.axis]) = (start, tiling.len.min(stretch.end - start));
            for sweep in self.sweeps.iter().filter(|sweep| self.is_tiled(sweep)) {
                // SAFETY: the tile lies within the grid, and its temporaries are this thread's.
                unsafe { self.run_sweep(sweep, &tile, threads, watch) }?;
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
        sweep: &Sweep<'_>,
        tile: &Tile,
        threads: usize,
        watch: Watch<'_>,
    ) -> Result<()> {
        match &sweep.nest {
            // SAFETY: the caller vouches for the tile.
            Nest::Map(nest) => unsafe { run_map(self.job, sweep, nest, tile, threads, watch) },
            // SAFETY: as above.
            Nest::Reduce(nest, reducers) => unsafe {
                self.run_reduction(sweep, nest, reducers, tile, threads, watch)
            },
        }
    }

    /// # Safety
    ///
    /// As for `run_sweep`.
    unsafe fn run_reduction(
        &self,
        sweep: &Sweep<'_>,
        nest: &ReduceNest,
        reducers: &[Reducer],
        tile: &Tile,
        threads: usize,
        watch: Watch<'_>,
    ) -> Result<()> {
        let deliver = |index: &[usize], results: usize, mut forest: Forest| {
            let partial = forest.fell(reducers, results);
            if let Duty::Keep(kept) = self.duty(sweep.pass) {
                let strides = self.strides_in_c_order(self.passes.list[sweep.pass].domain.kept(), 1);
                let first: usize =
                    index.iter().zip(&strides).map(|(&at, &stride)| at * stride as usize).sum();
                kept.lock().expect("no holder panics").place(&partial, first, strides[nest.kept] as usize);
                return Ok(());
            }
            partial.finish(reducers, |temporary, fill| {
                let first = with_exposed_provenance_mut(self.temporaries[temporary].address_at(tile, index));
                // SAFETY: a reduction's temporary holds words, and is dense along the axis of its
                // panels. Each panel is delivered once, and nothing reads it before the next pass.
                fill(unsafe { std::slice::from_raw_parts_mut(first, results) });
            })
        };
        // SAFETY: the caller vouches for the tile.
        unsafe { ReducePass::new(self.job, sweep, nest, reducers, tile).run(threads, watch, &deliver) }
    }
}
