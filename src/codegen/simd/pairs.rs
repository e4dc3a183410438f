//! A vector as pairs of words, each with an address of its own.

use cranelift_codegen::ir::{InstBuilder, Value};
use smallvec::SmallVec;

use super::lanes::Lanes;
use crate::codegen::abi::{Intrinsic, Narrow};
use crate::graph::Kind;

pub(crate) const PAIR_BYTES: usize = 16;

/// An address, and an offset from it.
pub(crate) type Place = (Value, usize);

impl Lanes<'_> {
    pub fn load_pairs(&mut self, places: &[Place]) -> Value {
        if let [(address, offset)] = *places {
            return self.load(Kind::Float, address, offset);
        }
        let addresses: SmallVec<[Value; 4]> = places
            .iter()
            .map(|&(address, offset)| self.ir.ins().iadd_imm_u(address, offset as i64))
            .collect();
        self.intrinsic(Intrinsic::LoadPairs, &addresses, Kind::Float)
    }

    pub fn store_pairs(&mut self, vector: Value, places: &[Place]) {
        let vector = self.cast(self.ty(Kind::Float), vector);
        self.store_bytes(PAIR_BYTES, vector, places[0].0, places[0].1);
        for (pair, &(address, offset)) in (1..).zip(&places[1..]) {
            let address = self.ir.ins().iadd_imm_u(address, offset as i64);
            self.call_intrinsic(Intrinsic::StorePair(pair), &[vector, address], None);
        }
    }

    /// Fills each pair with 2 or 4 numbers. Each is given as a vector, and a position within the same pair of it.
    pub fn pick_within_pairs(&mut self, kind: Kind, picks: &[(Value, usize)]) -> Value {
        let picked = match *picks {
            [(a, first), (b, second)] if self.is_wide() => {
                let both = [a, b].map(|vector| self.cast(self.ty(Kind::Float), vector));
                self.intrinsic(Intrinsic::FromPairs(first as u8, second as u8), &both, Kind::Float)
            }
            [(a, first), (b, second)] => {
                self.pick_halves([a, b], [0, 1, 2, 3].map(|at| 2 * [first, second][at / 2] + at % 2))
            }
            [a, b, c, d] => {
                // Taking each number's neighbour along makes a step that two picks share.
                let [(low, first), (high, second)] =
                    [[a, b], [c, d]].map(|[(a, first), (b, second)]| match a == b {
                        true => (a, [first, second]),
                        false => {
                            let both =
                                self.pick_halves([a, b], [first & !1, first | 1, second & !1, second | 1]);
                            (both, [first % 2, 2 + second % 2])
                        }
                    });
                self.pick_halves([low, high], [first[0], first[1], second[0], second[1]])
            }
            _ => unreachable!("a pair has 2 or 4 numbers"),
        };
        self.cast(self.ty(kind), picked)
    }

    /// In each pair, two lanes of 32 bits from the first vector's, and two from the second's.
    fn pick_halves(&mut self, vectors: [Value; 2], picks: [usize; 4]) -> Value {
        let vectors = vectors.map(|vector| self.cast(self.ty(Kind::Float), vector));
        if !self.is_wide() {
            return self.shuffle_bytes(vectors, |lane| picks[lane] + 4 * (lane / 2));
        }
        let pattern = (0..4).map(|lane| (picks[lane] as u8) << (2 * lane)).sum();
        self.narrow_intrinsic(Narrow::FromFours(pattern), &vectors, self.ty(Kind::Float))
    }
}
