//! Working memory that each thread keeps between runs, so that a run allocates nothing.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};

use super::aligned::Aligned;
use crate::codegen::abi::PortWords;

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
        let Buffers { locals, staged, paused, .. } = &mut **self;
        let words = locals.capacity() + staged.capacity() + paused.capacity();
        [locals, staged, paused].into_iter().for_each(Aligned::check_guards);
        if words <= MOST_KEPT[self.shelf] {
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
