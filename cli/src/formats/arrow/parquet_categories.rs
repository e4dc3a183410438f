//! Writes a column of categories to Parquet with its own dictionary.
//!
//! The library's writer makes a new dictionary of the values as they come. Readers take the categories
//! from it, so `small < medium < large` would come back in the order of the rows.

use anyhow::Result;
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;
use bytes::Bytes;
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use crate::values::print;

pub fn is_categorical(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Dictionary(_, values) if values.is_string())
}

/// The part of a nullable column in one row group. Each array's dictionary must start with the last one's.
#[derive(Default)]
pub struct CategoryPages {
    values: Option<ArrayRef>,
    pages: Vec<Page>,
    rows: u64,
}

/// Appends `values` of `width` bits as one bit-packed run of Parquet's hybrid encoding.
fn pack(values: &[usize], width: u32, bytes: &mut Vec<u8>) {
    let groups = values.len().div_ceil(8);
    let mut header = groups << 1 | 1;
    while header >= 0x80 {
        bytes.push(header as u8 | 0x80);
        header >>= 7;
    }
    bytes.push(header as u8);

    let end = bytes.len() + groups * width as usize;
    let (mut pending, mut count) = (0_u64, 0);
    for &value in values {
        pending |= (value as u64) << count;
        count += width;
        while count >= 8 {
            bytes.push(pending as u8);
            (pending, count) = (pending >> 8, count - 8);
        }
    }
    bytes.push(pending as u8);
    bytes.resize(end, 0);
}

impl CategoryPages {
    pub fn push(&mut self, array: &ArrayRef) {
        let (dictionary, nulls) = (array.as_any_dictionary(), array.logical_nulls());
        let values = self.values.insert(dictionary.values().clone());
        let is_present = |row: usize| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
        let keys = if values.is_empty() { Vec::new() } else { dictionary.normalized_keys() };
        let keys: Vec<_> =
            keys.into_iter().enumerate().filter(|&(row, _)| is_present(row)).map(|(_, key)| key).collect();

        let mut levels = Vec::new();
        pack(&(0..array.len()).map(|row| is_present(row).into()).collect::<Vec<_>>(), 1, &mut levels);
        let width = values.len().max(2).next_power_of_two().ilog2();
        let mut bytes = [&(levels.len() as u32).to_le_bytes()[..], &levels, &[width as u8]].concat();
        pack(&keys, width, &mut bytes);
        self.rows += array.len() as u64;
        self.pages.push(Page::DataPage {
            buf: bytes.into(),
            num_values: array.len() as u32,
            encoding: Encoding::RLE_DICTIONARY,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        });
    }

    fn dictionary_page(&self) -> Result<Page> {
        let (mut bytes, mut num_values) = (Vec::new(), 0);
        for text in self.values.as_ref().map(print::strings).transpose()?.iter().flatten() {
            let text = text.unwrap_or("");
            bytes.extend((text.len() as u32).to_le_bytes().into_iter().chain(text.bytes()));
            num_values += 1;
        }
        Ok(Page::DictionaryPage {
            buf: bytes.into(),
            num_values,
            encoding: Encoding::PLAIN,
            is_sorted: false,
        })
    }

    /// The bytes of the column chunk, and their description.
    pub fn close(self, column: ColumnDescPtr) -> Result<(Bytes, ColumnCloseResult)> {
        let mut sink = TrackedWrite::new(Vec::new());
        let mut writer = SerializedPageWriter::new(&mut sink);
        let mut write = |page: Page| {
            let size = page.buffer().len();
            writer.write_page(CompressedPage::new(page, size))
        };
        let first_data_page = write(self.dictionary_page()?)?.bytes_written;
        self.pages.into_iter().try_for_each(|page| write(page).map(drop))?;

        let bytes = Bytes::from(sink.into_inner()?);
        let metadata = ColumnChunkMetaData::builder(column)
            .set_compression(Compression::UNCOMPRESSED)
            .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, Encoding::RLE_DICTIONARY])
            .set_num_values(self.rows as i64)
            .set_total_compressed_size(bytes.len() as i64)
            .set_total_uncompressed_size(bytes.len() as i64)
            .set_dictionary_page_offset(Some(0))
            .set_data_page_offset(first_data_page as i64)
            .build()?;
        let (bytes_written, rows_written) = (bytes.len() as u64, self.rows);
        let (bloom_filter, column_index, offset_index) = (None, None, None);
        Ok((
            bytes,
            ColumnCloseResult {
                bytes_written,
                rows_written,
                metadata,
                bloom_filter,
                column_index,
                offset_index,
            },
        ))
    }
}
