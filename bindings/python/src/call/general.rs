//! A call over any arrays: broadcast, strided, converted or overlapping, with a batch for each line.

use numlift::{Batch, Program, Type};
use pyo3::prelude::*;
use smallvec::SmallVec;

use super::gil::Gil;
use super::run::Run;
use super::supplied;
use super::targets::{Targets, wrong_shape};
use crate::argument::Argument;
use crate::arrays::{Column, Grid, Overlap, Shape, broadcast, overlap};
use crate::errors::{ArgumentError, tuple_text};

/// Checks the shapes, and allocates the targets that are not given.
pub fn prepare<'py>(
    py: Python<'py>,
    run: Run<'_>,
    arguments: &[Argument<'py>],
    targets: &mut Targets<'py>,
) -> PyResult<Grid> {
    let (grid, program) = (grid(run, arguments, targets)?, &run.variant.program);
    targets.fit(py, &grid, program.outputs(), program.is_reduction())?;
    Ok(grid)
}

pub fn run<'py>(
    py: Python<'py>,
    run: Run<'_>,
    arguments: &mut [Argument<'py>],
    targets: &mut Targets<'py>,
) -> PyResult<()> {
    let (grid, program) = (&prepare(py, run, arguments, targets)?, &run.variant.program);
    if grid.rows == 0 && !program.is_reduction() {
        return Ok(());
    }
    let mut shared = untangle(arguments, targets, grid, program.is_reduction())?;
    let port = |position, array, is_reduced| Port {
        position,
        column: Column::new(array, grid, is_reduced),
        is_in_place: false,
    };
    let mut inputs = SmallVec::<[Port<'_>; 8]>::new();
    let mut outputs = SmallVec::<[Port<'_>; 4]>::new();
    for (position, argument) in supplied(arguments).enumerate() {
        if let Argument::Column(array) = argument {
            inputs.push(port(position, array, false));
        }
    }
    for (position, array) in targets.arrays().enumerate() {
        outputs.push(port(position, array, program.is_reduction()));
    }
    keep_in_place(&mut shared, &mut inputs, &mut outputs, program);

    let gil = Gil::new(py);
    let (stop, mut batch) = (|| gil.poll(), program.batch());
    let first_row = run.set_up(&mut batch, arguments, grid.lines, grid.rows, &stop);
    let batches = if grid.has_short_lines() { 1 } else { grid.lines };
    if grid.has_short_lines() {
        batch.rows(grid.lines * grid.rows).lines(grid.rows);
    }
    let (inputs, outputs, shared) = (&inputs[..], &outputs[..], &shared[..]);
    let outcome = gil.allow(run.is_long(grid.lines * grid.rows), || {
        (0..batches).try_for_each(|line| {
            // SAFETY: the columns are over this grid, which has this line. The targets are writable
            // and apart, and `untangle` and `keep_in_place` have left no slice that is shared, but
            // for the pairs in `shared`.
            unsafe { bind(&mut batch, program, line, inputs, outputs, shared) };
            batch.first_row(first_row.wrapping_add((line * grid.rows) as u64)).run()
        })
    })?;
    run.conclude(py, outcome, first_row, || Ok(grid))
}

fn grid<'py>(run: Run<'_>, arguments: &[Argument<'py>], targets: &Targets<'py>) -> PyResult<Grid> {
    let (Run { formula, options, .. }, program) = (run, &run.variant.program);
    let mut shape = options.shape.as_deref().map_or_else(Shape::new, Shape::from_slice);
    for (name, argument) in formula.names.iter().zip(arguments) {
        if let Some(array) = argument.array().filter(|array| !broadcast(&mut shape, array)) {
            let (name, own, others) = (&name.text, tuple_text(&array.shape()), tuple_text(&shape));
            let message = format!("`{name}` has the shape {own}, which cannot be broadcast with {others}");
            return Err(ArgumentError::new_err(message));
        }
    }
    let outputs = targets.arrays().filter(|_| !program.is_reduction());
    if let Some(out) = outputs.clone().find(|out| !broadcast(&mut shape, out)) {
        return Err(wrong_shape(out, &shape));
    }
    if let Some(wanted) = options.shape.as_deref().filter(|&wanted| wanted != &shape[..]) {
        let (wanted, found) = (tuple_text(wanted), tuple_text(&shape));
        return Err(ArgumentError::new_err(format!("`shape` is {wanted}, but the arrays need {found}")));
    }
    let axis = program.axis().map(|axis| {
        let counted = if axis < 0 { axis.saturating_add(shape.len() as i64) } else { axis };
        usize::try_from(counted).ok().filter(|&axis| axis < shape.len()).ok_or_else(|| {
            ArgumentError::new_err(format!(
                "there is no axis {axis} in data of the shape {}",
                tuple_text(&shape)
            ))
        })
    });
    let arrays = arguments.iter().filter_map(Argument::array).chain(outputs);
    Grid::new(shape, axis.transpose()?, arrays, options.order, formula.may_draw)
}

/// Positions among the program's inputs and outputs.
type Pairs = SmallVec<[[usize; 2]; 4]>;

/// Copies each input that an output could overwrite before it is read. Lists the pairs that share
/// memory harmlessly, row by row.
fn untangle(
    arguments: &mut [Argument<'_>],
    targets: &Targets<'_>,
    grid: &Grid,
    is_reduction: bool,
) -> PyResult<Pairs> {
    let mut shared = Pairs::new();
    let supplied = arguments.iter_mut().filter(|argument| !matches!(argument, Argument::Absent));
    for (input, argument) in supplied.enumerate() {
        let Argument::Column(array) = argument else { continue };
        let earlier = shared.len();
        for (output, target) in targets.given() {
            match overlap(array, target, grid) {
                Overlap::None => {}
                Overlap::RowByRow if !is_reduction => shared.push([input, output]),
                _ => {
                    *array = array.copy()?;
                    shared.truncate(earlier);
                    break;
                }
            }
        }
    }
    Ok(shared)
}

/// An input or an output, by its position in the program.
struct Port<'a> {
    position: usize,
    column: Column<'a>,
    is_in_place: bool,
}

/// Keeps the pairs that are one and the same slice, with no third party. The columns of the others
/// go through the batch's buffers.
fn keep_in_place(shared: &mut Pairs, inputs: &mut [Port<'_>], outputs: &mut [Port<'_>], program: &Program) {
    let all = Pairs::from_slice(shared);
    shared.retain(|&mut [input, output]| {
        let is_alone = all.iter().filter(|other| other[0] == input || other[1] == output).count() == 1;
        let has_one_type = program.inputs()[input].ty() == program.outputs()[output].ty();
        let input = &mut inputs[inputs.partition_point(|port| port.position < input)];
        let output = &mut outputs[output];
        let is_in_place = is_alone && has_one_type && input.column.is_same_slice(&output.column);
        (input.is_in_place, input.column.is_slice) = (is_in_place, is_in_place);
        (output.is_in_place, output.column.is_slice) = (is_in_place, is_in_place);
        is_in_place
    });
}

/// # Safety
///
/// As for `Column::input`, `Column::output` and `Column::bind_in_place`.
#[inline]
unsafe fn bind<'b>(
    batch: &mut Batch<'b>,
    program: &Program,
    line: usize,
    inputs: &'b [Port<'_>],
    outputs: &'b [Port<'_>],
    in_place: &[[usize; 2]],
) {
    // SAFETY: the caller vouches for all three.
    unsafe {
        for port in inputs.iter().filter(|port| !port.is_in_place) {
            batch.input(port.position, port.column.input(line));
        }
        for (port, output) in outputs.iter().zip(program.outputs()).filter(|(port, _)| !port.is_in_place) {
            batch.output(port.position, port.column.output(line, output.ty() == Type::Complex));
        }
        for &pair in in_place {
            outputs[pair[1]].column.bind_in_place(line, batch, pair);
        }
    }
}
