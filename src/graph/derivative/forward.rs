//! Copies a graph and adds each planned tangent straight after its value, so in the same region.
//! A phi, a carry or a local array that needs one gets two more: the slope and its mask.

use rustc_hash::{FxHashMap, FxHashSet};

use super::plan::Plan;
use super::reductions::{self, Domain};
use super::rules::{self, HostCall, Tangents};
use super::tangent::Tangent;
use crate::error::Result;
use crate::graph::expr::{Mask, Parts, Real};
use crate::graph::rewrite::{Rewriter, rewrite};
use crate::graph::{ArrayId, Builder, Graph, HostOp, Kind, Node, Op, Site, Value};

pub(super) fn add_tangents(graph: &Graph, plan: &Plan, node_limit: usize) -> Result<Graph> {
    let mut forward: Option<Forward> = None;
    rewrite(
        graph,
        node_limit,
        |_| false,
        |rewriter, value, node| {
            forward
                .get_or_insert_with(|| Forward::new(graph, plan, rewriter.builder))
                .visit(rewriter, value, node)
        },
    )
}

struct Forward<'p> {
    plan: &'p Plan,
    /// The slope and the mask, by old value, result of a call, and variable. A missing one is zero.
    tangents: FxHashMap<(Value, u8, usize), [Value; 2]>,
    /// The slopes of an array's elements, and their masks as 1 or 0, by array and variable.
    shadows: FxHashMap<(ArrayId, usize), [ArrayId; 2]>,
    /// For each variable, the shadowed arrays that a cursor walks, and whether each is complex.
    walked: Vec<Vec<(ArrayId, bool)>>,
    has_mixed_axes: bool,
}

impl<'p> Forward<'p> {
    fn new(graph: &Graph, plan: &'p Plan, builder: &Builder) -> Self {
        let mut forward = Self {
            plan,
            tangents: FxHashMap::default(),
            shadows: FxHashMap::default(),
            walked: vec![Vec::new(); plan.variables.len()],
            has_mixed_axes: graph.has_mixed_axes(),
        };
        // Made now, since no constant may come between phis or carries.
        Tangent::zero(builder);
        for (position, variable) in plan.variables.iter().enumerate() {
            forward.set(variable.parts[0], 0, position, Tangent::certain(builder.real(1.0)));
        }
        for (array, storage) in (0..).map(ArrayId).zip(&graph.arrays) {
            for variable in plan.for_array(array) {
                forward
                    .shadows
                    .insert((array, variable), [(); 2].map(|()| builder.add_array(storage.clone())));
            }
        }
        let mut seen = FxHashSet::default();
        for node in &graph.nodes {
            if let Op::Host(HostOp::Cursor { array, is_complex }, _) = node.op
                && seen.insert(array)
            {
                plan.for_array(array).for_each(|variable| forward.walked[variable].push((array, is_complex)));
            }
        }
        forward
    }

    fn get<'g>(&self, builder: &'g Builder, value: Value, part: u8, variable: usize) -> Tangent<'g> {
        self.tangents
            .get(&(value, part, variable))
            .map_or_else(|| Tangent::zero(builder), |&pair| join(builder, pair))
    }

    fn set(&mut self, value: Value, part: u8, variable: usize, tangent: Tangent<'_>) {
        if !tangent.is_zero() {
            self.tangents.insert((value, part, variable), split(tangent));
        }
    }

    fn visit(&mut self, rewriter: &mut Rewriter<'_>, value: Value, node: &Node) -> Result<()> {
        let (builder, plan) = (rewriter.builder, self.plan);
        match node.op {
            Op::Diff(_) if plan.resolved.contains_key(&value) => {
                let tangent = self.get(builder, node.args[0], 0, plan.resolved[&value]);
                rewriter.replace(value, tangent.value().value);
            }
            Op::Call(_) | Op::Reduce(..) | Op::Host(HostOp::Function(_) | HostOp::Item, _)
                if plan.for_node(value).next().is_some() =>
            {
                self.visit_call(rewriter, value, node)?;
            }
            _ => {
                rewriter.copy(value);
                self.visit_effect(rewriter, node);
                for variable in plan.for_node(value).filter(|_| node.kind == Kind::Float) {
                    let tangent = self.tangent(rewriter, value, node, variable)?;
                    self.set(value, 0, variable, tangent);
                }
            }
        }
        Ok(())
    }

    fn visit_effect(&self, rewriter: &Rewriter<'_>, node: &Node) {
        let builder = rewriter.builder;
        let operand = |position: usize, variable| self.get(builder, node.args[position], 0, variable);
        match node.op {
            Op::Next if rewriter.old[node.args[0]].kind == Kind::Float => {
                for variable in self.plan.for_node(node.args[0]) {
                    let [carries, nexts] = [0, 1].map(|position| split(operand(position, variable)));
                    (0..2).for_each(|at| builder.effect(Op::Next, &[carries[at], nexts[at]]));
                }
            }
            Op::Clear(array) => {
                let shadows =
                    self.plan.for_array(array).flat_map(|variable| self.shadows[&(array, variable)]);
                shadows.for_each(|shadow| builder.effect(Op::Clear(shadow), &[]));
            }
            Op::Store(array) => {
                for variable in self.plan.for_array(array) {
                    let (index, stored) = (rewriter.get(node.args[0]), operand(1, variable));
                    let [slopes, masks] = self.shadows[&(array, variable)];
                    builder.effect(Op::Store(slopes), &[index, stored.slope.value]);
                    builder.effect(Op::Store(masks), &[index, stored.depends.select(1.0, 0.0).value]);
                }
            }
            _ => {}
        }
    }

    /// The tangent of a float that has just been copied.
    fn tangent<'g>(
        &self,
        rewriter: &Rewriter<'g>,
        value: Value,
        node: &Node,
        variable: usize,
    ) -> Result<Tangent<'g>> {
        let builder = rewriter.builder;
        let operand = |position: usize| self.get(builder, node.args[position], 0, variable);
        let argument = |position: usize| rewriter.get(node.args[position]);
        let add = |op, args: &[Value]| builder.add(op, builder.kind(args[args.len() - 1]), args);
        Ok(match node.op {
            Op::Part(part) => self.get(builder, node.args[0], part, variable),
            Op::Select => Tangent::select(Mask::new(builder, argument(0)), operand(1), operand(2)),
            Op::Phi => match builder.constant_bits(rewriter.get(rewriter.old[node.args[0]].args[0])) {
                Some(holds) => operand(if holds != 0 { 1 } else { 2 }),
                None => {
                    let (yes, no) = (split(operand(1)), split(operand(2)));
                    let merge = |at: usize| {
                        if yes[at] == no[at] {
                            yes[at]
                        } else {
                            add(Op::Phi, &[argument(0), yes[at], no[at]])
                        }
                    };
                    join(builder, [0, 1].map(merge))
                }
            },
            Op::Carry => join(builder, split(operand(0)).map(|first| add(Op::Carry, &[first]))),
            Op::Exit => {
                let is_outside = |inner| inner < argument(0) || builder.op(inner).is_leaf();
                let leave =
                    |inner| if is_outside(inner) { inner } else { add(Op::Exit, &[argument(0), inner]) };
                join(builder, split(operand(1)).map(leave))
            }
            Op::Load(array) => self.load(builder, array, variable, argument(0)),
            Op::NotAnalytic(site) => {
                let input = &self.plan.variables[variable];
                if input.parts.len() == 2 {
                    return Err(rules::not_analytic(site, input));
                }
                // A later derivative, by a complex input, must find the mark on the slope too.
                operand(0).map(|slope| {
                    let mut args = rewriter.get_all(&node.args);
                    args[0] = slope.value;
                    Real::new(builder, add(node.op, &args))
                })
            }
            op => {
                let operands: Tangents = (0..node.args.len()).map(operand).collect();
                let args = reals(builder, &rewriter.get_all(&node.args));
                rules::arithmetic(op, &args, Real::new(builder, rewriter.get(value)), &operands)
            }
        })
    }

    fn visit_call(&mut self, rewriter: &mut Rewriter<'_>, value: Value, node: &Node) -> Result<()> {
        let (builder, graph, plan) = (rewriter.builder, rewriter.old, self.plan);
        let args = rewriter.get_all(&node.args);
        let results = builder.call(node.op, &args, result_kinds(graph, node));
        for variable in plan.for_node(value) {
            // A handle has no tangent, but a function that is given a changing one must hear of it.
            let operand = |&arg: &Value| match graph[arg].kind {
                Kind::Int if plan.wants(arg, variable) => Tangent::certain(builder.real(f64::NAN)),
                _ => self.get(builder, arg, 0, variable),
            };
            let of: Tangents = node.args.iter().map(operand).collect();
            if of.iter().all(|tangent| tangent.is_zero()) {
                continue;
            }
            let input = &plan.variables[variable];
            let tangents = match node.op {
                Op::Call(routine) => {
                    rules::routine(&routine, &reals(builder, &args), &reals(builder, &results), &of, input)?
                }
                Op::Reduce(reduction, axes, site) => {
                    let width = reduction.width();
                    let parts = reals(builder, &args[..width]);
                    let domain = Domain { axes, is_counted: Mask::new(builder, args[width]), site };
                    let domain = if self.has_mixed_axes { domain.tied_to(&parts) } else { domain };
                    reductions::reduction(reduction, domain, &parts, &reals(builder, &results), &of[..width])
                }
                Op::Host(HostOp::Function(function), site) => {
                    HostCall { graph, function, site, args: &args }.tangents(&of, input)?
                }
                Op::Host(_, site) => self.item(builder, args[0], site, variable),
                op => unreachable!("{op:?} is no call"),
            };
            (0..).zip(tangents).for_each(|(part, tangent)| self.set(value, part, variable, tangent));
            builder.check_size()?;
        }
        rewriter.replace_results(value, results);
        Ok(())
    }

    fn load<'g>(&self, builder: &'g Builder, array: ArrayId, variable: usize, index: Value) -> Tangent<'g> {
        let load = |shadow| Real::new(builder, builder.add(Op::Load(shadow), Kind::Float, &[index]));
        let [slope, mask] = self.shadows[&(array, variable)].map(load);
        Tangent { slope, depends: mask.gt(0.0) }
    }

    /// The tangents of a handle's current item. Only the running program knows which array it walks.
    fn item<'g>(&self, builder: &'g Builder, handle: Value, site: Site, variable: usize) -> Tangents<'g> {
        let mut tangents = Tangents::from_elem(Tangent::zero(builder), 2);
        for &(array, is_complex) in &self.walked[variable] {
            let found = builder.call(Op::Host(HostOp::IndexIn(array), site), &[handle], &[Kind::Float]);
            let index = Real::new(builder, found[0]);
            for (part, tangent) in (0..=u64::from(is_complex)).zip(&mut tangents) {
                let element =
                    self.load(builder, array, variable, (index.greater(0.0).to_index() + part).value);
                *tangent = Tangent::select(index.ge(0.0), element, *tangent);
            }
        }
        tangents
    }
}

fn result_kinds(graph: &Graph, call: &Node) -> &'static [Kind] {
    let count = match call.op {
        Op::Call(routine) => routine.results,
        Op::Reduce(reduction, ..) => reduction.width(),
        Op::Host(HostOp::Function(function), _) => match graph.hosts[function as usize].result {
            crate::Type::Handle => return &[Kind::Int],
            result => result.slots(),
        },
        _ => 2,
    };
    &[Kind::Float; 4][..count]
}

fn reals<'g>(builder: &'g Builder, values: &[Value]) -> Parts<'g> {
    values.iter().map(|&value| Real::new(builder, value)).collect()
}

fn split(tangent: Tangent<'_>) -> [Value; 2] {
    [tangent.slope.value, tangent.depends.value]
}

fn join(builder: &Builder, [slope, depends]: [Value; 2]) -> Tangent<'_> {
    Tangent { slope: Real::new(builder, slope), depends: Mask::new(builder, depends) }
}
