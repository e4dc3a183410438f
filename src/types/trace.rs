//! Follows the inputs through a checked program, with its calls expanded, to find their [`Uses`].

use smallvec::SmallVec;

use super::callees::Callee;
use super::keywords::split_keywords;
use super::outputs::Source;
use super::scope::Origin;
use super::uses::{Rule, Term, Uses};
use super::{Checked, Dtype, Instance, Operation, habits, type_error};
use crate::array::ElementType;
use crate::error::{Result, Span, quoted};
use crate::interface::{Input, Type};
use crate::math::table::{Builtin, Form, Linear, Special};
use crate::syntax::ast::*;
use crate::syntax::descend;

type Terms = SmallVec<[Term; 4]>;

/// One expansion of a body.
struct Tracer<'a> {
    ast: &'a Ast<'a>,
    checked: &'a Checked,
    instance: &'a Instance,
    uses: &'a mut Uses,
    /// For an array, it is a merge of all that is ever stored in it.
    values: Vec<Term>,
    /// Each assignment in an open branch, with the value before it.
    trail: Vec<(usize, Term)>,
    /// For each variable that the innermost loop assigns, a merge of all its values there.
    in_loop: Vec<Option<Term>>,
    /// The values that variables may have had at a `return`.
    left_behind: Vec<(usize, Term)>,
    results: Vec<(Term, Span)>,
}

pub(super) fn trace(ast: &Ast, checked: &Checked, is_typed: bool) -> Result<Uses> {
    let mut uses = Uses::new(checked.inputs.len(), is_typed);
    let mut main = Tracer::new(ast, checked, &checked.main, &mut uses, &[]);
    main.body();
    let Tracer { mut values, left_behind, results, .. } = main;
    for (variable, value) in left_behind {
        values[variable] = uses.add(Rule::Merge, &[values[variable], value]);
    }
    for output in &checked.outputs {
        let mut give = |term, site| uses.use_exactly(term, term, site);
        match output.source {
            Source::Value => results.iter().for_each(|&(term, site)| give(term, site)),
            Source::Variable(at) => give(values[at], checked.names.scope(None).variables[at].name.span),
            Source::Input(input) => give(Term::of_input(input), Span::default()),
        }
    }
    checked.inputs.iter().zip(&uses.indices).try_for_each(|(input, &site)| check_index(input, site))?;
    Ok(uses)
}

fn check_index(input: &Input, site: Option<Span>) -> Result<()> {
    let is_mask = !input.is_parameter && (input.ty == Type::Bool || input.stored == Some(ElementType::Bool));
    let Some(site) = site.filter(|_| is_mask) else { return Ok(()) };
    let message =
        format!("{} is an array of bool, and no index: it would pick element 0 or 1", quoted(&input.name));
    Err(type_error(site, message).help(habits::for_mask(&input.name)))
}

impl<'a> Tracer<'a> {
    fn new(
        ast: &'a Ast<'a>,
        checked: &'a Checked,
        instance: &'a Instance,
        uses: &'a mut Uses,
        arguments: &[Term],
    ) -> Self {
        let variables = checked.names.scope(instance.function).variables.iter().enumerate();
        let values: Vec<Term> = variables
            .map(|(position, variable)| match variable.origin {
                _ if position < arguments.len() => arguments[position],
                Origin::Input(input) if instance.variables[position].is_array() && !variable.is_settled() => {
                    uses.add(Rule::Merge, &[Term::of_input(input)])
                }
                Origin::Input(input) => Term::of_input(input),
                Origin::Truth(_) => Term::INTEGER,
                _ if instance.variables[position].is_array() => uses.add(Rule::Merge, &[]),
                _ => Term::FLOAT,
            })
            .collect();
        let (in_loop, trail, left_behind, results) = (vec![None; values.len()], vec![], vec![], vec![]);
        Self { ast, checked, instance, uses, values, trail, in_loop, left_behind, results }
    }

    fn body(&mut self) {
        let body = self.ast.body(self.instance.function);
        let tail = self.ast.tail(body);
        self.block(&body[..body.len() - usize::from(tail.is_some())]);
        if tail.is_some() {
            self.exit(tail);
        }
    }

    fn exit(&mut self, value: Option<ExprId>) {
        let result = value.map_or((Term::FLOAT, Span::default()), |id| (self.expr(id), self.ast[id].span));
        self.results.push(result);
    }

    fn block(&mut self, block: &[StmtId]) {
        descend(|| block.iter().for_each(|&id| self.statement(id)));
    }

    fn statement(&mut self, id: StmtId) {
        match &self.ast[id].kind {
            StmtKind::Expr(expr) => _ = self.expr(*expr),
            StmtKind::If(arms, otherwise) => {
                let tested = arms.iter().map(|(test, body)| (Some(*test), body));
                let mut changes = Vec::new();
                for (test, body) in tested.chain([(None, otherwise)]) {
                    test.into_iter().for_each(|test| self.condition(test));
                    self.arm(&mut changes, |this| this.block(body));
                }
                self.merge(changes, arms.len() + 1);
            }
            StmtKind::Loop(kind, head, body) => self.repetition(id, *kind, *head, body),
            StmtKind::Return(value) => self.exit(*value),
            StmtKind::Break(_) | StmtKind::Continue(_) | StmtKind::Function(_) => {}
        }
    }

    /// Walks one arm of a branch, adds the last value of each variable that it assigns to `changes`, and undoes them.
    fn arm<T>(&mut self, changes: &mut Vec<(usize, Term)>, walk: impl FnOnce(&mut Self) -> T) -> T {
        let mark = self.trail.len();
        let result = walk(self);
        let undo = |(variable, old)| (variable, std::mem::replace(&mut self.values[variable], old));
        let mut last: Vec<(usize, Term)> = self.trail.drain(mark..).rev().map(undo).collect();
        last.sort_by_key(|&(variable, _)| variable);
        last.dedup_by_key(|&mut (variable, _)| variable);
        changes.append(&mut last);
        result
    }

    fn merge(&mut self, mut changes: Vec<(usize, Term)>, arms: usize) {
        changes.sort_by_key(|&(variable, _)| variable);
        for values in changes.chunk_by(|a, b| a.0 == b.0) {
            let variable = values[0].0;
            let unchanged = (values.len() < arms).then_some(self.values[variable]);
            let all: Terms = values.iter().map(|&(_, value)| value).chain(unchanged).collect();
            let merged = self.uses.add(Rule::Merge, &all);
            self.set(variable, merged);
        }
    }

    fn repetition(&mut self, id: StmtId, kind: LoopKind, head: ExprId, body: &Block) {
        if kind.is_counted() {
            self.expr(head);
        }
        let assigned = self.checked.names.loops[&id].assigned.iter().copied();
        let mut outer = Vec::new();
        for variable in assigned.filter(|&variable| !self.instance.variables[variable].is_array()) {
            let merged = self.uses.add(Rule::Merge, &[self.values[variable]]);
            self.set(variable, merged);
            outer.push((variable, merged, self.in_loop[variable].replace(merged)));
        }
        match self.ast[head].kind {
            ExprKind::Range(counter, _) => self.store(counter, Term::INTEGER),
            _ if kind == LoopKind::While => self.condition(head),
            _ => {}
        }
        self.block(body);
        if kind == LoopKind::DoWhile {
            self.condition(head);
        }
        for (variable, merged, outer) in outer {
            self.in_loop[variable] = outer;
            self.set(variable, merged);
        }
    }

    fn set(&mut self, variable: usize, value: Term) {
        let old = std::mem::replace(&mut self.values[variable], value);
        self.trail.push((variable, old));
        self.left_behind.extend((!self.results.is_empty()).then_some((variable, old)));
        if let Some(merged) = self.in_loop[variable] {
            self.uses.extend(merged, value);
        }
    }

    fn store(&mut self, target: ExprId, value: Term) {
        let variable = self.checked.names.variable(self.ast.base(target));
        if !self.instance.variables[variable].is_array() {
            self.set(variable, value);
        } else {
            self.uses.extend(self.values[variable], value);
        }
    }

    fn condition(&mut self, id: ExprId) {
        let term = self.expr(id);
        if let Some(input) = self.uses.input(term).filter(|_| !self.instance.ty(id).is_handle()) {
            self.uses.conditions[input].get_or_insert(self.ast[id].span);
        }
    }

    fn each(&mut self, ids: &[ExprId]) -> Terms {
        ids.iter().map(|&id| self.expr(id)).collect()
    }

    /// An operation that stays in integers if all its operands are.
    fn exactly(&mut self, operands: &[Term], site: Span) -> Term {
        let result = self.uses.add(Rule::Computed, operands);
        operands.iter().for_each(|&operand| self.uses.use_exactly(operand, result, site));
        result
    }

    fn expr(&mut self, id: ExprId) -> Term {
        let Expr { kind, span, .. } = &self.ast[id];
        descend(|| match kind {
            ExprKind::Number(..) if self.ast.is_written_as_integer(id) => Term::INTEGER,
            ExprKind::Number(..) | ExprKind::Imaginary(_) | ExprKind::Tuple(_) | ExprKind::Slice(_) => {
                Term::FLOAT
            }
            ExprKind::Name(_) => self.values[self.checked.names.variable(id)],
            ExprKind::List(items) => {
                let items = self.each(items);
                self.uses.add(Rule::Merge, &items)
            }
            ExprKind::Range(_, arguments) => {
                for argument in self.each(arguments) {
                    self.uses.use_exactly(argument, Term::INTEGER, *span);
                }
                Term::INTEGER
            }
            ExprKind::Call(name, arguments) => self.call(id, *name, arguments),
            ExprKind::Index(array, indices) => {
                for &index in indices {
                    let term = self.expr(index);
                    if let Some(input) = self.uses.input(term) {
                        self.uses.indices[input].get_or_insert(self.ast[index].span);
                    }
                }
                self.expr(*array)
            }
            ExprKind::Unary(UnaryOp::Not, operand) => {
                self.condition(*operand);
                Term::INTEGER
            }
            ExprKind::Part(operand, Part::Real) | ExprKind::Unary(UnaryOp::Plus, operand) => {
                self.expr(*operand)
            }
            ExprKind::Part(operand, _) | ExprKind::Unary(_, operand) => {
                let operand = self.expr(*operand);
                self.exactly(&[operand], *span)
            }
            ExprKind::Chain(first, links) if links[0].0.is_logical() => {
                self.condition(*first);
                let mut changes = Vec::new();
                self.arm(&mut changes, |this| links.iter().for_each(|&(_, operand)| this.condition(operand)));
                self.merge(changes, 2);
                Term::INTEGER
            }
            ExprKind::Chain(first, links) => {
                let first = self.expr(*first);
                links.iter().fold(first, |left, &(op, right)| self.binary(left, op, right, *span))
            }
            ExprKind::Conditional(operands) => self.choice(*operands),
            ExprKind::Increment { target, .. } if self.instance.ty(*target).is_handle() => self.expr(*target),
            ExprKind::Increment { target, .. } => {
                let old = self.expr(*target);
                let new = self.exactly(&[old], *span);
                self.store(*target, new);
                new
            }
            ExprKind::Assign(target, op, value) => {
                let old = self.expr(*target);
                let new = match op {
                    Some(op) => self.binary(old, *op, *value, *span),
                    None => self.expr(*value),
                };
                self.store(*target, new);
                new
            }
        })
    }

    fn binary(&mut self, left: Term, op: BinaryOp, right: ExprId, site: Span) -> Term {
        let operands = [left, self.expr(right)];
        if op == BinaryOp::Div || (op == BinaryOp::Pow && !self.ast.is_written_as_integer(right)) {
            return Term::FLOAT;
        }
        let result = self.exactly(&operands, site);
        if op.is_comparison() { Term::INTEGER } else { result }
    }

    fn choice(&mut self, [test, yes, no]: [ExprId; 3]) -> Term {
        self.condition(test);
        let mut changes = Vec::new();
        let arms = [yes, no].map(|value| self.arm(&mut changes, |this| this.expr(value)));
        self.merge(changes, 2);
        self.uses.add(Rule::Choice, &arms)
    }

    fn call(&mut self, id: ExprId, name: Name, arguments: &[ExprId]) -> Term {
        let callee = self.checked.callees.get(name);
        let (arguments, keywords) = split_keywords(self.ast, callee.reduces(1), arguments);
        keywords.filter.into_iter().for_each(|filter| self.condition(filter.value));
        match callee {
            Callee::Library(builtin) => self.library_call(builtin, arguments, self.ast[id].span),
            Callee::Host(_) => {
                self.each(arguments);
                if self.instance.ty(id).dtype().is_exact() { Term::INTEGER } else { Term::FLOAT }
            }
            Callee::Source(_) => {
                let (arguments, instance) =
                    (self.each(arguments), &self.checked.instances[self.instance.calls[&id]]);
                let mut inner = Tracer::new(self.ast, self.checked, instance, self.uses, &arguments);
                inner.body();
                match inner.results.iter().map(|&(term, _)| term).collect::<Terms>()[..] {
                    [only] => only,
                    ref several => self.uses.add(Rule::Merge, several),
                }
            }
        }
    }

    fn library_call(&mut self, builtin: &Builtin, arguments: &[ExprId], site: Span) -> Term {
        use Special::*;
        let special = if let Form::Special(special) = builtin.form { Some(special) } else { None };
        match (special, arguments) {
            (Some(Where), &[test, yes, no]) => return self.choice([test, yes, no]),
            (Some(Any | All), &[test]) => {
                self.condition(test);
                return Term::INTEGER;
            }
            (None, &[base, exponent]) if builtin.name == "pow" => {
                let base = self.expr(base);
                return self.binary(base, BinaryOp::Pow, exponent, site);
            }
            _ => {}
        }
        let operands = self.each(arguments);
        match special {
            Some(Cursor | Value | Linear(self::Linear::Transpose)) => operands[0],
            Some(Linear(
                self::Linear::Norm | self::Linear::Det | self::Linear::Inv | self::Linear::Solve,
            )) => Term::FLOAT,
            Some(Len | Remaining | Row) => Term::INTEGER,
            Some(Sum | Prod | Bitwise | Shift | Linear(_)) => self.exactly(&operands, site),
            Some(ArgMin | ArgMax | Int32 | Int64) => {
                self.exactly(&operands, site);
                Term::INTEGER
            }
            Some(_) => Term::FLOAT,
            None => match Operation::function(builtin, &[Dtype::Int64], false) {
                operation if operation.operands.is_exact() => self.exactly(&operands, site),
                operation if operation.result.is_exact() => Term::INTEGER,
                _ => Term::FLOAT,
            },
        }
    }
}
