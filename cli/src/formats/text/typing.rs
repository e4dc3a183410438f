//! Gives kept cells of text a type, for the output formats that have types.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Int64Array, StringArray};
use arrow_schema::DataType;
use num_complex::Complex64;

use crate::values::number::{Notation, Number, is_missing, trim};
use crate::values::{column, print};

/// The narrowest type that holds some cells with nothing lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    #[default]
    Missing,
    Boolean,
    Integer,
    /// With more digits than a float holds.
    LongInteger,
    Real,
    /// Such as `12j`, which is a label unless another cell is plainly complex.
    Imaginary,
    Complex,
    Text,
}

impl Kind {
    pub fn join(self, other: Self) -> Self {
        match (self.min(other), self.max(other)) {
            (narrower, wider) if narrower == wider => wider,
            (Kind::Boolean | Kind::LongInteger, _) => Kind::Text,
            (_, wider) => wider,
        }
    }

    pub fn data_type(self) -> DataType {
        match self {
            Kind::Boolean => DataType::Boolean,
            Kind::Integer | Kind::LongInteger => DataType::Int64,
            Kind::Missing | Kind::Real => DataType::Float64,
            Kind::Complex => column::data_type(numlift::Type::Complex),
            Kind::Imaginary | Kind::Text => DataType::Utf8,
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
        self.values(cells).flatten().map(|cell| self.kind_of(cell)).fold(Kind::Missing, Kind::join)
    }

    fn kind_of(&self, cell: &[u8]) -> Kind {
        let Some(number) = self.notation.parse(cell) else { return Kind::Text };
        let unsigned = cell.strip_prefix(b"-").unwrap_or(cell);
        match number {
            Number::Complex(z) => match unsigned {
                [.., b'I' | b'J'] => Kind::Text,
                [digits @ .., _] if are_digits(digits) => Kind::Imaginary,
                _ if is_whole_complex(cell, z) => Kind::Complex,
                _ => Kind::Text,
            },
            _ if cell.last().is_some_and(|last| last.eq_ignore_ascii_case(&b'e')) => Kind::Boolean,
            _ if is_label(unsigned) => Kind::Text,
            Number::Real(_) if are_digits(unsigned) && cell != b"-0" => match integer(cell) {
                Some(value) if value as f64 as i128 == value.into() => Kind::Integer,
                Some(_) => Kind::LongInteger,
                None => Kind::Text,
            },
            Number::Real(value) if holds_digits(cell, value) => Kind::Real,
            Number::Real(_) => Kind::Text,
        }
    }

    pub fn convert(&self, cells: StringArray, kind: Kind) -> ArrayRef {
        let numbers = || self.values(&cells).map(|cell| Some(self.notation.parse(cell?)?.to_complex()));
        match kind {
            Kind::Imaginary | Kind::Text => Arc::new(cells.clone()),
            Kind::Boolean => Arc::new(numbers().map(|z| Some(z?.re != 0.0)).collect::<BooleanArray>()),
            Kind::Integer | Kind::LongInteger => {
                Arc::new(self.values(&cells).map(|cell| integer(cell?)).collect::<Int64Array>())
            }
            _ => column::nullable(&numbers().collect::<Vec<_>>(), kind == Kind::Complex),
        }
    }
}

fn integer(cell: &[u8]) -> Option<i64> {
    str::from_utf8(cell).ok()?.parse().ok()
}

fn are_digits(text: &[u8]) -> bool {
    !text.is_empty() && text.iter().all(u8::is_ascii_digit)
}

/// Whether a cell that reads as a number is more likely a postcode (`01067`), a phone number or a
/// code (`1D5`, `12E3`, `4711e8`).
fn is_label(cell: &[u8]) -> bool {
    const SHORTEST_PHONE_NUMBER: usize = 7;
    let (digits, rest) = cell.split_at(cell.iter().take_while(|byte| byte.is_ascii_digit()).count());
    match (digits, rest) {
        ([b'0', _, ..], []) => true,
        ([], [b'+', number @ ..]) => are_digits(number) && number.len() >= SHORTEST_PHONE_NUMBER,
        ([_], [b'e', ..]) => false,
        (_, [b'e' | b'E' | b'd' | b'D', exponent @ ..]) => are_digits(exponent),
        _ => false,
    }
}

/// The digits before any exponent, from the first that is not 0 to the last.
fn significant_digits(number: &[u8]) -> impl DoubleEndedIterator<Item = u8> + Clone {
    let mantissa = number.split(|byte| b"eEdD".contains(byte)).next().unwrap_or_default();
    let is_significant = |byte: &u8| (b'1'..=b'9').contains(byte);
    let start = mantissa.iter().position(is_significant).unwrap_or(0);
    let end = mantissa.iter().rposition(is_significant).map_or(0, |last| last + 1);
    mantissa[start..end].iter().copied().filter(u8::is_ascii_digit)
}

/// Whether `value`, printed with as many digits as `cell` has, gives those digits.
fn holds_digits(cell: &[u8], value: f64) -> bool {
    let digits = significant_digits(cell);
    let count = digits.clone().count();
    let prints_alike = |text: String| significant_digits(text.as_bytes()).eq(digits.clone());
    match count {
        0 => true,
        _ if value == 0.0 || !value.is_finite() => false,
        _ if count <= f64::DIGITS as usize && value.is_normal() => true,
        // The exact decimal form of a float has at most 767 digits.
        _ => {
            prints_alike(print::real(value)) || count < 800 && prints_alike(format!("{value:.*e}", count - 1))
        }
    }
}

fn is_whole_complex(cell: &[u8], z: Complex64) -> bool {
    let starts_part = |&at: &usize| matches!(cell[at], b'+' | b'-') && !b"eEdD".contains(&cell[at - 1]);
    let (re, im) = cell.split_at((1..cell.len()).rfind(starts_part).unwrap_or(0));
    holds_digits(re, z.re) && holds_digits(im, z.im)
}
