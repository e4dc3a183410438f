//! The buffers that kernels write. In a debug build each lies between two guards.

use crate::codegen::abi::{CACHE_LINE, MOST_GROUP_ROWS};
use crate::error::{Error, ErrorKind, Result};

/// The words on each side of a buffer: a whole group of complex rows.
const GUARD: usize = if cfg!(debug_assertions) { 2 * MOST_GROUP_ROWS } else { 0 };
/// A signalling NaN, which no arithmetic gives.
static UNTOUCHED: [f64; GUARD] = [f64::from_bits(0x7ff5_dead_5afe_600d); GUARD];

/// Floats that start at a cache line.
#[derive(Default)]
pub(crate) struct Aligned {
    words: Vec<f64>,
    /// Where the guards of the last use start.
    guards: Option<[usize; 2]>,
}

impl Aligned {
    /// The contents are whatever an earlier use left.
    #[inline]
    pub fn get(&mut self, len: usize) -> Result<&mut [f64]> {
        self.check_guards();
        let padded = len.saturating_add(CACHE_LINE / 8 + 2 * GUARD);
        if self.words.len() < padded {
            self.grow(padded)?;
        }
        let start = self.words.as_ptr().addr().wrapping_neg() % CACHE_LINE / 8 + GUARD;
        if cfg!(debug_assertions) {
            for first in *self.guards.insert([start - GUARD, start + len]) {
                self.words[first..][..GUARD].copy_from_slice(&UNTOUCHED);
            }
        }
        Ok(&mut self.words[start..][..len])
    }

    /// The words that it holds on to.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.words.len()
    }

    /// Ends a use. It panics if something was written just outside the buffer.
    #[inline]
    pub fn check_guards(&mut self) {
        if cfg!(debug_assertions) && !std::thread::panicking() {
            for (first, side) in self.guards.take().into_iter().flatten().zip(["before", "past"]) {
                let is_whole = bytes_of(&self.words[first..][..GUARD]) == bytes_of(&UNTOUCHED);
                assert!(is_whole, "a kernel wrote {side} its buffer");
            }
        }
    }

    #[cold]
    fn grow(&mut self, len: usize) -> Result<()> {
        self.words = Vec::new();
        self.words = zeroed(len)?;
        Ok(())
    }
}

/// `f64` or `u64`, for which zero bytes are a value.
pub(crate) trait Word {}

impl Word for f64 {}
impl Word for u64 {}

/// As `vec![0; len]`, but a refusal is an error. Pages that come zeroed cost nothing until they are used.
pub(crate) fn zeroed<T: Word>(len: usize) -> Result<Vec<T>> {
    let layout = std::alloc::Layout::array::<T>(len.max(1)).map_err(|_| refused(len))?;
    // SAFETY: the layout is not empty.
    let start = unsafe { std::alloc::alloc_zeroed(layout) };
    // SAFETY: it has the layout of a vector of this capacity, and zeros are words.
    (!start.is_null())
        .then(|| unsafe { Vec::from_raw_parts(start.cast(), len, len.max(1)) })
        .ok_or_else(|| refused(len))
}

/// Bytes are compared quickly even in a debug build.
fn bytes_of(words: &[f64]) -> &[u8] {
    // SAFETY: these are the slice's own bytes, and a float has no padding.
    unsafe { std::slice::from_raw_parts(words.as_ptr().cast(), size_of_val(words)) }
}

/// The error for `len` floats that could not be allocated.
pub(crate) fn refused(len: usize) -> Error {
    Error::new(ErrorKind::Limit, format!("the system refused {} MiB for the program's arrays", len >> 17))
}

#[cfg(all(test, debug_assertions))]
mod tests {
    use super::*;

    fn write_at(place: isize) {
        let mut buffer = Aligned::default();
        let start = buffer.get(5).unwrap().as_ptr().addr();
        let first = (start - buffer.words.as_ptr().addr()) / 8;
        buffer.words[first.wrapping_add_signed(place)] = f64::NAN;
        buffer.check_guards();
    }

    #[test]
    fn only_a_write_outside_the_buffer_panics() {
        let panics = |place| std::panic::catch_unwind(|| write_at(place)).is_err();
        assert_eq!([-1, 0, 4, 5, 68].map(panics), [true, false, false, true, true]);
    }
}
