//! Reads and writes array elements. An inactive lane's index may be anything, so it is never used.
//!
//! An element of a table is a word. One of a local array is a vector for each copy.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder};
use smallvec::smallvec;

use super::abi::{Frame, Task};
use super::{Copies, Generator, pick};
use crate::graph::{ArrayId, Kind, Op, Storage, Value};

impl Generator<'_> {
    pub(super) fn load_element(&mut self, load: Value, array: ArrayId) -> Copies {
        let (index, kind) = (self.graph[load].args[0], self.graph[load].kind);
        if let Storage::Output { position, element } = *self.graph.storage(array) {
            let addresses = self.output_addresses(position, self.graph[load].args[1], index);
            return self.read_lanes(addresses, element, kind);
        }
        let is_local = matches!(self.graph.storage(array), Storage::Local(_));
        let base = self.array_address(array);
        if self.divergent[index.index()] {
            let positions = self.positions(index, is_local);
            let shift = if is_local { self.lane_shift() } else { 3 };
            return positions
                .iter()
                .map(|&position| self.lanes.gather_values(kind, base, position, shift))
                .collect();
        }
        let address = self.shared_element(base, index, is_local);
        if !is_local {
            return smallvec![self.lanes.load_splat(kind, address, 0)];
        }
        (0..self.target.copies).map(|copy| self.lanes.load(kind, address, self.vector_offset(copy))).collect()
    }

    pub(super) fn store_element(&mut self, store: Value, array: ArrayId) {
        let args = &self.graph[store].args;
        if let Storage::Output { position, element } = *self.graph.storage(array) {
            let addresses = self.output_addresses(position, args[2], args[0]);
            return self.write_lanes(addresses, element, args[1]);
        }
        let base = self.array_address(array);
        let (mut kind, mut values) = (self.graph[args[1]].kind, self.get(args[1]));
        if self.target.lanes == 1 && kind.is_32_bit() {
            // The runtime may read a single row's array, as words.
            values = smallvec![self.lanes.as_words(kind, values[0])];
            kind = Kind::Int;
        }
        if !self.divergent[args[0].index()] {
            let address = self.shared_element(base, args[0], true);
            return self.store_active(kind, address, &values);
        }
        // An inactive lane is sent to its own first element, and writes back what it finds there.
        for (copy, positions) in self.positions(args[0], true).into_iter().enumerate() {
            let mut vector = pick(&values, copy);
            if let Some(active) = self.active.as_ref().map(|active| active[copy]) {
                let first = self.lanes.load(kind, base, self.vector_offset(copy));
                vector = self.lanes.select(kind, active, vector, first);
            }
            let exchange = self.exchange(2);
            let [from, to] = [0, 1].map(|vector| self.exchange_offset(vector));
            self.lanes.store(vector, exchange, from);
            self.lanes.store_words(self.lanes.lane_kind(), positions, exchange, to);
            let shift = self.lane_shift();
            for lane in 0..self.target.lanes {
                let position = self.lanes.load_word(exchange, to + 8 * lane);
                let address = self.lanes.address(base, position, shift);
                if self.target.is_narrow {
                    let bits = self.lanes.load_bytes(4, kind, exchange, from + 4 * lane);
                    self.lanes.store_bytes(4, bits, address, 0);
                } else {
                    let bits = self.lanes.load_word(exchange, from + 8 * lane);
                    self.lanes.store(bits, address, 0);
                }
            }
        }
    }

    pub(super) fn clear_array(&mut self, clear: Value, array: ArrayId) {
        if let Storage::Output { position, .. } = *self.graph.storage(array) {
            let active = self.active.clone();
            self.request(
                Task::Clear(position),
                active.as_deref(),
                &self.graph[clear].args,
                self.target.copies,
            );
            return;
        }
        let stride = self.vector_offset(self.target.copies);
        let [base, end] = [array.0, array.0 + 1].map(|array| self.local_address(array as usize));
        let (body, after) = (self.lanes.ir.create_block(), self.lanes.ir.create_block());
        let address = self.lanes.ir.append_block_param(body, ir::types::I64);
        let has_any = self.lanes.ir.ins().icmp(IntCC::UnsignedLessThan, base, end);
        self.lanes.ir.ins().brif(has_any, body, &[base.into()], after, &[]);
        self.lanes.ir.switch_to_block(body);
        let kind = self.lanes.lane_kind().float();
        let zero = self.lanes.constant(kind, 0);
        self.store_active(kind, address, &[zero]);
        let next = self.lanes.ir.ins().iadd_imm_u(address, stride as i64);
        let has_more = self.lanes.ir.ins().icmp(IntCC::UnsignedLessThan, next, end);
        self.lanes.ir.ins().brif(has_more, body, &[next.into()], after, &[]);
        self.lanes.ir.seal_block(body);
        self.enter(after);
    }

    /// Stores one element of a local array for every active lane.
    fn store_active(&mut self, kind: Kind, address: ir::Value, values: &[ir::Value]) {
        for copy in 0..self.target.copies {
            let (offset, mut vector) = (self.vector_offset(copy), pick(values, copy));
            if let Some(active) = self.active.as_ref().map(|active| active[copy]) {
                let old = self.lanes.load(kind, address, offset);
                vector = self.lanes.select(kind, active, vector, old);
            }
            self.lanes.store(vector, address, offset);
        }
    }

    /// The address of an element whose index is the same in every lane.
    fn shared_element(&mut self, base: ir::Value, index: Value, is_local: bool) -> ir::Value {
        let shift = if is_local { self.lane_shift() + self.target.group().ilog2() } else { 3 };
        if let Op::Const(index) = self.graph[index].op {
            let offset = self.lanes.word((index << shift) as usize);
            return self.lanes.address(base, offset, 0);
        }
        let index = self.shared_word(index);
        self.lanes.address(base, index, shift)
    }

    /// Each lane's distance from the array's start, in values. An inactive lane gets index 0, which
    /// exists because some active lane has passed its check.
    fn positions(&mut self, index: Value, is_local: bool) -> Copies {
        let (kind, mut positions) = (self.lanes.lane_kind(), self.get(index));
        for (copy, position) in positions.iter_mut().enumerate() {
            *position = self.lanes.convert(*position, self.graph[index].kind, kind);
            if let Some(active) = self.active.as_ref().map(|active| active[copy]) {
                let zero = self.lanes.constant(kind, 0);
                *position = self.lanes.select(kind, active, *position, zero);
            }
            if is_local {
                let shift = Op::Shl(self.target.group().ilog2() as u8);
                let element = self.lanes.primitive(shift, kind, [*position; 3]);
                let first_lane = copy * self.target.lanes;
                let lane = self.lanes.vector(kind, |lane| (first_lane + lane) as u64);
                *position = self.lanes.ir.ins().iadd(element, lane);
            }
        }
        positions
    }

    fn array_address(&mut self, array: ArrayId) -> ir::Value {
        match self.graph.storage(array) {
            Storage::Constant(values) => self.lanes.word(values.as_ptr().expose_provenance()),
            Storage::Buckets(input) => {
                let words = self.frame_field(offset_of!(Frame, words));
                self.lanes.load_word(words, 8 * super::abi::buckets_word(*input))
            }
            Storage::Table(input) => {
                let words = self.frame_field(offset_of!(Frame, words));
                self.lanes.load_word(words, 8 * super::abi::input_word(*input))
            }
            Storage::Output { .. } => unreachable!("each row has an address of its own"),
            Storage::Local(_) => self.local_address(array.0 as usize),
        }
    }

    /// Where the local array at a position starts, or else where the last one ends.
    fn local_address(&mut self, array: usize) -> ir::Value {
        let locals = self.frame_field(offset_of!(Frame, locals));
        let shift = self.lane_shift() + self.target.group().ilog2();
        if let Some(offsets) = &self.local_offsets {
            let offset = self.lanes.word(offsets[array] << shift);
            return self.lanes.address(locals, offset, 0);
        }
        let offsets = self.frame_field(offset_of!(Frame, local_offsets));
        let offset = self.lanes.load_word(offsets, 8 * array);
        self.lanes.address(locals, offset, shift)
    }

    pub(super) fn vector_offset(&self, vector: usize) -> usize {
        vector * self.lanes.vector_bytes()
    }

    /// The logarithm of a lane's bytes.
    pub(super) fn lane_shift(&self) -> u32 {
        if self.target.is_narrow { 2 } else { 3 }
    }
}
