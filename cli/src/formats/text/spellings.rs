//! Finds cells that differ as text and would be equal as numbers, as `250.1` and `250.10` would.
//!
//! Two such cells differ in their pattern, and one of them is not written in the plainest way. So nothing is
//! stored while a column keeps to one pattern, as `%.3f` does, and after that only the cells that are not
//! plain. Those that came before they were stored are compared in a second pass.

use std::collections::HashMap;

use arrow_array::StringArray;

use super::typing::Typing;
use crate::values::number::{is_missing, trim};
use crate::values::print;

#[derive(Default)]
pub struct Spellings {
    first_pattern: Option<Vec<u8>>,
    is_mixed: bool,
    has_odd: bool,
    /// The cells that are not plain, by the bits of their values.
    odd: HashMap<[u64; 2], Box<[u8]>>,
    missing: Option<Box<[u8]>>,
}

/// A cell with a 9 for each digit, and without what its value alone decides: `-12.50` gives `.99`.
fn pattern(cell: &[u8]) -> impl Iterator<Item = u8> {
    let cell = cell.strip_prefix(b"-").unwrap_or(cell);
    let whole = cell.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let is_free = !cell.iter().any(u8::is_ascii_alphabetic) && (whole < 2 || cell[0] != b'0');
    let symbol = |&byte: &u8| match byte {
        b'0'..=b'9' => b'9',
        b'-' => b'+',
        other => other,
    };
    cell[if is_free { whole } else { 0 }..].iter().map(symbol)
}

/// Whether a cell has only the digits and the point that its value needs.
fn is_plain(cell: &[u8]) -> bool {
    let cell = cell.strip_prefix(b"-").unwrap_or(cell);
    let starts_plainly = matches!(cell, [b'1'..=b'9', ..] | [b'0'] | [b'0', b'.', ..]);
    starts_plainly
        && cell.iter().all(|&byte| byte.is_ascii_digit() || byte == b'.')
        && !(cell.contains(&b'.') && matches!(cell.last(), Some(b'0' | b'.')))
        && (cell.len() <= f64::DIGITS as usize
            || fast_float2::parse(cell).is_ok_and(|value| print::real(value).as_bytes() == cell))
}

impl Spellings {
    /// Takes more cells, and tells whether all that differ still do as numbers.
    pub fn are_distinct(&mut self, cells: &StringArray, typing: &Typing) -> bool {
        cells.iter().flatten().map(|cell| trim(cell.as_bytes())).all(|cell| {
            if typing.missing.iter().any(|mark| mark.as_bytes() == cell) {
                return true;
            }
            if is_missing(cell) {
                return **self.missing.get_or_insert_with(|| cell.into()) == *cell;
            }
            let is_plain = is_plain(cell);
            // Words such as `nan` and `true` are few, and are all stored.
            if cell.iter().any(u8::is_ascii_digit) {
                let first = self.first_pattern.get_or_insert_with(|| pattern(cell).collect());
                self.is_mixed = self.is_mixed || !pattern(cell).eq(first.iter().copied());
                self.has_odd |= !is_plain;
                if !self.is_mixed || is_plain && self.odd.is_empty() {
                    return true;
                }
            }
            let Some(z) = typing.notation.parse(cell).map(|number| number.to_complex()) else { return true };
            let key = [z.re, z.im].map(f64::to_bits);
            match is_plain {
                true => !self.odd.contains_key(&key),
                false => **self.odd.entry(key).or_insert_with(|| cell.into()) == *cell,
            }
        })
    }

    /// Whether a second pass could find two cells that merge.
    pub fn may_merge(&self) -> bool {
        self.is_mixed && self.has_odd
    }

    pub fn has_word_for_missing(&self) -> bool {
        self.missing.as_ref().is_some_and(|cell| !cell.is_empty())
    }
}
