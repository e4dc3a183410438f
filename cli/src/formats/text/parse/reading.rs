//! The start of a table as one delimiter shows it, and the line in it that is most like a header.

use std::collections::HashMap;

use super::line::Line;
use super::records::Delimiter;
use crate::values::number::trim;
use crate::wording::decode;

/// How many lines other than comments are looked at.
const LINES: usize = 1000;

/// What the user has settled.
#[derive(Clone, Debug, Default)]
pub struct Hints {
    pub delimiter: Option<Delimiter>,
    /// The header's line, counted from 1, or 0 for none.
    pub header: Option<u64>,
    pub columns: Vec<String>,
    /// Lines to pass over before the first row.
    pub skip: Option<u64>,
    /// More ways to spell a missing value.
    pub missing: Vec<String>,
    /// Any cell may be a word.
    pub lenient: bool,
    /// The names that the formula needs.
    pub wanted: Vec<String>,
}

pub struct Reading<'a> {
    pub delimiter: Delimiter,
    /// Those that are not blank.
    pub lines: Vec<Line<'a>>,
    /// A row of the most common width.
    typical: Option<usize>,
}

impl<'a> Reading<'a> {
    pub fn new(text: &'a [u8], mut at: usize, delimiter: Delimiter, wanted: &[String]) -> Self {
        let (mut lines, mut rows) = (Vec::new(), 0);
        while at < text.len() && rows < LINES {
            let line = Line::read(text, at, delimiter);
            at = line.end;
            if !line.cells.iter().all(|cell| cell.is_blank()) {
                rows += usize::from(!line.is_comment());
                lines.push(line);
            }
        }
        // Every row may start with a mark, as in `#ff8800,3`.
        if rows == 0 {
            for line in lines.iter_mut().filter(|line| line.may_have_label(text)) {
                *line = Line::plain(text, line.start, delimiter);
            }
        }
        let mut reading = Self { delimiter, typical: typical(&lines), lines };
        reading.restore_marked_names(text, wanted);
        if let Some(row) = reading.typical() {
            let (width, has_numbers) = (row.cells.len(), row.numbers > 0);
            for line in reading.lines.iter_mut().filter(|line| has_numbers || line.is_comment()) {
                line.split_as_headings(text, delimiter, width);
            }
        }
        reading
    }

    /// A header may start with a name such as `% done` or `@id`, which is then no comment.
    fn restore_marked_names(&mut self, text: &'a [u8], wanted: &[String]) {
        let mut counts = HashMap::new();
        for mark in self.lines.iter().filter_map(|line| line.mark) {
            *counts.entry(mark).or_insert(0) += 1;
        }
        for index in 0..self.lines.len() {
            let line = &self.lines[index];
            let Some(mark) = line.mark.filter(|&mark| mark != b"#") else { continue };
            let plain = Line::plain(text, line.start, self.delimiter);
            let is_first_wanted = |line: &Line| line.places(wanted).iter().any(|&(_, column)| column == 0);
            let is_name = is_first_wanted(&plain) || counts[mark] == 1 && !is_first_wanted(line);
            if is_name && self.is_typical(&plain) {
                self.lines[index] = plain;
            }
        }
    }

    pub fn typical(&self) -> Option<&Line<'a>> {
        self.typical.map(|index| &self.lines[index])
    }

    pub fn width(&self) -> usize {
        self.typical().map_or(0, |row| row.cells.len())
    }

    pub fn is_typical(&self, line: &Line) -> bool {
        self.typical().is_none_or(|row| line.fits(row))
    }

    /// The lines from `start` on that are no comments.
    pub fn plain_lines(&self, start: usize) -> impl Iterator<Item = &Line<'a>> + Clone {
        self.lines.iter().filter(move |line| line.start >= start && !line.is_comment())
    }

    /// The lines that may be the header: none stands below a line that is surely a row.
    fn candidates(&self, wanted: &[String]) -> Vec<Candidate<'_, 'a>> {
        let mut found: Vec<Candidate> = Vec::new();
        let (mut next_row, mut is_below_rows) = (0, false);
        for (index, line) in self.lines.iter().enumerate() {
            next_row = next_row.max(index + 1);
            while self.lines.get(next_row).is_some_and(Line::is_comment) {
                next_row += 1;
            }
            let next = self.lines.get(next_row);
            let places = line.places(wanted);
            let has_spare_names = self.delimiter != Delimiter::Spaces
                && !line.is_comment()
                && !places.is_empty()
                && line.is_all_words()
                && (2..line.filled()).contains(&self.width());
            let fits = self.is_typical(line)
                || next.is_some_and(|row| row.numbers > 0 && line.fits(row))
                || has_spare_names;
            let is_row = !line.is_comment() && line.numbers > 0;
            let follows = |header: &Candidate| !header.line.is_comment() && header.line.fits(line);
            if is_row && found.iter().any(|header| follows(header) && !header.places.is_empty()) {
                break;
            }
            let is_eligible = if line.is_comment() {
                // `Model: plate` is a setting, and a header may have its units below it.
                let is_last_of_words = match next {
                    Some(row) => !row.is_all_words(),
                    None => wanted.is_empty() || !places.is_empty(),
                };
                fits && line.is_all_words()
                    && !line.first().ends_with(b":")
                    && (is_last_of_words
                        || !places.is_empty() && next.is_some_and(|row| row.places(wanted).is_empty()))
            } else if places.is_empty() {
                line.is_all_words() && !is_below_rows
            } else {
                line.is_all_words() || !found.iter().any(|header| follows(header) && header.line.is_full())
            };
            if is_eligible {
                found.push(Candidate { line, fits, places });
            }
            is_below_rows |= is_row && fits;
            if is_row && fits && line.words == 0 && (self.is_typical(line) || line.cells.len() > self.width())
            {
                break;
            }
        }
        found
    }

    /// The best header, and the start of a rival that would give the formula other columns.
    pub fn header(&self, hints: &Hints) -> (Option<Candidate<'_, 'a>>, Option<usize>) {
        if hints.header == Some(0) {
            return (None, None);
        }
        let mut all = self.candidates(&hints.wanted);
        let Some(top) = all.iter().map(Candidate::rank).max() else { return (None, None) };
        all.retain(|candidate| candidate.rank() == top);
        // Below the first line of words, words are units or rows. Comments and titles come before the header.
        let has_units =
            matches!(&all[..], [names, units] if names.line.end == units.line.start && names.line.is_full());
        let takes_first = (all[0].places.is_empty() || has_units) && all[0].fits && !all[0].line.is_comment();
        let best = all.remove(if takes_first { 0 } else { all.len() - 1 });
        let rival = all.iter().find(|other| other.places != best.places).map(|other| other.line.start);
        let is_title = !best.fits && best.places.is_empty() && !hints.columns.is_empty();
        (Some(best).filter(|_| !is_title), rival)
    }

    /// Whether its spaces only pad the cells of another delimiter, as in `1,  2,  3`.
    fn splits_padding(&self) -> bool {
        let is_padded = |line: &&Line| {
            line.cells.iter().any(|cell| !cell.is_quoted && matches!(cell.raw.last(), Some(b',' | b';')))
        };
        self.delimiter == Delimiter::Spaces
            && self.plain_lines(0).filter(is_padded).count() * 2 > self.plain_lines(0).count()
    }

    pub fn rank(&self, header: Option<&Candidate>, hints: &Hints) -> impl Ord + use<> {
        let width = header.map_or(self.width(), |header| header.line.cells.len());
        let numbers: usize =
            self.plain_lines(0).filter(|line| line.filled() <= width).map(|line| line.numbers).sum();
        let splits = header.is_some_and(|header| header.fits) && width > 1;
        let has_given_width = |count| count == hints.columns.len() && count > 0;
        let row = self.typical().filter(|row| row.words == 0);
        (
            (has_given_width(width) || row.is_some_and(|row| has_given_width(row.filled())))
                && !self.splits_padding(),
            header.is_some_and(|header| header.fits && !header.places.is_empty()),
            header.map_or(0, |header| header.places.len()),
            !self.splits_padding(),
            // A title with a comma in it does not outweigh rows of numbers that only spaces split.
            row.is_some_and(|row| row.numbers > 1) && header.is_none_or(|header| header.places.is_empty()),
            splits,
            // Any text has spaces in it.
            splits && self.delimiter != Delimiter::Spaces,
            numbers,
        )
    }

    /// Whether the header lacks a name for the row labels that pandas and R write first.
    pub fn has_unnamed_index(&self, header: &Line) -> bool {
        let rows = || self.lines.iter().filter(|line| line.start > header.start && !line.is_comment());
        let label = |row: &Line| decode(trim(row.cells[0].raw)).parse::<usize>().ok();
        let counts_from = |first| rows().zip(first..).all(|(row, count)| label(row) == Some(count));
        let is_marked = self.delimiter == Delimiter::Spaces || header.cells.iter().all(|cell| cell.is_quoted);
        is_marked
            && rows().count() > 1
            && rows().all(|row| row.cells.len() == header.cells.len() + 1)
            && (counts_from(0) || counts_from(1) && rows().all(|row| row.cells[0].is_quoted))
    }
}

pub struct Candidate<'r, 'a> {
    pub line: &'r Line<'a>,
    pub fits: bool,
    pub places: Vec<(usize, usize)>,
}

impl Candidate<'_, '_> {
    fn rank(&self) -> (bool, usize, bool, bool) {
        let is_plain = !self.line.is_comment();
        let is_padded_title = self.line.words == 1 && !self.line.is_full() && self.places.is_empty();
        (self.fits && !is_padded_title, self.places.len(), is_plain, self.line.is_full())
    }
}

/// A row of the most common width. Lines of nothing but numbers outvote the settings above them.
fn typical(lines: &[Line]) -> Option<usize> {
    let has_numbers = lines.iter().any(|line| !line.is_comment() && line.numbers > 0);
    let is_row = |line: &Line| !line.is_comment() && (line.numbers > 0 || !has_numbers);
    let weight = |line: &Line| if line.words == 0 && line.numbers > 1 { 4 * line.numbers } else { 1 };
    let mut votes = HashMap::new();
    for line in lines.iter().filter(|line| is_row(line)) {
        *votes.entry(line.cells.len()).or_insert(0) += weight(line);
    }
    let rows = (0..lines.len()).filter(|&index| is_row(&lines[index]));
    rows.max_by_key(|&index| (votes[&lines[index].cells.len()], weight(&lines[index]) > 1))
}
