//! The seed of a program's random draws.

use std::hash::{BuildHasher, RandomState};

use crate::runtime::fork::{lineage, process_mark, watch_forks};

#[derive(Clone, Copy)]
pub(crate) enum Seed {
    Given(u64),
    /// Each process has another. A child has a copy of its parent's programs, and would draw alike.
    Fresh(u64),
}

impl Seed {
    pub fn new(given: Option<u64>) -> Self {
        given.map(Self::Given).unwrap_or_else(|| {
            watch_forks();
            // The fork may have come before any watch, and the hasher's keys with it.
            Self::Fresh(RandomState::new().hash_one(process_mark()))
        })
    }

    #[inline]
    pub fn get(self) -> u64 {
        match self {
            Self::Given(seed) => seed,
            Self::Fresh(seed) => seed ^ lineage(),
        }
    }
}
