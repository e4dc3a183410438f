//! Working memory that each thread keeps between runs, so that a run allocates nothing.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};

use super::aligned::Aligned;
use crate::costs::tuning::MOST_SCRATCH_WORDS;

#[derive(Default)]
pub(crate) struct Buffers {
    pub words: Vec<u64>,
    /// One row's arguments and results.
    pub slots: Vec<u64>,
    pub floats: Aligned,
    below: Option<Box<Buffers>>,
}

// A stack, so that a run like the last finds each of its buffers again.
thread_local!(static KEPT: Cell<Option<Box<Buffers>>> = const { Cell::new(None) });

pub(crate) struct Scratch(Option<Box<Buffers>>);

impl Scratch {
    #[inline]
    pub fn take() -> Self {
        let pop = |kept: &Cell<Option<Box<Buffers>>>| {
            let mut top = kept.take()?;
            kept.set(top.below.take());
            Some(top)
        };
        Self(Some(KEPT.try_with(pop).ok().flatten().unwrap_or_default()))
    }

    /// The address of so many words, which last as long as the scratch does.
    #[inline]
    pub fn address_of(words: usize) -> crate::error::Result<(Self, usize)> {
        if words == 0 {
            return Ok((Self(None), 0));
        }
        let mut scratch = Self::take();
        let address = scratch.floats.get(words)?.as_mut_ptr().expose_provenance();
        Ok((scratch, address))
    }
}

impl Drop for Scratch {
    #[inline]
    fn drop(&mut self) {
        let Some(mut buffers) = self.0.take() else { return };
        buffers.floats.check_guards();
        if buffers.floats.capacity() > MOST_SCRATCH_WORDS {
            buffers.floats = Aligned::default();
        }
        _ = KEPT.try_with(|kept| {
            buffers.below = kept.take();
            kept.set(Some(buffers));
        });
    }
}

impl Deref for Scratch {
    type Target = Buffers;

    fn deref(&self) -> &Buffers {
        self.0.as_ref().expect("it was taken with buffers")
    }
}

impl DerefMut for Scratch {
    fn deref_mut(&mut self) -> &mut Buffers {
        self.0.as_mut().expect("it was taken with buffers")
    }
}
