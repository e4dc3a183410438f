//! Makes numbers of the typed columns of NumPy, Parquet and Arrow files.

use anyhow::{Result, bail};
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::NullBuffer;
use arrow_cast::cast;
use arrow_schema::DataType;

use super::source::{Request, warn_of_nan};
use crate::values::column::{self, Chunk};
use crate::values::number::{Notation, Number, is_missing, trim};
use crate::values::print;
use crate::wording::{printable, shown};

/// Whether a type is a pair of real and imaginary parts, under any of their usual names.
pub fn is_complex(data_type: &DataType) -> bool {
    let DataType::Struct(fields) = data_type else { return false };
    let [re, im] = &fields[..] else { return false };
    [["re", "im"], ["real", "imag"], ["r", "i"]].contains(&[re.name(), im.name()])
        && fields.iter().all(|field| field.data_type().is_numeric())
}

/// Makes the chunks of one pass, and counts their nulls.
pub struct Converter {
    label: String,
    names: Vec<String>,
    request: Request,
    nulls: Vec<u64>,
    rows: u64,
}

impl Converter {
    pub fn new(label: &str, names: &[String], request: &Request) -> Self {
        Self {
            label: label.into(),
            names: names.to_vec(),
            request: request.clone(),
            nulls: vec![0; names.len()],
            rows: 0,
        }
    }

    pub fn chunk(&mut self, rows: usize, column: impl Fn(usize) -> Result<ArrayRef>) -> Result<Chunk> {
        let mut numbers = Vec::new();
        for &(index, as_complex) in &self.request.numbers {
            let array = self.numbers(&column(index)?, &self.names[index], as_complex)?;
            self.nulls[index] += array.null_count() as u64;
            numbers.push(column::nan_for_null(array));
        }
        self.rows += rows as u64;
        let kept = (0..self.names.len()).filter(|_| self.request.keep).map(column).collect::<Result<_>>()?;
        Ok(Chunk { rows, numbers, kept, lines: None })
    }

    pub fn finish(&self) {
        warn_of_nan(&self.label, self.names.iter().zip(self.nulls.iter().copied()), "null");
    }

    fn numbers(&self, array: &ArrayRef, name: &str, as_complex: bool) -> Result<ArrayRef> {
        let (re, im) = match array.data_type() {
            DataType::Dictionary(_, values) => return self.numbers(&cast(array, values)?, name, as_complex),
            data_type if is_complex(data_type) => {
                let part = |index| cast(array.as_struct().column(index), &DataType::Float64);
                (part(0)?, Some(part(1)?))
            }
            data_type
                if data_type.is_numeric() || matches!(data_type, DataType::Boolean | DataType::Null) =>
            {
                (cast(array, &DataType::Float64)?, None)
            }
            DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => {
                return self.parse(array, name, as_complex);
            }
            other => bail!("the column {} holds values of type {other}, not numbers", shown(name)),
        };
        if !as_complex {
            return Ok(re);
        }
        let im = im.unwrap_or_else(|| column::real(vec![0.0; re.len()]));
        let nulls = NullBuffer::union(NullBuffer::union(re.nulls(), im.nulls()).as_ref(), array.nulls());
        Ok(column::from_parts(re, im, nulls))
    }

    /// Reads numbers that were saved as text.
    fn parse(&self, array: &ArrayRef, name: &str, as_complex: bool) -> Result<ArrayRef> {
        let mut values = Vec::new();
        for (cell, row) in print::strings(array)?.iter().zip(self.rows..) {
            let Some(cell) = cell.filter(|cell| !is_missing(trim(cell.as_bytes()))) else {
                values.push(None);
                continue;
            };
            let place = || format!("row {row} (counted from 0), column {}: {}", shown(name), shown(cell));
            values.push(match Notation::default().parse(cell.as_bytes()) {
                None => bail!("{} is not a number", place()),
                Some(Number::Complex(_)) if !as_complex => {
                    bail!("{} is complex\nhelp: read it with --complex {}", place(), printable(name, 60))
                }
                number => number.map(Number::to_complex),
            });
        }
        Ok(column::nullable(&values, as_complex))
    }
}
