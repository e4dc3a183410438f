//! C's memory, described as the arrays of a batch.

use std::ffi::c_void;

use numlift::{ElementType, View, ViewMut};
use smallvec::SmallVec;

use crate::error::{Failure, Result};
use crate::pointer::{elements, null};

/// How the elements of an array are stored. A batch converts them to and from the program's types.
pub type Element = i32;

/// One byte, which is true unless it is 0.
pub const NUMLIFT_ELEMENT_BOOL: Element = 101;
pub const NUMLIFT_ELEMENT_INT8: Element = 102;
pub const NUMLIFT_ELEMENT_INT16: Element = 103;
pub const NUMLIFT_ELEMENT_INT32: Element = 104;
pub const NUMLIFT_ELEMENT_INT64: Element = 105;
pub const NUMLIFT_ELEMENT_UINT8: Element = 106;
pub const NUMLIFT_ELEMENT_UINT16: Element = 107;
pub const NUMLIFT_ELEMENT_UINT32: Element = 108;
pub const NUMLIFT_ELEMENT_UINT64: Element = 109;
/// IEEE half precision.
pub const NUMLIFT_ELEMENT_FLOAT16: Element = 110;
/// A float.
pub const NUMLIFT_ELEMENT_FLOAT32: Element = 111;
/// A double.
pub const NUMLIFT_ELEMENT_FLOAT64: Element = 112;
/// Two floats, the real part first.
pub const NUMLIFT_ELEMENT_COMPLEX64: Element = 113;
/// Two doubles, the real part first.
pub const NUMLIFT_ELEMENT_COMPLEX128: Element = 114;

/// The codes differ from those of types, so that one given for the other is an error.
pub(crate) fn decode(code: Element) -> Result<ElementType> {
    Ok(match code {
        NUMLIFT_ELEMENT_BOOL => ElementType::Bool,
        NUMLIFT_ELEMENT_INT8 => ElementType::Int8,
        NUMLIFT_ELEMENT_INT16 => ElementType::Int16,
        NUMLIFT_ELEMENT_INT32 => ElementType::Int32,
        NUMLIFT_ELEMENT_INT64 => ElementType::Int64,
        NUMLIFT_ELEMENT_UINT8 => ElementType::UInt8,
        NUMLIFT_ELEMENT_UINT16 => ElementType::UInt16,
        NUMLIFT_ELEMENT_UINT32 => ElementType::UInt32,
        NUMLIFT_ELEMENT_UINT64 => ElementType::UInt64,
        NUMLIFT_ELEMENT_FLOAT16 => ElementType::Float16,
        NUMLIFT_ELEMENT_FLOAT32 => ElementType::Float32,
        NUMLIFT_ELEMENT_FLOAT64 => ElementType::Float64,
        NUMLIFT_ELEMENT_COMPLEX64 => ElementType::Complex64,
        NUMLIFT_ELEMENT_COMPLEX128 => ElementType::Complex128,
        _ => {
            return Err(Failure::argument(format!(
                "there is no element {code}: give a NUMLIFT_ELEMENT_ constant"
            )));
        }
    })
}

type Shape = SmallVec<[usize; 4]>;

/// Where an array's elements lie.
#[derive(Clone)]
pub struct Array {
    data: *mut u8,
    element: ElementType,
    /// A column lacks the first axis here: each run gives its length.
    shape: Shape,
    is_column: bool,
    strides: SmallVec<[isize; 4]>,
}

impl Array {
    /// Rows of doubles for a value of this type, or for an array of the shape `own` in C order. Only an input
    /// `may_repeat` one row.
    pub fn column(
        name: &str,
        (ty, own): (numlift::Type, &[Option<usize>]),
        data: *mut f64,
        stride: isize,
        may_repeat: bool,
    ) -> Result<Self> {
        let is_complex = ty.element().is_some_and(ElementType::is_complex);
        let element = if is_complex { ElementType::Complex128 } else { ElementType::Float64 };
        let shape = fixed(name, own)?;
        let mut strides =
            strides_in_c_order(&[&[1], &shape[..]].concat(), element).ok_or_else(|| too_large(name))?;
        let size = std::mem::replace(&mut strides[0], stride).unsigned_abs();
        if stride.unsigned_abs() < size && !(may_repeat && stride == 0) {
            return Err(Failure::argument(format!(
                "`{name}` has a stride of {stride} bytes, but each {ty} takes {size}"
            )));
        }
        Ok(Self { data: data.cast(), element, shape, is_column: true, strides })
    }

    /// `shape` and `strides` must be null, or have `rank` entries.
    pub unsafe fn shaped(
        name: &str,
        data: *mut c_void,
        element: Element,
        rank: usize,
        shape: *const usize,
        strides: *const isize,
    ) -> Result<Self> {
        // SAFETY: the caller vouches for it.
        let (element, shape) = (decode(element)?, unsafe { &*elements(shape, rank, "shape")? });
        let strides = match strides.is_null() {
            true => strides_in_c_order(shape, element).ok_or_else(|| too_large(name))?,
            // SAFETY: as above.
            false => SmallVec::from_slice(unsafe { &*elements(strides, rank, "strides")? }),
        };
        Ok(Self { data: data.cast(), element, shape: shape.into(), is_column: false, strides })
    }

    /// The shape and the strides, once they are known to lie in the address space. A column has these `rows`.
    fn checked_layout(&self, name: &str, rows: Option<&[usize]>) -> Result<(Shape, &[isize])> {
        let lacks_length =
            || Failure::argument(format!("`{name}` is a column, whose length only numlift_batch_run gives"));
        let rows = if self.is_column { rows.ok_or_else(lacks_length)? } else { &[] };
        let shape: Shape = rows.iter().chain(&self.shape).copied().collect();
        let strides =
            &self.strides[self.strides.len().checked_sub(shape.len()).ok_or_else(lacks_length)?..];
        if shape.contains(&0) {
            return Ok((shape, strides));
        }
        if self.data.is_null() {
            return Err(null(name));
        }
        let reach = |bytes: isize, (&len, stride): (&usize, &isize)| {
            bytes.checked_add(stride.checked_abs()?.checked_mul((len - 1).try_into().ok()?)?)
        };
        let bytes = shape.iter().zip(strides).try_fold(self.element.size() as isize, reach);
        bytes.map(|_| (shape, strides)).ok_or_else(|| too_large(name))
    }

    /// The memory must have the elements while the view lives. `column` is the shape of a column's rows.
    pub unsafe fn view(&self, name: &str, column: Option<&[usize]>) -> Result<View<'_>> {
        let (shape, strides) = self.checked_layout(name, column)?;
        // SAFETY: the caller vouches for it.
        Ok(unsafe { View::from_raw_parts(self.data, self.element, &shape, strides) })
    }

    /// As `view`, and the elements must be writable.
    pub unsafe fn view_mut(&self, name: &str, column: Option<&[usize]>) -> Result<ViewMut<'_>> {
        let (shape, strides) = self.checked_layout(name, column)?;
        // SAFETY: the caller vouches for it.
        Ok(unsafe { ViewMut::from_raw_parts(self.data, self.element, &shape, strides) })
    }
}

/// The lengths of an array that is given without a shape.
pub fn fixed(name: &str, lengths: &[Option<usize>]) -> Result<Shape> {
    lengths.iter().copied().collect::<Option<_>>().ok_or_else(|| {
        Failure::argument(format!(
            "`{name}` has a length that the program leaves open, so bind it as an array"
        ))
    })
}

fn strides_in_c_order(shape: &[usize], element: ElementType) -> Option<SmallVec<[isize; 4]>> {
    let (mut strides, mut stride) = (SmallVec::from_elem(0, shape.len()), element.size() as isize);
    for (place, &len) in strides.iter_mut().zip(shape).rev() {
        *place = stride;
        stride = stride.checked_mul(len.max(1).try_into().ok()?)?;
    }
    Some(strides)
}

fn too_large(name: &str) -> Failure {
    Failure::argument(format!("no memory can hold so many elements of `{name}`"))
}
