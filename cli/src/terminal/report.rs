//! Errors and warnings on standard error.

use std::collections::BTreeSet;
use std::fmt::{self, Display};
use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};

use console::{Color, style};

use super::progress;
use crate::wording::printable;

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
    // Some libraries put an error's cause into its own message too.
    let mut causes: Vec<_> = error.chain().map(ToString::to_string).collect();
    causes.dedup_by(|cause, earlier| {
        let is_repeated = earlier.ends_with(&*cause);
        if is_repeated {
            *earlier = std::mem::take(cause);
        }
        is_repeated
    });
    show("error", Color::Red, &causes.join(": "));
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

fn show(level: &str, color: Color, message: &str) {
    let label = format!("{level}:");
    let message = message.strip_prefix(&label).unwrap_or(message).trim();
    // A library's message may quote a file, and must not steer the terminal with it.
    let lines = message
        .lines()
        .map(|line| line.split('\t').map(|part| printable(part, usize::MAX)).collect::<Vec<_>>().join("\t"));
    let message = lines.collect::<Vec<_>>().join("\n");
    let mut text = format!("{} {message}\n", style(label).for_stderr().fg(color).bold());
    for word in ["help:", "note:"] {
        text = text.replace(&format!("\n{word}"), &format!("\n{}", style(word).for_stderr().cyan().bold()));
    }
    // If standard error is closed, there is nowhere left to say so.
    progress::suspend(|| drop(io::stderr().write_all(text.as_bytes())));
}
