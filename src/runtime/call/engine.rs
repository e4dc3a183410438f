//! A compiled program: its stages, and the options that it runs with.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use super::cancel::CancelToken;
use super::context::Setting;
use super::prepared::SingleCalls;
use super::seed::Seed;
use super::serve::serve;
use crate::backend::Backend;
use crate::error::Result;
use crate::graph::split_reductions::{has_reductions, reduce_one_row, split_reductions};
use crate::graph::{Graph, Reduction};
use crate::interface::{Input, Output, Type};
use crate::limits::Limits;
use crate::pipeline::single::Outline;
use crate::runtime::code::kernel::Machine;
use crate::runtime::code::stage::Stage;
use crate::runtime::host::HostFunction;

#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    pub backend: Backend,
    /// 0 stands for all cores.
    pub threads: usize,
    pub seed: Option<u64>,
    pub limits: Limits,
    pub cancel: Option<CancelToken>,
}

/// One pass over the rows. The stage's outputs are the operands of the reductions.
pub(crate) struct Pass {
    pub stage: Stage,
    pub reductions: Vec<Reduction>,
}

pub(crate) struct Engine {
    pub inputs: Arc<[Input]>,
    pub outputs: Vec<Output>,
    /// The back end is never `Auto`.
    pub options: Options,
    pub passes: Vec<Pass>,
    /// Gives a batch's outputs, once the passes are done.
    pub last: Stage,
    /// `last` runs once, not once for each row.
    pub is_reduction: bool,
    /// The stage for a single call, where that is not `last`.
    single: Option<Stage>,
    /// The stages for a batch of lines.
    pub(crate) line_stages: OnceLock<Vec<Stage>>,
    /// The counts of argument and result slots, if all inputs and outputs are numbers.
    pub number_slots: Option<[usize; 2]>,
    pub(crate) hosts: Vec<HostFunction>,
    pub(super) calls: SingleCalls,
    pub(crate) seed: Seed,
    next_row: AtomicU64,
}

impl Engine {
    pub fn new(
        graph: Graph,
        outline: Outline,
        inputs: Vec<Input>,
        outputs: Vec<Output>,
        hosts: Vec<HostFunction>,
        options: Options,
    ) -> Result<Self> {
        let inputs: Arc<[Input]> = inputs.into();
        let backend = options.backend.resolve()?;
        let machine = Machine { backend, serve: (serve as *const ()).expose_provenance() };
        let stage = |graph| Stage::new(graph, inputs.clone(), machine);
        let (passes, last, is_reduction, single) = if has_reductions(&graph) {
            let split = split_reductions(&graph)?;
            let single = stage(reduce_one_row(&graph, options.limits.graph_nodes)?);
            let passes = split
                .passes
                .into_iter()
                .map(|pass| Pass { stage: stage(pass.graph), reductions: pass.reductions });
            (passes.collect(), stage(split.last), split.is_reduction, Some(single))
        } else {
            (Vec::new(), stage(graph), false, None)
        };
        let slots = |ty: Type| ty.is_number().then(|| ty.slots());
        let arguments: Option<usize> = inputs.iter().map(|input| slots(input.ty)).sum();
        let results: Option<usize> = outputs.iter().map(|output| slots(output.ty)).sum();
        Ok(Self {
            number_slots: arguments.zip(results).map(Into::into),
            calls: SingleCalls::new(outline),
            seed: Seed::new(options.seed),
            options: Options { backend, ..options },
            next_row: AtomicU64::new(0),
            inputs,
            outputs,
            passes,
            last,
            is_reduction,
            single,
            line_stages: OnceLock::new(),
            hosts,
        })
    }

    #[inline]
    pub fn single(&self) -> &Stage {
        self.single.as_ref().unwrap_or(&self.last)
    }

    #[inline]
    pub fn setting<'a>(&'a self, stage: &'a Stage, seed: u64, table_len: usize) -> Setting<'a> {
        Setting { hosts: &self.hosts, limits: &self.options.limits, stage, seed, table_len }
    }

    /// The first of `count` row numbers that no other call has had.
    #[inline]
    pub(crate) fn claim_rows(&self, count: u64) -> u64 {
        if self.single().draws { self.next_row.fetch_add(count, Ordering::Relaxed) } else { 0 }
    }

    /// Whether any stage of a batch reads an input.
    pub(crate) fn reads(&self, input: usize) -> bool {
        self.last.reads[input] || self.passes.iter().any(|pass| pass.stage.reads[input])
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.options.cancel.as_ref().is_some_and(CancelToken::is_cancelled)
    }
}
