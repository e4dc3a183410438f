//! Loops over many states of one fold. Each word of the state is a column of its own.

use super::accumulators::{Accumulator, State};
use crate::array::nest::STRANDS;

pub(super) type Columns<'a> = [&'a [f64]; 4];
pub(super) type ColumnsMut<'a> = [&'a mut [f64]; 4];

/// The first `len` places of each of `width` columns that start `stride` apart. The rest are empty.
#[inline(always)]
pub(super) fn columns(words: &[f64], width: usize, stride: usize, len: usize) -> Columns<'_> {
    std::array::from_fn(|word| if word < width { &words[word * stride..][..len] } else { &[] })
}

#[inline(always)]
pub(super) fn columns_mut(mut words: &mut [f64], width: usize, stride: usize, len: usize) -> ColumnsMut<'_> {
    let mut columns: ColumnsMut<'_> = Default::default();
    for column in &mut columns[..width] {
        let end = stride.min(words.len());
        *column = &mut words.split_off_mut(..end).expect("it is in range")[..len];
    }
    columns
}

#[inline(always)]
fn get<A: Accumulator>(columns: &[impl AsRef<[f64]>; 4], at: usize) -> State {
    let word = |word: usize| if word < A::FOLD.width() { columns[word].as_ref()[at] } else { 0.0 };
    [word(0), word(1), word(2), word(3)]
}

#[inline(always)]
fn set<A: Accumulator>(columns: &mut ColumnsMut<'_>, at: usize, state: State) {
    for word in 0..A::FOLD.width() {
        columns[word][at] = state[word];
    }
}

/// Runs a loop with AVX2 where the processor has it. The operations are the same, and so the bits.
#[inline(always)]
pub(super) fn widely<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn on_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        // SAFETY: the processor has the feature.
        return unsafe { on_avx2(work) };
    }
    work()
}

/// Takes one row into each state.
#[inline(always)]
#[expect(clippy::needless_range_loop, reason = "it indexes all the columns")]
pub(super) fn add<A: Accumulator>(states: &mut ColumnsMut<'_>, rows: Columns<'_>, len: usize) {
    for at in 0..len {
        let row = [rows[0][at], if A::FOLD.operands() == 2 { rows[1][at] } else { 0.0 }];
        set::<A>(states, at, A::add(get::<A>(states, at), row));
    }
}

#[inline(always)]
pub(super) fn seal<A: Accumulator>(mut states: ColumnsMut<'_>, len: usize) {
    for at in 0..len {
        let sealed = A::seal(get::<A>(&states, at));
        set::<A>(&mut states, at, sealed);
    }
}

#[inline(always)]
pub(super) fn merge<A: Accumulator>(mut states: ColumnsMut<'_>, later: Columns<'_>, len: usize) {
    for at in 0..len {
        let merged = A::merge(get::<A>(&states, at), get::<A>(&later, at));
        set::<A>(&mut states, at, merged);
    }
}

/// Merges the states from `second` on into the first `len`.
#[inline(always)]
pub(super) fn merge_halves<A: Accumulator>(words: &mut [f64], stride: usize, second: usize, len: usize) {
    let (mut low, mut high): (ColumnsMut<'_>, Columns<'_>) = Default::default();
    let whole = columns_mut(words, A::FOLD.width(), stride, second + len);
    for (word, column) in whole.into_iter().take(A::FOLD.width()).enumerate() {
        let (first, rest) = column.split_at_mut(second);
        (low[word], high[word]) = (&mut first[..len], &rest[..len]);
    }
    merge::<A>(low, high, len);
}

/// Merges each run of `STRANDS` states into one of `merged`.
#[inline(always)]
#[expect(clippy::needless_range_loop, reason = "it indexes all the columns")]
pub(super) fn merge_strands<A: Accumulator>(mut merged: ColumnsMut<'_>, strands: Columns<'_>, len: usize) {
    for result in 0..len {
        let own = strands
            .map(|column| column.get(result * STRANDS..(result + 1) * STRANDS).unwrap_or(&[0.0; STRANDS]));
        let mut quarter = [[0.0; STRANDS / 4]; 4];
        for at in 0..STRANDS / 4 {
            let pair = |first| A::merge(get::<A>(&own, first), get::<A>(&own, first + STRANDS / 2));
            let state = A::merge(pair(at), pair(at + STRANDS / 4));
            (0..A::FOLD.width()).for_each(|word| quarter[word][at] = state[word]);
        }
        let pair = |first| A::merge(get::<A>(&quarter, first), get::<A>(&quarter, first + 2));
        set::<A>(&mut merged, result, A::merge(pair(0), pair(1)));
    }
}

/// Writes one part of each state's result. `rows` gives the count of rows in each.
#[inline(always)]
pub(super) fn finish<A: Accumulator>(
    states: Columns<'_>,
    part: usize,
    rows: impl Fn(usize) -> f64,
    results: &mut [f64],
) {
    for (at, result) in results.iter_mut().enumerate() {
        let [first, second] = A::finish(get::<A>(&states, at), rows(at));
        *result = if part == 0 || A::FOLD.results() == 1 { first } else { second };
    }
}
