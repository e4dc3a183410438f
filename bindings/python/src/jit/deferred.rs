//! The object that stands for an array which may not be computed yet.
//!
//! It has the size of an `ndarray`, and in the end **becomes** one where it lies. So each local, tuple and cell that
//! holds it then holds a true array, and `is` keeps its meaning.

use std::cell::{Cell, RefCell};
use std::ffi::c_int;
use std::ptr::with_exposed_provenance_mut;
use std::rc::Rc;

use numlift_fuse::{Array, Mask, Region};
use numpy::{PY_ARRAY_API, PyUntypedArrayMethods};
use pyo3::ffi::{self, PyObject, PyTypeObject};
use pyo3::prelude::*;

use super::Object;
use super::memory::owner_of;
use super::objects::{array_over, array_type, is_unique};
use crate::shared::Lazy;

/// The deferred objects of a session. They are not owned: each takes itself out when it ends.
pub type Roll = RefCell<Vec<*mut PyObject>>;

pub enum Stand {
    Array(Array),
    /// `z.real` or `z.imag`, which NumPy gives as a view. It is never written.
    Part(Array, Side),
    /// `values[mask]`, whose length is not known yet. Both have one shape.
    Selection {
        values: Array,
        mask: Rc<Mask>,
        /// The graph is not told, or it would store all the values.
        is_wanted: Cell<bool>,
    },
    /// The call was interrupted before it was computed.
    Lost,
}

#[derive(Clone, Copy)]
pub enum Side {
    Real,
    Imaginary,
}

pub struct Deferred {
    pub stand: Stand,
    pub is_writable: bool,
    /// The operations on few elements that led to it.
    pub small_steps: u8,
}

impl Stand {
    pub fn selection(values: Array, mask: Rc<Mask>) -> Self {
        values.set_wanted(false);
        Self::Selection { values, mask, is_wanted: true.into() }
    }
}

impl From<Stand> for Deferred {
    fn from(stand: Stand) -> Self {
        Self { stand, is_writable: true, small_steps: 0 }
    }
}

impl Deferred {
    /// The array whose buffer it shows.
    pub fn shown(&self) -> Option<&Array> {
        match &self.stand {
            Stand::Array(array) | Stand::Part(array, _) => Some(array),
            _ => None,
        }
    }

    pub fn array(&self) -> Option<&Array> {
        if let Stand::Array(array) = &self.stand { Some(array) } else { None }
    }

    pub fn set_wanted(&self, is_wanted: bool) {
        match &self.stand {
            Stand::Array(array) | Stand::Part(array, _) => array.set_wanted(is_wanted),
            Stand::Selection { is_wanted: own, .. } => own.set(is_wanted),
            Stand::Lost => {}
        }
    }
}

#[repr(C)]
struct Shell {
    header: PyObject,
    deferred: Rc<Deferred>,
    roll: Option<&'static Roll>,
    position: Cell<usize>,
}

static CLASS: Lazy<usize> = Lazy::new();

fn class_pointer() -> *mut PyTypeObject {
    with_exposed_provenance_mut(CLASS.get().copied().unwrap_or(0))
}

/// `None` if NumPy's arrays are not such that an object can become one.
pub fn class(py: Python<'_>) -> PyResult<Option<Object<'_>>> {
    let array = py.import("numpy")?.getattr("ndarray")?;
    let (size, flags): (usize, std::ffi::c_ulong) =
        (array.getattr("__basicsize__")?.extract()?, array.getattr("__flags__")?.extract()?);
    if size < size_of::<Shell>() || flags & (ffi::Py_TPFLAGS_HAVE_GC | ffi::Py_TPFLAGS_HEAPTYPE) != 0 {
        return Ok(None);
    }
    let mut slots =
        [ffi::PyType_Slot { slot: ffi::Py_tp_dealloc, pfunc: dealloc as *mut _ }, Default::default()];
    let mut spec = ffi::PyType_Spec {
        name: c"numlift.Deferred".as_ptr(),
        basicsize: size as c_int,
        itemsize: 0,
        flags: (ffi::Py_TPFLAGS_DEFAULT | ffi::Py_TPFLAGS_DISALLOW_INSTANTIATION) as _,
        slots: slots.as_mut_ptr(),
    };
    let make = || {
        // SAFETY: Python copies what it needs from the specification, but for the name, which is static.
        let class = unsafe { Bound::from_owned_ptr_or_err(py, ffi::PyType_FromSpec(&mut spec))? };
        Ok(class.into_ptr().expose_provenance())
    };
    CLASS.get_or_make(py, make)?;
    // SAFETY: the static keeps it alive.
    Ok(Some(unsafe { Bound::from_borrowed_ptr(py, class_pointer().cast()) }))
}

#[inline]
pub fn is_deferred(object: &Object<'_>) -> bool {
    object.get_type_ptr() == class_pointer()
}

#[inline]
pub fn deferred_of(object: &Object<'_>) -> Option<Rc<Deferred>> {
    // SAFETY: only `new` makes objects of that class.
    is_deferred(object).then(|| unsafe { (*object.as_ptr().cast::<Shell>()).deferred.clone() })
}

#[pyfunction]
pub fn is_selection(object: &Object<'_>) -> bool {
    deferred_of(object).is_some_and(|deferred| matches!(deferred.stand, Stand::Selection { .. }))
}

/// The list that an object is in, unless it is lost.
pub fn roll_of(object: &Object<'_>) -> Option<&'static Roll> {
    // SAFETY: as above.
    is_deferred(object).then(|| unsafe { (*object.as_ptr().cast::<Shell>()).roll })?
}

pub fn new<'py>(py: Python<'py>, roll: &'static Roll, deferred: Deferred) -> PyResult<Object<'py>> {
    // SAFETY: the class is large enough for a shell, and its fields are written before anything can read them.
    unsafe {
        let object = Bound::from_owned_ptr_or_err(py, ffi::PyType_GenericAlloc(class_pointer(), 0))?;
        let (shell, mut listed) = (object.as_ptr().cast::<Shell>(), roll.borrow_mut());
        (&raw mut (*shell).deferred).write(Rc::new(deferred));
        (&raw mut (*shell).roll).write(Some(roll));
        (&raw mut (*shell).position).write(listed.len().into());
        listed.push(object.as_ptr());
        Ok(object)
    }
}

/// Moves a deferred object or an array, to which only its caller's stack refers, into a new one, and leaves a husk.
pub fn moved<'py>(object: &Object<'py>) -> PyResult<Object<'py>> {
    let py = object.py();
    let made = match roll_of(object) {
        Some(roll) => new(py, roll, Stand::Lost.into())?,
        None => numpy::PyArray1::<u8>::zeros(py, 0, false).into_any(),
    };
    assert!(is_unique(object) && made.get_type_ptr() == object.get_type_ptr());
    // SAFETY: both have one class. A shell's place in its roll stays, and nothing points into an array.
    unsafe {
        let (old, new) = (object.as_ptr(), made.as_ptr());
        if is_deferred(object) {
            std::mem::swap(&mut (*old.cast::<Shell>()).deferred, &mut (*new.cast::<Shell>()).deferred);
            unlist(old);
        } else {
            let body = (*array_type()).tp_basicsize as usize - size_of::<PyObject>();
            std::ptr::swap_nonoverlapping(old.add(1).cast::<u8>(), new.add(1).cast(), body);
        }
    }
    Ok(made)
}

/// Gives an object another meaning. One that is lost leaves its session.
pub fn replace(object: &Object<'_>, deferred: Deferred) {
    assert!(is_deferred(object));
    // SAFETY: it is a shell, and no reference into one is ever kept.
    unsafe {
        if matches!(deferred.stand, Stand::Lost) {
            unlist(object.as_ptr());
        }
        (*object.as_ptr().cast::<Shell>()).deferred = Rc::new(deferred);
    }
}

/// # Safety
///
/// It must be a shell.
unsafe fn unlist(object: *mut PyObject) {
    // SAFETY: the caller vouches for this one, and a roll holds only shells.
    unsafe {
        let shell = object.cast::<Shell>();
        let (Some(roll), position) = ((*shell).roll.take(), (*shell).position.get()) else { return };
        let mut listed = roll.borrow_mut();
        listed.swap_remove(position);
        if let Some(moved) = listed.get(position) {
            (*moved.cast::<Shell>()).position.set(position);
        }
    }
}

unsafe extern "C" fn dealloc(object: *mut PyObject) {
    // SAFETY: Python calls it once for each shell, which holds a reference to its class.
    unsafe {
        unlist(object);
        let deferred = (&raw const (*object.cast::<Shell>()).deferred).read();
        ffi::PyObject_Free(object.cast());
        ffi::Py_DECREF(class_pointer().cast());
        drop(deferred);
    }
}

/// Moves a new array, to which nothing else refers, into a deferred object.
pub fn become_array<'py>(object: &Object<'py>, array: Object<'py>) -> Object<'py> {
    assert!(is_deferred(object) && array.get_type_ptr() == array_type() && is_unique(&array));
    // SAFETY: both classes have one size and one allocator, and the collector tracks neither. An array that is new has
    // no pointer into itself, and none to it. Its own memory is freed without its contents, which have moved.
    unsafe {
        let (object, array) = (object.as_ptr(), array.into_ptr());
        unlist(object);
        let deferred = (&raw const (*object.cast::<Shell>()).deferred).read();
        let body = (*array_type()).tp_basicsize as usize - size_of::<PyObject>();
        object.add(1).cast::<u8>().copy_from_nonoverlapping(array.add(1).cast(), body);
        (*object).ob_type = array_type();
        ffi::Py_DECREF(class_pointer().cast());
        ffi::PyObject_Free(array.cast());
        drop(deferred);
    }
    object.clone()
}

/// Turns the objects that show stored buffers into arrays. With one of a buffer's objects, all must be given.
pub fn expose(objects: &[Object<'_>]) -> PyResult<()> {
    for wants_owners in [true, false] {
        for object in objects {
            let (py, Some(deferred)) = (object.py(), deferred_of(object)) else { continue };
            let Some((array, storage)) = deferred.shown().and_then(|it| Some((it, it.storage()?))) else {
                continue;
            };
            if deferred.array().is_some_and(Array::is_owner) {
                owner_of(py, &storage, |made| become_array(object, made))?;
            } else if !wants_owners {
                let owner = owner_of(py, &storage, |made| made)?;
                // SAFETY: the view gets the owner for its base, and NumPy takes over that reference.
                let view = unsafe {
                    let view = array_over(
                        py,
                        &part(array.within(&storage.0), &deferred.stand),
                        deferred.is_writable,
                    )?;
                    if PY_ARRAY_API.PyArray_SetBaseObject(py, view.as_array_ptr(), owner.into_ptr()) != 0 {
                        return Err(PyErr::fetch(py));
                    }
                    view
                };
                become_array(object, view.into_any());
            }
        }
    }
    Ok(())
}

fn part(region: Region, stand: &Stand) -> Region {
    let Stand::Part(_, side) = *stand else { return region };
    let element = numlift_fuse::types::real_part(region.element);
    Region { address: region.address + side as usize * element.size(), element, ..region }
}
