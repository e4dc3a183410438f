//! Reductions along one axis of shaped data, in bounded memory.
//!
//! The inputs go to a temporary file, which is read with that axis last. Each line along it is then
//! data of its own. Results for every row go through a second file, to get back into the rows' order.

use std::fs::File;
use std::io::{BufReader, BufWriter, Read, Write};

use anyhow::{Context, Result, bail};
use arrow_array::ArrayRef;

use super::kernel::{Emit, Kernel};
use crate::data::Table;
use crate::io::origin::{Region, scratch_file};
use crate::io::transpose::Transposed;
use crate::terminal::progress::Progress;
use crate::values::column::{self, Chunk, Numbers, chunk_rows};
use crate::values::print;

/// The axis that the reductions name, counted from 0, unless it is the only one.
pub fn resolve(kernel: &Kernel, table: &Table) -> Result<Option<usize>> {
    let (Some(axis), Some(shape)) = (kernel.program.axis(), &table.shape) else { return Ok(None) };
    let count = shape.len() as i64;
    if !(-count..count).contains(&axis) {
        bail!("the data has the shape {}, and so no axis {axis}", print::shape(shape));
    }
    Ok((count > 1).then(|| axis.rem_euclid(count) as usize))
}

/// The types of some columns of numbers, whose rows are stored as items of raw bytes.
struct Items {
    is_complex: Vec<bool>,
}

impl Items {
    /// Never 0, so that rows with no columns can be counted.
    fn size(&self) -> usize {
        self.is_complex.iter().map(|&is_complex| if is_complex { 16 } else { 8 }).sum::<usize>().max(8)
    }

    fn write(&self, file: &mut BufWriter<File>, arrays: &[ArrayRef], rows: usize) -> Result<()> {
        let mut bytes = vec![0; rows * self.size()];
        let parts =
            arrays.iter().map(|array| Numbers::of(array)).flat_map(|parts| [Some(parts.re), parts.im]);
        for (index, part) in parts.flatten().enumerate() {
            for (item, value) in bytes.chunks_exact_mut(self.size()).zip(part) {
                item[8 * index..][..8].copy_from_slice(&value.to_ne_bytes());
            }
        }
        file.write_all(&bytes).context("cannot write a temporary file")
    }

    fn read(&self, file: &mut dyn Read, rows: usize) -> Result<Vec<ArrayRef>> {
        let (mut bytes, size) = (vec![0; rows * self.size()], self.size());
        file.read_exact(&mut bytes).context("cannot read a temporary file")?;
        let mut index = 0;
        let mut part = || {
            index += 1;
            let value = |item: &[u8]| f64::from_ne_bytes(item.as_chunks().0[index - 1]);
            column::real(bytes.chunks_exact(size).map(value).collect())
        };
        let array =
            |&is_complex: &bool| if is_complex { column::from_parts(part(), part(), None) } else { part() };
        Ok(self.is_complex.iter().map(array).collect())
    }

    /// Reads an array of this `shape` with its axes in this `order`.
    fn reader(&self, file: &Region, shape: &[u64], order: &[usize]) -> Box<dyn Read> {
        if order.is_sorted() {
            return Box::new(BufReader::with_capacity(1 << 16, file.clone()));
        }
        Box::new(Transposed::new(file.clone(), self.size(), shape, order))
    }
}

fn finish(file: BufWriter<File>) -> Result<Region> {
    let file = file.into_inner().map_err(|error| error.into_error());
    file.and_then(Region::whole).context("cannot write a temporary file")
}

/// The start and the length of each piece of `total` rows.
fn pieces(total: u64, most: usize) -> impl Iterator<Item = (u64, usize)> {
    (0..total).step_by(most).map(move |start| (start, (total - start).min(most as u64) as usize))
}

pub fn stream(
    kernel: &Kernel,
    table: &mut Table,
    axis: usize,
    shows_progress: bool,
    emit: Emit,
) -> Result<()> {
    let (program, shape) = (&kernel.program, table.shape.clone().unwrap_or_default());
    let inputs = Items { is_complex: kernel.columns.iter().map(|column| column.is_complex).collect() };
    let outputs = Items { is_complex: kernel.outputs().map(|(_, is_complex)| is_complex).collect() };
    let most = chunk_rows(inputs.is_complex.len() + outputs.is_complex.len());
    let mut progress = Progress::new(if program.is_reduction() { 2 } else { 3 }, shows_progress);

    let mut file = BufWriter::new(scratch_file()?);
    table.pass(0, &mut progress, &mut |chunk, _| inputs.write(&mut file, &chunk.numbers, chunk.rows))?;
    let file = finish(file)?;

    let mut order: Vec<_> = (0..shape.len()).filter(|&other| other != axis).collect();
    let (lines, length) = (order.iter().map(|&other| shape[other]).product::<u64>(), shape[axis]);
    order.push(axis);
    // With a reader for each pass, no line need fit in memory.
    let mut passes: Vec<_> =
        (0..program.reduction_passes()).map(|_| inputs.reader(&file, &shape, &order)).collect();
    let mut last_pass = inputs.reader(&file, &shape, &order);
    let chunk = |reader: &mut dyn Read, rows| {
        inputs.read(reader, rows).map(|numbers| Chunk { rows, numbers, ..Chunk::default() })
    };
    let mut results = BufWriter::new(scratch_file()?);
    for line in 0..lines {
        let mut totals = program.totals();
        for pass in &mut passes {
            for (start, rows) in pieces(length, most) {
                kernel.accumulate(&chunk(pass, rows)?, line * length + start, &mut totals)?;
            }
            totals.finish_pass();
        }
        if program.is_reduction() {
            outputs.write(&mut results, &kernel.reduced(&totals)?, 1)?;
        } else {
            for (start, rows) in pieces(length, most) {
                let values =
                    kernel.evaluate(&chunk(&mut last_pass, rows)?, line * length + start, &totals)?;
                outputs.write(&mut results, &values, rows)?;
            }
        }
        progress.update(line * length, Some(line as f64 / lines as f64));
    }
    progress.finish_pass();

    let results = finish(results)?;
    if program.is_reduction() {
        let mut results = outputs.reader(&results, &[lines], &[0]);
        return pieces(lines, most)
            .try_for_each(|(_, rows)| emit(Chunk::default(), outputs.read(&mut results, rows)?));
    }
    let moved: Vec<_> = order.iter().map(|&other| shape[other]).collect();
    let mut back: Vec<_> = (0..shape.len()).collect();
    back.sort_by_key(|&place| order[place]);
    let mut results = outputs.reader(&results, &moved, &back);
    table.pass(outputs.is_complex.len(), &mut progress, &mut |chunk, _| {
        let values = outputs.read(&mut results, chunk.rows)?;
        emit(chunk, values)
    })
}
