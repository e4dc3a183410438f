//! Memory that a kernel can use where it lies.

use numlift::{Batch, Complex64, InputData, OutputData};

/// Aligned `f64` or `Complex64` values, side by side. The memory must outlive any batch that it is bound to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Slice {
    pub(super) data: *mut u8,
    pub(super) rows: usize,
    pub is_complex: bool,
}

impl Slice {
    #[inline]
    pub fn meets(self, other: Self) -> bool {
        let end = |slice: Self| {
            slice.data.wrapping_add((slice.rows * size_of::<f64>()) << u8::from(slice.is_complex))
        };
        self.data.max(other.data) < end(self).min(end(other))
    }

    fn of<T>(self) -> *mut [T] {
        std::ptr::slice_from_raw_parts_mut(self.data.cast(), self.rows)
    }

    /// # Safety
    ///
    /// No output may share the memory.
    #[inline]
    pub unsafe fn input<'a>(self) -> InputData<'a> {
        // SAFETY: the values have this type, and the caller vouches for the rest.
        unsafe {
            if self.is_complex { (&*self.of::<Complex64>()).into() } else { (&*self.of::<f64>()).into() }
        }
    }

    /// # Safety
    ///
    /// The memory must be writable, and no other column may share it.
    #[inline]
    pub unsafe fn output<'a>(self) -> OutputData<'a> {
        // SAFETY: as in `input`.
        unsafe {
            if self.is_complex {
                (&mut *self.of::<Complex64>()).into()
            } else {
                (&mut *self.of::<f64>()).into()
            }
        }
    }

    /// # Safety
    ///
    /// As for `output`.
    #[inline]
    pub unsafe fn bind_in_place(self, batch: &mut Batch<'_>, input: usize, output: usize) {
        // SAFETY: as in `input`.
        unsafe {
            if self.is_complex {
                batch.in_place(input, output, &mut *self.of::<Complex64>());
            } else {
                batch.in_place(input, output, &mut *self.of::<f64>());
            }
        }
    }
}
