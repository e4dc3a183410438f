//! The only way to make a graph. It folds constants and shares equal nodes as they are added.

use std::cell::RefCell;

use foldhash::HashMap;

use super::verify::verified;
use super::{ArrayId, Graph, HostOp, Kind, NameId, Node, Op, Outcome, Site, Storage, Value, Values};
use crate::error::{Error, Result};
use crate::interface::HostSignature;
use crate::limits::Limit;

/// How many folded or shared nodes count as one against the limit.
const REQUESTS_PER_NODE: usize = 16;

/// Builds a graph through a shared reference, so that the values in `expr` can carry one.
pub(crate) struct Builder {
    state: RefCell<State>,
    node_limit: usize,
}

#[derive(Default)]
struct State {
    graph: Graph,
    /// The shareable nodes that are in scope. The hash is keyed, so no text can make them collide.
    known: HashMap<Node, Value>,
    /// The entries of `known` that end with an open region.
    scoped: Vec<Value>,
    /// Each open region's `If` or `Loop`, and the length of `scoped` at its start.
    regions: Vec<(Value, usize)>,
    /// The nodes that were asked for. One that is folded or shared takes no room, but takes time.
    requests: usize,
    names: HashMap<String, NameId>,
}

impl Builder {
    pub fn new(hosts: Vec<HostSignature>, node_limit: usize) -> Self {
        let mut state = State { graph: Graph { hosts, ..Graph::default() }, ..State::default() };
        state.known.reserve(100);
        Self { state: RefCell::new(state), node_limit }
    }

    /// An empty graph with the arrays and host functions of `graph`.
    pub fn like(graph: &Graph, node_limit: usize) -> Self {
        let builder = Self::new(Vec::new(), node_limit);
        builder.state.borrow_mut().graph = graph.emptied();
        builder
    }

    pub fn finish(self, outputs: Vec<Outcome>) -> Graph {
        let state = self.state.into_inner();
        verified(Graph { outputs, ..state.graph })
    }

    /// Fails once the graph has passed its limit. Whatever can grow it without bound must ask.
    pub fn check_size(&self) -> Result<()> {
        let state = self.state.borrow();
        if state.graph.nodes.len().max(state.requests / REQUESTS_PER_NODE) <= self.node_limit {
            return Ok(());
        }
        let message = format!(
            "the program is too large: expanded, it passes the limit of {} operations",
            self.node_limit
        );
        Err(Error::past(Limit::GraphNodes, message))
    }

    pub fn add_array(&self, storage: Storage) -> ArrayId {
        let arrays = &mut self.state.borrow_mut().graph.arrays;
        arrays.push(storage);
        ArrayId(arrays.len() as u32 - 1)
    }

    pub fn name(&self, name: &str) -> NameId {
        let State { graph, names, .. } = &mut *self.state.borrow_mut();
        *names.entry(name.into()).or_insert_with(|| {
            graph.names.push(name.into());
            NameId(graph.names.len() as u32 - 1)
        })
    }

    pub fn storage(&self, array: ArrayId) -> Storage {
        self.state.borrow().graph.storage(array).clone()
    }

    pub fn node(&self, value: Value) -> Node {
        self.state.borrow().graph[value].clone()
    }

    pub fn op(&self, value: Value) -> Op {
        self.state.borrow().graph[value].op
    }

    pub fn kind(&self, value: Value) -> Kind {
        self.state.borrow().graph[value].kind
    }

    pub fn arg(&self, value: Value, position: usize) -> Value {
        self.state.borrow().graph[value].args[position]
    }

    pub fn constant_bits(&self, value: Value) -> Option<u64> {
        match self.op(value) {
            Op::Const(bits) => Some(bits),
            _ => None,
        }
    }

    pub fn constant(&self, kind: Kind, bits: u64) -> Value {
        debug_assert_eq!(bits & kind.all_ones(), bits);
        self.push(Op::Const(bits), kind, &[])
    }

    /// Adds any node, or gives an existing value that equals it.
    pub fn add(&self, op: Op, kind: Kind, args: &[Value]) -> Value {
        self.simplify(op, kind, args).unwrap_or_else(|| self.push(op, kind, args))
    }

    /// Adds a node that has no value.
    pub fn effect(&self, op: Op, args: &[Value]) {
        let always_passes = matches!(op, Op::Check(..)) && self.op(args[0]) == Op::Const(!0);
        if !always_passes {
            self.push(op, Kind::None, args);
        }
    }

    /// Adds a `Call`, `Repair`, `Host` or `Reduce`, and gives its results.
    pub fn call(&self, op: Op, args: &[Value], results: &[Kind]) -> Values {
        if let Some(folded) = self.fold_repair(op, args) {
            return folded;
        }
        let call = self.push(op, Kind::None, args);
        (0..).zip(results).map(|(part, &kind)| self.push(Op::Part(part), kind, &[call])).collect()
    }

    pub fn begin_if(&self, condition: Value) {
        self.effect(Op::If, &[condition]);
    }

    pub fn begin_else(&self) {
        self.effect(Op::Else, &[]);
    }

    /// Closes a branch, and merges each pair of values from its two arms.
    pub fn end_if(&self, pairs: &[(Value, Value)]) -> Vec<Value> {
        let branch = self.innermost_region();
        self.effect(Op::EndIf, &[]);
        let merge = |&(yes, no)| {
            if yes == no { yes } else { self.push(Op::Phi, self.kind(yes), &[branch, yes, no]) }
        };
        pairs.iter().map(merge).collect()
    }

    /// Opens a loop, and gives a carry for each first value.
    pub fn begin_loop(&self, firsts: &[Value]) -> Vec<Value> {
        self.effect(Op::Loop, &[]);
        firsts.iter().map(|&first| self.push(Op::Carry, self.kind(first), &[first])).collect()
    }

    /// The loop's one test. It stands outside every branch that the loop holds.
    pub fn loop_while(&self, condition: Value) {
        self.effect(Op::While, &[condition]);
    }

    /// Closes a loop, given each carry with its next value. Gives each of `exits`, which were
    /// defined before the test, as it stood when the test failed.
    pub fn end_loop(&self, nexts: &[(Value, Value)], exits: &[Value]) -> Vec<Value> {
        let start = self.innermost_region();
        for &(carry, next) in nexts {
            self.effect(Op::Next, &[carry, next]);
        }
        self.effect(Op::EndLoop, &[]);
        let leave = |&value: &Value| {
            if value < start { value } else { self.push(Op::Exit, self.kind(value), &[start, value]) }
        };
        exits.iter().map(leave).collect()
    }

    fn innermost_region(&self) -> Value {
        self.state.borrow().regions.last().expect("a region is open").0
    }

    fn push(&self, op: Op, kind: Kind, args: &[Value]) -> Value {
        let state = &mut *self.state.borrow_mut();
        state.requests += 1;
        let value = Value(state.graph.nodes.len() as u32);
        let mut node = Node { op, kind, args: Values::from_slice(args) };
        if is_commutative(op) && args[0] > args[1] {
            node.args.swap(0, 1);
        }
        if let Some(key) = state.sharing_key(&node) {
            let known = *state.known.entry(key).or_insert(value);
            if known != value {
                return known;
            }
            if !op.is_leaf() && !state.regions.is_empty() {
                state.scoped.push(value);
            }
        }
        state.graph.nodes.push(node);
        match op {
            Op::If | Op::Loop => state.regions.push((value, state.scoped.len())),
            Op::Else => state.forget_region(),
            Op::EndIf | Op::EndLoop => {
                state.forget_region();
                state.regions.pop();
            }
            _ => {}
        }
        value
    }
}

impl State {
    /// What identifies a node that may be shared. Equal calls from two places are one call.
    fn sharing_key(&self, node: &Node) -> Option<Node> {
        let op = match node.op {
            Op::Host(call @ HostOp::Function(_), _) if !self.graph.is_impure(call) => {
                Op::Host(call, Site::default())
            }
            Op::Reduce(reduction, call, _) => Op::Reduce(reduction, call, Site::default()),
            Op::Check(fault, _) => Op::Check(fault, Site::default()),
            Op::Load(array) if !self.graph.storage(array).is_own() => node.op,
            Op::Part(_) | Op::Element { .. } | Op::Fetch(..) => node.op,
            op if op.is_pure() => op,
            _ => return None,
        };
        Some(Node { op, ..node.clone() })
    }

    fn forget_region(&mut self) {
        let start = self.regions.last().expect("a region is open").1;
        for value in self.scoped.split_off(start) {
            if let Some(key) = self.sharing_key(&self.graph[value]) {
                self.known.remove(&key);
            }
        }
    }
}

/// Whether the first two operands may change places.
pub(super) fn is_commutative(op: Op) -> bool {
    use Op::*;
    matches!(
        op,
        Add | Mul
            | ChainMul
            | Fma
            | Eq
            | IntAdd
            | IntMul
            | MulLow
            | MulHigh
            | IntMin
            | IntMax
            | IntEq
            | And
            | Or
            | Xor
    )
}
