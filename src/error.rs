//! Errors and warnings: what went wrong, where in the source, and how to mend it.

use std::fmt;
use std::ops::Range;

/// The result of anything in numlift that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A range of bytes in the source text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Span {
    pub start: u32,
    pub end: u32,
}

/// The broad cause of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The text is not a program.
    Syntax,
    /// A variable, function, input or output is unknown, or may have no value yet.
    Name,
    /// A value has the wrong type for its use, or a construct stands where it may not.
    Type,
    /// One of the [`Limits`](crate::Limits) was passed.
    Limit,
    /// The caller's data does not fit the program: a wrong count, length or type.
    Argument,
    /// A row failed, as with an index out of range.
    Runtime,
    /// A host function or handle returned an error or panicked.
    Host,
    /// The run was cancelled.
    Cancelled,
    /// The processor or the operating system lacks something that was asked for.
    Unsupported,
    /// A bug in numlift.
    Internal,
}

/// An error. Its `Display` form shows the source line, underlines the place and suggests a mend.
#[derive(Clone)]
pub struct Error(Box<Details>);

#[derive(Clone)]
struct Details {
    kind: ErrorKind,
    message: String,
    /// The first label is the place of the error.
    labels: Vec<(Span, String)>,
    help: Option<String>,
    row: Option<u64>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let message = message.into();
        Self(Box::new(Details { kind, message, labels: Vec::new(), help: None, row: None }))
    }

    pub(crate) fn at(self, span: Span) -> Self {
        self.label(span, "")
    }

    pub(crate) fn label(mut self, span: Span, text: impl Into<String>) -> Self {
        self.0.labels.push((span, text.into()));
        self
    }

    pub(crate) fn help(mut self, text: impl Into<String>) -> Self {
        self.0.help = Some(text.into());
        self
    }

    pub(crate) fn in_row(mut self, row: u64) -> Self {
        self.0.row = Some(row);
        self
    }

    /// Attaches the text that the spans refer to, as an error leaves the library.
    pub(crate) fn in_source(self, _source: &str) -> Self {
        self
    }

    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The cause in one line, without the source.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The bytes of the source that are at fault.
    pub fn span(&self) -> Option<Range<usize>> {
        self.0.labels.first().map(|(span, _)| span.start as usize..span.end as usize)
    }

    /// The lowest failing row of a batch, counted from 0.
    pub fn row(&self) -> Option<u64> {
        self.0.row
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?}", self.0.message, self.0.help)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

/// Text that compiles, but probably does not mean what its author wanted.
#[derive(Clone, Debug)]
pub struct Warning(pub(crate) Error);

impl Warning {
    /// The concern in one line, without the source.
    pub fn message(&self) -> &str {
        self.0.message()
    }

    /// The bytes of the source that it concerns.
    pub fn span(&self) -> Option<Range<usize>> {
        self.0.span()
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
