//! Holds back the batches of an Arrow file that has categories, until all of those are known.
//!
//! The format lets a dictionary grow from batch to batch, but Polars refuses that. So the keys wait in a
//! temporary file, and each dictionary is written once.

use std::fs::File;
use std::io::{BufWriter, Seek};
use std::slice::IterMut;
use std::sync::Arc;

use anyhow::{Context, Result};
use arrow_array::{ArrayRef, RecordBatch, make_array, new_empty_array};
use arrow_data::ArrayData;
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{DataType, Field, Schema, SchemaRef};

use super::categories::Categories;
use crate::io::origin::scratch_file;
use crate::values::nested::{children, map_types};

pub struct Staging {
    schema: SchemaRef,
    /// With the keys in the place of each dictionary.
    keys: SchemaRef,
    writer: StreamWriter<BufWriter<File>>,
    /// One for each dictionary, at any depth, in the order in which they stand.
    categories: Vec<Categories>,
}

fn count_dictionaries(data_type: &DataType) -> usize {
    let inner = children(data_type).into_iter().map(|child| count_dictionaries(child.data_type()));
    usize::from(matches!(data_type, DataType::Dictionary(..))) + inner.sum::<usize>()
}

fn as_keys(data_type: &DataType) -> DataType {
    map_types(data_type, &|own| {
        if let DataType::Dictionary(keys, _) = own { Some(*keys.clone()) } else { None }
    })
}

/// `data` in the type `to`, which has keys where it has dictionaries, or the other way round.
fn convert(data: ArrayData, to: &DataType, categories: &mut IterMut<Categories>) -> Result<ArrayData> {
    if data.data_type() == to {
        return Ok(data);
    }
    let mut next = || categories.next().expect("there is one for each dictionary");
    let (data, inner) = match (data.data_type(), to) {
        (DataType::Dictionary(..), _) => (next().unify(&make_array(data))?.to_data(), Vec::new()),
        (_, DataType::Dictionary(_, values)) => {
            (data, vec![next().values().cloned().unwrap_or_else(|| new_empty_array(values)).to_data()])
        }
        _ => {
            let inner = data.child_data().iter().zip(children(to));
            let inner = inner
                .map(|(child, field)| convert(child.clone(), field.data_type(), categories))
                .collect::<Result<_>>()?;
            (data, inner)
        }
    };
    Ok(data.into_builder().data_type(to.clone()).child_data(inner).build()?)
}

fn convert_batch(batch: &RecordBatch, to: &SchemaRef, categories: &mut [Categories]) -> Result<RecordBatch> {
    let mut categories = categories.iter_mut();
    let column = |(array, field): (&ArrayRef, &Arc<Field>)| {
        convert(array.to_data(), field.data_type(), &mut categories).map(make_array)
    };
    Ok(RecordBatch::try_new(
        to.clone(),
        batch.columns().iter().zip(to.fields()).map(column).collect::<Result<_>>()?,
    )?)
}

impl Staging {
    /// None is needed without dictionaries.
    pub fn new(schema: &SchemaRef) -> Result<Option<Self>> {
        let count = schema.fields().iter().map(|field| count_dictionaries(field.data_type())).sum();
        if count == 0 {
            return Ok(None);
        }
        let fields = schema.fields().iter().map(|field| Field::new("", as_keys(field.data_type()), true));
        let keys = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        let writer = StreamWriter::try_new_buffered(scratch_file()?, &keys)?;
        let categories = (0..count).map(|_| Categories::default()).collect();
        Ok(Some(Self { schema: schema.clone(), keys, writer, categories }))
    }

    pub fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let keys = convert_batch(batch, &self.keys, &mut self.categories)?;
        self.writer.write(&keys).context("cannot write a temporary file (TMPDIR chooses the folder)")
    }

    /// Gives each batch again, with the whole dictionaries.
    pub fn finish(mut self, mut write: impl FnMut(&RecordBatch) -> Result<()>) -> Result<()> {
        let mut file = self.writer.into_inner()?.into_inner().map_err(|error| error.into_error())?;
        file.rewind()?;
        for batch in StreamReader::try_new_buffered(file, None)? {
            write(&convert_batch(&batch?, &self.schema, &mut self.categories)?)?;
        }
        Ok(())
    }
}
