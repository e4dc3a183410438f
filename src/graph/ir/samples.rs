//! Values for tests: the edges of each kind, and random ones of every size.

use fastrand::Rng;

use super::Kind;

pub(crate) fn sample(kind: Kind, rng: &mut Rng) -> u64 {
    let power = 1_i64 << rng.u32(0..64);
    let whole = match rng.u32(0..6) {
        0 => rng.i64(-3..70),
        1 => [i64::MIN, i64::MAX, i32::MIN.into(), i32::MAX.into(), 0, -1, 1][rng.usize(0..7)],
        2 => power.wrapping_add(rng.i64(-2..=2)).wrapping_mul(if rng.bool() { 1 } else { -1 }),
        // Near a tie between two values of `f32`.
        3 => power.wrapping_add(power >> 24).wrapping_add(rng.i64(-1..=1)),
        _ => rng.i64(..) >> rng.u32(0..64),
    };
    if kind == Kind::Mask {
        return kind.bits_of_i64(rng.i64(0..2));
    }
    match rng.u32(0..5) {
        _ if kind.is_integer() => kind.bits_of_i64(whole),
        0 => rng.u64(..) & kind.all_ones(),
        1 => kind.bits_of_f64([0.0, -0.0, f64::INFINITY, f64::NEG_INFINITY, f64::NAN][rng.usize(0..5)]),
        2 => kind.bits_of_f64(whole as f64 / 4.0),
        _ => kind.bits_of_i64(whole),
    }
}
