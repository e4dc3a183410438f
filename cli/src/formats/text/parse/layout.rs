//! Finds a text table's delimiter, header and first row in a sample of its start.
//!
//! Each delimiter is tried, and the reading whose header fits the rows and holds the formula's names
//! wins. A line that could be a row is never passed over, and a tie that matters is an error.

use std::collections::HashMap;

use super::records::{Cell, Delimiter, count_lines, line_end, next_line, split};
use crate::values::number::{is_missing, looks_numeric, trim};
use crate::wording::{counted, decode};

/// Of equally good delimiters, the last wins.
const DELIMITERS: [Delimiter; 5] = [
    Delimiter::Spaces,
    Delimiter::Byte(b'|'),
    Delimiter::Byte(b','),
    Delimiter::Byte(b'\t'),
    Delimiter::Byte(b';'),
];

/// How many lines other than comments are looked at.
const LINES: usize = 400;

/// What the user has settled.
#[derive(Clone, Debug, Default)]
pub struct Hints {
    pub delimiter: Option<Delimiter>,
    /// The header's line, counted from 1, or 0 for none.
    pub header: Option<u64>,
    pub columns: Vec<String>,
    /// Lines to pass over before the first row.
    pub skip: u64,
    /// The names that the formula needs.
    pub wanted: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct Layout {
    pub delimiter: Delimiter,
    pub names: Vec<String>,
    pub header_line: Option<u64>,
    /// The header has none of the names that were given in its place, so it may be a row of words.
    pub is_header_doubtful: bool,
    /// Where the rows start.
    pub body: usize,
}

struct Line<'a> {
    start: usize,
    end: usize,
    cells: Vec<Cell<'a>>,
    is_comment: bool,
    numbers: usize,
    /// Cells that are neither a number nor a missing one.
    words: usize,
}

impl Line<'_> {
    fn filled(&self) -> usize {
        self.cells.iter().rposition(|cell| !trim(cell.raw).is_empty()).map_or(0, |last| last + 1)
    }

    /// Whether it could name every column of `row`. An index column has no name.
    fn fits(&self, row: &Line) -> bool {
        self.cells.len() == row.cells.len() || self.filled() == row.filled()
    }

    fn is_all_words(&self) -> bool {
        self.numbers == 0 && self.words > 0
    }

    /// Whether it names its columns, unlike a title that a spreadsheet has padded with delimiters.
    fn is_full(&self) -> bool {
        self.is_all_words()
            && self.words + usize::from(trim(self.cells[0].raw).is_empty()) >= self.cells.len()
    }

    fn names(&self) -> Vec<String> {
        self.cells.iter().map(|cell| decode(&cell.text()).trim().to_owned()).collect()
    }

    /// For each wanted name that it has, where.
    fn places(&self, wanted: &[String]) -> Vec<(usize, usize)> {
        let names: HashMap<_, _> = self.names().iter().map(|name| name.to_lowercase()).zip(0..).collect();
        let place = |(index, name): (usize, &String)| Some((index, *names.get(&name.to_lowercase())?));
        wanted.iter().enumerate().filter_map(place).collect()
    }
}

fn read_line(text: &[u8], start: usize, delimiter: Delimiter, width: Option<usize>) -> Line<'_> {
    let first = Delimiter::Spaces.skip_padding(text, start);
    // A first column may be named `#`, or hold `#N/A`.
    let after_mark = text[first..].strip_prefix(b"#").filter(|rest| {
        rest.first().is_none_or(|&byte| delimiter != Delimiter::Byte(byte) || byte == b'\t')
            && !rest.starts_with(b"N/A")
    });
    let is_comment = after_mark.is_some();
    let scope = if is_comment { &text[..line_end(text, start)] } else { text };
    let marks = text[first..].iter().take_while(|&&byte| byte == b'#').count();
    let from = if is_comment { Delimiter::Spaces.skip_padding(text, first + marks) } else { start };
    let mut cells = Vec::new();
    let mut end = split(scope, from, delimiter, &mut cells);
    // NumPy's `header='x y'` is written with spaces whatever the delimiter.
    if is_comment && cells.len() == 1 && width.is_some_and(|width| width > 1) {
        end = split(scope, from, Delimiter::Spaces, &mut cells);
    }
    if end.is_err() {
        cells = vec![Cell { raw: &text[from..line_end(text, from)], is_quoted: false }];
    }
    let end = end.ok().filter(|_| !is_comment).unwrap_or_else(|| next_line(text, line_end(text, start)));
    let filled = cells.iter().map(|cell| trim(cell.raw)).filter(|cell| !is_missing(cell));
    let numbers = filled.clone().filter(|cell| looks_numeric(cell)).count();
    Line { start, end, is_comment, numbers, words: filled.count() - numbers, cells }
}

/// The table as one delimiter shows it.
struct Reading<'a> {
    delimiter: Delimiter,
    lines: Vec<Line<'a>>,
    /// A row of the most common width.
    typical: Option<usize>,
}

impl<'a> Reading<'a> {
    fn new(text: &'a [u8], mut at: usize, delimiter: Delimiter) -> Self {
        let (mut lines, mut rows) = (Vec::new(), 0);
        while at < text.len() && rows < LINES {
            let line = read_line(text, at, delimiter, None);
            at = line.end;
            if !line.cells.iter().all(|cell| cell.is_blank()) {
                rows += usize::from(!line.is_comment);
                lines.push(line);
            }
        }
        let has_numbers = lines.iter().any(|line| !line.is_comment && line.numbers > 0);
        let is_row = |line: &Line| !line.is_comment && (line.numbers > 0 || !has_numbers);
        let mut counts = HashMap::new();
        for line in lines.iter().filter(|line| is_row(line)) {
            *counts.entry(line.cells.len()).or_insert(0) += 1;
        }
        let rows = (0..lines.len()).filter(|&index| is_row(&lines[index]));
        let typical = rows.max_by_key(|&index| counts[&lines[index].cells.len()]);
        let width = typical.map_or(usize::MAX, |index| lines[index].cells.len());
        for line in lines.iter_mut().filter(|line| line.is_comment) {
            *line = read_line(text, line.start, delimiter, Some(width));
        }
        Self { delimiter, lines, typical }
    }

    fn width(&self) -> usize {
        self.typical.map_or(0, |index| self.lines[index].cells.len())
    }

    fn is_typical(&self, line: &Line) -> bool {
        self.typical.is_none_or(|index| line.fits(&self.lines[index]))
    }

    /// The lines that may be the header: none stands below a line that is surely a row.
    fn candidates(&self, wanted: &[String]) -> Vec<Candidate<'_, 'a>> {
        let mut found: Vec<Candidate> = Vec::new();
        let (mut next_row, mut is_below_rows) = (0, false);
        for (index, line) in self.lines.iter().enumerate() {
            next_row = next_row.max(index + 1);
            while self.lines.get(next_row).is_some_and(|line| line.is_comment) {
                next_row += 1;
            }
            let next = self.lines.get(next_row);
            let fits = self.is_typical(line) || next.is_some_and(|row| row.numbers > 0 && line.fits(row));
            let places = line.places(wanted);
            let is_row = !line.is_comment && line.numbers > 0;
            let follows = |header: &Candidate| !header.line.is_comment && header.line.fits(line);
            if is_row && found.iter().any(|header| follows(header) && !header.places.is_empty()) {
                break;
            }
            let is_eligible = if line.is_comment {
                line.is_all_words() && next.is_none_or(|row| !row.is_all_words())
            } else if places.is_empty() {
                line.is_all_words() && !is_below_rows
            } else {
                line.is_all_words() || !found.iter().any(|header| follows(header) && header.line.is_full())
            };
            if is_eligible && (fits || !line.is_comment) {
                found.push(Candidate { line, fits, places });
            }
            is_below_rows |= is_row && fits;
            if is_row && fits && line.words == 0 {
                break;
            }
        }
        found
    }

    /// The best header, and a rival that would give the formula other columns.
    fn header(&self, hints: &Hints) -> (Option<Candidate<'_, 'a>>, Option<usize>) {
        if hints.header == Some(0) {
            return (None, None);
        }
        let mut all = self.candidates(&hints.wanted);
        let Some(top) = all.iter().map(Candidate::rank).max() else { return (None, None) };
        all.retain(|candidate| candidate.rank() == top);
        // Below the first line of words, words are rows. Comments and titles come before the header.
        let takes_first = all[0].places.is_empty() && all[0].fits && !all[0].line.is_comment;
        let best = all.remove(if takes_first { 0 } else { all.len() - 1 });
        let rival = all.iter().find(|other| other.places != best.places).map(|other| other.line.start);
        let is_title = !best.fits && best.places.is_empty() && !hints.columns.is_empty();
        (Some(best).filter(|_| !is_title), rival)
    }

    fn rank(&self, header: Option<&Candidate>, hints: &Hints) -> impl Ord + use<> {
        let width = header.map_or(self.width(), |header| header.line.cells.len());
        let splits = header.is_some_and(|header| header.fits) && width > 1;
        (
            width == hints.columns.len(),
            header.is_some_and(|header| header.fits && !header.places.is_empty()),
            header.map_or(0, |header| header.places.len()),
            splits,
            // Any text has spaces in it.
            splits && self.delimiter != Delimiter::Spaces,
            self.lines
                .iter()
                .filter(|line| !line.is_comment && line.filled() <= width)
                .map(|line| line.numbers)
                .sum::<usize>(),
        )
    }

    /// Whether the header lacks a name for the row labels that pandas and R write first.
    fn has_unnamed_index(&self, header: &Line) -> bool {
        let rows = || self.lines.iter().filter(|line| line.start > header.start && !line.is_comment);
        let label = |row: &Line| decode(trim(row.cells[0].raw)).parse::<usize>().ok();
        let counts_from = |first| rows().zip(first..).all(|(row, count)| label(row) == Some(count));
        let is_marked = self.delimiter == Delimiter::Spaces || header.cells.iter().all(|cell| cell.is_quoted);
        is_marked
            && rows().count() > 1
            && rows().all(|row| row.cells.len() == header.cells.len() + 1)
            && (counts_from(0) || counts_from(1) && rows().all(|row| row.cells[0].is_quoted))
    }
}

struct Candidate<'r, 'a> {
    line: &'r Line<'a>,
    fits: bool,
    places: Vec<(usize, usize)>,
}

impl Candidate<'_, '_> {
    fn rank(&self) -> (bool, usize, bool, bool) {
        let is_plain = !self.line.is_comment;
        let is_padded_title = self.line.words == 1 && !self.line.is_full() && self.places.is_empty();
        (self.fits && !is_padded_title, self.places.len(), is_plain, self.line.is_full())
    }
}

fn skip_lines(text: &[u8], mut at: usize, count: u64) -> usize {
    for _ in 0..count.min(text.len() as u64) {
        at = next_line(text, line_end(text, at));
    }
    at
}

/// The delimiter that Excel's `sep=;` line gives.
fn declared_delimiter(text: &[u8]) -> Option<Delimiter> {
    let line = &text[..line_end(text, 0)];
    let (key, rest) = line.strip_prefix(b"\"").unwrap_or(line).split_at_checked(4)?;
    let (&byte, padding) = rest.split_first()?;
    let is_padding = padding.iter().all(|other| *other == byte || b"\" ".contains(other));
    Delimiter::new(byte).filter(|_| key.eq_ignore_ascii_case(b"sep=") && is_padding)
}

pub fn find(text: &[u8], hints: &Hints) -> Result<Layout, String> {
    let declared = declared_delimiter(text);
    let given_line = hints.header.filter(|&line| line > 0);
    let start = skip_lines(text, 0, given_line.map_or(declared.is_some().into(), |line| line - 1));
    let delimiters = hints.delimiter.or(declared).map_or(DELIMITERS.to_vec(), |given| vec![given]);
    let readings: Vec<_> = delimiters.iter().map(|&delimiter| Reading::new(text, start, delimiter)).collect();
    let with_headers = readings.iter().map(|reading| match reading.lines.first() {
        Some(line) if given_line.is_some() => {
            let header =
                Candidate { line, fits: reading.is_typical(line), places: line.places(&hints.wanted) };
            (reading, (Some(header), None))
        }
        _ => (reading, reading.header(hints)),
    });
    let best = with_headers.max_by_key(|(reading, (header, _))| reading.rank(header.as_ref(), hints));
    let (reading, (header, rival)) = best.ok_or("no delimiter is possible")?;
    let line_at = |start: usize| count_lines(&text[..start]) + 1;

    let Some(header) = header.map(|header| header.line) else {
        if let Some(line) = given_line {
            return Err(format!("--header names line {line}, but no text is there"));
        }
        if reading.typical.is_none() && hints.columns.is_empty() {
            return Err("the file is empty: it has no header and no rows".into());
        }
        let is_title = |line: &&Line| line.is_comment || line.words > 0 && !reading.is_typical(line);
        let first_row =
            reading.lines.iter().find(|line| !is_title(line)).map_or(text.len(), |line| line.start);
        let numbered = || (1..=reading.width()).map(|column| format!("column{column}")).collect();
        let names = if hints.columns.is_empty() { numbered() } else { hints.columns.clone() };
        let body = if hints.skip > 0 { skip_lines(text, start, hints.skip) } else { first_row };
        return Ok(Layout {
            delimiter: reading.delimiter,
            names,
            header_line: None,
            is_header_doubtful: false,
            body,
        });
    };
    let line = line_at(header.start);
    if let Some(rival) = rival.map(line_at) {
        return Err(format!(
            "line {rival} or line {line} could be the header\nhelp: say which with --header LINE"
        ));
    }
    let mut names = header.names();
    let is_renamed = !hints.columns.is_empty() && header.places(&hints.columns).is_empty();
    let is_header_doubtful = is_renamed && given_line.is_none() && !header.is_comment;
    if reading.has_unnamed_index(header) {
        names.insert(0, String::new());
    }
    if !hints.columns.is_empty() {
        if ![names.len(), header.filled(), reading.width()].contains(&hints.columns.len()) {
            let (given, found) = (counted(hints.columns.len() as u64, "name"), names.len());
            return Err(format!("--columns gives {given}, but the header on line {line} has {found}"));
        }
        names.clone_from(&hints.columns);
    }
    let body = skip_lines(text, header.end, hints.skip);
    Ok(Layout { delimiter: reading.delimiter, names, header_line: Some(line), is_header_doubtful, body })
}
