//! The deferred arrays of one thread, for as long as it is inside a decorated function.

use std::cell::{Cell, LazyCell, RefCell};
use std::rc::Rc;

use numlift_fuse::{Array, Failure, Graph, Ledger, Memory, Options, Region, Window};
use numpy::PyUntypedArray;
use pyo3::exceptions::{PyException, PyRuntimeError};
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Object;
use super::deferred::{self, Deferred, Roll, Stand, deferred_of, is_deferred};
use super::ends::{Ending, is_harmless, referents};
use super::memory::{KEPT_BESIDE_OTHERS, KEPT_BETWEEN_CALLS, Numpy, Store};
use super::objects::{as_array, bytes_of, is_simple, items_of, references, region_of, slice_parts};
use super::selections::select;
use crate::arrays::dtype_of;
use crate::shared::{UnderGil, imported};

/// Each barrier and each store looks at all the deferred arrays.
const MOST_DEFERRED: usize = 400;
/// A larger or deeper container is not searched, and counts as other code's.
const MOST_ITEMS: usize = 64;
const DEEPEST_CONTAINER: usize = 4;
/// From this many bytes on, an array may be more than the system gives.
const WORTH_ASKING: usize = 64 << 20;
/// The nanoseconds that a helper adds to what it leaves to Python, and those of a substitute's own Python.
const HELPER: f64 = 60.0;
const SUBSTITUTE: f64 = 1000.0;
/// Those that it takes to turn a deferred object into an array.
const EXPOSING: f64 = 400.0;
/// Those that an operation on small arrays saves.
const SMALL_OPERATION: f64 = 420.0;
/// Those that the call of a rewritten function adds.
pub const REWRITTEN_CALL: f64 = 500.0;

pub type Objects<'py> = SmallVec<[Object<'py>; 4]>;

pub struct Session {
    graph: RefCell<Graph<Numpy>>,
    pub store: &'static Store,
    roll: Roll,
    /// The calls of decorated functions that have not returned.
    entries: Cell<usize>,
    /// The same for rewritten helpers.
    pub nesting: Cell<usize>,
    /// A number that is new for each outermost call.
    pub call: Cell<u64>,
    helpers: Cell<u64>,
    /// The nanoseconds that were saved apart from the graph.
    saved: Cell<f64>,
    /// The count of helpers when an array was last deferred.
    last_deferral: Cell<u64>,
    /// `None` once other code may have changed what floating-point errors do.
    may_defer: Cell<Option<bool>>,
    /// The outermost call that has made an object whose end, which nothing announces, runs Python code.
    wary_call: Cell<u64>,
    /// Inside one of the package's own versions of NumPy's functions, whose temporaries are not wanted.
    pub is_substituting: Cell<bool>,
    /// The last iterator that a call gave and that runs no other code, until a loop takes it.
    pub quiet_iterator: Cell<Option<Py<PyAny>>>,
    /// The frame of the rewritten function that runs, which keeps its locals past its return.
    pub frame: Cell<Option<Py<PyAny>>>,
    /// The `try` statements around what runs that would catch a `MemoryError`.
    pub catchers: Cell<isize>,
    /// An error that came where none can be raised. The next helper raises it.
    pub late_error: Cell<Option<Box<PyErr>>>,
    /// What `explain` listens with.
    pub listener: RefCell<Option<Py<PyAny>>>,
}

#[derive(Clone, Copy)]
struct Pooled(&'static Session);

// SAFETY: a session is touched only with the GIL, but for its kernels' data.
unsafe impl Send for Pooled {}

/// All that were made, and the count of outermost calls. Threads come and go, and the sessions keep their plans.
static SESSIONS: UnderGil<(Vec<Pooled>, u64)> = UnderGil::new((Vec::new(), 0));

thread_local! {
    static CURRENT: Cell<Option<&'static Session>> = const { Cell::new(None) };
}

/// The session of a helper that is being called.
#[inline]
pub fn current() -> PyResult<&'static Session> {
    let session =
        CURRENT.get().ok_or_else(|| PyRuntimeError::new_err("this code runs only inside numlift.jit"))?;
    session.helpers.update(|count| count + 1);
    session.late_error.take().map_or(Ok(session), |error| Err(*error))
}

/// This thread's session, unless it has none or a signal handler has interrupted its kernel.
pub fn available() -> Option<&'static Session> {
    CURRENT.get().filter(|session| !session.is_busy())
}

/// This thread's session, if plain code may run with nothing done first.
#[inline]
pub fn at_rest() -> Option<&'static Session> {
    let session = CURRENT.get().filter(|it| it.roll.borrow().is_empty() && !it.store.has_parting());
    session.inspect(|session| session.forget_error_state())
}

/// Computes a deferred object that other code has got hold of, as a debugger or another thread can.
pub fn rescue(object: &Object<'_>) -> PyResult<()> {
    let py = object.py();
    while let Some(roll) = deferred::roll_of(object) {
        let found = SESSIONS.borrow(py).0.iter().copied().find(|it| std::ptr::eq(&it.0.roll, roll));
        match found.expect("each roll is a session's").0 {
            session if !session.is_busy() => session.settle(py)?,
            session if CURRENT.get().is_some_and(|own| std::ptr::eq(own, session)) => break,
            _ => py.detach(std::thread::yield_now),
        }
    }
    match is_deferred(object) {
        true => {
            Err(PyRuntimeError::new_err("this array was not computed, because numlift.jit was interrupted"))
        }
        false => Ok(()),
    }
}

impl Session {
    fn new() -> &'static Self {
        let store = Box::leak(Box::default());
        Box::leak(Box::new(Self {
            graph: Graph::new(Numpy(store)).into(),
            store,
            roll: Roll::default(),
            entries: 0.into(),
            nesting: 0.into(),
            call: 0.into(),
            helpers: 0.into(),
            saved: 0.0.into(),
            last_deferral: 0.into(),
            may_defer: None.into(),
            wary_call: 0.into(),
            is_substituting: false.into(),
            quiet_iterator: None.into(),
            frame: None.into(),
            catchers: 0.into(),
            late_error: None.into(),
            listener: None.into(),
        }))
    }

    /// Starts the call of a decorated function. `None` if that interrupts a kernel, as a signal handler can.
    pub fn enter(py: Python<'_>) -> Option<&'static Self> {
        let session = CURRENT.get().unwrap_or_else(|| {
            let (all, calls) = &mut *SESSIONS.borrow(py);
            let session = all.iter().map(|it| it.0).find(|it| it.entries.get() == 0 && !it.is_busy());
            let session = session.unwrap_or_else(|| all.push_mut(Pooled(Self::new())).0);
            *calls += 1;
            session.call.set(*calls);
            session.catchers.set(0);
            session.graph.borrow_mut().begin();
            CURRENT.set(Some(session));
            session
        });
        (!session.is_busy()).then(|| {
            session.entries.update(|count| count + 1);
            session
        })
    }

    pub fn leave(&self, py: Python<'_>) {
        self.entries.update(|count| count - 1);
        if self.entries.get() == 0 {
            CURRENT.set(None);
            self.quiet_iterator.take();
            self.store.trim(py, KEPT_BETWEEN_CALLS);
        }
    }

    fn is_busy(&self) -> bool {
        self.graph.try_borrow_mut().is_err()
    }

    /// Whether nothing is deferred. The caller is then free to run other code.
    #[inline]
    pub fn is_idle(&self) -> bool {
        let is_idle = self.roll.borrow().is_empty();
        if is_idle {
            self.forget_error_state();
            if self.store.has_parting() {
                self.store.part();
            }
        }
        is_idle
    }

    /// Counts the time of a substitute's own Python.
    pub fn count_substitute(&self) {
        self.saved.update(|saved| saved - SUBSTITUTE);
    }

    pub fn count_small(&self) {
        self.saved.update(|saved| saved + SMALL_OPERATION);
    }

    /// The helpers that were called since an array was last deferred.
    pub fn fruitless_helpers(&self) -> u64 {
        self.helpers.get() - self.last_deferral.get()
    }

    /// What the graph has done, with the helpers' own time taken off.
    pub fn ledger(&self) -> Ledger {
        let ledger = self.graph.borrow().ledger();
        Ledger { saved: ledger.saved + self.saved.get() - HELPER * self.helpers.get() as f64, ..ledger }
    }

    pub fn options(&self) -> Options {
        self.graph.borrow().options
    }

    pub fn set_options(&self, options: Options) {
        self.graph.borrow_mut().options = options;
    }

    /// Kernels raise no floating-point errors, so NumPy does the work while those are asked for.
    pub fn may_defer(&self, py: Python<'_>) -> PyResult<bool> {
        if self.may_defer.get().is_none() {
            self.may_defer.set(Some(imported!(py, "numlift._jit._rules", "may_defer").call0()?.is_truthy()?));
        }
        Ok(self.may_defer.get() == Some(true) && self.wary_call.get() != self.call.get())
    }

    /// An object's `__del__` may free or change the memory of an array, as that of `SharedMemory` does.
    pub fn stop_deferring(&self, object: &Object<'_>) -> PyResult<()> {
        self.wary_call.set(self.call.get());
        self.tell(object.py(), "warned", (object,))
    }

    #[inline]
    pub fn forget_error_state(&self) {
        self.may_defer.set(None);
    }

    /// Lends the graph. No Python code may run meanwhile.
    pub fn with<T>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Graph<Numpy>) -> Result<T, Failure>,
    ) -> PyResult<T> {
        let before = self.is_explaining().then(|| self.ledger());
        let outcome = work(&mut self.graph.borrow_mut()).map_err(|failure| match failure {
            Failure::Host => self.store.error.take().expect("the host has kept its reason"),
            Failure::Engine(error) => crate::errors::exception(py, &error),
        })?;
        if let Some((before, after)) = before.map(|before| (before, self.ledger())) {
            self.tell(py, "worked", (after.operations - before.operations, after.passes - before.passes))?;
        }
        Ok(outcome)
    }

    #[inline]
    pub fn is_explaining(&self) -> bool {
        self.listener.borrow().is_some()
    }

    /// Calls a method of the listener, if there is one.
    pub fn tell<'py>(
        &self,
        py: Python<'py>,
        event: &str,
        facts: impl pyo3::call::PyCallArgs<'py>,
    ) -> PyResult<()> {
        let listener = self.listener.borrow().as_ref().map(|listener| listener.bind(py).clone());
        listener.map_or(Ok(()), |listener| listener.call_method1(event, facts).map(drop))
    }

    /// Tells the listener that NumPy or Python does this.
    pub fn tell_left<'py>(
        &self,
        py: Python<'py>,
        what: impl IntoPyObject<'py>,
        operands: &[Object<'py>],
    ) -> PyResult<()> {
        if self.is_explaining() { self.tell(py, "left", (what, PyTuple::new(py, operands)?)) } else { Ok(()) }
    }

    pub fn defer<'py>(
        &'static self,
        py: Python<'py>,
        deferred: impl Into<Deferred>,
    ) -> PyResult<Object<'py>> {
        let deferred = deferred.into();
        deferred.set_wanted(!self.is_substituting.get());
        self.last_deferral.set(self.helpers.get());
        if let Some(array) = deferred.array().filter(|array| self.catchers.get() > 0 && array.is_owner())
            && array.shape().iter().product::<usize>() * array.element().size() >= WORTH_ASKING
        {
            // This raises NumPy's error where it can be caught, and touches no page.
            imported!(py, "numpy", "empty").call1((array.shape(), dtype_of(py, array.element())))?;
        }
        let object = deferred::new(py, &self.roll, deferred)?;
        if self.roll.borrow().len() > MOST_DEFERRED {
            self.settle(py)?;
        }
        Ok(object)
    }

    /// A temporary that has been given a new value.
    pub fn defer_again<'py>(&self, object: &Object<'py>) -> Object<'py> {
        deferred_of(object).inspect(|deferred| deferred.set_wanted(!self.is_substituting.get()));
        self.last_deferral.set(self.helpers.get());
        object.clone()
    }

    fn listed<'py>(&self, py: Python<'py>) -> Objects<'py> {
        // SAFETY: each is alive, since it leaves the roll when it ends.
        self.roll.borrow().iter().map(|&object| unsafe { Bound::from_borrowed_ptr(py, object) }).collect()
    }

    /// The barrier: turns every deferred object into an array, so that other code may run.
    #[inline]
    pub fn settle(&self, py: Python<'_>) -> PyResult<()> {
        if !self.is_idle() {
            self.may_defer.set(None);
            self.realise(py, &self.listed(py))?;
            self.store.part();
        }
        Ok(())
    }

    /// As `settle`, where an object's own code is about to run.
    pub fn settle_for(&self, object: &Object<'_>) -> PyResult<()> {
        if self.is_explaining() && !self.is_idle() {
            self.tell(object.py(), "stopped", (object,))?;
        }
        self.settle(object.py())?;
        self.store.trim(object.py(), KEPT_BESIDE_OTHERS);
        Ok(())
    }

    /// Comes before an object loses so many references.
    pub fn release(&self, object: &Object<'_>, references: usize) -> PyResult<()> {
        self.release_all([object], references)
    }

    /// The same for several, which may share what ends with them.
    #[inline]
    pub fn release_all<'a, 'py: 'a>(
        &self,
        objects: impl IntoIterator<Item = &'a Object<'py>>,
        references: usize,
    ) -> PyResult<()> {
        let mut doubtful = objects.into_iter().filter(|it| !is_harmless(it) && !self.is_idle()).peekable();
        let Some(&first) = doubtful.peek() else { return Ok(()) };
        let losses = doubtful.flat_map(|it| std::iter::repeat_n(it, references));
        let is_loud = Ending::of(first.py(), losses)?.is_loud;
        if is_loud { self.settle_for(first) } else { Ok(()) }
    }

    /// Calls a rewritten function, and then lets its locals end.
    pub fn run<'py>(
        &self,
        py: Python<'py>,
        call: impl FnOnce() -> PyResult<Object<'py>>,
    ) -> PyResult<Object<'py>> {
        let outer = self.frame.take();
        let outcome = call();
        let frame = self.frame.replace(outer).map(|frame| frame.into_bound(py));
        if let Some(error) = self.late_error.take() {
            return Err(*error);
        }
        if self.is_idle() {
            return outcome;
        }
        if is_interruption(py, &outcome) {
            // The locals are given up, but for those that a closure may show to the caller.
            let mut cells = Objects::new();
            frame.inspect(|frame| {
                referents(frame, |it| {
                    let is_cell = it.get_type_ptr() == &raw mut pyo3::ffi::PyCell_Type;
                    cells.extend((is_cell && references(it) > 1).then(|| it.clone()));
                    true
                })
            });
            for held in cells.iter().filter_map(|cell| cell.getattr("cell_contents").ok()) {
                self.realise(py, &deferred_in(&[held]).unwrap_or_default())?;
            }
            return outcome;
        }
        let ending = Ending::of(py, &frame)?;
        if ending.is_loud {
            ending.deferred.iter().for_each(|object| deferred::replace(object, Stand::Lost.into()));
            self.settle(py)?;
        }
        outcome
    }

    /// Gives up what is deferred.
    pub fn abandon(&self, py: Python<'_>) {
        self.listed(py).iter().for_each(|object| deferred::replace(object, Stand::Lost.into()));
    }

    /// Turns these objects into arrays, with all that share their buffers.
    pub fn realise<'py>(&self, py: Python<'py>, objects: &[Object<'py>]) -> PyResult<()> {
        let mut asked: SmallVec<[Rc<Deferred>; 4]> = objects.iter().filter_map(deferred_of).collect();
        if asked.is_empty() {
            return Ok(());
        }
        // A selection must let go of all its values before the next is made.
        asked.retain(|deferred| deferred.shown().is_some());
        let arrays = || asked.iter().filter_map(|deferred| deferred.shown());
        self.with(py, |graph| graph.realise(arrays()))?;
        for object in objects {
            self.select(object)?;
        }
        let mut sharers = self.listed(py);
        let shares = |own: &Array| arrays().any(|array| array.shares_buffer(own));
        sharers.retain(|object| deferred_of(object).is_some_and(|it| it.shown().is_some_and(shares)));
        self.saved.update(|saved| saved - EXPOSING * sharers.len() as f64);
        deferred::expose(&sharers)
    }

    fn select_all(&self, py: Python<'_>) -> PyResult<()> {
        self.listed(py).iter().try_for_each(|object| self.select(object))
    }

    /// Turns an object into an array, if it is a selection.
    fn select(&self, object: &Object<'_>) -> PyResult<()> {
        let (py, own) = (object.py(), deferred_of(object));
        let Some(Stand::Selection { values, mask, .. }) = own.as_ref().map(|it| &it.stand) else {
            return Ok(());
        };
        let picked = select(py, (values, mask), |array, part: Option<&Window>| {
            self.with(py, |graph| {
                let value = graph.read(array)?;
                match part {
                    Some(part) => graph.locate_part(&value, part),
                    None => graph.locate(&value),
                }
            })
        })?;
        if is_deferred(object) {
            deferred::become_array(object, picked);
        }
        Ok(())
    }

    /// Comes before NumPy or Python reads these operands and writes none. It needs only them, if they are plain.
    #[inline]
    pub fn prepare<'py>(&self, py: Python<'py>, operands: &[Object<'py>]) -> PyResult<()> {
        if self.is_idle() {
            return Ok(());
        }
        let mut found = Objects::new();
        match operands.iter().find(|operand| !is_plain(operand, &mut found, DEEPEST_CONTAINER)) {
            Some(foreign) => self.settle_for(foreign),
            None => self.realise(py, &found),
        }
    }

    /// Comes before NumPy makes a large array. What is deferred may not keep more alive than NumPy would.
    pub fn make_room(&self, py: Python<'_>) -> PyResult<()> {
        if !self.is_idle() && self.orphans(py).values().sum::<usize>() > KEPT_BESIDE_OTHERS {
            self.select_all(py)?;
            let orphans = self.orphans(py);
            let is_orphan = |memory: &Rc<dyn Memory>| orphans.contains_key(&Rc::as_ptr(memory).addr());
            self.with(py, |graph| graph.realise_readers(is_orphan, orphans.values().sum()))?;
        }
        self.store.trim(py, KEPT_BESIDE_OTHERS);
        Ok(())
    }

    fn orphans(&self, py: Python<'_>) -> FxHashMap<usize, usize> {
        let block =
            |object: &Object<'_>| Some(Rc::as_ptr(&deferred_of(object)?.shown()?.storage()?.1).addr());
        let shown = LazyCell::new(|| self.listed(py).iter().filter_map(block).collect::<Vec<_>>());
        self.store.orphans(py, |address| shown.contains(&address))
    }

    /// Comes before other threads can see these objects, and so may write to the arrays among them.
    pub fn publish<'py>(&self, py: Python<'py>, objects: &[Object<'py>]) -> PyResult<()> {
        self.prepare(py, objects)?;
        for object in objects.iter().take_while(|_| !self.is_idle()) {
            match (as_array(object), items_of(object)) {
                (Some(array), _) => self.protect(array, None)?,
                (_, Some(items)) => self.publish(py, &Objects::from(items))?,
                _ => {}
            }
        }
        Ok(())
    }

    /// Comes before a value takes the place of another in an object.
    pub fn replace(&self, old: Option<Object<'_>>, value: &Object<'_>) -> PyResult<()> {
        if old.as_ref().is_some_and(|old| old.is(value)) && as_array(value).is_some() {
            return Ok(());
        }
        self.publish(value.py(), std::slice::from_ref(value))?;
        old.map_or(Ok(()), |old| self.release(&old, 2))
    }

    /// Comes before NumPy writes to an array, or to a part of it.
    pub fn protect(&self, array: &Bound<'_, PyUntypedArray>, part: Option<Region>) -> PyResult<()> {
        match part.or_else(|| region_of(array)).or_else(|| bytes_of(array)) {
            Some(region)
                if !self.is_idle() && self.with(array.py(), |graph| Ok(graph.is_read(&region)))? =>
            {
                // The graph would keep all the values of a selection.
                self.select_all(array.py())?;
                self.with(array.py(), |graph| graph.protect(&region))
            }
            _ => Ok(()),
        }
    }

    /// As `prepare`, where NumPy also writes to `target`.
    pub fn prepare_write<'py>(&self, target: &Object<'py>, operands: &[Object<'py>]) -> PyResult<()> {
        self.prepare(target.py(), operands)?;
        self.prepare(target.py(), std::slice::from_ref(target))?;
        as_array(target).map_or(Ok(()), |array| self.protect(array, None))
    }
}

/// Whether a call was ended by Ctrl-C or the like.
pub fn is_interruption<T>(py: Python<'_>, outcome: &PyResult<T>) -> bool {
    outcome.as_ref().is_err_and(|error| !error.is_instance_of::<PyException>(py))
}

/// Whether NumPy can take an object and run no other code. It adds the deferred objects in it to `found`.
fn is_plain<'py>(object: &Object<'py>, found: &mut Objects<'py>, depth: usize) -> bool {
    if is_deferred(object) {
        found.push(object.clone());
        return true;
    }
    let items = || items_of(object).or_else(|| slice_parts(object).map(|parts| &parts[..]));
    is_simple(object)
        || items().is_some_and(|items| {
            depth > 0
                && items.len() <= MOST_ITEMS
                && items.iter().all(|item| is_plain(item, found, depth - 1))
        })
}

/// The deferred objects in these, if they are all plain.
pub fn deferred_in<'py>(objects: &[Object<'py>]) -> Option<Objects<'py>> {
    let mut found = Objects::new();
    objects.iter().all(|object| is_plain(object, &mut found, DEEPEST_CONTAINER)).then_some(found)
}
