//! Splits text into records and cells.
//!
//! This is RFC 4180 with what real files add to it and CSV libraries leave out: spaces before an
//! opening quote, columns aligned with spaces, and cutting a file into blocks that parse apart.

use std::borrow::Cow;

use memchr::{memchr, memchr2, memchr2_iter, memrchr2};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delimiter {
    Byte(u8),
    /// Any run of spaces and tabs.
    Spaces,
}

impl Delimiter {
    /// The delimiter for a character, unless that can be part of a number, a quote or a line end.
    pub fn new(byte: u8) -> Option<Self> {
        let is_taken = byte.is_ascii_alphanumeric() || b"\"\n\r.+-".contains(&byte);
        (byte.is_ascii() && !is_taken).then_some(Delimiter::Byte(byte))
    }

    #[inline]
    pub fn matches(self, byte: u8) -> bool {
        match self {
            Delimiter::Byte(delimiter) => byte == delimiter,
            Delimiter::Spaces => byte == b' ' || byte == b'\t',
        }
    }

    /// The first position from `at` on that is not padding.
    #[inline]
    pub fn skip_padding(self, text: &[u8], mut at: usize) -> usize {
        while matches!(text.get(at), Some(&byte @ (b' ' | b'\t')) if self != Delimiter::Byte(byte)) {
            at += 1;
        }
        at
    }

    /// The end of an unquoted cell.
    #[inline]
    pub fn cell_end(self, text: &[u8], at: usize) -> usize {
        let length = match self {
            Delimiter::Byte(delimiter) => memchr::memchr3(delimiter, b'\n', b'\r', &text[at..]),
            Delimiter::Spaces => text[at..].iter().position(|byte| b" \t\n\r".contains(byte)),
        };
        length.map_or(text.len(), |length| at + length)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Cell<'a> {
    /// What stands between the quotes, or else between the delimiters.
    pub raw: &'a [u8],
    pub is_quoted: bool,
}

impl<'a> Cell<'a> {
    pub const EMPTY: Self = Cell { raw: &[], is_quoted: false };

    /// The content, with doubled quotes made single.
    pub fn text(self) -> Cow<'a, [u8]> {
        if !self.is_quoted || !self.raw.contains(&b'"') {
            return Cow::Borrowed(self.raw);
        }
        let mut is_second = true;
        let first_of_each_pair = |byte: &u8| {
            is_second ^= *byte == b'"';
            *byte != b'"' || !is_second
        };
        Cow::Owned(self.raw.iter().copied().filter(first_of_each_pair).collect())
    }

    pub fn is_blank(self) -> bool {
        !self.is_quoted && crate::values::number::trim(self.raw).is_empty()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QuoteFault {
    /// The text ends inside quotes.
    Unclosed,
    /// The next quote is on a later line and does not end a cell, so the two are no pair.
    Unpaired,
}

/// Splits the record that starts at `start` into `cells`, and gives the start of the next.
pub fn split<'a>(
    text: &'a [u8],
    start: usize,
    delimiter: Delimiter,
    cells: &mut Vec<Cell<'a>>,
) -> Result<usize, QuoteFault> {
    cells.clear();
    // A quote in a comment must not swallow the rows below it.
    let is_remark = text[start..].starts_with(b"# ");
    let scope = if is_remark { &text[..line_end(text, start)] } else { text };
    let mut at = start;
    loop {
        let first = delimiter.skip_padding(scope, at);
        if delimiter == Delimiter::Spaces {
            if at > start && is_line_end(scope, first) {
                return Ok(next_line(text, first));
            }
            at = first;
        }
        let (cell, end) = match scope.get(first) {
            Some(b'"') => match quoted(scope, first, delimiter) {
                Err(_) if is_remark => unquoted(scope, at, at, delimiter),
                result => result?,
            },
            _ => unquoted(scope, at, at, delimiter),
        };
        cells.push(cell);
        if is_line_end(scope, end) {
            return Ok(next_line(text, end));
        }
        at = end + 1;
    }
}

fn unquoted(text: &[u8], start: usize, search_from: usize, delimiter: Delimiter) -> (Cell<'_>, usize) {
    let end = delimiter.cell_end(text, search_from);
    (Cell { raw: &text[start..end], is_quoted: false }, end)
}

fn quoted(text: &[u8], open: usize, delimiter: Delimiter) -> Result<(Cell<'_>, usize), QuoteFault> {
    let mut close = open + 1;
    loop {
        close += memchr(b'"', &text[close..]).ok_or(QuoteFault::Unclosed)?;
        if text.get(close + 1) != Some(&b'"') {
            break;
        }
        close += 2;
    }
    let raw = &text[open + 1..close];
    let end =
        if delimiter == Delimiter::Spaces { close + 1 } else { delimiter.skip_padding(text, close + 1) };
    if is_line_end(text, end) || delimiter.matches(text[end]) {
        Ok((Cell { raw, is_quoted: true }, end))
    } else if memchr2(b'\n', b'\r', raw).is_some() {
        Err(QuoteFault::Unpaired)
    } else {
        // As in `"Big" Al`, the quotes are part of the text.
        Ok(unquoted(text, open, close, delimiter))
    }
}

#[inline]
pub fn is_line_end(text: &[u8], at: usize) -> bool {
    matches!(text.get(at), None | Some(b'\n' | b'\r'))
}

pub fn line_end(text: &[u8], at: usize) -> usize {
    memchr2(b'\n', b'\r', &text[at..]).map_or(text.len(), |length| at + length)
}

/// The start of the line after the one that ends at `end`.
#[inline]
pub fn next_line(text: &[u8], end: usize) -> usize {
    match text[end..] {
        [] => end,
        [b'\r', b'\n', ..] => end + 2,
        // Python writes this on Windows when a file is opened for CSV in text mode.
        [b'\r', b'\r', b'\n', ..] => end + 3,
        _ => end + 1,
    }
}

pub fn count_lines(text: &[u8]) -> u64 {
    let mut next = 0;
    let is_new_end = |&end: &usize| {
        let is_new = end >= next;
        next = next.max(next_line(text, end));
        is_new
    };
    memchr2_iter(b'\n', b'\r', text).filter(is_new_end).count() as u64
}

/// The length of the whole lines at the start of `text`, when more text may follow.
pub fn whole_lines(text: &[u8]) -> usize {
    let undecided = text.iter().rev().take(2).take_while(|&&byte| byte == b'\r').count();
    memrchr2(b'\n', b'\r', &text[..text.len() - undecided]).map_or(0, |end| end + 1)
}

/// The length of the whole records at the start of `text`, when more text may follow.
pub fn whole_records(text: &[u8], delimiter: Delimiter) -> usize {
    let text = &text[..whole_lines(text)];
    let (mut at, mut cells) = (0, Vec::new());
    while let Some(quote) = memchr(b'"', &text[at..]) {
        let start = memrchr2(b'\n', b'\r', &text[at..at + quote]).map_or(at, |end| at + end + 1);
        match split(text, start, delimiter, &mut cells) {
            Ok(next) => at = next,
            Err(QuoteFault::Unclosed) => return start,
            Err(QuoteFault::Unpaired) => break,
        }
    }
    text.len()
}
