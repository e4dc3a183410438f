//! The rows for one call of a kernel: lines of steps of lanes.

use super::cursor::{Cursor, Cursors, Extents, LANES, LINES, STEPS};

#[derive(Clone)]
pub(super) struct RowBox {
    pub extents: Extents,
    pub cursors: Cursors,
    /// The rows' numbers, for errors.
    pub numbers: Cursor,
    /// Where the states go, if the kernel folds.
    pub states: Option<Cursor>,
}

impl RowBox {
    #[inline]
    pub fn part(&self, first: Extents, extents: Extents) -> Self {
        Self {
            extents,
            cursors: self.cursors.iter().map(|cursor| cursor.moved(first)).collect(),
            numbers: self.numbers.moved(first),
            states: self.states.map(|states| states.moved(first)),
        }
    }

    pub fn lanes(&self, first: usize, lanes: usize) -> Self {
        self.part([0, 0, first], [self.extents[LINES], self.extents[STEPS], lanes])
    }

    /// Joins lines that every port runs through as through one.
    pub fn joined(&self) -> Option<Self> {
        let [lines, steps, lanes] = self.extents;
        let continues =
            |cursor: &Cursor| cursor.strides[LINES] == cursor.strides[LANES].wrapping_mul(lanes as isize);
        let joins =
            lines > 1 && self.states.is_none() && self.cursors.iter().chain([&self.numbers]).all(continues);
        joins.then(|| Self { extents: [1, steps, lines * lanes], ..self.clone() })
    }
}
