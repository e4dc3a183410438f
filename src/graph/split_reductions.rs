//! Splits a graph with reductions over rows into passes, each of which needs only what the passes
//! before it have left in temporaries.
//!
//! ```text
//! (x - mean(x, axis=1))/max(abs(x), axis=1)     pass 1, reducing axis 1:  t0 = mean(x), t1 = max(abs(x))
//!                                               pass 2:                   result = (x - t0)/t1
//! ```
//!
//! A pass reads two things as columns that follow the program's inputs: the row's position among
//! those that it is reduced with, and then each temporary.

use smallvec::smallvec;

use super::dead_code::{eliminate_dead_code, is_effect};
use super::dependence::{Control, levels, varying};
use super::fold::Fold;
use super::reduction_axes::{Domain, NodeAxes, Rank};
use super::{Graph, Kind, Node, Op, Outcome, Reduction, Site, Value, Values};
use crate::array::shape::AxisSet;
use crate::error::{Error, ErrorKind, Result};

/// The level of whatever depends on an impure call, which can run only in the last pass.
const IMPURE: u32 = u32::MAX;
/// Each level reads all the rows and compiles a kernel.
const MOST_LEVELS: u32 = 64;

/// One reduction of a pass.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reducer {
    pub fold: Fold,
    /// The temporary that takes its first result. Without one, it counts the rows that `where=`
    /// gives to the reducer before it.
    pub temporary: Option<usize>,
    pub site: Site,
}

/// Where an output of a pass goes.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Destination {
    Output(usize),
    Temporary(usize),
}

#[derive(Clone, Debug)]
pub(crate) enum Product {
    /// The outputs are the operands of these.
    Reductions(Vec<Reducer>),
    Values(Vec<Destination>),
}

impl Product {
    /// The temporaries that it makes, in order.
    pub fn temporaries(&self) -> impl Iterator<Item = usize> {
        let (reducers, destinations): (&[Reducer], &[Destination]) = match self {
            Product::Reductions(reducers) => (reducers, &[]),
            Product::Values(destinations) => (&[], destinations),
        };
        let results =
            |reducer: &Reducer| reducer.temporary.map_or(0..0, |first| first..first + reducer.fold.results());
        let own = |&destination| {
            if let Destination::Temporary(temporary) = destination { Some(temporary) } else { None }
        };
        reducers.iter().flat_map(results).chain(destinations.iter().filter_map(own))
    }
}

/// `Code` is a graph, and later what has been compiled from it.
#[derive(Clone)]
pub(crate) struct Pass<Code> {
    pub code: Code,
    pub domain: Domain,
    pub product: Product,
}

/// An array that one pass leaves for later ones.
#[derive(Clone, Copy)]
pub(crate) struct Temporary {
    pub axes: AxisSet,
    pub kind: Kind,
}

#[derive(Clone)]
pub(crate) struct Passes<Code> {
    pub list: Vec<Pass<Code>>,
    pub temporaries: Vec<Temporary>,
    /// The axes that each output keeps, if all outputs are reduced.
    pub output_axes: Option<Vec<AxisSet>>,
}

impl<Code> Passes<Code> {
    /// The same passes with other code.
    pub fn map<Other>(&self, code: impl Fn(&Pass<Code>) -> Other) -> Passes<Other> {
        let list = self.list.iter().map(|pass| Pass {
            code: code(pass),
            domain: pass.domain,
            product: pass.product.clone(),
        });
        Passes {
            list: list.collect(),
            temporaries: self.temporaries.clone(),
            output_axes: self.output_axes.clone(),
        }
    }

    /// For a graph with no reductions, whatever the data's axes.
    pub fn only(code: Code, outputs: usize) -> Self {
        let domain = Domain { axes: AxisSet::MAX, reduced: 0 };
        let product = Product::Values((0..outputs).map(Destination::Output).collect());
        Self { list: vec![Pass { code, domain, product }], temporaries: Vec::new(), output_axes: None }
    }
}

impl Reduction {
    /// Its count of operands before the mask, which is also its count of results.
    pub fn width(self) -> usize {
        if self == Reduction::ComplexProduct { 2 } else { 1 }
    }
}

/// The column that holds a temporary, for a program with this count of inputs.
pub(crate) fn temporary_column(inputs: usize, temporary: usize) -> Op {
    Op::Column { input: (inputs + 1 + temporary) as u32, part: 0 }
}

pub(crate) fn has_reductions(graph: &Graph) -> bool {
    graph.nodes.iter().any(|node| matches!(node.op, Op::Reduce(..)))
}

pub(crate) fn split_reductions(graph: &Graph, inputs: usize, rank: Rank) -> Result<Passes<Graph>> {
    let axes = NodeAxes::new(graph, rank)?;
    split_for_outputs(graph, inputs, &axes, output_axes(graph, &axes))
}

/// The same where the outputs' axes are settled already.
pub(crate) fn split_for_outputs(
    graph: &Graph,
    inputs: usize,
    axes: &NodeAxes,
    output_axes: Option<Vec<AxisSet>>,
) -> Result<Passes<Graph>> {
    let level = reduction_levels(graph)?;
    let is_reduce = |(_, node): &(Value, &Node)| matches!(node.op, Op::Reduce(..));
    let mut reductions: Vec<(u32, Domain, Value)> = graph
        .iter()
        .filter(is_reduce)
        .map(|(value, node)| (level[value.index()] - 1, axes.domain(node), value))
        .collect();
    reductions.sort_unstable();

    let (mut temporaries, mut first_temporary) = (Vec::new(), vec![None; graph.nodes.len()]);
    for &(_, domain, value) in &reductions {
        let fold = fold_of(graph, value).0;
        let kind = if fold.is_position() { Kind::Float } else { graph[graph[value].args[0]].kind };
        first_temporary[value.index()] = Some(temporaries.len());
        temporaries.extend((0..fold.results()).map(|_| Temporary { axes: domain.kept(), kind }));
    }
    let mut resolved = graph.clone();
    for node in &mut resolved.nodes {
        if let Op::Part(part) = node.op
            && let Some(first) = first_temporary[node.args[0].index()]
        {
            (node.op, node.args) = (temporary_column(inputs, first + usize::from(part)), Values::new());
        }
    }

    // A pass has the effects whose temporaries are ready, and which vary only along its own axes.
    let has_effect = |value: Value, (ready, own): (u32, AxisSet)| {
        level.get(value.index()).is_none_or(|&level| level <= ready && axes.varies[value.index()] & !own == 0)
    };
    let mut reaches = Vec::new();
    let mut list = Vec::new();
    let mut add_pass = |graph: Graph, ready: u32, domain: Domain, product: Product| {
        let code = eliminate_dead_code(graph, |value| has_effect(value, (ready, domain.axes)));
        list.push(Pass { code, domain, product });
        reaches.push((ready, domain.axes));
    };
    for group in reductions.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
        let mut operands = Graph { outputs: Vec::new(), ..resolved.clone() };
        let mut reducers = Vec::new();
        for &(.., value) in group {
            add_reducer(&mut operands, &mut reducers, value, first_temporary[value.index()], inputs);
        }
        add_pass(operands, group[0].0, group[0].1, Product::Reductions(reducers));
    }

    let kept = output_axes.clone().unwrap_or_else(|| vec![axes.all(); graph.outputs.len().max(1)]);
    let mut distinct = kept.clone();
    distinct.sort_unstable();
    distinct.dedup();
    for own in distinct {
        let outputs = (0..graph.outputs.len()).filter(|&output| kept[output] == own);
        let outcomes = outputs.clone().map(|output| graph.outputs[output].clone()).collect();
        let product = Product::Values(outputs.map(Destination::Output).collect());
        add_pass(
            Graph { outputs: outcomes, ..resolved.clone() },
            IMPURE,
            Domain { axes: own, reduced: 0 },
            product,
        );
    }

    // An effect that no pass has gets one of its own, before the outputs are written.
    let is_unseen =
        |(value, node)| is_effect(graph, node) && !reaches.iter().any(|&reach| has_effect(value, reach));
    if graph.iter().any(is_unseen) {
        let reduced = reductions.iter().fold(0, |union, (_, domain, _)| union | domain.reduced);
        let code = eliminate_dead_code(Graph { outputs: Vec::new(), ..resolved }, |_| true);
        let pass =
            Pass { code, domain: Domain { axes: axes.all(), reduced }, product: Product::Values(Vec::new()) };
        list.insert(list.partition_point(|pass| matches!(pass.product, Product::Reductions(_))), pass);
    }
    Ok(Passes { list, temporaries, output_axes })
}

/// For each node, the most reductions on any way from the inputs to it.
fn reduction_levels(graph: &Graph) -> Result<Vec<u32>> {
    let level = levels(graph, Control::Counts, |node, reached| match node.op {
        Op::Reduce(..) => reached.saturating_add(1),
        Op::Host(call, _) if graph.is_impure(call) => IMPURE,
        _ => reached,
    });
    for (value, node) in graph.iter() {
        let Op::Reduce(.., site) = node.op else { continue };
        if level[value.index()] == IMPURE {
            let message = "a reduction over rows cannot depend on a handle or an impure function";
            return Err(Error::new(ErrorKind::Type, message).at(site));
        } else if level[value.index()] > MOST_LEVELS {
            let message =
                format!("the reductions need more than the limit of {MOST_LEVELS} passes over the rows");
            return Err(Error::new(ErrorKind::Limit, message).at(site));
        }
    }
    Ok(level)
}

fn fold_of(graph: &Graph, reduction: Value) -> (Fold, Site) {
    let node = &graph[reduction];
    let Op::Reduce(reduction, _, site) = node.op else { unreachable!("it is a reduction") };
    (Fold::new(reduction, graph[node.args[0]].kind), site)
}

/// Adds a reduction's operands to the outputs. A row that `where=` leaves out gets neutral ones.
fn add_reducer(
    graph: &mut Graph,
    reducers: &mut Vec<Reducer>,
    reduction: Value,
    temporary: Option<usize>,
    inputs: usize,
) {
    let (fold, site) = fold_of(graph, reduction);
    let mut row = graph[reduction].args.clone();
    let mask = row.pop().filter(|&mask| graph[mask].op != Op::Const(!0));
    let one = Op::Const(1_f64.to_bits());
    if fold.is_position() {
        row.push(graph.append(Op::Column { input: inputs as u32, part: 0 }, Kind::Int, &[]));
    } else if fold == Fold::Variance {
        row.push(graph.append(one, Kind::Float, &[]));
    }
    let mut add = |graph: &mut Graph, fold: Fold, row: &[Value], temporary| {
        for (&operand, &neutral) in row.iter().zip(fold.neutral_row()) {
            let kind = graph[operand].kind;
            let operand = mask.map_or(operand, |mask| {
                let neutral = graph.append(Op::Const(neutral), kind, &[]);
                graph.append(Op::Select, kind, &[mask, operand, neutral])
            });
            graph.outputs.push(Outcome::Parts(smallvec![operand]));
        }
        reducers.push(Reducer { fold, temporary, site });
    };
    add(graph, fold, &row, temporary);
    if mask.is_some() && fold.needs_count() {
        let one = graph.append(one, Kind::Float, &[]);
        add(graph, Fold::Sum, &[one], None);
    }
}

/// The axes that each output keeps, if every one is reduced or constant. A constant keeps the axes
/// that any other does.
fn output_axes(graph: &Graph, axes: &NodeAxes) -> Option<Vec<AxisSet>> {
    let (varies_by_row, mut kept) = (varying(graph), Vec::new());
    for outcome in &graph.outputs {
        let Outcome::Parts(parts) = outcome else { return None };
        let union = |sets: &[AxisSet]| parts.iter().fold(0, |union, part| union | sets[part.index()]);
        let (varies, reduced) = (union(&axes.varies), union(&axes.reduced));
        let is_constant = varies | reduced == 0;
        if parts.iter().any(|part| varies_by_row[part.index()]) || (!is_constant && reduced & !varies == 0) {
            return None;
        }
        kept.push((!is_constant).then_some(varies));
    }
    let of_any = kept.iter().flatten().copied().reduce(|a, b| a | b)?;
    Some(kept.into_iter().map(|own| own.unwrap_or(of_any)).collect())
}
