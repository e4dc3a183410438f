//! The test that guards a slow path. It nearly always fails, and comparisons and masks are dear, so
//! all copies share one comparison. Which lanes are concerned is worked out only out of line.

use cranelift_codegen::ir::{self, InstBuilder};

use super::{Copies, Generator};
use crate::graph::{Kind, Op, Value};

/// How far into a test's operands these functions look.
const DEPTH: usize = 7;

impl Generator<'_> {
    /// One vector with a lane set if `test` holds in any lane of any copy.
    pub(super) fn summary(&mut self, test: Value) -> ir::Value {
        self.summarize(test, DEPTH)
    }

    /// For a test `bits & flag == 0`, where the flag is a constant of one bit: the bits and the flag.
    fn as_missing_flag(&self, test: Value) -> Option<[Value; 2]> {
        let constant_last = |value: Value, op, fits: fn(u64) -> bool| {
            let (&[a, b], true) = (&self.graph[value].args[..], self.graph[value].op == op) else {
                return None;
            };
            [[a, b], [b, a]]
                .into_iter()
                .find(|pair| matches!(self.graph[pair[1]].op, Op::Const(bits) if fits(bits)))
        };
        let [masked, _] = constant_last(test, Op::IntEq, |bits| bits == 0)?;
        constant_last(masked, Op::And, u64::is_power_of_two)
    }

    fn summarize(&mut self, test: Value, depth: usize) -> ir::Value {
        let node = &self.graph[test];
        let is_divergent = |position: usize| self.divergent[node.args[position].index()];
        match node.op {
            Op::Or if depth > 0 => {
                let [a, b] = [0, 1].map(|side| self.summarize(node.args[side], depth - 1));
                self.lanes.ir.ins().bor(a, b)
            }
            // The extreme of the copies and the bound passes the bound if any copy does. A NaN is
            // passed over.
            Op::Lt if is_divergent(0) != is_divergent(1) => {
                let (side, extreme) = if is_divergent(0) { (0, Op::Lesser) } else { (1, Op::Greater) };
                let mut sides = [self.get(node.args[1 - side])[0]; 3];
                for copy in self.get(node.args[side]) {
                    sides[side] = self.lanes.primitive(extreme, Kind::Float, [copy, sides[side], copy]);
                }
                self.lanes.primitive(Op::Lt, Kind::Mask, sides)
            }
            Op::IntEq if let Some([bits, flag]) = self.as_missing_flag(test) => {
                let (kind, flag) = (self.graph[bits].kind, self.get(flag)[0]);
                let shared =
                    self.get(bits).into_iter().fold(flag, |all, copy| self.lanes.ir.ins().band(all, copy));
                let zero = self.lanes.constant(kind, 0);
                self.lanes.primitive(Op::IntEq, Kind::Mask, [shared, zero, zero])
            }
            _ => {
                let copies = self.get(test);
                self.union(&copies)
            }
        }
    }

    /// A test's copies made anew, so that the usual path need not make them or keep their operands.
    pub(super) fn remade(&mut self, test: Value) -> Copies {
        self.remake(test, DEPTH)
    }

    fn remake(&mut self, value: Value, depth: usize) -> Copies {
        let op = self.graph[value].op;
        let is_cheap = matches!(op, Op::Abs | Op::ToBits | Op::FromBits | Op::IntSub | Op::IntAdd | Op::And);
        if depth > 0 && op.is_primitive() && (is_cheap || self.graph[value].kind == Kind::Mask) {
            self.primitive(value, |this: &mut Self, operand| this.remake(operand, depth - 1))
        } else {
            self.get(value)
        }
    }
}
