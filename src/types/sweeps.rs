//! Finds the lines that a loop writes from end to end, so that they need not be cleared or copied first.
//!
//! ```text
//! y = zeros(len(x)); y[0] = 1         only `y[0]` is cleared
//! for k in range(1, len(x))
//!     y[k] += x[k]*y[k - 1]           `y[k]` still has its first value, which is 0
//! end
//! ```
//!
//! The line starts as zeros or as an input, and both that and the loop stand outside every block.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Ty;
use super::infer::Checker;
use super::scope::Origin;
use crate::math::table::Special;
use crate::syntax::ast::*;

#[derive(Default)]
pub(crate) struct Sweeps {
    /// For each such variable, how many of its first elements the loop leaves out.
    pub skipped: FxHashMap<usize, usize>,
    /// The elements that are read just before the loop replaces them.
    pub first_reads: FxHashSet<ExprId>,
}

/// How a body uses its names.
#[derive(Default)]
struct Mentions {
    /// Those of each variable in the order of the text, but for the arguments of `len`.
    names: FxHashMap<usize, Vec<ExprId>>,
    /// For a name with one index, the element and that index.
    elements: FxHashMap<ExprId, (ExprId, ExprId)>,
    targets: FxHashSet<ExprId>,
    /// The targets of lists, which write more than one element.
    filled: FxHashSet<ExprId>,
    /// Where each variable is a target, in order.
    assigned: FxHashMap<usize, Vec<u32>>,
}

impl Checker<'_> {
    pub fn sweeps(&self) -> Sweeps {
        let (instance, mut sweeps) = (&self.body.instance, Sweeps::default());
        let is_line = |&variable: &usize| {
            self.variable(variable).is_written
                && self.checked.lengths(instance.variables[variable]).len() == 1
        };
        let lines: Vec<usize> = (0..instance.variables.len()).filter(is_line).collect();
        // A `return` could show the line before it is written.
        let returns = instance.exits > usize::from(self.ast.tail(self.ast.body(instance.function)).is_some());
        if !lines.is_empty() && !instance.loop_work.is_empty() && !returns {
            let mentions = self.mentions();
            for variable in lines {
                if let Some((skipped, first_reads)) = self.sweep(variable, &mentions) {
                    sweeps.skipped.insert(variable, skipped);
                    sweeps.first_reads.extend(first_reads);
                }
            }
        }
        sweeps
    }

    fn mentions(&self) -> Mentions {
        let (ast, instance, mut mentions) = (self.ast, &self.body.instance, Mentions::default());
        let (mut names, mut measured) = (Vec::new(), FxHashSet::default());
        // Only the body's own expressions have a type, and its keywords have none.
        for id in instance.exprs() {
            if let ExprKind::Assign(target, _, value) = ast[id].kind
                && let ExprKind::List(_) = ast[value].kind
            {
                mentions.filled.insert(target);
            }
            match &ast[id].kind {
                ExprKind::Name(_) if instance.ty(id) != Ty::Nothing => names.push(id),
                ExprKind::Index(name, indices) if indices.len() == 1 => {
                    _ = mentions.elements.insert(*name, (id, indices[0]))
                }
                ExprKind::Assign(target, ..)
                | ExprKind::Increment { target, .. }
                | ExprKind::Range(target, _) => {
                    mentions.targets.insert(*target);
                }
                ExprKind::Call(name, arguments)
                    if self.checked.callees.get(*name).special() == Some(Special::Len) =>
                {
                    measured.insert(arguments[0]);
                }
                _ => {}
            }
        }
        names.sort_by_key(|&name| ast[name].span.start);
        for name in names.into_iter().filter(|name| !measured.contains(name)) {
            let variable = self.checked.names.variable(name);
            mentions.names.entry(variable).or_default().push(name);
            if mentions.targets.contains(&name) {
                mentions.assigned.entry(variable).or_default().push(ast[name].span.start);
            }
        }
        mentions
    }

    fn sweep(&self, variable: usize, mentions: &Mentions) -> Option<(usize, Vec<ExprId>)> {
        let (ast, names, instance) = (self.ast, &self.checked.names, &self.body.instance);
        let body = ast.body(instance.function);
        let statement_at =
            |name: ExprId| body[body.partition_point(|&it| ast[it].span.end <= ast[name].span.start)];
        let mut uses = mentions.names.get(&variable)?.as_slice();
        if !matches!(self.variable(variable).origin, Origin::Input(_)) {
            let &first = uses.split_off_first()?;
            let StmtKind::Expr(statement) = ast[statement_at(first)].kind else { return None };
            let ExprKind::Assign(target, None, value) = ast[statement].kind else { return None };
            let ExprKind::Call(name, _) = ast[value].kind else { return None };
            if target != first || self.checked.callees.get(name).special() != Some(Special::Zeros) {
                return None;
            }
        }
        let element_of =
            |name: &ExprId| mentions.elements.get(name).filter(|it| !mentions.filled.contains(&it.0));
        let written_index = |name: &ExprId| ast.literal(element_of(name)?.1);
        let (before, uses) = uses.split_at(uses.iter().position(|name| written_index(name).is_none())?);
        let id = statement_at(uses[0]);
        let StmtKind::Loop(LoopKind::For, head, passes) = &ast[id].kind else { return None };
        let ExprKind::Range(counter, arguments) = &ast[*head].kind else { return None };
        let (start, stop) = match arguments[..] {
            [stop] => (0, stop),
            [start, stop] => (self.known_count(start)?.constant()?, stop),
            _ => return None,
        };
        let in_loop = |name: &&ExprId| ast[**name].span.start < ast[id].span.end;
        let counts = &mentions.assigned[&names.variable(*counter)];
        let next_count = counts.get(counts.partition_point(|&at| at <= ast[*counter].span.start));
        if self.known_count(stop)? != self.checked.lengths(instance.variables[variable])[0]
            || names.loops[&id].jumps
            || next_count.is_some_and(|&at| at < ast[id].span.end)
            || !before.iter().all(|name| written_index(name).is_some_and(|index| index < start as f64))
        {
            return None;
        }
        let is_counter =
            |index: ExprId| ast.is_name(index) && names.variable(index) == names.variable(*counter);
        let is_earlier = |index: ExprId| match &ast[index].kind {
            ExprKind::Chain(first, links) if let [(BinaryOp::Sub, steps)] = links[..] => {
                is_counter(*first) && ast.literal(steps).is_some_and(|steps| steps >= 1.0)
            }
            _ => ast.literal(index).is_some_and(|index| index < start as f64),
        };
        let (mut replaced_at, mut first_reads) = (None, Vec::new());
        for name in uses.iter().take_while(in_loop) {
            let &(element, index) =
                element_of(name).filter(|_| ast[*name].span.start >= ast[*head].span.end)?;
            let is_replaced = replaced_at.is_some_and(|end| ast[element].span.start >= end);
            if is_earlier(index) || (is_counter(index) && is_replaced) {
                continue;
            }
            if !is_counter(index) || (mentions.targets.contains(&element) && replaced_at.is_some()) {
                return None;
            }
            if mentions.targets.contains(&element) {
                replaced_at = Some(certain_store(ast, passes, element)?);
            }
            first_reads.push(element);
        }
        replaced_at.map(|_| (start, first_reads))
    }
}

/// Where the statement of a block ends that is an assignment to `element`, alone or in a chain of them.
fn certain_store(ast: &Ast, block: &[StmtId], element: ExprId) -> Option<u32> {
    let statement =
        &ast[*block.get(block.partition_point(|&it| ast[it].span.end <= ast[element].span.start))?];
    let StmtKind::Expr(mut id) = statement.kind else { return None };
    while let ExprKind::Assign(target, _, value) = ast[id].kind {
        if target == element {
            return Some(statement.span.end);
        }
        id = value;
    }
    None
}
