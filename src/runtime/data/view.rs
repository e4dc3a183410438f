//! The caller's arrays, with any shape, strides and element type.

use std::marker::PhantomData;

use num_complex::Complex;

use crate::array::ElementType;
use crate::array::shape::{Strides, is_countable, packed_strides, shape_text};
use crate::array::strided::Strided;
use crate::error::{Error, ErrorKind, Result};

/// What a [`View`] can be made of: `bool`, the integers, `f32`, `f64`, and complex pairs of those two.
pub trait Storable: sealed::Storable + Copy + Send + Sync + 'static {}

mod sealed {
    pub trait Storable {
        const ELEMENT: super::ElementType;
    }
}

macro_rules! storable {
    ($($ty:ty: $element:ident),*) => {$(
        impl Storable for $ty {}

        impl sealed::Storable for $ty {
            const ELEMENT: ElementType = ElementType::$element;
        }
    )*};
}

storable!(bool: Bool, i8: Int8, i16: Int16, i32: Int32, i64: Int64, u8: UInt8, u16: UInt16, u32: UInt32, u64: UInt64);
storable!(f32: Float32, f64: Float64, Complex<f32>: Complex64, Complex<f64>: Complex128);

/// An array for a batch to read. The views of one batch broadcast to a common shape, as in NumPy.
///
/// ```
/// use numlift::{Program, View, ViewMut};
///
/// let program = Program::builder("sum(a*w, axis=1)").shaped(true).build()?;
/// let (a, w, mut sums) = ([1.0, 2.0, 3.0, 4.0, 5.0, 6.0], [100_u8, 10, 1], [0.0_f32; 2]);
/// let mut batch = program.batch();
/// batch.input("a", View::new(&a, &[2, 3])?).input("w", View::new(&w, &[3])?);
/// batch.output(0, ViewMut::new(&mut sums, &[2])?).run()?;
/// assert_eq!(sums, [123.0, 456.0]);
/// # Ok::<(), numlift::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct View<'a>(pub(super) Strided, PhantomData<&'a [u8]>);

/// An array for a batch to write. Where it holds integers, wider ones wrap round, and floats are cut and saturate.
#[derive(Debug)]
pub struct ViewMut<'a>(pub(super) Strided, PhantomData<&'a mut [u8]>);

impl<'a> View<'a> {
    /// All of a slice, with the last index running fastest.
    pub fn new<T: Storable>(elements: &'a [T], shape: &[usize]) -> Result<Self> {
        packed(elements, shape).map(|array| Self(array, PhantomData))
    }

    /// Some of a slice. `first` is the position of the element whose indices are all 0, and
    /// `strides` count elements. They may be negative or 0.
    pub fn strided<T: Storable>(
        elements: &'a [T],
        first: usize,
        shape: &[usize],
        strides: &[isize],
    ) -> Result<Self> {
        within(elements, first, shape, strides).map(|array| Self(array, PhantomData))
    }

    /// An array anywhere in memory. `strides` count bytes, and nothing needs to be aligned.
    ///
    /// # Safety
    ///
    /// Every element must be readable for `'a`. While a batch runs, only that batch may write to one.
    ///
    /// # Panics
    ///
    /// If `shape` and `strides` differ in length.
    #[inline(always)]
    pub unsafe fn from_raw_parts(
        first: *const u8,
        element: ElementType,
        shape: &[usize],
        strides: &[isize],
    ) -> Self {
        assert_eq!(shape.len(), strides.len(), "each axis needs a stride");
        Self(Strided::new(first.expose_provenance(), element, shape, strides), PhantomData)
    }

    /// Says that each number has its bytes in the other order than this processor's.
    #[inline]
    pub fn byte_swapped(mut self) -> Self {
        self.0.is_swapped = true;
        self
    }
}

impl<'a> ViewMut<'a> {
    /// As [`View::new`].
    pub fn new<T: Storable>(elements: &'a mut [T], shape: &[usize]) -> Result<Self> {
        packed(std::ptr::from_mut(elements), shape).map(|array| Self(array, PhantomData))
    }

    /// As [`View::strided`]. A batch refuses it if two of its elements may lie in one place.
    pub fn strided<T: Storable>(
        elements: &'a mut [T],
        first: usize,
        shape: &[usize],
        strides: &[isize],
    ) -> Result<Self> {
        within(std::ptr::from_mut(elements), first, shape, strides).map(|array| Self(array, PhantomData))
    }

    /// As [`View::from_raw_parts`]. It may share memory with other views of the same batch that
    /// were made from raw parts. The results are then as if every input had been read first.
    ///
    /// # Safety
    ///
    /// Every element must be readable and writable for `'a`. While a batch runs, only that batch
    /// may touch one.
    ///
    /// # Panics
    ///
    /// If `shape` and `strides` differ in length.
    #[inline(always)]
    pub unsafe fn from_raw_parts(
        first: *mut u8,
        element: ElementType,
        shape: &[usize],
        strides: &[isize],
    ) -> Self {
        assert_eq!(shape.len(), strides.len(), "each axis needs a stride");
        Self(Strided::new(first.expose_provenance(), element, shape, strides), PhantomData)
    }

    /// As [`View::byte_swapped`].
    #[inline]
    pub fn byte_swapped(mut self) -> Self {
        self.0.is_swapped = true;
        self
    }
}

fn packed<T: Storable>(elements: *const [T], shape: &[usize]) -> Result<Strided> {
    if !is_countable(shape) || shape.iter().product::<usize>() != elements.len() {
        let message = format!("{} elements do not have the shape {}", elements.len(), shape_text(shape));
        return Err(Error::new(ErrorKind::Argument, message));
    }
    let strides = packed_strides(shape, 0..shape.len(), size_of::<T>());
    Ok(Strided::new(elements.expose_provenance(), T::ELEMENT, shape, &strides))
}

fn within<T: Storable>(
    elements: *const [T],
    first: usize,
    shape: &[usize],
    strides: &[isize],
) -> Result<Strided> {
    let reach = |sign: isize| {
        let steps = shape.iter().zip(strides).filter(|(_, stride)| stride.signum() == sign);
        steps.fold(first as i128, |at, (&len, &stride)| at.saturating_add((len as i128 - 1) * stride as i128))
    };
    let is_valid = shape.len() == strides.len() && is_countable(shape);
    if !is_valid || !(shape.contains(&0) || (reach(-1) >= 0 && reach(1) < elements.len() as i128)) {
        let (shape, len) = (shape_text(shape), elements.len());
        let message = format!(
            "the shape {shape} with the strides {strides:?}, from element {first}, does not lie within {len} elements"
        );
        return Err(Error::new(ErrorKind::Argument, message));
    }
    let strides: Strides =
        strides.iter().map(|stride| stride.wrapping_mul(size_of::<T>() as isize)).collect();
    let address = elements.cast::<T>().wrapping_add(first).expose_provenance();
    Ok(Strided::new(address, T::ELEMENT, shape, &strides))
}

#[cfg(feature = "ndarray")]
mod from_ndarray {
    use ndarray::{ArrayView, ArrayViewMut, Dimension};

    use super::{PhantomData, Storable, Strided, Strides, View, ViewMut};

    fn strided<T: Storable>(first: *const T, shape: &[usize], strides: &[isize]) -> Strided {
        let strides: Strides =
            strides.iter().map(|stride| stride.wrapping_mul(size_of::<T>() as isize)).collect();
        Strided::new(first.expose_provenance(), T::ELEMENT, shape, &strides)
    }

    impl<'a, T: Storable, D: Dimension> From<ArrayView<'a, T, D>> for View<'a> {
        fn from(array: ArrayView<'a, T, D>) -> Self {
            Self(strided(array.as_ptr(), array.shape(), array.strides()), PhantomData)
        }
    }

    impl<'a, T: Storable, D: Dimension> From<ArrayViewMut<'a, T, D>> for ViewMut<'a> {
        fn from(mut array: ArrayViewMut<'a, T, D>) -> Self {
            Self(strided(array.as_mut_ptr(), array.shape(), array.strides()), PhantomData)
        }
    }
}
