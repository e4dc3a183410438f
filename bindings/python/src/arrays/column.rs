//! One array as a column of a batch: a slice where it is one, and otherwise converted block by block.

use std::marker::PhantomData;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

use numlift::{Batch, ColumnReader, ColumnWriter, InputData, OutputData};

use super::format::{Conversion, Format, Part};
use super::slice::Slice;
use super::walk::Walk;
use super::{Array, Grid};

/// The rows of an array's present line. Without `axis=`, or with short lines, the whole array is one.
pub struct Column<'a> {
    data: *mut u8,
    format: Format,
    rows: Walk,
    lines: Walk,
    line_offset: AtomicIsize,
    /// Whether a kernel may have each line as a slice.
    pub is_slice: bool,
    array: PhantomData<&'a [u8]>,
}

// SAFETY: the array outlives the column, and a batch gives each row to one thread. As in NumPy's own
// loops, a caller who changes an array while another thread works on it gets unspecified numbers.
unsafe impl Sync for Column<'_> {}

impl<'a> Column<'a> {
    /// The array must broadcast to the grid. If `is_reduced`, each of its lines has just one row.
    #[inline]
    pub fn new(array: &'a Array<'_>, grid: &Grid, is_reduced: bool) -> Self {
        let walk = |axes: &[usize]| Walk::new(axes.iter().rev().map(|&axis| grid.dimension(array, axis)));
        let [rows, lines] = grid.batch_axes(is_reduced).map(walk);
        let format = array.format;
        let is_slice = format.is_native() && rows.is_dense(format.size()) && array.is_aligned();
        Self { data: array.data, format, rows, lines, line_offset: 0.into(), is_slice, array: PhantomData }
    }

    pub fn is_same_slice(&self, other: &Self) -> bool {
        self.is_slice && other.is_slice && (self.data, self.format) == (other.data, other.format)
    }

    fn start(&self) -> *mut u8 {
        self.data.wrapping_offset(self.line_offset.load(Relaxed))
    }

    /// Moves to a line, and gives it if it is a slice.
    #[inline]
    fn seek(&self, line: usize) -> Option<Slice> {
        self.line_offset.store(self.lines.offset(line), Relaxed);
        self.is_slice.then(|| Slice {
            data: self.start(),
            rows: self.rows.rows(),
            is_complex: self.format.is_complex,
        })
    }

    /// # Safety
    ///
    /// The grid must have this line, and the batch as many rows as a line. If the column is a slice,
    /// no output may share its memory.
    #[inline]
    pub unsafe fn input(&self, line: usize) -> InputData<'_> {
        // SAFETY: the caller vouches for it.
        self.seek(line).map_or_else(|| InputData::reader(self), |slice| unsafe { slice.input() })
    }

    /// # Safety
    ///
    /// As for `input`. The array must be writable, with no two elements in one place, and if it is a
    /// slice no other column may share its memory.
    #[inline]
    pub unsafe fn output(&self, line: usize, is_complex: bool) -> OutputData<'_> {
        match self.seek(line) {
            _ if is_complex != self.format.is_complex => OutputData::writer(Promoting::of(self)),
            // SAFETY: the caller vouches for it.
            Some(slice) => unsafe { slice.output() },
            None => OutputData::writer(self),
        }
    }

    /// # Safety
    ///
    /// As for `output`.
    #[inline]
    pub unsafe fn bind_in_place<'b>(
        &'b self,
        line: usize,
        batch: &mut Batch<'b>,
        [input, output]: [usize; 2],
    ) {
        // SAFETY: the caller vouches for it.
        unsafe { self.seek(line).expect("only a slice is in place").bind_in_place(batch, input, output) }
    }
}

/// The parts of all the elements of an array, in C order.
pub(super) fn read_all(array: &Array<'_>, parts: &mut [f64]) {
    let rows = Walk::new(array.dimensions.iter().rev().copied());
    assert_eq!(parts.len(), rows.rows() << u8::from(array.format.is_complex));
    array.format.dispatch(Read { start: array.data, rows: &rows, first_row: 0, parts });
}

impl ColumnReader for Column<'_> {
    fn read(&self, first_row: usize, parts: &mut [f64]) {
        self.format.dispatch(Read { start: self.start(), rows: &self.rows, first_row, parts });
    }
}

impl ColumnWriter for Column<'_> {
    fn write(&self, first_row: usize, parts: &[f64]) {
        self.format.dispatch(Write { start: self.start(), rows: &self.rows, first_row, parts });
    }
}

/// Writes scalars to a complex array.
#[repr(transparent)]
struct Promoting<'a>(Column<'a>);

impl<'a> Promoting<'a> {
    fn of<'c>(column: &'c Column<'a>) -> &'c Self {
        assert!(column.format.is_complex, "a complex result needs a complex array");
        // SAFETY: the type is transparent.
        unsafe { &*std::ptr::from_ref(column).cast() }
    }
}

impl ColumnWriter for Promoting<'_> {
    fn write(&self, first_row: usize, parts: &[f64]) {
        const ROWS: usize = 128;
        let mut pairs = [[0.0; 2]; ROWS];
        for (index, scalars) in parts.chunks(ROWS).enumerate() {
            pairs.iter_mut().zip(scalars).for_each(|(pair, &scalar)| pair[0] = scalar);
            self.0.write(first_row + index * ROWS, pairs[..scalars.len()].as_flattened());
        }
    }
}

/// The walk from `start` has the rows that `parts` stands for, in the format that is dispatched on.
struct Transfer<'a, Parts> {
    start: *mut u8,
    rows: &'a Walk,
    first_row: usize,
    parts: Parts,
}

type Read<'a> = Transfer<'a, &'a mut [f64]>;
type Write<'a> = Transfer<'a, &'a [f64]>;

impl Conversion for Read<'_> {
    #[inline(always)]
    fn apply<T: Part, const PARTS: usize>(self) {
        let Self { start, rows: walk, first_row, parts } = self;
        let rows = parts.as_chunks_mut::<PARTS>().0;
        // SAFETY: each offset is that of a row of the walk.
        let load =
            |offset| unsafe { start.offset(offset).cast::<[T; PARTS]>().read_unaligned() }.map(T::widen);
        let gather = |offset: isize, stride: isize, rows: &mut [[f64; PARTS]]| {
            for (step, row) in rows.iter_mut().enumerate() {
                *row = load(offset + step as isize * stride);
            }
        };
        // Where the stride is a constant, the compiler makes vector code of a run.
        let (count, size) = (rows.len(), size_of::<[T; PARTS]>() as isize);
        match walk.stride() {
            0 => walk.runs(first_row, count, |offset, run| rows[run].fill(load(offset))),
            stride if stride == size => {
                walk.runs(first_row, count, |offset, run| gather(offset, size, &mut rows[run]));
            }
            stride => walk.runs(first_row, count, |offset, run| gather(offset, stride, &mut rows[run])),
        }
    }
}

impl Conversion for Write<'_> {
    #[inline(always)]
    fn apply<T: Part, const PARTS: usize>(self) {
        let Self { start, rows: walk, first_row, parts } = self;
        let rows = parts.as_chunks::<PARTS>().0;
        let scatter = |offset: isize, stride: isize, rows: &[[f64; PARTS]]| {
            for (step, row) in rows.iter().enumerate() {
                let place = start.wrapping_offset(offset + step as isize * stride);
                // SAFETY: it is a row of the walk, in a writable array, and this thread's alone.
                unsafe { place.cast::<[T; PARTS]>().write_unaligned(row.map(T::narrow)) };
            }
        };
        let (count, size) = (rows.len(), size_of::<[T; PARTS]>() as isize);
        match walk.stride() {
            stride if stride == size => {
                walk.runs(first_row, count, |offset, run| scatter(offset, size, &rows[run]));
            }
            stride => walk.runs(first_row, count, |offset, run| scatter(offset, stride, &rows[run])),
        }
    }
}
