//! The shapes of arrays, and how two of them meet. The checker and the lowering both ask here.

use std::ops::Index;

use foldhash::HashMap;

use crate::array::count::Count;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ShapeId(u32);

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Shape {
    pub lengths: Vec<Count>,
    pub nature: Nature,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Nature {
    Value,
    /// Declared by several bounds, so that it has a flat order, with its first index fastest.
    Declared,
    Table,
    /// The accumulator at this position among the inputs, or a part of it.
    Accumulator(usize),
}

/// Each distinct shape of a program, so that a type can be copied.
#[derive(Default)]
pub(crate) struct Shapes {
    list: Vec<Shape>,
    ids: HashMap<Shape, ShapeId>,
}

impl Shapes {
    pub(super) fn intern(&mut self, lengths: Vec<Count>, nature: Nature) -> ShapeId {
        *self.ids.entry(Shape { lengths, nature }).or_insert_with_key(|shape| {
            self.list.push(shape.clone());
            ShapeId(self.list.len() as u32 - 1)
        })
    }
}

impl Index<ShapeId> for Shapes {
    type Output = Shape;

    fn index(&self, id: ShapeId) -> &Shape {
        &self.list[id.0 as usize]
    }
}

/// The count of elements, if the compiler knows it. It saturates.
pub(crate) fn fixed_size(lengths: &[Count]) -> Option<usize> {
    lengths.iter().try_fold(1, |size: usize, length| Some(size.saturating_mul(length.constant()?)))
}

/// Whether the shape is fixed, with no more than so many elements.
pub(crate) fn is_within(lengths: &[Count], most: usize) -> bool {
    // An empty array can have a long axis.
    lengths.iter().all(|length| length.constant().is_some_and(|length| length <= most))
        && fixed_size(lengths).is_some_and(|size| size <= most)
}

/// One of two lengths that must be equal, unless they cannot be. If either is open, only the data can tell.
pub(crate) fn common_length<'c>(a: &'c Count, b: &'c Count) -> Option<&'c Count> {
    match (a - b).signed() {
        Some(0) => Some(a),
        Some(_) => None,
        None => Some(if b.constant().is_some() { b } else { a }),
    }
}

/// NumPy's broadcasting, where `common` settles two lengths of which neither is 1.
pub(crate) fn broadcast(
    a: &[Count],
    b: &[Count],
    mut common: impl FnMut(&Count, &Count) -> Option<Count>,
) -> Option<Vec<Count>> {
    let (longer, shorter) = if a.len() >= b.len() { (a, b) } else { (b, a) };
    let (leading, paired) = longer.split_at(longer.len() - shorter.len());
    let meet = |(a, b): (&Count, &Count)| match (a.constant(), b.constant()) {
        (Some(1), _) => Some(b.clone()),
        (_, Some(1)) => Some(a.clone()),
        _ => common(a, b),
    };
    leading.iter().cloned().map(Some).chain(paired.iter().zip(shorter).map(meet)).collect()
}

/// The shape of `a @ b`.
pub(crate) fn product_shape(a: &[Count], b: &[Count]) -> Vec<Count> {
    [&a[..a.len() - 1], &b[1..]].concat()
}

/// What a slice takes of an axis.
#[derive(Clone)]
pub(crate) struct Cut {
    pub first: Count,
    pub step: i64,
    pub length: Count,
}
