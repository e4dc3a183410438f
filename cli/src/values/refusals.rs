//! What the program cannot take in a column, which only the column's reader can find.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::{Result, bail};
use numlift::Program;

#[derive(Clone, Debug, Default)]
pub struct Refusals {
    rounded: Option<numlift::Error>,
    null: Option<numlift::Error>,
    /// What the reader has met. All copies share them.
    has_rounded: Arc<AtomicBool>,
    has_null: Arc<AtomicBool>,
}

impl Refusals {
    /// Those for the program's input at this position. In a column of floats, a whole number is a float too.
    pub fn new(program: &Program, input: usize, has_integers: bool) -> Self {
        let rounded = has_integers.then(|| program.check_rounded(input).err()).flatten();
        Self { rounded, null: program.check_null(input).err(), ..Self::default() }
    }

    /// For an integer that is read as a float which differs from it.
    pub fn check_rounded(&self, place: impl FnOnce() -> String) -> Result<()> {
        self.has_rounded.store(true, Relaxed);
        refuse(self.rounded.as_ref(), "that integer", place)
    }

    /// For a missing value that is read as NaN.
    pub fn check_null(&self, place: impl FnOnce() -> String) -> Result<()> {
        self.has_null.store(true, Relaxed);
        refuse(self.null.as_ref(), "that null", place)
    }

    pub fn has_rounded(&self) -> bool {
        self.has_rounded.load(Relaxed)
    }

    pub fn has_null(&self) -> bool {
        self.has_null.load(Relaxed)
    }
}

fn refuse(error: Option<&numlift::Error>, what: &str, place: impl FnOnce() -> String) -> Result<()> {
    let Some(error) = error else { return Ok(()) };
    bail!("{}\nnote: {what} is in {}", error.to_string().trim_start_matches("error: ").trim_end(), place())
}
