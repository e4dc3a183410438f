//! Applies the additions that kernels log, in the order of the rows.
//!
//! A kernel writes an entry for each addition of a group, with an address and a value for each lane. They are applied
//! lane by lane, so the order does not depend on the size of a group:
//!
//! ```text
//! entry 0    a0 a1 a2 a3
//! entry 1    b0 b1 b2 b3       a0 b0  a1 b1  a2 b2  a3 b3
//! ```
//!
//! Where threads share the rows, each chunk's additions wait for those of the chunk before. A kernel that need not
//! wait makes most additions by itself: see `codegen/deposits.rs`.

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::ptr::with_exposed_provenance_mut;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::cancel::{Stop, cancelled};
use super::convert::{Elements, Number};
use super::scratch::Scratch;
use crate::array::ElementType;
use crate::codegen::abi::{ENTRY_HEADER, Geometry, LogCursor, entry_words};
use crate::error::{Error, ErrorKind, Result};

/// The words of a log at first, which stay in the nearest cache.
const FIRST_WORDS: usize = 1 << 11;
/// The rows of a group that needs more than these run one by one.
const MOST_WORDS: usize = 1 << 19;
/// The words that take the additions of inactive lanes. Entries hold their addresses, so they lie apart from the log,
/// which moves as it grows.
const IDLE_WORDS: usize = 8;
/// The most additions that a chunk holds back before it waits for its turn.
const MOST_WAITING: usize = 1 << 16;

/// The rows that a log is for.
#[derive(Clone, Copy)]
pub(crate) enum Logged {
    /// Lines of `lanes` rows. The last group of each may overlap the one before, or have spare lanes.
    Groups {
        group: usize,
        lanes: usize,
    },
    OneRow,
    /// A row that runs again, and whose additions have been made.
    Repeated,
}

pub(crate) struct Log<'a> {
    rows: Logged,
    geometry: &'a [Geometry],
    turn: Option<&'a Turn<'a>>,
    scratch: Scratch,
}

/// An addition to an array, by its position.
#[derive(Clone, Copy)]
struct Addition {
    address: u64,
    value: u64,
    array: u64,
}

/// A chunk's place in the order of additions.
pub(crate) struct Turn<'a> {
    chunk: usize,
    /// The count of chunks whose additions are all made.
    finished: &'a AtomicUsize,
    has_come: Cell<bool>,
    waiting: &'a Waiting,
    geometry: &'a [Geometry],
}

/// One thread's additions that wait for their turn.
#[derive(Default)]
pub(crate) struct Waiting(RefCell<Vec<Addition>>);

impl<'a> Turn<'a> {
    pub fn new(
        chunk: usize,
        finished: &'a AtomicUsize,
        waiting: &'a Waiting,
        geometry: &'a [Geometry],
    ) -> Self {
        waiting.0.borrow_mut().clear();
        Self { chunk, finished, has_come: Cell::new(false), waiting, geometry }
    }

    /// Whether additions can be made at once. Those that have waited are then made.
    pub fn is_on(&self) -> bool {
        if !self.has_come.get() && self.finished.load(Ordering::Acquire) == self.chunk {
            self.has_come.set(true);
            // SAFETY: only `Log::flush` adds to the list, whose caller vouches for them and for the turn.
            unsafe { apply(self.geometry, Listed(&self.waiting.0.borrow())) };
        }
        self.has_come.get()
    }

    fn wait(&self, stop: Stop<'_>) -> Result<()> {
        while !self.is_on() {
            if stop() {
                return Err(cancelled());
            }
            std::thread::yield_now();
        }
        Ok(())
    }

    /// Makes the chunk's last additions, and lets the next one go.
    pub fn finish(self, stop: Stop<'_>) -> Result<()> {
        self.wait(stop).map(|()| self.finished.store(self.chunk + 1, Ordering::Release))
    }
}

impl<'a> Log<'a> {
    pub fn new(rows: Logged, geometry: &'a [Geometry], turn: Option<&'a Turn<'a>>) -> (Self, LogCursor) {
        let mut log = Self { rows, geometry, turn, scratch: Scratch::take() };
        log.scratch.words.resize(FIRST_WORDS, 0);
        log.scratch.slots.resize(IDLE_WORDS, 0);
        let cursor = log.cursor(0);
        (log, cursor)
    }

    fn group(&self) -> usize {
        if let Logged::Groups { group, .. } = self.rows { group } else { 1 }
    }

    /// For a log that holds so many words of entries.
    fn cursor(&mut self, used: usize) -> LogCursor {
        let last = self.scratch.words.len() - entry_words(self.group());
        let first = self.scratch.words.as_mut_ptr().expose_provenance();
        let idle = self.scratch.slots.as_mut_ptr().expose_provenance();
        LogCursor { next: first + 8 * used, last: first + 8 * last, idle }
    }

    /// Applies the entries, but for those of the group at `unfinished`, and gives the words of those.
    ///
    /// # Safety
    ///
    /// A kernel of the log's rows and geometry must have written all up to the cursor. Its turn must be one of that run's.
    pub unsafe fn flush(
        &mut self,
        cursor: LogCursor,
        unfinished: Option<[usize; 2]>,
        stop: Stop<'_>,
    ) -> Result<Range<usize>> {
        let (group, end) = (self.group(), (cursor.next - self.scratch.words.as_ptr().addr()) / 8);
        let (words, entry) = (&self.scratch.words[..end], entry_words(group));
        let lanes = if let Logged::Groups { lanes, .. } = self.rows { lanes } else { 1 };
        let is_unfinished = |words: &&[u64]| unfinished == Some([words[0] as usize, words[1] as usize]);
        let kept = match self.rows {
            Logged::Groups { .. } => entry * words.rchunks(entry).take_while(is_unfinished).count(),
            Logged::OneRow => 0,
            Logged::Repeated => return Ok(end..end),
        };
        let additions = Entries { words: &words[..words.len() - kept], group, lanes };
        // SAFETY: the caller vouches for the entries. Without a turn, no other thread runs the pass.
        unsafe {
            match self.turn.filter(|turn| !turn.is_on()) {
                None => apply(self.geometry, additions),
                Some(turn) => {
                    let mut waiting = turn.waiting.0.borrow_mut();
                    // They can outlast the log and its idle words.
                    let is_idle =
                        |it: &Addition| (it.address as usize).wrapping_sub(cursor.idle) < 8 * IDLE_WORDS;
                    additions.for_each(|addition| waiting.extend(Some(addition).filter(|it| !is_idle(it))));
                    if waiting.len() > MOST_WAITING {
                        drop(waiting);
                        turn.wait(stop)?;
                    }
                }
            }
        }
        Ok(end - kept..end)
    }

    /// Makes room for more entries of the group that is running.
    ///
    /// # Safety
    ///
    /// As for `flush`.
    pub unsafe fn make_room(
        &mut self,
        cursor: &mut LogCursor,
        running: [usize; 2],
        stop: Stop<'_>,
    ) -> Result<()> {
        let full = std::mem::replace(cursor, self.cursor(0));
        // SAFETY: the caller vouches for the entries. Whatever happens, none is applied twice.
        let kept = unsafe { self.flush(full, Some(running), stop) }?;
        let words = &mut self.scratch.words;
        words.copy_within(kept.clone(), 0);
        let is_crowded = 2 * kept.len() > words.len();
        if is_crowded && words.len() >= MOST_WORDS {
            return Err(Error::new(ErrorKind::Limit, "a group of rows makes too many additions"));
        }
        words.resize(words.len() << u8::from(is_crowded), 0);
        *cursor = self.cursor(kept.len());
        Ok(())
    }
}

/// Additions in their order.
trait Additions: Copy {
    fn for_each(self, visit: impl FnMut(Addition));
}

#[derive(Clone, Copy)]
struct Listed<'a>(&'a [Addition]);

impl Additions for Listed<'_> {
    #[inline(always)]
    fn for_each(self, visit: impl FnMut(Addition)) {
        self.0.iter().copied().for_each(visit);
    }
}

#[derive(Clone, Copy)]
struct Entries<'a> {
    words: &'a [u64],
    group: usize,
    lanes: usize,
}

impl Additions for Entries<'_> {
    #[inline(always)]
    fn for_each(self, mut visit: impl FnMut(Addition)) {
        let (Self { mut words, group, lanes }, entry) = (self, entry_words(self.group));
        while let [line, lane, ..] = *words {
            let count = words.chunks_exact(entry).take_while(|words| words[..2] == [line, lane]).count();
            let entries;
            (entries, words) = words.split_at(count * entry);
            // A group that overlaps the one before starts with rows that are done.
            let rows = (lane as usize).wrapping_neg() & (group - 1)..group.min(lanes - lane as usize);
            // With the count as a constant, the inner loop is unrolled.
            match count {
                1 => visit_rows(entries, 1, group, rows, &mut visit),
                2 => visit_rows(entries, 2, group, rows, &mut visit),
                3 => visit_rows(entries, 3, group, rows, &mut visit),
                4 => visit_rows(entries, 4, group, rows, &mut visit),
                _ => visit_rows(entries, count, group, rows, &mut visit),
            }
        }
    }
}

/// Goes through some rows of a group that has `count` entries.
#[inline(always)]
fn visit_rows(
    entries: &[u64],
    count: usize,
    group: usize,
    rows: Range<usize>,
    visit: &mut impl FnMut(Addition),
) {
    assert!(entries.len() == count * entry_words(group) && rows.end <= group);
    for row in rows {
        for first in (0..count).map(|position| position * entry_words(group)) {
            // SAFETY: each entry has a header, and two words for each row of a group.
            let word = |at: usize| unsafe { *entries.get_unchecked(first + at) };
            visit(Addition {
                address: word(ENTRY_HEADER + row),
                value: word(ENTRY_HEADER + group + row),
                array: word(2),
            });
        }
    }
}

/// # Safety
///
/// Each address must be that of an element of its array, or of an idle word, and no other thread may touch it.
unsafe fn apply(geometry: &[Geometry], additions: impl Additions) {
    macro_rules! add {
        ($ty:ty, $sum:expr) => {
            additions.for_each(
                #[inline(always)]
                |Addition { address, value, .. }| {
                    let place = with_exposed_provenance_mut::<$ty>(address as usize);
                    // SAFETY: the caller vouches for the address.
                    unsafe { place.write_unaligned($sum(place.read_unaligned(), value)) }
                },
            )
        };
    }
    let mut types = geometry.iter().filter(|array| array.sums.is_some()).map(Geometry::plain_sums);
    let first = types.next().flatten();
    match first.filter(|_| types.all(|other| other == first)) {
        Some(ElementType::Float64) => add!(f64, |old, value| old + f64::from_bits(value)),
        Some(ElementType::Float32) => add!(f32, |old, value| (f64::from(old) + f64::from_bits(value)) as f32),
        Some(ElementType::Int64) => add!(u64, u64::wrapping_add),
        Some(ElementType::Int32) => add!(u32, |old: u32, value| old.wrapping_add(value as u32)),
        _ => additions.for_each(|Addition { address, value, array }| {
            let (element, is_swapped) = geometry[array as usize].sums.expect("it is an accumulator");
            let place = Elements { address: address as usize, stride: 0, element, is_swapped };
            // SAFETY: the caller vouches for the address.
            unsafe {
                let sum = match place.read(0) {
                    Number::Integer(old) => Number::Integer(old + i128::from(value.cast_signed())),
                    Number::Float([old, _]) => Number::Float([old + f64::from_bits(value), 0.0]),
                };
                place.write(0, sum);
            }
        }),
    }
}
