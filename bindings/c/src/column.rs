//! C's memory as a column of a batch.

use std::ops::Range;

use numlift::{Batch, ColumnReader, ColumnWriter, Complex64, InputData, OutputData};

/// Rows of one or two doubles, `stride` bytes apart. A batch may use one only while C's memory has
/// the rows of its run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Column {
    pub data: *mut f64,
    pub stride: isize,
    pub is_complex: bool,
}

// SAFETY: a batch gives each row to one thread, and C leaves the memory alone during a run.
unsafe impl Sync for Column {}

#[derive(PartialEq, Eq)]
pub enum Overlap {
    None,
    /// Each row shares bytes with the same row of the other, and with no other row.
    RowByRow,
    Tangled,
}

fn meet(a: &Range<usize>, b: &Range<usize>) -> bool {
    a.start.max(b.start) < a.end.min(b.end)
}

impl Column {
    /// The bytes of one row.
    pub fn size(&self) -> usize {
        size_of::<f64>() << u8::from(self.is_complex)
    }

    pub fn is_slice(&self) -> bool {
        self.stride == self.size() as isize && self.data.is_aligned() && !self.data.is_null()
    }

    /// From the lowest byte of so many rows to the highest, if the address space has them.
    pub fn extent(&self, rows: usize) -> Option<Range<usize>> {
        let Some(steps) = rows.checked_sub(1) else { return Some(0..0) };
        let first = self.data.addr();
        let last = first.checked_add_signed(self.stride.checked_mul(steps.try_into().ok()?)?)?;
        Some(first.min(last)..first.max(last).checked_add(self.size())?)
    }

    pub fn overlap(&self, rows: usize, other: &Self, other_rows: usize) -> Overlap {
        let extent = |column: &Self, rows| column.extent(rows).unwrap_or(0..usize::MAX);
        if !meet(&extent(self, rows), &extent(other, other_rows)) {
            return Overlap::None;
        }
        let (own, others) = (extent(self, 1), extent(other, 1));
        let record = own.end.max(others.end) - own.start.min(others.start);
        if rows.max(other_rows) > 1 && (self.stride != other.stride || record > self.stride.unsigned_abs()) {
            Overlap::Tangled
        } else if meet(&own, &others) {
            Overlap::RowByRow
        } else {
            Overlap::None
        }
    }

    fn slice<T>(&self, rows: usize) -> *mut [T] {
        std::ptr::slice_from_raw_parts_mut(self.data.cast(), rows)
    }

    /// The memory must have these rows, and no output may share it.
    pub unsafe fn input(&self, rows: usize) -> InputData<'_> {
        match (self.is_slice(), self.is_complex) {
            // SAFETY: it is dense and aligned, and the caller vouches for the rest.
            (true, false) => unsafe { &*self.slice::<f64>(rows) }.into(),
            // SAFETY: as above.
            (true, true) => unsafe { &*self.slice::<Complex64>(rows) }.into(),
            (false, _) => InputData::reader(self),
        }
    }

    /// The memory must have these rows, and no other column may share it.
    pub unsafe fn output(&self, rows: usize) -> OutputData<'_> {
        match (self.is_slice(), self.is_complex) {
            // SAFETY: it is dense and aligned, and the caller vouches for the rest.
            (true, false) => unsafe { &mut *self.slice::<f64>(rows) }.into(),
            // SAFETY: as above.
            (true, true) => unsafe { &mut *self.slice::<Complex64>(rows) }.into(),
            (false, _) => OutputData::writer(self),
        }
    }

    /// As for `output`, and it must be a slice.
    pub unsafe fn bind_in_place<'a>(
        &'a self,
        rows: usize,
        batch: &mut Batch<'a>,
        input: usize,
        output: usize,
    ) {
        match self.is_complex {
            // SAFETY: the caller vouches for it.
            false => batch.in_place(input, output, unsafe { &mut *self.slice::<f64>(rows) }),
            // SAFETY: as above.
            true => batch.in_place(input, output, unsafe { &mut *self.slice::<Complex64>(rows) }),
        };
    }

    fn places<const PARTS: usize>(&self, first_row: usize) -> impl Iterator<Item = *mut [f64; PARTS]> {
        let Self { data, stride, .. } = *self;
        (first_row..).map(move |row| data.wrapping_byte_offset(row as isize * stride).cast())
    }

    fn gather<const PARTS: usize>(&self, first_row: usize, parts: &mut [f64]) {
        for (row, place) in parts.as_chunks_mut::<PARTS>().0.iter_mut().zip(self.places(first_row)) {
            // SAFETY: a batch asks only for the rows of its run.
            *row = unsafe { place.read_unaligned() };
        }
    }

    fn scatter<const PARTS: usize>(&self, first_row: usize, parts: &[f64]) {
        for (&row, place) in parts.as_chunks::<PARTS>().0.iter().zip(self.places::<PARTS>(first_row)) {
            // SAFETY: a batch gives only the rows of its run, and each to one thread.
            unsafe { place.write_unaligned(row) };
        }
    }
}

impl ColumnReader for Column {
    fn read(&self, first_row: usize, parts: &mut [f64]) {
        if self.is_complex { self.gather::<2>(first_row, parts) } else { self.gather::<1>(first_row, parts) }
    }
}

impl ColumnWriter for Column {
    fn write(&self, first_row: usize, parts: &[f64]) {
        if self.is_complex {
            self.scatter::<2>(first_row, parts)
        } else {
            self.scatter::<1>(first_row, parts)
        }
    }
}
