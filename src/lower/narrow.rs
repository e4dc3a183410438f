//! Comparisons of `float32` data with weak values, in a program that computes in `f64`.
//!
//! The `float32` nearest to 1e20 is not the `f64` nearest to it, so `x != 1e20` would miss a fill value. Widening
//! keeps order, so it is enough to round the weak side to `float32`.

use std::collections::BTreeSet;

use super::datum::{each_part, map_parts, parts};
use crate::array::ElementType;
use crate::graph::{Builder, Kind, Op, Value};
use crate::interface::Input;
use crate::math::Number;

#[derive(Default)]
pub(super) struct NarrowComparisons {
    /// The inputs for which the program would differ if they were stored as `float32`.
    pub sensitive: BTreeSet<usize>,
    /// For the first nodes of the graph, whether each is computed from literals and weak parameters alone.
    is_weak: Vec<bool>,
}

impl NarrowComparisons {
    /// What `other` is to be compared as, beside `data`.
    pub fn beside<'g>(&mut self, data: Number<'g>, other: Number<'g>, inputs: &[Input]) -> Number<'g> {
        let data = parts(data).0;
        let input = input_of(data.builder, data.value);
        let Some(input) = input.filter(|&input| !inputs[input].is_weak) else { return other };
        let is_unchanged = |constant: f64| f64::from(constant as f32) == constant;
        if each_part(other).all(|part| part.constant().is_some_and(is_unchanged))
            || !each_part(other).all(|part| self.is_weak(part.builder, part.value, inputs))
        {
            return other;
        }
        if matches!(inputs[input].stored, Some(ElementType::Float32 | ElementType::Complex64)) {
            return map_parts(other, |part| part.to_kind(Kind::Float32).to_kind(Kind::Float));
        }
        self.sensitive.insert(input);
        other
    }

    fn is_weak(&mut self, builder: &Builder, value: Value, inputs: &[Input]) -> bool {
        for next in self.is_weak.len()..=value.index() {
            let node = builder.node(Value(next as u32));
            self.is_weak.push(match node.op {
                Op::Const(_) | Op::Measure(..) => true,
                Op::Parameter { input, .. } => inputs[input as usize].is_weak,
                op if op.is_leaf() => false,
                op if op.is_pure() || matches!(op, Op::Part(_) | Op::If | Op::Phi) => {
                    node.args.iter().all(|arg| self.is_weak[arg.index()])
                }
                Op::NotAnalytic(_) => self.is_weak[node.args[0].index()],
                _ => false,
            });
        }
        self.is_weak[value.index()]
    }
}

/// The input of which a value is the number or an element, apart from its sign.
fn input_of(builder: &Builder, mut value: Value) -> Option<usize> {
    while matches!(builder.op(value), Op::Neg | Op::Abs | Op::NotAnalytic(_)) {
        value = builder.arg(value, 0);
    }
    match builder.op(value) {
        Op::Column { input, .. } | Op::Parameter { input, .. } | Op::Element { input, .. } => {
            Some(input as usize)
        }
        _ => None,
    }
}
