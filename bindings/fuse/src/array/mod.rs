//! Geometry and types, as NumPy has them.

mod axes;
pub mod layout;
mod region;
pub mod types;
mod window;

pub use axes::{MOST_AXES, PerAxis};
pub use region::Region;
pub use types::Number;
pub(crate) use window::{Index, Map, compose};
pub use window::{Slicer, Window};

use crate::costs::MOST_ELEMENTS;

/// The length of each axis.
pub type Shape = PerAxis<usize>;
/// The bytes from one element to the next, along each axis.
pub type Strides = PerAxis<isize>;
/// Bit `k` stands for axis `k`.
pub(crate) type AxisSet = u32;

pub(crate) fn has_axis(set: AxisSet, axis: usize) -> bool {
    set >> axis & 1 != 0
}

/// Whether an array of this shape can be deferred: it has elements, but not absurdly many.
#[inline]
pub(crate) fn is_usable(shape: &[usize]) -> bool {
    let size = shape.iter().try_fold(1_usize, |size, &len| size.checked_mul(len));
    shape.len() <= MOST_AXES && size.is_some_and(|size| (1..=MOST_ELEMENTS).contains(&size))
}

/// The shape that these broadcast to, if there is one and it can be deferred.
pub fn broadcast_shapes<'a>(shapes: impl IntoIterator<Item = &'a [usize]>) -> Option<Shape> {
    let mut common = Shape::default();
    for shape in shapes {
        let mut shape = Shape::of(shape)?;
        if shape.len() > common.len() {
            std::mem::swap(&mut shape, &mut common);
        }
        for (own, &len) in common.iter_mut().rev().zip(shape.iter().rev()) {
            match (*own, len) {
                (1, _) => *own = len,
                _ if len == 1 || len == *own => {}
                _ => return None,
            }
        }
    }
    is_usable(&common).then_some(common)
}
