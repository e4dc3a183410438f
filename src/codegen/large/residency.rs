//! Decides which values of a large row are in registers, and when the others are loaded.
//!
//! It follows Belady's rule: where there is no room, the value that is wanted last stays in memory.
//! With room for two:
//!
//! | step | loads | held afterwards |
//! | --- | --- | --- |
//! | `p = a*b` | `a`, `b` | `p`, `a` |
//! | `q = a + c` | `c` | `p`, `q` |
//! | `r = q*b` | `b` | `p`, `r` |
//!
//! Cranelift then meets no more live values than it has registers, and makes an operand in memory of
//! each load that is used once. An input is never copied: it is loaded again from the arguments.

use smallvec::SmallVec;

use crate::graph::passes::single::statements::Statements;
use crate::graph::{Kind, Op, Value};

/// A place in memory, counted in words.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    Result(usize),
    /// Among the operands and results of the packs.
    Pack(usize),
    Spill(usize),
}

#[derive(Clone, Copy)]
pub(super) enum Step {
    /// The statement with this head.
    Run(Value),
    Store(Value, Place),
    /// The kernel of the pack at this position. No value stays in a register across it.
    Pack(usize),
    /// The end of a segment, which is the same for the registers.
    Cut,
}

#[derive(Clone, Copy)]
pub(super) enum Action {
    Step(Step),
    Load(Value),
    /// A value has just been made.
    Define(Value),
    /// Nothing will read it again.
    Release(Value),
}

pub(super) struct Residency {
    pub actions: Vec<Action>,
    /// Which values are ever loaded, and so must be stored when they are made.
    pub is_loaded: Vec<bool>,
}

const NEVER: u32 = u32::MAX;

/// `has_home` says which values are in memory whether or not they are loaded.
pub(super) fn plan_residency(
    statements: &Statements<'_>,
    steps: &[Step],
    registers: usize,
    has_home: impl Fn(Value) -> bool,
) -> Residency {
    let graph = statements.graph;
    let (mut later_uses, first_uses) = next_uses(statements, steps);
    let mut is_loaded = vec![false; graph.nodes.len()];
    let mut actions = Vec::with_capacity(4 * steps.len());
    // Each value in a register, with the step that wants it next.
    let mut held: Vec<(Value, u32)> = Vec::new();
    for (now, &step) in (0..).zip(steps) {
        let operands = operands(statements, step);
        let mut absent: SmallVec<[Value; 4]> = SmallVec::new();
        for &operand in &operands {
            let next = later_uses.pop().expect("each use has an entry");
            match held.iter_mut().find(|(value, _)| *value == operand) {
                Some(entry) => entry.1 = next,
                None => {
                    absent.push(operand);
                    is_loaded[operand.index()] = true;
                    held.push((operand, next));
                }
            }
        }
        let dead: SmallVec<[Value; 4]> =
            held.extract_if(.., |entry| entry.1 == NEVER).map(|entry| entry.0).collect();
        let results: SmallVec<[Value; 2]> = match step {
            Step::Run(head) => {
                statements.nodes(head).filter(|&value| is_passed_on(statements, value)).collect()
            }
            Step::Store(..) => SmallVec::new(),
            Step::Pack(_) | Step::Cut => {
                held.clear();
                SmallVec::new()
            }
        };
        held.extend(
            results.iter().map(|&value| (value, first_uses[value.index()])).filter(|entry| entry.1 != NEVER),
        );

        // One that is in memory already costs no store.
        let rank = |&(value, next): &(Value, u32)| {
            u64::from(next - now) << u8::from(is_loaded[value.index()] || has_home(value))
        };
        if held.len() > registers {
            held.select_nth_unstable_by_key(registers, rank);
            held.truncate(registers);
        }
        // Only the last load can become an operand, and only if it is not kept.
        absent.sort_by_key(|&operand| held.iter().all(|entry| entry.0 != operand));
        actions.extend(absent.into_iter().map(Action::Load));
        actions.push(Action::Step(step));
        actions.extend(dead.into_iter().map(Action::Release));
        actions.extend(results.into_iter().map(Action::Define));
    }
    Residency { actions, is_loaded }
}

/// Whether later statements can read a node's value.
fn is_passed_on(statements: &Statements<'_>, value: Value) -> bool {
    let (graph, head) = (statements.graph, statements.head(value));
    let is_outermost_merge = matches!(graph[value].op, Op::Phi | Op::Exit) && graph[value].args[0] == head;
    graph[value].kind != Kind::None && (value == head || is_outermost_merge)
}

/// The values that a step needs in registers, each once. A constant is an operand in memory anyway.
fn operands(statements: &Statements<'_>, step: Step) -> SmallVec<[Value; 4]> {
    let mut operands: SmallVec<[Value; 4]> = match step {
        Step::Run(head) => statements.operands(head).collect(),
        Step::Store(value, _) => SmallVec::from_slice(&[value]),
        Step::Pack(_) | Step::Cut => SmallVec::new(),
    };
    operands.retain(|value| {
        let node = &statements.graph[*value];
        node.kind != Kind::None && !matches!(node.op, Op::Const(_))
    });
    if operands.len() > 2 {
        operands.sort_unstable();
    }
    operands.dedup();
    operands
}

/// For each use from the last to the first, the step of that value's next use. And for each value,
/// the step of its first.
fn next_uses(statements: &Statements<'_>, steps: &[Step]) -> (Vec<u32>, Vec<u32>) {
    let mut next = vec![NEVER; statements.graph.nodes.len()];
    let mut later = Vec::with_capacity(2 * steps.len());
    for (now, &step) in steps.iter().enumerate().rev() {
        for operand in operands(statements, step).into_iter().rev() {
            later.push(std::mem::replace(&mut next[operand.index()], now as u32));
        }
    }
    (later, next)
}
