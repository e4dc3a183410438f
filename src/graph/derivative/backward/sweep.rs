//! Goes back through a slice within one row. Each branch is mirrored and each loop runs backwards, and an array
//! has shadows for the adjoints of its elements.

use std::collections::{BTreeMap, BTreeSet};

use smallvec::{SmallVec, smallvec};

use super::nesting::Nesting;
use super::open_loops;
use super::records::{Passes, Records};
use super::slice::Slice;
use crate::error::Result;
use crate::graph::derivative::partials::linearise;
use crate::graph::derivative::shadows::Shadows;
use crate::graph::derivative::tangent::Tangent;
use crate::graph::ir::expr::Bits;
use crate::graph::passes::rewrite::Rewriter;
use crate::graph::{ArrayId, Graph, Kind, Op, Site, Value, Values};
use crate::syntax::descend;

/// The target's derivative by each old value. A missing one is zero.
pub(super) type Adjoints<'g> = BTreeMap<Value, Tangent<'g>>;

/// Takes the adjoint of an old node that reads the caller's array, with that node's new operands.
pub(super) type Deposit<'a, 'g> = &'a dyn Fn(Value, &[Value], Tangent<'g>);

/// Shadows are kept by variable, and a sweep needs just one set.
const ONLY: usize = 0;

pub(super) struct Sweep<'a, 'r, 'g> {
    graph: &'g Graph,
    nesting: &'a Nesting,
    slice: &'a Slice,
    /// A copy of its own, since replays change the values of nodes.
    rewriter: &'a mut Rewriter<'g>,
    records: &'a mut Records<'r>,
    passes: Passes,
    shadows: Shadows,
    adjoints: Adjoints<'g>,
    deposit: Deposit<'a, 'g>,
    site: Site,
}

impl<'a, 'r, 'g> Sweep<'a, 'r, 'g> {
    pub fn new(
        rewriter: &'a mut Rewriter<'g>,
        records: &'a mut Records<'r>,
        nesting: &'a Nesting,
        slice: &'a Slice,
        deposit: Deposit<'a, 'g>,
        site: Site,
    ) -> Self {
        let (graph, builder, mut shadows) = (rewriter.old, rewriter.builder, Shadows::default());
        for array in slice.arrays.keys().map(|&array| ArrayId(array)).filter(|&it| graph.storage(it).is_own())
        {
            shadows.add(builder, array, ONLY);
            shadows.clear(builder, array, ONLY);
        }
        let (passes, adjoints) = (records.passes.clone(), Adjoints::new());
        Self { graph, nesting, slice, rewriter, records, passes, shadows, adjoints, deposit, site }
    }

    /// Goes back from a node to the start of the row. It gives the adjoints of the leaves, and of the results of
    /// reductions.
    pub fn run(mut self, from: Value, seeds: &[(Value, Tangent<'g>)]) -> Result<Adjoints<'g>> {
        seeds.iter().for_each(|&(value, adjoint)| self.add(value, adjoint));
        let mut end = from;
        for opener in self.nesting.around(from) {
            self.scope(Some(opener), end)?;
            if self.graph[opener].op == Op::Loop && self.slice.links_passes(self.graph, self.nesting, opener)
            {
                self.earlier_passes(opener, self.passes[&opener].number)?;
            }
            end = self.nesting.region(self.graph, opener);
        }
        self.scope(None, end)?;
        Ok(self.adjoints)
    }

    fn add(&mut self, value: Value, share: Tangent<'g>) {
        let kind = self.graph[value].kind;
        if !share.is_zero() && kind.is_float() && self.slice.contains(value) {
            let share = share.to_kind(kind);
            self.adjoints.entry(value).and_modify(|sum| *sum = sum.plus(share)).or_insert(share);
        }
    }

    fn split(&self, value: Value, adjoint: Option<Tangent<'g>>) -> [Value; 2] {
        adjoint
            .unwrap_or_else(|| Tangent::zero(self.rewriter.builder).to_kind(self.graph[value].kind))
            .split()
    }

    /// Takes the adjoints of the phis or the exits after a marker.
    fn take_followers(&mut self, marker: Value, op: Op) -> Vec<(&'g Values, Tangent<'g>)> {
        let followers = self.graph.followers(marker, op);
        followers.filter_map(|(value, node)| Some((&node.args, self.adjoints.remove(&value)?))).collect()
    }

    fn replay(&mut self, opener: Value, end: Value) {
        self.records.replay(self.rewriter, &self.passes, opener, end);
    }

    fn scope(&mut self, opener: Option<Value>, end: Value) -> Result<()> {
        descend(|| self.slice.members(opener, end).iter().rev().try_for_each(|&member| self.node(member)))
    }

    fn node(&mut self, value: Value) -> Result<()> {
        let (builder, node) = (self.rewriter.builder, &self.graph[value]);
        match node.op {
            Op::If => self.branch(value)?,
            Op::Loop if self.is_better_run_again(value) => self.run_again(value),
            Op::Loop => self.all_passes(value)?,
            // Their region or their call takes their adjoints, and a reduction has a sweep of its own.
            Op::Phi | Op::Exit | Op::Carry | Op::Part(_) | Op::Reduce(..) => {}
            Op::Clear(array) => self.shadows.clear(builder, array, ONLY),
            Op::Store(array) => {
                let index = self.rewriter.get(node.args[0]);
                self.add(node.args[1], self.shadows.load(builder, array, ONLY, index));
                self.shadows.store(array, ONLY, index, Tangent::zero(builder));
            }
            Op::Load(_) | Op::Element { .. } | Op::Variable => {
                let Some(adjoint) = self.adjoints.remove(&value) else { return Ok(()) };
                let operands = self.rewriter.get_all(&node.args);
                match node.op {
                    Op::Variable => self.add(node.args[0], adjoint),
                    Op::Load(array) if self.graph.storage(array).is_own() => {
                        let sum = self.shadows.load(builder, array, ONLY, operands[0]);
                        self.shadows.store(
                            array,
                            ONLY,
                            operands[0],
                            sum.plus(adjoint.to_kind(sum.slope.kind())),
                        );
                    }
                    _ => (self.deposit)(value, &operands, adjoint),
                }
            }
            _ => self.pull_back(value)?,
        }
        builder.check_size()
    }

    fn pull_back(&mut self, value: Value) -> Result<()> {
        let results = results_of(self.graph, value);
        let adjoints: SmallVec<[_; 2]> = results.iter().map(|result| self.adjoints.remove(result)).collect();
        if adjoints.iter().all(Option::is_none) {
            return Ok(());
        }
        let asker = |operand| self.slice.contains(operand).then_some(self.site);
        let linear = linearise(self.rewriter, &self.graph[value], &self.rewriter.get_all(&results), &asker)?;
        for term in &linear.terms {
            if let Some(adjoint) = adjoints[term.result as usize] {
                self.add(term.operand, term.apply(linear.divide(adjoint)));
            }
        }
        Ok(())
    }

    fn branch(&mut self, start: Value) -> Result<()> {
        let (builder, middle) = (self.rewriter.builder, self.nesting.end(start));
        let phis = self.take_followers(self.nesting.end(middle), Op::Phi);
        let (idle, phis): (Vec<_>, Vec<_>) = phis.into_iter().partition(|(args, _)| args[1] == args[2]);
        idle.into_iter().for_each(|(args, adjoint)| self.add(args[1], adjoint));

        let outer = std::mem::take(&mut self.adjoints);
        builder.begin_if(self.rewriter.get(self.graph[start].args[0]));
        let mut arm = |opener: Value, position: usize| {
            let end = self.nesting.end(opener);
            self.replay(opener, end);
            phis.iter().for_each(|&(args, adjoint)| self.add(args[position], adjoint));
            self.scope(Some(opener), end).map(|()| std::mem::take(&mut self.adjoints))
        };
        let yes = arm(start, 1)?;
        builder.begin_else();
        let no = arm(middle, 2)?;

        let reached: BTreeSet<Value> = yes.keys().chain(no.keys()).copied().collect();
        let pairs = reached.iter().flat_map(|&value| {
            let [yes, no] = [&yes, &no].map(|arm| self.split(value, arm.get(&value).copied()));
            yes.into_iter().zip(no)
        });
        let merged = builder.end_if(&pairs.collect::<Vec<_>>());
        self.adjoints = outer;
        for (value, &pair) in reached.into_iter().zip(merged.as_chunks().0) {
            self.add(value, Tangent::join(builder, pair));
        }
        Ok(())
    }

    fn is_better_run_again(&self, start: Value) -> bool {
        !self.records.has_bound(start)
            && open_loops::is_self_contained(self.graph, self.nesting, self.slice, start)
    }

    fn run_again(&mut self, start: Value) {
        let exits = self.graph.followers(self.nesting.end(start), Op::Exit);
        let leave: Vec<_> =
            exits.filter_map(|(exit, _)| Some((exit, self.adjoints.remove(&exit)?))).collect();
        let is_own = |value: Value| value > start && self.graph[value].op == Op::Carry;
        let reads = self
            .carried_back(start)
            .into_iter()
            .map(|it| if is_own(it) { self.graph[it].args[0] } else { it });
        let reads: Vec<_> =
            reads.filter(|&it| self.slice.contains(it)).collect::<BTreeSet<_>>().into_iter().collect();
        let adjoints =
            open_loops::pull_back(self.rewriter.clone(), self.nesting, start, (&reads, &leave), self.site);
        reads.into_iter().zip(adjoints).for_each(|(read, adjoint)| self.add(read, adjoint));
    }

    fn enter_pass(&mut self, start: Value, number: Value, end: Value) {
        let pass = self.records.pass(self.rewriter.builder, &self.passes, start, number);
        self.passes.insert(start, pass);
        self.replay(start, end);
    }

    /// The last pass ends at the test.
    fn all_passes(&mut self, start: Value) -> Result<()> {
        let (test, end) = (self.nesting.test(start), self.nesting.end(start));
        let whole_passes = self.rewriter.get(end);
        self.enter_pass(start, whole_passes, test);
        self.take_followers(end, Op::Exit).into_iter().for_each(|(args, adjoint)| self.add(args[1], adjoint));
        self.scope(Some(start), test)?;
        self.earlier_passes(start, whole_passes)
    }

    /// Goes on from the start of the pass with this number to the start of the loop.
    fn earlier_passes(&mut self, start: Value, number: Value) -> Result<()> {
        let (builder, graph, end) = (self.rewriter.builder, self.graph, self.nesting.end(start));
        let carried = self.carried_back(start);
        let mut state = self.take_state(&carried);
        state.push(number);
        let carries = builder.begin_loop(&state);
        let left = Bits::new(builder, carries[2 * carried.len()]);
        builder.loop_while(builder.bits(0).signed_lt(left).value);

        self.enter_pass(start, (left - 1).value, end);
        let is_own = |value: Value| value > start && graph[value].op == Op::Carry;
        for (&value, &pair) in carried.iter().zip(carries.as_chunks().0) {
            self.add(
                if is_own(value) { self.nesting.next(value) } else { value },
                Tangent::join(builder, pair),
            );
        }
        self.scope(Some(start), end)?;
        let mut nexts = self.take_state(&carried);
        nexts.push((left - 1).value);

        let exits = builder.end_loop(&carries.iter().copied().zip(nexts).collect::<Vec<_>>(), &carries);
        for (&value, &pair) in carried.iter().zip(exits.as_chunks().0) {
            self.add(if is_own(value) { graph[value].args[0] } else { value }, Tangent::join(builder, pair));
        }
        Ok(())
    }

    /// The values whose adjoints outlast a pass: the loop's carries, and what it reads from before it.
    fn carried_back(&self, start: Value) -> Vec<Value> {
        let (graph, mut carried) = (self.graph, BTreeSet::new());
        for &value in self.slice.nodes.range(start..self.nesting.end(start)) {
            let (node, is_carry) = (&graph[value], graph[value].op == Op::Carry);
            let is_own = is_carry && self.nesting.home(value) == Some(start);
            let operands = node.args.iter().copied().filter(|_| !is_own);
            let read = operands.chain(is_carry.then(|| self.nesting.next(value)));
            carried.extend(read.filter(|&operand| operand < start || graph[operand].op.is_leaf()));
            carried.extend(is_own.then_some(value));
        }
        carried
            .into_iter()
            .filter(|&value| graph[value].kind.is_float() && self.slice.contains(value))
            .collect()
    }

    fn take_state(&mut self, carried: &[Value]) -> Vec<Value> {
        let mut take = |value: &Value| {
            let adjoint = self.adjoints.remove(value);
            self.split(*value, adjoint)
        };
        carried.iter().flat_map(&mut take).collect()
    }
}

/// The parts of a call, or else the node itself.
pub(super) fn results_of(graph: &Graph, value: Value) -> Values {
    if graph[value].kind != Kind::None {
        return smallvec![value];
    }
    let is_part = |&part: &Value| {
        graph
            .nodes
            .get(part.index())
            .is_some_and(|node| matches!(node.op, Op::Part(_)) && node.args[0] == value)
    };
    (value.0 + 1..).map(Value).take_while(is_part).collect()
}
