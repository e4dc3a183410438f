//! `where=`: a reduction's argument is evaluated only for the rows that count.
//!
//! That puts it under a branch, where no reduction can stand. So those inside it are taken out first:
//!
//! ```text
//! sum((x - mean(x))^2, where=c)    m = mean(x); sum(c ? (x - m)^2 : 0, where=c)
//! ```

use std::ops::ControlFlow;

use super::datum::Datum;
use super::frame::Lowerer;
use crate::error::Result;
use crate::graph::ir::expr::Mask;
use crate::math::table::Special;
use crate::syntax::ast::*;
use crate::syntax::descend;
use crate::types::{Callee, Keywords, split_keywords};

impl<'g> Lowerer<'g> {
    /// A reduction's argument, which is 0 in the rows that are left out, and whether a row counts.
    pub fn filtered(&mut self, operand: ExprId, keywords: Keywords) -> Result<(Datum<'g>, Mask<'g>)> {
        let Some(filter) = keywords.filter else { return Ok((self.expr(operand)?, self.builder.mask(true))) };
        let is_counted = self.condition(filter.value)?;
        let mut inner = Vec::new();
        _ = self.find_reductions(operand, &mut inner);
        for reduction in inner {
            let result = self.expr(reduction)?;
            self.hoisted.insert(reduction, result);
        }
        let ty = self.frame.instance.ty(operand);
        let cell = self.push_cell(ty);
        self.branch(is_counted, |this| this.evaluate_into(cell, ty, operand), |_| Ok(()))?;
        let datum = self.read(cell, ty);
        self.slots.pop(cell.0);
        Ok((datum, is_counted))
    }

    /// Collects the outermost reductions over rows, up to the first thing that they must not overtake:
    /// an assignment, or a part that runs only sometimes.
    fn find_reductions(&self, id: ExprId, found: &mut Vec<ExprId>) -> ControlFlow<()> {
        let in_each = |ids: &[ExprId], found: &mut Vec<ExprId>| {
            descend(|| ids.iter().try_for_each(|&id| self.find_reductions(id, found)))
        };
        // A reduction in such a part stays where it is, and gets its error there.
        let in_first = |ids: &[ExprId], found: &mut Vec<ExprId>| {
            in_each(&ids[..1], found)?;
            in_each(&ids[1..], &mut Vec::new())
        };
        match &self.ast[id].kind {
            ExprKind::Assign(..) | ExprKind::Increment { .. } => ControlFlow::Break(()),
            ExprKind::List(items) | ExprKind::Index(_, items) => in_each(items, found),
            ExprKind::Part(operand, _) | ExprKind::Unary(_, operand) => in_each(&[*operand], found),
            ExprKind::Conditional(operands) => in_first(operands, found),
            ExprKind::Chain(first, links) => {
                let operands: Vec<ExprId> =
                    [*first].into_iter().chain(links.iter().map(|link| link.1)).collect();
                if links[0].0.is_logical() { in_first(&operands, found) } else { in_each(&operands, found) }
            }
            ExprKind::Call(name, arguments) => {
                let callee = self.checked.callees.get(*name);
                let (arguments, _) = split_keywords(self.ast, callee.reduces(1), arguments);
                let is_by_value = |&argument: &ExprId| self.frame.instance.ty(argument).is_number();
                match callee {
                    _ if callee.reduces(arguments.len()) && is_by_value(&arguments[0]) => {
                        found.push(id);
                        ControlFlow::Continue(())
                    }
                    _ if callee.special() == Some(Special::Where) => in_first(arguments, found),
                    Callee::Source(_) | Callee::Host(_) if !arguments.iter().all(is_by_value) => {
                        in_each(arguments, found)?;
                        ControlFlow::Break(())
                    }
                    _ => in_each(arguments, found),
                }
            }
            _ => ControlFlow::Continue(()),
        }
    }
}
