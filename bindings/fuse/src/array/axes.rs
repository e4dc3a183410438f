//! A number for each axis. Each recorded operation copies a dozen of these, so they are plain data.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::{Deref, DerefMut};

/// Arrays with more axes are left to the host.
pub const MOST_AXES: usize = 6;

/// A list of up to [`MOST_AXES`] numbers. Making a longer one panics.
#[derive(Clone, Copy, Default)]
pub struct PerAxis<T> {
    len: usize,
    items: [T; MOST_AXES],
}

impl<T: Copy + Default> PerAxis<T> {
    /// `None` if there are too many.
    #[inline]
    pub fn of(items: &[T]) -> Option<Self> {
        let item = |axis: usize| items.get(axis).copied().unwrap_or_default();
        (items.len() <= MOST_AXES).then(|| Self { len: items.len(), items: std::array::from_fn(item) })
    }

    #[inline]
    pub(crate) fn zeros(len: usize) -> Self {
        assert!(len <= MOST_AXES);
        Self { len, ..Self::default() }
    }

    #[inline]
    pub(crate) fn push(&mut self, item: T) {
        self.items[self.len] = item;
        self.len += 1;
    }
}

impl<T: Copy + Default> From<&[T]> for PerAxis<T> {
    #[inline]
    fn from(items: &[T]) -> Self {
        Self::of(items).expect("the count of axes was checked")
    }
}

impl<T: Copy + Default> FromIterator<T> for PerAxis<T> {
    #[inline]
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut list = Self::default();
        items.into_iter().for_each(|item| list.push(item));
        list
    }
}

impl<T> Deref for PerAxis<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.items[..self.len.min(MOST_AXES)]
    }
}

impl<T> DerefMut for PerAxis<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.items[..self.len.min(MOST_AXES)]
    }
}

impl<'a, T> IntoIterator for &'a PerAxis<T> {
    type Item = &'a T;
    type IntoIter = std::slice::Iter<'a, T>;

    #[inline]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T: PartialEq> PartialEq for PerAxis<T> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl<T: Eq> Eq for PerAxis<T> {}

impl<T: Hash> Hash for PerAxis<T> {
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.iter().for_each(|item| item.hash(hasher));
    }
}

impl<T: fmt::Debug> fmt::Debug for PerAxis<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self[..].fmt(f)
    }
}
