//! Reorders straight runs of pure operations, so that the processor finds work for all its units.
//!
//! The processor reorders too, but with several copies of each operation it sees only a dozen nodes
//! ahead. This follows a rough model of its units, and draws later work forward into the gaps for
//! as long as registers are left.
//!
//! Take `p*p*p + sqrt(q)` with four copies. The four roots hold the divider for 68 cycles, and a
//! product has its result after 4. Each step places the first node that can start soonest:
//!
//! ```text
//! given          chosen         starts in cycle
//! a = p*p        a = p*p         0
//! b = a*p        r = sqrt(q)     2    since b would wait for a
//! r = sqrt(q)    b = a*p         4    in the shadow of the roots
//! s = b + r      s = b + r      72
//! ```

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use crate::codegen::passes::rare_tests::rare_tests;
use crate::graph::passes::dead_code::reorder;
use crate::graph::passes::dependence::divergent;
use crate::graph::passes::schedule::{Schedule, is_movable};
use crate::graph::{Graph, Kind, Op, Value};

/// How many nodes ahead it looks.
const WINDOW: usize = 128;
/// No work is drawn forward past this many live vectors. A few spills cost less than idle units.
const MOST_LIVE: usize = 40;
/// The same where there are only 16 registers.
const MOST_LIVE_IN_FEW: usize = 28;
/// A kernel with one copy is large, so many of its values wait in memory in any order.
const MOST_LIVE_ALONE: usize = 64;
/// The lower limit does not hold back a node this close before a division or a root.
const NEAR_DIVIDER: u8 = 4;
/// The body of a loop that costs no more than this runs before the loop's test.
const CHEAP_BODY: u32 = 16;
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
    /// For a lookup, the one that shares its row on AVX2, and so must stand beside it.
    partners: FxHashMap<Value, Value>,
    /// The count of nodes from each to the nearest division or root that needs it.
    to_divider: Vec<u8>,
    uses_left: Vec<u32>,
    /// For each placed node, the half cycle at which its value is there.
    ready: Vec<Option<u32>>,
    free_at: [u32; 4],
    now: u32,
    live: usize,
    order: Vec<Value>,
}

pub(crate) fn list_schedule(
    Schedule { graph, row_start }: &Schedule,
    copies: usize,
    registers: usize,
) -> Schedule {
    let has_few_registers = registers <= 16;
    let mut needs_register = divergent(graph);
    let is_rare_test = rare_tests(graph);
    let mut deferral = vec![0; graph.nodes.len()];
    for (value, node) in graph.iter() {
        let is_in_row = value.index() >= *row_start;
        needs_register[value.index()] &= is_in_row && node.kind.is_number();
        let depth = node.args.iter().map(|arg| deferral[arg.index()]).max().unwrap_or(0);
        let is_cheap = node.op.is_leaf() || matches!(node.op, Op::Ahead | Op::Abs) || node.kind == Kind::Mask;
        let is_cheap = match node.op {
            _ if !has_few_registers => is_cheap,
            // Once a rare test is made, one vector stands for all its copies and their operands.
            _ if is_rare_test[value.index()] => false,
            Op::Lookup(_) => true,
            Op::Neg | Op::ToBits | Op::FromBits | Op::Shl(_) => depth > 0,
            _ => is_cheap,
        };
        if is_in_row && is_cheap && is_movable(graph, node) && depth < MOST_DEFERRED {
            deferral[value.index()] = depth + 1;
        }
    }
    let mut planner = Planner {
        graph,
        copies: copies as u32,
        needs_register,
        deferral,
        partners: if has_few_registers { pair_lookups(graph, *row_start) } else { FxHashMap::default() },
        to_divider: distances_to_divider(graph),
        uses_left: graph.use_counts(),
        ready: vec![None; graph.nodes.len()],
        free_at: [0; 4],
        now: 0,
        live: 0,
        order: Vec::with_capacity(graph.nodes.len()),
    };
    let mut run = Vec::new();
    let room = match copies {
        1 => MOST_LIVE_ALONE,
        _ if has_few_registers => MOST_LIVE_IN_FEW / copies,
        _ => MOST_LIVE / copies,
    };
    for (value, node) in graph.iter() {
        if value.index() >= *row_start && is_movable(graph, node) {
            run.push(value);
        } else {
            if node.op == Op::While && has_few_registers {
                run.extend(cheap_body(graph, value));
            }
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

/// The operations after a loop's test, if they are few. A test amid them would keep each copy's
/// temporaries alive at once, and to run them once too often does no harm.
fn cheap_body(graph: &Graph, test: Value) -> Vec<Value> {
    let rest =
        (test.0 + 1..).map(Value).take_while(|&value| !matches!(graph[value].op, Op::Next | Op::EndLoop));
    let (mut body, mut cost) = (Vec::new(), 0);
    for value in rest.filter(|&value| !matches!(graph[value].op, Op::Step(_))) {
        cost += graph[value].op.cost();
        if cost > CHEAP_BODY || !graph[value].op.is_primitive() {
            return Vec::new();
        }
        body.push(value);
    }
    body
}

fn distances_to_divider(graph: &Graph) -> Vec<u8> {
    let mut distances = vec![u8::MAX; graph.nodes.len()];
    for (value, node) in graph.iter().rev() {
        if matches!(node.op, Op::Div | Op::Sqrt) {
            distances[value.index()] = 0;
        }
        let further = distances[value.index()].saturating_add(1);
        node.args.iter().for_each(|arg| distances[arg.index()] = further.min(distances[arg.index()]));
    }
    distances
}

/// Pairs each lookup with the next at the same index, within a run of pure operations.
fn pair_lookups(graph: &Graph, row_start: usize) -> FxHashMap<Value, Value> {
    let (mut partners, mut single) = (FxHashMap::default(), FxHashMap::default());
    for (value, node) in graph.iter().skip(row_start) {
        match node.op {
            Op::Lookup(table) => match single.remove(&(node.args[0], table.entries.len())) {
                Some(first) => partners.extend([(first, value), (value, first)]),
                None => _ = single.insert((node.args[0], table.entries.len()), value),
            },
            _ if !is_movable(graph, node) => single = FxHashMap::default(),
            _ => {}
        }
    }
    partners
}

impl Planner<'_> {
    fn place_run(&mut self, run: &[Value], room: usize) {
        let is_waiting =
            |value: &Value| self.deferral[value.index()] == 0 && self.ready[value.index()].is_none();
        let mut waiting: VecDeque<Value> = run.iter().copied().filter(is_waiting).collect();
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
        let is_urgent = self.to_divider[value.index()] < NEAR_DIVIDER;
        let room = if is_urgent { room.max(MOST_LIVE / self.copies as usize) } else { room };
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
        if let Some(&partner) = self.partners.get(&value) {
            self.place(partner);
        }
    }
}
