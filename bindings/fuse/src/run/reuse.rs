//! Writing a result over an operand that nothing will read again, as NumPy does with its temporaries.

use std::rc::Rc;

use crate::plan::{Listing, Plan};
use crate::record::Value;

/// For each item, whether only the plan's own steps refer to it. `x = x + y` lets go of the old `x`, unless another
/// name has that, or a value that is made from it and stays deferred.
pub(super) fn find_dying(plan: &Plan, listing: &Listing) -> Vec<bool> {
    let items = &listing.items;
    let mut holders: Vec<usize> = items.iter().map(|item| Rc::strong_count(&item.value.0) - 1).collect();
    let mut is_root = vec![false; items.len()];
    plan.steps.iter().flat_map(|step| &step.roots).for_each(|&root| is_root[root] = true);
    for (position, item) in items.iter().enumerate().rev() {
        if is_root[position] || holders[position] == 0 {
            item.operands.iter().for_each(|&operand| holders[operand] -= 1);
        }
    }
    holders.into_iter().map(|count| count == 0).collect()
}

/// Whether no other value lies in its memory.
pub(super) fn has_own_memory(value: &Value) -> bool {
    value.0.leaf().is_some_and(|leaf| Rc::strong_count(&leaf.memory) == 1)
}
