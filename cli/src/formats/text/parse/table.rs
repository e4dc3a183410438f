//! The first step: the rows that one delimiter shows, which are the lines of one width.

use std::collections::BTreeMap;

use super::line::{Line, is_plainly_no_value, is_unit};
use super::records::{Delimiter, starts_with_any};
use crate::values::number::{is_missing, is_value, is_word, looks_numeric};

/// Data loggers write a line of units and one that says how each value was sampled.
const MAX_UNIT_LINES: usize = 3;

/// What the user has settled, by the options of these names.
#[derive(Clone, Debug, Default)]
pub struct Hints {
    pub delimiter: Option<Delimiter>,
    pub header: Option<u64>,
    pub columns: Vec<String>,
    pub skip: Option<u64>,
    pub comments: Vec<String>,
    pub labels: Vec<String>,
    pub missing: Vec<String>,
    pub lenient: bool,
}

pub struct Table<'a> {
    pub text: &'a [u8],
    pub start: usize,
    pub delimiter: Delimiter,
    /// Those from `start` on that are not blank.
    pub lines: Vec<Line<'a>>,
    /// How many cells a row has, and how many of them any row fills.
    pub width: usize,
    pub filled: usize,
    /// For each column, whether most of its cells are numbers, dates or times.
    pub has_values: Vec<bool>,
}

impl<'a> Table<'a> {
    pub fn new(text: &'a [u8], start: usize, delimiter: Delimiter, hints: &Hints) -> Self {
        let read = |at: usize| (at < text.len()).then(|| Line::read(text, at, delimiter, &hints.labels));
        let lines = std::iter::successors(read(start), |line| read(line.end))
            .filter(|line| line.filled > 0 && !starts_with_any(&text[line.start..], &hints.comments));
        let mut table = Self {
            text,
            start,
            delimiter,
            lines: lines.collect(),
            width: 0,
            filled: 0,
            has_values: Vec::new(),
        };
        table.width = table.usual_width();
        let rows = table.below(0).filter(|line| line.cells.len() == table.width && line.numbers > 0);
        table.filled = rows.map(|row| row.filled).max().unwrap_or(table.width);
        let rows: Vec<_> = table.rows(0).collect();
        table.has_values = (0..table.width).map(|column| Self::has_values_in(&rows, column)).collect();
        table
    }

    /// Lines of nothing but numbers outvote the settings above them. Of equal widths, the later wins.
    fn usual_width(&self) -> usize {
        let (has_numbers, mut votes) = (self.below(0).any(|line| line.numbers > 0), BTreeMap::new());
        for line in self.below(0).filter(|line| line.numbers > 0 || !has_numbers) {
            let is_pure = line.numbers > 1 && line.numbers == line.filled;
            let (count, last) = votes.entry(line.cells.len()).or_insert((0, 0));
            (*count, *last) = (*count + if is_pure { 4 * line.numbers } else { 1 }, line.start);
        }
        votes.into_iter().max_by_key(|&(_, votes)| votes).map_or(0, |(width, _)| width)
    }

    fn has_values_in(rows: &[&Line], column: usize) -> bool {
        let cells = rows.iter().map(|row| row.cell(column)).filter(|cell| !is_missing(cell));
        let are_values: Vec<_> = cells.map(is_value).collect();
        let (all, values) = (are_values.len(), are_values.iter().filter(|&&is| is).count());
        // Settings and totals stand at the ends. Words all through a first column make it one of labels.
        let ends = are_values.iter().position(|&is| is).zip(are_values.iter().rposition(|&is| is));
        ends.is_some_and(|(first, last)| {
            2 * values >= all && (column > 0 || 20 * (last + 1 - first - values) <= all)
        })
    }

    pub fn starts_with_value(&self) -> bool {
        self.has_values.first() == Some(&true)
    }

    /// The lines from `start` on that are no comments.
    pub fn below(&self, start: usize) -> impl Iterator<Item = &Line<'a>> + Clone {
        self.lines.iter().filter(move |line| line.start >= start && !line.is_comment)
    }

    /// Those of them that have the rows' width and a number.
    pub fn rows(&self, start: usize) -> impl Iterator<Item = &Line<'a>> + Clone {
        self.below(start).filter(|line| line.numbers > 0 && self.fits(line))
    }

    pub fn fits(&self, line: &Line) -> bool {
        line.cells.len() >= self.filled && line.filled <= self.width
    }

    /// Whether a line has the rows' width, and no word where they have values.
    pub fn could_be_row(&self, line: &Line) -> bool {
        let is_out_of_place = |column: usize| self.has_values[column] && is_word(line.cell(column));
        !line.is_comment && self.fits(line) && !(0..self.width).any(is_out_of_place)
    }

    /// Whether the delimiter gives whole numbers, unlike spaces in `1,  2`, or else the same columns all through.
    pub fn is_regular(&self) -> bool {
        match self.rows(0).last() {
            Some(row) => !row.cells[0].ends_in_delimiter(),
            None => self.width > 1 && self.below(0).all(|line| self.fits(line)),
        }
    }

    /// The starts of the lines at `end` in which no cell could be a value of its column, and where they end.
    pub fn units(&self, mut end: usize, hints: &Hints) -> (Vec<usize>, usize) {
        let mut starts = Vec::new();
        for line in self.below(end).take(MAX_UNIT_LINES) {
            let cells = (0..self.filled).map(|at| (at, line.cell(at))).filter(|it| !it.1.is_empty());
            // Where any cell may be a word, one word proves nothing.
            let is_likely = line.start == end
                && cells.clone().filter(|it| self.has_values[it.0]).count() > hints.lenient.into();
            let later = self.rows(line.end);
            let is_no_value = |(at, cell): (usize, &[u8])| match self.has_values[at] {
                true => is_unit(cell, &hints.missing) && later.clone().all(|row| row.cell(at) != cell),
                false => is_plainly_no_value(cell),
            };
            let are_gaps = cells.clone().all(|(_, cell)| matches!(cell, b"-" | b"?" | b"."));
            if !(is_likely || line.has_units()) || are_gaps || !cells.clone().all(is_no_value) {
                break;
            }
            starts.push(line.start);
            end = line.end;
        }
        (starts, end)
    }

    /// The same for the titles, and with `has_settings` the settings, above rows that have no header.
    pub fn preamble(&self, has_settings: bool) -> (Vec<usize>, usize) {
        let is_setting = |line: &Line| self.starts_with_value() && is_word(line.cell(0));
        let is_preamble = |line: &&Line| match (self.fits(line), line.is_comment) {
            (true, false) => has_settings && is_setting(line),
            (fits, is_comment) => line.numbers == 0 || is_setting(line) || is_comment && !fits,
        };
        let end = self.lines.iter().find(|line| !is_preamble(line)).map_or(self.text.len(), |row| row.start);
        (self.below(0).map(|line| line.start).take_while(|&start| start < end).collect(), end)
    }

    /// The first row from `start` on and the first that starts with a value, if only the top rows start with words.
    pub fn doubtful_settings(&self, start: usize) -> Option<(&Line<'a>, &Line<'a>)> {
        let (first, mut rest) =
            (self.rows(start).next()?, self.rows(start).skip_while(|row| is_word(row.cell(0))));
        let row = rest.next().filter(|row| row.start > first.start && rest.clone().next().is_some())?;
        (self.starts_with_value() || rest.all(|row| looks_numeric(row.cell(0)))).then_some((first, row))
    }
}
