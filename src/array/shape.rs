//! Shapes, sets of axes, and NumPy's rule of broadcasting.

use smallvec::{SmallVec, smallvec};

/// A length, an index or an axis for each axis.
pub(crate) type Shape = SmallVec<[usize; 4]>;
pub(crate) type Strides = SmallVec<[isize; 4]>;
/// Bit `k` stands for axis `k`.
pub(crate) type AxisSet = u64;

pub(crate) const MOST_AXES: usize = AxisSet::BITS as usize;

pub(crate) fn all_axes(ndim: usize) -> AxisSet {
    AxisSet::MAX.checked_shr((MOST_AXES - ndim) as u32).unwrap_or(0)
}

pub(crate) fn has_axis(set: AxisSet, axis: usize) -> bool {
    set >> axis & 1 == 1
}

/// The set of the first `ndim` axes that pass a test.
pub(crate) fn axes_where(ndim: usize, test: impl Fn(usize) -> bool) -> AxisSet {
    (0..ndim).filter(|&axis| test(axis)).fold(0, |set, axis| set | 1 << axis)
}

/// The axes of a set, in rising order.
pub(crate) fn axes_of(set: AxisSet) -> impl DoubleEndedIterator<Item = usize> + Clone {
    (0..MOST_AXES - set.leading_zeros() as usize).filter(move |&axis| has_axis(set, axis))
}

/// A copy of a shape, with another length of its first axis if it has one.
#[inline(always)]
pub(crate) fn with_first(shape: &[usize], first: usize) -> Shape {
    let at = |axis| if axis == 0 { first } else { shape.get(axis).copied().unwrap_or(0) };
    match shape.len() {
        ..=4 => Shape::from_buf_and_len([at(0), at(1), at(2), at(3)], shape.len()),
        ndim => (0..ndim).map(at).collect(),
    }
}

/// Widens `shape` to take in another. Says whether it could, and otherwise leaves it as it was.
pub(crate) fn broadcast(
    shape: &mut Shape,
    other: impl DoubleEndedIterator<Item = usize> + ExactSizeIterator + Clone,
) -> bool {
    let clash = |(&len, own): (&usize, usize)| len != own && len != 1 && own != 1;
    if shape.iter().rev().zip(other.clone().rev()).any(clash) {
        return false;
    }
    while shape.len() < other.len() {
        shape.insert(0, 1);
    }
    for (len, own) in shape.iter_mut().rev().zip(other.rev()) {
        if *len == 1 {
            *len = own;
        }
    }
    true
}

/// Whether every product of some of the lengths fits an `isize`.
pub(crate) fn is_countable(shape: &[usize]) -> bool {
    let product = shape.iter().try_fold(1_usize, |size, &len| size.checked_mul(len.max(1)));
    shape.len() <= MOST_AXES && product.is_some_and(|size| isize::try_from(size).is_ok())
}

/// The strides of elements of `size` packed along `axes`, of which the last runs fastest. The other
/// axes get 0.
pub(crate) fn packed_strides(
    shape: &[usize],
    axes: impl DoubleEndedIterator<Item = usize>,
    size: usize,
) -> Strides {
    let (mut strides, mut stride): (Strides, _) = (smallvec![0; shape.len()], size as isize);
    for axis in axes.rev() {
        strides[axis] = stride;
        stride = stride.wrapping_mul(shape[axis].max(1) as isize);
    }
    strides
}

/// Sets `index` along `axes` to the place that comes `position`th when the last of them runs fastest.
#[inline]
pub(crate) fn unravel(mut position: usize, shape: &[usize], axes: &[usize], index: &mut [usize]) {
    for &axis in axes.iter().rev() {
        let len = shape[axis].max(1);
        (index[axis], position) =
            if position < len { (position, 0) } else { (position % len, position / len) };
    }
}

/// The index of the element at a position in C order.
pub(crate) fn index_at(position: usize, shape: &[usize]) -> Shape {
    let (axes, mut index): (Shape, Shape) = ((0..shape.len()).collect(), shape.into());
    unravel(position, shape, &axes, &mut index);
    index
}

/// As Python writes a tuple, which is how most users know shapes.
pub(crate) fn shape_text(shape: &[usize]) -> String {
    let lengths: Vec<String> = shape.iter().map(usize::to_string).collect();
    format!("({}{})", lengths.join(", "), if shape.len() == 1 { "," } else { "" })
}
