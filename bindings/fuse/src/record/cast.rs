//! Conversions, with NumPy's results for NaN and for values out of range.

use numlift::ElementType::{self, *};
use smallvec::smallvec;

use super::node::{Form, Formula, Value};
use super::recorder::Recorder;
use crate::array::types::{Kind, is_native, kind, widened};

/// NumPy takes what the processor gives. x86 gives the least integer, and others saturate as our language does.
const GIVES_LEAST: bool = cfg!(target_arch = "x86_64");

fn conversion(from: ElementType, to: ElementType) -> Option<&'static str> {
    Some(match (kind(from), to) {
        _ if widened(from) == to => Formula::COPY.text,
        (Kind::Complex, Bool) => "bitor(real($0) != 0, imag($0) != 0)",
        (Kind::Complex, Complex64) => "cmplx(float32(real($0)), float32(imag($0)))",
        (Kind::Complex, Complex128) => "cmplx(float64(real($0)), float64(imag($0)))",
        (Kind::Complex, _) => return None,
        (_, Bool) => "$0 != 0",
        (Kind::Float, Int32) if GIVES_LEAST => "$0 < 2147483648.0 ? int32($0) : int32(-2147483648)",
        (Kind::Float, Int64) if GIVES_LEAST => "$0 < 9223372036854775808.0 ? int64($0) : shl(int64(1), 63)",
        (Kind::Integer, Int32) => "int32(shr(shl($0, 32), 32))",
        (_, Int32) => "int32($0)",
        (_, Int64) => "int64($0)",
        (_, Float32) => "float32($0)",
        (_, Float64) => "float64($0)",
        (_, Complex64) => "cmplx(float32($0), float32(0))",
        (_, Complex128) => "cmplx(float64($0), float64(0))",
        _ => return None,
    })
}

impl Recorder {
    /// The value in another type, as `astype` gives it. Complex numbers do not become real.
    pub fn cast(&mut self, value: Value, element: ElementType) -> Option<Value> {
        if value.element() == element || !is_native(element) {
            return is_native(element).then_some(value);
        }
        // Before AVX-512, no instruction converts vectors of 64-bit integers.
        let is_slow = [(value.element(), element), (element, value.element())]
            .iter()
            .any(|&(a, b)| a == Int64 && !b.is_exact());
        let work = if is_slow { 6.0 } else { 1.0 };
        let formula = Formula { text: conversion(value.element(), element)?, work };
        let (shape, order) = (value.0.shape, value.order());
        Some(Value::packed((element, shape, &order), Form::Apply(formula), smallvec![value]))
    }
}
