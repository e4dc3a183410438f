//! Types the statements of a body, and each function once for each set of argument types.

use rustc_hash::{FxHashMap, FxHashSet};

use super::scope::{Origin, Variable};
use super::shape::fixed_size;
use super::warnings::Warnings;
use super::{Checked, Dtype, Instance, Ty, too_large, type_error};
use crate::array::count::Count;
use crate::error::{Result, Span};
use crate::interface::{Declarations, Role, SMALL_ARRAY, Type};
use crate::syntax::ast::*;
use crate::syntax::{descend, too_deep};

/// About how many expressions and statements make one operation. Expanding calls costs time even
/// where the graph shares the results, so it is their text that is counted.
const TEXT_PER_OPERATION: usize = 4;

pub(super) struct Checker<'a> {
    pub ast: &'a Ast<'a>,
    pub declarations: &'a Declarations,
    pub checked: &'a mut Checked,
    pub warnings: &'a mut Warnings,
    pub body: Body,
    /// The pairs of lengths that the runtime has been told to check.
    pub equated: foldhash::HashSet<[Count; 2]>,
    /// The accumulators to which something complex is added.
    pub complex_sums: Vec<usize>,
    instances: foldhash::HashMap<(usize, Vec<Argument>), usize>,
    /// The size of all calls so far, expanded.
    expanded: usize,
    /// The blocks, choices and calls that are open, counted through every function.
    depth: usize,
    deepest: usize,
}

/// What an instance is made for: a type, and the value too if that can settle a shape.
pub(super) type Argument = (Ty, Option<Count>);

/// The instance that is being checked.
#[derive(Default)]
pub(super) struct Body {
    pub instance: Instance,
    pub histories: Vec<History>,
    /// Where in the text the outermost open loop starts to repeat.
    pub loop_start: Option<u32>,
    /// The variables that hold a count, and are assigned nothing else.
    pub counts: FxHashMap<usize, Count>,
    /// Those that are assigned just once, something that is the same in all rows.
    pub shared_numbers: FxHashSet<usize>,
    first_exit: Span,
    /// The type of an exit that nothing reaches, as after an endless loop.
    unreached_result: Ty,
}

#[derive(Clone, Copy, Default)]
pub(super) struct History {
    /// What gave the variable its type; nothing for an input.
    pub typed_at: Span,
    pub last_read: Option<Span>,
    /// It is a float only by default, unless it stays weak.
    pub started_weak: bool,
}

pub(super) fn infer(
    ast: &Ast,
    declarations: &Declarations,
    checked: &mut Checked,
    warnings: &mut Warnings,
) -> Result<()> {
    let mut checker = Checker {
        ast,
        declarations,
        checked,
        warnings,
        body: Body::default(),
        equated: Default::default(),
        complex_sums: Vec::new(),
        instances: Default::default(),
        expanded: 0,
        depth: 0,
        deepest: 0,
    };
    checker.checked.main = checker.check_body(None, &[])?;
    let inputs = &mut checker.checked.inputs;
    inputs
        .iter_mut()
        .filter(|input| input.role() == Role::Accumulator)
        .for_each(|input| input.ty = Type::Array);
    checker.complex_sums.iter().for_each(|&input| inputs[input].ty = Type::ComplexArray);
    Ok(())
}

impl Checker<'_> {
    pub fn variable(&self, position: usize) -> &Variable {
        &self.checked.names.scope(self.body.instance.function).variables[position]
    }

    /// The input that an expression names, if it is just a name.
    pub fn input_named(&self, id: ExprId) -> Option<usize> {
        let ExprKind::Name(_) = self.ast[id].kind else { return None };
        match self.variable(self.checked.names.variable(id)).origin {
            Origin::Input(input) => Some(input),
            _ => None,
        }
    }

    /// The type itself in a typed program, and in any other the one that stands for it.
    pub fn in_mode(&self, ty: Ty) -> Ty {
        if self.declarations.typed { ty } else { ty.map_number(Dtype::untyped) }
    }

    /// The type of a variable whose first value has the type `first`.
    pub fn starting_type(&self, variable: &Variable, first: Ty) -> Ty {
        if first.is_array() {
            self.in_mode(first.map_number(Dtype::strong))
        } else if first.is_weak() && !variable.stays_weak() {
            first.map_number(Dtype::untyped)
        } else {
            self.in_mode(first)
        }
    }

    /// Counts one expression of this type.
    pub fn add_work(&mut self, ty: Ty) {
        let elements = fixed_size(self.checked.lengths(ty)).map_or(SMALL_ARRAY, |size| size.min(SMALL_ARRAY));
        self.body.instance.work += elements;
    }

    /// Runs `check` one level deeper.
    pub fn nested<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        self.depth += 1;
        let result = descend(|| check(self));
        self.depth -= 1;
        result
    }

    /// The position of the instance that a call needs.
    pub fn instantiate(&mut self, function: usize, arguments: Vec<Argument>, call: Span) -> Result<usize> {
        let (limits, key) = (self.declarations.limits, (function, arguments));
        let known = self.instances.get(&key).copied();
        let definition = &self.ast.functions[function];
        let (size, depth) = match known.map(|known| &self.checked.instances[known]) {
            Some(instance) => (instance.size, instance.depth),
            None => (definition.size, 1 + definition.depth as usize),
        };
        let (expanded_before, outer_deepest) = (self.expanded, self.deepest);
        self.expanded = self.expanded.saturating_add(size);
        self.deepest = self.depth + depth;
        if self.expanded / TEXT_PER_OPERATION > limits.graph_nodes {
            return Err(
                too_large(call, limits.graph_nodes).help("each call of a function is a copy of its body")
            );
        }
        if self.deepest > limits.nesting {
            return Err(too_deep(call, limits.nesting).help("a call nests the whole body of its function"));
        }
        if known.is_none() {
            let mut instance = self.nested(|checker| checker.check_body(Some(function), &key.1))?;
            (instance.size, instance.depth) = (self.expanded - expanded_before, self.deepest - self.depth);
            self.instances.insert(key, self.checked.instances.len());
            self.checked.instances.push(instance);
        }
        self.deepest = self.deepest.max(outer_deepest);
        let position = known.unwrap_or_else(|| self.checked.instances.len() - 1);
        self.body.instance.work += self.checked.instances[position].work;
        Ok(position)
    }

    fn check_body(&mut self, function: Option<usize>, arguments: &[Argument]) -> Result<Instance> {
        let scope = self.checked.names.scope(function);
        let exprs = function.map_or(0..self.ast.exprs.len(), |index| self.ast.functions[index].exprs.clone());
        let first_type = |(position, variable): (usize, &Variable)| match variable.origin {
            Origin::Nowhere => arguments.get(position).map_or(Ty::Nothing, |argument| argument.0),
            Origin::Input(input) => self.checked.input_types[input],
            Origin::Truth(_) => Ty::Number(Dtype::WeakBool),
            Origin::Constant(_, None) => Ty::Number(Dtype::WeakFloat),
            Origin::Constant(..) => Ty::Number(Dtype::WeakComplex),
        };
        let start = |(position, variable): (usize, &Variable)| {
            let first = first_type((position, variable));
            let is_only_supplied = matches!(variable.origin, Origin::Input(_)) && !variable.starts_unassigned;
            let typed_at = if is_only_supplied { Span::default() } else { variable.name.span };
            (
                self.starting_type(variable, first),
                History { typed_at, last_read: None, started_weak: first.is_weak() && !first.is_array() },
            )
        };
        let (variables, histories) = scope.variables.iter().enumerate().map(start).unzip();
        let instance = Instance {
            function,
            variables,
            first_expr: exprs.start,
            types: vec![Ty::Nothing; exprs.len()],
            ..Instance::default()
        };
        let counts =
            arguments.iter().enumerate().filter(|&(position, _)| scope.variables[position].assignments == 1);
        let counts = counts.filter_map(|(position, (_, count))| Some((position, count.clone()?))).collect();
        let body = Body { instance, histories, counts, ..Body::default() };
        let outer = std::mem::replace(&mut self.body, body);
        let outcome = self.statements_and_value(function).map(|()| self.body.instance.sweeps = self.sweeps());
        let Body { mut instance, unreached_result, .. } = std::mem::replace(&mut self.body, outer);
        if instance.result == Ty::Nothing && instance.gap.take().is_none() {
            instance.result = unreached_result;
        }
        // Which exit is taken may depend on an argument.
        if instance.exits > 1 && !arguments.iter().all(|argument| argument.0.is_weak()) {
            instance.result = instance.result.map_number(Dtype::strong);
        }
        outcome.map(|()| instance)
    }

    fn statements_and_value(&mut self, function: Option<usize>) -> Result<()> {
        let statements = self.ast.body(function);
        let Some((&last, others)) = statements.split_last() else {
            return Ok(());
        };
        others.iter().try_for_each(|&id| self.statement(id))?;
        if let Some(tail) = self.ast.tail(statements) {
            return self.exit(last, Some(tail));
        }
        self.statement(last)?;
        if self.checked.names.scope(function).falls_through {
            self.body.instance.gap.get_or_insert(self.ast[last].span);
        }
        Ok(())
    }

    fn block(&mut self, block: &[StmtId]) -> Result<()> {
        self.nested(|checker| block.iter().try_for_each(|&id| checker.statement(id)))
    }

    fn statement(&mut self, id: StmtId) -> Result<()> {
        match &self.ast[id].kind {
            StmtKind::Expr(expr) => self.optional_value(*expr).map(drop),
            StmtKind::If(arms, otherwise) => {
                for (test, body) in arms {
                    self.test(*test)?;
                    self.block(body)?;
                }
                self.block(otherwise)
            }
            StmtKind::Loop(kind, head, body) => {
                let before = self.body.instance.work;
                self.repetition(*kind, *head, body)?;
                self.body.instance.loop_work.insert(id, self.body.instance.work - before);
                Ok(())
            }
            StmtKind::Return(value) => self.exit(id, *value),
            StmtKind::Break(_) | StmtKind::Continue(_) | StmtKind::Function(_) => Ok(()),
        }
    }

    fn repetition(&mut self, kind: LoopKind, head: ExprId, body: &Block) -> Result<()> {
        let (outer, Span { start, end }) = (self.body.loop_start, self.ast[head].span);
        match &self.ast[head].kind {
            ExprKind::Range(counter, arguments) => {
                for &argument in arguments {
                    self.scalar(argument, "an argument of `range`")?;
                }
                self.assign(*counter, self.in_mode(Ty::Number(Dtype::WeakInteger(None))), None)?;
            }
            _ if kind == LoopKind::Repeat => _ = self.scalar(head, "the count of `repeat`")?,
            _ => {}
        }
        self.body.loop_start = outer.or(Some(if kind.is_counted() { end } else { start }));
        if kind == LoopKind::While {
            self.test(head)?;
        }
        self.block(body)?;
        if kind == LoopKind::DoWhile {
            self.test(head)?;
        }
        self.body.loop_start = outer;
        Ok(())
    }

    fn exit(&mut self, id: StmtId, value: Option<ExprId>) -> Result<()> {
        let ty = value.map_or(Ok(Ty::Nothing), |value| self.optional_value(value))?;
        let ty = self.copied(ty);
        let (body, span) = (&mut self.body, self.ast[id].span);
        let callee = value.and_then(|value| body.instance.calls.get(&value));
        body.instance.gap = body.instance.gap.or(callee.and_then(|&at| self.checked.instances[at].gap));
        body.instance.exits += 1;
        match body.instance.result {
            _ if self.checked.names.dead.contains(&id) => body.unreached_result = ty,
            _ if ty == Ty::Nothing => _ = body.instance.gap.get_or_insert(span),
            Ty::Nothing => (body.instance.result, body.first_exit) = (ty, span),
            earlier => {
                self.body.instance.result = self.join(earlier, ty, span).ok_or_else(|| {
                    let (this, that) = (self.described(ty), self.described(earlier));
                    type_error(span, format!("this exit gives {this}, but another gives {that}"))
                        .label(self.body.first_exit, format!("this gives {that}"))
                })?;
            }
        }
        Ok(())
    }
}
