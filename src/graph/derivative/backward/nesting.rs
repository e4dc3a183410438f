//! Where each node stands among the branches and the loops.

use rustc_hash::FxHashMap;

use crate::graph::{ArrayId, Graph, Op, Value};

pub(super) struct Nesting {
    partners: Vec<Value>,
    /// For each node, the `If`, `Else` or `Loop` that opens its scope.
    homes: Vec<Option<Value>>,
    /// For each node, the last that can run before it: the end of the outermost loop around it, or itself.
    horizons: Vec<Value>,
    /// The `While` of each `Loop`, the `If` of each `Else`, and the next value of each `Carry`.
    links: FxHashMap<Value, Value>,
    /// For each array, the nodes that store in it or clear it.
    writes: Vec<Vec<Value>>,
}

impl Nesting {
    pub fn new(graph: &Graph) -> Self {
        let mut nesting = Self {
            partners: graph.partners(),
            homes: Vec::with_capacity(graph.nodes.len()),
            horizons: Vec::with_capacity(graph.nodes.len()),
            links: FxHashMap::default(),
            writes: vec![Vec::new(); graph.arrays.len()],
        };
        let (mut open, mut horizon) = (Vec::new(), Value(0));
        for (value, node) in graph.iter() {
            let closed = matches!(node.op, Op::Else | Op::EndIf | Op::EndLoop).then(|| open.pop()).flatten();
            nesting.homes.push(open.last().copied());
            horizon = horizon.max(if node.op == Op::Loop { nesting.end(value) } else { value });
            nesting.horizons.push(horizon);
            match node.op {
                Op::Else => nesting.links.extend(closed.map(|branch| (value, branch))),
                Op::While => nesting.links.extend(open.last().map(|&start| (start, value))),
                Op::Next => _ = nesting.links.insert(node.args[0], node.args[1]),
                Op::Store(array) | Op::Clear(array) => nesting.writes[array.0 as usize].push(value),
                _ => {}
            }
            open.extend(matches!(node.op, Op::If | Op::Else | Op::Loop).then_some(value));
        }
        nesting
    }

    /// The marker that closes the scope which an `If`, an `Else` or a `Loop` opens.
    pub fn end(&self, opener: Value) -> Value {
        self.partners[opener.index()]
    }

    pub fn home(&self, value: Value) -> Option<Value> {
        self.homes[value.index()]
    }

    /// The openers of the scopes around a node, from the innermost.
    pub fn around(&self, value: Value) -> impl Iterator<Item = Value> {
        std::iter::successors(self.home(value), |&opener| self.home(opener))
    }

    /// The `If` or the `Loop` that an opener belongs to.
    pub fn region(&self, graph: &Graph, opener: Value) -> Value {
        if graph[opener].op == Op::Else { self.links[&opener] } else { opener }
    }

    /// A loop's `While`.
    pub fn test(&self, start: Value) -> Value {
        self.links[&start]
    }

    pub fn next(&self, carry: Value) -> Value {
        self.links.get(&carry).copied().unwrap_or(carry)
    }

    pub fn writes(&self, array: ArrayId) -> &[Value] {
        &self.writes[array.0 as usize]
    }

    /// The writes whose effect a load may see.
    pub fn writes_before(&self, array: ArrayId, load: Value) -> &[Value] {
        let writes = self.writes(array);
        &writes[..writes.partition_point(|&write| write < self.horizons[load.index()])]
    }
}
