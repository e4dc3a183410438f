//! Where one port's rows lie in a box of lines, steps and lanes, and their way through a buffer.

use std::ptr::{with_exposed_provenance, with_exposed_provenance_mut};

use smallvec::SmallVec;

use super::columns::Columns;
use super::convert::{self, Elements, Number};
use crate::array::ElementType;
use crate::codegen::abi::PortWords;

pub(super) const LINES: usize = 0;
pub(super) const STEPS: usize = 1;
pub(super) const LANES: usize = 2;

/// A count, or a position, of lines, steps and lanes.
pub(super) type Extents = [usize; 3];
pub(super) type Cursors = SmallVec<[Cursor; 8]>;

/// What an address stands for.
#[derive(Clone, Copy)]
pub(super) enum Backing {
    Memory,
    SwappedMemory,
    /// The value itself: a row's number, or its position in a reduction.
    Counter,
    /// A row of the column that the host reads for this input, or writes for this output.
    Reader(u32),
    Writer(u32),
}

#[derive(Clone, Copy)]
pub(super) struct Cursor {
    pub address: usize,
    pub strides: [isize; 3],
    pub element: ElementType,
    pub backing: Backing,
}

impl Cursor {
    #[inline]
    pub fn address_at(&self, place: Extents) -> usize {
        let offset = |axis: usize| (place[axis] as isize).wrapping_mul(self.strides[axis]);
        self.address
            .wrapping_add_signed(offset(LINES).wrapping_add(offset(STEPS)).wrapping_add(offset(LANES)))
    }

    #[inline]
    pub fn moved(&self, place: Extents) -> Self {
        Self { address: self.address_at(place), ..*self }
    }

    #[inline]
    pub fn words(&self) -> PortWords {
        PortWords {
            address: self.address,
            line_stride: self.strides[LINES],
            step_stride: self.strides[STEPS],
        }
    }

    #[inline]
    fn lanes_at(&self, place: Extents) -> Elements {
        let is_swapped = matches!(self.backing, Backing::SwappedMemory);
        Elements {
            address: self.address_at(place),
            stride: self.strides[LANES],
            element: self.element,
            is_swapped,
        }
    }

    /// The parts in one of the rows that the host reads or writes.
    fn width(&self) -> usize {
        self.element.size() / 8
    }

    /// # Safety
    ///
    /// The cursor must have this row.
    pub unsafe fn read(&self, columns: &Columns<'_>, place: Extents) -> Number {
        match self.backing {
            Backing::Counter => Number::Integer((self.address_at(place) as i64).into()),
            Backing::Reader(input) => {
                let mut parts = [0.0; 2];
                columns.read(input, self.address_at(place), &mut parts[..self.width()]);
                Number::Float(parts)
            }
            // SAFETY: the caller vouches for the row.
            _ => unsafe { self.lanes_at(place).read(0) },
        }
    }

    /// # Safety
    ///
    /// The cursor must have this row, and be an output's.
    pub unsafe fn write(&self, columns: &Columns<'_>, place: Extents, number: Number) {
        match (self.backing, number) {
            (Backing::Writer(output), Number::Float(parts)) => {
                columns.write(output, self.address_at(place), &parts[..self.width()])
            }
            (Backing::Writer(_), _) => unreachable!("a writer takes only floats"),
            // SAFETY: the caller vouches for the row.
            _ => unsafe { self.lanes_at(place).write(0, number) },
        }
    }

    /// Copies a box into a buffer, and repeats each run's last row until it has `padded` lanes. Says
    /// whether an integer was rounded.
    ///
    /// # Safety
    ///
    /// Both must have the box, and the buffer the padding too. It must be dense along the lanes, and
    /// have stride 0 only where this cursor does.
    pub unsafe fn gather(
        &self,
        columns: &Columns<'_>,
        buffer: &Cursor,
        extents: Extents,
        padded: usize,
    ) -> bool {
        let mut extents =
            std::array::from_fn(|axis| if buffer.strides[axis] == 0 { 1 } else { extents[axis] });
        let padding = if buffer.strides[LANES] == 0 { 0 } else { padded - extents[LANES] };
        let continues =
            |cursor: &Cursor| cursor.strides[STEPS] == cursor.strides[LANES] * extents[LANES] as isize;
        if padding == 0 && continues(self) && continues(buffer) {
            extents = [extents[LINES], 1, extents[STEPS] * extents[LANES]];
        }
        let (len, mut rounds) = (extents[LANES], false);
        for place in (0..extents[LINES]).flat_map(|line| (0..extents[STEPS]).map(move |step| [line, step, 0]))
        {
            let to = buffer.lanes_at(place);
            // SAFETY: the caller vouches for the run and its padding. A buffer is aligned, and that
            // of a counter or a reader holds words.
            unsafe {
                match self.backing {
                    Backing::Memory | Backing::SwappedMemory => {
                        rounds |= convert::copy(self.lanes_at(place), to, len)
                    }
                    Backing::Reader(input) if self.strides[LANES] == 1 => {
                        let parts = with_exposed_provenance_mut(to.address);
                        columns.read(
                            input,
                            self.address_at(place),
                            std::slice::from_raw_parts_mut(parts, len * self.width()),
                        );
                    }
                    _ => (0..len).for_each(|lane| {
                        to.write(lane, self.read(columns, [place[LINES], place[STEPS], lane]))
                    }),
                }
                if padding > 0 {
                    let last = buffer.lanes_at([place[LINES], place[STEPS], len - 1]);
                    let rest = Elements { address: last.address + last.element.size(), ..last };
                    convert::copy(Elements { stride: 0, ..last }, rest, padding);
                }
            }
        }
        rounds
    }

    /// Copies lines of results out of a buffer.
    ///
    /// # Safety
    ///
    /// Both must have the lines, and this must be an output's cursor. A writer's lanes must be
    /// successive rows.
    pub unsafe fn scatter(&self, columns: &Columns<'_>, buffer: &Cursor, lines: usize, lanes: usize) {
        for place in (0..lines).map(|line| [line, 0, 0]) {
            let from = buffer.lanes_at(place);
            // SAFETY: the caller vouches for the line. A buffer is aligned, and a writer's holds floats.
            unsafe {
                if let Backing::Writer(output) = self.backing {
                    let parts = std::slice::from_raw_parts(
                        with_exposed_provenance(from.address),
                        lanes * self.width(),
                    );
                    columns.write(output, self.address_at(place), parts);
                } else {
                    convert::copy(from, self.lanes_at(place), lanes);
                }
            }
        }
    }
}
