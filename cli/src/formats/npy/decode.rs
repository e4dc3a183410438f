//! Makes a column of the values in a `.npy` file.

use std::io::{ErrorKind, Read};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use arrow_array::{
    ArrayRef, BinaryArray, BooleanArray, Date32Array, Float32Array, Int64Array, StringArray, make_array,
};
use arrow_buffer::{BooleanBuffer, Buffer, MutableBuffer, NullBuffer};
use arrow_data::ArrayData;
use arrow_schema::{DataType, TimeUnit};
use numlift::Type;

use super::header::{Element, Member};
use super::types::{NOT_A_TIME, SHARED_TYPES};
use crate::values::{column, lists};

pub fn data_type(element: &Element) -> Result<DataType> {
    let unit = if element.unit.is_empty() { String::new() } else { format!("[{}]", element.unit) };
    let name = format!("{}{}{unit}", char::from(element.kind), element.size);
    Ok(match (SHARED_TYPES.into_iter().find(|(known, _)| *known == name), element.kind) {
        (Some((_, data_type)), _) => data_type,
        (None, b'b') => DataType::Boolean,
        (None, b'f') => DataType::Float64,
        (None, b'c') => column::data_type(if element.size == 8 { Type::Complex64 } else { Type::Complex }),
        (None, b'S') => DataType::Binary,
        (None, b'U') => DataType::Utf8,
        (None, b'M') if element.unit == "D" => DataType::Date32,
        (None, b'M') if seconds_in(&element.unit).is_some() => DataType::Timestamp(TimeUnit::Second, None),
        (None, b'm') if seconds_in(&element.unit).is_some() => DataType::Duration(TimeUnit::Second),
        _ => bail!("the NumPy type `{}` cannot be read", name.escape_debug()),
    })
}

/// The length of a unit of time that Arrow lacks.
fn seconds_in(unit: &str) -> Option<i64> {
    let lengths = [("m", 60), ("h", 3600), ("D", 86_400), ("W", 604_800)];
    lengths.into_iter().find_map(|(name, seconds)| (name == unit).then_some(seconds))
}

pub fn read_items(reader: &mut dyn Read, bytes: usize) -> Result<Buffer> {
    let mut items = MutableBuffer::from(vec![0_u64; bytes.div_ceil(8)]);
    items.truncate(bytes);
    match reader.read_exact(items.as_slice_mut()) {
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => bail!("the file is cut short"),
        result => Ok(result.map(|()| items.into())?),
    }
}

/// One member of every item.
pub fn array(items: &Buffer, item_size: usize, member: &Member) -> Result<ArrayRef> {
    let Element { kind, size, is_big_endian, .. } = member.element;
    if !member.shape.is_empty() {
        let bytes = size * lists::count(&member.shape);
        let cells: Vec<_> =
            items.chunks_exact(item_size).map(|item| &item[member.offset..][..bytes]).collect();
        let each = Member { offset: 0, shape: Vec::new(), ..member.clone() };
        return Ok(lists::nest(array(&Buffer::from_vec(cells.concat()), size, &each)?, &member.shape));
    }
    let cells = items.chunks_exact(item_size).map(|item| &item[member.offset..][..size]);
    let is_native = is_big_endian == cfg!(target_endian = "big");
    let part = |offset, size| {
        let element = Element { kind: b'f', size, ..member.element.clone() };
        array(items, item_size, &Member { offset, element, ..member.clone() })
    };
    let integer = |cell: &[u8]| bits(cell, is_big_endian) as i64;
    let data_type = data_type(&member.element)?;
    Ok(match kind {
        b'b' => Arc::new(BooleanArray::from(cells.map(|cell| cell[0] != 0).collect::<BooleanBuffer>())),
        b'c' => column::from_parts(
            part(member.offset, size / 2)?,
            part(member.offset + size / 2, size / 2)?,
            None,
        ),
        b'f' if size == 16 => {
            column::real(cells.map(|cell| long_double(bits(cell, is_big_endian))).collect())
        }
        b'f' if size == 8 && is_native && item_size > size => {
            column::real(cells.map(|cell| f64::from_ne_bytes(cell.as_chunks().0[0])).collect())
        }
        b'f' if size == 4 && is_native && item_size > size => Arc::new(Float32Array::from_iter_values(
            cells.map(|cell| f32::from_ne_bytes(cell.as_chunks().0[0])),
        )),
        b'S' => Arc::new(BinaryArray::from_iter_values(
            cells.map(|cell| &cell[..cell.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1)]),
        )),
        b'U' => {
            let text = |cell: &[u8]| {
                let text: Option<String> =
                    cell.chunks_exact(4).map(|unit| char::from_u32(integer(unit) as u32)).collect();
                Ok(Some(
                    text.context("a text has a character that is not Unicode")?
                        .trim_end_matches('\0')
                        .to_owned(),
                ))
            };
            Arc::new(cells.map(text).collect::<Result<StringArray>>()?)
        }
        _ if data_type == DataType::Date32 => {
            Arc::new(cells.map(|cell| i32::try_from(integer(cell)).ok()).collect::<Date32Array>())
        }
        _ if let Some(seconds) = seconds_in(&member.element.unit).filter(|_| matches!(kind, b'M' | b'm')) => {
            let in_seconds = |cell| match integer(cell) {
                NOT_A_TIME => Ok(None),
                ticks => {
                    ticks.checked_mul(seconds).map(Some).context("a time is too far to count in seconds")
                }
            };
            arrow_cast::cast(&cells.map(in_seconds).collect::<Result<Int64Array>>()?, &data_type)?
        }
        _ => {
            let is_time = |cell| integer(cell) != NOT_A_TIME;
            let nulls =
                matches!(kind, b'M' | b'm').then(|| cells.clone().map(is_time).collect::<NullBuffer>());
            let builder = ArrayData::builder(data_type).len(cells.len()).nulls(nulls).align_buffers(true);
            let values = if is_native && item_size == size {
                items.clone()
            } else {
                let mut values = MutableBuffer::new(cells.len() * size);
                cells.for_each(|cell| values.extend_from_slice(cell));
                if !is_native {
                    values.as_slice_mut().chunks_exact_mut(size).for_each(<[u8]>::reverse);
                }
                values.into()
            };
            make_array(builder.add_buffer(values).build()?)
        }
    })
}

fn bits(cell: &[u8], is_big_endian: bool) -> u128 {
    let push = |bits, byte: &u8| bits << 8 | u128::from(*byte);
    if is_big_endian { cell.iter().fold(0, push) } else { cell.iter().rev().fold(0, push) }
}

/// The nearest `f64` to a `longdouble`. The file does not say which of the two 16-byte formats it
/// has, so like NumPy this takes the processor's own: x87's 80 bits, or else IEEE's 128.
fn long_double(bits: u128) -> f64 {
    let (top, significand, fraction_bits) = if cfg!(any(target_arch = "x86", target_arch = "x86_64")) {
        ((bits >> 64) as u16, u128::from(bits as u64), 63)
    } else {
        ((bits >> 112) as u16, bits & ((1 << 112) - 1) | 1 << 112, 112)
    };
    let exponent = i32::from(top & 0x7fff) - 16383;
    let size = match exponent {
        16384 if significand != 1 << fraction_bits => f64::NAN,
        1024.. => f64::INFINITY,
        ..-1080 => 0.0,
        // In two steps, so that neither factor leaves the range.
        _ => {
            let scale = exponent - fraction_bits;
            significand as f64 * 2_f64.powi(scale / 2) * 2_f64.powi(scale - scale / 2)
        }
    };
    if top >> 15 == 1 { -size } else { size }
}
