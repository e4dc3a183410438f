//! A program's passes over the rows, for each rank and pattern of broadcasting that it has met.

use std::sync::Arc;

use smallvec::SmallVec;

use crate::array::shape::AxisSet;
use crate::error::Result;
use crate::graph::hoist::Hoister;
use crate::graph::one_row::reduce_one_row;
use crate::graph::reduction_axes::{NodeAxes, Overcount, Rank, overcounts};
use crate::graph::split_reductions::{
    Pass, Passes, Product, has_reductions, split_for_outputs, split_reductions,
};
use crate::graph::unroll::Unroller;
use crate::graph::{Axes, Graph, Op};
use crate::interface::{Input, Type};
use crate::runtime::code::cache::Cache;
use crate::runtime::code::kernel::{Machine, compiling};
use crate::runtime::code::stage::Stage;

pub(crate) type StagedPass = Pass<Arc<Stage>>;
pub(crate) type StagedPasses = Passes<Arc<Stage>>;

/// How some shaped data is broadcast.
#[derive(Clone, PartialEq)]
pub(crate) struct Broadcasts {
    pub ndim: usize,
    /// The axes of two rows or more.
    pub long: AxisSet,
    /// For each input, those of them that it has or that it moves along.
    pub inputs: SmallVec<[AxisSet; 8]>,
    /// An axis to unroll, and its length.
    pub short: Option<(usize, usize)>,
}

/// Passes that are made for one pattern of broadcasting.
pub(crate) struct Variant {
    pub passes: StagedPasses,
    /// See `Unrolled::outputs`, if the short axis is unrolled.
    pub unrolled_outputs: Option<Vec<(usize, usize)>>,
}

pub(crate) struct Plans {
    /// The stage of a single call, where each reduction covers one row.
    pub single: Arc<Stage>,
    /// For flat columns, and for any data if there are no reductions.
    pub lines: StagedPasses,
    /// The graph, if it has reductions.
    graph: Option<Graph>,
    /// What every reduction names, if they agree.
    common_axes: Option<Axes>,
    by_rank: Cache<usize, StagedPasses>,
    variants: Cache<Broadcasts, Option<Variant>>,
    overcounts: Cache<Broadcasts, Vec<Overcount>>,
}

impl Plans {
    pub fn new(graph: Graph, inputs: &Arc<[Input]>, machine: Machine, node_limit: usize) -> Result<Self> {
        let mut named = graph
            .nodes
            .iter()
            .filter_map(|node| if let Op::Reduce(_, axes, _) = node.op { Some(axes) } else { None });
        let first = named.next().unwrap_or(Axes::ALL);
        let common_axes = named.all(|axes| axes == first).then_some(first);
        let stage = |graph| Arc::new(Stage::new(graph, inputs.clone(), machine));
        let (single, lines, graph) = if has_reductions(&graph) {
            let passes = split_reductions(&graph, inputs.len(), Rank::Lines)?;
            let single = stage(reduce_one_row(&graph, node_limit)?);
            let lines = staged(&passes, &single, inputs.len());
            (single, lines, Some(graph))
        } else {
            let (outputs, single) = (graph.outputs.len(), stage(graph));
            (single.clone(), Passes::only(single, outputs), None)
        };
        let (by_rank, variants, overcounts) = Default::default();
        Ok(Self { single, lines, graph, common_axes, by_rank, variants, overcounts })
    }

    pub fn has_reductions(&self) -> bool {
        self.graph.is_some()
    }

    /// The axis, if every reduction names one and the same.
    #[inline]
    pub fn common_axis(&self) -> Option<isize> {
        self.common_axes.filter(|&axes| axes != Axes::ALL)?.single()
    }

    /// Whether flat columns, in lines or not, say all that the reductions need to know.
    #[inline]
    pub fn suits_lines(&self) -> bool {
        self.common_axes == Some(Axes::ALL) || self.common_axis().is_some()
    }

    #[inline]
    pub fn passes(&self, rank: Rank) -> Result<&StagedPasses> {
        let (Some(graph), Rank::Axes(ndim)) = (&self.graph, rank) else { return Ok(&self.lines) };
        let inputs = self.single.inputs.len();
        let split = || Ok(staged(&split_reductions(graph, inputs, rank)?, &self.single, inputs));
        self.by_rank.get_or_make(&ndim, || compiling(split))
    }

    /// Passes that do better than the plain ones. `moves` has the axes along which each input moves.
    pub fn variant(&self, moves: &Broadcasts) -> Result<Option<&Variant>> {
        self.variants.get_or_make(moves, || compiling(|| self.make_variant(moves))).map(Option::as_ref)
    }

    fn make_variant(&self, moves: &Broadcasts) -> Result<Option<Variant>> {
        let (rank, mut long, mut input_axes) = (Rank::Axes(moves.ndim), moves.long, moves.inputs.to_vec());
        let plain = self.passes(rank)?;
        let unroller = Unroller {
            ndim: moves.ndim,
            long,
            input_axes: &input_axes,
            output_axes: plain.output_axes.as_deref(),
        };
        let unrolled = match (&self.graph, moves.short) {
            (Some(graph), Some((axis, len))) => {
                unroller.unroll(graph, axis, len)?.map(|unrolled| (unrolled, axis, len))
            }
            _ => None,
        };
        let (passes, unrolled_outputs) = match unrolled {
            Some((unrolled, axis, len)) => {
                (long, input_axes) = (long & !(1 << axis), input_axes.repeat(len));
                let kept = plain
                    .output_axes
                    .as_ref()
                    .map(|kept| unrolled.outputs.iter().map(|&(output, _)| kept[output]).collect());
                let axes = NodeAxes::new(&unrolled.graph, rank)?;
                (split_for_outputs(&unrolled.graph, input_axes.len(), &axes, kept)?, Some(unrolled.outputs))
            }
            None => (plain.map(|pass| pass.code.graph.clone()), None),
        };
        let Passes { list: before, mut temporaries, output_axes } = passes;
        let mut hoister = Hoister { long, input_axes: &input_axes, temporaries: &mut temporaries };
        let list: Vec<_> = before.into_iter().flat_map(|pass| hoister.hoist(pass)).collect();
        let is_better = unrolled_outputs.is_some() || list.len() > plain.list.len();
        let passes = || staged(&Passes { list, temporaries, output_axes }, &self.single, input_axes.len());
        Ok(is_better.then(|| Variant { passes: passes(), unrolled_outputs }))
    }

    /// The reductions that count broadcast copies. `has` has the axes that each input has.
    pub fn overcounts(&self, has: &Broadcasts) -> Result<&[Overcount]> {
        let Some(graph) = &self.graph else { return Ok(&[]) };
        let find = || overcounts(graph, has.ndim, has.long, &has.inputs);
        self.overcounts.get_or_make(has, || compiling(find)).map(Vec::as_slice)
    }

    /// Differs between programs, as far as one word can, and is the same in every process.
    pub fn fingerprint(&self) -> u64 {
        let nodes = self.graph.iter().flat_map(|graph| &graph.nodes);
        let words = nodes.flat_map(|node| {
            let own = match node.op {
                Op::Const(bits) => bits,
                Op::Reduce(reduction, axes, _) => {
                    (u64::from(axes.from_start) << 32 | u64::from(axes.from_end)) ^ (reduction as u64) << 24
                }
                op => op.cost().into(),
            };
            node.args.iter().map(|arg| u64::from(arg.0)).chain([own])
        });
        words.fold(1, |hash, word| (hash.rotate_left(5) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15))
    }
}

/// The passes read `count` inputs, which are those of `single` again and again. The position and the
/// temporaries follow those.
fn staged(passes: &Passes<Graph>, single: &Stage, count: usize) -> StagedPasses {
    let extra = std::iter::repeat_n(Input::new("", Type::Scalar, false), 1 + passes.temporaries.len());
    let inputs: Arc<[Input]> = single.inputs.iter().cycle().take(count).cloned().chain(extra).collect();
    passes.map(|pass| {
        let reducers = if let Product::Reductions(reducers) = &pass.product { &reducers[..] } else { &[] };
        Arc::new(Stage::of_pass(pass.code.clone(), inputs.clone(), count, reducers, single.machine))
    })
}
