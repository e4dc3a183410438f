//! Text tables: the layout is learnt from the start, and the rest is read in passes.

use std::io::{self, Read};
use std::iter;
use std::sync::Arc;

use anyhow::{Context, Error, Result, bail};
use arrow_array::cast::AsArray;
use arrow_schema::Schema;
use numlift::{ElementType, Type};

use super::blocks::{Blocks, MAX_RECORD_BYTES};
use super::parse::declared;
use super::parse::layout::{self, Layout};
use super::parse::notation::{self, Cells, SAMPLE_ROWS, Style};
use super::parse::records::{Delimiter, count_lines, line_end};
use super::parse::rows::{Block, Plan};
use super::parse::table::Hints;
use super::pass::{Parser, Pass, State};
use super::sample::Sample;
use super::spellings::Spellings;
use super::typing::{Kind, Typing};
use crate::formats::options::ReadOptions;
use crate::formats::source::{Chunks, Reading, Request, Source, schema, would_lose};
use crate::io::encoding::{self, as_utf8};
use crate::io::origin::Origin;
use crate::wording::shown_line;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// How many lines and bytes other than comments the layout is learnt from: at first, and if those show no header.
const SAMPLES: [(u64, usize); 2] = [(1000, 1 << 18), (50_000, 2 << 20)];

pub struct Text {
    origin: Origin,
    encoding: encoding::Shared,
    /// Brackets count as spaces.
    has_vectors: bool,
    layout: Layout,
    header_line: Option<u64>,
    has_garbled_name: bool,
    /// The line of the first row, and the first of the lines above it that call for a warning.
    first_line: u64,
    first_remark: Option<(u64, String)>,
    styles: Vec<Style>,
    /// The types of the kept columns.
    kinds: Vec<Kind>,
    hints: Hints,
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

impl Text {
    pub fn open(mut origin: Origin, options: &ReadOptions, wanted: &[String]) -> Result<Self> {
        let ReadOptions { delimiter, header, skip, columns, comments, labels, missing, lenient, .. } =
            options.clone();
        let mut hints = Hints { delimiter, header, skip, columns, comments, labels, missing, lenient };
        let encoding = encoding::shared(options.encoding, &origin.head()?);
        let mut sample = Sample::new(as_utf8(origin.peek()?, &encoding));
        let given = header.unwrap_or(0).saturating_add(skip.unwrap_or(0));
        let given = if given > 0 { sample.extend(0, given, MAX_RECORD_BYTES)? } else { 0 };
        let (mut found, mut start, mut has_vectors) = (None, 0, false);
        for (lines, bytes) in SAMPLES {
            let end = sample.extend(given, lines, bytes)?;
            start = sample.text.chunks(3).take_while(|&bytes| bytes == BYTE_ORDER_MARK).count() * 3;
            has_vectors |= declared::has_vectors(&sample.text[..end]);
            if has_vectors {
                blank_brackets(&mut sample.text);
                hints.delimiter.get_or_insert(Delimiter::Spaces);
            }
            let layout = found.insert(layout::find(&sample.text[start..end], &hints, wanted));
            let is_named =
                |layout: &Layout| layout.header.is_some() || !hints.columns.is_empty() || wanted.is_empty();
            let has_rows = |layout: &Layout| start + layout.body < end;
            if end == sample.text.len()
                || layout.as_ref().is_ok_and(|layout| is_named(layout) && has_rows(layout))
            {
                break;
            }
        }
        let mut layout = found.expect("there is a sample").map_err(Error::msg)?;
        let above = &sample.text[start..start + layout.body];
        let line_at = |at: usize| count_lines(&above[..at]) + 1;
        let (first_line, header_line) =
            (line_at(above.len()), layout.header.as_ref().map(|span| line_at(span.start)));
        let names = layout.header.clone().unwrap_or_default();
        let has_garbled_name = hints.columns.is_empty() && str::from_utf8(&above[names.clone()]).is_err();
        let is_bare = above.trim_ascii() == above[names.clone()].trim_ascii()
            && (names.is_empty() || hints.columns.is_empty());
        let first_remark =
            layout.passed.first().map(|&at| (line_at(at), shown_line(&above[at..line_end(above, at)])));
        hints.missing.extend(declared::null_value(above));
        layout.body += start;

        let end = sample.extend(layout.body, SAMPLE_ROWS as u64 + 100, MAX_RECORD_BYTES)?;
        if has_vectors {
            blank_brackets(&mut sample.text);
        }
        let body = &sample.text[layout.body.min(end)..end];
        let styles = notation::learn(body, &layout.rules, options.decimal, options.thousands);
        drop(sample);
        if origin.is_replaced && (!is_bare || has_vectors) {
            return Err(would_lose(
                "a title, comments, units, brackets or names that are no part of its rows",
            ));
        }
        let kinds = vec![Kind::Text; styles.len()];
        Ok(Self {
            origin,
            encoding,
            has_vectors,
            layout,
            header_line,
            has_garbled_name,
            first_line,
            first_remark,
            styles,
            kinds,
            hints,
        })
    }

    /// The type of each column. The last cell can be the one that makes a column text, so this takes a
    /// pass of its own, and another if a column spells its numbers in several ways.
    fn survey(&mut self) -> Result<Vec<Kind>> {
        let mut columns: Vec<_> = self.kinds.iter().map(|_| (Kind::Missing, Spellings::default())).collect();
        for is_first in [true, false] {
            if !is_first
                && !columns.iter().any(|(kind, spellings)| *kind != Kind::Text && spellings.may_merge())
            {
                break;
            }
            for chunk in self.read(&Request { keep: true, will_reread: true, ..Request::default() })? {
                for (((kind, spellings), cells), style) in
                    columns.iter_mut().zip(chunk?.kept).zip(&self.styles)
                {
                    let typing = Typing { notation: style.notation, missing: &self.hints.missing };
                    if *kind != Kind::Text && is_first {
                        *kind = kind.join(typing.kind(cells.as_string()));
                    }
                    if *kind != Kind::Text && !spellings.are_distinct(cells.as_string(), &typing) {
                        *kind = Kind::Text;
                    }
                }
            }
        }
        let settle = |(kind, spellings): (Kind, Spellings)| match kind {
            Kind::Missing if spellings.has_word_for_missing() => Kind::Text,
            kind => kind,
        };
        Ok(columns.into_iter().map(settle).collect())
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
        self.header_line.is_none() && self.hints.columns.is_empty()
    }

    fn is_text(&self) -> bool {
        true
    }

    fn header_line(&self) -> Option<u64> {
        self.header_line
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
        if self.has_garbled_name {
            bail!(
                "{}: the header is not in the encoding that the file is read in\nhelp: name it with --encoding",
                self.label()
            );
        }
        if is_typed {
            self.kinds = self.survey()?;
        }
        Ok(schema(self.names(), self.kinds.iter().map(|kind| kind.data_type())))
    }

    fn read(&mut self, request: &Request) -> Result<Chunks> {
        let label: Arc<str> = self.label().into();
        let reader = self.origin.reader(request.will_reread).context(label.clone())?;
        let mut reader = as_utf8(reader, &self.encoding);
        io::copy(&mut reader.by_ref().take(self.layout.body as u64), &mut io::sink())
            .context(label.clone())?;
        if self.has_vectors {
            reader = Box::new(WithoutBrackets(reader));
        }
        let mut styles = vec![None; self.styles.len()];
        for &Reading { column, ty, .. } in &request.numbers {
            let cells = match ty {
                Type::Bool => Cells::Truths,
                Type::Int64 => Cells::Integers,
                Type::Complex => Cells::Complex,
                _ => Cells::Reals,
            };
            styles[column] = Some(Style { cells, ..self.styles[column] });
        }
        let (Layout { rules, names, passed, .. }, Hints { missing, lenient, .. }) =
            (self.layout.clone(), self.hints.clone());
        let mut pass = Pass {
            label,
            blocks: Blocks::new(reader, rules.delimiter, request.other_sources),
            parser: Arc::new(Parser {
                plan: Plan { rules, names, styles, keep: request.keep, missing, lenient },
                request: request.clone(),
                kept: self.styles.iter().copied().zip(self.kinds.iter().copied()).collect(),
            }),
            encoding: self.encoding.clone(),
            is_replaced: self.origin.is_replaced,
            line: self.first_line,
            tally: Block {
                remarks: passed.len() as u64,
                first_remark: self.first_remark.clone(),
                ..Block::default()
            },
            state: State::default(),
        };
        pass.check_encoding(self.layout.names.concat().as_bytes())?;
        Ok(Box::new(iter::from_fn(move || pass.next_chunk().transpose())))
    }

    fn fraction_read(&self) -> Option<f64> {
        self.origin.fraction_read()
    }
}
