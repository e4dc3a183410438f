//! Finds a text table's delimiter, header and first row in a sample of its start.

use std::ops::Range;

use super::declared;
use super::header::{Header, Wanted};
use super::line::Line;
use super::records::{Delimiter, MAX_COLUMNS, count_lines, line_end, next_line, starts_with_any};
use super::roles::Rules;
use super::table::{Hints, Table};
use crate::values::number::{looks_numeric, trim};
use crate::wording::{counted, shown_line};

#[derive(Clone, Debug)]
pub struct Layout {
    pub rules: Rules,
    pub names: Vec<String>,
    pub header: Option<Range<usize>>,
    /// Where the rows start.
    pub body: usize,
    /// The starts of the units, settings or replaced names that are passed over, which calls for a warning.
    pub passed: Vec<usize>,
}

fn skip_lines(text: &[u8], at: usize, count: u64) -> usize {
    (0..count.min(text.len() as u64)).fold(at, |at, _| next_line(text, line_end(text, at)))
}

/// `wanted` are the names that the run reads.
pub fn find(text: &[u8], hints: &Hints, wanted: &[String]) -> Result<Layout, String> {
    let (wanted, given) = (Wanted::new(wanted, &hints.columns), declared::delimiter(text));
    let hints = &Hints { delimiter: hints.delimiter.or(given), ..hints.clone() };
    let above = hints.header.unwrap_or(0).checked_sub(1).unwrap_or(given.is_some().into());
    let (mut table, mut header) = best_reading(text, skip_lines(text, 0, above), hints, &wanted);
    if hints.header.is_none() && hints.skip.is_none() {
        declared::check_zones(text)?;
        if let Some((names, span)) = declared::find(text) {
            let (below, _) = best_reading(text, span.end, hints, &Wanted::new(&[], &names));
            let own = Header::declared(names, span, &wanted);
            let is_needed = own.is_wanted() || !header.as_ref().is_some_and(|it| it.fits && it.is_wanted());
            if is_needed && below.filled == own.names.len() {
                (table, header) = (below, Some(own));
            }
        }
        // To a run that names the columns itself, `Model,DS1054` above numbers is one more setting.
        let is_setting = |it: &Header| !it.is_wanted() && (it.is_weak || table.starts_with_value());
        header.take_if(|header| wanted.is_renaming && is_setting(header));
    }
    let line_at = |start: usize| count_lines(&text[..start]) + 1;
    if let Some(line) = table.below(0).find(|line| table.width == 1 && line.is_too_wide()) {
        return Err(format!("line {} has more than {MAX_COLUMNS} columns", line_at(line.start)));
    }
    match (&header, hints.header) {
        (Some(Header { span, rival: Some(rival), .. }), _) => {
            let (first, second) = (line_at(span.start), line_at(*rival));
            Err(format!(
                "line {first} or line {second} could be the header\nhelp: say which with --header LINE"
            ))
        }
        (None, Some(line @ 1..)) => Err(format!("--header names line {line}, but no text is there")),
        (None, _) if table.width == 0 && (hints.columns.is_empty() || !table.lines.is_empty()) => {
            Err("the file is empty, or all comments\nhelp: --label TEXT reads lines that start so as rows"
                .into())
        }
        _ => below_header(&table, header, hints, &wanted),
    }
}

/// The rows and their header, by the delimiter that gives them the wanted names, or else the most numbers.
fn best_reading<'a>(
    text: &'a [u8],
    start: usize,
    hints: &Hints,
    wanted: &Wanted,
) -> (Table<'a>, Option<Header>) {
    // A tab also stands for no delimiter at all.
    let usual = b"|,\t;".iter().filter(|&byte| *byte == b'\t' || text.contains(byte));
    let usual = std::iter::once(Delimiter::Spaces).chain(usual.map(|&byte| Delimiter::Byte(byte)));
    let read = |delimiter| {
        let table = Table::new(text, start, delimiter, hints);
        (Header::find(&table, hints.header, wanted), table)
    };
    let fitness = |(header, table): &(Option<Header>, Table)| {
        let header = header.as_ref().filter(|header| header.fits);
        (
            [table.width, table.filled].contains(&hints.columns.len()) || hints.columns.is_empty(),
            header.is_some_and(Header::is_wanted),
            header.is_some_and(|header| header.is_alike) && !wanted.is_renaming && table.is_regular(),
            table.rows(0).map(|row| row.numbers).sum::<usize>(),
            table.rows(0).all(|row| row.numbers == table.filled),
        )
    };
    let delimiters = hints.delimiter.map_or(usual.collect(), |given| vec![given]);
    let (header, table) = delimiters.into_iter().map(read).max_by_key(fitness).expect("a delimiter is tried");
    (table, header)
}

fn below_header(
    table: &Table,
    header: Option<Header>,
    hints: &Hints,
    wanted: &Wanted,
) -> Result<Layout, String> {
    let (text, start) = (table.text, header.as_ref().map_or(table.start, |header| header.span.end));
    let (passed, body) = match (hints.skip, &header) {
        (Some(count), Some(_)) | (Some(count @ 1..), None) => (Vec::new(), skip_lines(text, start, count)),
        (None, Some(_)) => table.units(start, hints),
        (skip, None) => table.preamble(skip.is_none() && hints.header.is_none()),
    };
    let is_open =
        |(first, _): &(&Line, _)| hints.skip.is_none() && !starts_with_any(first.text, &hints.labels);
    if let Some((setting, row)) = table.doubtful_settings(body).filter(is_open) {
        let (line, count) = (count_lines(&text[..setting.start]) + 1, count_lines(&text[start..row.start]));
        return Err(format!(
            "line {line}: {} starts with a word, unlike the rows below it\n\
             help: if it is a setting, --skip {count} passes over it; --skip 0 reads it as a row",
            shown_line(setting.text)
        ));
    }
    let numbered = || (1..=table.width).map(|column| format!("column{column}")).collect();
    let mut names = header.as_ref().map_or_else(numbered, |header| header.names.clone());
    // A delimiter at the end of a line makes an empty cell that stands for nothing.
    let named = |names: &[String]| names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
    if let count @ 1.. = hints.columns.len() {
        if table.width > 0 && ![names.len(), named(&names), table.width, table.filled].contains(&count) {
            return Err(format!(
                "--columns gives {}, but the file has {}",
                counted(count as u64, "name"),
                names.len()
            ));
        }
        names.clone_from(&hints.columns);
    }
    // No row need fill the names at the end that none fills and nothing reads. One short row may be cut off.
    let is_longer = |row: &Line| row.cells.iter().skip(table.filled).any(|cell| looks_numeric(cell.raw));
    let are_spare = header.as_ref().is_none_or(|header| header.fits)
        && table.rows(body).nth(1).is_some()
        && !table.below(body).any(is_longer)
        && wanted.places(names.get(table.filled..).unwrap_or_default()).is_empty();
    let is_replaced = |header: &&Header| wanted.is_renaming && !header.is_wanted() && hints.header.is_none();
    let replaced = header.as_ref().filter(is_replaced).map(|header| header.span.start);
    let header = header.map(|header| header.span);
    let again = header.clone().map(|span| trim(&text[span.start..line_end(text, span.start)]).to_vec());
    let rules = Rules {
        delimiter: table.delimiter,
        required: named(&names).min(if are_spare { table.filled } else { usize::MAX }),
        width: names.len(),
        header: again
            .filter(|line| line.iter().any(u8::is_ascii_alphabetic) && table.rows(body).next().is_some()),
        starts_with_value: table.starts_with_value(),
        comments: hints.comments.clone(),
        labels: hints.labels.clone(),
    };
    Ok(Layout { rules, names, header, body, passed: replaced.into_iter().chain(passed).collect() })
}
