//! Advice for the usual slips on a command line, which show as errors about something else.

use std::ffi::OsStr;
use std::path::Path;

use anyhow::{Error, anyhow};
use numlift::Outline;

use crate::args::unmarked;
use crate::terminal::report::Usage;
use crate::wording::printable;

/// `error` with a line of `help` after it, if there is any.
pub fn with_help(error: Error, help: Option<String>) -> Error {
    match help.filter(|_| !error.is::<Usage>()) {
        Some(help) => anyhow!("{}\nhelp: {help}", format!("{error:#}").trim_end()),
        None => error,
    }
}

/// Advice for a SOURCE that is the name of a file.
pub fn file_as_source(source: Option<&OsStr>, takes_data: bool) -> Option<String> {
    let path = unmarked(source?.to_str()?);
    let name = printable(Some(path).filter(|path| Path::new(path).is_file())?, 100);
    let order = format!("; if it holds the data, the program comes first: 'PROGRAM' {name}");
    Some(format!(
        "{name} is a file. If it holds the program, write -f {name}{}",
        if takes_data { &order } else { "" }
    ))
}

pub fn is_name_part(letter: char) -> bool {
    letter.is_alphanumeric() || letter == '_'
}

/// Whether a text that is no program would be a list in square brackets, or is one already.
pub fn is_list(text: &str) -> bool {
    let inner = text.trim().strip_prefix(['(', '[']).and_then(|rest| rest.strip_suffix([')', ']']));
    let has_commas = |text: &str| Outline::new(text).is_err() && Outline::new(&format!("[{text}]")).is_ok();
    [Some(text), inner].into_iter().flatten().any(has_commas)
}

/// Advice for a source that spells the name of a column, such as `I(D1)`, without its backticks.
pub fn missing_backticks<'a>(source: &str, columns: impl Iterator<Item = &'a str>) -> Option<String> {
    let is_plain = |name: &str| name.chars().all(is_name_part) && !name.starts_with(char::is_numeric);
    let mut odd: Vec<_> = columns.filter(|name| !is_plain(name) && name.parse::<f64>().is_err()).collect();
    odd.sort_by_key(|name| std::cmp::Reverse(name.len()));

    let (mut mended, mut copied) = (String::new(), 0);
    let mut in_backticks = false;
    for (start, letter) in source.char_indices() {
        in_backticks ^= letter == '`';
        if in_backticks || (is_name_part(letter) && source[..start].ends_with(is_name_part)) {
            continue;
        }
        let is_here = |name: &&&str| {
            let spelled = source.get(start..start + name.len());
            let goes_on =
                || name.ends_with(is_name_part) && source[start + name.len()..].starts_with(is_name_part);
            name.contains(char::is_alphabetic)
                && spelled.is_some_and(|text| text.eq_ignore_ascii_case(name))
                && !goes_on()
        };
        if let Some(name) = odd.iter().find(is_here).filter(|_| start >= copied) {
            mended += &format!("{}`{name}`", &source[copied..start]);
            copied = start + name.len();
        }
    }
    let line =
        (mended + &source[copied..]).lines().zip(source.lines()).find(|(new, old)| new != old)?.0.to_owned();
    Some(format!("a column with such a name is written in backticks: {}", printable(line.trim(), 200)))
}
