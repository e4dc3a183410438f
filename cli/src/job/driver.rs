//! Runs the program over the data, a part at a time, in as many passes as the library asks for.
//!
//! A part is the next rows of the files or, where the axes matter, a tile. Tiles that differ only along
//! axes which some reduction covers make a group. Each group is finished before the next, so that only its
//! own partial results are held. Rows are all one group.

use anyhow::Result;
use arrow_array::ArrayRef;
use numlift::{Batch, Shapes, Totals};

use super::formula;
use super::kernel::{Emit, Kernel};
use super::layout::Layout;
use super::outlet::Outlet;
use super::tiles::{Stretch, Tile, Tiling};
use crate::data::Table;
use crate::formats::source::ReadAt;
use crate::terminal::progress::Progress;
use crate::values::column::{Chunk, chunk_rows};
use crate::values::elements::{Input, Output};

enum Data<'a> {
    Rows(&'a mut Table),
    Arrays(Vec<ReadAt>),
}

pub fn run(kernel: &Kernel, table: &mut Table, layout: &Layout, shows_bar: bool, emit: Emit) -> Result<()> {
    let (program, outputs, tiled) = (&kernel.program, kernel.outputs().len(), layout.tiled());
    let room = chunk_rows(kernel.columns.len() + outputs);
    let tiling = Tiling::new(tiled.map_or(&[][..], Shapes::common).to_vec(), room);
    let is_free = |axis: &usize| tiled.is_some_and(|shapes| shapes.free_axes().any(|free| free == *axis));
    let (free, crossed): (Vec<_>, Vec<_>) = tiling.cut_axes().partition(is_free);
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
                let is_wanted = |tile: &Tile| reads_all || layout.has_new_results(outputs, tile);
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
                part.batch(kernel, layout)?.accumulate(&mut totals).map_err(|error| part.failure(error))
            })?;
            totals.finish_pass();
        }
        pass(&group, last_reads_all, &mut |part| {
            outlet.put(part.results(kernel, layout, &totals)?, part.chunk, &part.tile)
        })?;
    }
    outlet.finish(room)
}

/// Either rows, which have a chunk and a first row, or a tile.
#[derive(Default)]
struct Part {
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
        for (read, (_, shape)) in arrays.iter_mut().zip(&layout.inputs) {
            let Stretch { first, shape } = Stretch::new(shape, &tile);
            inputs.push((Input::new(&read(first, shape.iter().product())?), shape));
        }
        Ok(Self { inputs, tile, ..Self::default() })
    }

    fn batch<'a>(&'a self, kernel: &'a Kernel, layout: &Layout) -> Result<Batch<'a>> {
        let mut batch = kernel.batch();
        for (index, (input, shape)) in kernel.column_inputs().zip(&self.inputs) {
            batch.input(index, input.view(shape)?);
        }
        match layout.tiled() {
            Some(shapes) => layout.declare_inputs(&mut batch).part(shapes.common(), &self.tile),
            None => batch.rows(self.chunk.rows),
        };
        batch.first_row(self.first_row);
        Ok(batch)
    }

    fn results(&self, kernel: &Kernel, layout: &Layout, totals: &Totals) -> Result<Vec<ArrayRef>> {
        let mut batch = self.batch(kernel, layout)?;
        let shapes = batch.shapes()?;
        let shape = |output| layout.output_in(&shapes, output);
        let zeros = |(output, (_, ty))| Output::zeros(ty, shape(output).iter().product());
        let mut outputs: Vec<_> = kernel.outputs().enumerate().map(zeros).collect();
        for (index, output) in outputs.iter_mut().enumerate() {
            batch.output(index, output.view(shape(index))?);
        }
        batch.totals(totals).run().map_err(|error| self.failure(error))?;
        drop(batch);
        Ok(outputs.into_iter().map(Output::into_array).collect())
    }

    fn failure(&self, error: numlift::Error) -> anyhow::Error {
        let place = self.chunk.lines.as_ref().and_then(|(file, lines)| {
            Some(format!("{file}, line {}", lines.get(error.row()?.checked_sub(self.first_row)? as usize)?))
        });
        formula::failure(error, place)
    }
}
