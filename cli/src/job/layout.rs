//! The shapes of a run, as the library finds them before any data is read.

use std::ops::Range;

use anyhow::Result;
use numlift::{Batch, Shapes};

use super::kernel::Kernel;
use super::tiles::Tile;
use crate::data::Table;

/// When to repeat the results for every row, unless all are reductions.
#[derive(Clone, Copy)]
pub enum Repeat {
    Never,
    IfShapesDiffer,
    Always,
}

#[derive(Default)]
pub struct Layout {
    /// There are none for rows whose count is not known.
    shapes: Option<Shapes>,
    /// The position and the shape of each input that is a column.
    pub inputs: Vec<(usize, Vec<usize>)>,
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

impl Layout {
    pub fn new(kernel: &Kernel, table: &Table, repeat: Repeat) -> Result<Self> {
        let is_reduction = kernel.program.is_reduction();
        let mut layout = Self { has_rows: !is_reduction, ..Self::default() };
        let Some(whole) = table.shape.as_deref().map(lengths).transpose()? else { return Ok(layout) };
        for (input, shape) in kernel.column_inputs().zip(table.column_shapes()) {
            layout.inputs.push((input, lengths(&shape)?));
        }
        let shapes = layout.declare_inputs(&mut kernel.batch()).shape(&whole).shapes()?;
        let all_have = |shape: &[usize]| (0..kernel.outputs().len()).all(|it| shapes.output(it) == shape);
        layout.has_rows &= match repeat {
            Repeat::Never => all_have(&whole),
            Repeat::IfShapesDiffer => all_have(&whole) || !all_have(shapes.output(0)),
            Repeat::Always => true,
        };
        // A curve is drawn against a column.
        layout.needs_data = layout.has_rows && (!table.kept.fields.is_empty() || whole.len() == 1);
        let is_broadcast = layout.inputs.iter().any(|(_, own)| !own.is_empty() && *own != whole);
        let needs_axes = kernel.program.names_axes() && whole.len() != 1;
        layout.is_tiled = is_broadcast || needs_axes || !(layout.has_rows || is_reduction);
        Ok(Self { shapes: Some(shapes), ..layout })
    }

    /// A tile with one index of an axis cannot show what is broadcast along it.
    pub fn declare_inputs<'b, 'a>(&self, batch: &'b mut Batch<'a>) -> &'b mut Batch<'a> {
        self.inputs.iter().fold(batch, |batch, (input, shape)| batch.input_shape(*input, shape))
    }

    /// The shapes of data that is taken in tiles.
    pub fn tiled(&self) -> Option<&Shapes> {
        self.shapes.as_ref().filter(|_| self.is_tiled)
    }

    /// An output's shape, if it is known.
    pub fn output(&self, output: usize) -> Option<&[usize]> {
        self.shapes.as_ref().map(|shapes| self.output_in(shapes, output))
    }

    /// An output's shape, given the shapes of the whole or of a part.
    pub fn output_in<'a>(&self, shapes: &'a Shapes, output: usize) -> &'a [usize] {
        if self.has_rows { shapes.common() } else { shapes.output(output) }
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
