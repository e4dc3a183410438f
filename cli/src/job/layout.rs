//! The shapes of a run, as the library finds them before any data is read.

use std::ops::Range;

use anyhow::{Result, bail, ensure};
use numlift::{Batch, Shapes};

use super::kernel::Kernel;
use super::tiles::Tile;
use crate::data::{MOST_ROW_ELEMENTS, Table};
use crate::values::{lists, print};
use crate::wording::shown;

/// When to repeat the results for every row, unless all are reductions.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Repeat {
    Never,
    IfShapesDiffer,
    Always,
}

#[derive(Default)]
pub struct Layout {
    /// There are none for rows whose count is not known.
    shapes: Option<Shapes>,
    /// The shape of the rows of each input that is a column.
    pub inputs: Vec<Vec<usize>>,
    /// The shape of each output's array in one row.
    pub own: Vec<Vec<usize>>,
    /// The rows cannot be taken as one line, as the files give them.
    is_tiled: bool,
    /// Each result has a value for every row.
    pub has_rows: bool,
    /// The results must come with the data of their rows.
    pub needs_data: bool,
}

fn lengths(shape: &[u64]) -> Result<Vec<usize>> {
    Ok(shape.iter().map(|&length| length.try_into()).collect::<Result<_, _>>()?)
}

/// An output's shape without its own axes.
fn rows_of(shapes: &Shapes, output: usize) -> &[usize] {
    let whole = shapes.output(output);
    &whole[..whole.len() - shapes.own_shape(output).len()]
}

impl Layout {
    pub fn new(kernel: &Kernel, table: &Table, repeat: Repeat) -> Result<Self> {
        let mut layout = Self::default();
        // One row stands in for those whose count is not known.
        let whole = lengths(table.shape.as_deref().unwrap_or(&[1]))?;
        let columns = table.column_shapes().into_iter().take(kernel.column_inputs().len());
        layout.inputs = columns.map(|shape| lengths(&shape)).collect::<Result<_>>()?;
        let mut batch = kernel.batch();
        for accumulator in &kernel.accumulators {
            batch.input_shape(&accumulator.name, &accumulator.shape);
        }
        let shapes = layout.declare_inputs(kernel, &mut batch).shape(&whole).shapes()?;
        for (output, (name, _)) in kernel.outputs().enumerate() {
            let own = shapes.own_shape(output);
            ensure!(
                (1..=MOST_ROW_ELEMENTS).contains(&lists::count(own)),
                "the result {} has the shape {}, but a row holds from 1 to {MOST_ROW_ELEMENTS} elements",
                shown(name),
                print::shape(own)
            );
            layout.own.push(own.into());
        }
        // The derivative of a reduction by a table is one array, which cannot be repeated for the rows.
        let shared = kernel.program.outputs().iter().find(|output| output.is_shared());
        let has_rows = |output: &usize| !rows_of(&shapes, *output).is_empty();
        if let (Some(shared), Some(other)) = (shared, (0..layout.own.len()).find(has_rows)) {
            let (shared, other) = (shown(shared.name()), shown(kernel.program.outputs()[other].name()));
            bail!(
                "the result {shared} is one array for all rows, but {other} has rows\nhelp: ask for one at a time"
            );
        }
        let is_reduction = kernel.program.is_reduction() || shared.is_some();
        layout.has_rows = !is_reduction;
        if table.shape.is_none() {
            return Ok(layout);
        }
        let all_have = |shape: &[usize]| (0..kernel.outputs().len()).all(|it| rows_of(&shapes, it) == shape);
        layout.has_rows &= match repeat {
            Repeat::Never => all_have(&whole),
            Repeat::IfShapesDiffer => all_have(&whole) || !all_have(rows_of(&shapes, 0)),
            Repeat::Always => true,
        };
        // A curve is drawn against a column.
        layout.needs_data =
            layout.has_rows && !layout.own.is_empty() && (!table.kept.fields.is_empty() || whole.len() == 1);
        let is_broadcast = layout.inputs.iter().any(|own| !own.is_empty() && *own != whole);
        let needs_axes = kernel.program.names_axes() && whole.len() != 1;
        layout.is_tiled = is_broadcast || needs_axes || !(layout.has_rows || is_reduction);
        Ok(Self { shapes: Some(shapes), ..layout })
    }

    /// A tile with one index of an axis cannot show what is broadcast along it.
    pub fn declare_inputs<'b, 'a>(&self, kernel: &Kernel, batch: &'b mut Batch<'a>) -> &'b mut Batch<'a> {
        for (input, (rows, column)) in kernel.column_inputs().zip(self.inputs.iter().zip(&kernel.columns)) {
            batch.input_shape(input, &[&rows[..], &column.shape].concat());
        }
        batch
    }

    /// How many numbers the outputs have in each row.
    pub fn output_width(&self) -> usize {
        self.own.iter().map(|own| lists::count(own)).sum()
    }

    /// The shapes of data that is taken in tiles.
    pub fn tiled(&self) -> Option<&Shapes> {
        self.shapes.as_ref().filter(|_| self.is_tiled)
    }

    /// The shape of an output's rows, if it is known.
    pub fn output(&self, output: usize) -> Option<&[usize]> {
        self.shapes.as_ref().map(|shapes| self.output_in(shapes, output))
    }

    /// The same, given the shapes of the whole or of a part.
    pub fn output_in<'a>(&self, shapes: &'a Shapes, output: usize) -> &'a [usize] {
        if self.has_rows { shapes.common() } else { rows_of(shapes, output) }
    }

    /// An output's length along each axis of the tiles. That is 1 where it lacks the axis.
    pub fn lengths_along_axes(&self, output: usize) -> Vec<usize> {
        let Some(shapes) = self.tiled() else { return Vec::new() };
        let mut lengths = shapes.common().to_vec();
        if !self.has_rows {
            lengths.fill(1);
            shapes
                .output_axes(output)
                .zip(shapes.output(output))
                .for_each(|(axis, &own)| lengths[axis] = own);
        }
        lengths
    }

    /// Whether a tile is the first to give some part of one of the `outputs`.
    pub fn has_new_results(&self, outputs: usize, tile: &Tile) -> bool {
        let is_first = |(len, range): (usize, &Range<usize>)| len != 1 || range.start == 0;
        (0..outputs).any(|output| self.lengths_along_axes(output).into_iter().zip(tile).all(is_first))
    }
}
