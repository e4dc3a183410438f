//! The types of a ufunc's loop, from those of a call's operands.

use std::ffi::c_int;

use numlift::{ElementType, Type};

/// An input, as NumPy shows it.
#[derive(Clone, Copy)]
pub struct Operand {
    /// As the program reads it.
    pub ty: Type,
    /// It is one of Python's own numbers.
    pub is_weak: bool,
}

/// The flags with which NumPy marks an array that it has made from a Python `int`, `float` or `complex`.
pub const WEAK_FLAGS: c_int = 0b111 << 28;

/// NumPy converts a Python number before the loop sees it, so it cannot stay weak. It takes the type
/// that it would meet in the program, where the arrays leave no doubt about that.
///
/// | arrays | `2` | `0.5` |
/// | --- | --- | --- |
/// | float32 | float32 | float32 |
/// | int32, with floats or without | int32 | float64 |
/// | any other | int64 | float64 |
///
/// With `keeps_integers`, for programs that need one, `2` is never a float.
pub fn settle(operands: &[Operand], keeps_integers: bool) -> Vec<Type> {
    let strong = || operands.iter().filter(|it| !it.is_weak && it.ty != Type::Bool).map(|it| it.ty);
    let has = |ty| strong().any(|other| other == ty);
    let is_single =
        strong().next().is_some() && strong().all(|ty| matches!(ty, Type::Float32 | Type::Complex64));
    let settled = |operand: &Operand| match operand.ty {
        ty if !operand.is_weak => ty,
        Type::Int64 if has(Type::Int32) && !has(Type::Int64) => Type::Int32,
        Type::Int64 | Type::Scalar if is_single && !(keeps_integers && operand.ty == Type::Int64) => {
            Type::Float32
        }
        Type::Complex if is_single => Type::Complex64,
        ty => ty,
    };
    operands.iter().map(settled).collect()
}

/// Under `dtype=`, inputs of that kind of number take its width, as in NumPy's own ufuncs.
pub fn widen_to(types: &mut [Type], wanted: ElementType) {
    let Ok(wanted) = Type::for_data(wanted) else { return };
    for family in
        [[Type::Int32, Type::Int64], [Type::Float32, Type::Scalar], [Type::Complex64, Type::Complex]]
    {
        if family.contains(&wanted) {
            types.iter_mut().filter(|ty| family.contains(ty)).for_each(|ty| *ty = wanted);
        }
    }
}
