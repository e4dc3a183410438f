//! The innermost loop of a kernel that folds.
//!
//! ```text
//! for each line, for each group:
//!     what is the same in all steps
//!     state = empty
//!     for each step:
//!         load, compute, update the state
//!     store the state
//! ```
//!
//! Each lane has a state of its own, so the bits do not depend on the width. The graph's outputs are
//! the next states, and it reads the present ones as the columns that follow the ports.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder};
use smallvec::smallvec;

use super::abi::{CACHE_LINE, Frame, PortWords};
use super::control::arguments;
use super::key::{KernelKey, state_capacity};
use super::rows::HELD_ADDRESSES;
use super::{Copies, Generator};
use crate::graph::{Kind, Node, Op, Value};

/// The running state of a kernel that folds.
pub(crate) struct State {
    /// Each word before any row.
    pub empty: Vec<u64>,
    /// There are too many words for the registers, so each is updated where it is stored.
    pub is_in_memory: bool,
}

/// The ports at the present group.
struct Group<'k> {
    key: &'k KernelKey,
    lane: ir::Value,
    held: Vec<Option<ir::Value>>,
    /// Where its first word of state is stored.
    states: ir::Value,
}

impl Generator<'_> {
    pub(super) fn fold_rows(&mut self, key: &KernelKey, state: &State, row_start: usize) {
        self.for_each_line(key.ports.len() + 1, |this| {
            let second = this.lanes.word(this.target.group());
            this.for_each_group(second, Vec::new(), |this, [lane, _], nothing| {
                let group = this.locate_group(key, lane);
                this.statements(0..row_start, &mut |this, node| this.leaf_in(&group, node, &[]));
                this.take_steps(&group, state, row_start);
                nothing
            });
        });
    }

    fn locate_group<'k>(&mut self, key: &'k KernelKey, lane: ir::Value) -> Group<'k> {
        let states = self.port_word(key.ports.len(), offset_of!(PortWords, address));
        let states = self.lanes.address(states, lane, 3);
        let mut group = Group { key, lane, held: vec![None; key.ports.len()], states };
        let moves = |&port: &usize| key.ports[port].steps_like.is_some() && key.leader(port) == port;
        for port in (0..key.ports.len()).filter(moves).take(HELD_ADDRESSES) {
            group.held[port] = Some(self.address_in(&group, port, &[]));
        }
        group
    }

    fn take_steps(&mut self, group: &Group<'_>, state: &State, row_start: usize) {
        let (graph, key) = (self.graph, group.key);
        let words: Vec<Value> = graph.output_values().collect();
        let mut firsts = Vec::new();
        for (word, (&value, &bits)) in words.iter().zip(&state.empty).enumerate() {
            let empty: Copies = smallvec![self.lanes.constant(graph[value].kind, bits); self.target.copies];
            if state.is_in_memory { self.store_state(group, word, &empty) } else { firsts.push(empty) }
        }
        let steps = self.frame_field(offset_of!(Frame, steps));
        let leaders = (0..key.ports.len()).filter(|&port| key.ports[port].steps_like == Some(port as u32));
        let strides: Vec<_> =
            leaders.map(|port| (port, self.port_word(port, offset_of!(PortWords, step_stride)))).collect();
        firsts.push(smallvec![self.lanes.word(0)]);

        let (body, done) = (self.lanes.ir.create_block(), self.lanes.ir.create_block());
        self.lanes.ir.ins().jump(body, &arguments(&firsts));
        self.lanes.ir.switch_to_block(body);
        let mut running = self.parameters(body, &firsts);
        let step = running.pop().expect("the step is the last")[0];
        let mut offsets = vec![None; key.ports.len()];
        strides
            .iter()
            .for_each(|&(port, stride)| offsets[port] = Some(self.lanes.ir.ins().imul(step, stride)));
        if key.prefetch > 0 && self.lanes.is_wide() {
            for port in (0..key.ports.len()).filter(|&port| group.held[port].is_some()) {
                if key.ports[port].lane_stride >= CACHE_LINE as i16 {
                    self.prefetch_later_lane(group, port, step);
                } else {
                    let address = self.address_in(group, port, &offsets);
                    self.prefetch_port(key.ports[port], address, key.prefetch.into());
                }
            }
        }

        let mut leaf = |this: &mut Self, node: &Node| match node.op {
            Op::Column { input, .. } if input as usize >= key.ports.len() => {
                let word = input as usize - key.ports.len();
                running.get(word).cloned().unwrap_or_else(|| this.load_state(group, word, node.kind))
            }
            _ => this.leaf_in(group, node, &offsets),
        };
        let mut start = row_start;
        if state.is_in_memory {
            let mut in_order: Vec<usize> = (0..words.len()).collect();
            in_order.sort_by_key(|&word| words[word]);
            for word in in_order {
                self.statements(start..words[word].index() + 1, &mut leaf);
                start = words[word].index() + 1;
                let next = self.spread(words[word], self.target.copies);
                self.store_state(group, word, &next);
            }
        }
        self.statements(start..graph.nodes.len(), &mut leaf);

        let in_registers = &words[..running.len()];
        let mut nexts: Vec<Copies> =
            in_registers.iter().map(|&word| self.spread(word, self.target.copies)).collect();
        let step = self.lanes.ir.ins().iadd_imm_u(step, 1);
        nexts.push(smallvec![step]);
        let has_more = self.lanes.ir.ins().icmp(IntCC::UnsignedLessThan, step, steps);
        self.lanes.ir.ins().brif(has_more, body, &arguments(&nexts), done, &[]);
        self.lanes.ir.seal_block(body);
        self.enter(done);
        (0..in_registers.len()).for_each(|word| self.store_state(group, word, &nexts[word]));
    }

    /// Where each lane reads a line of its own, step `s` asks for the start of lane `s` of the next group.
    fn prefetch_later_lane(&mut self, group: &Group<'_>, port: usize, step: ir::Value) {
        /// What one lane reads of a dense line before its state is stored.
        const BYTES: usize = 256;
        let (first, stride) = (self.address_in(group, port, &[]), group.key.ports[port].lane_stride);
        let lane = self.lane_address(first, step, stride);
        for offset in (0..BYTES.min(stride as usize)).step_by(CACHE_LINE) {
            self.prefetch(lane, self.target.group() * stride as usize + offset);
        }
    }

    /// `offsets` says how far the ports that others step like have moved. It is empty at step 0.
    fn address_in(&mut self, group: &Group<'_>, port: usize, offsets: &[Option<ir::Value>]) -> ir::Value {
        let access = group.key.ports[port];
        let first = group.held[port].unwrap_or_else(|| {
            let line = self.port_word(port, offset_of!(PortWords, address));
            self.lane_address(line, group.lane, access.lane_stride)
        });
        let offset = access.steps_like.and_then(|leader| *offsets.get(leader as usize)?);
        offset.map_or(first, |offset| self.lanes.address(first, offset, 0))
    }

    fn leaf_in(&mut self, group: &Group<'_>, node: &Node, offsets: &[Option<ir::Value>]) -> Copies {
        let (Op::Column { input: port, part } | Op::Port { port, part, .. }) = node.op else {
            return self.shared_leaf(node.op, node.kind);
        };
        let address = self.address_in(group, group.key.leader(port as usize), offsets);
        self.load_port(group.key.ports[port as usize], part, node.kind, address)
    }

    fn state_offset(&self, word: usize, copy: usize) -> usize {
        8 * (word * state_capacity(self.graph.outputs.len()) + copy * self.target.lanes)
    }

    fn load_state(&mut self, group: &Group<'_>, word: usize, kind: Kind) -> Copies {
        (0..self.target.copies)
            .map(|copy| self.lanes.load(kind, group.states, self.state_offset(word, copy)))
            .collect()
    }

    fn store_state(&mut self, group: &Group<'_>, word: usize, copies: &[ir::Value]) {
        for (copy, &vector) in copies.iter().enumerate() {
            self.lanes.store(vector, group.states, self.state_offset(word, copy));
        }
    }
}
