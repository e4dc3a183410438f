//! Where the elements of one array lie.

use std::ops::{Deref, Range};

use super::ElementType;
use super::shape::Shape;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Dimension {
    pub len: usize,
    /// In bytes.
    pub stride: isize,
}

/// Unlike a `SmallVec`, it is built in registers and stored once, where it is wanted.
#[derive(Clone, Debug)]
pub(crate) enum Dimensions {
    Few(u8, [Dimension; 3]),
    Many(Box<[Dimension]>),
}

impl Dimensions {
    #[inline(always)]
    fn new(shape: &[usize], strides: &[isize]) -> Self {
        #[cold]
        fn many(shape: &[usize], strides: &[isize]) -> Box<[Dimension]> {
            shape.iter().zip(strides).map(|(&len, &stride)| Dimension { len, stride }).collect()
        }
        let at = |axis| match shape.get(axis).zip(strides.get(axis)) {
            Some((&len, &stride)) => Dimension { len, stride },
            None => Dimension { len: 0, stride: 0 },
        };
        match shape.len() {
            ..=3 => Self::Few(shape.len() as u8, [at(0), at(1), at(2)]),
            _ => Self::Many(many(shape, strides)),
        }
    }
}

impl From<&[Dimension]> for Dimensions {
    fn from(dimensions: &[Dimension]) -> Self {
        let at = |axis| dimensions.get(axis).copied().unwrap_or(Dimension { len: 0, stride: 0 });
        match dimensions.len() {
            count @ ..=3 => Self::Few(count as u8, [at(0), at(1), at(2)]),
            _ => Self::Many(dimensions.into()),
        }
    }
}

impl Deref for Dimensions {
    type Target = [Dimension];

    #[inline(always)]
    fn deref(&self) -> &[Dimension] {
        match self {
            Self::Few(len, few) => &few[..usize::from(*len & 3)],
            Self::Many(many) => many,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Strided {
    /// That of the element whose indices are all 0.
    pub address: usize,
    pub element: ElementType,
    /// Each number has its bytes in the other order than this processor's.
    pub is_swapped: bool,
    pub dimensions: Dimensions,
}

impl Strided {
    #[inline(always)]
    pub fn new(address: usize, element: ElementType, shape: &[usize], strides: &[isize]) -> Self {
        Self { address, element, is_swapped: false, dimensions: Dimensions::new(shape, strides) }
    }

    /// The same data, seen with changed dimensions.
    pub fn with_dimensions(&self, change: impl FnOnce(&mut Vec<Dimension>)) -> Self {
        let mut dimensions = self.dimensions.to_vec();
        change(&mut dimensions);
        Self { dimensions: Dimensions::Many(dimensions.into()), ..*self }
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

    /// The distance of the element at a position in C order from the first.
    pub fn offset_of(&self, mut position: usize) -> usize {
        self.dimensions.iter().rev().fold(0, |offset: usize, &Dimension { len, stride }| {
            let index = position % len.max(1);
            position /= len.max(1);
            offset.wrapping_add(index.wrapping_mul(stride as usize))
        })
    }

    /// Whether each element lies after the first, by less than 2^31 bytes.
    pub fn is_near(&self) -> bool {
        let is_near = |it: &Dimension| (0..1 << 31).contains(&it.stride);
        self.dimensions.iter().all(is_near) && self.extent().len() < 1 << 31
    }

    /// Whether the elements of its last axis lie side by side.
    pub fn is_dense(&self) -> bool {
        self.dimensions.last().is_some_and(|last| last.stride == self.element.size() as isize)
    }

    /// Whether it steps through two axes of a shape as through one.
    pub fn continues(&self, outer: usize, inner: usize, shape: &[usize]) -> bool {
        let [outer_stride, inner_stride] = [outer, inner].map(|axis| self.stride_along(axis, shape.len()));
        inner_stride.checked_mul(shape[inner] as isize) == Some(outer_stride)
    }

    /// From its lowest byte to past its highest. It is empty if the array is.
    #[inline(always)]
    pub fn extent(&self) -> Range<usize> {
        let (mut start, mut end) = (self.address, self.address.wrapping_add(self.element.size()));
        for &Dimension { len, stride } in &*self.dimensions {
            if len == 0 {
                return 0..0;
            }
            let reach = stride.wrapping_mul(len as isize - 1);
            (start, end) = (start.wrapping_add_signed(reach.min(0)), end.wrapping_add_signed(reach.max(0)));
        }
        start..end
    }
}
