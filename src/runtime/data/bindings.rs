//! Where a batch's inputs come from and where its outputs go.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Range;

use num_complex::Complex64;
use smallvec::SmallVec;

use super::view::{Storable, View, ViewMut};
use crate::array::ElementType;
use crate::array::shape::Shape;
use crate::array::strided::Strided;
use crate::codegen::abi::Geometry;
use crate::runtime::host::{Handle, Table, Value};

/// `f64` or [`Complex64`]: what a column is made of.
pub trait Element: sealed::Element + Copy + Send + Sync + 'static {}

mod sealed {
    pub trait Element: super::Storable {}
}

impl Element for f64 {}
impl Element for Complex64 {}

impl sealed::Element for f64 {}
impl sealed::Element for Complex64 {}

#[derive(Clone)]
pub(crate) enum Binding {
    Unbound,
    Value(Value),
    View(Strided),
    /// A view of one axis that is never converted. As an output it holds any shape in C order.
    Slice(Strided),
    /// The array for an accumulator.
    Sums(Strided),
    /// An array with no axes of the rows, once its own have been parted from those.
    Shared(ElementType),
}

/// What a plan needs of an array besides its rows.
#[derive(Clone)]
pub(crate) struct OwnAxes {
    /// Those of its first row.
    pub array: Strided,
    pub is_listed: bool,
}

/// For each input and then each output.
struct Arrays {
    own_axes: Vec<Option<OwnAxes>>,
    geometry: Vec<Geometry>,
}

impl Binding {
    #[inline]
    fn slice<T: Storable>(slice: *const [T]) -> Self {
        Self::Slice(Strided::new(
            slice.expose_provenance(),
            T::ELEMENT,
            &[slice.len()],
            &[size_of::<T>() as isize],
        ))
    }

    #[inline]
    pub fn array(&self) -> Option<&Strided> {
        if let Self::View(array) | Self::Slice(array) = self { Some(array) } else { None }
    }

    /// How its data is stored.
    #[inline]
    pub fn element(&self) -> Option<ElementType> {
        match self {
            Self::Value(value) => value.ty().element(),
            Self::Shared(element) => Some(*element),
            _ => self.array().map(|array| array.element),
        }
    }
}

/// What [`Batch::input`](crate::Batch::input) takes: a [`View`], a reference to a slice, an array or a vector
/// of [`Element`]s, or one number, [`Table`], [`Handle`] or [`Value`] for all rows.
pub struct InputData<'a>(Binding, PhantomData<&'a [u8]>);

/// What [`Batch::output`](crate::Batch::output) takes: a [`ViewMut`], or a mutable reference to a slice, an array or
/// a vector of [`Element`]s.
pub struct OutputData<'a>(Binding, PhantomData<&'a mut [u8]>);

impl<'a> From<View<'a>> for InputData<'a> {
    #[inline]
    fn from(view: View<'a>) -> Self {
        Self(Binding::View(view.0), PhantomData)
    }
}

impl<'a> From<ViewMut<'a>> for OutputData<'a> {
    #[inline]
    fn from(view: ViewMut<'a>) -> Self {
        Self(Binding::View(view.0), PhantomData)
    }
}

macro_rules! from_columns {
    ($([$($size:ident)?] $column:ty),*) => {$(
        impl<'a, T: Element $(, const $size: usize)?> From<&'a $column> for InputData<'a> {
            fn from(column: &'a $column) -> Self {
                Self(Binding::slice(&column[..]), PhantomData)
            }
        }

        impl<'a, T: Element $(, const $size: usize)?> From<&'a mut $column> for OutputData<'a> {
            fn from(column: &'a mut $column) -> Self {
                Self(Binding::slice(std::ptr::from_mut(&mut column[..])), PhantomData)
            }
        }
    )*};
}

from_columns!([] [T], [] Vec<T>, [N] [T; N]);

macro_rules! from_values {
    ($($ty:ty),*) => {$(
        impl From<$ty> for InputData<'_> {
            fn from(value: $ty) -> Self {
                Self(Binding::Value(value.into()), PhantomData)
            }
        }
    )*};
}

from_values!(f64, Complex64, Table, Handle, Value);

macro_rules! from_shared {
    ($($ty:ty),*) => {$(
        impl From<&$ty> for InputData<'_> {
            fn from(value: &$ty) -> Self {
                value.clone().into()
            }
        }
    )*};
}

from_shared!(Table, Handle, Value);

/// The box of a larger shape that a batch's data is.
#[derive(Clone)]
pub(crate) struct Part {
    pub whole: Shape,
    pub ranges: Vec<Range<usize>>,
}

/// The data of one batch.
pub(crate) struct Bindings<'a> {
    /// Each input, and then each output.
    all: SmallVec<[Binding; 6]>,
    inputs: usize,
    /// The common shape, if the caller has fixed it.
    pub shape: Option<Shape>,
    pub part: Option<Box<Part>>,
    /// The shapes that some inputs have in the whole, by their positions.
    input_shapes: Vec<Option<Shape>>,
    /// An output that overlaps an input may wait in a temporary.
    pub may_defer: bool,
    arrays: Option<Box<Arrays>>,
    borrowed: PhantomData<&'a mut [u8]>,
}

impl<'a> Bindings<'a> {
    #[inline(always)]
    pub fn new(inputs: usize, outputs: usize) -> Self {
        use Binding::Unbound;
        // Neither arm hands the list to a function, so it is built where the batch will stay, and never copied.
        let all = match inputs + outputs {
            count @ ..=6 => {
                SmallVec::from_buf_and_len([Unbound, Unbound, Unbound, Unbound, Unbound, Unbound], count)
            }
            count => {
                let mut many = ManuallyDrop::new(vec![Unbound; count]);
                // SAFETY: these are the parts of a vector that is given up, and they are too many to lie inline.
                unsafe { SmallVec::from_raw_parts(many.as_mut_ptr(), count, many.capacity()) }
            }
        };
        Self {
            all,
            inputs,
            shape: None,
            part: None,
            input_shapes: Vec::new(),
            may_defer: true,
            arrays: None,
            borrowed: PhantomData,
        }
    }

    #[inline(always)]
    pub fn bind_input(&mut self, input: usize, data: InputData<'a>) {
        self.bind(input, data.0);
    }

    #[inline(always)]
    pub fn bind_output(&mut self, output: usize, data: OutputData<'a>) {
        self.bind(self.inputs + output, data.0);
    }

    pub fn bind_accumulator(&mut self, input: usize, data: OutputData<'a>) {
        self.bind(input, data.0.array().cloned().map_or(Binding::Unbound, Binding::Sums));
    }

    /// The same data, with room for the own axes of its arrays.
    pub(super) fn with_own_axes(&self) -> Self {
        let arrays = Arrays {
            own_axes: vec![None; self.all.len()],
            geometry: vec![Geometry::default(); self.all.len()],
        };
        Self {
            all: self.all.clone(),
            shape: self.shape.clone(),
            part: self.part.clone(),
            input_shapes: self.input_shapes.clone(),
            arrays: Some(Box::new(arrays)),
            ..*self
        }
    }

    pub(super) fn set_own_axes(&mut self, position: usize, own: Option<OwnAxes>, geometry: Geometry) {
        let arrays = self.arrays.as_mut().expect("it has room for them");
        (arrays.own_axes[position], arrays.geometry[position]) = (own, geometry);
    }

    /// It is empty unless the own axes have been parted from the rows.
    #[inline]
    pub fn own_axes(&self) -> &[Option<OwnAxes>] {
        self.arrays.as_ref().map_or(&[], |arrays| &arrays.own_axes)
    }

    #[inline]
    pub fn geometry(&self) -> &[Geometry] {
        self.arrays.as_ref().map_or(&[], |arrays| &arrays.geometry)
    }

    /// No panic has to drop the binding, so it needs no place on the stack on its way.
    #[inline(always)]
    pub(super) fn bind(&mut self, position: usize, binding: Binding) {
        let (binding, place) = (ManuallyDrop::new(binding), &mut self.all[position]);
        if !matches!(place, Binding::Unbound) {
            *place = Binding::Unbound;
        }
        std::mem::forget(std::mem::replace(place, ManuallyDrop::into_inner(binding)));
    }

    pub fn bind_both<T: Element>(&mut self, input: usize, output: usize, column: &'a mut [T]) {
        self.bind_output(output, column.into());
        self.bind(input, self.outputs()[output].clone());
    }

    pub fn set_input_shape(&mut self, input: usize, shape: &[usize]) {
        self.input_shapes.resize(self.inputs, None);
        self.input_shapes[input] = Some(shape.into());
    }

    pub fn input_shape(&self, input: usize) -> Option<&Shape> {
        self.input_shapes.get(input)?.as_ref()
    }

    #[inline]
    pub fn all(&self) -> &[Binding] {
        &self.all
    }

    #[inline]
    pub fn inputs(&self) -> &[Binding] {
        &self.all[..self.inputs]
    }

    #[inline]
    pub fn outputs(&self) -> &[Binding] {
        &self.all[self.inputs..]
    }

    /// Whether its data is all that there is to know about the shapes.
    #[inline]
    pub fn is_self_contained(&self) -> bool {
        self.part.is_none() && self.input_shapes.is_empty()
    }

    /// Whether its rows have indices, and not just numbers.
    pub fn is_shaped(&self) -> bool {
        let has_axes = self.shape.as_ref().is_some_and(|shape| shape.len() != 1);
        let has_shared_output = self.outputs().iter().any(|binding| matches!(binding, Binding::Shared(_)));
        has_axes
            || has_shared_output
            || self.part.is_some()
            || self.all.iter().any(|binding| matches!(binding, Binding::View(_)))
    }

    pub fn output<T: Element>(&self, output: usize) -> Option<&[T]> {
        let Binding::Slice(slice) = &self.outputs()[output] else { return None };
        let start = std::ptr::with_exposed_provenance(slice.address);
        // SAFETY: the slice has this type and is borrowed by `self`, and a run needs `self` mutably.
        (slice.element == T::ELEMENT)
            .then(|| unsafe { std::slice::from_raw_parts(start, slice.dimensions[0].len) })
    }
}
