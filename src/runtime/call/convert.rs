//! Copies and converts elements in Rust, for the cases that a kernel does not reach by itself.

use std::ptr::{with_exposed_provenance, with_exposed_provenance_mut};

use crate::array::ElementType;
use crate::array::shape::Shape;
use crate::array::strided::Strided;
use crate::graph::Kind;
use crate::runtime::code::widely::widely;

const SHORTEST_VECTOR_RUN: usize = 8;

/// Elements at even distances in memory.
#[derive(Clone, Copy)]
pub(crate) struct Elements {
    pub address: usize,
    pub stride: isize,
    pub element: ElementType,
    pub is_swapped: bool,
}

/// The exact value of any element.
#[derive(Clone, Copy)]
pub(crate) enum Number {
    Integer(i128),
    Float([f64; 2]),
}

impl Number {
    pub fn of_slots(kind: Kind, slots: &[u64]) -> Self {
        match kind {
            Kind::Int | Kind::Int32 => Self::Integer(kind.to_i64(slots[0]).into()),
            _ => Self::Float([kind.to_f64(slots[0]), slots.get(1).map_or(0.0, |&bits| kind.to_f64(bits))]),
        }
    }

    pub fn to_slots(self, kind: Kind) -> [u64; 2] {
        match self {
            Self::Integer(integer) if kind != Kind::Float => [kind.bits_of_i64(integer as i64), 0],
            _ => self.parts().map(|part| kind.bits_of_f64(part)),
        }
    }

    fn parts(self) -> [f64; 2] {
        match self {
            Self::Integer(integer) => [integer as f64, 0.0],
            Self::Float(parts) => parts,
        }
    }

    /// Whether it is an integer that no `f64` holds.
    fn rounds(self) -> bool {
        matches!(self, Self::Integer(integer) if integer as f64 as i128 != integer)
    }
}

impl Elements {
    #[inline]
    fn place(self, position: usize) -> usize {
        self.address.wrapping_add_signed(position as isize * self.stride)
    }

    /// # Safety
    ///
    /// The element must be readable.
    #[inline]
    pub unsafe fn read(self, position: usize) -> Number {
        macro_rules! get {
            ($ty:ty, $part:expr) => {{
                let place = with_exposed_provenance::<[u8; size_of::<$ty>()]>(self.place(position));
                // SAFETY: the caller vouches for the element, and an array of bytes needs no alignment.
                let mut bytes = unsafe { *place.add($part) };
                if self.is_swapped {
                    bytes.reverse();
                }
                <$ty>::from_ne_bytes(bytes)
            }};
        }
        match self.element {
            ElementType::Bool => Number::Integer((get!(u8, 0) != 0).into()),
            ElementType::Int8 => Number::Integer(get!(i8, 0).into()),
            ElementType::Int16 => Number::Integer(get!(i16, 0).into()),
            ElementType::Int32 => Number::Integer(get!(i32, 0).into()),
            ElementType::Int64 => Number::Integer(get!(i64, 0).into()),
            ElementType::UInt8 => Number::Integer(get!(u8, 0).into()),
            ElementType::UInt16 => Number::Integer(get!(u16, 0).into()),
            ElementType::UInt32 => Number::Integer(get!(u32, 0).into()),
            ElementType::UInt64 => Number::Integer(get!(u64, 0).into()),
            ElementType::Float16 => Number::Float([from_half(get!(u16, 0)), 0.0]),
            ElementType::Float32 => Number::Float([get!(f32, 0).into(), 0.0]),
            ElementType::Float64 => Number::Float([get!(f64, 0), 0.0]),
            ElementType::Complex64 => Number::Float([get!(f32, 0).into(), get!(f32, 1).into()]),
            ElementType::Complex128 => Number::Float([get!(f64, 0), get!(f64, 1)]),
        }
    }

    /// On the way to an integer, another one wraps round, a float saturates, and NaN becomes 0.
    ///
    /// # Safety
    ///
    /// The element must be writable.
    #[inline]
    pub unsafe fn write(self, position: usize, number: Number) {
        macro_rules! put {
            ($ty:ty, $($part:expr),+) => {{
                let mut parts = [$(<$ty>::to_ne_bytes($part)),+];
                if self.is_swapped {
                    parts.iter_mut().for_each(|bytes| bytes.reverse());
                }
                // SAFETY: the caller vouches for the element, and an array of bytes needs no alignment.
                unsafe { std::ptr::write(with_exposed_provenance_mut(self.place(position)), parts) }
            }};
        }
        macro_rules! put_integer {
            ($ty:ty) => {
                put!(
                    $ty,
                    match number {
                        Number::Integer(integer) => integer as $ty,
                        Number::Float([real, _]) => real as $ty,
                    }
                )
            };
        }
        let single =
            || if let Number::Integer(integer) = number { integer as f32 } else { number.parts()[0] as f32 };
        match self.element {
            ElementType::Bool => put!(u8, (number.parts()[0] != 0.0).into()),
            ElementType::Int8 => put_integer!(i8),
            ElementType::Int16 => put_integer!(i16),
            ElementType::Int32 => put_integer!(i32),
            ElementType::Int64 => put_integer!(i64),
            ElementType::UInt8 => put_integer!(u8),
            ElementType::UInt16 => put_integer!(u16),
            ElementType::UInt32 => put_integer!(u32),
            ElementType::UInt64 => put_integer!(u64),
            ElementType::Float16 => put!(u16, to_half(number.parts()[0])),
            ElementType::Float32 => put!(f32, single()),
            ElementType::Float64 => put!(f64, number.parts()[0]),
            ElementType::Complex64 => put!(f32, single(), number.parts()[1] as f32),
            ElementType::Complex128 => put!(f64, number.parts()[0], number.parts()[1]),
        }
    }
}

/// Copies `len` elements. Says whether one was an integer that no `f64` holds.
///
/// # Safety
///
/// Those of `from` must be readable, and those of `to` writable. They must not overlap.
pub(crate) unsafe fn copy(from: Elements, to: Elements, len: usize) -> bool {
    use ElementType::*;
    // SAFETY: the caller vouches for the elements, and each arm names types of their sizes.
    unsafe {
        match (from.element, to.element) {
            (a, b) if a == b && from.is_swapped == to.is_swapped => match a.size() {
                1 => each(from, to, len, |bits: u8| bits),
                2 => each(from, to, len, |bits: u16| bits),
                4 => each(from, to, len, |bits: u32| bits),
                8 => each(from, to, len, |bits: u64| bits),
                _ => each(from, to, len, |bits: [u64; 2]| bits),
            },
            (a, b) if a == b => match a {
                Int16 | UInt16 | Float16 => each(from, to, len, u16::swap_bytes),
                Int32 | UInt32 | Float32 => each(from, to, len, u32::swap_bytes),
                Int64 | UInt64 | Float64 => each(from, to, len, u64::swap_bytes),
                Complex64 => each(from, to, len, |parts: [u32; 2]| parts.map(u32::swap_bytes)),
                Complex128 => each(from, to, len, |parts: [u64; 2]| parts.map(u64::swap_bytes)),
                Bool | Int8 | UInt8 => each(from, to, len, |bits: u8| bits),
            },
            (Int64, Float64) if !from.is_swapped && !to.is_swapped => {
                let sizes = each_with_marks(from, to, len, |integer: i64| {
                    (nearest_float(integer), integer.wrapping_add(1 << 53) as u64)
                });
                return sizes >> 54 != 0 && (0..len).any(|position| from.read(position).rounds());
            }
            _ => {
                let mut rounds = false;
                for position in 0..len {
                    let number = from.read(position);
                    rounds |= matches!(from.element, Int64 | UInt64) && number.rounds();
                    to.write(position, number);
                }
                return rounds;
            }
        }
    }
    false
}

/// Visits the lines of some arrays of one shape, along the axis in which the last array is densest.
fn for_each_line<const N: usize>(arrays: [&Strided; N], mut visit: impl FnMut([Elements; N], usize)) {
    let last = &arrays[N - 1].dimensions;
    // What is broadcast needs no second visit.
    let mut axes: Shape =
        (0..last.len()).filter(|&axis| last[axis].len > 1 && last[axis].stride != 0).collect();
    axes.sort_by_key(|&axis| std::cmp::Reverse(last[axis].stride.unsigned_abs()));
    let line = axes.pop();
    let lines =
        if arrays[0].extent().is_empty() { 0 } else { axes.iter().map(|&axis| last[axis].len).product() };
    let along = |array: &Strided| Strided {
        dimensions: (&axes.iter().map(|&axis| array.dimensions[axis]).collect::<Vec<_>>()[..]).into(),
        ..*array
    };
    let starts = arrays.map(along);
    for number in 0..lines {
        let elements = |at: usize| Elements {
            address: starts[at].address.wrapping_add(starts[at].offset_of(number)),
            stride: line.map_or(0, |axis| arrays[at].dimensions[axis].stride),
            element: arrays[at].element,
            is_swapped: arrays[at].is_swapped,
        };
        visit(std::array::from_fn(elements), line.map_or(1, |axis| last[axis].len));
    }
}

/// As `copy`, for two arrays of one shape.
///
/// # Safety
///
/// As for `copy`.
pub(crate) unsafe fn copy_array(from: &Strided, to: &Strided) -> bool {
    let mut has_rounded = false;
    // SAFETY: the caller vouches for both.
    for_each_line([from, to], |[from, to], len| has_rounded |= unsafe { copy(from, to, len) });
    has_rounded
}

/// # Safety
///
/// Its elements must be writable.
pub(crate) unsafe fn fill_with_zeros(array: &Strided) {
    // SAFETY: the caller vouches for the array.
    for_each_line([array], |[line], len| unsafe {
        zero(line.address, line.stride, line.element.size(), len)
    });
}

/// Zeroes `len` runs of `size` bytes.
///
/// # Safety
///
/// They must be writable.
pub(crate) unsafe fn zero(address: usize, stride: isize, size: usize, len: usize) {
    let (size, len) = if stride == size as isize { (size * len, 1) } else { (size, len) };
    for position in 0..len as isize {
        // SAFETY: the caller vouches for the bytes.
        unsafe {
            with_exposed_provenance_mut::<u8>(address.wrapping_add_signed(position * stride))
                .write_bytes(0, size)
        };
    }
}

/// # Safety
///
/// As for `copy`, with elements of the sizes of `A` and `B`.
#[inline]
unsafe fn each<A: Copy, B>(from: Elements, to: Elements, len: usize, change: impl Fn(A) -> B) {
    // SAFETY: the caller vouches for both.
    unsafe { each_with_marks(from, to, len, |value| (change(value), 0)) };
}

/// As `each`, but `change` also gives some bits for each element. Returns their union.
///
/// # Safety
///
/// As for `each`.
#[inline]
unsafe fn each_with_marks<A: Copy, B>(
    from: Elements,
    to: Elements,
    len: usize,
    change: impl Fn(A) -> (B, u64),
) -> u64 {
    let (source, target) =
        (with_exposed_provenance::<A>(from.address), with_exposed_provenance_mut::<B>(to.address));
    macro_rules! run {
        ($from_stride:expr, $to_stride:expr) => {
            (0..len as isize).fold(0, |union, position| {
                // SAFETY: the caller vouches for both.
                unsafe {
                    let (value, marks) =
                        change(source.wrapping_byte_offset(position * $from_stride).read_unaligned());
                    target.wrapping_byte_offset(position * $to_stride).write_unaligned(value);
                    union | marks
                }
            })
        };
    }
    if len < SHORTEST_VECTOR_RUN || to.stride != size_of::<B>() as isize {
        return run!(from.stride, to.stride);
    }
    // With the strides as constants, the compiler makes vector code. Pairs, pixels and points have short ones.
    widely(
        #[inline(always)]
        move || {
            let (from_size, to_size) = (size_of::<A>() as isize, size_of::<B>() as isize);
            match from.stride {
                stride if stride == from_size => run!(from_size, to_size),
                stride if stride == 2 * from_size => run!(2 * from_size, to_size),
                stride if stride == 3 * from_size => run!(3 * from_size, to_size),
                stride if stride == 4 * from_size => run!(4 * from_size, to_size),
                stride => run!(stride, to_size),
            }
        },
    )
}

/// `integer as f64`, in steps that AVX2 has for vectors. Each half is exact, so only their sum rounds.
#[inline]
fn nearest_float(integer: i64) -> f64 {
    f64::from((integer >> 32) as i32) * 4_294_967_296.0 + f64::from(integer as u32)
}

fn from_half(bits: u16) -> f64 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 31), f64::from(bits & 1023));
    let size = match exponent {
        0 => libm::scalbn(fraction, -24),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        _ => libm::scalbn(1024.0 + fraction, exponent - 25),
    };
    if bits >> 15 == 1 { -size } else { size }
}

/// A significand that rounds up to 2048 carries into the exponent, as it should.
fn to_half(value: f64) -> u16 {
    const INFINITY: u16 = 31 << 10;
    let size = match value.abs() {
        size if size.is_nan() => INFINITY | 512,
        65520.0.. => INFINITY,
        size => {
            let exponent = ((size.to_bits() >> 52) as i32 - 1023).max(-14);
            ((exponent + 14) << 10) as u16 + libm::scalbn(size, 10 - exponent).round_ties_even() as u16
        }
    };
    u16::from(value.is_sign_negative()) << 15 | size
}

#[cfg(test)]
mod tests {
    use super::{from_half, nearest_float, to_half};

    #[test]
    fn integers_round_as_a_cast_does() {
        for power in (0..64).map(|bit| 1_i64 << bit) {
            for integer in (-2100..2100).map(|step| power.wrapping_add(step)) {
                for integer in [integer, integer.wrapping_neg()] {
                    assert_eq!(nearest_float(integer).to_bits(), (integer as f64).to_bits(), "{integer}");
                }
            }
        }
    }

    #[test]
    fn halves_convert_both_ways_and_ties_go_to_even() {
        assert_eq!([0x3c00, 0xc100, 0x7bff, 0x0001].map(from_half), [1.0, -2.5, 65504.0, 2_f64.powi(-24)]);
        for bits in 0..0x7bff {
            assert_eq!(to_half(-from_half(bits)), bits | 0x8000);
            assert_eq!(to_half((from_half(bits) + from_half(bits + 1)) / 2.0), bits + bits % 2);
        }
    }
}
