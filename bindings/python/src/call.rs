//! One call: from its arguments to a batch for each line, and from those to its result.

use std::sync::atomic::Ordering::Relaxed;

use numlift::{Batch, Program, Type};
use pyo3::prelude::*;
use smallvec::SmallVec;

use crate::argument::Argument;
use crate::arrays::{Column, Grid, Overlap, Shape, broadcast, overlap};
use crate::errors::{ArgumentError, exception, tuple_text};
use crate::formula::{Formula, Variant};
use crate::gil::interruptible;
use crate::options::{CallOptions, default_threads};
use crate::outputs::{Targets, wrong_shape};

/// A call of more rows than this lets go of the GIL before it starts.
const FEW_ROWS: usize = 2048;

/// What the caller wants back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reply {
    /// As from a ufunc: where there are no dimensions, a number.
    Numbers,
    /// As from numexpr: always an array.
    Arrays,
    /// Only the checks: no row is run.
    Nothing,
}

/// There is an argument for each of the formula's names.
pub fn call<'py>(
    py: Python<'py>,
    formula: &Formula,
    arguments: &mut [Argument<'py>],
    out: Option<&Bound<'py, PyAny>>,
    options: &CallOptions,
    reply: Reply,
) -> PyResult<Bound<'py, PyAny>> {
    let variant = formula.variant(py, arguments)?;
    let (program, gives_tuple) = (&variant.program, formula.options.gives_tuple());
    let mut targets = Targets::new();
    targets.find(out, program.outputs(), gives_tuple, options.casting)?;
    let grid = grid(formula, program, arguments, &targets, options)?;
    targets.fit(py, &grid, program.outputs(), program.is_reduction())?;
    if reply == Reply::Nothing {
        return Ok(py.None().into_bound(py));
    }
    let mut shared = Pairs::new();
    if out.is_some() {
        untangle(arguments, &targets, &grid, program.is_reduction(), &mut shared)?;
    }
    Run { formula, variant: &variant, grid: &grid, options }.over(py, arguments, &targets, &mut shared)?;
    targets.finish(py, gives_tuple, reply == Reply::Numbers)
}

#[inline]
fn grid<'py>(
    formula: &Formula,
    program: &Program,
    arguments: &[Argument<'py>],
    targets: &Targets<'py>,
    options: &CallOptions,
) -> PyResult<Grid> {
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
    shared: &mut Pairs,
) -> PyResult<()> {
    let supplied = arguments.iter_mut().filter(|argument| !matches!(argument, Argument::Absent));
    for (input, argument) in supplied.enumerate() {
        let Argument::Column(array) = argument else { continue };
        let earlier = shared.len();
        for (output, target) in targets.arrays().enumerate() {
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
    Ok(())
}

/// An input or an output, by its position in the program.
struct Port<'a> {
    position: usize,
    column: Column<'a>,
    is_in_place: bool,
}

struct Run<'a> {
    formula: &'a Formula,
    variant: &'a Variant,
    grid: &'a Grid,
    options: &'a CallOptions,
}

impl Run<'_> {
    #[inline]
    fn over(
        &self,
        py: Python<'_>,
        arguments: &[Argument<'_>],
        targets: &Targets<'_>,
        shared: &mut Pairs,
    ) -> PyResult<()> {
        let (program, grid) = (&self.variant.program, self.grid);
        let port = |position, array, is_reduced| Port {
            position,
            column: Column::new(array, grid, is_reduced),
            is_in_place: false,
        };
        let mut inputs = SmallVec::<[Port<'_>; 8]>::new();
        let mut outputs = SmallVec::<[Port<'_>; 4]>::new();
        let mut parameters = SmallVec::<[_; 8]>::new();
        let supplied = arguments.iter().filter(|argument| !matches!(argument, Argument::Absent));
        for (position, argument) in supplied.enumerate() {
            match argument {
                Argument::Column(array) => inputs.push(port(position, array, false)),
                Argument::Parameter(value) => parameters.push((position, value)),
                Argument::Absent => {}
            }
        }
        for (position, array) in targets.arrays().enumerate() {
            outputs.push(port(position, array, program.is_reduction()));
        }
        if !shared.is_empty() {
            keep_in_place(shared, &mut inputs, &mut outputs, program);
        }

        let rows = grid.lines * grid.rows;
        let draws = self.formula.may_draw.then(|| self.formula.draws(self.options, rows));
        let first_row = draws.map_or(0, |(_, first_row)| first_row);
        let threads = self.options.threads.or(self.formula.options.threads).unwrap_or_else(default_threads);
        let is_long = rows > FEW_ROWS || !self.variant.has_run.load(Relaxed);
        let (inputs, outputs, shared, parameters) = (&inputs[..], &outputs[..], &shared[..], &parameters[..]);
        let outcome = interruptible(py, is_long, |stop| {
            let mut batch = program.batch();
            batch.rows(grid.rows).threads(threads).stop_when(stop);
            if let Some((seed, _)) = draws {
                batch.seed(seed);
            }
            for &(position, value) in parameters {
                batch.input(position, value);
            }
            (0..grid.lines).try_for_each(|line| {
                // SAFETY: the columns are over this grid, which has this line. The targets are writable
                // and apart, and `untangle` and `keep_in_place` have left no slice that is shared,
                // but for the pairs in `shared`.
                unsafe { bind(&mut batch, program, line, inputs, outputs, shared) };
                batch.first_row(first_row.wrapping_add((line * grid.rows) as u64)).run()
            })
        })?;
        self.variant.has_run.store(true, Relaxed);
        outcome.map_err(|error| {
            let index = error.row().map(|row| grid.index(row.wrapping_sub(first_row) as usize));
            exception(py, &error, index.as_deref())
        })
    }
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
