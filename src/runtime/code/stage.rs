//! One graph with no reductions left, and its kernels, each compiled when it is first needed.

use std::sync::{Arc, OnceLock};

use super::kernel::{Kernel, Machine, get_or_make};
use crate::backend::Backend;
use crate::codegen::abi::{Entry, Words, local_offsets};
use crate::error::Result;
use crate::graph::{Graph, Op, Outcome, Storage};
use crate::interface::Input;

pub(crate) struct Stage {
    pub graph: Graph,
    pub(crate) inputs: Arc<[Input]>,
    pub(crate) words: Words,
    pub(crate) local_offsets: Vec<usize>,
    /// Which inputs it reads.
    pub(crate) reads: Vec<bool>,
    /// For each output, its count of slots.
    pub(crate) widths: Vec<usize>,
    /// The work in a row, or in one pass of a loop, in the units of `Op::cost`.
    pub(crate) cost: usize,
    /// The same where every slow path is taken.
    pub(crate) worst_cost: usize,
    /// Whether a row can take far longer than `cost` says.
    pub(crate) is_open_ended: bool,
    pub(crate) calls_host: bool,
    pub is_impure: bool,
    pub(crate) draws: bool,
    pub machine: Machine,
    kernels: [OnceLock<Kernel>; 3],
}

impl Stage {
    pub(crate) fn new(graph: Graph, inputs: Arc<[Input]>, machine: Machine) -> Self {
        let has = |test: fn(Op) -> bool| graph.nodes.iter().any(|node| test(node.op));
        let mut reads = vec![false; inputs.len()];
        for node in &graph.nodes {
            if let Op::Column { input, .. } | Op::Parameter { input, .. } = node.op {
                reads[input as usize] = true;
            }
        }
        let mut elements = 0;
        for storage in &graph.arrays {
            match storage {
                Storage::Table(input) => reads[*input as usize] = true,
                Storage::Local(len) => elements += len,
                Storage::Constant(values) => elements += values.len(),
            }
        }
        let total = |cost: fn(Op) -> u32| {
            1 + elements + graph.nodes.iter().map(|node| cost(node.op) as usize).sum::<usize>()
        };
        let width = |outcome: &Outcome| if let Outcome::Parts(parts) = outcome { parts.len() } else { 0 };
        Self {
            words: Words { inputs: inputs.len(), outputs: graph.outputs.len() },
            local_offsets: local_offsets(&graph),
            reads,
            widths: graph.outputs.iter().map(width).collect(),
            cost: total(Op::cost),
            worst_cost: total(Op::worst_cost),
            is_open_ended: has(|op| matches!(op, Op::Step(_) | Op::Host(..) | Op::TableLen(_))),
            calls_host: has(|op| matches!(op, Op::Host(..))),
            is_impure: graph.has_impure_calls(),
            draws: has(|op| op == Op::Row),
            kernels: Default::default(),
            machine,
            graph,
            inputs,
        }
    }

    /// The elements of all its local arrays, for one row.
    pub(crate) fn local_len(&self) -> usize {
        self.local_offsets[self.graph.arrays.len()]
    }

    /// The most rows to run between two looks for a cancel, however quick those before them were.
    pub(crate) fn most_rows_between_polls(&self) -> usize {
        /// About a twentieth of a second.
        const WORST_WORK: usize = 1 << 28;
        (WORST_WORK >> self.worst_cost.ilog2()).max(1)
    }

    /// Whether a batch goes through the single-row kernel, or the interpreter.
    pub fn runs_row_by_row(&self) -> bool {
        self.is_impure || self.machine.backend == Backend::Interpreter
    }

    #[inline]
    pub(crate) fn kernel(&self, entry: Entry) -> Result<&Kernel> {
        get_or_make(&self.kernels[entry as usize], || {
            let backend = if entry == Entry::Batch { self.machine.backend } else { Backend::Scalar };
            Kernel::compile(&self.graph, &self.inputs, entry, Machine { backend, ..self.machine })
        })
    }
}
