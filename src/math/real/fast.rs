//! The functions that fast mode replaces with cheaper ones, within 4 ULP.

pub(crate) use super::pow;
