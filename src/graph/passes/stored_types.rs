//! Converts between a program's numbers and the types in which the caller's tables and accumulators are stored.

use crate::array::ElementType;
use crate::graph::ir::expr::{Bits, Real};
use crate::graph::{Builder, Fault, Kind, Op, Site, Value};

/// How an array that a kernel reaches by address is stored.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Stored {
    pub element: ElementType,
    pub is_swapped: bool,
    /// An integer that `f64` would round fails the row.
    pub must_be_exact: bool,
    /// Each element lies after the first, by less than 2^31 bytes.
    pub is_near: bool,
    /// The elements of its last axis lie side by side.
    pub is_dense: bool,
}

const TWO_TO_63: f64 = 9_223_372_036_854_775_808.0;

/// An accumulator of integers takes an `Int`, and any other a `Float`.
pub(super) fn as_added(builder: &Builder, value: Value, element: ElementType, site: Site) -> Value {
    if element.is_exact() && builder.kind(value).is_float() {
        let number = Real::new(builder, value).to_kind(Kind::Float);
        let is_whole = number.trunc().eq(number) & number.abs().lt(TWO_TO_63);
        builder.effect(Op::Check(Fault::Fraction, site), &[is_whole.value, value, value]);
    }
    builder.convert(value, if element.is_exact() { Kind::Int } else { Kind::Float })
}

/// The place of a part of an element.
pub(super) struct Fetch<'g> {
    pub builder: &'g Builder,
    /// The terms of its address.
    pub address: [Value; 2],
}

impl<'g> Fetch<'g> {
    pub fn as_element(&self, element: ElementType, kind: Kind) -> Value {
        self.builder.add(Op::Fetch(element, 0), kind, &self.address)
    }

    pub fn number(
        &self,
        Stored { element, is_swapped, must_be_exact, .. }: Stored,
        kind: Kind,
        name: &str,
    ) -> Value {
        use ElementType::*;
        let (builder, part) = (self.builder, element.part());
        let is_long_integer = matches!(part, Int64 | UInt64) && kind == Kind::Float;
        if !is_long_integer && (!is_swapped || part.size() == 1) {
            return self.as_element(part, kind);
        }
        let (bits, unused) = (self.bits(part.size() as u8, is_swapped), 64 - 8 * part.size() as u8);
        let exact = match part {
            _ if is_long_integer => {
                if must_be_exact {
                    require_exact(bits, part == Int64, name);
                }
                if part == Int64 { bits.value } else { rounded(bits, false).0 }
            }
            Float64 => bits.real().value,
            Float32 => bits.wrap_to(Kind::Int32).real().value,
            Float16 => from_half(bits).value,
            Int16 | Int32 => (bits << unused).sar(unused).value,
            _ => bits.value,
        };
        builder.convert(exact, kind)
    }

    /// The bytes of a number, in this processor's order.
    fn bits(&self, bytes: u8, is_swapped: bool) -> Bits<'g> {
        let raw = [ElementType::UInt16, ElementType::UInt32, ElementType::Int64][usize::from(bytes / 4)];
        let mut bits = Bits::new(self.builder, self.as_element(raw, Kind::Int));
        let halves = [(8, 0x00ff_00ff_00ff_00ff), (16, 0x0000_ffff_0000_ffff), (32, 0x0000_0000_ffff_ffff)];
        for (width, low) in halves.into_iter().filter(|&(width, _)| is_swapped && width < 8 * bytes) {
            bits = ((bits & low) << width) | ((bits >> width) & low);
        }
        bits
    }
}

fn require_exact(bits: Bits<'_>, is_signed: bool, name: &str) {
    let (builder, small) = (bits.builder, if is_signed { (bits + (1 << 53)) >> 54 } else { bits >> 53 });
    builder.begin_if(bits.lift(0).signed_lt(small).value);
    let (number, is_exact) = rounded(bits, is_signed);
    builder
        .effect(Op::Check(Fault::Inexact(builder.name(name)), Site::default()), &[is_exact, number, number]);
    builder.begin_else();
    builder.end_if(&[]);
}

/// The nearest `f64` to an integer, and whether that is exact. Each half is exact in a float of its own.
fn rounded(bits: Bits<'_>, is_signed: bool) -> (Value, Value) {
    let [low_zero, high_zero] = [2_f64.powi(52), 2_f64.powi(84) + if is_signed { TWO_TO_63 } else { 0.0 }];
    let low = ((bits & 0xffff_ffff) | low_zero.to_bits()).real() - low_zero;
    let high = ((bits >> 32) ^ high_zero.to_bits()).real() - high_zero;
    ((high + low).value, ((high + low) - high).eq(low).value)
}

fn from_half(bits: Bits<'_>) -> Real<'_> {
    let size = (bits & 0x7fff) << 42;
    let special = (size | f64::INFINITY.to_bits()).real();
    let size = (bits & 0x7c00).eq(0x7c00).select(special, size.real() * 2_f64.powi(1008));
    (size.bits() | ((bits >> 15) << 63)).real()
}
