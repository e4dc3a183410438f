//! `where=`: a reduction's argument is evaluated only for the rows that count.
//!
//! That puts it under a branch, where no reduction can stand. So those inside it are taken out first:
//!
//! ```text
//! sum((x - mean(x))^2, where=c)    m = mean(x); sum(c ? (x - m)^2 : 0, where=c)
//! ```

use std::ops::ControlFlow;

use super::array::Operand;
use super::datum::Datum;
use super::frame::Lowerer;
use crate::error::Result;
use crate::math::table::Special;
use crate::syntax::ast::*;
use crate::syntax::descend;
use crate::types::{Callee, Keywords, split_keywords};

impl<'g> Lowerer<'g> {
    /// A reduction's argument, which is 0 in the rows that are left out, and whether a row or an element counts.
    pub fn filtered(&mut self, operand: ExprId, keywords: Keywords) -> Result<(Operand<'g>, Operand<'g>)> {
        let Some(filter) = keywords.filter else {
            return Ok((self.operand(operand)?, Datum::Truth(self.builder.mask(true)).into()));
        };
        let (ty, text) = (self.frame.instance.ty(operand), self.ast[operand].span);
        let counts = self.tested(filter.value)?;
        let (Operand::Single(is_counted), false) = (&counts, self.ast.is_name(operand) && ty.is_array())
        else {
            let counts = self.kept(counts, text.start..text.end)?;
            return Ok((self.operand(operand)?, counts));
        };
        let mut inner = Vec::new();
        _ = self.find_reductions(operand, &mut inner);
        for reduction in inner {
            let result = self.operand(reduction)?;
            self.hoisted.insert(reduction, result);
        }
        let zero = Datum::zero(self.builder, ty.dtype());
        let value = self.either(
            is_counted.is_nonzero(),
            ty,
            [&|this| this.coerced(operand, ty), &|_| Ok(zero.into())],
        )?;
        Ok((value, counts))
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
            ExprKind::List(items) => in_each(items, found),
            ExprKind::Index(array, indices) => in_each(&[&[*array], &indices[..]].concat(), found),
            ExprKind::Part(operand, _) | ExprKind::Unary(_, operand) => in_each(&[*operand], found),
            ExprKind::Conditional(operands) => in_first(operands, found),
            ExprKind::Chain(first, links) => {
                let operands: Vec<ExprId> =
                    [*first].into_iter().chain(links.iter().map(|link| link.1)).collect();
                if links[0].0.is_logical() { in_first(&operands, found) } else { in_each(&operands, found) }
            }
            ExprKind::Call(name, arguments) => {
                let callee = self.checked.callees.get(*name);
                let (arguments, keywords) = split_keywords(self.ast, callee.reduces(1), arguments);
                let is_by_value = |&argument: &ExprId| self.frame.instance.ty(argument).is_number();
                match callee {
                    _ if callee.reduces(arguments.len())
                        && !keywords.reduces_elements(self.frame.instance.ty(arguments[0])) =>
                    {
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
