//! Where a call's results go: the caller's `out`, or new arrays.

use numlift::{Output, Type};
use numpy::{PyUntypedArray, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyList, PyTuple};
use smallvec::SmallVec;

use crate::arrays::{Array, Element, Grid, Overlap, overlap, overlaps_itself, refuse_masked};
use crate::errors::{ArgumentError, WrongTypeError, listed, tuple_text, type_name};
use crate::options::Casting;

/// The place of one output.
struct Target<'py> {
    /// `None` until it is allocated.
    array: Option<Array<'py>>,
    is_given: bool,
}

pub struct Targets<'py> {
    each: SmallVec<[Target<'py>; 4]>,
    /// `out` itself, where that is all that the call returns.
    whole: Option<Bound<'py, PyAny>>,
}

impl<'py> Targets<'py> {
    pub fn new() -> Self {
        Self { each: SmallVec::new(), whole: None }
    }

    /// Finds a target for each output, and checks all but its shape.
    #[inline]
    pub fn find(
        &mut self,
        out: Option<&Bound<'py, PyAny>>,
        outputs: &[Output],
        gives_tuple: bool,
        casting: Casting,
    ) -> PyResult<()> {
        check_outputs(outputs)?;
        let mut add = |array: Option<Array<'py>>| self.each.push(Target { is_given: array.is_some(), array });
        let Some(out) = out else {
            outputs.iter().for_each(|_| add(None));
            return Ok(());
        };
        let is_tuple = out.is_instance_of::<PyTuple>();
        if is_tuple || out.is_instance_of::<PyList>() {
            for item in out.try_iter()? {
                add(Some(item?).filter(|item| !item.is_none()).as_ref().map(writable).transpose()?);
            }
            check_count(self.each.len(), outputs)?;
            let is_complete = is_tuple && gives_tuple && self.each.iter().all(|target| target.is_given);
            self.whole = is_complete.then(|| out.clone());
        } else {
            let array = writable(out)?;
            if outputs.len() > 1 {
                check_count(array.shape().first().copied().unwrap_or(1), outputs)?;
                array.unstack().for_each(|array| add(Some(array)));
            } else {
                add(Some(array));
            }
            self.whole = Some(out.clone());
        }
        let mut pairs = self.each.iter().zip(outputs);
        pairs.try_for_each(|(target, output)| {
            target.array.iter().try_for_each(|it| check_type(it, output, casting))
        })
    }

    #[inline]
    pub fn arrays(&self) -> impl Iterator<Item = &Array<'py>> + Clone {
        self.each.iter().filter_map(|target| target.array.as_ref())
    }

    /// The caller's arrays, with the positions of their outputs.
    #[inline]
    pub fn given(&self) -> impl Iterator<Item = (usize, &Array<'py>)> {
        let given = self.each.iter().enumerate().filter(|(_, target)| target.is_given);
        given.filter_map(|(position, target)| Some((position, target.array.as_ref()?)))
    }

    /// Checks the given arrays' shapes and allocates the others. Then all broadcast to the grid.
    #[inline]
    pub fn fit(
        &mut self,
        py: Python<'py>,
        grid: &Grid,
        outputs: &[Output],
        is_reduction: bool,
    ) -> PyResult<()> {
        let reduced = is_reduction.then(|| grid.reduced());
        let (shape, layout) =
            reduced.as_ref().map_or((&grid.shape, &grid.layout), |(shape, layout)| (shape, layout));
        if let Some(array) = self.arrays().find(|array| !array.has_shape(shape)) {
            return Err(wrong_shape(array, shape));
        }
        self.allocate(py, shape, Some(layout), outputs)?;
        if let Some(axis) = grid.axis.filter(|_| is_reduction) {
            self.each
                .iter_mut()
                .flat_map(|target| &mut target.array)
                .for_each(|array| array.insert_axis(axis));
        }
        if self.is_one_array() { Ok(()) } else { self.check_apart(grid, outputs) }
    }

    /// Makes the arrays that are not given.
    #[inline]
    pub fn allocate(
        &mut self,
        py: Python<'py>,
        shape: &[usize],
        layout: Option<&[usize]>,
        outputs: &[Output],
    ) -> PyResult<()> {
        for (target, output) in self.each.iter_mut().zip(outputs).filter(|(target, _)| !target.is_given) {
            target.array = Some(Array::allocate(py, shape, layout, output.ty() == Type::Complex)?);
        }
        Ok(())
    }

    /// Then the targets are apart, since that array does not overlap itself.
    #[inline]
    pub fn is_one_array(&self) -> bool {
        self.each.len() == 1
            || self.whole.as_ref().is_some_and(|whole| whole.is_instance_of::<PyUntypedArray>())
    }

    fn check_apart(&self, grid: &Grid, outputs: &[Output]) -> PyResult<()> {
        for (later, a) in self.given() {
            for (earlier, b) in self.given().take_while(|&(earlier, _)| earlier < later) {
                if overlap(a, b, grid) != Overlap::None
                    && a.object
                        .py()
                        .import("numpy")?
                        .call_method1("shares_memory", (&a.object, &b.object))?
                        .is_truthy()?
                {
                    let names = listed([outputs[earlier].name(), outputs[later].name()]);
                    return Err(ArgumentError::new_err(format!("the arrays in `out` for {names} overlap")));
                }
            }
        }
        Ok(())
    }

    /// What the call returns. With `unwraps`, a new array of no dimensions becomes a NumPy number.
    #[inline]
    pub fn finish(
        &mut self,
        py: Python<'py>,
        gives_tuple: bool,
        unwraps: bool,
    ) -> PyResult<Bound<'py, PyAny>> {
        let result = |target: &Target<'py>| {
            let object = &target.array.as_ref().expect("each target was fitted").object;
            if unwraps && !target.is_given && object.ndim() == 0 {
                object.get_item(())
            } else {
                Ok(object.clone().into_any())
            }
        };
        match self.whole.take() {
            Some(whole) => Ok(whole),
            None if gives_tuple => {
                let results: SmallVec<[_; 8]> = self.each.iter().map(result).collect::<PyResult<_>>()?;
                Ok(PyTuple::new(py, results)?.into_any())
            }
            None => result(&self.each[0]),
        }
    }
}

#[inline]
fn writable<'py>(out: &Bound<'py, PyAny>) -> PyResult<Array<'py>> {
    let Ok(object) = out.cast::<PyUntypedArray>() else {
        return Err(WrongTypeError::new_err(format!(
            "`out` must be a NumPy array, not a `{}`",
            type_name(out)
        )));
    };
    refuse_masked(out, "out")?;
    match Array::new(object) {
        None => {
            Err(WrongTypeError::new_err(format!("`out` cannot have elements of type `{}`", object.dtype())))
        }
        Some(array) if !array.is_writable => Err(ArgumentError::new_err("`out` is read-only")),
        Some(array) if overlaps_itself(&array) => {
            Err(ArgumentError::new_err("the elements of `out` overlap"))
        }
        Some(array) => Ok(array),
    }
}

fn check_count(given: usize, outputs: &[Output]) -> PyResult<()> {
    if given == outputs.len() {
        return Ok(());
    }
    Err(ArgumentError::new_err(format!(
        "`out` has room for {given} of the outputs {}: give a tuple of {count} arrays, or one array whose first \
         axis has the length {count}",
        listed(outputs.iter().map(Output::name)),
        count = outputs.len(),
    )))
}

#[inline]
fn check_type(array: &Array<'_>, output: &Output, casting: Casting) -> PyResult<()> {
    let needed = match array.format.element {
        Element::F64 | Element::Bool => Casting::Safe,
        Element::F32 => Casting::SameKind,
        _ => Casting::Unsafe,
    };
    let problem = match needed {
        _ if output.ty() == Type::Complex && !array.format.is_complex => "is complex",
        _ if casting >= needed => return Ok(()),
        Casting::Unsafe => "is a float, and only `evaluate` with casting='unsafe' cuts that to an integer",
        _ => "has double precision, and `casting` forbids rounding it",
    };
    let (name, dtype) = (output.name(), array.object.dtype());
    Err(WrongTypeError::new_err(format!("`out` has elements of type `{dtype}`, but `{name}` {problem}")))
}

#[cold]
pub fn wrong_shape(out: &Array<'_>, wanted: &[usize]) -> PyErr {
    let (own, wanted) = (tuple_text(&out.shape()), tuple_text(wanted));
    ArgumentError::new_err(format!("`out` has the shape {own}, but the result has the shape {wanted}"))
}

#[inline]
pub fn check_outputs(outputs: &[Output]) -> PyResult<()> {
    if let Some(output) = outputs.iter().find(|output| !matches!(output.ty(), Type::Scalar | Type::Complex)) {
        let (name, ty) = (output.name(), output.ty());
        return Err(WrongTypeError::new_err(format!(
            "an output must be a number, but `{name}` has the type {ty}"
        )));
    }
    Ok(())
}
