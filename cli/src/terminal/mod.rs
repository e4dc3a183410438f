//! What the user sees and does during a run: messages, the progress bar and Ctrl-C.

pub mod interrupt;
pub mod progress;
pub mod report;
