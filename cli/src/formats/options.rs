//! The options that say how to read the data.

use std::path::PathBuf;

use clap::Args;
use clap::builder::NonEmptyStringValueParser;
use encoding_rs::Encoding;

use super::sink::Format;
use super::text::parse::records::Delimiter;
use crate::values::number::Decimal;

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Reading the data")]
pub struct ReadOptions {
    /// Name the columns of a file with no header, or rename them all
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = name)]
    pub columns: Vec<String>,
    /// Read these columns as complex, whatever their first rows hold
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = name)]
    pub complex: Vec<String>,
    /// With --typed, read these columns as float64, whatever they hold
    #[arg(long, value_name = "NAMES", value_delimiter = ',', value_parser = name)]
    pub real: Vec<String>,
    /// What stands between cells: a character, or comma, semicolon, tab or space
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    pub delimiter: Option<Delimiter>,
    /// The decimal mark: point or comma
    #[arg(long, value_name = "MARK", value_parser = decimal)]
    pub decimal: Option<Decimal>,
    /// The mark between thousands: comma, point, space or apostrophe
    #[arg(long, value_name = "MARK", value_parser = thousands)]
    pub thousands: Option<u8>,
    /// The line of the header, or 0 for none
    #[arg(long, value_name = "LINE")]
    pub header: Option<u64>,
    /// Pass over this many lines below the header, or with 0 none [default: lines of units]
    #[arg(long, value_name = "N")]
    pub skip: Option<u64>,
    /// Pass over the lines that start with this text
    #[arg(long = "comment", value_name = "TEXT", allow_hyphen_values = true, value_parser = NonEmptyStringValueParser::new())]
    pub comments: Vec<String>,
    /// Read the lines that start with this text as rows, though they look like comments or totals
    #[arg(long = "label", value_name = "TEXT", allow_hyphen_values = true, value_parser = NonEmptyStringValueParser::new())]
    pub labels: Vec<String>,
    /// Also read this text as a missing value
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub missing: Vec<String>,
    /// Read absent cells, and cells that are no number, as NaN
    #[arg(long)]
    pub lenient: bool,
    /// The text's encoding, such as shift_jis [default: detected]
    #[arg(long, value_name = "NAME", value_parser = encoding)]
    pub encoding: Option<&'static Encoding>,
    /// The file that the output replaces and must carry over whole, and the output's format.
    #[arg(skip)]
    pub replaced: Option<(PathBuf, Format)>,
}

pub type Parsed<T> = Result<T, String>;

/// A name, with or without the backticks that the language would need.
pub fn name(text: &str) -> Parsed<String> {
    let name = text.trim().trim_matches('`');
    if name.is_empty() { Err("a name is empty".into()) } else { Ok(name.into()) }
}

fn mark(text: &str) -> Option<u8> {
    match text {
        "comma" => Some(b','),
        "point" | "dot" => Some(b'.'),
        "semicolon" => Some(b';'),
        "tab" | "\\t" => Some(b'\t'),
        "space" | "spaces" => Some(b' '),
        "apostrophe" => Some(b'\''),
        _ => text.bytes().next().filter(|_| text.len() == 1),
    }
}

fn delimiter(text: &str) -> Parsed<Delimiter> {
    let delimiter =
        mark(text).and_then(|byte| if byte == b' ' { Some(Delimiter::Spaces) } else { Delimiter::new(byte) });
    delimiter.ok_or_else(|| {
        "give comma, semicolon, tab, space, or one character that is no part of a number".into()
    })
}

fn decimal(text: &str) -> Parsed<Decimal> {
    match mark(text) {
        Some(b'.') => Ok(Decimal::Point),
        Some(b',') => Ok(Decimal::Comma),
        _ => Err("give point or comma".into()),
    }
}

fn thousands(text: &str) -> Parsed<u8> {
    mark(text)
        .filter(|mark| b",. '_".contains(mark))
        .ok_or_else(|| "give comma, point, space or apostrophe".into())
}

fn encoding(text: &str) -> Parsed<&'static Encoding> {
    let label = text.replace("latin-", "latin");
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or_else(|| "give a name such as utf-8, utf-16le, windows-1251, macintosh or shift_jis".into())
}
