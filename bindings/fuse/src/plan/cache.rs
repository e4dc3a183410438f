//! A map of bounded size.

use std::borrow::Borrow;
use std::hash::Hash;

use rustc_hash::FxHashMap;

/// Keeps what was used lately. When the new entries reach the limit they become the old ones, and those go.
pub(crate) struct Cache<K, V> {
    new: FxHashMap<K, V>,
    old: FxHashMap<K, V>,
    limit: usize,
}

impl<K: Hash + Eq, V: Clone> Cache<K, V> {
    pub const fn new(limit: usize) -> Self {
        use rustc_hash::FxBuildHasher;
        Self { new: FxHashMap::with_hasher(FxBuildHasher), old: FxHashMap::with_hasher(FxBuildHasher), limit }
    }

    pub fn get<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        if let Some(found) = self.new.get(key) {
            return Some(found.clone());
        }
        let (key, found) = self.old.remove_entry(key)?;
        self.insert(key, found.clone());
        Some(found)
    }

    pub fn insert(&mut self, key: K, value: V) {
        if self.new.len() == self.limit {
            self.old = std::mem::take(&mut self.new);
        }
        self.new.insert(key, value);
    }
}

#[test]
fn it_keeps_what_is_in_use_and_drops_the_rest() {
    let mut cache = Cache::new(4);
    for key in 0..100 {
        cache.insert(key, key);
        assert_eq!(cache.get(&0), Some(0));
        assert!(cache.new.len() + cache.old.len() <= 8);
    }
    assert_eq!((cache.get(&1), cache.get(&99)), (None, Some(99)));
}
