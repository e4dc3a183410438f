//! A batch kernel's loop over groups of rows, and its loads and stores of columns.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder};
use rustc_hash::FxHashMap;
use smallvec::smallvec;

use super::abi::{CACHE_LINE, Frame, Intrinsic, Shuffle, Traffic};
use super::control::arguments;
use super::{Copies, Generator};
use crate::graph::{Kind, Node, Op, Outcome};
use crate::interface::{Input, Type};

/// Up to this many column addresses stay in registers. More are loaded where they are needed.
const HELD_ADDRESSES: usize = 8;
const PREFETCH_BYTES: usize = 1024;

/// Columns' addresses, by their positions in the words.
type Held = FxHashMap<usize, ir::Value>;

impl Generator<'_> {
    pub(super) fn batch(&mut self, inputs: &[Input], row_start: usize) {
        let graph = self.graph;
        let held = self.hold_addresses();
        let start = self.frame_field(offset_of!(Frame, start));
        let leaf_at = |this: &mut Self, node: &Node, offset| match node.op {
            Op::Column { input, part } => {
                let is_complex = inputs[input as usize].ty == Type::Complex;
                let address =
                    this.column_address(&held, this.words.input(input as usize), offset, is_complex);
                this.load_column(address, is_complex.then_some(part))
            }
            Op::Row => this.row_numbers(Some(offset)),
            op => this.shared_leaf(op, node.kind),
        };
        self.statements(0..row_start, &mut |this, node| leaf_at(this, node, start));
        let shared_steps = self.steps.map(|steps| self.lanes.ir.use_var(steps));
        let row = graph.iter().skip(row_start);
        let carries: Vec<_> = row.take_while(|(_, node)| node.op == Op::Carry).collect();
        let mut firsts: Vec<Copies> = carries.iter().map(|(_, node)| self.get(node.args[0])).collect();
        firsts.push(smallvec![start]);
        let stride = self.vector_offset(self.target.copies) as i64;
        let end = self.frame_field(offset_of!(Frame, end));
        let last = self.lanes.ir.ins().iadd_imm_s(end, -stride);

        let (body, done) = (self.lanes.ir.create_block(), self.lanes.ir.create_block());
        self.lanes.ir.ins().jump(body, &arguments(&firsts));
        self.lanes.ir.switch_to_block(body);
        let parameters = self.parameters(body, &firsts);
        let offset = parameters[carries.len()][0];
        carries.iter().zip(parameters).for_each(|((carry, _), copies)| self.values[carry.index()] = copies);
        if graph.nodes.iter().any(|node| matches!(node.op, Op::Host(..) | Op::Check(..) | Op::Step(_))) {
            self.lanes.store(offset, self.frame, offset_of!(Frame, progress));
        }
        if let Some(steps) = shared_steps {
            self.restart_steps(steps);
        }
        // The last group has no next one, and looks at itself again.
        let ahead = self.lanes.ir.ins().iadd_imm_u(offset, stride);
        let ahead = self.lanes.ir.ins().umin(ahead, last);
        self.statements(row_start..graph.nodes.len(), &mut |this, node| match node.op {
            Op::Ahead => leaf_at(this, &graph[node.args[0]], ahead),
            _ => leaf_at(this, node, offset),
        });
        self.store_outputs(inputs, &held, offset);

        let ends = &graph.nodes[graph.nodes.len() - carries.len()..];
        let mut nexts: Vec<Copies> = ends.iter().map(|node| self.get(node.args[1])).collect();
        let next = self.lanes.ir.ins().iadd_imm_u(offset, stride);
        nexts.push(smallvec![next]);
        let has_more = self.lanes.ir.ins().icmp(IntCC::UnsignedLessThan, next, end);
        self.lanes.ir.ins().brif(has_more, body, &arguments(&nexts), done, &[]);
        self.lanes.ir.seal_block(body);
        self.enter(done);
        self.return_status(0);
    }

    /// Loads the first few columns' addresses ahead of the loop.
    fn hold_addresses(&mut self) -> Held {
        let layout = self.words;
        let columns = self.graph.nodes.iter().filter_map(|node| match node.op {
            Op::Column { input, .. } => Some(layout.input(input as usize)),
            _ => None,
        });
        let words = self.frame_field(offset_of!(Frame, words));
        let mut held = FxHashMap::default();
        for word in columns.chain((0..layout.outputs).map(|output| layout.output(output))) {
            if held.len() < HELD_ADDRESSES {
                held.entry(word).or_insert_with(|| self.lanes.load_word(words, 8 * word));
            }
        }
        held
    }

    fn column_address(&mut self, held: &Held, word: usize, offset: ir::Value, is_complex: bool) -> ir::Value {
        let base = held.get(&word).copied().unwrap_or_else(|| {
            let words = self.frame_field(offset_of!(Frame, words));
            self.lanes.load_word(words, 8 * word)
        });
        self.lanes.address(base, offset, is_complex.into())
    }

    fn prefetch_columns(&mut self, inputs: &[Input], held: &Held, offset: ir::Value) {
        for (position, input) in inputs.iter().enumerate() {
            let word = self.words.input(position);
            if !held.contains_key(&word) {
                continue;
            }
            let address = self.column_address(held, word, offset, input.ty == Type::Complex);
            for line in (0..input.ty.slots() * self.vector_offset(self.target.copies)).step_by(CACHE_LINE) {
                let ahead = self.lanes.ir.ins().iadd_imm_u(address, (PREFETCH_BYTES + line) as i64);
                self.lanes.call_intrinsic(Intrinsic::Prefetch, &[ahead], None);
            }
        }
    }

    fn load_column(&mut self, address: ir::Value, part: Option<u8>) -> Copies {
        let copies = self.target.copies;
        let load =
            |this: &mut Self, vector| this.lanes.load(Kind::Float, address, this.vector_offset(vector));
        let load_copy = |copy| match part {
            None => load(self, copy),
            Some(part) => {
                let (low, high) = (load(self, 2 * copy), load(self, 2 * copy + 1));
                self.lanes.shuffle(if part == 0 { Shuffle::Even } else { Shuffle::Odd }, low, high)
            }
        };
        (0..copies).map(load_copy).collect()
    }

    /// Nothing is stored before every input is loaded, so an output may be an input.
    fn store_outputs(&mut self, inputs: &[Input], held: &Held, offset: ir::Value) {
        if !self.lanes.is_wide() || self.words.outputs > HELD_ADDRESSES {
            return self.store_columns(held, offset, false);
        }
        let [distant, streamed, cached, after] = [(); 4].map(|()| self.lanes.ir.create_block());
        [distant, streamed].into_iter().for_each(|block| self.lanes.ir.set_cold_block(block));
        let traffic = self.frame_field(offset_of!(Frame, traffic));
        self.lanes.ir.ins().brif(traffic, distant, &[], cached, &[]);
        self.enter(distant);
        self.prefetch_columns(inputs, held, offset);
        let is_streamed =
            self.lanes.ir.ins().icmp_imm_u(IntCC::UnsignedGreaterThan, traffic, Traffic::Distant as i64);
        self.lanes.ir.ins().brif(is_streamed, streamed, &[], cached, &[]);
        for block in [streamed, cached] {
            self.enter(block);
            self.store_columns(held, offset, block == streamed);
            self.lanes.ir.ins().jump(after, &[]);
        }
        self.enter(after);
    }

    fn store_columns(&mut self, held: &Held, offset: ir::Value, is_streamed: bool) {
        for (output, outcome) in self.graph.outputs.iter().enumerate() {
            let Outcome::Parts(parts) = outcome else { unreachable!("a batch has no array outputs") };
            let address = self.column_address(held, self.words.output(output), offset, parts.len() == 2);
            let mut vectors = self.spread(parts[0], self.target.copies);
            if let Some(&imaginary) = parts.get(1) {
                let pairs = vectors.into_iter().zip(self.spread(imaginary, self.target.copies));
                let halves = [Shuffle::ZipLow, Shuffle::ZipHigh];
                vectors =
                    pairs.flat_map(|(re, im)| halves.map(|half| self.lanes.shuffle(half, re, im))).collect();
            }
            for (position, vector) in vectors.into_iter().enumerate() {
                let distance = self.vector_offset(position);
                if is_streamed {
                    let address = self.lanes.ir.ins().iadd_imm_u(address, distance as i64);
                    self.lanes.call_intrinsic(Intrinsic::Stream, &[vector, address], None);
                } else {
                    self.lanes.store(vector, address, distance);
                }
            }
        }
    }
}
