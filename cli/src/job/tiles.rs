//! Cuts a shape into tiles that fit in memory.
//!
//! A tile has the last axes whole, a stretch of the one before them, and one index of each other. So it is
//! one stretch of the data in C order, and also of any array that lacks some of the axes:
//!
//! | shape | with room for 100 rows | in an array of the shape (5, 1, 30) |
//! | --- | --- | --- |
//! | (5, 8, 30) | `[2..3, 3..6, 0..30]`, rows 570..660 | elements 60..90 |

use std::ops::Range;

pub type Tile = Vec<Range<usize>>;

pub struct Tiling {
    pub whole: Vec<usize>,
    /// The shape of every tile but the last along an axis.
    extents: Vec<usize>,
}

impl Tiling {
    pub fn new(whole: Vec<usize>, mut room: usize) -> Self {
        let mut extents = vec![1; whole.len()];
        for (extent, &size) in extents.iter_mut().zip(&whole).rev() {
            *extent = size.clamp(1, room);
            room = if *extent < size { 1 } else { room / *extent };
        }
        Self { whole, extents }
    }

    /// How many tiles there are along an axis. An empty axis has one, which is empty.
    fn count_along(&self, axis: usize) -> usize {
        self.whole[axis].div_ceil(self.extents[axis]).max(1)
    }

    /// How many pieces cuts along these axes make.
    pub fn count(&self, axes: &[usize]) -> usize {
        axes.iter().map(|&axis| self.count_along(axis)).product()
    }

    pub fn cut_axes(&self) -> impl Iterator<Item = usize> {
        (0..self.whole.len()).filter(|&axis| self.count_along(axis) > 1)
    }

    pub fn all(&self) -> Tile {
        self.whole.iter().map(|&size| 0..size).collect()
    }

    /// The pieces of `tile` when it is cut along `axes`, in C order.
    pub fn pieces(&self, tile: &Tile, axes: &[usize]) -> impl Iterator<Item = Tile> {
        (0..self.count(axes)).map(move |mut number| {
            let mut piece = tile.clone();
            for &axis in axes.iter().rev() {
                let start = number % self.count_along(axis) * self.extents[axis];
                piece[axis] = start..(start + self.extents[axis]).min(self.whole[axis]);
                number /= self.count_along(axis);
            }
            piece
        })
    }
}

/// What an array holds of a tile.
pub struct Stretch {
    /// The position of its first element in C order.
    pub first: u64,
    pub shape: Vec<usize>,
}

impl Stretch {
    /// That of an array of the shape `own`, whose axes are the last of the tile's.
    pub fn new(own: &[usize], tile: &Tile) -> Self {
        let (mut first, mut shape) = (0, Vec::new());
        for (&size, range) in own.iter().zip(&tile[tile.len() - own.len()..]) {
            let range = if size == 1 { &(0..1) } else { range };
            first = first * size as u64 + range.start as u64;
            shape.push(range.len());
        }
        Self { first, shape }
    }
}
