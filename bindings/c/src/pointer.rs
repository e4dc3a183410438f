//! C's pointers as references. Each must be null, or valid as its type for the lifetime that is chosen.

use std::ffi::{CStr, c_char};

use crate::error::{Failure, Result, value};

#[cold]
pub fn null(role: &str) -> Failure {
    Failure::argument(format!("`{role}` is a null pointer"))
}

#[inline]
pub unsafe fn shared<'a, T>(pointer: *const T, role: &str) -> Result<&'a T> {
    // SAFETY: the caller vouches for it.
    unsafe { pointer.as_ref() }.ok_or_else(|| null(role))
}

#[inline]
pub unsafe fn unique<'a, T>(pointer: *mut T, role: &str) -> Result<&'a mut T> {
    // SAFETY: the caller vouches for it.
    unsafe { pointer.as_mut() }.ok_or_else(|| null(role))
}

pub unsafe fn text<'a>(pointer: *const c_char, role: &str) -> Result<&'a str> {
    if pointer.is_null() {
        return Err(null(role));
    }
    // SAFETY: the caller vouches for it.
    unsafe { CStr::from_ptr(pointer) }.to_str().map_err(|error| {
        Failure::argument(format!("`{role}` is not UTF-8, from byte {} on", error.valid_up_to()))
    })
}

/// Makes a pointer that a slice can have, or says why there is none. It may be null if `len` is 0.
#[inline]
pub fn elements<T>(pointer: *const T, len: usize, role: &str) -> Result<*mut [T]> {
    let start = if len == 0 { std::ptr::dangling() } else { pointer };
    if start.is_null() {
        Err(null(role))
    } else if !start.is_aligned() || len > isize::MAX as usize / size_of::<T>() {
        Err(Failure::argument(format!("`{role}` is misaligned, or its length is too large")))
    } else {
        Ok(std::ptr::slice_from_raw_parts_mut(start.cast_mut(), len))
    }
}

/// Lends C's arguments and results to a call. Arguments that the results overlap are copied first.
#[inline]
pub unsafe fn with_doubles(
    (arguments, argument_count): (*const f64, usize),
    (results, result_count): (*mut f64, usize),
    results_role: &str,
    call: impl FnOnce(&[f64], &mut [f64]) -> numlift::Result<()>,
) -> Result<()> {
    let taken = elements(arguments, argument_count, "arguments")?;
    let given = elements(results, result_count, results_role)?;
    let overlap = arguments < results.wrapping_add(result_count)
        && results.cast_const() < arguments.wrapping_add(argument_count);
    // SAFETY: the caller vouches for both, and the two slices share no memory.
    unsafe {
        let copy = overlap.then(|| (*taken).to_vec());
        Ok(call(copy.as_deref().unwrap_or_else(|| &*taken), &mut *given)?)
    }
}

/// Hands a new object to C, or null if it cannot be made.
pub fn create<T>(make: impl FnOnce() -> Result<T>) -> *mut T {
    value(|| Ok(Box::into_raw(Box::new(make()?))))
}

/// The pointer must be null or from `create`.
pub unsafe fn destroy<T>(pointer: *mut T) {
    if !pointer.is_null() {
        // SAFETY: the caller vouches for it.
        let object = unsafe { Box::from_raw(pointer) };
        value(|| {
            drop(object);
            Ok(())
        })
    }
}
