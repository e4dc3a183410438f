//! Operations on each element of a whole table.
//!
//! In `sum(x*y)/len(x)`, `len` makes `x` a table, while `y` is a column. NumPy would pair their elements, and not take
//! all of `x` for each `y`. So a table meets no number that can differ between rows, and what comes of it is a table
//! again, which can be reduced or indexed.

use super::infer::Checker;
use super::scope::Origin;
use super::shape::Nature;
use super::{Ty, split_keywords};
use crate::error::Result;
use crate::interface::Role;
use crate::syntax::ast::*;
use crate::syntax::descend;

impl Checker<'_> {
    /// A number, an array or a table.
    pub fn operand_or_table(&mut self, id: ExprId) -> Result<Ty> {
        let ty = self.argument(id)?;
        if self.nature(ty) == Nature::Table { Ok(ty) } else { self.require_operand(id, ty).map(|()| ty) }
    }

    /// Checks operands that have been typed, of an operation that has given a `result`.
    pub fn require_shared(
        &self,
        result: Ty,
        operands: impl IntoIterator<Item = ExprId>,
        table: ExprId,
    ) -> Result<()> {
        let differs = |id: ExprId| !self.body.instance.ty(id).is_array() && !self.is_same_in_all_rows(id);
        if self.nature(result) == Nature::Table && operands.into_iter().any(differs) {
            return self.require_operand(table, result);
        }
        Ok(())
    }

    /// The name that makes an expression a table.
    pub fn first_table(&self, id: ExprId) -> ExprId {
        let is_it = |&name: &ExprId| {
            let (inner, outer) = (self.ast[name].span, self.ast[id].span);
            self.ast.is_name(name)
                && (outer.start..outer.end).contains(&inner.start)
                && self.nature(self.body.instance.ty(name)) == Nature::Table
        };
        self.body.instance.exprs().find(is_it).unwrap_or(id)
    }

    fn is_same_in_all_rows(&self, id: ExprId) -> bool {
        let is_table = |&id: &ExprId| self.nature(self.body.instance.ty(id)) == Nature::Table;
        descend(|| match &self.ast[id].kind {
            ExprKind::Number(..) | ExprKind::Imaginary(_) => true,
            ExprKind::Name(_) => {
                let position = self.checked.names.variable(id);
                match self.variable(position) {
                    _ if self.body.shared_numbers.contains(&position) => true,
                    variable if variable.assignments > 0 => false,
                    it if let Origin::Input(input) = it.origin => {
                        self.checked.inputs[input].role() == Role::Parameter
                    }
                    _ => true,
                }
            }
            ExprKind::Unary(_, operand) | ExprKind::Part(operand, _) => self.is_same_in_all_rows(*operand),
            ExprKind::Chain(first, links) => {
                self.is_same_in_all_rows(*first) && links.iter().all(|link| self.is_same_in_all_rows(link.1))
            }
            ExprKind::Call(name, arguments) => {
                let callee = self.checked.callees.get(*name);
                match split_keywords(self.ast, callee.reduces(1), arguments) {
                    (_, keywords) if keywords.filter.is_some() => false,
                    (plain, _) if callee.maps(plain.len()) => {
                        plain.iter().all(|&it| self.is_same_in_all_rows(it))
                    }
                    (plain, _) => callee.usage().is_some() && !plain.is_empty() && plain.iter().all(is_table),
                }
            }
            _ => false,
        })
    }

    /// Notes what a variable holds that is assigned just once.
    pub fn note_only_value(&mut self, position: usize, value: ExprId) {
        self.body.counts.extend(self.known_count(value).map(|count| (position, count)));
        if self.is_same_in_all_rows(value) {
            self.body.shared_numbers.insert(position);
        }
    }
}
