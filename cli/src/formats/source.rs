//! What a reader of any format gives: columns by name, a chunk of rows at a time.

use anyhow::{Result, bail};
use arrow_schema::{DataType, Field, Schema};

use crate::terminal::report;
use crate::values::column::Chunk;
use crate::wording::{counted, shown};

pub type Chunks = Box<dyn Iterator<Item = Result<Chunk>>>;

/// What to take in one pass.
#[derive(Clone, Debug, Default)]
pub struct Request {
    /// The columns to read as numbers, and whether as complex ones.
    pub numbers: Vec<(usize, bool)>,
    pub keep: bool,
    /// The most rows that are of use in one chunk.
    pub rows: usize,
    /// Another pass follows.
    pub will_reread: bool,
    /// A single value is to stand beside other data, and so is given without end.
    pub repeat: bool,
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

    fn header_line(&self) -> Option<u64> {
        None
    }

    /// The shape, if it is known before the data is read.
    fn shape(&self) -> Option<Vec<u64>> {
        None
    }

    fn is_complex(&self, column: usize) -> bool;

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
