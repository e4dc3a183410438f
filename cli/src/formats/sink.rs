//! What a writer of any format takes.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use anyhow::Result;
use arrow_array::ArrayRef;
use arrow_schema::DataType;
use clap::ValueEnum;

use crate::io::target::Target;
use crate::terminal::report::Usage;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Csv,
    #[value(alias = "tab")]
    Tsv,
    #[value(alias = "dat", alias = "ssv")]
    Txt,
    Npy,
    Npz,
    #[value(alias = "pq")]
    Parquet,
    #[value(alias = "feather", alias = "ipc")]
    Arrow,
    Arrows,
}

impl Format {
    pub fn is_text(self) -> bool {
        matches!(self, Format::Csv | Format::Tsv | Format::Txt)
    }
}

/// How to write the output.
#[derive(Clone, Copy, Debug)]
pub struct Style {
    pub format: Format,
    pub is_gzip: bool,
    /// Text that a spreadsheet would run is left as it is.
    pub is_verbatim: bool,
    /// Control characters are spelled out, since a terminal would act on them.
    pub is_for_terminal: bool,
}

impl Style {
    /// The format is the `given` one, or else that of the path's extension.
    pub fn new(path: Option<&Path>, given: Option<Format>, is_verbatim: bool) -> Result<Self, Usage> {
        let name = path.and_then(Path::file_name).unwrap_or_default().to_string_lossy().to_lowercase();
        let (name, is_gzip) = name.strip_suffix(".gz").map_or((&*name, false), |name| (name, true));
        let format = match (given, name.rsplit_once('.')) {
            (Some(format), _) => format,
            (None, None) => Format::Csv,
            (None, Some((_, extension))) => Format::from_str(extension, true).map_err(|_| {
                Usage(format!(
                    "`.{extension}` is not a format that can be written\nhelp: use .csv, .tsv, .txt, .npy, .npz, \
                     .parquet or .arrow, or choose one with --format"
                ))
            })?,
        };
        if is_gzip && !format.is_text() {
            return Err(Usage("only text can be written as .gz".into()));
        }
        Ok(Self { format, is_gzip, is_verbatim, is_for_terminal: false })
    }
}

/// The shape of a column that is written.
#[derive(Clone, Debug, Default)]
pub struct Extent {
    /// That of its rows, if it is known beforehand.
    pub rows: Option<Vec<u64>>,
    /// That of the array in each row. A number has none.
    pub own: Vec<usize>,
}

impl Extent {
    /// The shape of all its elements.
    pub fn whole(&self) -> Option<Vec<u64>> {
        Some(
            self.rows.as_ref()?.iter().copied().chain(self.own.iter().map(|&length| length as u64)).collect(),
        )
    }
}

pub trait Sink {
    /// Appends rows.
    fn write(&mut self, columns: Vec<ArrayRef>) -> Result<()>;

    /// Completes the format, and gives back what it was written to.
    fn finish(self: Box<Self>) -> Result<Target>;
}

/// `name`, or if that is taken the first of `name_2`, `name_3` and so on that is not.
pub fn unused_name(name: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let mut candidates = std::iter::once(name.into()).chain((2_u64..).map(|count| format!("{name}_{count}")));
    candidates.find(|name| !is_taken(name)).expect("the candidates never end")
}

/// The type of a dictionary's values, for the formats that store them in full. Any other is unchanged.
pub fn without_dictionary(data_type: &DataType) -> &DataType {
    if let DataType::Dictionary(_, values) = data_type { values } else { data_type }
}

/// Names for the formats in which each column must have one of its own.
pub fn distinct_names<'a>(names: impl Iterator<Item = &'a String> + Clone) -> Vec<String> {
    let mut taken: HashSet<String> = names.clone().cloned().collect();
    // For each name so far, the last number that it was given.
    let mut counts: HashMap<&str, u64> = HashMap::new();
    let distinct = |name: &'a String| {
        let stem = if name.is_empty() { "unnamed" } else { name };
        let is_first = !counts.contains_key(&**name) && (!name.is_empty() || taken.insert(stem.into()));
        if is_first {
            counts.insert(name, 1);
            return stem.to_owned();
        }
        let count = counts.entry(name).or_insert(1);
        loop {
            *count += 1;
            let candidate = format!("{stem}_{count}");
            if taken.insert(candidate.clone()) {
                return candidate;
            }
        }
    };
    names.map(distinct).collect()
}
