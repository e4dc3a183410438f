//! Things that are made when they are first asked for, and then kept.

use crate::error::Result;
use crate::runtime::fork::OnceBox;

/// A failure is not kept.
#[inline]
pub(crate) fn get_or_make<T>(cell: &OnceBox<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(made) => Ok(made),
        None => make().map(|made| cell.get_or_init(|| made)),
    }
}

/// A list that only grows, so it is read without a lock. It suits a handful of keys.
pub(crate) struct Cache<K, V>(OnceBox<Entry<K, V>>);

struct Entry<K, V> {
    key: K,
    value: V,
    rest: Cache<K, V>,
}

impl<K: Clone + PartialEq, V> Cache<K, V> {
    #[inline]
    pub fn get_or_make(&self, key: &K, mut make: impl FnMut() -> Result<V>) -> Result<&V> {
        let mut list = self;
        loop {
            let new = || Ok(Entry { key: key.clone(), value: make()?, rest: Cache::default() });
            let entry = get_or_make(&list.0, new)?;
            if entry.key == *key {
                return Ok(&entry.value);
            }
            list = &entry.rest;
        }
    }
}

impl<K, V> Cache<K, V> {
    pub const fn new() -> Self {
        Self(OnceBox::new())
    }
}

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K, V> Drop for Cache<K, V> {
    /// One entry at a time, so that a long list needs no deep stack.
    fn drop(&mut self) {
        let mut next = self.0.take();
        while let Some(mut entry) = next {
            next = entry.rest.0.take();
        }
    }
}
