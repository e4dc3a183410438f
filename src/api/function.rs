//! Typed single calls.

use std::fmt;
use std::marker::PhantomData;

use num_complex::{Complex32, Complex64};

use super::Program;
use crate::error::{Error, ErrorKind, Result, clipped};
use crate::interface::Type;
use crate::runtime::call::direct::Direct;

/// A program as a function of Rust values, for inner loops. A call allocates nothing, and for a
/// program that cannot fail it is a direct call of native code.
///
/// ```
/// use numlift::{Complex64, Program, Type};
///
/// let program = Program::builder("z^2 + c").input("z", Type::Complex).build()?;
/// let step = program.function::<(Complex64, f64), Complex64>()?;
/// assert_eq!(step.call((Complex64::new(1.0, 2.0), 0.5))?, Complex64::new(-2.5, 4.0));
/// # Ok::<(), numlift::Error>(())
/// ```
#[derive(Clone)]
pub struct Function<Arguments, Results> {
    direct: Option<Direct>,
    program: Program,
    signature: PhantomData<fn(Arguments) -> Results>,
}

impl<Arguments: Numbers, Results: Numbers> Function<Arguments, Results> {
    pub(super) fn new(program: &Program) -> Result<Self> {
        let each = |ty: Type, count: Option<usize>| match count {
            Some(count) => vec![ty.number(); count / ty.number().slots()],
            None => vec![ty],
        };
        let inputs = program.inputs().iter().flat_map(|input| each(input.ty(), input.numbers()));
        check_types("inputs", inputs.collect(), Arguments::types())?;
        let outputs = program.outputs().iter().flat_map(|output| each(output.ty(), output.numbers()));
        check_types("outputs", outputs.collect(), Results::types())?;
        let direct = Direct::new(&program.engine)?;
        if direct.is_none() {
            program.engine.prepare_single()?;
        }
        Ok(Self { direct, program: program.clone(), signature: PhantomData })
    }

    /// It can fail only if the program has indices, loops, `interp` or host functions.
    #[inline(always)]
    pub fn call(&self, arguments: Arguments) -> Result<Results> {
        with_slots(arguments, |arguments, results| match &self.direct {
            Some(direct) => direct.call(arguments, results).then_some(()).ok_or(()),
            None => Err(()),
        })
        .or_else(|()| self.call_in_memory(arguments))
    }

    #[inline(never)]
    fn call_in_memory(&self, arguments: Arguments) -> Result<Results> {
        with_slots(arguments, |arguments, results| self.program.engine.call_numbers(arguments, results))
            .map_err(|error| self.program.locate(error))
    }
}

/// Makes a call with the numbers in slots. Their counts are constants, so one arm is all that is left of this.
#[inline(always)]
fn with_slots<Arguments: Numbers, Results: Numbers, E>(
    arguments: Arguments,
    call: impl FnOnce(&[f64], &mut [f64]) -> Result<(), E>,
) -> Result<Results, E> {
    #[inline(always)]
    fn within<Arguments: Numbers, Results: Numbers, E>(
        room: &mut [f64],
        arguments: Arguments,
        call: impl FnOnce(&[f64], &mut [f64]) -> Result<(), E>,
    ) -> Result<Results, E> {
        let (slots, results) = room[..Arguments::LEN + Results::LEN].split_at_mut(Arguments::LEN);
        arguments.write(slots);
        call(slots, results).map(|()| Results::read(results))
    }
    macro_rules! rooms {
        ($($room:literal)*) => {
            match Arguments::LEN + Results::LEN {
                $(..=$room => within(&mut [0.0; $room], arguments, call),)*
                len => within(&mut vec![0.0; len], arguments, call),
            }
        };
    }
    #[allow(clippy::match_overlapping_arm)]
    {
        rooms!(2 4 8 12 16 24 32 48 64 128 256 1024 4096)
    }
}

impl<Arguments, Results> fmt::Debug for Function<Arguments, Results> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Function").field(&self.program).finish()
    }
}

fn check_types(role: &str, wanted: Vec<Type>, given: Vec<Type>) -> Result<()> {
    if wanted == given {
        return Ok(());
    }
    let [wanted, given] = [wanted, given].map(|types| {
        let names: Vec<String> = types.iter().map(Type::to_string).collect();
        clipped(&names.join(", "))
    });
    Err(Error::new(
        ErrorKind::Argument,
        format!("the program's {role} are ({wanted}), but the function's are ({given})"),
    ))
}

/// The arguments or the results of a [`Function`]: an `f64`, a [`Complex64`], and arrays and tuples of up to twelve of
/// those, which may be nested. A row array is its elements in C order, as in `([[f64; 3]; 3], [f64; 3])`. For a typed
/// program there are also `bool`, `i32`, `i64`, `f32` and [`Complex32`]. It cannot be implemented outside numlift.
pub trait Numbers: sealed::Numbers {}

impl<T: sealed::Numbers> Numbers for T {}

mod sealed {
    pub trait Numbers: Copy {
        /// The count of its slots.
        const LEN: usize;
        fn types() -> Vec<super::Type>;
        /// Fills the first slots.
        fn write(self, slots: &mut [f64]);
        fn read(slots: &[f64]) -> Self;
    }
}

macro_rules! numbers {
    (
        [$($generics:tt)*] $ty:ty, len: $len:expr, types: $types:expr,
        |$value:pat_param, $written:pat_param| $write:expr, |$slots:pat_param| $read:expr
    ) => {
        impl<$($generics)*> sealed::Numbers for $ty {
            const LEN: usize = $len;

            fn types() -> Vec<Type> {
                $types
            }

            #[inline(always)]
            fn write(self, $written: &mut [f64]) {
                let $value = self;
                $write
            }

            #[inline(always)]
            fn read($slots: &[f64]) -> Self {
                $read
            }
        }
    };
}

numbers!([] (), len: 0, types: Vec::new(), |(), _| {}, |_| {});
numbers!([T: sealed::Numbers, const N: usize] [T; N], len: N * T::LEN, types: T::types().repeat(N),
    |all, slots| (0..N).for_each(|at| all[at].write(&mut slots[at * T::LEN..])),
    |slots| std::array::from_fn(|at| T::read(&slots[at * T::LEN..])));

/// The slot of a real number holds its bits.
macro_rules! real_numbers {
    ($($ty:ty: $variant:ident, |$value:ident| $to_bits:expr, |$bits:ident| $from_bits:expr;)*) => {$(
        numbers!([] $ty, len: 1, types: vec![Type::$variant],
            |$value, slots| slots[0] = f64::from_bits($to_bits),
            |slots| { let $bits = slots[0].to_bits(); $from_bits });
    )*};
}

real_numbers! {
    f64: Scalar, |float| float.to_bits(), |bits| f64::from_bits(bits);
    bool: Bool, |holds| holds.into(), |bits| bits != 0;
    i32: Int32, |integer| integer.cast_unsigned().into(), |bits| bits as i32;
    i64: Int64, |integer| integer.cast_unsigned(), |bits| bits.cast_signed();
    f32: Float32, |float| float.to_bits().into(), |bits| f32::from_bits(bits as u32);
}
numbers!([] Complex64, len: 2, types: vec![Type::Complex], |z, slots| [z.re, z.im].write(slots),
    |slots| Self::new(slots[0], slots[1]));
numbers!([] Complex32, len: 2, types: vec![Type::Complex64], |z, slots| [z.re, z.im].write(slots),
    |slots| Self::new(f32::read(slots), f32::read(&slots[1..])));

/// Writes to the front of `free`, which then starts after the numbers.
#[inline(always)]
fn put<T: sealed::Numbers>(free: &mut &mut [f64], numbers: T) {
    let (place, rest) = std::mem::take(free).split_at_mut(T::LEN);
    numbers.write(place);
    *free = rest;
}

#[inline(always)]
fn take<T: sealed::Numbers>(slots: &mut &[f64]) -> T {
    let (own, rest) = slots.split_at(T::LEN);
    *slots = rest;
    T::read(own)
}

macro_rules! tuples {
    () => {};
    (@one $($ty:ident $name:ident)*) => {
        numbers!(
            [$($ty: sealed::Numbers),*] ($($ty,)*), len: 0 $(+ $ty::LEN)*, types: [$($ty::types()),*].concat(),
            |($($name,)*), mut slots| { $(put(&mut slots, $name);)* },
            |mut slots| ($(take::<$ty>(&mut slots),)*)
        );
    };
    ($first_ty:ident $first:ident $($rest:ident)*) => {
        tuples!(@one $first_ty $first $($rest)*);
        tuples!($($rest)*);
    };
}

tuples!(A a B b C c D d E e F f G g H h I i J j K k L l);
