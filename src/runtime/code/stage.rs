//! One graph with no reductions left, and its kernels, each compiled when it is first needed.

use std::sync::Arc;

use super::cache::{Cache, get_or_make};
use super::kernel::{Kernel, Machine, Purpose};
use super::uneven::Uneven;
use crate::array::ElementType;
use crate::backend::Backend;
use crate::codegen::abi::{Entry, has_open_locals, local_offsets};
use crate::codegen::kernel::key::KernelKey;
use crate::codegen::passes::lane_width::can_be_narrow;
use crate::codegen::simd::elements::{can_load, can_store, own_element};
use crate::costs::bits::{ELEMENT_WORK, LEAF_STEPS, MOST_STRANDS, WORTH_NARROWING};
use crate::error::Result;
use crate::graph::derivative::haste::words_behind_alarms;
use crate::graph::nest::fold::Fold;
use crate::graph::nest::fold_graphs::{row_outputs, with_narrow_operands};
use crate::graph::{Graph, Kind, Measure, Node, Op, Outcome, Storage};
use crate::interface::Input;
use crate::runtime::fork::OnceBox;

/// A column that a stage reads or writes. They stand in the order that `codegen::kernel::key` gives.
pub(crate) struct Port {
    /// Its position among the stage's inputs, unless it is an output.
    pub input: Option<usize>,
    pub kind: Kind,
    /// What holds its values as they are.
    pub element: ElementType,
}

impl Port {
    /// Whether a kernel can convert between such elements and the port's values.
    pub fn takes(&self, element: ElementType) -> bool {
        let can_convert = if self.input.is_some() { can_load } else { can_store };
        element == self.element
            || (element.is_complex() == self.element.is_complex() && can_convert(element, self.kind))
    }
}

pub(crate) struct Stage {
    pub graph: Graph,
    pub(crate) inputs: Arc<[Input]>,
    pub ports: Vec<Port>,
    /// What its last outputs are the operands of. Those have no ports.
    pub folds: Vec<Fold>,
    /// If it can fold without its alarms for zero factors, the words of state that must then be numbers.
    pub hasty_words: Vec<usize>,
    /// Its kernels can have lanes of 32 bits.
    pub can_be_narrow: bool,
    /// Only the states of its folds have 64 bits, and its rows gain enough from narrow lanes to run apart from them.
    pub has_narrow_operands: bool,
    /// Those of its local arrays, unless some length is open.
    pub(crate) local_offsets: Option<Vec<usize>>,
    /// Which inputs it reads.
    pub(crate) reads: Vec<bool>,
    /// For each output, its count of slots.
    pub(crate) widths: Vec<usize>,
    /// The work in a row, or in one pass of a loop, in the units of `Op::cost`.
    pub(crate) cost: usize,
    /// The same where every slow path is taken.
    pub(crate) worst_cost: usize,
    most_rows_between_polls: usize,
    /// Whether a row can take far longer than `cost` says.
    pub(crate) is_open_ended: bool,
    pub(crate) calls_host: bool,
    pub is_impure: bool,
    /// It adds to an array that all rows share.
    pub deposits: bool,
    pub(crate) draws: bool,
    pub can_fail: bool,
    pub machine: Machine,
    kernels: [OnceBox<Kernel>; 2],
    batch_kernels: Cache<KernelKey, Arc<Kernel>>,
    uneven: OnceBox<Option<Uneven<Arc<Stage>>>>,
}

impl Stage {
    pub(crate) fn new(graph: Graph, inputs: Arc<[Input]>, machine: Machine) -> Self {
        Self::with_folds(graph, inputs, Vec::new(), machine)
    }

    pub fn with_folds(graph: Graph, inputs: Arc<[Input]>, folds: Vec<Fold>, machine: Machine) -> Self {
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
                Storage::Table(input) | Storage::Buckets(input) => reads[*input as usize] = true,
                Storage::Local(len) => elements += len.constant().unwrap_or(0),
                Storage::Output { .. } => {}
                Storage::Constant(values) => elements += values.len(),
            }
        }
        let total = |cost: fn(Op) -> u32| {
            1 + elements + graph.nodes.iter().map(|node| cost(node.op) as usize).sum::<usize>()
        };
        let width = |outcome: &Outcome| if let Outcome::Parts(parts) = outcome { parts.len() } else { 0 };
        let (worst_cost, can_fail) = (total(Op::worst_cost), has(Op::can_fail));
        let is_narrow = can_be_narrow(&graph);
        let has_narrow_operands = !(folds.is_empty() || is_narrow || has(|op| op == Op::Alarm))
            && graph
                .nodes
                .iter()
                .filter(|node| node.kind.is_32_bit())
                .map(|node| node.op.cost())
                .sum::<u32>()
                >= WORTH_NARROWING
            && can_be_narrow(&with_narrow_operands(&graph, &folds));
        let may_be_hasty = !folds.is_empty() && row_outputs(&graph, &folds) == 0;
        Self {
            ports: ports(&graph, &inputs, &folds),
            hasty_words: may_be_hasty
                .then(|| words_behind_alarms(&graph, &folds))
                .flatten()
                .unwrap_or_default(),
            can_be_narrow: is_narrow,
            has_narrow_operands,
            folds,
            most_rows_between_polls: most_rows_between_polls(&graph, worst_cost),
            can_fail,
            batch_kernels: Cache::default(),
            uneven: OnceBox::new(),
            local_offsets: (!has_open_locals(&graph)).then(|| local_offsets(&graph, |_| 0)),
            reads,
            widths: graph.outputs.iter().map(width).collect(),
            cost: total(Op::cost),
            worst_cost,
            is_open_ended: has(|op| matches!(op, Op::Step(_) | Op::Host(..))) || has_open_loops(&graph),
            calls_host: has(|op| matches!(op, Op::Host(..))),
            is_impure: graph.has_impure_calls(),
            deposits: graph.accumulates(),
            draws: has(|op| op == Op::Row),
            kernels: Default::default(),
            machine,
            graph,
            inputs,
        }
    }

    /// Whether its rows must take effect in C order.
    pub fn keeps_order(&self) -> bool {
        self.is_impure || self.deposits
    }

    /// The most rows to run between two looks for a cancel, however quick those before them were.
    #[inline]
    pub fn most_rows_between_polls(&self) -> usize {
        self.most_rows_between_polls
    }

    /// Whether its rows are to run in a kernel that folds, which cannot stop within a leaf.
    pub fn can_fold(&self) -> bool {
        !self.can_fail
            && !self.has_narrow_operands
            && self.most_rows_between_polls >= LEAF_STEPS * MOST_STRANDS
    }

    /// The work in one row, with its loads, its stores and its folds.
    pub fn row_work(&self) -> usize {
        self.cost
            + ELEMENT_WORK * self.ports.len()
            + self.folds.iter().map(|fold| fold.costs()[0]).sum::<usize>()
    }

    /// Whether a batch goes through the single-row kernel, or the interpreter.
    pub fn runs_row_by_row(&self) -> bool {
        self.is_impure || self.machine.backend == Backend::Interpreter
    }

    #[inline]
    pub(crate) fn kernel(&self, entry: Entry) -> Result<&Kernel> {
        let compile = || Kernel::compile(&self.graph, Purpose::Row(&self.inputs, entry), self.machine);
        get_or_make(&self.kernels[usize::from(entry != Entry::Packed)], compile)
    }

    #[inline]
    pub fn batch_kernel(&self, key: &KernelKey) -> Result<&Arc<Kernel>> {
        let compile = || Kernel::compile(&self.graph, Purpose::Batch(key, &self.folds), self.machine);
        self.batch_kernels.get_or_make(key, || compile().map(Arc::new))
    }

    /// The watch on its loop, if it has one that the lanes of a vector may leave at different times.
    pub fn uneven(&self) -> Option<&Uneven<Arc<Stage>>> {
        let has_lanes = self.machine.backend.lanes() > 1 && !self.graph.writes_by_address();
        let find = || Ok(has_lanes.then(|| Uneven::find(&self.graph)).flatten());
        get_or_make(&self.uneven, find).ok()?.as_ref()
    }
}

fn ports(graph: &Graph, inputs: &[Input], folds: &[Fold]) -> Vec<Port> {
    let column = |node: &Node| {
        if let Op::Column { input, .. } = node.op { Some((input as usize, node.kind)) } else { None }
    };
    let mut columns: Vec<(usize, Kind)> = graph.nodes.iter().filter_map(column).collect();
    columns.sort_by_key(|&(input, _)| input);
    columns.dedup_by_key(|&mut (input, _)| input);
    let port = |input, kind, is_complex| Port { input, kind, element: own_element(kind, is_complex) };
    let column = |(input, kind): (usize, Kind)| port(Some(input), kind, inputs[input].ty.is_complex());
    let output = |outcome: &Outcome| {
        let parts = outcome.parts();
        port(None, parts.first().map_or(Kind::None, |&part| graph[part].kind), parts.len() == 2)
    };
    columns
        .into_iter()
        .map(column)
        .chain(graph.outputs[..row_outputs(graph, folds)].iter().map(output))
        .collect()
}

/// A power of two. A loop looks for a cancel by itself, but only once it has run for a while.
fn most_rows_between_polls(graph: &Graph, worst_cost: usize) -> usize {
    /// About a twentieth of a second.
    const WORST_WORK: usize = 1 << 28;
    let locals = local_offsets(graph, |_| 0)[graph.arrays.len()];
    let by_work = WORST_WORK >> worst_cost.saturating_add(locals.saturating_mul(ELEMENT_WORK)).ilog2();
    let by_operation = graph.nodes.iter().map(|node| match node.op {
        Op::Host(..) => 64,
        Op::Step(_) => 1024,
        _ => usize::MAX,
    });
    by_operation.fold(if has_open_loops(graph) { by_work.min(1024) } else { by_work }, usize::min).max(4)
}

/// Whether a loop may go along an array of the caller's, or along one as long.
fn has_open_loops(graph: &Graph) -> bool {
    let has = |test: fn(Op) -> bool| graph.nodes.iter().any(|node| test(node.op));
    has(|op| matches!(op, Op::Loop | Op::Clear(_)))
        && has(|op| matches!(op, Op::Measure(_, Measure::Length(_))))
}
