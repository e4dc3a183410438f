//! The program as it was typed. Nodes live in arenas, so that dropping a tree does not recurse.

use std::ops::{Index, Range};

use crate::error::{Span, quoted};

/// A distinct name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Symbol(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ExprId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct StmtId(pub u32);

pub(crate) type Block = Vec<StmtId>;

#[derive(Default)]
pub(crate) struct Ast<'s> {
    pub source: &'s str,
    pub names: Vec<&'s str>,
    pub exprs: Vec<Expr>,
    pub statements: Vec<Stmt>,
    pub functions: Vec<Function>,
    pub main: Block,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Name {
    pub symbol: Symbol,
    pub span: Span,
}

pub(crate) struct Expr {
    pub kind: ExprKind,
    pub span: Span,
    /// The levels of nesting that it holds.
    pub depth: u32,
    pub is_bracketed: bool,
}

pub(crate) enum ExprKind {
    /// With the place of its digits, which a typed program reads again as an integer.
    Number(f64, Span),
    Imaginary(f64),
    Name(Symbol),
    List(Vec<ExprId>),
    /// The value of an `axis=` or a `rows=`.
    Tuple(Vec<ExprId>),
    Call(Name, Vec<ExprId>),
    /// The head of a `for`: the counter's `Name`, and the arguments of `range`.
    Range(ExprId, Vec<ExprId>),
    /// An array, and the indices.
    Index(ExprId, Vec<ExprId>),
    /// An index with a start, a stop and a step.
    Slice([Option<ExprId>; 3]),
    Part(ExprId, Part),
    Increment {
        target: ExprId,
        op: BinaryOp,
        is_prefix: bool,
    },
    Unary(UnaryOp, ExprId),
    /// Operators of one level, applied from the left. A sum of any length is one flat node.
    Chain(ExprId, Vec<(BinaryOp, ExprId)>),
    Conditional([ExprId; 3]),
    /// The target, the operator before the `=`, and the value.
    Assign(ExprId, Option<BinaryOp>, ExprId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    Real,
    Imag,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum UnaryOp {
    Plus,
    Minus,
    Not,
}

impl UnaryOp {
    pub fn from_sign(sign: BinaryOp) -> Self {
        if sign == BinaryOp::Sub { UnaryOp::Minus } else { UnaryOp::Plus }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BinaryOp {
    Pow,
    Mul,
    Div,
    Rem,
    MatMul,
    Add,
    Sub,
    Lt,
    Le,
    Gt,
    Ge,
    Eq,
    Ne,
    And,
    Or,
}

/// The operators that bind equally tightly.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Level {
    Power,
    Product,
    Sum,
    Relation,
    Equality,
    And,
    Or,
}

impl BinaryOp {
    pub fn level(self) -> Level {
        match self {
            BinaryOp::Pow => Level::Power,
            BinaryOp::Mul | BinaryOp::Div | BinaryOp::Rem | BinaryOp::MatMul => Level::Product,
            BinaryOp::Add | BinaryOp::Sub => Level::Sum,
            BinaryOp::Lt | BinaryOp::Le | BinaryOp::Gt | BinaryOp::Ge => Level::Relation,
            BinaryOp::Eq | BinaryOp::Ne => Level::Equality,
            BinaryOp::And => Level::And,
            BinaryOp::Or => Level::Or,
        }
    }

    pub fn symbol(self) -> &'static str {
        ["^", "*", "/", "%", "@", "+", "-", "<", "<=", ">", ">=", "==", "!=", "&", "|"][self as usize]
    }

    pub fn is_comparison(self) -> bool {
        matches!(self.level(), Level::Relation | Level::Equality)
    }

    pub fn is_logical(self) -> bool {
        matches!(self, BinaryOp::And | BinaryOp::Or)
    }
}

pub(crate) struct Stmt {
    pub kind: StmtKind,
    pub span: Span,
    pub depth: u32,
}

pub(crate) enum StmtKind {
    Expr(ExprId),
    /// The `if` and each `elif`, and then the `else`.
    If(Vec<(ExprId, Block)>, Block),
    Loop(LoopKind, ExprId, Block),
    /// With the number of loops, as it was written.
    Break(f64),
    Continue(f64),
    Return(Option<ExprId>),
    /// The definition of the function at this position.
    Function(usize),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum LoopKind {
    While,
    DoWhile,
    Repeat,
    For,
}

impl LoopKind {
    /// Whether its head is read once, before the first pass, and is no condition.
    pub fn is_counted(self) -> bool {
        matches!(self, LoopKind::Repeat | LoopKind::For)
    }
}

pub(crate) struct Function {
    pub name: Name,
    pub parameters: Vec<Name>,
    pub body: Block,
    /// The positions of its expressions in the arena.
    pub exprs: Range<usize>,
    /// Its count of parameters, expressions and statements, and one for itself.
    pub size: usize,
    pub depth: u32,
}

impl<'s> Ast<'s> {
    pub fn name(&self, symbol: Symbol) -> &'s str {
        self.names[symbol.0 as usize]
    }

    pub fn text(&self, id: ExprId) -> &'s str {
        self[id].span.of(self.source)
    }

    /// An expression's text, for a message.
    pub fn quote(&self, id: ExprId) -> String {
        quoted(self.text(id))
    }

    /// The value of a real number that is written out, with any signs and brackets.
    pub fn literal(&self, mut id: ExprId) -> Option<f64> {
        let mut sign = 1.0;
        loop {
            match self[id].kind {
                ExprKind::Number(value, _) => return Some(sign * value),
                ExprKind::Unary(UnaryOp::Plus, operand) => id = operand,
                ExprKind::Unary(UnaryOp::Minus, operand) => (id, sign) = (operand, -sign),
                _ => return None,
            }
        }
    }

    pub fn whole_literal(&self, id: ExprId) -> Option<f64> {
        self.literal(id).filter(|value| value.fract() == 0.0)
    }

    /// The exact value of a number that has no point and no exponent, unless it outgrows `u64`.
    pub fn integer(&self, id: ExprId) -> Option<u64> {
        let ExprKind::Number(_, digits) = self[id].kind else { return None };
        let text = digits.of(self.source);
        match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
            Some(digits) => u64::from_str_radix(digits, 16).ok(),
            None => text.parse().ok(),
        }
    }

    /// Whether it is a number with no sign, no point and no exponent, of any size.
    pub fn is_written_as_integer(&self, id: ExprId) -> bool {
        let ExprKind::Number(_, digits) = self[id].kind else { return false };
        self.integer(id).is_some() || digits.of(self.source).bytes().all(|byte| byte.is_ascii_digit())
    }

    /// An expression without its indices: the `m` of `m[i][j]`.
    pub fn base(&self, mut target: ExprId) -> ExprId {
        while let ExprKind::Index(array, _) = self[target].kind {
            target = array;
        }
        target
    }

    pub fn is_name(&self, id: ExprId) -> bool {
        matches!(self[id].kind, ExprKind::Name(_))
    }

    pub fn is_slice(&self, id: ExprId) -> bool {
        matches!(self[id].kind, ExprKind::Slice(_))
    }

    /// Whether it is a variable, or an element or a part of one.
    pub fn is_place(&self, id: ExprId) -> bool {
        self.is_name(self.base(id))
    }

    /// Every call, with its arguments.
    pub fn calls(&self) -> impl Iterator<Item = (Name, &[ExprId])> {
        self.exprs.iter().filter_map(|expr| match &expr.kind {
            ExprKind::Call(name, arguments) => Some((*name, arguments.as_slice())),
            _ => None,
        })
    }

    /// The last statement of a body, if that is an expression.
    pub fn tail(&self, body: &[StmtId]) -> Option<ExprId> {
        match self[*body.last()?].kind {
            StmtKind::Expr(id) => Some(id),
            _ => None,
        }
    }

    /// The statements of a function, or else of the main program.
    pub fn body(&self, function: Option<usize>) -> &[StmtId] {
        function.map_or(&self.main, |index| &self.functions[index].body)
    }
}

impl Index<ExprId> for Ast<'_> {
    type Output = Expr;

    fn index(&self, id: ExprId) -> &Expr {
        &self.exprs[id.0 as usize]
    }
}

impl Index<StmtId> for Ast<'_> {
    type Output = Stmt;

    fn index(&self, id: StmtId) -> &Stmt {
        &self.statements[id.0 as usize]
    }
}
