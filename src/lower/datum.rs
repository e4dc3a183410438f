//! One number or handle, and its conversions between the types of numbers.

use crate::error::{Result, Span};
use crate::graph::ir::expr::{Bits, Mask, Real};
use crate::graph::{Builder, Fault, Kind, Op, Value, Values};
use crate::math::{Complex, Number};
use crate::types::{Dtype, type_error};

#[derive(Clone, Copy)]
pub(super) enum Datum<'g> {
    /// Floats of either width.
    Number(Number<'g>),
    Integer(Bits<'g>),
    /// A `bool`. In an untyped program it is a scalar that is 1 or 0, kept so in case it is only tested.
    Truth(Mask<'g>),
    Handle(Bits<'g>),
    Nothing,
}

impl<'g> Datum<'g> {
    /// The number with these one or two parts, whose kind says what it is.
    pub fn of_parts(builder: &'g Builder, first: Value, imaginary: Option<Value>) -> Self {
        let real = |value| Real::new(builder, value);
        match builder.kind(first) {
            Kind::Mask => Datum::Truth(Mask::new(builder, first)),
            Kind::Int | Kind::Int32 => Datum::Integer(Bits::new(builder, first)),
            _ => Datum::Number(from_parts(real(first), imaginary.map(real))),
        }
    }

    pub fn zero(builder: &'g Builder, dtype: Dtype) -> Self {
        let zero = builder.constant(dtype.kind(), 0);
        Self::of_parts(builder, zero, dtype.is_complex().then_some(zero))
    }

    /// One of two numbers, as a `dtype`.
    pub fn select(holds: Mask<'g>, yes: Self, no: Self, dtype: Dtype) -> Self {
        let builder = holds.builder;
        let choose = |(yes, no)| builder.add(Op::Select, dtype.kind(), &[holds.value, yes, no]);
        let parts: Values = yes.parts_as(dtype).zip(no.parts_as(dtype)).map(choose).collect();
        Self::of_parts(builder, parts[0], parts.get(1).copied())
    }

    /// As `cast`, and a real number gains an imaginary part if need be.
    pub fn as_type(self, dtype: Dtype) -> Self {
        match self.cast(dtype) {
            Datum::Number(number) => Datum::Number(widened(number, dtype.is_complex())),
            other => other,
        }
    }

    /// The parts of a number, as they are. Anything else has none.
    pub fn values(self) -> Values {
        match self {
            Datum::Number(number) => each_part(number).map(|part| part.value).collect(),
            Datum::Integer(Bits { value, .. }) | Datum::Truth(Mask { value, .. }) => {
                Values::from_slice(&[value])
            }
            _ => Values::new(),
        }
    }

    /// The graph's values for a number of this type: a real one gains an imaginary part if need be.
    pub fn parts_as(self, dtype: Dtype) -> impl Iterator<Item = Value> {
        let (first, imaginary) = match self.cast(dtype) {
            Datum::Number(number) => {
                let (re, im) = parts(widened(number, dtype.is_complex()));
                (re.value, im.map(|im| im.value))
            }
            Datum::Integer(integer) => (integer.value, None),
            Datum::Truth(holds) => (holds.value, None),
            _ => unreachable!("it has been checked to be a number"),
        };
        [first].into_iter().chain(imaginary)
    }

    /// Gives each part the type's kind. A real number stays real, and an integer wraps.
    pub fn cast(self, to: Dtype) -> Self {
        let kind = to.kind();
        let (builder, value) = match self {
            Datum::Number(number) if kind.is_float() => {
                return Datum::Number(map_parts(number, |part| part.to_kind(kind)));
            }
            Datum::Integer(integer) if kind.is_integer() => return Datum::Integer(integer.wrap_to(kind)),
            Datum::Number(Number::Scalar(Real { builder, value }))
            | Datum::Integer(Bits { builder, value })
            | Datum::Truth(Mask { builder, value }) => (builder, value),
            _ => return self,
        };
        Self::of_parts(builder, builder.convert(value, kind), None)
    }

    /// As `cast`, for a conversion that the source does not spell out. The only one that narrows an
    /// integer is that of a weak one, which must fit.
    pub fn coerce(self, to: Dtype, site: Span) -> Result<Self> {
        if let (Datum::Integer(weak), Dtype::Int32) = (self, to)
            && weak.kind() == Kind::Int
        {
            if let Some(value) = weak.constant().filter(|&value| i32::try_from(value).is_err()) {
                return Err(type_error(site, format!("the integer {value} does not fit in an int32"))
                    .help("convert the int32 value with `int64()`"));
            }
            let fits = weak.wrap_to(Kind::Int32).wrap_to(Kind::Int).eq(weak);
            weak.builder.effect(Op::Check(Fault::Narrow, site), &[fits.value, weak.value, weak.value]);
        }
        Ok(self.cast(to))
    }

    /// Fails the row if it is an integer that no `f64` equals.
    pub fn forbid_rounding(self, site: Span) {
        const PAST_INT64: f64 = 9_223_372_036_854_775_808.0;
        if let Datum::Integer(integer) = self
            && integer.kind() == Kind::Int
        {
            let float = integer.to_real(Kind::Float);
            let is_exact = Datum::from(float).cast(Dtype::Int64).integer().eq(integer) & float.lt(PAST_INT64);
            integer
                .builder
                .effect(Op::Check(Fault::Rounded, site), &[is_exact.value, float.value, float.value]);
        }
    }

    /// Floats as they are, and anything else as `f64`.
    pub fn number(self) -> Number<'g> {
        match self {
            Datum::Number(number) => number,
            Datum::Integer(integer) => Number::Scalar(integer.to_real(Kind::Float)),
            Datum::Truth(holds) => Number::Scalar(holds.select(1.0, 0.0)),
            _ => unreachable!("it has been checked to be a number"),
        }
    }

    /// The number in `f64`.
    pub fn double(self) -> Number<'g> {
        self.cast(Dtype::Float64).number()
    }

    /// An integer as it is, and a truth value as an `int32`.
    pub fn integer(self) -> Bits<'g> {
        match self {
            Datum::Integer(integer) => integer,
            Datum::Truth(_) => self.cast(Dtype::Int32).integer(),
            _ => unreachable!("it has been checked to be an integer"),
        }
    }

    pub fn is_nonzero(self) -> Mask<'g> {
        match self {
            Datum::Truth(holds) => holds,
            Datum::Integer(integer) => !integer.eq(0),
            _ => {
                let (re, im) = parts(self.number());
                im.map_or(re.ne(0.0), |im| re.ne(0.0) | im.ne(0.0))
            }
        }
    }
}

impl<'g> From<Real<'g>> for Datum<'g> {
    fn from(scalar: Real<'g>) -> Self {
        Datum::Number(Number::Scalar(scalar))
    }
}

/// The real part, and the imaginary part if there is one.
pub(super) fn parts(number: Number<'_>) -> (Real<'_>, Option<Real<'_>>) {
    match number {
        Number::Scalar(re) => (re, None),
        Number::Complex(z) => (z.re, Some(z.im)),
    }
}

pub(super) fn each_part(number: Number<'_>) -> impl Iterator<Item = Real<'_>> {
    let (re, im) = parts(number);
    [re].into_iter().chain(im)
}

pub(super) fn from_parts<'g>(re: Real<'g>, im: Option<Real<'g>>) -> Number<'g> {
    im.map_or(Number::Scalar(re), |im| Number::Complex(Complex { re, im }))
}

pub(super) fn map_parts<'g>(number: Number<'g>, mut map: impl FnMut(Real<'g>) -> Real<'g>) -> Number<'g> {
    let (re, im) = parts(number);
    from_parts(map(re), im.map(map))
}

pub(super) fn widened(number: Number<'_>, is_complex: bool) -> Number<'_> {
    if is_complex { Number::Complex(number.promote()) } else { number }
}
