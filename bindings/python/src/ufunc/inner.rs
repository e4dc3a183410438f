//! The inner loop that NumPy calls, with the GIL or without it.

use std::cell::Cell;
use std::ffi::{c_char, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use numlift::{Batch, ElementType, Program, View, ViewMut};
use numpy::npyffi::PY_UFUNC_API;
use pyo3::prelude::*;

use crate::call::{BETWEEN_SIGNAL_CHECKS, with_gil};
use crate::errors::{RunError, exception_in_no_row};
use crate::formula::{Formula, lock};

/// The program for one set of types.
pub struct Loop {
    pub formula: Arc<Formula>,
    pub program: Program,
    /// Of the inputs, and then of the outputs.
    pub elements: Vec<ElementType>,
}

thread_local! {
    /// NumPy looks for an exception only after its last call of the loop.
    static MAY_HAVE_RAISED: Cell<bool> = const { Cell::new(false) };
    /// When to look for Ctrl-C. NumPy may cut a long run into many short calls.
    static NEXT_CHECK: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// # Safety
///
/// The arguments are NumPy's, and `data` is the `Loop` that they were made to fit.
pub unsafe extern "C" fn inner_loop(
    addresses: *mut *mut c_char,
    rows: *mut isize,
    steps: *mut isize,
    data: *mut c_void,
) {
    if MAY_HAVE_RAISED.get() && with_gil(PyErr::occurred) {
        return;
    }
    // SAFETY: NumPy gives one count, and an address and a step for each operand.
    let (code, operands) = unsafe {
        let code = &*data.cast::<Loop>();
        let addresses = std::slice::from_raw_parts(addresses.cast(), code.elements.len());
        let steps = std::slice::from_raw_parts(steps, code.elements.len());
        (code, Operands { addresses, steps, rows: *rows as usize })
    };
    // SAFETY: NumPy vouches for the memory.
    let outcome = catch_unwind(AssertUnwindSafe(|| unsafe { code.run(&operands) }));
    let outcome = outcome.unwrap_or_else(|_| Err(RunError::new_err("numlift panicked in a ufunc")));
    MAY_HAVE_RAISED.set(outcome.is_err());
    if let Err(error) = outcome {
        with_gil(|py| error.restore(py));
    }
    // Lanes that the source did not take raise flags too, which NumPy would turn into warnings.
    // SAFETY: the function touches no Python object, and its table was loaded with the ufunc.
    unsafe { PY_UFUNC_API.PyUFunc_clearfperr(Python::assume_attached()) };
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

impl Loop {
    /// # Safety
    ///
    /// The operands must have this loop's types, and the outputs be writable.
    unsafe fn run(&self, operands: &Operands<'_>) -> PyResult<()> {
        let interruption = Mutex::new(None);
        let stop = || check_signals().map_err(|error| *lock(&interruption) = Some(error)).is_err();
        let mut batch = self.program.batch();
        batch.threads(self.formula.threads(None)).stop_when(&stop);
        let together =
            if operands.are_chained(self.program.inputs().len()) { 1 } else { operands.rows.max(1) };
        let outcome = (0..operands.rows).step_by(together).try_for_each(|first| {
            // SAFETY: the caller vouches for these rows.
            unsafe { self.bind(&mut batch, operands, first, together) };
            batch.run()
        });
        outcome.map_err(|error| {
            lock(&interruption).take().unwrap_or_else(|| with_gil(|py| exception_in_no_row(py, &error)))
        })
    }

    /// # Safety
    ///
    /// As for `run`. The operands must have these rows.
    unsafe fn bind(&self, batch: &mut Batch<'_>, operands: &Operands<'_>, first: usize, rows: usize) {
        let inputs = self.program.inputs().len();
        for (position, &element) in self.elements.iter().enumerate() {
            let step = operands.steps[position];
            let start = operands.addresses[position].wrapping_offset(first as isize * step);
            // SAFETY: the caller vouches for it.
            unsafe {
                match position.checked_sub(inputs) {
                    None => batch.input(position, View::from_raw_parts(start, element, &[rows], &[step])),
                    Some(output) => {
                        batch.output(output, ViewMut::from_raw_parts(start, element, &[rows], &[step]))
                    }
                };
            }
        }
    }
}

/// It takes the GIL only now and then.
fn check_signals() -> PyResult<()> {
    let (now, due) = (Instant::now(), NEXT_CHECK.get());
    if due.is_some_and(|due| now < due) {
        return Ok(());
    }
    NEXT_CHECK.set(Some(now + BETWEEN_SIGNAL_CHECKS));
    with_gil(|py| py.check_signals())
}
