//! The loops over lines and over groups of rows, and where each port is within them.
//!
//! No kernel touches memory past an array. The last group of a line ends where the line does, so it may overlap
//! the one before. In a line that is shorter than a vector, the spare lanes repeat its last row.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder};
use smallvec::{SmallVec, smallvec};

use super::key::KernelKey;
use crate::codegen::abi::{LANES, LINES, Loops, PortStrides, STEPS};
use crate::codegen::control::arguments;
use crate::codegen::{Copies, Generator};
use crate::costs::tuning::HELD_ADDRESSES;

/// The ports on the present line.
#[derive(Clone)]
pub(super) struct Line<'k> {
    pub key: &'k KernelKey,
    pub number: Option<ir::Value>,
    held: Vec<Option<Held>>,
    /// The row of each lane, if the line is shorter than a vector.
    pub short_rows: Option<SmallVec<[ir::Value; 4]>>,
}

impl Line<'_> {
    pub fn holds(&self, port: usize) -> bool {
        self.held[port].is_some()
    }

    /// The ports whose addresses a loop over steps carries.
    pub fn stepping(&self) -> Vec<usize> {
        (0..self.held.len()).filter(|&port| self.holds(port) && self.key.ports[port].steps).collect()
    }

    /// The same line within one step, at which those ports have these addresses.
    pub fn at_step(&self, addresses: &[ir::Value]) -> Self {
        let mut line = self.clone();
        for (port, &address) in self.stepping().into_iter().zip(addresses) {
            line.held[port] = self.held[port].map(|held| Held { address, is_at_group: true, ..held });
        }
        line
    }
}

/// What is in registers of a port: its address, and the strides that the kernel does not know.
#[derive(Clone, Copy)]
struct Held {
    address: ir::Value,
    /// The address is that of the present group, and not of the line's start.
    is_at_group: bool,
    strides: [Option<ir::Value>; 3],
}

/// A group within a line.
#[derive(Clone, Copy)]
pub(super) struct At {
    pub lane: ir::Value,
    pub step: Option<ir::Value>,
}

impl Generator<'_> {
    pub(super) fn loop_field(&mut self, offset: usize) -> ir::Value {
        self.lanes.load_word(self.loops.0, self.loops.1 + offset)
    }

    pub(super) fn stride(&mut self, line: &Line<'_>, port: usize, along: usize) -> ir::Value {
        line.held[port]
            .and_then(|held| held.strides[along])
            .unwrap_or_else(|| self.stride_in_frame(port, along))
    }

    fn stride_in_frame(&mut self, port: usize, along: usize) -> ir::Value {
        let strides = self.loop_field(offset_of!(Loops, strides));
        self.lanes.load_word(strides, port * size_of::<PortStrides>() + 8 * along)
    }

    fn first_address(&mut self, port: usize) -> ir::Value {
        let addresses = self.loop_field(offset_of!(Loops, addresses));
        self.lanes.load_word(addresses, 8 * port)
    }

    /// Where a port has the first lane of a group, or where its record has.
    pub(super) fn address_at(&mut self, line: &Line<'_>, port: usize, At { lane, step }: At) -> ir::Value {
        let (port, access) = (line.key.leader(port), line.key.ports[port]);
        let mut address = line.held[port].map_or_else(|| self.first_address(port), |held| held.address);
        if line.held[port].is_some_and(|held| held.is_at_group) {
            return address;
        }
        let mut advance = |this: &mut Self, count: ir::Value, along: usize| {
            let stride = this.stride(line, port, along);
            address = this.lanes.advanced(address, count, stride);
        };
        if let (Some(number), None) = (line.number, line.held[port]) {
            advance(self, number, LINES);
        }
        if let Some(step) = step.filter(|_| access.steps) {
            advance(self, step, STEPS);
        }
        match access.lane_stride {
            _ if line.short_rows.is_some() => address,
            None => (advance(self, lane, LANES), address).1,
            Some(0) => address,
            Some(stride) if stride.is_power_of_two() => self.lanes.address(address, lane, stride.ilog2()),
            Some(stride) => {
                let stride = self.lanes.word(stride.into());
                self.lanes.advanced(address, lane, stride)
            }
        }
    }

    /// Generates `body` for each line.
    pub(super) fn for_each_line(&mut self, key: &KernelKey, body: impl FnOnce(&mut Self, &Line<'_>)) {
        let mut line = Line { key, number: None, held: vec![None; key.ports.len()], short_rows: None };
        if key.largest_group < self.target.lanes {
            let last = self.loop_field(offset_of!(Loops, last_group));
            let row = |lane| {
                let lane = self.lanes.word(lane);
                self.lanes.ir.ins().umin(last, lane)
            };
            line.short_rows = Some((0..self.target.lanes).map(row).collect());
        }
        let moves =
            |&port: &usize| (key.ports[port].diverges() || key.ports[port].steps) && key.leader(port) == port;
        let held: Vec<usize> = (0..key.ports.len()).filter(moves).take(HELD_ADDRESSES).collect();
        for &port in &held {
            let access = key.ports[port];
            let mut strides = [None; 3];
            strides[LANES] = access.lane_stride.is_none().then(|| self.stride_in_frame(port, LANES));
            strides[STEPS] =
                (access.steps && key.strands == Some(1)).then(|| self.stride_in_frame(port, STEPS));
            line.held[port] = Some(Held { address: self.first_address(port), is_at_group: false, strides });
        }
        if !key.has_lines {
            return body(self, &line);
        }

        let addresses = line.held.iter().flatten().map(|held| held.address);
        let firsts = [addresses.chain([self.lanes.word(0)]).collect()];
        let (start, carried) = self.begin_turns(&firsts);
        let (&number, addresses) = carried[0].split_last().expect("the line is counted");
        line.held.iter_mut().flatten().zip(addresses).for_each(|(held, &address)| held.address = address);
        line.number = Some(number);
        body(self, &line);

        let strides = self.loop_field(offset_of!(Loops, strides));
        let moved = |(&port, &address): (&usize, &ir::Value)| {
            let stride = self.lanes.load_word(strides, port * size_of::<PortStrides>() + 8 * LINES);
            self.lanes.ir.ins().iadd(address, stride)
        };
        let mut nexts: Copies = held.iter().zip(addresses).map(moved).collect();
        let (number, lines) =
            (self.lanes.ir.ins().iadd_imm_u(number, 1), self.loop_field(offset_of!(Loops, lines)));
        nexts.push(number);
        self.turn_while_less([number, lines], start, &[nexts]);
        self.lanes.ir.seal_block(start);
    }

    /// Generates `body` for each group of a line. It is given the group's first lane and values that start as
    /// `firsts`, and gives their next ones. `before_overlap` precedes a last group that overlaps.
    pub(super) fn for_each_group(
        &mut self,
        line: &Line<'_>,
        mut firsts: Vec<Copies>,
        body: impl FnOnce(&mut Self, ir::Value, Vec<Copies>) -> Vec<Copies>,
        before_overlap: impl FnOnce(&mut Self, ir::Value),
    ) {
        let (zero, group) = (self.lanes.word(0), self.target.group());
        if line.short_rows.is_some()
            || line.key.strands.is_some_and(|strands| strands > 1 && strands == group)
        {
            body(self, zero, firsts);
            return;
        }
        let last = self.loop_field(offset_of!(Loops, last_group));
        let end = self.lanes.ir.ins().iadd_imm_u(last, 1);
        firsts.push(smallvec![zero]);
        let (start, mut carried) = self.begin_turns(&firsts);
        let lane = carried.pop().expect("the lane is the last")[0];
        let mut nexts = body(self, lane, carried);

        let next = self.lanes.ir.ins().iadd_imm_u(lane, group as i64);
        nexts.push(smallvec![next]);
        self.turn_while_less([next, end], start, &nexts);
        if group > 1 && line.key.strands <= Some(1) {
            let (overlap, done) = (self.lanes.ir.create_block(), self.lanes.ir.create_block());
            let whole = self.lanes.ir.ins().iadd_imm_u(last, group as i64);
            let has_rest = self.lanes.ir.ins().icmp(IntCC::UnsignedLessThan, next, whole);
            self.lanes.ir.ins().brif(has_rest, overlap, &[], done, &[]);
            self.enter(overlap);
            before_overlap(self, last);
            *nexts.last_mut().expect("the lane is the last") = smallvec![last];
            self.lanes.ir.ins().jump(start, &arguments(&nexts));
            self.enter(done);
        }
        self.lanes.ir.seal_block(start);
    }

    /// Starts a loop, and gives its block and what it carries. The caller seals the block.
    pub(in crate::codegen) fn begin_turns(&mut self, firsts: &[Copies]) -> (ir::Block, Vec<Copies>) {
        let start = self.lanes.ir.create_block();
        self.lanes.ir.ins().jump(start, &arguments(firsts));
        self.lanes.ir.switch_to_block(start);
        (start, self.parameters(start, firsts))
    }

    pub(in crate::codegen) fn turn_while_less(
        &mut self,
        [count, end]: [ir::Value; 2],
        start: ir::Block,
        nexts: &[Copies],
    ) {
        let (has_more, after) =
            (self.lanes.ir.ins().icmp(IntCC::UnsignedLessThan, count, end), self.lanes.ir.create_block());
        self.lanes.ir.ins().brif(has_more, start, &arguments(nexts), after, &[]);
        self.enter(after);
    }
}
