//! The commonest call, in which all arrays are slices of one shape. It needs no grid, and for a few
//! rows that is much of the cost.

use numlift::Type;
use pyo3::prelude::*;

use super::gil::Gil;
use super::run::Run;
use super::supplied;
use super::targets::Targets;
use crate::argument::Argument;
use crate::arrays::{Array, Grid, Order, Shape};

/// Says whether the call is of this kind. If not, it has done nothing.
#[inline]
pub fn run<'py>(
    py: Python<'py>,
    run: Run<'_>,
    arguments: &[Argument<'py>],
    targets: &mut Targets<'py>,
) -> PyResult<bool> {
    let (program, options) = (&run.variant.program, run.options);
    if program.is_reduction()
        || program.axis().is_some()
        || options.shape.is_some()
        || options.order != Order::K
    {
        return Ok(false);
    }
    let Some(shape) = common_shape(arguments, targets) else { return Ok(false) };
    let inputs =
        || supplied(arguments).enumerate().filter_map(|(position, it)| Some((position, it.array()?.slice?)));
    for (position, target) in targets.given() {
        let (Some(slice), ty) = (target.slice, program.outputs()[position].ty()) else { return Ok(false) };
        let mut sharers = inputs().filter(|(_, input)| input.meets(slice));
        let is_in_place_or_apart =
            sharers.next().is_none_or(|(_, input)| input == slice) && sharers.next().is_none();
        let meets = |other: &Array<'_>| other.slice.is_some_and(|other| other.meets(slice));
        let meets_target = !targets.is_one_array()
            && targets.given().take_while(|&(other, _)| other < position).any(|(_, other)| meets(other));
        if slice.is_complex != (ty == Type::Complex) || !is_in_place_or_apart || meets_target {
            return Ok(false);
        }
    }
    let (rows, has_out) = (shape.iter().product(), targets.given().next().is_some());
    targets.allocate(py, &shape, None, program.outputs())?;

    let gil = Gil::new(py);
    let (stop, mut batch) = (|| gil.poll(), program.batch());
    let first_row = run.set_up(&mut batch, arguments, 1, rows, &stop);
    for (position, slice) in inputs() {
        // SAFETY: the array outlives the batch. If an output shares it, this binding is replaced below.
        batch.input(position, unsafe { slice.input() });
    }
    for (position, target) in targets.arrays().enumerate() {
        let slice = target.slice.expect("a target is new, or was checked above");
        let sharer = if has_out { inputs().find(|(_, input)| input.meets(slice)) } else { None };
        // SAFETY: the array outlives the batch, is writable, and shares no memory but with `sharer`.
        unsafe {
            match sharer {
                Some((input, _)) => slice.bind_in_place(&mut batch, input, position),
                None => _ = batch.output(position, slice.output()),
            }
        }
    }
    let outcome = gil.allow(run.is_long(rows), || batch.run())?;
    run.conclude(py, outcome, first_row, || Grid::new(shape, None, [].into_iter(), Order::C, true))?;
    Ok(true)
}

#[inline]
fn common_shape(arguments: &[Argument<'_>], targets: &Targets<'_>) -> Option<Shape> {
    let mut shape = None;
    let mut admit = |array: &Array<'_>| {
        array.slice.is_some() && array.has_shape(shape.get_or_insert_with(|| array.shape()))
    };
    let is_plain =
        arguments.iter().filter_map(Argument::array).all(&mut admit) && targets.arrays().all(admit);
    is_plain.then(|| shape.unwrap_or_default())
}
