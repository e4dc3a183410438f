//! A kernel that stores a value for each row.
//!
//! ```text
//! for each line:
//!     what is the same along the line
//!     for each group:
//!         load, compute, store
//! ```
//!
//! Where an output lies on an input, the rows of the last group are saved first. They are put back before that
//! group runs, so the rows that it shares with the one before start from the same values.

use std::mem::offset_of;

use cranelift_codegen::ir::{self, InstBuilder};

use super::key::KernelKey;
use super::loops::{At, Line};
use crate::codegen::Generator;
use crate::codegen::abi::{Frame, Loops};
use crate::graph::Op;

impl Generator<'_> {
    pub(super) fn map_rows(&mut self, key: &KernelKey, row_start: usize) {
        let graph = self.graph;
        let can_fail = graph.nodes.iter().any(|node| node.op.can_fail());
        let note_progress = |this: &mut Self, value, field: usize| {
            if can_fail {
                this.lanes.store(value, this.frame, offset_of!(Frame, loops) + field);
            }
        };
        let may_overlap = (2..=key.largest_group).contains(&self.target.group());
        let in_place: Vec<usize> =
            (0..key.ports.len()).filter(|&port| key.ports[port].is_in_place && may_overlap).collect();
        self.spare_bytes = in_place.len() * self.saved_bytes();
        self.hold_deposits(&key.sums);

        self.for_each_line(key, |this, line| {
            let zero = this.lanes.word(0);
            note_progress(this, line.number.unwrap_or(zero), offset_of!(Loops, failed_line));
            note_progress(this, zero, offset_of!(Loops, failed_lane));
            this.restart_steps(zero);
            this.statements(0..row_start, &mut |this, node| {
                this.leaf_at(line, node, At { lane: zero, step: None })
            });
            let shared_steps = this.steps.map(|steps| this.lanes.ir.use_var(steps));
            let last = this.loop_field(offset_of!(Loops, last_group));
            this.copy_last_group(line, &in_place, last, true);

            let row = graph.iter().skip(row_start);
            let carries: Vec<_> = row.take_while(|(_, node)| node.op == Op::Carry).collect();
            let firsts = carries.iter().map(|(_, node)| this.get(node.args[0])).collect();
            let group = |this: &mut Self, lane: ir::Value, carried: Vec<_>| {
                carries
                    .iter()
                    .zip(carried)
                    .for_each(|((carry, _), copies)| this.values[carry.index()] = copies);
                note_progress(this, lane, offset_of!(Loops, failed_lane));
                if let Some(steps) = shared_steps {
                    this.restart_steps(steps);
                }
                // The last group has no next one, and looks at itself again.
                let next = this.lanes.ir.ins().iadd_imm_u(lane, this.target.group() as i64);
                let [at, ahead] =
                    [lane, this.lanes.ir.ins().umin(next, last)].map(|lane| At { lane, step: None });
                this.prefetch_ports(line, at, graph.outputs.len());
                this.clear_deposits();
                this.statements(row_start..graph.nodes.len(), &mut |this, node| match node.op {
                    Op::Ahead => this.leaf_at(line, &graph[node.args[0]], ahead),
                    _ => this.leaf_at(line, node, at),
                });
                this.store_outputs(line, key.ports.len() - graph.outputs.len(), &graph.outputs, at);
                this.make_deposits(lane, line.short_rows.is_some().then_some(last));
                let ends = &graph.nodes[graph.nodes.len() - carries.len()..];
                ends.iter().map(|node| this.get(node.args[1])).collect()
            };
            this.for_each_group(line, firsts, group, |this, last| {
                this.copy_last_group(line, &in_place, last, false)
            });
        });
    }

    /// The room for one group of complex rows.
    fn saved_bytes(&self) -> usize {
        16 * self.target.group()
    }

    fn copy_last_group(&mut self, line: &Line<'_>, ports: &[usize], last: ir::Value, is_saved: bool) {
        for (position, &port) in ports.iter().enumerate() {
            let own = self.span(line, port, At { lane: last, step: None });
            let spare = own.packed_at(self.spare(position * self.saved_bytes()));
            if is_saved { self.copy_group(&own, &spare) } else { self.copy_group(&spare, &own) }
        }
    }
}
