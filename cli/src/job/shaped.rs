//! Runs the program over arrays that broadcast or are reduced along axes, a tile at a time.
//!
//! Tiles that differ only along axes which some reduction covers make a group. Each group is finished
//! before the next, so that only its own partial results are held.

use anyhow::{Context, Result};
use arrow_array::ArrayRef;
use numlift::{Batch, Shapes, Totals, View};

use super::formula;
use super::kernel::{Emit, Kernel, show_warnings};
use super::tiles::{Stretch, Tile, Tiling};
use crate::data::{Array, Rows, Table};
use crate::formats::Spool;
use crate::terminal::progress::Progress;
use crate::values::column::{Chunk, chunk_rows};
use crate::values::elements::{Input, Output};

pub fn shapes(kernel: &Kernel, whole: &[u64]) -> Result<Shapes> {
    let whole = whole.iter().map(|&size| size.try_into()).collect::<Result<Vec<usize>, _>>()?;
    Ok(kernel.program.batch().shape(&whole).shapes()?)
}

/// With `needs_rows`, the results come with the rows that they belong to.
pub fn stream(
    kernel: &Kernel,
    table: &mut Table,
    shapes: &Shapes,
    needs_rows: bool,
    shows_progress: bool,
    emit: Emit,
) -> Result<()> {
    let (arrays, outputs) = (table.arrays(needs_rows)?, kernel.outputs().len());
    let room = chunk_rows(arrays.len() + outputs);
    let tiling = Tiling::new(shapes.common().to_vec(), room);
    let (free, reduced): (Vec<_>, Vec<_>) =
        tiling.cut_axes().partition(|&axis| shapes.free_axes().any(|free| free == axis));
    let is_in_order = !kernel.program.is_reduction() && free.iter().chain(&reduced).is_sorted();
    let mut walk = Walk {
        kernel,
        shapes,
        tiling: &tiling,
        arrays,
        progress: Progress::new(1, shows_progress),
        steps: 0,
    };
    let mut outlet = Outlet { rows: needs_rows.then(|| table.rows(outputs, false)).transpose()?, emit };
    if is_in_order {
        return walk.groups(&free, &reduced, &mut |_, results| outlet.put(results));
    }

    let mut spools = kernel.outputs().map(|(_, ty)| Spool::new(ty)).collect::<Result<Vec<_>>>()?;
    walk.groups(&free, &reduced, &mut |stretches, results| {
        let mut outputs = spools.iter_mut().zip(stretches).zip(&results);
        outputs.try_for_each(|((spool, stretch), array)| spool.write(stretch.first, array))
    })?;
    drop(walk);
    let sizes: Vec<usize> = (0..outputs).map(|output| shapes.output(output).iter().product()).collect();
    for first in (0..sizes.iter().copied().max().unwrap_or(0)).step_by(room) {
        let read = |(spool, size): (&mut Spool, &usize)| {
            spool.read(first as u64, size.saturating_sub(first).min(room))
        };
        outlet.put(spools.iter_mut().zip(&sizes).map(read).collect::<Result<_>>()?)?;
    }
    Ok(())
}

/// Takes results in C order.
struct Outlet<'a> {
    rows: Option<Rows<'a>>,
    emit: Emit<'a>,
}

impl Outlet<'_> {
    fn put(&mut self, results: Vec<ArrayRef>) -> Result<()> {
        let Some(rows) = &mut self.rows else { return (self.emit)(Chunk::default(), results) };
        let (mut start, count) = (0, results[0].len());
        while start < count {
            let chunk = rows.next(count - start)?.context("the data has changed while it was read")?;
            let part = results.iter().map(|array| array.slice(start, chunk.rows)).collect();
            start += chunk.rows;
            (self.emit)(chunk, part)?;
        }
        Ok(())
    }
}

struct Walk<'a> {
    kernel: &'a Kernel,
    shapes: &'a Shapes,
    tiling: &'a Tiling,
    arrays: Vec<Array>,
    progress: Progress,
    /// The tiles visited so far, in all passes.
    steps: usize,
}

type Put<'a> = &'a mut dyn FnMut(&[Stretch], Vec<ArrayRef>) -> Result<()>;

impl Walk<'_> {
    /// Gives `put` the results of each tile, and where they lie in their arrays. The shape is cut along
    /// the axes `free` and `reduced`.
    fn groups(&mut self, free: &[usize], reduced: &[usize], put: Put<'_>) -> Result<()> {
        let (tiling, program) = (self.tiling, &self.kernel.program);
        self.warn_of_broadcasts()?;
        let empty = program.totals_in_parts(&tiling.whole, &[free, reduced].concat())?;
        let visits = empty.passes() + usize::from(!program.is_reduction() || empty.passes() == 0);
        for group in tiling.pieces(&tiling.all(), free) {
            let mut totals = empty.clone();
            for _ in 0..totals.passes() {
                for tile in tiling.pieces(&group, reduced) {
                    let inputs = self.read(&tile)?;
                    self.batch(&tile, &inputs)?
                        .accumulate(&mut totals)
                        .map_err(|error| formula::failure(error, None))?;
                    self.count_step(visits);
                }
                totals.finish_pass();
            }
            for tile in tiling.pieces(&group, reduced) {
                if self.has_results(&tile) {
                    let (stretches, results) = self.results(&tile, &totals)?;
                    put(&stretches, results)?;
                    self.count_step(visits);
                }
            }
        }
        Ok(())
    }

    fn count_step(&mut self, visits: usize) {
        self.steps += 1;
        let fraction = (self.steps as f64 / (self.tiling.count() as f64 * visits as f64)).min(1.0);
        let rows = self.tiling.whole.iter().product::<usize>() as f64 * fraction;
        self.progress.update(rows as u64, Some(fraction));
    }

    /// A tile that has one index of an axis cannot show what is broadcast along it. A corner with two
    /// of each can, with any values, and is stopped before it reads them.
    fn warn_of_broadcasts(&self) -> Result<()> {
        let whole = &self.tiling.whole;
        let corner: Tile = whole.iter().map(|&size| 0..size.min(2)).collect();
        let mut totals = self.kernel.program.totals_in_parts(whole, &(0..whole.len()).collect::<Vec<_>>())?;
        let mut batch = self.kernel.batch();
        for (index, array) in self.kernel.column_inputs().zip(&self.arrays) {
            let shape = stretch_of(array, &corner).shape;
            batch.input(index, View::strided(&[false], 0, &shape, &vec![0; shape.len()])?);
        }
        let _stopped = batch.part(whole, &corner).stop_when(&|| true).accumulate(&mut totals);
        show_warnings(&batch);
        Ok(())
    }

    /// Whether a tile is the first to give some part of an output.
    fn has_results(&self, tile: &Tile) -> bool {
        (0..self.kernel.outputs().len()).any(|output| {
            let has_axis = |axis| self.shapes.output_axes(output).any(|own| own == axis);
            tile.iter().enumerate().all(|(axis, range)| range.start == 0 || has_axis(axis))
        })
    }

    fn read(&mut self, tile: &Tile) -> Result<Vec<(Input, Stretch)>> {
        let read = |array: &mut Array| {
            let stretch = stretch_of(array, tile);
            Ok((Input::new(&(array.read)(stretch.first, stretch.count())?), stretch))
        };
        self.arrays.iter_mut().map(read).collect()
    }

    fn batch<'b>(&'b self, tile: &Tile, inputs: &'b [(Input, Stretch)]) -> Result<Batch<'b>> {
        let mut batch = self.kernel.batch();
        for (index, (input, stretch)) in self.kernel.column_inputs().zip(inputs) {
            batch.input(index, input.view(&stretch.shape)?);
        }
        batch.part(&self.tiling.whole, tile).first_row(0);
        Ok(batch)
    }

    fn results(&mut self, tile: &Tile, totals: &Totals) -> Result<(Vec<Stretch>, Vec<ArrayRef>)> {
        let inputs = self.read(tile)?;
        let (mut stretches, mut outputs) = (Vec::new(), Vec::new());
        for (output, (_, ty)) in self.kernel.outputs().enumerate() {
            let stretch = Stretch::new(
                self.shapes.output_axes(output).map(|axis| (self.tiling.whole[axis], &tile[axis])),
            );
            outputs.push(Output::zeros(ty, stretch.count()));
            stretches.push(stretch);
        }
        let mut batch = self.batch(tile, &inputs)?;
        for (index, (output, stretch)) in outputs.iter_mut().zip(&stretches).enumerate() {
            batch.output(index, output.view(&stretch.shape)?);
        }
        batch.totals(totals).run().map_err(|error| formula::failure(error, None))?;
        drop(batch);
        Ok((stretches, outputs.into_iter().map(Output::into_array).collect()))
    }
}

/// An array's axes are the last of the tile's.
fn stretch_of(array: &Array, tile: &Tile) -> Stretch {
    Stretch::new(array.shape.iter().map(|&size| size as usize).zip(&tile[tile.len() - array.shape.len()..]))
}
