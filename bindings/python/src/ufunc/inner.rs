//! The inner loop that NumPy calls, with the GIL or without it.

use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::slice::from_raw_parts;
use std::sync::Arc;

use numlift::{Batch, ElementType, View, ViewMut};
use numpy::npyffi::PY_UFUNC_API;
use pyo3::ffi::{PyThreadState, PyThreadState_Get};
use pyo3::prelude::*;

use super::api::{AuxData, Context, NO_FLOATING_POINT_ERRORS, StridedLoop};
use super::state::{Operand, State, weak_descriptors};
use crate::argument::{Argument, Data};
use crate::arrays::element_of;
use crate::call::Gil;
use crate::entry::enter;
use crate::errors::{RunError, exception_in_no_row};
use crate::formula::Variant;

/// One call of the ufunc, which NumPy may cut into many calls of the loop.
#[repr(C)]
struct Run {
    header: AuxData,
    variant: Arc<Variant>,
    inputs: Vec<Operand>,
    outputs: Vec<ElementType>,
    threads: usize,
    caller: *mut PyThreadState,
    gil: Gil<'static>,
}

/// # Safety
///
/// The arguments are NumPy's, for a loop that `promote` added.
pub unsafe extern "C" fn get_loop(
    context: *const Context,
    _: c_int,
    _: c_int,
    _: *const isize,
    function: *mut StridedLoop,
    data: *mut *mut AuxData,
    flags: *mut c_int,
) -> c_int {
    // SAFETY: NumPy calls with the GIL, and has the descriptors that the loop resolved. It runs the loop on
    // this thread, and then frees the data.
    unsafe {
        enter(|py| {
            let (state, weak) =
                (State::of(Bound::ref_from_ptr(py, &(*context).ufunc)), weak_descriptors(py)?);
            let mut operands =
                from_raw_parts((*context).descriptors, state.operands).iter().map(|&it| Operand {
                    element: element_of((*it).fields.type_num).expect("a loop has only the engine's types"),
                    is_weak: weak.contains(&it),
                });
            let inputs: Vec<_> = operands.by_ref().take(state.inputs).collect();
            let outputs: Vec<_> = operands.map(|output| output.element).collect();
            let run = Run {
                header: AuxData { free, unused: [0; 3] },
                variant: state.variant(py, &inputs, &outputs)?,
                inputs,
                outputs,
                threads: state.formula.threads(None),
                caller: PyThreadState_Get(),
                gil: Gil::new(Python::assume_attached()),
            };
            (*function, *data, *flags) =
                (inner_loop, Box::into_raw(Box::new(run)).cast(), NO_FLOATING_POINT_ERRORS);
            Ok(())
        })
    }
}

unsafe extern "C" fn free(data: *mut AuxData) {
    // SAFETY: it is the box that `get_loop` made.
    drop(unsafe { Box::from_raw(data.cast::<Run>()) });
}

/// # Safety
///
/// The arguments are NumPy's, and `data` is from `get_loop`.
unsafe extern "C" fn inner_loop(
    _: *const Context,
    addresses: *const *mut u8,
    rows: *const isize,
    steps: *const isize,
    data: *mut AuxData,
) -> c_int {
    // SAFETY: NumPy gives one count, and an address and a step for each operand. It vouches for the memory.
    unsafe {
        let run = &*data.cast::<Run>();
        let count = run.inputs.len() + run.outputs.len();
        let (addresses, steps) = (from_raw_parts(addresses, count), from_raw_parts(steps, count));
        let operands = Operands { addresses, steps, rows: *rows as usize };
        let status = run.gil.as_found(run.caller, || {
            let outcome = catch_unwind(AssertUnwindSafe(|| run.run(&operands)));
            if matches!(outcome, Ok(Ok(()))) && !run.gil.is_interrupted() {
                return 0;
            }
            run.gil.take();
            enter(|py| match &outcome {
                _ if run.gil.is_interrupted() => Err(PyErr::fetch(py)),
                Ok(Err(error)) => Err(exception_in_no_row(py, error)),
                _ => Err(RunError::new_err("numlift panicked in a ufunc")),
            })
        });
        // Lanes that the source did not take raise flags too, which NumPy would see after a cast.
        // The function touches no Python object.
        PY_UFUNC_API.PyUFunc_clearfperr(Python::assume_attached());
        status
    }
}

struct Operands<'a> {
    addresses: &'a [*mut u8],
    steps: &'a [isize],
    rows: usize,
}

impl Operands<'_> {
    /// Whether a row reads what an earlier row has written, as in `reduce` and `accumulate`.
    fn are_chained(&self, inputs: usize) -> bool {
        let feeds = |output: usize, input: usize| {
            let (step, lead) =
                (self.steps[output], self.addresses[output] as isize - self.addresses[input] as isize);
            step == self.steps[input] && lead % step == 0 && (1..self.rows as isize).contains(&(lead / step))
        };
        let is_chained = |output| self.steps[output] == 0 || (0..inputs).any(|input| feeds(output, input));
        self.rows > 1 && (inputs..self.steps.len()).any(is_chained)
    }
}

impl Run {
    /// # Safety
    ///
    /// The operands must have this loop's types, and the outputs be writable.
    unsafe fn run(&self, operands: &Operands<'_>) -> numlift::Result<()> {
        let (program, gil) = (&self.variant.program, &self.gil);
        let (stop, mut batch) = (|| gil.poll(), program.batch());
        batch.threads(self.threads).stop_when(&stop);
        for (position, input) in
            self.inputs.iter().enumerate().filter(|(_, it)| it.is_weak && operands.rows > 0)
        {
            // SAFETY: each row has the number.
            let argument =
                Argument::weak(unsafe { input.read_weak(operands.addresses[position]) }, program.is_typed());
            argument.loss.check(program, position)?;
            if let Data::Value(value) = &argument.data {
                batch.input(position, value.clone());
            }
        }
        let together = if operands.are_chained(self.inputs.len()) { 1 } else { operands.rows.max(1) };
        (0..operands.rows).step_by(together).try_for_each(|first| {
            // SAFETY: the caller vouches for these rows.
            unsafe { self.bind(&mut batch, operands, first, together) };
            batch.run()
        })
    }

    /// # Safety
    ///
    /// As for `run`. The operands must have these rows.
    unsafe fn bind(&self, batch: &mut Batch<'_>, operands: &Operands<'_>, first: usize, rows: usize) {
        let place = |position: usize| {
            let step = operands.steps[position];
            (operands.addresses[position].wrapping_offset(first as isize * step), [step])
        };
        for (position, input) in self.inputs.iter().enumerate().filter(|(_, input)| !input.is_weak) {
            let (start, step) = place(position);
            // SAFETY: the caller vouches for it.
            batch.input(position, unsafe { View::from_raw_parts(start, input.element, &[rows], &step) });
        }
        for (position, &element) in self.outputs.iter().enumerate() {
            let (start, step) = place(self.inputs.len() + position);
            // SAFETY: the caller vouches for it.
            batch.output(position, unsafe { ViewMut::from_raw_parts(start, element, &[rows], &step) });
        }
    }
}
