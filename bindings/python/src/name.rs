//! The name of an input, as the source and as Python spell it.

use pyo3::prelude::*;
use pyo3::types::PyString;

/// A name that the caller can supply.
pub struct Name {
    pub text: String,
    pub key: Py<PyString>,
    /// How Python stores a variable or a keyword of this name, where that differs.
    pub alias: Option<Py<PyString>>,
    pub is_required: bool,
    pub is_table: bool,
}

impl Name {
    pub fn new(py: Python<'_>, text: &str, is_required: bool, is_table: bool) -> PyResult<Self> {
        let key = PyString::new(py, text);
        Ok(Self { text: text.into(), alias: normalised(&key)?, key: key.unbind(), is_required, is_table })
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
