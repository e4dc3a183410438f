//! A column of numbers that is set aside, to be written and read in any order.

use std::io::{Seek, SeekFrom, Write};

use anyhow::{Context, Error, Result};
use arrow_array::ArrayRef;
use numlift::Type;
use tempfile::SpooledTempFile;

use super::decode;
use super::encode::Storage;
use super::header::{self, Member};
use crate::values::column;

/// A longer column goes to a temporary file.
const MEMORY_BYTES: usize = 1 << 20;

pub struct Spool {
    file: SpooledTempFile,
    storage: Storage,
    member: Member,
}

impl Spool {
    pub fn new(ty: Type) -> Result<Self> {
        let storage = Storage::new(&column::data_type(ty));
        let element = header::element(storage.descr().trim_matches('\'')).map_err(Error::msg)?;
        let member = Member { name: String::new(), offset: 0, element };
        Ok(Self { file: SpooledTempFile::new(numlift::shrunk(MEMORY_BYTES, 1)), storage, member })
    }

    pub fn write(&mut self, first: u64, array: &ArrayRef) -> Result<()> {
        let bytes = self.storage.encode(array)?;
        self.file.seek(SeekFrom::Start(first * self.storage.size() as u64))?;
        self.file.write_all(&bytes).context("cannot write a temporary file (TMPDIR chooses the folder)")
    }

    pub fn read(&mut self, first: u64, count: usize) -> Result<ArrayRef> {
        let size = self.storage.size();
        self.file.seek(SeekFrom::Start(first * size as u64))?;
        let items =
            decode::read_items(&mut self.file, count * size).context("cannot read a temporary file")?;
        decode::array(&items, size, &self.member)
    }
}
