//! Gives an array variable new memory when all of it is assigned, in a program that reduces over rows.
//!
//! The elements of some memory have the axes of all that it ever holds, and a reduction counts rows by those. So in
//! `d = m - 1; a = sum(norm(d)); d = w - 1; a + sum(norm(d))`, the second `d` may not lie where the first did.
//! Where paths meet, a copy does what a phi does for a number.

use std::collections::BTreeMap;

use super::array::{Array, Reading};
use super::frame::Lowerer;
use crate::error::Result;
use crate::syntax::ast::{ExprId, ExprKind, StmtKind};

/// Some variables, each with a home.
pub(super) type Homes<'g> = BTreeMap<usize, Array<'g>>;

impl<'g> Lowerer<'g> {
    /// Comes before a value is stored in all of the variable with this name.
    pub fn renew(&mut self, name: ExprId, value: &Array<'g>) -> Result<()> {
        let variable = self.checked.names.variable(name);
        let is_first = self.open_regions == 0 && !self.frame.arrays.contains_key(&variable);
        if !self.checked.reduces_rows || is_first {
            return Ok(());
        }
        let old = self.home(variable)?;
        if old.root().owner != Some(self.id_of(variable)) {
            return Ok(());
        }
        // A short value has been read already.
        if let Some(slot) = self.axes_slot(old.root()) {
            self.slots.set(slot, self.builder.real(0.0).value);
        }
        // Within an expression, some operand may still refer to the old memory. So may a cursor.
        let is_safe = self.is_statement_target(name) && !self.held.has_cursor;
        if is_safe && old.whole_memory().is_some() && value.reading(&old) == Reading::Nowhere {
            self.frame.arrays.remove(&variable);
            self.frame.left_homes.entry(variable).or_insert(old);
        }
        Ok(())
    }

    /// Whether the present statement is a chain of assignments to names, and this is one.
    fn is_statement_target(&self, name: ExprId) -> bool {
        let Some(&StmtKind::Expr(mut rest)) = self.frame.statement.map(|id| &self.ast[id].kind) else {
            return false;
        };
        while let ExprKind::Assign(target, None, value) = self.ast[rest].kind
            && self.ast.is_name(target)
        {
            if target == name {
                return true;
            }
            rest = value;
        }
        false
    }

    /// Runs a part of a region, and gives the homes that variables have left in it.
    pub fn noting_moves<T>(&mut self, part: impl FnOnce(&mut Self) -> Result<T>) -> Result<(T, Homes<'g>)> {
        let outer = std::mem::take(&mut self.frame.left_homes);
        let value = part(self)?;
        Ok((value, std::mem::replace(&mut self.frame.left_homes, outer)))
    }

    /// Gives the variables these homes without a copy, and gives their present ones.
    pub fn swap_homes(&mut self, homes: &Homes<'g>) -> Homes<'g> {
        let swap = |(&variable, home): (&usize, &Array<'g>)| {
            Some((variable, self.frame.arrays.insert(variable, home.clone())?))
        };
        homes.iter().filter_map(swap).collect()
    }

    /// Moves the variables to these homes, with their values.
    pub fn move_to(&mut self, homes: &Homes<'g>) -> Result<()> {
        self.swap_homes(homes)
            .into_iter()
            .try_for_each(|(variable, old)| self.copy(&homes[&variable], &old.into()))
    }

    /// After a region, in which these variables have moved for good.
    pub fn note_left(&mut self, left: Homes<'g>) {
        left.into_iter()
            .for_each(|(variable, home)| _ = self.frame.left_homes.entry(variable).or_insert(home));
    }
}
