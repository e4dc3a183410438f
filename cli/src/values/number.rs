//! Reads one number as people and programs write it.

use num_complex::Complex64;

use crate::wording::decode;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    Real(f64),
    Complex(Complex64),
}

impl Number {
    pub fn to_complex(self) -> Complex64 {
        match self {
            Number::Real(re) => Complex64::new(re, 0.0),
            Number::Complex(z) => z,
        }
    }
}

/// The mark between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Decimal {
    #[default]
    Point,
    Comma,
    /// Nothing has shown which, so a comma counts only where it cannot stand between thousands.
    Either,
}

/// How the numbers of a column are written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Notation {
    pub decimal: Decimal,
    pub thousands: Option<u8>,
}

impl Notation {
    /// Whether whatever Rust would read as a number means the same here.
    pub fn is_plain(self) -> bool {
        self.decimal != Decimal::Comma && self.thousands != Some(b'.')
    }

    pub fn parse(self, cell: &[u8]) -> Option<Number> {
        let cell = trim(cell);
        if self.is_plain()
            && let Ok(value) = fast_float2::parse(cell)
        {
            return Some(Number::Real(value));
        }
        if let Some(holds) = parse_truth(cell) {
            return Some(Number::Real(holds.into()));
        }
        if let Some(number) = special(cell) {
            return Some(number);
        }
        if self.decimal == Decimal::Either && could_be_grouped(cell, b',') {
            return None;
        }
        // Room for any number that a program prints, without a visit to the allocator.
        let (mut short, mut long) = ([0; 64], Vec::new());
        if cell.len() > short.len() {
            long.resize(cell.len(), 0);
        }
        let plain = self.respell(cell, if long.is_empty() { &mut short } else { &mut long })?;
        fast_float2::parse(plain).ok().map(Number::Real).or_else(|| complex(plain).map(Number::Complex))
    }

    /// The value of a cell that is written as a whole number, with no fraction and no exponent.
    pub fn parse_integer(self, cell: &[u8]) -> Option<i128> {
        let mut buffer = [0; 64];
        let digits = self.respell(trim(cell), &mut buffer).filter(|&digits| digits != b"-0")?;
        str::from_utf8(digits).ok()?.parse().ok()
    }

    /// Whether `value` is what is left of a whole number in `cell` that no float equals.
    #[inline]
    pub fn has_rounded(self, cell: &[u8], value: f64) -> bool {
        value.abs() >= (1_u64 << 53) as f64
            && self.parse_integer(cell).is_some_and(|whole| value as i128 != whole)
    }

    /// Copies `cell` with a decimal point, an ASCII minus, `e` for Fortran's `D`, and no grouping.
    fn respell<'a>(self, cell: &[u8], buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        let ascii;
        let cell = if cell.is_ascii() {
            cell
        } else {
            ascii = decode(cell).replace('\u{2212}', "-").replace(['\u{a0}', '\u{202f}'], " ");
            ascii.is_ascii().then_some(ascii.as_bytes())?
        };
        let (mut length, mut in_fraction) = (0, false);
        for (at, &byte) in cell.iter().enumerate() {
            let is_group_mark = Some(byte) == self.thousands
                && !in_fraction
                && cell[..at].last().is_some_and(u8::is_ascii_digit)
                && leading_digits(&cell[at + 1..]) == 3;
            let byte = match byte {
                _ if is_group_mark => continue,
                // Data loggers keep the sign in a place of its own, as in `+  23.5`.
                b' ' if length == 1 && matches!(cell[0], b'+' | b'-') => continue,
                b'.' if self.decimal == Decimal::Comma => return None,
                b',' if self.decimal != Decimal::Point => b'.',
                b'd' | b'D' => b'e',
                byte => byte,
            };
            in_fraction = byte == b'.' || in_fraction && byte.is_ascii_digit();
            *buffer.get_mut(length)? = byte;
            length += 1;
        }
        Some(&buffer[..length])
    }
}

pub fn parse_truth(cell: &[u8]) -> Option<bool> {
    [false, true].into_iter().find(|&holds| cell.eq_ignore_ascii_case(if holds { b"true" } else { b"false" }))
}

/// Reads an instrument's `∞`, the Windows C library's NaN and infinity, and LTspice's `(-3dB,45°)`.
fn special(cell: &[u8]) -> Option<Number> {
    let (sign, rest) = match cell {
        [b'(', ..] => return polar(&decode(cell)).map(Number::Complex),
        [b'-', rest @ ..] => (-1.0, rest),
        [b'+', rest @ ..] | rest => (1.0, rest),
    };
    let starts = |words: &[&str]| words.iter().any(|word| rest.starts_with(word.as_bytes()));
    if rest == "∞".as_bytes() || starts(&["1.#INF"]) {
        return Some(Number::Real(sign * f64::INFINITY));
    }
    (rest == b"nan(ind)" || starts(&["1.#IND", "1.#QNAN"])).then_some(Number::Real(f64::NAN))
}

fn polar(text: &str) -> Option<Complex64> {
    let (decibels, degrees) = text.strip_prefix('(')?.strip_suffix("°)")?.split_once("dB,")?;
    let (decibels, degrees) = (decibels.parse::<f64>().ok()?, degrees.parse::<f64>().ok()?);
    Some(Complex64::from_polar(10_f64.powf(decibels / 20.0), degrees.to_radians()))
}

/// Reads `4i`, `3-4i`, `3 - 4j` or `(3-4j)`.
fn complex(text: &[u8]) -> Option<Complex64> {
    let text = text.strip_prefix(b"(").and_then(|inner| inner.strip_suffix(b")")).unwrap_or(text);
    let [parts @ .., b'i' | b'j' | b'I' | b'J'] = text.trim_ascii() else { return None };
    let (first, length) = fast_float2::parse_partial::<f64, _>(parts).ok()?;
    let (sign, rest) = match parts[length..].trim_ascii_start() {
        [] => return Some(Complex64::new(0.0, first)),
        [b'+', rest @ ..] => (1.0, rest),
        [b'-', rest @ ..] => (-1.0, rest),
        _ => return None,
    };
    Some(Complex64::new(first, sign * fast_float2::parse::<f64, _>(rest.trim_ascii_start()).ok()?))
}

fn leading_digits(text: &[u8]) -> usize {
    text.iter().take_while(|byte| byte.is_ascii_digit()).count()
}

/// Whether `mark` could stand between thousands in `cell` as well as before a fraction, as in `1,234`.
pub fn could_be_grouped(cell: &[u8], mark: u8) -> bool {
    let signs: [&[u8]; 3] = [b"-", b"+", "\u{2212}".as_bytes()];
    let cell = signs.iter().find_map(|sign| cell.strip_prefix(*sign)).unwrap_or(cell);
    let (whole, rest) = cell.split_at(leading_digits(cell));
    matches!(whole, [b'1'..=b'9', ..] if whole.len() <= 3)
        && matches!(rest, [first, group @ ..] if *first == mark && group.len() == 3 && leading_digits(group) == 3)
}

/// Whether a trimmed cell says, in one of the usual ways, that it has no value.
pub fn is_missing(cell: &[u8]) -> bool {
    ["", "NA", "N/A", "#N/A", "<NA>", "null", "None"]
        .iter()
        .any(|mark| cell.eq_ignore_ascii_case(mark.as_bytes()))
}

/// A cell without the spaces around it, no-break spaces included.
pub fn trim(mut cell: &[u8]) -> &[u8] {
    const NO_BREAK_SPACE: &[u8] = "\u{a0}".as_bytes();
    loop {
        cell = cell.trim_ascii();
        match cell.strip_prefix(NO_BREAK_SPACE).or_else(|| cell.strip_suffix(NO_BREAK_SPACE)) {
            Some(shorter) => cell = shorter,
            None => return cell,
        }
    }
}

/// Whether a cell is a number in any notation.
pub fn looks_numeric(cell: &[u8]) -> bool {
    let reads = |decimal, thousands| Notation { decimal, thousands: Some(thousands) }.parse(cell).is_some();
    !cell.ends_with(b",") && (reads(Decimal::Point, b',') || reads(Decimal::Comma, b'.'))
}
