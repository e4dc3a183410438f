//! Statuses, each thread's last error, and the guard that keeps panics from C.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

use numlift::ErrorKind;

/// NUMLIFT_OK, or the broad cause of a failure. Later versions may add causes.
pub type Status = i32;

pub const NUMLIFT_OK: Status = 0;
/// The text is not a program.
pub const NUMLIFT_ERROR_SYNTAX: Status = 1;
/// A variable or a function in the source is unknown, or may have no value yet.
pub const NUMLIFT_ERROR_NAME: Status = 2;
/// A value in the source has the wrong type for its use.
pub const NUMLIFT_ERROR_TYPE: Status = 3;
/// A limit was passed.
pub const NUMLIFT_ERROR_LIMIT: Status = 4;
/// An argument is null, or does not fit the program.
pub const NUMLIFT_ERROR_ARGUMENT: Status = 5;
/// A row failed, as with an index out of range.
pub const NUMLIFT_ERROR_RUNTIME: Status = 6;
/// The run was cancelled.
pub const NUMLIFT_ERROR_CANCELLED: Status = 7;
/// The processor or the operating system lacks something that was asked for.
pub const NUMLIFT_ERROR_UNSUPPORTED: Status = 8;
/// A bug in numlift.
pub const NUMLIFT_ERROR_INTERNAL: Status = 9;
/// A function of yours returned a failure.
pub const NUMLIFT_ERROR_HOST: Status = 10;

pub type Result<T> = std::result::Result<T, Failure>;

#[derive(Clone)]
pub struct Failure {
    status: Status,
    text: CString,
    line: usize,
    column: usize,
    row: Option<u64>,
}

impl Failure {
    fn new(status: Status, text: &str) -> Self {
        Self { status, text: c_string(text), line: 0, column: 0, row: None }
    }

    #[cold]
    pub fn argument(message: impl AsRef<str>) -> Self {
        Self::new(NUMLIFT_ERROR_ARGUMENT, &format!("error: {}", message.as_ref()))
    }
}

impl From<numlift::Error> for Failure {
    #[cold]
    fn from(error: numlift::Error) -> Self {
        let status = match error.kind() {
            ErrorKind::Syntax => NUMLIFT_ERROR_SYNTAX,
            ErrorKind::Name => NUMLIFT_ERROR_NAME,
            ErrorKind::Type => NUMLIFT_ERROR_TYPE,
            ErrorKind::Limit => NUMLIFT_ERROR_LIMIT,
            ErrorKind::Argument => NUMLIFT_ERROR_ARGUMENT,
            ErrorKind::Runtime => NUMLIFT_ERROR_RUNTIME,
            ErrorKind::Host => NUMLIFT_ERROR_HOST,
            ErrorKind::Cancelled => NUMLIFT_ERROR_CANCELLED,
            ErrorKind::Unsupported => NUMLIFT_ERROR_UNSUPPORTED,
            _ => NUMLIFT_ERROR_INTERNAL,
        };
        let (line, column) = (error.line().unwrap_or(0), error.column().unwrap_or(0));
        Self { line, column, row: error.row(), ..Self::new(status, &error.to_string()) }
    }
}

pub fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

thread_local!(static LAST: RefCell<Option<Failure>> = const { RefCell::new(None) });

/// Runs the body of a C function. An error or a panic becomes the thread's last error.
#[inline]
fn attempt<T>(body: impl FnOnce() -> Result<T>) -> std::result::Result<T, Status> {
    let outcome = catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|payload| {
        let message =
            payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref().copied());
        let text = format!("error: a bug in numlift: {}", message.unwrap_or("a panic"));
        Err(Failure::new(NUMLIFT_ERROR_INTERNAL, &text))
    });
    outcome.map_err(|failure| {
        let status = failure.status;
        // A thread that is ending has no place left for it.
        _ = LAST.try_with(|last| last.replace(Some(failure)));
        status
    })
}

#[inline]
pub fn status(body: impl FnOnce() -> Result<()>) -> Status {
    attempt(body).err().unwrap_or(NUMLIFT_OK)
}

/// Gives zero or null on a failure.
#[inline]
pub fn value<T: Default>(body: impl FnOnce() -> Result<T>) -> T {
    attempt(body).unwrap_or_default()
}

/// The first failure in setting up a builder or a batch. It fails the build or the run as well, so
/// that an unchecked status cannot lead to wrong numbers.
#[derive(Default)]
pub struct Mistake(Option<Failure>);

impl Mistake {
    pub fn note(&mut self, outcome: Result<()>) -> Result<()> {
        outcome.inspect_err(|failure| _ = self.0.get_or_insert_with(|| failure.clone()))
    }

    pub fn check(&self) -> Result<()> {
        self.0.clone().map_or(Ok(()), Err)
    }
}

fn last<T>(read: impl FnOnce(&Failure) -> T) -> Option<T> {
    LAST.try_with(|last| last.borrow().as_ref().map(read)).ok().flatten()
}

/// The status of the last call that failed on this thread, or NUMLIFT_OK if none has.
#[unsafe(no_mangle)]
pub extern "C" fn numlift_error_status() -> Status {
    last(|failure| failure.status).unwrap_or(NUMLIFT_OK)
}

/// That error's text, with the place in the source underlined. It is never null, and lasts until
/// the thread's next failure.
#[unsafe(no_mangle)]
pub extern "C" fn numlift_error_message() -> *const c_char {
    last(|failure| failure.text.as_ptr()).unwrap_or(c"".as_ptr())
}

/// That error's line in the source, counted from 1, or 0 if it has none.
#[unsafe(no_mangle)]
pub extern "C" fn numlift_error_line() -> usize {
    last(|failure| failure.line).unwrap_or(0)
}

/// That error's character in its line, counted from 1, or 0 if it has none.
#[unsafe(no_mangle)]
pub extern "C" fn numlift_error_column() -> usize {
    last(|failure| failure.column).unwrap_or(0)
}

/// The lowest row that failed, counted from 0 or from the batch's first row, or -1 if the error has none.
#[unsafe(no_mangle)]
pub extern "C" fn numlift_error_row() -> i64 {
    last(|failure| failure.row?.try_into().ok()).flatten().unwrap_or(-1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        assert_eq!(status(|| panic!("out of order")), NUMLIFT_ERROR_INTERNAL);
        assert_eq!(last(|failure| failure.text.clone()).unwrap(), c"error: a bug in numlift: out of order");
    }
}
