//! Gives each value the axes that NumPy would, or finds that NumPy would line them up otherwise.
//!
//! Axes are those of the common shape. With `m` of the shape (4, 3) and `w` of (3,):
//!
//! | value | has | varies along | note |
//! | --- | --- | --- | --- |
//! | `w` | 1 | 1 | |
//! | `sum(w)` | | | it counts three rows |
//! | `sum(m, axis=1, keepdims=True)` | 0, 1 | 0 | |
//! | `sum(m, axis=1)` | 0 | 0 | it can go back to 0, 1 |
//! | `m - sum(m, axis=1)` | 0, 1 | 0, 1 | |
//! | `w - sum(m, axis=1)` | | | an error: NumPy would put axis 0 against axis 1 |
//!
//! It reads the graph as it was lowered. A derivative or an optimisation may drop an operand, and must
//! not change a shape by that.

use std::cell::OnceCell;

use rustc_hash::FxHashMap;

use super::gatherings::{Gathering, Onto};
use crate::array::shape::{AxisSet, all_axes, axes_of};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::passes::dead_code::live_nodes;
use crate::graph::passes::dependence::{Control, Level, spread};
use crate::graph::{ArrayId, Axes, CallId, Graph, Op, Outcome, Pullback, Site, Values};

/// A reduction over rows as the source has it. It can be several nodes: the parts of a complex sum, and
/// those of its derivatives.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct ReductionCall {
    pub axes: Axes,
    /// The one that names them: `axis` or `rows`.
    pub keyword: &'static str,
    pub keeps_dimensions: bool,
    /// The parts of its argument, and its mask.
    pub operands: Values,
}

/// The axes of a value's shape, and those among them along which its length is not 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct OwnAxes {
    pub has: AxisSet,
    pub varies: AxisSet,
}

/// The axes that a reduction loops over, and those among them that it reduces.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Domain {
    pub axes: AxisSet,
    pub reduced: AxisSet,
}

impl Domain {
    pub fn kept(self) -> AxisSet {
        self.axes & !self.reduced
    }
}

/// The axes of a program, for inputs with certain ones.
#[derive(Clone, PartialEq)]
pub(crate) struct Extents {
    /// One for each call.
    pub domains: Vec<Domain>,
    pub outputs: Vec<OwnAxes>,
    /// The axes along which parts of the data need nothing from one another.
    pub free: AxisSet,
}

/// What an output depends on.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Dependence {
    pub on_reduction: bool,
    /// Other than through a reduction.
    pub on_row: bool,
}

/// What is kept of a program to find its shapes. It is empty for one with no reductions.
#[derive(Clone, Default)]
pub(crate) struct ShapeRules {
    graph: Graph,
    /// Each call that matters, with its place in the source.
    calls: Vec<Option<(ReductionCall, Site)>>,
    /// The calls that derivatives have added, which are numbered after those.
    gatherings: Vec<(Gathering, Site)>,
    /// For each output, the one of `graph` whose shape it has.
    outputs: Vec<(usize, Dependence)>,
    pub is_reduction: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
struct Extent {
    own: OwnAxes,
    /// The axes of the reduction's argument, if it is a result that can go back along them.
    origin: AxisSet,
    /// The last call that took axes away from it.
    call: Option<CallId>,
    /// A call whose result has met a value that does not line up with it.
    clash: Option<CallId>,
    reads_array: bool,
}

impl ShapeRules {
    pub fn new(graph: &Graph, calls: Vec<(ReductionCall, Site)>) -> Self {
        if calls.is_empty() {
            return Self::default();
        }
        let (live, mut is_live) = (live_nodes(graph, |_| true), vec![false; calls.len()]);
        for (value, node) in graph.iter() {
            if let Op::Reduce(_, call, _) = node.op {
                is_live[call.index()] |= live[value.index()];
            }
        }
        let reach = spread(graph, Control::OverStores, |node, reached: Dependence, known| match node.op {
            Op::Column { .. } | Op::Row | Op::Place(_) => Dependence { on_row: true, ..reached },
            Op::Host(call, _) if graph.is_impure(call) => Dependence { on_row: true, ..reached },
            Op::Reduce(..) => Dependence { on_reduction: true, on_row: false },
            Op::Diff(_) => known[node.args[0].index()],
            Op::Gradient(Pullback { moves_alone: true, .. }, _) => Dependence { on_row: true, ..reached },
            _ => reached,
        });
        let outputs: Vec<_> = of_outputs(graph, &reach).enumerate().collect();
        let any = outputs.iter().fold(Dependence::default(), |any, &(_, own)| any.join(own));
        let calls = calls.into_iter().zip(is_live).map(|(call, is_live)| is_live.then_some(call)).collect();
        Self {
            graph: graph.clone(),
            calls,
            gatherings: Vec::new(),
            outputs,
            is_reduction: any.on_reduction && !any.on_row,
        }
    }

    /// Gives the program other outputs, each with the shape of a present one.
    pub fn choose_outputs(&mut self, like: &[usize]) {
        if !self.outputs.is_empty() {
            self.outputs = like.iter().map(|&output| self.outputs[output]).collect();
        }
    }

    /// The number of a call that a derivative needs.
    pub fn gather(&mut self, gathering: Gathering, site: Site) -> CallId {
        let known = self.gatherings.iter().rposition(|&(other, _)| other == gathering);
        self.gatherings.extend(known.is_none().then_some((gathering, site)));
        CallId((self.calls.len() + known.unwrap_or(self.gatherings.len() - 1)) as u32)
    }

    /// The place of a reduction that a derivative goes back through, if there is one.
    pub fn gathered(&self) -> Option<Site> {
        self.gatherings.iter().find(|(gathering, _)| gathering.over.is_some()).map(|&(_, site)| site)
    }

    fn call(&self, call: CallId) -> Option<&ReductionCall> {
        self.calls.get(call.index())?.as_ref().map(|(call, _)| call)
    }

    /// Whether a call leaves one value with no axes, whatever the data is.
    pub fn covers_all_axes(&self, call: CallId) -> bool {
        self.call(call).is_some_and(|call| call.axes == Axes::ALL && !call.keeps_dimensions)
    }

    pub fn dependence(&self, output: usize) -> Dependence {
        let on_row = Dependence { on_reduction: false, on_row: true };
        self.outputs.get(output).map_or(on_row, |&(_, dependence)| dependence)
    }

    /// Whether an output has the common shape, whatever the inputs are. A constant follows the reductions, if
    /// there is nothing else.
    pub fn is_common(&self, output: usize) -> bool {
        !self.dependence(output).on_reduction && !self.is_reduction
    }

    /// Differs between calls that name other axes.
    pub fn fingerprint(&self, call: CallId) -> u64 {
        let word =
            |call: &ReductionCall| u64::from(call.axes.from_start) << 32 | u64::from(call.axes.from_end);
        self.call(call).map_or(0, |call| word(call).rotate_left(call.keeps_dimensions.into()))
    }

    pub fn names_axes(&self) -> bool {
        self.calls.iter().flatten().any(|(call, _)| call.axes != Axes::ALL || call.keeps_dimensions)
    }

    /// The axes that each call names in data of `ndim` axes.
    pub fn named_axes(&self, ndim: usize) -> Result<Vec<AxisSet>> {
        let resolve = |call: &Option<(ReductionCall, Site)>| match call {
            Some((call, site)) => call.axes.resolve(ndim).map_err(|message| misshapen(message, *site)),
            None => Ok(0),
        };
        self.calls.iter().map(resolve).chain(self.gatherings.iter().map(|_| Ok(0))).collect()
    }

    /// `long` has the axes whose length is not 1. An input that is not an array has no axes.
    pub fn extents(&self, ndim: usize, long: AxisSet, inputs: &[OwnAxes], outputs: usize) -> Result<Extents> {
        let (named, common) = (self.named_axes(ndim)?, OwnAxes { has: all_axes(ndim), varies: long });
        let of_array = |own: OwnAxes| Extent { own, reads_array: own.has != 0, ..Extent::default() };
        // A call on an array has a node for each element, and they all have the argument's axes.
        let arguments = vec![OnceCell::new(); self.calls.len()];
        let argument = |id: usize, call: &ReductionCall, known: &[Extent]| {
            let join =
                || call.operands.iter().fold(Extent::default(), |all, part| all.join(known[part.index()]));
            Some(*arguments[id].get_or_init(join)).filter(|it| it.reads_array).unwrap_or(of_array(common))
        };
        let extents =
            spread(&self.graph, Control::OverStores, |node, reached: Extent, known| match node.op {
                Op::Column { input, .. } => of_array(inputs[input as usize]),
                Op::Row | Op::Place(_) => of_array(common),
                Op::Host(call, _) if self.graph.is_impure(call) => reached.join(of_array(common)),
                Op::Reduce(_, id, _) if let Some((call, _)) = &self.calls[id.index()] => {
                    let (OwnAxes { has, varies }, kept) =
                        (argument(id.index(), call, known).own, !named[id.index()]);
                    let own = OwnAxes {
                        has: if call.keeps_dimensions { has } else { has & kept },
                        varies: varies & kept,
                    };
                    Extent { own, origin: has, call: Some(id), clash: None, reads_array: true }
                }
                Op::Diff(_) => known[node.args[0].index()],
                Op::Slope => known[node.args[0].index()].beside(known[node.args[1].index()].own),
                Op::Gradient(Pullback { input, moves_alone: true, .. }, _) => {
                    reached.beside(inputs[input as usize])
                }
                _ => reached,
            });

        let (mut domains, mut free) = (vec![Domain::default(); self.calls.len()], common.has);
        for (id, ((call, named), domain)) in self.calls.iter().zip(named).zip(&mut domains).enumerate() {
            let Some((call, site)) = call else { continue };
            let argument = argument(id, call, &extents);
            self.check_lined_up(argument)?;
            check_numbering(call, argument.own.has, ndim, *site)?;
            *domain = Domain { axes: argument.own.varies, reduced: argument.own.varies & named };
            free &= !named & (domain.axes | !long);
        }
        self.add_gatherings(&mut domains, &extents, inputs)?;
        free = if self.gathered().is_some() { 0 } else { free };
        let results: Vec<Extent> = of_outputs(&self.graph, &extents).collect();
        let mut own = vec![None; outputs];
        for (own, &(like, _)) in own.iter_mut().zip(&self.outputs).filter(|(_, (_, it))| it.on_reduction) {
            self.check_lined_up(results[like])?;
            *own = Some(results[like].own);
        }
        let union = |a: OwnAxes, b: OwnAxes| OwnAxes { has: a.has | b.has, varies: a.varies | b.varies };
        let others = own.iter().flatten().copied().reduce(union).filter(|_| self.is_reduction);
        let outputs = own.into_iter().map(|own| own.or(others).unwrap_or(common)).collect();
        Ok(Extents { domains, outputs, free })
    }

    fn add_gatherings(
        &self,
        domains: &mut Vec<Domain>,
        extents: &[Extent],
        inputs: &[OwnAxes],
    ) -> Result<()> {
        let mut targets = FxHashMap::<Option<ArrayId>, Extent>::default();
        for node in self.graph.nodes.iter().filter(|node| matches!(node.op, Op::Slope | Op::Gradient(..))) {
            let target = targets.entry(node.op.written()).or_default();
            *target = target.join(extents[node.args[0].index()]);
        }
        for &(gathering, site) in &self.gatherings {
            let (target, over) =
                (targets[&gathering.result].own, gathering.over.map(|call| domains[call.index()]));
            let onto = match gathering.onto {
                Onto::Result(call) => domains[call.index()].kept(),
                Onto::Column(input) | Onto::RowArray(input) => inputs[input as usize].varies,
                Onto::Output => 0,
            };
            let over = over.map_or([0; 2], |domain| [domain.axes, domain.reduced]);
            let (axes, reduced) = gathering
                .domain([target.has, target.varies], over, onto)
                .map_err(|(message, help)| misshapen(message.into(), site).help(help))?;
            domains.push(Domain { axes, reduced });
        }
        Ok(())
    }

    fn check_lined_up(&self, extent: Extent) -> Result<()> {
        let Some((_, site)) = extent.clash.and_then(|call| self.calls[call.index()].as_ref()) else {
            return Ok(());
        };
        let message = "this result meets a value whose axes NumPy would line up with other axes of it";
        Err(misshapen(message.into(), *site).help(
            "add `keepdims=True` to keep each axis in its place. To pair the axes that are left, give the other \
             value the result's shape with those axes of length 1, or compute the two in separate calls",
        ))
    }
}

fn of_outputs<'a, T: Level>(graph: &'a Graph, known: &'a [T]) -> impl Iterator<Item = T> {
    graph.outputs.iter().map(move |outcome| match outcome {
        Outcome::Parts(parts) => parts.iter().fold(T::default(), |all, part| all.join(known[part.index()])),
        Outcome::Array(array) => graph
            .iter()
            .filter(|(_, node)| node.op.written() == Some(*array))
            .fold(T::default(), |all, (store, _)| all.join(known[store.index()])),
        Outcome::Sums => T::default(),
    })
}

/// Checks that NumPy, which counts the argument's own axes, would take the same ones.
fn check_numbering(
    &ReductionCall { axes, keyword, .. }: &ReductionCall,
    has: AxisSet,
    ndim: usize,
    site: Site,
) -> Result<()> {
    let own: Vec<usize> = axes_of(has).collect();
    let from_start = |axis: isize, count: usize| if axis < 0 { axis + count as isize } else { axis } as usize;
    for axis in axes.named().filter(|_| axes != Axes::ALL) {
        let (common, by_numpy) = (from_start(axis, ndim), own.get(from_start(axis, own.len())).copied());
        let spelled = |meant: usize| {
            let ways = [meant as isize, meant as isize - ndim as isize];
            let agrees = |&way: &isize| own.get(from_start(way, own.len())) == Some(&meant);
            ways.into_iter().find(agrees).map_or_else(
                || format!("give each reduction inside it `keepdims=True`, and write `{keyword}={meant}`"),
                |way| format!("write `{keyword}={way}`"),
            )
        };
        let (message, help) = match by_numpy {
            Some(meant) if meant == common => continue,
            Some(meant) => (
                format!(
                    "axis {axis} of this argument is axis {meant} of the common shape, not axis {common}"
                ),
                format!(
                    "for the argument's own axis, {}. For axis {common}, give the argument all {ndim} dimensions",
                    spelled(meant)
                ),
            ),
            None => (
                format!(
                    "axis {axis} is out of range: the argument has {} of the {ndim} dimensions",
                    own.len()
                ),
                match own.contains(&common) {
                    true => format!("for axis {common} of the common shape, {}", spelled(common)),
                    false => {
                        "keep the axis with `keepdims=True`, or give the data a length of 1 there".into()
                    }
                },
            ),
        };
        return Err(misshapen(message, site).help(help));
    }
    Ok(())
}

fn misshapen(message: String, site: Site) -> Error {
    Error::new(ErrorKind::Argument, message).at(site)
}

impl Level for Dependence {
    fn join(self, other: Self) -> Self {
        Self { on_reduction: self.on_reduction | other.on_reduction, on_row: self.on_row | other.on_row }
    }
}

impl Extent {
    /// With the axes of an input as well, each in its place.
    fn beside(self, input: OwnAxes) -> Self {
        let own = OwnAxes { has: self.own.has | input.has, varies: self.own.varies | input.varies };
        Self { own, origin: own.has, ..self }
    }
}

impl Level for Extent {
    fn join(self, other: Self) -> Self {
        let is_smaller = self.own.has.count_ones() < other.own.has.count_ones();
        let (small, large) = if is_smaller { (self, other) } else { (other, self) };
        let has = small.own.has | large.own.has;
        // NumPy lines up the last axes.
        let last_of_large =
            large.own.has & AxisSet::MAX.checked_shl(small.own.has.trailing_zeros()).unwrap_or(0);
        let lines_up = small.own.has == last_of_large || small.origin == large.own.has;
        let origin_of = |extent: Extent| if extent.own.has == has { extent.origin } else { 0 };
        let moved = [small, large].into_iter().find(|it| it.origin != it.own.has).and_then(|it| it.call);
        Self {
            own: OwnAxes { has, varies: small.own.varies | large.own.varies },
            origin: origin_of(small) | origin_of(large),
            call: large.call.max(small.call),
            clash: self.clash.or(other.clash).or(moved.or(large.call.max(small.call)).filter(|_| !lines_up)),
            reads_array: small.reads_array | large.reads_array,
        }
    }
}
