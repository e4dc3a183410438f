//! A program's passes over the rows, for each rank and pattern of broadcasting that it has met.

use std::sync::Arc;

use smallvec::SmallVec;

use crate::array::shape::AxisSet;
use crate::error::Result;
use crate::graph::hoist::{Hoister, WORTH_HOISTING};
use crate::graph::one_row::reduce_one_row;
use crate::graph::reduction_axes::{Overcount, Rank, overcounts};
use crate::graph::split_reductions::{Pass, Passes, Product, has_reductions, split_reductions};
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
    hoisted: Cache<Broadcasts, Option<StagedPasses>>,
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
            let lines = staged(passes, &single);
            (single, lines, Some(graph))
        } else {
            let (outputs, single) = (graph.outputs.len(), stage(graph));
            (single.clone(), Passes::only(single, outputs), None)
        };
        let (by_rank, hoisted, overcounts) = Default::default();
        Ok(Self { single, lines, graph, common_axes, by_rank, hoisted, overcounts })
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
        let split = || Ok(staged(split_reductions(graph, self.single.inputs.len(), rank)?, &self.single));
        self.by_rank.get_or_make(&ndim, || compiling(split))
    }

    /// The passes with broadcast work hoisted. `moves` has the axes along which each input moves.
    pub fn hoisted(&self, moves: &Broadcasts) -> Result<&StagedPasses> {
        let plain = self.passes(Rank::Axes(moves.ndim))?;
        if self.single.cost < WORTH_HOISTING as usize {
            return Ok(plain);
        }
        let hoist = || {
            let (mut list, mut temporaries) = (Vec::new(), plain.temporaries.clone());
            let mut hoister =
                Hoister { long: moves.long, input_axes: &moves.inputs, temporaries: &mut temporaries };
            for Pass { code, domain, product } in &plain.list {
                let unchanged =
                    || vec![Pass { code: code.graph.clone(), domain: *domain, product: product.clone() }];
                list.extend(hoister.hoist(&code.graph, *domain, product).unwrap_or_else(unchanged));
            }
            let passes = Passes { list, temporaries, output_axes: plain.output_axes.clone() };
            Ok((passes.list.len() > plain.list.len()).then(|| staged(passes, &self.single)))
        };
        Ok(self.hoisted.get_or_make(moves, || compiling(hoist))?.as_ref().unwrap_or(plain))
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

/// `single` has the program's own inputs. The position and the temporaries follow those.
fn staged(Passes { list, temporaries, output_axes }: Passes<Graph>, single: &Stage) -> StagedPasses {
    let extra = std::iter::repeat_n(Input::new("", Type::Scalar, false), 1 + temporaries.len());
    let inputs: Arc<[Input]> = single.inputs.iter().cloned().chain(extra).collect();
    let stage = |Pass { code, domain, product }| {
        let reducers = if let Product::Reductions(reducers) = &product { &reducers[..] } else { &[] };
        let stage = Stage::of_pass(code, inputs.clone(), single.inputs.len(), reducers, single.machine);
        Pass { code: Arc::new(stage), domain, product }
    };
    Passes { list: list.into_iter().map(stage).collect(), temporaries, output_axes }
}
