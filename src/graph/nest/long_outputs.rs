//! Lets a pass write a long array in its output's own memory, and not in a local array first.

use crate::array::ElementType;
use crate::array::count::Count;
use crate::costs::tuning::MOST_REREAD_WORDS;
use crate::error::Result;
use crate::graph::ir::expr::{Bits, Real};
use crate::graph::passes::rewrite::rewrite_with_outputs;
use crate::graph::{ArrayId, Builder, Graph, HostOp, Kind, Measure, Op, Outcome, Storage};

/// A long output of a pass.
#[derive(Clone, Copy)]
pub(super) struct Placed {
    pub array: ArrayId,
    /// Its position after the inputs.
    pub position: usize,
    /// That of a real element, or of each part of a complex one.
    pub element: ElementType,
    /// The leaf that gives its address in each row.
    pub start: Op,
}

/// Puts the outputs' own memory in place of their local arrays, and drops their outcomes.
pub(super) fn place_outputs(mut graph: Graph, placed: &[Placed]) -> Result<Graph> {
    if placed.is_empty() {
        return Ok(graph);
    }
    let own = |it: &Placed| Storage::Output { position: it.position as u32, element: it.element };
    let (mut starts, mut copied) = (vec![None; graph.arrays.len()], Vec::new());
    for it in placed {
        // A cursor reads words.
        let is_walked = graph.nodes.iter().any(|node| match node.op {
            Op::Host(HostOp::Cursor { array, .. } | HostOp::IndexIn(array), _) => array == it.array,
            _ => false,
        });
        let is_alone = placed.iter().filter(|other| other.array == it.array).count() == 1;
        let is_read = graph.nodes.iter().any(|node| node.op == Op::Load(it.array));
        let pays = |words: &Count| !is_read || words.constant().is_none_or(|words| words > MOST_REREAD_WORDS);
        if is_alone && !is_walked && matches!(graph.storage(it.array), Storage::Local(words) if pays(words)) {
            (graph.arrays[it.array.0 as usize], starts[it.array.0 as usize]) = (own(it), Some(it.start));
        } else {
            copied.push(it);
        }
    }
    rewrite_with_outputs(
        &graph,
        usize::MAX,
        |_| false,
        |rewriter, value, node| {
            match node.op {
                Op::Load(array) | Op::Store(array) | Op::Clear(array)
                    if let Some(start) = starts[array.0 as usize] =>
                {
                    let (builder, mut args) = (rewriter.builder, rewriter.get_all(&node.args));
                    args.push(builder.add(start, Kind::Int, &[]));
                    rewriter.replace(value, builder.add(node.op, node.kind, &args));
                }
                _ => rewriter.copy(value),
            }
            Ok(())
        },
        |builder, mut outputs| {
            copied.into_iter().for_each(|it| copy_out(builder, it, builder.add_array(own(it))));
            outputs.retain(|outcome| !matches!(outcome, Outcome::Array(_)));
            outputs
        },
    )
}

fn copy_out(builder: &Builder, &Placed { array, position, element, start }: &Placed, output: ArrayId) {
    let count = Real::new(builder, builder.measure(position, Measure::Length(0))).to_index();
    let start = builder.add(start, Kind::Int, &[]);
    // The bits are only moved.
    let kind = if element.size() == 8 { Kind::Int } else { Kind::Int32 };
    let index = Bits::new(builder, builder.begin_loop(&[builder.bits(0).value])[0]);
    builder.loop_while(index.signed_lt(count).value);
    builder
        .effect(Op::Store(output), &[index.value, builder.add(Op::Load(array), kind, &[index.value]), start]);
    builder.end_loop(&[(index.value, (index + 1).value)], &[]);
}
