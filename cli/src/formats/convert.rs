//! Makes numbers of the typed columns of NumPy, Parquet and Arrow files.

use anyhow::{Context, Result, bail};
use arrow_array::{Array, ArrayRef};
use arrow_cast::cast;
use arrow_schema::DataType;
use numlift::{ElementType, Type};

use super::extensions::Extension;
use super::source::{Reading, Request, warn_of_nan};
use crate::values::column::{self, Chunk};
use crate::values::elements::widen;
use crate::values::number::{Notation, Number, is_missing, trim};
use crate::values::{lists, print};
use crate::wording::{printable, shown};

/// Whether a type is a pair of real and imaginary parts, under any of their usual names.
fn is_complex(data_type: &DataType) -> bool {
    let DataType::Struct(fields) = data_type else { return false };
    let [re, im] = &fields[..] else { return false };
    [["re", "im"], ["real", "imag"], ["r", "i"]].contains(&[re.name(), im.name()])
        && fields.iter().all(|field| field.data_type().is_numeric())
}

pub fn element(data_type: &DataType) -> ElementType {
    let (_, data_type) = lists::levels(data_type);
    match data_type {
        DataType::Boolean => ElementType::Bool,
        DataType::Int8 => ElementType::Int8,
        DataType::Int16 => ElementType::Int16,
        DataType::Int32 => ElementType::Int32,
        DataType::Int64 => ElementType::Int64,
        DataType::UInt8 => ElementType::UInt8,
        DataType::UInt16 => ElementType::UInt16,
        DataType::UInt32 => ElementType::UInt32,
        DataType::UInt64 => ElementType::UInt64,
        DataType::Float16 => ElementType::Float16,
        DataType::Float32 => ElementType::Float32,
        DataType::Dictionary(_, values) => element(values),
        DataType::Struct(parts) if is_complex(data_type) => {
            let is_single = parts.iter().all(|part| *part.data_type() == DataType::Float32);
            if is_single { ElementType::Complex64 } else { ElementType::Complex128 }
        }
        _ => ElementType::Float64,
    }
}

/// Makes the chunks of one pass, and counts their nulls.
pub struct Converter {
    label: String,
    names: Vec<String>,
    request: Request,
    /// For each column, if there are any.
    pub extensions: Vec<Option<Extension>>,
    nulls: Vec<u64>,
    rows: u64,
}

impl Converter {
    pub fn new(label: &str, names: &[String], request: &Request) -> Self {
        Self {
            label: label.into(),
            names: names.to_vec(),
            request: request.clone(),
            extensions: Vec::new(),
            nulls: vec![0; names.len()],
            rows: 0,
        }
    }

    pub fn chunk(&mut self, rows: usize, column: impl Fn(usize) -> Result<ArrayRef>) -> Result<Chunk> {
        let mut numbers = Vec::new();
        for reading in self.request.numbers.clone() {
            numbers.push(self.column(&column(reading.column)?, &reading)?);
        }
        self.rows += rows as u64;
        let kept = (0..self.names.len()).filter(|_| self.request.keep).map(column).collect::<Result<_>>()?;
        Ok(Chunk { rows, numbers, kept, lines: None })
    }

    pub fn finish(&self) {
        warn_of_nan(&self.label, self.names.iter().zip(self.nulls.iter().copied()), "null");
    }

    /// A column in the type `ty`, with NaN for each null.
    pub fn column(&mut self, array: &ArrayRef, reading: &Reading) -> Result<ArrayRef> {
        let elements = lists::elements(array, &reading.shape, self.rows)
            .with_context(|| format!("the column {}", shown(&self.names[reading.column])))?;
        Ok(lists::nest(self.elements(&elements, reading)?, &reading.shape))
    }

    /// The row of an element of the present chunk.
    fn row(&self, element: usize, reading: &Reading) -> u64 {
        self.rows + (element / lists::count(&reading.shape)) as u64
    }

    fn elements(&mut self, array: &ArrayRef, reading: &Reading) -> Result<ArrayRef> {
        let (index, ty, name) = (reading.column, reading.ty, &self.names[reading.column]);
        let array = match self.extensions.get(index).and_then(Option::as_ref) {
            Some(Extension::Period(_)) => {
                bail!("the column {} holds periods of time, not numbers", shown(name))
            }
            Some(truths @ Extension::Bool8) => self.numbers(&truths.plain(array)?, reading)?,
            _ => self.numbers(array, reading)?,
        };
        self.nulls[index] += array.null_count() as u64;
        let Some(row) = array
            .nulls()
            .filter(|nulls| nulls.null_count() > 0)
            .and_then(|nulls| nulls.iter().position(|is_valid| !is_valid))
        else {
            return Ok(array);
        };
        if matches!(ty, Type::Bool | Type::Int32 | Type::Int64) {
            bail!(
                "row {} (counted from 0), column {}: a null has no value of the type {ty}\n\
                 help: fill in or leave out such rows, or read the column as floats with NaN for each null: --real {}",
                self.row(row, reading),
                shown(name),
                printable(name, 60)
            );
        }
        reading.refusals.check_null(|| {
            format!("{}, row {} (counted from 0)", self.place(reading), self.row(row, reading))
        })?;
        let filled = widen(&column::nan_for_null(widen(&array, column::as_floats(ty))?), ty)?;
        Ok(column::with_nulls(filled, array.nulls().cloned()))
    }

    fn numbers(&self, array: &ArrayRef, reading: &Reading) -> Result<ArrayRef> {
        let (name, ty) = (&self.names[reading.column], reading.ty);
        match array.data_type() {
            DataType::Dictionary(_, values) => return self.numbers(&cast(array, values)?, reading),
            DataType::Boolean | DataType::Null => {}
            data_type
                if data_type.is_string()
                    || data_type.is_binary() && !matches!(data_type, DataType::FixedSizeBinary(_)) =>
            {
                return self.parse(array, reading);
            }
            data_type if data_type.is_numeric() || is_complex(data_type) => {}
            other => bail!("the column {} holds values of type {other}, not numbers", shown(name)),
        }
        if ty != Type::Int64 && column::has_rounded_integer(array) {
            reading.refusals.check_rounded(|| self.place(reading))?;
        }
        widen(array, ty)
    }

    fn place(&self, reading: &Reading) -> String {
        format!("{}, column {}", self.label, shown(&self.names[reading.column]))
    }

    /// Reads numbers that were saved as text.
    fn parse(&self, array: &ArrayRef, reading: &Reading) -> Result<ArrayRef> {
        let (name, as_complex) = (&self.names[reading.column], column::is_complex(reading.ty));
        let mut values = Vec::new();
        for (element, cell) in print::strings(array)?.iter().enumerate() {
            let row = self.row(element, reading);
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
                Some(number) => {
                    if Notation::default().has_rounded(cell.as_bytes(), number.to_complex().re) {
                        reading.refusals.check_rounded(|| self.place(reading))?;
                    }
                    Some(number.to_complex())
                }
            });
        }
        Ok(column::nullable(&values, as_complex))
    }
}
