//! The memory of deferred arrays. It comes from NumPy, so that a result can own it as any array does.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::ffi::CStr;
use std::mem::{ManuallyDrop, swap};
use std::ptr::from_mut;
use std::rc::{Rc, Weak};

use numlift::ElementType;
use numlift_fuse::{Failure, Host, Job, Memory, Region};
use numpy::npyffi::{
    NPY_ARRAY_ALIGNED, NPY_ARRAY_C_CONTIGUOUS, NPY_ARRAY_F_CONTIGUOUS, NPY_ARRAY_OWNDATA, NPY_ARRAY_WRITEABLE,
};
use numpy::{PY_ARRAY_API, PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyMemoryView;
use rustc_hash::FxHashMap;

use super::Object;
use super::objects::{array_over, as_array, base_of, fields, is_unique};
use crate::arrays::dtype_of;
use crate::call::Gil;

/// Fresh pages cost more than most kernels, so this much free memory is kept between calls.
pub const KEPT_BETWEEN_CALLS: usize = 32 << 20;
/// No more than this is kept while other memory is taken, so the peak stays near what is in use.
pub const KEPT_BESIDE_OTHERS: usize = 2 << 20;
/// Smaller blocks are not worth a search for who has them.
const SMALLEST_ORPHAN: usize = 64 << 10;
/// From this many elements on, other threads may run beside a kernel.
const WORTH_RELEASING: usize = 1 << 15;

/// A session's memory. It is touched only with the GIL.
#[derive(Default)]
pub struct Store {
    /// Free blocks with their sizes, the oldest first.
    free: RefCell<Vec<(usize, Py<PyAny>)>>,
    /// The callers' arrays that values read, by the address of the object.
    loans: RefCell<FxHashMap<usize, Weak<Loan>>>,
    /// The blocks that are in use, by their own address.
    blocks: RefCell<FxHashMap<usize, Weak<Block>>>,
    /// Objects whose end may run other code, which must not happen in the middle of the graph's work.
    parting: RefCell<Vec<Py<PyAny>>>,
    /// Why the graph's last request failed.
    pub error: Cell<Option<PyErr>>,
}

/// Memory that the graph asked for.
struct Block {
    store: &'static Store,
    bytes: usize,
    /// An array of bytes until `is_given`, and then the array that the program sees.
    owner: RefCell<Option<Py<PyAny>>>,
    is_given: Cell<bool>,
}

/// Keeps a caller's array alive.
struct Loan {
    store: &'static Store,
    owner: ManuallyDrop<Py<PyAny>>,
}

impl Memory for Block {}
impl Memory for Loan {}

/// # Safety
///
/// The thread must have the GIL. All that is in a session is touched only with it.
unsafe fn attached<'py>() -> Python<'py> {
    // SAFETY: the caller vouches for it.
    unsafe { Python::assume_attached() }
}

impl Drop for Block {
    fn drop(&mut self) {
        self.store.blocks.borrow_mut().remove(&from_mut(self).addr());
        match self.owner.take() {
            Some(owner) if self.is_given.get() => self.store.release(owner),
            owner => self.store.free.borrow_mut().extend(owner.map(|owner| (self.bytes, owner))),
        }
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.store.loans.borrow_mut().remove(&self.owner.as_ptr().addr());
        // SAFETY: it is not used again.
        self.store.release(unsafe { ManuallyDrop::take(&mut self.owner) });
    }
}

impl Store {
    fn release(&self, owner: Py<PyAny>) {
        // SAFETY: see `attached`.
        let owner = owner.into_bound(unsafe { attached() });
        let ends_quietly = |array| fields(array).base.is_null() && fields(array).weakreflist.is_null();
        if is_unique(&owner) && !as_array(&owner).is_some_and(ends_quietly) {
            self.parting.borrow_mut().push(owner.unbind());
        }
    }

    #[inline]
    pub fn has_parting(&self) -> bool {
        !self.parting.borrow().is_empty()
    }

    /// Lets go of what waits for that.
    pub fn part(&self) {
        drop(self.parting.take());
    }

    /// The same, and of free blocks until no more than `bytes` are left.
    pub fn trim(&self, _: Python<'_>, bytes: usize) {
        self.part();
        self.trim_blocks(bytes);
    }

    fn trim_blocks(&self, bytes: usize) {
        let (mut free, mut kept) = (self.free.borrow_mut(), 0);
        let is_too_much = |&(size, _): &(usize, _)| {
            // Small blocks count as a page, which bounds the list.
            kept += size.max(4096);
            kept > bytes
        };
        if let Some(last) = free.iter().rposition(is_too_much) {
            free.drain(..=last);
        }
    }

    fn block(&'static self, bytes: usize, owner: Object<'_>) -> Rc<dyn Memory> {
        let block =
            Rc::new(Block { store: self, bytes, owner: Some(owner.unbind()).into(), is_given: false.into() });
        self.blocks.borrow_mut().insert(Rc::as_ptr(&block).addr(), Rc::downgrade(&block));
        block
    }

    /// What keeps an array's memory alive, if anything can.
    pub fn loan(&'static self, array: &Bound<'_, PyUntypedArray>) -> Option<Rc<dyn Memory>> {
        keeps_its_memory(array).then_some(())?;
        let (base, is_view) = (base_of(array), fields(array).flags & NPY_ARRAY_OWNDATA == 0);
        let owner = base.as_deref().filter(|base| is_view && as_array(base).is_some()).unwrap_or(array);
        let mut loans = self.loans.borrow_mut();
        let entry = loans.entry(owner.as_ptr().addr()).or_default();
        Some(entry.upgrade().unwrap_or_else(|| {
            let loan = Rc::new(Loan { store: self, owner: ManuallyDrop::new(owner.clone().unbind()) });
            *entry = Rc::downgrade(&loan);
            loan
        }))
    }

    /// The memory that NumPy would have freed, and that only deferred values still hold: the bytes of each, by the
    /// address of what keeps it alive. `is_shown` says whether a deferred object has a block.
    pub fn orphans(&self, py: Python<'_>, is_shown: impl Fn(usize) -> bool) -> FxHashMap<usize, usize> {
        let lent = |loan: Rc<Loan>| {
            let array = as_array(loan.owner.bind(py)).filter(|array| is_unique(array))?;
            Some((Rc::as_ptr(&loan).addr(), array.len() * array.dtype().itemsize()))
        };
        let own = |block: Rc<Block>| {
            let address = Rc::as_ptr(&block).addr();
            let is_orphan = match block.is_given.get() {
                true => is_unique(block.owner.borrow().as_ref()?.bind(py)),
                false => block.bytes >= SMALLEST_ORPHAN && !is_shown(address),
            };
            is_orphan.then_some((address, block.bytes))
        };
        let (loans, blocks) = (self.loans.borrow(), self.blocks.borrow());
        let blocks = blocks.values().filter_map(Weak::upgrade).filter_map(own);
        loans.values().filter_map(Weak::upgrade).filter_map(lent).chain(blocks).collect()
    }
}

/// An array over a bare address, a mapping or an object of `ctypes` does not. Whoever made it frees the memory, as
/// `SharedMemory` does, and the collector can bring that about at any time.
fn keeps_its_memory(array: &Bound<'_, PyUntypedArray>) -> bool {
    // SAFETY: the object keeps its class alive, and that its name.
    let is_of = |object: &Object<'_>, module: &[u8]| unsafe {
        CStr::from_ptr((*object.get_type_ptr()).tp_name).to_bytes().starts_with(module)
    };
    match base_of(array).as_deref() {
        _ if fields(array).flags & NPY_ARRAY_OWNDATA != 0 => true,
        None => false,
        Some(base) if let Some(base) = as_array(base) => keeps_its_memory(base),
        Some(base) if base.is_exact_instance_of::<PyMemoryView>() => {
            base.getattr("obj").is_ok_and(|it| !is_of(&it.get_type(), b"_ctypes."))
        }
        Some(base) => !is_of(base, b"mmap.") && !is_of(&base.get_type(), b"_ctypes."),
    }
}

/// The array that owns a buffer. If there is none yet, `adopt` is given a new one, and returns the object that is it.
pub fn owner_of<'py>(
    py: Python<'py>,
    (region, memory): &(Region, Rc<dyn Memory>),
    adopt: impl FnOnce(Object<'py>) -> Object<'py>,
) -> PyResult<Object<'py>> {
    let block: &Block = (&**memory as &dyn Any).downcast_ref().expect("a buffer lies in a block");
    if !block.is_given.get() {
        // SAFETY: it only lends its shape, its strides and its type, and never touches the memory.
        let model = unsafe { array_over(py, region, true)? };
        let bytes = block.owner.take().expect("a block has an owner").into_bound(py);
        // SAFETY: nothing else refers to either array. Both describe the same bytes, so either description suits both.
        unsafe {
            let (own, model) = (
                &mut (*bytes.cast_unchecked::<PyUntypedArray>().as_array_ptr()).fields,
                &mut (*model.as_array_ptr()).fields,
            );
            swap(&mut own.nd, &mut model.nd);
            swap(&mut own.dimensions, &mut model.dimensions);
            swap(&mut own.strides, &mut model.strides);
            swap(&mut own.descr, &mut model.descr);
            let layout = NPY_ARRAY_C_CONTIGUOUS | NPY_ARRAY_F_CONTIGUOUS | NPY_ARRAY_ALIGNED;
            own.flags = own.flags & !layout | model.flags & layout;
        }
        block.is_given.set(true);
        block.owner.replace(Some(adopt(bytes).unbind()));
    }
    Ok(block.owner.borrow().as_ref().expect("a block has an owner").bind(py).clone())
}

/// Serves the graph.
pub struct Numpy(pub &'static Store);

impl Numpy {
    fn fail(&self, error: PyErr) -> Failure {
        self.0.error.set(Some(error));
        Failure::Host
    }

    fn new_block<'py>(&self, py: Python<'py>, bytes: usize, is_zeroed: bool) -> PyResult<Object<'py>> {
        self.0.trim_blocks(KEPT_BESIDE_OTHERS);
        let (mut len, dtype) = (bytes as isize, dtype_of(py, ElementType::UInt8).into_dtype_ptr());
        // SAFETY: NumPy takes over the reference to the type, and gives a new array or null.
        unsafe {
            let made = match is_zeroed {
                true => PY_ARRAY_API.PyArray_Zeros(py, 1, &mut len, dtype, 0),
                false => PY_ARRAY_API.PyArray_Empty(py, 1, &mut len, dtype, 0),
            };
            Bound::from_owned_ptr_or_err(py, made)
        }
    }
}

// SAFETY: a block is a new array of NumPy's, or one that no value refers to any longer.
unsafe impl Host for Numpy {
    fn allocate(&self, bytes: usize, is_zeroed: bool) -> Result<(usize, Rc<dyn Memory>), Failure> {
        // SAFETY: see `attached`.
        let py = unsafe { attached() };
        let found = self.0.free.borrow().iter().rposition(|&(size, _)| size == bytes);
        let owner = match found {
            Some(position) => self.0.free.borrow_mut().remove(position).1.into_bound(py),
            None => self.new_block(py, bytes, is_zeroed).map_err(|error| self.fail(error))?,
        };
        let first = fields(as_array(&owner).expect("a block is an array")).data;
        if is_zeroed && found.is_some() {
            // SAFETY: the block has that many bytes.
            unsafe { first.write_bytes(0, bytes) };
        }
        Ok((first.expose_provenance(), self.0.block(bytes, owner)))
    }

    fn reclaim(&self, memory: &Rc<dyn Memory>, address: usize, bytes: usize) -> Option<Rc<dyn Memory>> {
        // SAFETY: see `attached`.
        let (py, own) = (unsafe { attached() }, &**memory as &dyn Any);
        let owner = match own.downcast_ref::<Block>() {
            Some(block) => return (!block.is_given.get() && block.bytes == bytes).then(|| memory.clone()),
            None => own.downcast_ref::<Loan>()?.owner.bind(py),
        };
        let (array, flags) = (as_array(owner)?, NPY_ARRAY_OWNDATA | NPY_ARRAY_WRITEABLE);
        let is_whole =
            (fields(array).data.addr(), array.len() * array.dtype().itemsize()) == (address, bytes);
        let is_free = is_unique(owner) && fields(array).weakreflist.is_null() && fields(array).base.is_null();
        (is_whole && is_free && fields(array).flags & flags == flags)
            .then(|| self.0.block(bytes, owner.clone()))
    }

    fn run(&self, elements: usize, may_stop: bool, job: Job<'_>) -> Result<(), Failure> {
        // SAFETY: see `attached`.
        let gil = Gil::new(unsafe { attached() });
        let outcome = gil.allow(elements >= WORTH_RELEASING, || job(&|| may_stop && gil.poll()));
        outcome.map_err(|error| self.fail(error))?.map_err(Failure::Engine)
    }
}
