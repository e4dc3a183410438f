//! Stopping a run from outside.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, ErrorKind};

/// Stops the runs that watch it, from any thread. Clones share one flag.
///
/// ```
/// let token = numlift::CancelToken::new();
/// let program = numlift::Program::builder("while 1; end; 0").cancel(&token).build()?;
/// std::thread::spawn(move || token.cancel());
/// assert_eq!(program.eval(&[]).unwrap_err().kind(), numlift::ErrorKind::Cancelled);
/// # Ok::<(), numlift::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct CancelToken(Arc<AtomicBool>);

impl CancelToken {
    /// A token that is not cancelled.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes runs end with [`ErrorKind::Cancelled`]. It may be called from a signal handler.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Lets runs go on again.
    pub fn reset(&self) {
        self.0.store(false, Ordering::Relaxed);
    }

    /// Whether it has been cancelled, and not reset since.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// Says whether the work in hand is no longer wanted.
pub(crate) type Stop<'a> = &'a dyn Fn() -> bool;

pub(crate) fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, "the run was cancelled")
}
