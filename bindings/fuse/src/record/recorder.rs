//! Makes values and arrays, and knows which of them are alive.

use std::cell::Cell;
use std::rc::{Rc, Weak};

use numlift::ElementType;
use smallvec::smallvec;

use super::array::{Array, Buffer, Contents};
use super::node::{Form, Formula, Leaf, Memory, Node, Value};
use crate::array::{Number, Region, Shape, Strides, Window, is_usable, layout};
use crate::costs;

/// Records operations. One that gives `None` is beyond it, or is an error in NumPy.
#[derive(Default)]
pub struct Recorder {
    /// Each value that lies in memory, which a store may reach.
    pub(crate) leaves: Vec<Weak<Node>>,
    /// Each buffer that is not stored.
    pub(crate) buffers: Vec<Weak<Buffer>>,
    pub(crate) operations: u64,
    /// Those among them whose last bits may not be NumPy's.
    pub(crate) inexact: u64,
    /// About the nanoseconds that NumPy would have taken for them.
    pub(crate) spared: f64,
}

/// Drops the dead entries when the list would have to grow.
fn enlist<T>(list: &mut Vec<Weak<T>>, entry: &Rc<T>) {
    if list.len() == list.capacity() {
        list.retain(|entry| entry.strong_count() > 0);
        list.reserve(list.len().max(32));
    }
    list.push(Rc::downgrade(entry));
}

impl Recorder {
    /// The elements that are in a region now.
    ///
    /// # Safety
    ///
    /// The region must be [usable](Region::is_usable), and readable while `memory` lives. While the value or one that
    /// is made from it is alive, each write to the region must be the graph's own, or follow its `protect`.
    pub unsafe fn borrow(&mut self, region: Region, memory: Rc<dyn Memory>) -> Value {
        self.leaf(Leaf { region, memory })
    }

    pub(crate) fn leaf(&mut self, leaf: Leaf) -> Value {
        let Region { element, shape, strides, .. } = leaf.region.clone();
        let value = Value::new((element, shape, strides), Form::Memory(leaf), smallvec![]);
        enlist(&mut self.leaves, &value.0);
        value
    }

    /// Says that a value is in memory from now on, which frees what it was made from.
    pub(crate) fn settle(&mut self, value: &Value, leaf: Leaf) {
        if !matches!(value.0.form.replace(Form::Memory(leaf)), Form::Memory(_)) {
            enlist(&mut self.leaves, &value.0);
        }
        value.0.operands.take();
        value.0.depth.set(0);
    }

    /// A value with no axes.
    pub fn number(&self, number: Number, element: ElementType) -> Option<Value> {
        Some(Value::new(
            (element, Shape::default(), Strides::default()),
            Form::Number(number.bits(element)?),
            smallvec![],
        ))
    }

    /// `arange(len)`.
    pub fn places(&mut self, len: usize) -> Option<Value> {
        let make =
            || Value::packed((ElementType::Int64, Shape::from(&[len][..]), &[0]), Form::Places, smallvec![]);
        is_usable(&[len]).then(make)
    }

    /// The part of a value that a window on its shape shows.
    pub fn view(&mut self, value: &Value, window: &Window) -> Value {
        let node = &value.0;
        if window.is_whole(&node.shape) {
            return value.clone();
        }
        let (map, source) = match &*node.form.borrow() {
            Form::Memory(leaf) => {
                return self.leaf(Leaf { region: leaf.region.view(window), memory: leaf.memory.clone() });
            }
            Form::View(map) => (crate::array::compose(map, &window.map), node.operands.borrow()[0].clone()),
            _ => (window.map, value.clone()),
        };
        let array = (node.element, window.shape, window.locate(&node.strides).1);
        Value::new(array, Form::View(map), smallvec![source])
    }

    /// A value with these elements, broadcast to a shape, whose array has its axes in this order.
    pub fn copy(&mut self, value: Value, shape: &[usize], order: &[usize]) -> Option<Value> {
        Self::arranged(value, shape, order).inspect(|copy| self.count(costs::pass(copy.0.size())))
    }

    /// The same, where NumPy would have made no copy.
    pub(crate) fn arranged(value: Value, shape: &[usize], order: &[usize]) -> Option<Value> {
        Window::broadcast(value.shape(), shape).filter(|_| layout::is_order(order, shape.len()))?;
        let array = (value.element(), Shape::from(shape), order);
        let is_native = crate::array::types::is_native(value.element());
        is_native.then(|| Value::packed(array, Form::Apply(Formula::COPY), smallvec![value]))
    }

    /// Counts an operation, which would have taken NumPy this much longer than it took to record.
    pub(crate) fn count(&mut self, nanoseconds: f64) {
        self.operations += 1;
        self.spared += nanoseconds;
    }

    /// Counts an operation whose last bits may not be NumPy's.
    pub fn round_otherwise(&mut self) {
        self.inexact += 1;
    }

    /// A new array with the elements of a value.
    pub fn array(&mut self, value: Value) -> Array {
        let is_new = match *value.0.form.borrow() {
            Form::Memory(_) | Form::Number(_) => false,
            // A reduction that has dropped its axes. The view has one reference, and this test the other.
            Form::View(_) => value.reduction().is_some_and(|source| Rc::strong_count(&source.0) == 2),
            _ => true,
        };
        if is_new && Rc::strong_count(&value.0) == 1 {
            return self.wrap(value, Contents::Pending);
        }
        let order = value.order();
        let array = (value.element(), value.0.shape, &*order);
        self.wrap(Value::packed(array, Form::Apply(Formula::COPY), smallvec![value]), Contents::Pending)
    }

    /// Keeps a value right for as long as the array lives. The array can only be read.
    pub fn hold(&mut self, value: Value) -> Array {
        self.wrap(value, Contents::Held)
    }

    fn wrap(&mut self, value: Value, contents: fn(Value) -> Contents) -> Array {
        let buffer = Rc::new(Buffer {
            element: value.element(),
            shape: value.0.shape,
            strides: value.0.strides,
            contents: contents(value).into(),
            wanted: Cell::new(0),
            patches: Cell::new(0),
            is_unset: Cell::new(false),
            is_listed: Cell::new(true),
        });
        enlist(&mut self.buffers, &buffer);
        Array::new(buffer, None)
    }

    /// Gives a new value to an array that nothing else refers to, if it would lie as the old one did. That is quicker
    /// than making an array.
    pub fn recycle(&mut self, array: &Array, value: &Value) -> bool {
        let (buffer, node) = (&array.buffer, &value.0);
        let fits = (buffer.element, buffer.shape, buffer.strides) == (node.element, node.shape, node.strides)
            && matches!(
                (&*buffer.contents.borrow(), &*node.form.borrow()),
                (Contents::Pending(_), Form::Apply(_))
            )
            && array.is_owner()
            && array.is_alone()
            && Rc::strong_count(node) == 1;
        if fits {
            self.refill(buffer, value.clone());
            buffer.patches.set(0);
        }
        fits
    }

    /// Gives a buffer a new value, which must have its type, shape and strides.
    pub(crate) fn refill(&mut self, buffer: &Rc<Buffer>, value: Value) {
        buffer.contents.replace(Contents::Pending(value));
        buffer.is_unset.set(false);
        if !buffer.is_listed.replace(true) {
            enlist(&mut self.buffers, buffer);
        }
    }

    /// The elements that an array has now. A value must not outlive the next store, unless an array holds it.
    pub(crate) fn current(&mut self, array: &Array) -> Value {
        match (&*array.buffer.contents.borrow(), &array.window) {
            (Contents::Stored(leaf), _) => {
                self.leaf(Leaf { region: array.within(&leaf.region), memory: leaf.memory.clone() })
            }
            (Contents::Pending(value) | Contents::Held(value), Some(window)) => self.view(value, window),
            (Contents::Pending(value) | Contents::Held(value), None) => value.clone(),
        }
    }
}
