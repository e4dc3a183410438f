//! The rows that `--range` and `--rows` make.

use anyhow::Result;
use arrow_schema::{DataType, Schema};
use numlift::ElementType;

use super::convert::Converter;
use super::source::{Chunks, ReadAt, Reading, Request, Source, schema};
use crate::terminal::report::Usage;
use crate::values::column;
use crate::values::elements::widen;
use crate::values::number::power_of_ten;

/// Evenly spaced values, both ends included.
#[derive(Clone, Debug)]
pub struct Range {
    pub name: String,
    pub low: f64,
    pub high: f64,
    pub count: u64,
    /// It is the logarithms that are evenly spaced.
    pub is_log: bool,
}

impl Range {
    pub fn logarithmic(self) -> Result<Self, String> {
        if self.low > 0.0 && self.high > 0.0 {
            return Ok(Self { is_log: true, ..self });
        }
        Err(format!("the range of `{}` is logarithmic, so both its ends must be above 0", self.name))
    }

    /// The value at each index. On a linear range these are the bits of NumPy's `linspace`.
    fn values(&self) -> impl Fn(u64) -> f64 + use<> {
        let Self { low, high, count, is_log, .. } = *self;
        let (start, end) = if is_log { (low.log10(), high.log10()) } else { (low, high) };
        let steps = count.saturating_sub(1) as f64;
        let step = (end - start) / steps;
        move |index| match index as f64 {
            _ if index == 0 => low,
            _ if index == count - 1 => high,
            index if is_log => power_of_ten(index * step + start),
            index if step.is_finite() => index * step + start,
            index => start * (1.0 - index / steps) + end * (index / steps),
        }
    }
}

/// Every combination of some ranges, the last running fastest.
pub struct Grid {
    ranges: Vec<Range>,
    names: Vec<String>,
    shape: Vec<u64>,
}

impl Grid {
    pub fn new(ranges: &[Range]) -> Result<Self, Usage> {
        let shape: Vec<_> = ranges.iter().map(|range| range.count).collect();
        let rows = shape.iter().try_fold(1_u64, |product, &size| product.checked_mul(size.max(1)));
        rows.filter(|&rows| rows < 1 << 62).ok_or_else(|| Usage("the ranges make too many rows".into()))?;
        Ok(Self {
            ranges: ranges.to_vec(),
            names: ranges.iter().map(|range| range.name.clone()).collect(),
            shape,
        })
    }

    /// Rows with no columns.
    pub fn empty(shape: Vec<u64>) -> Self {
        Self { ranges: Vec::new(), names: Vec::new(), shape }
    }
}

/// The values of `range` in some rows, where each value stands in `run` rows on end.
fn fill(range: &Range, run: u64, first_row: u64, rows: usize) -> Vec<f64> {
    let (value, mut values) = (range.values(), Vec::with_capacity(rows));
    let (mut index, mut length) = (first_row / run % range.count, run - first_row % run);
    while values.len() < rows {
        if run == 1 {
            values.extend((index..range.count.min(index + (rows - values.len()) as u64)).map(&value));
            index = 0;
        } else {
            values.resize((values.len() as u64 + length).min(rows as u64) as usize, value(index));
            (index, length) = ((index + 1) % range.count, run);
        }
    }
    values
}

impl Source for Grid {
    fn label(&self) -> &str {
        if self.ranges.is_empty() { "--rows" } else { "--range" }
    }

    fn names(&self) -> &[String] {
        &self.names
    }

    fn shape(&self) -> Option<Vec<u64>> {
        Some(self.shape.clone())
    }

    fn broadcasts(&self) -> bool {
        !self.ranges.is_empty() || self.shape.is_empty()
    }

    fn column_shape(&self, column: usize) -> Option<Vec<u64>> {
        Some(
            self.shape
                .iter()
                .enumerate()
                .map(|(axis, &size)| if axis == column { size } else { 1 })
                .collect(),
        )
    }

    fn element(&self, _: usize) -> ElementType {
        ElementType::Float64
    }

    fn open_column(&mut self, &Reading { column, ty, .. }: &Reading) -> Result<Option<ReadAt>> {
        let value = self.ranges[column].values();
        let read = move |first: u64, count| {
            widen(&column::real((first..first + count as u64).map(&value).collect()), ty)
        };
        Ok(Some(Box::new(read)))
    }

    fn kept(&mut self, _: bool) -> Result<Schema> {
        Ok(schema(&self.names, std::iter::repeat(DataType::Float64)))
    }

    fn read(&mut self, request: &Request) -> Result<Chunks> {
        let (ranges, shape, step) = (self.ranges.clone(), self.shape.clone(), request.rows);
        let mut converter = Converter::new(self.label(), &self.names, request);
        let total: u64 = shape.iter().product();
        Ok(Box::new((0..total).step_by(step).map(move |first_row| {
            let rows = (total - first_row).min(step as u64) as usize;
            converter.chunk(rows, |axis| {
                Ok(column::real(fill(&ranges[axis], shape[axis + 1..].iter().product(), first_row, rows)))
            })
        })))
    }
}
