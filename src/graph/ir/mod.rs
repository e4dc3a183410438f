//! The graph: real-valued SSA with structured control flow.
//!
//! A graph is one flat list in execution order, so no pass recurses. Every operand is an earlier
//! node. A value defined inside a branch or a loop leaves it only through a `Phi` or an `Exit`:
//!
//! ```text
//! If(c)  …  Else  …  EndIf  Phi(if, yes, no)*
//! Loop  Carry(first)*  …  While(c)  …  Next(carry, value)*  EndLoop  Exit(loop, value)*
//! ```
//!
//! An `Exit` gives what a carry, or a value from before the `While`, held when the test failed.

mod axes;
pub(crate) mod buckets;
mod builder;
mod caller_arrays;
mod convert;
mod evaluate;
pub(crate) mod expr;
pub(crate) mod interpret;
pub(crate) mod kind;
mod op;
mod print;
#[cfg(test)]
pub(crate) mod samples;
mod simplify;
pub(crate) mod verify;

use std::ops::Index;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::array::ElementType;
use crate::array::count::Count;
use crate::error::Span;
use crate::interface::HostSignature;

pub(crate) use axes::Axes;
pub(crate) use builder::Builder;
pub(crate) use caller_arrays::{Addition, Measure, Sink};
pub(crate) use kind::Kind;
pub(crate) use op::{
    CallId, Fault, HostOp, LookupTable, NameId, Op, Pullback, Reduction, Routine, SlowPath, Static,
};

/// The result of a node, which is also its position in the graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Value(pub u32);

impl Value {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

pub(crate) type Values = SmallVec<[Value; 4]>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Node {
    pub op: Op,
    pub kind: Kind,
    pub args: Values,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ArrayId(pub u32);

/// Where an array lives. Each element is a word of 8 bytes, whatever its kind, and an `f64` here
/// only carries its bits. A complex array has its parts interleaved, at twice the length.
#[derive(Clone, Debug)]
pub(crate) enum Storage {
    /// Each row has its own, of this length.
    Local(Count),
    /// The memory of the output at a position after the inputs, which a batch has put in place of a local array.
    /// Each word is a real `element` there.
    Output {
        position: u32,
        element: ElementType,
    },
    Constant(Arc<[f64]>),
    /// The caller's table at this position among the inputs, as words: for `interp` and `cursor`.
    Table(u32),
    /// The index into such a table, which only a sorted one has. See `buckets`.
    Buckets(u32),
}

impl Storage {
    /// Whether each row has its own, and can change it.
    pub fn is_own(&self) -> bool {
        matches!(self, Storage::Local(_) | Storage::Output { .. })
    }
}

/// One result of the program.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Outcome {
    /// One value for a scalar or a handle, and two for a complex. An array has those of its elements, in C order.
    Parts(Values),
    /// An array in C order, as it stands when the row ends.
    Array(ArrayId),
    /// One array for all rows, which starts from zeros and takes their additions.
    Sums,
}

impl Outcome {
    /// An array has none.
    pub fn parts(&self) -> &[Value] {
        if let Outcome::Parts(parts) = self { parts } else { &[] }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Graph {
    pub nodes: Vec<Node>,
    pub arrays: Vec<Storage>,
    pub hosts: Vec<HostSignature>,
    /// Those of arrays, for errors.
    pub names: Vec<Arc<str>>,
    pub outputs: Vec<Outcome>,
}

impl Graph {
    /// A graph with no nodes and no outputs, and this one's arrays, host functions and names.
    pub fn emptied(&self) -> Graph {
        Graph {
            arrays: self.arrays.clone(),
            hosts: self.hosts.clone(),
            names: self.names.clone(),
            ..Graph::default()
        }
    }

    pub fn accumulates(&self) -> bool {
        self.nodes.iter().any(|node| matches!(node.op, Op::Accumulate(..) | Op::Deposit(_)))
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (Value, &Node)> {
        self.nodes.iter().enumerate().map(|(index, node)| (Value(index as u32), node))
    }

    pub fn output_values(&self) -> impl Iterator<Item = Value> {
        self.outputs.iter().flat_map(Outcome::parts).copied()
    }

    pub fn storage(&self, array: ArrayId) -> &Storage {
        &self.arrays[array.0 as usize]
    }

    /// The positions of the inputs that it reads as words.
    pub fn packed_tables(&self) -> impl Iterator<Item = usize> {
        self.arrays
            .iter()
            .filter_map(|it| if let Storage::Table(input) = it { Some(*input as usize) } else { None })
    }

    /// Whether it changes the caller's memory while a row runs, so that no part of a row can run twice.
    pub fn writes_by_address(&self) -> bool {
        self.accumulates() || self.arrays.iter().any(|storage| matches!(storage, Storage::Output { .. }))
    }

    /// The positions of the inputs whose buckets it reads.
    pub fn searched_tables(&self) -> impl Iterator<Item = usize> {
        self.arrays.iter().filter_map(|storage| match storage {
            Storage::Buckets(input) => Some(*input as usize),
            _ => None,
        })
    }

    /// Whether a host call must run exactly when the program says, and cannot be shared or dropped.
    pub fn is_impure(&self, call: HostOp) -> bool {
        match call {
            HostOp::Function(index) => {
                let host = &self.hosts[index as usize];
                let is_handle = |ty| ty == &crate::Type::Handle;
                !host.is_pure || is_handle(&host.result) || host.parameters.iter().any(is_handle)
            }
            _ => true,
        }
    }

    pub fn has_impure_calls(&self) -> bool {
        self.nodes.iter().any(|node| matches!(node.op, Op::Host(call, _) if self.is_impure(call)))
    }

    /// How often each value is an operand or an output.
    pub fn use_counts(&self) -> Vec<u32> {
        let mut counts = vec![0; self.nodes.len()];
        let operands = self.nodes.iter().flat_map(|node| node.args.iter().copied());
        operands.chain(self.output_values()).for_each(|value| counts[value.index()] += 1);
        counts
    }

    /// For each `If` its `Else`, for each `Else` its `EndIf`, and for each `Loop` its `EndLoop`.
    pub fn partners(&self) -> Vec<Value> {
        let mut partners = vec![Value(0); self.nodes.len()];
        let mut open: Vec<Value> = Vec::new();
        for (value, node) in self.iter() {
            if matches!(node.op, Op::Else | Op::EndIf | Op::EndLoop) {
                let opener = open.pop().expect("regions are balanced");
                partners[opener.index()] = value;
            }
            if matches!(node.op, Op::If | Op::Else | Op::Loop) {
                open.push(value);
            }
        }
        partners
    }

    /// The unbroken run of `op` nodes after a marker: its phis, its carries or its exits.
    pub fn followers(&self, marker: Value, op: Op) -> impl Iterator<Item = (Value, &Node)> {
        let rest = (marker.0 + 1..).map(Value).zip(&self.nodes[marker.index() + 1..]);
        rest.take_while(move |(_, node)| node.op == op)
    }
}

impl Index<Value> for Graph {
    type Output = Node;

    fn index(&self, value: Value) -> &Node {
        &self.nodes[value.index()]
    }
}

/// The place in the source that a node answers for.
pub(crate) type Site = Span;
