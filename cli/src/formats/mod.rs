//! Opens data in any format as a [`Source`] of chunks, and writes any format through a [`Sink`].

mod arrow;
mod convert;
pub mod detect;
pub mod grid;
mod npy;
pub mod options;
pub mod sink;
pub mod source;
mod text;

use std::path::Path;

use anyhow::{Context, Result, bail};
use arrow_schema::Schema;

use self::detect::{Content, detect};
use self::options::ReadOptions;
use self::sink::{Format, Sink, Style};
use self::source::Source;
use crate::io::origin::Origin;
use crate::io::target::Target;

pub use arrow::pandas::describe_results;
pub use npy::spool::Spool;

/// The sources in a file: one, or one for each array of an archive. The `wanted` names help to find
/// the header of a text table.
pub fn open(path: &Path, options: &ReadOptions, wanted: &[String]) -> Result<Vec<Box<dyn Source>>> {
    let origin = Origin::open(path)?;
    let label = origin.label.clone();
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let stem = name.trim_end_matches(".gz").trim_end_matches(".npy");
    open_content(origin, stem, options, wanted).context(label)
}

fn open_content(
    mut origin: Origin,
    stem: &str,
    options: &ReadOptions,
    wanted: &[String],
) -> Result<Vec<Box<dyn Source>>> {
    if detect(&origin.head()?) == Content::Gzip {
        origin = origin.gunzip();
    }
    Ok(vec![match detect(&origin.head()?) {
        Content::Text => Box::new(text::reader::Text::open(origin, options, wanted)?),
        Content::Npy => Box::new(npy::reader::Npy::open(origin, stem, &options.columns)?),
        Content::Zip => return npy::reader::open_archive(origin, wanted),
        content @ (Content::Parquet | Content::ArrowFile | Content::ArrowStream) => {
            Box::new(arrow::reader::Arrow::open(origin, content, &options.columns)?)
        }
        Content::Gzip => bail!("it is compressed twice\nhelp: unpack it once with gunzip"),
        Content::Foreign(what) => {
            bail!("it is {what}, which cannot be read\nhelp: save it as CSV, .npy, .npz, Parquet or Arrow")
        }
    }])
}

/// `shapes` has that of each column, if they are known beforehand. Only an archive's may differ.
pub fn create(
    target: Target,
    style: Style,
    schema: Schema,
    shapes: Option<Vec<Vec<u64>>>,
) -> Result<Box<dyn Sink>> {
    match style.format {
        Format::Csv | Format::Tsv | Format::Txt => text::writer::open(target, style, &schema.fields),
        Format::Npy | Format::Npz => npy::writer::open(target, style.format, &schema.fields, shapes),
        Format::Parquet | Format::Arrow | Format::Arrows => arrow::writer::open(target, style.format, schema),
    }
}
