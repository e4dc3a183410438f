//! A row array whose elements stand in columns of their own: `v[0]`, `v[1]` and so on.

use anyhow::{Result, bail};
use arrow_schema::Schema;
use numlift::ElementType;

use crate::formats::source::{Chunks, ReadAt, Reading, Request, Source};
use crate::values::column::Chunk;
use crate::values::lists;
use crate::wording::shown;

/// A source with one more column, which is the array. That one is never kept.
pub struct Gathered {
    inner: Box<dyn Source>,
    names: Vec<String>,
    /// The column of each element, in C order.
    members: Vec<usize>,
}

impl Gathered {
    pub fn new(inner: Box<dyn Source>, name: &str, members: Vec<usize>) -> Self {
        Self { names: [inner.names(), &[name.into()]].concat(), inner, members }
    }

    fn is_array(&self, column: usize) -> bool {
        column + 1 == self.names.len()
    }
}

/// A type that holds the numbers of both.
fn wider(a: ElementType, b: ElementType) -> ElementType {
    let is_integer =
        |own: ElementType| own.is_exact() && !matches!(own, ElementType::Bool | ElementType::UInt64);
    match () {
        _ if a == b => a,
        _ if a.is_complex() || b.is_complex() => ElementType::Complex128,
        _ if is_integer(a) && is_integer(b) => ElementType::Int64,
        _ => ElementType::Float64,
    }
}

impl Source for Gathered {
    fn label(&self) -> &str {
        self.inner.label()
    }

    fn names(&self) -> &[String] {
        &self.names
    }

    fn is_text(&self) -> bool {
        self.inner.is_text()
    }

    fn header_line(&self) -> Option<u64> {
        self.inner.header_line()
    }

    fn shape(&self) -> Option<Vec<u64>> {
        self.inner.shape()
    }

    fn broadcasts(&self) -> bool {
        self.inner.broadcasts()
    }

    fn list_shape(&mut self, column: usize) -> Result<Vec<Option<usize>>> {
        if self.is_array(column) { Ok(Vec::new()) } else { self.inner.list_shape(column) }
    }

    fn element(&self, column: usize) -> ElementType {
        let members = if self.is_array(column) { &self.members } else { &[column][..] };
        members.iter().map(|&member| self.inner.element(member)).reduce(wider).expect("there is a member")
    }

    fn open_column(&mut self, reading: &Reading) -> Result<Option<ReadAt>> {
        if self.is_array(reading.column) { Ok(None) } else { self.inner.open_column(reading) }
    }

    fn kept(&mut self, is_typed: bool) -> Result<Schema> {
        self.inner.kept(is_typed)
    }

    fn read(&mut self, request: &Request) -> Result<Chunks> {
        let Some(slot) = request.numbers.iter().position(|reading| self.is_array(reading.column)) else {
            return self.inner.read(request);
        };
        let mut numbers = request.numbers.clone();
        let array = numbers.remove(slot);
        if let Some(twice) = numbers.iter().find(|reading| self.members.contains(&reading.column)) {
            let (member, name) = (shown(&self.names[twice.column]), shown(&self.names[array.column]));
            bail!("the column {member} is a part of the row array {name}\nhelp: write it without backticks");
        }
        let others = numbers.len();
        numbers.extend(self.members.iter().map(|&column| Reading {
            column,
            shape: Vec::new(),
            ..array.clone()
        }));
        let gather = move |mut chunk: Chunk| {
            let elements = lists::interleave(&chunk.numbers.split_off(others));
            chunk.numbers.insert(slot, lists::nest(elements, &array.shape));
            chunk
        };
        let chunks = self.inner.read(&Request { numbers, ..request.clone() })?;
        Ok(Box::new(chunks.map(move |chunk| chunk.map(&gather))))
    }

    fn fraction_read(&self) -> Option<f64> {
        self.inner.fraction_read()
    }
}
