//! One pass over the rows of a text. Blocks are parsed in parallel, and judged here in their order.

use std::sync::Arc;
use std::{io, iter, mem};

use anyhow::{Error, Result, anyhow, bail};
use arrow_array::{ArrayRef, StringArray};
use arrow_buffer::{BooleanBufferBuilder, NullBuffer, OffsetBuffer};
use encoding_rs::UTF_8;
use numlift::Type;

use super::blocks::Blocks;
use super::closing;
use super::parse::notation::Style;
use super::parse::rows::{Block, CLOSING_ROWS, Fault, Plan};
use super::typing::{Kind, Typing};
use crate::formats::source::{Reading, Request, warn_of_nan, would_lose};
use crate::io::encoding;
use crate::io::workers::Ordered;
use crate::terminal::report::warn_once;
use crate::values::column::{self, Chunk};
use crate::values::elements::Output;
use crate::wording::{counted, first_word, shown};

/// The part of a pass that the workers share.
pub struct Parser {
    pub plan: Plan,
    pub request: Request,
    pub kept: Vec<(Style, Kind)>,
}

impl Parser {
    /// Moves a block's values into a chunk, and leaves its counts.
    fn take_chunk(&self, block: &mut Block) -> Chunk {
        let number = |&Reading { column, ty, .. }: &Reading| {
            let values = &mut block.columns[column];
            let integers = mem::take(&mut values.integers);
            let array = match ty {
                Type::Bool => Output::Bool(integers.into_iter().map(|truth| truth != 0).collect()),
                Type::Int64 => Output::Int64(integers),
                Type::Complex => Output::Complex128(mem::take(&mut values.complex)),
                _ => Output::Float64(mem::take(&mut values.real)),
            };
            let nulls = (!values.nulls.is_empty()).then(|| {
                let mut is_valid = BooleanBufferBuilder::new(block.rows);
                is_valid.append_n(block.rows, true);
                values.nulls.iter().for_each(|&row| is_valid.set_bit(row, false));
                NullBuffer::new(is_valid.finish())
            });
            column::with_nulls(array.into_array(), nulls)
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

pub struct Pass {
    pub label: Arc<str>,
    pub blocks: Blocks,
    pub parser: Arc<Parser>,
    pub encoding: encoding::Shared,
    /// The output replaces the file, so no line may be passed over.
    pub is_replaced: bool,
    /// The line that the next block starts on.
    pub line: u64,
    /// The counts of all blocks so far, with lines counted from the start of the file.
    pub tally: Block,
    pub state: State,
}

#[derive(Default)]
pub struct State {
    jobs: Ordered<Result<(Chunk, Block), Fault>>,
    /// It is reported after the blocks before it.
    read_error: Option<io::Error>,
    /// A block that waits for the empty rows before it.
    held: Option<(Chunk, Block)>,
    /// For each column that is read, how many cells were missing, and how many no number.
    nulls: Vec<(u64, u64)>,
}

impl Pass {
    fn next_block(&mut self) -> Result<Option<(Chunk, Block)>> {
        while !self.state.jobs.is_full() && self.state.read_error.is_none() {
            match self.blocks.next_block() {
                Ok(None) => break,
                Ok(Some(text)) => {
                    self.check_encoding(&text)?;
                    let parser = self.parser.clone();
                    self.state.jobs.push(move || {
                        parser.plan.parse(&text).map(|mut block| (parser.take_chunk(&mut block), block))
                    });
                }
                Err(error) => self.state.read_error = Some(error),
            }
        }
        match (self.state.jobs.pop(), &self.tally.footer) {
            (Some(Ok(parsed)), _) => Ok(Some(parsed)),
            (Some(Err(_)), Some(earlier)) => Err(self.error(earlier, 0)),
            (Some(Err(fault)), None) => Err(self.error(&fault, self.line)),
            (None, _) => match self.state.read_error.take() {
                Some(error) => bail!("{}, line {}: {error}", self.label, self.line),
                None => Ok(None),
            },
        }
    }

    /// Text that is written out again must have been decoded beyond doubt.
    pub fn check_encoding(&self, text: &[u8]) -> Result<()> {
        let Some(choice) = self.encoding.get().filter(|_| self.parser.plan.keep) else { return Ok(()) };
        let (label, name) = (&self.label, choice.encoding.name());
        if let Some(other) = choice.doubt {
            let other = other.name();
            bail!(
                "{label}: some of the text looks like {other}\nhelp: name its encoding, as in --encoding {other}"
            );
        }
        if choice.is_detected && choice.encoding != UTF_8 {
            warn_once(format!(
                "{label}: the text is not UTF-8, and is read as {name}\nhelp: --encoding names another"
            ));
        }
        if choice.encoding != UTF_8 && memchr::memmem::find(text, "\u{fffd}".as_bytes()).is_some() {
            bail!("{label}: some of the text is not in {name}\nhelp: name its encoding with --encoding");
        }
        Ok(())
    }

    fn place(&self, line: u64, column: usize) -> String {
        let name = self.parser.plan.names.get(column).filter(|name| !name.is_empty());
        let name = name.map(|name| format!(" ({})", shown(name))).unwrap_or_default();
        format!("{}, line {line}, column {}{name}", self.label, column + 1)
    }

    /// The error for a fault in the block that starts on `first_line`.
    fn error(&self, Fault { line, column, message }: &Fault, first_line: u64) -> Error {
        anyhow!("{}: {message}", self.place(first_line + line, *column))
    }

    pub fn next_chunk(&mut self) -> Result<Option<Chunk>> {
        let held = self.state.held.take();
        let Some((mut chunk, mut block)) = held.map_or_else(|| self.next_block(), |held| Ok(Some(held)))?
        else {
            return self.finish().map(|()| None);
        };
        let (owed, mut first_line) = (self.tally.empty_rows_after, self.line);
        if owed > 0 && chunk.rows > 0 {
            self.state.held = Some((chunk, block));
            first_line = self.line.saturating_sub(owed as u64);
            let rows = self.parser.plan.empty_rows(owed.min(column::chunk_rows(self.parser.kept.len())));
            block = rows.map_err(|fault| self.error(&fault, first_line))?;
            chunk = self.parser.take_chunk(&mut block);
            self.tally.empty_rows_after -= chunk.rows;
        } else {
            self.add(&mut block)?;
        }
        chunk.lines =
            Some((self.label.clone(), block.row_lines.iter().map(|line| first_line + line).collect()));
        self.state.nulls.resize(self.parser.request.numbers.len(), (0, 0));
        for (index, Reading { column, refusals, .. }) in self.parser.request.numbers.iter().enumerate() {
            let (values, place) = (&block.columns[*column], |row: usize| {
                self.place(first_line + block.row_lines[row], *column)
            });
            values.rounded.iter().try_for_each(|&row| refusals.check_rounded(|| place(row)))?;
            values.nulls.first().into_iter().try_for_each(|&row| refusals.check_null(|| place(row)))?;
            let (missing, unreadable) = &mut self.state.nulls[index];
            (*missing, *unreadable) =
                (*missing + values.nulls.len() as u64 - values.unreadable, *unreadable + values.unreadable);
        }
        Ok(Some(chunk))
    }

    /// Takes a block's counts into the tally.
    fn add(&mut self, block: &mut Block) -> Result<()> {
        if let Some(fault) = self.tally.footer.as_ref().filter(|_| block.rows > 0) {
            return Err(self.error(fault, 0));
        }
        if self.is_replaced && (block.has_comments || block.remarks > 0) {
            return Err(would_lose("the comments or other lines among its rows").context(self.label.clone()));
        }
        let (tally, line) = (&mut self.tally, self.line);
        let in_file = |(own, text): (u64, String)| (line + own, text);
        tally.footer = tally
            .footer
            .take()
            .or(block.footer.take().map(|fault| Fault { line: line + fault.line, ..fault }));
        tally.first_remark = tally.first_remark.take().or(block.first_remark.take().map(in_file));
        tally.last_rows.extend(block.last_rows.drain(..).map(|(own, text)| (line + own, text)));
        tally.last_rows.drain(..tally.last_rows.len().saturating_sub(CLOSING_ROWS));
        tally.remarks += block.remarks;
        tally.empty_rows_after += block.empty_rows_after;
        self.line += block.lines;
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        let Self { label, tally, parser, state, .. } = &*self;
        if let Some((line, _)) = closing::short_block(&tally.last_rows, &parser.plan.rules) {
            bail!(
                "{label}, line {line}: the last rows are all too short, and may be another table\n\
                 help: split the file, or fill in their delimiters"
            );
        }
        if let Some((line, text)) = closing::total(&tally.last_rows, &parser.plan.rules) {
            let start = first_word(text);
            let message = format!("{label}, line {line}: the row {start} looks like a summary of the others");
            let help =
                format!("help: --comment {start} passes over it, and --label {start} reads it as a row");
            if parser.request.is_reduced {
                bail!("{message}, and would be counted with them\n{help}");
            }
            if !parser.request.numbers.is_empty() {
                warn_once(format!("{message}, and is read as one more row\n{help}"));
            }
        }
        let columns = || {
            parser.request.numbers.iter().map(|reading| &parser.plan.names[reading.column]).zip(&state.nulls)
        };
        warn_of_nan(label, columns().map(|(name, nulls)| (name, nulls.0)), "empty or NA");
        warn_of_nan(label, columns().map(|(name, nulls)| (name, nulls.1)), "no number");
        if let Some((line, text)) = &tally.first_remark {
            warn_once(match tally.remarks {
                1 => format!("{label}, line {line}: passed over {text}, which is taken for no row"),
                count => format!(
                    "{label}: passed over {count} lines that are taken for no rows, from line {line} on: {text}"
                ),
            });
        }
        if tally.empty_rows_after > 0 && parser.kept.len() > 1 {
            let rows = counted(tally.empty_rows_after as u64, "row");
            warn_once(format!("{label}: left out {rows} of empty cells at the end"));
        }
        Ok(())
    }
}
