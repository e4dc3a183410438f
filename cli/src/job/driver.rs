//! Runs the program over the data, a part at a time, in as many passes as the library asks for.
//!
//! A part is the next rows of the files or, where the axes matter, a tile. Tiles that differ only along
//! axes which some reduction covers make a group. Each group is finished before the next, so that only its
//! own partial results are held. Rows are all one group.

use std::iter;

use anyhow::Result;
use arrow_array::{ArrayRef, new_empty_array};
use numlift::{Batch, Shapes, Totals};

use super::accumulators::Sums;
use super::formula;
use super::kernel::{Emit, Kernel};
use super::layout::Layout;
use super::outlet::Outlet;
use super::tiles::{Stretch, Tile, Tiling};
use crate::data::Table;
use crate::formats::source::ReadAt;
use crate::terminal::progress::Progress;
use crate::values::column::{self, Chunk, chunk_rows};
use crate::values::elements::{Input, Output};
use crate::values::lists;

enum Data<'a> {
    Rows(&'a mut Table),
    Arrays(Vec<ReadAt>),
}

/// Gives the accumulators at the end.
pub fn run(
    kernel: &Kernel,
    table: &mut Table,
    layout: &Layout,
    shows_bar: bool,
    emit: Emit,
) -> Result<Vec<ArrayRef>> {
    let (program, outputs, tiled) = (&kernel.program, layout.output_width(), layout.tiled());
    let inputs: usize = kernel.columns.iter().map(|column| lists::count(&column.shape)).sum();
    let (room, mut sums) = (chunk_rows(inputs + outputs), Sums::zeros(&kernel.accumulators));
    if program.needs_all_rows() {
        return run_at_once(kernel, table, layout, sums, emit);
    }
    let tiling = Tiling::new(tiled.map_or(&[][..], Shapes::common).to_vec(), room);
    let is_free = |axis: &usize| tiled.is_some_and(|shapes| shapes.free_axes().any(|free| free == *axis));
    let (mut free, mut crossed): (Vec<_>, Vec<_>) = tiling.cut_axes().partition(is_free);
    // Additions are made in the order of the rows, so only the first axes may part groups.
    if let Some(&first) = crossed.first().filter(|_| program.accumulates()) {
        (free, crossed) = tiling.cut_axes().partition(|&axis| axis < first);
    }
    let cut = [&free[..], &crossed].concat();
    let (mut data, rows, empty) = match tiled {
        None => (Data::Rows(table), None, program.totals()),
        Some(_) => (
            Data::Arrays(table.arrays(layout.needs_data)?),
            layout.needs_data.then(|| table.rows(outputs, false)).transpose()?,
            program.totals_in_parts(&tiling.whole, &cut)?,
        ),
    };
    let is_in_order = tiled.is_none() || layout.has_rows && cut.is_sorted();
    let mut outlet = Outlet::new(kernel, layout, is_in_order, rows, emit)?;

    let last_reads_all = !program.is_reduction() || empty.passes() == 0;
    let passes = empty.passes() + usize::from(last_reads_all);
    let mut progress = Progress::new(tiling.count(&free).saturating_mul(passes), shows_bar);
    let mut pass = |group: &Tile, reads_all: bool, visit: &mut dyn FnMut(Part) -> Result<()>| -> Result<()> {
        match &mut data {
            Data::Rows(_) if !reads_all => visit(Part::default())?,
            Data::Rows(table) => {
                let mut rows = table.rows(outputs, !progress.is_last_pass())?;
                while let Some(chunk) = rows.next(usize::MAX)? {
                    visit(Part::of_rows(rows.taken - chunk.rows as u64, chunk))?;
                    progress.update(rows.taken, rows.fraction_read());
                }
            }
            Data::Arrays(arrays) => {
                let is_wanted = |tile: &Tile| reads_all || layout.has_new_results(layout.own.len(), tile);
                for (done, tile) in tiling.pieces(group, &crossed).filter(is_wanted).enumerate() {
                    let row = Stretch::new(&tiling.whole, &tile).first;
                    progress.update(row, Some(done as f64 / tiling.count(&crossed) as f64));
                    visit(Part::of_tile(arrays, layout, tile)?)?;
                }
            }
        }
        if reads_all {
            progress.finish_pass();
        }
        Ok(())
    };
    for group in tiling.pieces(&tiling.all(), &free) {
        let mut totals = empty.clone();
        for _ in 0..totals.passes() {
            pass(&group, true, &mut |part| {
                let mut batch = part.batch(kernel, layout, &mut sums)?;
                batch.accumulate(&mut totals).map_err(|error| part.failure(error))
            })?;
            totals.finish_pass();
        }
        pass(&group, last_reads_all, &mut |part| {
            outlet.put(part.results(kernel, layout, Some(&totals), &mut sums)?, part.chunk, &part.tile)
        })?;
    }
    outlet.finish(room)?;
    Ok(sums.into_arrays())
}

/// Holds all the data as one part.
fn run_at_once(
    kernel: &Kernel,
    table: &mut Table,
    layout: &Layout,
    mut sums: Sums,
    emit: Emit,
) -> Result<Vec<ArrayRef>> {
    let part = match layout.tiled() {
        Some(shapes) => {
            let tile = shapes.common().iter().map(|&length| 0..length).collect();
            Part::of_tile(&mut table.arrays(layout.needs_data)?, layout, tile)?
        }
        None => {
            let mut rows = table.rows(0, false)?;
            let mut chunk = Chunk::join(
                &iter::from_fn(|| rows.next(usize::MAX).transpose()).collect::<Result<Vec<_>>>()?,
            )?;
            if chunk.rows == 0 {
                chunk.numbers =
                    kernel.columns.iter().map(|it| new_empty_array(&column::data_type(it.ty))).collect();
            }
            Part::of_rows(0, chunk)
        }
    };
    let results = part.results(kernel, layout, None, &mut sums)?;
    let rows = (layout.needs_data && layout.tiled().is_some()).then(|| table.rows(0, false)).transpose()?;
    let mut outlet = Outlet::new(kernel, layout, layout.tiled().is_none() || layout.has_rows, rows, emit)?;
    if !layout.has_rows || results.iter().any(|result| !result.is_empty()) {
        outlet.put(results, part.chunk, &part.tile)?;
    }
    outlet.finish(chunk_rows(layout.output_width()))?;
    Ok(sums.into_arrays())
}

/// Either rows, which have a chunk and a first row, or a tile.
#[derive(Default)]
struct Part {
    /// With the shapes of their rows.
    inputs: Vec<(Input, Vec<usize>)>,
    chunk: Chunk,
    first_row: u64,
    tile: Tile,
}

impl Part {
    fn of_rows(first_row: u64, chunk: Chunk) -> Self {
        let inputs = chunk.numbers.iter().map(|array| (Input::new(array), vec![chunk.rows])).collect();
        Self { inputs, chunk, first_row, ..Self::default() }
    }

    fn of_tile(arrays: &mut [ReadAt], layout: &Layout, tile: Tile) -> Result<Self> {
        let mut inputs = Vec::new();
        for (read, shape) in arrays.iter_mut().zip(&layout.inputs) {
            let Stretch { first, shape } = Stretch::new(shape, &tile);
            inputs.push((Input::new(&read(first, shape.iter().product())?), shape));
        }
        Ok(Self { inputs, tile, ..Self::default() })
    }

    fn batch<'a>(&'a self, kernel: &'a Kernel, layout: &Layout, sums: &'a mut Sums) -> Result<Batch<'a>> {
        let mut batch = kernel.batch();
        sums.bind(&mut batch)?;
        for (index, ((input, rows), column)) in
            kernel.column_inputs().zip(self.inputs.iter().zip(&kernel.columns))
        {
            batch.input(index, input.view(&[&rows[..], &column.shape].concat())?);
        }
        match layout.tiled() {
            Some(shapes) => layout.declare_inputs(kernel, &mut batch).part(shapes.common(), &self.tile),
            None => batch.rows(self.chunk.rows),
        };
        batch.first_row(self.first_row);
        Ok(batch)
    }

    fn results(
        &self,
        kernel: &Kernel,
        layout: &Layout,
        totals: Option<&Totals>,
        sums: &mut Sums,
    ) -> Result<Vec<ArrayRef>> {
        let mut batch = self.batch(kernel, layout, sums)?;
        let shapes = batch.shapes()?;
        let shape = |output| [layout.output_in(&shapes, output), &layout.own[output]].concat();
        let zeros = |(output, (_, ty))| Output::zeros(ty, shape(output).iter().product());
        let mut outputs: Vec<_> = kernel.outputs().enumerate().map(zeros).collect();
        for (index, output) in outputs.iter_mut().enumerate() {
            batch.output(index, output.view(&shape(index))?);
        }
        if let Some(totals) = totals {
            batch.totals(totals);
        }
        batch.run().map_err(|error| self.failure(error))?;
        drop(batch);
        Ok(outputs
            .into_iter()
            .zip(&layout.own)
            .map(|(output, own)| lists::nest(output.into_array(), own))
            .collect())
    }

    fn failure(&self, error: numlift::Error) -> anyhow::Error {
        let place = self.chunk.lines.as_ref().and_then(|(file, lines)| {
            Some(format!("{file}, line {}", lines.get(error.row()?.checked_sub(self.first_row)? as usize)?))
        });
        formula::failure(error, place)
    }
}
