//! Parquet and Arrow IPC, read a batch at a time and only in the columns that are needed.

use std::io::{self, BufReader, Read};
use std::iter;
use std::panic::{self, AssertUnwindSafe};

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::{Field, Schema, SchemaRef};
use numlift::ElementType;

use super::parquet_reader::Parquet;
use super::slices::{self, Batches, DAMAGED};
use crate::formats::convert::{Converter, element};
use crate::formats::detect::Content;
use crate::formats::source::{Chunks, Request, Source, renamed};
use crate::io::origin::Origin;
use crate::terminal::report::warn_once;

pub struct Arrow {
    origin: Origin,
    content: Content,
    names: Vec<String>,
    /// With the names that the file gives.
    schema: SchemaRef,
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
        let parquet =
            (content == Content::Parquet).then(|| guarded(|| Parquet::open(origin.region()?.file()?)));
        let parquet = parquet.transpose()?;
        let schema = guarded(|| {
            Ok(match (&parquet, content) {
                (Some(parquet), _) => parquet.schema(),
                (None, Content::ArrowFile) => {
                    slices::check_footer(&origin.region()?)?;
                    FileReader::try_new(origin.region()?, None)?.schema()
                }
                _ => StreamReader::try_new(origin.peek(), None)?.schema(),
            })
        })?;
        let names = renamed(schema.fields().iter().map(|field| field.name().clone()).collect(), columns)?;
        Ok(Self { origin, content, names, schema, parquet })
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
            let reader = FileReader::try_new(self.origin.region()?, Some(columns))?;
            return Ok(Box::new(reader.map(|batch| Ok(batch?))));
        }
        let bytes = BufReader::new(self.origin.reader(request.will_reread)?);
        let mut reader =
            StreamReader::try_new(Watched { bytes, count: 0, has_run_out: false }, Some(columns))?;
        let label = self.origin.label.clone();
        Ok(Box::new(iter::from_fn(move || match reader.next() {
            Some(batch) => Some(batch.map_err(Error::from)),
            None => reader.get_mut().check_end(&label).err().map(Err),
        })))
    }
}

/// The bytes of a stream. Arrow's reader takes a part of a marker, or none, for a proper end.
struct Watched {
    bytes: BufReader<Box<dyn Read>>,
    count: u64,
    has_run_out: bool,
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.bytes.read(buffer)?;
        self.count += count as u64;
        self.has_run_out |= count == 0 && !buffer.is_empty();
        Ok(count)
    }
}

impl Watched {
    fn check_end(&mut self, label: &str) -> Result<()> {
        // Every message is padded to a multiple of 8 bytes.
        ensure!(!self.has_run_out || self.count.is_multiple_of(8), DAMAGED);
        if self.has_run_out {
            warn_once(format!("{label}: the stream has no end marker, so it may be cut short"));
        } else if self.bytes.read(&mut [0])? > 0 {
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

    fn element(&self, column: usize) -> ElementType {
        element(self.schema.field(column).data_type())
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
        let is_needed =
            |column: &usize| request.keep || request.numbers.iter().any(|(wanted, _)| wanted == column);
        let columns: Vec<_> = (0..self.names.len()).filter(is_needed).collect();
        let label = self.origin.label.clone();
        let mut batches = guarded(|| self.batches(columns.clone(), request)).context(label.clone())?;
        let mut converter = Converter::new(&label, &self.names, request);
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
