//! Settles, for data with a given count of axes, which rows each reduction runs over.
//!
//! With three axes, in `argmin(sum(d^2, axis=2), axis=1)`:
//!
//! | value | its rows | varies along | is reduced along |
//! | --- | --- | --- | --- |
//! | `d^2` | | 0, 1, 2 | |
//! | `sum` | 0, 1, 2 | 0, 1 | 2 |
//! | `argmin` | 0, 1 | 0 | 1, 2 |
//!
//! The `argmin` does not name axis 2, so it counts each sum once.

use rustc_hash::FxHashMap;

use super::axes::Axes;
use super::dependence::{Control, levels};
use super::{Graph, Node, Op, Reduction, Site, Value};
use crate::array::shape::{AxisSet, all_axes, axes_of, has_axis};
use crate::error::{Error, ErrorKind, Result};

/// How the rows are laid out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rank {
    /// In lines, along axis 1 of two. Every reduction covers a line, whatever axis it names.
    Lines,
    Axes(usize),
}

impl Rank {
    pub fn ndim(self) -> usize {
        if let Rank::Axes(ndim) = self { ndim } else { 2 }
    }

    fn resolve(self, axes: Axes) -> Result<AxisSet, String> {
        if let Rank::Axes(ndim) = self { axes.resolve(ndim) } else { Ok(0b10) }
    }
}

/// The axes that a pass over the rows loops over, and those among them that it reduces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Domain {
    pub axes: AxisSet,
    pub reduced: AxisSet,
}

impl Domain {
    pub fn kept(self) -> AxisSet {
        self.axes & !self.reduced
    }
}

const REDUCED: u32 = 1;
const VARIES: u32 = 2;

/// For each node, the axes along which it varies and those along which it is reduced. A constant
/// has neither.
pub(crate) struct NodeAxes {
    rank: Rank,
    pub varies: Vec<AxisSet>,
    pub reduced: Vec<AxisSet>,
    /// `REDUCED` where it comes only from reductions that name no axis.
    is_whole: Vec<u32>,
}

impl NodeAxes {
    pub fn new(graph: &Graph, rank: Rank) -> Result<Self> {
        for node in &graph.nodes {
            if let Op::Reduce(_, axes, site) = node.op {
                rank.resolve(axes).map_err(|message| Error::new(ErrorKind::Argument, message).at(site))?;
            }
        }
        let spread = |of_reduction: &dyn Fn(Axes, u32) -> bool| {
            levels(graph, Control::Counts, |node, reached| match node.op {
                Op::Reduce(_, axes, _) if of_reduction(axes, reached) => REDUCED,
                Op::Reduce(..) | Op::Column { .. } | Op::Row => VARIES,
                Op::Host(call, _) if graph.is_impure(call) => VARIES,
                _ => reached,
            })
        };
        let (mut varies, mut reduced) = (vec![0; graph.nodes.len()], vec![0; graph.nodes.len()]);
        for axis in 0..rank.ndim() {
            let names = |axes| rank.resolve(axes).is_ok_and(|set| has_axis(set, axis));
            for (at, level) in
                spread(&|axes, reached| names(axes) || reached == REDUCED).into_iter().enumerate()
            {
                varies[at] |= AxisSet::from(level == VARIES) << axis;
                reduced[at] |= AxisSet::from(level == REDUCED) << axis;
            }
        }
        Ok(Self { rank, varies, reduced, is_whole: spread(&|axes, _| axes == Axes::ALL) })
    }

    pub fn all(&self) -> AxisSet {
        all_axes(self.rank.ndim())
    }

    /// That of a `Reduce`.
    pub fn domain(&self, node: &Node) -> Domain {
        let Op::Reduce(_, axes, _) = node.op else { unreachable!("it is a reduction") };
        let named = self.rank.resolve(axes).expect("`new` has checked it");
        let union = |sets: &[AxisSet]| node.args.iter().fold(0, |union, arg| union | sets[arg.index()]);
        let already = union(&self.reduced) & !union(&self.varies);
        // `sum(mean(x))` names the same axes twice, so the mean is broadcast back.
        let repeats_axes = node.args.iter().all(|arg| self.is_whole[arg.index()] != VARIES);
        let counted_once = match axes {
            Axes::ALL if self.rank != Rank::Lines && !repeats_axes => already,
            _ => already & !named,
        };
        Domain { axes: self.all() & !counted_once, reduced: named & !counted_once }
    }
}

/// A reduction that counts the broadcast copies of its argument.
pub(crate) struct Overcount {
    pub site: Site,
    pub axis: usize,
    pub inputs: Vec<u32>,
}

/// `long` has the axes of two rows or more, and `input_axes` those of them that each input has.
pub(crate) fn overcounts(
    graph: &Graph,
    ndim: usize,
    long: AxisSet,
    input_axes: &[AxisSet],
) -> Result<Vec<Overcount>> {
    let node_axes = NodeAxes::new(graph, Rank::Axes(ndim))?;
    let mut own_axes = vec![0; graph.nodes.len()];
    for axis in axes_of(long) {
        let has_it = levels(graph, Control::Ignored, |node, reached| match node.op {
            Op::Column { input, .. } => has_axis(input_axes[input as usize], axis).into(),
            Op::Row => 1,
            Op::Reduce(..) if !has_axis(node_axes.domain(node).kept(), axis) => 0,
            _ => reached,
        });
        own_axes.iter_mut().zip(has_it).for_each(|(set, level)| *set |= AxisSet::from(level) << axis);
    }
    // One call in the source can be several nodes: the parts of a complex sum, and its derivatives.
    // It overcounts along an axis only if all of them do.
    let mut sites: FxHashMap<Site, (AxisSet, Value)> = FxHashMap::default();
    for (value, node) in graph.iter() {
        let Op::Reduce(reduction, _, site) = node.op else { continue };
        let counts =
            !matches!(reduction, Reduction::Mean | Reduction::Variance | Reduction::Min | Reduction::Max);
        let present = node.args.iter().fold(0, |union, arg| union | own_axes[arg.index()]);
        let copied = if counts { node_axes.domain(node).reduced & long & !present } else { 0 };
        sites.entry(site).or_insert((copied, value)).0 &= copied;
    }
    let overcount = |(site, (copied, value))| {
        let axis = axes_of(copied).next()?;
        let inputs = inputs_of(graph, value);
        (!inputs.is_empty()).then_some(Overcount { site, axis, inputs })
    };
    let mut found: Vec<Overcount> = sites.into_iter().filter_map(overcount).collect();
    found.sort_by_key(|overcount| overcount.site.start);
    Ok(found)
}

/// The columns that a reduction reads by itself, or if there are none the parameters.
fn inputs_of(graph: &Graph, reduction: Value) -> Vec<u32> {
    let mut is_read = vec![false; reduction.index() + 1];
    is_read[reduction.index()] = true;
    let (mut columns, mut parameters) = (Vec::new(), Vec::new());
    for at in (0..is_read.len()).rev() {
        let node = &graph.nodes[at];
        // What a loop carries round is set after the carry, so it is followed without asking.
        if !is_read[at] && node.op != Op::Next {
            continue;
        }
        match node.op {
            Op::Column { input, .. } => columns.push(input),
            Op::Parameter { input, .. } => parameters.push(input),
            Op::Reduce(..) if at != reduction.index() => {}
            _ => node.args.iter().for_each(|arg| is_read[arg.index()] = true),
        }
    }
    let mut inputs = if columns.is_empty() { parameters } else { columns };
    inputs.sort_unstable();
    inputs.dedup();
    inputs
}
