//! The values that pass between a program and its caller.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use num_complex::{Complex32, Complex64};

use super::Handle;
use crate::array::shape::{Shape, is_countable, packed_strides, shape_text};
use crate::array::strided::Strided;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::ir::buckets::{NO_INDEX, build_index};
use crate::interface::Type;
use crate::runtime::fork::OnceBox;

/// A value of any type. As an argument, a number can also stand for one of a type that holds all of its own.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// A scalar. It can stand for a complex.
    Scalar(f64),
    /// A complex.
    Complex(Complex64),
    /// An array of scalars or of complex values.
    Array(Table),
    /// A handle.
    Handle(Handle),
    /// A truth value of a typed program.
    Bool(bool),
    /// An `int32` of a typed program.
    Int32(i32),
    /// An `int64` of a typed program.
    Int64(i64),
    /// A `float32` of a typed program.
    Float32(f32),
    /// A `complex64` of a typed program, which is two `f32`.
    Complex64(Complex32),
}

impl Value {
    /// Its type.
    pub fn ty(&self) -> Type {
        match self {
            Value::Scalar(_) => Type::Scalar,
            Value::Complex(_) => Type::Complex,
            Value::Array(table) => table.ty(),
            Value::Handle(_) => Type::Handle,
            Value::Bool(_) => Type::Bool,
            Value::Int32(_) => Type::Int32,
            Value::Int64(_) => Type::Int64,
            Value::Float32(_) => Type::Float32,
            Value::Complex64(_) => Type::Complex64,
        }
    }

    /// The number, if it is real. An `int64` is rounded to the nearest `f64`.
    pub fn as_scalar(&self) -> Option<f64> {
        match *self {
            Value::Scalar(scalar) => Some(scalar),
            Value::Float32(float) => Some(float.into()),
            _ => self.as_integer().map(|integer| integer as f64),
        }
    }

    /// The number, if it is an integer or a `bool`.
    pub fn as_integer(&self) -> Option<i64> {
        match *self {
            Value::Bool(holds) => Some(holds.into()),
            Value::Int32(integer) => Some(integer.into()),
            Value::Int64(integer) => Some(integer),
            _ => None,
        }
    }

    /// The number, if it is one of any type.
    pub fn as_complex(&self) -> Option<Complex64> {
        match *self {
            Value::Complex(complex) => Some(complex),
            Value::Complex64(complex) => Some(Complex64::new(complex.re.into(), complex.im.into())),
            _ => self.as_scalar().map(Complex64::from),
        }
    }

    /// Whether every value of its type is also one of `ty`.
    pub(crate) fn fits(&self, ty: Type) -> bool {
        self.ty() == ty
            || match self {
                Value::Bool(_) => ty.is_number(),
                Value::Int32(_) => matches!(ty, Type::Int64 | Type::Scalar | Type::Complex),
                Value::Float32(_) => matches!(ty, Type::Complex64 | Type::Scalar | Type::Complex),
                Value::Scalar(_) | Value::Complex64(_) => ty == Type::Complex,
                _ => false,
            }
    }

    /// What a kernel finds at `Words::input`. A table's address is valid while the table lives.
    pub(crate) fn words(&self) -> [u64; 3] {
        match self {
            Value::Scalar(scalar) => [scalar.to_bits(), 0, 0],
            Value::Complex(complex) => [complex.re.to_bits(), complex.im.to_bits(), 0],
            Value::Array(table) => {
                let address = table.words().as_ptr().expose_provenance();
                [address as u64, (table.words().len() as f64).to_bits(), table.buckets_address() as u64]
            }
            Value::Handle(_) => [0; 3],
            Value::Bool(holds) => [u64::from(*holds), 0, 0],
            Value::Int32(integer) => [integer.cast_unsigned().into(), 0, 0],
            Value::Int64(integer) => [integer.cast_unsigned(), 0, 0],
            Value::Float32(float) => [float.to_bits().into(), 0, 0],
            Value::Complex64(complex) => [complex.re.to_bits().into(), complex.im.to_bits().into(), 0],
        }
    }

    /// The same for an input of the type `ty`, which the value `fits`.
    pub(crate) fn words_as(&self, ty: Type) -> [u64; 3] {
        match (self.ty() != ty).then(|| self.as_complex()).flatten() {
            Some(number) => Value::nearest(ty, number).words(),
            None => self.words(),
        }
    }

    /// The number of the type `ty` that these slots hold.
    pub(crate) fn from_words(ty: Type, [first, second]: [u64; 2]) -> Value {
        let single = |bits: u64| f32::from_bits(bits as u32);
        match ty {
            Type::Complex => Complex64::new(f64::from_bits(first), f64::from_bits(second)).into(),
            Type::Bool => Value::Bool(first != 0),
            Type::Int32 => Value::Int32(first as i32),
            Type::Int64 => Value::Int64(first as i64),
            Type::Float32 => Value::Float32(single(first)),
            Type::Complex64 => Complex32::new(single(first), single(second)).into(),
            _ => Value::Scalar(f64::from_bits(first)),
        }
    }

    /// A number converted to the type `ty`.
    pub(crate) fn nearest(ty: Type, number: Complex64) -> Value {
        Value::from_words(ty, [number.re, number.im].map(|part| ty.kind().bits_of_f64(part)))
    }

    pub(crate) fn table_len(&self) -> usize {
        if let Value::Array(table) = self { table.words().len() } else { 0 }
    }
}

macro_rules! value_from {
    ($($variant:ident($ty:ty)),*) => {$(
        impl From<$ty> for Value {
            fn from(value: $ty) -> Self {
                Value::$variant(value)
            }
        }
    )*};
}

value_from!(Scalar(f64), Complex(Complex64), Array(Table), Handle(Handle));
value_from!(Bool(bool), Int32(i32), Int64(i64), Float32(f32), Complex64(Complex32));

/// A read-only array, which all rows share. Clones share the elements. The tables of a typed program
/// are made with `from`:
///
/// ```
/// use numlift::{Table, Type, Value};
///
/// let counts = Table::from(&[3i32, 5][..]);
/// assert_eq!((counts.ty(), counts.get(1)), (Type::Int32Array, Some(Value::Int32(5))));
/// ```
#[derive(Clone)]
pub struct Table(Arc<Elements>, Option<Arc<Shape>>);

struct Elements {
    /// The bits of each part, zero-extended.
    words: Vec<f64>,
    /// The type of one element.
    element: Type,
    /// Found once, so that `interp` need not look at the whole table on each call.
    is_sorted: bool,
    /// Made once enough searches are due to pay for it.
    buckets: OnceBox<Option<Vec<f64>>>,
    searches: AtomicUsize,
    /// The parts as `f64`, if the words are not that already and someone has asked.
    converted: OnceBox<Vec<f64>>,
    /// The parts side by side, if they are those of `complex64` and a kernel reads them by address.
    singles: OnceBox<Vec<f32>>,
}

impl Table {
    /// A table of scalars.
    pub fn new(values: impl Into<Vec<f64>>) -> Self {
        Self::from_words(values.into(), Type::Scalar)
    }

    /// A table of complex values.
    pub fn complex(values: impl AsRef<[Complex64]>) -> Self {
        Self::from_words(
            values.as_ref().iter().flat_map(|value| [value.re, value.im]).collect(),
            Type::Complex,
        )
    }

    /// `ty` is the type of the array, or of one element.
    pub(crate) fn from_words(words: Vec<f64>, ty: Type) -> Self {
        let kind = ty.kind();
        let number = |word: &f64| kind.to_f64(word.to_bits());
        let is_ordered =
            if ty.needs_typing() { words.iter().map(number).is_sorted() } else { words.is_sorted() };
        let is_sorted = is_ordered && !words.first().is_some_and(|first| number(first).is_nan());
        Self(
            Arc::new(Elements {
                words,
                element: ty.number(),
                is_sorted,
                buckets: OnceBox::new(),
                searches: AtomicUsize::new(0),
                converted: OnceBox::new(),
                singles: OnceBox::new(),
            }),
            None,
        )
    }

    /// The same elements in C order along several axes.
    pub fn with_shape(self, shape: &[usize]) -> Result<Self> {
        if !is_countable(shape) || shape.iter().product::<usize>() != self.len() {
            let message = format!("{} elements do not have the shape {}", self.len(), shape_text(shape));
            return Err(Error::new(ErrorKind::Argument, message));
        }
        Ok(Self(self.0, (shape.len() != 1).then(|| Arc::new(shape.into()))))
    }

    /// The length of each axis.
    pub fn shape(&self) -> Vec<usize> {
        self.1.as_ref().map_or_else(|| vec![self.len()], |shape| shape.to_vec())
    }

    /// Where its elements lie. One of a single axis takes the shape `wanted`, if that has as many.
    pub(crate) fn strided(&self, wanted: Option<&[usize]>) -> Strided {
        let (flat, element) = ([self.len()], self.0.element.element().expect("an element is a number"));
        let wanted = wanted.filter(|shape| is_countable(shape) && shape.iter().product::<usize>() == flat[0]);
        let shape = self.1.as_ref().map(|shape| &shape[..]).or(wanted).unwrap_or(&flat);
        let single = |word: &f64| f32::from_bits(word.to_bits() as u32);
        let (address, size) = match self.0.element {
            Type::Complex64 => (
                self.0
                    .singles
                    .get_or_init(|| self.words().iter().map(single).collect())
                    .as_ptr()
                    .expose_provenance(),
                8,
            ),
            ty => (self.words().as_ptr().expose_provenance(), 8 * ty.slots()),
        };
        Strided::new(address, element, shape, &packed_strides(shape, 0..shape.len(), size))
    }

    /// Its type, which is one of those of arrays.
    pub fn ty(&self) -> Type {
        self.0.element.array().expect("an element is a number")
    }

    /// Whether its elements are complex.
    pub fn is_complex(&self) -> bool {
        self.0.element.is_complex()
    }

    /// The count of elements.
    pub fn len(&self) -> usize {
        self.words().len() >> u8::from(self.is_complex())
    }

    /// Whether it has no elements.
    pub fn is_empty(&self) -> bool {
        self.words().is_empty()
    }

    /// The element at a position in C order, in its own type.
    pub fn get(&self, position: usize) -> Option<Value> {
        let parts = self.words().chunks(self.0.element.slots()).nth(position)?;
        Some(Value::from_words(self.0.element, [parts[0], parts[parts.len() - 1]].map(f64::to_bits)))
    }

    /// The elements as `f64`. A complex one is its real part and then its imaginary part.
    pub fn parts(&self) -> &[f64] {
        let Elements { words, element, converted, .. } = &*self.0;
        if !element.needs_typing() {
            return words;
        }
        converted.get_or_init(|| words.iter().map(|word| element.kind().to_f64(word.to_bits())).collect())
    }

    pub(crate) fn words(&self) -> &[f64] {
        &self.0.words
    }

    /// Says that `interp` is about to search it for so many rows.
    pub(crate) fn expect_searches(&self, rows: usize) {
        let Elements { is_sorted, buckets, searches, .. } = &*self.0;
        if *is_sorted && buckets.get().is_none() {
            let total = searches.fetch_add(rows, Ordering::Relaxed).saturating_add(rows);
            if total >= 2 * self.len() + 100 {
                buckets.get_or_init(|| build_index(self.parts()));
            }
        }
    }

    fn buckets_address(&self) -> usize {
        let index = self.0.buckets.get().and_then(Option::as_deref).unwrap_or(&NO_INDEX);
        if self.0.is_sorted { index.as_ptr().expose_provenance() } else { 0 }
    }

    fn values(&self) -> impl Iterator<Item = Value> {
        (0..self.len()).filter_map(|position| self.get(position))
    }
}

macro_rules! table_from {
    ($($variant:ident($ty:ty)),*) => {$(
        impl From<&[$ty]> for Table {
            fn from(values: &[$ty]) -> Self {
                let words = |&value| Value::$variant(value).words().into_iter().take(Type::$variant.slots());
                Self::from_words(values.iter().flat_map(words).map(f64::from_bits).collect(), Type::$variant)
            }
        }
    )*};
}

table_from!(
    Scalar(f64),
    Complex(Complex64),
    Bool(bool),
    Int32(i32),
    Int64(i64),
    Float32(f32),
    Complex64(Complex32)
);

impl PartialEq for Table {
    fn eq(&self, other: &Self) -> bool {
        self.ty() == other.ty() && self.1 == other.1 && self.values().eq(other.values())
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Table")?;
        f.debug_list().entries(self.values()).finish()
    }
}
