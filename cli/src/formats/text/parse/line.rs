//! One line at the start of a table, as one delimiter splits it.

use std::collections::HashMap;
use std::ops::Range;

use super::records::{Cell, Delimiter, line_end, next_line, split};
use super::remarks::{self, starts_with_digit};
use crate::values::number::{is_missing, looks_numeric, trim};
use crate::wording::decode;

pub struct Line<'a> {
    pub start: usize,
    pub end: usize,
    pub cells: Vec<Cell<'a>>,
    /// The comment mark that it starts with, which is no part of its cells.
    pub mark: Option<&'static [u8]>,
    pub numbers: usize,
    /// Cells that are neither a number nor a missing one.
    pub words: usize,
}

impl<'a> Line<'a> {
    /// The line at `start`, which may be a comment.
    pub fn read(text: &'a [u8], start: usize, delimiter: Delimiter) -> Self {
        let first = Delimiter::Spaces.skip_padding(text, start);
        // A first column may be named `#`, or hold `#N/A`.
        let is_hash = text[first..].strip_prefix(b"#").is_some_and(|rest| {
            rest.first().is_none_or(|&byte| delimiter != Delimiter::Byte(byte) || byte == b'\t')
                && !rest.starts_with(b"N/A")
        });
        let Some(mark) = remarks::mark(&text[first..]).or(is_hash.then_some(b"#")) else {
            return Self::plain(text, start, delimiter);
        };
        let scope = &text[..line_end(text, start)];
        let from = after_mark(scope, start, mark);
        let cells = cells_of(&scope[from..], delimiter).unwrap_or_else(|| vec![unquoted(&scope[from..])]);
        Self::new(start, next_line(text, scope.len()), cells, Some(mark))
    }

    /// The line at `start`, with any mark as a part of its first cell.
    pub fn plain(text: &'a [u8], start: usize, delimiter: Delimiter) -> Self {
        let mut cells = Vec::new();
        let end = split(text, start, delimiter, &mut cells).unwrap_or_else(|_| {
            cells = vec![unquoted(&text[start..line_end(text, start)])];
            next_line(text, line_end(text, start))
        });
        Self::new(start, end, cells, None)
    }

    fn new(start: usize, end: usize, cells: Vec<Cell<'a>>, mark: Option<&'static [u8]>) -> Self {
        let filled = cells.iter().map(|cell| trim(cell.raw)).filter(|cell| !is_missing(cell));
        let numbers = filled.clone().filter(|cell| looks_numeric(cell)).count();
        Self { start, end, mark, numbers, words: filled.count() - numbers, cells }
    }

    /// Splits a line of words in another way, if that gives a name for each of `width` columns.
    ///
    /// NumPy writes `# x y` with spaces whatever the delimiter, and solvers write `x  T (K)` or
    /// `Step Nr.  Time` above columns that any space separates.
    pub fn split_as_headings(&mut self, text: &'a [u8], delimiter: Delimiter, width: usize) {
        let may_differ = delimiter == Delimiter::Spaces || self.is_comment() && self.cells.len() == 1;
        if self.cells.len() == width || self.words <= self.numbers || !may_differ {
            return;
        }
        let scope = &text[..line_end(text, self.start)];
        let line = &scope[self.mark.map_or(self.start, |mark| after_mark(scope, self.start, mark))..];
        let ways = [
            cells_of(line, Delimiter::Spaces),
            Some(joined(line, |gap, _, _| gap == b" ")),
            Some(joined(line, |_, name, word| is_unit(name, word))),
            cells_of(line, Delimiter::Byte(b',')),
        ];
        if let Some(cells) = ways.into_iter().flatten().find(|cells| cells.len() == width) {
            *self = Self::new(self.start, self.end, cells, self.mark);
        }
    }

    pub fn is_comment(&self) -> bool {
        self.mark.is_some()
    }

    /// Whether its mark may be the start of a row's label.
    pub fn may_have_label(&self, text: &[u8]) -> bool {
        self.numbers > 0
            && self.cells.len() > 1
            && text.get(self.start + 1).is_some_and(u8::is_ascii_alphanumeric)
    }

    pub fn filled(&self) -> usize {
        self.cells.iter().rposition(|cell| !trim(cell.raw).is_empty()).map_or(0, |last| last + 1)
    }

    /// Whether it could name every column of `row`. An index column has no name.
    pub fn fits(&self, row: &Line) -> bool {
        self.cells.len() == row.cells.len() || self.filled() == row.filled()
    }

    pub fn is_all_words(&self) -> bool {
        self.numbers == 0 && self.words > 0
    }

    /// Whether it names its columns, unlike a title that a spreadsheet has padded with delimiters.
    pub fn is_full(&self) -> bool {
        self.is_all_words() && self.words + usize::from(self.first().is_empty()) >= self.cells.len()
    }

    pub fn first(&self) -> &'a [u8] {
        trim(self.cells[0].raw)
    }

    /// Whether its first cell is a number, a date or a time.
    pub fn starts_with_value(&self) -> bool {
        starts_with_digit(self.first()) || looks_numeric(self.first())
    }

    pub fn starts_with_word(&self) -> bool {
        !self.starts_with_value() && !is_missing(self.first())
    }

    pub fn names(&self) -> Vec<String> {
        self.cells.iter().map(|cell| decode(&cell.text()).trim().to_owned()).collect()
    }

    pub fn places(&self, wanted: &[String]) -> Vec<(usize, usize)> {
        places(&self.names(), wanted)
    }
}

/// For each wanted name that is among `names`, where.
pub fn places(names: &[String], wanted: &[String]) -> Vec<(usize, usize)> {
    let names: HashMap<_, _> = names.iter().map(|name| name.to_lowercase()).zip(0..).collect();
    let place = |(index, name): (usize, &String)| Some((index, *names.get(&name.to_lowercase())?));
    wanted.iter().enumerate().filter_map(place).collect()
}

/// The cells of a single line, unless a quote in it is left open.
pub fn cells_of(line: &[u8], delimiter: Delimiter) -> Option<Vec<Cell<'_>>> {
    let mut cells = Vec::new();
    split(line, 0, delimiter, &mut cells).ok().map(|_| cells)
}

fn unquoted(raw: &[u8]) -> Cell<'_> {
    Cell { raw, is_quoted: false }
}

fn after_mark(text: &[u8], start: usize, mark: &[u8]) -> usize {
    let first = Delimiter::Spaces.skip_padding(text, start);
    let marks = text[first..].iter().take_while(|&&byte| byte == mark[0]).count();
    Delimiter::Spaces.skip_padding(text, first + marks)
}

/// The words of a line, each joined to the name before it where `belongs(gap, name, word)`.
fn joined(line: &[u8], belongs: impl Fn(&[u8], &[u8], &[u8]) -> bool) -> Vec<Cell<'_>> {
    let mut names: Vec<Range<usize>> = Vec::new();
    let mut at = Delimiter::Spaces.skip_padding(line, 0);
    while at < line.len() {
        let end = Delimiter::Spaces.cell_end(line, at);
        match names.last_mut() {
            Some(name) if belongs(&line[name.end..at], &line[name.clone()], &line[at..end]) => name.end = end,
            _ => names.push(at..end),
        }
        at = Delimiter::Spaces.skip_padding(line, end);
    }
    names.into_iter().map(|name| unquoted(&line[name])).collect()
}

/// Whether `word` is a part of the unit or the parameter after `name`, as in `T (deg C) @ t=0`.
fn is_unit(name: &[u8], word: &[u8]) -> bool {
    let last_bracket = name.iter().rev().take(40).find(|byte| b"()[]".contains(byte));
    matches!(word, [b'(' | b'[', ..] | b"@")
        || matches!(last_bracket, Some(b'(' | b'['))
        || name.ends_with(b" @")
}
