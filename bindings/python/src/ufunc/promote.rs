//! The types of a ufunc's loop, from those of a call.
//!
//! NumPy takes any loop that matches what a call has given, so one that was added for `dtype=` would serve
//! later calls without it. But where a promoter matches equally well, it asks the promoter. So each loop comes
//! with promoters for the calls that it would match in part. After `f(z, x, dtype="c8")`:
//!
//! | added | classes | matches |
//! | --- | --- | --- |
//! | loop | `c16, f8 -> c8` | that call |
//! | promoter | `c16, f8 -> any` | `f(z, x)` |
//! | promoter | `any, f8 -> any` | `f.reduce(x)` |

use std::ffi::c_int;
use std::ptr::null_mut;
use std::slice::from_raw_parts;

use numlift::ElementType;
use numpy::npyffi::{_PyArray_GET_ITEM_DATA, NPY_CASTING, PyArray_Descr, PyArrayObject, PyUFuncObject};
use numpy::{PyArrayDescr, PyArrayDescrMethods};
use pyo3::exceptions::PyTypeError;
use pyo3::ffi::{Py_INCREF, PyObject};
use pyo3::prelude::*;

use super::api::{self, Class, ResolveDescriptors, class_of, weak_classes};
use super::inner::get_loop;
use super::state::{Operand, State, WEAK_ELEMENTS, weak_descriptors};
use crate::arrays::{Casting, can_cast, dtype_of, element_of};
use crate::entry::enter;
use crate::errors::WrongTypeError;

pyo3::create_exception!(
    numlift._native,
    LoopWasAdded,
    PyTypeError,
    "The call will work if it is made again."
);

/// # Safety
///
/// The ufunc must be from `new_ufunc`, with a class or null for each operand.
pub unsafe fn add_promoter(ufunc: &Bound<'_, PyAny>, classes: Vec<Class>) -> PyResult<()> {
    // SAFETY: the caller vouches for both.
    unsafe { if is_new(ufunc, &classes) { api::add_promoter(ufunc, &classes, promote) } else { Ok(()) } }
}

/// # Safety
///
/// As for `add_promoter`.
unsafe fn is_new(ufunc: &Bound<'_, PyAny>, classes: &[Class]) -> bool {
    // SAFETY: the caller vouches for it.
    unsafe { State::of(ufunc) }.added.borrow(ufunc.py()).insert(classes.iter().map(|it| it.addr()).collect())
}

/// # Safety
///
/// The arguments are NumPy's, for a ufunc from `new_ufunc`.
unsafe extern "C" fn promote(
    ufunc: *mut PyObject,
    given: *const Class,
    _: *const Class,
    chosen: *mut Class,
) -> c_int {
    // SAFETY: NumPy calls with the GIL, with a class or null for each operand, and takes new references.
    unsafe {
        enter(|py| {
            let ufunc = Bound::ref_from_ptr(py, &ufunc);
            let state = State::of(ufunc);
            let (given, inputs) = (from_raw_parts(given, state.operands), state.inputs);
            let classes = choose(py, state, given)?;
            if is_new(ufunc, &classes) {
                let only = |kept: std::ops::Range<usize>| {
                    (0..classes.len())
                        .map(|at| if kept.contains(&at) { classes[at] } else { null_mut() })
                        .collect()
                };
                add_promoter(ufunc, only(0..inputs))?;
                if (inputs, classes.len()) == (2, 3) {
                    add_promoter(ufunc, only(1..2))?;
                }
                api::add_loop(
                    ufunc,
                    &classes,
                    inputs,
                    RESOLVERS.as_flattened()[classes.len() - 1],
                    get_loop,
                )?;
            }
            // If nothing changes NumPy turns to `look_again`, which has no way to name a weak class.
            let weak = weak_classes(py)?;
            if classes == given && given.iter().any(|class| weak.contains(class)) {
                return Err(loop_was_added());
            }
            for (position, class) in classes.into_iter().enumerate() {
                Py_INCREF(class);
                chosen.add(position).write(class);
            }
            Ok(())
        })
    }
}

/// A class for each operand. Those that the call has not fixed are null in `given`.
///
/// # Safety
///
/// The others must be classes.
unsafe fn choose(py: Python<'_>, state: &State, given: &[Class]) -> PyResult<Vec<Class>> {
    // SAFETY: the caller vouches for them.
    let given = given.iter().map(|&class| unsafe { Bound::from_borrowed_ptr_or_opt(py, class) });
    let given =
        given.map(|class| class.as_ref().map(operand_of).transpose()).collect::<PyResult<Vec<_>>>()?;
    let (inputs, fixed) = given.split_at(state.inputs);
    let inputs = match (inputs, fixed) {
        (&[None, Some((element, _))], &[_]) => {
            // A reduction feeds its results back, so NumPy is to convert its input to their type.
            let result = state.own_outputs(py, &[element; 2])?[0];
            vec![(Operand { element: result, is_weak: false }, class_of(&dtype_of(py, result))); 2]
        }
        _ => inputs.iter().flatten().copied().collect(),
    };
    let (operands, mut classes): (Vec<_>, Vec<_>) = inputs.into_iter().unzip();
    let own = state.own_outputs(py, &operands)?;
    // As in NumPy's `divmod`, a type that is asked of one output is asked of all.
    let asked = own.iter().zip(fixed).find_map(|(&own, &fixed)| fixed.filter(|(it, _)| it.element != own));
    for (&own, fixed) in own.iter().zip(fixed) {
        let (wanted, class) = match fixed.or(asked) {
            Some((operand, class)) => (operand.element, class),
            None => (own, class_of(&dtype_of(py, own))),
        };
        if !can_cast(own, &dtype_of(py, wanted), Casting::SameKind) {
            return Err(WrongTypeError::new_err(format!(
                "the kernel gives `{own}` where the call asks for `{wanted}`"
            )));
        }
        classes.push(class);
    }
    Ok(classes)
}

/// Also gives the class that the loop is to have for it.
fn operand_of(class: &Bound<'_, PyAny>) -> PyResult<(Operand, Class)> {
    let py = class.py();
    if let Some(index) = weak_classes(py)?.iter().position(|&weak| weak == class.as_ptr()) {
        return Ok((Operand { element: WEAK_ELEMENTS[index], is_weak: true }, class.as_ptr()));
    }
    let dtype = class.call0().ok().and_then(|dtype| dtype.cast_into::<PyArrayDescr>().ok());
    let strong = |element| Operand { element, is_weak: false };
    let element = match dtype.map(|dtype| (element_of(dtype.num()), dtype.kind())) {
        Some((Some(element), _)) => return Ok((strong(element), class.as_ptr())),
        // What is left of NumPy's numbers has extended precision.
        Some((None, b'f')) => ElementType::Float64,
        Some((None, b'c')) => ElementType::Complex128,
        _ => return Err(WrongTypeError::new_err(format!("a kernel's ufunc takes numbers, but got {class}"))),
    };
    Ok((strong(element), class_of(&dtype_of(py, element))))
}

/// The older kind of resolver. NumPy asks it when a promoter has changed no class, and then looks for the
/// loop again. So it gives the call's own types back.
///
/// # Safety
///
/// The arguments are NumPy's.
pub unsafe extern "C" fn look_again(
    ufunc: *mut PyUFuncObject,
    _: NPY_CASTING,
    arrays: *mut *mut PyArrayObject,
    fixed: *mut PyObject,
    chosen: *mut *mut PyArray_Descr,
) -> c_int {
    // SAFETY: NumPy calls with the GIL. `fixed` is null or has a descriptor or `None` for each operand, as
    // `arrays` has an array or null. NumPy takes new references.
    unsafe {
        enter(|py| {
            let fixed = Bound::from_borrowed_ptr_or_opt(py, fixed);
            for position in 0..(*ufunc).fields.nargs as usize {
                let fixed = fixed.as_ref().map(|fixed| fixed.get_item(position)).transpose()?;
                let descriptor = match (fixed.filter(|it| !it.is_none()), *arrays.add(position)) {
                    (Some(fixed), _) => fixed,
                    (None, array) if array.is_null() => return Err(loop_was_added()),
                    (None, array) => {
                        Bound::from_borrowed_ptr(py, (*_PyArray_GET_ITEM_DATA(array)).descr.cast())
                    }
                };
                chosen.add(position).write(descriptor.into_ptr().cast());
            }
            Ok(())
        })
    }
}

fn loop_was_added() -> PyErr {
    LoopWasAdded::new_err("the ufunc had no loop for these types: call it again")
}

macro_rules! resolvers {
    ($($eights:literal)*) => { [$(resolvers!($eights; 1 2 3 4 5 6 7 8)),*] };
    ($eights:literal; $($ones:literal)*) => { [$(resolver::<{ 8 * $eights + $ones }>),*] };
}

/// NumPy does not tell a resolver how many operands there are, so each count has its own.
const RESOLVERS: [[ResolveDescriptors; 8]; 8] = resolvers!(0 1 2 3 4 5 6 7);

/// # Safety
///
/// The arguments are NumPy's, for a loop that `promote` added.
unsafe extern "C" fn resolver<const OPERANDS: usize>(
    _: *mut PyObject,
    classes: *const Class,
    _: *const *mut PyArray_Descr,
    chosen: *mut *mut PyArray_Descr,
    _: *mut isize,
) -> c_int {
    // SAFETY: NumPy gives a class for each operand.
    unsafe { resolve_descriptors(from_raw_parts(classes, OPERANDS), chosen) }
}

/// # Safety
///
/// The thread must have the GIL, and `chosen` room for a new reference for each class.
unsafe fn resolve_descriptors(classes: &[Class], chosen: *mut *mut PyArray_Descr) -> c_int {
    // SAFETY: the caller vouches for it.
    unsafe {
        enter(|py| {
            let (weak, descriptors) = (weak_classes(py)?, weak_descriptors(py)?);
            for (position, &class) in classes.iter().enumerate() {
                let descriptor = match weak.iter().position(|&weak| weak == class) {
                    Some(index) => Bound::from_borrowed_ptr(py, descriptors[index].cast()),
                    None => Bound::ref_from_ptr(py, &class).call0()?,
                };
                chosen.add(position).write(descriptor.into_ptr().cast());
            }
            Ok(())
        })
    }
}
