//! What a sweep needs of the branches and the loops that have ended.
//!
//! It computes their arithmetic again. Anything else is recorded on the way forward, in an array with a word for
//! each pass of the loops around it. A record that no sweep reads is dead code, so this loop keeps none:
//!
//! ```text
//! for k in range(n)              for k in n - 1, …, 0
//!     s += t[k]^2                    by_t[k] += 2*t[k]*by_s
//! ```
//!
//! With `s = sin(s)*t[k]` it would keep each `s`.

use rustc_hash::{FxHashMap, FxHashSet};

use super::nesting::Nesting;
use super::trips::{Counter, most_passes};
use crate::array::count::Count;
use crate::graph::ir::expr::Bits;
use crate::graph::passes::rewrite::Rewriter;
use crate::graph::{ArrayId, Builder, Graph, Kind, Op, Storage, Value};

/// A pass of a loop, in values of the new graph.
#[derive(Clone, Copy)]
pub(super) struct Pass {
    /// How many came before it.
    pub number: Value,
    /// Its word in each record.
    place: Value,
}

/// The present pass of each loop that sweeps go back through.
pub(super) type Passes = FxHashMap<Value, Pass>;

pub(super) struct Records<'a> {
    graph: &'a Graph,
    nesting: &'a Nesting,
    /// For each loop that sweeps go back through, how often its test can run, if that has a bound.
    tests: FxHashMap<Value, Option<Count>>,
    /// By old value. A loop's count of passes stands under its `EndLoop`.
    arrays: FxHashMap<Value, ArrayId>,
    /// The records that no size is enough for, each with the loop to blame.
    pub unbounded: FxHashMap<ArrayId, Value>,
    pub passes: Passes,
    /// What waits for the end of a run of carries, exits or parts.
    due: Vec<Value>,
}

impl<'a> Records<'a> {
    pub fn new(graph: &'a Graph, nesting: &'a Nesting, loops: FxHashSet<Value>) -> Self {
        let tests = |start| (start, most_passes(graph, nesting, start).map(|most| &most + &Count::fixed(1)));
        Self {
            graph,
            nesting,
            tests: loops.into_iter().map(tests).collect(),
            arrays: FxHashMap::default(),
            unbounded: FxHashMap::default(),
            passes: Passes::default(),
            due: Vec::new(),
        }
    }

    /// Copies a node on the way forward.
    pub fn copy(&mut self, rewriter: &mut Rewriter<'_>, value: Value) {
        let (builder, node) = (rewriter.builder, &self.graph[value]);
        match node.op {
            Op::Loop if self.tests.contains_key(&value) => {
                let zero = builder.bits(0).value;
                rewriter.copy(value);
                let number = builder.add(Op::Carry, Kind::Int, &[zero]);
                self.passes.insert(value, Pass { number, place: zero });
                self.due.push(value);
            }
            Op::EndLoop if let Some(start) = self.ended(value) => {
                let number = Bits::new(builder, self.passes[&start].number);
                builder.effect(Op::Next, &[number.value, (number + 1).value]);
                rewriter.copy(value);
                rewriter
                    .replace(value, builder.add(Op::Exit, Kind::Int, &[rewriter.get(start), number.value]));
                self.due.extend(self.nesting.home(value).map(|_| value));
            }
            _ => {
                rewriter.copy(value);
                self.due.extend(self.is_recorded(value).then_some(value));
            }
        }
        let follows = |op| matches!(op, Op::Carry | Op::Exit | Op::Part(_));
        if self.graph.nodes.get(value.index() + 1).is_some_and(|next| follows(next.op)) {
            return;
        }
        for value in std::mem::take(&mut self.due) {
            if self.graph[value].op == Op::Loop {
                let pass = self.pass(builder, &self.passes, value, self.passes[&value].number);
                // Made now, since nothing may come between a loop's `Next` nodes.
                _ = Bits::new(builder, pass.number) + 1;
                self.passes.insert(value, pass);
                continue;
            }
            let new = rewriter.get(value);
            let word = builder.convert(new, stored(builder.kind(new)));
            let place = self.place(builder, &self.passes, value);
            builder.effect(Op::Store(self.array(builder, value)), &[place, word]);
        }
    }

    pub fn has_bound(&self, start: Value) -> bool {
        self.tests[&start].is_some()
    }

    /// The loop that a marker ends, if its passes are counted.
    fn ended(&self, end: Value) -> Option<Value> {
        let last = Value(end.0 - 1);
        let start = self.nesting.home(last).filter(|&start| self.nesting.end(start) == end)?;
        self.tests.contains_key(&start).then_some(start)
    }

    /// Gives the rewriter the values that the nodes between two markers had in the present `passes`.
    pub fn replay(&mut self, rewriter: &mut Rewriter<'_>, passes: &Passes, opener: Value, end: Value) {
        let (builder, graph) = (rewriter.builder, self.graph);
        let mut value = Value(opener.0 + 1);
        while value < end {
            let node = &graph[value];
            match node.op {
                Op::Loop => {
                    let tests = self.tests.get(&value).cloned();
                    value = self.nesting.end(value);
                    if let Some(tests) = tests {
                        // The bound shows a derivative of this one how far the reverse loop can go.
                        let count = Bits::new(builder, self.load(builder, passes, value, Kind::Int));
                        let bounded =
                            tests.map_or(count, |tests| count.min(builder.count(&tests).to_index()));
                        rewriter.replace(value, bounded.value);
                    }
                }
                Op::Phi => {
                    rewriter.replace(value, builder.add(node.op, node.kind, &rewriter.get_all(&node.args)))
                }
                Op::Carry if let Some(Counter { first, step }) = self.exact_counter(value) => {
                    let distance = Bits::new(builder, passes[&opener].number) * step as u64;
                    let moved = [rewriter.get(first), builder.convert(distance.value, node.kind)];
                    let add = if node.kind == Kind::Int { Op::IntAdd } else { Op::Add };
                    rewriter.replace(value, builder.add(add, node.kind, &moved));
                }
                Op::Variable => rewriter.replace(value, rewriter.get(node.args[0])),
                Op::If | Op::Else | Op::EndIf => rewriter.copy(value),
                op if op.is_leaf() => {}
                _ if self.is_recorded(value) => {
                    rewriter.replace(value, self.load(builder, passes, value, node.kind));
                }
                _ if is_repeatable(graph, value) => rewriter.copy(value),
                _ => {}
            }
            value.0 += 1;
        }
    }

    /// The pass of a loop with this number, within the present passes of the loops around it.
    pub fn pass(&self, builder: &Builder, passes: &Passes, start: Value, number: Value) -> Pass {
        let Some(tests) = &self.tests[&start] else { return Pass { number, place: builder.bits(0).value } };
        let (outer, tests) =
            (Bits::new(builder, self.place(builder, passes, start)), builder.count(tests).to_index());
        Pass { number, place: (outer * tests + Bits::new(builder, number).min(tests - 1)).value }
    }

    fn counted_around(&self, value: Value) -> impl Iterator<Item = Value> {
        self.nesting.around(value).filter(|opener| self.tests.contains_key(opener))
    }

    fn place(&self, builder: &Builder, passes: &Passes, value: Value) -> Value {
        self.counted_around(value).next().map_or_else(|| builder.bits(0).value, |start| passes[&start].place)
    }

    fn load(&mut self, builder: &Builder, passes: &Passes, value: Value, kind: Kind) -> Value {
        let place = self.place(builder, passes, value);
        builder.convert(builder.add(Op::Load(self.array(builder, value)), stored(kind), &[place]), kind)
    }

    fn array(&mut self, builder: &Builder, value: Value) -> ArrayId {
        if let Some(&array) = self.arrays.get(&value) {
            return array;
        }
        let bounded = self.counted_around(value).filter_map(|start| self.tests[&start].as_ref());
        let array = builder.add_array(Storage::Local(Count::product(bounded)));
        let culprit = self.counted_around(value).find(|start| self.tests[start].is_none());
        self.unbounded.extend(culprit.map(|start| (array, start)));
        self.arrays.insert(value, array);
        array
    }

    fn exact_counter(&self, carry: Value) -> Option<Counter> {
        Counter::of(self.graph, self.nesting, carry).filter(|counter| counter.is_exact(self.graph))
    }

    fn is_recorded(&self, value: Value) -> bool {
        let node = &self.graph[value];
        let is_replayed = match node.op {
            Op::Phi | Op::Variable => true,
            Op::Carry => self.exact_counter(value).is_some(),
            _ => is_repeatable(self.graph, value),
        };
        node.kind != Kind::None && !is_replayed && self.nesting.home(value).is_some()
    }
}

/// Whether a node gives the same again, at any later time, from the same operands.
pub(super) fn is_repeatable(graph: &Graph, value: Value) -> bool {
    match graph[value].op {
        Op::Part(_) => is_repeatable(graph, graph[value].args[0]),
        Op::Load(array) => !graph.storage(array).is_own(),
        Op::Host(call, _) => !graph.is_impure(call),
        op => op.is_pure() || matches!(op, Op::Element { .. } | Op::NotAnalytic(_)),
    }
}

/// An array holds a mask as 1 or 0.
fn stored(kind: Kind) -> Kind {
    if kind == Kind::Mask { Kind::Int } else { kind }
}
