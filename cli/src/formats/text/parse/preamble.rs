//! The lines between the start of a file or its header and the first row: settings and units.

use std::collections::HashMap;

use super::line::Line;
use super::reading::{Hints, Reading};
use super::records::Delimiter;
use crate::values::number::{is_missing, looks_numeric, trim};

/// Data loggers write a line of units and one that says how each value was sampled.
const MAX_UNIT_LINES: usize = 3;

/// Headings that rows seldom fill, and that cannot be the rest of a name with a space in it.
const NOTES: [&str; 6] = ["comment", "comments", "note", "notes", "remark", "remarks"];

/// The first row from `start` on, if the lines above it start with words and the rows with values:
///
/// ```text
/// Rate,1000
/// Gain,2
/// 0,0.5       <- this one
/// 1,0.75
/// ```
pub fn row_below_settings<'r, 'a>(reading: &'r Reading<'a>, start: usize) -> Option<&'r Line<'a>> {
    let is_row = |line: &&Line| {
        line.words == 0 || line.numbers > 0 && reading.is_typical(line) && !line.starts_with_word()
    };
    let first = reading.plain_lines(start).find(is_row)?;
    let rows = reading.plain_lines(first.start).filter(|line| line.numbers > 0 && reading.is_typical(line));
    let values = rows.clone().filter(|line| line.starts_with_value()).count();
    (values > 1 && 4 * values >= 3 * rows.count() || values == 1 && first.words == 0 && start > 0)
        .then_some(first)
}

/// The first row of a file with no header, if only comments and titles are above it.
pub fn row_below_titles<'r, 'a>(reading: &'r Reading<'a>, text: &[u8]) -> Option<&'r Line<'a>> {
    let has_values_first = reading.typical().is_some_and(Line::starts_with_value);
    reading.lines.iter().find(|line| match line.is_comment() {
        true => !has_values_first && line.may_have_label(text) && reading.is_typical(line),
        false => line.words == 0 || reading.is_typical(line),
    })
}

/// Whether a cell could be a unit. `1.2.3`, `5%` and `#DIV/0!` are values that went wrong.
fn is_unit(cell: &[u8], hints: &Hints) -> bool {
    let is_listed = hints.missing.iter().any(|mark| mark.as_bytes() == cell);
    let has_factor = [&b"1/"[..], b"10^", b"10**"].iter().any(|factor| cell.starts_with(factor));
    let is_broken_value = match cell {
        [b'0'..=b'9', ..] | [b'+' | b'-' | b'.' | b'<' | b'>' | b'$', b'0'..=b'9' | b'.', ..] => !has_factor,
        [b'#', _, ..] => true,
        _ => false,
    };
    !is_listed && !is_broken_value && !is_missing(cell) && !looks_numeric(cell)
}

/// The last of the lines of units or dashes below the header, which ends at `start`.
pub fn last_of_units<'r, 'a>(reading: &'r Reading<'a>, start: usize, hints: &Hints) -> Option<&'r Line<'a>> {
    let rows = reading.plain_lines(start).skip(1).filter(|line| line.numbers > 0 && reading.is_typical(line));
    let rows: Vec<_> = rows.take(20).collect();
    let is_numeric = |&column: &usize| {
        let has_number = |row: &&&Line| row.cells.get(column).is_some_and(|cell| looks_numeric(cell.raw));
        2 * rows.iter().filter(has_number).count() > rows.len()
    };
    let numeric: Vec<_> = (0..reading.width()).filter(is_numeric).collect();
    let is_units = |line: &&Line| {
        let cells = numeric.iter().filter_map(|&column| Some(trim(line.cells.get(column)?.raw)));
        let filled: Vec<_> = cells.filter(|cell| !cell.is_empty()).collect();
        let units = filled.iter().filter(|cell| is_unit(cell, hints)).count();
        // The unit of a plain count or a ratio.
        let ones = filled.iter().filter(|&&cell| cell == b"1").count();
        units > ones && units + ones == filled.len() || !numeric.is_empty() && is_rdb_types(line)
    };
    let units: Vec<_> = reading.plain_lines(start).take_while(is_units).take(MAX_UNIT_LINES + 1).collect();
    units.last().copied().filter(|_| units.len() <= MAX_UNIT_LINES)
}

/// Whether a line gives each column's width and type, as `5s 20d 14n` does in the RDB format.
fn is_rdb_types(line: &Line) -> bool {
    let is_type = |cell: &[u8]| matches!(cell, [width @ .., b's' | b'd' | b'n'] if width.iter().all(u8::is_ascii_digit));
    line.cells.len() > 1 && line.cells.iter().all(|cell| is_type(cell.raw))
}

pub fn is_note(name: &str) -> bool {
    NOTES.iter().any(|note| note.eq_ignore_ascii_case(name))
}

/// How many cells the rows from `start` on have, if they leave the last of `names` unfilled.
pub fn filled_headings(reading: &Reading, start: usize, names: &[String]) -> Option<usize> {
    let rows = reading.plain_lines(start).filter(|line| line.numbers > 0);
    let mut counts = HashMap::new();
    for row in rows.clone() {
        *counts.entry(row.cells.len()).or_insert(0) += 1;
    }
    let (width, count) = counts.into_iter().max_by_key(|&(width, count)| (count, width))?;
    let spare = names.get(width..).filter(|spare| spare.iter().any(|name| !name.is_empty()))?;
    let are_notes = spare.iter().all(|name| name.is_empty() || is_note(name));
    let is_filled = |row: &Line| row.cells.iter().skip(width).any(|cell| looks_numeric(cell.raw));
    // One short row may be cut off. Between spaces, a spare word may be a part of any name.
    let is_sure = reading.delimiter != Delimiter::Spaces && !rows.clone().any(is_filled);
    (count > 1 && (are_notes || is_sure)).then_some(width)
}
