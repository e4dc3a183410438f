//! Typed single calls.

use std::fmt;
use std::marker::PhantomData;

use num_complex::{Complex32, Complex64};

use super::Program;
use crate::error::{Error, ErrorKind, Result, clipped};
use crate::interface::{Input, Output, Type};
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
        check_types("inputs", program.inputs().iter().map(Input::ty).collect(), Arguments::types())?;
        check_types("outputs", program.outputs().iter().map(Output::ty).collect(), Results::types())?;
        let direct = if Direct::takes(Arguments::LEN) { Direct::new(&program.engine)? } else { None };
        if direct.is_none() {
            program.engine.prepare_single()?;
        }
        Ok(Self { direct, program: program.clone(), signature: PhantomData })
    }

    /// It can fail only if the program has indices, loops, `interp` or host functions.
    #[inline(always)]
    pub fn call(&self, arguments: Arguments) -> Result<Results> {
        let mut results = Results::blank();
        match &self.direct {
            Some(direct)
                if direct.call(
                    &arguments.to_slots().as_ref()[..Arguments::LEN],
                    &mut results.as_mut()[..Results::LEN],
                ) =>
            {
                Ok(Results::from_slots(results.as_ref()))
            }
            _ => self.call_in_memory(arguments),
        }
    }

    #[inline(never)]
    fn call_in_memory(&self, arguments: Arguments) -> Result<Results> {
        let mut results = Results::blank();
        let outcome = self.program.engine.call_numbers(
            &arguments.to_slots().as_ref()[..Arguments::LEN],
            &mut results.as_mut()[..Results::LEN],
        );
        outcome.map_err(|error| self.program.locate(error))?;
        Ok(Results::from_slots(results.as_ref()))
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

/// The arguments or the results of a [`Function`]: an `f64`, a [`Complex64`], a tuple of up to
/// twelve of those, or an array of `f64`. For a typed program there are also `bool`, `i32`, `i64`,
/// `f32` and [`Complex32`], and arrays of the first four. It cannot be implemented outside numlift.
pub trait Numbers: sealed::Numbers {}

impl<T: sealed::Numbers> Numbers for T {}

mod sealed {
    pub trait Numbers: Copy {
        /// An array of `LEN` places or more.
        type Slots: AsRef<[f64]> + AsMut<[f64]>;
        const LEN: usize;
        fn types() -> Vec<super::Type>;
        fn blank() -> Self::Slots;
        fn to_slots(self) -> Self::Slots;
        fn from_slots(slots: &[f64]) -> Self;
    }

    pub trait Number: Numbers {}
}

macro_rules! numbers {
    (
        [$($generics:tt)*] $ty:ty, room: $room:expr, len: $len:expr, types: $types:expr,
        |$value:pat_param| $to_slots:expr, |$slots:pat_param| $from_slots:expr
    ) => {
        impl<$($generics)*> sealed::Numbers for $ty {
            type Slots = [f64; $room];
            const LEN: usize = $len;

            fn types() -> Vec<Type> {
                $types
            }

            #[inline(always)]
            fn blank() -> Self::Slots {
                [0.0; $room]
            }

            #[inline(always)]
            fn to_slots(self) -> Self::Slots {
                let $value = self;
                $to_slots
            }

            #[inline(always)]
            fn from_slots($slots: &[f64]) -> Self {
                $from_slots
            }
        }
    };
}

numbers!([] (), room: 0, len: 0, types: Vec::new(), |()| [], |_| {});
numbers!([] f64, room: 1, len: 1, types: vec![Type::Scalar], |x| [x], |slots| slots[0]);
numbers!([] Complex64, room: 2, len: 2, types: vec![Type::Complex], |z| [z.re, z.im], |slots| Self::new(slots[0], slots[1]));
numbers!([const N: usize] [f64; N], room: N, len: N, types: vec![Type::Scalar; N], |all| all, |slots| std::array::from_fn(|slot| slots[slot]));

impl sealed::Number for f64 {}
impl sealed::Number for Complex64 {}
impl sealed::Number for Complex32 {}

/// A typed program's real numbers, whose slots hold their bits.
macro_rules! typed_numbers {
    ($($ty:ty: $variant:ident, |$value:ident| $to_bits:expr, |$bits:ident| $from_bits:expr;)*) => {$(
        numbers!([] $ty, room: 1, len: 1, types: vec![Type::$variant],
            |$value| [f64::from_bits($to_bits)],
            |slots| { let $bits = slots[0].to_bits(); $from_bits });
        numbers!([const N: usize] [$ty; N], room: N, len: N, types: vec![Type::$variant; N],
            |all| all.map(|number| number.to_slots()[0]),
            |slots| std::array::from_fn(|slot| <$ty>::from_slots(&slots[slot..])));
        impl sealed::Number for $ty {}
    )*};
}

typed_numbers! {
    bool: Bool, |holds| holds.into(), |bits| bits != 0;
    i32: Int32, |integer| integer.cast_unsigned().into(), |bits| bits as i32;
    i64: Int64, |integer| integer.cast_unsigned(), |bits| bits.cast_signed();
    f32: Float32, |float| float.to_bits().into(), |bits| f32::from_bits(bits as u32);
}
numbers!([] Complex32, room: 2, len: 2, types: vec![Type::Complex64], |z| [z.re, z.im].to_slots(),
    |slots| Self::new(f32::from_slots(slots), f32::from_slots(&slots[1..])));

/// Copies a number to the front of `free`, which then starts after it.
#[inline(always)]
fn put<T: sealed::Number>(free: &mut &mut [f64], number: T) {
    let (place, rest) = std::mem::take(free).split_at_mut(T::LEN);
    place.copy_from_slice(number.to_slots().as_ref());
    *free = rest;
}

#[inline(always)]
fn take<T: sealed::Number>(slots: &mut &[f64]) -> T {
    let (own, rest) = slots.split_at(T::LEN);
    *slots = rest;
    T::from_slots(own)
}

macro_rules! tuples {
    () => {};
    (@one $($ty:ident $name:ident)*) => {
        numbers!(
            [$($ty: sealed::Number),*] ($($ty,)*),
            room: 2 * [$(stringify!($name)),*].len(), len: 0 $(+ $ty::LEN)*, types: [$($ty::types()),*].concat(),
            |($($name,)*)| {
                let mut slots = Self::blank();
                let mut free = &mut slots[..];
                $(put(&mut free, $name);)*
                slots
            },
            |mut slots| ($(take::<$ty>(&mut slots),)*)
        );
    };
    ($first_ty:ident $first:ident $($rest:ident)*) => {
        tuples!(@one $first_ty $first $($rest)*);
        tuples!($($rest)*);
    };
}

tuples!(A a B b C c D d E e F f G g H h I i J j K k L l);
