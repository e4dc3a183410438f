//! Views that slice, flip, transpose and broadcast.

use super::{MOST_AXES, PerAxis, Shape, Strides};

/// A position along an axis of a source: `start + step*i`, where `i` is the position along the view's axis `along`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Index {
    pub start: isize,
    pub step: isize,
    pub along: usize,
}

impl Index {
    pub const fn fixed(start: isize) -> Self {
        Self { start, step: 0, along: 0 }
    }

    pub const fn along(along: usize) -> Self {
        Self { start: 0, step: 1, along }
    }
}

/// One for each axis of the source.
pub(crate) type Map = PerAxis<Index>;

/// Maps to the source of `inner` from the view of `outer`, where the source of `outer` is the view of `inner`.
pub(crate) fn compose(inner: &[Index], outer: &[Index]) -> Map {
    let through = |index: &Index| match index.step {
        0 => *index,
        step => {
            let next = outer[index.along];
            Index { start: index.start + step * next.start, step: step * next.step, along: next.along }
        }
    };
    inner.iter().map(through).collect()
}

/// A view of an array. `a[2, ::-1, None]`, with `a` of the shape (4, 5), has the shape (5, 1), and finds its element
/// `[i, j]` at `[2, 4 - i]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Window {
    /// The view's own.
    pub shape: Shape,
    pub(crate) map: Map,
}

impl Window {
    /// All of an array.
    pub fn whole(shape: &[usize]) -> Self {
        Self { shape: Shape::from(shape), map: (0..shape.len()).map(Index::along).collect() }
    }

    /// `len` places of one axis.
    pub fn part(shape: &[usize], axis: usize, start: usize, len: usize) -> Self {
        let mut window = Self::whole(shape);
        (window.shape[axis], window.map[axis].start) = (len, start as isize);
        window
    }

    /// Axis `k` of the view is axis `axes[k]` of the source. `None` unless that names each once.
    pub fn transposed(shape: &[usize], axes: &[usize]) -> Option<Self> {
        let place = |axis| axes.iter().position(|&named| named == axis).map(Index::along);
        let map = (0..shape.len()).map(place).collect::<Option<Map>>()?;
        (axes.len() == shape.len())
            .then(|| Self { shape: axes.iter().map(|&axis| shape[axis]).collect(), map })
    }

    /// `None` unless `shape` broadcasts to `wider`.
    pub fn broadcast(shape: &[usize], wider: &[usize]) -> Option<Self> {
        let extra = wider.len().checked_sub(shape.len())?;
        let index = |(axis, &len): (usize, &usize)| match len {
            1 => Some(Index::fixed(0)),
            _ => (len == wider[extra + axis]).then_some(Index::along(extra + axis)),
        };
        super::is_usable(wider).then_some(())?;
        Some(Self {
            shape: Shape::from(wider),
            map: shape.iter().enumerate().map(index).collect::<Option<Map>>()?,
        })
    }

    /// `None` unless the shapes differ only in axes of length 1.
    pub fn reshaped(shape: &[usize], other: &[usize]) -> Option<Self> {
        let mut long = (0..other.len()).filter(|&axis| other[axis] != 1);
        let index = |&len: &usize| match len {
            1 => Some(Index::fixed(0)),
            _ => long.next().filter(|&axis| other[axis] == len).map(Index::along),
        };
        let map = shape.iter().map(index).collect::<Option<Map>>()?;
        (long.next().is_none() && super::is_usable(other)).then(|| Self { shape: Shape::from(other), map })
    }

    /// The count of its elements.
    pub fn size(&self) -> usize {
        self.shape.iter().product()
    }

    /// A view of this view.
    pub(crate) fn then(&self, outer: &Self) -> Self {
        Self { shape: outer.shape, map: compose(&self.map, &outer.map) }
    }

    pub(crate) fn is_whole(&self, source: &[usize]) -> bool {
        let stays = |(axis, index): (usize, &Index)| *index == Index::along(axis);
        *self.shape == *source && self.map.iter().enumerate().all(stays)
    }

    /// The bytes to its first element, and its strides, in a source that has these strides.
    pub fn locate(&self, source: &[isize]) -> (isize, Strides) {
        let (mut offset, mut strides) = (0, Strides::zeros(self.shape.len()));
        for (index, stride) in self.map.iter().zip(source) {
            offset += index.start * stride;
            if index.step != 0 {
                strides[index.along] += index.step * stride;
            }
        }
        (offset, strides)
    }

    /// If it is a box of its source, with no gaps: the box's corner, and the view as seen from the box.
    pub(crate) fn inverse(&self) -> Option<(Shape, Self)> {
        let (mut corner, mut shape) = (Shape::default(), Shape::default());
        let mut map = Map::zeros(self.shape.len());
        for (axis, index) in self.map.iter().enumerate() {
            let len = if index.step == 0 { 1 } else { self.shape[index.along] };
            let back = if index.step < 0 { len as isize - 1 } else { 0 };
            if len > 1 {
                map[index.along] = Index { start: back, step: index.step, along: axis };
            }
            corner.push((index.start - back) as usize);
            shape.push(len);
        }
        let inverse = Self { shape, map };
        (inverse.map.iter().all(|index| index.step.abs() <= 1) && inverse.size() == self.size())
            .then_some((corner, inverse))
    }
}

/// Makes the window of a basic index, one item at a time. Each step gives `None` where NumPy would raise an error.
pub struct Slicer<'a> {
    source: &'a [usize],
    window: Window,
}

impl<'a> Slicer<'a> {
    /// Starts at the first axis of an array of this shape.
    pub fn new(source: &'a [usize]) -> Self {
        Self { source, window: Window { shape: Shape::default(), map: Map::default() } }
    }

    /// The length of the next axis.
    fn next_len(&self) -> Option<usize> {
        self.source.get(self.window.map.len()).copied()
    }

    /// Takes one place of the next axis. A negative one counts from the end.
    pub fn pick(&mut self, place: isize) -> Option<()> {
        let len = self.next_len()? as isize;
        (-len..len).contains(&place).then(|| self.window.map.push(Index::fixed(place.rem_euclid(len))))
    }

    /// Takes `start:stop:step` of the next axis, as Python counts. It gives `None` too if that is nothing.
    #[inline]
    pub fn slice(&mut self, start: Option<isize>, stop: Option<isize>, step: isize) -> Option<()> {
        let whole = self.next_len()? as isize;
        let (lowest, highest) = if step > 0 { (0, whole) } else { (-1, whole - 1) };
        let place = |bound: isize| if bound < 0 { bound + whole } else { bound }.clamp(lowest, highest);
        let (first, end) = if step > 0 { (lowest, highest) } else { (highest, lowest) };
        let (start, stop) = (start.map_or(first, place), stop.map_or(end, place));
        let distance =
            usize::try_from((stop - start) * step.signum()).ok().filter(|&distance| distance > 0)?;
        let len = if step == 1 { distance } else { distance.div_ceil(step.unsigned_abs()) };
        (self.window.shape.len() < MOST_AXES).then(|| {
            let step = if len > 1 { step } else { step.signum() };
            self.window.map.push(Index { start, step, along: self.window.shape.len() });
            self.window.shape.push(len);
        })
    }

    /// Adds an axis of length 1.
    pub fn new_axis(&mut self) -> Option<()> {
        (self.window.shape.len() < MOST_AXES).then(|| self.window.shape.push(1))
    }

    /// Takes axes whole, until `left` remain.
    pub fn skip(&mut self, left: usize) -> Option<()> {
        let count = (self.source.len() - self.window.map.len()).checked_sub(left)?;
        (0..count).try_for_each(|_| self.slice(None, None, 1))
    }

    /// The window, with all the axes that are left.
    pub fn finish(mut self) -> Option<Window> {
        self.skip(0)?;
        super::is_usable(&self.window.shape).then_some(self.window)
    }
}
