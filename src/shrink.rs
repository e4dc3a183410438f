//! Lets tests cross every boundary with little data.
//!
//! In a debug build, `NUMLIFT_SHRINK=37` cuts each chunk, tile and buffer down to 37 rows. Every size
//! that only tunes goes through [`shrunk`]. One that fixes the bits of a result must not.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The `usual` size, or what the tests have asked for, but no less than `least`.
#[inline(always)]
pub fn shrunk(usual: usize, least: usize) -> usize {
    if cfg!(debug_assertions) { usual.min(asked_for().max(least)) } else { usual }
}

/// It is read once, so a plan and its run agree.
fn asked_for() -> usize {
    static SIZE: AtomicUsize = AtomicUsize::new(0);
    if SIZE.load(Relaxed) == 0 {
        let size = std::env::var("NUMLIFT_SHRINK").ok().and_then(|text| text.parse().ok());
        SIZE.store(size.unwrap_or(usize::MAX).max(1), Relaxed);
    }
    SIZE.load(Relaxed)
}
