//! Parquet and Arrow IPC.

use std::io::BufWriter;
use std::sync::Arc;

use anyhow::Result;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_ipc::writer::{FileWriter, StreamWriter};
use arrow_schema::{Field, Schema, SchemaRef};

use super::categories::Categories;
use super::parquet_categories::is_categorical;
use super::parquet_writer::{ParquetWriter, in_parquet};
use super::staging::Staging;
use crate::formats::sink::{Format, Sink, distinct_names};
use crate::io::target::Target;
use crate::values::nested::map_types;

/// What the keys of an Arrow file's footer start with while they travel among those of its schema.
pub const FOOTER_KEY: &str = "footer\0";

enum Writer {
    Parquet(Box<ParquetWriter>),
    File(Box<FileWriter<BufWriter<Target>>>, Option<Box<Staging>>),
    Stream(Box<StreamWriter<BufWriter<Target>>>),
}

struct ArrowSink {
    schema: SchemaRef,
    writer: Writer,
    categories: Vec<Categories>,
}

pub fn open(target: Target, format: Format, Schema { fields, metadata }: Schema) -> Result<Box<dyn Sink>> {
    let named = distinct_names(fields.iter().map(|field| field.name())).into_iter().zip(&fields).map(
        |(name, field)| {
            let data_type =
                map_types(field.data_type(), &|leaf| in_parquet(leaf).filter(|_| format == Format::Parquet));
            Field::clone(field).with_name(name).with_data_type(data_type)
        },
    );
    let (mut schema, mut footer) = (Schema::new(named.collect::<Vec<_>>()), Vec::new());
    for (key, value) in metadata.iter() {
        match key.strip_prefix(FOOTER_KEY) {
            Some(key) if format == Format::Arrow => footer.push((key, value)),
            own => drop(schema.metadata.insert(own.unwrap_or(key).to_owned(), value.clone())),
        }
    }
    let schema = Arc::new(schema);
    let writer = match format {
        Format::Parquet => Writer::Parquet(Box::new(ParquetWriter::new(target, schema.clone())?)),
        Format::Arrow => {
            let mut writer = FileWriter::try_new_buffered(target, &schema)?;
            footer.into_iter().for_each(|(key, value)| writer.write_metadata(key, value));
            Writer::File(Box::new(writer), Staging::new(&schema)?.map(Box::new))
        }
        _ => Writer::Stream(Box::new(StreamWriter::try_new_buffered(target, &schema)?)),
    };
    let categories = fields.iter().map(|_| Categories::default()).collect();
    Ok(Box::new(ArrowSink { schema, writer, categories }))
}

impl Sink for ArrowSink {
    fn write(&mut self, columns: Vec<ArrayRef>) -> Result<()> {
        let mut stored = Vec::new();
        for ((array, field), categories) in columns.iter().zip(self.schema.fields()).zip(&mut self.categories)
        {
            let exactly = CastOptions { safe: false, ..CastOptions::default() };
            let array = cast_with_options(array, field.data_type(), &exactly)?;
            let has_one_dictionary =
                matches!(self.writer, Writer::Parquet(_)) && is_categorical(field.data_type());
            stored.push(if has_one_dictionary { categories.unify(&array)? } else { array });
        }
        let batch = RecordBatch::try_new(self.schema.clone(), stored)?;
        match &mut self.writer {
            Writer::Parquet(writer) => writer.write(&batch)?,
            Writer::File(_, Some(staging)) => staging.write(&batch)?,
            Writer::File(writer, None) => writer.write(&batch)?,
            Writer::Stream(writer) => writer.write(&batch)?,
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<Target> {
        let buffered = match self.writer {
            Writer::Parquet(writer) => return writer.finish(),
            Writer::File(mut writer, staging) => {
                staging
                    .into_iter()
                    .try_for_each(|staging| staging.finish(|batch| Ok(writer.write(batch)?)))?;
                writer.into_inner()?
            }
            Writer::Stream(writer) => writer.into_inner()?,
        };
        Ok(buffered.into_inner().map_err(|error| error.into_error())?)
    }
}
