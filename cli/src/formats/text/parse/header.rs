//! The second step: the line above the rows that has a name for each column.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::ops::Range;

use super::line::Line;
use super::records::{Cell, Delimiter, cells_of, filled};
use super::table::Table;
use crate::values::number::{is_word, looks_numeric};

/// The names that the run reads, in lower case.
pub struct Wanted {
    names: HashSet<String>,
    /// They are given by `--columns`, or are those of columns with no header.
    pub is_renaming: bool,
}

impl Wanted {
    pub fn new(read: &[String], given: &[String]) -> Self {
        let names: HashSet<_> =
            if given.is_empty() { read } else { given }.iter().map(|name| name.to_lowercase()).collect();
        let is_numbered =
            |name: &String| name.strip_prefix("column").is_some_and(|rest| rest.parse::<u32>().is_ok());
        Self { is_renaming: !given.is_empty() || names.iter().any(is_numbered), names }
    }

    /// Those of the `names` that are wanted, and where they are.
    pub fn places(&self, names: &[String]) -> Vec<(String, usize)> {
        names
            .iter()
            .map(|name| name.to_lowercase())
            .zip(0..)
            .filter(|it| self.names.contains(&it.0))
            .collect()
    }
}

#[derive(Default)]
pub struct Header {
    pub span: Range<usize>,
    pub names: Vec<String>,
    /// It has a name for each column.
    pub fits: bool,
    /// Its delimiter is that of the rows.
    pub is_alike: bool,
    /// It is a comment or has another delimiter. Prose can pass for that, so only units may stand below it.
    pub is_weak: bool,
    /// The start of a line below it that would give the run other columns.
    pub rival: Option<usize>,
    places: Vec<(String, usize)>,
}

impl Header {
    pub fn declared(names: Vec<String>, span: Range<usize>, wanted: &Wanted) -> Self {
        Self { span, places: wanted.places(&names), names, fits: true, is_weak: true, ..Self::default() }
    }

    /// A line as names, split in the first way that gives one for each column.
    fn new(table: &Table, line: &Line, wanted: &Wanted) -> Self {
        let (own, is_spaced) = (&line.cells, table.delimiter == Delimiter::Spaces);
        let has_width = |cells: &[Cell]| cells.len() == table.width || filled(cells) == table.filled;
        // Between spaces, a spare word may be a part of any name.
        let own_fits = has_width(own) || !is_spaced && !line.is_comment && line.filled > table.filled;
        let may_differ =
            !own_fits && (is_spaced || line.filled == 1) || is_spaced && own[0].ends_in_delimiter();
        let other = may_differ
            .then(|| line.splittings().find(|cells| !cells.is_empty() && has_width(cells)))
            .flatten();
        let mut names: Vec<_> = other.as_ref().unwrap_or(own).iter().map(|cell| cell.name()).collect();
        // The mark may be a part of the first name, as in `#`, `# of items` and `% done`.
        let marked = cells_of(&table.text[line.start..line.end], table.delimiter)
            .filter(|_| line.is_comment && !is_spaced);
        if let Some(marked) = marked.map(|cells| cells.iter().map(|cell| cell.name()).collect::<Vec<_>>()) {
            let is_wanted = |names: &[String]| !wanted.places(&names[..1]).is_empty();
            let is_part = marked[0] == "#" || marked[0].starts_with("# of ") || marked[0].starts_with("% ");
            if marked.len() == table.width
                && (is_wanted(&marked) || is_part && !is_wanted(&names) || marked[0] == "#")
            {
                names = marked;
            }
        } else if other.is_none() && has_unnamed_index(table, line) {
            names.insert(0, String::new());
        }
        let (fits, is_alike) = (own_fits || other.is_some() || names.len() == table.width, other.is_none());
        let is_weak = line.is_comment || !is_alike;
        Self { fits, is_alike, is_weak, ..Self::declared(names, line.start..line.end, wanted) }
    }

    pub fn is_wanted(&self) -> bool {
        !self.places.is_empty()
    }

    /// Only a name that the run reads shows that a line with a number or a gap in it is a header.
    fn is_possible(&self, table: &Table, line: &Line) -> bool {
        if self.is_wanted() && !line.is_comment {
            return self.fits || line.numbers == 0;
        }
        let names = || self.names.iter().take(table.filled.max(1)).map(String::as_bytes);
        let has_gap =
            names().zip(&table.has_values).skip(1).any(|(name, &has_values)| has_values && name.is_empty());
        let is_setting = line.is_comment && self.names[0].ends_with(':');
        self.fits
            && !is_setting
            && !has_gap
            && !line.is_dashes()
            && !names().any(looks_numeric)
            && names().any(is_word)
    }

    /// The header on the `given` line, with which the table starts, or else the one above its rows.
    ///
    /// Adjacent lines of names make a stack, whose first is the header and whose others are its units. Settings
    /// can look like a small table, so a stack with no wanted name gives way to a later one that has.
    pub fn find(table: &Table, given: Option<u64>, wanted: &Wanted) -> Option<Self> {
        if let Some(given) = given {
            return table.lines.first().filter(|_| given > 0).map(|line| Self::new(table, line, wanted));
        }
        let (mut stack, mut first) = (Vec::<(Self, &Line)>::new(), None);
        let (mut is_wanted, mut fitting_end, mut row_end) = (false, None, None);
        for line in &table.lines {
            let is_strong = stack.last().is_some_and(|(last, _)| !last.is_weak);
            let is_next = is_strong && stack.last().is_some_and(|(_, last)| last.end == line.start);
            let is_row = table.could_be_row(line) && (line.numbers > 0 || is_strong || row_end.is_some());
            // A row below the wanted names may belong to a first table, of another width than most.
            let is_own_row = stack.last().is_some_and(|(last, _)| last.names.len() == line.cells.len())
                && (is_next && 2 * line.numbers >= line.cells.len())
                && !(table.starts_with_value() && is_word(line.cell(0)));
            if is_wanted && (is_row || is_own_row) {
                break;
            }
            // Names may be numbers, as in `country,2020,2021`.
            let may_name = !is_row || !is_next && (row_end != Some(line.start) || line.numbers == 0);
            let new = may_name.then(|| Self::new(table, line, wanted));
            let is_below = !stack.is_empty() && !is_row && (is_next && !line.is_comment || line.has_units());
            let is_apart = !line.is_comment && (table.starts_with_value() || fitting_end != Some(line.start));
            match new.filter(|new| new.is_possible(table, line) && (!is_row || new.is_wanted())) {
                Some(new)
                    if is_below || !is_strong || new.is_wanted() && new.fits || !is_wanted && is_apart =>
                {
                    stack.truncate(if is_below { usize::MAX } else { 0 });
                    is_wanted = is_wanted && is_below || new.is_wanted();
                    stack.push((new, line));
                }
                None if is_row => {
                    (first, row_end) = (first.or(Some(std::mem::take(&mut stack))), Some(line.end))
                }
                None if !is_strong
                    && !is_below
                    && !line.is_dashes()
                    && (line.is_comment || line.numbers == 0) =>
                {
                    (is_wanted, stack) = (false, Vec::new());
                }
                _ => {}
            }
            fitting_end = table.fits(line).then_some(line.end);
        }
        let mut stack = first.filter(|_| !is_wanted).unwrap_or(stack);
        stack.sort_by_key(|(it, _)| Reverse((it.fits, it.places.len(), it.names.len() <= table.width)));
        let mut others = stack.into_iter();
        let (best, _) = others.next()?;
        let differs = |it: &Self| it.fits && it.places.len() == best.places.len() && it.places != best.places;
        let rival = others.find(|(it, line)| differs(it) && !line.has_units()).map(|(_, line)| line.start);
        Some(Self { rival, ..best })
    }
}

/// Whether the header lacks a name for the row numbers that pandas and R write first.
fn has_unnamed_index(table: &Table, header: &Line) -> bool {
    let rows = || table.below(header.end);
    let counts_from =
        |first: u64| rows().zip(first..).all(|(row, at)| row.cell(0) == at.to_string().as_bytes());
    (header.cells.len() + 1 == table.width && header.numbers == 0 && !header.is_comment)
        && (table.delimiter == Delimiter::Spaces || header.cells.iter().all(|cell| cell.is_quoted))
        && rows().nth(1).is_some()
        && (counts_from(0) || counts_from(1) && rows().all(|row| row.cells[0].is_quoted))
}
