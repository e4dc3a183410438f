//! Memory between pages that fault when they are touched.

use region::{Allocation, Protection};

/// A multiple of every system's page.
const PAGE: usize = 1 << 16;

pub struct Guarded {
    _mapping: Allocation,
}

impl Guarded {
    /// `bytes` of zeros that end at a guard, or else start at one.
    pub fn new(bytes: usize, is_at_end: bool) -> (Self, *mut u8) {
        let inner = bytes.next_multiple_of(PAGE);
        let mut mapping = region::alloc(inner + 2 * PAGE, Protection::NONE).unwrap();
        let start = mapping.as_mut_ptr::<u8>().wrapping_add(PAGE);
        if inner > 0 {
            // SAFETY: the mapping is new, and the part that is opened lies within it.
            unsafe { region::protect(start, inner, Protection::READ_WRITE) }.unwrap();
        }
        (Self { _mapping: mapping }, start.wrapping_add(if is_at_end { inner - bytes } else { 0 }))
    }
}

/// A page of zeros between two guards. It is never unmapped.
pub fn guarded_page<T>() -> &'static mut [T] {
    let (mapping, start) = Guarded::new(PAGE, false);
    std::mem::forget(mapping);
    // SAFETY: nothing else has the page, and zeros are valid numbers.
    unsafe { std::slice::from_raw_parts_mut(start.cast(), PAGE / size_of::<T>()) }
}
