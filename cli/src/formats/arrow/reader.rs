//! Parquet and Arrow IPC, read a batch at a time and only in the columns that are needed.

use std::collections::BTreeSet;
use std::io::{self, BufReader, Cursor, Read, Seek, SeekFrom};
use std::iter;
use std::panic::{self, AssertUnwindSafe};

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::{Field, Schema, SchemaRef};
use numlift::ElementType;

use super::parquet_reader::Parquet;
use super::slices::{self, Batches, DAMAGED};
use super::stored_schema::Mends;
use super::writer::FOOTER_KEY;
use crate::formats::convert::{Converter, element};
use crate::formats::detect::Content;
use crate::formats::extensions::{Extension, tensor_shape};
use crate::formats::source::{Chunks, Request, Source, renamed};
use crate::io::origin::{Origin, Region};
use crate::values::lists;
use crate::wording::shown;

pub struct Arrow {
    origin: Origin,
    content: Content,
    names: Vec<String>,
    /// With the names that the file gives.
    schema: SchemaRef,
    unreadable: BTreeSet<usize>,
    parquet: Option<Parquet>,
}

/// The decoders panic on some damaged files, and that is an error like any other.
fn guarded<T>(decode: impl FnOnce() -> Result<T>) -> Result<T> {
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| ()));
    let result = panic::catch_unwind(AssertUnwindSafe(decode));
    panic::set_hook(hook);
    result.unwrap_or_else(|_| Err(anyhow!(DAMAGED)))
}

impl Arrow {
    pub fn open(mut origin: Origin, content: Content, columns: &[String]) -> Result<Self> {
        let mut parquet = None;
        let (schema, mends) = guarded(|| match content {
            Content::Parquet => {
                let (file, mends) = Parquet::open(origin.region()?)?;
                Ok((parquet.insert(file).schema(), mends))
            }
            Content::ArrowFile => {
                let (file, mends) = mended_file(origin.region()?)?;
                let reader = FileReader::try_new(file, None)?;
                let mut schema = reader.schema().as_ref().clone();
                for (key, value) in reader.custom_metadata() {
                    schema.metadata.insert(format!("{FOOTER_KEY}{key}"), value.clone());
                }
                Ok((schema.into(), mends))
            }
            _ => {
                let (stream, mends) = mended_stream(origin.peek()?)?;
                Ok((StreamReader::try_new(stream, None)?.schema(), mends))
            }
        })?;
        let names = renamed(schema.fields().iter().map(|field| field.name().clone()).collect(), columns)?;
        Ok(Self { origin, content, names, schema, unreadable: mends.unreadable, parquet })
    }

    fn batches(&mut self, columns: Vec<usize>, request: &Request) -> Result<Batches> {
        if let Some(parquet) = &self.parquet {
            return Ok(parquet.batches(columns, request.rows));
        }
        let is_stream = self.content == Content::ArrowStream;
        if self.origin.length().is_some()
            && let Some(batches) =
                slices::open(&self.origin.region()?, is_stream, &self.schema, &columns, request.rows)
        {
            return Ok(batches);
        }
        if !is_stream {
            let reader = FileReader::try_new(mended_file(self.origin.region()?)?.0, Some(columns))?;
            return Ok(Box::new(reader.map(|batch| Ok(batch?))));
        }
        let bytes = BufReader::new(mended_stream(self.origin.reader(request.will_reread)?)?.0);
        let mut reader = StreamReader::try_new(Watched { bytes, has_run_out: false }, Some(columns))?;
        Ok(Box::new(iter::from_fn(move || match reader.next() {
            Some(batch) => Some(batch.map_err(Error::from)),
            None => reader.get_mut().check_end().err().map(Err),
        })))
    }
}

/// A stream with its schema mended.
fn mended_stream<'a>(mut stream: Box<dyn Read + 'a>) -> Result<(Box<dyn Read + 'a>, Mends)> {
    let mut start = vec![0; 8];
    stream.read_exact(&mut start).context(DAMAGED)?;
    let length = u32::from_le_bytes(start.as_chunks().0[1]);
    stream.by_ref().take(length.into()).read_to_end(&mut start)?;
    let mends = Mends::of_message(&mut start[8..])?;
    Ok((Box::new(Cursor::new(start).chain(stream)), mends))
}

/// A file whose footer is read from a mended copy.
struct MendedFile {
    file: Region,
    footer_start: u64,
    footer: Vec<u8>,
}

fn mended_file(file: Region) -> Result<(MendedFile, Mends)> {
    let (footer_start, mut footer) = slices::checked_footer(&file)?;
    let mends = Mends::new(
        arrow_ipc::root_as_footer(&footer).ok().and_then(|footer| footer.schema()).context(DAMAGED)?,
    )?;
    mends.apply(&mut footer);
    Ok((MendedFile { file, footer_start, footer }, mends))
}

impl Read for MendedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let offset = self.file.stream_position()?.checked_sub(self.footer_start);
        let count = self.file.read(buffer)?;
        let mended = offset.and_then(|offset| self.footer.get(offset as usize..)).unwrap_or_default();
        buffer[..count].iter_mut().zip(mended).for_each(|(byte, mended)| *byte = *mended);
        Ok(count)
    }
}

impl Seek for MendedFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

/// The bytes of a stream. Arrow's reader takes a part of a marker, or none, for a proper end.
struct Watched {
    bytes: BufReader<Box<dyn Read>>,
    has_run_out: bool,
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.bytes.read(buffer)?;
        self.has_run_out |= count == 0 && !buffer.is_empty();
        Ok(count)
    }
}

impl Watched {
    fn check_end(&mut self) -> Result<()> {
        ensure!(
            !self.has_run_out,
            "the stream has no end marker, so it is cut short\nhelp: its writer must close it"
        );
        if self.bytes.read(&mut [0])? > 0 {
            bail!("more bytes follow the end of the stream\nhelp: streams cannot be joined end to end");
        }
        Ok(())
    }
}

impl Source for Arrow {
    fn label(&self) -> &str {
        &self.origin.label
    }

    fn names(&self) -> &[String] {
        &self.names
    }

    fn shape(&self) -> Option<Vec<u64>> {
        self.parquet.as_ref().map(|parquet| vec![parquet.rows()])
    }

    fn list_shape(&mut self, column: usize) -> Result<Vec<Option<usize>>> {
        let (field, label) = (self.schema.field(column).clone(), self.origin.label.clone());
        let (mut shape, _) = lists::levels(field.data_type());
        if !shape.is_empty() {
            Extension::check_inner(&field).context(label.clone())?;
        }
        if let Some(tensor) = tensor_shape(&field).context(label.clone())? {
            return Ok(tensor);
        }
        if shape.contains(&None) && !self.unreadable.contains(&column) {
            let request = Request { rows: 64, will_reread: true, ..Request::default() };
            let mut first_lengths = || {
                for batch in self.batches(vec![column], &request)? {
                    let lengths = lists::first_lengths(batch?.column(0));
                    if !lengths.is_empty() {
                        return Ok(lengths);
                    }
                }
                Ok(Vec::new())
            };
            let lengths = guarded(&mut first_lengths).context(label)?;
            shape.iter_mut().zip(lengths).for_each(|(place, length)| *place = Some(length));
        }
        Ok(shape)
    }

    fn element(&self, column: usize) -> ElementType {
        let field = self.schema.field(column);
        element(
            &Extension::of(field)
                .map_or_else(|| field.data_type().clone(), |extension| extension.plain_type()),
        )
    }

    fn kept(&mut self, _: bool) -> Result<Schema> {
        if let Some(parquet) = &mut self.parquet {
            guarded(|| parquet.fit_far_times()).context(self.origin.label.clone())?;
            self.schema = parquet.schema();
        }
        let named = || self.schema.fields().iter().zip(&self.names);
        let fields = named().map(|(field, name)| Field::clone(field).with_name(name).with_nullable(true));
        // The metadata, such as which column is a pandas index, speaks of the columns by name.
        let is_renamed = named().any(|(field, name)| field.name() != name);
        let metadata = if is_renamed { Default::default() } else { self.schema.metadata().clone() };
        Ok(Schema::new_with_metadata(fields.collect::<Vec<_>>(), metadata))
    }

    fn read(&mut self, request: &Request) -> Result<Chunks> {
        let read: BTreeSet<_> = request.numbers.iter().map(|reading| reading.column).collect();
        let columns: Vec<_> =
            (0..self.names.len()).filter(|column| request.keep || read.contains(column)).collect();
        let label = self.origin.label.clone();
        if let Some(&column) = columns.iter().find(|column| self.unreadable.contains(column)) {
            bail!(
                "{label}: the column {} holds 128-bit integers, which cannot be read\nhelp: save it as Int64 or Decimal",
                shown(&self.names[column])
            );
        }
        let mut batches = guarded(|| self.batches(columns.clone(), request)).context(label.clone())?;
        let mut converter = Converter::new(&label, &self.names, request);
        converter.extensions = self.schema.fields().iter().map(|field| Extension::of(field)).collect();
        let mut next_chunk = move || {
            let Some(batch) = batches.next().transpose()? else {
                converter.finish();
                return Ok(None);
            };
            let column = |index| Ok(batch.column(columns.partition_point(|&other| other < index)).clone());
            converter.chunk(batch.num_rows(), column).map(Some)
        };
        Ok(Box::new(iter::from_fn(move || {
            guarded(&mut next_chunk).with_context(|| label.clone()).transpose()
        })))
    }

    fn fraction_read(&self) -> Option<f64> {
        self.origin.fraction_read()
    }
}
