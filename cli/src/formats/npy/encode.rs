//! Turns columns into the header and values of a `.npy` file.

use anyhow::Result;
use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::{ArrowNativeType, Buffer};
use arrow_cast::cast;
use arrow_schema::DataType;
use numlift::Type;

use super::types::{NOT_A_TIME, SHARED_TYPES};
use crate::values::column::{self, Numbers};
use crate::values::elements::widen;
use crate::values::print;

/// How a column is stored.
#[derive(Clone, Debug, PartialEq)]
pub enum Storage {
    Shared(&'static str, DataType),
    Time(&'static str),
    Bool,
    Complex64,
    Complex128,
    /// With this many characters.
    Text(usize),
    Bytes(usize),
}

const REAL: Storage = Storage::Shared("f8", DataType::Float64);

impl Storage {
    pub fn new(data_type: &DataType) -> Self {
        let plain = match data_type {
            DataType::Timestamp(unit, _) => DataType::Timestamp(*unit, None),
            other => other.clone(),
        };
        match SHARED_TYPES.into_iter().find(|(_, known)| *known == plain) {
            Some((name, _)) if plain.is_temporal() => Storage::Time(name),
            Some((name, _)) => Storage::Shared(name, plain),
            None if plain == DataType::Date32 => Storage::Time("M8[D]"),
            None if plain == DataType::Date64 => Storage::Time("M8[ms]"),
            None if plain == DataType::Boolean => Storage::Bool,
            None if plain == column::data_type(Type::Complex64) => Storage::Complex64,
            None if plain == column::data_type(Type::Complex) => Storage::Complex128,
            None if plain.is_numeric() => REAL,
            None if plain.is_binary() => Storage::Bytes(1),
            None => Storage::Text(1),
        }
    }

    pub fn size(&self) -> usize {
        match self {
            Storage::Shared(_, data_type) => data_type.primitive_width().expect("a number"),
            Storage::Time(_) | Storage::Complex64 => 8,
            Storage::Bool => 1,
            Storage::Complex128 => 16,
            Storage::Text(width) => 4 * width,
            Storage::Bytes(width) => *width,
        }
    }

    /// The type as a header spells it.
    pub fn descr(&self) -> String {
        let order = if cfg!(target_endian = "big") { '>' } else { '<' };
        match self {
            Storage::Shared(name, _) | Storage::Time(name) => format!("'{order}{name}'"),
            Storage::Bool => "'|b1'".into(),
            Storage::Complex64 | Storage::Complex128 => format!("'{order}c{}'", self.size()),
            Storage::Text(width) => format!("'{order}U{width}'"),
            Storage::Bytes(width) => format!("'|S{width}'"),
        }
    }

    pub fn encode(&self, array: &ArrayRef) -> Result<Buffer> {
        Ok(match self {
            Storage::Shared(_, data_type) => {
                let filled = match array.null_count() {
                    0 if array.data_type() == data_type => array.clone(),
                    _ => column::nan_for_null(widen(array, Type::Scalar)?),
                };
                let data = cast(&filled, data_type)?.into_data();
                data.buffers()[0].slice_with_length(data.offset() * self.size(), data.len() * self.size())
            }
            Storage::Time(_) => {
                let ticks = cast(array, &DataType::Int64)?;
                ticks.as_primitive::<Int64Type>().iter().map(|ticks| ticks.unwrap_or(NOT_A_TIME)).collect()
            }
            Storage::Bool => array.as_boolean().values().iter().map(u8::from).collect(),
            Storage::Complex64 => interleaved(array, |part| part as f32)?,
            Storage::Complex128 => interleaved(array, |part| part)?,
            Storage::Bytes(width) => {
                let (mut bytes, cells) = (vec![0; array.len() * width], cast(array, &DataType::LargeBinary)?);
                for (place, cell) in bytes.chunks_exact_mut(*width).zip(cells.as_binary::<i64>()) {
                    place.iter_mut().zip(cell.unwrap_or_default()).for_each(|(place, byte)| *place = *byte);
                }
                Buffer::from_vec(bytes)
            }
            Storage::Text(width) => {
                let mut units = vec![0_u32; array.len() * width];
                for (cell, text) in units.chunks_exact_mut(*width).zip(&print::strings(array)?) {
                    cell.iter_mut()
                        .zip(text.unwrap_or("").chars())
                        .for_each(|(unit, character)| *unit = character.into());
                }
                Buffer::from_vec(units)
            }
        })
    }
}

fn interleaved<T: ArrowNativeType>(array: &ArrayRef, narrow: impl Fn(f64) -> T) -> Result<Buffer> {
    let array = column::nan_for_null(widen(array, Type::Complex)?);
    let Numbers { re, im } = Numbers::of(&array);
    let pairs = re.iter().zip(im.expect("a complex column")).map(|(&re, &im)| [narrow(re), narrow(im)]);
    Ok(Buffer::from_vec(pairs.collect::<Vec<_>>().into_flattened()))
}

/// What a column has been seen to hold, which NumPy's own type for it may not.
#[derive(Clone, Default)]
pub struct Survey {
    has_null: bool,
    /// It has a number with more digits than a float.
    is_long: bool,
    /// The characters in its longest text.
    width: usize,
    /// The same in bytes, and whether any end in 0, which NumPy takes for padding.
    bytes: usize,
    ends_in_zero: bool,
}

impl Survey {
    pub fn add(&mut self, array: &ArrayRef) -> Result<()> {
        self.has_null |= array.logical_null_count() > 0;
        let data_type = array.data_type();
        if data_type.is_binary() {
            for cell in cast(array, &DataType::LargeBinary)?.as_binary::<i64>().iter().flatten() {
                (self.bytes, self.ends_in_zero) =
                    (self.bytes.max(cell.len()), self.ends_in_zero || cell.ends_with(&[0]));
            }
        }
        if matches!(data_type, DataType::Int64 | DataType::UInt64) {
            self.is_long |= column::has_rounded_integer(array);
            self.width = u64::MAX.to_string().len();
        } else if is_decimal(data_type)
            || matches!(Storage::new(data_type), Storage::Text(_) | Storage::Bytes(_))
        {
            for text in print::strings(array)?.iter().flatten() {
                let digits = || text.trim_matches(['-', '0', '.']).bytes().filter(u8::is_ascii_digit).count();
                self.is_long |= is_decimal(data_type) && digits() > f64::DIGITS as usize;
                self.width = self.width.max(text.chars().count());
            }
        }
        Ok(())
    }

    /// How to store the column, and what that changes in it.
    pub fn storage(&self, data_type: &DataType) -> (Storage, Option<&'static str>) {
        let text = Storage::Text(self.width.max(1));
        match Storage::new(data_type) {
            Storage::Bytes(_) if self.ends_in_zero => {
                (text, Some("has bytes that end in 0, so it is written as text"))
            }
            Storage::Bytes(_) => (
                Storage::Bytes(self.bytes.max(1)),
                self.has_null.then_some("has nulls, which are written as no bytes"),
            ),
            Storage::Text(_) => (text, self.has_null.then_some("has nulls, which are written as empty text")),
            _ if is_decimal(data_type) && self.is_long => {
                (text, Some("has more digits than a float holds, and is written as text"))
            }
            _ if self.has_null && self.is_long => {
                (text, Some("has nulls, and integers that a float cannot hold, so it is written as text"))
            }
            _ if self.has_null && (data_type.is_integer() || *data_type == DataType::Boolean) => {
                (REAL, Some("has nulls, so it is written as floats with NaN for each"))
            }
            own if matches!(data_type, DataType::Timestamp(_, Some(_))) => {
                (own, Some("has a time zone, and is written in UTC without it"))
            }
            own => (own, None),
        }
    }
}

fn is_decimal(data_type: &DataType) -> bool {
    data_type.is_numeric() && !data_type.is_integer() && !data_type.is_floating()
}

/// One field in the type of a structured array. `own` is the shape of the array that it holds, if any.
pub fn field(name: &str, storage: &Storage, own: &[usize]) -> String {
    let escape = |character: char| match character {
        _ if character.is_control() || "'\\".contains(character) => {
            format!("\\x{:02x}", u32::from(character))
        }
        _ => character.to_string(),
    };
    let shape = if own.is_empty() { String::new() } else { format!(", {}", print::shape(own)) };
    format!("('{}', {}{shape})", name.chars().map(escape).collect::<String>(), storage.descr())
}

/// A header whose length does not depend on the size of the first axis, so that it can be rewritten.
pub fn header(descr: &str, shape: &[u64]) -> Vec<u8> {
    let mut text =
        format!("{{'descr': {descr}, 'fortran_order': False, 'shape': {}, }}", print::shape(shape));
    let longest = text.len() + 20 - shape.first().map_or(0, |size| size.to_string().len());
    let (version, length_size) = match longest {
        _ if !text.is_ascii() => (3, 4),
        ..65_000 => (1, 2),
        _ => (2, 4),
    };
    let length = (8 + length_size + longest + 1).next_multiple_of(64) - 8 - length_size;
    text.extend(std::iter::repeat_n(' ', length - 1 - text.len()));
    [b"\x93NUMPY", &[version, 0][..], &(length as u32).to_le_bytes()[..length_size], text.as_bytes(), b"\n"]
        .concat()
}
