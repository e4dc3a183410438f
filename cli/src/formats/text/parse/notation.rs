//! Learns from a table's first rows how each column writes its numbers, and of what kind they are.

use super::records::{line_end, split};
use super::roles::{Role, Rules};
use crate::values::number::{Decimal, Notation, Number, looks_numeric, parse_truth, trim};

/// How many rows have a say.
pub const SAMPLE_ROWS: usize = 1000;

/// What a column's cells are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cells {
    Truths,
    Integers,
    Reals,
    Complex,
}

impl Cells {
    fn of(cell: &[u8], number: Number, notation: Notation) -> Self {
        match number {
            Number::Complex(_) => Cells::Complex,
            _ if parse_truth(cell).is_some() => Cells::Truths,
            _ if notation.parse_integer(cell).is_some() => Cells::Integers,
            _ => Cells::Reals,
        }
    }

    fn join(self, other: Self) -> Self {
        match (self, other) {
            (Cells::Complex, _) | (_, Cells::Complex) => Cells::Complex,
            _ if self == other => self,
            _ => Cells::Reals,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Style {
    pub notation: Notation,
    pub cells: Cells,
}

/// The style of each column. A `decimal` or a `thousands` mark that the user gives holds for all.
pub fn learn(body: &[u8], rules: &Rules, decimal: Option<Decimal>, thousands: Option<u8>) -> Vec<Style> {
    let (width, delimiter) = (rules.width, rules.delimiter);
    let (mut marks, mut groups, mut kinds) = (vec![None; width], vec![None; width], vec![None; width]);
    let decimal = decimal.or(Decimal::beside(thousands));
    let given = Notation { decimal: decimal.unwrap_or(Decimal::Either), thousands };
    let (mut has_points, mut has_commas) = (false, false);
    let (mut at, mut rows, mut cells) = (0, 0, Vec::new());
    while at < body.len() && rows < SAMPLE_ROWS {
        let Ok(next) = split(body, at, delimiter, &mut cells) else { break };
        let role = rules.role(&body[at..line_end(body, at)], &cells, false);
        at = next;
        if role != Role::Row || width > 1 && cells.len() == 1 {
            continue;
        }
        rows += 1;
        for (column, cell) in cells.iter().map(|cell| trim(cell.raw)).take(width).enumerate() {
            let number = given.parse(cell);
            let proven =
                (marks[column].is_none() || number.is_none()).then(|| Notation::proven_by(cell)).flatten();
            if let Some(Notation { decimal, thousands }) = proven {
                marks[column] = marks[column].or(Some(decimal).filter(|&decimal| decimal != Decimal::Either));
                groups[column] = groups[column].or(thousands);
                // An address such as 192.168.100.200 says nothing of other columns.
                has_points |= decimal == Decimal::Point && cell.contains(&b'.');
                has_commas |= decimal == Decimal::Comma && cell.contains(&b',');
            }
            // A number that only the decimal mark can settle, such as `1,234`, is no integer.
            let other = || proven.and_then(|own| Some(Cells::of(cell, own.parse(cell)?, own)));
            let kind = number.map(|number| Cells::of(cell, number, given)).or_else(other);
            if let Some(kind) = kind.or_else(|| looks_numeric(cell).then_some(Cells::Reals)) {
                kinds[column] = Some(kinds[column].map_or(kind, |earlier| kind.join(earlier)));
            }
        }
    }
    // A column that proves nothing follows the others. But where commas also separate the cells, a text
    // such as "1,2" in one column says little about the next. Semicolons come from where points group.
    let usual = match (has_points, has_commas) {
        _ if delimiter.matches(b',') => Decimal::Point,
        (true, false) => Decimal::Point,
        (false, true) => Decimal::Comma,
        _ if delimiter.matches(b';') => Decimal::Unknown,
        (false, false) if width > 1 => Decimal::Either,
        _ => Decimal::Point,
    };
    let style = |column: usize| {
        let decimal = decimal.or(marks[column]).unwrap_or(usual);
        let own =
            groups[column].filter(|&mark| Decimal::beside(Some(mark)).is_none_or(|other| other == decimal));
        Style {
            notation: Notation { decimal, thousands: thousands.or(own) },
            cells: kinds[column].unwrap_or(Cells::Reals),
        }
    };
    (0..width).map(style).collect()
}
