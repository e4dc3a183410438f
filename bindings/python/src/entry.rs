//! The ways in from C that PyO3 lacks: callbacks that come with the GIL, and calls by vectorcall.

use std::ffi::c_int;
use std::ptr::{from_mut, from_ref, null_mut};

use pyo3::ffi::{self, PyObject};
use pyo3::impl_::trampoline::get_trampoline_function;
use pyo3::prelude::*;
use pyo3::pyclass::boolean_struct::True;
use pyo3::types::{IntoPyDict, PyDict, PyTuple};
use pyo3::{PyClass, PyTypeInfo};

/// Gives 0, or else -1 with the error or the panic raised. It is for a thread that has the GIL, where
/// `Python::attach` would ask for it again, and in a subinterpreter wait for itself.
///
/// # Safety
///
/// The thread must have the GIL.
#[inline]
pub unsafe fn enter(mut work: impl FnMut(Python<'_>) -> PyResult<()>) -> c_int {
    type Work<'a> = &'a mut dyn FnMut(Python<'_>) -> PyResult<()>;
    unsafe fn run(py: Python<'_>, work: *mut PyObject) -> PyResult<c_int> {
        // SAFETY: the trampoline passes on the pointer below, untouched.
        unsafe { (*work.cast::<Work<'_>>())(py).map(|()| 0) }
    }
    let mut work: Work<'_> = &mut work;
    // SAFETY: the caller vouches for the GIL.
    unsafe { get_trampoline_function!(inquiry, run)(from_mut(&mut work).cast()) }
}

/// The arguments of a call, where its caller has them.
#[derive(Clone, Copy)]
pub struct Given<'a, 'py> {
    pub py: Python<'py>,
    pub positional: &'a [Bound<'py, PyAny>],
    pub keys: &'a [Bound<'py, PyAny>],
    /// One for each key.
    pub named: &'a [Bound<'py, PyAny>],
}

impl<'a, 'py> Given<'a, 'py> {
    /// # Safety
    ///
    /// They must be the arguments of a vectorcall that lasts for `'a`.
    #[inline]
    unsafe fn new(py: Python<'py>, values: *const *mut PyObject, count: usize, keys: *mut PyObject) -> Self {
        // SAFETY: a `Bound` is a pointer that is not null, and the caller vouches for these objects.
        unsafe {
            let slice = |first: *const *mut PyObject, len| match len {
                0 => &[],
                _ => std::slice::from_raw_parts(first.cast::<Bound<'py, PyAny>>(), len),
            };
            let keys = match keys.is_null() {
                true => &[],
                false => slice(
                    (&raw const (*keys.cast::<ffi::PyTupleObject>()).ob_item).cast(),
                    ffi::PyTuple_GET_SIZE(keys) as usize,
                ),
            };
            let count = ffi::PyVectorcall_NARGS(count) as usize;
            let (positional, named) = slice(values, count + keys.len()).split_at(count);
            Self { py, positional, keys, named }
        }
    }

    /// Makes the same call of another function.
    pub fn pass_to(self, function: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let keywords = (!self.keys.is_empty()).then(|| self.keywords().into_py_dict(self.py)).transpose()?;
        function.call(PyTuple::new(self.py, self.positional)?, keywords.as_ref())
    }

    #[inline]
    pub fn keywords(self) -> impl Iterator<Item = (&'a Bound<'py, PyAny>, &'a Bound<'py, PyAny>)> {
        self.keys.iter().zip(self.named)
    }
}

/// What a vectorcall does.
pub trait Callee {
    /// The type of the object that is called.
    type Object;

    fn call<'py>(this: &Bound<'py, Self::Object>, given: Given<'_, 'py>) -> PyResult<Bound<'py, PyAny>>;
}

/// The C function for a `Callee`, which only an `Object` may hold.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Vectorcall(pub ffi::vectorcallfunc);

impl Vectorcall {
    pub fn of<C: Callee>() -> Self {
        Self(vectorcall::<C>)
    }

    /// The `__call__` of a class that has one of these in a field. The first call tells Python where that
    /// is, so later ones go straight to it and make no tuple or dictionary.
    pub fn call<'py, T: PyClass<Frozen = True> + Sync>(
        this: &Bound<'py, T>,
        field: fn(&T) -> &Self,
        positional: &Bound<'py, PyTuple>,
        keywords: Option<&Bound<'py, PyDict>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, object) = (this.py(), this.as_ptr());
        let keywords = keywords.map_or(null_mut(), Bound::as_ptr);
        // SAFETY: all objects of a type have the field at one offset, and the thread has the GIL.
        unsafe {
            let own_type = ffi::Py_TYPE(object);
            (*own_type).tp_vectorcall_offset = (from_ref(field(this.get())).addr() - object.addr()) as isize;
            // A subclass may have a `__call__` of its own.
            let call_of = |class| ffi::PyType_GetSlot(class, ffi::Py_tp_call);
            if call_of(own_type) == call_of(<T as PyTypeInfo>::type_object_raw(py)) {
                *(&raw mut (*own_type).tp_flags).cast::<std::ffi::c_ulong>() |=
                    ffi::Py_TPFLAGS_HAVE_VECTORCALL;
            }
            Bound::from_owned_ptr_or_err(py, ffi::PyVectorcall_Call(object, positional.as_ptr(), keywords))
        }
    }
}

/// # Safety
///
/// The arguments are Python's, for a call of a `C::Object`.
unsafe extern "C" fn vectorcall<C: Callee>(
    this: *mut PyObject,
    values: *const *mut PyObject,
    count: usize,
    keys: *mut PyObject,
) -> *mut PyObject {
    let mut result = null_mut();
    // SAFETY: Python calls with the GIL, and keeps the objects alive meanwhile.
    unsafe {
        enter(|py| {
            let this = Bound::ref_from_ptr(py, &this).cast_unchecked();
            C::call(this, Given::new(py, values, count, keys)).map(|object| result = object.into_ptr())
        })
    };
    result
}
