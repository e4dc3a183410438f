//! Reductions, with NumPy's types and order of memory.

use numlift::ElementType::{Bool, Float64, Int64, UInt8, UInt16, UInt32};
use smallvec::smallvec;

use super::elementwise::Operand;
use super::node::{Form, Value};
use super::recorder::Recorder;
use crate::array::types::{Kind, kind};
use crate::array::{AxisSet, Number, Shape, Window, has_axis, layout};
use crate::costs::{self, LONGEST_UNROLLED};

/// A reduction. Each has its name in NumPy and in numlift's language.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fold(&'static str);

impl Fold {
    /// The one with this name.
    pub fn named(name: &str) -> Option<Self> {
        let names = ["sum", "prod", "mean", "var", "std", "min", "max", "argmin", "argmax", "any", "all"];
        names.into_iter().find(|&known| known == name).map(Self)
    }

    /// The operation that takes in one more element.
    fn step(self) -> Option<&'static str> {
        Some(match self.0 {
            "sum" | "mean" => "add",
            "prod" => "multiply",
            "min" => "minimum",
            "max" => "maximum",
            "any" => "logical_or",
            "all" => "logical_and",
            _ => return None,
        })
    }
}

impl Recorder {
    /// Reduces along some axes, which must differ. The result has no axes only if it has one element.
    pub fn reduce(&mut self, fold: Fold, value: Value, axes: &[usize], keeps_axes: bool) -> Option<Value> {
        let (whole, own) = (value.0.shape, value.element());
        let add = |set: AxisSet, &axis: &usize| {
            (axis < whole.len() && !has_axis(set, axis)).then(|| set | 1 << axis)
        };
        let reduced = axes.iter().try_fold(0, add)?;
        let count: usize = axes.iter().map(|&axis| whole[axis]).product();
        let is_short = axes.len() == 1 && count <= LONGEST_UNROLLED && fold.step().is_some();
        let (working, is_position) = match (fold.0, kind(own)) {
            _ if count == 1 => return None,
            ("any" | "all", _) => (Bool, false),
            ("sum" | "prod", _) if matches!(own, UInt8 | UInt16 | UInt32) => return None,
            ("sum" | "prod", Kind::Bool | Kind::Integer) => (Int64, false),
            ("mean" | "var" | "std", Kind::Bool | Kind::Integer) => (Float64, false),
            ("sum" | "mean", _) => (own, false),
            // In another order, a product could overflow before it meets a zero.
            ("prod", _) if !is_short => return None,
            (_, Kind::Complex) => return None,
            (name, _) => (own, name.starts_with("arg")),
        };
        let mut order = match is_position {
            true => (0..whole.len()).collect(),
            false => layout::of_result(whole.len(), [value.0.geometry()].into_iter()),
        };
        let value = self.cast(value, working)?;
        let mut shape = whole;
        axes.iter().for_each(|&axis| shape[axis] = 1);
        let mut result = if is_short {
            self.unrolled(fold, &value, axes[0])?
        } else {
            if !(working.is_exact() || matches!(fold.0, "min" | "max" | "argmin" | "argmax")) {
                self.round_otherwise();
            }
            self.count(costs::general_pass(value.0.size()));
            let array = (if is_position { Int64 } else { working }, shape, &*order);
            Value::packed(array, Form::Reduce(fold.0, reduced), smallvec![value])
        };
        if matches!(fold.0, "sum" | "mean") && !working.is_exact() && is_short {
            // NumPy starts from zero, which takes the sign from a sum of negative zeros.
            result = self.apply_named("add", &[Operand::Value(result), Operand::Weak(Number::Integer(0))])?;
        }
        if !keeps_axes {
            let kept: Shape = (0..whole.len()).filter(|&axis| !has_axis(reduced, axis)).collect();
            order = order.iter().filter_map(|axis| kept.iter().position(|kept| kept == axis)).collect();
            shape = kept.iter().map(|&axis| whole[axis]).collect();
            result = self.view(&result, &Window::reshaped(result.shape(), &shape)?);
        }
        if is_short { Self::arranged(result, &shape, &order) } else { Some(result) }
    }

    fn unrolled(&mut self, fold: Fold, value: &Value, axis: usize) -> Option<Value> {
        let (shape, step) = (value.shape(), fold.step()?);
        let mut total = self.view(value, &Window::part(shape, axis, 0, 1));
        for place in 1..shape[axis] {
            let next = self.view(value, &Window::part(shape, axis, place, 1));
            total = self.apply_named(step, &[Operand::Value(total), Operand::Value(next)])?;
        }
        match fold.0 {
            "mean" => {
                let count = Operand::Weak(Number::Integer(shape[axis] as i64));
                self.apply_named("divide", &[Operand::Value(total), count])
            }
            _ => Some(total),
        }
    }
}
