//! Runs the program over the rows in their order, with a pass for each layer of reductions.

use anyhow::Result;
use arrow_array::{ArrayRef, new_empty_array};
use numlift::{Batch, Totals};

use super::formula;
use super::kernel::{Emit, Kernel};
use crate::data::Table;
use crate::terminal::progress::Progress;
use crate::values::column::{self, Chunk};
use crate::values::elements::{Input, Output};

pub fn stream(kernel: &Kernel, table: &mut Table, shows_progress: bool, emit: Emit) -> Result<()> {
    let program = &kernel.program;
    let passes = program.reduction_passes() + usize::from(!program.is_reduction());
    let (mut progress, mut totals) = (Progress::new(passes, shows_progress), program.totals());
    for _ in 0..program.reduction_passes() {
        pass(table, 0, &mut progress, &mut |chunk, first_row| {
            let inputs = inputs(&chunk);
            let outcome = batch(kernel, &inputs, chunk.rows, first_row).accumulate(&mut totals);
            outcome.map_err(|error| failure(error, &chunk, first_row))
        })?;
        totals.finish_pass();
    }
    if program.is_reduction() {
        let numbers =
            kernel.columns.iter().map(|column| new_empty_array(&column::data_type(column.ty))).collect();
        return emit(Chunk::default(), results(kernel, &Chunk { numbers, ..Chunk::default() }, 0, &totals)?);
    }
    pass(table, kernel.outputs().len(), &mut progress, &mut |chunk, first_row| {
        let results = results(kernel, &chunk, first_row, &totals)?;
        emit(chunk, results)
    })
}

/// Reads all rows once, and gives `visit` each chunk with the number of its first row.
fn pass(
    table: &mut Table,
    outputs: usize,
    progress: &mut Progress,
    visit: &mut dyn FnMut(Chunk, u64) -> Result<()>,
) -> Result<()> {
    let mut rows = table.rows(outputs, !progress.is_last_pass())?;
    while let Some(chunk) = rows.next(usize::MAX)? {
        let first_row = rows.taken - chunk.rows as u64;
        visit(chunk, first_row)?;
        progress.update(rows.taken, rows.fraction_read());
    }
    progress.finish_pass();
    Ok(())
}

fn inputs(chunk: &Chunk) -> Vec<Input> {
    chunk.numbers.iter().map(Input::new).collect()
}

fn batch<'a>(kernel: &'a Kernel, inputs: &'a [Input], rows: usize, first_row: u64) -> Batch<'a> {
    let mut batch = kernel.batch();
    for (index, input) in kernel.column_inputs().zip(inputs) {
        batch.input(index, input.column());
    }
    batch.rows(rows).first_row(first_row);
    batch
}

fn results(kernel: &Kernel, chunk: &Chunk, first_row: u64, totals: &Totals) -> Result<Vec<ArrayRef>> {
    let rows = if kernel.program.is_reduction() { 1 } else { chunk.rows };
    let mut outputs: Vec<_> = kernel.outputs().map(|(_, ty)| Output::zeros(ty, rows)).collect();
    let inputs = inputs(chunk);
    let mut batch = batch(kernel, &inputs, chunk.rows, first_row);
    for (index, output) in outputs.iter_mut().enumerate() {
        batch.output(index, output.column());
    }
    batch.totals(totals).run().map_err(|error| failure(error, chunk, first_row))?;
    drop(batch);
    Ok(outputs.into_iter().map(Output::into_array).collect())
}

fn failure(error: numlift::Error, chunk: &Chunk, first_row: u64) -> anyhow::Error {
    let place = chunk.lines.as_ref().and_then(|(file, lines)| {
        Some(format!("{file}, line {}", lines.get(error.row()?.checked_sub(first_row)? as usize)?))
    });
    formula::failure(error, place)
}
