//! A NumPy array of numbers.

use std::fmt::Display;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use numlift::{ElementType, View, ViewMut};
use numpy::npyffi::{
    _PyArray_GET_ITEM_DATA, NPY_ARRAY_CARRAY_RO, NPY_ARRAY_FORCECAST, NPY_ARRAY_WRITEABLE, NpyTypes,
    PyArrayObject_fields, PyDataType_METADATA, get_type_object,
};
use numpy::{PY_ARRAY_API, PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::PyTypeInfo;
use pyo3::ffi::{PyObject_TypeCheck, PyTypeObject};
use pyo3::prelude::*;
use smallvec::SmallVec;

use super::format::format_of;
use crate::errors::{ArgumentError, WrongTypeError, type_name};
use crate::shared::imported;

pub type Shape = SmallVec<[usize; 4]>;

/// Python code may change an array's shape or type at any time, so each method looks at it afresh.
#[derive(Clone)]
pub struct Array<'py> {
    /// NumPy neither frees nor moves the data while this reference lives.
    pub object: Bound<'py, PyUntypedArray>,
}

impl<'py> Array<'py> {
    /// NumPy's own class, and no subclass.
    #[inline]
    pub fn exactly<'a>(value: &'a Bound<'py, PyAny>) -> Option<&'a Bound<'py, PyUntypedArray>> {
        // SAFETY: it has that type.
        (value.get_type_ptr() == array_type(value.py())).then(|| unsafe { value.cast_unchecked() })
    }

    /// `None` if the engine has no type for its elements.
    #[inline]
    pub fn new(object: &Bound<'py, PyUntypedArray>) -> Option<Self> {
        Some(Self { object: object.clone() }).filter(|array| array.format().is_some())
    }

    /// Whatever `numpy.asarray` makes numbers of. `name` is for errors.
    #[inline]
    pub fn from_any(value: &Bound<'py, PyAny>, name: &str) -> PyResult<Self> {
        match Self::exactly(value).and_then(Self::new) {
            Some(array) => Ok(array),
            None => Self::convert(value, name),
        }
    }

    fn convert(value: &Bound<'py, PyAny>, name: &str) -> PyResult<Self> {
        let py = value.py();
        let converted = if Self::is_numpy_scalar(value) {
            // SAFETY: it is a NumPy scalar, of which NumPy makes a new array, or gives null.
            unsafe {
                Bound::from_owned_ptr_or_err(
                    py,
                    PY_ARRAY_API.PyArray_FromScalar(py, value.as_ptr(), null_mut()),
                )?
            }
        } else {
            imported!(py, "numlift._inputs", "as_array").call1((value, name))?
        };
        let converted = converted.cast_into::<PyUntypedArray>()?;
        if let Some(array) = Self::new(&converted) {
            return Ok(array);
        }
        let dtype = converted.dtype();
        // What is left of NumPy's numbers has extended precision.
        if !matches!(dtype.kind(), b'f' | b'c') {
            let found = format!("a `{}` with elements of type `{dtype}`", type_name(value));
            return Err(WrongTypeError::new_err(format!("`{name}` must hold numbers, but is {found}")));
        }
        Self::from_any(&imported!(py, "numlift._inputs", "as_double").call1((converted, name))?, name)
    }

    #[inline]
    pub fn is_numpy_scalar(value: &Bound<'_, PyAny>) -> bool {
        // SAFETY: the object is alive, and the thread has the GIL.
        unsafe {
            PyObject_TypeCheck(value.as_ptr(), get_type_object(value.py(), NpyTypes::PyGenericArrType_Type))
                != 0
        }
    }

    #[inline]
    fn fields(&self) -> &PyArrayObject_fields {
        // SAFETY: the object is an array, and the thread has the GIL.
        unsafe { &*_PyArray_GET_ITEM_DATA(self.object.as_array_ptr()) }
    }

    #[inline]
    fn format(&self) -> Option<(ElementType, bool)> {
        // SAFETY: an array has a descriptor.
        format_of(unsafe { &*self.fields().descr })
    }

    /// An array that has since been given a type of no numbers fails when it is viewed.
    #[inline]
    pub fn element(&self) -> ElementType {
        self.format().map_or(ElementType::Float64, |(element, _)| element)
    }

    /// Whether its elements are these, in this processor's byte order.
    #[inline]
    pub fn has_exactly(&self, element: ElementType) -> bool {
        self.format() == Some((element, false))
    }

    #[inline]
    pub fn has_metadata(&self) -> bool {
        // SAFETY: an array has a descriptor, and the thread has the GIL.
        unsafe { !PyDataType_METADATA(self.object.py(), self.fields().descr).is_null() }
    }

    #[inline]
    pub fn shape(&self) -> &[usize] {
        self.object.shape()
    }

    #[inline]
    pub fn is_writable(&self) -> bool {
        self.fields().flags & NPY_ARRAY_WRITEABLE != 0
    }

    #[inline]
    pub fn data(&self) -> *mut u8 {
        self.fields().data.cast()
    }

    /// As in NumPy's own loops, a caller who changes an array while another thread works on it gets
    /// unspecified numbers.
    #[inline(always)]
    pub fn view(&self) -> PyResult<View<'_>> {
        let (element, is_swapped) = self.format().ok_or_else(changed_type)?;
        // SAFETY: NumPy vouches for these elements, which stay while the array is borrowed.
        let view = unsafe { View::from_raw_parts(self.data(), element, self.shape(), self.object.strides()) };
        Ok(if is_swapped { view.byte_swapped() } else { view })
    }

    /// All of it, or what it has at one position along its first axis.
    ///
    /// # Safety
    ///
    /// It must be writable, and outlive the view.
    #[inline(always)]
    pub unsafe fn view_mut<'a>(&self, layer: Option<usize>) -> PyResult<ViewMut<'a>> {
        let (element, is_swapped) = self.format().ok_or_else(changed_type)?;
        let (mut data, mut shape, mut strides) = (self.data(), self.shape(), self.object.strides());
        if let Some(layer) = layer {
            if shape.first().is_none_or(|&layers| layer >= layers) {
                return Err(changed_type());
            }
            data = data.wrapping_offset(layer as isize * strides[0]);
            (shape, strides) = (&shape[1..], &strides[1..]);
        }
        // SAFETY: NumPy vouches for these elements, and the caller for the rest.
        let view = unsafe { ViewMut::from_raw_parts(data, element, shape, strides) };
        Ok(if is_swapped { view.byte_swapped() } else { view })
    }

    /// Shows its elements in C order, converted by NumPy unless they lie so already.
    /// `T` must be valid at any bit pattern, as `bool` is not.
    pub fn read<T: numpy::Element + Copy, R>(&self, work: impl FnOnce(&[T]) -> R) -> PyResult<R> {
        let (py, flags) = (self.object.py(), NPY_ARRAY_CARRAY_RO | NPY_ARRAY_FORCECAST);
        // SAFETY: NumPy takes over the reference to the type, and gives an array or null.
        let dense = unsafe {
            let made = PY_ARRAY_API.PyArray_FromArray(
                py,
                self.object.as_array_ptr(),
                T::get_dtype(py).into_dtype_ptr(),
                flags,
            );
            Self { object: Bound::from_owned_ptr_or_err(py, made)?.cast_into_unchecked() }
        };
        Ok(match dense.object.len() {
            0 => work(&[]),
            // SAFETY: it has this many aligned elements of that type, side by side.
            len => work(unsafe { std::slice::from_raw_parts(dense.data().cast(), len) }),
        })
    }

    /// Whether `float64` cannot hold one of its integers.
    pub fn is_rounded_as_float(&self) -> PyResult<bool> {
        match self.element() {
            ElementType::Int64 => self.read(|all: &[i64]| all.iter().any(|&it| is_rounded(it))),
            ElementType::UInt64 => self.read(|all: &[u64]| all.iter().any(|&it| is_rounded(it))),
            _ => Ok(false),
        }
    }
}

/// `numpy.ndarray`. NumPy's table of functions is several loads away.
#[inline]
pub(super) fn array_type(py: Python<'_>) -> *mut PyTypeObject {
    static FOUND: AtomicPtr<PyTypeObject> = AtomicPtr::new(null_mut());
    if FOUND.load(Relaxed).is_null() {
        FOUND.store(PyUntypedArray::type_object_raw(py), Relaxed);
    }
    FOUND.load(Relaxed)
}

/// Whether `float64` cannot hold it.
#[inline]
pub fn is_rounded(integer: impl Into<i128>) -> bool {
    let size = integer.into().unsigned_abs();
    size >> size.trailing_zeros().min(127) >> f64::MANTISSA_DIGITS != 0
}

#[cold]
fn changed_type() -> PyErr {
    WrongTypeError::new_err("an array changed its shape or its type during the call")
}

/// The caller's `out`, or an accumulator. `role` says which, for errors.
#[inline(always)]
pub fn writable<'py>(value: &Bound<'py, PyAny>, role: impl Display) -> PyResult<Array<'py>> {
    match Array::exactly(value).and_then(Array::new).filter(Array::is_writable) {
        Some(array) => Ok(array),
        None => unusual_writable(value, &role),
    }
}

#[cold]
fn unusual_writable<'py>(value: &Bound<'py, PyAny>, role: &dyn Display) -> PyResult<Array<'py>> {
    let wrong = |problem: String| WrongTypeError::new_err(format!("{role} {problem}"));
    let Ok(object) = value.cast::<PyUntypedArray>() else {
        return Err(wrong(format!("must be a NumPy array, not a `{}`", type_name(value))));
    };
    // Dropping a mask in silence would give wrong answers.
    if imported!(value.py(), "numlift._inputs", "is_masked").call1((value,))?.is_truthy()? {
        let advice = "pass its `.filled(numpy.nan)` or its `.data`";
        return Err(wrong(format!("is a masked array, whose mask would be lost: {advice}")));
    }
    match Array::new(object) {
        None => Err(wrong(format!("cannot have elements of type `{}`", object.dtype()))),
        Some(array) if !array.is_writable() => Err(ArgumentError::new_err(format!("{role} is read-only"))),
        Some(array) => Ok(array),
    }
}
