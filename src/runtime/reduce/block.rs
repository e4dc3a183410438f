//! The running states of one block of rows, and how its rows are dealt to them.
//!
//! A block has up to 16 *planes* of states, each of which takes up to 32 steps. Without strands, a
//! step is one row, and a plane has one state for each result. With them a step is 16 rows, and a
//! plane has 16 states for each result. A line of 1,100 rows is dealt like this:
//!
//! | rows | plane | steps | strands |
//! | --- | --- | --- | --- |
//! | 0 to 1023 | 0 and 1 | 32 each | all |
//! | 1024 to 1087 | 2 | 4 | all |
//! | 1088 to 1099 | 3 | 1 | the last 12 |

use smallvec::{SmallVec, smallvec};

use super::accumulators::{Accumulator, with_accumulator};
use super::columns::{self, columns, columns_mut};
use super::partial::{Partial, first_words, state_words};
use crate::array::nest::STRANDS;
use crate::codegen::key::state_capacity;
use crate::graph::fold::Fold;
use crate::graph::split_reductions::Reducer;
use crate::runtime::code::widely::widely;

pub(crate) const STEPS: usize = 32;
const PLANES: usize = 16;

/// The rows in a full block.
pub(crate) const fn rows(strands: usize) -> usize {
    PLANES * STEPS * strands
}

/// Some of a block's rows, which one call of a kernel can take.
#[derive(Clone, Copy)]
pub(crate) struct Piece {
    pub first_row: usize,
    pub first_plane: usize,
    pub planes: usize,
    pub steps: usize,
    /// The rows in a step. Fewer than there are strands go to the last ones.
    pub width: usize,
}

/// Deals the `rows` of a block. `strands` is 1 or `STRANDS`.
pub(crate) fn pieces(rows: usize, strands: usize) -> impl Iterator<Item = Piece> + Clone {
    let (steps, tail) = (rows / strands, rows % strands);
    let (full, short) = (steps / STEPS, steps % STEPS);
    let first = Piece { first_row: 0, first_plane: 0, planes: full, steps: STEPS, width: strands };
    let second =
        Piece { first_row: full * STEPS * strands, first_plane: full, planes: 1, steps: short, ..first };
    let third = Piece {
        first_row: rows - tail,
        first_plane: steps.div_ceil(STEPS),
        planes: 1,
        steps: 1,
        width: tail,
    };
    [first, second, third].into_iter().filter(|piece| piece.planes * piece.steps * piece.width > 0)
}

pub(crate) fn plane_count(rows: usize, strands: usize) -> usize {
    (rows / strands).div_ceil(STEPS) + usize::from(!rows.is_multiple_of(strands))
}

/// The area in which a kernel that folds leaves its states.
pub(crate) struct States<'a> {
    reducers: &'a [Reducer],
    /// A column of `capacity` places for each word.
    words: &'a mut [f64],
    capacity: usize,
}

impl<'a> States<'a> {
    /// The length of the area for so many states of these reducers. It ends with the last of them,
    /// where a debug build has its guard.
    pub fn area(reducers: &[Reducer], states: usize) -> usize {
        state_words(reducers).saturating_sub(1) * state_capacity(state_words(reducers)) + states
    }

    pub fn new(reducers: &'a [Reducer], words: &'a mut [f64]) -> Self {
        Self { reducers, words, capacity: state_capacity(state_words(reducers)) }
    }

    /// Where a kernel is to store the states from this one on.
    pub fn address_of(&mut self, state: usize) -> usize {
        self.words.as_mut_ptr().expose_provenance() + 8 * state
    }

    /// Empties `len` states at each of these places.
    pub fn clear(&mut self, firsts: impl Iterator<Item = usize> + Clone, len: usize) {
        let empties = self.reducers.iter().flat_map(|reducer| reducer.fold.empty());
        for (column, &bits) in self.words.chunks_mut(self.capacity).zip(empties) {
            firsts.clone().for_each(|first| column[first..][..len].fill(f64::from_bits(bits)));
        }
    }

    /// Moves `len` states at each of these places further on by `distance`.
    pub fn shift(&mut self, firsts: impl Iterator<Item = usize> + Clone, len: usize, distance: usize) {
        for column in self.words.chunks_mut(self.capacity) {
            firsts.clone().for_each(|first| column.copy_within(first..first + len, first + distance));
        }
    }

    /// What a kernel that folds does for `len` states from `first` on. `operands` has a column for
    /// each, `stride` apart, with `len` rows for each of the steps.
    pub fn fold(&mut self, first: usize, len: usize, steps: usize, operands: &[f64], stride: usize) {
        self.clear([first].into_iter(), len);
        let mut operands = operands;
        for (fold, word) in first_words(self.reducers) {
            let (words, capacity) = (&mut self.words[word * self.capacity + first..], self.capacity);
            with_accumulator!(fold, A => widely(#[inline(always)] || {
                let mut states = columns_mut(words, A::FOLD.width(), capacity, len);
                for step in 0..steps {
                    let rows = columns(&operands[step * len..], A::FOLD.operands(), stride, len);
                    columns::add::<A>(&mut states, rows, len);
                }
            }));
            operands = operands.get(fold.operands() * stride..).unwrap_or_default();
        }
    }

    /// Reduces one result's block of `rows`, in strands, from a column for each operand.
    pub fn reduce(&mut self, rows: usize, operands: &[f64], stride: usize) -> Partial {
        for piece in pieces(rows, STRANDS) {
            let missing = STRANDS - piece.width;
            for plane in 0..piece.planes {
                let (first, first_row) =
                    ((piece.first_plane + plane) * STRANDS, piece.first_row + plane * STEPS * STRANDS);
                self.clear([first].into_iter(), missing);
                self.fold(first + missing, piece.width, piece.steps, &operands[first_row..], stride);
            }
        }
        self.merge(rows, STRANDS, 1, STRANDS)
    }

    /// Merges the states of a block of `rows`. Its planes start `plane_len` apart.
    pub fn merge(&mut self, rows: usize, strands: usize, results: usize, plane_len: usize) -> Partial {
        let mut merged: SmallVec<[f64; 4]> = smallvec![0.0; state_words(self.reducers) * results];
        let (planes, capacity) = (plane_count(rows, strands), self.capacity);
        for (fold, word) in first_words(self.reducers) {
            let (words, merged) = (&mut self.words[word * capacity..], &mut merged[word * results..]);
            with_accumulator!(fold, A => widely(#[inline(always)] || {
                let (width, mut planes) = (A::FOLD.width(), planes);
                if A::SEALS {
                    let len = planes * plane_len;
                    columns::seal::<A>(columns_mut(words, width, capacity, len), len);
                }
                while planes > 1 {
                    let half = planes / 2;
                    planes -= half;
                    columns::merge_halves::<A>(words, capacity, planes * plane_len, half * plane_len);
                }
                let (merged, plane) =
                    (columns_mut(merged, width, results, results), columns(words, width, capacity, results * strands));
                if strands == STRANDS {
                    columns::merge_strands::<A>(merged, plane, results);
                } else {
                    merged.into_iter().zip(plane).for_each(|(merged, plane)| merged.copy_from_slice(plane));
                }
            }));
        }
        Partial { results, rows: rows as u64, words: merged }
    }
}
