//! Errors and warnings: what went wrong, where in the source, and how to mend it.

mod render;
mod text;

use std::fmt;
use std::ops::Range;

use annotate_snippets::Level;

use crate::limits::Limit;
use render::{Excerpt, render};
use text::printable;
pub(crate) use text::{clipped, listed, nearest, quoted};

/// The most characters in a message, a label or a help.
const LONGEST_TEXT: usize = 800;

/// The result of anything in numlift that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A range of bytes in the source text. The default stands for no place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn of(self, source: &str) -> &str {
        &source[self.start as usize..self.end as usize]
    }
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
    labels: Vec<Label>,
    help: Option<String>,
    name: Option<String>,
    limit: Option<Limit>,
    row: Option<u64>,
    /// The caller's words for the row.
    place: Option<String>,
    index: Option<Box<[usize]>>,
    needs_fixed_lengths: bool,
}

#[derive(Clone)]
struct Label {
    span: Span,
    text: String,
    excerpt: Option<Excerpt>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let message = printable(&message.into(), LONGEST_TEXT);
        Self(Box::new(Details {
            kind,
            message,
            labels: Vec::new(),
            help: None,
            name: None,
            limit: None,
            row: None,
            place: None,
            index: None,
            needs_fixed_lengths: false,
        }))
    }

    pub(crate) fn past(limit: Limit, message: impl Into<String>) -> Self {
        let mut error = Self::new(ErrorKind::Limit, message);
        error.0.limit = Some(limit);
        error
    }

    /// Says that the program might compile if none of its inputs' lengths were open.
    pub(crate) fn needs_fixed_lengths(mut self) -> Self {
        self.0.needs_fixed_lengths = true;
        self
    }

    pub(crate) fn may_pass_with_fixed_lengths(&self) -> bool {
        self.0.needs_fixed_lengths
    }

    pub(crate) fn about(mut self, name: &str) -> Self {
        self.0.name = Some(name.into());
        self
    }

    pub(crate) fn at(self, span: Span) -> Self {
        self.label(span, "")
    }

    pub(crate) fn label(mut self, span: Span, text: impl Into<String>) -> Self {
        if span != Span::default() {
            self.0.labels.push(Label { span, text: printable(&text.into(), LONGEST_TEXT), excerpt: None });
        }
        self
    }

    pub(crate) fn help(mut self, text: impl Into<String>) -> Self {
        self.0.help = Some(printable(&text.into(), LONGEST_TEXT));
        self
    }

    pub(crate) fn in_row(mut self, row: u64) -> Self {
        self.0.row = Some(row);
        self
    }

    pub(crate) fn at_index(mut self, index: &[usize]) -> Self {
        self.0.index = Some(index.into());
        self
    }

    /// Attaches the text that the spans refer to, as an error leaves the library.
    pub(crate) fn in_source(mut self, source: &str) -> Self {
        for label in self.0.labels.iter_mut().filter(|label| label.excerpt.is_none()) {
            label.excerpt = Excerpt::new(source, label.span);
        }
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

    /// The name that has no value, or that is no input or output though it was named as one.
    pub fn name(&self) -> Option<&str> {
        self.0.name.as_deref()
    }

    /// The limit that was passed, if the caller can move it.
    pub fn limit(&self) -> Option<Limit> {
        self.0.limit
    }

    /// Says where the failing row is in the caller's own words, such as "at line 7", in place of its number.
    #[must_use]
    pub fn with_place(mut self, place: &str) -> Self {
        self.0.place = Some(printable(place, LONGEST_TEXT));
        self
    }

    /// The bytes of the source that are at fault.
    pub fn span(&self) -> Option<Range<usize>> {
        self.0.labels.first().map(|label| label.span.start as usize..label.span.end as usize)
    }

    /// The line where the fault starts, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.excerpt().map(|excerpt| excerpt.line)
    }

    /// The character in that line where the fault starts, counted from 1.
    pub fn column(&self) -> Option<usize> {
        self.excerpt().map(|excerpt| excerpt.column)
    }

    fn excerpt(&self) -> Option<&Excerpt> {
        self.0.labels.first()?.excerpt.as_ref()
    }

    /// The lowest failing row of a batch, counted from 0.
    pub fn row(&self) -> Option<u64> {
        self.0.row
    }

    /// The same row as an index into the common shape, if the data has a shape.
    pub fn index(&self) -> Option<&[usize]> {
        self.0.index.as_deref()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        render(&self.0, Level::ERROR, f)
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Two errors are equal if they have the same cause, at the same place and row.
impl PartialEq for Error {
    fn eq(&self, other: &Self) -> bool {
        let facts = |it: &Self| (it.kind(), it.span(), it.row());
        facts(self) == facts(other) && self.message() == other.message()
    }
}

impl Eq for Error {}

impl std::error::Error for Error {}

/// Text that has the value which the rules give, but may hide a slip.
#[derive(Clone)]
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

    /// The line where those bytes start, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.0.line()
    }

    /// The character in that line where they start, counted from 1.
    pub fn column(&self) -> Option<usize> {
        self.0.column()
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        render(&self.0.0, Level::WARNING, f)
    }
}

impl fmt::Debug for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
