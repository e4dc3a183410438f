//! Turns a block of whole records into columns. Blocks are independent, so they parse in parallel.

use std::borrow::Cow;

use num_complex::Complex64;

use super::notation::{Cells, Style};
use super::records::{Cell, Delimiter, count_lines, is_line_end, line_end, next_line, split};
use super::remarks::{self, Pattern, Remarks, Role, starts_with_digit};
use crate::values::number::{
    Decimal, Notation, Number, could_be_grouped, is_missing, looks_numeric, parse_truth, trim,
};
use crate::wording::{counted, decode, shown};

/// What to take from each row.
#[derive(Clone, Debug)]
pub struct Plan {
    pub delimiter: Delimiter,
    pub names: Vec<String>,
    /// How many cells a row must have.
    pub required: usize,
    /// For each column that is read as numbers, how.
    pub styles: Vec<Option<Style>>,
    /// The first column holds numbers, whether it is read or not.
    pub starts_with_number: bool,
    /// Some column does.
    pub has_numbers: bool,
    /// Keep every cell's text too.
    pub keep: bool,
    /// More ways to spell a missing value.
    pub missing: Vec<String>,
    /// A cell that is absent or no number is NaN.
    pub lenient: bool,
}

#[derive(Debug, Default)]
pub struct Values {
    pub real: Vec<f64>,
    pub complex: Vec<Complex64>,
    /// Truth values too.
    pub integers: Vec<i64>,
    /// A whole number has lost digits in becoming a float.
    pub has_rounded: bool,
    pub missing: u64,
    /// Cells that only `lenient` let through.
    pub unreadable: u64,
    /// The kept cells, one after another in UTF-8, and where each ends.
    pub text: Vec<u8>,
    pub ends: Vec<i32>,
    /// Kept cells that were not UTF-8.
    pub recoded: u64,
}

#[derive(Debug, Default)]
pub struct Block {
    pub columns: Vec<Values>,
    pub rows: usize,
    pub lines: u64,
    /// The line of each row, counted from 0.
    pub row_lines: Vec<u64>,
    /// Lines of empty cells after the last row. They are rows only if another row follows.
    pub empty_rows_after: usize,
    /// The line of the last row, counted from 0, if its label says that it sums up the others.
    pub total_line: Option<u64>,
    /// The lines that were passed over, counted from 0.
    pub remarks: Remarks,
    /// What is wrong with the lines of prose after the last row, should another row follow.
    pub footer: Option<Fault>,
}

/// Why a block cannot be read.
#[derive(Clone, Debug)]
pub struct Fault {
    /// Counted from 0 within the block.
    pub line: u64,
    pub column: usize,
    pub message: String,
}

impl Plan {
    pub fn parse(&self, text: &[u8]) -> Result<Block, Fault> {
        let mut block = self.empty_block();
        let is_plain = |style: &Style| {
            style.notation.is_plain() && matches!(style.cells, Cells::Reals | Cells::Integers)
        };
        // A spelling such as -999 would pass for a number.
        let may_hurry = self.styles.iter().flatten().all(is_plain)
            && self.styles.iter().any(Option::is_some)
            && self.missing.is_empty()
            && (!self.keep || str::from_utf8(text).is_ok());
        let (mut at, mut cells, mut last_row) = (0, Vec::new(), None);
        while at < text.len() {
            let here = Some((at, block.lines));
            if may_hurry && block.empty_rows_after == 0 && block.footer.is_none() {
                if let Some(next) = self.plain_row(text, at, &mut block.columns) {
                    (at, last_row) = (next, here);
                    block.rows += 1;
                    block.row_lines.push(block.lines);
                    block.lines += 1;
                    continue;
                }
                block.columns.iter_mut().for_each(|values| values.truncate(block.rows));
            }
            let line = block.lines;
            let fault = |(column, message)| Fault { line, column, message };
            let next = split(text, at, self.delimiter, &mut cells)
                .map_err(|_| fault((cells.len(), unclosed_quote(&text[at..]))))?;
            if cells.iter().all(|cell| cell.is_blank()) {
                block.empty_rows_after += usize::from(cells.len() == self.names.len());
            } else {
                let record = &text[at..line_end(text, at)];
                match self.role(record, &cells) {
                    Role::Comment => {}
                    Role::Remark => block.remarks.add(line, record),
                    Role::Footer => {
                        block.remarks.add(line, record);
                        block.footer.get_or_insert_with(|| fault((0, stray_text(record))));
                    }
                    Role::Row => {
                        if let Some(fault) = block.footer {
                            return Err(fault);
                        }
                        self.push_empty_rows(std::mem::take(&mut block.empty_rows_after), &mut block)?;
                        self.check_width(&cells, record).map_err(fault)?;
                        self.push_row(&cells, &mut block).map_err(fault)?;
                        last_row = here;
                    }
                }
            }
            let may_span_lines = cells.iter().any(|cell| cell.is_quoted);
            block.lines += if may_span_lines { count_lines(&text[at..next]) } else { 1 };
            at = next;
        }
        block.total_line = last_row.filter(|&(start, _)| self.is_total(text, start)).map(|(_, line)| line);
        Ok(block)
    }

    fn role(&self, record: &[u8], cells: &[Cell]) -> Role {
        let Self { delimiter, starts_with_number, has_numbers, .. } = *self;
        match (Pattern { delimiter, names: &self.names, starts_with_number, has_numbers }).role(record, cells)
        {
            Role::Footer if self.lenient => Role::Row,
            role => role,
        }
    }

    /// Whether a line whose first cell is not read is surely a row, as far as that cell shows.
    #[inline]
    fn starts_plainly(&self, line: &[u8]) -> bool {
        if self.starts_with_number { starts_with_digit(line) } else { remarks::mark(line).is_none() }
    }

    pub fn empty_block(&self) -> Block {
        Block { columns: self.names.iter().map(|_| Values::default()).collect(), ..Block::default() }
    }

    pub fn empty_rows(&self, count: usize) -> Result<Block, Fault> {
        let mut block = self.empty_block();
        self.push_empty_rows(count, &mut block).map(|()| block)
    }

    /// Reads a line of plain numbers and unquoted text, and gives the start of the next. Any other
    /// line it leaves half read.
    #[inline]
    fn plain_row(&self, text: &[u8], mut at: usize, columns: &mut [Values]) -> Option<usize> {
        let delimiter = self.delimiter;
        let last = columns.len() - 1;
        for (column, (values, style)) in columns.iter_mut().zip(&self.styles).enumerate() {
            let first = delimiter.skip_padding(text, at);
            let start = if delimiter == Delimiter::Spaces { first } else { at };
            let end = if let Some(Style { cells: Cells::Integers, .. }) = style {
                let (value, length) = plain_integer(&text[first..])?;
                values.integers.push(value);
                first + length
            } else if let Some(style) = style {
                let (value, length) = fast_float2::parse_partial(&text[first..]).ok()?;
                values.real.push(value);
                Some(first + length).filter(|&end| !style.notation.has_rounded(&text[first..end], value))?
            } else if matches!(text.get(first), Some(b'"' | b'#'))
                || column == 0 && !self.starts_plainly(&text[first..])
            {
                return None;
            } else {
                Some(delimiter.cell_end(text, first))
                    .filter(|&end| end > first || delimiter != Delimiter::Spaces)?
            };
            if self.keep {
                values.keep(&text[start..end]);
            }
            if column == last {
                return is_line_end(text, end).then(|| next_line(text, end));
            }
            at = delimiter.matches(*text.get(end)?).then_some(end + 1)?;
        }
        None
    }

    fn check_width(&self, cells: &[Cell], line: &[u8]) -> Result<(), (usize, String)> {
        let width = self.names.len();
        let ends_in_comment = self.delimiter == Delimiter::Spaces
            && cells.get(width).is_some_and(|cell| !cell.is_quoted && cell.raw == b"#");
        let (column, length, help) = if cells.len() < self.required && !self.lenient {
            (
                cells.len(),
                "short",
                "--lenient reads absent cells as NaN; --delimiter and --header correct the layout",
            )
        } else if cells.iter().skip(width).any(|cell| !cell.is_blank()) && !ends_in_comment {
            (
                width,
                "long",
                "put a cell that holds the delimiter in quotes; --delimiter, --header and --columns correct the layout",
            )
        } else {
            return Ok(());
        };
        let (found, line) = (counted(cells.len() as u64, "cell"), shown(&decode(line)));
        Err((column, format!("the row {line} is too {length}: it has {found}, not {width}\nhelp: {help}")))
    }

    fn push_empty_rows(&self, count: usize, block: &mut Block) -> Result<(), Fault> {
        for distance in (1..=count as u64).rev() {
            let line = block.lines.saturating_sub(distance);
            self.push_row(&[], block).map_err(|(column, message)| Fault { line, column, message })?;
            block.row_lines[block.rows - 1] = line;
        }
        Ok(())
    }

    fn push_row(&self, cells: &[Cell], block: &mut Block) -> Result<(), (usize, String)> {
        for (column, (values, style)) in block.columns.iter_mut().zip(&self.styles).enumerate() {
            let cell = cells.get(column).copied().unwrap_or(Cell::EMPTY);
            if let Some(style) = style {
                self.push_number(trim(cell.raw), column, *style, values)
                    .map_err(|message| (column, message))?;
            }
            if self.keep {
                let text = cell.text();
                let text = decode(&text);
                values.recoded += u64::from(matches!(text, Cow::Owned(_)));
                values.keep(text.as_bytes());
            }
        }
        block.rows += 1;
        block.row_lines.push(block.lines);
        Ok(())
    }

    fn push_number(
        &self,
        cell: &[u8],
        column: usize,
        style: Style,
        values: &mut Values,
    ) -> Result<(), String> {
        let is_listed = self.missing.iter().any(|mark| *mark == decode(cell));
        if let Cells::Integers | Cells::Truths = style.cells {
            let whole = match style.cells {
                Cells::Truths => parse_truth(cell).map(i64::from),
                _ if cell == b"-0" => Some(0),
                _ => style.notation.parse_integer(cell).and_then(|whole| whole.try_into().ok()),
            };
            let whole = whole.filter(|_| !is_listed);
            values
                .integers
                .push(whole.ok_or_else(|| not_whole(cell, is_listed, style.cells, &self.names[column]))?);
            return Ok(());
        }
        let number = match style.notation.parse(cell).filter(|_| !is_listed) {
            Some(number) => {
                values.has_rounded |= style.notation.has_rounded(cell, number.to_complex().re);
                number
            }
            None => {
                if is_listed || is_missing(cell) {
                    values.missing += 1;
                } else if self.lenient && !looks_numeric(cell) {
                    values.unreadable += 1;
                } else {
                    return Err(not_a_number(cell, style.notation));
                }
                Number::Real(f64::NAN)
            }
        };
        match number {
            _ if style.cells == Cells::Complex => values.complex.push(number.to_complex()),
            Number::Real(value) => values.real.push(value),
            Number::Complex(_) => {
                let (cell, name) = (shown(&decode(cell)), &self.names[column]);
                return Err(format!(
                    "{cell} is complex, but the column's first rows are real\nhelp: read it as complex with --complex {}",
                    crate::wording::printable(name, 60)
                ));
            }
        }
        Ok(())
    }

    fn is_total(&self, text: &[u8], start: usize) -> bool {
        let label = trim(&text[start..self.delimiter.cell_end(text, start)]);
        let label = decode(label).trim_matches(['"', ':']).to_lowercase();
        ["total", "totals", "grand total", "sum"].contains(&label.as_str())
    }
}

impl Values {
    #[inline]
    fn keep(&mut self, cell: &[u8]) {
        self.text.extend_from_slice(cell);
        self.ends.push(self.text.len() as i32);
    }

    fn truncate(&mut self, rows: usize) {
        self.real.truncate(rows);
        self.integers.truncate(rows);
        self.ends.truncate(rows);
        self.text.truncate(self.ends.last().map_or(0, |&end| end as usize));
    }
}

/// The whole number at the start of `text`, and its length.
#[inline]
fn plain_integer(text: &[u8]) -> Option<(i64, usize)> {
    let sign = usize::from(text.first() == Some(&b'-'));
    let (mut size, mut length) = (0_i64, sign);
    while let Some(digit @ b'0'..=b'9') = text.get(length) {
        size = size.checked_mul(10)?.checked_add((digit - b'0').into())?;
        length += 1;
    }
    (length > sign).then_some((if sign == 1 { -size } else { size }, length))
}

fn not_whole(cell: &[u8], is_listed: bool, cells: Cells, name: &str) -> String {
    let (ty, kind) =
        if cells == Cells::Truths { ("bool", "true or false") } else { ("int64", "whole numbers") };
    let option = format!("--real {}", crate::wording::printable(name, 60));
    if is_listed || is_missing(cell) {
        return format!(
            "a missing cell has no value of the type {ty}\n\
             help: fill in or leave out such rows, or read the column as floats with NaN for each: {option}"
        );
    }
    format!(
        "{} is no {ty}, but the column's first rows are {kind}\nhelp: read it as floats with {option}",
        shown(&decode(cell))
    )
}

fn stray_text(record: &[u8]) -> String {
    let line = shown(&decode(record));
    format!("{line} is no row, but more rows follow it\nhelp: put # before it to have it passed over")
}

fn unclosed_quote(record: &[u8]) -> String {
    let line = shown(&decode(&record[..line_end(record, 0)]));
    format!("a quote in {line} is never closed\nhelp: a cell with a quote in it is written as \"5\"\" pipe\"")
}

fn not_a_number(cell: &[u8], notation: Notation) -> String {
    let text = shown(&decode(cell));
    let reads = |decimal, thousands| Notation { decimal, thousands }.parse(cell).is_some();
    let grouping = [b',', b'.', b' ', b'\'']
        .into_iter()
        .find(|&mark| reads(Decimal::Point, Some(mark)) || mark != b',' && reads(Decimal::Comma, Some(mark)));
    if could_be_grouped(cell, b',') {
        format!("{text} is ambiguous\nhelp: say what the comma is with --decimal comma or --thousands comma")
    } else if could_be_grouped(cell, b'.') {
        format!(
            "{text} is ambiguous among decimal commas\nhelp: say what the point is with --decimal point or --thousands point"
        )
    } else if reads(Decimal::Point, None) || reads(Decimal::Comma, None) {
        let (usual, other) =
            if notation.decimal == Decimal::Comma { ("comma", "point") } else { ("point", "comma") };
        format!(
            "{text} is not a number with a decimal {usual}\nhelp: if all numbers are like it, use --decimal {other}"
        )
    } else if let Some(mark) = grouping {
        format!(
            "{text} is not a plain number\nhelp: allow the grouping with --thousands \"{}\"",
            char::from(mark)
        )
    } else {
        format!(
            "{text} is not a number\nhelp: --missing TEXT reads that text as NaN, --lenient reads any such cell as NaN, \
             and --skip N passes over lines below the header"
        )
    }
}
