//! Gives the rows of an array as often as they stand in a larger shape.

use std::iter;
use std::ops::Range;

use anyhow::Result;
use arrow_array::{ArrayRef, make_array};
use arrow_data::transform::MutableArrayData;

use crate::formats::source::Chunks;
use crate::values::column::Chunk;

/// The shape that two broadcast to, as in NumPy.
pub fn broadcast(a: &[u64], b: &[u64]) -> Option<Vec<u64>> {
    let (long, short) = if a.len() < b.len() { (b, a) } else { (a, b) };
    let mut shape = long.to_vec();
    for (size, &other) in shape.iter_mut().rev().zip(short.iter().rev()) {
        if *size == 1 {
            *size = other;
        } else if other != 1 && other != *size {
            return None;
        }
    }
    Some(shape)
}

/// The position in an array of the shape `own` that a row of `whole` has.
fn position(mut row: u64, own: &[u64], whole: &[u64]) -> u64 {
    let (mut position, mut stride) = (0, 1);
    for (&own, &size) in own.iter().rev().zip(whole.iter().rev()) {
        position += row % size % own * stride;
        (row, stride) = (row / size, stride * own);
    }
    position
}

/// Joins positions that follow each other.
fn runs(positions: impl Iterator<Item = usize>) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for position in positions {
        match runs.last_mut() {
            Some(run) if run.end == position => run.end += 1,
            _ => runs.push(position..position + 1),
        }
    }
    runs
}

fn copy_runs(array: &ArrayRef, runs: &[Range<usize>], rows: usize) -> Result<ArrayRef> {
    let data = array.to_data();
    let mut copy = MutableArrayData::new(vec![&data], false, rows);
    for run in runs {
        copy.try_extend(0, run.start, run.end)?;
    }
    Ok(make_array(copy.freeze()))
}

/// Holds the array in memory, and gives chunks of `rows` rows without end.
pub fn repeated(chunks: Chunks, own: Vec<u64>, whole: Vec<u64>, rows: usize) -> Result<Chunks> {
    let chunks = chunks.collect::<Result<Vec<_>>>()?;
    if chunks.is_empty() || whole.contains(&0) {
        return Ok(Box::new(iter::empty()));
    }
    let Chunk { numbers, kept, .. } = Chunk::join(&chunks)?;
    let is_single = own.iter().all(|&size| size == 1);
    let chunk = move |first: u64| {
        let runs = runs((first..first + rows as u64).map(|row| position(row, &own, &whole) as usize));
        let pick = |arrays: &[ArrayRef]| {
            arrays.iter().map(|array| copy_runs(array, &runs, rows)).collect::<Result<_>>()
        };
        Ok(Chunk { rows, numbers: pick(&numbers)?, kept: pick(&kept)?, lines: None })
    };
    Ok(if is_single {
        Box::new(iter::repeat(chunk(0)?).map(Ok))
    } else {
        Box::new((0..).step_by(rows).map(chunk))
    })
}
