//! The state of the rows in a split loop, with the live ones packed together.
//!
//! Each row has a *home* in every column. The first round runs there. After each round, the rows
//! that were paused move to the front of a second set of columns, and every result goes home:
//!
//! | round | rows in order | paused |
//! | --- | --- | --- |
//! | 1, at home | 0 1 2 3 4 5 6 7 | 1 4 5 |
//! | 2 | 1 4 5 | 4 |
//! | 3 | 4 | |

use std::ops::Range;

use crate::array::ElementType;
use crate::codegen::abi::MOST_GROUP_ROWS;
use crate::codegen::simd::elements::own_element;
use crate::error::Result;
use crate::graph::passes::split_loop::SplitLoop;
use crate::runtime::call::aligned::Aligned;

pub(super) struct PausedRows<'a, Code> {
    split: &'a SplitLoop<Code>,
    /// The home columns, the packed ones, the home of each packed row, and a list of positions.
    memory: &'a mut [f64],
    /// The words from one column to the next.
    pitch: usize,
    is_at_home: bool,
    pub len: usize,
}

impl<'a, Code> PausedRows<'a, Code> {
    pub fn new(split: &'a SplitLoop<Code>, rows: usize, memory: &'a mut Aligned) -> Result<Self> {
        // There is room to pad a group. One more cache line puts the columns in different sets of the cache.
        let pitch = rows.next_multiple_of(MOST_GROUP_ROWS) + 8;
        let memory = memory.get(2 * (split.kinds.len() + 1) * pitch)?;
        Ok(Self { split, memory, pitch, is_at_home: true, len: rows })
    }

    /// The last column, which says whether a row is still in the loop.
    pub fn flag(&self) -> usize {
        self.split.kinds.len() - 1
    }

    pub fn element(&self, column: usize) -> ElementType {
        own_element(self.split.kinds[column], false)
    }

    pub fn home_address(&mut self, column: usize) -> usize {
        self.start_of(column).expose_provenance()
    }

    /// Where the live rows are.
    pub fn address(&mut self, column: usize) -> usize {
        self.start_of(self.present(column)).expose_provenance()
    }

    fn present(&self, column: usize) -> usize {
        if self.is_at_home { column } else { self.packed(column) }
    }

    fn packed(&self, column: usize) -> usize {
        self.split.kinds.len() + column
    }

    /// The columns that hold the home of each packed row, and the positions of the flagged rows.
    fn lists(&self) -> [usize; 2] {
        [0, 1].map(|list| 2 * self.split.kinds.len() + list)
    }

    fn start_of(&mut self, column: usize) -> *mut u8 {
        assert!((column + 1) * self.pitch <= self.memory.len());
        self.memory.as_mut_ptr().wrapping_add(column * self.pitch).cast()
    }

    /// Repeats the last row in the columns that the loop reads, up to `len` rows.
    pub fn pad(&mut self, len: usize) {
        assert!(0 < self.len && len <= self.pitch);
        for column in 0..self.split.read {
            let (start, size) = (self.start_of(self.present(column)), self.element(column).size());
            for row in self.len..len {
                // SAFETY: both rows lie within the column.
                unsafe {
                    start.add(row * size).copy_from_nonoverlapping(start.add((self.len - 1) * size), size)
                };
            }
        }
    }

    /// Sends what the loop gave to the rows' homes.
    pub fn send_home(&mut self) {
        let SplitLoop { carries, read, .. } = *self.split;
        let [homes, _] = self.lists();
        for column in (0..carries)
            .chain(read..self.flag())
            .filter(|_| !self.is_at_home)
            .collect::<smallvec::SmallVec<[usize; 8]>>()
        {
            let size = self.element(column).size();
            self.transfer::<true>(size, [self.packed(column), column], homes, 0..self.len);
        }
    }

    /// Keeps just the rows whose flag is set.
    pub fn keep_flagged(&mut self) {
        let ([homes, kept], flag) = (self.lists(), self.present(self.flag()));
        let (flags, positions) = (self.start_of(flag), self.start_of(kept).cast::<u32>());
        let mut count = 0;
        for row in 0..self.len {
            // SAFETY: `count` is at most `row`, and both columns have that row.
            unsafe {
                positions.add(count).write(row as u32);
                count += usize::from(flags.add(row).read() != 0);
            }
        }
        if count == self.len {
            return;
        }
        for column in 0..self.split.read {
            let size = self.element(column).size();
            self.transfer::<false>(size, [self.present(column), self.packed(column)], kept, 0..count);
        }
        if self.is_at_home {
            self.memory
                .copy_within(kept * self.pitch..kept * self.pitch + count.div_ceil(2), homes * self.pitch);
        } else {
            self.transfer::<false>(size_of::<u32>(), [homes, homes], kept, 0..count);
        }
        (self.len, self.is_at_home) = (count, false);
    }

    /// How many groups of so many successive rows hold a live one.
    pub fn groups_at_home(&mut self, group: usize) -> usize {
        if self.is_at_home {
            return self.len.div_ceil(group);
        }
        let [homes, _] = self.lists();
        // SAFETY: `keep_flagged` wrote a home for each live row.
        let homes = unsafe { std::slice::from_raw_parts(self.start_of(homes).cast::<u32>(), self.len) };
        let is_new = |pair: &&[u32]| (pair[0] ^ pair[1]) >= group as u32;
        usize::from(self.len > 0) + homes.windows(2).filter(is_new).count()
    }

    /// Copies elements between two columns: to the rows that a list names if it `SCATTERS`, and else
    /// from them. The list rises, so a column can be gathered into itself.
    fn transfer<const SCATTERS: bool>(
        &mut self,
        size: usize,
        [from, to]: [usize; 2],
        list: usize,
        rows: Range<usize>,
    ) {
        let [from, to, list] = [from, to, list].map(|column| self.start_of(column));
        // SAFETY: `keep_flagged` wrote this much of the list, with rows that every column has.
        unsafe {
            match size {
                1 => transfer::<u8, SCATTERS>(from.cast(), to.cast(), list.cast(), rows),
                4 => transfer::<u32, SCATTERS>(from.cast(), to.cast(), list.cast(), rows),
                _ => transfer::<u64, SCATTERS>(from.cast(), to.cast(), list.cast(), rows),
            }
        }
    }
}

/// # Safety
///
/// The list must have these rows, and both columns must have them and those that it names.
unsafe fn transfer<T: Copy, const SCATTERS: bool>(
    from: *const T,
    to: *mut T,
    list: *const u32,
    rows: Range<usize>,
) {
    for row in rows {
        // SAFETY: the caller vouches for the rows.
        unsafe {
            let listed = list.add(row).read() as usize;
            let (source, target) = if SCATTERS { (row, listed) } else { (listed, row) };
            to.add(target).write(from.add(source).read());
        }
    }
}
