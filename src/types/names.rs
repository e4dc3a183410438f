//! Finds each body's variables, which reads may come before an assignment, which statements
//! declare arrays, and what each loop changes. None of it depends on types.

use std::collections::HashSet;
use std::ops::Range;

use rustc_hash::FxHashSet;

use super::callees::{Callee, Callees};
use super::flow::{Flow, Fork, Join};
use super::inputs::built_in_constant;
use super::keywords::split_keywords;
use super::scope::{LoopFacts, Names, Scope, Variable};
use super::{name_error, too_large, type_error};
use crate::error::{Result, Span, quoted};
use crate::interface::Declarations;
use crate::math::table::Special;
use crate::syntax::ast::*;
use crate::syntax::descend;

struct Resolver<'a> {
    ast: &'a Ast<'a>,
    callees: &'a Callees,
    declarations: &'a Declarations,
    names: Names,
    /// The names that the caller supplies to this body.
    supplied: HashSet<&'a str>,
    scope: Scope,
    variable_of_symbol: Vec<Option<usize>>,
    flow: Flow,
    exit: Join,
    loops: Vec<OpenLoop>,
    /// For each open `if`, the text of the arms before the present one.
    other_arms: Vec<Range<u32>>,
    /// The names whose use shows none of their array's elements.
    unseen: FxHashSet<ExprId>,
}

struct OpenLoop {
    facts: LoopFacts,
    exit: Join,
    next_pass: Join,
    /// The lowest target of a jump from inside it.
    reach: u64,
}

/// Numbers the target of a jump, so that one which skips more is lower. Loops count from 1, the
/// outermost, and `return` is 0.
pub(crate) fn jump_target(depth: usize, continues: bool) -> u64 {
    2 * depth as u64 + u64::from(continues)
}

pub(super) fn resolve<'a>(
    ast: &'a Ast<'a>,
    callees: &'a Callees,
    declarations: &'a Declarations,
) -> Result<Names> {
    let flow = Flow::default();
    let mut resolver = Resolver {
        ast,
        callees,
        declarations,
        names: Names { variable_of: vec![0; ast.exprs.len()], ..Names::default() },
        supplied: HashSet::new(),
        scope: Scope::default(),
        variable_of_symbol: vec![None; ast.names.len()],
        exit: flow.join(),
        flow,
        loops: Vec::new(),
        other_arms: Vec::new(),
        unseen: FxHashSet::default(),
    };
    for function in &ast.functions {
        resolver.body(&function.parameters, &function.body)?;
    }
    resolver.supplied = declarations.inputs.iter().map(|input| input.name.as_str()).collect();
    resolver
        .supplied
        .extend(declarations.shapes.iter().filter(|it| it.is_row_shape).map(|it| it.name.as_str()));
    resolver.body(&[], &ast.main)?;
    resolver.names.changes.sort_unstable();
    Ok(resolver.names)
}

impl Resolver<'_> {
    fn body(&mut self, parameters: &[Name], body: &[StmtId]) -> Result<()> {
        let start = self.flow.fork();
        for (position, &name) in parameters.iter().enumerate() {
            if self.variable_named(name) != position {
                let text = quoted(self.ast.name(name.symbol));
                return Err(name_error(name.span, format!("two parameters are named {text}")));
            }
            self.assign(position, name.span);
        }
        for (position, &id) in body.iter().enumerate() {
            self.statement(id, position + 1 == body.len())?;
        }
        self.scope.falls_through = !self.flow.is_dead;
        self.flow.arrive(&mut self.exit);
        self.flow.resume(std::mem::replace(&mut self.exit, Flow::default().join()));
        for (position, variable) in self.scope.variables.iter_mut().enumerate() {
            variable.is_certain = self.flow.is_dead || self.flow.is_assigned(position);
            self.variable_of_symbol[variable.name.symbol.0 as usize] = None;
        }
        self.flow.back_to(start);
        self.names.scopes.push(std::mem::take(&mut self.scope));
        Ok(())
    }

    fn block(&mut self, block: &[StmtId]) -> Result<()> {
        descend(|| block.iter().try_for_each(|&id| self.statement(id, false)))
    }

    fn statement(&mut self, id: StmtId, is_last: bool) -> Result<()> {
        let Stmt { kind, span, .. } = &self.ast[id];
        if self.flow.is_dead {
            self.names.dead.insert(id);
        }
        match kind {
            StmtKind::Expr(expr) => self.expression_statement(*expr, is_last),
            StmtKind::If(arms, otherwise) => self.branch(arms, otherwise, span.start)?,
            StmtKind::Loop(kind, head, body) => self.repetition(id, *kind, *head, body)?,
            StmtKind::Break(count) => self.leave_loops(*count, false, *span)?,
            StmtKind::Continue(count) => self.leave_loops(*count, true, *span)?,
            StmtKind::Return(value) => {
                value.iter().for_each(|&value| self.expr(value));
                self.flow.arrive(&mut self.exit);
                self.jump(0);
            }
            StmtKind::Function(_) => {}
        }
        let limit = self.declarations.limits.graph_nodes;
        if self.flow.work / (4 * Flow::COPY) > limit {
            return Err(too_large(*span, limit));
        }
        Ok(())
    }

    fn expression_statement(&mut self, id: ExprId, is_last: bool) {
        // As the program's value, `t[k]` can only mean an element of a table.
        if let ExprKind::Index(array, indices) = &self.ast[id].kind
            && !(is_last && indices.iter().any(|&index| self.ast.literal(index).is_none()))
            && self.can_declare(*array, indices)
        {
            indices.iter().for_each(|&index| self.expr(index));
            let variable = self.declare(id);
            self.scope.variables[variable].may_be_table |= is_last;
        } else if let ExprKind::Assign(target, Some(BinaryOp::Add | BinaryOp::Sub), _)
        | ExprKind::Increment { target, .. } = self.ast[id].kind
            && !self.ast.is_name(target)
        {
            let name = self.ast.base(target);
            self.names.additions.insert(id);
            self.unseen.insert(name);
            self.expr(id);
            self.scope.variables[self.names.variable(name)].first_addition.get_or_insert(self.ast[id].span);
        } else {
            self.expr(id);
        }
    }

    fn branch(&mut self, arms: &[(ExprId, Block)], otherwise: &Block, start: u32) -> Result<()> {
        let mut end = self.flow.join();
        for (test, body) in arms {
            let failed = self.test(*test);
            self.arm(body, start, &mut end)?;
            self.flow.back_to(failed);
        }
        self.arm(otherwise, start, &mut end)?;
        self.flow.resume(end);
        Ok(())
    }

    fn arm(&mut self, body: &Block, start: u32, end: &mut Join) -> Result<()> {
        self.other_arms.push(start..body.first().map_or(start, |&first| self.ast[first].span.start));
        self.block(body)?;
        self.other_arms.pop();
        self.flow.arrive(end);
        Ok(())
    }

    fn repetition(&mut self, id: StmtId, kind: LoopKind, head: ExprId, body: &Block) -> Result<()> {
        if kind.is_counted() {
            self.expr(head);
        }
        let (exit, next_pass) = (self.flow.join(), self.flow.join());
        self.loops.push(OpenLoop { facts: LoopFacts::default(), exit, next_pass, reach: u64::MAX });
        // The path that runs no pass.
        let mut skipped = self.flow.join();
        if kind == LoopKind::While {
            let failed = self.test(head);
            self.flow.arrive_from(failed, &mut skipped);
        } else {
            self.flow.arrive(&mut skipped);
        }
        if let ExprKind::Range(counter, _) = self.ast[head].kind {
            self.store(counter, false);
            self.scope.variables[self.names.variable(counter)].counts += 1;
        }
        self.block(body)?;
        let open = self.loops.last_mut().expect("the loop is open");
        self.flow.arrive(&mut open.next_pass);
        let next_pass = std::mem::replace(&mut open.next_pass, self.flow.join());
        self.flow.resume(next_pass);
        open.facts.completes_a_pass = !self.flow.is_dead;
        match kind {
            LoopKind::DoWhile => self.expr(head),
            LoopKind::Repeat | LoopKind::For if self.has_a_pass(head) => {}
            _ => self.flow.resume(skipped),
        }
        let mut open = self.loops.pop().expect("the loop is open");
        if kind.is_counted() || !self.is_always_true(head) {
            self.flow.arrive(&mut open.exit);
        }
        self.flow.resume(open.exit);
        self.close_loop(id, open.facts, open.reach);
        Ok(())
    }

    fn close_loop(&mut self, id: StmtId, mut facts: LoopFacts, reach: u64) {
        let own_end = jump_target(self.loops.len() + 1, false);
        facts.jumps = reach <= jump_target(self.loops.len() + 1, true);
        (facts.breaks, facts.escapes, facts.returns) = (reach <= own_end, reach < own_end, reach == 0);
        for variables in [&mut facts.assigned, &mut facts.written, &mut facts.indexed, &mut facts.shifted] {
            variables.sort_unstable();
            variables.dedup();
            self.flow.work += Flow::COPY * variables.len();
        }
        if let Some(outer) = self.loops.last_mut() {
            outer.facts.assigned.extend(&facts.assigned);
            outer.facts.written.extend(&facts.written);
            outer.facts.indexed.extend(&facts.indexed);
            outer.facts.draws |= facts.draws;
            outer.reach = outer.reach.min(reach);
        }
        self.names.loops.insert(id, facts);
    }

    /// Whether the literals in the head of a counted loop show that its body runs.
    fn has_a_pass(&self, head: ExprId) -> bool {
        let arguments = match &self.ast[head].kind {
            ExprKind::Range(_, arguments) => arguments.as_slice(),
            _ => std::slice::from_ref(&head),
        };
        let written = |&argument: &ExprId| self.ast.literal(argument).map(f64::trunc);
        match arguments.iter().map(written).collect::<Option<Vec<_>>>().as_deref() {
            Some(&[stop]) => stop > 0.0,
            Some(&[start, stop]) => stop > start,
            Some(&[start, stop, step]) => (stop - start) * step > 0.0,
            _ => false,
        }
    }

    fn is_always_true(&self, test: ExprId) -> bool {
        match self.constant_named(test) {
            Some(name) => matches!(name, "true" | "True" | "TRUE"),
            None => self.ast.literal(test).is_some_and(|value| value != 0.0),
        }
    }

    /// The name in an expression that has been walked, if nothing has taken that constant's place.
    fn constant_named(&self, id: ExprId) -> Option<&str> {
        let ExprKind::Name(symbol) = self.ast[id].kind else { return None };
        let name = self.ast.name(symbol);
        let is_constant = self.scope.variables[self.names.variable(id)].first_assignment.is_none()
            && !self.supplied.contains(name)
            && (built_in_constant(name).is_some()
                || self.declarations.constants.iter().any(|constant| constant.0 == name));
        is_constant.then_some(name)
    }

    fn leave_loops(&mut self, count: f64, continues: bool, span: Span) -> Result<()> {
        let (text, open) = (quoted(span.of(self.ast.source)), self.loops.len());
        if count < 1.0 || count.fract() != 0.0 {
            return Err(type_error(span, "the number of loops must be a whole number from 1 up"));
        }
        if count > open as f64 {
            let place = match open {
                0 => "outside every loop".into(),
                1 => "in only one loop".into(),
                _ => format!("in only {open} loops"),
            };
            return Err(type_error(span, format!("{text} stands {place}")));
        }
        let position = open - count as usize;
        let target = &mut self.loops[position];
        self.flow.arrive(if continues { &mut target.next_pass } else { &mut target.exit });
        self.jump(jump_target(position + 1, continues));
        Ok(())
    }

    fn jump(&mut self, target: u64) {
        if let Some(innermost) = self.loops.last_mut() {
            innermost.reach = innermost.reach.min(target);
        }
        self.flow.is_dead = true;
    }

    /// Walks a condition as far as it runs when it holds, and gives the place for when it fails.
    fn test(&mut self, id: ExprId) -> Fork {
        match &self.ast[id].kind {
            ExprKind::Chain(first, links) if links[0].0 == BinaryOp::And => self.chain(*first, links),
            _ => {
                self.expr(id);
                self.flow.fork()
            }
        }
    }

    /// Gives the place after the first operand.
    fn chain(&mut self, first: ExprId, links: &[(BinaryOp, ExprId)]) -> Fork {
        self.expr(first);
        let fork = self.flow.fork();
        links.iter().for_each(|&(_, operand)| self.expr(operand));
        fork
    }

    fn expr(&mut self, id: ExprId) {
        descend(|| match &self.ast[id].kind {
            ExprKind::Number(..) | ExprKind::Imaginary(_) => {}
            ExprKind::Name(_) => _ = self.read(id),
            ExprKind::List(items) | ExprKind::Tuple(items) | ExprKind::Range(_, items) => {
                items.iter().for_each(|&item| self.expr(item))
            }
            ExprKind::Call(name, arguments) => self.call(*name, arguments),
            ExprKind::Index(array, indices) => {
                self.use_as_array(*array, indices.len());
                indices.iter().for_each(|&index| self.expr(index));
                if let (&[index], Some(innermost)) = (&indices[..], self.loops.last_mut())
                    && let ExprKind::Chain(_, links) = &self.ast[index].kind
                    && self.ast.is_name(*array)
                    && self.ast.literal(links[0].1) == Some(1.0)
                {
                    innermost.facts.shifted.push(self.names.variable(*array));
                }
            }
            ExprKind::Slice(bounds) => {
                self.scope.takes_counts = true;
                bounds.iter().flatten().for_each(|&bound| self.expr(bound));
            }
            ExprKind::Part(operand, _) | ExprKind::Unary(_, operand) => self.expr(*operand),
            ExprKind::Chain(first, links) => {
                let after_first = self.chain(*first, links);
                if links[0].0.is_logical() {
                    self.flow.back_to(after_first);
                }
            }
            ExprKind::Conditional(operands) => self.choice(*operands),
            ExprKind::Increment { target, .. } => {
                self.expr(*target);
                if self.constant_named(*target).is_some() {
                    self.names.signed_constants.insert(*target);
                } else {
                    self.store(*target, false);
                    self.update(*target);
                    self.names.changes.push(self.ast[id].span.end);
                }
            }
            ExprKind::Assign(target, op, value) => {
                self.assignment(*target, op.is_some(), *value);
                op.inspect(|_| self.update(*target));
                self.names.changes.push(self.ast[id].span.end);
            }
        });
    }

    fn choice(&mut self, [test, yes, no]: [ExprId; 3]) {
        let mut end = self.flow.join();
        let failed = self.test(test);
        self.expr(yes);
        self.flow.arrive(&mut end);
        self.flow.back_to(failed);
        self.expr(no);
        self.flow.arrive(&mut end);
        self.flow.resume(end);
    }

    fn assignment(&mut self, target: ExprId, reads_target: bool, value: ExprId) {
        match &self.ast[target].kind {
            ExprKind::Name(_) if !reads_target => self.expr(value),
            ExprKind::Index(array, indices) if !reads_target => {
                indices.iter().for_each(|&index| self.expr(index));
                self.expr(value);
                if self.can_declare(*array, indices) {
                    let variable = self.declare(target);
                    self.scope.variables[variable].may_be_table = true;
                    return;
                }
                self.use_as_array(*array, indices.len());
            }
            _ => {
                self.expr(target);
                self.expr(value);
            }
        }
        self.store(target, matches!(self.ast[value].kind, ExprKind::List(_)));
    }

    fn store(&mut self, target: ExprId, is_list: bool) {
        match self.ast[target].kind {
            ExprKind::Index(..) => self.write(target),
            ExprKind::Name(_) => {
                let position = self.variable(target);
                let variable = &mut self.scope.variables[position];
                if is_list {
                    variable.is_written |= variable.first_assignment.is_some();
                    variable.is_used_as_array = true;
                }
                self.assign(position, self.ast[target].span);
            }
            _ => {}
        }
    }

    /// Notes a change to the elements of a place that has been walked.
    fn write(&mut self, place: ExprId) {
        self.update(place);
        self.scope.variables[self.names.variable(self.ast.base(place))].is_written = true;
    }

    /// The same for a place that may be a number.
    fn update(&mut self, place: ExprId) {
        let position = self.names.variable(self.ast.base(place));
        self.scope.variables[position].is_updated = true;
        if let Some(innermost) = self.loops.last_mut() {
            innermost.facts.written.push(position);
        }
    }

    fn call(&mut self, name: Name, arguments: &[ExprId]) {
        let Some(callee) = self.callees.find(name.symbol) else {
            return arguments.iter().for_each(|&argument| self.expr(argument));
        };
        if let (Some(Special::Where), &[test, yes, no]) = (callee.special(), arguments) {
            return self.choice([test, yes, no]);
        }
        let function = if let Callee::Source(index) = callee { Some(index) } else { None };
        let (arguments, keywords) = split_keywords(self.ast, callee.reduces(1), arguments);
        let left_out = keywords.filter.map(|filter| self.test(filter.value));
        for (position, &argument) in arguments.iter().enumerate() {
            let parameter = function.and_then(|index| self.names.scopes.get(index)?.variables.get(position));
            match (callee.special(), position, parameter) {
                (Some(Special::Len), 0, _) => {
                    let axis = arguments.get(1).and_then(|&axis| self.ast.whole_literal(axis));
                    self.unseen.insert(argument);
                    self.pass_array(argument, axis.map_or(0.0, |axis| (axis + 1.0).max(-axis)) as usize);
                }
                (Some(Special::Cursor), ..) | (Some(Special::Interp), 1.., _) => self.pass_array(argument, 0),
                (Some(Special::Diff), 1, _) if self.ast.is_name(argument) => {
                    let variable = self.read(argument);
                    let is_changed = variable.assignments > 0 || variable.may_change();
                    self.names.changed_before.extend(is_changed.then_some(argument));
                }
                (.., Some(&parameter)) => self.pass(argument, parameter, arguments),
                _ => self.expr(argument),
            }
        }
        self.scope.takes_counts |= matches!(callee.special(), Some(Special::Zeros | Special::Eye))
            || function
                .and_then(|index| self.names.scopes.get(index))
                .is_some_and(|scope| scope.takes_counts);
        if let Some(left_out) = left_out {
            self.flow.back_to(left_out);
        }
        if callee.draws()
            || function.and_then(|index| self.names.scopes.get(index)).is_some_and(|scope| scope.draws)
        {
            self.scope.draws = true;
            if let Some(innermost) = self.loops.last_mut() {
                innermost.facts.draws = true;
            }
        }
    }

    /// An argument of a function in the source, which does to an array what it does to its parameter.
    fn pass(&mut self, argument: ExprId, parameter: Variable, all: &[ExprId]) {
        if parameter.first_look.is_none() && parameter.assignments == 1 {
            self.unseen.insert(argument);
        }
        match parameter.is_used_as_array {
            true => self.use_as_array(argument, parameter.rank),
            false => self.expr(argument),
        }
        if !parameter.may_change() || !self.ast.is_place(argument) {
            return;
        }
        if parameter.is_written {
            self.write(argument);
        } else {
            self.update(argument);
        }
        self.names.changes.extend(all.last().map(|&last| self.ast[last].span.end));
        let variable = &mut self.scope.variables[self.names.variable(self.ast.base(argument))];
        variable.first_addition = variable.first_addition.or(parameter.first_addition);
    }

    fn can_declare(&mut self, array: ExprId, indices: &[ExprId]) -> bool {
        self.ast.is_name(array)
            && !indices.iter().any(|&index| self.ast.is_slice(index))
            && self.is_new(array)
    }

    /// Whether no path to here has met the name. Another arm of an open `if` may have declared it.
    fn is_new(&mut self, name: ExprId) -> bool {
        let position = self.variable(name);
        let variable = &self.scope.variables[position];
        match variable.declared_at {
            Some(at) => {
                !self.flow.is_assigned(position) && self.other_arms.iter().any(|arms| arms.contains(&at))
            }
            None => {
                let is_supplied = self.supplied.contains(self.ast.name(variable.name.symbol));
                variable.first_assignment.is_none() && !variable.starts_unassigned && !is_supplied
            }
        }
    }

    fn declare(&mut self, element: ExprId) -> usize {
        let (position, span) = (self.variable(self.ast.base(element)), self.ast[element].span);
        let variable = &mut self.scope.variables[position];
        variable.is_written |= variable.declared_at.replace(span.start).is_some();
        variable.is_used_as_array = true;
        self.names.declarations.insert(element);
        self.assign(position, span);
        position
    }

    /// An array that is given `rank` indices.
    fn use_as_array(&mut self, array: ExprId, rank: usize) {
        self.pass_array(array, rank);
        if let Some(innermost) = self.loops.last_mut().filter(|_| self.ast.is_name(array)) {
            innermost.facts.indexed.push(self.names.variable(array));
        }
    }

    /// An array that has at least `rank` axes.
    fn pass_array(&mut self, array: ExprId, rank: usize) {
        if !self.ast.is_name(array) {
            return self.expr(array);
        }
        let variable = self.read(array);
        variable.is_used_as_array = true;
        variable.rank = variable.rank.max(rank);
    }

    fn read(&mut self, name: ExprId) -> &mut Variable {
        let position = self.variable(name);
        let variable = &mut self.scope.variables[position];
        variable.is_read = true;
        if !self.unseen.contains(&name) {
            variable.first_look.get_or_insert(self.ast[name].span);
        }
        variable.starts_unassigned |= variable.first_assignment.is_none();
        if variable.first_assignment.is_none() || !(self.flow.is_dead || self.flow.is_assigned(position)) {
            variable.early_read.get_or_insert(self.ast[name].span);
        }
        variable
    }

    fn assign(&mut self, position: usize, span: Span) {
        self.scope.variables[position].first_assignment.get_or_insert(span);
        self.scope.variables[position].assignments += 1;
        self.flow.assign(position);
        if let Some(innermost) = self.loops.last_mut() {
            innermost.facts.assigned.push(position);
        }
    }

    fn variable(&mut self, name: ExprId) -> usize {
        let Expr { kind: ExprKind::Name(symbol), span, .. } = self.ast[name] else {
            unreachable!("only a name has a variable")
        };
        let position = self.variable_named(Name { symbol, span });
        self.names.variable_of[name.0 as usize] = position as u32;
        position
    }

    fn variable_named(&mut self, name: Name) -> usize {
        *self.variable_of_symbol[name.symbol.0 as usize].get_or_insert_with(|| {
            self.scope.variables.push(Variable { name, ..Variable::default() });
            self.scope.variables.len() - 1
        })
    }
}
