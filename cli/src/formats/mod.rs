//! Opens data in any format as a [`Source`] of chunks, and writes any format through a [`Sink`].

mod arrow;
mod convert;
pub mod detect;
mod extensions;
pub mod grid;
mod npy;
pub mod options;
pub mod sink;
pub mod source;
mod text;

use std::path::Path;

use anyhow::{Context, Result, bail};
use arrow_array::ArrayRef;
use arrow_schema::{Field, Schema};

use self::detect::{Content, detect};
use self::extensions::Extension;
use self::options::ReadOptions;
use self::sink::{Extent, Format, Sink, Style};
use self::source::{Source, would_lose};
use crate::io::identity::{is_same_file, of_input};
use crate::io::origin::Origin;
use crate::io::target::Target;
use crate::values::lists;
use crate::wording::shown;

pub use arrow::pandas::describe_results;
pub use npy::spool::Spool;

/// The sources in a file: one, or one for each array of an archive. The `wanted` names help to find
/// the header of a text table.
pub fn open(path: &Path, options: &ReadOptions, wanted: &[String]) -> Result<Vec<Box<dyn Source>>> {
    let mut origin = Origin::open(path)?;
    origin.is_replaced =
        options.replaced.as_ref().is_some_and(|(output, _)| is_same_file(of_input(path), output));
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
        origin = origin.gunzip()?;
    }
    let content = detect(&origin.head()?);
    if origin.is_replaced && options.replaced.as_ref().is_some_and(|&(_, format)| !is_alike(content, format))
    {
        return Err(would_lose("its format"));
    }
    if origin.is_replaced
        && !options.columns.is_empty()
        && !matches!(content, Content::Text | Content::Binary)
    {
        return Err(would_lose("the names or the shape that --columns changes"));
    }
    Ok(vec![match content {
        Content::Binary if options.encoding.is_none() => bail!(
            "it is binary data of an unknown kind, which cannot be read\n\
             help: save it as CSV, .npy, .npz, Parquet or Arrow; UTF-16 with no byte-order mark needs --encoding utf-16le"
        ),
        Content::Text | Content::Binary => Box::new(text::reader::Text::open(origin, options, wanted)?),
        Content::Npy => Box::new(npy::reader::Npy::open(origin, stem, &options.columns)?),
        Content::Zip => return npy::archive::open(origin, wanted),
        content @ (Content::Parquet | Content::ArrowFile | Content::ArrowStream) => {
            Box::new(arrow::reader::Arrow::open(origin, content, &options.columns)?)
        }
        Content::Gzip => bail!("it is compressed twice\nhelp: unpack it once with gunzip"),
        Content::Foreign(what) => {
            bail!("it is {what}, which cannot be read\nhelp: save it as CSV, .npy, .npz, Parquet or Arrow")
        }
    }])
}

fn is_alike(content: Content, format: Format) -> bool {
    match content {
        Content::Npy => format == Format::Npy,
        Content::Zip => format == Format::Npz,
        Content::Parquet => format == Format::Parquet,
        Content::ArrowFile | Content::ArrowStream => matches!(format, Format::Arrow | Format::Arrows),
        _ => format.is_text(),
    }
}

/// Only in an archive may the columns' rows differ in shape.
pub fn create(target: Target, style: Style, schema: Schema, extents: Vec<Extent>) -> Result<Box<dyn Sink>> {
    if matches!(style.format, Format::Parquet | Format::Arrow | Format::Arrows) {
        return arrow::writer::open(target, style.format, schema);
    }
    schema.fields.iter().try_for_each(|field| Extension::check_inner(field))?;
    let (mut fields, mut columns) = (Vec::new(), Vec::new());
    for (field, Extent { own, .. }) in schema.fields.iter().zip(&extents) {
        let extension = Extension::of(field);
        fields.push(match &extension {
            Some(extension) => Field::new(field.name(), extension.plain_type(), true),
            None if own.is_empty() => Field::clone(field),
            None => Field::clone(field).with_data_type(lists::levels(field.data_type()).1.clone()),
        });
        columns.push((shown(field.name()), extension, own.clone()));
    }
    let inner = match style.format.is_text() {
        true => text::writer::open(target, style, &fields.into(), &extents)?,
        false => npy::writer::open(target, style.format, &fields.into(), extents)?,
    };
    Ok(Box::new(Plain { inner, columns, rows: 0 }))
}

/// Gives a format that has no extension types what their values mean, and in the place of a row array its elements.
struct Plain {
    inner: Box<dyn Sink>,
    /// The name, the extension and the row shape of each.
    columns: Vec<(String, Option<Extension>, Vec<usize>)>,
    rows: u64,
}

impl Sink for Plain {
    fn write(&mut self, mut columns: Vec<ArrayRef>) -> Result<()> {
        let rows = columns[0].len() as u64;
        for (array, (name, extension, own)) in columns.iter_mut().zip(&self.columns) {
            let plain = match extension {
                Some(extension) => extension.plain(array),
                None => lists::elements(array, own, self.rows),
            };
            *array = plain.with_context(|| format!("the column {name}"))?;
        }
        self.rows += rows;
        self.inner.write(columns)
    }

    fn finish(self: Box<Self>) -> Result<Target> {
        self.inner.finish()
    }
}
