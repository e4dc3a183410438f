//! Piecewise polynomials, whose coefficients each lane looks up.
//!
//! The bits of a position pick the row. With a position of x itself and a shift of 49, the index is
//! the exponent and three bits of fraction, so each binade has eight pieces, and x = 21 falls in the
//! one from 20 to 22. With `ROUNDER` as the offset and no shift, all pieces have one width.
//!
//! A piece that holds a zero of the function is centred on it, so the error stays relative there.

use crate::graph::LookupTable;
use crate::graph::ir::expr::{Bits, Real};

/// An argument outside the table's range reads some row of it, and gives rubbish.
pub(crate) struct Pieces {
    pub factor: f64,
    pub offset: f64,
    pub shift: u8,
    /// The pieces' centres, and then their coefficients from the lowest power up.
    pub columns: &'static [LookupTable],
}

impl Pieces {
    pub fn position<'g>(&self, x: Real<'g>) -> Real<'g> {
        if (self.factor, self.offset) == (1.0, 0.0) { x } else { x.fma(self.factor, self.offset) }
    }

    pub fn piece<'g>(&self, x: Real<'g>) -> Piece<'g> {
        Piece { index: self.position(x).bits() >> self.shift, columns: self.columns }
    }

    pub fn at<'g>(&self, x: Real<'g>) -> Real<'g> {
        let piece = self.piece(x);
        piece.polynomial(1, x - piece.centre())
    }

    /// The value at `x + step`, a sum that is not rounded. `step` is 0 or 1.
    pub fn at_stepped<'g>(&self, x: Real<'g>, step: Real<'g>) -> Real<'g> {
        let piece = self.piece(x + step);
        piece.polynomial(1, x - (piece.centre() - step))
    }

    /// The value at `high + low`, where `low` is small.
    pub fn at_sum<'g>(&self, high: Real<'g>, low: Real<'g>) -> Real<'g> {
        let piece = self.piece(high + low);
        piece.polynomial(1, (high - piece.centre()) + low)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Piece<'g> {
    index: Bits<'g>,
    columns: &'static [LookupTable],
}

impl<'g> Piece<'g> {
    pub fn column(self, at: usize) -> Real<'g> {
        self.index.lookup(&self.columns[at])
    }

    pub fn centre(self) -> Real<'g> {
        self.column(0)
    }

    /// The polynomial whose coefficients fill the columns from `first` on.
    pub fn polynomial(self, first: usize, distance: Real<'g>) -> Real<'g> {
        let last = self.columns.len() - 1;
        (first..last).rev().fold(self.column(last), |sum, at| sum.fma(distance, self.column(at)))
    }
}
