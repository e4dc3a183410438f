//! Cuts a stream of text into blocks of whole records.

use std::io::{self, Read};
use std::mem;

use numlift::shrunk;

use super::parse::records::{Delimiter, whole_records};

/// Files that are read side by side share this size, but each has at least the least.
const BLOCK_BYTES: usize = 1 << 19;
const LEAST_BLOCK_BYTES: usize = 1 << 12;

/// Bounds the memory that a file with no line ends, or with a quote left open, can take.
pub const MAX_RECORD_BYTES: usize = 32 << 20;

pub struct Blocks {
    reader: Box<dyn Read>,
    delimiter: Delimiter,
    size: usize,
    /// The start of a record that the last block did not hold.
    rest: Vec<u8>,
    is_at_end: bool,
}

impl Blocks {
    pub fn new(reader: Box<dyn Read>, delimiter: Delimiter, other_files: usize) -> Self {
        let size = shrunk((BLOCK_BYTES / (other_files + 1)).max(LEAST_BLOCK_BYTES), 1);
        Self { reader, delimiter, size, rest: Vec::new(), is_at_end: false }
    }

    pub fn next_block(&mut self) -> io::Result<Option<Vec<u8>>> {
        let mut block = mem::take(&mut self.rest);
        while !self.is_at_end {
            if block.len() >= MAX_RECORD_BYTES {
                return Err(too_long());
            }
            self.is_at_end = !read_more(&mut self.reader, self.size.max(block.len()), &mut block)?;
            // The last block then starts well before the end, so that a footer is seen in one piece.
            let whole = block.len().saturating_sub(self.size / 32);
            let length = if self.is_at_end { 0 } else { whole_records(&block[..whole], self.delimiter) };
            // A blank line stays with the row below it, which may start another table.
            let blank = [&b"\n\n"[..], b"\n\r\n"].into_iter().find(|end| block[..length].ends_with(end));
            let length = length - blank.map_or(0, |end| end.len() - 1);
            if length > 0 {
                self.rest = block.split_off(length);
                break;
            }
        }
        Ok(Some(block).filter(|block| !block.is_empty()))
    }
}

pub fn too_long() -> io::Error {
    io::Error::other(format!("a row is longer than {} MiB; a quote may be left open", MAX_RECORD_BYTES >> 20))
}

/// Appends `count` bytes to `text`, and tells whether there were that many.
pub fn read_more(reader: &mut dyn Read, count: usize, text: &mut Vec<u8>) -> io::Result<bool> {
    text.reserve_exact(count);
    Ok(reader.take(count as u64).read_to_end(text)? == count)
}
