//! One line at the start of a table, as one delimiter splits it.

use std::ops::Range;

use super::records::{
    Cell, Delimiter, MAX_COLUMNS, cells_of, filled, line_end, mark, next_line, split, starts_with_any,
};
use crate::values::number::{is_missing, looks_numeric, starts_with_digit, trim};

/// Units that have no sign to show that they are.
const UNITS: &str = "s ms us ns sec min mn h hr dy mo yr m cm mm um nm km ft g mg kg K C degC degF deg degT rad \
    V mV A mA W kW J eV N Pa hPa kPa MPa bar Hz kHz MHz GHz dB dBm ppm ppb";

pub struct Line<'a> {
    pub start: usize,
    pub end: usize,
    /// A comment's mark is no part of these two.
    pub text: &'a [u8],
    pub cells: Vec<Cell<'a>>,
    pub is_comment: bool,
    /// How many cells are numbers, and how many stand before the empty ones at the end.
    pub numbers: usize,
    pub filled: usize,
}

impl<'a> Line<'a> {
    /// The line at `start`. It is no comment if it starts with one of the `labels`.
    pub fn read(all: &'a [u8], start: usize, delimiter: Delimiter, labels: &[String]) -> Self {
        let (mut text, mut cells) = (&all[start..line_end(all, start)], Vec::new());
        let (first, mut end) = (&text[delimiter.skip_padding(text, 0)..], next_line(all, start + text.len()));
        let mark = mark(first).filter(|_| !starts_with_any(first, labels));
        if let Some(mark) = mark {
            text = trim(&first[first.iter().take_while(|&&byte| byte == mark[0]).count()..]);
        }
        match if mark.is_some() {
            split(text, 0, delimiter, &mut cells).map(|_| end)
        } else {
            split(all, start, delimiter, &mut cells)
        } {
            Ok(next) => end = next,
            Err(_) => cells = vec![Cell { raw: text, is_quoted: false }],
        }
        let numbers = cells.iter().filter(|cell| looks_numeric(cell.raw)).count();
        Self { start, end, text, filled: filled(&cells), cells, is_comment: mark.is_some(), numbers }
    }

    /// The cell of a column, without its padding.
    pub fn cell(&self, column: usize) -> &'a [u8] {
        self.cells.get(column).map_or(&[], |cell| trim(cell.raw))
    }

    pub fn is_too_wide(&self) -> bool {
        self.text.split(|byte| b",;|\t ".contains(byte)).nth(MAX_COLUMNS).is_some()
    }

    pub fn is_dashes(&self) -> bool {
        self.text.iter().all(|byte| byte.is_ascii() && !byte.is_ascii_alphanumeric())
    }

    /// Whether its spelling alone shows that it holds units, and no names.
    pub fn has_units(&self) -> bool {
        let cells = self.cells.iter().map(|cell| trim(cell.raw)).filter(|cell| !cell.is_empty());
        let has_sign =
            |cell: &[u8]| is_plainly_no_value(cell) || cell.iter().any(|byte| b"/^%\xb0".contains(byte));
        let units =
            cells.clone().filter(|cell| has_sign(cell) || UNITS.split(' ').any(|it| it.as_bytes() == *cell));
        2 * units.count() > cells.count()
    }

    /// The other ways to split names: by any delimiter, at wide gaps, and with units kept by their names.
    pub fn splittings(&self) -> impl Iterator<Item = Vec<Cell<'a>>> {
        let text = trim(if let [only] = self.cells[..] { only.raw } else { self.text });
        let delimiters = b"\t,;".map(Delimiter::Byte).into_iter().chain([Delimiter::Spaces]);
        delimiters
            .filter_map(|it| cells_of(text, it))
            .chain([false, true].into_iter().map(|it| joined(text, it)))
    }
}

/// The words of a line, joined at single spaces, or else `by_units` as in `T (deg C) @ t=0`.
fn joined(line: &[u8], by_units: bool) -> Vec<Cell<'_>> {
    let mut names: Vec<Range<usize>> = Vec::new();
    for Cell { raw: word, .. } in cells_of(line, Delimiter::Spaces).unwrap_or_default() {
        let at = word.as_ptr().addr() - line.as_ptr().addr();
        let bracket = line[..at].iter().rev().take(40).find(|byte| b"()[]".contains(byte));
        let is_unit = matches!(word, [b'(' | b'[', ..] | b"@")
            || matches!(bracket, Some(b'(' | b'['))
            || line[..at].ends_with(b" @ ");
        match names.last_mut() {
            Some(name) if by_units && is_unit || !by_units && name.end + 1 == at => {
                name.end = at + word.len()
            }
            _ => names.push(at..at + word.len()),
        }
    }
    names.into_iter().map(|name| Cell { raw: &line[name], is_quoted: false }).collect()
}

/// Whether a cell is in brackets or all dashes.
pub fn is_plainly_no_value(cell: &[u8]) -> bool {
    matches!(cell, [b'(' | b'[', .., b')' | b']']) || cell.iter().all(|byte| b"-=:".contains(byte))
}

/// Whether a cell above numbers could be their unit. `12 kg`, `<0.1` and `#DIV/0!` are values that went wrong.
pub fn is_unit(cell: &[u8], missing: &[String]) -> bool {
    match cell {
        [b'1', b'/', ..] | [b'1', b'0', b'^' | b'*', ..] | b"nA" => true,
        [b'<' | b'>' | b'$', rest @ ..] | rest if starts_with_digit(rest) => false,
        [b'#', _, ..] => false,
        _ => !is_missing(cell) && !looks_numeric(cell) && !missing.iter().any(|mark| mark.as_bytes() == cell),
    }
}
