//! The third step: what each line below the header is.

use super::declared::starts_section;
use super::records::{Cell, Delimiter, filled, mark, starts_with_any};
use crate::values::number::{is_word, looks_numeric, starts_with_digit, trim};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Row,
    /// Surely no row, and passed over in silence.
    Comment,
    /// Passed over with a warning.
    Remark,
    /// A remark if no row follows, and otherwise an error.
    Footer,
    /// A row or a comment, and so an error.
    Doubtful,
}

/// What the rows of a table look like.
#[derive(Clone, Debug)]
pub struct Rules {
    pub delimiter: Delimiter,
    /// A row has `required` cells or more, and fills at most `width`.
    pub required: usize,
    pub width: usize,
    /// The header's line, if no row could be like it. Joined files and listings in pages have it again.
    pub header: Option<Vec<u8>>,
    /// The first column holds numbers, dates or times.
    pub starts_with_value: bool,
    /// How the lines start that the user calls comments, and rows.
    pub comments: Vec<String>,
    pub labels: Vec<String>,
}

impl Rules {
    /// The role of a `line` that splits into these `cells`.
    pub fn role(&self, line: &[u8], cells: &[Cell], follows_footer: bool) -> Role {
        let (first, text) = (trim(cells[0].raw), trim(line));
        let fits = || cells.len() >= self.required && filled(cells) <= self.width;
        match mark(first).filter(|_| !cells[0].is_quoted) {
            _ if starts_with_any(line, &self.comments) => Role::Comment,
            _ if self.header.as_deref() == Some(text) => Role::Remark,
            _ if starts_with_any(line, &self.labels) => Role::Row,
            // The end of a table that was copied from Markdown, and the end of a DOS file.
            _ if matches!(text, b"```" | b"\x1a") => Role::Comment,
            Some(mark) if fits() => self.role_after_mark(mark[0], &first[mark.len()..], &cells[1..]),
            Some(_) => Role::Comment,
            None if !self.starts_with_value
                || !follows_footer && (starts_with_digit(first) || !is_word(first)) =>
            {
                Role::Row
            }
            None => self.role_of_words(text, cells, fits(), follows_footer),
        }
    }

    /// The role of a line of the rows' width whose first cell is a `mark` and a `label`.
    fn role_after_mark(&self, mark: u8, label: &[u8], others: &[Cell]) -> Role {
        let is_listed =
            !matches!(self.delimiter, Delimiter::Spaces | Delimiter::Byte(b'\t')) && self.width > 1;
        let is_spaced = label.first().map_or(!is_listed, u8::is_ascii_whitespace);
        let has_number = looks_numeric(label) || others.iter().any(|cell| looks_numeric(cell.raw));
        match (self.starts_with_value, is_spaced, mark) {
            // `#ff8800,3` and `@ann,3`
            (false, false, b'#') if is_listed || has_number => Role::Doubtful,
            (false, false, _) if is_listed || has_number => Role::Row,
            _ if !has_number => Role::Comment,
            // `#101,5`, `% off,5` and `# of items,5`
            (true, false, b'#') if is_listed => Role::Doubtful,
            (false, true, _) if mark == b'%' && !label.is_empty() || label.starts_with(b" of ") => {
                Role::Doubtful
            }
            _ => Role::Remark,
        }
    }

    /// The role of a line that may be prose, where rows start with values.
    fn role_of_words(&self, line: &[u8], cells: &[Cell], fits: bool, follows_footer: bool) -> Role {
        let is_rule = line.len() > 3 && !fits && line.iter().all(|byte| b"-=_*+|: \t".contains(byte));
        let has_number = cells.iter().any(|cell| looks_numeric(cell.raw));
        if starts_section(line, has_number) || is_rule {
            return Role::Remark;
        }
        // Between spaces, prose has the rows' width by chance. A row that is cut short has no long word.
        let is_prose = line.windows(3).any(|letters| letters.iter().all(u8::is_ascii_alphabetic))
            && cells.iter().any(|cell| is_word(trim(cell.raw)))
            && (follows_footer || !starts_with_digit(line))
            && (!fits || self.delimiter == Delimiter::Spaces && (follows_footer || !has_number));
        if self.width > 1 && is_prose { Role::Footer } else { Role::Row }
    }

    /// For each first byte of a line, whether it shows that a line of plain cells is a row.
    pub fn plain_starts(&self) -> [bool; 256] {
        let header = self.header.as_deref().filter(|line| line.iter().any(u8::is_ascii_digit));
        std::array::from_fn(|byte| match byte as u8 {
            byte if !self.comments.is_empty() || header.is_some_and(|line| line[0] == byte) => false,
            b'#' | b'%' | b'!' | b'@' | b'&' | b'/' | b'\x0c' | 0xc2 | 0xef => false,
            byte => !self.starts_with_value || b"0123456789+-.".contains(&byte),
        })
    }
}
