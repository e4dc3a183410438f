//! Chooses between the modes, and finds the nodes that need a tangent.
//!
//! Take `diff(loss, a)`, `diff(loss, b)` and `diff(loss, c)` of this program:
//!
//! ```text
//!                      forward mode       reverse mode
//! u = a*x + b          tangents a b       taped
//! v = tanh(u)          tangents a b       taped
//! f = (c*v - y)^2      tangents a b c     root: one sweep over f, v, u gives tangents a b c
//! loss = sum(f)        tangents a b c     tangents a b c
//! ```
//!
//! Forward mode pays for a node once for each input that reaches it. Reverse mode pays once for
//! each *root* that it reaches. Reductions, carries, arrays and handles always pass tangents
//! forward, so what they read is a root, as a target is, and a sweep ends at them as it does at an
//! input. That makes the gradient of a sum one pass over the rows, and it needs no record of a
//! loop's passes.
//!
//! Each mode's cost is the count of edges that its searches follow. It depends on the graph alone.

use std::iter::repeat_n;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::flow::{Budget, Edge, Flow, Search, vertex_count};
use super::request::{Request, Variable};
use crate::error::Result;
use crate::graph::{ArrayId, Graph, HostOp, Node, Op, Reduction, Value};
use crate::interface::Type;

pub(super) struct Plan {
    /// For each vertex, the variables that it needs a tangent for, in order.
    wanted: Vec<SmallVec<[u32; 4]>>,
    /// For each vertex, whether sweeps pass through it. Empty in forward mode.
    taped: Vec<bool>,
    /// For each vertex, whether it is on a path from a variable to a target.
    active: Vec<bool>,
    sweeps: FxHashMap<Value, Sweep>,
    node_count: usize,
}

pub(super) struct Sweep {
    /// The root, then what it depends on, latest first, down to the nodes that have tangents.
    pub nodes: Vec<Value>,
    /// Whether only sums and means over all rows read the root's tangents.
    pub is_summed: bool,
}

impl Plan {
    pub fn forward(graph: &Graph, flow: &mut Flow, request: &Request, budget: &mut Budget) -> Result<Self> {
        let mut planner = Planner::new(graph, flow, request, budget)?;
        let attempt = planner.attempt(Planner::forward, budget.steps / STEPS_PER_EDGE);
        pay(attempt.ok_or_else(Budget::exhausted)?, budget)
    }

    /// Either mode may be quadratic where the other is linear, so both get a growing allowance
    /// until one finishes.
    pub fn cheapest(graph: &Graph, flow: &mut Flow, request: &Request, budget: &mut Budget) -> Result<Self> {
        if request.variables.len() == 1 {
            return Self::forward(graph, flow, request, budget);
        }
        let mut planner = Planner::new(graph, flow, request, budget)?;
        let may_reverse = !planner.may_break_analyticity(budget)?;
        // Reverse mode keeps more values alive, so it must win clearly.
        let reverse = |planner: &mut Planner, to_beat: usize| {
            may_reverse.then(|| planner.attempt(Planner::reverse, to_beat / 4 * 3)).flatten()
        };
        let most = budget.steps / STEPS_PER_EDGE;
        let mut allowance = 8 * graph.nodes.len();
        loop {
            allowance = allowance.min(most);
            let best = match planner.attempt(Planner::forward, allowance) {
                Some(forward) => reverse(&mut planner, forward.cost).or(Some(forward)),
                None => reverse(&mut planner, allowance),
            };
            match best {
                Some(best) => return pay(best, budget),
                None if allowance == most => return Err(Budget::exhausted()),
                None => allowance *= 4,
            }
        }
    }

    /// Makes room for nodes that have been appended to its graph, and that need no tangents.
    pub fn extend_to(&mut self, graph: &Graph) {
        let (end, added) = (self.node_count, graph.nodes.len() - self.node_count);
        self.wanted.splice(end..end, repeat_n(SmallVec::new(), added));
        self.active.splice(end..end, repeat_n(false, added));
        self.node_count += added;
    }

    pub fn for_node(&self, value: Value) -> impl Iterator<Item = usize> {
        self.wanted[value.index()].iter().map(|&variable| variable as usize)
    }

    pub fn for_array(&self, array: ArrayId) -> impl Iterator<Item = usize> {
        self.wanted[self.node_count + array.0 as usize].iter().map(|&variable| variable as usize)
    }

    pub fn wants(&self, value: Value, variable: usize) -> bool {
        self.wanted[value.index()].binary_search(&(variable as u32)).is_ok()
    }

    pub fn is_active(&self, value: Value) -> bool {
        self.active[value.index()]
    }

    pub fn is_taped(&self, value: Value) -> bool {
        self.taped.get(value.index()) == Some(&true)
    }

    pub fn sweep_from(&self, root: Value) -> Option<&Sweep> {
        self.sweeps.get(&root)
    }

    pub fn has_sweeps(&self) -> bool {
        !self.sweeps.is_empty()
    }
}

/// What an edge of a plan costs once its operations are made.
const STEPS_PER_EDGE: usize = Budget::STEPS_PER_NODE;

struct Attempt {
    plan: Plan,
    cost: usize,
}

fn pay(attempt: Attempt, budget: &mut Budget) -> Result<Plan> {
    budget.spend(attempt.cost * STEPS_PER_EDGE).map(|()| attempt.plan)
}

struct Planner<'a> {
    graph: &'a Graph,
    flow: &'a mut Flow,
    request: &'a Request,
    active: Vec<bool>,
}

impl<'a> Planner<'a> {
    fn new(graph: &'a Graph, flow: &'a mut Flow, request: &'a Request, budget: &mut Budget) -> Result<Self> {
        let Flow { users, operands, .. } = flow;
        users.run(request.variables.iter().flat_map(Variable::vertices), |_| true, budget)?;
        operands.run(vertices(&request.targets), |vertex| users.has_reached(vertex), budget)?;
        Ok(Self { graph, request, active: operands.reached(), flow })
    }

    fn attempt(&mut self, mode: fn(&mut Self, &mut Budget) -> Result<Plan>, most: usize) -> Option<Attempt> {
        let mut allowance = Budget { steps: most };
        let plan = mode(self, &mut allowance).ok()?;
        Some(Attempt { plan, cost: most - allowance.steps })
    }

    fn blank_plan(&self) -> Plan {
        Plan {
            wanted: vec![SmallVec::new(); vertex_count(self.graph)],
            taped: Vec::new(),
            active: self.active.clone(),
            sweeps: FxHashMap::default(),
            node_count: self.graph.nodes.len(),
        }
    }

    fn forward(&mut self, allowance: &mut Budget) -> Result<Plan> {
        let mut plan = self.blank_plan();
        let Flow { users, operands, .. } = self.flow;
        for (position, variable) in (0..).zip(&self.request.variables) {
            let is_open = |vertex: usize| self.active[vertex] && variable.can_change(self.graph, vertex);
            let mut between = users.run(variable.vertices(), is_open, allowance)?;
            if let Some(targets) = &variable.targets {
                // It follows only edges that have just been paid for.
                let paid = &mut Budget { steps: usize::MAX };
                between = operands.run(vertices(targets), |vertex| users.has_reached(vertex), paid)?;
            }
            between.into_iter().for_each(|vertex| plan.wanted[vertex].push(position));
        }
        Ok(plan)
    }

    fn reverse(&mut self, allowance: &mut Budget) -> Result<Plan> {
        let mut plan = Plan { taped: self.taped(), ..self.blank_plan() };
        let (taped, active) = (&plan.taped, &self.active);
        let depths = branch_depths(self.graph);

        // Tangents travel along these: as ever into what is not taped, and in one step to a root.
        let is_kept =
            |&(from, to): &Edge| active[from as usize] && active[to as usize] && !taped[to as usize];
        let mut shortcuts: Vec<Edge> = self.flow.edges.iter().copied().filter(is_kept).collect();
        for (root, is_summed) in self.roots(taped, &shortcuts) {
            let has_tangents = |vertex: usize| !taped[vertex];
            let operands = &mut self.flow.operands;
            let mut found = operands.run_until([root.index()], |at| active[at], has_tangents, allowance)?;
            found.sort_unstable_by(|a, b| b.cmp(a));
            // A partial leaves each branch around it through a phi.
            let exports = found.iter().map(|&at| depths[at].saturating_sub(depths[root.index()]) as usize);
            allowance.spend(exports.sum())?;
            shortcuts.extend(found.iter().filter(|&&at| has_tangents(at)).map(|&at| (at as u32, root.0)));
            let nodes = found.into_iter().map(|at| Value(at as u32)).collect();
            plan.sweeps.insert(root, Sweep { nodes, is_summed });
        }

        let mut users = Search::new(vertex_count(self.graph), shortcuts.iter().copied());
        for (position, variable) in (0..).zip(&self.request.variables) {
            let is_open = |vertex: usize| active[vertex] && variable.can_change(self.graph, vertex);
            let reached = users.run(variable.vertices(), is_open, allowance)?;
            reached.into_iter().for_each(|vertex| plan.wanted[vertex].push(position));
        }
        Ok(plan)
    }

    /// The active nodes that a sweep can pass through.
    fn taped(&self) -> Vec<bool> {
        let mut taped = vec![false; self.active.len()];
        for (value, node) in self.graph.iter().filter(|(value, _)| self.active[value.index()]) {
            taped[value.index()] = match node.op {
                Op::Part(_) => taped[node.args[0].index()],
                Op::Call(_) => true,
                Op::Host(HostOp::Function(function), _) => {
                    let host = &self.graph.hosts[function as usize];
                    host.result != Type::Handle && !host.parameters.contains(&Type::Handle)
                }
                Op::Carry | Op::Exit | Op::Load(_) | Op::Element { .. } | Op::Variable => false,
                op => node.kind.is_float() && !op.is_leaf(),
            };
        }
        taped
    }

    /// The taped nodes whose tangents are read, each with whether only plain sums read them.
    fn roots(&self, taped: &[bool], edges_out: &[Edge]) -> Vec<(Value, bool)> {
        let is_sum =
            |reader: u32| self.graph.nodes.get(reader as usize).is_some_and(|node| self.is_sum(node));
        let read = edges_out.iter().map(|&(from, to)| (Value(from), is_sum(to)));
        let asked = self.request.targets.iter().map(|&target| (target, false));
        let mut roots: Vec<_> = read.chain(asked).filter(|(root, _)| taped[root.index()]).collect();
        roots.sort_unstable();
        roots.dedup_by_key(|(root, _)| *root);
        roots
    }

    fn is_sum(&self, node: &Node) -> bool {
        let is_true = |mask: Value| matches!(self.graph[mask].op, Op::Const(1..));
        matches!(node.op, Op::Reduce(Reduction::Sum | Reduction::Mean, ..)) && is_true(node.args[1])
    }

    /// Whether a complex variable meets something that may have no complex derivative. That must be
    /// judged for each variable by itself, as only forward mode does.
    fn may_break_analyticity(&mut self, budget: &mut Budget) -> Result<bool> {
        let complex = self.request.variables.iter().filter(|variable| variable.is_complex());
        let reached =
            self.flow.users.run(complex.flat_map(Variable::vertices), |at| self.active[at], budget)?;
        let mut nodes = reached.into_iter().filter_map(|vertex| self.graph.nodes.get(vertex));
        Ok(nodes.any(|node| matches!(node.op, Op::NotAnalytic(_) | Op::Host(HostOp::Function(_), _))))
    }
}

fn vertices(values: &[Value]) -> impl Iterator<Item = usize> {
    values.iter().map(|value| value.index())
}

/// How many branches each node stands in.
fn branch_depths(graph: &Graph) -> Vec<u32> {
    let mut depth = 0;
    let mut depth_of = |node: &Node| {
        depth += u32::from(node.op == Op::If);
        depth -= u32::from(node.op == Op::EndIf);
        if node.op.is_leaf() { 0 } else { depth }
    };
    graph.nodes.iter().map(&mut depth_of).collect()
}
