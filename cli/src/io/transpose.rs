//! Reads an array in a file with its axes in another order, a window at a time.

use std::io::{self, BufReader, Cursor, Read, Seek, SeekFrom};

use super::origin::Region;

const WINDOW_BYTES: u64 = 8 << 20;

/// Gives the items of a row-major array as if its axes were in another order.
pub struct Transposed {
    file: BufReader<Region>,
    item_size: u64,
    /// For each axis in the new order, its size and its stride in the file, in items.
    axes: Vec<(u64, u64)>,
    next_item: u64,
    window: Cursor<Vec<u8>>,
}

impl Transposed {
    /// `order` lists the axes of `shape` from the slowest to the fastest.
    pub fn new(file: Region, item_size: usize, shape: &[u64], order: &[usize]) -> Self {
        let axes = order.iter().map(|&axis| (shape[axis], shape[axis + 1..].iter().product())).collect();
        let file = BufReader::with_capacity(4096, file);
        Self { file, item_size: item_size as u64, axes, next_item: 0, window: Cursor::default() }
    }

    /// Loads as many whole slices of the fastest axes as fit.
    fn load(&mut self) -> io::Result<()> {
        let (mut rest, mut start, mut items) = (self.next_item, 0, 1);
        let budget = numlift::shrunk((WINDOW_BYTES / self.item_size).max(1) as usize, 1) as u64;
        // For each axis of the window: its stride in the file, its size, and its stride in the window.
        let (mut spans, mut is_whole) = (Vec::new(), true);
        for &(size, stride) in self.axes.iter().rev() {
            let index = rest % size;
            rest /= size;
            start += index * stride;
            if is_whole {
                let count = (size - index).min(budget / items);
                spans.push((stride, count, items));
                items *= count;
                is_whole = count == size;
            }
        }
        // Visiting the items in the file's order lets the buffer serve most of them.
        spans.sort_unstable();
        let size = self.item_size as usize;
        let window = self.window.get_mut();
        window.resize(items as usize * size, 0);
        self.file.seek(SeekFrom::Start(start * self.item_size))?;
        let (mut indices, mut place) = (vec![0; spans.len()], 0);
        for _ in 0..items {
            self.file.read_exact(&mut window[place as usize * size..][..size])?;
            let mut step = -1;
            for (index, &(stride, count, window_stride)) in indices.iter_mut().zip(&spans) {
                if *index + 1 < count {
                    (*index, step, place) = (*index + 1, step + stride as i64, place + window_stride);
                    break;
                }
                (step, place) = (step - (*index * stride) as i64, place - *index * window_stride);
                *index = 0;
            }
            self.file.seek_relative(step * size as i64)?;
        }
        self.next_item += items;
        self.window.set_position(0);
        Ok(())
    }
}

impl Read for Transposed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let is_used_up = self.window.position() == self.window.get_ref().len() as u64;
        if is_used_up && self.next_item < self.axes.iter().map(|(size, _)| size).product() {
            self.load()?;
        }
        self.window.read(buffer)
    }
}
