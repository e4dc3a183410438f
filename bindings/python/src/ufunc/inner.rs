//! The inner loop that NumPy calls, with the GIL or without it.

use std::cell::OnceCell;
use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::slice::from_raw_parts;
use std::sync::Arc;

use numlift::{Batch, ElementType, View, ViewMut};
use numpy::npyffi::PY_UFUNC_API;
use pyo3::ffi::{PyThreadState, PyThreadState_Get};
use pyo3::prelude::*;
use smallvec::SmallVec;

use super::api::{AuxData, Context, NO_FLOATING_POINT_ERRORS, StridedLoop};
use super::core::Core;
use super::state::{Operand, State, weak_descriptors};
use crate::argument::{Argument, Data};
use crate::arrays::{Shape, element_of};
use crate::call::Gil;
use crate::entry::enter;
use crate::errors::{RunError, exception_in_no_row};
use crate::variant::Variant;

/// One call of the ufunc, which NumPy may cut into many calls of the loop.
#[repr(C)]
struct Run {
    header: AuxData,
    /// The ufunc's, which outlives the call.
    state: *const State,
    /// Where the data decides some lengths, only the loop is told them.
    variant: OnceCell<Arc<Variant>>,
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
            let variant = match state.core.is_open() {
                true => OnceCell::new(),
                false => state.variant(py, &inputs, &outputs, &state.core.sample)?.into(),
            };
            let run = Run {
                header: AuxData { free, unused: [0; 3] },
                state,
                variant,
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
    lengths: *const isize,
    steps: *const isize,
    data: *mut AuxData,
) -> c_int {
    // SAFETY: NumPy gives the count of rows and each core dimension's length, an address and a step for each
    // operand, and then the strides of their core axes. It vouches for the memory.
    unsafe {
        let run = &*data.cast::<Run>();
        let (core, count) = (&(*run.state).core, run.inputs.len() + run.outputs.len());
        let (steps, strides) = from_raw_parts(steps, count + core.axes()).split_at(count);
        let (rows, lengths) = (*lengths as usize, from_raw_parts(lengths.add(1).cast(), core.sample.len()));
        let operands =
            Operands { addresses: from_raw_parts(addresses, count), steps, rows, core, lengths, strides };
        let status = run.gil.as_found(run.caller, || {
            let Some(variant) = run.variant(lengths) else { return -1 };
            let outcome = catch_unwind(AssertUnwindSafe(|| run.run(variant, &operands)));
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
    core: &'a Core,
    /// Of each core dimension.
    lengths: &'a [usize],
    /// Of each operand's core axes in turn.
    strides: &'a [isize],
}

impl Operands<'_> {
    /// The start, the shape and the strides of some rows of an operand.
    fn place(&self, operand: usize, first: usize, rows: usize) -> (*mut u8, Shape, SmallVec<[isize; 4]>) {
        let (step, own) = (self.steps[operand], &self.strides[self.core.axes_of(operand)]);
        let start = self.addresses[operand].wrapping_offset(first as isize * step);
        (start, self.core.shape(operand, rows, self.lengths), [step].iter().chain(own).copied().collect())
    }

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
    /// Without one, an error has been raised. It may be called only inside `Gil::as_found`.
    fn variant(&self, lengths: &[usize]) -> Option<&Variant> {
        if self.variant.get().is_none() {
            self.gil.take();
            // SAFETY: the thread has the GIL, and the state is alive.
            unsafe {
                enter(|py| {
                    let variant = (*self.state).variant(py, &self.inputs, &self.outputs, lengths)?;
                    self.variant.get_or_init(|| variant);
                    Ok(())
                })
            };
        }
        self.variant.get().map(Arc::as_ref)
    }

    /// # Safety
    ///
    /// The operands must have this loop's types, and the outputs be writable.
    unsafe fn run(&self, variant: &Variant, operands: &Operands<'_>) -> numlift::Result<()> {
        let (program, gil) = (&variant.program, &self.gil);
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
        for (position, input) in self.inputs.iter().enumerate().filter(|(_, input)| !input.is_weak) {
            let (start, shape, strides) = operands.place(position, first, rows);
            // SAFETY: the caller vouches for it.
            batch.input(position, unsafe { View::from_raw_parts(start, input.element, &shape, &strides) });
        }
        for (position, &element) in self.outputs.iter().enumerate() {
            let (start, shape, strides) = operands.place(self.inputs.len() + position, first, rows);
            // SAFETY: the caller vouches for it.
            batch.output(position, unsafe { ViewMut::from_raw_parts(start, element, &shape, &strides) });
        }
    }
}
