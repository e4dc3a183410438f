//! Operations on each element, from Python's objects. Each gives `None` or false for what it leaves to NumPy.

use std::rc::Rc;

use numlift::ElementType;
use numlift_fuse::{
    Array, FEWEST_ELEMENTS, Failure, Graph, Mask, Operand, Operation, Region, Shape, Value, Window,
    broadcast_shapes, types,
};
use numpy::PyUntypedArrayMethods;
use pyo3::prelude::*;
use smallvec::SmallVec;

use super::Object;
use super::deferred::{self, Deferred, Side, Stand, deferred_of, is_deferred, is_selection};
use super::memory::Numpy;
use super::objects::{as_array, number_of, region_of, writable_region};
use super::session::Session;

/// A few operations on a reduction's small result fuse with it. A long run of them is quicker in NumPy.
const MOST_SMALL_STEPS: u8 = 8;

/// Gives `Ok(None)` from the function that it is in, for `None`.
macro_rules! or_decline {
    ($option:expr) => {
        match $option {
            Some(value) => value,
            None => return Ok(None),
        }
    };
}

pub(super) use or_decline;

/// Whether a result of these operands might be worth deferring. It is the first test of each helper, so it is quick.
#[inline]
pub fn may_be_large(operands: &[Object<'_>]) -> bool {
    let mut most = 1_usize;
    for operand in operands {
        if let Some(array) = as_array(operand) {
            most = most.saturating_mul(array.len());
        } else if is_deferred(operand) {
            return true;
        }
    }
    most >= FEWEST_ELEMENTS
}

/// The elements that an array has now, deferred or not. A selection has no shape yet, so it is none.
pub fn value_of(graph: &mut Graph<Numpy>, object: &Object<'_>) -> Result<Option<Value>, Failure> {
    if let Some(array) = as_array(object) {
        let (region, memory) = (or_decline!(region_of(array)), or_decline!(graph.host.0.loan(array)));
        // SAFETY: the loan keeps it alive. Each helper that writes protects it, and other code runs after a barrier.
        return Ok(Some(unsafe { graph.recorder.borrow(region, memory) }));
    }
    Ok(match &or_decline!(deferred_of(object)).stand {
        Stand::Array(array) => Some(graph.read(array)?),
        Stand::Part(array, side) => {
            let operation = Operation::named(if matches!(side, Side::Real) { "real" } else { "imag" });
            let whole = graph.read(array)?;
            let order = whole.order();
            graph.recorder.apply(or_decline!(operation), &[Operand::Value(whole)], Some(order))
        }
        _ => None,
    })
}

/// The shape of an array, deferred or not.
pub fn shape_of(object: &Object<'_>) -> Option<Shape> {
    match as_array(object) {
        Some(array) => Shape::of(array.shape()),
        None => Some(deferred_of(object)?.shown()?.shape().into()),
    }
}

/// The count of an array's elements, or 0 for any other object.
pub fn size_of(object: &Object<'_>) -> usize {
    match as_array(object) {
        Some(array) => array.len(),
        None => deferred_of(object).and_then(|it| Some(it.shown()?.shape().iter().product())).unwrap_or(0),
    }
}

/// The operands of an operation. With a mask they stand for the elements that it selects.
pub struct Operands {
    pub list: SmallVec<[Operand; 3]>,
    pub mask: Option<Rc<Mask>>,
}

impl Operands {
    /// Selections meet only numbers, and selections by the same mask.
    pub fn read(graph: &mut Graph<Numpy>, objects: &[Object<'_>]) -> Result<Option<Self>, Failure> {
        let (mut operands, mut has_array) = (Self { list: SmallVec::new(), mask: None }, false);
        for object in objects {
            let deferred = deferred_of(object);
            let number = if deferred.is_some() { None } else { number_of(object) };
            let operand = match (number, deferred.as_ref().map(|it| &it.stand)) {
                (Some(number), _) => number,
                (_, Some(Stand::Selection { values, mask, is_wanted })) => {
                    let first = operands.mask.get_or_insert_with(|| mask.clone());
                    or_decline!(graph.read(&first.array)?.is_same(&graph.read(&mask.array)?).then_some(()));
                    first.is_reused.update(|is_reused| is_reused || mask.is_reused.get() || is_wanted.get());
                    Operand::Value(graph.read(values)?)
                }
                _ => {
                    has_array = true;
                    Operand::Value(or_decline!(value_of(graph, object)?))
                }
            };
            operands.list.push(operand);
        }
        Ok((!has_array || operands.mask.is_none()).then_some(operands))
    }

    /// An operation on them. `order` replaces the order of memory that follows from them.
    fn apply(
        &self,
        graph: &mut Graph<Numpy>,
        operation: &'static Operation,
        order: Option<Shape>,
    ) -> Result<Option<Value>, Failure> {
        match &self.mask {
            Some(mask) => graph.apply_within(mask, operation, &self.list),
            None => Ok(graph.recorder.apply(operation, &self.list, order)),
        }
    }

    /// What stands for a result of them.
    pub fn result(self, graph: &mut Graph<Numpy>, value: Value) -> Stand {
        match self.mask {
            Some(mask) => Stand::selection(graph.recorder.hold(value), mask),
            None => Stand::Array(graph.recorder.array(value)),
        }
    }
}

/// If a result of these operands is worth deferring, the small steps that lead to it.
fn small_steps(objects: &[Object<'_>]) -> Option<u8> {
    if objects.iter().any(|object| size_of(object) >= FEWEST_ELEMENTS) {
        return Some(0);
    }
    let shapes: SmallVec<[Shape; 3]> = objects.iter().filter_map(shape_of).collect();
    let shape = broadcast_shapes(shapes.iter().map(|shape| &shape[..]))?;
    if shape.iter().product::<usize>() >= FEWEST_ELEMENTS {
        return Some(0);
    }
    let pending =
        objects.iter().filter_map(deferred_of).filter(|it| !it.shown().is_some_and(Array::is_stored));
    let steps = pending.map(|it| if it.shown().is_some() { it.small_steps + 1 } else { 0 });
    steps.max().filter(|&steps| steps <= MOST_SMALL_STEPS)
}

/// An operation's result. `like` is an operand whose order of memory it takes, and `spent` one that is a temporary.
pub fn apply<'py>(
    session: &'static Session,
    operation: &'static Operation,
    objects: &[Object<'py>],
    (like, spent): (Option<usize>, Option<usize>),
) -> PyResult<Option<Object<'py>>> {
    let (py, small_steps) = (objects[0].py(), or_decline!(small_steps(objects)));
    or_decline!(session.may_defer(py)?.then_some(()));
    let stand = session.with(py, |graph| {
        let operands = or_decline!(Operands::read(graph, objects)?);
        let order = like.and_then(|like| operands.list[like].value()).map(Value::order);
        let value = or_decline!(operands.apply(graph, operation, order)?);
        let own =
            spent.and_then(|spent| deferred_of(&objects[spent])).filter(|own| own.small_steps == small_steps);
        let is_recycled =
            own.is_some_and(|own| own.array().is_some_and(|array| graph.recorder.recycle(array, &value)));
        Ok(Some((!is_recycled).then(|| operands.result(graph, value))))
    })?;
    if stand.is_none()
        && operation.is_costly()
        && let Some(selection) = objects.iter().find(|it| is_selection(it))
    {
        // Once it is made a kernel would get it, so NumPy may not round the first result.
        session.realise(py, std::slice::from_ref(selection))?;
        return apply(session, operation, objects, (like, spent));
    }
    match or_decline!(stand) {
        Some(stand) => session.defer(py, Deferred { stand, is_writable: true, small_steps }).map(Some),
        None => Ok(spent.map(|spent| session.defer_again(&objects[spent]))),
    }
}

/// Where a kernel may store.
pub enum Destination {
    Memory(Region),
    Deferred(Array),
}

impl Destination {
    /// An array, or a window on it.
    pub fn of(object: &Object<'_>, window: Option<&Window>) -> Option<Self> {
        if let Some(array) = as_array(object) {
            let whole = writable_region(array)?;
            return Some(Self::Memory(window.map_or_else(|| whole.clone(), |window| whole.view(window))));
        }
        let deferred = deferred_of(object).filter(|deferred| deferred.is_writable)?;
        let array = deferred.array()?;
        let view = array.view(window.unwrap_or(&Window::whole(array.shape())));
        view.set_wanted(false);
        Some(Self::Deferred(view))
    }

    pub fn element(&self) -> ElementType {
        match self {
            Self::Memory(region) => region.element,
            Self::Deferred(array) => array.element(),
        }
    }

    pub fn shape(&self) -> &[usize] {
        match self {
            Self::Memory(region) => &region.shape,
            Self::Deferred(array) => array.shape(),
        }
    }

    /// Casts as an assignment does. `spent` is a temporary that is never read again.
    pub fn store(
        &self,
        graph: &mut Graph<Numpy>,
        operand: &Operand,
        spent: Option<&Deferred>,
    ) -> Result<Option<()>, Failure> {
        let value = or_decline!(graph.recorder.convert(operand, self.element()));
        or_decline!(Window::broadcast(value.shape(), self.shape()));
        let spent = spent.and_then(|spent| match &spent.stand {
            Stand::Array(array) | Stand::Selection { values: array, .. } => {
                Some(array).filter(|it| it.is_alone())
            }
            _ => None,
        });
        spent.inspect(|array| array.set_wanted(false));
        match self {
            // SAFETY: `writable_region` has checked it, and the helper's caller holds the array.
            Self::Memory(region) => unsafe { graph.write(region, value, spent) },
            Self::Deferred(array) => graph.store(array, value, spent),
        }
        .map(Some)
    }
}

/// An operation with `out=`, as the operators in place are.
pub fn apply_into(
    session: &'static Session,
    operation: &'static Operation,
    objects: &[Object<'_>],
    out: &Object<'_>,
    spent: Option<&Object<'_>>,
) -> PyResult<Option<()>> {
    let py = out.py();
    or_decline!(session.may_defer(py)?.then_some(()));
    let (own, spent) = (deferred_of(out), spent.and_then(deferred_of));
    if let Some(Stand::Selection { values, .. }) = own.as_ref().map(|it| &it.stand) {
        // Its old elements are never read again.
        own.as_ref().inspect(|own| own.set_wanted(false));
        let stand = session.with(py, |graph| {
            let operands = or_decline!(Operands::read(graph, objects)?.filter(|_| objects[0].is(out)));
            let value = or_decline!(operands.apply(graph, operation, None)?);
            or_decline!(types::is_same_kind(value.element(), values.element()).then_some(()));
            let value = or_decline!(graph.recorder.cast(value, values.element()));
            Ok(Some(operands.result(graph, value)))
        })?;
        return Ok(stand.map(|stand| deferred::replace(out, stand.into())));
    }
    let destination = or_decline!(Destination::of(out, None));
    // NumPy does one cheap operation from memory to memory as quickly as a kernel.
    let has_gain = own.is_some() || operation.is_costly() || objects.iter().any(is_deferred);
    let is_large = destination.shape().iter().product::<usize>() >= FEWEST_ELEMENTS;
    or_decline!((has_gain && is_large).then_some(()));
    session.with(py, |graph| {
        let operands = or_decline!(Operands::read(graph, objects)?.filter(|it| it.mask.is_none()));
        let value = or_decline!(graph.recorder.apply(operation, &operands.list, None));
        or_decline!(types::is_same_kind(value.element(), destination.element()).then_some(()));
        destination.store(graph, &Operand::Value(value), spent.as_deref())
    })
}
