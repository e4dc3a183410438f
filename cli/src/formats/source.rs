//! What a reader of any format gives: columns by name, a chunk of rows at a time.

use anyhow::{Error, Result, anyhow, bail};
use arrow_array::ArrayRef;
use arrow_schema::{DataType, Field, Schema};
use numlift::{ElementType, Type};

use crate::terminal::report;
use crate::values::column::Chunk;
use crate::values::lists;
use crate::values::refusals::Refusals;
use crate::wording::{counted, shown};

pub type Chunks = Box<dyn Iterator<Item = Result<Chunk>>>;

/// Gives some elements of an array, from the position of the first in C order and their count.
pub type ReadAt = Box<dyn FnMut(u64, usize) -> Result<ArrayRef>>;

/// A column to read as numbers. Each null is NaN, and is marked as a null too.
#[derive(Clone, Debug)]
pub struct Reading {
    pub column: usize,
    pub ty: Type,
    /// That of the array in each row. A number has none.
    pub shape: Vec<usize>,
    pub refusals: Refusals,
}

/// What to take in one pass.
#[derive(Clone, Debug, Default)]
pub struct Request {
    pub numbers: Vec<Reading>,
    pub keep: bool,
    /// The most rows that are of use in one chunk.
    pub rows: usize,
    /// Another pass follows.
    pub will_reread: bool,
    /// The program reduces the rows, so one that sums up the others would count twice.
    pub is_reduced: bool,
    /// How many are read beside this one, and share the memory.
    pub other_sources: usize,
}

impl Request {
    /// How many numbers it takes from each row.
    pub fn width(&self) -> usize {
        self.numbers.iter().map(|reading| lists::count(&reading.shape)).sum()
    }
}

/// Columns of one length.
pub trait Source {
    /// Its name in messages.
    fn label(&self) -> &str;

    fn names(&self) -> &[String];

    /// Whether the names are made up, since the data has none.
    fn is_unnamed(&self) -> bool {
        false
    }

    fn is_text(&self) -> bool {
        false
    }

    fn header_line(&self) -> Option<u64> {
        None
    }

    /// The shape, if it is known before the data is read.
    fn shape(&self) -> Option<Vec<u64>> {
        None
    }

    /// Whether it may stand beside data of a shape that its own broadcasts to. The rows of a table may not.
    fn broadcasts(&self) -> bool {
        false
    }

    /// A column's own shape, which has 1 for each axis along which it is only repeated.
    fn column_shape(&self, _column: usize) -> Option<Vec<u64>> {
        self.shape()
    }

    /// The length of each level of a column of lists, where there is a list to show it.
    fn list_shape(&mut self, _column: usize) -> Result<Vec<Option<usize>>> {
        Ok(Vec::new())
    }

    /// How a column's numbers are stored. Any that have no such type are read as floats.
    fn element(&self, column: usize) -> ElementType;

    /// Opens a column in its own shape for reading from any place, if the format allows that.
    fn open_column(&mut self, _reading: &Reading) -> Result<Option<ReadAt>> {
        Ok(None)
    }

    /// Settles the types in which the columns are kept. Cells of text stay text unless `is_typed`.
    fn kept(&mut self, is_typed: bool) -> Result<Schema>;

    /// Starts a pass.
    fn read(&mut self, request: &Request) -> Result<Chunks>;

    /// How far the current pass is, if there is no shape to tell.
    fn fraction_read(&self) -> Option<f64> {
        None
    }
}

pub fn schema(names: &[String], types: impl IntoIterator<Item = DataType>) -> Schema {
    Schema::new(
        names
            .iter()
            .zip(types)
            .map(|(name, data_type)| Field::new(name, data_type, true))
            .collect::<Vec<_>>(),
    )
}

/// The names that `--columns` gives in the place of a file's own.
pub fn renamed(names: Vec<String>, given: &[String]) -> Result<Vec<String>> {
    match given.len() {
        0 => Ok(names),
        count if count == names.len() => Ok(given.to_vec()),
        count => {
            let (given, found) = (counted(count as u64, "name"), counted(names.len() as u64, "column"));
            bail!("--columns gives {given}, but the file has {found}")
        }
    }
}

pub const OVERWRITE_HELP: &str = "help: write to another file, or allow it with --overwrite";

/// The error for an output that would replace an input and not carry all of it over.
pub fn would_lose(what: &str) -> Error {
    anyhow!("replacing it would lose {what}\n{OVERWRITE_HELP}")
}

/// Warns of the cells in each column that were read as NaN because they are `what`.
pub fn warn_of_nan<'a>(label: &str, counts: impl Iterator<Item = (&'a String, u64)>, what: &str) {
    let counts: Vec<_> = counts.filter(|(_, count)| *count > 0).collect();
    let total = counts.iter().map(|(_, count)| count).sum();
    let place = match &counts[..] {
        [] => return,
        [(name, _)] => format!("in column {}", shown(name)),
        _ => {
            let each: Vec<_> =
                counts.iter().take(10).map(|(name, count)| format!("{count} in {}", shown(name))).collect();
            format!("({}{})", each.join(", "), if counts.len() > each.len() { ", …" } else { "" })
        }
    };
    let verb = if total == 1 { "is" } else { "are" };
    report::warn_once(format!("{label}: {} {place} {verb} {what}, and read as NaN", counted(total, "cell")));
}
