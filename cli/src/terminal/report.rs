//! Errors and warnings on standard error.

use std::collections::BTreeSet;
use std::fmt::{self, Display};
use std::io::{self, Write};
use std::sync::{Mutex, Once, PoisonError};

use console::{Color, style};

use super::progress;

/// A wrong command line that only shows after it is parsed. Its exit status is 2.
#[derive(Debug)]
pub struct Usage(pub String);

impl Display for Usage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}

pub fn error(error: &anyhow::Error) {
    show("error", Color::Red, &format!("{error:#}"));
}

pub fn warn(message: impl Display) {
    show("warning", Color::Yellow, &message.to_string());
}

/// A warning about the data, which may be read several times.
pub fn warn_once(message: String) {
    static SHOWN: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    if SHOWN.lock().unwrap_or_else(PoisonError::into_inner).insert(message.clone()) {
        warn(message);
    }
}

/// The one warning of a run that has rounded an integer `in_place`.
pub fn warn_of_rounding(in_place: impl Display) {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        warn(format!(
            "an integer in {in_place} has more digits than a float holds, and is rounded\n\
             help: --typed computes exactly with what holds only whole numbers below 2^63"
        ))
    });
}

fn show(level: &str, color: Color, message: &str) {
    let label = format!("{level}:");
    let message = message.strip_prefix(&label).unwrap_or(message).trim();
    let mut text = format!("{} {message}\n", style(label).for_stderr().fg(color).bold());
    for word in ["help:", "note:"] {
        text = text.replace(&format!("\n{word}"), &format!("\n{}", style(word).for_stderr().cyan().bold()));
    }
    // If standard error is closed, there is nowhere left to say so.
    progress::suspend(|| drop(io::stderr().write_all(text.as_bytes())));
}
