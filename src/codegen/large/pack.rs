//! The kernel of a pack: `fn(scratch) -> 0`, a loop over the vectors of its lanes.

use cranelift_codegen::ir::InstBuilder;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use smallvec::smallvec;

use crate::codegen::abi::Target;
use crate::codegen::abi::word_signature;
use crate::codegen::entry::generate_with;
use crate::codegen::{Generator, KernelIr};
use crate::graph::passes::schedule::Schedule;
use crate::graph::passes::single::superwords::{Feed, Pack};
use crate::graph::{Kind, Op};

/// `schedule` is that of the pack's graph, which must need no frame.
pub(crate) fn generate_pack(schedule: &Schedule, pack: &Pack, target: Target) -> KernelIr {
    let signature = word_signature(target.convention, 1, 1);
    generate_with(&schedule.graph, signature, None, target, |generator, parameters| {
        generator.pack(pack, parameters[0]);
    })
}

impl Generator<'_> {
    fn pack(&mut self, pack: &Pack, scratch: cranelift_codegen::ir::Value) {
        self.referents.constants.clone_from(&pack.constants);
        let constants = self.lanes.word(self.referents.constants.as_ptr().expose_provenance());
        let (body, done) = (self.lanes.ir.create_block(), self.lanes.ir.create_block());
        let offset = self.lanes.ir.append_block_param(body, I64);
        let start = self.lanes.word(0);
        self.lanes.ir.ins().jump(body, &[start.into()]);
        self.lanes.ir.switch_to_block(body);

        self.statements(0..self.graph.nodes.len(), &mut |this, node| {
            let (Op::Column { input, .. } | Op::Parameter { input, .. }) = node.op else {
                unreachable!("a pack has no other leaves")
            };
            let (base, first) = match pack.feeds[input as usize] {
                Feed::Shared(place) => {
                    return smallvec![this.lanes.load_splat(Kind::Float, scratch, 8 * place)];
                }
                Feed::Scratch(place) => (scratch, place),
                Feed::Constants(position) => (constants, position),
            };
            let address = this.lanes.address(base, offset, 0);
            let load = |copy| this.lanes.load(Kind::Float, address, 8 * first + this.vector_offset(copy));
            (0..pack.copies).map(load).collect()
        });
        let address = self.lanes.address(scratch, offset, 0);
        for (value, place) in self.graph.output_values().zip(&pack.results) {
            for (copy, vector) in self.spread(value, pack.copies).into_iter().enumerate() {
                self.lanes.store(vector, address, 8 * place + self.vector_offset(copy));
            }
        }

        let stride = self.vector_offset(pack.copies) as i64;
        let (next, end) = (self.lanes.ir.ins().iadd_imm_u(offset, stride), self.lanes.word(8 * pack.len));
        let has_more = self.lanes.ir.ins().icmp(IntCC::UnsignedLessThan, next, end);
        self.lanes.ir.ins().brif(has_more, body, &[next.into()], done, &[]);
        self.lanes.ir.seal_block(body);
        self.enter(done);
        self.return_status(0);
    }
}
