//! What a program takes and gives: the vocabulary that the caller and every stage share.

use std::fmt;

use crate::array::ElementType;
use crate::array::count::Count;
use crate::error::{Error, ErrorKind, Result, Span};

/// The most own axes of a table, an accumulator or a row array.
pub(crate) const MOST_OWN_AXES: usize = 4;
/// An array of up to so many elements has its lengths compiled in.
pub(crate) const SMALL_ARRAY: usize = 64;

/// The type of an input, an output or a variable. Those after `Handle` exist only in
/// [typed programs](crate::ProgramBuilder::typed).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Type {
    /// An `f64`.
    Scalar,
    /// A pair of `f64`.
    Complex,
    /// An array of scalars. As an input it has one of the [`Role`]s of arrays.
    Array,
    /// An array of complex values.
    ComplexArray,
    /// A reference to an object of the host, or a cursor over an array.
    Handle,
    /// A `bool`.
    Bool,
    /// An `i32`.
    Int32,
    /// An `i64`.
    Int64,
    /// An `f32`.
    Float32,
    /// A pair of `f32`. The name is NumPy's, which counts both parts; in Rust it is a
    /// [`Complex32`](crate::Complex32).
    Complex64,
    /// An array of `bool`.
    BoolArray,
    /// An array of `i32`.
    Int32Array,
    /// An array of `i64`.
    Int64Array,
    /// An array of `f32`.
    Float32Array,
    /// An array of pairs of `f32`.
    Complex64Array,
}

impl Type {
    /// The type in which a typed program reads data. Small integers become `Int32`, `uint32` becomes
    /// `Int64` and `float16` becomes `Float32`. `uint64` is an error, since no type holds it.
    #[inline]
    pub fn for_data(element: ElementType) -> Result<Type> {
        use ElementType::*;
        Ok(match element {
            Bool => Type::Bool,
            Int8 | Int16 | Int32 | UInt8 | UInt16 => Type::Int32,
            Int64 | UInt32 => Type::Int64,
            Float16 | Float32 => Type::Float32,
            Float64 => Type::Scalar,
            Complex64 => Type::Complex64,
            Complex128 => Type::Complex,
            UInt64 => {
                return Err(Error::new(ErrorKind::Type, "a typed program cannot read uint64 data")
                    .help("convert it to int64 if its values are below 2^63, or else to float64"));
            }
        })
    }

    /// How a number of this type, or an element of such an array, is stored. A handle has none.
    #[inline]
    pub fn element(self) -> Option<ElementType> {
        use Type::*;
        match self {
            Scalar | Array => Some(ElementType::Float64),
            Complex | ComplexArray => Some(ElementType::Complex128),
            Bool | BoolArray => Some(ElementType::Bool),
            Int32 | Int32Array => Some(ElementType::Int32),
            Int64 | Int64Array => Some(ElementType::Int64),
            Float32 | Float32Array => Some(ElementType::Float32),
            Complex64 | Complex64Array => Some(ElementType::Complex64),
            Handle => None,
        }
    }

    /// The type of an array of such numbers, if it is the type of a number.
    pub fn array(self) -> Option<Type> {
        Some(match self {
            Type::Scalar => Type::Array,
            Type::Complex => Type::ComplexArray,
            Type::Bool => Type::BoolArray,
            Type::Int32 => Type::Int32Array,
            Type::Int64 => Type::Int64Array,
            Type::Float32 => Type::Float32Array,
            Type::Complex64 => Type::Complex64Array,
            _ => return None,
        })
    }

    /// Whether it is the type of an array.
    #[inline]
    pub fn is_array(self) -> bool {
        !self.is_number() && self != Type::Handle
    }

    /// The type of an array's elements, or else itself.
    #[inline]
    pub(crate) fn number(self) -> Type {
        match self {
            Type::Array => Type::Scalar,
            Type::ComplexArray => Type::Complex,
            Type::BoolArray => Type::Bool,
            Type::Int32Array => Type::Int32,
            Type::Int64Array => Type::Int64,
            Type::Float32Array => Type::Float32,
            Type::Complex64Array => Type::Complex64,
            other => other,
        }
    }

    #[inline]
    pub(crate) fn is_number(self) -> bool {
        matches!(
            self,
            Type::Scalar
                | Type::Complex
                | Type::Bool
                | Type::Int32
                | Type::Int64
                | Type::Float32
                | Type::Complex64
        )
    }

    /// Whether it is a complex number of either width.
    pub(crate) fn is_complex(self) -> bool {
        matches!(self, Type::Complex | Type::Complex64)
    }

    /// Whether only a typed program has it.
    pub(crate) fn needs_typing(self) -> bool {
        !matches!(self.number(), Type::Scalar | Type::Complex | Type::Handle)
    }

    /// How many 64-bit slots a value fills in a kernel's arguments or results. Each holds the bits of
    /// one part, zero-extended.
    pub(crate) fn slots(self) -> usize {
        if self.is_array() { 0 } else { 1 + usize::from(self.is_complex()) }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Type::Scalar => "scalar",
            Type::Complex => "complex",
            Type::Array => "array",
            Type::ComplexArray => "complex array",
            Type::Handle => "handle",
            Type::Bool => "bool",
            Type::Int32 => "int32",
            Type::Int64 => "int64",
            Type::Float32 => "float32",
            Type::Complex64 => "complex64",
            Type::BoolArray => "bool array",
            Type::Int32Array => "int32 array",
            Type::Int64Array => "int64 array",
            Type::Float32Array => "float32 array",
            Type::Complex64Array => "complex64 array",
        })
    }
}

/// How the rows use an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    /// A number for each row.
    Column,
    /// One number or handle for all rows.
    Parameter,
    /// An array for each row: the last axes of its data.
    RowArray,
    /// One array that all rows read.
    Table,
    /// One array that all rows add to.
    Accumulator,
}

/// A value that the caller supplies to a program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Input {
    pub(crate) name: String,
    pub(crate) ty: Type,
    pub(crate) is_parameter: bool,
    pub(crate) is_used: bool,
    pub(crate) is_weak: bool,
    pub(crate) is_condition: bool,
    /// How the caller holds its data, if it has said so.
    pub(crate) stored: Option<ElementType>,
    pub(crate) role: Role,
    /// The length of each own axis, unless it is open.
    pub(crate) shape: Vec<Option<usize>>,
    /// It is a row array whose elements are leaves of the graph.
    pub(crate) is_listed: bool,
    /// What the builder was told of its shape.
    pub(crate) declared: Option<DeclaredShape>,
}

impl Input {
    pub(crate) fn new(name: impl Into<String>, ty: Type, is_parameter: bool) -> Self {
        Self {
            name: name.into(),
            ty,
            is_parameter,
            is_used: false,
            is_weak: false,
            is_condition: false,
            stored: None,
            role: match is_parameter {
                _ if ty.is_array() => Role::Table,
                true => Role::Parameter,
                false => Role::Column,
            },
            shape: if ty.is_array() { vec![None] } else { Vec::new() },
            is_listed: false,
            declared: None,
        }
    }

    /// How the rows use it.
    #[inline]
    pub fn role(&self) -> Role {
        self.role
    }

    /// The length of each own axis of an array, or `None` where any will do.
    #[inline]
    pub fn shape(&self) -> &[Option<usize>] {
        &self.shape
    }

    /// Whether [`data_shape`](crate::ProgramBuilder::data_shape) with this shape would give the same program.
    #[inline]
    pub fn suits(&self, data_shape: &[usize]) -> bool {
        self.declared.as_ref().is_none_or(|declared| declared.suits(data_shape))
    }

    /// The count of its elements, unless that is open.
    pub(crate) fn len(&self) -> Option<usize> {
        self.shape.iter().try_fold(1_usize, |count, &len| count.checked_mul(len?))
    }

    /// The count of real numbers in one row's value, unless it is open, or the input is a table or a handle.
    pub(crate) fn numbers(&self) -> Option<usize> {
        let len = self.len().filter(|_| self.ty.is_number() || self.role == Role::RowArray)?;
        len.checked_mul(self.ty.number().slots())
    }

    /// How many slots it fills in a single row's arguments.
    pub(crate) fn slots(&self) -> usize {
        match self.role {
            Role::RowArray if self.is_listed => self.numbers().unwrap_or(0),
            Role::RowArray => usize::from(!self.is_parameter),
            _ => self.ty.slots(),
        }
    }

    /// Its name in the source.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its type.
    #[inline]
    pub fn ty(&self) -> Type {
        self.ty
    }

    /// Whether one value serves all rows of a batch. Tables, accumulators and handles always do.
    pub fn is_parameter(&self) -> bool {
        self.is_parameter
    }

    /// Whether it is a [weak parameter](crate::ProgramBuilder::weak_parameter).
    pub fn is_weak(&self) -> bool {
        self.is_weak
    }

    /// Whether it is itself a condition, as `c` is in `c ? a : b`, so that it [may have no null](crate::Program::check_null).
    pub fn is_condition(&self) -> bool {
        self.is_condition
    }

    /// Whether the source reads it. A batch need not bind an unused input.
    pub fn is_used(&self) -> bool {
        self.is_used
    }
}

/// A value that a program gives back.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Output {
    pub(crate) name: String,
    pub(crate) ty: Type,
    pub(crate) shape: Vec<Count>,
    pub(crate) is_shared: bool,
}

impl Output {
    pub(crate) fn new(name: String, ty: Type) -> Self {
        Self { name, ty, shape: Vec::new(), is_shared: false }
    }

    /// The length of each own axis of an array, or `None` where it follows from the data.
    pub fn shape(&self) -> Vec<Option<usize>> {
        self.shape.iter().map(Count::constant).collect()
    }

    /// As [`Input::numbers`].
    pub(crate) fn numbers(&self) -> Option<usize> {
        let parts = (self.ty != Type::Handle && !self.is_shared).then(|| self.ty.number().slots());
        self.shape.iter().try_fold(parts?, |count, len| count.checked_mul(len.constant()?))
    }

    /// The position of an input and its own axis whose open length this own axis has, if it has just that.
    pub fn same_length_as(&self, axis: usize) -> Option<(usize, usize)> {
        let count = self.shape.get(axis)?;
        let (input, axis) = count.lengths().next().map(|open| (open.input as usize, open.axis.into()))?;
        (*count == Count::open(input, axis)).then_some((input, axis))
    }

    /// Whether it is one array for all rows, as the derivative of a loss by a table is.
    #[inline]
    pub fn is_shared(&self) -> bool {
        self.is_shared
    }

    /// The variable's name. The program's own value is named after the variable that the last
    /// statement assigns, or else `result`. A derivative is named `dy/dx`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its type.
    #[inline]
    pub fn ty(&self) -> Type {
        self.ty
    }
}

/// A name that the caller can supply, as [`scan`](crate::scan) finds it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FreeName {
    pub(crate) name: String,
    pub(crate) is_required: bool,
    pub(crate) is_array: bool,
    pub(crate) is_accumulator: bool,
}

impl FreeName {
    /// The name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the program needs it. A constant such as `e` can be supplied, but need not be.
    pub fn is_required(&self) -> bool {
        self.is_required
    }

    /// Whether the program uses it as an array, so that it must be a table. One that is not required is to be
    /// supplied only if the caller has an array of that name: otherwise the program declares it.
    #[inline]
    pub fn is_array(&self) -> bool {
        self.is_array
    }

    /// Whether it is an array that the program only adds to.
    #[inline]
    pub fn is_accumulator(&self) -> bool {
        self.is_accumulator
    }
}

/// Two counts that the data must make equal.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct SameLength {
    pub lengths: [Count; 2],
    pub site: Span,
}

/// What the caller has said of an array's shape.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct DeclaredShape {
    pub name: String,
    /// Those of its own axes, with the ones that the data has settled.
    pub lengths: Vec<Option<usize>>,
    pub is_row_shape: bool,
    /// The row shape as it was given.
    pub given: Vec<Option<usize>>,
}

impl DeclaredShape {
    /// The lengths that data of a shape has, where they are given or small or `must_be_fixed`. Data that does not
    /// fit settles none, and the run refuses it.
    pub fn settled(
        &self,
        data: &[usize],
        must_be_fixed: bool,
    ) -> smallvec::SmallVec<[Option<usize>; MOST_OWN_AXES]> {
        let is_small = |lens: &[usize]| {
            lens.iter().fold(1_usize, |count, &len| count.saturating_mul(len.max(1))) <= SMALL_ARRAY
        };
        if !self.is_row_shape {
            let is_fixed = |axis: usize| must_be_fixed || (axis > 0 && is_small(&data[axis..]));
            return (0..data.len()).map(|axis| is_fixed(axis).then_some(data[axis])).collect();
        }
        match data.len().checked_sub(self.given.len()).map(|first| &data[first..]) {
            Some(own) if must_be_fixed || is_small(own) => self
                .given
                .iter()
                .zip(own)
                .map(|(given, &len)| given.or((len > 0 || must_be_fixed).then_some(len)))
                .collect(),
            // A length of 1 broadcasts.
            Some(own) => {
                self.given.iter().zip(own).map(|(given, &len)| given.or((len == 1).then_some(1))).collect()
            }
            None => self.given[..].into(),
        }
    }

    fn suits(&self, data: &[usize]) -> bool {
        [false, true].into_iter().any(|must_be_fixed| self.settled(data, must_be_fixed)[..] == self.lengths)
    }
}

/// What the compiler knows of a host function.
#[derive(Clone, Debug)]
pub(crate) struct HostSignature {
    /// `None` for a partial derivative, which the source cannot name.
    pub name: Option<String>,
    pub parameters: Vec<Type>,
    pub result: Type,
    pub is_pure: bool,
    /// For each parameter, the position among the host functions of its partial derivative.
    pub partials: Vec<Option<u32>>,
}

/// Everything that the caller says about a program, apart from its text.
#[derive(Clone, Debug, Default)]
pub(crate) struct Declarations {
    pub inputs: Vec<Input>,
    /// How the caller holds the data of some inputs.
    pub stored: Vec<(String, ElementType)>,
    pub shapes: Vec<DeclaredShape>,
    /// An undeclared input is an error, and not one more column.
    pub only_declared_inputs: bool,
    /// Variables to give back. With none, the output is the program's value.
    pub outputs: Vec<String>,
    /// Give back the program's value, if it has one, and then every variable that is certain to be
    /// assigned.
    pub all_variables: bool,
    /// Inputs to differentiate by. The derivatives follow the outputs, output by output.
    pub derivatives: Vec<String>,
    /// Give back the derivatives alone, with a slope for each element of a column that is reduced.
    pub is_gradient: bool,
    /// The inputs by which the outputs will be differentiated into a sparse matrix, if they will.
    pub jacobian: Option<Vec<String>>,
    /// Name, real part, and imaginary part if it is complex.
    pub constants: Vec<(String, f64, Option<f64>)>,
    pub hosts: Vec<HostSignature>,
    /// The data has a shape, so `axis=` is allowed.
    pub shaped: bool,
    pub typed: bool,
    pub fast: bool,
    pub limits: crate::Limits,
}
