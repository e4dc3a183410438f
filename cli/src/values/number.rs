//! Reads one number as people and programs write it.

use num_complex::Complex64;

pub const NO_BREAK_SPACE: &[u8] = "\u{a0}".as_bytes();

/// A longer cell is not searched for marks.
const MAX_GROUPED_BYTES: usize = 400;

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
    /// The same goes for a point.
    Unknown,
}

impl Decimal {
    /// The mark that one between thousands leaves.
    pub fn beside(thousands: Option<u8>) -> Option<Self> {
        match thousands? {
            b',' => Some(Decimal::Point),
            b'.' => Some(Decimal::Comma),
            _ => None,
        }
    }
}

/// How the numbers of a column are written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Notation {
    pub decimal: Decimal,
    pub thousands: Option<u8>,
}

impl Notation {
    /// The marks that a number shows beyond doubt, as `0,5` and `1,250.25` do, and `1,234` and `1.234` do not.
    pub fn proven_by(cell: &[u8]) -> Option<Self> {
        let has = |mark: &u8| cell.contains(mark);
        if cell.len() > MAX_GROUPED_BYTES
            || could_be_grouped(cell, b',')
            || could_be_grouped(cell, b'.')
            || cell.ends_with(b",")
        {
            return None;
        }
        let groups = [b',', b'.', b'\'']
            .into_iter()
            .filter(has)
            .chain((has(&b' ') || !cell.is_ascii()).then_some(b' '));
        std::iter::once(None).chain(groups.map(Some)).find_map(|thousands| {
            let shown =
                [(b'.', Decimal::Point), (b',', Decimal::Comma)].into_iter().find(|(mark, _)| has(mark));
            let decimal = Decimal::beside(thousands).or(shown.map(|(_, decimal)| decimal));
            let notation = Self { decimal: decimal.or(thousands.map(|_| Decimal::Either))?, thousands };
            notation.parse(cell).map(|_| notation)
        })
    }

    /// Also reads groups of thousands that can mean only one thing, and agree with the decimal mark.
    pub fn parse_any_grouping(self, cell: &[u8]) -> Option<Number> {
        let is_open = |decimal| matches!(decimal, Decimal::Either | Decimal::Unknown);
        let agrees =
            |own: &Self| own.decimal == self.decimal || is_open(own.decimal) || is_open(self.decimal);
        self.parse(cell).or_else(|| Self::proven_by(cell).filter(agrees)?.parse(cell))
    }

    /// Whether the `value` that Rust reads in a `cell` of a plain notation needs no second look.
    #[inline]
    pub fn is_sure(self, cell: &[u8], value: f64) -> bool {
        !(self.has_rounded(cell, value) || self.decimal == Decimal::Unknown && could_be_grouped(cell, b'.'))
    }

    /// Whether what Rust would read as a number means the same here, if it means anything.
    pub fn is_plain(self) -> bool {
        self.decimal != Decimal::Comma && self.thousands != Some(b'.')
    }

    pub fn parse(self, cell: &[u8]) -> Option<Number> {
        let cell = trim(cell);
        if self.decimal == Decimal::Unknown && could_be_grouped(cell, b'.') {
            return None;
        }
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
        if matches!(self.decimal, Decimal::Either | Decimal::Unknown) && could_be_grouped(cell, b',') {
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
            ascii = str::from_utf8(cell).ok()?.replace('\u{2212}', "-").replace(['\u{a0}', '\u{202f}'], " ");
            ascii.is_ascii().then_some(ascii.as_bytes())?
        };
        let (mut length, mut in_fraction) = (0, false);
        for (at, &byte) in cell.iter().enumerate() {
            let is_group_mark = Some(byte) == self.thousands
                && !in_fraction
                && matches!(
                    cell[..at].iter().rev().take(4).take_while(|byte| byte.is_ascii_digit()).count(),
                    1..=3
                )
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
        [b'(', ..] => return polar(str::from_utf8(cell).ok()?).map(Number::Complex),
        [b'-', rest @ ..] => (-1.0, rest),
        [b'+', rest @ ..] | rest => (1.0, rest),
    };
    let starts = |words: &[&str]| words.iter().any(|word| rest.starts_with(word.as_bytes()));
    if rest == "∞".as_bytes() || starts(&["1.#INF"]) {
        return Some(Number::Real(sign * f64::INFINITY));
    }
    (rest == b"nan(ind)" || starts(&["1.#IND", "1.#QNAN"])).then_some(Number::Real(f64::NAN))
}

/// MinGW's `pow` loses digits unless the exponent is whole.
pub fn power_of_ten(exponent: f64) -> f64 {
    let is_lossy = cfg!(all(windows, target_env = "gnu")) && exponent.fract() != 0.0;
    if is_lossy { libm::pow(10.0, exponent) } else { 10_f64.powf(exponent) }
}

fn polar(text: &str) -> Option<Complex64> {
    let (decibels, degrees) = text.strip_prefix('(')?.strip_suffix("°)")?.split_once("dB,")?;
    let (decibels, degrees) = (decibels.parse::<f64>().ok()?, degrees.parse::<f64>().ok()?);
    Some(Complex64::from_polar(power_of_ten(decibels / 20.0), degrees.to_radians()))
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

/// Whether a number is written as SPICE writes each part of a complex one: with a point and an exponent.
pub fn is_real_part(text: &[u8]) -> bool {
    text.contains(&b'.')
        && text.iter().any(|byte| b"eE".contains(byte))
        && fast_float2::parse::<f64, _>(trim(text)).is_ok()
}

/// Reads the `re,im` of LTspice and ngspice. `1,5` and `1,250.25` are single numbers.
pub fn parse_pair(cell: &[u8]) -> Option<Complex64> {
    let (re, im) = cell.split_at(cell.iter().position(|&byte| byte == b',')?);
    let part = |text| fast_float2::parse(trim(text)).ok();
    Some(Complex64::new(part(re)?, part(&im[1..])?)).filter(|_| !looks_numeric(cell))
}

fn leading_digits(text: &[u8]) -> usize {
    text.iter().take_while(|byte| byte.is_ascii_digit()).count()
}

/// Whether `mark` could stand between thousands in `cell` as well as before a fraction, as in `1,234`.
#[inline]
pub fn could_be_grouped(cell: &[u8], mark: u8) -> bool {
    let [whole @ .., own, a, b, c] = cell else { return false };
    let signs: [&[u8]; 3] = [b"-", b"+", "\u{2212}".as_bytes()];
    let unsigned = || signs.iter().find_map(|sign| whole.strip_prefix(*sign)).unwrap_or(whole);
    *own == mark
        && leading_digits(&[*a, *b, *c]) == 3
        && matches!(unsigned(), digits @ [b'1'..=b'9', ..] if digits.len() <= 3 && leading_digits(digits) == digits.len())
}

/// Whether a trimmed cell says, in one of the usual ways, that it has no value.
pub fn is_missing(cell: &[u8]) -> bool {
    ["", "NA", "N/A", "#N/A", "<NA>", "null", "None"]
        .iter()
        .any(|mark| cell.eq_ignore_ascii_case(mark.as_bytes()))
}

/// A cell without the spaces around it, no-break spaces and a byte-order mark included.
pub fn trim(mut cell: &[u8]) -> &[u8] {
    loop {
        cell = cell.trim_ascii();
        if !matches!(cell, [0xc2 | 0xef, ..] | [.., 0xa0]) {
            return cell;
        }
        let without_mark = || cell.strip_prefix("\u{feff}".as_bytes());
        match cell
            .strip_prefix(NO_BREAK_SPACE)
            .or_else(|| cell.strip_suffix(NO_BREAK_SPACE))
            .or_else(without_mark)
        {
            Some(shorter) => cell = shorter,
            None => return cell,
        }
    }
}

/// Whether a cell is a number in any notation.
pub fn looks_numeric(cell: &[u8]) -> bool {
    let cell = trim(cell);
    let reads = || Notation { decimal: Decimal::Point, thousands: Some(b',') }.parse(cell).is_some();
    // Of words, only the likes of `nan`, `Infinity` and `true` can be one.
    let is_word = matches!(cell, [first, ..] if first.is_ascii_alphabetic() && !b"nNiItTfF".contains(first));
    !is_word && !cell.is_empty() && (reads() || Notation::proven_by(cell).is_some())
}

/// Whether a cell starts as a number, a date or a time does.
pub fn starts_with_digit(cell: &[u8]) -> bool {
    matches!(cell, [b'0'..=b'9', ..] | [b'+' | b'-' | b'.', b'0'..=b'9' | b'.', ..])
}

/// Whether a trimmed cell is a number, a date or a time, as against a word or a code such as `3fa85f64`.
pub fn is_value(cell: &[u8]) -> bool {
    let letters = || cell.iter().filter(|byte| byte.is_ascii_alphabetic()).count();
    let is_time = || cell.contains(&b':') || cell.iter().filter(|byte| b"-/. ".contains(byte)).count() > 1;
    starts_with_digit(cell) && (letters() == 0 || letters() <= 3 && is_time()) || looks_numeric(cell)
}

/// Whether a trimmed cell is neither such a value nor a missing one.
pub fn is_word(cell: &[u8]) -> bool {
    !is_missing(cell) && !is_value(cell)
}
