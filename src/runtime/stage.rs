//! One graph with no reductions left, and its kernels, each compiled when it is first needed.

use std::sync::{Arc, OnceLock};

use super::engine::Engine;
use super::kernel::{Kernel, get_or_make};
use crate::backend::Backend;
use crate::codegen::abi::{Entry, Words, local_offsets};
use crate::error::Result;
use crate::graph::{Graph, Op, Outcome, Storage};
use crate::interface::Input;

pub(crate) struct Stage {
    pub graph: Graph,
    pub(super) inputs: Arc<[Input]>,
    pub(super) words: Words,
    pub(super) local_offsets: Vec<usize>,
    /// Which inputs it reads.
    pub(super) reads: Vec<bool>,
    /// For each output, its count of slots.
    pub(super) widths: Vec<usize>,
    /// The work in a row, or in one pass of a loop, in the units of `Op::cost`.
    pub(super) cost: usize,
    /// Whether a row can take far longer than `cost` says.
    pub(super) is_open_ended: bool,
    pub(super) calls_host: bool,
    pub is_impure: bool,
    pub(super) draws: bool,
    kernels: [OnceLock<Kernel>; 3],
}

impl Stage {
    pub(super) fn new(graph: Graph, inputs: Arc<[Input]>) -> Self {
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
        let width = |outcome: &Outcome| if let Outcome::Parts(parts) = outcome { parts.len() } else { 0 };
        Self {
            words: Words { inputs: inputs.len(), outputs: graph.outputs.len() },
            local_offsets: local_offsets(&graph),
            reads,
            widths: graph.outputs.iter().map(width).collect(),
            cost: 1 + elements + graph.nodes.iter().map(|node| node.op.cost() as usize).sum::<usize>(),
            is_open_ended: has(|op| matches!(op, Op::Step(_) | Op::Host(..) | Op::TableLen(_))),
            calls_host: has(|op| matches!(op, Op::Host(..))),
            is_impure: graph.has_impure_calls(),
            draws: has(|op| op == Op::Row),
            kernels: Default::default(),
            graph,
            inputs,
        }
    }

    /// The elements of all its local arrays, for one row.
    pub(super) fn local_len(&self) -> usize {
        self.local_offsets[self.graph.arrays.len()]
    }

    /// Whether a batch goes through the single-row kernel, or the interpreter.
    pub fn runs_row_by_row(&self, engine: &Engine) -> bool {
        self.is_impure || engine.options.backend == Backend::Interpreter
    }

    #[inline]
    pub(super) fn kernel(&self, engine: &Engine, entry: Entry) -> Result<&Kernel> {
        get_or_make(&self.kernels[entry as usize], || {
            let backend = if entry == Entry::Batch { engine.options.backend } else { Backend::Scalar };
            Kernel::compile(&self.graph, &self.inputs, entry, backend)
        })
    }
}
