//! Sends a loop or a function in which deferring gains nothing back to its own code, and tries it again now and then.
//!
//! A gate goes by counts and never by a clock, and starts afresh in each outermost call. So a call with the same
//! arguments takes the same way, and gives the same bits.
//!
//! A kernel's `exp` or `sum` may round otherwise than NumPy's, so a trial with such work counts as a gain. Code that
//! does the same each time then never rests, and keeps its bits.

use std::cell::{Cell, RefCell};

use numlift_fuse::Ledger;
use pyo3::PyTypeInfo;
use pyo3::ffi::{self, PyObject};
use pyo3::prelude::*;

use super::Object;
use super::memory::KEPT_BESIDE_OTHERS;
use super::session::{Session, at_rest, current};
use crate::entry::enter;

/// The first turns of a loop pay for plans, so they prove little.
const PATIENCE: u8 = 2;
/// A trial is slower than the plain code by some factor, which this many plain turns hide.
const LONGEST_REST: u32 = 1023;
/// To go back, all that is deferred must be computed. That is worth it only after this many helpers in vain.
const MOST_FRUITLESS_HELPERS: u64 = 200;

/// Counts the trials that gained nothing, and the turns to wait until the next.
#[derive(Clone, Copy, Default)]
pub struct Backoff {
    misses: u8,
    rest: u32,
}

impl Backoff {
    /// After one more plain turn, if one is due.
    #[inline]
    pub fn rested(self) -> Option<Self> {
        Some(Self { rest: self.rest.checked_sub(1)?, ..self })
    }

    /// After a trial that started with the ledger `before`, and must have saved more than `cost` nanoseconds.
    pub fn judged(self, session: &Session, before: Ledger, cost: f64, longest_rest: u32) -> Self {
        let after = session.ledger();
        let stays_open = after.inexact > before.inexact || after.saved > before.saved + cost;
        let misses = if stays_open { 0 } else { (self.misses + 1).min(PATIENCE + 8) };
        let rest = misses.checked_sub(PATIENCE).map_or(0, |more| (4 << (2 * more)) - 1);
        Self { misses, rest: rest.min(longest_rest) }
    }
}

type Call = (&'static Session, u64);

#[derive(Default)]
#[pyclass(frozen, module = "numlift._native")]
pub struct Gate {
    /// The outermost call that the next two fields are about.
    call: Cell<Option<Call>>,
    backoff: Cell<Backoff>,
    /// The ledger at the start of the turn that runs, if that is a trial.
    trial: Cell<Option<Ledger>>,
    /// The same for the calls of other threads.
    others: RefCell<Vec<(Call, Backoff, Option<Ledger>)>>,
}

// SAFETY: it is touched only with the GIL.
unsafe impl Send for Gate {}
// SAFETY: as above.
unsafe impl Sync for Gate {}

impl Gate {
    #[inline]
    fn is_claimed_by(&self, session: &Session) -> bool {
        self.call.get().is_some_and(|(_, call)| call == session.call.get())
    }

    fn claim(&self, session: &'static Session) {
        if !self.is_claimed_by(session) {
            let (mut others, call) = (self.others.borrow_mut(), session.call.get());
            let last = self.call.replace(Some((session, call)));
            others.extend(last.map(|last| (last, self.backoff.take(), self.trial.take())));
            others.retain(|&((session, call), ..)| session.call.get() == call);
            if let Some((_, backoff, trial)) = others.extract_if(.., |other| other.0.1 == call).next() {
                self.backoff.set(backoff);
                self.trial.set(trial);
            }
        }
    }

    /// The ledger, if the rewritten code is to run. If not, nothing is deferred any longer.
    pub fn admit(&self, session: &'static Session, py: Python<'_>) -> PyResult<Option<Ledger>> {
        self.claim(session);
        let may_rest = |_: &_| session.is_idle() || session.fruitless_helpers() > MOST_FRUITLESS_HELPERS;
        let Some(rested) = self.backoff.get().rested().filter(may_rest) else {
            return Ok(Some(session.ledger()));
        };
        self.backoff.set(rested);
        session.tell(py, "rested", ())?;
        session.settle(py)?;
        session.store.trim(py, KEPT_BESIDE_OTHERS);
        Ok(None)
    }

    pub fn judge(&self, session: &'static Session, trial: Ledger, cost: f64) {
        self.claim(session);
        self.backoff.update(|backoff| backoff.judged(session, trial, cost, LONGEST_REST));
    }

    fn end_turn(&self, session: &'static Session) {
        self.claim(session);
        self.trial.take().inspect(|&trial| self.judge(session, trial, 0.0));
    }

    /// Starts a turn of a loop, and says whether to run the rewritten code.
    fn start_turn(&self, py: Python<'_>) -> PyResult<bool> {
        let session = current()?;
        self.end_turn(session);
        let Some(trial) = self.admit(session, py)? else { return Ok(false) };
        self.trial.set(Some(trial));
        if !session.is_idle() {
            session.with(py, |graph| graph.turn())?;
        }
        Ok(true)
    }

    /// The same, after the test of a `while`.
    fn resume_turn(&self, _: Python<'_>) -> PyResult<bool> {
        let session = current()?;
        self.claim(session);
        Ok(self.trial.get().is_some() || !session.is_idle())
    }

    /// All that a plain turn costs. False if there is more to do.
    #[inline]
    fn rests(&self, starts_turn: bool) -> bool {
        at_rest().is_some_and(|session| self.is_claimed_by(session) && !session.is_explaining())
            && self.trial.get().is_none()
            && (!starts_turn || self.backoff.get().rested().map(|it| self.backoff.set(it)).is_some())
    }
}

/// `-gate` and `+gate`. A sign is Python's quickest way into C, and a plain turn needs nothing of PyO3's.
unsafe extern "C" fn sign<const STARTS_TURN: bool>(this: *mut PyObject) -> *mut PyObject {
    // SAFETY: Python calls a gate's slot with the GIL and a gate.
    unsafe {
        let gate = Bound::ref_from_ptr(Python::assume_attached(), &this).cast_unchecked::<Gate>().get();
        if gate.rests(STARTS_TURN) {
            return ffi::Py_NewRef(ffi::Py_False());
        }
        let (ask, mut opens) = (if STARTS_TURN { Gate::start_turn } else { Gate::resume_turn }, false);
        match enter(|py| ask(gate, py).map(|answer| opens = answer)) {
            0 => ffi::PyBool_FromLong(opens.into()),
            _ => std::ptr::null_mut(),
        }
    }
}

pub fn fill_slots(py: Python<'_>) {
    // SAFETY: a class on the heap has a table of its own, and this one has no objects yet.
    let slots = unsafe { &mut *(*Gate::type_object_raw(py)).tp_as_number };
    slots.nb_negative = Some(sign::<true>);
    slots.nb_positive = Some(sign::<false>);
}

#[pymethods]
impl Gate {
    #[new]
    fn new() -> Self {
        Self::default()
    }
}

/// Comes after a loop, and after each item of a comprehension, which it hands on.
#[pyfunction]
#[pyo3(signature = (gate, item = None, /))]
pub fn end_turn<'py>(gate: &Gate, item: Option<Object<'py>>) -> PyResult<Option<Object<'py>>> {
    gate.end_turn(current()?);
    Ok(item)
}
