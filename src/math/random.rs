//! Random draws, from the counter-based generator Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).
//!
//! The key is the seed. The counter is the row's number and half the count of its draws, because one
//! block of 128 bits serves two draws. Uniform and Gaussian draws never share a block.

use std::f64::consts::TAU;

use super::real;
use crate::graph::ir::expr::{Bits, Mask, Real};
use crate::graph::{Kind, Op};

/// Four words, each in the low half of an integer. The high halves hold rubbish.
type Block<'g> = [Bits<'g>; 4];

const WORD: u64 = 0xffff_ffff;
const GAUSSIAN_STREAM: u64 = 1 << 63;

/// A multiple of 2^-53 in [0, 1). `draw` counts the draws that this row has made before.
pub(crate) fn uniform(draw: Bits<'_>) -> Real<'_> {
    let [a, b, c, d] = block(draw >> 1);
    let is_even = is_even(draw);
    fraction(is_even.select_bits(a, c), is_even.select_bits(b, d) & (WORD >> 11 << 11))
}

/// A standard normal value, by the Box-Muller transform. The radius has 64 bits, which reach 9.4.
pub(crate) fn gauss(draw: Bits<'_>) -> Real<'_> {
    let [a, b, c, d] = block((draw >> 1) | GAUSSIAN_STREAM);
    let radius = (-2.0 * real::log(fraction(a, (b & WORD) | 1))).sqrt();
    let angle = TAU * fraction(c, d & WORD);
    radius * is_even(draw).select(real::cos(angle), real::sin(angle))
}

fn is_even(draw: Bits<'_>) -> Mask<'_> {
    (draw & 1).eq(0)
}

/// `high/2^32 + low/2^64`, where `low` holds no rubbish.
fn fraction<'g>(high: Bits<'g>, low: Bits<'g>) -> Real<'g> {
    // The last place of the first is 2^-32, and that of the second 2^-64.
    const HIGH_BASE: f64 = 1_048_576.0;
    const LOW_BASE: f64 = 1.0 / 4096.0;
    let high = ((high & WORD) | HIGH_BASE.to_bits()).real();
    (high - (HIGH_BASE + LOW_BASE)) + (low | LOW_BASE.to_bits()).real()
}

fn block(position: Bits<'_>) -> Block<'_> {
    let leaf = |op| Bits::new(position.builder, position.builder.add(op, Kind::Int, &[]));
    let (row, seed) = (leaf(Op::Row), leaf(Op::Seed));
    philox([row, row >> 32, position, position >> 32], [seed, seed >> 32])
}

fn philox<'g>(counter: Block<'g>, key: [Bits<'g>; 2]) -> Block<'g> {
    (0..10u64).fold(counter, |[a, b, c, d], round| {
        let keys = [key[0] + round * 0x9e37_79b9, key[1] + round * 0xbb67_ae85];
        let (first, second) = (a.mul_low(0xd251_1f53), c.mul_low(0xcd9e_8d57));
        [(second >> 32) ^ (b ^ keys[0]), second, (first >> 32) ^ (d ^ keys[1]), first]
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Builder;

    /// The known answers that are published with the authors' Random123 library.
    #[test]
    fn philox_gives_its_known_answers() {
        let cases: [([u64; 4], [u64; 2], [u64; 4]); 3] = [
            ([0; 4], [0; 2], [0x6627e8d5, 0xe169c58d, 0xbc57ac4c, 0x9b00dbd8]),
            ([WORD; 4], [WORD; 2], [0x408f276d, 0x41c83b0e, 0xa20bc7c6, 0x6d5451fd]),
            (
                [0x243f6a88, 0x85a308d3, 0x13198a2e, 0x03707344],
                [0xa4093822, 0x299f31d0],
                [0xd16cfe09, 0x94fdcceb, 0x5001e420, 0x24126ea1],
            ),
        ];
        let builder = Builder::new(Vec::new(), usize::MAX);
        for (counter, key, answer) in cases {
            let block = philox(counter.map(|word| builder.bits(word)), key.map(|word| builder.bits(word)));
            assert_eq!(block.map(|word| builder.constant_bits((word & WORD).value)), answer.map(Some));
        }
    }

    #[test]
    fn fractions_reach_both_ends() {
        let builder = Builder::new(Vec::new(), usize::MAX);
        let of = |high, low| fraction(builder.bits(high), builder.bits(low)).constant();
        assert_eq!(of(!WORD, 0), Some(0.0));
        assert_eq!(of(0, 1), Some(0.5f64.powi(64)));
        assert_eq!(of(u64::MAX, 0xffff_f800), Some(1f64.next_down()));
    }
}
