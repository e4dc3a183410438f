//! Splits text into records and cells.
//!
//! This is RFC 4180 with what real files add to it and CSV libraries leave out: spaces before an
//! opening quote, columns aligned with spaces, and cutting a file into blocks that parse apart.

use std::borrow::Cow;

use memchr::{memchr, memchr2, memchr2_iter, memrchr2};

use crate::values::number::{NO_BREAK_SPACE, is_real_part, starts_with_digit, trim};
use crate::values::spreadsheet::without_apostrophe;

/// Bounds the memory that one line can take.
pub const MAX_COLUMNS: usize = 200_000;

/// The mark of a comment that `text` starts with. A spreadsheet's errors have none.
pub fn mark(text: &[u8]) -> Option<&[u8]> {
    let errors = ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"];
    match text {
        [b'#', ..] if errors.iter().any(|error| text.starts_with(error.as_bytes())) => None,
        [b'#' | b'%' | b'!' | b'@' | b'&', ..] => Some(&text[..1]),
        _ => text.starts_with(b"//").then(|| &text[..2]),
    }
}

/// Whether a line starts with one of the `texts`, after any padding, empty cells and quote.
pub fn starts_with_any(line: &[u8], texts: &[String]) -> bool {
    let lead = || line.iter().take_while(|byte| b" \t,;|\"".contains(byte)).count();
    texts.iter().any(|text| line.starts_with(text.as_bytes()) || line[lead()..].starts_with(text.as_bytes()))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delimiter {
    Byte(u8),
    /// Any run of spaces, no-break spaces and tabs.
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
            Delimiter::Spaces => (at..text.len())
                .position(|at| matches!(text[at..], [b' ' | b'\t' | b'\n' | b'\r', ..] | [0xc2, 0xa0, ..])),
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

    /// The content, with doubled quotes made single, and without the apostrophe that defuses a formula.
    pub fn text(self) -> Cow<'a, [u8]> {
        let raw = without_apostrophe(self.raw);
        if !self.is_quoted || !raw.contains(&b'"') {
            return Cow::Borrowed(raw);
        }
        // Every other part is the empty one inside a pair.
        let parts = raw.split(|&byte| byte == b'"').step_by(2);
        Cow::Owned(parts.collect::<Vec<_>>().join(&b'"'))
    }

    pub fn is_blank(self) -> bool {
        !self.is_quoted && trim(self.raw).is_empty()
    }

    pub fn name(self) -> String {
        String::from_utf8_lossy(&self.text()).trim().to_owned()
    }

    pub fn ends_in_delimiter(self) -> bool {
        !self.is_quoted && matches!(self.raw.last(), Some(b',' | b';'))
    }
}

/// How many cells there are before the empty ones at the end.
pub fn filled(cells: &[Cell]) -> usize {
    cells.iter().rposition(|cell| !trim(cell.raw).is_empty()).map_or(0, |last| last + 1)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The text ends inside quotes.
    Unclosed,
    /// The next quote is on a later line and does not end a cell, so the two are no pair.
    Unpaired,
    TooWide,
}

/// Splits the record that starts at `start` into `cells`, and gives the start of the next.
pub fn split<'a>(
    text: &'a [u8],
    start: usize,
    delimiter: Delimiter,
    cells: &mut Vec<Cell<'a>>,
) -> Result<usize, Fault> {
    cells.clear();
    // A quote in a comment must not swallow the rows below it.
    let is_remark = mark(&text[start..]).is_some_and(|mark| text.get(start + mark.len()) == Some(&b' '));
    let scope = if is_remark { &text[..line_end(text, start)] } else { text };
    let mut at = start;
    loop {
        let mut first = delimiter.skip_padding(scope, at);
        if delimiter == Delimiter::Spaces {
            while scope[first..].starts_with(NO_BREAK_SPACE) {
                first = delimiter.skip_padding(scope, first + NO_BREAK_SPACE.len());
            }
            if at > start && is_line_end(scope, first) {
                return Ok(next_line(text, first));
            }
            at = first;
        }
        let end = match scope.get(first) {
            Some(b'"') => match quoted(scope, first, delimiter, cells) {
                Err(_) if is_remark => unquoted(scope, at, at, delimiter, cells),
                result => result?,
            },
            _ => unquoted(scope, at, at, delimiter, cells),
        };
        if is_line_end(scope, end) {
            return Ok(next_line(text, end));
        }
        if cells.len() >= MAX_COLUMNS {
            return Err(Fault::TooWide);
        }
        at = end + usize::from(delimiter != Delimiter::Spaces);
    }
}

/// The cells of a single line, unless a quote in it is left open.
pub fn cells_of(line: &[u8], delimiter: Delimiter) -> Option<Vec<Cell<'_>>> {
    let mut cells = Vec::new();
    split(line, 0, delimiter, &mut cells).ok().map(|_| cells)
}

/// Adds the cell, and gives its end.
fn unquoted<'a>(
    text: &'a [u8],
    start: usize,
    search_from: usize,
    delimiter: Delimiter,
    cells: &mut Vec<Cell<'a>>,
) -> usize {
    let mut end = delimiter.cell_end(text, search_from);
    // ngspice puts a tab between the parts of a complex number.
    if text[start..end].strip_suffix(b",").is_some_and(is_real_part) {
        let next = Delimiter::Spaces.skip_padding(text, end);
        end = if starts_with_digit(&text[next..]) { delimiter.cell_end(text, next) } else { end };
    }
    cells.push(Cell { raw: &text[start..end], is_quoted: false });
    end
}

/// Adds the cell, and gives its end.
fn quoted<'a>(
    text: &'a [u8],
    open: usize,
    delimiter: Delimiter,
    cells: &mut Vec<Cell<'a>>,
) -> Result<usize, Fault> {
    let mut close = open + 1;
    loop {
        close += memchr(b'"', &text[close..]).ok_or(Fault::Unclosed)?;
        if text.get(close + 1) != Some(&b'"') {
            break;
        }
        close += 2;
    }
    let raw = &text[open + 1..close];
    let end =
        if delimiter == Delimiter::Spaces { close + 1 } else { delimiter.skip_padding(text, close + 1) };
    if is_line_end(text, end) || delimiter.matches(text[end]) {
        cells.push(Cell { raw, is_quoted: true });
        Ok(end)
    } else if memchr2(b'\n', b'\r', raw).is_some() {
        Err(Fault::Unpaired)
    } else {
        // As in `"Big" Al`, the quotes are part of the text.
        Ok(unquoted(text, open, close, delimiter, cells))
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
            Err(Fault::Unclosed) => return start,
            Err(_) => break,
        }
    }
    text.len()
}
