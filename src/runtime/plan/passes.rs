//! A program's shapes and passes, for each pattern of data that it has met.

use std::sync::Arc;

use crate::array::shape::AxisSet;
use crate::backend::Backend;
use crate::codegen::kernel::key::KernelKey;
use crate::codegen::passes::integer_indices::is_bound_by_lookups;
use crate::error::Result;
use crate::graph::Op;
use crate::graph::nest::columns::{Column, Columns, Source};
use crate::graph::nest::extents::{Extents, OwnAxes, ShapeRules};
use crate::graph::nest::fold::Fold;
use crate::graph::nest::fold_graphs::{with_narrow_operands, with_wide_operands};
use crate::graph::nest::passes::{Pass, Temporary, split};
use crate::graph::nest::pattern::Pattern;
use crate::graph::nest::rounds::Rounds;
use crate::graph::{Graph, Outcome};
use crate::interface::{Input, Type};
use crate::runtime::call::engine::Engine;
use crate::runtime::code::cache::Cache;
use crate::runtime::code::joined::JoinedKernel;
use crate::runtime::code::kernel::{Machine, compiling};
use crate::runtime::code::stage::Stage;
use crate::types::Uses;

/// A program as its batches see it.
pub(crate) struct Nest {
    pub engine: Arc<Engine>,
    pub rules: ShapeRules,
    pub uses: Uses,
    /// The graph, unless it is that of a single call.
    graph: Option<Graph>,
    /// It has no array, branch, loop or check, so an axis can be unrolled.
    pub(super) is_straight: bool,
    extents: Cache<(usize, AxisSet, Vec<OwnAxes>), Arc<Extents>>,
    passes: Cache<Pattern, StagedPasses>,
    /// Patterns that come to the same graph share its kernels.
    stages: Cache<StageKey, Arc<Stage>>,
    /// By the address of each pass's stage, and its key.
    pub(super) joined_kernels: Cache<Vec<(usize, KernelKey)>, Arc<JoinedKernel>>,
}

type StageKey = (Vec<crate::graph::Node>, Vec<Outcome>, Vec<Fold>, Vec<Type>);

pub(crate) struct StagedPasses {
    pub list: Vec<(Pass, Arc<Stage>)>,
    pub columns: Columns,
    pub temporaries: Vec<Temporary>,
    pub unrolled: Option<usize>,
}

impl StagedPasses {
    /// What a stage reads, in the order of its ports.
    pub fn columns_of<'s>(&'s self, stage: &'s Stage) -> impl Iterator<Item = Column> + 's {
        stage.ports.iter().filter_map(|port| port.input).map(|input| self.columns.get(input))
    }

    pub fn temporaries_of<'s>(&'s self, stage: &'s Stage) -> impl Iterator<Item = usize> + 's {
        self.columns_of(stage)
            .filter_map(|column| if let Source::Temporary(it) = column.source { Some(it) } else { None })
    }
}

impl Nest {
    pub fn new(engine: Arc<Engine>, graph: Option<Graph>, rules: ShapeRules, uses: Uses) -> Self {
        let nodes = &graph.as_ref().unwrap_or(&engine.single().graph).nodes;
        let is_straight = !engine.has_arrays
            && nodes.iter().all(|node| node.op.is_pure() || matches!(node.op, Op::Reduce(..) | Op::Part(_)));
        let (extents, passes, stages, joined_kernels) = Default::default();
        Self { engine, rules, uses, graph, is_straight, extents, passes, stages, joined_kernels }
    }

    pub fn graph(&self) -> &Graph {
        self.graph.as_ref().unwrap_or(&self.engine.single().graph)
    }

    /// How often the rows must be accumulated, if they come in parts that are cut along these axes.
    pub fn rounds(&self, ndim: usize, cut: AxisSet) -> Result<usize> {
        Rounds::new(self.graph(), &self.rules, ndim, cut).map(|rounds| rounds.count)
    }

    pub fn extents(&self, ndim: usize, long: AxisSet, inputs: &[OwnAxes]) -> Result<&Arc<Extents>> {
        let find = || self.rules.extents(ndim, long, inputs, self.engine.outputs.len()).map(Arc::new);
        self.extents.get_or_make(&(ndim, long, inputs.to_vec()), || compiling(find))
    }

    pub(super) fn passes(&self, pattern: &Pattern) -> Result<&StagedPasses> {
        let make = || {
            let passes =
                split(self.graph(), (&self.engine.inputs, &self.engine.outputs), &self.rules, pattern)?;
            let as_input = |column: &Column| {
                Input::new("", if column.is_complex { Type::Complex } else { Type::Scalar }, false)
            };
            let inputs: Arc<[Input]> =
                self.engine.inputs.iter().cloned().chain(passes.columns.list.iter().map(as_input)).collect();
            let staged = |(pass, graph): (Pass, Graph)| {
                self.stage(graph, &inputs, &pass.folds).map(|stage| (pass, stage))
            };
            let list = passes.list.into_iter().map(staged).collect::<Result<_>>()?;
            let unrolled = pattern.unrolled.map(|(axis, _)| axis);
            Ok(StagedPasses { list, columns: passes.columns, temporaries: passes.temporaries, unrolled })
        };
        self.passes.get_or_make(pattern, || compiling(make))
    }

    /// The stage that gives the operands of another's folds as outputs.
    pub fn operands_of(&self, stage: &Stage) -> Result<Arc<Stage>> {
        let with_operands = if stage.has_narrow_operands { with_narrow_operands } else { with_wide_operands };
        compiling(|| self.stage(with_operands(&stage.graph, &stage.folds), &stage.inputs, &[]))
    }

    fn stage(&self, graph: Graph, inputs: &Arc<[Input]>, folds: &[Fold]) -> Result<Arc<Stage>> {
        let (machine, types) = (self.engine.single().machine, inputs.iter().map(Input::ty).collect());
        let make = || {
            let is_scalar = machine.backend.lanes() > 1 && is_bound_by_lookups(&graph);
            let machine = if is_scalar { Machine { backend: Backend::Scalar, ..machine } } else { machine };
            Ok(Arc::new(Stage::with_folds(graph.clone(), inputs.clone(), folds.to_vec(), machine)))
        };
        self.stages
            .get_or_make(&(graph.nodes.clone(), graph.outputs.clone(), folds.to_vec(), types), make)
            .cloned()
    }

    /// Differs between programs, as far as one word can, and is the same in every process.
    pub fn fingerprint(&self) -> u64 {
        let words = self.graph().nodes.iter().flat_map(|node| {
            let own = match node.op {
                Op::Const(bits) => bits,
                Op::Reduce(reduction, call, _) => self.rules.fingerprint(call) ^ (reduction as u64) << 24,
                op => op.cost().into(),
            };
            node.args.iter().map(|arg| u64::from(arg.0)).chain([own])
        });
        words.fold(1, |hash, word| (hash.rotate_left(5) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }
}
