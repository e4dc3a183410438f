//! Computes indices in integers, for a kernel of one lane.
//!
//! An untyped program counts in floats. That suits vectors, but one lane pays for each conversion, and needs two
//! comparisons where an unsigned one will do. So each index gets a *twin*: an integer that is its floor whenever
//! either is in range. The floats die if nothing else reads them.
//!
//! ```text
//! count = 0, 1, …;  k = start + count      k = twin(start), twin(start) + 1, …
//! check 0 <= k and k < n                   check k below min(n, m)
//! j = float(fetch bits(k*4 + SHIFT))       j = fetch k << 2
//! check 0 <= k and k < m
//! ```
//!
//! A failed check shows the twin, which nobody sees: the runtime runs the row again to word the error.

use rustc_hash::FxHashMap;

use super::neighbour_checks::{checked_range, constant};
use crate::array::ElementType;
use crate::codegen::kernel::key::KernelKey;
use crate::costs::tuning::{USUAL_PASSES, WORK_PER_LOOKUP};
use crate::graph::ir::expr::{Bits, Real};
use crate::graph::passes::addresses::SHIFT;
use crate::graph::passes::dead_code::eliminate_dead_code;
use crate::graph::passes::dependence::divergent;
use crate::graph::passes::rewrite::{Rewriter, rewrite};
use crate::graph::passes::schedule::{Rows, Schedule, schedule};
use crate::graph::{Graph, Kind, Measure, Node, Op, Value};

/// A sum of small numbers is exact in floats, if it has no more terms than this.
const MOST_TERMS: u8 = 8;

/// No index is this large, and the sum of two such fits in an integer.
const REACH: i64 = 1 << 61;

/// What is known of a float.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Wholeness {
    /// A sum of so many constants, counters and integers of 32 bits.
    Small(u8),
    /// It is whole, infinite or NaN.
    Large,
    Unknown,
}

/// Whether its loops do little but look up elements at computed places, as a sparse product does. A vector would
/// be filled a lane at a time, and wait for its longest row.
pub(crate) fn is_bound_by_lookups(graph: &Graph) -> bool {
    fn with_depths(graph: &Graph) -> impl Iterator<Item = (i32, &Node)> {
        graph.nodes.iter().scan(0, |depth, node| {
            *depth += i32::from(node.op == Op::Loop) - i32::from(node.op == Op::EndLoop);
            Some((*depth, node))
        })
    }
    let lookups =
        || with_depths(graph).filter(|(depth, node)| *depth > 0 && matches!(node.op, Op::Fetch(..)));
    let divergent = lookups().next().map(|_| divergent(graph));
    if !divergent.is_some_and(|divergent| lookups().any(|(_, node)| divergent[node.args[1].index()])) {
        return false;
    }
    let Schedule { graph: rest, row_start } =
        schedule(&with_integer_indices(graph, &KernelKey::default()), Rows::Many);
    let work = |(depth, node): (i32, &Node)| match node.op.is_primitive() && node.kind.is_float() {
        true => node.op.cost() as usize * if depth > 0 { USUAL_PASSES } else { 1 },
        false => 0,
    };
    with_depths(&rest).skip(row_start).map(work).sum::<usize>()
        <= WORK_PER_LOOKUP * USUAL_PASSES * lookups().count()
}

/// The graph's leaves are numbered by the ports of `key`, if that has any.
pub(crate) fn with_integer_indices(graph: &Graph, key: &KernelKey) -> Graph {
    let (steps, origins, merged_checks, wholeness, counters, stepped) = Default::default();
    let mut twins = Twins { graph, key, steps, origins, merged_checks, wholeness, counters, stepped };
    twins.survey();
    twins.find_origins();
    twins.merge_checks();
    let visit = |rewriter: &mut Rewriter<'_>, value, _: &_| {
        twins.visit(rewriter, value);
        Ok(())
    };
    eliminate_dead_code(rewrite(graph, usize::MAX, |_| false, visit).expect("it has no limit"), |_| true)
}

struct Twins<'g> {
    graph: &'g Graph,
    key: &'g KernelKey,
    /// What each carry that counts upwards from 0 adds in a pass.
    steps: FxHashMap<Value, u64>,
    /// A whole number from before its loop that such a carry is added to. Its twin counts from there.
    origins: FxHashMap<Value, Value>,
    /// For the first check of an index, the lengths of the checks that are sure to follow. For those, `None`.
    merged_checks: FxHashMap<Value, Option<Vec<Value>>>,
    wholeness: Vec<Wholeness>,
    /// The new carry of each counter, and what it starts from.
    counters: FxHashMap<Value, [Value; 2]>,
    /// The same for their next values.
    stepped: FxHashMap<Value, Value>,
}

impl Twins<'_> {
    /// The integer elements that a float is read from.
    fn stored(&self, value: Value) -> Option<ElementType> {
        let element = match self.graph[value].op {
            Op::Column { input: port, .. } | Op::Port { port, .. } => {
                self.key.ports.get(port as usize)?.element?
            }
            Op::Fetch(element, _) => element,
            Op::Convert => self.graph[self.graph[value].args[0]].kind.element(),
            _ => return None,
        };
        (element.is_exact() && self.graph[value].kind == Kind::Float).then_some(element)
    }

    fn survey(&mut self) {
        use Wholeness::*;
        let graph = self.graph;
        for next in graph.nodes.iter().filter(|node| node.op == Op::Next) {
            let (carry, sum) = (next.args[0], &graph[next.args[1]]);
            let other = sum
                .args
                .iter()
                .find(|&&term| term != carry)
                .filter(|_| sum.op == Op::Add && sum.args.contains(&carry));
            // No run lasts long enough to count past 2^53 in such steps.
            let step = other
                .and_then(|&term| constant(self.graph, term))
                .filter(|step| [1.0, 2.0, 3.0, 4.0].contains(step));
            if let (Some(step), Some(0.0)) = (step, constant(self.graph, graph[carry].args[0])) {
                self.steps.insert(carry, step as u64);
            }
        }
        for (value, node) in graph.iter() {
            let operand = |at: usize| self.wholeness[node.args[at].index()];
            let own = match node.op {
                _ if node.kind != Kind::Float => Unknown,
                _ if let Some(element) = self.stored(value) => {
                    if element.size() < 8 {
                        Small(1)
                    } else {
                        Large
                    }
                }
                _ if constant(self.graph, value).is_some_and(|it| it == f64::from(it as i32)) => Small(1),
                Op::Carry if self.steps.contains_key(&value) => Small(1),
                Op::Measure(_, Measure::Length(_) | Measure::Stride(_)) => Large,
                Op::Floor | Op::Trunc => {
                    if operand(0) < Large {
                        operand(0)
                    } else {
                        Large
                    }
                }
                Op::Add | Op::Sub => match (operand(0), operand(1)) {
                    (Small(left), Small(right)) if left + right <= MOST_TERMS => Small(left + right),
                    (left, right) => {
                        if left == Unknown || right == Unknown {
                            Unknown
                        } else {
                            Large
                        }
                    }
                },
                _ => Unknown,
            };
            self.wholeness.push(own);
        }
    }

    fn find_origins(&mut self) {
        for node in self.graph.nodes.iter().filter(|node| node.op == Op::Add) {
            for [carry, origin] in [[node.args[0], node.args[1]], [node.args[1], node.args[0]]] {
                let is_whole = self.wholeness[origin.index()] != Wholeness::Unknown
                    && constant(self.graph, origin).is_none();
                if self.steps.contains_key(&carry)
                    && origin < carry
                    && is_whole
                    && self.graph[origin].op != Op::Carry
                {
                    self.origins.entry(carry).or_insert(origin);
                }
            }
        }
    }

    fn merge_checks(&mut self) {
        let (graph, mut firsts) = (self.graph, FxHashMap::default());
        for (check, node) in graph.iter() {
            match (node.op, checked_range(graph, node)) {
                (_, Some([index, length])) if matches!(graph[length].op, Op::Const(_) | Op::Measure(..)) => {
                    let first = *firsts.entry(index).or_insert(check);
                    self.merged_checks.entry(check).or_insert_with(|| (first == check).then(Vec::new));
                    self.merged_checks
                        .get_mut(&first)
                        .into_iter()
                        .flatten()
                        .for_each(|lengths| lengths.push(length));
                }
                (Op::If | Op::Else | Op::EndIf | Op::Loop | Op::While | Op::EndLoop, _) => firsts.clear(),
                _ => {}
            }
        }
    }

    /// The counter that a sum moves on, and its step.
    fn stepped(&self, sum: Value) -> Option<(Value, u64)> {
        let terms = &self.graph[sum].args;
        let with_step = |at: usize| {
            self.steps
                .get(&terms[at])
                .filter(|&&step| constant(self.graph, terms[1 - at]) == Some(step as f64))
                .map(|&step| (terms[at], step))
        };
        with_step(0).or(with_step(1))
    }

    fn is_small(&self, value: Value) -> bool {
        self.wholeness[value.index()] < Wholeness::Large
    }

    /// That of NaN is negative.
    fn twin<'b>(&self, rewriter: &Rewriter<'b>, value: Value, depth: u8) -> Bits<'b> {
        let (builder, node) = (rewriter.builder, &self.graph[value]);
        let operand = |at: usize| self.twin(rewriter, node.args[at], depth + 1);
        let is_whole = |at: usize| self.wholeness[node.args[at].index()] != Wholeness::Unknown;
        let can_descend = depth < 4 * MOST_TERMS;
        let twin = match node.op {
            Op::Convert if self.stored(value).is_some() => {
                builder.convert(rewriter.get(node.args[0]), Kind::Int)
            }
            op if self.stored(value).is_some() => {
                builder.add(op, Kind::Int, &builder.node(rewriter.get(value)).args)
            }
            Op::Carry if let Some(counter) = self.counters.get(&value) => {
                builder.add(Op::IntSub, Kind::Int, counter)
            }
            Op::Add
                if let Some(at) =
                    (0..2).find(|&at| self.origins.get(&node.args[at]) == Some(&node.args[1 - at])) =>
            {
                self.counters[&node.args[at]][0]
            }
            Op::Floor | Op::Trunc if can_descend && is_whole(0) => return operand(0),
            // Two large terms may cancel.
            Op::Add | Op::Sub
                if can_descend
                    && is_whole(0)
                    && is_whole(1)
                    && node.args.iter().any(|&it| self.is_small(it)) =>
            {
                return if node.op == Op::Add { operand(0) + operand(1) } else { operand(0) - operand(1) };
            }
            _ => {
                let float = Real::new(builder, rewriter.get(value));
                let floor =
                    if self.wholeness[value.index()] == Wholeness::Unknown { float.floor() } else { float };
                return within_reach(floor);
            }
        };
        Bits::new(builder, twin)
    }

    fn bounded_twin<'b>(&self, rewriter: &Rewriter<'b>, value: Value) -> Bits<'b> {
        let twin = self.twin(rewriter, value, 0);
        if self.is_small(value) { twin } else { twin.max(twin.lift(-REACH)).min(twin.lift(REACH)) }
    }

    /// The offset that a sum of products on top of `SHIFT` stands for.
    fn offset<'b>(&self, rewriter: &Rewriter<'b>, bits: Value) -> Option<Bits<'b>> {
        let graph = self.graph;
        let mut sum = *graph[bits].args.first().filter(|_| graph[bits].op == Op::ToBits)?;
        let mut terms = Vec::new();
        while let (Op::Fma, &[a, b, rest]) = (graph[sum].op, &graph[sum].args[..]) {
            terms.push([a, b]);
            sum = rest;
        }
        let product = |[a, b]: [Value; 2]| self.twin(rewriter, a, 0) * self.twin(rewriter, b, 0);
        terms
            .into_iter()
            .filter(|_| constant(self.graph, sum) == Some(SHIFT))
            .map(product)
            .reduce(|sum, term| sum + term)
    }

    /// The terms of an address, one of which may be such a sum, with `SHIFT` moved to the other.
    fn terms<'b>(&self, rewriter: &Rewriter<'b>, [a, b]: [Value; 2]) -> Option<[Bits<'b>; 2]> {
        let copied = |value| Bits::new(rewriter.builder, rewriter.get(value));
        [[a, b], [b, a]].into_iter().find_map(|[base, bits]| {
            if let Some(offset) = self.offset(rewriter, bits) {
                return Some([copied(base) + SHIFT.to_bits(), offset]);
            }
            let inner = &self.graph[bits];
            let is_plain_sum =
                inner.op == Op::IntAdd && inner.args.iter().any(|&it| self.graph[it].op == Op::ToBits);
            let [fixed, offset] =
                is_plain_sum.then(|| self.terms(rewriter, [inner.args[0], inner.args[1]]))??;
            Some([copied(base) + fixed, offset])
        })
    }

    fn visit(&mut self, rewriter: &mut Rewriter<'_>, value: Value) {
        let (builder, node) = (rewriter.builder, &self.graph[value]);
        match (node.op, &node.args[..]) {
            // Nothing may come between the carries.
            (Op::Loop, _) => {
                for (carry, _) in
                    self.graph.followers(value, Op::Carry).filter(|(it, _)| self.steps.contains_key(it))
                {
                    let origin = self
                        .origins
                        .get(&carry)
                        .map_or(builder.bits(0), |&it| self.bounded_twin(rewriter, it));
                    self.counters.insert(carry, [origin.value; 2]);
                }
                rewriter.copy(value);
            }
            (Op::Carry, _) if let Some([counter, origin]) = self.counters.get_mut(&value) => {
                rewriter.copy(value);
                *counter = builder.add(Op::Carry, Kind::Int, &[*origin]);
            }
            // A counter's twin moves on where it does, since nothing may come between the `Next`s either.
            (Op::Add, _) if let Some((carry, step)) = self.stepped(value) => {
                rewriter.copy(value);
                self.stepped.insert(value, (Bits::new(builder, self.counters[&carry][0]) + step).value);
            }
            (Op::Next, &[carry, next]) if let Some(&[counter, _]) = self.counters.get(&carry) => {
                rewriter.copy(value);
                builder.effect(Op::Next, &[counter, self.stepped[&next]]);
            }
            (Op::Lt, &[count, end]) if let Some(counter) = self.counters.get(&count) => {
                let end = match self.is_small(end) {
                    true => self.twin(rewriter, end, 0),
                    false => within_reach(Real::new(builder, rewriter.get(end)).ceil()),
                };
                let [counter, origin] = counter.map(|it| Bits::new(builder, it));
                rewriter.replace(value, counter.signed_lt(origin + end).value);
            }
            (Op::Eq, &[one, other]) if one == other && self.stored(one).is_some() => {
                rewriter.replace(value, builder.mask(true).value)
            }
            (Op::Check(..), &[_, index, _]) if let Some(lengths) = self.merged_checks.get(&value) => {
                let lengths = lengths.iter().flatten().map(|&length| self.twin(rewriter, length, 0));
                if let Some(length) = lengths.reduce(Bits::min) {
                    let [index, length] = [self.twin(rewriter, index, 0), length].map(|it| it.value);
                    builder.effect(
                        node.op,
                        &[builder.add(Op::Below, Kind::Mask, &[index, length]), index, length],
                    );
                }
            }
            (Op::Fetch(..), &[start, offset]) if let Some(terms) = self.terms(rewriter, [start, offset]) => {
                rewriter.replace(value, builder.add(node.op, node.kind, &terms.map(|term| term.value)));
            }
            _ => rewriter.copy(value),
        }
    }
}

/// A whole float as an integer that leaves room for sums. That of NaN is negative.
fn within_reach(whole: Real<'_>) -> Bits<'_> {
    whole.greater(-REACH as f64).lesser(REACH as f64).to_integer(Kind::Int)
}
