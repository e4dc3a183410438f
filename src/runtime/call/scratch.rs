//! Working memory that each thread keeps between runs, so that a run allocates nothing.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};

use crate::codegen::abi::{CACHE_LINE, PortWords};
use crate::error::{Error, ErrorKind, Result};

/// The sets of buffers that a thread can have in use at one time, from the innermost outwards.
#[derive(Clone, Copy)]
pub(crate) enum Shelf {
    Worker,
    Reduction,
    Tile,
    Run,
}

/// Buffers of more elements than this go back to the system after their run.
const MOST_KEPT: [usize; 4] = [1 << 20, 1 << 18, 1 << 18, 1 << 19];

/// Floats that start at a cache line.
#[derive(Default)]
pub(crate) struct Aligned(Vec<f64>);

impl Aligned {
    /// The contents are whatever an earlier use left.
    #[inline]
    pub fn get(&mut self, len: usize) -> Result<&mut [f64]> {
        let padded = len.saturating_add(CACHE_LINE / 8);
        if self.0.len() < padded {
            self.grow(padded)?;
        }
        let skipped = self.0.as_ptr().addr().wrapping_neg() % CACHE_LINE / 8;
        Ok(&mut self.0[skipped..][..len])
    }

    #[cold]
    fn grow(&mut self, len: usize) -> Result<()> {
        self.0 = Vec::new();
        self.0.try_reserve_exact(len).map_err(|_| refused(len))?;
        self.0.resize(len, 0.0);
        Ok(())
    }
}

/// The error for `len` floats that could not be allocated.
pub(crate) fn refused(len: usize) -> Error {
    Error::new(ErrorKind::Limit, format!("the system refused {} MiB for the program's arrays", len >> 17))
}

#[derive(Default)]
pub(crate) struct Buffers {
    pub words: Vec<u64>,
    /// One row's arguments and results.
    pub slots: Vec<u64>,
    pub ports: Vec<PortWords>,
    pub locals: Aligned,
    /// A block of each column that the kernel cannot reach where it is.
    pub staged: Aligned,
    /// The state of the rows in an uneven loop.
    pub paused: Aligned,
}

thread_local!(static KEPT: [Cell<Option<Box<Buffers>>>; 4] = const { [const { Cell::new(None) }; 4] });

/// The thread's buffers, or new ones if a host function has started a run inside another.
pub(crate) struct Scratch {
    buffers: Option<Box<Buffers>>,
    shelf: usize,
}

impl Scratch {
    #[inline]
    pub fn take(shelf: Shelf) -> Self {
        let shelf = shelf as usize;
        Self {
            buffers: Some(KEPT.try_with(|kept| kept[shelf].take()).ok().flatten().unwrap_or_default()),
            shelf,
        }
    }
}

impl Drop for Scratch {
    #[inline]
    fn drop(&mut self) {
        if self.locals.0.len() + self.staged.0.len() + self.paused.0.len() <= MOST_KEPT[self.shelf] {
            _ = KEPT.try_with(|kept| kept[self.shelf].set(self.buffers.take()));
        }
    }
}

impl Deref for Scratch {
    type Target = Buffers;

    fn deref(&self) -> &Buffers {
        self.buffers.as_ref().expect("only `drop` takes the buffers")
    }
}

impl DerefMut for Scratch {
    fn deref_mut(&mut self) -> &mut Buffers {
        self.buffers.as_mut().expect("only `drop` takes the buffers")
    }
}
