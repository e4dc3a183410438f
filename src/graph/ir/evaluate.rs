//! The one reference meaning of each primitive operation.

use super::kind::mask_bits;
use super::{Kind, Op};

macro_rules! float_operation {
    ($float:ty, $op:expr, $bits:expr) => {{
        let [a, b, c] = $bits.map(|bits| <$float>::from_bits(bits as _));
        let result = match $op {
            Op::Add => a + b,
            Op::Sub => a - b,
            Op::Mul => a * b,
            Op::Div => a / b,
            Op::Fma => libm::Libm::<$float>::fma(a, b, c),
            Op::Sqrt => a.sqrt(),
            Op::Neg => -a,
            Op::Abs => a.abs(),
            Op::Floor => a.floor(),
            Op::Ceil => a.ceil(),
            Op::Trunc => a.trunc(),
            Op::Nearest => a.round_ties_even(),
            Op::Lesser if a < b => a,
            Op::Greater if a > b => a,
            Op::Lesser | Op::Greater => b,
            Op::Lt => return Some(mask_bits(a < b)),
            Op::Le => return Some(mask_bits(a <= b)),
            Op::Alarm => return Some(mask_bits(a.is_nan())),
            Op::Eq => return Some(mask_bits(a == b)),
            _ => return None,
        };
        Some(u64::from(result.to_bits()))
    }};
}

impl Op {
    /// The value of a primitive operation, given the kinds of its first operand and of its result.
    /// Every back end must give these bits, apart from the sign and payload of a NaN.
    #[inline]
    pub fn evaluate(self, operand: Kind, result: Kind, bits: [u64; 3]) -> Option<u64> {
        let [first, yes, no] = bits;
        match self {
            Op::ToBits | Op::FromBits => Some(first),
            Op::Select => Some(if first != 0 { yes } else { no }),
            Op::Convert if operand.is_float() => Some(result.bits_of_f64(operand.to_f64(first))),
            Op::Convert => Some(result.bits_of_i64(operand.to_i64(first))),
            Op::Lookup(table) => {
                Some(result.bits_of_f64(table.entries[first as usize & (table.entries.len() - 1)]))
            }
            _ if operand == Kind::Float => float_operation!(f64, self, bits),
            _ if operand == Kind::Float32 => float_operation!(f32, self, bits),
            _ => self.evaluate_integer(operand, bits[0], bits[1]).map(|bits| bits & result.all_ones()),
        }
    }

    /// The result may have bits above its width.
    fn evaluate_integer(self, kind: Kind, i: u64, j: u64) -> Option<u64> {
        let (a, b) = (kind.to_i64(i), kind.to_i64(j));
        let width = u64::from(kind.width());
        Some(match self {
            Op::IntAdd => i.wrapping_add(j),
            Op::IntSub => i.wrapping_sub(j),
            Op::IntMul => i.wrapping_mul(j),
            Op::MulLow => (i & 0xffff_ffff) * (j & 0xffff_ffff),
            Op::MulHigh => ((u128::from(i) * u128::from(j)) >> width) as u64,
            Op::IntDiv | Op::IntFloorDiv if b == 0 => 0,
            Op::IntDiv => a.wrapping_div(b) as u64,
            Op::IntFloorDiv => {
                let was_rounded_up = a.wrapping_rem(b) != 0 && (a < 0) != (b < 0);
                (a.wrapping_div(b) - i64::from(was_rounded_up)) as u64
            }
            Op::IntMin => a.min(b) as u64,
            Op::IntMax => a.max(b) as u64,
            Op::Shl(count) => i << count,
            Op::Shr(count) => i >> count,
            Op::Sar(count) => (a >> count) as u64,
            Op::ShlBy | Op::ShrBy if j >= width => 0,
            Op::ShlBy => i << j,
            Op::ShrBy => i >> j,
            Op::SarBy => (a >> j.min(width - 1)) as u64,
            Op::IntEq => mask_bits(a == b),
            Op::IntLt => mask_bits(a < b),
            Op::Below => mask_bits((a as u64) < b as u64),
            Op::And => i & j,
            Op::Or => i | j,
            Op::Xor => i ^ j,
            Op::Not => !i,
            _ => return None,
        })
    }
}
