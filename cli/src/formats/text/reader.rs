//! Text tables: the layout is learnt from the start, and the rest is parsed in parallel blocks.

use std::io::{self, Read};
use std::iter;
use std::mem;
use std::sync::Arc;

use anyhow::{Context, Error, Result, anyhow};
use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, StringArray};
use arrow_buffer::OffsetBuffer;
use arrow_schema::Schema;
use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;
use numlift::{ElementType, Type};

use super::blocks::{Blocks, MAX_RECORD_BYTES, read_more};
use super::parse::layout::{self, Hints, Layout};
use super::parse::notation::{self, Cells, SAMPLE_ROWS, Style};
use super::parse::records::{Delimiter, count_lines, line_end, next_line, whole_lines};
use super::parse::rows::{Block, Fault, Plan};
use super::typing::{Kind, Typing};
use crate::formats::detect::utf16;
use crate::formats::options::ReadOptions;
use crate::formats::source::{Chunks, Request, Source, schema, warn_of_nan};
use crate::io::origin::Origin;
use crate::io::workers::Ordered;
use crate::terminal::report::{warn_of_rounding, warn_once};
use crate::values::column::{self, Chunk};
use crate::values::elements::Output;
use crate::wording::{counted, shown};

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

pub struct Text {
    origin: Origin,
    encoding: Option<&'static Encoding>,
    /// Brackets count as spaces.
    has_vectors: bool,
    layout: Layout,
    /// The line of the first row.
    first_line: u64,
    styles: Vec<Style>,
    /// The types of the kept columns.
    kinds: Vec<Kind>,
    options: ReadOptions,
}

fn as_utf8<'a>(reader: Box<dyn Read + 'a>, encoding: Option<&'static Encoding>) -> Box<dyn Read + 'a> {
    match encoding {
        Some(_) => {
            Box::new(DecodeReaderBytesBuilder::new().encoding(encoding).bom_override(true).build(reader))
        }
        None => reader,
    }
}

fn blank_brackets(text: &mut [u8]) {
    text.iter_mut().filter(|byte| matches!(byte, b'(' | b')')).for_each(|byte| *byte = b' ');
}

struct WithoutBrackets(Box<dyn Read>);

impl Read for WithoutBrackets {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| blank_brackets(&mut buffer[..count]))
    }
}

/// Whole lines from the start: at least `lines` of them, unless they are very long.
fn sample(reader: &mut dyn Read, lines: u64) -> io::Result<Vec<u8>> {
    let mut text = Vec::new();
    while read_more(reader, text.len().clamp(1 << 16, 4 << 20), &mut text)? {
        if count_lines(&text) > lines || text.len() >= MAX_RECORD_BYTES {
            text.truncate(whole_lines(&text));
            break;
        }
    }
    Ok(text)
}

impl Text {
    pub fn open(mut origin: Origin, options: &ReadOptions, wanted: &[String]) -> Result<Self> {
        let encoding = options.encoding.or(utf16(&origin.head()?));
        let preamble = options.header.unwrap_or(0).saturating_add(options.skip.unwrap_or(0));
        let lines = preamble.saturating_add(3 * SAMPLE_ROWS as u64);
        let mut sample = sample(&mut as_utf8(origin.peek(), encoding), lines)?;
        let has_vectors = layout::has_vectors(&sample);
        if has_vectors {
            blank_brackets(&mut sample);
        }
        let marks =
            sample.chunks(BYTE_ORDER_MARK.len()).take_while(|&bytes| bytes == BYTE_ORDER_MARK).count();
        let text = &sample[marks * BYTE_ORDER_MARK.len()..];

        // Every delimiter is tried on these lines, so a very wide table offers only a few.
        let mut end = 0;
        for line in 0_u64.. {
            if end == text.len() || end > 1 << 20 && line > preamble.saturating_add(4) {
                break;
            }
            end = next_line(text, line_end(text, end));
        }
        let ReadOptions { delimiter, header, skip, decimal, thousands, lenient, .. } = *options;
        let (columns, missing) = (options.columns.clone(), options.missing.clone());
        let delimiter = delimiter.or(has_vectors.then_some(Delimiter::Spaces));
        let hints = Hints { delimiter, header, skip, columns, missing, lenient, wanted: wanted.to_vec() };
        let mut layout = layout::find(&text[..end], &hints).map_err(Error::msg)?;
        for doubt in &layout.doubts {
            warn_once(format!("{}: {doubt}", origin.label));
        }
        let (above, body) = text.split_at(layout.body);
        let styles = notation::learn(body, layout.delimiter, &layout.names, decimal, thousands);
        layout.body += sample.len() - text.len();
        let (first_line, kinds) = (count_lines(above) + 1, vec![Kind::Text; styles.len()]);
        Ok(Self {
            origin,
            encoding,
            has_vectors,
            layout,
            first_line,
            styles,
            kinds,
            options: options.clone(),
        })
    }

    fn typing(&self, column: usize) -> Typing<'_> {
        Typing { notation: self.styles[column].notation, missing: &self.options.missing }
    }
}

impl Source for Text {
    fn label(&self) -> &str {
        &self.origin.label
    }

    fn names(&self) -> &[String] {
        &self.layout.names
    }

    fn is_unnamed(&self) -> bool {
        self.layout.header_line.is_none() && self.options.columns.is_empty()
    }

    fn header_line(&self) -> Option<u64> {
        self.layout.header_line
    }

    fn element(&self, column: usize) -> ElementType {
        match self.styles[column].cells {
            Cells::Truths => ElementType::Bool,
            Cells::Integers => ElementType::Int64,
            Cells::Reals => ElementType::Float64,
            Cells::Complex => ElementType::Complex128,
        }
    }

    fn kept(&mut self, is_typed: bool) -> Result<Schema> {
        if is_typed {
            // The last cell can be the one that makes a column text, so this takes a pass of its own.
            let mut kinds = vec![Kind::Missing; self.kinds.len()];
            for chunk in self.read(&Request { keep: true, will_reread: true, ..Request::default() })? {
                for (column, (kind, cells)) in kinds.iter_mut().zip(chunk?.kept).enumerate() {
                    if *kind != Kind::Text {
                        *kind = kind.join(self.typing(column).kind(cells.as_string()));
                    }
                }
            }
            self.kinds = kinds;
        }
        Ok(schema(self.names(), self.kinds.iter().map(|kind| kind.data_type())))
    }

    fn read(&mut self, request: &Request) -> Result<Chunks> {
        let label: Arc<str> = self.label().into();
        let reader = self.origin.reader(request.will_reread).context(label.clone())?;
        let mut reader = as_utf8(reader, self.encoding);
        io::copy(&mut reader.by_ref().take(self.layout.body as u64), &mut io::sink())
            .context(label.clone())?;
        if self.has_vectors {
            reader = Box::new(WithoutBrackets(reader));
        }
        let mut styles = vec![None; self.styles.len()];
        for &(column, ty) in &request.numbers {
            let cells = match ty {
                Type::Bool => Cells::Truths,
                Type::Int64 => Cells::Integers,
                Type::Complex => Cells::Complex,
                _ => Cells::Reals,
            };
            styles[column] = Some(Style { cells, ..self.styles[column] });
        }
        let Layout { delimiter, names, required, remarks, .. } = self.layout.clone();
        let starts_with_number = self.styles.first().is_some_and(|style| style.is_numeric);
        let has_numbers = self.styles.iter().any(|style| style.is_numeric);
        let (missing, lenient) = (self.options.missing.clone(), self.options.lenient);
        let parser = Parser {
            plan: Plan {
                delimiter,
                names,
                required,
                styles,
                starts_with_number,
                has_numbers,
                keep: request.keep,
                missing,
                lenient,
            },
            request: request.clone(),
            kept: self.styles.iter().copied().zip(self.kinds.iter().copied()).collect(),
        };
        let mut pass = Pass {
            label,
            blocks: Blocks::new(reader, delimiter),
            read_error: None,
            jobs: Ordered::new(),
            tally: Block { remarks, ..parser.plan.empty_block() },
            parser: Arc::new(parser),
            line: self.first_line,
            held: None,
        };
        Ok(Box::new(iter::from_fn(move || pass.next_chunk().transpose())))
    }

    fn fraction_read(&self) -> Option<f64> {
        self.origin.fraction_read()
    }
}

/// The part of a pass that the workers share.
struct Parser {
    plan: Plan,
    request: Request,
    kept: Vec<(Style, Kind)>,
}

impl Parser {
    /// Moves a block's values into a chunk, and leaves its counts.
    fn take_chunk(&self, block: &mut Block) -> Chunk {
        let number = |&(column, ty): &(usize, Type)| {
            let values = &mut block.columns[column];
            let integers = mem::take(&mut values.integers);
            let values = match ty {
                Type::Bool => Output::Bool(integers.into_iter().map(|truth| truth != 0).collect()),
                Type::Int64 => Output::Int64(integers),
                Type::Complex => Output::Complex128(mem::take(&mut values.complex)),
                _ => Output::Float64(mem::take(&mut values.real)),
            };
            values.into_array()
        };
        let numbers = self.request.numbers.iter().map(number).collect();
        let mut kept: Vec<ArrayRef> = Vec::new();
        for (values, (style, kind)) in block.columns.iter_mut().zip(&self.kept).filter(|_| self.plan.keep) {
            let offsets = OffsetBuffer::new(iter::once(0).chain(mem::take(&mut values.ends)).collect());
            let cells = StringArray::new(offsets, mem::take(&mut values.text).into(), None);
            kept.push(Typing { notation: style.notation, missing: &self.plan.missing }.convert(cells, *kind));
        }
        Chunk { rows: block.rows, numbers, kept, lines: None }
    }
}

struct Pass {
    label: Arc<str>,
    blocks: Blocks,
    /// It is reported after the blocks before it.
    read_error: Option<io::Error>,
    jobs: Ordered<Result<(Chunk, Block), Fault>>,
    parser: Arc<Parser>,
    /// The line that the next block starts on.
    line: u64,
    /// The counts of all blocks so far.
    tally: Block,
    /// A block that waits for the empty rows before it.
    held: Option<(Chunk, Block)>,
}

impl Pass {
    fn next_block(&mut self) -> Result<Option<(Chunk, Block)>> {
        while !self.jobs.is_full() && self.read_error.is_none() {
            match self.blocks.next_block() {
                Ok(None) => break,
                Ok(Some(text)) => {
                    let parser = self.parser.clone();
                    self.jobs.push(move || {
                        parser.plan.parse(&text).map(|mut block| (parser.take_chunk(&mut block), block))
                    });
                }
                Err(error) => self.read_error = Some(error),
            }
        }
        match self.jobs.pop() {
            Some(Ok(parsed)) => Ok(Some(parsed)),
            Some(Err(fault)) => Err(match &self.tally.footer {
                Some(earlier) => self.error(earlier, 0),
                None => self.error(&fault, self.line),
            }),
            None => self
                .read_error
                .take()
                .map_or(Ok(None), |error| Err(anyhow!("{}, line {}: {error}", self.label, self.line))),
        }
    }

    /// The error for a fault in the block that starts on `first_line`.
    fn error(&self, Fault { line, column, message }: &Fault, first_line: u64) -> Error {
        let name = self.parser.plan.names.get(*column).filter(|name| !name.is_empty());
        let name = name.map(|name| format!(" ({})", shown(name))).unwrap_or_default();
        anyhow!("{}, line {}, column {}{name}: {message}", self.label, first_line + line, column + 1)
    }

    fn next_chunk(&mut self) -> Result<Option<Chunk>> {
        let held = self.held.take();
        let Some((mut chunk, mut block)) = held.map_or_else(|| self.next_block(), |held| Ok(Some(held)))?
        else {
            self.warn();
            return Ok(None);
        };
        let owed = self.tally.empty_rows_after;
        if owed > 0 && chunk.rows > 0 {
            self.held = Some((chunk, block));
            block = self
                .parser
                .plan
                .empty_rows(owed.min(column::chunk_rows(self.parser.kept.len())))
                .map_err(|fault| self.error(&fault, self.line.saturating_sub(owed as u64)))?;
            chunk = self.parser.take_chunk(&mut block);
            self.tally.empty_rows_after -= chunk.rows;
        } else {
            if let Some(fault) = self.tally.footer.as_ref().filter(|_| chunk.rows > 0) {
                return Err(self.error(fault, 0));
            }
            let footer = block.footer.take().map(|fault| Fault { line: self.line + fault.line, ..fault });
            self.tally.footer = self.tally.footer.take().or(footer);
            let mut remarks = mem::take(&mut block.remarks);
            remarks.first.iter_mut().for_each(|(line, _)| *line += self.line);
            self.tally.remarks = mem::take(&mut self.tally.remarks).and(remarks);
            let lines = block.row_lines.iter().map(|line| self.line + line).collect();
            chunk.lines = Some((self.label.clone(), lines));
            if chunk.rows > 0 {
                self.tally.total_line = block.total_line.map(|line| self.line + line);
            }
            self.tally.empty_rows_after += block.empty_rows_after;
            self.line += block.lines;
        }
        if let Some(column) = block.columns.iter().position(|values| values.has_rounded) {
            warn_of_rounding(format_args!(
                "the column {} of {}",
                shown(&self.parser.plan.names[column]),
                self.label
            ));
        }
        for (sum, values) in self.tally.columns.iter_mut().zip(&block.columns) {
            sum.missing += values.missing;
            sum.unreadable += values.unreadable;
            sum.recoded += values.recoded;
        }
        Ok(Some(chunk))
    }

    fn warn(&self) {
        let (label, columns) = (&self.label, || self.parser.plan.names.iter().zip(&self.tally.columns));
        warn_of_nan(label, columns().map(|(name, values)| (name, values.missing)), "empty or NA");
        warn_of_nan(label, columns().map(|(name, values)| (name, values.unreadable)), "no number");
        if let Some((line, text)) = &self.tally.remarks.first {
            warn_once(match self.tally.remarks.count {
                1 => format!("{label}, line {line}: passed over {text}, which is taken for no row"),
                count => format!(
                    "{label}: passed over {count} lines that are taken for no rows, from line {line} on: {text}"
                ),
            });
        }
        let recoded = columns().map(|(_, values)| values.recoded).sum();
        if recoded > 0 {
            let cells = counted(recoded, "cell");
            warn_once(format!(
                "{label}: the text of {cells} is not UTF-8, and is read as Windows-1252\nhelp: --encoding names another"
            ));
        }
        if let Some(line) = self.tally.total_line {
            warn_once(format!(
                "{label}, line {line}: the last row looks like a total, and is read as one more row"
            ));
        }
        if self.tally.empty_rows_after > 0 && self.parser.kept.len() > 1 {
            let rows = counted(self.tally.empty_rows_after as u64, "row");
            warn_once(format!("{label}: left out {rows} of empty cells at the end"));
        }
    }
}
