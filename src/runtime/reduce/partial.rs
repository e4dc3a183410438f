//! What is kept of some rows of a reduction. Threads, streams and other machines all merge these.

use smallvec::SmallVec;

use super::accumulators::{Accumulator, with_accumulator};
use super::columns::{self, columns, columns_mut};
use crate::error::Result;
use crate::graph::Fault;
use crate::graph::fold::Fold;
use crate::graph::split_reductions::Reducer;
use crate::runtime::code::widely::widely;

/// The states of all the reducers of a pass, for some results that have each seen as many rows.
#[derive(Clone, Debug)]
pub(crate) struct Partial {
    pub results: usize,
    pub rows: u64,
    /// A column of `results` places for each word of each reducer's state.
    pub words: SmallVec<[f64; 4]>,
}

/// Each fold, with the position of its first word among those of all.
pub(crate) fn first_words(reducers: &[Reducer]) -> impl Iterator<Item = (Fold, usize)> {
    reducers.iter().scan(0, |next, reducer| {
        let first = std::mem::replace(next, *next + reducer.fold.width());
        Some((reducer.fold, first))
    })
}

pub(crate) fn state_words(reducers: &[Reducer]) -> usize {
    reducers.iter().map(|reducer| reducer.fold.width()).sum()
}

impl Partial {
    /// Over no rows.
    pub fn empty(reducers: &[Reducer], results: usize) -> Self {
        let words = reducers.iter().flat_map(|reducer| reducer.fold.empty());
        let words = words.flat_map(|&bits| std::iter::repeat_n(f64::from_bits(bits), results));
        Self { results, rows: 0, words: words.collect() }
    }

    /// Takes in other rows of the same results.
    pub fn merge(&mut self, reducers: &[Reducer], later: &Partial) {
        let len = self.results;
        assert_eq!(len, later.results);
        self.rows = self.rows.saturating_add(later.rows);
        for (fold, first) in first_words(reducers) {
            let (own, other) = (&mut self.words[first * len..], &later.words[first * len..]);
            with_accumulator!(fold, A => widely(#[inline(always)] || {
                let width = A::FOLD.width();
                columns::merge::<A>(columns_mut(own, width, len, len), columns(other, width, len, len), len);
            }));
        }
    }

    /// Puts another's results in the places from `first` on, `stride` apart.
    pub fn place(&mut self, other: &Partial, first: usize, stride: usize) {
        self.rows = other.rows;
        for (own, given) in self.words.chunks_mut(self.results).zip(other.words.chunks(other.results)) {
            given.iter().enumerate().for_each(|(result, &word)| own[first + result * stride] = word);
        }
    }

    /// Gives each temporary's number to `place`, with a function that fills in its results.
    pub fn finish(
        &self,
        reducers: &[Reducer],
        mut place: impl FnMut(usize, &dyn Fn(&mut [f64])),
    ) -> Result<()> {
        let (len, rows) = (self.results, self.rows as f64);
        for (position, (fold, first)) in first_words(reducers).enumerate() {
            let Reducer { temporary: Some(temporary), site, .. } = reducers[position] else { continue };
            let words = &self.words[first * len..];
            let is_counted = reducers.get(position + 1).is_some_and(|next| next.temporary.is_none());
            let counts = is_counted.then(|| &words[fold.width() * len..][..len]);
            let has_no_rows = || len > 0 && counts.map_or(rows == 0.0, |counts| counts.contains(&0.0));
            if matches!(fold, Fold::IntMin | Fold::IntMax) && has_no_rows() {
                return Err(Fault::NoIntegers.error(site, 0.0, 0.0));
            }
            for part in 0..fold.results() {
                place(temporary + part, &|results| {
                    with_accumulator!(fold, A => widely(#[inline(always)] || {
                        let (states, results) = (columns(words, A::FOLD.width(), len, len), &mut results[..len]);
                        match counts {
                            Some(counts) => columns::finish::<A>(states, part, |at| counts[at].abs(), results),
                            None => columns::finish::<A>(states, part, |_| rows, results),
                        }
                    }));
                });
            }
        }
        Ok(())
    }
}
