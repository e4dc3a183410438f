//! Tells the rows of a table from the other lines that stand among them.

use super::records::{Cell, Delimiter, line_end};
use crate::values::number::{is_missing, looks_numeric, trim};
use crate::wording::{decode, shown};

/// What programs other than those that use `#` put before a comment or a command.
const MARKS: [&[u8]; 5] = [b"%", b"@", b"!", b"&", b"//"];

/// What starts a line between two runs of rows: in LTspice, Tecplot and Fluent.
const SECTIONS: [&[u8]; 4] = [b"Step Information:", b"ZONE ", b"((xy/key/label", b")"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Row,
    /// Surely no row, and passed over in silence.
    Comment,
    /// Passed over with a warning.
    Remark,
    /// A remark if no row follows, and otherwise a broken row.
    Footer,
}

/// The lines that were passed over.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Remarks {
    pub count: u64,
    /// The number of the first, and its text as a message shows it.
    pub first: Option<(u64, String)>,
}

impl Remarks {
    /// Counts the line at the start of `text`.
    pub fn add(&mut self, line: u64, text: &[u8]) {
        self.count += 1;
        self.first.get_or_insert_with(|| (line, shown(&decode(&text[..line_end(text, 0)]))));
    }

    pub fn and(self, later: Self) -> Self {
        Self { count: self.count + later.count, first: self.first.or(later.first) }
    }
}

/// What the rows of a table look like.
#[derive(Clone, Copy)]
pub struct Pattern<'a> {
    pub delimiter: Delimiter,
    pub names: &'a [String],
    /// The first column holds numbers.
    pub starts_with_number: bool,
    /// Some column does.
    pub has_numbers: bool,
}

/// The comment mark other than `#` that `text` starts with.
#[inline]
pub fn mark(text: &[u8]) -> Option<&'static [u8]> {
    MARKS.into_iter().find(|mark| text.starts_with(mark))
}

/// Whether a cell starts as a number, a date or a time does.
#[inline]
pub fn starts_with_digit(cell: &[u8]) -> bool {
    matches!(cell, [b'0'..=b'9', ..] | [b'+' | b'-' | b'.', b'0'..=b'9' | b'.', ..])
}

fn is_word(cell: &Cell) -> bool {
    !is_missing(trim(cell.raw)) && !looks_numeric(cell.raw)
}

fn has_value(cells: &[Cell]) -> bool {
    cells.iter().any(|cell| looks_numeric(cell.raw))
}

impl Pattern<'_> {
    /// The role of a `line` that splits into these `cells`.
    pub fn role(&self, line: &[u8], cells: &[Cell]) -> Role {
        let first = cells[0].raw.trim_ascii();
        if self.is_header(cells) {
            return Role::Remark;
        }
        match (cells[0].is_quoted, first, mark(first)) {
            (true, ..) => Role::Row,
            (_, [b'#', ..], _) => self.role_after_hash(cells),
            // The end of a table that was copied from Markdown, and the end of a DOS file.
            (_, b"```" | b"\x1a", _) if cells.len() == 1 => Role::Comment,
            (_, _, Some(mark)) => self.role_after_mark(&first[mark.len()..], cells),
            _ if self.starts_with_number && is_word(&cells[0]) => self.role_of_words(trim(line), cells),
            _ => Role::Row,
        }
    }

    /// Files that are joined, and listings in pages, have their header again.
    fn is_header(&self, cells: &[Cell]) -> bool {
        let is_name = |(cell, name): (&Cell, &String)| trim(cell.raw) == name.as_bytes();
        self.has_numbers
            && cells.len() == self.names.len()
            && cells.iter().zip(self.names).all(is_name)
            && !has_value(cells)
    }

    /// `#12` and `#DIV/0!` can be the first cell of a row.
    fn role_after_hash(&self, cells: &[Cell]) -> Role {
        let rest = &cells[0].raw.trim_ascii()[1..];
        let is_spaced = rest.first().is_none_or(u8::is_ascii_whitespace);
        let fits = cells.len() == self.names.len();
        let has_value = has_value(cells) || looks_numeric(rest);
        if rest.is_empty() && self.delimiter == Delimiter::Spaces {
            return if fits && has_value { Role::Remark } else { Role::Comment };
        }
        let is_commented_out =
            self.starts_with_number && !rest.is_empty() && (is_spaced || looks_numeric(rest));
        if !fits {
            let is_broken_row = !is_spaced && !is_commented_out && has_value;
            return if is_broken_row { Role::Row } else { Role::Comment };
        }
        let is_spreadsheet_error = matches!(rest, b"N/A" | [.., b'!' | b'?' | b'#']);
        let is_prose = !has_value && (is_spaced || self.starts_with_number && !is_spreadsheet_error);
        match (is_prose, is_commented_out) {
            (true, _) if is_spaced && cells.len() == 1 && self.starts_with_number => Role::Comment,
            (false, false) => Role::Row,
            _ => Role::Remark,
        }
    }

    /// `@alice` can be the first cell of a row.
    fn role_after_mark(&self, rest: &[u8], cells: &[Cell]) -> Role {
        let is_spaced = rest.first().is_none_or(u8::is_ascii_whitespace);
        let is_remark = match (cells.len() == self.names.len(), self.starts_with_number) {
            (true, true) => is_spaced || cells.len() > 1 && !has_value(cells),
            (true, false) => false,
            (false, true) => true,
            (false, false) => is_spaced || !has_value(cells),
        };
        if is_remark { Role::Remark } else { Role::Row }
    }

    /// The role of a line that has a word where the rows have a number.
    fn role_of_words(&self, line: &[u8], cells: &[Cell]) -> Role {
        let width = self.names.len();
        let key = line.iter().take_while(|byte| byte.is_ascii_uppercase()).count();
        let is_zone_setting = key > 0 && line.get(key) == Some(&b'=') && !has_value(cells);
        let is_rule = line.len() > 3 && line.iter().all(|byte| b"-=_*+|: \t".contains(byte));
        if SECTIONS.iter().any(|start| line.starts_with(start))
            || width > 1 && (is_zone_setting || is_rule && cells.len() != width)
        {
            return Role::Remark;
        }
        let is_mostly_words = cells.iter().filter(|cell| is_word(cell)).count() * 2 > cells.len();
        let is_out_of_shape = cells.len() != width || self.delimiter == Delimiter::Spaces && is_mostly_words;
        // What is left of a row that is cut off in its first cell is no footer.
        let is_cut = ["true", "false", "infinity", "none", "null"]
            .iter()
            .any(|word| word.as_bytes().starts_with(&line.to_ascii_lowercase()));
        let has_prose = line.windows(3).any(|letters| letters.iter().all(u8::is_ascii_alphabetic));
        let is_prose =
            is_out_of_shape && has_prose && !is_cut && (cells.len() != width || !starts_with_digit(line));
        if width > 1 && is_prose { Role::Footer } else { Role::Row }
    }
}
