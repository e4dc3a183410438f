//! The type that each operator and function works in, and the type that it gives. The checker and
//! the lowering both ask here.

use super::dtype::Dtype;
use crate::math::table::{Builtin, Form, Special, Typing};
use crate::syntax::ast::BinaryOp;

#[derive(Clone, Copy)]
pub(crate) struct Operation {
    /// What the operands are converted to. One that is real stays real beside a complex.
    pub operands: Dtype,
    pub result: Dtype,
    /// The result, where constant integers give one that outgrows `int64`.
    pub overflow: Option<f64>,
}

/// The functions that keep integers and truth values as they are.
const KEEP_THE_TYPE: &[&str] = &[
    "abs",
    "sgn",
    "min",
    "max",
    "clamp",
    "floor",
    "ceil",
    "int",
    "rint",
    "real",
    "imag",
    "conj",
    "copy",
    "ones_like",
];
const TESTS: &[&str] = &["isnan", "isinf", "isfinite", "signbit"];

impl Operation {
    fn new(operands: Dtype, result: Dtype) -> Self {
        Self { operands, result, overflow: None }
    }

    fn within(dtype: Dtype) -> Self {
        let dtype = if dtype.is_weak() { dtype.weak() } else { dtype };
        Self::new(dtype, dtype)
    }

    /// `is_right_written` says that the right side is a literal, with any signs.
    pub fn binary(op: BinaryOp, left: Dtype, right: Dtype, is_right_written: bool) -> Self {
        let common = left.promote(right);
        let is_whole_power = is_right_written && matches!(right, Dtype::WeakInteger(Some(0..)));
        let operation = match op {
            _ if op.is_comparison() || op.is_logical() => return Self::new(common, common.truth()),
            BinaryOp::Div => Self::within(common.inexact()),
            BinaryOp::Pow if !is_whole_power => Self::within(common.inexact()),
            BinaryOp::Rem if common.is_complex() => Self::new(common, common.real()),
            _ => Self::within(common.arithmetic()),
        };
        match (left, right, operation.result) {
            (Dtype::WeakInteger(Some(a)), Dtype::WeakInteger(Some(b)), Dtype::WeakInteger(_)) => operation
                .with_constant(exact_result(op, a.into(), b.into()), || libm::pow(a as f64, b as f64)),
            _ => operation,
        }
    }

    pub fn negation(operand: Dtype) -> Self {
        let zero = Dtype::WeakInteger(Some(0));
        Self::binary(BinaryOp::Sub, zero, operand, false)
    }

    /// A library function of numbers. `is_last_written` is as for `binary`.
    pub fn function(builtin: &Builtin, arguments: &[Dtype], is_last_written: bool) -> Self {
        let common = Dtype::common(arguments);
        let inexact = common.inexact();
        let operation = match (builtin.name, &builtin.form) {
            (_, Form::Special(Special::Shift)) => Self::within(common.arithmetic()),
            (_, Form::Special(_)) => Self::within(common),
            ("pow", _) => return Self::binary(BinaryOp::Pow, arguments[0], arguments[1], is_last_written),
            ("mod" | "fmod" | "floordiv", _) => Self::within(common.arithmetic()),
            (name, _) if common.is_exact() && KEEP_THE_TYPE.contains(&name) => Self::within(common),
            (name, _) if TESTS.contains(&name) => Self::new(inexact, common.truth()),
            (_, Form::Numeric(Typing::ToScalar, _)) => Self::new(inexact, inexact.real()),
            (_, Form::Numeric(Typing::ToComplex | Typing::AnyToComplex, _)) => {
                Self::new(inexact, inexact.promote(Dtype::WeakComplex))
            }
            _ => Self::within(inexact),
        };
        let constant = |&dtype: &Dtype| if let Dtype::WeakInteger(value) = dtype { value } else { None };
        let constants = || arguments.iter().map(constant).collect::<Option<Vec<i64>>>();
        match matches!(operation.result, Dtype::WeakInteger(_)).then(constants).flatten() {
            Some(constants) => match exact_function(builtin.name, &constants) {
                Some(exact) => operation.with_constant(Some(exact), || unreachable!("the result is known")),
                None => operation,
            },
            None => operation,
        }
    }

    /// `estimate` gives a result that is too large even for `exact`.
    fn with_constant(self, exact: Option<i128>, estimate: impl FnOnce() -> f64) -> Self {
        match exact.map(i64::try_from) {
            Some(Ok(value)) => Self { result: Dtype::WeakInteger(Some(value)), ..self },
            _ => {
                let overflow = Some(exact.map_or_else(estimate, |exact| exact as f64));
                Self { result: Dtype::WeakFloat, overflow, ..self }
            }
        }
    }
}

/// Only a power can be too large.
fn exact_result(op: BinaryOp, a: i128, b: i128) -> Option<i128> {
    match op {
        BinaryOp::Add => Some(a + b),
        BinaryOp::Sub => Some(a - b),
        BinaryOp::Mul => Some(a * b),
        BinaryOp::Rem => Some(a.checked_rem(b).unwrap_or(0)),
        // Past 127 only -1, 0 and 1 have powers that fit, and for those the parity decides.
        _ => a.checked_pow(b.min(128 + b % 2) as u32),
    }
}

fn exact_function(name: &str, arguments: &[i64]) -> Option<i128> {
    let all = || arguments.iter().map(|&argument| i128::from(argument));
    let (a, b) = (all().next()?, all().next_back()?);
    let modulo = || a.checked_rem(b).map_or(0, |rest| (rest + b) % b);
    match name {
        "floor" | "ceil" | "int" | "rint" | "real" | "conj" | "copy" => Some(a),
        "abs" => Some(a.abs()),
        "sgn" => Some(a.signum()),
        "min" => all().min(),
        "max" => all().max(),
        "clamp" => all().take(2).max().map(|raised| raised.min(b)),
        "fmod" => exact_result(BinaryOp::Rem, a, b),
        "mod" => Some(modulo()),
        "floordiv" => Some((a - modulo()).checked_div(b).unwrap_or(0)),
        _ => None,
    }
}
