//! NumPy's types as the engine's element types, and back.

use std::ffi::{c_int, c_long};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use numlift::ElementType;
use numpy::npyffi::NPY_TYPES::*;
use numpy::npyffi::{NPY_CASTING, PyArray_Descr};
use numpy::{PY_ARRAY_API, PyArrayDescr, PyArrayDescrMethods};
use pyo3::prelude::*;

const HAS_LONG_OF_64_BITS: bool = size_of::<c_long>() == 8;

/// Where two of NumPy's types are one of ours, its usual one comes first.
const TYPES: [(c_int, ElementType); 16] = [
    (NPY_DOUBLE as c_int, ElementType::Float64),
    (NPY_FLOAT as c_int, ElementType::Float32),
    (NPY_CDOUBLE as c_int, ElementType::Complex128),
    (NPY_LONG as c_int, if HAS_LONG_OF_64_BITS { ElementType::Int64 } else { ElementType::Int32 }),
    (NPY_BOOL as c_int, ElementType::Bool),
    (NPY_INT as c_int, ElementType::Int32),
    (NPY_LONGLONG as c_int, ElementType::Int64),
    (NPY_CFLOAT as c_int, ElementType::Complex64),
    (NPY_BYTE as c_int, ElementType::Int8),
    (NPY_UBYTE as c_int, ElementType::UInt8),
    (NPY_SHORT as c_int, ElementType::Int16),
    (NPY_USHORT as c_int, ElementType::UInt16),
    (NPY_ULONG as c_int, if HAS_LONG_OF_64_BITS { ElementType::UInt64 } else { ElementType::UInt32 }),
    (NPY_UINT as c_int, ElementType::UInt32),
    (NPY_ULONGLONG as c_int, ElementType::UInt64),
    (NPY_HALF as c_int, ElementType::Float16),
];

/// `None` for extended precision, and for all that is not a number.
#[inline]
pub fn element_of(type_number: c_int) -> Option<ElementType> {
    const BY_NUMBER: [Option<ElementType>; NPY_HALF as usize + 1] = {
        let (mut table, mut entry) = ([None; _], 0);
        while entry < TYPES.len() {
            table[TYPES[entry].0 as usize] = Some(TYPES[entry].1);
            entry += 1;
        }
        table
    };
    *BY_NUMBER.get(type_number as usize)?
}

#[inline]
pub fn type_number(element: ElementType) -> c_int {
    TYPES.iter().find(|&&(_, each)| each == element).expect("NumPy has each element type").0
}

#[inline]
pub fn dtype_of(py: Python<'_>, element: ElementType) -> Bound<'_, PyArrayDescr> {
    // SAFETY: it is a descriptor that is never freed.
    unsafe { Bound::from_borrowed_ptr(py, descriptor_of(py, element).cast()).cast_into_unchecked() }
}

/// It is kept for ever, since asking NumPy costs a good part of a small call.
#[inline]
pub(super) fn descriptor_of(py: Python<'_>, element: ElementType) -> *mut PyArray_Descr {
    static FOUND: [AtomicPtr<PyArray_Descr>; TYPES.len()] = [const { AtomicPtr::new(null_mut()) }; _];
    let found = &FOUND[element as usize];
    if found.load(Relaxed).is_null() {
        // SAFETY: for a built-in type, NumPy gives a new reference to its descriptor.
        found.store(unsafe { PY_ARRAY_API.PyArray_DescrFromType(py, type_number(element)) }, Relaxed);
    }
    found.load(Relaxed)
}

/// How far results may be narrowed on their way into `out`, by NumPy's names.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Casting {
    No,
    Equiv,
    Safe,
    #[default]
    SameKind,
    Unsafe,
}

pub fn can_cast(from: ElementType, to: &Bound<'_, PyArrayDescr>, casting: Casting) -> bool {
    let rule = match casting {
        Casting::No => NPY_CASTING::NPY_NO_CASTING,
        Casting::Equiv => NPY_CASTING::NPY_EQUIV_CASTING,
        Casting::Safe => NPY_CASTING::NPY_SAFE_CASTING,
        Casting::SameKind => NPY_CASTING::NPY_SAME_KIND_CASTING,
        Casting::Unsafe => NPY_CASTING::NPY_UNSAFE_CASTING,
    };
    let (py, from) = (to.py(), dtype_of(to.py(), from));
    // SAFETY: both descriptors are alive.
    unsafe { PY_ARRAY_API.PyArray_CanCastTypeTo(py, from.as_dtype_ptr(), to.as_dtype_ptr(), rule) != 0 }
}

/// The narrowest type of a program that NumPy deems to hold both.
pub fn common_element(py: Python<'_>, first: ElementType, second: ElementType) -> ElementType {
    use ElementType::{Bool, Complex64, Complex128, Float32, Float64, Int32, Int64};
    if first == second {
        return first;
    }
    let holds_both = |&wider: &ElementType| {
        [first, second].iter().all(|&own| can_cast(own, &dtype_of(py, wider), Casting::Safe))
    };
    [Bool, Int32, Int64, Float32, Float64, Complex64].into_iter().find(holds_both).unwrap_or(Complex128)
}

/// The element type, and whether its bytes are swapped.
#[inline]
pub(super) fn format_of(descriptor: &PyArray_Descr) -> Option<(ElementType, bool)> {
    let foreign = if cfg!(target_endian = "little") { b'>' } else { b'<' };
    Some((element_of(descriptor.fields.type_num)?, descriptor.fields.byteorder as u8 == foreign))
}
