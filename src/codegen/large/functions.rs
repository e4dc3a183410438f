//! The IR of a large row's segments, and of the kernel that runs its sections in turn.
//!
//! A section is `fn(scratch, arguments, results, frame) -> status`, though a pack reads only the
//! first of those. The scratch area lies on the kernel's stack. It holds the packs' operands and
//! results, then the count of loop passes, and then the values that wait.

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, StackSlotData, StackSlotKind};
use smallvec::smallvec;

use super::LargeRow;
use super::residency::Place;
use super::segments::Segment;
use crate::codegen::KernelIr;
use crate::codegen::abi::word_signature;
use crate::codegen::abi::{CACHE_LINE, Entry, Target};
use crate::codegen::entry::{Arguments, generate_with};
use crate::graph::{Graph, Op, Value};
use crate::interface::Input;

impl LargeRow {
    pub fn generate_segment(&self, segment: &Segment, inputs: &[Input], target: Target) -> KernelIr {
        let signature = word_signature(target.convention, 4, 1);
        generate_with(&segment.graph, signature, Some(3), target, |generator, parameters| {
            let (scratch, results) = (parameters[0], parameters[2]);
            let arguments = Arguments::new(inputs, Entry::Packed, &parameters[1..]);
            let locate = |place| match place {
                Place::Result(position) => (results, 8 * position),
                Place::Pack(position) => (scratch, 8 * position),
                Place::Spill(position) => (scratch, self.steps_offset() + 8 * (1 + position)),
            };
            if generator.steps.is_some() {
                let so_far = generator.lanes.load_word(scratch, self.steps_offset());
                generator.restart_steps(so_far);
            }

            let (mut done, mut stores) = (0, segment.stores.iter().peekable());
            while done < segment.graph.nodes.len() {
                let end = stores.peek().map_or(segment.graph.nodes.len(), |store| store.0);
                let mut leaves = (done as u32..).map(Value).filter(|&value| is_loaded(&segment.graph, value));
                generator.statements(done..end, &mut |this, node| match leaves
                    .next()
                    .and_then(|leaf| segment.loads.get(&leaf))
                    .copied()
                    .map(locate)
                {
                    Some((address, offset)) => smallvec![this.lanes.load(node.kind, address, offset)],
                    None => this.single_leaf(&arguments, node),
                });
                while let Some(&(_, value, place)) = stores.next_if(|store| store.0 == end) {
                    if let Place::Result(position) = place {
                        generator.store_result(value, results, position);
                    } else {
                        let (stored, (address, offset)) = (generator.get(value)[0], locate(place));
                        generator.lanes.store(stored, address, offset);
                    }
                }
                done = end;
            }

            if let Some(steps) = generator.steps {
                let so_far = generator.lanes.ir.use_var(steps);
                generator.lanes.store(so_far, scratch, self.steps_offset());
            }
            generator.return_status(0);
        })
    }

    /// The `Entry::Packed` kernel, given the address of each section's code.
    pub fn generate_caller(&self, sections: &[usize], target: Target) -> KernelIr {
        let signature = word_signature(target.convention, 3, 1);
        generate_with(&Graph::default(), signature, Some(2), target, |generator, parameters| {
            let lanes = &mut generator.lanes;
            let size = (self.steps_offset() + 8 * (1 + self.spills) + CACHE_LINE) as u32;
            let slot =
                lanes.ir.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, size, 4));
            let within = lanes.ir.ins().stack_addr(I64, slot, CACHE_LINE as i32 - 1);
            let scratch = lanes.ir.ins().band_imm_s(within, -(CACHE_LINE as i64));
            let no_steps = lanes.word(0);
            lanes.store(no_steps, scratch, self.steps_offset());

            let signature = lanes.ir.import_signature(word_signature(target.convention, 4, 1));
            let passed = [scratch, parameters[0], parameters[1], parameters[2]];
            for &section in sections {
                let address = generator.lanes.word(section);
                let call = generator.lanes.ir.ins().call_indirect(signature, address, &passed);
                if self.needs_frame {
                    generator.fail_if(generator.lanes.ir.inst_results(call)[0]);
                }
            }
            generator.return_status(0);
        })
    }

    fn steps_offset(&self) -> usize {
        8 * self.pack_places
    }
}

fn is_loaded(graph: &Graph, value: Value) -> bool {
    graph[value].op.is_leaf() && !matches!(graph[value].op, Op::Const(_))
}
