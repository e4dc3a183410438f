//! How NumPy 2's types meet, and numbers in those types.

use numlift::ElementType::{self, *};
use numlift::{Complex32 as Pair32, Complex64 as Pair64, Type};

/// The kinds of type, from the lowest to the highest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    Bool,
    Integer,
    Float,
    Complex,
}

pub(crate) fn kind(element: ElementType) -> Kind {
    match element {
        Bool => Kind::Bool,
        _ if element.is_exact() => Kind::Integer,
        _ if element.is_complex() => Kind::Complex,
        _ => Kind::Float,
    }
}

/// Whether kernels compute in this type.
pub fn is_native(element: ElementType) -> bool {
    matches!(element, Bool | Int32 | Int64 | Float32 | Float64 | Complex64 | Complex128)
}

/// Whether kernels can read this type, as itself or as a wider one.
pub fn is_readable(element: ElementType) -> bool {
    is_native(widened(element))
}

/// The type that a kernel reads this one as.
pub(crate) fn widened(element: ElementType) -> ElementType {
    match element {
        Int8 | Int16 | UInt8 | UInt16 => Int32,
        UInt32 => Int64,
        _ => element,
    }
}

pub(crate) fn program_type(element: ElementType) -> Type {
    match widened(element) {
        Bool => Type::Bool,
        Int32 => Type::Int32,
        Int64 => Type::Int64,
        Float32 => Type::Float32,
        Complex64 => Type::Complex64,
        Complex128 => Type::Complex,
        _ => Type::Scalar,
    }
}

pub(crate) fn table_type(element: ElementType) -> Type {
    match widened(element) {
        Bool => Type::BoolArray,
        Int32 => Type::Int32Array,
        Int64 => Type::Int64Array,
        Float32 => Type::Float32Array,
        Complex64 => Type::Complex64Array,
        Complex128 => Type::ComplexArray,
        _ => Type::Array,
    }
}

/// The type of a complex number's parts.
pub fn real_part(element: ElementType) -> ElementType {
    match element {
        Complex64 => Float32,
        Complex128 => Float64,
        _ => element,
    }
}

/// The least and the greatest value of an integer type.
fn limits(element: ElementType) -> (i64, i64) {
    let unused = 64 - 8 * element.size();
    match element {
        UInt8 | UInt16 | UInt32 => (0, (u64::MAX >> unused) as i64),
        _ => (i64::MIN >> unused, i64::MAX >> unused),
    }
}

/// `promote_types`, for types that kernels can read.
#[inline]
pub fn promote(one: ElementType, other: ElementType) -> ElementType {
    if one == other || other == Bool {
        return one;
    }
    let is_single = |element| matches!(element, Float32 | Complex64) || element.size() <= 2;
    let holds = |wide, narrow| limits(wide).0 <= limits(narrow).0 && limits(narrow).1 <= limits(wide).1;
    match (kind(one).max(kind(other)), is_single(one) && is_single(other)) {
        _ if one == Bool => other,
        (Kind::Complex, true) => Complex64,
        (Kind::Complex, false) => Complex128,
        (Kind::Float, true) => Float32,
        (Kind::Float, false) => Float64,
        _ => [one, other, Int16, Int32]
            .into_iter()
            .find(|&it| holds(it, one) && holds(it, other))
            .unwrap_or(Int64),
    }
}

/// The type in which several meet. They do so alike in any order only if the highest kind comes first.
pub(crate) fn promote_all(elements: impl Iterator<Item = ElementType> + Clone) -> Option<ElementType> {
    Some(elements.clone().fold(elements.max_by_key(|&element| kind(element))?, promote))
}

/// Whether NumPy would write a result of one type to an `out` of another.
pub fn is_same_kind(from: ElementType, to: ElementType) -> bool {
    kind(from) <= kind(to)
}

/// A number as Python has it, with no width of its own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Number {
    /// A truth value.
    Bool(bool),
    /// An integer.
    Integer(i64),
    /// A real number.
    Float(f64),
    /// A real and an imaginary part.
    Complex(f64, f64),
}

/// The bytes of one element.
pub(crate) type Bits = [u8; 16];

impl Number {
    /// Its type where it meets no other.
    pub fn element(self) -> ElementType {
        match self {
            Self::Bool(_) => Bool,
            Self::Integer(_) => Int64,
            Self::Float(_) => Float64,
            Self::Complex(..) => Complex128,
        }
    }

    /// The type in which it meets an array.
    pub(crate) fn beside(self, array: ElementType) -> ElementType {
        match (self, array) {
            _ if kind(self.element()) <= kind(array) => array,
            (Self::Complex(..), Float32) => Complex64,
            _ => self.element(),
        }
    }

    /// `None` if it is complex.
    pub(crate) fn real(self) -> Option<f64> {
        match self {
            Self::Bool(truth) => Some(truth.into()),
            Self::Integer(integer) => Some(integer as f64),
            Self::Float(float) => Some(float),
            Self::Complex(..) => None,
        }
    }

    /// `None` where NumPy might raise an error or warn: for a type of a lower kind, or one that is too narrow.
    pub(crate) fn bits(self, element: ElementType) -> Option<Bits> {
        let (re, im) = match self {
            Self::Complex(re, im) => (re, im),
            _ => (self.real()?, 0.0),
        };
        let whole = if let Self::Integer(integer) = self { integer } else { re as i64 };
        let mut bits = [0; 16];
        let mut put = |parts: &[&[u8]]| {
            for (place, part) in parts.iter().enumerate() {
                bits[place * part.len()..][..part.len()].copy_from_slice(part);
            }
        };
        match element {
            Bool => put(&[&[u8::from(re != 0.0 || im != 0.0)]]),
            _ if kind(self.element()) > kind(element) => return None,
            Int32 => put(&[&i32::try_from(whole).ok()?.to_ne_bytes()]),
            Int64 => put(&[&whole.to_ne_bytes()]),
            // By way of `f64`, a large integer would round twice.
            Float32 | Complex64 if matches!(self, Self::Integer(_)) && whole.unsigned_abs() > 1 << 53 => {
                return None;
            }
            Float32 | Complex64 => put(&[&(re as f32).to_ne_bytes(), &(im as f32).to_ne_bytes()]),
            Float64 | Complex128 => put(&[&re.to_ne_bytes(), &im.to_ne_bytes()]),
            _ => return None,
        }
        Some(bits)
    }

    /// Reads an element of a type that kernels can read.
    pub fn from_bytes(element: ElementType, bytes: &[u8]) -> Self {
        macro_rules! part {
            ($ty:ty, $at:literal) => {
                <$ty>::from_ne_bytes(std::array::from_fn(|k| bytes[$at + k])).into()
            };
        }
        match element {
            Bool => Self::Bool(bytes[0] != 0),
            Int8 => Self::Integer(part!(i8, 0)),
            Int16 => Self::Integer(part!(i16, 0)),
            Int32 => Self::Integer(part!(i32, 0)),
            Int64 => Self::Integer(part!(i64, 0)),
            UInt8 => Self::Integer(part!(u8, 0)),
            UInt16 => Self::Integer(part!(u16, 0)),
            UInt32 => Self::Integer(part!(u32, 0)),
            Float32 => Self::Float(part!(f32, 0)),
            Complex64 => Self::Complex(part!(f32, 0), part!(f32, 4)),
            Complex128 => Self::Complex(part!(f64, 0), part!(f64, 8)),
            _ => Self::Float(part!(f64, 0)),
        }
    }
}

/// A parameter for a kernel.
pub(crate) fn parameter(element: ElementType, bits: &Bits) -> numlift::Value {
    match (Number::from_bytes(element, bits), element) {
        (Number::Bool(truth), _) => numlift::Value::Bool(truth),
        (Number::Integer(integer), Int32) => numlift::Value::Int32(integer as i32),
        (Number::Integer(integer), _) => numlift::Value::Int64(integer),
        (Number::Float(float), Float32) => numlift::Value::Float32(float as f32),
        (Number::Float(float), _) => numlift::Value::Scalar(float),
        (Number::Complex(re, im), Complex64) => numlift::Value::Complex64(Pair32::new(re as f32, im as f32)),
        (Number::Complex(re, im), _) => numlift::Value::Complex(Pair64::new(re, im)),
    }
}
