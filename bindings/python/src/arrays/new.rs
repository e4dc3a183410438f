//! New arrays and numbers, for results.

use std::ffi::c_int;
use std::ptr::null_mut;

use numlift::{ElementType, Value};
use numpy::{PY_ARRAY_API, PyArray1, PyArrayDescrMethods};
use pyo3::ffi::{PyObject, PyType_GenericAlloc};
use pyo3::prelude::*;
use smallvec::{SmallVec, smallvec};

use super::array::array_type;
use super::format::descriptor_of;
use super::{Array, dtype_of};

/// The memory layout of new arrays, by NumPy's letters.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Order {
    /// As close to that of the other arrays as can be.
    #[default]
    K,
    /// `F` if they all have that, or else `C`.
    A,
    C,
    F,
}

impl<'py> Array<'py> {
    /// An array that is not yet filled. `layout` has its axes from the slowest in memory to the
    /// fastest, and by default is C order.
    #[inline]
    pub fn allocate(
        py: Python<'py>,
        element: ElementType,
        shape: &[usize],
        layout: Option<&[usize]>,
    ) -> PyResult<Self> {
        let mut strides = layout.map(|layout| {
            assert_eq!(layout.len(), shape.len());
            let mut strides: SmallVec<[isize; 4]> = smallvec![0; shape.len()];
            let mut stride = element.size() as isize;
            for &axis in layout.iter().rev() {
                strides[axis] = stride;
                stride = stride.saturating_mul(shape[axis].max(1) as isize);
            }
            strides
        });
        // SAFETY: NumPy checks the lengths, and the strides fill exactly the memory that it allocates
        // for them. It takes over the reference to the type, and gives a new array or null.
        unsafe {
            let made = PY_ARRAY_API.PyArray_NewFromDescr(
                py,
                array_type(py),
                dtype_of(py, element).into_dtype_ptr(),
                shape.len() as c_int,
                shape.as_ptr().cast_mut().cast(),
                strides.as_mut().map_or(null_mut(), |strides| strides.as_mut_ptr()),
                null_mut(),
                0,
                null_mut(),
            );
            Ok(Self { object: Bound::from_owned_ptr_or_err(py, made)?.cast_into_unchecked() })
        }
    }

    /// Numbers in C order, each of which the element type holds.
    pub fn of_values(
        py: Python<'py>,
        element: ElementType,
        shape: &[usize],
        values: impl Iterator<Item = Value>,
    ) -> PyResult<Self> {
        let wide = match element {
            ElementType::Int64 => PyArray1::from_iter(py, values.filter_map(|it| it.as_integer())).into_any(),
            _ if element.is_complex() => {
                PyArray1::from_iter(py, values.filter_map(|it| it.as_complex())).into_any()
            }
            _ => PyArray1::from_iter(py, values.filter_map(|it| it.as_scalar())).into_any(),
        };
        let array =
            wide.call_method1("astype", (dtype_of(py, element),))?.call_method1("reshape", (shape,))?;
        Ok(Self { object: array.cast_into()? })
    }
}

/// The NumPy scalar whose bytes start these words.
#[inline]
pub fn numpy_number(py: Python<'_>, element: ElementType, mut words: [u64; 2]) -> PyResult<Bound<'_, PyAny>> {
    let (descriptor, value) = (descriptor_of(py, element), words.as_mut_ptr());
    // SAFETY: each call gives a new object or null. A number of these types has its eight bytes straight after the
    // object's head, as `numpy/arrayscalars.h` says. NumPy copies any other, and none is larger than the words.
    unsafe {
        if !matches!(element, ElementType::Float64 | ElementType::Int64) {
            let made = PY_ARRAY_API.PyArray_Scalar(py, value.cast(), descriptor, null_mut());
            return Bound::from_owned_ptr_or_err(py, made);
        }
        let made = Bound::from_owned_ptr_or_err(py, PyType_GenericAlloc((*descriptor).fields.typeobj, 0))?;
        made.as_ptr().byte_add(size_of::<PyObject>()).cast::<u64>().write(words[0]);
        Ok(made)
    }
}
