//! The library's errors and warnings as those of `numlift._errors`.

use numlift::ErrorKind;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

pyo3::import_exception!(numlift._errors, Error);
pyo3::import_exception!(numlift._errors, ParseError);
pyo3::import_exception!(numlift._errors, UnknownNameError);
pyo3::import_exception!(numlift._errors, WrongTypeError);
pyo3::import_exception!(numlift._errors, ArgumentError);
pyo3::import_exception!(numlift._errors, LimitError);
pyo3::import_exception!(numlift._errors, RunError);
pyo3::import_exception!(numlift._errors, SourceWarning);

#[cold]
pub fn exception(py: Python<'_>, error: &numlift::Error) -> PyErr {
    let place = error.index().map(|index| match index {
        [] => "in the only row".into(),
        [row] => format!("in row {row}, counting from 0"),
        _ => format!("at index {}", tuple_text(index)),
    });
    translate(py, error, place.as_deref(), error.index())
}

/// For a ufunc, which does not know where its rows lie in the caller's arrays.
#[cold]
pub fn exception_in_no_row(py: Python<'_>, error: &numlift::Error) -> PyErr {
    translate(py, error, Some("in one of the rows"), None)
}

/// `place` stands instead of the library's words for the row that failed.
fn translate(py: Python<'_>, error: &numlift::Error, place: Option<&str>, index: Option<&[usize]>) -> PyErr {
    let text = place.map_or_else(|| error.to_string(), |place| error.clone().with_place(place).to_string());
    let text = text.strip_prefix("error: ").unwrap_or(&text).to_owned();
    let class = match error.kind() {
        ErrorKind::Syntax => py.get_type::<ParseError>(),
        ErrorKind::Name => py.get_type::<UnknownNameError>(),
        ErrorKind::Type => py.get_type::<WrongTypeError>(),
        ErrorKind::Argument => py.get_type::<ArgumentError>(),
        ErrorKind::Limit => py.get_type::<LimitError>(),
        _ => py.get_type::<RunError>(),
    };
    let make = || {
        let value = class.call1((text,))?;
        value.setattr("line", error.line())?;
        value.setattr("column", error.column())?;
        value.setattr("index", index.map(|index| PyTuple::new(py, index)).transpose()?)?;
        Ok(PyErr::from_value(value))
    };
    make().unwrap_or_else(|failure| failure)
}

/// Has PyO3 find each class now, since it does that under a lock.
pub fn load_classes(py: Python<'_>) {
    macro_rules! load {
        ($($class:ty),*) => { $(py.get_type::<$class>();)* };
    }
    load!(Error, ParseError, UnknownNameError, WrongTypeError, ArgumentError, LimitError, RunError);
    load!(SourceWarning, pyo3::panic::PanicException);
}

pub fn warn(py: Python<'_>, text: &str) -> PyResult<()> {
    let text = text.strip_prefix("warning: ").unwrap_or(text);
    py.import("warnings")?.call_method1("warn", (text, py.get_type::<SourceWarning>())).map(drop)
}

/// A shape or an index, as Python writes it.
pub fn tuple_text(numbers: &[usize]) -> String {
    let numbers: Vec<String> = numbers.iter().map(usize::to_string).collect();
    format!("({}{})", numbers.join(", "), if numbers.len() == 1 { "," } else { "" })
}

/// Names in backticks, of which a long list shows only the first.
pub fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    const MOST_SHOWN: usize = 12;
    let mut names = names.into_iter();
    let shown: Vec<String> = names.by_ref().take(MOST_SHOWN).map(|name| format!("`{name}`")).collect();
    match names.count() {
        _ if shown.is_empty() => "none".into(),
        0 => shown.join(", "),
        hidden => format!("{} and {hidden} more", shown.join(", ")),
    }
}

pub fn type_name(value: &Bound<'_, PyAny>) -> String {
    value.get_type().name().map_or_else(|_| "unknown".into(), |name| name.to_string())
}
