//! Graph values with operators, so that code which builds a formula reads like the formula.

use std::ops::{Add, BitAnd, BitOr, BitXor, Div, Mul, Neg, Not, Shl, Shr, Sub};

use smallvec::{SmallVec, smallvec};

use super::{Builder, Kind, LookupTable, Op, Routine, SlowPath, Static, Value, Values};

pub(crate) type Parts<'g> = SmallVec<[Real<'g>; 2]>;
/// A derivative for each result of a routine; `None` is exactly zero.
pub(crate) type Partials<'g> = SmallVec<[Option<Real<'g>>; 2]>;

/// A value of one kind, or a Rust constant that can stand for one.
pub(crate) trait Operand<T>: Copy {
    fn value_in(self, builder: &Builder) -> Value;
}

macro_rules! lane_type {
    ($name:ident, $kind:expr, $constant:ty, $make:ident, $to_bits:expr) => {
        #[derive(Clone, Copy)]
        pub(crate) struct $name<'g> {
            pub builder: &'g Builder,
            pub value: Value,
        }

        impl<'g> Operand<$name<'g>> for $name<'g> {
            fn value_in(self, _: &Builder) -> Value {
                self.value
            }
        }

        impl<'g> Operand<$name<'g>> for $constant {
            fn value_in(self, builder: &Builder) -> Value {
                builder.constant($kind, $to_bits(self))
            }
        }

        impl<'g> $name<'g> {
            pub fn new(builder: &'g Builder, value: Value) -> Self {
                debug_assert_eq!(builder.kind(value), $kind);
                Self { builder, value }
            }

            fn build(builder: &'g Builder, op: Op, args: &[Value]) -> Self {
                Self { builder, value: builder.add(op, $kind, args) }
            }
        }

        impl Builder {
            pub fn $make(&self, constant: $constant) -> $name<'_> {
                $name { builder: self, value: self.constant($kind, $to_bits(constant)) }
            }
        }
    };
}

lane_type!(Real, Kind::Float, f64, real, f64::to_bits);
lane_type!(Bits, Kind::Int, u64, bits, |bits| bits);
lane_type!(Mask, Kind::Mask, bool, mask, |holds| u64::from(holds).wrapping_neg());

macro_rules! operators {
    ($name:ident, $constant:ty: $($trait:ident $method:ident $op:ident),*) => {$(
        impl<'g, T: Operand<$name<'g>>> $trait<T> for $name<'g> {
            type Output = Self;

            fn $method(self, other: T) -> Self {
                Self::build(self.builder, Op::$op, &[self.value, other.value_in(self.builder)])
            }
        }

        impl<'g> $trait<$name<'g>> for $constant {
            type Output = $name<'g>;

            fn $method(self, other: $name<'g>) -> $name<'g> {
                let constant = Operand::<$name>::value_in(self, other.builder);
                $name::build(other.builder, Op::$op, &[constant, other.value])
            }
        }
    )*};
}

operators!(Real, f64: Add add Add, Sub sub Sub, Mul mul Mul, Div div Div);
operators!(Bits, u64: Add add IntAdd, Sub sub IntSub, BitAnd bitand And, BitOr bitor Or, BitXor bitxor Xor);
operators!(Mask, bool: BitAnd bitand And, BitOr bitor Or, BitXor bitxor Xor);

macro_rules! unary {
    ($($method:ident $op:ident -> $result:ident),*) => {$(
        pub fn $method(self) -> $result<'g> {
            $result::build(self.builder, Op::$op, &[self.value])
        }
    )*};
}

macro_rules! binary {
    ($($method:ident $op:ident -> $result:ident),*) => {$(
        pub fn $method(self, other: impl Operand<Self>) -> $result<'g> {
            $result::build(self.builder, Op::$op, &[self.value, other.value_in(self.builder)])
        }
    )*};
}

const SIGN: u64 = 1 << 63;
/// 2^52: the low bits of its sum with a whole number below it are that number.
const INTEGER_SHIFT: f64 = 4_503_599_627_370_496.0;

impl<'g> Real<'g> {
    unary!(sqrt Sqrt -> Real, abs Abs -> Real, floor Floor -> Real, ceil Ceil -> Real,
        trunc Trunc -> Real, nearest Nearest -> Real, bits ToBits -> Bits);
    binary!(lesser Lesser -> Real, greater Greater -> Real, lt Lt -> Mask, le Le -> Mask, eq Eq -> Mask);

    pub fn gt(self, other: impl Operand<Self>) -> Mask<'g> {
        self.lift(other).lt(self)
    }

    pub fn ge(self, other: impl Operand<Self>) -> Mask<'g> {
        self.lift(other).le(self)
    }

    /// True for NaN too.
    pub fn ne(self, other: impl Operand<Self>) -> Mask<'g> {
        !self.eq(other)
    }

    pub fn is_nan(self) -> Mask<'g> {
        self.ne(self)
    }

    /// `self*factor + addend`, rounded once.
    pub fn fma(self, factor: impl Operand<Self>, addend: impl Operand<Self>) -> Self {
        Self::build(self.builder, Op::Fma, &[self.value, self.lift(factor).value, self.lift(addend).value])
    }

    pub fn copysign(self, sign: Self) -> Self {
        ((self.bits() & !SIGN) | (sign.bits() & SIGN)).real()
    }

    /// A constant, or another value, in the same graph as `self`.
    pub fn lift(self, other: impl Operand<Self>) -> Self {
        Self { builder: self.builder, value: other.value_in(self.builder) }
    }

    pub fn constant(self) -> Option<f64> {
        self.builder.constant_bits(self.value).map(f64::from_bits)
    }

    /// A whole number from 0 to 2^52, as an integer.
    pub fn to_index(self) -> Bits<'g> {
        (self + INTEGER_SHIFT).bits() - INTEGER_SHIFT.to_bits()
    }
}

impl<'g> Bits<'g> {
    unary!(real FromBits -> Real);
    binary!(mul_low MulLow -> Bits, eq IntEq -> Mask, signed_lt IntLt -> Mask);

    pub fn lookup(self, table: &'static LookupTable) -> Real<'g> {
        debug_assert!(table.entries.len().is_power_of_two());
        Real::build(self.builder, Op::Lookup(Static(table)), &[self.value])
    }
}

impl<'g> Mask<'g> {
    pub fn select(self, yes: impl Operand<Real<'g>>, no: impl Operand<Real<'g>>) -> Real<'g> {
        Real::build(
            self.builder,
            Op::Select,
            &[self.value, yes.value_in(self.builder), no.value_in(self.builder)],
        )
    }

    pub fn select_bits(self, yes: impl Operand<Bits<'g>>, no: impl Operand<Bits<'g>>) -> Bits<'g> {
        Bits::build(
            self.builder,
            Op::Select,
            &[self.value, yes.value_in(self.builder), no.value_in(self.builder)],
        )
    }

    /// `fast`, except in the lanes where `self` holds: those get the slow path's results.
    pub fn repair(self, slow: &'static SlowPath, fast: &[Real<'g>], arguments: &[Real<'g>]) -> Parts<'g> {
        debug_assert_eq!(fast.len(), slow.results);
        let operands = fast.iter().chain(arguments).map(|part| part.value);
        let args: Values = [self.value].into_iter().chain(operands).collect();
        float_results(self.builder, Op::Repair(Static(slow)), &args, slow.results)
    }
}

impl Routine {
    /// Adds a call, which a later pass expands.
    pub fn call<'g>(&'static self, arguments: &[Real<'g>]) -> Parts<'g> {
        let args: Values = arguments.iter().map(|argument| argument.value).collect();
        float_results(arguments[0].builder, Op::Call(Static(self)), &args, self.results)
    }
}

fn float_results<'g>(builder: &'g Builder, op: Op, args: &[Value], count: usize) -> Parts<'g> {
    let kinds: SmallVec<[Kind; 4]> = smallvec![Kind::Float; count];
    builder.call(op, args, &kinds).iter().map(|&value| Real { builder, value }).collect()
}

impl Neg for Real<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        Self::build(self.builder, Op::Neg, &[self.value])
    }
}

impl Not for Mask<'_> {
    type Output = Self;

    fn not(self) -> Self {
        Self::build(self.builder, Op::Not, &[self.value])
    }
}

impl Shl<u8> for Bits<'_> {
    type Output = Self;

    fn shl(self, count: u8) -> Self {
        Self::build(self.builder, Op::Shl(count), &[self.value])
    }
}

impl Shr<u8> for Bits<'_> {
    type Output = Self;

    fn shr(self, count: u8) -> Self {
        Self::build(self.builder, Op::Shr(count), &[self.value])
    }
}
