//! What is known of whole numbers, so that an index needs no rounding or no check.
//!
//! In `for k in range(1, len(x))`, `k` lies from 1 to `len(x) - 1`, and so `k - 1` is an index of `x`.

use rustc_hash::FxHashMap;

use crate::array::count::Count;
use crate::graph::{Builder, Op, Value};

/// How many operations a question looks through.
const DEEPEST: u32 = 4;

/// The least and the greatest that a whole number can be.
pub(super) type Interval = [Count; 2];

#[derive(Default)]
/// Some values that are whole numbers, each with its interval if that is known.
pub(super) struct Bounds(FxHashMap<Value, Option<Interval>>);

impl Bounds {
    /// The interval must hold wherever the value is used.
    pub fn note(&mut self, value: Value, interval: Interval) {
        if interval.iter().all(Count::is_plain) {
            self.0.insert(value, Some(interval));
        }
    }

    pub fn note_whole(&mut self, value: Value) {
        self.0.entry(value).or_default();
    }

    pub fn of(&self, builder: &Builder, value: Value) -> Option<Interval> {
        self.within(builder, value, DEEPEST)
    }

    fn within(&self, builder: &Builder, value: Value, depth: u32) -> Option<Interval> {
        let operand = |position| self.within(builder, builder.arg(value, position), depth.checked_sub(1)?);
        let kind = builder.kind(value);
        let interval = match builder.op(value) {
            Op::Const(bits) => {
                let number = Some(kind.to_f64(bits))
                    .filter(|it| it.fract() == 0.0 && it.abs() <= f64::from(u32::MAX))?;
                [(); 2].map(|()| Count::whole(number as i64))
            }
            _ if let Some(Some(interval)) = self.0.get(&value) => interval.clone(),
            // Narrower numbers can wrap or round.
            _ if !kind.is_64_bit() => return None,
            Op::Convert => operand(0)?,
            Op::Add | Op::IntAdd => {
                let ([a, b], [c, d]) = (operand(0)?, operand(1)?);
                [&a + &c, &b + &d]
            }
            Op::Sub | Op::IntSub => {
                let ([a, b], [c, d]) = (operand(0)?, operand(1)?);
                [&a - &d, &b - &c]
            }
            Op::Mul | Op::IntMul => {
                let ([a, b], [c, d]) = (operand(0)?, operand(1)?);
                if !is_ordered(&Count::fixed(0), &a) || !is_ordered(&Count::fixed(0), &c) {
                    return None;
                }
                [&a * &c, &b * &d]
            }
            _ => return None,
        };
        Some(interval).filter(|interval| interval.iter().all(Count::is_plain))
    }

    /// Whether rounding would leave a float as it is.
    pub fn is_whole(&self, builder: &Builder, value: Value) -> bool {
        self.is_whole_within(builder, value, DEEPEST)
    }

    fn is_whole_within(&self, builder: &Builder, value: Value, depth: u32) -> bool {
        let operand =
            |position| depth > 0 && self.is_whole_within(builder, builder.arg(value, position), depth - 1);
        match builder.op(value) {
            Op::Floor | Op::Ceil | Op::Trunc | Op::Nearest => true,
            Op::Const(bits) => builder.kind(value).to_f64(bits).fract() == 0.0,
            _ if self.0.contains_key(&value) => true,
            Op::Convert => builder.kind(builder.arg(value, 0)).is_integer() || operand(0),
            Op::Neg | Op::Abs => operand(0),
            Op::Add | Op::Sub | Op::Mul => operand(0) && operand(1),
            Op::Select => operand(1) && operand(2),
            _ => false,
        }
    }
}

/// Whether `low < high`, whatever the open lengths are.
pub(super) fn is_below(low: &Count, high: &Count) -> bool {
    is_ordered(&(low + &Count::fixed(1)), high)
}

/// Whether `low <= high`, whatever the open lengths are.
pub(super) fn is_ordered(low: &Count, high: &Count) -> bool {
    (high - low).is_never_negative()
}
