//! The matrix of a program's derivatives.

use std::sync::OnceLock;

use crate::error::{Status, status, value};
use crate::pointer::{destroy, shared, with_doubles};
use crate::program::Program;

/// The derivative of each output of a program by each of some inputs. Only the entries that can differ
/// from zero are computed, and they are stored in compressed columns. Threads may share it.
pub struct Jacobian {
    inner: numlift::Jacobian,
    program: OnceLock<Program>,
}

impl Jacobian {
    pub(crate) fn new(inner: numlift::Jacobian) -> Self {
        Self { inner, program: OnceLock::new() }
    }
}

unsafe fn ask<T: Default>(jacobian: *const Jacobian, question: impl FnOnce(&Jacobian) -> T) -> T {
    // SAFETY: C vouches for its pointers.
    value(|| Ok(question(unsafe { shared(jacobian, "jacobian") }?)))
}

/// The count of rows, one for each output.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_jacobian_row_count(jacobian: *const Jacobian) -> usize {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(jacobian, |jacobian| jacobian.inner.shape().0) }
}

/// The count of columns.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_jacobian_column_count(jacobian: *const Jacobian) -> usize {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(jacobian, |jacobian| jacobian.inner.shape().1) }
}

/// The count of stored entries.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_jacobian_entry_count(jacobian: *const Jacobian) -> usize {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(jacobian, |jacobian| jacobian.inner.row_indices().len()) }
}

/// Where each column starts among the stored entries, from 0, and then their count. The array lasts as
/// long as the Jacobian.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_jacobian_column_starts(jacobian: *const Jacobian) -> *const usize {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(jacobian, |jacobian| jacobian.inner.column_starts().as_ptr()) }
}

/// The row of each stored entry, from 0. They rise within a column. The array lasts as long as the Jacobian.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_jacobian_row_indices(jacobian: *const Jacobian) -> *const usize {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(jacobian, |jacobian| jacobian.inner.row_indices().as_ptr()) }
}

/// Whether each entry is complex, and so two doubles.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_jacobian_is_complex(jacobian: *const Jacobian) -> bool {
    // SAFETY: C vouches for its pointers.
    unsafe { ask(jacobian, |jacobian| jacobian.inner.is_complex()) }
}

/// A program with the same inputs, whose outputs are the stored entries: for batches, or where an input
/// is a table. It belongs to the Jacobian, and must not be freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_jacobian_program(jacobian: *const Jacobian) -> *const Program {
    let program = |Jacobian { inner, program }: &Jacobian| {
        std::ptr::from_ref(program.get_or_init(|| Program::new(inner.program().clone())))
    };
    // SAFETY: C vouches for its pointers.
    unsafe { ask(jacobian, program) }
}

/// Writes the stored entries. The arguments are those of numlift_program_eval.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_jacobian_eval(
    jacobian: *const Jacobian,
    arguments: *const f64,
    argument_count: usize,
    values: *mut f64,
    value_count: usize,
) -> Status {
    // SAFETY: C vouches for its pointers.
    status(|| unsafe {
        let inner = &shared(jacobian, "jacobian")?.inner;
        let eval = |arguments: &[f64], values: &mut [f64]| inner.eval_into(arguments, values);
        with_doubles((arguments, argument_count), (values, value_count), "values", eval)
    })
}

/// Writes the whole matrix column by column, as Fortran and LAPACK store it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_jacobian_eval_dense(
    jacobian: *const Jacobian,
    arguments: *const f64,
    argument_count: usize,
    values: *mut f64,
    value_count: usize,
) -> Status {
    // SAFETY: C vouches for its pointers.
    status(|| unsafe {
        let inner = &shared(jacobian, "jacobian")?.inner;
        let eval = |arguments: &[f64], values: &mut [f64]| inner.eval_dense_into(arguments, values);
        with_doubles((arguments, argument_count), (values, value_count), "values", eval)
    })
}

/// Frees a Jacobian, with its pattern and its program. That program's batches stay usable.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn numlift_jacobian_free(jacobian: *mut Jacobian) {
    // SAFETY: C vouches for its pointers.
    unsafe { destroy(jacobian) }
}
