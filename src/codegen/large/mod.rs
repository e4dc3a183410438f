//! The `Entry::Packed` kernel of a row that has more values than registers, or packs.
//!
//! Its scratch area lies on the stack. The packs' operands and results come first, and then the
//! values that wait in memory. An output waits in its own place among the results.

mod order;
mod pack;
mod residency;

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, InstBuilder, StackSlotData, StackSlotKind};
use smallvec::smallvec;

use super::abi::{CACHE_LINE, Entry, Target};
use super::entry::{Arguments, generate_with, needs_frame, word_signature};
use super::{Copies, Generator, KernelIr};
use crate::graph::schedule::Schedule;
use crate::graph::single::statements::Statements;
use crate::graph::single::superwords::Pack;
use crate::graph::{Kind, Node, Op, Outcome, Value};
use crate::interface::Input;
use order::{Event, Orderer};
use residency::{Action, Place, Residency, Step, plan_residency};

pub(crate) use pack::generate_pack;

/// The registers that are left for the steps within one operation.
const SPARE_REGISTERS: usize = 3;

/// A row and its packs, as `superwords::Packed` describes them.
pub(crate) struct LargeRow<'a> {
    pub schedule: &'a Schedule,
    pub inputs: &'a [Input],
    pub packs: &'a [Pack],
    /// The address of each pack's kernel.
    pub kernels: &'a [usize],
    pub scratch_len: usize,
    pub registers: usize,
}

pub(crate) fn generate_large(row: &LargeRow<'_>, target: Target) -> KernelIr {
    let graph = &row.schedule.graph;
    let statements = Statements::new(graph);
    let mut homes = vec![None; graph.nodes.len()];
    let steps = plan_steps(row, &statements, &mut homes);
    let has_home = |value: Value| homes[value.index()].is_some() || graph[value].op.is_leaf();
    let residency = plan_residency(&statements, &steps, row.registers - SPARE_REGISTERS, has_home);
    let signature = word_signature(target.convention, 3, 1);
    generate_with(graph, row.inputs, signature, Some(2), target, |generator, parameters| {
        generator.large(row, &statements, &residency, homes, parameters);
    })
}

/// Each pack's operands and then its call; the effects; the outputs. A value that is wanted in
/// memory gets that place as its home, and needs no step to put it there.
fn plan_steps(row: &LargeRow<'_>, statements: &Statements<'_>, homes: &mut [Option<Place>]) -> Vec<Step> {
    let graph = statements.graph;
    let (outputs, operands) = graph.outputs.split_at(graph.outputs.len() - row.packs.len());
    let values =
        |outcome: &Outcome| if let Outcome::Parts(parts) = outcome { parts.to_vec() } else { Vec::new() };
    let mut phases: Vec<(Vec<Value>, Vec<Place>)> = (operands.iter().zip(row.packs))
        .map(|(outcome, pack)| (values(outcome), pack.operands.iter().copied().map(Place::Scratch).collect()))
        .collect();
    let results: Vec<Value> = outputs.iter().flat_map(values).collect();
    let places = (0..results.len()).map(Place::Result).collect();
    phases.push((results, places));

    // A call that fails writes no result.
    let may_fail = needs_frame(graph);
    for (&value, &place) in phases.iter().flat_map(|(values, places)| values.iter().zip(places)) {
        let is_computed = graph[value].kind == Kind::Float && !graph[value].op.is_leaf();
        if is_computed && !(may_fail && matches!(place, Place::Result(_))) {
            homes[value.index()].get_or_insert(place);
        }
    }

    let (mut orderer, mut steps) = (Orderer::new(statements), Vec::new());
    for (phase, (values, places)) in phases.iter().enumerate() {
        let is_last = phase == row.packs.len();
        if is_last {
            orderer.order(statements.last_effect.as_slice(), |event| {
                steps.extend(if let Event::Run(head) = event { Some(Step::Run(head)) } else { None });
            });
        }
        orderer.order(values, |event| match event {
            Event::Run(head) => steps.push(Step::Run(head)),
            Event::Reach(goal) if homes[values[goal].index()] == Some(places[goal]) => {}
            Event::Reach(goal) => steps.push(Step::Store(values[goal], places[goal])),
        });
        steps.extend((!is_last).then_some(Step::Call(phase)));
    }
    steps
}

/// Hands out the places of the scratch area that the packs leave, and takes them back.
struct Spills {
    first: usize,
    end: usize,
    free: Vec<usize>,
}

impl Spills {
    fn take(&mut self) -> Place {
        Place::Scratch(self.free.pop().unwrap_or_else(|| {
            self.end += 1;
            self.end - 1
        }))
    }

    fn give_back(&mut self, home: Option<Place>) {
        if let Some(Place::Scratch(place)) = home
            && place >= self.first
        {
            self.free.push(place);
        }
    }
}

impl Generator<'_> {
    fn large(
        &mut self,
        row: &LargeRow<'_>,
        statements: &Statements<'_>,
        Residency { actions, is_loaded }: &Residency,
        mut homes: Vec<Option<Place>>,
        parameters: &[ir::Value],
    ) {
        let (slot, scratch) = self.scratch_area();
        let locate = |place| match place {
            Place::Result(position) => (parameters[1], 8 * position),
            Place::Scratch(position) => (scratch, 8 * position),
        };
        let arguments = Arguments::new(row.inputs, Entry::Packed, parameters);
        // The places up to here are those of packs that have run.
        let mut filled = 0;
        let mut spills = Spills { first: row.scratch_len, end: row.scratch_len, free: Vec::new() };
        let pack_signature = self.lanes.ir.import_signature(word_signature(self.target.convention, 1, 1));

        for &action in actions {
            match action {
                Action::Load(value) => {
                    let node = &self.graph[value];
                    self.values[value.index()] = match (homes[value.index()], node.op) {
                        (Some(home), _) => self.load_from(node, locate(home)),
                        (None, Op::Column { input, .. }) if input as usize >= row.inputs.len() => {
                            let place = input as usize - row.inputs.len();
                            assert!(place < filled, "a pack's result is read before it is made");
                            self.load_from(node, locate(Place::Scratch(place)))
                        }
                        (None, _) => self.single_leaf(&arguments, node),
                    };
                }
                Action::Step(Step::Run(head)) => {
                    let end = statements.nodes(head).next_back().unwrap_or(head).index() + 1;
                    self.statements(head.index()..end, &mut |_, _| unreachable!("leaves are loaded"));
                }
                Action::Step(Step::Store(value, Place::Result(position))) => {
                    self.store_result(value, parameters[1], position);
                }
                Action::Step(Step::Store(value, place)) => self.store_at(value, locate(place)),
                Action::Step(Step::Call(pack)) => {
                    let kernel = self.lanes.word(row.kernels[pack]);
                    self.lanes.ir.ins().call_indirect(pack_signature, kernel, &[scratch]);
                    filled = row.packs[pack].results.last().map_or(filled, |last| last + row.packs[pack].len);
                }
                Action::Define(value) => {
                    let home = &mut homes[value.index()];
                    *home = home.or_else(|| is_loaded[value.index()].then(|| spills.take()));
                    home.iter().for_each(|&home| self.store_at(value, locate(home)));
                }
                Action::Release(value) => spills.give_back(homes[value.index()]),
            }
        }
        self.return_status(0);
        self.lanes.ir.func.sized_stack_slots[slot].size = (8 * spills.end + CACHE_LINE) as u32;
    }

    /// A stack slot whose size is still to be set, and the address of its first whole cache line.
    fn scratch_area(&mut self) -> (ir::StackSlot, ir::Value) {
        let slot =
            self.lanes.ir.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, 0, 4));
        let within = self.lanes.ir.ins().stack_addr(I64, slot, CACHE_LINE as i32 - 1);
        (slot, self.lanes.ir.ins().band_imm_s(within, -(CACHE_LINE as i64)))
    }

    fn load_from(&mut self, node: &Node, (address, offset): (ir::Value, usize)) -> Copies {
        smallvec![self.lanes.load(node.kind, address, offset)]
    }

    fn store_at(&mut self, value: Value, (address, offset): (ir::Value, usize)) {
        let stored = self.get(value)[0];
        self.lanes.store(stored, address, offset);
    }
}
