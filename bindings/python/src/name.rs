//! The name of an input, as the source and as Python spell it, and what it stands for.

use numlift::FreeName;
use pyo3::prelude::*;
use pyo3::types::PyString;

/// The length of each own axis, unless it is the data's.
pub type RowShape = Vec<Option<usize>>;

/// What the source and the row shapes make of a name.
#[derive(Clone, PartialEq, Eq)]
pub enum Usage {
    /// A number for each row, or one for all.
    Number,
    RowArray(RowShape),
    Table,
    Accumulator,
}

impl Usage {
    /// `free` is absent for an input that the source does not use.
    pub fn of(free: Option<&FreeName>, row_shape: Option<&RowShape>) -> Self {
        match (free, row_shape) {
            (_, Some(shape)) => Self::RowArray(shape.clone()),
            (Some(free), _) if free.is_accumulator() => Self::Accumulator,
            (Some(free), _) if free.is_array() => Self::Table,
            _ => Self::Number,
        }
    }
}

/// A name that the caller can supply.
pub struct Name {
    pub text: String,
    pub key: Py<PyString>,
    /// How Python stores a variable or a keyword of this name, where that differs.
    pub alias: Option<Py<PyString>>,
    pub is_required: bool,
    pub usage: Usage,
}

impl Name {
    pub fn new(py: Python<'_>, text: &str, is_required: bool, usage: Usage) -> PyResult<Self> {
        let key = PyString::new(py, text);
        Ok(Self { text: text.into(), alias: normalised(&key)?, key: key.unbind(), is_required, usage })
    }

    #[inline]
    pub fn is_number(&self) -> bool {
        matches!(self.usage, Usage::Number)
    }

    /// Whether it is one array with no axes of the rows.
    pub fn is_whole_array(&self) -> bool {
        matches!(self.usage, Usage::Table | Usage::Accumulator)
    }

    /// It is empty for all but a row array.
    pub fn row_shape(&self) -> &[Option<usize>] {
        if let Usage::RowArray(shape) = &self.usage { shape } else { &[] }
    }

    /// The count of its numbers in one row, unless the data decides that.
    pub fn fixed_len(&self) -> Option<usize> {
        let count = |count: usize, &len: &Option<usize>| Some(count.saturating_mul(len?));
        self.row_shape().iter().try_fold(1, count).filter(|_| !self.is_whole_array())
    }
}

/// Python puts names in Unicode's form NFKC, so that the micro sign becomes a Greek mu.
fn normalised(name: &Bound<'_, PyString>) -> PyResult<Option<Py<PyString>>> {
    if name.to_str()?.is_ascii() {
        return Ok(None);
    }
    let normal = name.py().import("unicodedata")?.call_method1("normalize", ("NFKC", name))?;
    Ok(if normal.eq(name)? { None } else { Some(normal.cast_into()?.unbind()) })
}
