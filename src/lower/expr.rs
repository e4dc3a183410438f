//! Expressions.

use smallvec::smallvec;

use super::array::{Array, Operand, Pick, Rule, Source};
use super::datum::{Datum, from_parts, parts};
use super::frame::Lowerer;
use super::position::Index;
use crate::error::{Result, Span};
use crate::graph::ir::expr::{Bits, Mask, Real};
use crate::graph::{HostOp, Kind};
use crate::math::table;
use crate::syntax::ast::*;
use crate::syntax::descend;
use crate::types::shape::fixed_size;
use crate::types::{Dtype, Ty};

impl<'g> Lowerer<'g> {
    /// The value of any expression.
    pub fn operand(&mut self, id: ExprId) -> Result<Operand<'g>> {
        let mut value = descend(|| self.evaluate(id))?;
        if self.declarations.typed && self.frame.instance.unrounded.contains(&id) {
            let dtype = self.dtype(id);
            value = self.map(Rule::Unrounded, smallvec![(value, dtype)], dtype, self.ast[id].span)?;
        }
        self.builder.check_size().map(|()| value)
    }

    /// The value of one that is no array.
    pub fn expr(&mut self, id: ExprId) -> Result<Datum<'g>> {
        self.operand(id).map(|value| value.datum())
    }

    /// A real number of any type, in `f64`.
    pub fn scalar(&mut self, id: ExprId) -> Result<Real<'g>> {
        self.expr(id).map(|datum| parts(datum.double()).0)
    }

    pub fn handle(&mut self, id: ExprId) -> Result<Bits<'g>> {
        let Datum::Handle(handle) = self.expr(id)? else {
            unreachable!("it has been checked to be a handle")
        };
        Ok(handle)
    }

    pub fn condition(&mut self, id: ExprId) -> Result<Mask<'g>> {
        self.expr(id).map(|datum| self.truth(datum, self.ast[id].span))
    }

    pub fn truth(&mut self, datum: Datum<'g>, site: Span) -> Mask<'g> {
        match datum {
            Datum::Handle(handle) => self.ask(HostOp::HasItem, handle, site).ne(0.0),
            datum => self.broadcast(Datum::Truth(datum.is_nonzero()), &[datum]).is_nonzero(),
        }
    }

    fn evaluate(&mut self, id: ExprId) -> Result<Operand<'g>> {
        let Expr { kind, span, .. } = &self.ast[id];
        Ok(match kind {
            ExprKind::Number(value, _) => Operand::Single(match self.dtype(id) {
                Dtype::WeakInteger(Some(exact)) => Datum::Integer(self.builder.integer(Kind::Int, exact)),
                _ => self.builder.real(*value).into(),
            }),
            ExprKind::Imaginary(value) => {
                Datum::Number(from_parts(self.builder.real(0.0), Some(self.builder.real(*value)))).into()
            }
            ExprKind::List(items) => self.list(id, items)?.into(),
            ExprKind::Tuple(_) | ExprKind::Range(..) | ExprKind::Slice(_) => unreachable!("it has no value"),
            ExprKind::Call(name, arguments) => self.call(id, *name, arguments)?,
            ExprKind::Index(..) if self.checked.names.declarations.contains(&id) => {
                self.declare(id, &Operand::NOTHING).map(|()| Operand::NOTHING)?
            }
            ExprKind::Name(_) | ExprKind::Index(..) => {
                self.place(id).and_then(|place| self.fetch_as(id, &place))?
            }
            ExprKind::Part(operand, part) => self.on_each(id, part_rule(*part), &[*operand])?,
            ExprKind::Unary(UnaryOp::Not, operand) => self.on_each(id, Rule::Not, &[*operand])?,
            ExprKind::Unary(UnaryOp::Minus, operand) => self.on_each(id, Rule::Negation, &[*operand])?,
            ExprKind::Unary(UnaryOp::Plus, operand) => self.operand(*operand)?,
            ExprKind::Chain(first, links) if links[0].0.is_logical() => self.logic(*first, links, *span)?,
            ExprKind::Chain(first, links) => {
                let first = (self.operand(*first)?, self.dtype(*first));
                links.iter().try_fold(first, |left, &(op, right)| self.binary(left, op, right, *span))?.0
            }
            ExprKind::Conditional(operands) => self.choice(id, *operands)?,
            ExprKind::Increment { target, .. } if self.checked.names.signed_constants.contains(target) => {
                self.operand(*target)?
            }
            ExprKind::Increment { target, op, is_prefix } => {
                self.increment(*target, *op, *is_prefix, *span)?
            }
            ExprKind::Assign(target, op, value) => self.assignment(*target, *op, *value, *span)?,
        })
    }

    /// The expression `id`, which applies a rule to its operands.
    pub fn on_each(&mut self, id: ExprId, rule: Rule, operands: &[ExprId]) -> Result<Operand<'g>> {
        let operands = self.operands(operands)?;
        self.map(rule, operands, self.dtype(id), self.ast[id].span)
    }

    fn list(&mut self, id: ExprId, items: &[ExprId]) -> Result<Array<'g>> {
        let ty = self.frame.instance.ty(id);
        let (lengths, dtype) = (self.checked.lengths(ty), ty.dtype());
        let is_written_out = |&item: &ExprId| matches!(self.ast[item].kind, ExprKind::List(_));
        if self.is_small(&lengths[1..]) || (items.iter().all(is_written_out) && fixed_size(lengths).is_some())
        {
            let mut elements = Vec::new();
            for &item in items {
                let (value, site) = (self.operand(item)?, self.ast[item].span);
                let own = if let Operand::Single(number) = value {
                    vec![number]
                } else {
                    self.elements(&value, &lengths[1..])?
                };
                for element in own {
                    elements.push(element.coerce(dtype, site)?.as_type(dtype));
                }
            }
            return Ok(Array::new(lengths, dtype, Source::Listed(self.stacked(elements).into())));
        }
        let list = self.scratch(lengths, dtype, false)?;
        for (position, &item) in items.iter().enumerate() {
            let value = self.operand(item)?;
            self.copy(&list.part(&lengths[1..], vec![Pick::At(Index::Fixed(position))]), &value)?;
        }
        Ok(list)
    }

    /// A side is skipped where a number before it decides. After an array, all run.
    fn logic(&mut self, first: ExprId, links: &[(BinaryOp, ExprId)], site: Span) -> Result<Operand<'g>> {
        let op = links[0].0;
        // `a | b` is `!(!a & !b)`.
        let oriented = |holds: Mask<'g>| if op == BinaryOp::Or { !holds } else { holds };
        let mut left = self.operand(first)?;
        for &(_, right) in links {
            let (Span { start, end }, ty) = (self.ast[right].span, self.frame.instance.ty(right));
            let truths = |this: &mut Self, left: Operand<'g>| {
                let left = this.kept(left, start..end)?;
                let operands = smallvec![(left, Dtype::Bool), (this.tested(right)?, Dtype::Bool)];
                this.map(Rule::Operator(op, None), operands, Dtype::Bool, site)
            };
            left = match left {
                Operand::Array(_) => truths(self, left)?,
                Operand::Single(datum) => {
                    let holds = self.truth(datum, self.ast[first].span);
                    let (open, decided) = (oriented(holds), Operand::Single(Datum::Truth(holds)));
                    if let Ty::Array(_, shape) = ty {
                        let ty = Ty::Array(self.in_mode(Dtype::Bool), shape);
                        self.either(
                            open,
                            ty,
                            [&|this| truths(this, decided.clone()), &|_| Ok(decided.clone())],
                        )?
                    } else {
                        let both = self.both(open, |this| this.condition(right).map(oriented))?;
                        Datum::Truth(oriented(
                            self.broadcast(Datum::Truth(both), &[Datum::Truth(open)]).is_nonzero(),
                        ))
                        .into()
                    }
                }
            };
        }
        Ok(left)
    }

    /// A value of which only the truth counts.
    pub fn tested(&mut self, id: ExprId) -> Result<Operand<'g>> {
        match self.frame.instance.ty(id).is_array() {
            true => self.operand(id),
            false => self.condition(id).map(|holds| Datum::Truth(holds).into()),
        }
    }

    pub fn choice(&mut self, id: ExprId, [test, yes, no]: [ExprId; 3]) -> Result<Operand<'g>> {
        let ty = self.frame.instance.ty(id);
        if self.frame.instance.ty(test).is_array() {
            return self.on_each(id, Rule::Choice, &[test, yes, no]);
        }
        let condition = self.condition(test)?;
        let arm = |value| move |this: &mut Self| this.coerced(value, ty);
        match self.either(condition, ty, [&arm(yes), &arm(no)])? {
            Operand::Single(chosen) => Ok(self.broadcast(chosen, &[Datum::Truth(condition)]).into()),
            array => Ok(array),
        }
    }

    /// The value of an expression that is to be stored as a `ty`. An array's elements are converted as they are stored.
    pub fn coerced(&mut self, id: ExprId, ty: Ty) -> Result<Operand<'g>> {
        match self.operand(id)? {
            Operand::Single(datum) => datum.coerce(ty.dtype(), self.ast[id].span).map(Operand::Single),
            array => Ok(array),
        }
    }

    /// The value of the first arm where the condition holds, and of the second elsewhere. Only that arm runs.
    pub fn either(&mut self, condition: Mask<'g>, ty: Ty, arms: [Arm<'_, 'g>; 2]) -> Result<Operand<'g>> {
        if !ty.is_array() {
            let cell = self.push_cell(ty);
            let [yes, no] =
                arms.map(|arm| move |this: &mut Self| arm(this).map(|it| this.write(cell, ty, it.datum())));
            self.branch(condition, yes, no)?;
            let chosen = self.read(cell, ty);
            self.slots.pop(cell.0);
            return Ok(chosen.into());
        }
        let lengths = self.checked.lengths(ty);
        let chosen = &self.scratch(lengths, ty.dtype(), self.is_small(lengths))?;
        let [yes, no] =
            arms.map(|arm| move |this: &mut Self| arm(this).and_then(|it| this.copy(chosen, &it)));
        self.branch(condition, yes, no)?;
        self.settled(chosen).map(Operand::Array)
    }
}

type Arm<'a, 'g> = &'a dyn Fn(&mut Lowerer<'g>) -> Result<Operand<'g>>;

fn part_rule(part: Part) -> Rule {
    let name = if part == Part::Real { "real" } else { "imag" };
    Rule::Function(table::find(name).expect("the library has both"), false)
}
