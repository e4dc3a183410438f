//! A kernel that folds.
//!
//! ```text
//! for each line, for each leaf, for each group:
//!     what is the same in all steps
//!     state = empty
//!     for each step of the leaf:
//!         load, compute, update the state
//!     store the state in the leaf's plane
//! ```
//!
//! Each lane has a state of its own, so the bits do not depend on the width. Lanes are different results, or
//! strands of one line. Then a step is a row for each strand, and the last leaf takes the rows that are left over
//! in one more step. That overlaps the one before, so the strands with no new row get their states back:
//!
//! ```text
//! 10 rows in 4 strands     step 1: 0 1 2 3     step 2: 4 5 6 7     the tail: . . 8 9
//! ```
//!
//! The graph's last outputs are the next states, and it reads the present ones as the columns that follow the ports.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder};
use smallvec::smallvec;

use super::key::KernelKey;
use super::loops::{At, Line};
use crate::codegen::abi::{Loops, STEPS};
use crate::codegen::control::arguments;
use crate::codegen::{Copies, Generator};
use crate::costs::bits::{LEAF_STEPS, MOST_STRANDS};
use crate::graph::{Kind, Node, Op, Value};

/// The running state of a kernel that folds.
pub(crate) struct State {
    /// Each word before any row.
    pub empty: Vec<(Kind, u64)>,
    /// There are too many words for the registers, so each is updated in the kernel's spare memory.
    pub is_in_memory: bool,
}

/// Flags for the lanes of a tail, of 32 or of 64 bits: they turn true at the middle.
static NEW_ROWS: [u32; 4 * MOST_STRANDS] = {
    let (mut flags, mut at) = ([0; 4 * MOST_STRANDS], 2 * MOST_STRANDS);
    while at < flags.len() {
        (flags[at], at) = (1, at + 1);
    }
    flags
};

/// A group within a leaf.
struct Leaf<'l> {
    line: &'l Line<'l>,
    state: &'l State,
    lane: ir::Value,
    /// Its rows along the steps, apart from a tail.
    rows: [ir::Value; 2],
}

/// The two copies of the state in the spare memory.
#[derive(Clone, Copy)]
enum Area {
    Running,
    BeforeTail,
}

impl Generator<'_> {
    pub(super) fn fold_rows(&mut self, key: &KernelKey, state: &State, row_start: usize) {
        let (leaf_rows, port) = (LEAF_STEPS * key.strands.unwrap_or(1), key.ports.len() - 1);
        self.spare_bytes = 2 * state.empty.len() * self.word_bytes();
        self.for_each_line(key, |this, line| {
            let zero = this.lanes.word(0);
            let (start, carried) = this.begin_turns(&[smallvec![zero, zero]]);
            let (first, plane) = (carried[0][0], carried[0][1]);
            let whole = this.loop_field(offset_of!(Loops, whole_steps));
            let end = this.lanes.ir.ins().iadd_imm_u(first, leaf_rows as i64);
            let end = this.lanes.ir.ins().umin(end, whole);
            let group = |this: &mut Self, lane, nothing| {
                let leaf = Leaf { line, state, lane, rows: [first, end] };
                this.statements(0..row_start, &mut |this, node| {
                    this.leaf_at(line, node, At { lane, step: None })
                });
                let running = this.take_steps(&leaf, row_start);
                this.store_state(&leaf, plane, running);
                nothing
            };
            this.for_each_group(line, Vec::new(), group, |_, _| {});
            let stride = this.stride(line, port, STEPS);
            let next = this.lanes.ir.ins().iadd(plane, stride);
            this.turn_while_less([end, whole], start, &[smallvec![end, next]]);
            this.lanes.ir.seal_block(start);
        });
    }

    /// Gives the words of the state, unless they are in memory.
    fn take_steps(&mut self, leaf: &Leaf<'_>, row_start: usize) -> Vec<Copies> {
        let (strands, state, [first, end]) = (leaf.line.key.strands.unwrap_or(1), leaf.state, leaf.rows);
        let empty =
            |this: &mut Self, (kind, bits)| smallvec![this.lanes.constant(kind, bits); this.target.copies];
        let mut firsts: Vec<Copies> = Vec::new();
        if state.is_in_memory {
            self.for_each_word(state, |this, word, offset| {
                let copies = empty(this, word);
                this.store_word(state, Area::Running, offset, &copies);
            });
        } else {
            firsts.extend(state.empty.iter().map(|&word| empty(self, word)));
        }
        let first = if strands > 1 { self.lanes.ir.ins().iadd(first, leaf.lane) } else { first };
        let at = |row| {
            if strands > 1 { At { lane: row, step: None } } else { At { lane: leaf.lane, step: Some(row) } }
        };
        // Strands need no such addresses, since their steps are dense.
        let stepping = if strands > 1 { Vec::new() } else { leaf.line.stepping() };
        let addresses = stepping.iter().map(|&port| self.address_at(leaf.line, port, at(first)));
        firsts.push([first, end].into_iter().chain(addresses).collect());

        let (start, mut running) = self.begin_turns(&firsts);
        let bounds = running.pop().expect("the rows are the last");
        let line = leaf.line.at_step(&bounds[2..]);
        let mut nexts = self.take_step(&Leaf { line: &line, ..*leaf }, at(bounds[0]), &running, row_start);
        let next = self.lanes.ir.ins().iadd_imm_u(bounds[0], strands as i64);
        let moved = stepping.iter().zip(&bounds[2..]).map(|(&port, &address)| {
            let stride = self.stride(&line, port, STEPS);
            self.lanes.ir.ins().iadd(address, stride)
        });
        nexts.push([next, bounds[1]].into_iter().chain(moved).collect());
        self.turn_while_less([next, bounds[1]], start, &nexts);
        nexts.pop();
        let nexts = if strands > 1 { self.take_tail(leaf, start, bounds[1], nexts) } else { nexts };
        self.lanes.ir.seal_block(start);
        nexts
    }

    fn take_step(&mut self, leaf: &Leaf<'_>, at: At, running: &[Copies], row_start: usize) -> Vec<Copies> {
        let (graph, line, state) = (self.graph, leaf.line, leaf.state);
        let (ports, (outputs, words)) =
            (line.key.ports.len(), graph.outputs.split_at(graph.outputs.len() - state.empty.len()));
        let words: Vec<Value> = words.iter().map(|word| word.parts()[0]).collect();
        self.prefetch_ports(line, at, outputs.len() + 1);
        let mut load = |this: &mut Self, node: &Node| match node.op {
            Op::Column { input, .. } if let Some(word) = (input as usize).checked_sub(ports) => {
                running.get(word).cloned().unwrap_or_else(|| {
                    let offset = this.lanes.word(word * this.word_bytes());
                    this.load_word(state, Area::Running, offset, node.kind)
                })
            }
            _ => this.leaf_at(line, node, at),
        };
        let mut start = row_start;
        let mut in_memory: Vec<usize> = (running.len()..words.len()).collect();
        in_memory.sort_by_key(|&word| words[word]);
        for word in in_memory {
            self.statements(start..words[word].index() + 1, &mut load);
            start = words[word].index() + 1;
            let (next, offset) =
                (self.spread(words[word], self.target.copies), self.lanes.word(word * self.word_bytes()));
            self.store_word(state, Area::Running, offset, &next);
        }
        self.statements(start..graph.nodes.len(), &mut load);
        self.store_outputs(line, ports - 1 - outputs.len(), outputs, at);
        words[..running.len()].iter().map(|&word| self.spread(word, self.target.copies)).collect()
    }

    /// Follows the steps that have reached `end`. It goes back to `steps` for a tail, with an end of 0.
    fn take_tail(
        &mut self,
        leaf: &Leaf<'_>,
        steps: ir::Block,
        end: ir::Value,
        running: Vec<Copies>,
    ) -> Vec<Copies> {
        let [whole, tail, restore, done] = [(); 4].map(|()| self.lanes.ir.create_block());
        let (state, strands) = (leaf.state, leaf.line.key.strands.unwrap_or(1));
        let offset_of_word = |this: &mut Self, word: usize| this.lanes.word(word * this.word_bytes());
        self.lanes.ir.ins().brif(end, whole, &[], restore, &[]);

        self.enter(whole);
        let tail_start = self.loop_field(offset_of!(Loops, tail_start));
        let is_done = self.lanes.ir.ins().icmp(IntCC::UnsignedLessThan, end, tail_start);
        self.lanes.ir.ins().brif(is_done, done, &arguments(&running), tail, &[]);

        self.enter(tail);
        for (word, copies) in running.iter().enumerate() {
            let offset = offset_of_word(self, word);
            self.store_word(state, Area::BeforeTail, offset, copies);
        }
        self.for_each_word(state, |this, (kind, _), offset| {
            let copies = this.load_word(state, Area::Running, offset, kind);
            this.store_word(state, Area::BeforeTail, offset, &copies);
        });
        let (rows, zero) = (self.loop_field(offset_of!(Loops, steps)), self.lanes.word(0));
        let first = self.lanes.ir.ins().iadd(rows, leaf.lane);
        let first = self.lanes.ir.ins().iadd_imm_s(first, -(strands as i64));
        let again = [running.clone(), vec![smallvec![first, zero]]].concat();
        self.lanes.ir.ins().jump(steps, &arguments(&again));

        self.enter(restore);
        let is_old = self.old_rows(leaf, strands);
        let blend = |this: &mut Self, kind, offset, new: &[ir::Value]| -> Copies {
            let old = this.load_word(state, Area::BeforeTail, offset, kind);
            (0..new.len()).map(|copy| this.lanes.select(kind, is_old[copy], old[copy], new[copy])).collect()
        };
        self.for_each_word(state, |this, (kind, _), offset| {
            let new = this.load_word(state, Area::Running, offset, kind);
            let copies = blend(this, kind, offset, &new);
            this.store_word(state, Area::Running, offset, &copies);
        });
        let mut blended = Vec::new();
        for (word, copies) in running.iter().enumerate() {
            let offset = offset_of_word(self, word);
            blended.push(blend(self, state.empty[word].0, offset, copies));
        }
        self.join(done, &blended)
    }

    /// The lanes of a tail whose rows an earlier step has had.
    fn old_rows(&mut self, leaf: &Leaf<'_>, strands: usize) -> Copies {
        let (kind, size) = (self.lanes.lane_kind(), usize::from(self.lanes.lane_kind().width() / 8));
        let [rows, whole] =
            [offset_of!(Loops, steps), offset_of!(Loops, whole_steps)].map(|field| self.loop_field(field));
        let left = self.lanes.ir.ins().isub(rows, whole);
        let index = self.lanes.ir.ins().iadd(left, leaf.lane);
        let flags = self
            .lanes
            .word(NEW_ROWS.as_ptr().expose_provenance() + size_of_val(&NEW_ROWS) / 2 - strands * size);
        let flags = self.lanes.address(flags, index, size.ilog2());
        let copies = self.target.copies;
        let is_zero = |copy| {
            let (flags, zero) =
                (self.lanes.load(kind, flags, self.vector_offset(copy)), self.lanes.constant(kind, 0));
            self.lanes.compare(Op::IntEq, flags, zero)
        };
        (0..copies).map(is_zero).collect()
    }

    /// Stores each word, widened, in the plane that lies so many bytes after the first.
    fn store_state(&mut self, leaf: &Leaf<'_>, plane: ir::Value, running: Vec<Copies>) {
        let (line, state) = (leaf.line, leaf.state);
        let mut span = self.span(line, line.key.ports.len() - 1, At { lane: leaf.lane, step: None });
        span.address = self.lanes.ir.ins().iadd(span.address, plane);
        let stride = self.loop_field(offset_of!(Loops, word_stride));
        for (copies, &(kind, _)) in running.iter().zip(&state.empty) {
            self.store_widened(&span, kind, copies);
            span.address = self.lanes.ir.ins().iadd(span.address, stride);
        }
        let first = span.address;
        self.for_each_word(state, |this, (kind, _), offset| {
            let shift = i64::from(this.word_bytes().ilog2());
            let word = this.lanes.ir.ins().ushr_imm_u(offset, shift);
            let distance = this.lanes.ir.ins().imul(word, stride);
            span.address = this.lanes.ir.ins().iadd(first, distance);
            let copies = this.load_word(state, Area::Running, offset, kind);
            this.store_widened(&span, kind, &copies);
        });
    }

    /// Generates `body` for the words of a state that is in memory, each with its offset there. Equal words share a
    /// loop, so that thousands of sums are quick to compile.
    fn for_each_word(&mut self, state: &State, mut body: impl FnMut(&mut Self, (Kind, u64), ir::Value)) {
        let (mut first, bytes) = (0, self.word_bytes());
        for equal in state.empty.chunk_by(|a, b| a == b).filter(|_| state.is_in_memory) {
            let [offset, end] = [first, first + equal.len()].map(|word| self.lanes.word(word * bytes));
            first += equal.len();
            if equal.len() == 1 {
                body(self, equal[0], offset);
                continue;
            }
            let (start, carried) = self.begin_turns(&[smallvec![offset]]);
            body(self, equal[0], carried[0][0]);
            let next = self.lanes.ir.ins().iadd_imm_u(carried[0][0], bytes as i64);
            self.turn_while_less([next, end], start, &[smallvec![next]]);
            self.lanes.ir.seal_block(start);
        }
    }

    /// The bytes of one word of the state, with all its copies.
    fn word_bytes(&self) -> usize {
        self.vector_offset(self.target.copies)
    }

    fn word_address(&mut self, state: &State, area: Area, offset: ir::Value) -> ir::Value {
        let start = self.spare(area as usize * state.empty.len() * self.word_bytes());
        self.lanes.ir.ins().iadd(start, offset)
    }

    fn load_word(&mut self, state: &State, area: Area, offset: ir::Value, kind: Kind) -> Copies {
        let address = self.word_address(state, area, offset);
        (0..self.target.copies).map(|copy| self.lanes.load(kind, address, self.vector_offset(copy))).collect()
    }

    fn store_word(&mut self, state: &State, area: Area, offset: ir::Value, copies: &[ir::Value]) {
        let address = self.word_address(state, area, offset);
        for (copy, &vector) in copies.iter().enumerate() {
            self.lanes.store(vector, address, self.vector_offset(copy));
        }
    }
}
