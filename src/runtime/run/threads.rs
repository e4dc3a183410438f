//! Takes pieces in chunks, and spreads the chunks over threads once the work proves long enough.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use super::pool::Helpers;
use crate::codegen::abi::Geometry;
use crate::costs::tuning::{LONE_CHUNK, SHARED_CHUNK, SHORTEST_SAMPLE, WAIT_BETWEEN_POLLS, WORTH_SHARING};
use crate::error::Result;
use crate::runtime::call::cancel::{Stop, cancelled};
use crate::runtime::call::log::{Turn, Waiting};

/// How many pieces a chunk has.
#[derive(Clone, Copy)]
pub(super) struct Chunking<'a> {
    pub first: usize,
    pub largest: usize,
    /// Each piece is known to be worth a thread, so none needs timing.
    pub is_long: bool,
    /// If the chunks make additions, which they must do in turn: the arrays of the run.
    pub in_turn: Option<&'a [Geometry]>,
}

impl Chunking<'_> {
    fn within(self, pieces: usize) -> usize {
        pieces.min(self.largest).max(1)
    }
}

/// The threads that some work may have, and its reasons to stop.
#[derive(Clone, Copy)]
pub(crate) struct Leave<'a> {
    /// 0 stands for all cores.
    pub threads: usize,
    pub stop_anywhere: &'a (dyn Fn() -> bool + Sync),
    /// For this thread. It includes the other.
    pub stop: Stop<'a>,
    /// That of its additions, if other threads make some too.
    pub turn: Option<&'a Turn<'a>>,
}

/// Does `work` on each chunk, and gathers the results in the order of the pieces. The error is that
/// of the lowest chunk that fails.
#[inline]
pub(super) fn spread<T: Send>(
    pieces: Range<usize>,
    chunking: Chunking<'_>,
    leave: Leave<'_>,
    work: &(impl Fn(Range<usize>, Leave<'_>) -> Result<T> + Sync),
    mut gather: impl FnMut(T),
) -> Result<()> {
    let (mut next, mut chunk) = (pieces.start, chunking.within(chunking.first));
    if chunking.is_long
        && let Some(helpers) = Helpers::claim(leave.threads, pieces.len())
    {
        let all = share(pieces, (chunk, chunking.in_turn), &helpers, leave, work)?;
        all.into_iter().for_each(gather);
        return Ok(());
    }
    while next < pieces.end {
        if (leave.stop)() {
            return Err(cancelled());
        }
        if pieces.end - next <= chunk {
            return work(next..pieces.end, leave).map(gather);
        }
        let started = Instant::now();
        gather(work(next..next + chunk, leave)?);
        next += chunk;
        let elapsed = started.elapsed();
        let pieces_in = |time: Duration| (chunk as f64 * time.div_duration_f64(elapsed)) as usize;
        let left = pieces.end - next;
        if elapsed < SHORTEST_SAMPLE && chunk < chunking.largest {
            chunk = chunking.within(chunk.saturating_mul(2));
        } else if left > pieces_in(WORTH_SHARING)
            && let Some(helpers) = Helpers::claim(leave.threads, left)
        {
            let chunk = chunking.within(pieces_in(SHARED_CHUNK).min(left / (8 * (helpers.count() + 1))));
            return share(next..pieces.end, (chunk, chunking.in_turn), &helpers, leave, work)
                .map(|all| all.into_iter().for_each(gather));
        } else {
            chunk = chunking.within(pieces_in(LONE_CHUNK));
        }
    }
    Ok(())
}

fn share<T: Send>(
    pieces: Range<usize>,
    (chunk, in_turn): (usize, Option<&[Geometry]>),
    helpers: &Helpers,
    leave: Leave<'_>,
    work: &(impl Fn(Range<usize>, Leave<'_>) -> Result<T> + Sync),
) -> Result<Vec<T>> {
    // Each thread starts on a stretch of its own, whose rows its caches may hold from the last run,
    // and then helps with the others. Chunks that wait for their turns must start in order.
    let (chunks, finished) = (pieces.len().div_ceil(chunk), AtomicUsize::new(0));
    let threads = if in_turn.is_some() { 1 } else { helpers.count() + 1 };
    let stretch_start = |stretch: usize| stretch * chunks / threads;
    let cursors: Vec<AtomicUsize> = (0..threads).map(|stretch| stretch_start(stretch).into()).collect();
    // The chunks from this one on are not wanted: an earlier one failed, or 0 if all must stop.
    let wanted = AtomicUsize::new(chunks);
    let must_stop = |reason: Stop<'_>| reason() && (wanted.store(0, Relaxed), true).1;
    let stop_anywhere = leave.stop_anywhere;
    let take_chunks = |thread: usize, reason: Stop<'_>| {
        let (mut done, waiting) = (Vec::new(), Waiting::default());
        for stretch in (thread..thread + threads).map(|stretch| stretch % threads) {
            loop {
                let index = cursors[stretch].fetch_add(1, Relaxed);
                let stop = || index >= wanted.load(Relaxed) || must_stop(reason);
                if index >= stretch_start(stretch + 1) || stop() {
                    break;
                }
                let start = pieces.start + index * chunk;
                let turn = in_turn.map(|geometry| Turn::new(index, &finished, &waiting, geometry));
                let leave = Leave { threads: 1, stop_anywhere, stop: &stop, turn: turn.as_ref() };
                let outcome = work(start..pieces.end.min(start.saturating_add(chunk)), leave);
                let outcome =
                    outcome.and_then(|it| turn.map_or(Ok(()), |turn| turn.finish(&stop)).map(|()| it));
                if outcome.is_err() {
                    wanted.fetch_min(index + 1, Relaxed);
                }
                done.push((index, outcome));
            }
        }
        done
    };
    let (sender, receiver) = channel();
    let mut done = helpers.beside(
        move |helper| _ = sender.send(take_chunks(1 + helper, stop_anywhere)),
        || {
            let mut done = take_chunks(0, leave.stop);
            loop {
                match receiver.recv_timeout(WAIT_BETWEEN_POLLS) {
                    Ok(theirs) => done.extend(theirs),
                    Err(RecvTimeoutError::Timeout) => _ = must_stop(leave.stop),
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
