//! What is known of a program's variables and loops before any type is.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::error::Span;
use crate::syntax::ast::{ExprId, Name, StmtId};

#[derive(Default)]
pub(crate) struct Names {
    /// For each `Name` expression, the position of its variable in its scope.
    pub(super) variable_of: Vec<u32>,
    /// The scope of each function, and then that of the main program.
    pub(super) scopes: Vec<Scope>,
    /// The `Index` expressions that declare their array.
    pub declarations: FxHashSet<ExprId>,
    /// The statements such as `v[k] += x` and `v[k]++`, which an accumulator can take.
    pub additions: FxHashSet<ExprId>,
    /// Where each expression ends that may change a variable, in order.
    pub(super) changes: Vec<u32>,
    /// The second arguments of `diff` whose variable an earlier part of the text changes.
    pub changed_before: FxHashSet<ExprId>,
    /// The constants with `++` or `--` beside them, which is then two signs.
    pub signed_constants: FxHashSet<ExprId>,
    /// The statements that no path reaches.
    pub dead: FxHashSet<StmtId>,
    pub loops: FxHashMap<StmtId, LoopFacts>,
}

impl Names {
    pub fn variable(&self, name: ExprId) -> usize {
        self.variable_of[name.0 as usize] as usize
    }

    /// Whether a variable may change after one place in the text, and up to another.
    pub fn changes_between(&self, start: u32, end: u32) -> bool {
        self.changes.get(self.changes.partition_point(|&at| at <= start)).is_some_and(|&at| at <= end)
    }

    pub fn scope(&self, function: Option<usize>) -> &Scope {
        &self.scopes[function.unwrap_or(self.scopes.len() - 1)]
    }
}

#[derive(Default)]
pub(crate) struct Scope {
    /// The parameters, and then the others in the order of their first mention.
    pub variables: Vec<Variable>,
    /// Some path reaches the end of the body.
    pub(super) falls_through: bool,
    pub(super) draws: bool,
    /// A number may settle a shape in it, as in `zeros(n)` or `v[:n]`.
    pub(super) takes_counts: bool,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Variable {
    /// Its first mention.
    pub name: Name,
    pub origin: Origin,
    pub first_assignment: Option<Span>,
    /// The places that assign it, where being passed to a function is one.
    pub(super) assignments: usize,
    /// How many of those are the head of a `for`.
    pub(super) counts: usize,
    /// An element may change after the declaration.
    pub is_written: bool,
    /// The same if it is an array, by `v += w` here or in a function that it is passed to.
    pub is_updated: bool,
    pub is_read: bool,
    /// The most indices that it is given.
    pub(super) rank: usize,
    /// The first statement that adds to one of its elements.
    pub(super) first_addition: Option<Span>,
    /// The first use that is neither such a statement nor `len`.
    pub(super) first_look: Option<Span>,
    /// Its first mention reads it.
    pub(super) starts_unassigned: bool,
    /// The first read that some path reaches without an assignment.
    pub(super) early_read: Option<Span>,
    pub(super) is_used_as_array: bool,
    /// `v[0] = 0`, or `v[0]` as the last statement, declares it, unless the caller has an array of that name.
    pub(super) may_be_table: bool,
    /// It is assigned at every exit.
    pub(super) is_certain: bool,
    /// Where in the text it was last declared.
    pub(super) declared_at: Option<u32>,
}

impl Variable {
    /// Whether an array that it holds can change in place.
    pub fn may_change(&self) -> bool {
        self.is_written || self.is_updated
    }

    /// Whether it holds just one value, from the caller or from its one assignment.
    pub fn is_settled(&self) -> bool {
        !self.may_change() && self.assignments == usize::from(matches!(self.origin, Origin::Nowhere))
    }

    pub(super) fn is_only_added_to(&self) -> bool {
        self.first_addition.is_some() && self.first_look.is_none() && self.assignments == 0
    }

    /// Whether a weak value that it starts from stays weak, since nothing else is ever stored in it.
    pub(super) fn stays_weak(&self) -> bool {
        match self.origin {
            Origin::Nowhere => self.assignments == 1 || self.assignments == self.counts,
            _ => self.assignments == 0,
        }
    }
}

/// Where a variable's value comes from before it is assigned.
#[derive(Clone, Copy, Default)]
pub(crate) enum Origin {
    #[default]
    Nowhere,
    Input(usize),
    /// The real part, and the imaginary part if it is complex.
    Constant(f64, Option<f64>),
    Truth(bool),
}

#[derive(Default)]
pub(crate) struct LoopFacts {
    /// The variables that its body or its test assigns.
    pub assigned: Vec<usize>,
    /// The variables whose elements it may change, if they are arrays.
    pub written: Vec<usize>,
    /// The variables that it indexes, or passes to a function that does.
    pub indexed: Vec<usize>,
    /// Those that its own body reads next to some index, as in `y[k - 1]`.
    pub shifted: Vec<usize>,
    pub draws: bool,
    /// A jump can cut a pass short.
    pub(super) jumps: bool,
    /// A jump can end it.
    pub breaks: bool,
    /// A jump can also skip what follows it.
    pub escapes: bool,
    pub returns: bool,
    /// Some pass comes to its end or to a `continue`.
    pub completes_a_pass: bool,
}
