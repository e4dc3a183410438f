//! Where a batch's inputs come from and where its outputs go, and the checks that they fit.

use std::marker::PhantomData;

use num_complex::Complex64;
use smallvec::{SmallVec, smallvec};

use super::view::{Storable, View, ViewMut};
use crate::array::ElementType;
use crate::array::strided::Strided;
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::graph::Kind;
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
    pub trait Element: super::Storable {}
}

impl Element for f64 {}
impl Element for Complex64 {}

impl sealed::Element for f64 {}
impl sealed::Element for Complex64 {}

/// A slice that is borrowed for as long as the `Source` or `Sink` that holds this.
#[derive(Clone, Copy)]
pub(crate) struct Memory {
    pub address: usize,
    pub rows: usize,
    pub element: ElementType,
}

impl Memory {
    fn of<T: Storable>(slice: *const [T]) -> Self {
        Self { address: slice.expose_provenance(), rows: slice.len(), element: T::ELEMENT }
    }

    pub fn of_mut<T: Storable>(slice: &mut [T]) -> Self {
        Self::of(std::ptr::from_mut(slice))
    }
}

#[derive(Clone)]
pub(crate) enum Source<'a> {
    Unbound,
    Slice(Memory),
    View(Strided),
    Value(Value),
    Reader(&'a dyn ColumnReader),
}

#[derive(Clone)]
pub(crate) enum Sink<'a> {
    Unbound,
    View(Strided),
    Slice(Memory),
    Writer(&'a dyn ColumnWriter),
}

impl Source<'_> {
    pub fn view(&self) -> Option<&Strided> {
        if let Self::View(view) = self { Some(view) } else { None }
    }
}

impl Sink<'_> {
    pub fn view(&self) -> Option<&Strided> {
        if let Self::View(view) = self { Some(view) } else { None }
    }
}

/// What [`Batch::input`](crate::Batch::input) takes: a [`View`], a reference to a slice, an array or a vector
/// of [`Element`]s, or one number, [`Table`], [`Handle`] or [`Value`] for all rows.
pub struct InputData<'a>(Source<'a>);

impl<'a> InputData<'a> {
    /// A flat column of just the input's type. Unlike a [`View`], it can serve the [`Totals`](crate::Totals)
    /// of a typed program's stream.
    pub fn column<T: Storable>(elements: &'a [T]) -> Self {
        Self(Source::Slice(Memory::of(elements)))
    }

    /// A column that `reader` gives block by block.
    pub fn reader(reader: &'a dyn ColumnReader) -> Self {
        Self(Source::Reader(reader))
    }
}

/// What [`Batch::output`](crate::Batch::output) takes: a [`ViewMut`], or a mutable reference to a slice, an array or
/// a vector of [`Element`]s.
pub struct OutputData<'a>(Sink<'a>);

impl<'a> OutputData<'a> {
    /// A flat column of just the output's type.
    pub fn column<T: Storable>(elements: &'a mut [T]) -> Self {
        Self(Sink::Slice(Memory::of_mut(elements)))
    }

    /// A column that `writer` takes block by block.
    pub fn writer(writer: &'a dyn ColumnWriter) -> Self {
        Self(Sink::Writer(writer))
    }
}

impl<'a> From<View<'a>> for InputData<'a> {
    #[inline]
    fn from(view: View<'a>) -> Self {
        Self(Source::View(view.0))
    }
}

impl<'a> From<ViewMut<'a>> for OutputData<'a> {
    #[inline]
    fn from(view: ViewMut<'a>) -> Self {
        Self(Sink::View(view.0))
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

    /// How an input's data is stored.
    #[inline]
    pub fn element(&self, input: usize) -> Option<ElementType> {
        match &self.sources[input] {
            Source::Slice(memory) => Some(memory.element),
            Source::View(view) => Some(view.element),
            Source::Value(value) => value.ty().element(),
            Source::Unbound | Source::Reader(_) => None,
        }
    }

    pub fn bind_both<T: Element>(&mut self, input: usize, output: usize, column: &'a mut [T]) {
        let memory = Memory::of_mut(column);
        (self.sources[input], self.sinks[output]) = (Source::Slice(memory), Sink::Slice(memory));
        self.has_both = true;
    }

    #[inline]
    pub(crate) fn has_views(&self) -> bool {
        self.sources.iter().any(|source| source.view().is_some())
            || self.sinks.iter().any(|sink| sink.view().is_some())
    }

    /// Whether the host reads or writes a column itself, and so sees how often that is done.
    #[inline]
    pub(crate) fn has_callbacks(&self) -> bool {
        self.sources.iter().any(|source| matches!(source, Source::Reader(_)))
            || self.sinks.iter().any(|sink| matches!(sink, Sink::Writer(_)))
    }

    /// Asks an input's reader for rows.
    pub(super) fn read(&self, input: u32, first_row: usize, parts: &mut [f64]) {
        let Source::Reader(reader) = self.sources[input as usize] else { unreachable!("it has a reader") };
        reader.read(first_row, parts);
    }

    /// Gives rows to an output's writer.
    pub(super) fn write(&self, output: u32, first_row: usize, parts: &[f64]) {
        let Sink::Writer(writer) = self.sinks[output as usize] else { unreachable!("it has a writer") };
        writer.write(first_row, parts);
    }

    #[inline]
    pub(crate) fn has_both(&self) -> bool {
        self.has_both
    }

    /// Whether an output can share memory with anything. Borrowed slices cannot.
    #[inline]
    pub(crate) fn may_overlap(&self) -> bool {
        self.has_both || self.has_views()
    }

    pub fn output<T: Element>(&self, output: usize) -> Option<&[T]> {
        let Sink::Slice(Memory { address, rows, element }) = self.sinks[output] else { return None };
        // SAFETY: the slice has this type and is borrowed by `self`, and a run needs `self` mutably.
        (element == T::ELEMENT)
            .then(|| unsafe { std::slice::from_raw_parts(std::ptr::with_exposed_provenance(address), rows) })
    }

    /// Checks that the data fits the types of the inputs, and of the outputs if it `has_outputs`.
    #[inline]
    pub(crate) fn check_types(&self, engine: &Engine, has_outputs: bool) -> Result<()> {
        for (input, source) in engine.inputs.iter().zip(&self.sources) {
            match source {
                Source::Unbound => {}
                Source::Value(value) => check_type(input, value)?,
                _ if input.is_parameter => {
                    return Err(misfit("input", &input.name, "takes one value for all rows, not a column"));
                }
                Source::Slice(memory) => check_slice("input", &input.name, input.ty, memory.element)?,
                Source::Reader(_) => check_callback("input", &input.name, input.ty)?,
                Source::View(view) if holds(input.ty, view.element) => {}
                Source::View(view) => {
                    return Err(wrong_element("input", &input.name, input.ty, view.element));
                }
            }
        }
        for (output, sink) in engine.outputs.iter().zip(&self.sinks).filter(|_| has_outputs) {
            match sink {
                _ if !output.ty.is_number() => {
                    let problem = format!("has the type {}, which only a single call can give", output.ty);
                    return Err(misfit("output", &output.name, &problem));
                }
                Sink::Unbound => return Err(misfit("output", &output.name, "has nowhere to go")),
                Sink::Slice(memory) => check_slice("output", &output.name, output.ty, memory.element)?,
                Sink::Writer(_) => check_callback("output", &output.name, output.ty)?,
                Sink::View(view) if view.element.is_complex() || !output.ty.is_complex() => {}
                Sink::View(view) => {
                    return Err(wrong_element("output", &output.name, output.ty, view.element));
                }
            }
        }
        Ok(())
    }

    /// Checks that each input that `is_needed` has data.
    #[inline]
    pub(crate) fn check_bound(&self, engine: &Engine, is_needed: impl Fn(usize) -> bool) -> Result<()> {
        let is_missing = |&input: &usize| matches!(self.sources[input], Source::Unbound) && is_needed(input);
        let missing = (0..self.sources.len()).find(is_missing);
        missing.map_or(Ok(()), |input| Err(misfit("input", &engine.inputs[input].name, "has no data")))
    }

    /// The count of flat rows, if that or any input has one.
    #[inline]
    pub(crate) fn input_rows(&self, engine: &Engine, mut rows: Option<usize>) -> Result<Option<usize>> {
        for (input, source) in engine.inputs.iter().zip(&self.sources) {
            if let Source::Slice(memory) = source {
                check_length("input", &input.name, memory.rows, &mut rows)?;
            }
        }
        Ok(rows)
    }

    #[inline]
    pub(crate) fn output_rows(&self, engine: &Engine, mut rows: Option<usize>) -> Result<Option<usize>> {
        for (output, sink) in engine.outputs.iter().zip(&self.sinks) {
            if let Sink::Slice(memory) = sink {
                check_length("output", &output.name, memory.rows, &mut rows)?;
            }
        }
        Ok(rows)
    }
}

/// Whether an input can be read from such elements: exactly, or as `f64` is from any number.
fn holds(ty: Type, element: ElementType) -> bool {
    use ElementType::*;
    let is_small = matches!(element, Bool | Int8 | Int16 | UInt8 | UInt16);
    let is_wide_enough = match ty.kind() {
        Kind::Float => true,
        Kind::Float32 => is_small || matches!(element, Float16 | Float32 | Complex64),
        Kind::Int => is_small || matches!(element, Int32 | UInt32 | Int64),
        Kind::Int32 => is_small || element == Int32,
        Kind::Mask | Kind::None => element == Bool,
    };
    is_wide_enough && (ty.is_complex() || !element.is_complex())
}

#[inline]
fn check_slice(role: &str, name: &str, wanted: Type, given: ElementType) -> Result<()> {
    match given {
        _ if wanted.element() == Some(given) => Ok(()),
        ElementType::Float64 | ElementType::Complex128 => {
            Err(wrong_type(role, name, wanted, Type::for_data(given)?))
        }
        _ => Err(wrong_element(role, name, wanted, given)),
    }
}

fn check_callback(role: &str, name: &str, ty: Type) -> Result<()> {
    match ty.kind() {
        Kind::Float => Ok(()),
        _ => Err(misfit(role, name, &format!("has the type {ty}, which needs a view"))),
    }
}

#[inline]
fn check_length(role: &str, name: &str, len: usize, rows: &mut Option<usize>) -> Result<()> {
    match *rows.get_or_insert(len) {
        wanted if wanted == len => Ok(()),
        wanted => Err(misfit(role, name, &format!("has a length of {len}, but should have {wanted}"))),
    }
}

#[cold]
fn wrong_element(role: &str, name: &str, ty: Type, element: ElementType) -> Error {
    misfit(role, name, &format!("has the type {ty}, but its data is {element}"))
}

#[cold]
pub(super) fn misfit(role: &str, name: &str, problem: &str) -> Error {
    Error::new(ErrorKind::Argument, format!("the {role} {} {problem}", quoted(name)))
}
