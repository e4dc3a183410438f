//! Cuts a graph into passes. Each loops over its own axes, and needs only what earlier ones have left in
//! temporaries. With `m` of the shape (1000, 200) and `w` of (200,):
//!
//! ```text
//! e = exp(m - max(m, axis=1))       pass 1, reducing axis 1:   t0 = max(m)
//! e/sum(e, axis=1)*sin(w)           pass 2, reducing axis 1:   t1 = sum(e), and keeps t2 = e
//!                                   pass 3, over axis 1:       t3 = sin(w), which is hoisted
//!                                   pass 4, over both:         result = t2/t1*t3
//! ```

use rustc_hash::FxHashMap;
use smallvec::smallvec;

use super::columns::{Column, Columns, Source};
use super::extents::{Domain, ShapeRules};
use super::fold::Fold;
use super::long_outputs::{Placed, place_outputs};
use super::pattern::Pattern;
use super::reductions::{Listed, Reducer, Rows};
use super::rounds::{IMPURE, Rounds, depths};
use super::unroll::unroll;
use crate::array::shape::{AxisSet, has_axis};
use crate::costs::tuning::{WORTH_HOISTING, WORTH_KEEPING};
use crate::error::Result;
use crate::graph::passes::addresses::resolve_addresses;
use crate::graph::passes::dead_code::{eliminate_dead_code, is_effect, live_nodes};
use crate::graph::passes::dependence::{Control, Level, spread};
use crate::graph::passes::rewrite::rewrite;
use crate::graph::passes::schedule::is_movable;
use crate::graph::{Builder, Graph, Kind, Op, Outcome, Value, Values};
use crate::interface::{Input, Output};

/// Where a value of each row goes.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Destination {
    /// An output, at a place along the unrolled axis or among its elements.
    Output(usize, usize),
    Temporary(usize),
}

/// An array that one pass leaves for later ones.
#[derive(Clone, Copy)]
pub(crate) struct Temporary {
    pub axes: AxisSet,
    pub kind: Kind,
    pub is_complex: bool,
    /// The position of the pass that makes it.
    pub maker: usize,
}

#[derive(Clone, Default)]
pub(crate) struct Pass {
    pub domain: Domain,
    /// Its graph's outputs are the values that go here, and then the operands of the folds.
    pub destinations: Vec<Destination>,
    pub folds: Vec<Fold>,
    /// The temporary that takes each word of their states.
    pub states: Vec<usize>,
    /// The round that it runs in, if it crosses a cut.
    pub round: Option<usize>,
    /// It writes over what earlier passes read, so it starts only when they have ended.
    pub is_last: bool,
}

pub(crate) struct Passes {
    pub list: Vec<(Pass, Graph)>,
    pub columns: Columns,
    pub temporaries: Vec<Temporary>,
}

/// A pass before its graph is cut out.
#[derive(Clone, Default)]
struct Goal {
    pass: Pass,
    values: Vec<Outcome>,
    /// The outputs that it writes by address.
    placed: Vec<Placed>,
    operands: Vec<Value>,
    /// It has the effects whose temporaries are ready at this level, and which vary only along its axes.
    effects: Option<u32>,
}

/// What a node waits for, and the axes along which it moves.
#[derive(Clone, Copy, Default, PartialEq)]
struct Reach {
    level: u32,
    round: u32,
    axes: AxisSet,
    /// It is an addition, and must run for just these axes.
    is_addition: bool,
}

impl Level for Reach {
    fn join(self, other: Self) -> Self {
        Self {
            level: self.level.max(other.level),
            round: self.round.max(other.round),
            axes: self.axes | other.axes,
            is_addition: self.is_addition | other.is_addition,
        }
    }
}

/// A fold that takes a pass. Its level and its round are those of its result.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Folding {
    when: (u32, u32, bool, Domain),
    fold: Fold,
    operands: Values,
}

#[derive(Default)]
struct Splitter {
    columns: Columns,
    temporaries: Vec<Temporary>,
    /// Each with the temporary of its first word.
    foldings: Vec<(Folding, usize)>,
    known: FxHashMap<Folding, usize>,
    goals: Vec<Goal>,
    /// The temporary that holds a node's value, if one does.
    held: FxHashMap<Value, usize>,
}

pub(crate) fn split(
    graph: &Graph,
    (inputs, results): (&[Input], &[Output]),
    rules: &ShapeRules,
    pattern: &Pattern,
) -> Result<Passes> {
    let rounds = Rounds::new(graph, rules, pattern.ndim, pattern.cut)?;
    let (mut graph, mut columns) =
        Columns::bind(resolve_addresses(graph.clone(), inputs, &pattern.stored)?, inputs, pattern)?;
    let mut looped = pattern.long;
    if let Some(unrolled @ (axis, _)) = pattern.unrolled {
        (graph, looped) = (unroll(&graph, &mut columns, pattern, unrolled), looped & !(1 << axis));
    }
    let mut splitter = Splitter { columns, ..Splitter::default() };
    let mut graph = splitter.expand_reductions(graph, pattern, looped, &rounds)?;
    let reach = splitter.reach(&graph, pattern, looped);

    let outputs = std::mem::take(&mut graph.outputs);
    let (mut goals, (values, copies)) =
        (splitter.fold_goals(), splitter.output_goals(outputs, results, pattern, looped));
    // An effect that no pass has gets one of its own, before the outputs are written.
    let (mut strays, mut values): ([Option<Goal>; 2], _) = ([None, None], values);
    for &Reach { axes, .. } in reach.iter().filter(|reach| reach.is_addition) {
        if values.iter().all(|goal| goal.pass.domain.axes != axes) {
            let pass = Pass { domain: Domain { axes, reduced: 0 }, ..Pass::default() };
            values.insert(0, Goal { pass, effects: Some(IMPURE), ..Goal::default() });
        }
    }
    for (value, _) in graph.iter().filter(|(_, node)| is_effect(&graph, node)) {
        let own = reach[value.index()];
        if !goals.iter().chain(&values).any(|goal| goal.has_effect(own)) {
            let round =
                rounds.count.checked_sub(1).filter(|&last| rules.is_reduction && own.round as usize <= last);
            let stray = strays[usize::from(round.is_none())].get_or_insert_default();
            (stray.pass.round, stray.effects) = (round, stray.effects.max(Some(own.level)));
            stray.pass.domain.axes |= own.axes;
        }
    }
    goals.extend(strays.into_iter().flatten().chain(values));

    let may_keep = pattern.keeps_values && graph.nodes.iter().all(|node| node.op != Op::Alarm);
    let mut sharing = Sharing::new(&graph, &reach, may_keep);
    goals.into_iter().for_each(|goal| splitter.add_goal(goal, &mut graph, &reach, &mut sharing));
    splitter.finish(&graph, &reach, copies)
}

impl Goal {
    fn has_effect(&self, reach: Reach) -> bool {
        let axes = self.pass.domain.axes;
        self.effects.is_some_and(|level| reach.level <= level)
            && if reach.is_addition { reach.axes == axes } else { reach.axes & !axes == 0 }
    }

    fn outputs(&self) -> Vec<Outcome> {
        let operands = self.operands.iter().map(|&operand| Outcome::Parts(smallvec![operand]));
        self.values
            .iter()
            .cloned()
            .chain(self.placed.iter().map(|it| Outcome::Array(it.array)))
            .chain(operands)
            .collect()
    }
}

/// The rows of a pass.
struct Looped<'s> {
    splitter: &'s mut Splitter,
    when: (u32, u32, bool, Domain),
    has_small_positions: bool,
}

impl Rows for Looped<'_> {
    fn count(&mut self, builder: &Builder) -> Value {
        let count = self.splitter.columns.real(Source::Count(self.when.3.reduced), 0, Kind::Int);
        builder.convert(builder.add(count, Kind::Int, &[]), Kind::Float)
    }

    fn positions(&self) -> Kind {
        if self.has_small_positions { Kind::Int32 } else { Kind::Int }
    }

    fn position(&mut self, builder: &Builder, _: usize, kind: Kind) -> Value {
        let reduced = self.when.3.reduced;
        builder.add(self.splitter.columns.real(Source::Position(reduced), reduced, kind), kind, &[])
    }

    fn fold(&mut self, builder: &Builder, fold: Fold, rows: &[Values]) -> Values {
        let Splitter { columns, temporaries, foldings, known, .. } = self.splitter;
        let (axes, words) = (self.when.3.axes & !self.when.3.reduced, fold.widened().empty());
        let folding = Folding { when: self.when, fold, operands: rows[0].clone() };
        let first = *known.entry(folding.clone()).or_insert_with(|| {
            foldings.push((folding, temporaries.len()));
            temporaries.extend(words.iter().map(|&(kind, _)| Temporary {
                axes,
                kind,
                is_complex: false,
                maker: 0,
            }));
            temporaries.len() - words.len()
        });
        let word = |(temporary, &(kind, _))| {
            builder.add(columns.real(Source::Temporary(temporary), axes, kind), kind, &[])
        };
        (first..).zip(&words).map(word).collect()
    }
}

impl Splitter {
    /// Replaces each reduction with what finishes the states of its folds.
    fn expand_reductions(
        &mut self,
        graph: Graph,
        pattern: &Pattern,
        looped: AxisSet,
        rounds: &Rounds,
    ) -> Result<Graph> {
        if !graph.nodes.iter().any(|node| matches!(node.op, Op::Reduce(..))) {
            return Ok(graph);
        }
        let takes_pass = |domain: Domain| domain.reduced != 0 && domain.reduced & pattern.empty == 0;
        let level = depths(&graph, |call| takes_pass(pattern.domains[call.index()]));
        let (round, reducer) = (depths(&graph, |call| rounds.is_global[call.index()]), Reducer::new(&graph));
        rewrite(
            &graph,
            usize::MAX,
            |_| false,
            |rewriter, value, node| {
                let Op::Reduce(_, call, _) = node.op else {
                    rewriter.copy(value);
                    return Ok(());
                };
                let (builder, domain) = (rewriter.builder, pattern.domains[call.index()]);
                let operands = [rewriter.get_all(&node.args)];
                let results = if takes_pass(domain) {
                    let domain = Domain { axes: domain.axes & looped, ..domain };
                    let when =
                        (level[value.index()], round[value.index()], rounds.is_global[call.index()], domain);
                    let mut rows =
                        Looped { splitter: self, when, has_small_positions: pattern.has_small_positions };
                    reducer.results(builder, node, &operands, &mut rows)
                } else if domain.reduced == 0 {
                    reducer.results(builder, node, &operands, &mut Listed(1))
                } else {
                    reducer.of_no_rows(builder, &graph, node)
                };
                rewriter.replace_results(value, results);
                Ok(())
            },
        )
    }

    fn reach(&self, graph: &Graph, pattern: &Pattern, looped: AxisSet) -> Vec<Reach> {
        let mut states = vec![(0, 0); self.temporaries.len()];
        for (Folding { when, fold, .. }, first) in &self.foldings {
            states[*first..][..fold.width()].fill((when.0, when.1));
        }
        spread(graph, Control::Counts, |node, reached: Reach, _| match (node.op, self.columns.of(node.op)) {
            (_, Some(Column { source, axes, .. })) => {
                let (level, round) =
                    if let Source::Temporary(state) = source { states[state] } else { (0, 0) };
                Reach { level, round, axes, is_addition: false }
            }
            (Op::Host(call, _), _) if graph.is_impure(call) => {
                Reach { level: IMPURE, round: IMPURE, axes: looped, is_addition: false }
            }
            // Values with other axes may share it, but none depends on it.
            (Op::Alarm, _) => Reach { axes: 0, ..reached },
            (Op::Deposit(addition), _) => {
                let axes = addition.over.map_or(looped, |call| pattern.domains[call.index()].axes);
                Reach { level: IMPURE, round: IMPURE, axes, is_addition: true }
            }
            _ => reached,
        })
    }

    fn fold_goals(&mut self) -> Vec<Goal> {
        self.foldings.sort_by_key(|(folding, _)| folding.when);
        let goal = |together: &[(Folding, usize)]| {
            let (level, round, is_global, domain) = together[0].0.when;
            let pass = Pass {
                domain,
                folds: together.iter().map(|(folding, _)| folding.fold).collect(),
                states: together
                    .iter()
                    .flat_map(|(folding, first)| *first..first + folding.fold.width())
                    .collect(),
                round: is_global.then(|| round as usize - 1),
                ..Pass::default()
            };
            let operands = together.iter().flat_map(|(folding, _)| folding.operands.clone()).collect();
            Goal { pass, operands, effects: Some(level - 1), ..Goal::default() }
        };
        self.foldings.chunk_by(|a, b| a.0.when == b.0.when).map(goal).collect()
    }

    /// The goals that give the outputs, and the passes that then copy those which are deferred.
    fn output_goals(
        &mut self,
        outcomes: Vec<Outcome>,
        results: &[Output],
        pattern: &Pattern,
        looped: AxisSet,
    ) -> (Vec<Goal>, Vec<Deferred>) {
        let places =
            |axes| pattern.unrolled.filter(|&(axis, _)| has_axis(axes, axis)).map_or(1, |(_, len)| len);
        let outputs = pattern.outputs.iter().enumerate();
        let outputs = outputs
            .flat_map(|(position, output)| (0..places(output.axes)).map(move |place| (position, place)));
        let (mut goals, mut copies) = (std::collections::BTreeMap::<AxisSet, Goal>::new(), Vec::new());
        for ((position, first), outcome) in
            outputs.zip(outcomes).filter(|(_, outcome)| *outcome != Outcome::Sums)
        {
            let (output, ty) = (pattern.outputs[position], results[position].ty.number());
            let axes = output.axes & looped;
            let goal = goals.entry(axes).or_default();
            (goal.pass.domain.axes, goal.effects) = (axes, Some(IMPURE));
            if let Outcome::Array(array) = outcome {
                let position = self.columns.first + position;
                let start = self.columns.real(Source::Address(position), axes, Kind::Int);
                goal.placed.push(Placed { array, position, element: ty.kind().element(), start });
            }
            for (place, parts) in (first..).zip(outcome.parts().chunks(ty.slots())) {
                let mut destination = Destination::Output(position, place);
                if output.is_deferred {
                    copies.push((self.temporaries.len(), destination));
                    destination = Destination::Temporary(self.temporaries.len());
                    self.temporaries.push(Temporary { axes, kind: Kind::None, is_complex: false, maker: 0 });
                }
                goal.pass.destinations.push(destination);
                goal.values.push(Outcome::Parts(parts.into()));
            }
        }
        (goals.into_values().collect(), copies)
    }

    /// Adds a goal, after those that do its work over fewer rows.
    fn add_goal(&mut self, goal: Goal, graph: &mut Graph, reach: &[Reach], sharing: &mut Sharing) {
        graph.outputs = goal.outputs();
        let (axes, live) =
            (goal.pass.domain.axes, live_nodes(graph, |value| goal.has_effect(reach[value.index()])));
        let mut is_needed: Vec<bool> =
            live.iter().zip(&sharing.costs).map(|(&live, cost)| live && cost.is_none()).collect();
        graph.output_values().for_each(|value| is_needed[value.index()] = true);
        let (mut hoisted, mut computed) = (Vec::new(), Vec::new());
        for (value, node) in graph.iter().rev() {
            if !is_needed[value.index()] || self.held.contains_key(&value) {
                continue;
            }
            let own = reach[value.index()].axes;
            let cost = sharing.costs[value.index()]
                .filter(|_| node.kind.is_number() && own != 0 && own & !axes == 0);
            match (cost, sharing.folded_in.get(&value)) {
                (Some(WORTH_HOISTING..), _) if own != axes => hoisted.push((own, value)),
                (Some(WORTH_KEEPING..), Some(&earlier)) => self.hold(value, own, earlier),
                _ => {
                    computed.extend(cost.filter(|_| own == axes).map(|_| value));
                    node.args.iter().for_each(|arg| is_needed[arg.index()] = true);
                }
            }
        }
        hoisted.sort_unstable_by_key(|&(own, value)| (own.count_ones(), own, value));
        for together in hoisted.chunk_by(|a, b| a.0 == b.0) {
            let pass = Pass { domain: Domain { axes: together[0].0, reduced: 0 }, ..Pass::default() };
            let operands = together.iter().map(|&(_, value)| value).collect();
            self.add_goal(Goal { pass, operands, ..Goal::default() }, graph, reach, sharing);
            let maker = self.goals.len() - 1;
            std::mem::take(&mut self.goals[maker].operands)
                .into_iter()
                .for_each(|value| self.hold(value, together[0].0, maker));
        }
        if sharing.may_keep && !goal.pass.folds.is_empty() {
            sharing.folded_in.extend(computed.into_iter().map(|value| (value, self.goals.len())));
        }
        self.goals.push(goal);
    }

    /// Has a goal leave a value in a temporary.
    fn hold(&mut self, value: Value, axes: AxisSet, maker: usize) {
        self.held.insert(value, self.temporaries.len());
        self.goals[maker].pass.destinations.push(Destination::Temporary(self.temporaries.len()));
        self.goals[maker].values.push(Outcome::Parts(smallvec![value]));
        self.temporaries.push(Temporary { axes, kind: Kind::None, is_complex: false, maker });
    }

    fn finish(mut self, whole: &Graph, reach: &[Reach], mut copies: Vec<Deferred>) -> Result<Passes> {
        let mut list = Vec::new();
        for (maker, goal) in std::mem::take(&mut self.goals).into_iter().enumerate() {
            let mut graph = Graph { outputs: goal.outputs(), ..whole.clone() };
            for (at, node) in graph.nodes.iter_mut().enumerate() {
                let held =
                    self.held.get(&Value(at as u32)).filter(|&&held| self.temporaries[held].maker < maker);
                if let Some(&held) = held {
                    node.op =
                        self.columns.real(Source::Temporary(held), self.temporaries[held].axes, node.kind);
                    node.args.clear();
                }
                // A test that values share can reach one with other axes. No result depends on that one.
                let reads_memory = matches!(node.op, Op::Column { .. } | Op::Load(_) | Op::Fetch(..));
                let axes = self.columns.of(node.op).map_or(reach[at].axes, |column| column.axes);
                if reads_memory && axes & !goal.pass.domain.axes != 0 {
                    node.op = Op::Const(0);
                    node.args.clear();
                }
            }
            for (&destination, outcome) in goal.pass.destinations.iter().zip(&goal.values) {
                if let (Destination::Temporary(made), parts) = (destination, outcome.parts()) {
                    let (kind, is_complex) = (whole[parts[0]].kind, parts.len() == 2);
                    self.temporaries[made] = Temporary { kind, is_complex, maker, ..self.temporaries[made] };
                }
            }
            goal.pass.states.iter().for_each(|&state| self.temporaries[state].maker = maker);
            let graph = eliminate_dead_code(graph, |value| goal.has_effect(reach[value.index()]));
            list.push((goal.pass, place_outputs(graph, &goal.placed)?));
        }
        copies.sort_by_key(|&(temporary, _)| self.temporaries[temporary].axes);
        let Self { mut columns, temporaries, .. } = self;
        for together in copies.chunk_by(|a, b| temporaries[a.0].axes == temporaries[b.0].axes) {
            list.push(copying_pass(together, &temporaries, &mut columns));
        }
        Ok(Passes { list, columns, temporaries })
    }
}

/// A temporary, and the output that it goes to.
type Deferred = (usize, Destination);

fn copying_pass(copies: &[Deferred], temporaries: &[Temporary], columns: &mut Columns) -> (Pass, Graph) {
    let builder = Builder::new(Vec::new(), usize::MAX);
    let outcome = |&(temporary, _): &Deferred| {
        let Temporary { axes, kind, is_complex, .. } = temporaries[temporary];
        let column = Column { source: Source::Temporary(temporary), place: 0, axes, kind, is_complex };
        Outcome::Parts(
            (0..=is_complex.into()).map(|part| builder.add(columns.leaf(column, part), kind, &[])).collect(),
        )
    };
    let outputs = copies.iter().map(outcome).collect();
    let domain = Domain { axes: temporaries[copies[0].0].axes, reduced: 0 };
    let destinations = copies.iter().map(|&(_, destination)| destination).collect();
    (Pass { domain, destinations, is_last: true, ..Pass::default() }, builder.finish(outputs))
}

/// What decides whether a value is computed again, or loaded.
struct Sharing {
    /// For each node that is pure, outside every region and made from such nodes: about the work in it that has
    /// all its axes.
    costs: Vec<Option<u32>>,
    may_keep: bool,
    /// A goal that computes a value on the way to its folds.
    folded_in: FxHashMap<Value, usize>,
}

impl Sharing {
    fn new(graph: &Graph, reach: &[Reach], may_keep: bool) -> Self {
        let (mut costs, mut depth) = (Vec::<Option<u32>>::with_capacity(graph.nodes.len()), 0);
        for (value, node) in graph.iter() {
            let add = |cost: u32, arg: &Value| {
                let has_all_axes = reach[arg.index()].axes == reach[value.index()].axes;
                costs[arg.index()].map(|own| if has_all_axes { cost.saturating_add(own) } else { cost })
            };
            // One row of 64 bits would halve the lanes of a kernel that is otherwise narrow.
            let narrows =
                node.op == Op::Convert && node.kind.is_32_bit() && graph[node.args[0]].kind.is_64_bit();
            let own = if narrows { WORTH_HOISTING } else { node.op.cost() };
            let cost = match node.op {
                op if op.is_leaf() => Some(0),
                _ if depth == 0 && is_movable(graph, node) => node.args.iter().try_fold(own, add),
                _ => None,
            };
            costs.push(cost);
            depth += i32::from(matches!(node.op, Op::If | Op::Loop))
                - i32::from(matches!(node.op, Op::EndIf | Op::EndLoop));
        }
        Self { costs, may_keep, folded_in: FxHashMap::default() }
    }
}
