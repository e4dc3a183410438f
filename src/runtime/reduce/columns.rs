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

/// Merges each run of `STRANDS` states into one of `merged`. The first two rounds are vector code along
/// each run, and the last two across several runs.
#[inline(always)]
pub(super) fn merge_strands<A: Accumulator>(mut merged: ColumnsMut<'_>, strands: Columns<'_>, len: usize) {
    const RUNS: usize = 8;
    const QUARTER: usize = STRANDS / 4;
    #[inline(always)]
    fn merge_four<A: Accumulator>(states: &Columns<'_>, first: usize, distance: usize) -> State {
        let even = A::merge(get::<A>(states, first), get::<A>(states, first + 2 * distance));
        A::merge(even, A::merge(get::<A>(states, first + distance), get::<A>(states, first + 3 * distance)))
    }
    let mut quarters = [[0.0; RUNS * QUARTER]; 4];
    for first in (0..len).step_by(RUNS) {
        let runs = RUNS.min(len - first);
        for run in 0..runs {
            let mut own: Columns<'_> = Default::default();
            (0..A::FOLD.width())
                .for_each(|word| own[word] = &strands[word][(first + run) * STRANDS..][..STRANDS]);
            for at in 0..QUARTER {
                let state = merge_four::<A>(&own, at, QUARTER);
                (0..A::FOLD.width()).for_each(|word| quarters[word][run * QUARTER + at] = state[word]);
            }
        }
        let (all, mut own) = (quarters.each_ref().map(|column| &column[..]), ColumnsMut::default());
        own.iter_mut()
            .zip(&mut merged)
            .take(A::FOLD.width())
            .for_each(|(own, column)| *own = &mut column[first..][..runs]);
        for run in 0..runs {
            set::<A>(&mut own, run, merge_four::<A>(&all, run * QUARTER, 1));
        }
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
