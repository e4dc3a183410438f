//! Where a batch's inputs come from and where its outputs go, and the checks that they fit.

use std::marker::PhantomData;

use num_complex::Complex64;
use smallvec::{SmallVec, smallvec};

use crate::error::{Error, ErrorKind, Result, quoted};
use crate::interface::Type;
use crate::runtime::call::engine::Engine;
use crate::runtime::call::single::{check_type, wrong_type};
use crate::runtime::host::{Handle, Table, Value};

/// A column that is not one slice of `f64`: it is strided, say, or of another type. A batch asks
/// for a few hundred rows at a time, in any order and from several threads.
pub trait ColumnReader: Sync {
    /// Fills `parts` with the rows from `first_row` on. A complex row is two parts.
    fn read(&self, first_row: usize, parts: &mut [f64]);
}

/// The counterpart of [`ColumnReader`], for an output. Each row is written at most once in a run,
/// and only after all inputs have been read for it.
pub trait ColumnWriter: Sync {
    /// Takes the rows from `first_row` on. A complex row is two parts.
    fn write(&self, first_row: usize, parts: &[f64]);
}

/// `f64` or [`Complex64`]: what a column is made of.
pub trait Element: sealed::Element + Copy + Send + Sync + 'static {}

mod sealed {
    pub trait Element {
        const TYPE: super::Type;
    }
}

impl Element for f64 {}
impl Element for Complex64 {}

impl sealed::Element for f64 {
    const TYPE: Type = Type::Scalar;
}

impl sealed::Element for Complex64 {
    const TYPE: Type = Type::Complex;
}

/// A slice that is borrowed for as long as the `Source` or `Sink` that holds this.
#[derive(Clone, Copy)]
pub(crate) struct Memory {
    pub address: usize,
    pub rows: usize,
    pub ty: Type,
}

impl Memory {
    fn of<T: Element>(slice: *const [T]) -> Self {
        Self { address: slice.expose_provenance(), rows: slice.len(), ty: T::TYPE }
    }

    pub fn of_mut<T: Element>(slice: &mut [T]) -> Self {
        Self::of(std::ptr::from_mut(slice))
    }

    pub fn bytes(self) -> usize {
        8 * self.ty.slots() * self.rows
    }

    pub fn address_of(self, row: usize) -> usize {
        self.address + 8 * self.ty.slots() * row
    }
}

#[derive(Clone)]
pub(crate) enum Source<'a> {
    Unbound,
    Slice(Memory),
    Value(Value),
    Reader(&'a dyn ColumnReader),
}

#[derive(Clone, Copy)]
pub(crate) enum Sink<'a> {
    Unbound,
    Slice(Memory),
    Writer(&'a dyn ColumnWriter),
}

/// What [`Batch::input`](crate::Batch::input) takes: a reference to a slice, an array or a vector
/// of [`Element`]s, or one number, [`Table`], [`Handle`] or [`Value`] for all rows.
pub struct InputData<'a>(Source<'a>);

impl<'a> InputData<'a> {
    /// A column that `reader` gives block by block.
    pub fn reader(reader: &'a dyn ColumnReader) -> Self {
        Self(Source::Reader(reader))
    }
}

/// What [`Batch::output`](crate::Batch::output) takes: a mutable reference to a slice, an array or
/// a vector of [`Element`]s.
pub struct OutputData<'a>(Sink<'a>);

impl<'a> OutputData<'a> {
    /// A column that `writer` takes block by block.
    pub fn writer(writer: &'a dyn ColumnWriter) -> Self {
        Self(Sink::Writer(writer))
    }
}

macro_rules! from_columns {
    ($([$($size:ident)?] $column:ty),*) => {$(
        impl<'a, T: Element $(, const $size: usize)?> From<&'a $column> for InputData<'a> {
            fn from(column: &'a $column) -> Self {
                Self(Source::Slice(Memory::of(&column[..])))
            }
        }

        impl<'a, T: Element $(, const $size: usize)?> From<&'a mut $column> for OutputData<'a> {
            fn from(column: &'a mut $column) -> Self {
                Self(Sink::Slice(Memory::of_mut(&mut column[..])))
            }
        }
    )*};
}

from_columns!([] [T], [] Vec<T>, [N] [T; N]);

macro_rules! from_values {
    ($($ty:ty),*) => {$(
        impl From<$ty> for InputData<'_> {
            fn from(value: $ty) -> Self {
                Self(Source::Value(value.into()))
            }
        }
    )*};
}

from_values!(f64, Complex64, Table, Handle, Value);

macro_rules! from_shared {
    ($($ty:ty),*) => {$(
        impl From<&$ty> for InputData<'_> {
            fn from(value: &$ty) -> Self {
                value.clone().into()
            }
        }
    )*};
}

from_shared!(Table, Handle, Value);

/// The data of one batch. A slice is a source and a sink at once only through `bind_both`.
pub(crate) struct Columns<'a> {
    /// These two really last for `'a`. If their types said so, their destructors would keep the
    /// caller's data borrowed after the last run, up to the end of the batch's scope.
    sources: SmallVec<[Source<'static>; 8]>,
    sinks: SmallVec<[Sink<'static>; 4]>,
    has_both: bool,
    borrowed: PhantomData<&'a mut [f64]>,
}

impl<'a> Columns<'a> {
    #[inline]
    pub fn new(engine: &Engine) -> Self {
        Self {
            sources: engine.inputs.iter().map(|_| Source::Unbound).collect(),
            sinks: smallvec![Sink::Unbound; engine.outputs.len()],
            has_both: false,
            borrowed: PhantomData,
        }
    }

    #[inline]
    pub fn bind_input(&mut self, input: usize, data: InputData<'a>) {
        // SAFETY: `borrowed` holds the lifetime, `sources` gives it back, and a drop reads no borrow.
        self.sources[input] = unsafe { std::mem::transmute::<Source<'a>, Source<'static>>(data.0) };
    }

    #[inline]
    pub fn bind_output(&mut self, output: usize, data: OutputData<'a>) {
        // SAFETY: as in `bind_input`.
        self.sinks[output] = unsafe { std::mem::transmute::<Sink<'a>, Sink<'static>>(data.0) };
    }

    #[inline]
    pub(crate) fn sources(&self) -> &[Source<'a>] {
        &self.sources
    }

    #[inline]
    pub(crate) fn sinks(&self) -> &[Sink<'a>] {
        &self.sinks
    }

    pub fn bind_both<T: Element>(&mut self, input: usize, output: usize, column: &'a mut [T]) {
        let memory = Memory::of_mut(column);
        (self.sources[input], self.sinks[output]) = (Source::Slice(memory), Sink::Slice(memory));
        self.has_both = true;
    }

    /// Whether no output can change an input, and nobody sees how often a row is written.
    #[inline]
    pub(crate) fn are_apart(&self) -> bool {
        !self.has_both
            && self.sinks.iter().all(|sink| matches!(sink, Sink::Slice(_)))
            && !self.sources.iter().any(|source| matches!(source, Source::Reader(_)))
    }

    pub fn output<T: Element>(&self, output: usize) -> Option<&[T]> {
        let Sink::Slice(Memory { address, rows, ty }) = self.sinks[output] else { return None };
        // SAFETY: the slice has this type and is borrowed by `self`, and a run needs `self` mutably.
        (ty == T::TYPE)
            .then(|| unsafe { std::slice::from_raw_parts(std::ptr::with_exposed_provenance(address), rows) })
    }

    /// Checks the inputs, and gives the count of rows if any of them has one. The result of a
    /// reduction that `is_done` needs no columns.
    pub(crate) fn check_inputs(
        &self,
        engine: &Engine,
        mut rows: Option<usize>,
        is_done: bool,
    ) -> Result<Option<usize>> {
        for (position, (input, source)) in engine.inputs.iter().zip(&self.sources).enumerate() {
            match source {
                Source::Unbound if is_done && !engine.last.reads[position] => {}
                Source::Unbound if input.is_used || engine.reads(position) => {
                    return Err(misfit("input", &input.name, "has no data"));
                }
                Source::Unbound => {}
                Source::Value(value) => check_type(input, value)?,
                _ if input.is_parameter => {
                    return Err(misfit("input", &input.name, "takes one value for all rows, not a column"));
                }
                Source::Slice(memory) => check_slice("input", &input.name, input.ty, *memory, &mut rows)?,
                Source::Reader(_) => {}
            }
        }
        Ok(rows)
    }

    /// Checks the outputs, and gives the count of rows if that or any of them has one.
    pub(crate) fn check_outputs(&self, engine: &Engine, mut rows: Option<usize>) -> Result<Option<usize>> {
        for (output, sink) in engine.outputs.iter().zip(&self.sinks) {
            match sink {
                _ if !output.ty.is_number() => {
                    let problem = format!("has the type {}, which only a single call can give", output.ty);
                    return Err(misfit("output", &output.name, &problem));
                }
                Sink::Unbound => return Err(misfit("output", &output.name, "has nowhere to go")),
                Sink::Slice(memory) => check_slice("output", &output.name, output.ty, *memory, &mut rows)?,
                Sink::Writer(_) => {}
            }
        }
        Ok(rows)
    }
}

#[inline]
fn check_slice(role: &str, name: &str, ty: Type, memory: Memory, rows: &mut Option<usize>) -> Result<()> {
    if memory.ty != ty {
        return Err(wrong_type(role, name, ty, memory.ty));
    }
    match *rows.get_or_insert(memory.rows) {
        wanted if wanted == memory.rows => Ok(()),
        wanted => {
            Err(misfit(role, name, &format!("has a length of {}, but should have {wanted}", memory.rows)))
        }
    }
}

#[cold]
fn misfit(role: &str, name: &str, problem: &str) -> Error {
    Error::new(ErrorKind::Argument, format!("the {role} {} {problem}", quoted(name)))
}
