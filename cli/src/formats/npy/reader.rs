//! Reads an array, or each array of an archive.

use std::io::{self, Read};
use std::iter;

use anyhow::{Context, Error, Result, bail, ensure};
use arrow_schema::Schema;
use flate2::CrcReader;
use flate2::read::DeflateDecoder;
use numlift::{ElementType, Type};
use zip::{CompressionMethod, ZipArchive};

use super::decode;
use super::header::{self, Header, Member};
use crate::formats::convert::{Converter, element};
use crate::formats::source::{Chunks, ReadAt, Request, Source, renamed, schema};
use crate::io::origin::Origin;
use crate::io::transpose::Transposed;
use crate::terminal::report;
use crate::values::column::chunk_rows;
use crate::values::print;
use crate::wording::{printable, same_but_for_case};

/// One field of a wider item is not worth reading the whole item for, again and again.
const MAX_SCATTERED_ITEM_BYTES: usize = 64;

pub struct Npy {
    origin: Origin,
    /// As it is in the file.
    stored: Header,
    /// As it is read: `--columns` makes each row of a matrix one item.
    header: Header,
    names: Vec<String>,
    is_unnamed: bool,
}

impl Npy {
    /// A plain array is one column with the given `name`, unless `columns` names those of a matrix.
    pub fn open(mut origin: Origin, name: &str, columns: &[String]) -> Result<Self> {
        let stored = header::read(&mut origin.peek()).map_err(Error::msg)?;
        let needed = stored.length + stored.shape.iter().product::<u64>() * stored.item_size as u64;
        if let Some(length) = origin.length().filter(|&length| length < needed) {
            bail!(
                "the file is cut short: the shape {} takes {needed} bytes, but it has {length}",
                print::shape(&stored.shape)
            );
        }
        let mut header = stored.clone();
        let is_plain = matches!(&stored.members[..], [member] if member.name.is_empty());
        if is_plain && columns.len() > 1 && stored.shape.len() > 1 {
            let width = header.shape.pop().unwrap_or_default();
            ensure!(
                width == columns.len() as u64,
                "--columns gives {} names, but the last axis has {width} columns",
                columns.len()
            );
            let member = |index| Member { offset: index * stored.item_size, ..stored.members[0].clone() };
            header.members = (0..columns.len()).map(member).collect();
            header.item_size *= columns.len();
        }
        let own = |member: &Member| if is_plain { name.into() } else { member.name.clone() };
        let names = renamed(header.members.iter().map(own).collect(), columns)?;
        Ok(Self { origin, stored, header, names, is_unnamed: is_plain && columns.is_empty() })
    }

    fn is_transposed(&self) -> bool {
        self.stored.is_fortran_order && self.stored.shape.iter().filter(|&&size| size > 1).count() > 1
    }

    /// The items in row-major order.
    fn items(&mut self, will_reread: bool) -> Result<Box<dyn Read>> {
        let Header { shape, length, item_size, .. } = &self.stored;
        if self.is_transposed() {
            let (order, reversed): (Vec<_>, Vec<_>) = shape.iter().copied().enumerate().rev().unzip();
            let values = self.origin.region()?.part(*length, u64::MAX);
            return Ok(Box::new(Transposed::new(values, *item_size, &reversed, &order)));
        }
        let mut reader = self.origin.reader(will_reread)?;
        io::copy(&mut reader.by_ref().take(*length), &mut io::sink())?;
        Ok(reader)
    }
}

impl Source for Npy {
    fn label(&self) -> &str {
        &self.origin.label
    }

    fn names(&self) -> &[String] {
        &self.names
    }

    fn is_unnamed(&self) -> bool {
        self.is_unnamed
    }

    fn shape(&self) -> Option<Vec<u64>> {
        Some(self.header.shape.clone())
    }

    fn broadcasts(&self) -> bool {
        true
    }

    fn element(&self, column: usize) -> ElementType {
        decode::data_type(&self.header.members[column].element)
            .map_or(ElementType::Float64, |own| element(&own))
    }

    fn open_column(&mut self, column: usize, ty: Type) -> Result<Option<ReadAt>> {
        let Header { members, item_size, length, .. } = self.header.clone();
        let is_number = b"biufc".contains(&members[column].element.kind);
        if !is_number || self.is_transposed() || item_size > MAX_SCATTERED_ITEM_BYTES {
            return Ok(None);
        }
        let label = self.origin.label.clone();
        let file = self.origin.region().context(label.clone())?;
        let mut converter = Converter::new(&label, &self.names, &Request::default());
        let mut read = move |first: u64, count: usize| {
            let items = decode::read_items(
                &mut file.part(length + first * item_size as u64, u64::MAX),
                count * item_size,
            )?;
            converter.column(&decode::array(&items, item_size, &members[column])?, column, ty)
        };
        Ok(Some(Box::new(move |first, count| read(first, count).with_context(|| label.clone()))))
    }

    fn kept(&mut self, _: bool) -> Result<Schema> {
        let types = self.header.members.iter().map(|member| decode::data_type(&member.element));
        Ok(schema(&self.names, types.collect::<Result<Vec<_>>>().context(self.origin.label.clone())?))
    }

    fn read(&mut self, request: &Request) -> Result<Chunks> {
        let label = self.origin.label.clone();
        let mut reader = self.items(request.will_reread).context(label.clone())?;
        let Header { members, item_size, shape, .. } = self.header.clone();
        let mut converter = Converter::new(&label, &self.names, request);
        // Many files may be read side by side, so each takes a small share.
        let step =
            (request.rows.min(chunk_rows(item_size / 8)) as u64).min((16 << 20) / item_size as u64).max(1);
        let mut left = shape.iter().product::<u64>();
        let mut next_chunk = move || {
            let rows = left.min(step) as usize;
            if rows == 0 {
                // Only the end of compressed data shows whether its checksum is right.
                reader.read(&mut [0]).map(|_| converter.finish())?;
                return Ok(None);
            }
            left -= rows as u64;
            let items = decode::read_items(&mut reader, rows * item_size)?;
            converter
                .chunk(items.len() / item_size, |column| decode::array(&items, item_size, &members[column]))
                .map(Some)
        };
        Ok(Box::new(iter::from_fn(move || next_chunk().with_context(|| label.clone()).transpose())))
    }
}

/// A member of an archive, whose end is an error if its checksum is wrong.
struct Checked(CrcReader<Box<dyn Read>>, u32);

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer)? {
            0 if !buffer.is_empty() && self.0.crc().sum() != self.1 => {
                Err(io::Error::other("the archive is damaged: a checksum is wrong"))
            }
            count => Ok(count),
        }
    }
}

/// A source for each array. One that cannot be read is an error only if it is `wanted`.
pub fn open_archive(mut origin: Origin, wanted: &[String]) -> Result<Vec<Box<dyn Source>>> {
    let file = origin.region()?;
    let mut archive = ZipArchive::new(file.clone())?;
    let mut sources: Vec<Box<dyn Source>> = Vec::new();
    for index in 0..archive.len() {
        let entry = archive.by_index_raw(index)?;
        let full_name = entry.name()?;
        ensure!(
            !full_name.starts_with("xl/"),
            "it is an Excel workbook, which cannot be read\nhelp: save it as CSV"
        );
        let Some(name) = full_name.strip_suffix(".npy") else { continue };
        let label = format!("{}[{}]", origin.label, printable(name, 60));
        let bytes = file.part(entry.data_start().context("the archive is damaged")?, entry.compressed_size());
        let bytes: Box<dyn Read> = match entry.compression() {
            CompressionMethod::Stored => Box::new(bytes),
            CompressionMethod::Deflated => Box::new(DeflateDecoder::new(bytes)),
            other => bail!("the compression method {other} cannot be read"),
        };
        let member = Origin::pipe(label.clone(), Box::new(Checked(CrcReader::new(bytes), entry.crc32())));
        match Npy::open(member, name, &[]) {
            Ok(array) => sources.push(Box::new(Npy { is_unnamed: false, ..array })),
            Err(error) if wanted.iter().any(|other| same_but_for_case(other, name)) => {
                return Err(error.context(full_name.into_owned()));
            }
            Err(_) => report::warn(format!("{label} cannot be read, and is left out")),
        }
    }
    ensure!(
        !sources.is_empty(),
        "the archive holds no .npy arrays\nhelp: unpack it, and name the file inside"
    );
    Ok(sources)
}
