//! The table of built-in functions, which the type checker, the lowering and the help all read.

use std::ops::RangeInclusive;

use super::Number;
use crate::graph::Site;

/// A function of the language's library.
pub struct Builtin {
    pub(crate) name: &'static str,
    pub(crate) aliases: &'static [&'static str],
    pub(crate) group: &'static str,
    /// Such as `atan2(y, x)`.
    pub(crate) usage: &'static str,
    pub(crate) summary: &'static str,
    pub(crate) arity: RangeInclusive<usize>,
    pub(crate) form: Form,
}

pub(crate) enum Form {
    /// Numbers in and a number out. With one argument, `min` and `max` are reductions instead.
    Numeric(Typing, for<'g> fn(&[Number<'g>], CallSite) -> Number<'g>),
    /// The lowering knows it by name.
    Special(Special),
}

#[derive(Clone, Copy)]
pub(crate) struct CallSite {
    pub site: Site,
    pub fast: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Typing {
    /// Complex if any argument is.
    Promoting,
    /// Any number to a scalar.
    ToScalar,
    /// Scalars to a scalar.
    ScalarOnly,
    /// Scalars to a complex.
    ToComplex,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Special {
    Where,
    Len,
    Interp,
    Sum,
    Prod,
    Mean,
    Std,
    Diff,
    Random,
    Gauss,
    Cursor,
    Value,
    Remaining,
}

pub(crate) static BUILTINS: &[Builtin] = &[];

/// The function with this name or alias.
pub(crate) fn find(name: &str) -> Option<&'static Builtin> {
    BUILTINS.iter().find(|builtin| builtin.name == name || builtin.aliases.contains(&name))
}
