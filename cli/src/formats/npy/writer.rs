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

use super::encode::{Storage, Survey, header, structure};
use crate::formats::sink::{Format, Sink, distinct_names, without_dictionary};
use crate::io::origin::scratch_file;
use crate::io::target::Target;
use crate::terminal::report;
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

/// What a header says.
struct Contents {
    names: Vec<String>,
    storages: Vec<Storage>,
    /// That of each column.
    shapes: Option<Vec<Vec<u64>>>,
    rows: u64,
}

impl Contents {
    fn header(&self) -> Vec<u8> {
        let descr = match &self.storages[..] {
            [only] => only.descr(),
            all => structure(&self.names, all),
        };
        let header = header(&descr, self.shapes.as_ref().map_or(&[self.rows][..], |shapes| &shapes[0]));
        let length = String::from_utf8_lossy(&header[12..]).chars().count() + 2;
        if length > MAX_HEADER_CHARACTERS {
            report::warn_once(format!(
                "np.load reads so many names only with max_header_size={length}\nhelp: a .npz file has no such limit"
            ));
        }
        header
    }

    fn write_items(&self, columns: &[ArrayRef], writer: &mut dyn Write) -> Result<()> {
        let (rows, item_size) = (columns[0].len(), self.storages.iter().map(Storage::size).sum::<usize>());
        let step = numlift::shrunk(PIECE_BYTES, 1).div_ceil(item_size);
        for start in (0..rows).step_by(step) {
            let count = step.min(rows - start);
            let encode = |index: usize| self.storages[index].encode(&columns[index].slice(start, count));
            if columns.len() == 1 {
                writer.write_all(&encode(0)?)?;
                continue;
            }
            let (mut items, mut offset) = (vec![0; count * item_size], 0);
            for (index, size) in self.storages.iter().map(Storage::size).enumerate() {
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

pub fn open(
    mut target: Target,
    format: Format,
    fields: &Fields,
    shapes: Option<Vec<Vec<u64>>>,
) -> Result<Box<dyn Sink>> {
    let storages = fields.iter().map(|field| Storage::new(without_dictionary(field.data_type()))).collect();
    let name = |own: &String| if format == Format::Npz { member_name(own) } else { own.clone() };
    let names: Vec<_> = fields.iter().map(|field| name(field.name())).collect();
    let contents = Contents { names: distinct_names(names.iter()), storages, shapes, rows: 0 };
    let is_settled = fields.iter().all(|field| !field.is_nullable());
    if format == Format::Npy && is_settled && (contents.shapes.is_some() || target.seekable().is_some()) {
        target.write_all(&contents.header())?;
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
    contents: Contents,
}

impl Sink for Direct {
    fn write(&mut self, columns: Vec<ArrayRef>) -> Result<()> {
        self.contents.rows += columns[0].len() as u64;
        self.contents.write_items(&columns, &mut self.target)
    }

    fn finish(mut self: Box<Self>) -> Result<Target> {
        if let Some(file) = self.target.seekable() {
            file.rewind()?;
            self.target.write_all(&self.contents.header())?;
        }
        Ok(self.target)
    }
}

/// Holds the columns in a temporary file until their types and their length are known.
struct Staged {
    target: Target,
    format: Format,
    contents: Contents,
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
        self.contents.rows += columns[0].len() as u64;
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
        for ((storage, survey), field) in contents.storages.iter_mut().zip(surveys).zip(&fields) {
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
            let (names, storages) =
                (contents.names[columns.clone()].into(), contents.storages[columns.clone()].into());
            let array = Contents {
                names,
                storages,
                shapes: contents.shapes.as_ref().map(|shapes| shapes[columns.clone()].into()),
                rows: contents.rows,
            };
            writer.write_all(&array.header())?;
            starts.iter().try_for_each(|chunk| {
                let values = chunk[columns.clone()].iter().map(|&start| unstage(&stage, start));
                array.write_items(&values.collect::<Result<Vec<_>>>()?, writer)
            })
        };
        if format == Format::Npy {
            write_array(0..contents.names.len(), &mut target)?;
            return Ok(target);
        }
        let mut archive = ZipWriter::new_stream(BufWriter::new(&mut target));
        let options =
            SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true);
        for (index, name) in contents.names.iter().enumerate() {
            archive.start_file(format!("{name}.npy"), options)?;
            write_array(index..index + 1, &mut archive)?;
        }
        archive.finish()?.flush()?;
        Ok(target)
    }
}
