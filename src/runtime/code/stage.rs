//! One graph with no reductions left, and its kernels, each compiled when it is first needed.

use std::sync::Arc;

use super::cache::{Cache, get_or_make};
use super::kernel::{Kernel, Machine, Purpose};
use super::uneven::Uneven;
use crate::array::ElementType;
use crate::backend::Backend;
use crate::codegen::abi::{Entry, local_offsets};
use crate::codegen::elements::{can_load, can_store};
use crate::codegen::key::KernelKey;
use crate::codegen::ports::own_element;
use crate::error::Result;
use crate::graph::derivative::haste::words_behind_alarms;
use crate::graph::fold::Fold;
use crate::graph::split_reductions::Reducer;
use crate::graph::{Graph, Kind, Op, Outcome, Storage};
use crate::interface::Input;
use crate::runtime::fork::OnceBox;

/// What a port stands for. The first number is a position among the stage's inputs or outputs.
#[derive(Clone, Copy)]
pub(crate) enum Role {
    Input(usize),
    Position(usize),
    Temporary(usize, usize),
    Numbers,
    Output(usize),
}

/// A column that a stage reads or writes. They stand in the order that `codegen::key` gives.
pub(crate) struct Port {
    pub role: Role,
    pub kind: Kind,
    /// What holds its values as they are.
    pub element: ElementType,
}

impl Port {
    pub fn input(&self) -> Option<usize> {
        match self.role {
            Role::Input(input) | Role::Position(input) | Role::Temporary(input, _) => Some(input),
            Role::Numbers | Role::Output(_) => None,
        }
    }

    /// Whether a kernel can convert between such elements and the port's values. Integers that may
    /// round are left to Rust, which notices.
    #[inline]
    pub fn takes(&self, element: ElementType) -> bool {
        element == self.element
            || (element.is_complex() == self.element.is_complex()
                && match self.role {
                    Role::Output(_) => can_store(element, self.kind),
                    _ => can_load(element, self.kind) && element != ElementType::Int64,
                })
    }
}

pub(crate) struct Stage {
    pub graph: Graph,
    pub(crate) inputs: Arc<[Input]>,
    pub ports: Vec<Port>,
    /// The port that each output is, if all are temporaries as they stand. That needs no kernel.
    pub copied_ports: Option<Vec<usize>>,
    /// What its outputs are the operands of, if a kernel can keep their states.
    pub folds: Vec<Fold>,
    /// If it can fold without its alarms for zero factors, the words of state that must then be numbers.
    pub hasty_words: Vec<usize>,
    pub(crate) local_offsets: Vec<usize>,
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
    pub(crate) draws: bool,
    pub can_fail: bool,
    pub machine: Machine,
    kernels: [OnceBox<Kernel>; 2],
    batch_kernels: Cache<KernelKey, Arc<Kernel>>,
    uneven: OnceBox<Option<Uneven<Stage>>>,
}

impl Stage {
    pub(crate) fn new(graph: Graph, inputs: Arc<[Input]>, machine: Machine) -> Self {
        let own_inputs = inputs.len();
        Self::of_pass(graph, inputs, own_inputs, &[], machine)
    }

    /// The inputs past the program's `own_inputs` are the position and the temporaries.
    pub fn of_pass(
        graph: Graph,
        inputs: Arc<[Input]>,
        own_inputs: usize,
        reducers: &[Reducer],
        machine: Machine,
    ) -> Self {
        /// The offsets of more words of state would not fit an instruction.
        const MOST_REDUCERS: usize = 50_000;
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
                Storage::Local(len) => elements += len,
                Storage::Constant(values) => elements += values.len(),
            }
        }
        let total = |cost: fn(Op) -> u32| {
            1 + elements + graph.nodes.iter().map(|node| cost(node.op) as usize).sum::<usize>()
        };
        let width = |outcome: &Outcome| if let Outcome::Parts(parts) = outcome { parts.len() } else { 0 };
        let (worst_cost, can_fail) =
            (total(Op::worst_cost), has(|op| matches!(op, Op::Host(..) | Op::Check(..) | Op::Step(_))));
        let most_rows_between_polls = most_rows_between_polls(&graph, worst_cost);
        let can_fold = !can_fail
            && machine.backend != Backend::Interpreter
            && most_rows_between_polls >= 512
            && reducers.len() <= MOST_REDUCERS
            && reducers.iter().all(|reducer| reducer.fold.runs_in_kernels());
        let ports = ports(&graph, &inputs, own_inputs);
        let folds: Vec<Fold> = reducers.iter().map(|reducer| reducer.fold).filter(|_| can_fold).collect();
        Self {
            copied_ports: copied_ports(&graph, &ports).filter(|_| !can_fail),
            ports,
            hasty_words: words_behind_alarms(&graph, &folds).unwrap_or_default(),
            folds,
            most_rows_between_polls,
            can_fail,
            batch_kernels: Cache::default(),
            uneven: OnceBox::new(),
            local_offsets: local_offsets(&graph),
            reads,
            widths: graph.outputs.iter().map(width).collect(),
            cost: total(Op::cost),
            worst_cost,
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
    #[inline]
    pub fn most_rows_between_polls(&self) -> usize {
        self.most_rows_between_polls
    }

    /// Whether it has a kernel that folds. Rows that can fail need one that can be run again.
    #[inline]
    pub fn can_fold(&self) -> bool {
        !self.folds.is_empty()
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
    pub fn uneven(&self) -> Option<&Uneven<Stage>> {
        let has_lanes = self.machine.backend.lanes() > 1;
        let find = || Ok(has_lanes.then(|| Uneven::find(&self.graph)).flatten());
        get_or_make(&self.uneven, find).ok()?.as_ref()
    }

    /// Past this, strides get no kernels of their own, so that the count stays small.
    pub fn has_many_kernels(&self) -> bool {
        self.batch_kernels.has_more_than(128)
    }
}

fn ports(graph: &Graph, inputs: &[Input], own_inputs: usize) -> Vec<Port> {
    let (mut columns, mut draws) = (Vec::new(), false);
    for node in &graph.nodes {
        match node.op {
            Op::Column { input, .. } => columns.push((input as usize, node.kind)),
            op => draws |= op == Op::Row,
        }
    }
    columns.sort_by_key(|&(input, _)| input);
    columns.dedup_by_key(|&mut (input, _)| input);
    let port = |role, kind, is_complex| Port { role, kind, element: own_element(kind, is_complex) };
    let column = |(input, kind): (usize, Kind)| {
        let role = match input.checked_sub(own_inputs) {
            None => Role::Input(input),
            Some(0) => Role::Position(input),
            Some(past) => Role::Temporary(input, past - 1),
        };
        port(role, kind, inputs[input].ty.is_complex())
    };
    let output = |(output, outcome): (usize, &Outcome)| match outcome {
        Outcome::Parts(parts) => port(Role::Output(output), graph[parts[0]].kind, parts.len() == 2),
        Outcome::Array(_) => port(Role::Output(output), Kind::None, false),
    };
    let numbers = draws.then(|| port(Role::Numbers, Kind::Int, false));
    columns
        .into_iter()
        .map(column)
        .chain(numbers)
        .chain(graph.outputs.iter().enumerate().map(output))
        .collect()
}

fn copied_ports(graph: &Graph, ports: &[Port]) -> Option<Vec<usize>> {
    let columns = &ports[..ports.partition_point(|port| port.input().is_some())];
    let port_of = |outcome: &Outcome| {
        let Outcome::Parts(parts) = outcome else { return None };
        let (1, Op::Column { input, .. }) = (parts.len(), graph[parts[0]].op) else { return None };
        let port = columns.binary_search_by_key(&Some(input as usize), Port::input).ok()?;
        matches!(ports[port].role, Role::Temporary(..)).then_some(port)
    };
    graph.outputs.iter().map(port_of).collect()
}

/// A power of two. A loop looks for a cancel by itself, but only once it has run for a while.
fn most_rows_between_polls(graph: &Graph, worst_cost: usize) -> usize {
    /// About a twentieth of a second.
    const WORST_WORK: usize = 1 << 28;
    /// The price of an element of a local array that is too large for the caches.
    const ELEMENT_WORK: usize = 8;
    let locals = local_offsets(graph)[graph.arrays.len()];
    let by_work = WORST_WORK >> worst_cost.saturating_add(locals.saturating_mul(ELEMENT_WORK)).ilog2();
    let by_operation = graph.nodes.iter().map(|node| match node.op {
        Op::Host(..) => 64,
        Op::Step(_) => 1024,
        Op::TableLen(_) => 4096,
        _ => usize::MAX,
    });
    by_operation.fold(by_work, usize::min).max(4)
}
