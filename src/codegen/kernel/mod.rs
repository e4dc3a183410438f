//! A batch kernel: the loops around the graphs of its passes, and the loads and stores of their ports.
//!
//! Several passes go through a *bundle* of lines in turn, while that is in the first cache. Then the kernel moves
//! all their ports on to the next bundle.

mod fold;
pub(crate) mod key;
mod loops;
mod map;
mod merges;
pub(crate) mod ports;
mod records;
mod states;

use std::mem::offset_of;

use cranelift_codegen::ir::{self, InstBuilder};
use smallvec::smallvec;

use super::abi::{Bundles, Frame, Loops, Target, word_signature};
use super::entry::define;
use super::{Generator, KernelIr};
use crate::graph::passes::schedule::Schedule;
use key::KernelKey;
pub(crate) use states::State;

/// It stores a value for each row, and folds if it has a `state`.
pub(crate) struct KernelPass<'a> {
    pub schedule: Schedule,
    pub key: &'a KernelKey,
    pub state: Option<State>,
    pub target: Target,
}

/// The passes must have vectors of one size. If there are several, none may fail.
pub(crate) fn generate_batch(passes: &[KernelPass<'_>]) -> KernelIr {
    let (first, mut rest) = (&passes[0], None);
    let function =
        define(word_signature(first.target.convention, 1, 1), first.target.lanes, |mut lanes, parameters| {
            lanes.has_silent_spare_lanes = true;
            let mut generator = Generator::new(&first.schedule.graph, first.target, lanes, parameters[0]);
            if passes.len() == 1 {
                generator.pass(first);
            } else {
                let (start, _) = generator.begin_turns(&[]);
                for (position, pass) in passes.iter().enumerate() {
                    generator = generator.followed_by(&pass.schedule.graph, pass.target);
                    let bundles = generator.bundles();
                    let loops = generator.lanes.load_word(bundles, offset_of!(Bundles, passes));
                    generator.loops = (loops, position * size_of::<Loops>());
                    generator.pass(pass);
                }
                generator.next_bundle(start, passes.iter().map(|pass| pass.key.ports.len()).sum());
            }
            generator.return_status(0);
            rest = Some(generator.finish());
        });
    rest.expect("the body was generated").with(function)
}

impl Generator<'_> {
    fn pass(&mut self, KernelPass { schedule, key, state, .. }: &KernelPass<'_>) {
        self.is_strided = key.has_lanes_apart();
        match state {
            Some(state) => self.fold_rows(key, state, schedule.row_start),
            None => self.map_rows(key, schedule.row_start),
        }
    }

    fn bundles(&mut self) -> ir::Value {
        self.frame_field(offset_of!(Frame, loops) + offset_of!(Loops, bundles))
    }

    /// Moves so many ports on and goes back to `start`, unless that was the last bundle.
    fn next_bundle(&mut self, start: ir::Block, ports: usize) {
        let ([more, done], bundles) = ([(); 2].map(|()| self.lanes.ir.create_block()), self.bundles());
        let left = self.lanes.load_word(bundles, offset_of!(Bundles, later));
        self.lanes.ir.ins().brif(left, more, &[], done, &[]);

        self.enter(more);
        let left = self.lanes.ir.ins().iadd_imm_s(left, -1);
        self.lanes.store(left, bundles, offset_of!(Bundles, later));
        let lists = [offset_of!(Bundles, addresses), offset_of!(Bundles, advances)];
        let (lists, zero) = (lists.map(|list| self.lanes.load_word(bundles, list)), self.lanes.word(0));
        let (moving, port) = self.begin_turns(&[smallvec![zero]]);
        let places = lists.map(|list| self.lanes.address(list, port[0][0], 3));
        let [address, advance] = places.map(|place| self.lanes.load_word(place, 0));
        let moved = self.lanes.ir.ins().iadd(address, advance);
        self.lanes.store(moved, places[0], 0);
        let (next, end) = (self.lanes.ir.ins().iadd_imm_u(port[0][0], 1), self.lanes.word(ports));
        self.turn_while_less([next, end], moving, &[smallvec![next]]);
        self.lanes.ir.ins().jump(start, &[]);
        self.lanes.ir.seal_block(moving);
        self.lanes.ir.seal_block(start);
        self.enter(done);
    }
}
