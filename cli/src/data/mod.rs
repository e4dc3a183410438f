//! All the data of a run: its files and ranges, side by side.

mod catalog;
mod feed;
mod gathered;
mod last_axes;
mod named;
mod repeat;
mod row_arrays;
mod table;
mod types;

use std::ffi::{OsStr, OsString};
use std::path::Path;

use anyhow::{Result, bail};

use crate::formats;
use crate::formats::options::ReadOptions;
use crate::terminal::report::Usage;

pub use catalog::{Data, Place};
pub use named::load_array;
pub use row_arrays::MOST_ROW_ELEMENTS;
pub use table::{Keep, Rows, Table};
pub use types::Wish;

/// The two halves of `NAME=FILE`, unless a file has that very name.
pub fn split_name(argument: &OsStr) -> Option<(&str, &Path)> {
    let (name, path) = argument.to_str()?.split_once('=')?;
    let is_name = !name.is_empty()
        && !Path::new(argument).exists()
        && (!name.contains('/') || Path::new(path).exists());
    is_name.then(|| (name.trim_matches('`'), Path::new(path)))
}

/// `wanted` are the names that the formula needs, and `arrays` those of its row arrays.
pub fn open(
    arguments: &[OsString],
    options: &ReadOptions,
    wanted: &[String],
    arrays: &[String],
) -> Result<Data> {
    let wanted =
        &[wanted.into(), arrays.iter().flat_map(|name| named::spellings(name)).collect::<Vec<_>>()].concat();
    let is_stdin =
        |argument: &&OsString| split_name(argument).map_or(Path::new(argument), |(_, path)| path) == "-";
    if arguments.iter().filter(is_stdin).count() > 1 {
        bail!(Usage("standard input can be read only once".into()));
    }
    let mut data = Data::default();
    for argument in arguments {
        data.add(match split_name(argument) {
            Some((name, path)) => vec![named::open(name, path, options, arrays.iter().any(|it| it == name))?],
            None => formats::open(Path::new(argument), options, wanted)?,
        });
    }
    Ok(data)
}
