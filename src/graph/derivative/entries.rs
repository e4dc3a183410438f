//! One element of a caller's array in memory, as a variable of forward mode. It is an `Element` with constant
//! indices, and whatever else reads the array has the tangent 1 in the rows where it reads that element.

use rustc_hash::FxHashMap;

use super::tangent::Tangent;
use crate::graph::ir::expr::{Bits, Real};
use crate::graph::passes::rewrite::Rewriter;
use crate::graph::{Graph, HostOp, Kind, Node, Op, Site, Storage, Value};

/// For each input, the nodes that read its elements.
pub(super) struct Readers(FxHashMap<u32, Vec<Value>>);

impl Readers {
    pub fn new(graph: &Graph) -> Self {
        let mut readers = FxHashMap::<u32, Vec<Value>>::default();
        for (value, node) in graph.iter() {
            let input = match node.op {
                Op::Element { input, .. } => input,
                Op::Load(array) | Op::Host(HostOp::Cursor { array, .. }, _)
                    if let Storage::Table(input) = *graph.storage(array) =>
                {
                    input
                }
                _ => continue,
            };
            readers.entry(input).or_default().push(value);
        }
        Self(readers)
    }

    pub fn of_input(&self, input: u32) -> &[Value] {
        self.0.get(&input).map_or(&[], Vec::as_slice)
    }

    /// Those that may read the same element as a node, if that is an `Element`.
    pub fn of(&self, graph: &Graph, entry: Value) -> Vec<Value> {
        let Op::Element { input, .. } = graph[entry].op else { return Vec::new() };
        let known = |index: Value| {
            if let Op::Const(bits) = graph[index].op { Some(graph[index].kind.to_f64(bits)) } else { None }
        };
        let may_agree =
            |(&own, &wanted): (&Value, &Value)| known(own).is_none() || known(own) == known(wanted);
        let may_read = |&reader: &Value| match graph[reader].op {
            Op::Element { .. } => graph[reader].args.iter().zip(&graph[entry].args).skip(1).all(may_agree),
            _ => true,
        };
        self.of_input(input).iter().copied().filter(may_read).collect()
    }
}

/// The tangent of a node that may read the element whose parts are `entry`.
pub(super) fn tangent<'g>(rewriter: &Rewriter<'g>, reader: &Node, entry: &[Value]) -> Tangent<'g> {
    let builder = rewriter.builder;
    let one = Tangent::certain(builder.float(reader.kind, 1.0));
    let Op::Element { part, .. } = reader.op else {
        return one.only_where(Bits::new(builder, rewriter.get(reader.args[0])).eq(word(rewriter, entry)));
    };
    let real = |&old: &Value| Real::new(builder, builder.convert(rewriter.get(old), Kind::Float));
    let indices = reader.args.iter().zip(&rewriter.old[entry[0]].args).skip(1);
    one.only_where(
        indices.fold(builder.mask(part == 0), |all, (own, wanted)| all & real(own).eq(real(wanted))),
    )
}

/// The same for the real part of a handle's current item.
pub(super) fn item<'g>(
    rewriter: &Rewriter<'g>,
    handle: Value,
    site: Site,
    entry: &[Value],
    readers: &[Value],
) -> Tangent<'g> {
    let builder = rewriter.builder;
    let mut is_read = builder.mask(false);
    for reader in readers {
        if let Op::Host(HostOp::Cursor { array, .. }, _) = rewriter.old[*reader].op {
            let found = builder.call(Op::Host(HostOp::IndexIn(array), site), &[handle], &[Kind::Float]);
            is_read = is_read | Real::new(builder, found[0]).eq(word(rewriter, entry) as f64);
        }
    }
    Tangent::certain(builder.real(1.0)).only_where(is_read)
}

/// Where an element of a table of one axis starts among its words.
fn word(rewriter: &Rewriter<'_>, entry: &[Value]) -> u64 {
    let index = &rewriter.old[rewriter.old[entry[0]].args[1]];
    let Op::Const(bits) = index.op else { unreachable!("the indices are constants") };
    index.kind.to_f64(bits) as u64 * entry.len() as u64
}
