//! The outside of a kernel: its signature, a single call's arguments and results, and the leaves
//! that every entry reads from the frame.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{
    self, AbiParam, InstBuilder, Signature, StackSlotData, StackSlotKind, UserFuncName,
};
use cranelift_codegen::isa::CallConv;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use rustc_hash::FxHashMap;
use smallvec::smallvec;

use super::abi::{
    Entry, Forward, Frame, Intrinsic, Target, has_open_locals, helper_signature, leaf_word, local_offsets,
    word_signature,
};
use super::requests::result_kinds;
use super::{Copies, Generator, KernelIr, Referents};
use crate::codegen::passes::rare_tests::rare_tests;
use crate::codegen::simd::lanes::Lanes;
use crate::graph::passes::dependence::divergent;
use crate::graph::passes::schedule::Schedule;
use crate::graph::{Graph, Kind, Node, Op, Storage, Value};
use crate::interface::Input;

/// Whether a single call needs a `Frame`, and so can fail.
pub(crate) fn needs_frame(graph: &Graph) -> bool {
    let is_local = |array| matches!(graph.storage(array), Storage::Local(_));
    let is_framed = |op| match op {
        Op::Load(array) => !matches!(graph.storage(array), Storage::Constant(_)),
        Op::Store(array) | Op::Clear(array) => is_local(array),
        Op::Host(..)
        | Op::Check(..)
        | Op::Step(_)
        | Op::Row
        | Op::Seed
        | Op::Measure(..)
        | Op::Deposit(_)
        | Op::TableSorted(_) => true,
        _ => false,
    };
    graph.nodes.iter().any(|node| is_framed(node.op))
}

pub(crate) fn generate(schedule: &Schedule, inputs: &[Input], entry: Entry, target: Target) -> KernelIr {
    let graph = &schedule.graph;
    let slots = inputs.iter().map(|input| input.slots()).sum();
    let signature = match entry {
        Entry::Packed => word_signature(target.convention, 3, 1),
        Entry::Direct(_) => direct_signature(target.convention, slots, graph.output_values().count()),
    };
    let frame = (entry == Entry::Packed).then(|| signature.params.len() - 1);
    generate_with(graph, signature, frame, target, |generator, parameters| {
        generator.single(inputs, entry, parameters)
    })
}

/// A kernel with any signature and body. `frame` is the position of that parameter, if it has one.
pub(super) fn generate_with(
    graph: &Graph,
    signature: Signature,
    frame: Option<usize>,
    target: Target,
    body: impl FnOnce(&mut Generator<'_>, &[ir::Value]),
) -> KernelIr {
    let mut rest = None;
    let function = define(signature, target.lanes, |mut lanes, parameters| {
        let frame = frame.map_or_else(|| lanes.word(0), |position| parameters[position]);
        let mut generator = Generator::new(graph, target, lanes, frame);
        body(&mut generator, parameters);
        rest = Some(generator.finish());
    });
    rest.expect("the body was generated").with(function)
}

/// All of a `KernelIr` but its function.
pub(super) struct Rest(Vec<Intrinsic>, Referents, Vec<bool>);

impl Rest {
    pub fn with(self, function: ir::Function) -> KernelIr {
        KernelIr { function, intrinsics: self.0, referents: self.1, is_narrow: self.2 }
    }
}

impl<'a> Generator<'a> {
    pub(super) fn new(graph: &'a Graph, target: Target, mut lanes: Lanes<'a>, frame: ir::Value) -> Self {
        (lanes.count, lanes.is_narrow) = (target.lanes, target.is_narrow);
        let counts_steps = graph.nodes.iter().any(|node| matches!(node.op, Op::Step(_)));
        let steps = counts_steps.then(|| lanes.ir.declare_var(I64));
        // A schedule starts with its constants.
        let bits = graph
            .nodes
            .iter()
            .map_while(|node| if let Op::Const(bits) = node.op { Some(bits) } else { None });
        let pool: Vec<u64> = bits.take_while(|_| target.lanes == 1).collect();
        let constants = (!pool.is_empty()).then(|| {
            // Cranelift would make a plain constant anew at each use.
            let inverse = lanes.word(!pool.as_ptr().expose_provenance());
            lanes.ir.ins().bnot(inverse)
        });
        let mut generator = Generator {
            graph,
            target,
            lanes,
            divergent: if target.lanes > 1 { divergent(graph) } else { vec![false; graph.nodes.len()] },
            partners: graph.partners(),
            local_offsets: (!has_open_locals(graph)).then(|| local_offsets(graph, |_| 0)),
            values: vec![Copies::new(); graph.nodes.len()],
            is_rare_test: rare_tests(graph),
            summaries: FxHashMap::default(),
            pairs: None,
            held: Vec::new(),
            result_kinds: result_kinds(graph),
            active: None,
            regions: Vec::new(),
            frame,
            loops: (frame, offset_of!(Frame, loops)),
            is_narrow: Vec::new(),
            steps,
            stack: None,
            spare_bytes: 0,
            helper_signature: None,
            failure: None,
            is_strided: false,
            referents: Referents { constants: pool, _arrays: graph.arrays.clone(), ..Referents::default() },
            constants,
        };
        let zero = generator.lanes.word(0);
        generator.restart_steps(zero);
        generator
    }

    /// Goes on in a new block, with another graph. The present one must not be able to fail.
    pub(super) fn followed_by(mut self, graph: &'a Graph, target: Target) -> Self {
        self.note_narrow_blocks();
        let next = self.lanes.ir.create_block();
        self.join(next, &[]);
        let mut follower = Self::new(graph, target, self.lanes, self.frame);
        follower.referents._earlier = Some(Box::new(self.referents));
        Self { stack: self.stack, is_narrow: self.is_narrow, ..follower }
    }

    pub(super) fn finish(mut self) -> Rest {
        if let Some(failure) = self.failure {
            self.lanes.ir.set_cold_block(failure);
            self.enter(failure);
            self.return_status(1);
        }
        self.note_narrow_blocks();
        Rest(self.lanes.intrinsics, self.referents, self.is_narrow)
    }

    fn note_narrow_blocks(&mut self) {
        self.is_narrow.resize(self.lanes.ir.func.dfg.num_blocks(), self.target.is_narrow);
    }
}

/// A function that calls the helper and keeps every register, so that a rare call costs the code
/// around it nothing.
pub(crate) fn preserving_caller(helper: usize, convention: CallConv) -> ir::Function {
    define(helper_signature(CallConv::PreserveAll), 1, |mut lanes, parameters| {
        let (signature, helper) =
            (lanes.ir.import_signature(helper_signature(convention)), lanes.word(helper));
        lanes.ir.ins().call_indirect(signature, helper, parameters);
        lanes.ir.ins().return_(&[]);
    })
}

/// A function with the `Direct` signature that hands each call on.
pub(crate) fn forwarder(to: Forward, slots: [usize; 2], convention: CallConv) -> ir::Function {
    define(direct_signature(convention, slots[0], slots[1]), 1, |mut lanes, parameters| {
        forward(&mut lanes, to, parameters, convention)
    })
}

/// Ends a function that has the `Direct` signature.
fn forward(
    lanes: &mut Lanes<'_>,
    Forward { callee, data }: Forward,
    parameters: &[ir::Value],
    convention: CallConv,
) {
    let returns = !lanes.ir.func.signature.returns.is_empty();
    let arguments = parameters.len() - usize::from(!returns);
    let size = 8 * (arguments as u32 + 1);
    let slot = lanes.ir.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, size, 3));
    let packed = lanes.ir.ins().stack_addr(I64, slot, 0);
    for (position, &argument) in parameters[..arguments].iter().enumerate() {
        lanes.store(argument, packed, 8 * position);
    }
    let own_result = lanes.ir.ins().stack_addr(I64, slot, 8 * arguments as i32);
    let out = parameters.get(arguments).copied().unwrap_or(own_result);
    let signature = lanes.ir.import_signature(helper_signature(convention));
    let (callee, data) = (lanes.word(callee), lanes.word(data));
    lanes.ir.ins().call_indirect(signature, callee, &[data, packed, out]);
    let returned = returns.then(|| {
        // A value that lived through the call would cost the function a saved register.
        let own_result = lanes.ir.ins().stack_addr(I64, slot, 8 * arguments as i32);
        lanes.load(Kind::Float, own_result, 0)
    });
    lanes.ir.ins().return_(returned.as_slice());
}

pub(super) fn define(
    signature: Signature,
    count: usize,
    body: impl FnOnce(Lanes<'_>, &[ir::Value]),
) -> ir::Function {
    let mut function = ir::Function::with_name_signature(UserFuncName::testcase("kernel"), signature);
    let mut context = FunctionBuilderContext::new();
    let mut ir = FunctionBuilder::new(&mut function, &mut context);
    let start = ir.create_block();
    ir.append_block_params_for_function_params(start);
    ir.switch_to_block(start);
    ir.seal_block(start);
    let parameters = ir.block_params(start).to_vec();
    body(Lanes::new(ir, count), &parameters);
    function
}

fn direct_signature(convention: CallConv, arguments: usize, results: usize) -> Signature {
    let mut signature = Signature::new(convention);
    signature.params = vec![AbiParam::new(F64); arguments];
    if results == 1 {
        signature.returns.push(AbiParam::new(F64));
    } else {
        signature.params.push(AbiParam::new(I64));
    }
    signature
}

/// Where a single call finds its inputs.
pub(super) struct Arguments<'a> {
    /// The first slot of each input.
    first_slots: Vec<usize>,
    entry: Entry,
    parameters: &'a [ir::Value],
}

impl<'a> Arguments<'a> {
    pub fn new(inputs: &[Input], entry: Entry, parameters: &'a [ir::Value]) -> Self {
        let first_slot =
            |next: &mut usize, input: &Input| Some(std::mem::replace(next, *next + input.slots()));
        Self { first_slots: inputs.iter().scan(0, first_slot).collect(), entry, parameters }
    }
}

impl Generator<'_> {
    fn single(&mut self, inputs: &[Input], entry: Entry, parameters: &[ir::Value]) {
        if let Entry::Direct(Some(to)) = entry {
            self.forward_unless_nearest(to, parameters);
        }
        let arguments = Arguments::new(inputs, entry, parameters);
        self.statements(0..self.graph.nodes.len(), &mut |this, node| this.single_leaf(&arguments, node));
        let results: Vec<Value> = self.graph.output_values().collect();
        if let (Entry::Direct(_), &[result]) = (entry, &results[..]) {
            let returned = self.result_slot(result);
            self.lanes.ir.ins().return_(&[returned]);
            return;
        }
        let out = parameters[if entry == Entry::Packed { 1 } else { parameters.len() - 1 }];
        for (slot, &result) in results.iter().enumerate() {
            self.store_result(result, out, slot);
        }
        if entry == Entry::Packed { self.return_status(0) } else { _ = self.lanes.ir.ins().return_(&[]) }
    }

    /// One plus a trifle and one less a trifle are equal only when both round to nearest. That is
    /// quicker than a read of the control register, and nothing waits for it.
    fn forward_unless_nearest(&mut self, to: Forward, parameters: &[ir::Value]) {
        let ir = &mut self.lanes.ir;
        let [one, trifle] = [1.0, 1e-30].map(|value| ir.ins().f64const(value));
        let (more, less) = (ir.ins().fadd(one, trifle), ir.ins().fsub(one, trifle));
        let is_directed = ir.ins().fcmp(FloatCC::GreaterThan, more, less);
        let (directed, nearest) = (ir.create_block(), ir.create_block());
        ir.set_cold_block(directed);
        ir.ins().brif(is_directed, directed, &[], nearest, &[]);
        self.enter(directed);
        forward(&mut self.lanes, to, parameters, self.target.convention);
        self.enter(nearest);
    }

    pub(super) fn single_leaf(&mut self, arguments: &Arguments<'_>, &Node { op, kind, .. }: &Node) -> Copies {
        match op {
            Op::Column { input, part } | Op::Parameter { input, part } => {
                let slot = arguments.first_slots[input as usize] + part as usize;
                smallvec![match arguments.entry {
                    Entry::Direct(_) => self.lanes.of_slot(kind, arguments.parameters[slot]),
                    _ => self.lanes.load_splat(kind, arguments.parameters[0], 8 * slot),
                }]
            }
            Op::Row => smallvec![self.lanes.load_splat(kind, self.frame, offset_of!(Frame, row_number))],
            _ => self.shared_leaf(op, kind),
        }
    }

    pub(super) fn store_result(&mut self, result: Value, results: ir::Value, slot: usize) {
        let stored = self.result_slot(result);
        self.lanes.store(stored, results, 8 * slot);
    }

    fn result_slot(&mut self, result: Value) -> ir::Value {
        let value = self.get(result)[0];
        self.lanes.as_slot(self.graph[result].kind, value)
    }

    /// A leaf that is the same for all rows.
    pub(super) fn shared_leaf(&mut self, op: Op, kind: Kind) -> Copies {
        if op == Op::Seed {
            return smallvec![self.lanes.load_splat(kind, self.frame, offset_of!(Frame, seed))];
        }
        if let Op::Measure(array, measure) = op {
            return self.measure(array, measure, kind);
        }
        let word = leaf_word(op, self.graph);
        let words = self.frame_field(offset_of!(Frame, words));
        smallvec![self.lanes.load_splat(kind, words, 8 * word)]
    }

    pub(super) fn restart_steps(&mut self, count: ir::Value) {
        if let Some(steps) = self.steps {
            self.lanes.ir.def_var(steps, count);
            let checkpoint = self.frame_field(offset_of!(Frame, first_checkpoint));
            self.lanes.store(checkpoint, self.frame, offset_of!(Frame, checkpoint));
        }
    }

    pub(super) fn return_status(&mut self, status: usize) {
        let status = self.lanes.word(status);
        self.lanes.ir.ins().return_(&[status]);
    }
}
