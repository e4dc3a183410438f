//! Sends a loop or a function in which deferring gains nothing back to its own code, and tries it again now and then.
//!
//! A gate goes by counts and never by a clock, and starts afresh in each outermost call. So a call with the same
//! arguments takes the same way, and gives the same bits.

use std::cell::Cell;

use pyo3::prelude::*;

use super::session::{Session, current};

/// The first turns of a loop pay for plans, so they prove little.
const PATIENCE: u32 = 2;
/// A trial is slower than the plain code by some factor, which this many plain turns hide.
const LONGEST_REST: u32 = 1023;
/// To go back, all that is deferred must be computed. That is worth it only after this many helpers in vain.
const MOST_FRUITLESS_HELPERS: u64 = 200;

/// Counts the trials that gained nothing, and the turns to wait until the next.
#[derive(Clone, Copy, Default)]
pub struct Backoff {
    misses: u32,
    pub rest: u32,
}

impl Backoff {
    pub fn judged(self, has_gained: bool, longest_rest: u32) -> Self {
        let misses = if has_gained { 0 } else { (self.misses + 1).min(PATIENCE + 8) };
        let rest = misses.checked_sub(PATIENCE).map_or(0, |more| (4 << (2 * more)) - 1);
        Self { misses, rest: rest.min(longest_rest) }
    }
}

#[pyclass(frozen, module = "numlift._native")]
pub struct Gate {
    call: Cell<u64>,
    backoff: Cell<Backoff>,
    /// What had been saved when the last turn started, if that was a trial.
    trial: Cell<Option<f64>>,
}

// SAFETY: it is touched only with the GIL.
unsafe impl Sync for Gate {}

impl Gate {
    /// Whether to run the rewritten code. If not, nothing is deferred any longer.
    pub fn admits(&self, session: &Session, py: Python<'_>) -> PyResult<bool> {
        if self.call.replace(session.call.get()) != session.call.get() {
            self.backoff.take();
        }
        let backoff = self.backoff.get();
        if backoff.rest == 0 || !(session.is_idle() || session.fruitless_helpers() > MOST_FRUITLESS_HELPERS) {
            return Ok(true);
        }
        self.backoff.set(Backoff { rest: backoff.rest - 1, ..backoff });
        session.tell(py, "rested", ())?;
        session.settle(py).map(|()| false)
    }

    pub fn judge(&self, has_gained: bool) {
        self.backoff.update(|backoff| backoff.judged(has_gained, LONGEST_REST));
    }
}

#[pymethods]
impl Gate {
    #[new]
    pub fn new() -> Self {
        Self { call: 0.into(), backoff: Cell::default(), trial: None.into() }
    }

    /// Starts a turn of a loop, and says whether to run the rewritten code. A sign is Python's quickest way into C.
    fn __neg__(&self, py: Python<'_>) -> PyResult<bool> {
        let (session, backoff) = (current()?, self.backoff.get());
        // This is all that a plain turn costs.
        let is_resting =
            backoff.rest > 0 && self.trial.get().is_none() && self.call.get() == session.call.get();
        if is_resting && session.is_idle() && !session.is_explaining() {
            self.backoff.set(Backoff { rest: backoff.rest - 1, ..backoff });
            return Ok(false);
        }
        if let Some(before) = self.trial.take().filter(|_| self.call.get() == session.call.get()) {
            self.judge(session.ledger().saved > before);
        }
        let opens = self.admits(session, py)?;
        if opens {
            self.trial.set(Some(session.ledger().saved));
            if !session.is_idle() {
                session.with(py, |graph| graph.turn())?;
            }
        }
        Ok(opens)
    }

    /// The same, after the test of a `while`.
    fn __pos__(&self) -> PyResult<bool> {
        Ok(self.trial.get().is_some() || !current()?.is_idle())
    }
}
