//! Reverse mode: a sweep runs back over the tape, and finds a root's derivative by each node.
//!
//! It mirrors each branch that it passes through, so an arm that was not taken does no work:
//!
//! ```text
//! if c                  if c
//!     u = sin(a)            u = sin(a); p = cos(a)
//! else                  else
//!     u = b                 u = b; p = 0
//! end                   end
//! root = u*u            by_u = 2*u
//!                       by_b = by_u, where c is false
//!                       if c;  by_a = by_u*p;  end
//! ```

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::adjoint::{Adjoint, Uniform};
use super::partials::{Linear, Term};
use super::plan::Sweep;
use super::tangent::Tangent;
use super::tape::{Region, Tape};
use crate::graph::ir::expr::Mask;
use crate::graph::passes::rewrite::Rewriter;
use crate::graph::{Builder, Graph, Op, Value};

/// By old node, and by result for a call.
type Adjoints<'g> = BTreeMap<(Value, u8), Adjoint<'g>>;

/// The root's derivative by each node at which its sweep ends.
pub(super) fn sweep<'g>(
    rewriter: &Rewriter<'g>,
    tape: &Tape,
    sweep: &Sweep,
    uniform: &mut Uniform,
) -> impl Iterator<Item = (Value, Adjoint<'g>)> + use<'g> {
    let (builder, graph, root) = (rewriter.builder, rewriter.old, sweep.nodes[0]);
    let mut sweeper = Sweeper {
        builder,
        graph,
        tape,
        root,
        uniform: sweep.is_summed.then_some(uniform),
        adjoints: Adjoints::new(),
        mirrors: Vec::new(),
        conditions: FxHashMap::default(),
    };
    sweeper.add(root, Adjoint::unscaled(Tangent::certain(builder.float(graph[root].kind, 1.0))));
    for &node in &sweep.nodes {
        if let Some(linear) = tape.partials(node) {
            sweeper.enter(tape.region(node));
            sweeper.pull_back(node, linear);
        }
    }
    sweeper.enter(None);
    sweeper.adjoints.into_iter().map(|((end, _), adjoint)| (end, adjoint))
}

/// The copy of an arm that a sweep is in.
struct Mirror<'g> {
    arm: Region,
    is_taken: Mask<'g>,
    /// The adjoints from before it. Those of the arm's own nodes come from its phis.
    outer: Adjoints<'g>,
}

struct Sweeper<'a, 'g> {
    builder: &'g Builder,
    graph: &'a Graph,
    tape: &'a Tape,
    root: Value,
    /// `None` where a row must give the same bits whichever of its inputs are parameters.
    uniform: Option<&'a mut Uniform>,
    /// What the innermost mirror has added so far to the nodes that are still to come.
    adjoints: Adjoints<'g>,
    mirrors: Vec<Mirror<'g>>,
    /// The new condition of each old `If` whose phis have been passed.
    conditions: FxHashMap<Value, Value>,
}

impl<'g> Sweeper<'_, 'g> {
    fn pull_back(&mut self, node: Value, linear: &Linear) {
        let branch = (self.graph[node].op == Op::Phi).then(|| self.graph[node].args[0]);
        let results = match self.graph[node].op {
            Op::Call(routine) => routine.results as u8,
            Op::Host(..) => 2,
            _ => 1,
        };
        let adjoints: SmallVec<[_; 2]> = (0..results).map(|result| self.take((node, result))).collect();
        for mut term in linear.terms.iter().copied() {
            if let (Some(branch), Some((condition, _))) = (branch, term.gate) {
                self.conditions.insert(branch, condition);
                // The mirror of its arm is gate enough.
                if term.operand > branch && self.tape.partials(self.key(term.operand).0).is_some() {
                    term = Term { gate: None, ..term };
                }
            }
            let Some(adjoint) = adjoints[term.result as usize] else { continue };
            let kind = self.graph[term.operand].kind;
            let share = adjoint.pull_back(linear, &term, kind, self.uniform.as_deref_mut());
            self.add(term.operand, share);
        }
    }

    /// The result of a taped call has its adjoint with the call.
    fn key(&self, value: Value) -> (Value, u8) {
        let node = &self.graph[value];
        match node.op {
            Op::Part(result) if self.tape.partials(node.args[0]).is_some() => (node.args[0], result),
            _ => (value, 0),
        }
    }

    fn add(&mut self, value: Value, share: Adjoint<'g>) {
        self.add_at(self.key(value), share);
    }

    fn add_at(&mut self, key: (Value, u8), share: Adjoint<'g>) {
        if !share.tangent.is_zero() {
            self.adjoints.entry(key).and_modify(|sum| *sum = sum.plus(share)).or_insert(share);
        }
    }

    fn take(&mut self, key: (Value, u8)) -> Option<Adjoint<'g>> {
        let from_phis = self.mirrors.last_mut().and_then(|mirror| mirror.outer.remove(&key));
        from_phis.into_iter().chain(self.adjoints.remove(&key)).reduce(Adjoint::plus)
    }

    /// Closes and opens mirrors until they match the arms around a node in this region.
    fn enter(&mut self, region: Option<Region>) {
        if region == self.mirrors.last().map(|mirror| mirror.arm) {
            return;
        }
        let around = std::iter::successors(region, |region| self.tape.region(region.start));
        let is_open_question =
            |arm: &Region| self.builder.constant_bits(self.conditions[&arm.start]).is_none();
        let mut arms: Vec<Region> =
            around.take_while(|arm| arm.end < self.root).filter(is_open_question).collect();
        arms.reverse();
        let shared = self.mirrors.iter().zip(&arms).take_while(|(mirror, arm)| mirror.arm == **arm).count();
        while self.mirrors.len() > shared {
            self.close_mirror();
        }
        for &arm in &arms[shared..] {
            let condition = Mask::new(self.builder, self.conditions[&arm.start]);
            let is_taken = if arm.is_second_arm { !condition } else { condition };
            self.builder.begin_if(is_taken.value);
            self.mirrors.push(Mirror { arm, is_taken, outer: std::mem::take(&mut self.adjoints) });
        }
    }

    fn close_mirror(&mut self) {
        let Mirror { is_taken, outer, .. } = self.mirrors.pop().expect("a mirror is open");
        let (builder, inner) = (self.builder, std::mem::replace(&mut self.adjoints, outer));
        let tangents: Vec<Tangent> = inner.values().map(|adjoint| adjoint.whole()).collect();
        let mut pairs = Vec::new();
        for tangent in &tangents {
            pairs.push((tangent.slope.value, tangent.slope.lift(0.0).value));
            pairs.extend((!tangent.is_certain()).then(|| (tangent.depends.value, builder.mask(false).value)));
        }
        builder.begin_else();
        let mut merged = builder.end_if(&pairs).into_iter();
        let mut next = || merged.next().expect("each pair is merged");
        for (key, tangent) in inner.into_keys().zip(tangents) {
            let pair = [next(), if tangent.is_certain() { is_taken.value } else { next() }];
            self.add_at(key, Adjoint::unscaled(Tangent::join(builder, pair)));
        }
    }
}
