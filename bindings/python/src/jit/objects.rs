//! What Python's objects are, found without running any of their code.

use std::ffi::c_int;
use std::ptr::{null_mut, with_exposed_provenance_mut};

use numlift::ElementType;
use numlift_fuse::{Number, Operand, Region, Shape, Strides, types};
use numpy::npyffi::{NPY_ARRAY_ALIGNED, NPY_ARRAY_WRITEABLE, NPY_TYPES, PyArrayObject_fields};
use numpy::{PY_ARRAY_API, PyArrayDescr, PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::ffi::{self, PyTypeObject};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyComplex, PyFloat, PyInt, PyList, PyTuple};
use rustc_hash::FxHashMap;

use super::Object;
use crate::arrays::{dtype_of, element_of, type_number};
use crate::shared::{Lazy, imported};

/// NumPy sets it on the results of `broadcast_arrays`, and keeps it out of its headers.
pub const WARNS_ON_WRITE: c_int = 1 << 31;

/// The types whose objects hold no others and run no Python code, each with its element type if it is NumPy's number.
static PLAIN_TYPES: Lazy<FxHashMap<usize, Option<ElementType>>> = Lazy::new();
/// The descriptor that nearly all arrays have.
static FLOAT64: Lazy<usize> = Lazy::new();
static ARRAY_TYPE: Lazy<usize> = Lazy::new();

/// Must come before the rest of this file is used.
pub fn prepare(py: Python<'_>) -> PyResult<()> {
    ARRAY_TYPE.get_or_make(py, || Ok(imported!(py, "numpy", "ndarray").as_ptr().expose_provenance()))?;
    FLOAT64.get_or_make(py, || Ok(dtype_of(py, ElementType::Float64).into_ptr().addr()))?;
    let entry = |pair: PyResult<Object<'_>>| {
        let (class, dtype): (Object<'_>, Option<Bound<'_, PyArrayDescr>>) = pair?.extract()?;
        Ok((class.as_ptr().addr(), dtype.as_ref().and_then(element_in)))
    };
    let make = || imported!(py, "numlift._jit._rules", "PLAIN_TYPES").try_iter()?.map(entry).collect();
    PLAIN_TYPES.get_or_make(py, make).map(drop)
}

pub fn array_type() -> *mut PyTypeObject {
    with_exposed_provenance_mut(ARRAY_TYPE.get().copied().unwrap_or(0))
}

fn plain_type(class: *mut PyTypeObject) -> Option<Option<ElementType>> {
    PLAIN_TYPES.get()?.get(&class.addr()).copied()
}

/// Whether it is a number, a string, a type of NumPy's or the like, or an array of those.
#[inline]
pub fn is_simple(object: &Object<'_>) -> bool {
    if object.is_none() || object.is_exact_instance_of::<PyInt>() {
        return true;
    }
    match as_array(object) {
        Some(array) => {
            let number = array.dtype().num();
            number <= NPY_TYPES::NPY_HALF as c_int
                && number != NPY_TYPES::NPY_OBJECT as c_int
                && number != NPY_TYPES::NPY_VOID as c_int
        }
        None => plain_type(object.get_type_ptr()).is_some() || plain_type(object.as_ptr().cast()).is_some(),
    }
}

/// A subclass has rules of its own, so it is none.
#[inline]
pub fn as_array<'a, 'py>(object: &'a Object<'py>) -> Option<&'a Bound<'py, PyUntypedArray>> {
    // SAFETY: it has that type.
    (object.get_type_ptr() == array_type()).then(|| unsafe { object.cast_unchecked() })
}

pub fn fields<'a>(array: &'a Bound<'_, PyUntypedArray>) -> &'a PyArrayObject_fields {
    // SAFETY: the array is alive, and the callers run no Python code while they look.
    unsafe { &(*array.as_array_ptr()).fields }
}

pub fn base_of<'a, 'py>(array: &'a Bound<'py, PyUntypedArray>) -> Option<Borrowed<'a, 'py, PyAny>> {
    // SAFETY: an array keeps its base alive.
    unsafe { Borrowed::from_ptr_or_opt(array.py(), fields(array).base) }
}

/// `None` unless it is exactly the type that NumPy gives its results.
#[inline]
pub fn element_in(dtype: &Bound<'_, PyArrayDescr>) -> Option<ElementType> {
    if Some(&dtype.as_ptr().addr()) == FLOAT64.get() {
        return Some(ElementType::Float64);
    }
    let element = element_of(dtype.num())
        .filter(|&it| (!it.is_exact() || type_number(it) == dtype.num()) && types::is_readable(it))?;
    // SAFETY: the descriptor is alive.
    let metadata = unsafe { numpy::npyffi::PyDataType_METADATA(dtype.py(), dtype.as_dtype_ptr()) };
    (dtype.is_native_byteorder() != Some(false) && metadata.is_null()).then_some(element)
}

/// `None` if kernels cannot read it, or it has no elements.
pub fn region_of(array: &Bound<'_, PyUntypedArray>) -> Option<Region> {
    let (own, element) = (fields(array), element_in(&array.dtype())?);
    let (shape, strides) = (Shape::of(array.shape())?, Strides::of(array.strides())?);
    let region = Region { address: own.data.expose_provenance(), element, shape, strides };
    (own.flags & NPY_ARRAY_ALIGNED != 0 && region.is_usable()).then_some(region)
}

/// `None` unless a kernel may write it.
pub fn writable_region(array: &Bound<'_, PyUntypedArray>) -> Option<Region> {
    let is_writable = fields(array).flags & (NPY_ARRAY_WRITEABLE | WARNS_ON_WRITE) == NPY_ARRAY_WRITEABLE;
    region_of(array).filter(|it| is_writable && types::is_native(it.element) && !it.may_overlap_itself())
}

/// From the lowest byte of an array of any type to its highest. `None` if it has none.
pub fn bytes_of(array: &Bound<'_, PyUntypedArray>) -> Option<Region> {
    let reaches =
        array.shape().iter().zip(array.strides()).map(|(&len, &stride)| (len as isize - 1) * stride);
    let (below, len) =
        reaches.fold((0, 0), |(below, len), reach| (below + reach.min(0), len + reach.unsigned_abs()));
    let (address, len) =
        (fields(array).data.addr().wrapping_add_signed(below), len + array.dtype().itemsize());
    let (shape, strides) = (Shape::of(&[len])?, Strides::of(&[1])?);
    (!array.is_empty() && len > 0).then_some(Region { address, element: ElementType::UInt8, shape, strides })
}

/// An array over a region, which does not keep the memory alive.
///
/// # Safety
///
/// The memory must outlive it.
pub unsafe fn array_over<'py>(
    py: Python<'py>,
    region: &Region,
    is_writable: bool,
) -> PyResult<Bound<'py, PyUntypedArray>> {
    // SAFETY: NumPy copies the shape and the strides, and takes over the reference to the type.
    unsafe {
        let made = PY_ARRAY_API.PyArray_NewFromDescr(
            py,
            array_type(),
            dtype_of(py, region.element).into_dtype_ptr(),
            region.shape.len() as c_int,
            region.shape.as_ptr().cast_mut().cast(),
            region.strides.as_ptr().cast_mut(),
            with_exposed_provenance_mut(region.address),
            if is_writable { NPY_ARRAY_WRITEABLE } else { 0 },
            null_mut(),
        );
        Ok(Bound::from_owned_ptr_or_err(py, made)?.cast_into_unchecked())
    }
}

/// One of Python's or NumPy's numbers, or an array with no axes.
pub fn number_of(object: &Object<'_>) -> Option<Operand> {
    let typed = |element: ElementType, first: *const u8| {
        // SAFETY: each caller below gives the address of an element of that type.
        let bytes = unsafe { std::slice::from_raw_parts(first, element.size()) };
        Some(Operand::Typed(Number::from_bytes(element, bytes), element))
    };
    if let Ok(float) = object.cast_exact::<PyFloat>() {
        Some(Operand::Weak(Number::Float(float.value())))
    } else if object.is_exact_instance_of::<PyInt>() {
        object.extract().ok().map(|integer| Operand::Weak(Number::Integer(integer)))
    } else if let Ok(truth) = object.cast_exact::<PyBool>() {
        Some(Operand::Typed(Number::Bool(truth.is_true()), ElementType::Bool))
    } else if let Ok(complex) = object.cast_exact::<PyComplex>() {
        Some(Operand::Weak(Number::Complex(complex.real(), complex.imag())))
    } else if let Some(array) = as_array(object) {
        let region = (array.ndim() == 0).then(|| region_of(array))??;
        typed(region.element, std::ptr::with_exposed_provenance(region.address))
    } else {
        // A NumPy number has its value straight after the header.
        typed(plain_type(object.get_type_ptr())??, object.as_ptr().wrapping_add(1).cast())
    }
}

/// An integer that is not a truth value, nor an array.
#[inline]
pub fn integer_of(object: &Object<'_>) -> Option<isize> {
    if object.is_exact_instance_of::<PyInt>() {
        let mut overflow = 0;
        // SAFETY: for an integer it sets no error.
        let integer = unsafe { ffi::PyLong_AsLongLongAndOverflow(object.as_ptr(), &mut overflow) };
        return integer.try_into().ok().filter(|_| overflow == 0);
    }
    match number_of(object).filter(|_| as_array(object).is_none())? {
        Operand::Weak(Number::Integer(integer)) | Operand::Typed(Number::Integer(integer), _) => {
            integer.try_into().ok()
        }
        _ => None,
    }
}

/// The items of a tuple or a list, but not of a subclass. Python code may not run while they are in use.
pub fn items_of<'a, 'py>(object: &'a Object<'py>) -> Option<&'a [Object<'py>]> {
    if let Ok(tuple) = object.cast_exact::<PyTuple>() {
        return Some(tuple.as_slice());
    }
    let len = object.cast_exact::<PyList>().ok()?.len();
    if len == 0 {
        return Some(&[]);
    }
    let list = object.as_ptr().cast::<ffi::PyListObject>();
    // SAFETY: a list holds that many pointers, none of them null, and a `Bound` is such a pointer.
    Some(unsafe { std::slice::from_raw_parts((*list).ob_item.cast(), len) })
}

/// The start, the stop and the step of a slice.
pub fn slice_parts<'a, 'py>(object: &'a Object<'py>) -> Option<&'a [Object<'py>; 3]> {
    // SAFETY: a slice holds those three pointers side by side, and never changes.
    unsafe {
        let slice = object.as_ptr().cast::<ffi::PySliceObject>();
        (ffi::PySlice_Check(object.as_ptr()) != 0).then(|| &*(&raw const (*slice).start).cast())
    }
}

/// Whether nothing else refers to it.
pub fn is_unique(object: &Object<'_>) -> bool {
    references(object) == 1
}

pub fn references(object: &Object<'_>) -> isize {
    // SAFETY: it is alive.
    unsafe { ffi::Py_REFCNT(object.as_ptr()) }
}
