//! A value: the elements that an array had at one moment, or how to compute them.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::ops::Deref;
use std::rc::Rc;

use numlift::ElementType;
use smallvec::SmallVec;

use crate::array::layout::{self, Geometry};
use crate::array::types::Bits;
use crate::array::{AxisSet, Map, Region, Shape, Strides, Window};

/// Keeps some memory alive.
pub trait Memory: Any {}

/// Elements that lie in memory.
#[derive(Clone)]
pub(crate) struct Leaf {
    pub region: Region,
    pub memory: Rc<dyn Memory>,
}

/// An expression in numlift's language, where `$0` stands for the first operand.
#[derive(Clone, Copy)]
pub(crate) struct Formula {
    pub text: &'static str,
    pub work: f32,
}

impl Formula {
    pub const COPY: Self = Self { text: "$0", work: 0.0 };

    pub fn is_copy(self) -> bool {
        self.text == Self::COPY.text
    }
}

pub(crate) enum Form {
    Memory(Leaf),
    Number(Bits),
    /// 0, 1, 2 and so on.
    Places,
    /// The operands broadcast to the value's shape.
    Apply(Formula),
    View(Map),
    /// The operands one after another along an axis.
    Join(usize),
    /// The language's function of this name. The axes stay, with a length of 1.
    Reduce(&'static str, AxisSet),
    /// The first operand, which is in memory, at the indices that the others give.
    Lookup,
    /// No value, but a store: the first operand is added at the indices that the others give.
    Additions,
}

pub(crate) struct Node {
    pub element: ElementType,
    pub shape: Shape,
    /// Those that NumPy's array would have.
    pub strides: Strides,
    /// Once the value is computed, this is `Memory` and there are no operands.
    pub form: RefCell<Form>,
    pub operands: RefCell<SmallVec<[Value; 3]>>,
    pub depth: Cell<u32>,
    /// How often a kernel has computed it without storing it.
    pub runs: Cell<u8>,
    /// The walk that last met it, and what that noted.
    pub mark: Cell<(u64, usize)>,
}

/// The elements that an array had at one moment. They never change.
#[derive(Clone)]
pub struct Value(pub(crate) Rc<Node>);

impl Value {
    pub(crate) fn new(
        (element, shape, strides): (ElementType, Shape, Strides),
        form: Form,
        operands: SmallVec<[Self; 3]>,
    ) -> Self {
        let depth = operands.iter().map(|operand| operand.0.depth.get() + 1).max().unwrap_or(0).into();
        let (form, operands, runs, mark) = (form.into(), operands.into(), Cell::new(0), Cell::new((0, 0)));
        Self(Rc::new(Node { element, shape, strides, form, operands, depth, runs, mark }))
    }

    /// One whose array has no gaps, and its axes in this order.
    pub(crate) fn packed(
        (element, shape, order): (ElementType, Shape, &[usize]),
        form: Form,
        operands: SmallVec<[Self; 3]>,
    ) -> Self {
        let strides = layout::packed(&shape, order, element.size());
        Self::new((element, shape, strides), form, operands)
    }

    /// The type of its elements.
    pub fn element(&self) -> ElementType {
        self.0.element
    }

    /// The length of each axis.
    pub fn shape(&self) -> &[usize] {
        &self.0.shape
    }

    /// The order of memory that `empty_like` would give it, from the slowest axis to the fastest.
    pub fn order(&self) -> Shape {
        layout::like(&self.0.shape, &self.0.strides, self.0.element.size())
    }

    /// The reduction that it is a view of, if that is not computed yet.
    pub(crate) fn reduction(&self) -> Option<Self> {
        let is_reduction = |source: &&Self| matches!(*source.0.form.borrow(), Form::Reduce(..));
        let is_view = matches!(*self.0.form.borrow(), Form::View(_));
        self.0.operands.borrow().first().filter(|_| is_view).filter(is_reduction).cloned()
    }

    /// Where it lies, if it is in memory or is a view of a value that is.
    pub(crate) fn location(&self) -> Option<Leaf> {
        match &*self.0.form.borrow() {
            Form::Memory(leaf) => Some(leaf.clone()),
            Form::View(map) => self.0.operands.borrow()[0].0.leaf().map(|leaf| {
                let window = Window { shape: self.0.shape, map: *map };
                Leaf { region: leaf.region.view(&window), memory: leaf.memory.clone() }
            }),
            _ => None,
        }
    }

    /// Whether they are made in the same way from the same memory. It may miss that for large ones.
    pub fn is_same(&self, other: &Self) -> bool {
        self.matches(other, &mut 256)
    }

    fn matches(&self, other: &Self, steps: &mut usize) -> bool {
        let (one, other) = (&*self.0, &*other.0);
        if std::ptr::eq(one, other) {
            return true;
        }
        let has_same_form = match (&*one.form.borrow(), &*other.form.borrow()) {
            (Form::Memory(one), Form::Memory(other)) => one.region.is_same(&other.region),
            (Form::Number(one), Form::Number(other)) => one == other,
            (Form::Apply(one), Form::Apply(other)) => one.text == other.text,
            (Form::View(one), Form::View(other)) => one == other,
            _ => false,
        };
        *steps = steps.saturating_sub(1);
        has_same_form
            && (one.element, &one.shape) == (other.element, &other.shape)
            && *steps > 0
            && one.operands.borrow().iter().zip(&*other.operands.borrow()).all(|(a, b)| a.matches(b, steps))
    }
}

impl Node {
    pub fn size(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn bytes(&self) -> usize {
        self.size() * self.element.size()
    }

    pub fn geometry(&self) -> Geometry<'_> {
        (&self.shape, &self.strides)
    }

    /// The strides of the memory that it is computed into.
    pub fn storage_strides(&self) -> Strides {
        let size = self.element.size();
        match *self.form.borrow() {
            Form::View(_) => {
                layout::packed(&self.shape, &layout::like(&self.shape, &self.strides, size), size)
            }
            _ => self.strides,
        }
    }

    pub fn leaf(&self) -> Option<impl Deref<Target = Leaf>> {
        let form = self.form.borrow();
        std::cell::Ref::filter_map(form, |form| if let Form::Memory(leaf) = form { Some(leaf) } else { None })
            .ok()
    }

    /// The number that all its elements are, if it was made so.
    pub fn filling(&self) -> Option<Bits> {
        match *self.form.borrow() {
            Form::Number(bits) => Some(bits),
            Form::Apply(formula) if formula.is_copy() => {
                let source = &self.operands.borrow()[0].0;
                source.filling().filter(|_| source.element == self.element)
            }
            Form::View(_) => self.operands.borrow()[0].0.filling(),
            _ => None,
        }
    }
}
