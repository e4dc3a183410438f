//! Handles to the host's own objects.

use std::any::{Any, type_name};
use std::fmt;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use crate::runtime::fork::{lineage, watch_forks};

/// Any error of the host's. The program's caller gets it as an [`ErrorKind::Host`] error.
///
/// [`ErrorKind::Host`]: crate::ErrorKind::Host
pub type HostError = Box<dyn std::error::Error + Send + Sync>;

/// An object of the host's that a [`Handle`] can wrap. One that is only passed from one host
/// function to another needs none of the methods.
pub trait HostObject: Any + Send {
    /// Whether it has something left, which makes its handle true.
    fn has_item(&self) -> bool {
        true
    }

    /// `h++`. It is called only while there is something left.
    fn advance(&mut self) -> Result<(), HostError> {
        Err(format!("a `{}` cannot be advanced", type_name::<Self>()).into())
    }

    /// `value(h)`. It is called only while there is something left.
    fn value(&self) -> Result<f64, HostError> {
        Err(format!("a `{}` has no current value", type_name::<Self>()).into())
    }

    /// `remaining(h)`: the count of items, the current one included.
    fn remaining(&self) -> Result<u64, HostError> {
        Err(format!("a `{}` cannot count its items", type_name::<Self>()).into())
    }
}

/// A reference to a [`HostObject`], or the empty handle. Clones refer to the same object, which
/// is dropped with the last of them. Handles are equal if they refer to the same object.
#[derive(Clone, Default)]
pub struct Handle(Option<Arc<Shared<dyn HostObject>>>);

struct Shared<T: ?Sized> {
    kind: &'static str,
    holder: Holder,
    object: Mutex<T>,
}

/// Who holds an object's lock, so that a wait which would never end is an error.
#[derive(Default)]
struct Holder {
    /// 0 stands for none.
    thread: AtomicUsize,
    lineage: AtomicU64,
}

struct Holding<'a>(&'a AtomicUsize);

impl Drop for Holding<'_> {
    fn drop(&mut self) {
        self.0.store(0, Ordering::Relaxed);
    }
}

impl Handle {
    /// Wraps an object.
    pub fn new<T: HostObject>(object: T) -> Self {
        watch_forks();
        let (kind, holder) = (type_name::<T>(), Holder::default());
        Self(Some(Arc::new(Shared { kind, holder, object: Mutex::new(object) })))
    }

    /// The handle that refers to nothing, and is false.
    pub fn empty() -> Self {
        Self(None)
    }

    /// Whether it refers to nothing.
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// Lends the object to `action`. It is an error if the handle is empty, holds another type, or
    /// is already lent: on this thread, or on another when the process was forked.
    pub fn with<T: HostObject, R>(&self, action: impl FnOnce(&mut T) -> R) -> Result<R, HostError> {
        let wrong_kind = || format!("expected a handle to a `{}`, but got {self:?}", type_name::<T>());
        if self.is_empty() {
            return Err(wrong_kind().into());
        }
        self.lend(|object| Ok(action((object as &mut dyn Any).downcast_mut().ok_or_else(wrong_kind)?)))
    }

    pub(crate) fn lend<R>(
        &self,
        action: impl FnOnce(&mut dyn HostObject) -> Result<R, HostError>,
    ) -> Result<R, HostError> {
        thread_local!(static MARK: u8 = const { 0 });
        let this_thread = MARK.with(|mark| std::ptr::from_ref(mark).addr());
        let shared = self.0.as_ref().ok_or("the handle is empty")?;
        let Holder { thread, lineage: holders_lineage } = &shared.holder;
        match thread.load(Ordering::Acquire) {
            holder if holder == this_thread => return Err(format!("{self:?} is in use already").into()),
            1.. if holders_lineage.load(Ordering::Relaxed) != lineage() => {
                return Err(format!("{self:?} was in use when this process was forked").into());
            }
            _ => {}
        }
        let mut object = shared.object.lock().unwrap_or_else(PoisonError::into_inner);
        holders_lineage.store(lineage(), Ordering::Relaxed);
        thread.store(this_thread, Ordering::Release);
        let _holding = Holding(thread);
        action(&mut *object)
    }

    /// Different for each object that is alive, and 0 for the empty handle.
    pub(crate) fn identity(&self) -> usize {
        self.0.as_ref().map_or(0, |shared| Arc::as_ptr(shared).addr())
    }
}

impl PartialEq for Handle {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Handle {}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Some(shared) => write!(f, "a handle to a `{}`", shared.kind),
            None => f.write_str("the empty handle"),
        }
    }
}
