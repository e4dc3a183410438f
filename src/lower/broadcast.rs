//! Keeps the axes of an operand that folding drops. `ones_like(w)` is the constant 1, but its sum counts `w`.
//!
//! A value has the axes of all that it depends on. So such a result is made to depend on the operand again, as
//! `operand < operand ? result : result`. The branch is gone once the shapes have been read off the graph.

use super::datum::Datum;
use super::frame::Lowerer;
use crate::graph::{Kind, Op, Values};

impl<'g> Lowerer<'g> {
    /// The result of an operation, with the axes of all its operands.
    pub fn broadcast(&mut self, result: Datum<'g>, operands: &[Datum<'g>]) -> Datum<'g> {
        let (builder, mut parts) = (self.builder, result.values());
        if !self.checked.reduces_rows || parts.is_empty() {
            return result;
        }
        let operands: Values = operands.iter().flat_map(|&operand| operand.values()).collect();
        for dropped in self.cores.dropped(builder, &parts, &operands) {
            let test = match builder.kind(dropped) {
                Kind::Mask => dropped,
                kind => {
                    builder.add(if kind.is_float() { Op::Lt } else { Op::IntLt }, Kind::Mask, &[dropped; 2])
                }
            };
            let branch = builder.add(Op::If, Kind::None, &[test]);
            builder.begin_else();
            builder.end_if(&[]);
            for part in &mut parts {
                *part = builder.add(Op::Phi, builder.kind(*part), &[branch, *part, *part]);
            }
        }
        Datum::of_parts(builder, parts[0], parts.get(1).copied())
    }
}
