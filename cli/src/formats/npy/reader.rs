//! Reads an array.

use std::io::{self, Read};
use std::iter;

use anyhow::{Context, Error, Result, bail, ensure};
use arrow_schema::Schema;
use numlift::ElementType;

use super::decode;
use super::header::{self, Header, Member};
use crate::formats::convert::{Converter, element};
use crate::formats::source::{Chunks, ReadAt, Reading, Request, Source, renamed, schema, would_lose};
use crate::io::origin::Origin;
use crate::io::transpose::Transposed;
use crate::values::column::chunk_rows;
use crate::values::{lists, print};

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
        let stored = header::read(&mut origin.peek()?).map_err(Error::msg)?;
        let needed = stored.length + stored.shape.iter().product::<u64>() * stored.item_size as u64;
        if let Some(length) = origin.length().filter(|&length| length < needed) {
            bail!(
                "the file is cut short: the shape {} takes {needed} bytes, but it has {length}",
                print::shape(&stored.shape)
            );
        }
        let is_long =
            |member: &Member| matches!((member.element.kind, member.element.size), (b'f', 16) | (b'c', 32));
        if origin.is_replaced && stored.members.iter().any(is_long) {
            return Err(would_lose("the last digits of its longdouble values"));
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

    /// The same array, under a name that is its own.
    pub fn named(self) -> Self {
        Self { is_unnamed: false, ..self }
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

    fn list_shape(&mut self, column: usize) -> Result<Vec<Option<usize>>> {
        Ok(self.header.members[column].shape.iter().copied().map(Some).collect())
    }

    fn element(&self, column: usize) -> ElementType {
        decode::data_type(&self.header.members[column].element)
            .map_or(ElementType::Float64, |own| element(&own))
    }

    fn open_column(&mut self, reading: &Reading) -> Result<Option<ReadAt>> {
        let (column, reading) = (reading.column, reading.clone());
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
            converter.column(&decode::array(&items, item_size, &members[column])?, &reading)
        };
        Ok(Some(Box::new(move |first, count| read(first, count).with_context(|| label.clone()))))
    }

    fn kept(&mut self, _: bool) -> Result<Schema> {
        let data_type = |it: &Member| Ok(lists::data_type(decode::data_type(&it.element)?, &it.shape));
        let types = self.header.members.iter().map(data_type);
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
