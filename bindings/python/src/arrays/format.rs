//! The types of element that are read and written where they lie, and their conversions.

use numpy::{PyArrayDescr, PyArrayDescrMethods};
use pyo3::prelude::*;

/// The type of an element, or of each part of a complex one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Element {
    Bool,
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U32,
    U64,
    F32,
    F64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Format {
    pub element: Element,
    pub is_complex: bool,
    pub is_swapped: bool,
    size: u8,
}

impl Format {
    /// `float64` or `complex128`, as a kernel has them.
    pub fn native(is_complex: bool) -> Self {
        Self { element: Element::F64, is_complex, is_swapped: false, size: 8 << u8::from(is_complex) }
    }

    #[inline]
    pub fn of(dtype: &Bound<'_, PyArrayDescr>) -> Option<Self> {
        let (kind, size) = (dtype.kind(), dtype.itemsize());
        let element = match (kind, size) {
            (b'f', 8) | (b'c', 16) => Element::F64,
            (b'f', 4) | (b'c', 8) => Element::F32,
            (b'b', 1) => Element::Bool,
            (b'i', 1) => Element::I8,
            (b'i', 2) => Element::I16,
            (b'i', 4) => Element::I32,
            (b'i', 8) => Element::I64,
            (b'u', 1) => Element::U8,
            (b'u', 2) => Element::U16,
            (b'u', 4) => Element::U32,
            (b'u', 8) => Element::U64,
            _ => return None,
        };
        let is_swapped = dtype.is_native_byteorder() == Some(false);
        Some(Self { element, is_complex: kind == b'c', is_swapped, size: size as u8 })
    }

    pub fn is_native(self) -> bool {
        self.element == Element::F64 && !self.is_swapped
    }

    /// The bytes of one element.
    pub fn size(self) -> usize {
        self.size.into()
    }
}

/// A number as it lies in an array. Every bit pattern is a value.
pub trait Part: Copy {
    fn widen(self) -> f64;
    fn narrow(value: f64) -> Self;
    fn swapped(self) -> Self;
}

macro_rules! parts {
    ($($ty:ty)*) => {$(
        impl Part for $ty {
            #[inline(always)]
            fn widen(self) -> f64 {
                self as f64
            }

            #[inline(always)]
            fn narrow(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn swapped(self) -> Self {
                Self::from_be_bytes(self.to_le_bytes())
            }
        }
    )*};
}

parts!(i8 i16 i32 i64 u8 u16 u32 u64 f32 f64);

/// NumPy's bool, which unlike Rust's may hold any byte.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Truth(u8);

impl Part for Truth {
    #[inline(always)]
    fn widen(self) -> f64 {
        self.0.min(1).into()
    }

    #[inline(always)]
    fn narrow(value: f64) -> Self {
        Self((value != 0.0).into())
    }

    #[inline(always)]
    fn swapped(self) -> Self {
        self
    }
}

/// A number in the other byte order.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Swapped<T>(T);

impl<T: Part> Part for Swapped<T> {
    #[inline(always)]
    fn widen(self) -> f64 {
        self.0.swapped().widen()
    }

    #[inline(always)]
    fn narrow(value: f64) -> Self {
        Self(T::narrow(value).swapped())
    }

    #[inline(always)]
    fn swapped(self) -> Self {
        Self(self.0.swapped())
    }
}

/// Work that is compiled once for each format.
pub trait Conversion {
    /// An element is `PARTS` values of type `T`.
    fn apply<T: Part, const PARTS: usize>(self);
}

impl Format {
    pub fn dispatch(self, work: impl Conversion) {
        // The baseline of x86-64 has narrow vectors, and cannot swap their bytes.
        #[cfg(target_arch = "x86_64")]
        if std::arch::is_x86_feature_detected!("avx2") {
            #[target_feature(enable = "avx2")]
            fn on_avx2(format: Format, work: impl Conversion) {
                format.choose(work);
            }
            // SAFETY: the processor has the feature.
            return unsafe { on_avx2(self, work) };
        }
        self.choose(work);
    }

    #[inline(always)]
    fn choose(self, work: impl Conversion) {
        match (self.element, self.is_complex) {
            (Element::F64, false) => self.in_byte_order::<f64, 1>(work),
            (Element::F64, true) => self.in_byte_order::<f64, 2>(work),
            (Element::F32, false) => self.in_byte_order::<f32, 1>(work),
            (Element::F32, true) => self.in_byte_order::<f32, 2>(work),
            (Element::Bool, _) => work.apply::<Truth, 1>(),
            (Element::I8, _) => work.apply::<i8, 1>(),
            (Element::U8, _) => work.apply::<u8, 1>(),
            (Element::I16, _) => self.in_byte_order::<i16, 1>(work),
            (Element::I32, _) => self.in_byte_order::<i32, 1>(work),
            (Element::I64, _) => self.in_byte_order::<i64, 1>(work),
            (Element::U16, _) => self.in_byte_order::<u16, 1>(work),
            (Element::U32, _) => self.in_byte_order::<u32, 1>(work),
            (Element::U64, _) => self.in_byte_order::<u64, 1>(work),
        }
    }

    #[inline(always)]
    fn in_byte_order<T: Part, const PARTS: usize>(self, work: impl Conversion) {
        if self.is_swapped { work.apply::<Swapped<T>, PARTS>() } else { work.apply::<T, PARTS>() }
    }
}
