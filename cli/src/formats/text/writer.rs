//! CSV, TSV and columns separated by spaces, formatted in parallel.

use std::io::Write;
use std::sync::Arc;

use anyhow::{Result, ensure};
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef, StringArray};
use arrow_schema::{DataType, Fields};
use flate2::Compression;
use flate2::write::GzEncoder;
use numlift::Type;

use super::parse::records::{MAX_COLUMNS, mark};
use crate::formats::sink::{Extent, Format, Sink, Style};
use crate::io::target::Target;
use crate::io::workers::Ordered;
use crate::terminal::report;
use crate::values::column::Numbers;
use crate::values::elements::widen;
use crate::values::number::NO_BREAK_SPACE;
use crate::values::spreadsheet::needs_apostrophe;
use crate::values::{lists, print};
use crate::wording::{counted, printable};

/// How many cells one job formats.
const JOB_CELLS: usize = 1 << 15;

enum Stream {
    Plain(Target),
    Gzip(Box<GzEncoder<Target>>),
}

struct TextSink {
    stream: Stream,
    style: Style,
    /// How many cells of a line each column fills.
    widths: Arc<[usize]>,
    /// It waits for the first rows, so that a run that fails at once prints nothing.
    header: Option<Lines>,
    jobs: Ordered<Result<Lines>>,
    defused: u64,
}

/// A column with a row shape comes as its elements, and they are named `v[0]`, `v[1]` and so on in C order.
pub fn open(target: Target, style: Style, fields: &Fields, extents: &[Extent]) -> Result<Box<dyn Sink>> {
    let widths: Arc<[usize]> = extents.iter().map(|extent| lists::count(&extent.own)).collect();
    let cells: usize = widths.iter().sum();
    ensure!(
        cells <= MAX_COLUMNS.max(fields.len()),
        "a row would have {cells} cells, and text holds at most {MAX_COLUMNS}\nhelp: write a .npy file"
    );
    let style = Style { is_for_terminal: target.is_terminal(), ..style };
    let mut header = Lines::new(style, 0);
    for (field, Extent { own, .. }) in fields.iter().zip(extents) {
        for element in 0..lists::count(own) {
            let index = if own.is_empty() { String::new() } else { format!("[{element}]") };
            header.push_text(format!("{}{index}", field.name()).as_bytes());
            header.text.push(header.delimiter);
        }
    }
    header.end_line();
    let stream = if style.is_gzip {
        Stream::Gzip(Box::new(GzEncoder::new(target, Compression::fast())))
    } else {
        Stream::Plain(target)
    };
    Ok(Box::new(TextSink {
        stream,
        style,
        widths,
        header: Some(header),
        jobs: Ordered::default(),
        defused: 0,
    }))
}

impl TextSink {
    fn put(&mut self, lines: Option<Lines>) -> Result<()> {
        for lines in self.header.take().into_iter().chain(lines) {
            self.defused += lines.defused;
            match &mut self.stream {
                Stream::Plain(target) => target.write_all(&lines.text)?,
                Stream::Gzip(encoder) => encoder.write_all(&lines.text)?,
            }
        }
        Ok(())
    }

    fn put_oldest(&mut self) -> Result<bool> {
        let lines = self.jobs.pop().transpose()?;
        let had_one = lines.is_some();
        self.put(lines).map(|()| had_one)
    }
}

impl Sink for TextSink {
    fn write(&mut self, columns: Vec<ArrayRef>) -> Result<()> {
        let (rows, style) = (columns[0].len() / self.widths[0], self.style);
        let step = numlift::shrunk(JOB_CELLS, 1).div_ceil(self.widths.iter().sum());
        for start in (0..rows).step_by(step) {
            let (count, widths) = (step.min(rows - start), self.widths.clone());
            let slice = |(column, width): (&ArrayRef, &usize)| column.slice(start * width, count * width);
            let part: Vec<_> = columns.iter().zip(&*widths).map(slice).collect();
            self.jobs.push(move || Lines::format(&part, &widths, style));
            if self.jobs.is_full() {
                self.put_oldest()?;
            }
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<Target> {
        while self.put_oldest()? {}
        if self.defused > 0 {
            report::warn(format!(
                "put an apostrophe before {} that a spreadsheet would run as a formula\nhelp: --verbatim leaves such text as it is",
                counted(self.defused, "cell")
            ));
        }
        Ok(match self.stream {
            Stream::Plain(target) => target,
            Stream::Gzip(encoder) => encoder.finish()?,
        })
    }
}

/// A column in one of the types of [`Cells`], and whether it had floats of 32 bits.
fn widened(array: &ArrayRef) -> Result<(ArrayRef, bool)> {
    Ok(match (print::floats(array)?, array.data_type()) {
        (Some(floats), _) => floats,
        (None, own) if own.is_integer() && *own != DataType::UInt64 => (widen(array, Type::Int64)?, false),
        (None, _) => (Arc::new(print::strings(array)?), false),
    })
}

#[derive(Clone, Copy)]
enum Cells<'a> {
    Floats(Numbers<'a>, bool),
    Integers(&'a [i64]),
    Text(&'a StringArray),
}

impl<'a> Cells<'a> {
    fn of(array: &'a ArrayRef, is_single: bool) -> Self {
        match array.data_type() {
            DataType::Int64 => Cells::Integers(array.as_primitive::<Int64Type>().values()),
            DataType::Utf8 => Cells::Text(array.as_string()),
            _ => Cells::Floats(Numbers::of(array), is_single),
        }
    }
}

struct Lines {
    text: Vec<u8>,
    delimiter: u8,
    style: Style,
    defused: u64,
}

impl Lines {
    fn new(style: Style, cells: usize) -> Self {
        let delimiter = match style.format {
            Format::Tsv => b'\t',
            Format::Txt => b' ',
            _ => b',',
        };
        Self { text: Vec::with_capacity(20 * cells), delimiter, style, defused: 0 }
    }

    fn format(columns: &[ArrayRef], widths: &[usize], style: Style) -> Result<Self> {
        let mut lines = Self::new(style, columns.iter().map(Array::len).sum());
        let widened = columns.iter().map(widened).collect::<Result<Vec<_>>>()?;
        let cells: Vec<_> =
            widened.iter().map(|(array, is_single)| (Cells::of(array, *is_single), array.nulls())).collect();
        for row in 0..columns[0].len() / widths[0] {
            for (&(column, nulls), width) in cells.iter().zip(widths) {
                for at in row * width..(row + 1) * width {
                    match column {
                        _ if nulls.is_some_and(|nulls| nulls.is_null(at)) => lines.push_text(b""),
                        Cells::Floats(numbers, is_single) => {
                            print::push_number(&mut lines.text, numbers.get(at), is_single)
                        }
                        Cells::Integers(values) => {
                            lines.text.extend_from_slice(itoa::Buffer::new().format(values[at]).as_bytes())
                        }
                        Cells::Text(cells) => lines.push_text(cells.value(at).as_bytes()),
                    }
                    lines.text.push(lines.delimiter);
                }
            }
            lines.end_line();
        }
        Ok(lines)
    }

    /// Makes the last delimiter a line end.
    fn end_line(&mut self) {
        self.text.pop();
        self.text.push(b'\n');
    }

    fn push_text(&mut self, cell: &[u8]) {
        if self.style.is_for_terminal && String::from_utf8_lossy(cell).contains(char::is_control) {
            return self.push_text(printable(&String::from_utf8_lossy(cell), usize::MAX).as_bytes());
        }
        let is_formula = !self.style.is_verbatim && needs_apostrophe(cell);
        self.defused += u64::from(is_formula);
        // Tabs and semicolons are delimiters to some spreadsheets, whatever the file is called.
        let is_special =
            |byte: u8| (byte == self.delimiter) | matches!(byte, b'"' | b'\n' | b'\r' | b'\t' | b';');
        let needs_quotes = cell.iter().fold(false, |any, &byte| any | is_special(byte))
            || cell.starts_with(b"#")
            || matches!(self.text.last(), None | Some(b'\n'))
                && !is_formula
                && mark(cell.trim_ascii_start()).is_some()
            || self.delimiter == b' '
                && (cell.is_empty() || cell.windows(2).any(|pair| pair == NO_BREAK_SPACE));
        self.text.extend(needs_quotes.then_some(b'"'));
        self.text.extend(is_formula.then_some(b'\''));
        if !needs_quotes {
            return self.text.extend_from_slice(cell);
        }
        for &byte in cell {
            self.text.extend((byte == b'"').then_some(b'"'));
            self.text.push(byte);
        }
        self.text.push(b'"');
    }
}
