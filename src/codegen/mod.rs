//! Graph to Cranelift IR, with the lane count as a parameter.
//!
//! Several independent vectors ("copies") go through each operation side by side, so that long
//! chains of dependent operations overlap. A value that is the same in every lane has one copy.
//! Code runs only while at least one lane is active.

pub(crate) mod abi;
mod arrays;
mod caller_arrays;
mod closure;
mod control;
mod deposits;
mod entry;
pub(crate) mod kernel;
pub(crate) mod large;
mod newton;
pub(crate) mod passes;
#[cfg(test)]
pub(crate) mod probe;
mod rare;
mod rematerialize;
mod requests;
pub(crate) mod simd;

use std::ops::Range;

use cranelift_codegen::ir;
use cranelift_frontend::Variable;
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use crate::graph::{Graph, Kind, Node, Op, Storage, Value};
use abi::{Intrinsic, Request, Target};
use control::Region;
use rematerialize::Source;
use simd::lanes::Lanes;

pub(crate) use closure::closure_entry;
pub(crate) use entry::{forwarder, generate, needs_frame, preserving_caller};

/// A kernel in Cranelift IR, and what its code refers to.
pub(crate) struct KernelIr {
    pub function: ir::Function,
    /// What each of the function's imports stands for.
    pub intrinsics: Vec<Intrinsic>,
    pub referents: Referents,
    /// `Target::is_narrow` for each block.
    pub is_narrow: Vec<bool>,
}

impl KernelIr {
    pub fn intrinsic(&self, import: ir::FuncRef) -> Intrinsic {
        self.intrinsics[import.as_u32() as usize]
    }
}

/// What a kernel's code holds the addresses of.
#[derive(Default)]
pub(crate) struct Referents {
    #[expect(clippy::vec_box, reason = "each must stay where it is")]
    requests: Vec<Box<Request>>,
    /// A scalar kernel's constants, by their nodes' positions, or those of a pack's lanes.
    constants: Vec<u64>,
    _arrays: Vec<Storage>,
    /// Those of the kernel's earlier passes.
    _earlier: Option<Box<Referents>>,
}

/// The copies of one value: one for each interleaved vector, or one for them all.
type Copies = SmallVec<[ir::Value; 4]>;

fn pick(copies: &[ir::Value], copy: usize) -> ir::Value {
    copies[copy.min(copies.len() - 1)]
}

struct Generator<'a> {
    graph: &'a Graph,
    target: Target,
    lanes: Lanes<'a>,
    divergent: Vec<bool>,
    partners: Vec<Value>,
    /// Unless the frame has them.
    local_offsets: Option<Vec<usize>>,
    values: Vec<Copies>,
    is_rare_test: Vec<bool>,
    /// For each rare test, what `summary` gave where it was made.
    summaries: FxHashMap<Value, ir::Value>,
    /// The last pairs that were fetched, for their other halves.
    pairs: Option<caller_arrays::Pairs>,
    /// The additions that each group makes at its end, in order.
    held: Vec<deposits::Held>,
    result_kinds: requests::ResultKinds,
    /// The lanes that are running, unless all are.
    active: Option<Copies>,
    regions: Vec<Region>,
    /// Some port's lanes lie apart, so that loading them takes shuffles.
    is_strided: bool,
    frame: ir::Value,
    /// The address of a batch kernel's present `Loops`, and an offset from it.
    loops: (ir::Value, usize),
    /// `KernelIr::is_narrow` for the blocks of the earlier passes.
    is_narrow: Vec<bool>,
    /// The count of loop passes so far. No lane has made more.
    steps: Option<Variable>,
    /// It holds a batch kernel's spare memory of so many bytes, and then the exchange area.
    stack: Option<ir::StackSlot>,
    spare_bytes: usize,
    helper_signature: Option<ir::SigRef>,
    /// The block that returns a failure.
    failure: Option<ir::Block>,
    referents: Referents,
    /// The address of a scalar kernel's constants. As operands in memory they cost no instruction.
    constants: Option<ir::Value>,
}

impl Generator<'_> {
    /// Generates a run of whole statements. `leaf` loads the leaves that depend on the entry.
    fn statements(&mut self, range: Range<usize>, leaf: &mut dyn FnMut(&mut Self, &Node) -> Copies) {
        let graph = self.graph;
        let (start, shares_roots) = (range.start, self.is_bound_by_a_root(range.clone()));
        for value in range.map(|at| Value(at as u32)) {
            let node = &graph[value];
            self.values[value.index()] = match node.op {
                Op::Const(_) => continue,
                op if op.is_leaf() || op == Op::Ahead => leaf(self, node),
                Op::Sqrt if shares_roots && node.kind == Kind::Float && self.copy_count(value) > 1 => {
                    self.root_on_both_units(value)
                }
                op if op.is_primitive() => self.primitive(value, Self::get),
                Op::Fetch(element, half) => self.fetch(value, element, half),
                Op::Load(array) => self.load_element(value, array),
                Op::Repair(slow) if self.target.copies > 1 => {
                    self.repair(value, slow, Some(Source { start, leaf }));
                    continue;
                }
                op => {
                    self.effect(value, op);
                    continue;
                }
            };
            if self.is_rare_test[value.index()] && self.copy_count(value) > 2 {
                let summary = self.summary(value);
                self.summaries.insert(value, summary);
            }
        }
    }

    fn effect(&mut self, value: Value, op: Op) {
        match op {
            Op::Clear(array) => self.clear_array(value, array),
            Op::Deposit(addition) => self.deposit(value, addition.sink),
            Op::Store(array) => self.store_element(value, array),
            Op::Repair(slow) => self.repair(value, slow, None),
            Op::Host(call, site) => self.call_host(value, call, site),
            Op::Check(fault, site) => self.check(value, fault, site),
            Op::Step(site) => self.step(value, site),
            Op::Part(part) => {
                let call = self.graph[value].args[0];
                let count = self.copy_count(call);
                self.values[value.index()] =
                    self.values[call.index()][part as usize * count..][..count].into();
            }
            Op::If => self.begin_if(value),
            Op::Else => self.begin_else(),
            Op::EndIf => self.end_if(),
            Op::Loop => self.begin_loop(value),
            Op::While => self.loop_while(value),
            Op::EndLoop => self.end_loop(value),
            // Their markers deal with these.
            Op::Phi | Op::Carry | Op::Next | Op::Exit => {}
            _ => unreachable!("{op:?} is resolved before code generation"),
        }
    }

    fn primitive(&mut self, value: Value, get: impl Fn(&mut Self, Value) -> Copies) -> Copies {
        let node = &self.graph[value];
        // Doubling by addition leaves the multipliers free, and gives the same bits.
        let is_two = |arg: &Value| self.graph[*arg].op == Op::Const(node.kind.bits_of_f64(2.0));
        let (op, args) = match (node.op, node.args.iter().position(is_two)) {
            (Op::Mul, Some(two)) => (Op::Add, &node.args[1 - two..][..1]),
            (op, _) => (op, &node.args[..]),
        };
        let mut operands: SmallVec<[Copies; 3]> = args.iter().map(|&arg| get(self, arg)).collect();
        // Cranelift reads only a second operand straight from memory.
        let can_swap = matches!(op, Op::Add | Op::Mul) && args.len() == 2;
        if can_swap && self.target.lanes == 1 && self.is_latest(operands[0][0]) {
            operands.swap(0, 1);
        }
        let positions = [0, 1, 2].map(|position: usize| position.min(args.len() - 1));
        let is_uniform = positions.map(|position| !self.divergent[args[position].index()]);
        (0..self.copy_count(value))
            .map(|copy| {
                let operands = positions.map(|position| pick(&operands[position], copy));
                let compact = self.lanes.compact_primitive(op, node.kind, operands, is_uniform);
                compact.unwrap_or_else(|| self.lanes.primitive(op, node.kind, operands))
            })
            .collect()
    }

    /// Whether the last instruction so far made this value.
    fn is_latest(&self, value: ir::Value) -> bool {
        let ir = &self.lanes.ir;
        ir.func.dfg.value_def(value).inst()
            == ir.current_block().and_then(|block| ir.func.layout.last_inst(block))
    }

    /// A constant is made anew at each use, so that it can be an operand in memory.
    fn get(&mut self, value: Value) -> Copies {
        let node = &self.graph[value];
        match (node.op, self.constants) {
            (Op::Const(1..), Some(pool))
                if node.kind == Kind::Float && value.index() < self.referents.constants.len() =>
            {
                smallvec![self.lanes.load(Kind::Float, pool, 8 * value.index())]
            }
            (Op::Const(bits), _) => smallvec![self.lanes.constant(node.kind, bits)],
            _ => self.values[value.index()].clone(),
        }
    }

    /// A value with exactly `count` copies.
    fn spread(&mut self, value: Value, count: usize) -> Copies {
        let copies = self.get(value);
        (0..count).map(|copy| pick(&copies, copy)).collect()
    }

    fn copy_count(&self, value: Value) -> usize {
        if self.divergent[value.index()] { self.target.copies } else { 1 }
    }

    fn frame_field(&mut self, offset: usize) -> ir::Value {
        self.lanes.load_word(self.frame, offset)
    }
}
