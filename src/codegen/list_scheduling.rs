//! Reorders straight runs of pure operations, so that the processor finds work for all its units.
//!
//! The processor reorders too, but with several copies of each operation it sees only a dozen nodes
//! ahead. This follows a rough model of its units, and draws later work forward into the gaps for
//! as long as registers are left.

use std::collections::VecDeque;

use crate::graph::dead_code::reorder;
use crate::graph::dependence::divergent;
use crate::graph::schedule::{Schedule, is_movable};
use crate::graph::{Graph, Kind, Op, Value};

/// How many nodes ahead it looks.
const WINDOW: usize = 128;
/// No work is drawn forward past this many live vectors. A few spills cost less than idle units.
const MOST_LIVE: usize = 40;
/// The longest chain of nodes that wait for their user.
const MOST_DEFERRED: u8 = 4;

#[derive(Clone, Copy)]
enum Unit {
    Multiplier,
    Adder,
    Divider,
    Any,
}

/// An operation's unit, the cycles for which one vector holds it, and the cycles to its result.
fn timing(op: Op) -> (Unit, u32, u32) {
    match op {
        Op::Mul | Op::Fma | Op::MulLow => (Unit::Multiplier, 1, 4),
        Op::Add | Op::Sub | Op::Floor | Op::Ceil | Op::Trunc | Op::Nearest => (Unit::Adder, 1, 3),
        Op::Lesser | Op::Greater | Op::Shl(_) | Op::Shr(_) => (Unit::Adder, 1, 2),
        Op::Lookup(_) => (Unit::Adder, 1, 6),
        Op::Div => (Unit::Divider, 10, 14),
        Op::Sqrt => (Unit::Divider, 17, 22),
        _ if op.is_primitive() && !matches!(op, Op::ToBits | Op::FromBits | Op::Neg) => (Unit::Any, 1, 1),
        _ => (Unit::Any, 0, 0),
    }
}

struct Planner<'g> {
    graph: &'g Graph,
    copies: u32,
    needs_register: Vec<bool>,
    /// Above 0 for a node that is placed only when its first user is: a load, or a mask, for which
    /// there are few registers.
    deferral: Vec<u8>,
    uses_left: Vec<u32>,
    /// For each placed node, the half cycle at which its value is there.
    ready: Vec<Option<u32>>,
    free_at: [u32; 4],
    now: u32,
    live: usize,
    order: Vec<Value>,
}

pub(crate) fn list_schedule(Schedule { graph, row_start }: &Schedule, copies: usize) -> Schedule {
    let mut needs_register = divergent(graph);
    let mut deferral = vec![0; graph.nodes.len()];
    for (value, node) in graph.iter() {
        let is_in_row = value.index() >= *row_start;
        needs_register[value.index()] &= is_in_row && node.kind.is_number();
        let depth = node.args.iter().map(|arg| deferral[arg.index()]).max().unwrap_or(0);
        let is_cheap = node.op.is_leaf() || matches!(node.op, Op::Ahead | Op::Abs) || node.kind == Kind::Mask;
        if is_in_row && is_cheap && is_movable(graph, node) && depth < MOST_DEFERRED {
            deferral[value.index()] = depth + 1;
        }
    }
    let mut planner = Planner {
        graph,
        copies: copies as u32,
        needs_register,
        deferral,
        uses_left: graph.use_counts(),
        ready: vec![None; graph.nodes.len()],
        free_at: [0; 4],
        now: 0,
        live: 0,
        order: Vec::with_capacity(graph.nodes.len()),
    };
    let mut run = Vec::new();
    let room = MOST_LIVE / copies;
    for (value, node) in graph.iter() {
        if value.index() >= *row_start && is_movable(graph, node) {
            run.push(value);
        } else {
            planner.place_run(&run, room);
            run.clear();
            planner.place(value);
        }
        if value.index() + 1 == *row_start {
            (planner.now, planner.free_at) = (0, [0; 4]);
            planner.ready[..*row_start].fill(Some(0));
        }
    }
    planner.place_run(&run, room);
    Schedule { graph: reorder(graph, &planner.order), row_start: *row_start }
}

impl Planner<'_> {
    fn place_run(&mut self, run: &[Value], room: usize) {
        let mut waiting: VecDeque<Value> =
            run.iter().copied().filter(|value| self.deferral[value.index()] == 0).collect();
        while !waiting.is_empty() {
            let mut best = (u32::MAX, 0);
            for (position, &value) in waiting.iter().enumerate().take(WINDOW) {
                let Some(start) = self.start(value) else { continue };
                if start < best.0 && (position == 0 || self.fits(value, room)) {
                    best = (start, position);
                }
                if best.0 <= self.now {
                    break;
                }
            }
            self.place(waiting.remove(best.1).expect("the first is always ready"));
        }
        run.iter().for_each(|&value| self.place(value));
    }

    /// When a node's operands are there, if all are placed or can be.
    fn operands_ready(&self, value: Value) -> Option<u32> {
        let ready = |arg: &Value| match self.ready[arg.index()] {
            None if self.deferral[arg.index()] > 0 => self.operands_ready(*arg),
            ready => ready,
        };
        self.graph[value].args.iter().try_fold(0, |latest, arg| Some(ready(arg)?.max(latest)))
    }

    fn start(&self, value: Value) -> Option<u32> {
        let (unit, ..) = timing(self.graph[value].op);
        Some(self.operands_ready(value)?.max(self.free_at[unit as usize]).max(self.now))
    }

    fn fits(&self, value: Value, room: usize) -> bool {
        let args = self.graph[value].args.iter().filter(|arg| self.needs_register[arg.index()]);
        let change = |arg: &Value| {
            isize::from(self.ready[arg.index()].is_none()) - isize::from(self.uses_left[arg.index()] == 1)
        };
        let growth = isize::from(self.needs_register[value.index()]) + args.map(change).sum::<isize>();
        growth <= 0 || self.live + growth as usize <= room
    }

    fn place(&mut self, value: Value) {
        if self.ready[value.index()].is_some() {
            return;
        }
        let node = &self.graph[value];
        node.args.iter().for_each(|&arg| self.place(arg));
        let start = self.start(value).expect("the operands were just placed");
        let (unit, held, latency) = timing(node.op);
        if !matches!(unit, Unit::Any) {
            self.free_at[unit as usize] = start + 2 * held * self.copies;
        }
        self.now = start + held.min(1) * self.copies;
        self.ready[value.index()] = Some(start + 2 * (latency + held.saturating_sub(1) * (self.copies - 1)));
        self.live += usize::from(self.needs_register[value.index()]);
        for arg in &node.args {
            self.uses_left[arg.index()] -= 1;
            self.live -= usize::from(self.uses_left[arg.index()] == 0 && self.needs_register[arg.index()]);
        }
        self.order.push(value);
    }
}
