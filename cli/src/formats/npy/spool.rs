//! A column of numbers that is set aside, to be written and read in any order.

use std::io::{Seek, SeekFrom, Write};

use anyhow::{Context, Error, Result};
use arrow_array::ArrayRef;
use numlift::Type;
use tempfile::SpooledTempFile;

use super::decode;
use super::encode::Storage;
use super::header::{self, Member};
use crate::values::{column, lists};

/// A longer column goes to a temporary file.
const MEMORY_BYTES: usize = 1 << 20;

pub struct Spool {
    file: SpooledTempFile,
    storage: Storage,
    member: Member,
    /// That of the array in each row.
    shape: Vec<usize>,
}

impl Spool {
    pub fn new(ty: Type, shape: &[usize]) -> Result<Self> {
        let storage = Storage::new(&column::data_type(ty));
        let element = header::element(storage.descr().trim_matches('\'')).map_err(Error::msg)?;
        let member = Member { name: String::new(), offset: 0, element, shape: Vec::new() };
        Ok(Self {
            file: SpooledTempFile::new(numlift::shrunk(MEMORY_BYTES, 1)),
            storage,
            member,
            shape: shape.into(),
        })
    }

    fn row_size(&self) -> usize {
        self.storage.size() * lists::count(&self.shape)
    }

    pub fn write(&mut self, first: u64, array: &ArrayRef) -> Result<()> {
        let bytes = self.storage.encode(lists::unnest(array).0)?;
        self.file.seek(SeekFrom::Start(first * self.row_size() as u64))?;
        self.file.write_all(&bytes).context("cannot write a temporary file (TMPDIR chooses the folder)")
    }

    pub fn read(&mut self, first: u64, rows: usize) -> Result<ArrayRef> {
        let size = self.row_size();
        self.file.seek(SeekFrom::Start(first * size as u64))?;
        let items =
            decode::read_items(&mut self.file, rows * size).context("cannot read a temporary file")?;
        Ok(lists::nest(decode::array(&items, self.storage.size(), &self.member)?, &self.shape))
    }
}
