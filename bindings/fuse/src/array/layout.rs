//! The order in memory that NumPy gives a new array. An order lists the axes from the slowest to the fastest.

use std::cmp::Reverse;

use super::{Shape, Strides};

/// The shape and the strides of an operand.
pub(crate) type Geometry<'a> = (&'a [usize], &'a [isize]);

/// The strides of an array with no gaps.
pub(crate) fn packed(shape: &[usize], order: &[usize], element_size: usize) -> Strides {
    let (mut strides, mut stride) = (Strides::zeros(shape.len()), element_size as isize);
    for &axis in order.iter().rev() {
        strides[axis] = stride;
        stride *= shape[axis] as isize;
    }
    strides
}

/// Whether the elements lie side by side, with the axes in this order from the fastest on.
fn is_packed((shape, strides): Geometry<'_>, element_size: usize, axes: impl Iterator<Item = usize>) -> bool {
    let next = |stride: isize, axis: usize| (strides[axis] == stride).then(|| stride * shape[axis] as isize);
    axes.filter(|&axis| shape[axis] != 1).try_fold(element_size as isize, next).is_some()
}

#[inline]
pub(crate) fn is_c_order(geometry: Geometry<'_>, element_size: usize) -> bool {
    is_packed(geometry, element_size, (0..geometry.0.len()).rev())
}

/// NumPy's `c_contiguous` and `f_contiguous`.
pub fn contiguity(shape: &[usize], strides: &[isize], element_size: usize) -> (bool, bool) {
    let (geometry, axes) = ((shape, strides), 0..shape.len());
    (is_packed(geometry, element_size, axes.clone().rev()), is_packed(geometry, element_size, axes))
}

/// That of `empty_like`.
pub fn like(shape: &[usize], strides: &[isize], element_size: usize) -> Shape {
    let mut order: Shape = (0..shape.len()).collect();
    match contiguity(shape, strides, element_size) {
        (true, _) => {}
        (_, true) => order.reverse(),
        _ => order.sort_by_key(|&axis| Reverse(strides[axis].unsigned_abs())),
    }
    order
}

/// That of a ufunc's result. An operand has no say about an axis along which it does not move.
pub(crate) fn of_result<'a>(ndim: usize, operands: impl Iterator<Item = Geometry<'a>> + Clone) -> Shape {
    let stride = |(shape, strides): Geometry<'_>, axis: usize| {
        let own = (axis + shape.len()).checked_sub(ndim).filter(|&own| shape[own] != 1)?;
        Some(strides[own].unsigned_abs()).filter(|&stride| stride != 0)
    };
    let mut order: Shape = (0..ndim).rev().collect();
    sort(&mut order, |axis, before| {
        operands.clone().filter_map(move |it| Some(stride(it, axis)? < stride(it, before)?))
    });
    order.reverse();
    order
}

/// That of `concatenate`.
pub(crate) fn of_joined<'a>(ndim: usize, parts: impl Iterator<Item = Geometry<'a>> + Clone) -> Shape {
    let mut order: Shape = (0..ndim).collect();
    sort(&mut order, |axis, before| {
        let voters = parts.clone().filter(move |(shape, _)| shape[axis] != 1 && shape[before] != 1);
        voters.map(move |(_, strides)| strides[axis].unsigned_abs() > strides[before].unsigned_abs())
    });
    order
}

/// Moves each axis ahead of those before it, until some operand votes against that. With no vote it looks further.
fn sort<V: Iterator<Item = bool>>(order: &mut [usize], votes: impl Fn(usize, usize) -> V) {
    for from in 1..order.len() {
        let mut to = from;
        for before in (0..from).rev() {
            match votes(order[from], order[before]).reduce(|all, one| all && one) {
                Some(true) => to = before,
                Some(false) => break,
                None => {}
            }
        }
        order[to..=from].rotate_right(1);
    }
}

/// Whether it names each of so many axes once.
pub(crate) fn is_order(order: &[usize], ndim: usize) -> bool {
    order.len() == ndim && (0..ndim).all(|axis| order.contains(&axis))
}
