//! `.npy` and `.npz`. One column is a plain array; several are a structured array, or an archive's members.

use std::fs::File;
use std::io::{BufReader, BufWriter, Seek, SeekFrom, Write};

use anyhow::{Context, Result};
use arrow_array::{ArrayRef, RecordBatch};
use arrow_cast::cast;
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::Fields;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::encode::{Storage, Survey, field, header};
use crate::formats::sink::{Extent, Format, Sink, distinct_names, without_dictionary};
use crate::io::origin::scratch_file;
use crate::io::target::Target;
use crate::terminal::report;
use crate::values::lists;
use crate::wording::shown;

/// Bounds the memory that very wide text takes as it is padded.
const PIECE_BYTES: usize = 4 << 20;

/// `np.load` refuses a longer header unless it is told otherwise.
const MAX_HEADER_CHARACTERS: usize = 10_000;

/// A name that no tool takes for a path when it unpacks the archive.
fn member_name(name: &str) -> String {
    let plain = name
        .replace(|character: char| character.is_control() || "/\\:".contains(character), "_")
        .replace("..", "__");
    if plain != name {
        report::warn(format!(
            "the column {} is written as {}, since that name would be a path",
            shown(name),
            shown(&plain)
        ));
    }
    plain
}

/// What a header says of one column.
struct Stored {
    name: String,
    storage: Storage,
    extent: Extent,
    /// How many elements it has been given.
    elements: u64,
}

impl Stored {
    fn width(&self) -> usize {
        lists::count(&self.extent.own)
    }

    fn size(&self) -> usize {
        self.storage.size() * self.width()
    }
}

/// The columns of one array.
struct Contents<'a>(&'a [Stored]);

impl Contents<'_> {
    fn header(&self) -> Vec<u8> {
        let first = &self.0[0];
        let mut shape =
            first.extent.rows.clone().unwrap_or_else(|| vec![first.elements / first.width() as u64]);
        let descr = if let [only] = self.0 {
            shape.extend(only.extent.own.iter().map(|&length| length as u64));
            only.storage.descr()
        } else {
            let fields: Vec<_> =
                self.0.iter().map(|it| field(&it.name, &it.storage, &it.extent.own)).collect();
            format!("[{}]", fields.join(", "))
        };
        let header = header(&descr, &shape);
        let length = String::from_utf8_lossy(&header[12..]).chars().count() + 2;
        if length > MAX_HEADER_CHARACTERS {
            report::warn_once(format!(
                "np.load reads so many names only with max_header_size={length}\nhelp: a .npz file has no such limit"
            ));
        }
        header
    }

    fn write_items(&self, columns: &[ArrayRef], writer: &mut dyn Write) -> Result<()> {
        let (rows, item_size) =
            (columns[0].len() / self.0[0].width(), self.0.iter().map(Stored::size).sum::<usize>());
        let step = numlift::shrunk(PIECE_BYTES, 1).div_ceil(item_size);
        for start in (0..rows).step_by(step) {
            let count = step.min(rows - start);
            let encode = |index: usize| {
                let width = self.0[index].width();
                self.0[index].storage.encode(&columns[index].slice(start * width, count * width))
            };
            if columns.len() == 1 {
                writer.write_all(&encode(0)?)?;
                continue;
            }
            let (mut items, mut offset) = (vec![0; count * item_size], 0);
            for (index, size) in self.0.iter().map(Stored::size).enumerate() {
                for (item, value) in items.chunks_exact_mut(item_size).zip(encode(index)?.chunks_exact(size))
                {
                    item[offset..offset + size].copy_from_slice(value);
                }
                offset += size;
            }
            writer.write_all(&items)?;
        }
        Ok(())
    }
}

fn count_elements(contents: &mut [Stored], columns: &[ArrayRef]) {
    contents.iter_mut().zip(columns).for_each(|(stored, column)| stored.elements += column.len() as u64);
}

/// A column with a row shape comes as its elements.
pub fn open(
    mut target: Target,
    format: Format,
    fields: &Fields,
    extents: Vec<Extent>,
) -> Result<Box<dyn Sink>> {
    let name = |own: &String| if format == Format::Npz { member_name(own) } else { own.clone() };
    let names: Vec<_> = fields.iter().map(|field| name(field.name())).collect();
    let has_shapes = extents.iter().all(|extent| extent.rows.is_some());
    let storages = fields.iter().map(|field| Storage::new(without_dictionary(field.data_type())));
    let columns = distinct_names(names.iter()).into_iter().zip(storages).zip(extents);
    let contents: Vec<_> =
        columns.map(|((name, storage), extent)| Stored { name, storage, extent, elements: 0 }).collect();
    let is_settled = fields.iter().all(|field| !field.is_nullable());
    if format == Format::Npy && is_settled && (has_shapes || target.seekable().is_some()) {
        target.write_all(&Contents(&contents).header())?;
        return Ok(Box::new(Direct { target, contents }));
    }
    let (fields, surveys) = (fields.clone(), vec![Survey::default(); fields.len()]);
    Ok(Box::new(Staged {
        target,
        format,
        contents,
        fields,
        surveys,
        stage: scratch_file()?,
        starts: Vec::new(),
    }))
}

/// Writes an array whose type is known from the start.
struct Direct {
    target: Target,
    contents: Vec<Stored>,
}

impl Sink for Direct {
    fn write(&mut self, columns: Vec<ArrayRef>) -> Result<()> {
        count_elements(&mut self.contents, &columns);
        Contents(&self.contents).write_items(&columns, &mut self.target)
    }

    fn finish(mut self: Box<Self>) -> Result<Target> {
        if let Some(file) = self.target.seekable() {
            file.rewind()?;
            self.target.write_all(&Contents(&self.contents).header())?;
        }
        Ok(self.target)
    }
}

/// Holds the columns in a temporary file until their types and their length are known.
struct Staged {
    target: Target,
    format: Format,
    contents: Vec<Stored>,
    fields: Fields,
    surveys: Vec<Survey>,
    stage: File,
    /// For each chunk, where each of its columns starts.
    starts: Vec<Vec<u64>>,
}

fn stage(mut file: &File, array: ArrayRef) -> Result<u64> {
    let (start, batch) = (file.stream_position()?, RecordBatch::try_from_iter([("", array)])?);
    let mut writer = StreamWriter::try_new_buffered(file, batch.schema_ref())?;
    writer.write(&batch)?;
    writer.into_inner()?.flush()?;
    Ok(start)
}

fn unstage(mut file: &File, start: u64) -> Result<ArrayRef> {
    file.seek(SeekFrom::Start(start))?;
    let batch =
        StreamReader::try_new(BufReader::new(file), None)?.next().context("a temporary file is cut short")?;
    Ok(batch?.column(0).clone())
}

impl Sink for Staged {
    fn write(&mut self, columns: Vec<ArrayRef>) -> Result<()> {
        count_elements(&mut self.contents, &columns);
        let columns = columns
            .iter()
            .map(|array| cast(array, without_dictionary(array.data_type())))
            .collect::<Result<Vec<_>, _>>()?;
        self.surveys.iter_mut().zip(&columns).try_for_each(|(survey, array)| survey.add(array))?;
        let starts = columns.into_iter().map(|array| stage(&self.stage, array)).collect::<Result<_>>();
        self.starts.push(starts.context("cannot write a temporary file")?);
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<Target> {
        let Self { mut target, format, mut contents, fields, surveys, stage, starts } = *self;
        for ((Stored { storage, .. }, survey), field) in contents.iter_mut().zip(surveys).zip(&fields) {
            let change;
            (*storage, change) = survey.storage(without_dictionary(field.data_type()));
            if let Some(change) = change {
                let name = shown(field.name());
                report::warn(format!(
                    "the column {name} {change}\nhelp: .parquet and .arrow keep it as it is"
                ));
            }
        }
        let write_array = |columns: std::ops::Range<usize>, writer: &mut dyn Write| {
            let array = Contents(&contents[columns.clone()]);
            writer.write_all(&array.header())?;
            starts.iter().try_for_each(|chunk| {
                let values = chunk[columns.clone()].iter().map(|&start| unstage(&stage, start));
                array.write_items(&values.collect::<Result<Vec<_>>>()?, writer)
            })
        };
        if format == Format::Npy {
            write_array(0..contents.len(), &mut target)?;
            return Ok(target);
        }
        let mut archive = ZipWriter::new_stream(BufWriter::new(&mut target));
        let options =
            SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true);
        for (index, Stored { name, .. }) in contents.iter().enumerate() {
            archive.start_file(format!("{name}.npy"), options)?;
            write_array(index..index + 1, &mut archive)?;
        }
        archive.finish()?.flush()?;
        Ok(target)
    }
}
