//! Where a call's results go: the caller's `out`, or new arrays and numbers.

use std::cell::Cell;

use numlift::{Batch, ElementType, Output, Program, Shapes, ViewMut};
use numpy::PyUntypedArrayMethods;
use pyo3::prelude::*;
use pyo3::types::{PyList, PyTuple};
use smallvec::SmallVec;

use crate::arrays::{Array, Casting, Order, Shape, can_cast, numpy_number, writable};
use crate::errors::{ArgumentError, WrongTypeError, listed};

/// The place of one output.
enum Target<'py> {
    /// Not yet made.
    Wanted,
    Array(Array<'py>),
    /// What the caller's one array has at the output's position along its first axis.
    Layer(Array<'py>),
    /// A result with no dimensions, which needs no array on its way to a NumPy number.
    Number(ElementType, Cell<[u64; 2]>),
}

pub struct Targets<'a, 'py> {
    program: &'a Program,
    gives_tuple: bool,
    each: SmallVec<[Target<'py>; 4]>,
    /// `out` itself, where that is all that the call returns.
    whole: Option<Bound<'py, PyAny>>,
}

impl<'a, 'py> Targets<'a, 'py> {
    #[inline]
    pub fn new(program: &'a Program, gives_tuple: bool) -> Self {
        Self { program, gives_tuple, each: SmallVec::new(), whole: None }
    }

    /// Finds a target for each output in the caller's `out`.
    #[inline]
    pub fn find(&mut self, out: &Bound<'py, PyAny>) -> PyResult<()> {
        let is_list = || out.is_instance_of::<PyTuple>() || out.is_instance_of::<PyList>();
        if Array::exactly(out).is_none() && is_list() {
            self.find_in_list(out)
        } else {
            self.find_in_array(out)
        }
    }

    /// For a call with no `out`. `numbers` has the outputs' types, if they are known to be numbers.
    #[inline(always)]
    pub fn want_all(&mut self, numbers: Option<&[ElementType]>) {
        match numbers {
            Some(numbers) => {
                numbers.iter().for_each(|&it| self.each.push(Target::Number(it, Cell::default())))
            }
            None => self.program.outputs().iter().for_each(|_| self.each.push(Target::Wanted)),
        }
    }

    /// NumPy's rules, but no complex value loses a part. `is_truth` says whether the output at a position
    /// would be a `bool` in NumPy, though an untyped program has a float for it.
    #[inline]
    pub fn check_types(&self, casting: Casting, is_truth: impl Fn(usize) -> PyResult<bool>) -> PyResult<()> {
        for (position, (target, output)) in self.each.iter().zip(self.program.outputs()).enumerate() {
            let element = element_of_output(output)?;
            let Some(array) = target.array().filter(|array| !array.has_exactly(element)) else { continue };
            let fits = |from| can_cast(from, &array.object.dtype(), casting);
            let loses_a_part = element.is_complex() && !array.element().is_complex();
            if loses_a_part || !(fits(element) || fits(ElementType::Bool) && is_truth(position)?) {
                return Err(wrong_cast(array, output.name(), element, casting));
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn find_in_array(&mut self, out: &Bound<'py, PyAny>) -> PyResult<()> {
        let (array, outputs) = (writable(out, "`out`")?, self.program.outputs());
        if outputs.len() == 1 {
            self.each.push(Target::Array(array));
        } else {
            check_count(array.shape().first().copied().unwrap_or(1), outputs)?;
            self.each.extend(outputs.iter().map(|_| Target::Layer(array.clone())));
        }
        self.whole = Some(out.clone());
        Ok(())
    }

    fn find_in_list(&mut self, out: &Bound<'py, PyAny>) -> PyResult<()> {
        for item in out.try_iter()? {
            let item = item?;
            self.each.push(if item.is_none() {
                Target::Wanted
            } else {
                Target::Array(writable(&item, "`out`")?)
            });
        }
        let is_complete = out.is_instance_of::<PyTuple>() && self.gives_tuple && self.are_all_given();
        self.whole = is_complete.then(|| out.clone());
        check_count(self.each.len(), self.program.outputs())
    }

    #[inline]
    pub fn are_all_given(&self) -> bool {
        !self.each.iter().any(|target| matches!(target, Target::Wanted))
    }

    #[inline]
    pub fn arrays(&self) -> impl Iterator<Item = &Array<'py>> {
        self.each.iter().filter_map(Target::array)
    }

    /// The most elements in one array.
    #[inline]
    pub fn largest(&self) -> usize {
        self.arrays().map(|array| array.object.len()).max().unwrap_or(0)
    }

    /// # Safety
    ///
    /// The targets must outlive the batch.
    #[inline]
    pub unsafe fn bind_given(&self, batch: &mut Batch<'_>) -> PyResult<()> {
        for (position, target) in self.each.iter().enumerate() {
            // SAFETY: the caller vouches for it.
            unsafe { target.bind(batch, position) }?;
        }
        Ok(())
    }

    /// Makes the targets that are not given. With `as_numbers`, those of no dimensions are numbers.
    ///
    /// # Safety
    ///
    /// The targets must outlive the batch, and neither move nor be borrowed mutably meanwhile.
    #[inline]
    pub unsafe fn bind_new(
        &mut self,
        py: Python<'py>,
        batch: &mut Batch<'_>,
        shapes: &Shapes,
        order: Order,
        as_numbers: bool,
    ) -> PyResult<()> {
        for (position, (target, output)) in self.each.iter_mut().zip(self.program.outputs()).enumerate() {
            if !matches!(target, Target::Wanted) {
                continue;
            }
            let (element, shape) = (element_of_output(output)?, shapes.output(position));
            *target = match shape.len() {
                0 if as_numbers => Target::Number(element, Cell::default()),
                0 | 1 => Target::Array(Array::allocate(py, element, shape, None)?),
                _ => Target::Array(Array::allocate(
                    py,
                    element,
                    shape,
                    Some(&layout(shapes, position, order)),
                )?),
            };
            // SAFETY: the caller vouches for it.
            unsafe { target.bind(batch, position) }?;
        }
        Ok(())
    }

    /// What the call returns.
    #[inline(always)]
    pub fn finish(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let result = |target: &Target<'py>| match target {
            Target::Array(array) | Target::Layer(array) => Ok(array.object.clone().into_any()),
            Target::Number(element, words) => numpy_number(py, *element, words.get()),
            Target::Wanted => unreachable!("each target was made"),
        };
        match self.whole.take() {
            Some(whole) => Ok(whole),
            None if self.gives_tuple => {
                let results: SmallVec<[_; 8]> = self.each.iter().map(result).collect::<PyResult<_>>()?;
                Ok(PyTuple::new(py, results)?.into_any())
            }
            // A program that only accumulates has no value.
            None => self.each.first().map_or_else(|| Ok(py.None().into_bound(py)), result),
        }
    }
}

impl<'py> Target<'py> {
    #[inline]
    fn array(&self) -> Option<&Array<'py>> {
        if let Self::Array(array) | Self::Layer(array) = self { Some(array) } else { None }
    }

    /// # Safety
    ///
    /// It must outlive the batch, and not move.
    #[inline(always)]
    unsafe fn bind(&self, batch: &mut Batch<'_>, position: usize) -> PyResult<()> {
        let (array, layer) = match self {
            Self::Wanted => return Ok(()),
            Self::Array(array) => (array, None),
            Self::Layer(array) => (array, Some(position)),
            Self::Number(element, words) => {
                // SAFETY: the words have room for any element.
                batch.output(position, unsafe {
                    ViewMut::from_raw_parts(words.as_ptr().cast(), *element, &[], &[])
                });
                return Ok(());
            }
        };
        // SAFETY: the array is new or was found writable.
        batch.output(position, unsafe { array.view_mut(layer) }?);
        Ok(())
    }
}

/// An output's axes, from the slowest in memory to the fastest. By default each row's array lies in one piece.
fn layout(shapes: &Shapes, output: usize, order: Order) -> Shape {
    let own = 0..shapes.output(output).len();
    match order {
        Order::C | Order::A => own.collect(),
        Order::F => own.rev().collect(),
        Order::K => {
            let own_axis = |&common: &usize| shapes.output_axes(output).position(|axis| axis == common);
            let within_row = own.end - shapes.own_shape(output).len()..own.end;
            shapes.memory_order().iter().filter_map(own_axis).chain(within_row).collect()
        }
    }
}

#[inline(always)]
pub fn element_of_output(output: &Output) -> PyResult<ElementType> {
    output.ty().element().ok_or_else(|| no_number(output))
}

#[cold]
fn no_number(output: &Output) -> PyErr {
    let (name, ty) = (output.name(), output.ty());
    WrongTypeError::new_err(format!("an output must be a number or an array, but `{name}` has the type {ty}"))
}

fn check_count(given: usize, outputs: &[Output]) -> PyResult<()> {
    if given == outputs.len() {
        return Ok(());
    } else if outputs.is_empty() {
        return Err(ArgumentError::new_err(
            "the program only adds to its accumulators, and has no result for `out`",
        ));
    }
    Err(ArgumentError::new_err(format!(
        "`out` has room for {given} of the outputs {}: give a tuple of {count} arrays, or one array whose first \
         axis has the length {count}",
        listed(outputs.iter().map(Output::name)),
        count = outputs.len(),
    )))
}

#[cold]
fn wrong_cast(array: &Array<'_>, name: &str, from: ElementType, casting: Casting) -> PyErr {
    let problem = match array.element() {
        to if from.is_complex() && !to.is_complex() => "is complex: take its `real` or its `abs`".into(),
        ElementType::Bool => format!("is a `{from}`: to have true where it is not zero, write `(...) != 0`"),
        _ if casting == Casting::SameKind => {
            format!("is a `{from}`, and only `evaluate` with casting='unsafe' converts it to that")
        }
        _ => format!("is a `{from}`, and `casting` forbids converting it to that"),
    };
    let dtype = array.object.dtype();
    WrongTypeError::new_err(format!("`out` has elements of type `{dtype}`, but `{name}` {problem}"))
}
