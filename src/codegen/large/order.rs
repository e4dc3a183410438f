//! Orders a large row's statements so that few values wait, and yet the processor has work.
//!
//! Going depth first from an output keeps only a few values alive. But a long sum is then one chain
//! of additions, each waiting for the last. So two outputs are in hand at once, and take turns.

use rustc_hash::FxHashMap;

use crate::graph::passes::single::statements::Statements;
use crate::graph::{Op, Value, Values};

/// How many outputs are in hand at once.
const STRANDS: usize = 2;

pub(super) struct Orderer<'s> {
    statements: &'s Statements<'s>,
    depths: Vec<u32>,
    is_done: Vec<bool>,
    /// The results of each call.
    parts: FxHashMap<Value, Values>,
}

/// The work on one output.
#[derive(Default)]
struct Strand {
    /// The output's position among the goals.
    goal: Option<usize>,
    /// Each statement says whether its needs are above it already.
    stack: Vec<(Value, bool)>,
}

pub(super) enum Event {
    Run(Value),
    /// The goal at this position has its value.
    Reach(usize),
}

impl<'s> Orderer<'s> {
    pub fn new(statements: &'s Statements<'s>) -> Self {
        let is_done = statements.graph.nodes.iter().map(|node| node.op.is_leaf()).collect();
        let mut parts: FxHashMap<Value, Values> = FxHashMap::default();
        for part in statements.heads().filter(|&head| matches!(statements.graph[head].op, Op::Part(_))) {
            parts.entry(statements.graph[part].args[0]).or_default().push(part);
        }
        Self { statements, depths: statements.depths(|_| 1), is_done, parts }
    }

    /// Reports each statement that the goals need and that has not run yet. Leaves are left out.
    pub fn order(&mut self, goals: &[Value], mut report: impl FnMut(Event)) {
        let mut strands: Vec<Strand> = (0..STRANDS).map(|_| Strand::default()).collect();
        let mut waiting = goals.iter().enumerate();
        while !strands.is_empty() {
            strands.retain_mut(|strand| {
                if strand.goal.is_none() {
                    let Some((position, &goal)) = waiting.next() else { return false };
                    strand.goal = Some(position);
                    strand.stack.push((self.statements.head(goal), false));
                }
                self.advance(&mut strand.stack, &mut report);
                if let Some(goal) = strand.goal.take_if(|_| strand.stack.is_empty()) {
                    report(Event::Reach(goal));
                }
                true
            });
        }
    }

    /// Runs the next statement of a strand, if it has one.
    fn advance(&mut self, stack: &mut Vec<(Value, bool)>, report: &mut impl FnMut(Event)) {
        while let Some((head, is_ready)) = stack.pop() {
            if self.is_done[head.index()] {
                continue;
            }
            if is_ready {
                return self.run(head, report);
            }
            stack.push((head, true));
            let first = stack.len();
            let needs = self.statements.needs(head).filter(|need| !self.is_done[need.index()]);
            stack.extend(needs.map(|need| (need, false)));
            // The deepest goes first, while no other operand holds a register.
            stack[first..].sort_by_key(|(need, _)| self.depths[need.index()]);
        }
    }

    /// A call's results follow it at once, since only they can wait in memory.
    fn run(&mut self, head: Value, report: &mut impl FnMut(Event)) {
        let parts = self.parts.remove(&head).unwrap_or_default();
        for value in [head].into_iter().chain(parts) {
            self.is_done[value.index()] = true;
            report(Event::Run(value));
        }
    }
}
