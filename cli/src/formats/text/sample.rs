//! The start of a text, read as far as it is looked at.

use std::io::{self, Read};

use super::blocks::{MAX_RECORD_BYTES, read_more, too_long};
use super::parse::records::{line_end, mark, next_line, whole_lines};

/// The most lines that are looked at, comments included.
const MAX_LINES: u64 = 200_000;

pub struct Sample<'a> {
    reader: Box<dyn Read + 'a>,
    pub text: Vec<u8>,
    is_whole: bool,
}

impl<'a> Sample<'a> {
    pub fn new(reader: Box<dyn Read + 'a>) -> Self {
        Self { reader, text: Vec::new(), is_whole: false }
    }

    /// Reads `lines` lines from `start` on, or five and about `bytes`, and gives their end. Blank lines
    /// and comments do not count.
    pub fn extend(&mut self, start: usize, lines: u64, bytes: usize) -> io::Result<usize> {
        let (mut at, mut count, mut size, mut all) = (start, 0, 0, 0);
        loop {
            let known = if self.is_whole { self.text.len() } else { whole_lines(&self.text) };
            while at < known {
                let line = &self.text[at..line_end(&self.text, at)];
                let first = line.trim_ascii_start();
                let is_comment = mark(first)
                    .is_some_and(|mark| !first[mark.len()..].first().is_some_and(u8::is_ascii_alphanumeric));
                at = next_line(&self.text, at + line.len());
                if !first.is_empty() && !is_comment {
                    (count, size) = (count + 1, size + line.len());
                }
                all += 1;
                if all >= MAX_LINES.max(lines) || count >= lines || count >= 5 && size >= bytes {
                    return Ok(at);
                }
            }
            if self.is_whole || self.text.len() >= MAX_RECORD_BYTES {
                return if known > 0 || self.is_whole { Ok(at.min(known)) } else { Err(too_long()) };
            }
            let more = self.text.len().clamp(1 << 14, 8 << 20);
            self.is_whole = !read_more(&mut self.reader, more, &mut self.text)?;
        }
    }
}
