//! Cuts rows into chunks, and spreads the chunks over threads once the work proves long enough.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use super::pool::Helpers;
use crate::error::Result;
use crate::runtime::call::cancel::{Stop, cancelled};

/// A rate that is measured over less than this means little.
const SHORTEST_SAMPLE: Duration = Duration::from_micros(10);
/// Less work than this is done before a sleeping thread could help with it.
const WORTH_SHARING: Duration = Duration::from_micros(120);
const SHARED_CHUNK: Duration = Duration::from_micros(250);
/// A thread on its own looks for a reason to stop about this often.
const LONE_CHUNK: Duration = Duration::from_millis(2);
const WAIT_BETWEEN_POLLS: Duration = Duration::from_millis(10);

/// How to cut up the rows. The sizes of chunks are multiples of `granule`, apart from the last.
#[derive(Clone, Copy)]
pub(crate) struct Chunking {
    /// 0 stands for all cores.
    pub threads: usize,
    pub granule: usize,
    pub first_chunk: usize,
    pub largest_chunk: usize,
}

impl Chunking {
    fn rounded(self, rows: usize) -> usize {
        rows.min(self.largest_chunk).max(1).next_multiple_of(self.granule)
    }
}

/// The reasons to stop.
#[derive(Clone, Copy)]
pub(crate) struct Watch<'a> {
    pub anywhere: &'a (dyn Fn() -> bool + Sync),
    /// It includes the other.
    pub on_caller: Stop<'a>,
}

/// Does `work` on each chunk, and gathers the results in the order of the rows. The error is that
/// of the lowest chunk that fails.
#[inline]
pub(crate) fn spread<T: Send>(
    rows: Range<usize>,
    chunking: Chunking,
    watch: Watch<'_>,
    work: &(impl Fn(Range<usize>, Stop<'_>) -> Result<T> + Sync),
    mut gather: impl FnMut(T),
) -> Result<()> {
    let (mut next, mut chunk) = (rows.start, chunking.rounded(chunking.first_chunk));
    while next < rows.end {
        if (watch.on_caller)() {
            return Err(cancelled());
        }
        if rows.end - next <= chunk {
            return work(next..rows.end, watch.on_caller).map(gather);
        }
        let started = Instant::now();
        gather(work(next..next + chunk, watch.on_caller)?);
        next += chunk;
        let elapsed = started.elapsed();
        let rows_in = |time: Duration| (chunk as f64 * time.div_duration_f64(elapsed)) as usize;
        let left = rows.end - next;
        if elapsed < SHORTEST_SAMPLE && chunk < chunking.largest_chunk {
            chunk = chunking.rounded(chunk.saturating_mul(2));
        } else if left > rows_in(WORTH_SHARING)
            && let Some(helpers) = Helpers::claim(chunking.threads, left / chunking.granule)
        {
            let chunk = chunking.rounded(rows_in(SHARED_CHUNK).min(left / (8 * (helpers.count() + 1))));
            return share(next..rows.end, chunk, &helpers, watch, work)
                .map(|all| all.into_iter().for_each(gather));
        } else {
            chunk = chunking.rounded(rows_in(LONE_CHUNK));
        }
    }
    Ok(())
}

fn share<T: Send>(
    rows: Range<usize>,
    chunk: usize,
    helpers: &Helpers,
    watch: Watch<'_>,
    work: &(impl Fn(Range<usize>, Stop<'_>) -> Result<T> + Sync),
) -> Result<Vec<T>> {
    // Each thread starts on a stretch of its own, whose rows its caches may hold from the last run,
    // and then helps with the others.
    let (chunks, threads) = (rows.len().div_ceil(chunk), helpers.count() + 1);
    let stretch_start = |stretch: usize| stretch * chunks / threads;
    let cursors: Vec<AtomicUsize> = (0..threads).map(|stretch| stretch_start(stretch).into()).collect();
    // The chunks from this one on are not wanted: an earlier one failed, or 0 if all must stop.
    let wanted = AtomicUsize::new(chunks);
    let must_stop = |reason: Stop<'_>| reason() && (wanted.store(0, Relaxed), true).1;
    let take_chunks = |thread: usize, reason: Stop<'_>| {
        let mut done = Vec::new();
        for stretch in (thread..threads).chain(0..thread) {
            loop {
                let index = cursors[stretch].fetch_add(1, Relaxed);
                let stop = || index >= wanted.load(Relaxed) || must_stop(reason);
                if index >= stretch_start(stretch + 1) || stop() {
                    break;
                }
                let start = rows.start + index * chunk;
                let outcome = work(start..rows.end.min(start.saturating_add(chunk)), &stop);
                if outcome.is_err() {
                    wanted.fetch_min(index + 1, Relaxed);
                }
                done.push((index, outcome));
            }
        }
        done
    };
    let (anywhere, (sender, receiver)) = (watch.anywhere, channel());
    let mut done = helpers.beside(
        move |helper| _ = sender.send(take_chunks(1 + helper, anywhere)),
        || {
            let mut done = take_chunks(0, watch.on_caller);
            loop {
                match receiver.recv_timeout(WAIT_BETWEEN_POLLS) {
                    Ok(theirs) => done.extend(theirs),
                    Err(RecvTimeoutError::Timeout) => _ = must_stop(watch.on_caller),
                    Err(RecvTimeoutError::Disconnected) => return done,
                }
            }
        },
    );
    if wanted.into_inner() == 0 {
        return Err(cancelled());
    }
    done.sort_unstable_by_key(|&(index, _)| index);
    done.into_iter().map(|(_, outcome)| outcome).collect()
}
