//! Additions to accumulators, which must be made in the order of the rows, and only once their group cannot fail.
//!
//! So a group holds them on the stack, and at its end makes them a row at a time. The corners of a cell, or the
//! elements of a vector, share their addresses but for a term that is the same in all rows:
//!
//! ```text
//! addresses   p0 p1 p2 p3
//! values      a0 a1 a2 a3        for each row r:   [s + pr] += ar;  [t + pr] += br
//! values      b0 b1 b2 b3
//! ```
//!
//! The kernel's key may send them to the runtime's log instead, as where they must wait for another thread's.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder};
use rustc_hash::FxHashMap;
use smallvec::smallvec;

use super::abi::{ENTRY_HEADER, Frame, Loops, Request, Task, entry_words};
use super::simd::elements::exact_kind;
use super::{Copies, Generator, pick};
use crate::array::ElementType;
use crate::graph::{Kind, Op, Value};

/// An addition that waits for the end of its group. It has two places in the spare memory.
#[derive(Clone, Copy)]
pub(super) struct Held {
    deposit: Value,
    element: ElementType,
    values: usize,
    addresses: usize,
    form: Form,
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    /// It stores the second term of its address.
    Leading,
    /// An earlier one has stored that.
    Following,
    /// It stores the whole address, since some rows may not make it.
    Whole,
}

impl Generator<'_> {
    /// Makes room for the additions to these arrays.
    pub(super) fn hold_deposits(&mut self, sums: &[(u32, ElementType)]) {
        let (mut held, mut leaders) = (Vec::new(), FxHashMap::default());
        let (mut end, bytes, mut branches) = (self.spare_bytes, 8 * self.target.group(), 0);
        let mut room = || (end, end += bytes).0;
        for (deposit, node) in self.graph.iter() {
            branches += i32::from(node.op == Op::If) - i32::from(node.op == Op::EndIf);
            let Op::Deposit(addition) = node.op else { continue };
            let Some(&(_, element)) = sums.iter().find(|&&(sink, _)| sink == addition.sink) else { continue };
            let (addresses, form) = match leaders.get(&node.args[2]) {
                _ if branches > 0 || self.divergent[node.args[1].index()] => (room(), Form::Whole),
                Some(&addresses) => (addresses, Form::Following),
                None => (*leaders.entry(node.args[2]).or_insert(room()), Form::Leading),
            };
            held.push(Held { deposit, element, values: room(), addresses, form });
        }
        (self.held, self.spare_bytes) = (held, end);
    }

    /// Starts a group, whose branches may be skipped. Zeros keep the idle words from becoming slow to add to.
    pub(super) fn clear_deposits(&mut self) {
        for held in self.held.clone().into_iter().filter(|held| held.form == Form::Whole) {
            let (idle, zero) = (self.idle_addresses(), self.lanes.constant(Kind::Int, 0));
            self.store_spare(held.addresses, &[idle]);
            self.store_spare(held.values, &[zero]);
        }
    }

    pub(super) fn deposit(&mut self, deposit: Value, array: u32) {
        let Ok(position) = self.held.binary_search_by_key(&deposit, |held| held.deposit) else {
            return self.log_deposit(deposit, array);
        };
        let (held, args) = (self.held[position], &self.graph[deposit].args);
        let addresses = match held.form {
            Form::Leading => Some(self.get(args[2])),
            Form::Following => None,
            Form::Whole => Some(self.whole_addresses(deposit)),
        };
        addresses.inspect(|addresses| self.store_spare(held.addresses, addresses));
        let values = self.get(args[0]);
        self.store_spare(held.values, &values);
    }

    /// Ends a group that starts at `lane`. A line that is shorter than a vector has its `last` row.
    pub(super) fn make_deposits(&mut self, lane: ir::Value, last: Option<ir::Value>) {
        if self.held.is_empty() {
            return;
        }
        let (group, all) = (self.target.group(), self.held.clone());
        let shared_term = |held: &Held| match held.form {
            Form::Whole => self.lanes.word(0),
            _ => self.shared_word(self.graph[held.deposit].args[1]),
        };
        let shared: Vec<ir::Value> = all.iter().map(shared_term).collect();
        // A group that overlaps the one before starts with rows that are done.
        let zero = self.lanes.word(0);
        let behind = self.lanes.ir.ins().isub(zero, lane);
        let first = self.lanes.ir.ins().band_imm_u(behind, group as i64 - 1);
        let end = match last {
            Some(last) => self.lanes.ir.ins().iadd_imm_u(last, 1),
            None => self.lanes.word(group),
        };

        let spare = self.spare(0);
        let (start, row) = self.begin_turns(&[smallvec![first]]);
        let (words, mut own_terms) = (self.lanes.address(spare, row[0][0], 3), FxHashMap::default());
        for (Held { element, values, addresses, .. }, shared) in all.into_iter().zip(shared) {
            let own = *own_terms.entry(addresses).or_insert_with(|| self.lanes.load_word(words, addresses));
            let place = self.lanes.address(own, shared, 0);
            // A `float32` is rounded once, after its sum with a `float64`.
            let stored = exact_kind(element).expect("a kernel can load it");
            let (add, kind) = if stored.is_float() { (Op::Add, Kind::Float) } else { (Op::IntAdd, stored) };
            let old = self.lanes.splat_element(element, kind, place, 0);
            let value = self.lanes.load_splat(kind, words, values);
            let sum = self.lanes.primitive(add, kind, [old, value, value]);
            let sum = self.lanes.convert(sum, kind, stored);
            self.lanes.store_first(sum, element.size(), place);
        }
        let next = self.lanes.ir.ins().iadd_imm_u(row[0][0], 1);
        self.turn_while_less([next, end], start, &[smallvec![next]]);
        self.lanes.ir.seal_block(start);
    }

    fn store_spare(&mut self, offset: usize, copies: &[ir::Value]) {
        let spare = self.spare(0);
        for copy in 0..self.target.copies {
            self.lanes.store(pick(copies, copy), spare, offset + self.vector_offset(copy));
        }
    }

    /// Each lane has a word of its own, so that no addition waits for another.
    fn idle_addresses(&mut self) -> ir::Value {
        let first = self.lanes.load_splat(Kind::Int, self.frame, offset_of!(Frame, log.idle));
        if self.target.lanes == 1 {
            return first;
        }
        let offsets = self.lanes.vector(Kind::Int, |lane| 8 * lane as u64);
        self.lanes.ir.ins().iadd(first, offsets)
    }

    /// Those of inactive lanes are idle.
    fn whole_addresses(&mut self, deposit: Value) -> Copies {
        let [first, second] = [1, 2].map(|term| self.get(self.graph[deposit].args[term]));
        let copies = 0..self.target.copies;
        let address = |copy: usize| {
            let address = self.lanes.ir.ins().iadd(pick(&first, copy), pick(&second, copy));
            let Some(active) = self.active.as_ref().map(|active| active[copy]) else { return address };
            let idle = self.idle_addresses();
            self.lanes.select(Kind::Int, active, address, idle)
        };
        copies.map(address).collect()
    }

    /// Writes an entry of the log, after asking for room if there is none.
    fn log_deposit(&mut self, deposit: Value, array: u32) {
        let group = self.target.group();
        let [next, last] =
            [offset_of!(Frame, log.next), offset_of!(Frame, log.last)].map(|at| self.frame_field(at));
        let is_full = self.lanes.ir.ins().icmp(IntCC::UnsignedGreaterThan, next, last);
        let after = self.begin_rare(is_full, &[]);
        let exchange = self.exchange(3 * self.target.copies);
        self.send(Request { task: Task::MakeRoom, rows: group, operands: 0 }, exchange);
        let (status, failure) = (self.lanes.load_word(exchange, 0), self.failure_block());
        self.lanes.ir.ins().brif(status, failure, &[], after, &[]);
        self.enter(after);

        let entry = self.frame_field(offset_of!(Frame, log.next));
        let [line, lane] = [offset_of!(Loops, failed_line), offset_of!(Loops, failed_lane)]
            .map(|at| self.frame_field(offset_of!(Frame, loops) + at));
        for (position, word) in [line, lane, self.lanes.word(array as usize)].into_iter().enumerate() {
            self.lanes.store(word, entry, 8 * position);
        }
        let (values, addresses) = (self.get(self.graph[deposit].args[0]), self.whole_addresses(deposit));
        for (copy, addresses) in addresses.into_iter().enumerate() {
            let offset = 8 * ENTRY_HEADER + self.vector_offset(copy);
            self.lanes.store(addresses, entry, offset);
            self.lanes.store(pick(&values, copy), entry, offset + 8 * group);
        }
        let next = self.lanes.ir.ins().iadd_imm_u(entry, 8 * entry_words(group) as i64);
        self.lanes.store(next, self.frame, offset_of!(Frame, log.next));
    }
}
