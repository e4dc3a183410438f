//! Arrays with random layouts, between pages that fault when they are touched.

use fastrand::Rng;
use numlift::{Batch, Complex64, ElementType, View, ViewMut};

use super::plain::{Plain, indices};
pub use crate::guarded::Guarded;

pub const REAL_ELEMENTS: [ElementType; 8] = {
    use ElementType::*;
    [Float64, Float64, Float64, Float64, Float32, Int64, Int32, Int16]
};

#[derive(Clone, Debug)]
pub struct Layout {
    pub element: ElementType,
    pub is_swapped: bool,
    pub shape: Vec<usize>,
    pub strides: Vec<isize>,
    /// The bytes before the element at index 0, and all the bytes.
    pub first: usize,
    pub bytes: usize,
}

impl Layout {
    /// Half of them are in C order. The others are transposed, spread out, reversed or, if they
    /// `may_repeat`, stand still along an axis.
    pub fn random(random: &mut Rng, shape: &[usize], element: ElementType, may_repeat: bool) -> Self {
        let (mut order, is_plain): (Vec<usize>, _) = ((0..shape.len()).rev().collect(), random.bool());
        if !is_plain && random.bool() {
            random.shuffle(&mut order);
        }
        let (mut strides, mut first, mut bytes) = (vec![0; shape.len()], 0, element.size());
        for axis in order {
            let choice = if is_plain { 0 } else { random.usize(..9) };
            let stride = [bytes, bytes, bytes, bytes, bytes, 2 * bytes, bytes + 8, bytes + 3, 0][choice];
            let stride = if stride == 0 && !may_repeat { bytes } else { stride };
            let (reach, is_reversed) =
                (stride * shape[axis].saturating_sub(1), !is_plain && random.usize(..4) == 0);
            strides[axis] = if is_reversed { -(stride as isize) } else { stride as isize };
            first += if is_reversed { reach } else { 0 };
            bytes += reach;
        }
        Self { element, is_swapped: random.usize(..12) == 0, shape: shape.to_vec(), strides, first, bytes }
    }
}

/// An array in memory that something else keeps alive.
#[derive(Clone, Debug)]
pub struct Placed {
    pub layout: Layout,
    pub start: *mut u8,
}

impl Placed {
    fn place(&self, index: &[usize]) -> *mut u8 {
        let offset: isize =
            index.iter().zip(&self.layout.strides).map(|(&at, stride)| at as isize * stride).sum();
        self.start.wrapping_add(self.layout.first).wrapping_offset(offset)
    }

    fn swap(&self, bytes: &mut [u8]) {
        let part = self.layout.element.size() >> u8::from(self.layout.element.is_complex());
        bytes.chunks_mut(part).filter(|_| self.layout.is_swapped).for_each(<[u8]>::reverse);
    }

    pub fn fill(&self, mut value: impl FnMut() -> Complex64) {
        for index in indices(&self.layout.shape) {
            let Complex64 { re, im } = value();
            let mut bytes = match self.layout.element {
                ElementType::Complex128 => [re.to_ne_bytes(), im.to_ne_bytes()].concat(),
                ElementType::Float64 => re.to_ne_bytes().to_vec(),
                ElementType::Float32 => (re as f32).to_ne_bytes().to_vec(),
                ElementType::Int64 => (re as i64).to_ne_bytes().to_vec(),
                ElementType::Int32 => (re as i32).to_ne_bytes().to_vec(),
                ElementType::UInt8 => vec![re.abs() as i32 as u8],
                ElementType::Bool => vec![(re > 0.0).into()],
                _ => (re as i16).to_ne_bytes().to_vec(),
            };
            self.swap(&mut bytes);
            // SAFETY: the layout lies within the memory.
            unsafe { self.place(&index).copy_from(bytes.as_ptr(), bytes.len()) };
        }
    }

    pub fn values(&self) -> Plain {
        Plain::from_fn(&self.layout.shape, |index| {
            let (mut bytes, size) = ([0; 16], self.layout.element.size());
            // SAFETY: the layout lies within the memory.
            unsafe { self.place(index).copy_to(bytes.as_mut_ptr(), size) };
            self.swap(&mut bytes[..size]);
            let double = |at: usize| f64::from_ne_bytes(bytes.as_chunks().0[at]);
            match self.layout.element {
                ElementType::Complex128 => Complex64::new(double(0), double(1)),
                ElementType::Float64 => double(0).into(),
                ElementType::Float32 => f64::from(f32::from_ne_bytes(bytes.as_chunks().0[0])).into(),
                ElementType::Int64 => (i64::from_ne_bytes(bytes.as_chunks().0[0]) as f64).into(),
                ElementType::Int32 => f64::from(i32::from_ne_bytes(bytes.as_chunks().0[0])).into(),
                ElementType::UInt8 | ElementType::Bool => f64::from(bytes[0]).into(),
                _ => f64::from(i16::from_ne_bytes(bytes.as_chunks().0[0])).into(),
            }
        })
    }

    /// The box with these ranges, which count from the last axis. Where it is broadcast, it stays so.
    pub fn part(&self, ranges: &[std::ops::Range<usize>]) -> Self {
        let (mut part, own) = (self.clone(), &ranges[ranges.len() - self.layout.shape.len()..]);
        for (axis, range) in own.iter().enumerate().filter(|&(axis, _)| self.layout.shape[axis] != 1) {
            part.layout.shape[axis] = range.len();
            part.start = part.start.wrapping_offset(range.start as isize * self.layout.strides[axis]);
        }
        part
    }

    /// Binds a box of it. Along an axis where that has one index, only the whole shows what is broadcast.
    pub fn bind_part(&self, batch: &mut Batch<'_>, input: usize, ranges: &[std::ops::Range<usize>]) {
        batch.input(input, self.part(ranges).view());
        if ranges.iter().any(|range| range.len() == 1) {
            batch.input_shape(input, &self.layout.shape);
        }
    }

    pub fn view<'a>(&self) -> View<'a> {
        let Layout { element, is_swapped, ref shape, ref strides, .. } = self.layout;
        // SAFETY: the tests keep the memory alive, and leave it alone during a run.
        let view = unsafe { View::from_raw_parts(self.place(&[]), element, shape, strides) };
        if is_swapped { view.byte_swapped() } else { view }
    }

    pub fn view_mut<'a>(&self) -> ViewMut<'a> {
        let Layout { element, is_swapped, ref shape, ref strides, .. } = self.layout;
        // SAFETY: as above.
        let view = unsafe { ViewMut::from_raw_parts(self.place(&[]), element, shape, strides) };
        if is_swapped { view.byte_swapped() } else { view }
    }
}
