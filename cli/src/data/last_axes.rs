//! An array whose last axes belong to one row.

use std::iter;

use anyhow::Result;
use arrow_array::ArrayRef;
use arrow_schema::{Field, Schema};
use numlift::ElementType;

use super::feed::Feed;
use crate::formats::source::{Chunks, ReadAt, Reading, Request, Source};
use crate::values::column::Chunk;
use crate::values::lists;

pub struct LastAxes {
    pub inner: Box<dyn Source>,
    /// The lengths of those axes, which all its columns have.
    pub own: Vec<usize>,
}

fn of_elements(reading: &Reading) -> Reading {
    Reading { shape: Vec::new(), ..reading.clone() }
}

impl Source for LastAxes {
    fn label(&self) -> &str {
        self.inner.label()
    }

    fn names(&self) -> &[String] {
        self.inner.names()
    }

    fn shape(&self) -> Option<Vec<u64>> {
        self.inner.shape().map(|whole| whole[..whole.len() - self.own.len()].into())
    }

    fn broadcasts(&self) -> bool {
        true
    }

    fn element(&self, column: usize) -> ElementType {
        self.inner.element(column)
    }

    fn open_column(&mut self, reading: &Reading) -> Result<Option<ReadAt>> {
        let (own, width) = (self.own.clone(), lists::count(&self.own));
        Ok(self.inner.open_column(&of_elements(reading))?.map(|mut read| -> ReadAt {
            Box::new(move |first, rows| Ok(lists::nest(read(first * width as u64, rows * width)?, &own)))
        }))
    }

    fn kept(&mut self, is_typed: bool) -> Result<Schema> {
        let nested = |field: &Field| {
            Field::new(field.name(), lists::data_type(field.data_type().clone(), &self.own), true)
        };
        let kept = self.inner.kept(is_typed)?;
        Ok(Schema::new(kept.fields.iter().map(|field| nested(field)).collect::<Vec<_>>()))
    }

    fn read(&mut self, request: &Request) -> Result<Chunks> {
        let (own, width) = (self.own.clone(), lists::count(&self.own));
        let numbers = request.numbers.iter().map(of_elements).collect();
        let chunks = self.inner.read(&Request { numbers, rows: request.rows * width, ..request.clone() })?;
        let mut feed = Feed::new(chunks, width);
        let mut next_chunk = move || {
            let rows = feed.ready()? / width;
            let Chunk { numbers, kept, .. } = feed.take(rows * width);
            let nest = |arrays: Vec<ArrayRef>| arrays.into_iter().map(|it| lists::nest(it, &own)).collect();
            Ok((rows > 0).then(|| Chunk { rows, numbers: nest(numbers), kept: nest(kept), lines: None }))
        };
        Ok(Box::new(iter::from_fn(move || next_chunk().transpose())))
    }
}
