//! Calls into the runtime: slow paths, host functions, failed checks and the step limit.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, Block, InstBuilder, StackSlotData, StackSlotKind};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::abi::{CACHE_LINE, EXCHANGE_HEADER, Frame, Request, Task, helper_signature};
use super::control::arguments;
use super::rematerialize::Source;
use super::{Copies, Generator};
use crate::codegen::passes::rare_tests::without_exception;
use crate::graph::{Fault, Graph, HostOp, Kind, Op, Site, SlowPath, Static, Value};

pub(super) type ResultKinds = FxHashMap<Value, SmallVec<[Kind; 2]>>;

/// The kinds of each host call's results, up to the last that is read.
pub(super) fn result_kinds(graph: &Graph) -> ResultKinds {
    let mut kinds = ResultKinds::default();
    for node in &graph.nodes {
        if let Op::Part(part) = node.op
            && matches!(graph[node.args[0]].op, Op::Host(..))
        {
            let known = kinds.entry(node.args[0]).or_default();
            known.resize(known.len().max(usize::from(part) + 1), node.kind);
            known[usize::from(part)] = node.kind;
        }
    }
    kinds
}

impl<'g> Generator<'g> {
    pub(super) fn repair(&mut self, call: Value, slow: Static<SlowPath>, source: Option<Source<'_, 'g>>) {
        let args = &self.graph[call].args;
        let count = self.copy_count(call);
        let kind = self.graph[args[1]].kind;
        let (task, kinds) = (Task::Repair(slow, kind), &[kind; 4][..slow.results]);
        let results = if self.graph[args[0]].op == Op::Const(!0) {
            let everyone = self.get(args[0]);
            let rare = self.concerned(call, everyone);
            let exchange = self.request(task, Some(&rare), &args[1..], count);
            self.results(exchange, kinds, count)
        } else {
            let fast: Vec<Copies> =
                args[1..=slow.results].iter().map(|&arg| self.spread(arg, count)).collect();
            let summarized = without_exception(self.graph, args[0]);
            let summary = self.summaries.get(&summarized).copied();
            let mut wanted = args[1 + slow.results..].to_vec();
            let (test, known) = if let Some(summary) = summary {
                wanted.push(args[0]);
                (self.lanes.any(summary), None)
            } else {
                let rare = self.get(args[0]);
                let rare = self.concerned(call, rare);
                (self.any(&rare), Some(rare))
            };
            let after = self.begin_rare(test, &fast);
            let replaced = source.map_or_else(Vec::new, |source| self.rematerialize(&wanted, source));
            let rare = known.unwrap_or_else(|| {
                let rare = self.remade(args[0]);
                let rare = self.concerned(call, rare);
                // The summary counts inactive lanes too, which can hold anything.
                if self.active.is_some() || summarized != args[0] {
                    let test = self.any(&rare);
                    self.go_on_rarely(test, after, &fast);
                }
                rare
            });
            let exchange = self.request(task, Some(&rare), &args[1..], count);
            replaced.into_iter().for_each(|(value, copies)| self.values[value.index()] = copies);
            let repaired = self.results(exchange, kinds, count);
            self.join(after, &repaired)
        };
        self.values[call.index()] = results.into_iter().flatten().collect();
    }

    pub(super) fn call_host(&mut self, call: Value, host: HostOp, site: Site) {
        let count = self.copy_count(call);
        let rows = self.active.clone().filter(|_| self.divergent[call.index()]);
        let exchange = self.request(Task::Host(host, site), rows.as_deref(), &self.graph[call].args, count);
        self.fail_on_status(exchange);
        let kinds = self.result_kinds.get(&call).cloned().unwrap_or_default();
        self.values[call.index()] = self.results(exchange, &kinds, count).into_iter().flatten().collect();
    }

    /// The runtime finds which row failed by running the group's rows one at a time, so the
    /// details that go with the request are just those of the first lane.
    pub(super) fn check(&mut self, check: Value, fault: Fault, site: Site) {
        let args = &self.graph[check].args;
        let holds = self.get(args[0]);
        let after = if self.target.lanes == 1 {
            let (after, rare) = (self.lanes.ir.create_block(), self.lanes.ir.create_block());
            self.lanes.ir.set_cold_block(rare);
            self.lanes.ir.ins().brif(holds[0], after, &[], rare, &[]);
            self.enter(rare);
            after
        } else if self.divergent[args[0].index()] && self.active.is_some() {
            let failing: Copies = holds.iter().map(|&ok| self.lanes.not(ok)).collect();
            let failing = self.narrowed(&failing);
            let test = self.any(&failing);
            self.begin_rare(test, &[])
        } else {
            let all =
                holds.into_iter().reduce(|all, ok| self.lanes.ir.ins().band(all, ok)).expect("it has a copy");
            let failing = self.lanes.not(all);
            let test = self.lanes.any(failing);
            self.begin_rare(test, &[])
        };
        let kinds = [1, 2].map(|position| self.graph[args[position]].kind);
        self.request(Task::Fail(fault, site, kinds), None, &args[1..], 1);
        let failure = self.failure_block();
        self.lanes.ir.ins().jump(failure, &[]);
        self.enter(after);
    }

    pub(super) fn step(&mut self, step: Value, site: Site) {
        let variable = self.steps.expect("a program with loops counts steps");
        let before = self.lanes.ir.use_var(variable);
        let steps = match self.graph[step].args.first().map(|&count| self.shared_word(count)) {
            Some(count) => self.lanes.ir.ins().iadd(before, count),
            None => self.lanes.ir.ins().iadd_imm_u(before, 1),
        };
        self.lanes.ir.def_var(variable, steps);
        let checkpoint = self.frame_field(offset_of!(Frame, checkpoint));
        let is_due = self.lanes.ir.ins().icmp(IntCC::UnsignedGreaterThan, steps, checkpoint);
        let after = self.begin_rare(is_due, &[]);
        let exchange = self.exchange(0);
        self.lanes.store(steps, exchange, 0);
        let active = self.active.clone();
        self.request(Task::Poll(site), active.as_deref(), &[], self.target.copies);
        let (status, failure) = (self.lanes.load_word(exchange, 0), self.failure_block());
        self.lanes.ir.ins().brif(status, failure, &[], after, &[]);
        self.enter(after);
    }

    /// The lanes that a call is for. A value that is the same in all lanes must be right in all.
    fn concerned(&mut self, call: Value, mask: Copies) -> Copies {
        if self.divergent[call.index()] { self.narrowed(&mask) } else { mask }
    }

    /// Starts out-of-line code. Gives the block that follows it, which gets `usual` otherwise.
    pub(super) fn begin_rare(&mut self, test: ir::Value, usual: &[Copies]) -> Block {
        let after = self.lanes.ir.create_block();
        self.go_on_rarely(test, after, usual);
        after
    }

    fn go_on_rarely(&mut self, test: ir::Value, otherwise: Block, usual: &[Copies]) {
        let rare = self.lanes.ir.create_block();
        self.lanes.ir.set_cold_block(rare);
        self.lanes.ir.ins().brif(test, rare, &[], otherwise, &arguments(usual));
        self.enter(rare);
    }

    fn fail_on_status(&mut self, exchange: ir::Value) {
        let status = self.lanes.load_word(exchange, 0);
        self.fail_if(status);
    }

    pub(super) fn fail_if(&mut self, status: ir::Value) {
        let (failure, after) = (self.failure_block(), self.lanes.ir.create_block());
        self.lanes.ir.ins().brif(status, failure, &[], after, &[]);
        self.enter(after);
    }

    pub(super) fn failure_block(&mut self) -> Block {
        *self.failure.get_or_insert_with(|| self.lanes.ir.create_block())
    }

    /// Fills the exchange area and makes the call. Gives the area's address.
    pub(super) fn request(
        &mut self,
        task: Task,
        rows: Option<&[ir::Value]>,
        operands: &[Value],
        count: usize,
    ) -> ir::Value {
        let exchange = self.exchange((1 + operands.len().max(2)) * count);
        for copy in 0..count {
            let (kind, flags) = match rows {
                Some(rows) => (Kind::Mask, rows[copy]),
                None => (Kind::Int, self.lanes.constant(Kind::Int, 1)),
            };
            self.lanes.store_words(kind, flags, exchange, self.exchange_offset(copy));
        }
        for (column, &operand) in (1..).zip(operands) {
            for (copy, vector) in self.spread(operand, count).into_iter().enumerate() {
                let offset = self.exchange_offset(column * count + copy);
                self.lanes.store_words(self.graph[operand].kind, vector, exchange, offset);
            }
        }
        self.send(Request { task, rows: count * self.target.lanes, operands: operands.len() }, exchange);
        exchange
    }

    fn results(&mut self, exchange: ir::Value, kinds: &[Kind], count: usize) -> Vec<Copies> {
        let mut load = |kind, vector| self.lanes.load_words(kind, exchange, self.exchange_offset(vector));
        (1..)
            .zip(kinds)
            .map(|(column, &kind)| (0..count).map(|copy| load(kind, column * count + copy)).collect())
            .collect()
    }

    pub(super) fn send(&mut self, request: Request, exchange: ir::Value) {
        let request = Box::new(request);
        let address = self.lanes.word(std::ptr::from_ref::<Request>(&request).expose_provenance());
        self.referents.requests.push(request);
        let (helper, convention) = self.target.helper;
        let helper = self.lanes.word(helper);
        let signature = *self
            .helper_signature
            .get_or_insert_with(|| self.lanes.ir.import_signature(helper_signature(convention)));
        self.lanes.ir.ins().call_indirect(signature, helper, &[address, exchange, self.frame]);
    }

    /// The address of the exchange area, grown to hold this many vectors.
    pub(super) fn exchange(&mut self, vectors: usize) -> ir::Value {
        self.stack_address(self.spare_bytes.next_multiple_of(CACHE_LINE), self.exchange_offset(vectors))
    }

    /// An address in the kernel's spare memory.
    pub(super) fn spare(&mut self, offset: usize) -> ir::Value {
        self.stack_address(offset, self.spare_bytes - offset)
    }

    fn stack_address(&mut self, offset: usize, len: usize) -> ir::Value {
        let slot = *self.stack.get_or_insert_with(|| {
            self.lanes.ir.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, 0, 4))
        });
        let data = &mut self.lanes.ir.func.sized_stack_slots[slot];
        data.size = data.size.max((offset + len) as u32);
        self.lanes.ir.ins().stack_addr(I64, slot, offset as i32)
    }

    pub(super) fn exchange_offset(&self, vector: usize) -> usize {
        EXCHANGE_HEADER + vector * self.target.lanes * 8
    }
}
