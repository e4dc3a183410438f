//! A NumPy array of numbers, with its layout as it was when the call began.

use std::ffi::c_int;
use std::ptr::null_mut;

use numlift::Complex64;
use numpy::npyffi::{
    _PyArray_GET_ITEM_DATA, NPY_ARRAY_C_CONTIGUOUS, NPY_ARRAY_WRITEABLE, NpyTypes, get_type_object,
};
use numpy::{PY_ARRAY_API, PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyType;
use smallvec::{SmallVec, smallvec};

use super::column::read_all;
use super::format::Format;
use super::slice::Slice;
use super::walk::Dimension;
use crate::errors::{ArgumentError, WrongTypeError, type_name};

pub type Shape = SmallVec<[usize; 4]>;

pub struct Array<'py> {
    /// NumPy neither frees nor moves the data while this reference lives.
    pub object: Bound<'py, PyUntypedArray>,
    pub(super) data: *mut u8,
    pub format: Format,
    pub(super) dimensions: SmallVec<[Dimension; 2]>,
    pub is_writable: bool,
    /// All its elements in C order, if a kernel can use them where they lie.
    pub slice: Option<Slice>,
}

impl<'py> Array<'py> {
    /// `None` if its elements have no `Format`.
    #[inline]
    pub fn new(object: &Bound<'py, PyUntypedArray>) -> Option<Self> {
        let format = Format::of(&object.dtype())?;
        // SAFETY: the object is an array, and the thread has the GIL.
        let fields = unsafe { &*_PyArray_GET_ITEM_DATA(object.as_array_ptr()) };
        let (data, mut dimensions, mut rows) = (fields.data.cast::<u8>(), SmallVec::new(), 1);
        for (&len, &stride) in object.shape().iter().zip(object.strides()) {
            dimensions.push(Dimension { len, stride });
            rows *= len;
        }
        let has = |flag| fields.flags & flag != 0;
        let is_slice = has(NPY_ARRAY_C_CONTIGUOUS) && format.is_native() && is_aligned(data);
        let slice = is_slice.then_some(Slice { data, rows, is_complex: format.is_complex });
        Some(Self {
            object: object.clone(),
            data,
            format,
            dimensions,
            is_writable: has(NPY_ARRAY_WRITEABLE),
            slice,
        })
    }

    /// Whatever `numpy.asarray` makes numbers of. `name` is for errors.
    #[inline]
    pub fn from_any(value: &Bound<'py, PyAny>, name: &str) -> PyResult<Self> {
        match value.cast_exact::<PyUntypedArray>().ok().and_then(Self::new) {
            Some(array) => Ok(array),
            None => Self::convert(value, name),
        }
    }

    fn convert(value: &Bound<'py, PyAny>, name: &str) -> PyResult<Self> {
        static AS_ARRAY: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
        let py = value.py();
        let converted = AS_ARRAY.import(py, "numlift._inputs", "as_array")?.call1((value, name))?;
        let converted = converted.cast_into::<PyUntypedArray>()?;
        if let Some(array) = Self::new(&converted) {
            return Ok(array);
        }
        let dtype = converted.dtype();
        // What is left of NumPy's numbers has half or extended precision.
        let widest = match dtype.kind() {
            b'f' => "float64",
            b'c' => "complex128",
            _ => {
                let found = format!("a `{}` with elements of type `{dtype}`", type_name(value));
                return Err(WrongTypeError::new_err(format!("`{name}` must hold numbers, but is {found}")));
            }
        };
        Self::convert(&converted.call_method1(intern!(py, "astype"), (widest,))?, name)
    }

    /// An array that is not yet filled. `layout` has the axes from the slowest in memory to the
    /// fastest, and by default is C order.
    #[inline]
    pub fn allocate(
        py: Python<'py>,
        shape: &[usize],
        layout: Option<&[usize]>,
        is_complex: bool,
    ) -> PyResult<Self> {
        let mut strides = layout.map(|layout| {
            let mut strides: SmallVec<[isize; 4]> = smallvec![0; shape.len()];
            let mut stride = Format::native(is_complex).size() as isize;
            for &axis in layout.iter().rev() {
                strides[axis] = stride;
                stride = stride.saturating_mul(shape[axis].max(1) as isize);
            }
            strides
        });
        let dtype = if is_complex { numpy::dtype::<Complex64>(py) } else { numpy::dtype::<f64>(py) };
        // SAFETY: the lengths fit an `isize`, and the strides fill exactly the memory that NumPy
        // allocates for them. It takes over the reference to `dtype`, and gives a new array or null.
        let object = unsafe {
            let made = PY_ARRAY_API.PyArray_NewFromDescr(
                py,
                get_type_object(py, NpyTypes::PyArray_Type),
                dtype.into_dtype_ptr(),
                shape.len() as c_int,
                shape.as_ptr().cast_mut().cast(),
                strides.as_mut().map_or(null_mut(), |strides| strides.as_mut_ptr()),
                null_mut(),
                0,
                null_mut(),
            );
            Bound::from_owned_ptr_or_err(py, made)?.cast_into_unchecked()
        };
        Ok(Self::new(&object).expect("it was made with a format"))
    }

    pub fn copy(&self) -> PyResult<Self> {
        let py = self.object.py();
        let copy = Self::convert(&self.object.call_method1(intern!(py, "copy"), ("K",))?, "an input")?;
        if copy.shape() != self.shape() || copy.format != self.format {
            return Err(ArgumentError::new_err("an input changed its shape or its type during the call"));
        }
        Ok(copy)
    }

    /// # Safety
    ///
    /// It must be new from `allocate`.
    #[inline]
    pub unsafe fn parts_mut(&mut self) -> &mut [f64] {
        let len = self.object.len() << u8::from(self.format.is_complex);
        // SAFETY: the caller vouches that nothing else has this memory, which NumPy has aligned.
        unsafe { std::slice::from_raw_parts_mut(self.data.cast(), len) }
    }

    pub fn ndim(&self) -> usize {
        self.dimensions.len()
    }

    #[inline]
    pub fn shape(&self) -> Shape {
        let mut shape = Shape::new();
        self.dimensions.iter().for_each(|dimension| shape.push(dimension.len));
        shape
    }

    #[inline]
    pub fn has_shape(&self, shape: &[usize]) -> bool {
        self.dimensions.iter().map(|dimension| dimension.len).eq(shape.iter().copied())
    }

    /// The sub-arrays along the first axis, which must exist.
    pub fn unstack(&self) -> impl ExactSizeIterator<Item = Self> {
        let first = self.dimensions[0];
        (0..first.len).map(move |index| {
            let data = self.data.wrapping_offset(index as isize * first.stride);
            let slice = self.slice.map(|whole| Slice { data, rows: whole.rows / first.len, ..whole });
            let dimensions = SmallVec::from_slice(&self.dimensions[1..]);
            Self { object: self.object.clone(), data, dimensions, slice, ..*self }
        })
    }

    /// Gives it a length of 1 along a new axis.
    pub fn insert_axis(&mut self, axis: usize) {
        self.dimensions.insert(axis, Dimension { len: 1, stride: 0 });
    }

    /// Fills `parts` with all its elements. A complex one is two parts.
    pub fn read(&self, parts: &mut [f64]) {
        read_all(self, parts);
    }

    #[inline]
    pub(super) fn is_aligned(&self) -> bool {
        is_aligned(self.data)
            && self.dimensions.iter().all(|each| each.stride % align_of::<f64>() as isize == 0)
    }
}

#[inline]
fn is_aligned(data: *mut u8) -> bool {
    data.cast::<f64>().is_aligned() && !data.is_null()
}

/// Dropping a mask in silence would give wrong answers.
pub fn refuse_masked(value: &Bound<'_, PyAny>, name: &str) -> PyResult<()> {
    static MASKED: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    let is_subclass =
        value.is_instance_of::<PyUntypedArray>() && !value.is_exact_instance_of::<PyUntypedArray>();
    if is_subclass && value.is_instance(MASKED.import(value.py(), "numpy.ma", "MaskedArray")?)? {
        let advice = "pass its `.filled(numpy.nan)` or its `.data`";
        return Err(WrongTypeError::new_err(format!(
            "`{name}` is a masked array, whose mask would be lost: {advice}"
        )));
    }
    Ok(())
}
