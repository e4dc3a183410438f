//! A batch kernel's loops over lines and over groups of rows.
//!
//! ```text
//! for each line:
//!     what is the same along the line
//!     for each group:           the last one ends where the line does, so it may overlap the one before
//!         load, compute, store
//!     move each port to the next line
//! ```
//!
//! Where rows may run twice, the second group can also overlap the first, so that all later ones are
//! aligned. A kernel that folds has a third loop inside the groups: see `steps`.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder};
use smallvec::smallvec;

use super::abi::{CACHE_LINE, Frame, PortWords, Traffic};
use super::control::arguments;
use super::key::{Access, KernelKey};
use super::ports::port_offset;
use super::{Copies, Generator};
use crate::graph::{Node, Op, Outcome};

/// Up to this many ports have their addresses in registers. More are loaded where they are needed.
pub(super) const HELD_ADDRESSES: usize = 8;
const PREFETCH_BYTES: usize = 1024;

/// The ports on the present line.
struct Line<'k> {
    key: &'k KernelKey,
    held: Vec<Option<ir::Value>>,
}

impl Generator<'_> {
    /// Generates `line` inside the loop over lines, which moves this many ports.
    pub(super) fn for_each_line(&mut self, ports: usize, line: impl FnOnce(&mut Self)) {
        self.lanes.has_silent_spare_lanes = true;
        let (start, next, done) =
            (self.lanes.ir.create_block(), self.lanes.ir.create_block(), self.lanes.ir.create_block());
        self.lanes.ir.ins().jump(start, &[]);
        self.lanes.ir.switch_to_block(start);
        line(self);

        let lines = self.frame_field(offset_of!(Frame, lines_after));
        self.lanes.ir.ins().brif(lines, next, &[], done, &[]);
        self.enter(next);
        let lines = self.lanes.ir.ins().iadd_imm_s(lines, -1);
        self.lanes.store(lines, self.frame, offset_of!(Frame, lines_after));
        let table = self.frame_field(offset_of!(Frame, ports));
        for port in (0..ports).map(port_offset) {
            let address = self.lanes.load_word(table, port + offset_of!(PortWords, address));
            let stride = self.lanes.load_word(table, port + offset_of!(PortWords, line_stride));
            let moved = self.lanes.ir.ins().iadd(address, stride);
            self.lanes.store(moved, table, port + offset_of!(PortWords, address));
        }
        self.lanes.ir.ins().jump(start, &[]);
        self.lanes.ir.seal_block(start);
        self.enter(done);
        self.return_status(0);
    }

    /// Generates `group` inside the loop over a line's groups, of which the second starts at the lane
    /// `second`. It is given the group's first lane, that of the next group, and values that start as
    /// `firsts`, and gives their next ones.
    pub(super) fn for_each_group(
        &mut self,
        second: ir::Value,
        mut firsts: Vec<Copies>,
        group: impl FnOnce(&mut Self, [ir::Value; 2], Vec<Copies>) -> Vec<Copies>,
    ) {
        let last = self.frame_field(offset_of!(Frame, last_group));
        firsts.extend([smallvec![second], smallvec![self.lanes.word(0)]]);
        let (body, done) = (self.lanes.ir.create_block(), self.lanes.ir.create_block());
        self.lanes.ir.ins().jump(body, &arguments(&firsts));
        self.lanes.ir.switch_to_block(body);
        let mut carried = self.parameters(body, &firsts);
        let [lane, next] = [(); 2].map(|()| carried.pop().expect("the lanes are the last")[0]);
        let next = self.lanes.ir.ins().umin(next, last);

        let mut nexts = group(self, [lane, next], carried);
        let after_next = self.lanes.ir.ins().iadd_imm_u(next, self.target.group() as i64);
        nexts.extend([smallvec![after_next], smallvec![next]]);
        let has_more = self.lanes.ir.ins().icmp(IntCC::UnsignedLessThan, lane, last);
        self.lanes.ir.ins().brif(has_more, body, &arguments(&nexts), done, &[]);
        self.lanes.ir.seal_block(body);
        self.enter(done);
    }

    /// A kernel that stores a value for each row.
    pub(super) fn map_rows(&mut self, key: &KernelKey, row_start: usize) {
        let graph = self.graph;
        let can_fail =
            graph.nodes.iter().any(|node| matches!(node.op, Op::Host(..) | Op::Check(..) | Op::Step(_)));
        let note_progress = |this: &mut Self, lane| {
            if can_fail {
                this.lanes.store(lane, this.frame, offset_of!(Frame, progress));
            }
        };
        self.for_each_line(key.ports.len(), |this| {
            let (line, zero) = (this.hold_addresses(key), this.lanes.word(0));
            note_progress(this, zero);
            this.restart_steps(zero);
            this.statements(0..row_start, &mut |this, node| this.leaf_at(&line, node, zero));
            let shared_steps = this.steps.map(|steps| this.lanes.ir.use_var(steps));
            let row = graph.iter().skip(row_start);
            let carries: Vec<_> = row.take_while(|(_, node)| node.op == Op::Carry).collect();
            let firsts = carries.iter().map(|(_, node)| this.get(node.args[0])).collect();

            let second = this.second_group(&line);
            this.for_each_group(second, firsts, |this, [lane, next], carried| {
                carries
                    .iter()
                    .zip(carried)
                    .for_each(|((carry, _), copies)| this.values[carry.index()] = copies);
                note_progress(this, lane);
                if let Some(steps) = shared_steps {
                    this.restart_steps(steps);
                }
                // The last group has no next one, and looks at itself again.
                this.statements(row_start..graph.nodes.len(), &mut |this, node| match node.op {
                    Op::Ahead => this.leaf_at(&line, &graph[node.args[0]], next),
                    _ => this.leaf_at(&line, node, lane),
                });
                this.store_outputs(&line, lane);
                let ends = &graph.nodes[graph.nodes.len() - carries.len()..];
                ends.iter().map(|node| this.get(node.args[1])).collect()
            });
        });
    }

    /// The lane from which the dense port with the widest elements is aligned. An output wins a tie,
    /// since a store that straddles two cache lines costs more than a load.
    fn second_group(&mut self, line: &Line<'_>) -> ir::Value {
        let group = self.lanes.word(self.target.group());
        let size_if_dense = |(port, access): (usize, &Access)| {
            access
                .element
                .map(|element| (element.size(), port))
                .filter(|&(size, _)| size as i16 == access.lane_stride)
        };
        let widest = line.key.ports.iter().enumerate().filter_map(size_if_dense).max();
        let Some((size, port)) = widest.filter(|_| self.lanes.is_wide()) else { return group };
        let (zero, minus_one) = (self.lanes.word(0), self.lanes.word(usize::MAX));
        let (address, most) =
            (self.address_at(line, port, zero), self.frame_field(offset_of!(Frame, most_overlap)));
        let high_bits = i64::from(usize::BITS - CACHE_LINE.min(size * self.target.group()).ilog2());
        let low = self.lanes.ir.ins().ishl_imm_u(address, high_bits);
        let overlap = self.lanes.ir.ins().ushr_imm_u(low, high_bits + i64::from(size.ilog2()));
        let overlap = self.lanes.ir.ins().umin(overlap, most);
        let back = self.lanes.ir.ins().imul(overlap, minus_one);
        self.lanes.ir.ins().iadd(group, back)
    }

    fn hold_addresses<'k>(&mut self, key: &'k KernelKey) -> Line<'k> {
        let mut held = vec![None; key.ports.len()];
        let moves = |&port: &usize| key.ports[port].lane_stride != 0 && key.leader(port) == port;
        for port in (0..held.len()).filter(moves).take(HELD_ADDRESSES) {
            held[port] = Some(self.port_word(port, offset_of!(PortWords, address)));
        }
        Line { key, held }
    }

    fn address_at(&mut self, line: &Line<'_>, port: usize, lane: ir::Value) -> ir::Value {
        let start = line.held[port].unwrap_or_else(|| self.port_word(port, offset_of!(PortWords, address)));
        self.lane_address(start, lane, line.key.ports[port].lane_stride)
    }

    fn leaf_at(&mut self, line: &Line<'_>, node: &Node, lane: ir::Value) -> Copies {
        let (Op::Column { input: port, part } | Op::Port { port, part, .. }) = node.op else {
            return self.shared_leaf(node.op, node.kind);
        };
        let address = self.address_at(line, line.key.leader(port as usize), lane);
        self.load_port(line.key.ports[port as usize], part, node.kind, address)
    }

    /// Nothing is stored before every input is loaded, so an output may be an input.
    fn store_outputs(&mut self, line: &Line<'_>, lane: ir::Value) {
        let outputs = self.graph.outputs.len();
        if !self.lanes.is_wide() || outputs > HELD_ADDRESSES {
            return self.store_group(line, lane, false);
        }
        let [distant, streamed, cached, after] = [(); 4].map(|()| self.lanes.ir.create_block());
        [distant, streamed].into_iter().for_each(|block| self.lanes.ir.set_cold_block(block));
        let traffic = self.frame_field(offset_of!(Frame, traffic));
        self.lanes.ir.ins().brif(traffic, distant, &[], cached, &[]);
        self.enter(distant);
        for port in (0..line.held.len() - outputs).filter(|&port| line.held[port].is_some()) {
            let address = self.address_at(line, port, lane);
            self.prefetch_port(line.key.ports[port], address, PREFETCH_BYTES);
        }
        let is_streamed =
            self.lanes.ir.ins().icmp_imm_u(IntCC::UnsignedGreaterThan, traffic, Traffic::Distant as i64);
        self.lanes.ir.ins().brif(is_streamed, streamed, &[], cached, &[]);
        for block in [streamed, cached] {
            self.enter(block);
            self.store_group(line, lane, block == streamed);
            self.lanes.ir.ins().jump(after, &[]);
        }
        self.enter(after);
    }

    fn store_group(&mut self, line: &Line<'_>, lane: ir::Value, is_streamed: bool) {
        let graph = self.graph;
        for (port, outcome) in (line.held.len() - graph.outputs.len()..).zip(&graph.outputs) {
            let Outcome::Parts(parts) = outcome else { unreachable!("a batch has no array outputs") };
            let address = self.address_at(line, port, lane);
            self.store_port(line.key.ports[port], parts, address, is_streamed);
        }
    }
}
