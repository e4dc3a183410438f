//! One column or array of a file under a name of the user's, as `NAME=FILE` and `--table` give it.

use std::path::Path;

use anyhow::{Context, Result, bail};
use arrow_array::new_empty_array;
use arrow_schema::Schema;
use arrow_select::concat::concat;
use numlift::{ElementType, Table};

use super::catalog::{Data, Place};
use super::types::Wish;
use crate::formats;
use crate::formats::options::ReadOptions;
use crate::formats::source::{Chunks, ReadAt, Reading, Request, Source};
use crate::values::column::{self, Chunk, chunk_rows};
use crate::values::elements::Input;
use crate::values::lists;
use crate::values::refusals::Refusals;
use crate::wording::{same_but_for_case, shown};

struct Named {
    inner: Box<dyn Source>,
    /// The columns that it takes, and their new names.
    columns: Vec<usize>,
    names: Vec<String>,
}

/// The names by which a header may show that it has an array.
pub fn spellings(name: &str) -> [String; 3] {
    ["", "[0]", "[0][0]"].map(|indices| format!("{name}{indices}"))
}

/// The columns for an array's elements, with their new names: those that have its name with indices, or else all.
fn elements(name: &str, named: &[(Place, &str)]) -> Vec<(Place, String)> {
    let indexed: Vec<_> =
        named.iter().filter_map(|&(place, own)| Some((place, own, lists::split_indices(own)?.0))).collect();
    let is_one_array = indexed.len() == named.len() && indexed.iter().all(|it| it.2 == indexed[0].2);
    let is_named = indexed.iter().any(|it| it.2 == name);
    let is_own = |stem: &str| is_one_array || stem == name || !is_named && same_but_for_case(stem, name);
    let own = indexed.iter().filter(|it| is_own(it.2));
    match own.map(|&(place, own, stem)| (place, format!("{name}{}", &own[stem.len()..]))).collect::<Vec<_>>()
    {
        none if none.is_empty() => {
            named.iter().zip(0..).map(|(&(place, _), index)| (place, format!("{name}[{index}]"))).collect()
        }
        own => own,
    }
}

/// The file's only column, or else the one that already has this name. An array may take several.
pub fn open(name: &str, path: &Path, options: &ReadOptions, is_array: bool) -> Result<Box<dyn Source>> {
    let (mut data, wanted) = (Data::default(), spellings(name));
    let options = ReadOptions { columns: Vec::new(), ..options.clone() };
    data.add(formats::open(path, &options, if is_array { &wanted } else { &wanted[..1] })?);
    // A pandas index with no name does not count.
    let is_index = |name: &str| name.is_empty() || name.starts_with("__index_level_");
    let named: Vec<_> = data.columns().filter(|(_, name)| !is_index(name)).collect();
    let taken = match if let [(only, _)] = named[..] { Some(only) } else { data.find(name, true)? } {
        Some(place) => vec![(place, name.into())],
        None if is_array && data.parts.len() == 1 && !named.is_empty() => elements(name, &named),
        None => {
            let (label, count, columns) = (path.display(), named.len(), data.describe(name));
            bail!("{label} has {count} columns and not one, and none is named {}\n{columns}", shown(name));
        }
    };
    let inner = data.parts.swap_remove(taken[0].0.source).source;
    let (columns, names) = taken.into_iter().map(|(place, name)| (place.column, name)).unzip();
    Ok(Box::new(Named { inner, columns, names }))
}

/// A whole array, for `--table`, with how it is stored and what its reader met.
pub fn load_array(
    name: &str,
    path: &Path,
    options: &ReadOptions,
    is_typed: bool,
) -> Result<(Table, ElementType, Refusals)> {
    let options = ReadOptions { header: None, skip: None, delimiter: None, ..options.clone() };
    let mut data = Data::default();
    data.add(vec![open(name, path, &options, true)?]);
    if let Some(stored) = data.stored_row_shape(name)? {
        data.add_row_array(name, &stored)?;
    }
    let place = data.find(name, false)?.expect("it has been given that name");
    let (own, stored) = (data.row_shape(place).to_vec(), data.element(place));
    let is_named = |names: &[String]| names.iter().any(|other| other == name);
    let wish = Wish { is_typed, is_real: is_named(&options.real), is_complex: is_named(&options.complex) };
    let (ty, refusals) = (wish.type_for(stored, name)?, Refusals::default());
    let numbers = vec![Reading { column: place.column, ty, shape: own.clone(), refusals: refusals.clone() }];
    let (source, request) = (
        &mut data.parts[0].source,
        Request { numbers, rows: chunk_rows(lists::count(&own)), ..Request::default() },
    );
    let (mut parts, mut rows) = (vec![new_empty_array(&column::data_type(ty))], 0);
    for chunk in source.read(&request)? {
        let chunk = chunk?;
        rows += chunk.rows as u64;
        parts.push(lists::unnest(&chunk.numbers[0]).0.clone());
    }
    let outer = source.shape().filter(|shape| shape.len() + own.len() > 0).unwrap_or(vec![rows]);
    let shape: Vec<_> = outer.into_iter().map(|length| length as usize).chain(own).collect();
    let table = Input::new(&concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>())?).table();
    Ok((table.with_shape(&shape).with_context(|| path.display().to_string())?, stored, refusals))
}

impl Named {
    fn inner_reading(&self, reading: &Reading) -> Reading {
        Reading { column: self.columns[reading.column], ..reading.clone() }
    }
}

impl Source for Named {
    fn label(&self) -> &str {
        self.inner.label()
    }

    fn names(&self) -> &[String] {
        &self.names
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

    fn list_shape(&mut self, column: usize) -> Result<Vec<Option<usize>>> {
        self.inner.list_shape(self.columns[column])
    }

    fn element(&self, column: usize) -> ElementType {
        self.inner.element(self.columns[column])
    }

    fn open_column(&mut self, reading: &Reading) -> Result<Option<ReadAt>> {
        self.inner.open_column(&self.inner_reading(reading))
    }

    fn kept(&mut self, is_typed: bool) -> Result<Schema> {
        let all = self.inner.kept(is_typed)?;
        let fields =
            self.columns.iter().zip(&self.names).map(|(&own, name)| all.field(own).clone().with_name(name));
        Ok(Schema::new(fields.collect::<Vec<_>>()))
    }

    fn read(&mut self, request: &Request) -> Result<Chunks> {
        let numbers = request.numbers.iter().map(|reading| self.inner_reading(reading)).collect();
        let columns = self.columns.clone();
        let narrow = move |chunk: Chunk| Chunk {
            kept: columns.iter().filter_map(|&column| chunk.kept.get(column).cloned()).collect(),
            ..chunk
        };
        Ok(Box::new(
            self.inner.read(&Request { numbers, ..request.clone() })?.map(move |chunk| chunk.map(&narrow)),
        ))
    }

    fn fraction_read(&self) -> Option<f64> {
        self.inner.fraction_read()
    }
}
