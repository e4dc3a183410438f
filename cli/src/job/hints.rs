//! Advice for the usual slips on a command line, which show as errors about something else.

use std::ffi::OsStr;
use std::path::Path;

use anyhow::{Error, anyhow};

use crate::args::unmarked;
use crate::terminal::report::Usage;
use crate::wording::printable;
use crate::words;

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

/// Advice for a source that spells the name of a column, such as `I(D1)`, without its backticks.
pub fn missing_backticks<'a>(source: &str, columns: impl Iterator<Item = &'a str>) -> Option<String> {
    let is_plain = |name: &str| name.chars().all(words::is_name_part) && !name.starts_with(char::is_numeric);
    let mut odd: Vec<_> = columns.filter(|name| !is_plain(name) && name.parse::<f64>().is_err()).collect();
    odd.sort_by_key(|name| std::cmp::Reverse(name.len()));

    let (mut mended, mut copied) = (String::new(), 0);
    for (_, place) in words::split(source) {
        let is_here = |name: &&&str| {
            let spelled = source.get(place.start..place.start + name.len());
            let goes_on = || {
                name.ends_with(words::is_name_part)
                    && source[place.start + name.len()..].starts_with(words::is_name_part)
            };
            name.contains(char::is_alphabetic)
                && spelled.is_some_and(|text| text.eq_ignore_ascii_case(name))
                && !goes_on()
        };
        if let Some(name) = odd.iter().find(is_here).filter(|_| place.start >= copied) {
            mended += &format!("{}`{name}`", &source[copied..place.start]);
            copied = place.start + name.len();
        }
    }
    let line =
        (mended + &source[copied..]).lines().zip(source.lines()).find(|(new, old)| new != old)?.0.to_owned();
    Some(format!("a column with such a name is written in backticks: {}", printable(line.trim(), 200)))
}
