//! The part of NumPy 2's C API that adds loops to a ufunc, which the `numpy` crate lacks.
//! See `numpy/dtype_api.h`.

use std::ffi::{c_char, c_int, c_void};

use numpy::PyArrayDescr;
use numpy::npyffi::{NPY_CASTING, PyArray_Descr, PyUFuncObject};
use pyo3::ffi::{PyObject, PyType_Slot};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyTuple};

use crate::shared::imported;

pub const NO_FLOATING_POINT_ERRORS: c_int = 1 << 1;
const SLOT_RESOLVE_DESCRIPTORS: c_int = 2;
const SLOT_GET_LOOP: c_int = 3;

/// A class of types, such as `numpy.dtypes.Float64DType`.
pub type Class = *mut PyObject;

#[repr(C)]
pub struct Context {
    pub ufunc: *mut PyObject,
    method: *mut c_void,
    pub descriptors: *const *mut PyArray_Descr,
}

/// The start of what a loop keeps for one call.
#[repr(C)]
pub struct AuxData {
    pub free: unsafe extern "C" fn(*mut AuxData),
    /// A way to clone it, which ufuncs never use, and two reserved words.
    pub unused: [usize; 3],
}

pub type StridedLoop =
    unsafe extern "C" fn(*const Context, *const *mut u8, *const isize, *const isize, *mut AuxData) -> c_int;
pub type GetLoop = unsafe extern "C" fn(
    *const Context,
    c_int,
    c_int,
    *const isize,
    *mut StridedLoop,
    *mut *mut AuxData,
    *mut c_int,
) -> c_int;
pub type ResolveDescriptors = unsafe extern "C" fn(
    *mut PyObject,
    *const Class,
    *const *mut PyArray_Descr,
    *mut *mut PyArray_Descr,
    *mut isize,
) -> c_int;
pub type Promoter = unsafe extern "C" fn(*mut PyObject, *const Class, *const Class, *mut Class) -> c_int;

pub type ProcessCoreDims = unsafe extern "C" fn(*mut PyObject, *mut isize) -> c_int;

/// A ufunc of NumPy 2.1 or later. See `numpy/ufuncobject.h`.
#[repr(C)]
pub struct Ufunc {
    pub known: PyUFuncObject,
    /// From `core_dim_sizes` to `_loops`.
    unused: [*mut c_void; 5],
    pub process_core_dims: Option<ProcessCoreDims>,
}

#[repr(C)]
struct MethodSpec {
    name: *const c_char,
    inputs: c_int,
    outputs: c_int,
    casting: NPY_CASTING,
    flags: c_int,
    classes: *const Class,
    slots: *const PyType_Slot,
}

/// # Safety
///
/// The entry must exist, and be a `T`.
unsafe fn entry<T>(table: &Bound<'_, PyAny>, index: usize) -> PyResult<T> {
    let table = table.cast::<PyCapsule>()?.pointer_checked(None)?.cast::<*const c_void>();
    // SAFETY: the caller vouches for it.
    Ok(unsafe { table.add(index).cast().read() })
}

fn outcome(py: Python<'_>, status: c_int) -> PyResult<()> {
    if status < 0 { Err(PyErr::fetch(py)) } else { Ok(()) }
}

/// The classes that stand for Python's own `int`, `float` and `complex`.
pub fn weak_classes(py: Python<'_>) -> PyResult<[Class; 3]> {
    // SAFETY: NumPy 2 has its classes from 320 on.
    unsafe { entry(imported!(py, "numpy._core._multiarray_umath", "_ARRAY_API"), 320 + 35) }
}

pub fn class_of(dtype: &Bound<'_, PyArrayDescr>) -> Class {
    dtype.get_type_ptr().cast()
}

fn ufunc_table(py: Python<'_>) -> PyResult<&Bound<'_, PyAny>> {
    Ok(imported!(py, "numpy._core._multiarray_umath", "_UFUNC_API"))
}

/// # Safety
///
/// It must be a ufunc with this many inputs, and a class for each operand.
pub unsafe fn add_loop(
    ufunc: &Bound<'_, PyAny>,
    classes: &[Class],
    inputs: usize,
    resolve: ResolveDescriptors,
    get_loop: GetLoop,
) -> PyResult<()> {
    let slot = |slot, pfunc: *const ()| PyType_Slot { slot, pfunc: pfunc.cast_mut().cast() };
    let slots = [
        slot(SLOT_RESOLVE_DESCRIPTORS, resolve as _),
        slot(SLOT_GET_LOOP, get_loop as _),
        slot(0, std::ptr::null()),
    ];
    let spec = MethodSpec {
        name: c"numlift_kernel".as_ptr(),
        inputs: inputs as c_int,
        outputs: (classes.len() - inputs) as c_int,
        casting: NPY_CASTING::NPY_NO_CASTING,
        flags: NO_FLOATING_POINT_ERRORS,
        classes: classes.as_ptr(),
        slots: slots.as_ptr(),
    };
    // SAFETY: this is `PyUFunc_AddLoopFromSpec`, which copies what it needs.
    unsafe {
        let add: unsafe extern "C" fn(*mut PyObject, *const MethodSpec) -> c_int =
            entry(ufunc_table(ufunc.py())?, 43)?;
        outcome(ufunc.py(), add(ufunc.as_ptr(), &spec))
    }
}

/// A null class matches any.
///
/// # Safety
///
/// It must be a ufunc, with a class or null for each operand.
pub unsafe fn add_promoter(ufunc: &Bound<'_, PyAny>, classes: &[Class], promoter: Promoter) -> PyResult<()> {
    let py = ufunc.py();
    // SAFETY: this is `PyUFunc_AddPromoter`, and the capsule has the name that it asks for.
    unsafe {
        let classes =
            PyTuple::new(py, classes.iter().map(|&class| Bound::from_borrowed_ptr_or_opt(py, class)))?;
        let capsule = pyo3::ffi::PyCapsule_New(promoter as _, c"numpy._ufunc_promoter".as_ptr(), None);
        let capsule = Bound::from_owned_ptr_or_err(py, capsule)?;
        let add: unsafe extern "C" fn(*mut PyObject, *mut PyObject, *mut PyObject) -> c_int =
            entry(ufunc_table(py)?, 44)?;
        outcome(py, add(ufunc.as_ptr(), classes.as_ptr(), capsule.as_ptr()))
    }
}
