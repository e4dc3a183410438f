//! Turns a block of whole records into columns. Blocks are independent, so they parse in parallel.

use num_complex::Complex64;

use super::notation::{Cells, Style};
use super::records::{Cell, Delimiter, MAX_COLUMNS, count_lines, is_line_end, line_end, next_line, split};
use super::roles::{Role, Rules};
use crate::values::number::{
    Number, could_be_grouped, is_missing, looks_numeric, parse_pair, parse_truth, trim,
};
use crate::wording::{counted, first_word, printable, shown_line};

/// So many of the last rows may sum up the others.
pub const CLOSING_ROWS: usize = 8;

/// What to take from each row.
#[derive(Clone, Debug)]
pub struct Plan {
    pub rules: Rules,
    pub names: Vec<String>,
    /// For each column that is read as numbers, how.
    pub styles: Vec<Option<Style>>,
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
    /// The first row whose whole number has lost digits in becoming a float.
    pub rounded: Option<usize>,
    /// The rows that have no value, and how many of them only `lenient` let through.
    pub nulls: Vec<usize>,
    pub unreadable: u64,
    /// The kept cells, one after another in UTF-8, and where each ends.
    pub text: Vec<u8>,
    pub ends: Vec<i32>,
}

/// Lines are counted from 0 within the block.
#[derive(Debug, Default)]
pub struct Block {
    pub columns: Vec<Values>,
    pub rows: usize,
    pub lines: u64,
    pub row_lines: Vec<u64>,
    /// Lines of empty cells after the last row. They are rows only if another row follows.
    pub empty_rows_after: usize,
    /// The last rows, each with its line.
    pub last_rows: Vec<(u64, Vec<u8>)>,
    pub has_comments: bool,
    /// How many lines were passed over with a warning, and the first.
    pub remarks: u64,
    pub first_remark: Option<(u64, String)>,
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
        let (delimiter, plain_starts) = (self.rules.delimiter, self.rules.plain_starts());
        let (mut at, mut cells, mut last_rows) = (0, Vec::new(), [None; CLOSING_ROWS]);
        let mut gap_end = None;
        while at < text.len() {
            if may_hurry && block.empty_rows_after == 0 && block.footer.is_none() {
                at = self.plain_rows(text, at, &plain_starts, &mut block, &mut last_rows);
                if at == text.len() {
                    break;
                }
            }
            let (line, record) = (block.lines, &text[at..line_end(text, at)]);
            let fault = |(column, message)| Fault { line, column, message };
            let next = split(text, at, delimiter, &mut cells)
                .map_err(|_| fault((cells.len(), unsplit(record, &cells))))?;
            let is_blank = cells.iter().all(|cell| cell.is_blank());
            match (!is_blank).then(|| self.rules.role(record, &cells, block.footer.is_some())) {
                None => block.empty_rows_after += usize::from(cells.len() == self.names.len()),
                Some(Role::Comment) => block.has_comments = true,
                Some(Role::Doubtful) => return Err(fault((0, row_or_comment(record)))),
                Some(role @ (Role::Remark | Role::Footer)) => {
                    block.remarks += 1;
                    block.first_remark.get_or_insert_with(|| (line, shown_line(record)));
                    if role == Role::Footer {
                        block.footer.get_or_insert_with(|| fault((0, stray_text(record))));
                    }
                }
                Some(Role::Row) => {
                    if let Some(fault) = block.footer {
                        return Err(fault);
                    }
                    let follows_gap = gap_end == Some(at);
                    self.push_empty_rows(std::mem::take(&mut block.empty_rows_after), &mut block)?;
                    block.has_comments |= self.check_width(&cells, record, follows_gap).map_err(fault)?;
                    last_rows[block.rows % CLOSING_ROWS] = Some((block.rows, at));
                    self.push_row(&cells, &mut block).map_err(fault)?;
                }
            }
            gap_end = is_blank.then_some(next);
            let may_span_lines = cells.iter().any(|cell| cell.is_quoted);
            block.lines += if may_span_lines { count_lines(&text[at..next]) } else { 1 };
            at = next;
        }
        last_rows.sort_unstable();
        let copy =
            |(row, start): (usize, usize)| (block.row_lines[row], text[start..line_end(text, start)].into());
        block.last_rows = last_rows.into_iter().flatten().map(copy).collect();
        Ok(block)
    }

    fn empty_block(&self) -> Block {
        Block { columns: self.names.iter().map(|_| Values::default()).collect(), ..Block::default() }
    }

    pub fn empty_rows(&self, count: usize) -> Result<Block, Fault> {
        let mut block = Block { lines: count as u64, ..self.empty_block() };
        self.push_empty_rows(count, &mut block).map(|()| block)
    }

    /// Reads lines for as long as they are plain, and gives the start of the next. Its loop is quicker in a
    /// function of its own, and notes what is the same for all those lines once.
    #[inline(never)]
    fn plain_rows(
        &self,
        text: &[u8],
        mut at: usize,
        plain_starts: &[bool; 256],
        block: &mut Block,
        last_rows: &mut [Option<(usize, usize)>; CLOSING_ROWS],
    ) -> usize {
        let (mut count, mut starts) = (0, [0; CLOSING_ROWS]);
        let starts_plainly = |at| {
            text.get(self.rules.delimiter.skip_padding(text, at))
                .is_some_and(|&byte| plain_starts[usize::from(byte)])
        };
        while starts_plainly(at)
            && let Some(next) = self.plain_row(text, at, &mut block.columns)
        {
            starts[count % CLOSING_ROWS] = std::mem::replace(&mut at, next);
            count += 1;
        }
        for last in count.saturating_sub(CLOSING_ROWS)..count {
            let row = block.rows + last;
            last_rows[row % CLOSING_ROWS] = Some((row, starts[last % CLOSING_ROWS]));
        }
        block.row_lines.extend(block.lines..block.lines + count as u64);
        (block.rows, block.lines) = (block.rows + count, block.lines + count as u64);
        block.columns.iter_mut().for_each(|values| values.truncate(block.rows));
        at
    }

    /// Reads a line of plain numbers and plain text, and gives the start of the next. Any other
    /// line it leaves half read.
    #[inline]
    fn plain_row(&self, text: &[u8], mut at: usize, columns: &mut [Values]) -> Option<usize> {
        let delimiter = self.rules.delimiter;
        let last = columns.len() - 1;
        for (column, (values, style)) in columns.iter_mut().zip(&self.styles).enumerate() {
            let first = delimiter.skip_padding(text, at);
            let start = if delimiter == Delimiter::Spaces { first } else { at };
            // A kept cell would have to lose its quotes.
            let is_quoted = !self.keep && text.get(first) == Some(&b'"');
            let first = first + usize::from(is_quoted);
            let mut end = if let Some(Style { cells: Cells::Integers, .. }) = style {
                let (value, length) = plain_integer(&text[first..])?;
                values.integers.push(value);
                first + length
            } else if let Some(style) = style {
                let (value, length) = fast_float2::parse_partial(&text[first..]).ok()?;
                values.real.push(value);
                Some(first + length).filter(|&end| style.notation.is_sure(&text[first..end], value))?
            } else if is_quoted {
                first + memchr::memchr3(b'"', b'\n', b'\r', &text[first..])?
            } else if matches!(text.get(first), Some(b'"' | b'\'' | b'#')) {
                return None;
            } else {
                let end = delimiter.cell_end(text, first);
                let is_whole =
                    if end > first { text[end - 1] != b',' } else { delimiter != Delimiter::Spaces };
                is_whole.then_some(end)?
            };
            if is_quoted {
                end = (text.get(end) == Some(&b'"')).then_some(end + 1)?;
            } else if self.keep {
                values.keep(&text[start..end]);
            }
            if column == last {
                return is_line_end(text, end).then(|| next_line(text, end));
            }
            at = delimiter.matches(*text.get(end)?).then_some(end + 1)?;
        }
        None
    }

    /// Tells whether a comment follows the row.
    fn check_width(&self, cells: &[Cell], line: &[u8], follows_gap: bool) -> Result<bool, (usize, String)> {
        let (width, is_spaced) = (self.names.len(), self.rules.delimiter == Delimiter::Spaces);
        let has_comment =
            is_spaced && cells.get(width).is_some_and(|cell| !cell.is_quoted && cell.raw == b"#");
        // Between spaces, in prose, or in what may be another table, nothing shows which cells are absent.
        let may_be_short = !is_spaced && !follows_gap && (cells.len() > 1 || !line.contains(&b' '));
        let (column, length, help) = if cells.len() < self.rules.required && !(self.lenient && may_be_short) {
            (cells.len(), "short", if may_be_short { "--lenient reads absent cells as NaN; " } else { "" })
        } else if cells.iter().skip(width).any(|cell| !cell.is_blank()) && !has_comment {
            (width, "long", "a cell that holds the delimiter needs quotes; ")
        } else {
            return Ok(has_comment);
        };
        let (found, line) = (counted(cells.len() as u64, "cell"), shown_line(line));
        let others = "--comment TEXT passes over lines that start so; --delimiter, --header and --columns correct the layout";
        Err((
            column,
            format!("the row {line} is too {length}: it has {found}, not {width}\nhelp: {help}{others}"),
        ))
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
            if let Some(style) = *style {
                let cell = trim(cell.raw);
                self.push_number(cell, style, values)
                    .ok_or_else(|| (column, unread(cell, style, &self.names[column])))?;
            }
            if self.keep {
                let text = cell.text();
                let garbled = |_| {
                    format!("{} is in another encoding\nhelp: name it with --encoding", shown_line(&text))
                };
                values.keep(str::from_utf8(&text).map_err(|error| (column, garbled(error)))?.as_bytes());
            }
        }
        block.rows += 1;
        block.row_lines.push(block.lines);
        Ok(())
    }

    fn push_number(&self, cell: &[u8], Style { notation, cells }: Style, values: &mut Values) -> Option<()> {
        let pair = || parse_pair(cell).filter(|_| cells == Cells::Complex).map(Number::Complex);
        let read = notation.parse_any_grouping(cell).or_else(pair);
        // -999.25 also lists -999.2500.
        let is_mark = |mark: &String| {
            mark.as_bytes() == cell || mark.parse().is_ok_and(|it| read == Some(Number::Real(it)))
        };
        let is_listed = self.missing.iter().any(is_mark);
        let row = values.real.len() + values.complex.len();
        let number = match (cells, read.filter(|_| !is_listed)) {
            (Cells::Truths, Some(_)) => {
                return parse_truth(cell).map(|holds| values.integers.push(holds.into()));
            }
            (Cells::Integers, Some(_)) => {
                let whole = notation.parse_integer(cell).or((cell == b"-0").then_some(0))?;
                return whole.try_into().ok().map(|whole| values.integers.push(whole));
            }
            (Cells::Truths | Cells::Integers, None) => return None,
            (_, Some(number)) => number,
            (_, None) => {
                let is_unreadable = !is_listed && !is_missing(cell);
                if is_unreadable && (!self.lenient || looks_numeric(cell) || parse_pair(cell).is_some()) {
                    return None;
                }
                values.unreadable += u64::from(is_unreadable);
                values.nulls.push(row);
                Number::Real(f64::NAN)
            }
        };
        if notation.has_rounded(cell, number.to_complex().re) {
            values.rounded.get_or_insert(row);
        }
        match number {
            _ if cells == Cells::Complex => values.complex.push(number.to_complex()),
            Number::Real(value) => values.real.push(value),
            Number::Complex(_) => return None,
        }
        Some(())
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

fn stray_text(record: &[u8]) -> String {
    let (line, start) = (shown_line(record), first_word(record));
    format!("{line} is no row, but more rows follow it\nhelp: --comment {start} passes over it")
}

fn row_or_comment(record: &[u8]) -> String {
    let (line, mark) = (shown_line(record), char::from(trim(record)[0]));
    format!("{line} could be a row or a comment\nhelp: say which with --label '{mark}' or --comment '{mark}'")
}

fn unsplit(record: &[u8], cells: &[Cell]) -> String {
    let help = "help: a cell with a quote in it is written as \"5\"\" pipe\"";
    match cells.len() {
        MAX_COLUMNS => format!("the line has more than {MAX_COLUMNS} columns"),
        _ => format!("a quote in {} is never closed\n{help}", shown_line(record)),
    }
}

/// Why a cell is no number of its column's style.
fn unread(cell: &[u8], Style { notation, cells }: Style, name: &str) -> String {
    let (text, name) = (shown_line(cell), printable(name, 60));
    let doubtful = [(b',', "comma"), (b'.', "point")].into_iter().find(|it| could_be_grouped(cell, it.0));
    let ty = if cells == Cells::Truths { "bool" } else { "int64" };
    match (cells, doubtful) {
        (Cells::Truths | Cells::Integers, _) => format!(
            "{} is no {ty}, as the column's first rows are\nhelp: read it as floats, with NaN for a missing cell: --real {name}",
            if is_missing(cell) { "a missing cell" } else { &text }
        ),
        (_, Some((_, mark))) => format!(
            "{text} is ambiguous\nhelp: say what the {mark} is with --decimal {mark} or --thousands {mark}"
        ),
        _ if notation.parse(cell).is_some() || parse_pair(cell).is_some() => {
            format!("{text} is complex, but the column is read as real\nhelp: read it with --complex {name}")
        }
        _ if looks_numeric(cell) => {
            format!("{text} has another decimal mark than its column\nhelp: --decimal says which to read")
        }
        _ => format!(
            "{text} is not a number\nhelp: --missing TEXT reads that text as NaN, --lenient reads any such cell as NaN, \
             and --skip N passes over lines below the header"
        ),
    }
}
