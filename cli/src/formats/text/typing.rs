//! Gives kept cells of text a type, for the output formats that have types.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Int64Array, StringArray};
use arrow_schema::DataType;

use crate::values::column;
use crate::values::number::{Notation, Number, is_missing, trim};

/// The narrowest type that holds some cells with nothing lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    #[default]
    Missing,
    Boolean,
    Integer,
    Real,
    Complex,
    Text,
}

impl Kind {
    pub fn join(self, other: Self) -> Self {
        match (self.min(other), self.max(other)) {
            (Kind::Boolean, Kind::Integer | Kind::Real | Kind::Complex) => Kind::Text,
            (_, wider) => wider,
        }
    }

    pub fn data_type(self) -> DataType {
        match self {
            Kind::Boolean => DataType::Boolean,
            Kind::Integer => DataType::Int64,
            Kind::Missing | Kind::Real | Kind::Complex => column::number_type(self == Kind::Complex),
            Kind::Text => DataType::Utf8,
        }
    }
}

/// How to read the cells of one column.
pub struct Typing<'a> {
    pub notation: Notation,
    /// More ways to spell a missing value.
    pub missing: &'a [String],
}

impl Typing<'_> {
    fn values<'c>(&self, cells: &'c StringArray) -> impl Iterator<Item = Option<&'c [u8]>> {
        let has_value =
            |cell: &&[u8]| !is_missing(cell) && !self.missing.iter().any(|mark| mark.as_bytes() == *cell);
        cells.iter().map(move |cell| Some(trim(cell?.as_bytes())).filter(has_value))
    }

    pub fn kind(&self, cells: &StringArray) -> Kind {
        let kind = |cell: &[u8]| {
            let digits = cell.strip_prefix(b"-").unwrap_or(cell);
            let is_whole = digits.iter().all(u8::is_ascii_digit);
            match self.notation.parse(cell) {
                None => Kind::Text,
                Some(Number::Complex(_)) => Kind::Complex,
                _ if cell.last().is_some_and(|last| last.eq_ignore_ascii_case(&b'e')) => Kind::Boolean,
                // A postcode such as 01067, or a serial number of twenty digits, is a label.
                _ if is_whole && (matches!(digits, [b'0', _, ..]) || integer(cell).is_none()) => Kind::Text,
                _ if is_whole => Kind::Integer,
                _ => Kind::Real,
            }
        };
        self.values(cells).flatten().map(kind).fold(Kind::Missing, Kind::join)
    }

    pub fn convert(&self, cells: StringArray, kind: Kind) -> ArrayRef {
        let numbers = || self.values(&cells).map(|cell| Some(self.notation.parse(cell?)?.to_complex()));
        match kind {
            Kind::Text => Arc::new(cells.clone()),
            Kind::Boolean => Arc::new(numbers().map(|z| Some(z?.re != 0.0)).collect::<BooleanArray>()),
            Kind::Integer => Arc::new(self.values(&cells).map(|cell| integer(cell?)).collect::<Int64Array>()),
            _ => column::nullable(&numbers().collect::<Vec<_>>(), kind == Kind::Complex),
        }
    }
}

fn integer(cell: &[u8]) -> Option<i64> {
    str::from_utf8(cell).ok()?.parse().ok()
}
