//! Learns from a table's first rows how each column writes its numbers, and of what kind they are.

use super::records::{Delimiter, split};
use super::remarks::{Pattern, Role};
use crate::values::number::{
    Decimal, Notation, Number, could_be_grouped, is_missing, looks_numeric, parse_truth, trim,
};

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
            _ if notation.parse_integer(cell).is_some_and(|whole| i64::try_from(whole).is_ok()) => {
                Cells::Integers
            }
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
    /// Its first cells are more often numbers than words.
    pub is_numeric: bool,
}

/// The decimal mark that a cell proves, which `1,234` and `1.234` do not.
fn proven_mark(cell: &[u8]) -> Option<Decimal> {
    [(Decimal::Point, b'.', b','), (Decimal::Comma, b',', b'.')].into_iter().find_map(
        |(decimal, mark, other)| {
            let is_proof = cell.contains(&mark)
                && !could_be_grouped(cell, mark)
                && Notation { decimal, thousands: Some(other) }.parse(cell).is_some();
            is_proof.then_some(decimal)
        },
    )
}

/// The style of each column.
pub fn learn(
    body: &[u8],
    delimiter: Delimiter,
    names: &[String],
    decimal: Option<Decimal>,
    thousands: Option<u8>,
) -> Vec<Style> {
    let width = names.len();
    let pattern = Pattern { delimiter, names, starts_with_number: false, has_numbers: true };
    // A footer must not outvote a short table.
    let mut voting_width = None;
    let (mut marks, mut kinds, mut votes) = (vec![None; width], vec![None; width], vec![0; width]);
    let (mut at, mut rows, mut cells) = (0, 0, Vec::new());
    while at < body.len() && rows < SAMPLE_ROWS {
        let Ok(next) = split(body, at, delimiter, &mut cells) else { break };
        let role = pattern.role(&body[at..next], &cells);
        at = next;
        if role != Role::Row || width > 1 && cells.len() == 1 {
            continue;
        }
        if cells.iter().any(|cell| looks_numeric(cell.raw)) {
            voting_width.get_or_insert(cells.len());
        }
        let has_vote = cells.len() == width || voting_width == Some(cells.len());
        rows += 1;
        for (column, cell) in cells.iter().map(|cell| trim(cell.raw)).take(width).enumerate() {
            marks[column] = marks[column].or_else(|| proven_mark(cell));
            let either = Notation {
                decimal: if thousands == Some(b',') { Decimal::Point } else { Decimal::Either },
                thousands,
            };
            let number = either.parse(cell);
            // A number that only the decimal mark can settle, such as `1,234`, is no integer.
            let unsettled = || looks_numeric(cell).then_some(Cells::Reals);
            if let Some(kind) = number.map(|number| Cells::of(cell, number, either)).or_else(unsettled) {
                kinds[column] = Some(kinds[column].map_or(kind, |earlier| kind.join(earlier)));
            }
            let is_word = number.is_none() && !is_missing(cell) && !cell.starts_with(b"#");
            if has_vote {
                votes[column] += i32::from(number.is_some()) - i32::from(is_word);
            }
        }
    }
    let implied = match thousands {
        Some(b'.') => Some(Decimal::Comma),
        Some(b',') => Some(Decimal::Point),
        _ => None,
    };
    // A column that proves nothing follows the others. But where commas also separate the cells, a
    // text such as "1,2" in one column says little about the next.
    let has_commas = marks.contains(&Some(Decimal::Comma)) && !delimiter.matches(b',');
    let usual = match (marks.contains(&Some(Decimal::Point)), has_commas) {
        (false, true) => Decimal::Comma,
        (false, false) if width > 1 && !delimiter.matches(b',') => Decimal::Either,
        _ => Decimal::Point,
    };
    let style = |column: usize| Style {
        notation: Notation { decimal: decimal.or(implied).or(marks[column]).unwrap_or(usual), thousands },
        cells: kinds[column].unwrap_or(Cells::Reals),
        is_numeric: votes[column] > 0,
    };
    (0..width).map(style).collect()
}
