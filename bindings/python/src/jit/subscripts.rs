//! `a[i]`, `a[i] = v` and `a[i] += v`.

use std::rc::Rc;

use numlift::ElementType;
use numlift_fuse::{Array, FEWEST_ELEMENTS, Operand, Operation, Slicer, Window, types};
use numpy::PyUntypedArrayMethods;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyInt, PyString, PyTuple};

use super::Object;
use super::deferred::{Deferred, Stand, deferred_of, is_deferred};
use super::elementwise::{Destination, Operands, may_be_large, or_decline, shape_of, value_of};
use super::memory::KEPT_BESIDE_OTHERS;
use super::objects::{as_array, integer_of, is_unique, items_of, region_of, slice_parts};
use super::operators::update;
use super::session::{Session, current};

fn parts_of<'a, 'py>(index: &'a Object<'py>) -> &'a [Object<'py>] {
    index.cast_exact::<PyTuple>().map_or(std::slice::from_ref(index), |tuple| tuple.as_slice())
}

/// The window of a basic index. `None` for any other, for one that is an error, and for one that shows nothing.
fn window_of(shape: &[usize], index: &Object<'_>) -> Option<Window> {
    let (mut slicer, parts, ellipsis) = (Slicer::new(shape), parts_of(index), index.py().Ellipsis());
    for (position, part) in parts.iter().enumerate() {
        if let Some(bounds) = slice_parts(part) {
            let bound = |own: &Object<'_>| if own.is_none() { Some(None) } else { integer_of(own).map(Some) };
            slicer.slice(bound(&bounds[0])?, bound(&bounds[1])?, bound(&bounds[2])?.unwrap_or(1))?;
        } else if part.is_none() {
            slicer.new_axis()?;
        } else if part.is(&ellipsis) {
            let rest = &parts[position + 1..];
            (!rest.iter().any(|part| part.is(&ellipsis))).then_some(())?;
            slicer.skip(rest.iter().filter(|part| !part.is_none()).count())?;
        } else {
            slicer.pick(integer_of(part)?)?;
        }
    }
    slicer.finish()
}

fn is_array(object: &Object<'_>) -> bool {
    as_array(object).is_some() || is_deferred(object)
}

/// Whether looking up this key runs no other code, and hands on whatever it finds without a look at it.
fn is_lookup(container: &Object<'_>, key: &Object<'_>) -> bool {
    let is_number = |key: &Object<'_>| key.is_exact_instance_of::<PyInt>() || integer_of(key).is_some();
    if container.is_exact_instance_of::<PyDict>() {
        return parts_of(key).iter().all(|key| key.is_exact_instance_of::<PyString>() || is_number(key));
    }
    let is_range = |bounds: &[Object<'_>; 3]| bounds.iter().all(|bound| bound.is_none() || is_number(bound));
    items_of(container).is_some() && (is_number(key) || slice_parts(key).is_some_and(is_range))
}

/// Whether it is a plain array with an index of Python's integers and slices of those, as most are.
fn is_basic(array: &Object<'_>, index: &Object<'_>) -> bool {
    let is_place = |part: &Object<'_>| part.is_none() || part.is_exact_instance_of::<PyInt>();
    let is_part =
        |part: &Object<'_>| slice_parts(part).map_or_else(|| is_place(part), |all| all.iter().all(is_place));
    as_array(array).is_some() && parts_of(index).iter().all(is_part)
}

/// Whether it is a mask that has an element for each of the array's, and is worth a kernel.
fn is_mask_of(array: &Object<'_>, index: &Object<'_>) -> bool {
    let is_mask = match as_array(index) {
        Some(index) => region_of(index).is_some_and(|region| {
            // SAFETY: the array is alive.
            region.element == ElementType::Bool
                && (is_deferred(array) || !unsafe { region.is_nearly_all_false() })
        }),
        None => deferred_of(index)
            .is_some_and(|it| it.array().is_some_and(|it| it.element() == ElementType::Bool)),
    };
    is_mask
        && shape_of(array)
            .is_some_and(|it| it.iter().product::<usize>() >= FEWEST_ELEMENTS && Some(it) == shape_of(index))
}

/// A view of a deferred array.
pub fn view<'py>(
    session: &'static Session,
    py: Python<'py>,
    own: &Deferred,
    window: &Window,
) -> PyResult<Option<Object<'py>>> {
    let stand = match &own.stand {
        Stand::Array(array) => Stand::Array(array.view(window)),
        Stand::Part(array, side) => Stand::Part(array.view(window), *side),
        _ => return Ok(None),
    };
    session.defer(py, Deferred { stand, ..*own }).map(Some)
}

/// Integer arrays side by side, with whole axes before and after them, and integers at the end.
pub fn look_up<'py>(
    session: &'static Session,
    array: &Object<'py>,
    parts: &[Object<'py>],
) -> PyResult<Option<Object<'py>>> {
    let is_whole =
        |part: &Object<'_>| slice_parts(part).is_some_and(|bounds| bounds.iter().all(|it| it.is_none()));
    let first = parts.iter().take_while(|part| is_whole(part)).count();
    let (indices, rest) =
        parts[first..].split_at(parts[first..].iter().take_while(|part| is_array(part)).count());
    let (py, shape) = (array.py(), or_decline!(shape_of(array)));
    or_decline!((!indices.is_empty() && may_be_large(indices) && session.may_defer(py)?).then_some(()));
    let mut slicer = Slicer::new(&shape);
    or_decline!(shape.len().checked_sub(first + indices.len()).and_then(|left| slicer.skip(left)));
    let (picked, rest) = rest.split_at(rest.iter().take_while(|part| integer_of(part).is_some()).count());
    or_decline!(picked.iter().try_for_each(|part| slicer.pick(integer_of(part)?)));
    or_decline!((parts.len() <= shape.len() && rest.iter().all(is_whole)).then_some(()));
    let window = or_decline!(slicer.finish());
    let is_wanted = |own: Rc<Deferred>| !is_unique(array) && own.shown().is_some_and(Array::is_wanted);
    let (is_spent, size) =
        (deferred_of(array).is_some_and(|own| !is_wanted(own)), shape.iter().product::<usize>());
    if let Some(own) = deferred_of(array) {
        // The whole of the table is stored once, and not each view of it that is looked into.
        session.with(py, |graph| graph.realise(own.shown()))?;
        session.make_room(py)?;
    }
    let made = session.with(py, |graph| {
        let indices =
            indices.iter().map(|index| value_of(graph, index)).collect::<Result<Option<Vec<_>>, _>>()?;
        let indices = or_decline!(indices.filter(|all| all.iter().all(|index| !index.shape().is_empty())));
        let table = or_decline!(value_of(graph, array)?);
        let table = graph.recorder.view(&table, &window);
        let found = or_decline!(graph.look_up(&table, first, &indices)?);
        let found = graph.recorder.array(found);
        // While it waits, it keeps all of the table alive.
        let is_large = size * found.element().size() > KEPT_BESIDE_OTHERS;
        if is_spent && (is_large || 4 * found.shape().iter().product::<usize>() <= size) {
            graph.realise([&found])?;
        }
        Ok(Some(found))
    })?;
    session.defer(py, Stand::Array(or_decline!(made))).map(Some)
}

fn defer_item<'py>(
    session: &'static Session,
    array: &Object<'py>,
    index: &Object<'py>,
) -> PyResult<Option<Object<'py>>> {
    let py = array.py();
    if let Some(deferred) = deferred_of(array)
        && let Some(window) = deferred.shown().and_then(|shown| window_of(shown.shape(), index))
    {
        return if window.shape.is_empty() { Ok(None) } else { view(session, py, &deferred, &window) };
    }
    if !is_mask_of(array, index) {
        return look_up(session, array, parts_of(index));
    }
    or_decline!(session.may_defer(py)?.then_some(()));
    let stand = session.with(py, |graph| {
        let values = or_decline!(value_of(graph, array)?.filter(|values| types::is_native(values.element())));
        let mask = or_decline!(value_of(graph, index)?);
        Ok(Some(Stand::selection(graph.recorder.hold(values), Rc::new(graph.mask(mask)))))
    })?;
    session.defer(py, or_decline!(stand)).map(Some)
}

/// `is_result` says that the container is that of an expression, and so may end here.
#[pyfunction]
#[pyo3(signature = (container, index, is_result = false, /))]
pub fn item<'py>(container: &Object<'py>, index: &Object<'py>, is_result: bool) -> PyResult<Object<'py>> {
    let (py, session) = (container.py(), current()?);
    let is_advanced = parts_of(index).iter().any(is_array) && is_array(container);
    if (is_advanced || is_deferred(container))
        && let Some(made) = defer_item(session, container, index)?
    {
        return Ok(made);
    }
    if !session.is_idle() && !is_lookup(container, index) && !is_basic(container, index) {
        session.prepare(py, &[container.clone(), index.clone()])?;
    }
    if is_advanced && may_be_large(parts_of(index)) {
        session.tell_left(py, "index", &[container.clone(), index.clone()])?;
        session.make_room(py)?;
    }
    let found = container.get_item(index)?;
    if is_result && is_unique(container) {
        session.release(container, 1)?;
    }
    Ok(found)
}

/// `array[mask] = value` is a choice between the new and the old elements.
fn store_through_mask(
    session: &'static Session,
    [array, mask, value]: [&Object<'_>; 3],
    spent: Option<&Deferred>,
) -> PyResult<Option<()>> {
    let destination = or_decline!(Destination::of(array, None));
    session.with(array.py(), |graph| {
        let operands = or_decline!(Operands::read(graph, std::slice::from_ref(value))?);
        let (old, mask) = (or_decline!(value_of(graph, array)?), or_decline!(value_of(graph, mask)?));
        let fits = match &operands.mask {
            Some(own) => graph.read(&own.array)?.is_same(&mask),
            None => operands.list[0].value().is_none(),
        };
        let new = or_decline!(graph.recorder.convert(&operands.list[0], old.element()).filter(|_| fits));
        let choice = [mask, new, old].map(Operand::Value);
        let chosen = or_decline!(graph.recorder.apply(or_decline!(Operation::named("where")), &choice, None));
        destination.store(graph, &Operand::Value(chosen), spent)
    })
}

fn defer_store(
    session: &'static Session,
    [array, index, value]: [&Object<'_>; 3],
    spent: Option<&Deferred>,
) -> PyResult<Option<()>> {
    if is_mask_of(array, index) && session.may_defer(array.py())? {
        return store_through_mask(session, [array, index, value], spent);
    }
    or_decline!((is_deferred(array) || is_deferred(value)).then_some(()));
    let window = or_decline!(shape_of(array).and_then(|shape| window_of(&shape, index)));
    let destination = or_decline!(Destination::of(array, Some(&window)));
    // Between two steps of one line, NumPy may read what it has just written.
    let source = deferred_of(value);
    if let (Destination::Deferred(to), Some(from)) = (&destination, source.as_ref().and_then(|it| it.shown()))
    {
        let is_doubtful =
            |from: &Array| to.shares_buffer(from) && to.shape().len() == 1 && to.strides() != from.strides();
        or_decline!((!is_doubtful(from)).then_some(()));
    }
    or_decline!(session.may_defer(array.py())?.then_some(()));
    session.with(array.py(), |graph| {
        let operands =
            or_decline!(Operands::read(graph, std::slice::from_ref(value))?.filter(|it| it.mask.is_none()));
        destination.store(graph, &operands.list[0], spent)
    })
}

/// `is_result` says that the value is that of an expression, and not a name's.
#[pyfunction]
#[pyo3(signature = (value, container, index, is_result, /))]
pub fn set_item<'py>(
    value: &Object<'py>,
    container: &Object<'py>,
    index: &Object<'py>,
    is_result: bool,
) -> PyResult<()> {
    let (py, session) = (value.py(), current()?);
    let is_advanced = is_array(container) && parts_of(index).iter().any(is_array);
    if session.is_idle() && !is_advanced {
        return container.set_item(index, value);
    }
    let spent = (is_result && is_unique(value)).then(|| deferred_of(value)).flatten();
    if is_array(container) && defer_store(session, [container, index, value], spent.as_deref())?.is_some() {
        return Ok(());
    }
    drop(spent);
    if is_lookup(container, index)
        && (container.is_exact_instance_of::<PyDict>() || slice_parts(index).is_none())
    {
        session.replace(container.get_item(index).ok(), value)?;
        return container.set_item(index, value);
    }
    let operands = [container.clone(), index.clone(), value.clone()];
    session.prepare(py, &operands)?;
    if let Some(array) = as_array(container).filter(|_| !session.is_idle()) {
        let part =
            region_of(array).zip(window_of(array.shape(), index)).map(|(whole, window)| whole.view(&window));
        session.protect(array, part)?;
    }
    if is_advanced && may_be_large(parts_of(index)) {
        session.tell_left(py, "store", &operands)?;
    }
    container.set_item(index, value)
}

/// The first half of `container[index] += value`, which comes before the value.
#[pyfunction]
#[pyo3(signature = (container, index, /))]
pub fn hold_item<'py>(
    container: Object<'py>,
    index: Object<'py>,
) -> PyResult<(Object<'py>, Object<'py>, Object<'py>)> {
    let old = item(&container, &index, false)?;
    Ok((container, index, old))
}

#[pyfunction]
#[pyo3(signature = (held, value, code, /))]
pub fn update_item<'py>(held: &Bound<'py, PyTuple>, value: &Object<'py>, code: usize) -> PyResult<()> {
    let (session, [container, index, old]) = (current()?, held.as_slice()) else {
        unreachable!("`hold_item` made it")
    };
    let new = update(session, old, value, code)?;
    let is_view =
        || is_array(old) && shape_of(container).is_some_and(|shape| window_of(&shape, index).is_some());
    if !session.is_idle()
        && new.is(old)
        && is_view()
        && super::objects::is_simple(container) | is_deferred(container)
    {
        return Ok(());
    }
    set_item(&new, container, index, false)
}
