//! One column of a file under a name of the user's, as `NAME=FILE` and `--table` give it.

use std::path::Path;

use anyhow::{Result, bail};
use arrow_array::new_empty_array;
use arrow_schema::Schema;
use arrow_select::concat::concat;
use numlift::{ElementType, Table};

use super::catalog::Data;
use super::types::Wish;
use crate::formats;
use crate::formats::options::ReadOptions;
use crate::formats::source::{Chunks, ReadAt, Reading, Request, Source};
use crate::values::column::{self, Chunk, chunk_rows};
use crate::values::elements::Input;
use crate::values::refusals::Refusals;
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

/// A whole column, for `--table`, with how it is stored and what its reader met.
pub fn load_array(
    name: &str,
    path: &Path,
    options: &ReadOptions,
    is_typed: bool,
) -> Result<(Table, ElementType, Refusals)> {
    let options = ReadOptions { header: None, skip: None, delimiter: None, ..options.clone() };
    let mut source = open(name, path, &options)?;
    let is_named = |names: &[String]| names.iter().any(|other| other == name);
    let wish = Wish { is_typed, is_real: is_named(&options.real), is_complex: is_named(&options.complex) };
    let ty = wish.type_for(source.element(0), name)?;
    let mut parts = vec![new_empty_array(&column::data_type(ty))];
    let refusals = Refusals::default();
    let numbers = vec![Reading { column: 0, ty, refusals: refusals.clone() }];
    for chunk in source.read(&Request { numbers, rows: chunk_rows(1), ..Request::default() })? {
        parts.append(&mut chunk?.numbers);
    }
    let table = Input::new(&concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>())?).table();
    Ok((table, source.element(0), refusals))
}

impl Source for Named {
    fn label(&self) -> &str {
        self.inner.label()
    }

    fn names(&self) -> &[String] {
        &self.name
    }

    fn is_text(&self) -> bool {
        self.inner.is_text()
    }

    fn shape(&self) -> Option<Vec<u64>> {
        self.inner.shape()
    }

    fn broadcasts(&self) -> bool {
        self.inner.broadcasts()
    }

    fn element(&self, _: usize) -> ElementType {
        self.inner.element(self.column)
    }

    fn open_column(&mut self, reading: &Reading) -> Result<Option<ReadAt>> {
        self.inner.open_column(&Reading { column: self.column, ..reading.clone() })
    }

    fn kept(&mut self, is_typed: bool) -> Result<Schema> {
        Ok(Schema::new(vec![self.inner.kept(is_typed)?.field(self.column).clone().with_name(&self.name[0])]))
    }

    fn read(&mut self, request: &Request) -> Result<Chunks> {
        let column = self.column;
        let numbers = request.numbers.iter().map(|reading| Reading { column, ..reading.clone() }).collect();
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
