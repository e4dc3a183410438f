//! Adds nodes to the AST for the grammar's actions, and measures their nesting.
//!
//! Each bracket, call, block, and unary or right-grouping operator is one level. Operators that
//! group to the left are none, so a walk recurses at most a few times for each level.

use std::collections::{HashMap, HashSet};

use super::ast::*;
use super::errors::{syntax_error, too_deep};
use super::mistakes::COUNTED_LOOP;
use crate::error::{Result, Span};

pub(crate) struct AstBuilder<'s> {
    ast: Ast<'s>,
    /// With a keyed hash, so that no text can make its names collide.
    symbols: HashMap<&'s str, Symbol>,
    /// The names of the functions that have been defined so far.
    defined: HashSet<&'s str>,
    nesting_limit: usize,
    first_too_deep: Option<Span>,
}

impl<'s> AstBuilder<'s> {
    pub(super) fn new(source: &'s str, nesting_limit: usize) -> Self {
        let exprs = Vec::with_capacity(source.len().min(1024));
        let ast = Ast { source, exprs, ..Ast::default() };
        Self { ast, symbols: HashMap::new(), defined: HashSet::new(), nesting_limit, first_too_deep: None }
    }

    pub(super) fn finish(self, main: Block) -> Result<Ast<'s>> {
        match self.first_too_deep {
            Some(span) => Err(too_deep(span, self.nesting_limit)),
            None => Ok(Ast { main, ..self.ast }),
        }
    }

    pub fn name(&mut self, text: &'s str, span: Span) -> Name {
        let names = &mut self.ast.names;
        let symbol = *self.symbols.entry(text).or_insert_with(|| {
            names.push(text);
            Symbol(names.len() as u32 - 1)
        });
        Name { symbol, span }
    }

    pub fn expr(&mut self, mut kind: ExprKind, span: Span) -> ExprId {
        if let ExprKind::Call(name, arguments) = &mut kind {
            self.apply_function(*name, arguments);
        }
        let depth = match &kind {
            ExprKind::Number(..) | ExprKind::Imaginary(_) | ExprKind::Name(_) => 0,
            ExprKind::List(items)
            | ExprKind::Tuple(items)
            | ExprKind::Call(_, items)
            | ExprKind::Range(_, items) => 1 + self.deepest(items),
            ExprKind::Index(array, items) => 1 + self.deepest(items.iter().chain([array])),
            ExprKind::Slice(bounds) => self.deepest(bounds.iter().flatten()),
            ExprKind::Part(operand, _) | ExprKind::Unary(_, operand) => self.depth_over(&[*operand]),
            ExprKind::Increment { target, .. } => self.depth_over(&[*target]),
            ExprKind::Conditional(operands) => self.depth_over(operands),
            ExprKind::Assign(target, _, value) => self.depth_over(&[*target, *value]),
            ExprKind::Chain(left, links) => match links[0] {
                (BinaryOp::Pow, right) => self.depth_over(&[*left, right]),
                (_, right) => self.ast[*left].depth.max(self.ast[right].depth),
            },
        };
        self.measure(depth, span);
        self.ast.exprs.push(Expr { kind, span, depth, is_bracketed: false });
        ExprId(self.ast.exprs.len() as u32 - 1)
    }

    /// Reads `jacobian(f, p, q)` as `jacobian(f(p, q))`, so that every later stage sees an ordinary call of `f`.
    fn apply_function(&mut self, callee: Name, arguments: &mut Vec<ExprId>) {
        let (&[first, .., last], "jacobian") = (&arguments[..], self.ast.name(callee.symbol)) else { return };
        let Expr { kind: ExprKind::Name(symbol), span, is_bracketed: false, .. } = self.ast[first] else {
            return;
        };
        if self.defined.contains(self.ast.name(symbol)) && !self.defined.contains("jacobian") {
            // The name is no variable's, and nothing refers to its place any more.
            self.ast.exprs[first.0 as usize].kind = ExprKind::List(Vec::new());
            let call = ExprKind::Call(Name { symbol, span }, arguments.split_off(1));
            arguments[0] = self.expr(call, Span { end: self.ast[last].span.end, ..span });
        }
    }

    pub fn binary(&mut self, left: ExprId, op: BinaryOp, right: ExprId) -> ExprId {
        let Expr { span: Span { end, .. }, depth, .. } = self.ast[right];
        let chain = &mut self.ast.exprs[left.0 as usize];
        let span = Span { end, ..chain.span };
        match &mut chain.kind {
            ExprKind::Chain(_, links) if !chain.is_bracketed && links[0].0.level() == op.level() => {
                links.push((op, right));
                (chain.span, chain.depth) = (span, chain.depth.max(depth));
                left
            }
            _ => self.expr(ExprKind::Chain(left, vec![(op, right)]), span),
        }
    }

    pub fn range(&self, counter: ExprId, name: Name, arguments: Vec<ExprId>) -> Result<ExprKind> {
        if (1..=3).contains(&arguments.len()) {
            return Ok(ExprKind::Range(counter, arguments));
        }
        let message = format!("`range` takes 1 to 3 arguments, but is given {}", arguments.len());
        Err(syntax_error(name.span, message).help(COUNTED_LOOP))
    }

    pub fn bracket(&mut self, inner: ExprId, span: Span) -> ExprId {
        let expr = &mut self.ast.exprs[inner.0 as usize];
        (expr.span, expr.depth, expr.is_bracketed) = (span, expr.depth + 1, true);
        self.measure(self.ast[inner].depth, span);
        inner
    }

    pub fn statement(&mut self, kind: StmtKind, span: Span) -> StmtId {
        let headed = |head: ExprId, body: &Block| self.ast[head].depth.max(self.block_depth(body));
        let depth = match &kind {
            StmtKind::Expr(id) | StmtKind::Return(Some(id)) => self.ast[*id].depth,
            StmtKind::If(arms, otherwise) => arms
                .iter()
                .map(|(test, body)| headed(*test, body))
                .fold(self.block_depth(otherwise), u32::max),
            StmtKind::Loop(_, head, body) => headed(*head, body),
            StmtKind::Function(index) => self.ast.functions[*index].depth,
            StmtKind::Break(_) | StmtKind::Continue(_) | StmtKind::Return(None) => 0,
        };
        self.measure(depth, span);
        self.ast.statements.push(Stmt { kind, span, depth });
        StmtId(self.ast.statements.len() as u32 - 1)
    }

    pub fn function(&mut self, name: Name, parameters: Vec<Name>, body: Block) -> StmtKind {
        self.defined.insert(self.ast.names[name.symbol.0 as usize]);
        let exprs = &self.ast.exprs;
        let first = exprs.partition_point(|expr| expr.span.start < name.span.start);
        let depth = self.block_depth(&body) - 1;
        let statements = &self.ast.statements;
        let earlier = statements.partition_point(|statement| statement.span.start < name.span.start);
        let exprs = first..exprs.len();
        let size = 1 + parameters.len() + exprs.len() + statements.len() - earlier;
        self.ast.functions.push(Function { name, parameters, body, exprs, size, depth });
        StmtKind::Function(self.ast.functions.len() - 1)
    }

    fn deepest<'i>(&self, items: impl IntoIterator<Item = &'i ExprId>) -> u32 {
        items.into_iter().map(|&item| self.ast[item].depth).max().unwrap_or(0)
    }

    /// An operator and the brackets around its operand count as one level.
    fn depth_over(&self, operands: &[ExprId]) -> u32 {
        let depth = |&id: &ExprId| self.ast[id].depth + u32::from(!self.ast[id].is_bracketed);
        operands.iter().map(depth).max().unwrap_or(0)
    }

    fn block_depth(&self, block: &Block) -> u32 {
        1 + block.iter().map(|&id| self.ast[id].depth).max().unwrap_or(0)
    }

    fn measure(&mut self, depth: u32, span: Span) {
        if depth as usize > self.nesting_limit {
            self.first_too_deep.get_or_insert(span);
        }
    }
}
