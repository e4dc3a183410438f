//! What a program computes, and over which loops.

pub(crate) mod derivative;
pub(crate) mod ir;
pub(crate) mod nest;
pub(crate) mod passes;

pub(crate) use ir::*;
