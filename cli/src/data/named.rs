//! One column of a file under a name of the user's, as `NAME=FILE` and `--table` give it.

use std::path::Path;

use anyhow::{Result, bail};
use arrow_schema::Schema;
use numlift::Table;

use super::catalog::Data;
use crate::formats;
use crate::formats::options::ReadOptions;
use crate::formats::source::{Chunks, Request, Source};
use crate::values::column::{Chunk, Numbers, chunk_rows};
use crate::wording::shown;

struct Named {
    inner: Box<dyn Source>,
    column: usize,
    name: [String; 1],
}

/// The file's only column, or else the one that already has this name.
pub fn open(name: &str, path: &Path, options: &ReadOptions) -> Result<Box<dyn Source>> {
    let name = [name.to_owned()];
    let mut data = Data::default();
    data.add(formats::open(path, &ReadOptions { columns: Vec::new(), ..options.clone() }, &name)?);
    // A pandas index has no name, and does not count.
    let named: Vec<_> = data.columns().filter(|(_, name)| !name.is_empty()).map(|(place, _)| place).collect();
    let Some(place) = (if let [only] = named[..] { Some(only) } else { data.find(&name[0], true)? }) else {
        let (label, columns) = (path.display(), data.describe(&name[0]));
        bail!(
            "{label} has {} columns and not one, and none is named {}\n{columns}",
            named.len(),
            shown(&name[0])
        );
    };
    Ok(Box::new(Named { inner: data.parts.swap_remove(place.source).source, column: place.column, name }))
}

/// A whole column, for `--table`.
pub fn load_array(name: &str, path: &Path, options: &ReadOptions) -> Result<Table> {
    let options = ReadOptions { header: None, skip: None, delimiter: None, ..options.clone() };
    let mut source = open(name, path, &options)?;
    let is_complex = source.is_complex(0) || options.complex.iter().any(|other| other == name);
    let (mut real, mut complex) = (Vec::new(), Vec::new());
    for chunk in
        source.read(&Request { numbers: vec![(0, is_complex)], rows: chunk_rows(1), ..Request::default() })?
    {
        let chunk = chunk?;
        let numbers = Numbers::of(&chunk.numbers[0]);
        match numbers.interleaved() {
            Some(values) => complex.extend(values),
            None => real.extend(numbers.re),
        }
    }
    Ok(if is_complex { Table::complex(complex) } else { Table::new(real) })
}

impl Source for Named {
    fn label(&self) -> &str {
        self.inner.label()
    }

    fn names(&self) -> &[String] {
        &self.name
    }

    fn shape(&self) -> Option<Vec<u64>> {
        self.inner.shape()
    }

    fn is_complex(&self, _: usize) -> bool {
        self.inner.is_complex(self.column)
    }

    fn kept(&mut self, is_typed: bool) -> Result<Schema> {
        Ok(Schema::new(vec![self.inner.kept(is_typed)?.field(self.column).clone().with_name(&self.name[0])]))
    }

    fn read(&mut self, request: &Request) -> Result<Chunks> {
        let column = self.column;
        let numbers = request.numbers.iter().map(|&(_, is_complex)| (column, is_complex)).collect();
        let narrow = move |chunk: Chunk| Chunk {
            kept: chunk.kept.get(column).cloned().into_iter().collect(),
            ..chunk
        };
        Ok(Box::new(
            self.inner.read(&Request { numbers, ..request.clone() })?.map(move |chunk| chunk.map(narrow)),
        ))
    }

    fn fraction_read(&self) -> Option<f64> {
        self.inner.fraction_read()
    }
}
