//! Turns the indices of the caller's arrays into addresses.
//!
//! The offset is summed in floats, as the indices are, on top of a number whose low bits then hold it. What is the
//! same in all rows stands apart from the rest, so that a kernel can keep it out of its vectors. For `t[i, 2]`:
//!
//! ```text
//! bits(i*stride0 + SHIFT)  +  (start + bits(2*stride1 + SHIFT) - 2*bits(SHIFT))
//! ```

use super::rewrite::rewrite;
use crate::error::Result;
use crate::graph::ir::expr::{Bits, Real};
use crate::graph::{Addition, Builder, Fetched, Graph, Kind, Measure, Op, Value};

/// 1.5 * 2^52, so that an offset may be negative.
const SHIFT: f64 = 6_755_399_441_055_744.0;

/// The program has so many `inputs`, and they are taken to be stored in its own types.
pub(crate) fn resolve_addresses(graph: Graph, inputs: usize, node_limit: usize) -> Result<Graph> {
    if !graph.nodes.iter().any(|node| matches!(node.op, Op::Element { .. } | Op::Accumulate(..))) {
        return Ok(graph);
    }
    rewrite(
        &graph,
        node_limit,
        |_| false,
        |rewriter, value, node| {
            let builder = rewriter.builder;
            match node.op {
                Op::Element { input, part } => {
                    let args = rewriter.get_all(&node.args);
                    let place = address(builder, input as usize, args[0], part, &args[1..]);
                    let fetched = Fetched { input, part, element: node.kind.element() };
                    rewriter.replace(value, builder.add(Op::Fetch(fetched), node.kind, &[place]));
                }
                Op::Accumulate(Addition { sink, part, over }, site) => {
                    let (args, array) = (rewriter.get_all(&node.args), sink.position(inputs));
                    let place =
                        address(builder, array, builder.measure(array, Measure::Start), part, &args[1..]);
                    let added = builder.convert(args[0], builder.kind(args[0]).widened());
                    builder.effect(
                        Op::Deposit(Addition { sink: array as u32, part, over }, site),
                        &[added, place],
                    );
                }
                _ => rewriter.copy(value),
            }
            Ok(())
        },
    )
}

fn address(builder: &Builder, array: usize, start: Value, part: u8, indices: &[Value]) -> Value {
    let shifted = |is_constant: bool| {
        let chosen =
            (0..).zip(indices).filter(|(_, index)| builder.constant_bits(**index).is_some() == is_constant);
        let step = |sum: Real<'_>, (axis, &index): (u8, &Value)| {
            let stride = builder.measure(array, Measure::Stride(axis));
            Real::new(
                builder,
                builder.add(Op::Fma, Kind::Float, &[as_float(builder, index), stride, sum.value]),
            )
        };
        chosen.fold(builder.real(SHIFT), step).bits()
    };
    let mut shared = shifted(true) - 2 * SHIFT.to_bits();
    if part == 1 {
        shared = shared + Bits::new(builder, builder.measure(array, Measure::Imaginary));
    }
    let (start, computed) = (Bits::new(builder, start), shifted(false));
    let is_table = matches!(builder.op(start.value), Op::Measure(..));
    (if is_table { computed + (shared + start) } else { start + (computed + shared) }).value
}

/// An index in range is small enough to stand in the low bits of a float.
fn as_float(builder: &Builder, index: Value) -> Value {
    match builder.kind(index) {
        Kind::Int => ((Bits::new(builder, index) + SHIFT.to_bits()).real() - SHIFT).value,
        _ => builder.convert(index, Kind::Float),
    }
}
