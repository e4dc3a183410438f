//! The partial derivatives of arithmetic, of library functions and of host functions. Forward mode
//! multiplies tangents by them, and reverse mode adjoints.

use smallvec::SmallVec;

use super::chain::{over, times};
use super::stand_in::is_stand_in;
use super::tangent::Tangent;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::ir::expr::{Mask, Parts, Real};
use crate::graph::passes::rewrite::Rewriter;
use crate::graph::{Builder, Graph, HostOp, Kind, Node, Op, Routine, Site, Value};
use crate::interface::{HostSignature, Type};

/// How a node changes with its operands: by the sum of the terms, over the divisor.
#[derive(Default)]
pub(super) struct Linear {
    pub terms: SmallVec<[Term; 2]>,
    pub divisor: Option<Value>,
}

/// The partial derivative of one result by one operand: `weight*factor`, where the gate is open.
#[derive(Clone, Copy)]
pub(super) struct Term {
    /// In the old graph. The other values are in the new one.
    pub operand: Value,
    pub result: u8,
    /// 1, -1 or 2.
    pub weight: f64,
    pub factor: Option<Value>,
    /// A mask, and what it must be for the operand to be used at all.
    pub gate: Option<(Value, bool)>,
}

impl Term {
    /// The chain rule.
    pub fn apply<'g>(&self, tangent: Tangent<'g>) -> Tangent<'g> {
        let builder = tangent.slope.builder;
        self.gated(tangent).map(|slope| match self.factor {
            Some(factor) => times(slope, Real::new(builder, factor) * self.weight),
            None => slope * self.weight,
        })
    }

    fn gated<'g>(&self, tangent: Tangent<'g>) -> Tangent<'g> {
        let Some((mask, wanted)) = self.gate.filter(|_| !tangent.is_zero()) else { return tangent };
        let mask = Mask::new(tangent.slope.builder, mask);
        tangent.only_where(if wanted { mask } else { !mask })
    }
}

impl Linear {
    pub fn divide<'g>(&self, tangent: Tangent<'g>) -> Tangent<'g> {
        let Some(divisor) = self.divisor else { return tangent };
        tangent.map(|slope| over(slope, Real::new(slope.builder, divisor)))
    }

    /// The values of the new graph that it reads.
    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        let of_terms = self.terms.iter_mut().flat_map(|Term { factor, gate, .. }| {
            factor.iter_mut().chain(gate.iter_mut().map(|(mask, _)| mask))
        });
        of_terms.chain(&mut self.divisor)
    }
}

/// The partials of a node that has just been copied, with these `results`. `asker` gives the place
/// of a derivative under which an operand changes, or `None` if it needs no partial.
pub(super) fn linearise(
    rewriter: &Rewriter<'_>,
    node: &Node,
    results: &[Value],
    asker: &dyn Fn(Value) -> Option<Site>,
) -> Result<Linear> {
    let mut table = Table { rewriter, builder: rewriter.builder, node, asker, linear: Linear::default() };
    match node.op {
        Op::Call(routine) if is_stand_in(routine) => table.add(1, 1.0, None),
        Op::Call(routine) => table.routine(&routine, results)?,
        Op::Host(HostOp::Function(function), site) => table.host(function, site)?,
        Op::Select => table.choice(rewriter.get(node.args[0]), [1, 2]),
        Op::Phi => table.choice(rewriter.get(rewriter.old[node.args[0]].args[0]), [1, 2]),
        op => table.arithmetic(op, Real::new(rewriter.builder, results[0])),
    }
    let mut linear = table.linear;
    linear.terms.retain(|term| asker(term.operand).is_some());
    Ok(linear)
}

struct Table<'a, 'g> {
    rewriter: &'a Rewriter<'g>,
    builder: &'g Builder,
    node: &'a Node,
    asker: &'a dyn Fn(Value) -> Option<Site>,
    linear: Linear,
}

impl<'g> Table<'_, 'g> {
    fn argument(&self, position: usize) -> Real<'g> {
        Real::new(self.builder, self.rewriter.get(self.node.args[position]))
    }

    fn term(&self, position: usize, weight: f64, factor: Option<Real<'g>>) -> Term {
        let factor = factor.map(|factor| factor.value);
        Term { operand: self.node.args[position], result: 0, weight, factor, gate: None }
    }

    fn add(&mut self, position: usize, weight: f64, factor: Option<Real<'g>>) {
        self.linear.terms.push(self.term(position, weight, factor));
    }

    fn choice(&mut self, condition: Value, positions: [usize; 2]) {
        for (position, wanted) in positions.into_iter().zip([true, false]) {
            self.linear
                .terms
                .push(Term { gate: Some((condition, wanted)), ..self.term(position, 1.0, None) });
        }
    }

    fn arithmetic(&mut self, op: Op, result: Real<'g>) {
        let (first, node) = (self.argument(0), self.node);
        match op {
            Op::Convert => self.add(0, 1.0, None),
            Op::Neg => self.add(0, -1.0, None),
            Op::Add | Op::Sub => {
                self.add(0, 1.0, None);
                self.add(1, if op == Op::Add { 1.0 } else { -1.0 }, None);
            }
            Op::Mul | Op::ChainMul => self.product(),
            Op::Fma => {
                self.product();
                self.add(2, 1.0, None);
            }
            Op::Div | Op::ChainDiv => {
                self.add(0, 1.0, None);
                self.add(1, -1.0, Some(result));
                self.linear.divisor = Some(self.argument(1).value);
            }
            Op::Sqrt => {
                self.add(0, 1.0, None);
                self.linear.divisor = Some((result + result).value);
            }
            Op::Abs => {
                // `trunc` keeps 0 and NaN, and has no slope.
                let sign = result.gt(0.0).select(result.lift(1.0).copysign(first), result.trunc());
                self.add(0, 1.0, Some(sign));
            }
            Op::Lesser => self.choice(first.lt(self.argument(1)).value, [0, 1]),
            Op::Greater => self.choice(first.gt(self.argument(1)).value, [0, 1]),
            // A later derivative, by a complex input, must find the mark on the slope too.
            Op::NotAnalytic(_) => {
                let mut args = self.rewriter.get_all(&node.args);
                args[0] = result.lift(1.0).value;
                self.add(0, 1.0, Some(Real::new(self.builder, self.builder.add(op, node.kind, &args))));
            }
            _ => unreachable!("no change travels through {op:?}"),
        }
    }

    fn product(&mut self) {
        if self.node.args[0] == self.node.args[1] {
            return self.add(0, 2.0, Some(self.argument(0)));
        }
        self.add(0, 1.0, Some(self.argument(1)));
        self.add(1, 1.0, Some(self.argument(0)));
    }

    fn routine(&mut self, routine: &Routine, results: &[Value]) -> Result<()> {
        let arguments: Parts = (0..self.node.args.len()).map(|position| self.argument(position)).collect();
        let results: Parts = results.iter().map(|&result| Real::new(self.builder, result)).collect();
        for (position, &operand) in self.node.args.iter().enumerate() {
            let Some(site) = (self.asker)(operand) else { continue };
            let partials = (routine.partials)(&arguments, &results, position).ok_or_else(|| {
                let message =
                    format!("`{}` has no derivative by its argument {}", routine.name, position + 1);
                Error::new(ErrorKind::Type, message).at(site)
            })?;
            for (result, partial) in (0..).zip(partials) {
                let Some((factor, gate)) = partial.map(split_gate) else { continue };
                self.linear.terms.push(Term { result, gate, ..self.term(position, 1.0, Some(factor)) });
            }
        }
        Ok(())
    }

    /// Calls the partials that the host supplied. One by a complex parameter is a complex derivative.
    fn host(&mut self, function: u32, site: Site) -> Result<()> {
        let hosts = &self.rewriter.old.hosts;
        let (host, args) = (&hosts[function as usize], self.rewriter.get_all(&self.node.args));
        let mut slots = 0..0;
        for (position, &parameter) in host.parameters.iter().enumerate() {
            slots = slots.end..slots.end + parameter.slots();
            let operands = &self.node.args[slots.clone()];
            let Some(asker) = operands.iter().find_map(|&operand| (self.asker)(operand)) else { continue };
            let is_numeric = parameter != Type::Handle && host.result != Type::Handle;
            let supplied = host.partials.get(position).copied().flatten().filter(|_| is_numeric);
            let partial =
                supplied.ok_or_else(|| asked_at(missing_partial(host, position).at(site), asker))?;
            let kinds = &[Kind::Float; 2][..hosts[partial as usize].result.slots()];
            let factors = self.builder.call(Op::Host(HostOp::Function(partial), site), &args, kinds);
            // Part `i` of the operand times part `j` of the derivative.
            for (i, slot) in slots.clone().enumerate() {
                for (j, &factor) in factors.iter().enumerate() {
                    let (result, weight) = ((i + j) % 2, if i + j == 2 { -1.0 } else { 1.0 });
                    if result < host.result.slots() {
                        let term = self.term(slot, weight, Some(Real::new(self.builder, factor)));
                        self.linear.terms.push(Term { result: result as u8, ..term });
                    }
                }
            }
        }
        Ok(())
    }
}

/// A partial that selects a constant 0 says that the argument is not used there.
fn split_gate(partial: Real<'_>) -> (Real<'_>, Option<(Value, bool)>) {
    let builder = partial.builder;
    if builder.op(partial.value) != Op::Select {
        return (partial, None);
    }
    let condition = builder.arg(partial.value, 0);
    let [yes, no] = [1, 2].map(|position| Real::new(builder, builder.arg(partial.value, position)));
    match (yes.constant(), no.constant()) {
        (_, Some(0.0)) => (yes, Some((condition, true))),
        (Some(0.0), _) => (no, Some((condition, false))),
        _ => (partial, None),
    }
}

fn missing_partial(host: &HostSignature, position: usize) -> Error {
    let message = match &host.name {
        Some(name) => {
            format!("the host function `{name}` supplied no derivative by its argument {}", position + 1)
        }
        None => "this host function supplied no second derivative".into(),
    };
    Error::new(ErrorKind::Type, message)
}

/// The place of a node that has no complex derivative, if it is one.
pub(super) fn analytic_break(graph: &Graph, node: &Node) -> Option<Site> {
    match node.op {
        Op::NotAnalytic(site) => Some(site),
        Op::Host(HostOp::Function(host), site) if graph.hosts[host as usize].result != Type::Complex => {
            Some(site)
        }
        _ => None,
    }
}

pub(super) fn not_analytic(site: Site, asker: Site) -> Error {
    let error = Error::new(ErrorKind::Type, "this has no complex derivative").at(site);
    asked_at(error, asker).help("make the complex value from two scalar inputs, and differentiate by those")
}

pub(super) fn asked_at(error: Error, asker: Site) -> Error {
    // A derivative that the caller asks for has no place in the text.
    if asker == Site::default() { error } else { error.label(asker, "a derivative is taken here") }
}
