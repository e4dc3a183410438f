//! What the package's own versions of NumPy's functions are made of. Each raises `NotImplementedError` for what it
//! cannot defer. An order lists the axes from the slowest in memory to the fastest.

use std::rc::Rc;

use numlift::ElementType;
use numlift_fuse::{
    Array, FEWEST_ELEMENTS, Failure, Fold, Graph, Memory, Number, Operand, Operation, Region, Shape, Strides,
    Value, Window, layout,
};
use numpy::{PyArrayDescr, PyArrayDescrMethods, PyUntypedArrayMethods};
use pyo3::exceptions::PyNotImplementedError;
use pyo3::prelude::*;

use super::Object;
use super::deferred::{self, Deferred, Stand, deferred_of};
use super::elementwise::{self, Operands, or_decline, shape_of, value_of};
use super::memory::Numpy;
use super::objects::{as_array, element_in, number_of, writable_region};
use super::session::current;
use super::subscripts::view;
use crate::arrays::numpy_number;

fn required<T>(found: Option<T>) -> PyResult<T> {
    found.ok_or_else(|| PyNotImplementedError::new_err(()))
}

/// A new array with the value that `make` records.
fn record<'py>(
    py: Python<'py>,
    make: impl FnOnce(&mut Graph<Numpy>) -> Result<Option<Value>, Failure>,
) -> PyResult<Object<'py>> {
    let session = current()?;
    let array = session.with(py, |graph| Ok(make(graph)?.map(|value| graph.recorder.array(value))))?;
    session.defer(py, Stand::Array(required(array)?))
}

fn is_large(shape: &[usize]) -> bool {
    shape
        .iter()
        .try_fold(1_usize, |size, &len| size.checked_mul(len))
        .is_some_and(|size| size >= FEWEST_ELEMENTS)
}

#[pyfunction]
pub fn is_deferred(object: &Object<'_>) -> bool {
    deferred::is_deferred(object)
}

/// Whether it is deferred, and not likely to be read again. One that is may be in memory by a loop's next turn, so
/// that must not decide who rounds its sums.
#[pyfunction]
pub fn is_spent(object: &Object<'_>) -> bool {
    deferred_of(object).is_some_and(|deferred| match &deferred.stand {
        Stand::Selection { mask, is_wanted, .. } => mask.has_work() && !is_wanted.get(),
        _ => deferred.shown().is_some_and(|array| !array.is_wanted()),
    })
}

/// Comes before exact operations that stand for one which NumPy rounds otherwise.
#[pyfunction]
pub fn round_otherwise(py: Python<'_>) -> PyResult<()> {
    current()?.with(py, |graph| {
        graph.recorder.round_otherwise();
        Ok(())
    })
}

fn geometry(array: &Object<'_>) -> PyResult<(Shape, Strides, usize)> {
    if let Some(array) = as_array(array) {
        return Ok((required(Shape::of(array.shape()))?, array.strides().into(), array.dtype().itemsize()));
    }
    let own = required(deferred_of(array))?;
    required(own.array().map(|array| (array.shape().into(), array.strides(), array.element().size())))
}

/// Whether it has no gaps in C's order, and in Fortran's.
#[pyfunction]
pub fn contiguity(array: &Object<'_>) -> PyResult<(bool, bool)> {
    geometry(array).map(|(shape, strides, size)| layout::contiguity(&shape, &strides, size))
}

/// Whether it has the same elements all along some axis.
#[pyfunction]
pub fn is_broadcast(array: &Object<'_>) -> bool {
    geometry(array)
        .is_ok_and(|(shape, strides, _)| shape.iter().zip(&strides).any(|(&len, &it)| len > 1 && it == 0))
}

/// The order of `empty_like`.
#[pyfunction]
pub fn order_like(array: &Object<'_>) -> PyResult<Vec<usize>> {
    geometry(array).map(|(shape, strides, size)| layout::like(&shape, &strides, size).to_vec())
}

/// An operation on each element, by its name.
#[pyfunction]
#[pyo3(signature = (name, *operands))]
pub fn apply<'py>(name: &str, operands: &Bound<'py, pyo3::types::PyTuple>) -> PyResult<Object<'py>> {
    let operation = required(Operation::named(name).filter(|operation| operation.arity == operands.len()))?;
    required(elementwise::apply(current()?, operation, operands.as_slice(), (None, None))?)
}

/// A new array with the same elements. With no order it has that of `empty_like`.
#[pyfunction]
#[pyo3(signature = (array, dtype = None, order = None))]
pub fn copy<'py>(
    array: &Object<'py>,
    dtype: Option<&Bound<'py, PyArrayDescr>>,
    order: Option<Vec<usize>>,
) -> PyResult<Object<'py>> {
    let (session, element) = (current()?, dtype.map(|dtype| required(element_in(dtype))).transpose()?);
    required(shape_of(array).is_none_or(|shape| is_large(&shape)).then_some(()))?;
    let stand = session.with(array.py(), |graph| {
        let operands = or_decline!(Operands::read(graph, std::slice::from_ref(array))?);
        let value = or_decline!(operands.list[0].value()).clone();
        let (shape, element) = (Shape::from(value.shape()), element.unwrap_or(value.element()));
        let order = order.filter(|_| operands.mask.is_none()).unwrap_or_else(|| value.order().to_vec());
        let cast = or_decline!(graph.recorder.cast(value, element));
        let copy = or_decline!(graph.recorder.copy(cast, &shape, &order));
        Ok(Some(operands.result(graph, copy)))
    })?;
    session.defer(array.py(), required(stand)?)
}

/// An array that holds a number, or another array broadcast. With `None` it may hold anything.
#[pyfunction]
pub fn full<'py>(
    shape: Vec<usize>,
    filling: &Object<'py>,
    dtype: &Bound<'py, PyArrayDescr>,
    order: Vec<usize>,
) -> PyResult<Object<'py>> {
    let element = required(element_in(dtype))?;
    let made = record(filling.py(), |graph| {
        let operand = match number_of(filling) {
            Some(number) => number,
            None if filling.is_none() => Operand::Typed(Number::Bool(false), ElementType::Bool),
            None => Operand::Value(or_decline!(value_of(graph, filling)?)),
        };
        let value = or_decline!(graph.recorder.convert(&operand, element));
        Ok(graph.recorder.copy(value, &shape, &order))
    })?;
    deferred_of(&made)
        .filter(|_| filling.is_none())
        .inspect(|own| own.array().into_iter().for_each(Array::unset));
    Ok(made)
}

/// `arange(len)`
#[pyfunction]
pub fn places(py: Python<'_>, len: usize) -> PyResult<Object<'_>> {
    record(py, |graph| Ok(graph.recorder.places(len)))
}

#[pyfunction]
#[pyo3(signature = (parts, axis, order = None))]
pub fn join<'py>(
    py: Python<'py>,
    parts: Vec<Object<'py>>,
    axis: usize,
    order: Option<Vec<usize>>,
) -> PyResult<Object<'py>> {
    record(py, |graph| {
        let values = parts.iter().map(|part| value_of(graph, part)).collect::<Result<Option<Vec<_>>, _>>()?;
        Ok(graph.recorder.join(&or_decline!(values), axis, order.as_deref().and_then(Shape::of)))
    })
}

#[pyfunction]
pub fn roll<'py>(array: &Object<'py>, shift: isize, axis: isize) -> PyResult<Object<'py>> {
    record(array.py(), |graph| {
        let value = or_decline!(value_of(graph, array)?);
        Ok(graph.recorder.roll(&value, from_start(axis, &value), shift))
    })
}

/// One that is out of range stays so.
fn from_start(axis: isize, value: &Value) -> usize {
    (if axis < 0 { axis + value.shape().len() as isize } else { axis }) as usize
}

fn window_on<'py>(
    array: &Object<'py>,
    window: impl FnOnce(&[usize]) -> Option<Window>,
) -> PyResult<Object<'py>> {
    let own = required(deferred_of(array))?;
    let window =
        required(own.shown().and_then(|shown| window(shown.shape())).filter(|it| !it.shape.is_empty()))?;
    required(view(current()?, array.py(), &own, &window)?)
}

/// A view of a deferred array with more or fewer axes of length 1.
#[pyfunction]
pub fn reshape<'py>(array: &Object<'py>, shape: Vec<usize>) -> PyResult<Object<'py>> {
    window_on(array, |own| Window::reshaped(own, &shape))
}

#[pyfunction]
pub fn transpose<'py>(array: &Object<'py>, axes: Vec<usize>) -> PyResult<Object<'py>> {
    window_on(array, |own| Window::transposed(own, &axes))
}

/// A view of a deferred array that cannot be written.
#[pyfunction]
pub fn broadcast<'py>(array: &Object<'py>, shape: Vec<usize>) -> PyResult<Object<'py>> {
    let (py, own) = (array.py(), required(deferred_of(array))?);
    let array = required(own.array().and_then(|it| Some(it.view(&Window::broadcast(it.shape(), &shape)?))))?;
    current()?.defer(py, Deferred { stand: Stand::Array(array), is_writable: false, ..*own })
}

/// A reduction along some axes, or with `None` along all.
#[pyfunction]
pub fn reduce<'py>(
    name: &str,
    array: &Object<'py>,
    axes: Option<Vec<isize>>,
    keeps_axes: bool,
) -> PyResult<Object<'py>> {
    let (py, session, fold) = (array.py(), current()?, required(Fold::named(name))?);
    let value = required(session.with(py, |graph| {
        let value = or_decline!(value_of(graph, array)?.filter(|value| is_large(value.shape())));
        let named = |axes: Vec<isize>| axes.into_iter().map(|axis| from_start(axis, &value)).collect();
        let axes: Vec<usize> = axes.map_or_else(|| (0..value.shape().len()).collect(), named);
        if axes.len() > 1 && matches!(name, "sum" | "mean" | "var" | "std") && !value.element().is_exact() {
            graph.realise_carried(&value)?;
        }
        Ok(graph.recorder.reduce(fold, value, &axes, keeps_axes))
    })?)?;
    match value.shape() {
        [] => number(py, &session.with(py, |graph| graph.locate(&value))?),
        _ => record(py, |_| Ok(Some(value))),
    }
}

fn number<'py>(py: Python<'py>, (region, _): &(Region, Rc<dyn Memory>)) -> PyResult<Object<'py>> {
    let (mut words, first) = ([0_u64; 2], std::ptr::with_exposed_provenance(region.address));
    // SAFETY: the memory is alive, and no element is larger than the words.
    unsafe { words.as_mut_ptr().cast::<u8>().copy_from(first, region.element.size()) };
    numpy_number(py, region.element, words)
}

/// The sum of a selection, which is that of a choice, and if asked for also its length. It gives neither if
/// the selection must be made first.
#[pyfunction]
pub fn sum_selection<'py>(selection: &Object<'py>, is_counted: bool) -> PyResult<Vec<Object<'py>>> {
    let py = selection.py();
    let found = current()?.with(py, |graph| {
        let Operands { list, mask } = or_decline!(Operands::read(graph, std::slice::from_ref(selection))?);
        // One that is read again may be made by then, and its sum must keep its bits.
        let is_exact = list[0].value().is_some_and(|values| values.element().is_exact());
        let mask = graph.read(&or_decline!(mask.filter(|mask| is_exact || !mask.is_reused.get())).array)?;
        let zero = Operand::Typed(Number::Bool(false), ElementType::Bool);
        let choice = [Operand::Value(mask.clone()), list[0].clone(), zero];
        let chosen =
            or_decline!(Operation::named("where").and_then(|it| graph.recorder.apply(it, &choice, None)));
        let axes: Vec<usize> = (0..mask.shape().len()).collect();
        let sum = |value| graph.recorder.reduce(Fold::named("sum")?, value, &axes, false);
        let sums: Option<Vec<Value>> =
            [chosen, mask].into_iter().take(1 + usize::from(is_counted)).map(sum).collect();
        let sums: Vec<_> = or_decline!(sums).into_iter().map(|sum| graph.recorder.hold(sum)).collect();
        graph.realise(&sums)?;
        let locate = |sum| graph.read(sum).and_then(|value| graph.locate(&value));
        sums.iter().map(locate).collect::<Result<Vec<_>, _>>().map(Some)
    })?;
    found.iter().flatten().map(|place| number(py, place)).collect()
}

/// The least and the greatest of some integers, and an array of those whose range is known from then on.
#[pyfunction]
pub fn span<'py>(array: &Object<'py>) -> PyResult<(i64, i64, Object<'py>)> {
    let (py, session) = (array.py(), current()?);
    let ((least, greatest), held) = required(session.with(py, |graph| {
        let value = or_decline!(value_of(graph, array)?);
        Ok(graph.range(&value)?.map(|range| (range, graph.recorder.hold(value))))
    })?)?;
    Ok((least, greatest, session.defer(py, Stand::Array(held))?))
}

/// `add.at`, with an integer array for each axis. It changes nothing if it declines.
#[pyfunction]
pub fn add_at<'py>(array: &Object<'py>, indices: Vec<Object<'py>>, added: &Object<'py>) -> PyResult<()> {
    let (py, session) = (array.py(), current()?);
    session.prepare(py, std::slice::from_ref(array))?;
    let region = required(as_array(array).and_then(writable_region))?;
    required(session.with(py, |graph| {
        let indices =
            indices.iter().map(|index| value_of(graph, index)).collect::<Result<Option<Vec<_>>, _>>()?;
        let operands =
            or_decline!(Operands::read(graph, std::slice::from_ref(added))?.filter(|it| it.mask.is_none()));
        let both = [Operand::Typed(Number::Bool(false), region.element), operands.list[0].clone()];
        or_decline!((Operand::common_type(&both) == Some(region.element)).then_some(()));
        let value = or_decline!(graph.recorder.convert(&both[1], region.element));
        // SAFETY: `writable_region` has checked it, and the caller holds the array.
        unsafe { graph.add_at(&region, &or_decline!(indices), value) }
    })?)
}
