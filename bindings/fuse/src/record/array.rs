//! An array whose elements may not exist yet. As in NumPy, views share a buffer, and a store shows in all of them.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use numlift::ElementType;

use super::node::{Leaf, Memory, Value};
use crate::array::{Region, Shape, Strides, Window};

pub(crate) enum Contents {
    /// No other buffer has this value, so the memory that it is computed into becomes the buffer's.
    Pending(Value),
    Stored(Leaf),
    /// A value that is only kept for later, and never written. It may lie in the memory of another array.
    Held(Value),
}

pub(crate) struct Buffer {
    pub element: ElementType,
    pub shape: Shape,
    pub strides: Strides,
    pub contents: RefCell<Contents>,
    /// Its arrays that are likely to be read again.
    pub wanted: Cell<usize>,
    /// The stores into parts of it that wait.
    pub patches: Cell<u8>,
    /// It has been neither written nor read, so any memory will do for its value.
    pub is_unset: Cell<bool>,
    /// The recorder has it in its list.
    pub is_listed: Cell<bool>,
}

impl Buffer {
    /// What it holds, unless that is in memory of its own.
    pub fn value(&self) -> Option<Value> {
        match &*self.contents.borrow() {
            Contents::Pending(value) | Contents::Held(value) => Some(value.clone()),
            Contents::Stored(_) => None,
        }
    }
}

/// An array that the graph has made, or a view of one.
pub struct Array {
    pub(crate) buffer: Rc<Buffer>,
    /// `None` for the array that owns the buffer.
    pub(crate) window: Option<Box<Window>>,
    is_wanted: Cell<bool>,
}

impl Array {
    pub(crate) fn new(buffer: Rc<Buffer>, window: Option<Box<Window>>) -> Self {
        buffer.wanted.update(|count| count + 1);
        Self { buffer, window, is_wanted: Cell::new(true) }
    }

    /// The type of its elements.
    pub fn element(&self) -> ElementType {
        self.buffer.element
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        self.window.as_ref().map_or(&self.buffer.shape, |window| &window.shape)
    }

    /// Those that it has, or will have, in memory.
    pub fn strides(&self) -> Strides {
        let whole = &self.buffer.strides;
        self.window.as_ref().map_or_else(|| *whole, |window| window.locate(whole).1)
    }

    /// Whether it is the array that owns the buffer, and not a view of that.
    pub fn is_owner(&self) -> bool {
        self.window.is_none()
    }

    /// Whether no other array has its buffer.
    pub fn is_alone(&self) -> bool {
        Rc::strong_count(&self.buffer) == 1
    }

    /// Whether they are views of one buffer.
    pub fn shares_buffer(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.buffer, &other.buffer)
    }

    /// Whether its buffer is in memory.
    pub fn is_stored(&self) -> bool {
        matches!(*self.buffer.contents.borrow(), Contents::Stored(_))
    }

    /// A view of it, which shares its buffer.
    pub fn view(&self, window: &Window) -> Self {
        let window = self.window.as_ref().map_or_else(|| window.clone(), |own| own.then(window));
        Self::new(self.buffer.clone(), Some(Box::new(window)))
    }

    /// Says whether it is likely to be read again. That steers what is stored, and never changes a result.
    pub fn set_wanted(&self, is_wanted: bool) {
        let was_wanted = self.is_wanted.replace(is_wanted);
        self.buffer.wanted.update(|count| count + usize::from(is_wanted) - usize::from(was_wanted));
    }

    /// Whether it or another view of its buffer is likely to be read again.
    pub fn is_wanted(&self) -> bool {
        self.buffer.wanted.get() > 0
    }

    /// Says that its elements may be anything until it is first used, as those of `empty` may.
    pub fn unset(&self) {
        self.buffer.is_unset.set(true);
    }

    /// Where its whole buffer lies, if that is stored.
    pub fn storage(&self) -> Option<(Region, Rc<dyn Memory>)> {
        let Contents::Stored(leaf) = &*self.buffer.contents.borrow() else { return None };
        Some((leaf.region.clone(), leaf.memory.clone()))
    }

    /// Its own part of a region that holds the whole buffer.
    pub fn within(&self, whole: &Region) -> Region {
        self.window.as_ref().map_or_else(|| whole.clone(), |window| whole.view(window))
    }
}

impl Drop for Array {
    fn drop(&mut self) {
        self.set_wanted(false);
    }
}
