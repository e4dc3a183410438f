//! Reads very large Arrow record batches a slice at a time.
//!
//! pyarrow writes a whole table as one batch, and Arrow's own readers hold a batch in memory. But the
//! buffers of plain, uncompressed columns can be read from any row on.

use std::io::Read;

use anyhow::{Context, Result, ensure};
use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions, make_array};
use arrow_buffer::Buffer;
use arrow_data::{ArrayData, layout};
use arrow_ipc::{MetadataVersion, root_as_footer, root_as_message};
use arrow_schema::{DataType, Schema};

use crate::io::origin::Region;
use crate::values::lists;

pub type Batches = Box<dyn Iterator<Item = Result<RecordBatch>>>;

pub const DAMAGED: &str = "the file is cut short or damaged";

/// Batches up to this size are left to Arrow's readers.
const LARGE_BYTES: u64 = 8 << 20;

/// A record batch, as the buffers of each column.
struct Stored {
    rows: u64,
    columns: Vec<Vec<Region>>,
}

fn bytes(file: &Region, start: u64, length: u64) -> Result<Vec<u8>> {
    let mut part = file.part(start, length);
    ensure!(part.length() == length, DAMAGED);
    let mut bytes = vec![0; length as usize];
    part.read_exact(&mut bytes)?;
    Ok(bytes)
}

fn word(file: &Region, start: u64) -> Result<u64> {
    Ok(u32::from_le_bytes(bytes(file, start, 4)?.as_chunks().0[0]).into())
}

/// The metadata of the message at `start`, and where its body starts.
fn message(file: &Region, start: u64) -> Result<(Vec<u8>, u64)> {
    ensure!(word(file, start)? == u64::from(u32::MAX), DAMAGED);
    let length = word(file, start.saturating_add(4))?;
    Ok((bytes(file, start + 8, length)?, start + 8 + length))
}

fn footer(file: &Region) -> Option<Vec<u8>> {
    let end = file.length().checked_sub(10)?;
    let length = word(file, end).ok()?;
    bytes(file, end.checked_sub(length)?, length).ok()
}

/// Arrow's reader takes as much memory as a file's footer tells it to, so that must be true. This
/// gives where the footer starts, and its bytes.
pub fn checked_footer(file: &Region) -> Result<(u64, Vec<u8>)> {
    let bytes = footer(file).context(DAMAGED)?;
    let footer = root_as_footer(&bytes).ok().context(DAMAGED)?;
    for block in footer.recordBatches().into_iter().chain(footer.dictionaries()).flatten() {
        let lengths = [block.offset(), block.metaDataLength().into(), block.bodyLength()];
        ensure!(lengths.iter().all(|&length| length as u64 <= file.length()), DAMAGED);
    }
    Ok((file.length() - 10 - bytes.len() as u64, bytes))
}

/// Where each message starts and how long its body is: by a file's footer, or by a walk through a
/// stream that ends as it should.
fn messages(file: &Region, is_stream: bool) -> Option<Vec<(u64, u64)>> {
    if !is_stream {
        let footer = footer(file)?;
        let blocks = root_as_footer(&footer).ok()?.recordBatches()?;
        return Some(blocks.iter().map(|block| (block.offset() as u64, block.bodyLength() as u64)).collect());
    }
    let (mut found, mut start) = (Vec::new(), 0);
    loop {
        let (metadata, body) = message(file, start).ok()?;
        if metadata.is_empty() {
            return (body == file.length()).then_some(found);
        }
        let length = root_as_message(&metadata).ok()?.bodyLength() as u64;
        found.push((start, length));
        start = body.checked_add(length)?;
    }
}

/// How many buffers a column and its children have. `views` tells that for each column of views.
fn buffer_count(column: &ArrayData, views: &mut dyn Iterator<Item = i64>) -> Option<usize> {
    let layout = layout(column.data_type());
    let extra = if layout.variadic { u16::try_from(views.next()?).ok()?.into() } else { 0 };
    let own = usize::from(layout.can_contain_null_mask) + layout.buffers.len() + extra;
    let children =
        column.child_data().iter().filter(|_| !matches!(column.data_type(), DataType::Dictionary(..)));
    Some(own + children.map(|child| buffer_count(child, views)).sum::<Option<usize>>()?)
}

/// The record batches, unless one is compressed or otherwise out of the ordinary.
fn locate(file: &Region, messages: &[(u64, u64)], schema: &Schema) -> Option<Vec<Stored>> {
    let mut batches = Vec::new();
    for &(start, length) in messages {
        let (metadata, body) = message(file, start).ok()?;
        let message =
            root_as_message(&metadata).ok().filter(|message| message.version() == MetadataVersion::V5)?;
        let Some(batch) = message.header_as_record_batch() else { continue };
        let body = batch.compression().is_none().then(|| file.part(body, length))?;
        let mut views = batch.variadicBufferCounts().into_iter().flatten();
        let mut buffers =
            batch.buffers()?.iter().map(|buffer| body.part(buffer.offset() as u64, buffer.length() as u64));
        let columns = schema.fields().iter().map(|field| {
            let count = buffer_count(&ArrayData::new_empty(field.data_type()), &mut views)?;
            Some(buffers.by_ref().take(count).collect())
        });
        batches
            .push(Stored { rows: batch.length().try_into().ok()?, columns: columns.collect::<Option<_>>()? });
    }
    Some(batches)
}

/// Some rows of a column. `start` is a multiple of 8, so that bitmaps are cut between bytes.
fn slice(buffers: &[Region], data_type: &DataType, start: u64, rows: u64) -> Result<ArrayRef> {
    let [validity, values, text @ ..] = buffers else { anyhow::bail!(DAMAGED) };
    let bits = |buffer| bytes(buffer, start / 8, rows.div_ceil(8)).map(Buffer::from_vec);
    let nulls = (validity.length() > 0).then(|| bits(validity)).transpose()?;
    let builder = ArrayData::builder(data_type.clone()).len(rows as usize).null_bit_buffer(nulls);
    if let &DataType::FixedSizeList(ref item, length) = data_type {
        let items = slice(&buffers[1..], item.data_type(), start * length as u64, rows * length as u64)?;
        return Ok(make_array(builder.add_child_data(items.to_data()).build()?));
    }
    let items = |size: u64, count: u64| bytes(values, start * size, count * size);
    let data = match (data_type, data_type.primitive_width()) {
        (_, Some(size)) => vec![Buffer::from_vec(items(size as u64, rows)?)],
        (DataType::Boolean, _) => vec![bits(values)?],
        _ => {
            let size = if *data_type == DataType::Utf8 { 4 } else { 8 };
            let offset = |item: &[u8]| item.iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte));
            let offsets: Vec<_> = items(size as u64, rows + 1)?.chunks(size).map(offset).collect();
            let from_first = |offset: &u64| offset.wrapping_sub(offsets[0]);
            let text =
                bytes(text.first().context(DAMAGED)?, offsets[0], from_first(&offsets[rows as usize]))?;
            let offsets =
                offsets.iter().flat_map(|offset| from_first(offset).to_le_bytes().into_iter().take(size));
            vec![offsets.collect(), Buffer::from_vec(text)]
        }
    };
    Ok(make_array(builder.buffers(data).align_buffers(true).build()?))
}

/// The `columns` in slices of about `rows`, if the batches are large and can be read so.
pub fn open(
    file: &Region,
    is_stream: bool,
    schema: &Schema,
    columns: &[usize],
    rows: usize,
) -> Option<Batches> {
    let is_plain = |data_type: &DataType| {
        let (lengths, item) = lists::levels(data_type);
        !lengths.contains(&None)
            && (item.is_primitive()
                || matches!(item, DataType::Boolean | DataType::Utf8 | DataType::LargeUtf8))
    };
    let chosen = schema
        .project(columns)
        .ok()
        .filter(|chosen| chosen.fields().iter().all(|field| is_plain(field.data_type())))?;
    let messages =
        messages(file, is_stream).filter(|all| all.iter().any(|&(_, length)| length > LARGE_BYTES))?;
    let (chosen, columns, step) =
        (std::sync::Arc::new(chosen), columns.to_vec(), rows.max(1).next_multiple_of(8));
    Some(Box::new(locate(file, &messages, schema)?.into_iter().flat_map(move |stored| {
        let (chosen, columns) = (chosen.clone(), columns.clone());
        (0..stored.rows).step_by(step).map(move |start| {
            let rows = (stored.rows - start).min(step as u64);
            let arrays = columns
                .iter()
                .zip(chosen.fields())
                .map(|(&column, field)| slice(&stored.columns[column], field.data_type(), start, rows));
            let options = RecordBatchOptions::new().with_row_count(Some(rows as usize));
            Ok(RecordBatch::try_new_with_options(chosen.clone(), arrays.collect::<Result<_>>()?, &options)?)
        })
    })))
}
