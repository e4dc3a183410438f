//! Where the elements of one array lie.

use std::ops::Range;

use smallvec::SmallVec;

use super::ElementType;
use super::shape::Shape;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Dimension {
    pub len: usize,
    /// In bytes.
    pub stride: isize,
}

#[derive(Clone, Debug)]
pub(crate) struct Strided {
    /// That of the element whose indices are all 0.
    pub address: usize,
    pub element: ElementType,
    /// Each number has its bytes in the other order than this processor's.
    pub is_swapped: bool,
    pub dimensions: SmallVec<[Dimension; 3]>,
}

impl Strided {
    #[inline]
    pub fn new(address: usize, element: ElementType, shape: &[usize], strides: &[isize]) -> Self {
        let dimensions = shape.iter().zip(strides).map(|(&len, &stride)| Dimension { len, stride }).collect();
        Self { address, element, is_swapped: false, dimensions }
    }

    #[inline]
    pub fn lengths(&self) -> impl DoubleEndedIterator<Item = usize> + ExactSizeIterator + Clone {
        self.dimensions.iter().map(|dimension| dimension.len)
    }

    pub fn shape(&self) -> Shape {
        self.lengths().collect()
    }

    /// Its dimension along an axis of a shape of `ndim` axes, unless it is broadcast along that.
    #[inline]
    pub fn along(&self, axis: usize, ndim: usize) -> Option<Dimension> {
        let own = (axis + self.dimensions.len()).checked_sub(ndim)?;
        Some(self.dimensions[own]).filter(|dimension| dimension.len != 1)
    }

    /// How far it steps along such an axis. Where it is broadcast, it stands still.
    #[inline]
    pub fn stride_along(&self, axis: usize, ndim: usize) -> isize {
        self.along(axis, ndim).map_or(0, |dimension| dimension.stride)
    }

    /// From its lowest byte to past its highest. It is empty if the array is.
    #[inline]
    pub fn extent(&self) -> Range<usize> {
        let mut bytes = self.address..self.address.wrapping_add(self.element.size());
        for &Dimension { len, stride } in &self.dimensions {
            if len == 0 {
                return 0..0;
            }
            let bound = if stride < 0 { &mut bytes.start } else { &mut bytes.end };
            *bound = bound.wrapping_add_signed(stride.wrapping_mul(len as isize - 1));
        }
        bytes
    }
}
