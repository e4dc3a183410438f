//! Runs over many rows.

use std::ffi::{c_char, c_void};

use numlift::{CancelToken, Complex64, Input, Output, Role, Table, Type};

use crate::array::{Array, Element};
use crate::bindings::{Bindings, Source};
use crate::error::{Failure, Mistake, Result, Status, status, value};
use crate::pointer::{create, destroy, elements, null, shared, text, unique};
use crate::program::Program;
use crate::values::{read_number, read_table};

/// A program's inputs and outputs, bound to the caller's data. It can run again and again, with new
/// bindings or without. If a binding fails, so does every later run.
pub struct Batch {
    /// Another thread may use this at any time, so nothing borrows the whole batch.
    token: CancelToken,
    bindings: Bindings,
    mistake: Mistake,
}

/// Lends all of a batch but its token.
unsafe fn parts<'a>(batch: *mut Batch) -> Result<(&'a mut Bindings, &'a mut Mistake)> {
    if batch.is_null() {
        return Err(null("batch"));
    }
    // SAFETY: C vouches for its pointers, and other threads touch only the token.
    Ok(unsafe { (&mut (*batch).bindings, &mut (*batch).mistake) })
}

unsafe fn edit(batch: *mut Batch, edit: impl FnOnce(&mut Bindings) -> Result<()>) -> Status {
    status(|| {
        // SAFETY: C vouches for its pointers.
        let (bindings, mistake) = unsafe { parts(batch) }?;
        mistake.note(edit(bindings))
    })
}

unsafe fn bind(
    batch: *mut Batch,
    name: *const c_char,
    make: impl FnOnce(&Input) -> Result<Source>,
) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe { edit(batch, |bindings| bindings.bind_input(text(name, "name")?, make)) }
}

unsafe fn bind_output(
    batch: *mut Batch,
    name: *const c_char,
    make: impl FnOnce(&Output) -> Result<Array>,
) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe { edit(batch, |bindings| bindings.bind_output(text(name, "name")?, make)) }
}

unsafe fn run(batch: *mut Batch, rows: Option<usize>) -> Status {
    // SAFETY: C vouches for its pointers, and that its memory has the rows.
    status(|| unsafe {
        let (bindings, mistake) = parts(batch)?;
        mistake.check()?;
        bindings.run(rows, &(*batch).token)
    })
}

/// Starts a batch, with nothing bound.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_new(program: *const Program) -> *mut Batch {
    create(|| {
        // SAFETY: C vouches for its pointers.
        let program = unsafe { shared(program, "program") }?.inner.clone();
        Ok(Batch { token: CancelToken::new(), bindings: Bindings::new(program), mistake: Mistake::default() })
    })
}

/// Binds an input to a column, which is read during each run. `data` points at row 0, and `stride` is
/// the count of bytes from one row to the next. It may be negative, or 0 to repeat one value. Each row of a
/// row array has its elements in C order with no gaps, and its shape must be fixed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_input(
    batch: *mut Batch,
    name: *const c_char,
    data: *const f64,
    stride: isize,
) -> Status {
    let make = |input: &Input| {
        let (name, own) = (input.name(), input.shape());
        if matches!(input.role(), Role::Table | Role::Accumulator) {
            return Err(Failure::argument(format!("`{name}` is one array for all rows, and no column")));
        }
        Array::column(name, (input.ty(), own), data.cast_mut(), stride, true).map(Source::Array)
    };
    // SAFETY: C vouches for its pointers.
    unsafe { bind(batch, name, make) }
}

/// Binds an input to an array, which is read during each run. `data` points at the element whose indices
/// are all 0. `shape` has the length of each of `rank` axes, and `strides` the count of bytes from one
/// element to the next along each. They may be negative or 0. Null `strides` stand for C order with no gaps.
///
/// The last axes of a row array belong to one row. A table is read where it lies, whatever its size.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_input_array(
    batch: *mut Batch,
    name: *const c_char,
    data: *const c_void,
    element: Element,
    rank: usize,
    shape: *const usize,
    strides: *const isize,
) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe {
        bind(batch, name, |input| {
            Array::shaped(input.name(), data.cast_mut(), element, rank, shape, strides).map(Source::Array)
        })
    }
}

/// Binds an accumulator to an array, described as for numlift_batch_input_array. Each run adds to what it
/// holds, in the order of the rows. It may not overlap any other array.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_accumulator(
    batch: *mut Batch,
    name: *const c_char,
    data: *mut c_void,
    element: Element,
    rank: usize,
    shape: *const usize,
    strides: *const isize,
) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe {
        bind(batch, name, |input| {
            Array::shaped(input.name(), data, element, rank, shape, strides).map(Source::Accumulator)
        })
    }
}

/// Gives an input or a parameter one value for all rows.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_scalar(batch: *mut Batch, name: *const c_char, value: f64) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe { bind(batch, name, |_| Ok(Source::Value(value.into()))) }
}

/// Gives a complex input or parameter one value for all rows.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_complex(
    batch: *mut Batch,
    name: *const c_char,
    re: f64,
    im: f64,
) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe { bind(batch, name, |_| Ok(Source::Value(Complex64::new(re, im).into()))) }
}

/// Gives a table a copy of `len` elements. Each element of a complex table is two doubles.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_table(
    batch: *mut Batch,
    name: *const c_char,
    data: *const f64,
    len: usize,
) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe {
        bind(batch, name, |input| {
            let table = match input.ty() {
                Type::ComplexArray => Table::complex(&*elements(data.cast::<Complex64>(), len, "data")?),
                _ => Table::new(&*elements(data, len, "data")?),
            };
            Ok(Source::Value(table.into()))
        })
    }
}

/// Gives an input or a parameter one value for all rows. `value` points at a number of the input's type.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_value(
    batch: *mut Batch,
    name: *const c_char,
    value: *const c_void,
) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe { bind(batch, name, |input| read_number(input.name(), input.ty(), value).map(Source::Value)) }
}

/// Gives a table of any type a copy of `len` elements of that type.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_typed_table(
    batch: *mut Batch,
    name: *const c_char,
    data: *const c_void,
    len: usize,
) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe {
        bind(batch, name, |input| Ok(Source::Value(read_table(input.name(), input.ty(), data, len)?.into())))
    }
}

/// Binds an output to a column, as numlift_batch_input does. It may share its rows with inputs, since
/// each row is read before it is written. Any other overlap is an error of the run.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_output(
    batch: *mut Batch,
    name: *const c_char,
    data: *mut f64,
    stride: isize,
) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe {
        bind_output(batch, name, |output| {
            Array::column(output.name(), (output.ty(), &output.shape()), data, stride, false)
        })
    }
}

/// Binds an output to an array, as numlift_batch_input_array does. It must have the shape that
/// numlift_batch_output_shape gives. Into integers, a float is cut and saturates.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_output_array(
    batch: *mut Batch,
    name: *const c_char,
    data: *mut c_void,
    element: Element,
    rank: usize,
    shape: *const usize,
    strides: *const isize,
) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe {
        bind_output(batch, name, |output| Array::shaped(output.name(), data, element, rank, shape, strides))
    }
}

/// Finds the shape that an output has, given the input arrays that are bound now: that of the rows, and then
/// its own if it is an array. It sets `*rank`, and fills `shape`, which has room for `room` axes. Too little
/// room is an error, after which `*rank` is still set.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_output_shape(
    batch: *const Batch,
    name: *const c_char,
    rank: *mut usize,
    shape: *mut usize,
    room: usize,
) -> Status {
    // SAFETY: C vouches for its pointers.
    status(|| unsafe {
        let Batch { bindings, mistake, .. } = shared(batch, "batch")?;
        mistake.check()?;
        let found = bindings.output_shape(text(name, "name")?)?;
        *unique(rank, "rank")? = found.len();
        let too_small =
            || Failure::argument(format!("the shape has {} axes, but there is room for {room}", found.len()));
        let places = &mut *elements(shape, room, "shape")?;
        places.get_mut(..found.len()).ok_or_else(too_small)?.copy_from_slice(&found);
        Ok(())
    })
}

/// Sets the number of the first row of later runs, for random draws and for errors. By default each
/// run draws for rows that no earlier run of the program had, and errors count from 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_first_row(batch: *mut Batch, row: u64) -> Status {
    let set = |bindings: &mut Bindings| {
        bindings.first_row = Some(row);
        Ok(())
    };
    // SAFETY: C vouches for its pointers.
    unsafe { edit(batch, set) }
}

/// Runs so many rows. After an error, some rows of the outputs may have been written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_run(batch: *mut Batch, rows: usize) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe { run(batch, Some(rows)) }
}

/// Runs a row for each element of the shape that the arrays broadcast to, as in NumPy. No column may be
/// bound. Outputs may overlap inputs in any way: the results are as if all inputs had been read first.
/// An error's row counts in C order.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_run_arrays(batch: *mut Batch) -> Status {
    // SAFETY: C vouches for its pointers.
    unsafe { run(batch, None) }
}

/// Always 0: data that would change an answer is an error of the run.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_warning_count(batch: *const Batch) -> usize {
    // SAFETY: C vouches for its pointers.
    value(|| unsafe { shared(batch, "batch") }.map(|_| 0))
}

/// Always an error, since a run has no warnings.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_warning(batch: *const Batch, index: usize) -> *const c_char {
    value(|| {
        // SAFETY: C vouches for its pointers.
        unsafe { shared(batch, "batch") }?;
        Err(Failure::argument(format!("there is no warning {index}: the run had 0")))
    })
}

/// Makes the present run, or else the next, end with NUMLIFT_ERROR_CANCELLED. Any thread may call
/// this at any time, and so may a signal handler if `batch` is not null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_cancel(batch: *const Batch) -> Status {
    status(|| {
        if batch.is_null() {
            return Err(null("batch"));
        }
        // SAFETY: C vouches for its pointers, and nothing borrows the token mutably.
        unsafe { &(*batch).token }.cancel();
        Ok(())
    })
}

/// Frees a batch.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_batch_free(batch: *mut Batch) {
    // SAFETY: C vouches for its pointers.
    unsafe { destroy(batch) }
}
