//! Copies a graph and adds each planned tangent straight after its value, so in the same region.
//! A phi, a carry or a local array that needs one gets two more: the slope and its mask.

use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use super::adjoint::{Adjoint, Uniform};
use super::chain::{negation_of, times};
use super::entries;
use super::partials::{Linear, analytic_break, linearise, not_analytic};
use super::plan::Plan;
use super::reductions::{self, Domain};
use super::request::Request;
use super::reverse;
use super::shadows::Shadows;
use super::tangent::Tangent;
use super::tape::{Record, Tape};
use crate::error::Result;
use crate::graph::ir::expr::{Mask, Parts, Real};
use crate::graph::passes::rewrite::{Rewriter, rewrite};
use crate::graph::{Builder, Graph, HostOp, Kind, Node, Op, Site, Storage, Value, Values};

pub(super) fn add_tangents(
    graph: &Graph,
    request: &Request,
    plan: &Plan,
    node_limit: usize,
) -> Result<Graph> {
    let mut forward: Option<Forward> = None;
    rewrite(
        graph,
        node_limit,
        |_| false,
        |rewriter, value, node| {
            forward.get_or_insert_with(|| Forward::new(rewriter, request, plan)).visit(rewriter, value, node)
        },
    )
}

struct Forward<'p> {
    request: &'p Request,
    plan: &'p Plan,
    /// The slope and the mask, by old value, result of a call, and variable. A missing one is zero.
    tangents: FxHashMap<(Value, u8, u32), [Value; 2]>,
    /// Factors that a sum's operand has left out of its tangent, by old value and variable.
    scales: FxHashMap<(Value, u32), Value>,
    shadows: Shadows,
    tape: Tape,
    uniform: Uniform,
    /// The roots whose sweeps wait for the end of a run of phis.
    due: Vec<Value>,
}

impl<'p> Forward<'p> {
    fn new(rewriter: &Rewriter<'_>, request: &'p Request, plan: &'p Plan) -> Self {
        let (builder, graph) = (rewriter.builder, rewriter.old);
        let mut forward = Self {
            request,
            plan,
            tangents: FxHashMap::default(),
            scales: FxHashMap::default(),
            shadows: Shadows::new(graph, plan, builder),
            tape: Tape::new(graph),
            uniform: Uniform::default(),
            due: Vec::new(),
        };
        // Made now, since no constant may come between phis or carries.
        for kind in [Kind::Float, Kind::Float32, Kind::Mask] {
            builder.constant(kind, 0);
        }
        for (position, variable) in request.variables.iter().enumerate() {
            let leaf = variable.parts[0];
            forward.set(leaf, 0, position, Tangent::certain(builder.float(graph[leaf].kind, 1.0)));
        }
        forward
    }

    fn get<'g>(&self, builder: &'g Builder, value: Value, part: u8, variable: usize) -> Tangent<'g> {
        self.tangents
            .get(&(value, part, variable as u32))
            .map_or_else(|| Tangent::zero(builder), |&pair| Tangent::join(builder, pair))
    }

    fn set(&mut self, value: Value, part: u8, variable: usize, tangent: Tangent<'_>) {
        if !tangent.is_zero() {
            self.tangents.insert((value, part, variable as u32), tangent.split());
        }
    }

    fn visit(&mut self, rewriter: &mut Rewriter<'_>, value: Value, node: &Node) -> Result<()> {
        let (builder, graph, plan) = (rewriter.builder, rewriter.old, self.plan);
        if let (Op::Diff(_), Some(&variable)) = (node.op, self.request.diffs.get(&value)) {
            let slope = self.get(builder, node.args[0], 0, variable).value();
            rewriter.replace(value, slope.to_kind(node.kind).value);
            return Ok(());
        }
        if node.op == Op::Phi && graph.nodes[value.index() - 1].op == Op::EndIf {
            self.tape.leave_branch(rewriter, node.args[0]);
        }

        let results = copy(rewriter, value, node, plan.is_active(value));
        if !plan.is_taped(value) {
            self.push_forward(rewriter, value, node, &results)?;
            if plan.has_sweeps() && plan.is_active(value) && node.kind.is_float() {
                let tangents =
                    plan.for_node(value).map(|variable| self.get(builder, value, 0, variable).split());
                self.tape.record(value, Record::Tangents(tangents.collect()));
            }
        } else if !matches!(node.op, Op::Part(_)) {
            let asker = |operand| plan.is_active(operand).then(Site::default);
            self.tape.record(value, Record::Partials(linearise(rewriter, node, &results, &asker)?));
        }

        self.due.extend(plan.sweep_from(value).map(|_| value));
        if graph.nodes.get(value.index() + 1).is_none_or(|next| next.op != Op::Phi) {
            for root in std::mem::take(&mut self.due) {
                self.sweep(rewriter, root);
                builder.check_size()?;
            }
        }
        Ok(())
    }

    /// Gives a root its tangents: its adjoints at the ends of its sweep, times their own tangents.
    fn sweep<'g>(&mut self, rewriter: &Rewriter<'g>, root: Value) {
        let (builder, plan) = (rewriter.builder, self.plan);
        let sweep = plan.sweep_from(root).expect("a root has a sweep");
        let mut totals: FxHashMap<usize, Adjoint<'g>> = FxHashMap::default();
        for (end, adjoint) in reverse::sweep(rewriter, &self.tape, sweep, &mut self.uniform) {
            for (position, variable) in plan.for_node(end).enumerate() {
                let share = adjoint.times(match self.tape.get(end) {
                    Some(Record::Tangents(tangents)) => Tangent::join(builder, tangents[position]),
                    _ => self.get(builder, end, 0, variable),
                });
                if !share.tangent.is_zero() {
                    totals.entry(variable).and_modify(|total| *total = total.plus(share)).or_insert(share);
                }
            }
        }
        for variable in plan.for_node(root) {
            let Some(&Adjoint { mut tangent, mut scale }) = totals.get(&variable) else { continue };
            if let (Some(factor), Some(size)) = (scale, negation_of(tangent.slope)) {
                (scale, tangent.slope) = (Some(-factor), size);
            }
            self.set(root, 0, variable, tangent.to_kind(rewriter.old[root].kind));
            self.scales.extend(scale.map(|scale| ((root, variable as u32), scale.value)));
        }
    }

    /// Gives a node that has just been copied its tangents, from those of its operands.
    fn push_forward(
        &mut self,
        rewriter: &Rewriter<'_>,
        value: Value,
        node: &Node,
        results: &[Value],
    ) -> Result<()> {
        let (builder, plan) = (rewriter.builder, self.plan);
        self.mirror_effect(rewriter, node);
        if plan.for_node(value).next().is_none() {
            return Ok(());
        }
        self.check_analytic(rewriter.old, value, node)?;
        let linear = match node.op {
            Op::Part(_) | Op::Select | Op::Phi | Op::Carry | Op::Exit | Op::Load(_) | Op::Reduce(..) => None,
            Op::Element { .. } | Op::Variable => None,
            Op::Host(call, _) if !matches!(call, HostOp::Function(_)) => None,
            _ => {
                let asker = |operand| {
                    let moves = |&variable: &usize| self.moves(rewriter.old, operand, variable);
                    plan.for_node(value).find(moves).map(|variable| self.request.variables[variable].site)
                };
                Some(linearise(rewriter, node, results, &asker)?)
            }
        };
        for variable in plan.for_node(value) {
            let tangents = match (&linear, node.op) {
                (Some(linear), _) => self.through(builder, linear, results, variable),
                (_, Op::Reduce(..)) => self.reduced(rewriter, node, results, variable),
                (_, Op::Host(HostOp::Item, site)) => {
                    let (handle, by) = (rewriter.get(node.args[0]), &self.request.variables[variable]);
                    let [re, im] = self.shadows.item(builder, handle, site, variable);
                    smallvec![re.plus(entries::item(rewriter, handle, site, &by.parts, &by.readers)), im]
                }
                (_, Op::Variable) if self.request.variables[variable].parts.contains(&value) => continue,
                _ if node.kind.is_float() => smallvec![self.passed_on(rewriter, node, variable)],
                _ => continue,
            };
            (0..).zip(tangents).for_each(|(part, tangent)| self.set(value, part, variable, tangent));
            builder.check_size()?;
        }
        Ok(())
    }

    /// A handle has no tangent, but a function that is given a changing one must hear of it.
    fn moves(&self, graph: &Graph, operand: Value, variable: usize) -> bool {
        match graph[operand].kind {
            Kind::Int => self.plan.wants(operand, variable),
            _ => self.tangents.contains_key(&(operand, 0, variable as u32)),
        }
    }

    fn check_analytic(&self, graph: &Graph, value: Value, node: &Node) -> Result<()> {
        let Some(site) = analytic_break(graph, node) else { return Ok(()) };
        let is_mark = matches!(node.op, Op::NotAnalytic(_));
        for position in self.plan.for_node(value) {
            let variable = &self.request.variables[position];
            let is_moved = || node.args.iter().any(|&operand| self.moves(graph, operand, position));
            if variable.is_complex() && (is_mark || is_moved()) {
                return Err(not_analytic(site, variable.site));
            }
        }
        Ok(())
    }

    fn mirror_effect(&self, rewriter: &Rewriter<'_>, node: &Node) {
        let builder = rewriter.builder;
        let operand = |position: usize, variable| self.get(builder, node.args[position], 0, variable);
        match node.op {
            Op::Next if rewriter.old[node.args[0]].kind.is_float() => {
                let kind = rewriter.old[node.args[0]].kind;
                for variable in self.plan.for_node(node.args[0]) {
                    let [carries, nexts] = [0, 1].map(|at| operand(at, variable).to_kind(kind).split());
                    (0..2).for_each(|at| builder.effect(Op::Next, &[carries[at], nexts[at]]));
                }
            }
            Op::Clear(array) => {
                self.plan.for_array(array).for_each(|variable| self.shadows.clear(builder, array, variable));
            }
            Op::Store(array) => {
                for variable in self.plan.for_array(array) {
                    self.shadows.store(array, variable, rewriter.get(node.args[0]), operand(1, variable));
                }
            }
            _ => {}
        }
    }

    fn through<'g>(
        &self,
        builder: &'g Builder,
        linear: &Linear,
        results: &[Value],
        variable: usize,
    ) -> Tangents<'g> {
        let mut sums: Tangents = smallvec![Tangent::zero(builder); results.len()];
        for term in &linear.terms {
            let sum = &mut sums[term.result as usize];
            *sum = sum.plus(term.apply(self.get(builder, term.operand, 0, variable)));
        }
        let finish = |(sum, &result): (Tangent<'g>, &Value)| {
            linear.divide(sum).map(|slope| slope.to_kind(builder.kind(result)))
        };
        sums.into_iter().zip(results).map(finish).collect()
    }

    /// The tangent of a float that only passes another one on.
    fn passed_on<'g>(&self, rewriter: &Rewriter<'g>, node: &Node, variable: usize) -> Tangent<'g> {
        let builder = rewriter.builder;
        let operand =
            |position: usize| self.get(builder, node.args[position], 0, variable).to_kind(node.kind);
        let argument = |position: usize| rewriter.get(node.args[position]);
        let add = |op, args: &[Value]| builder.add(op, builder.kind(args[args.len() - 1]), args);
        match node.op {
            Op::Part(part) => self.get(builder, node.args[0], part, variable).to_kind(node.kind),
            Op::Select => Tangent::select(Mask::new(builder, argument(0)), operand(1), operand(2)),
            Op::Phi => match builder.constant_bits(rewriter.get(rewriter.old[node.args[0]].args[0])) {
                Some(holds) => operand(if holds != 0 { 1 } else { 2 }),
                None => {
                    let (yes, no) = (operand(1).split(), operand(2).split());
                    let merge = |at: usize| {
                        if yes[at] == no[at] {
                            yes[at]
                        } else {
                            add(Op::Phi, &[argument(0), yes[at], no[at]])
                        }
                    };
                    Tangent::join(builder, [0, 1].map(merge))
                }
            },
            Op::Carry => Tangent::join(builder, operand(0).split().map(|first| add(Op::Carry, &[first]))),
            Op::Exit => {
                let is_outside = |inner| inner < argument(0) || builder.op(inner).is_leaf();
                let leave =
                    |inner| if is_outside(inner) { inner } else { add(Op::Exit, &[argument(0), inner]) };
                Tangent::join(builder, operand(1).split().map(leave))
            }
            Op::Variable => operand(0),
            Op::Load(array) if let Storage::Local(_) = rewriter.old.storage(array) => {
                self.shadows.load(builder, array, variable, argument(0)).to_kind(node.kind)
            }
            Op::Load(_) | Op::Element { .. } => {
                entries::tangent(rewriter, node, &self.request.variables[variable].parts)
            }
            op => unreachable!("{op:?} has partials"),
        }
    }

    fn reduced<'g>(
        &self,
        rewriter: &Rewriter<'g>,
        node: &Node,
        results: &[Value],
        variable: usize,
    ) -> Tangents<'g> {
        let builder = rewriter.builder;
        let Op::Reduce(reduction, ..) = node.op else { unreachable!("it is a reduction") };
        let operands = &node.args[..reduction.width()];
        let tangents: Tangents =
            operands.iter().map(|&operand| self.get(builder, operand, 0, variable)).collect();
        if tangents.iter().all(|tangent| tangent.is_zero()) {
            return Tangents::new();
        }
        let reals =
            |values: &[Value]| values.iter().map(|&value| Real::new(builder, value)).collect::<Parts>();
        let (values, results) = (reals(&rewriter.get_all(operands)), reals(results));
        let slopes: Parts = tangents.iter().map(|tangent| tangent.value()).collect();
        let domain = Domain::of(rewriter, node, results[0].kind());
        let totals = reductions::slopes(reduction, domain, &values, &results, &slopes);
        let scale = self.scales.get(&(operands[0], variable as u32)).map(|&scale| Real::new(builder, scale));
        totals
            .into_iter()
            .map(|total| Tangent::certain(scale.map_or(total, |scale| times(total, scale))))
            .collect()
    }
}

type Tangents<'g> = SmallVec<[Tangent<'g>; 2]>;

/// Copies a node, and gives its new results if it is active.
fn copy(rewriter: &mut Rewriter<'_>, value: Value, node: &Node, is_active: bool) -> Values {
    if is_active && matches!(node.op, Op::Call(_) | Op::Reduce(..) | Op::Host(..)) {
        return rewriter.copy_call(value);
    }
    rewriter.copy(value);
    if is_active { smallvec![rewriter.get(value)] } else { Values::new() }
}
