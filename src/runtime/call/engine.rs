//! A compiled program: its inputs and outputs, its single calls, and the options that it runs with.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::cancel::CancelToken;
use super::context::Setting;
use super::prepared::SingleCalls;
use super::seed::Seed;
use super::serve::serve;
use crate::backend::Backend;
use crate::error::Result;
use crate::graph::{Graph, Outcome};
use crate::interface::{Input, Output, SameLength, Type};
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

pub(crate) struct Engine {
    pub inputs: Arc<[Input]>,
    pub outputs: Vec<Output>,
    /// The back end is never `Auto`.
    pub options: Options,
    /// The program on one row.
    single: Stage,
    /// The counts of argument and result slots, if all inputs and outputs are numbers or row arrays of fixed shapes.
    pub number_slots: Option<[usize; 2]>,
    /// Its kernels take and give each element of those in a slot.
    pub is_listed: bool,
    /// Some input or output is an array.
    pub has_arrays: bool,
    pub same_lengths: Vec<SameLength>,
    pub(crate) hosts: Vec<HostFunction>,
    pub(super) calls: SingleCalls,
    pub(crate) seed: Seed,
    next_row: AtomicU64,
}

impl Engine {
    /// The graph is that of one row.
    pub fn new(
        graph: Graph,
        outline: Outline,
        inputs: Vec<Input>,
        outputs: Vec<Output>,
        same_lengths: Vec<SameLength>,
        hosts: Vec<HostFunction>,
        options: Options,
    ) -> Result<Self> {
        let inputs: Arc<[Input]> = inputs.into();
        let backend = options.backend.resolve()?;
        let machine = Machine { backend, serve: (serve as *const ()).expose_provenance() };
        let arguments: Option<usize> = inputs.iter().map(Input::numbers).sum();
        let results: Option<usize> = outputs.iter().map(Output::numbers).sum();
        let are_inputs_listed = inputs.iter().all(|input| input.is_listed || !input.ty.is_array());
        Ok(Self {
            number_slots: arguments.zip(results).map(Into::into),
            is_listed: are_inputs_listed && graph.outputs.iter().all(|it| matches!(it, Outcome::Parts(_))),
            has_arrays: inputs
                .iter()
                .map(Input::ty)
                .chain(outputs.iter().map(Output::ty))
                .any(Type::is_array)
                || graph.accumulates(),
            same_lengths,
            calls: SingleCalls::new(outline),
            seed: Seed::new(options.seed),
            options: Options { backend, ..options },
            next_row: AtomicU64::new(0),
            single: Stage::new(graph, inputs.clone(), machine),
            inputs,
            outputs,
            hosts,
        })
    }

    #[inline]
    pub fn single(&self) -> &Stage {
        &self.single
    }

    #[inline]
    pub fn setting<'a>(&'a self, stage: &'a Stage, seed: u64, table_len: usize) -> Setting<'a> {
        let limits = &self.options.limits;
        Setting {
            hosts: &self.hosts,
            limits,
            stage,
            seed,
            table_len,
            geometry: &[],
            loop_steps: limits.loop_steps,
            probe: None,
        }
    }

    /// The first of `count` row numbers that no other call has had.
    #[inline]
    pub(crate) fn claim_rows(&self, count: u64) -> u64 {
        if self.single().draws { self.next_row.fetch_add(count, Ordering::Relaxed) } else { 0 }
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        self.options.cancel.as_ref().is_some_and(CancelToken::is_cancelled)
    }
}
