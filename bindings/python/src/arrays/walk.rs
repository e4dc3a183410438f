//! The way from a row's number to its place in an array.

use std::ops::Range;

use smallvec::SmallVec;

#[derive(Clone, Copy)]
pub struct Dimension {
    pub len: usize,
    /// In bytes.
    pub stride: isize,
}

const SINGLE: Dimension = Dimension { len: 1, stride: 0 };

/// Dimensions from the fastest to the slowest. Those of length 1 are left out, and neighbours that
/// step through memory as one are joined.
pub struct Walk {
    fastest: Dimension,
    slower: SmallVec<[Dimension; 1]>,
}

impl Walk {
    #[inline]
    pub fn new(fastest_first: impl Iterator<Item = Dimension>) -> Self {
        let mut walk = Self { fastest: SINGLE, slower: SmallVec::new() };
        for next in fastest_first.filter(|dimension| dimension.len != 1) {
            let last = walk.slower.last_mut().unwrap_or(&mut walk.fastest);
            if last.len == 1 {
                *last = next;
            } else if last.stride.checked_mul(last.len as isize) == Some(next.stride) {
                last.len *= next.len;
            } else {
                walk.slower.push(next);
            }
        }
        walk
    }

    #[inline]
    pub fn rows(&self) -> usize {
        self.slower.iter().fold(self.fastest.len, |rows, dimension| rows * dimension.len)
    }

    /// Whether the rows lie side by side, if each has `size` bytes.
    #[inline]
    pub fn is_dense(&self, size: usize) -> bool {
        self.slower.is_empty() && (self.fastest.len == 1 || self.fastest.stride == size as isize)
    }

    /// The bytes from one row to the next within a run.
    pub fn stride(&self) -> isize {
        self.fastest.stride
    }

    /// The bytes from the first row to another, which must exist.
    #[inline]
    pub fn offset(&self, mut row: usize) -> isize {
        if self.slower.is_empty() {
            return row as isize * self.fastest.stride;
        }
        let mut offset = 0;
        for dimension in std::iter::once(&self.fastest).chain(&self.slower) {
            offset += (row % dimension.len) as isize * dimension.stride;
            row /= dimension.len;
        }
        offset
    }

    /// Cuts `count` rows from `first` on into runs along the fastest dimension. Gives each run's
    /// offset, and its place among those rows.
    #[inline(always)]
    pub fn runs(&self, first: usize, count: usize, mut visit: impl FnMut(isize, Range<usize>)) {
        let (fastest, second) = (self.fastest, self.slower.first().copied().unwrap_or(SINGLE));
        let mut done = 0;
        // Divisions find a place in the plane of the first two dimensions, and additions cross it.
        while done < count {
            let row = first + done;
            let mut skipped = row % fastest.len;
            let mut start = self.offset(row - skipped);
            for _ in row / fastest.len % second.len..second.len {
                let end = count.min(done + fastest.len - skipped);
                visit(start + skipped as isize * fastest.stride, done..end);
                if end == count {
                    return;
                }
                (done, skipped, start) = (end, 0, start + second.stride);
            }
        }
    }
}
