//! Loads and stores the numbers of records in pairs of words, which shuffles turn into fields and back.
//!
//! Shuffles are quick only within a pair, so each pair of a vector deals with its own 2 or 4 rows. Where records
//! touch, a pair may span two. For `x y z`:
//!
//! ```text
//! a = x0 y0 | x2 y2      x = a[0], b[1]
//! b = z0 x1 | z2 x3      y = a[1], c[0]
//! c = y1 z1 | y3 z3      z = b[0], c[1]
//! ```

use cranelift_codegen::ir;
use smallvec::SmallVec;

use crate::codegen::simd::lanes::Lanes;
use crate::codegen::simd::pairs::{PAIR_BYTES, Place};
use crate::graph::Kind;

/// How the records of one vector lie in memory.
#[derive(Clone, Copy)]
pub(super) struct Records {
    pub kind: Kind,
    numbers: usize,
    /// The rows in a pair of a vector, and how many of them lie in one *run* of memory.
    rows: usize,
    touching: usize,
}

impl Records {
    /// None if a pair would reach past a run.
    pub fn new(lanes: &Lanes<'_>, kind: Kind, numbers: usize, touch: bool) -> Option<Self> {
        let rows = if lanes.is_narrow { 4 } else { 2 };
        let records = Self { kind, numbers, rows, touching: if touch { rows } else { 1 } };
        (lanes.count > 1 && records.run() >= records.in_pair()).then_some(records)
    }

    /// The numbers in a pair.
    fn in_pair(self) -> usize {
        8 * PAIR_BYTES / usize::from(self.kind.width())
    }

    fn run(self) -> usize {
        self.touching * self.numbers
    }

    /// The first number of the pair that has this one of a run. The last pair may overlap the one before.
    fn pair_with(self, number: usize) -> usize {
        (number - number % self.in_pair()).min(self.run() - self.in_pair())
    }

    /// For each pair of a vector, where a number is in the run that starts with this one of its rows.
    fn places(self, rows: &[Place], row: usize, number: usize) -> SmallVec<[Place; 4]> {
        let bytes = number * PAIR_BYTES / self.in_pair();
        rows[row..].iter().step_by(self.rows).map(|&(address, offset)| (address, offset + bytes)).collect()
    }

    /// One field of the records that start at `rows`. The back end shares the pairs between fields.
    pub fn load(self, lanes: &mut Lanes<'_>, field: usize, rows: &[Place]) -> ir::Value {
        let mut picks: SmallVec<[(ir::Value, usize); 4]> = SmallVec::new();
        let mut latest = None;
        for lane in 0..self.in_pair() {
            let row = lane * self.rows / self.in_pair();
            let wanted = row % self.touching * self.numbers + field;
            let start = (row - row % self.touching, self.pair_with(wanted));
            let pairs = match latest.replace(start) == Some(start) {
                true => picks[lane - 1].0,
                false => lanes.load_pairs(&self.places(rows, start.0, start.1)),
            };
            picks.push((pairs, wanted - start.1));
        }
        lanes.pick_within_pairs(self.kind, &picks)
    }

    pub fn store(self, lanes: &mut Lanes<'_>, fields: &[ir::Value], rows: &[Place]) {
        for first in (0..self.run()).step_by(self.in_pair()).map(|number| self.pair_with(number)) {
            for row in (0..self.rows).step_by(self.touching) {
                let pick = |number: usize| {
                    (
                        fields[number % self.numbers],
                        (row + number / self.numbers) * self.in_pair() / self.rows,
                    )
                };
                let picks: SmallVec<[_; 4]> = (first..first + self.in_pair()).map(pick).collect();
                let pairs = lanes.pick_within_pairs(self.kind, &picks);
                lanes.store_pairs(pairs, &self.places(rows, row, first));
            }
        }
    }
}
