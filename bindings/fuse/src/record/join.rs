//! Values that are made of parts: joined arrays, an array with a patch on it, and lookups by integer arrays.

use smallvec::{SmallVec, smallvec};

use super::node::{Form, Formula, Value};
use super::recorder::Recorder;
use crate::array::types::{is_native, promote_all};
use crate::array::{Shape, Window, is_usable, layout};
use crate::costs;

impl Recorder {
    /// `concatenate`. `order` replaces the order of memory that follows from the parts.
    pub fn join(&mut self, parts: &[Value], axis: usize, order: Option<Shape>) -> Option<Value> {
        let mut shape = parts.first()?.0.shape;
        let fits = |part: &Value| {
            let agrees = |own| own == axis || part.shape()[own] == shape[own];
            part.shape().len() == shape.len() && (0..shape.len()).all(agrees)
        };
        if axis >= shape.len() || !parts.iter().all(fits) {
            return None;
        }
        shape[axis] = parts.iter().map(|part| part.shape()[axis]).sum();
        let order =
            order.unwrap_or_else(|| layout::of_joined(shape.len(), parts.iter().map(|it| it.0.geometry())));
        (layout::is_order(&order, shape.len()) && is_usable(&shape)).then_some(())?;
        let element = promote_all(parts.iter().map(Value::element))?;
        let parts = parts.iter().map(|part| self.cast(part.clone(), element)).collect::<Option<_>>()?;
        self.count(costs::general_pass(shape.iter().product()));
        Some(Value::packed((element, shape, &order), Form::Join(axis), parts))
    }

    /// `roll` along one axis.
    pub fn roll(&mut self, value: &Value, axis: usize, shift: isize) -> Option<Value> {
        let (shape, order) = (value.shape(), value.order());
        let len = *shape.get(axis).filter(|_| is_native(value.element()))?;
        let moved = shift.rem_euclid(len as isize) as usize;
        let parts = [(len - moved, moved), (0, len - moved)].into_iter().filter(|&(_, len)| len > 0);
        let parts = parts.map(|(start, len)| self.view(value, &Window::part(shape, axis, start, len)));
        let parts: SmallVec<[Value; 2]> = parts.collect();
        self.join(&parts, axis, Some(order))
    }

    /// `old`, with `patch` in place of the box that starts at `corner`. They must have one type.
    ///
    /// A patch on `[1:-1, 1:]` gives `join(old[:1], join(old[1:-1, :1], patch), old[-1:])`.
    pub(crate) fn patched(&mut self, old: &Value, corner: &[usize], patch: Value) -> Value {
        let (whole, order, element) = (old.shape(), old.order(), old.element());
        let mut slab = Window::whole(whole);
        for (axis, &len) in patch.shape().iter().enumerate() {
            (slab.shape[axis], slab.map[axis].start) = (len, corner[axis] as isize);
        }
        let mut made =
            Value::packed((element, slab.shape, &order), Form::Apply(Formula::COPY), smallvec![patch]);
        for axis in (0..whole.len()).rev() {
            let end = corner[axis] + slab.shape[axis];
            if slab.shape[axis] < whole[axis] {
                let mut side = |start: usize, len: usize| {
                    (slab.shape[axis], slab.map[axis].start) = (len, start as isize);
                    (len > 0).then(|| self.view(old, &slab))
                };
                let parts = [side(0, corner[axis]), Some(made), side(end, whole[axis] - end)];
                (slab.shape[axis], slab.map[axis].start) = (whole[axis], 0);
                let array = (element, slab.shape, &*order);
                made = Value::packed(array, Form::Join(axis), parts.into_iter().flatten().collect());
            }
        }
        made
    }
}
