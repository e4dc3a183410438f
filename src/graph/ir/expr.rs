//! Graph values with operators, so that code which builds a formula reads like the formula.
//!
//! A `Real` is a float of either width, and `Bits` an integer of either. A Rust constant takes the
//! width of the value beside it, so one formula serves both.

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
    ($name:ident, $kind:expr, $kinds:pat, $constant:ty, $make:ident, $to_bits:expr) => {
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
                debug_assert!(matches!(builder.kind(value), $kinds));
                Self { builder, value }
            }

            /// The result has the width of the operands.
            fn build<const N: usize>(builder: &'g Builder, op: Op, mut args: [Value; N]) -> Self {
                let operands = builder.agree(&mut args[usize::from(op == Op::Select)..]);
                let kind = match $kind {
                    Kind::Float => operands.float(),
                    Kind::Int => operands.integer(),
                    other => other,
                };
                Self { builder, value: builder.add(op, kind, &args) }
            }
        }

        impl Builder {
            pub fn $make(&self, constant: $constant) -> $name<'_> {
                $name { builder: self, value: self.constant($kind, $to_bits(constant)) }
            }
        }
    };
}

lane_type!(Real, Kind::Float, Kind::Float | Kind::Float32, f64, real, f64::to_bits);
lane_type!(Bits, Kind::Int, Kind::Int | Kind::Int32, u64, bits, |bits| bits);
lane_type!(Mask, Kind::Mask, Kind::Mask, bool, mask, |holds| u64::from(holds).wrapping_neg());

impl Builder {
    /// The nearest constant of a float kind.
    pub fn float(&self, kind: Kind, number: f64) -> Real<'_> {
        Real::new(self, self.constant(kind, kind.bits_of_f64(number)))
    }

    /// A constant of an integer kind, which wraps.
    pub fn integer(&self, kind: Kind, number: i64) -> Bits<'_> {
        Bits::new(self, self.constant(kind, kind.bits_of_i64(number)))
    }
}

macro_rules! operators {
    ($name:ident, $constant:ty: $($trait:ident $method:ident $op:ident),*) => {$(
        impl<'g, T: Operand<$name<'g>>> $trait<T> for $name<'g> {
            type Output = Self;

            fn $method(self, other: T) -> Self {
                Self::build(self.builder, Op::$op, [self.value, other.value_in(self.builder)])
            }
        }

        impl<'g> $trait<$name<'g>> for $constant {
            type Output = $name<'g>;

            fn $method(self, other: $name<'g>) -> $name<'g> {
                let constant = Operand::<$name>::value_in(self, other.builder);
                $name::build(other.builder, Op::$op, [constant, other.value])
            }
        }
    )*};
}

operators!(Real, f64: Add add Add, Sub sub Sub, Mul mul Mul, Div div Div);
operators!(Bits, u64: Add add IntAdd, Sub sub IntSub, Mul mul IntMul,
    BitAnd bitand And, BitOr bitor Or, BitXor bitxor Xor);
operators!(Mask, bool: BitAnd bitand And, BitOr bitor Or, BitXor bitxor Xor);

macro_rules! unary {
    ($($method:ident $op:ident -> $result:ident),*) => {$(
        pub fn $method(self) -> $result<'g> {
            $result::build(self.builder, Op::$op, [self.value])
        }
    )*};
}

macro_rules! binary {
    ($($method:ident $op:ident -> $result:ident),*) => {$(
        pub fn $method(self, other: impl Operand<Self>) -> $result<'g> {
            $result::build(self.builder, Op::$op, [self.value, other.value_in(self.builder)])
        }
    )*};
}

/// 2^52: the low bits of its sum with a whole number below it are that number.
pub(crate) const INTEGER_SHIFT: f64 = 4_503_599_627_370_496.0;

impl<'g> Real<'g> {
    unary!(sqrt Sqrt -> Real, abs Abs -> Real, floor Floor -> Real, ceil Ceil -> Real,
        trunc Trunc -> Real, nearest Nearest -> Real, bits ToBits -> Bits);
    binary!(lesser Lesser -> Real, greater Greater -> Real, lt Lt -> Mask, le Le -> Mask, eq Eq -> Mask);

    pub fn gt(self, other: impl Operand<Self>) -> Mask<'g> {
        Mask::build(self.builder, Op::Lt, [other.value_in(self.builder), self.value])
    }

    pub fn ge(self, other: impl Operand<Self>) -> Mask<'g> {
        Mask::build(self.builder, Op::Le, [other.value_in(self.builder), self.value])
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
        Self::build(
            self.builder,
            Op::Fma,
            [self.value, factor.value_in(self.builder), addend.value_in(self.builder)],
        )
    }

    pub fn copysign(self, sign: Self) -> Self {
        let mut operands = [self.value, sign.value];
        let sign_bit = self.builder.agree(&mut operands).sign_bit();
        let [size, sign] = operands.map(|value| Self::new(self.builder, value).bits());
        ((size & !sign_bit) | (sign & sign_bit)).real()
    }

    /// A constant in the graph and of the kind of `self`, or another value as it is.
    pub fn lift(self, other: impl Operand<Self>) -> Self {
        let other = Self { builder: self.builder, value: other.value_in(self.builder) };
        if self.kind() == Kind::Float32 && self.builder.is_literal(other.value) {
            other.to_kind(Kind::Float32)
        } else {
            other
        }
    }

    pub fn kind(self) -> Kind {
        self.builder.kind(self.value)
    }

    /// The nearest float of a kind.
    pub fn to_kind(self, kind: Kind) -> Self {
        Self::new(self.builder, self.builder.convert(self.value, kind))
    }

    /// Cuts towards zero and saturates. NaN gives 0.
    pub fn to_integer(self, kind: Kind) -> Bits<'g> {
        Bits::new(self.builder, self.builder.convert(self.value, kind))
    }

    pub fn constant(self) -> Option<f64> {
        self.builder.constant_bits(self.value).map(|bits| self.kind().to_f64(bits))
    }

    /// A whole number from 0 to 2^52, as an integer.
    pub fn to_index(self) -> Bits<'g> {
        (self.to_kind(Kind::Float) + INTEGER_SHIFT).bits() - INTEGER_SHIFT.to_bits()
    }
}

impl<'g> Bits<'g> {
    unary!(real FromBits -> Real);
    binary!(mul_low MulLow -> Bits, mul_high MulHigh -> Bits, eq IntEq -> Mask, signed_lt IntLt -> Mask,
        min IntMin -> Bits, max IntMax -> Bits, quotient IntDiv -> Bits, floor_quotient IntFloorDiv -> Bits,
        shl_by ShlBy -> Bits, sar_by SarBy -> Bits);

    pub fn kind(self) -> Kind {
        self.builder.kind(self.value)
    }

    /// A constant in the graph and of the kind of `self`.
    pub fn lift(self, number: i64) -> Self {
        self.builder.integer(self.kind(), number)
    }

    pub fn constant(self) -> Option<i64> {
        self.builder.constant_bits(self.value).map(|bits| self.kind().to_i64(bits))
    }

    /// The nearest float of a kind.
    pub fn to_real(self, kind: Kind) -> Real<'g> {
        Real::new(self.builder, self.builder.convert(self.value, kind))
    }

    /// An integer of another width, which keeps the sign or the low bits.
    pub fn wrap_to(self, kind: Kind) -> Self {
        Self::new(self.builder, self.builder.add(Op::Convert, kind, &[self.value]))
    }

    /// Shifts right, and keeps the sign.
    pub fn sar(self, count: u8) -> Self {
        Self::build(self.builder, Op::Sar(count), [self.value])
    }

    /// The least integer stays as it is.
    pub fn abs(self) -> Self {
        self.max(-self)
    }

    /// -1, 0 or 1.
    pub fn sign(self) -> Self {
        self.min(1).max(self.lift(-1))
    }

    /// What `quotient` leaves, with the sign of `self`. A divisor of 0 gives 0.
    pub fn remainder(self, divisor: Self) -> Self {
        divisor.eq(0).select_bits(0, self - self.quotient(divisor) * divisor)
    }

    /// What `floor_quotient` leaves, with the sign of the divisor. A divisor of 0 gives 0.
    pub fn modulo(self, divisor: Self) -> Self {
        match divisor.constant() {
            Some(power @ 1..) if power.count_ones() == 1 => self & (divisor - 1),
            _ => divisor.eq(0).select_bits(0, self - self.floor_quotient(divisor) * divisor),
        }
    }

    pub fn lookup(self, table: &'static LookupTable) -> Real<'g> {
        debug_assert!(table.entries.len().is_power_of_two());
        Real::build(self.builder, Op::Lookup(Static(table)), [self.value])
    }
}

impl<'g> Mask<'g> {
    pub fn select(self, yes: impl Operand<Real<'g>>, no: impl Operand<Real<'g>>) -> Real<'g> {
        Real::build(
            self.builder,
            Op::Select,
            [self.value, yes.value_in(self.builder), no.value_in(self.builder)],
        )
    }

    pub fn select_bits(self, yes: impl Operand<Bits<'g>>, no: impl Operand<Bits<'g>>) -> Bits<'g> {
        Bits::build(
            self.builder,
            Op::Select,
            [self.value, yes.value_in(self.builder), no.value_in(self.builder)],
        )
    }

    /// `fast`, except in the lanes where `self` holds: those get the slow path's results.
    pub fn repair(self, slow: &'static SlowPath, fast: &[Real<'g>], arguments: &[Real<'g>]) -> Parts<'g> {
        debug_assert_eq!(fast.len(), slow.results);
        let operands = fast.iter().chain(arguments).map(|part| part.value);
        let mut args: Values = [self.value].into_iter().chain(operands).collect();
        let kind = self.builder.agree(&mut args[1..]);
        float_results(self.builder, Op::Repair(Static(slow)), &args, kind, slow.results)
    }
}

impl Routine {
    /// Adds a call, which a later pass expands.
    pub fn call<'g>(&'static self, arguments: &[Real<'g>]) -> Parts<'g> {
        let builder = arguments[0].builder;
        let mut args: Values = arguments.iter().map(|argument| argument.value).collect();
        let kind = builder.agree(&mut args);
        // Indices are made of these, and one that is known keeps its array out of memory.
        let is_exact = matches!(self.name, "min" | "max" | "clamp" | "fmod" | "modulo" | "floordiv");
        if is_exact && kind == Kind::Float && args.iter().all(|&arg| builder.constant_bits(arg).is_some()) {
            return (self.expand)(&args.iter().map(|&value| Real { builder, value }).collect::<Parts>());
        }
        float_results(builder, Op::Call(Static(self)), &args, kind, self.results)
    }
}

fn float_results<'g>(builder: &'g Builder, op: Op, args: &[Value], kind: Kind, count: usize) -> Parts<'g> {
    let kinds: SmallVec<[Kind; 4]> = smallvec![kind; count];
    builder.call(op, args, &kinds).iter().map(|&value| Real { builder, value }).collect()
}

impl Neg for Real<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        Self::build(self.builder, Op::Neg, [self.value])
    }
}

impl Neg for Bits<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.lift(0) - self
    }
}

impl Not for Bits<'_> {
    type Output = Self;

    fn not(self) -> Self {
        self ^ self.lift(-1)
    }
}

impl Not for Mask<'_> {
    type Output = Self;

    fn not(self) -> Self {
        Self::build(self.builder, Op::Not, [self.value])
    }
}

impl Shl<u8> for Bits<'_> {
    type Output = Self;

    fn shl(self, count: u8) -> Self {
        Self::build(self.builder, Op::Shl(count), [self.value])
    }
}

impl Shr<u8> for Bits<'_> {
    type Output = Self;

    fn shr(self, count: u8) -> Self {
        Self::build(self.builder, Op::Shr(count), [self.value])
    }
}
