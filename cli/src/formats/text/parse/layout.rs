//! Finds a text table's delimiter, header and first row in a sample of its start.
//!
//! Each delimiter is tried, and the reading whose header fits the rows and holds the formula's names
//! wins. A line that could be a row is never passed over in silence, and a tie that matters is an error.

use super::declared::{self, Declared};
use super::line::{Line, places};
use super::preamble::{filled_headings, is_note, last_of_units, row_below_settings, row_below_titles};
use super::reading::{Candidate, Reading};
use super::records::{Delimiter, count_lines, line_end, next_line};
use super::remarks::{self, Remarks};
use crate::wording::{counted, shown};

pub use super::declared::has_vectors;
pub use super::reading::Hints;

/// Of equally good delimiters, the last wins.
const DELIMITERS: [Delimiter; 5] = [
    Delimiter::Spaces,
    Delimiter::Byte(b'|'),
    Delimiter::Byte(b','),
    Delimiter::Byte(b'\t'),
    Delimiter::Byte(b';'),
];

#[derive(Clone, Debug)]
pub struct Layout {
    pub delimiter: Delimiter,
    pub names: Vec<String>,
    /// How many cells a row must have. No row need fill the names after those.
    pub required: usize,
    pub header_line: Option<u64>,
    /// Where the rows start.
    pub body: usize,
    /// The lines above the rows that call for a warning, counted from 1.
    pub remarks: Remarks,
    /// What else was unsure.
    pub doubts: Vec<String>,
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

/// Whether a name is one of those that columns with no header get.
fn is_numbered(name: &str) -> bool {
    name.to_lowercase().strip_prefix("column").is_some_and(|number| number.parse::<usize>().is_ok())
}

pub fn find(text: &[u8], hints: &Hints) -> Result<Layout, String> {
    let given_delimiter = declared_delimiter(text);
    let given_line = hints.header.filter(|&line| line > 0);
    let start = skip_lines(text, 0, given_line.map_or(given_delimiter.is_some().into(), |line| line - 1));
    let delimiters = hints.delimiter.or(given_delimiter).map_or(DELIMITERS.to_vec(), |given| vec![given]);
    let search = Search { text, hints, delimiters };
    if hints.skip.is_none() {
        declared::check_zones(text)?;
    }

    let readings = search.readings(start);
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

    if hints.header.is_none() && hints.skip.is_none() {
        let has_wanted = header.as_ref().is_some_and(|header| !header.places.is_empty());
        let is_better =
            |declared: &Declared| !has_wanted || !places(&declared.names, &hints.wanted).is_empty();
        if let Some(layout) = declared::find(text).filter(is_better).and_then(|found| search.below(found)) {
            return Ok(layout);
        }
    }
    match (header.filter(|header| !search.is_setting(reading, header)), rival, given_line) {
        (Some(header), None, _) => search.with_header(reading, header.line),
        (Some(header), Some(rival), _) => {
            let [rival, line] =
                [rival.min(header.line.start), rival.max(header.line.start)].map(|at| search.line_at(at));
            Err(format!(
                "line {rival} or line {line} could be the header\nhelp: say which with --header LINE"
            ))
        }
        (None, _, Some(line)) => Err(format!("--header names line {line}, but no text is there")),
        (None, _, None) => search.without_header(reading, start),
    }
}

struct Search<'a> {
    text: &'a [u8],
    hints: &'a Hints,
    delimiters: Vec<Delimiter>,
}

impl<'a> Search<'a> {
    fn readings(&self, start: usize) -> Vec<Reading<'a>> {
        let read = |&delimiter| Reading::new(self.text, start, delimiter, &self.hints.wanted);
        self.delimiters.iter().map(read).collect()
    }

    fn line_at(&self, start: usize) -> u64 {
        count_lines(&self.text[..start]) + 1
    }

    fn wants_numbered(&self) -> bool {
        self.hints.wanted.iter().any(|name| is_numbered(name))
    }

    /// Whether a line of words, such as `Model,DS1054`, is just one of the settings above the rows.
    fn is_setting(&self, reading: &Reading, header: &Candidate) -> bool {
        let Hints { columns, header: given, skip, .. } = self.hints;
        if given.is_some()
            || skip.is_some()
            || !header.places.is_empty()
            || !header.line.places(columns).is_empty()
        {
            return false;
        }
        let Some(row) = row_below_settings(reading, header.line.end) else { return false };
        let mut between = reading.plain_lines(header.line.end).take_while(|line| line.start < row.start);
        match columns.is_empty() {
            true => self.wants_numbered(),
            false => {
                between.any(|line| line.numbers > 0)
                    || header.line.filled() != columns.len() && row.filled() == columns.len()
            }
        }
    }

    /// The rows below a solver's own list of names, if they have a cell for each.
    fn below(&self, declared: Declared) -> Option<Layout> {
        let readings = self.readings(declared.end);
        let fits =
            |reading: &&Reading| reading.typical().is_some_and(|row| row.filled() == declared.names.len());
        let reading = readings.iter().filter(fits).max_by_key(|reading| reading.rank(None, self.hints))?;
        let mut layout = self.without_header(reading, declared.end).ok()?;
        let is_named = !self.wants_numbered()
            || places(&declared.names, &self.hints.wanted).len() == self.hints.wanted.len();
        if self.hints.columns.is_empty() && is_named {
            layout.required = declared.names.len();
            layout.names = declared.names;
            layout.header_line = Some(self.line_at(declared.start));
        }
        layout.remarks = self.marked_lines(declared.start).and(layout.remarks);
        Some(layout)
    }

    /// The lines before `end` that start with a mark such as `%` or `@`.
    fn marked_lines(&self, end: usize) -> Remarks {
        let (mut found, mut at, mut line) = (Remarks::default(), 0, 1);
        while at < end {
            if remarks::mark(self.text[at..line_end(self.text, at)].trim_ascii_start()).is_some() {
                found.add(line, &self.text[at..]);
            }
            (at, line) = (next_line(self.text, line_end(self.text, at)), line + 1);
        }
        found
    }

    /// The lines from `start` to `end`, but for the comments that cannot be rows.
    fn passed_lines(&self, reading: &Reading, start: usize, end: usize) -> Remarks {
        let could_be_row = |line: &Line| line.numbers > 0 && line.words <= 1 && reading.is_typical(line);
        let passed = reading.lines.iter().filter(|line| (start..end).contains(&line.start));
        let mut passed = passed.filter(|line| line.mark != Some(b"#") || could_be_row(line));
        let mut found = Remarks::default();
        if let Some(first) = passed.next() {
            found.add(self.line_at(first.start), &self.text[first.start..]);
            found.count += passed.count() as u64;
        }
        found
    }

    /// A doubt about rows from `body` on that look like settings.
    fn doubt_settings(&self, reading: &Reading, body: usize, skipped: usize) -> Option<String> {
        let first =
            reading.plain_lines(body).next().filter(|line| line.starts_with_word() && line.numbers > 0)?;
        let row = row_below_settings(reading, body).filter(|_| self.hints.skip.is_none())?;
        let (line, skip) = (self.line_at(first.start), self.line_at(row.start) - self.line_at(skipped));
        Some(format!(
            "line {line} starts with a word, unlike the rows below it, but is read as a row\n\
             help: if it is a setting, --skip {skip} passes over it; --skip 0 confirms the row"
        ))
    }

    fn without_header(&self, reading: &Reading, start: usize) -> Result<Layout, String> {
        let Hints { columns, header, skip, .. } = self.hints;
        let below_titles = row_below_titles(reading, self.text);
        let Some(width) = reading
            .typical()
            .or(below_titles)
            .map(|row| row.cells.len())
            .or(Some(columns.len()))
            .filter(|&width| width > 0)
        else {
            return Err("the file is empty: it has no header and no rows".into());
        };
        let below_settings = row_below_settings(reading, start).filter(|_| header.is_none());
        let first_row = below_settings.or(below_titles).map_or(self.text.len(), |line| line.start);
        let (body, remarks) = match *skip {
            Some(0) => (below_titles.map_or(first_row, |line| line.start), Remarks::default()),
            Some(count) => (skip_lines(self.text, start, count), Remarks::default()),
            None => (first_row, self.passed_lines(reading, start, first_row)),
        };
        let numbered = || (1..=width).map(|column| format!("column{column}")).collect();
        let names: Vec<_> = if columns.is_empty() { numbered() } else { columns.clone() };
        let required =
            reading.typical().map(Line::filled).filter(|&filled| columns.is_empty() && filled + 1 == width);
        Ok(Layout {
            delimiter: reading.delimiter,
            required: required.unwrap_or(names.len()),
            names,
            header_line: None,
            body,
            remarks,
            doubts: self.doubt_settings(reading, body, start).into_iter().collect(),
        })
    }

    fn with_header(&self, reading: &Reading, header: &Line) -> Result<Layout, String> {
        let Hints { columns, skip, lenient, wanted, .. } = self.hints;
        let (line, mut names, mut doubts) = (self.line_at(header.start), header.names(), Vec::new());
        if reading.has_unnamed_index(header) {
            names.insert(0, String::new());
        }
        if !columns.is_empty() {
            if ![names.len(), header.filled(), reading.width()].contains(&columns.len()) {
                let (given, found) = (counted(columns.len() as u64, "name"), names.len());
                return Err(format!("--columns gives {given}, but the header on line {line} has {found}"));
            }
            names.clone_from(columns);
            if header.places(columns).is_empty() && self.hints.header.is_none() && !header.is_comment() {
                doubts.push(format!(
                    "line {line} is taken for a header, which --columns replaces\n\
                     help: --header {line} confirms that, and --header 0 reads it as a row"
                ));
            }
        }

        let units = last_of_units(reading, header.end, self.hints).filter(|_| skip.is_none() && !lenient);
        let body =
            units.map_or_else(|| skip_lines(self.text, header.end, skip.unwrap_or(0)), |units| units.end);
        let mut remarks =
            if self.hints.header.is_none() { self.marked_lines(header.start) } else { Remarks::default() };
        if units.is_some() {
            remarks = remarks.and(self.passed_lines(reading, header.end, body));
        }
        doubts.extend(self.doubt_settings(reading, body, header.end));

        // A delimiter at the end of a line makes an empty cell that stands for nothing.
        let named = names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        let is_unread = |&filled: &usize| places(&names[filled..], wanted).is_empty();
        let required = filled_headings(reading, body, &names).filter(is_unread).unwrap_or(named);
        if let Some(name) = names[required..].iter().find(|name| !name.is_empty() && !is_note(name)) {
            doubts.push(format!("the rows end before the heading {} of line {line}", shown(name)));
        }
        Ok(Layout {
            delimiter: reading.delimiter,
            names,
            required,
            header_line: Some(line),
            body,
            remarks,
            doubts,
        })
    }
}
