//! What a program takes and gives: the vocabulary that the caller and every stage share.

use std::fmt;

/// The type of an input, an output or a variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Type {
    /// An `f64`.
    Scalar,
    /// A pair of `f64`.
    Complex,
    /// An array of scalars. As an input it is a read-only table that all rows share.
    Array,
    /// An array of complex values.
    ComplexArray,
    /// A reference to an object of the host, or a cursor over an array.
    Handle,
}

impl Type {
    pub(crate) fn is_number(self) -> bool {
        matches!(self, Type::Scalar | Type::Complex)
    }

    /// How many 64-bit slots a value fills in a kernel's arguments or results.
    pub(crate) fn slots(self) -> usize {
        match self {
            Type::Scalar | Type::Handle => 1,
            Type::Complex => 2,
            Type::Array | Type::ComplexArray => 0,
        }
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
        })
    }
}

/// A value that the caller supplies to a program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Input {
    pub(crate) name: String,
    pub(crate) ty: Type,
    pub(crate) is_parameter: bool,
    pub(crate) is_used: bool,
}

impl Input {
    /// Its name in the source.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its type.
    pub fn ty(&self) -> Type {
        self.ty
    }

    /// Whether one value serves all rows of a batch. Tables and handles always do.
    pub fn is_parameter(&self) -> bool {
        self.is_parameter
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
}

impl Output {
    /// The variable's name. The program's own value is named after the variable that the last
    /// statement assigns, or else `result`. A derivative is named `dy/dx`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its type.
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

    /// Whether the program uses it as an array, so that it must be a table.
    pub fn is_array(&self) -> bool {
        self.is_array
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
    /// An undeclared input is an error, and not one more column.
    pub only_declared_inputs: bool,
    /// Variables to give back. With none, the output is the program's value.
    pub outputs: Vec<String>,
    /// Give back the program's value, if it has one, and then every variable that is certain to be
    /// assigned.
    pub all_variables: bool,
    /// Inputs to differentiate by. The derivatives follow the outputs, output by output.
    pub derivatives: Vec<String>,
    /// Name, real part, and imaginary part if it is complex.
    pub constants: Vec<(String, f64, Option<f64>)>,
    pub hosts: Vec<HostSignature>,
    /// The data has a shape, so `axis=` is allowed.
    pub shaped: bool,
    pub fast: bool,
    pub limits: crate::Limits,
}
